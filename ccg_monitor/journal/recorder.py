"""Makes an event of each episode, with what the monitor saw and did round it."""

from __future__ import annotations

import json
import math
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from ccg_monitor.guard.decision import Decision
from ccg_monitor.journal import frames
from ccg_monitor.journal.episodes import Episode, Episodes
from ccg_monitor.journal.store import FORMAT, Writer
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reasons import Violation

BEFORE, AFTER = 10.0, 2.0  # seconds round an episode that are kept
WHOLE = 20.0  # seconds of an episode that are kept; of a longer one, also its end
REWRITE = 30.0  # seconds between the saves of an episode that lasts
MOST_RATE = 20.0  # frames a second
MOST_POINTS = 50


@dataclass
class _Entry:
    name: str
    wall: float  # the start on the wall clock
    frames: list[tuple[float, str]]
    written: float = -math.inf
    is_announced: bool = False
    is_snapped: bool = False
    setting: dict[str, Any] = field(default_factory=dict)


class Recorder:
    """``announce`` gets one line for each episode, and ``snap`` is called `AFTER` its start. Times are the caller's."""

    def __init__(self, monitor: ManagedMonitor, announce: Callable[[str], None], snap: Callable[[], None]) -> None:
        self._monitor, self._announce, self._snap = monitor, announce, snap
        settings = monitor.config.journal
        folder = Path(settings.directory).expanduser()
        self.writer = Writer(folder, 1e6 * settings.megabytes) if settings.directory else None
        self.counts: Counter[str] = Counter()  # of episodes, by cause
        self._episodes, self._answers = Episodes(self._describe, self._report), frames.Answers()
        self._entries: dict[Episode, _Entry] = {}
        self._recent: deque[tuple[float, str]] = deque()
        self._now, self._last = 0.0, Decision("pass", 1.0, ())  # the latter is the last answer to a command

    def decision(self, now: float, decision: Decision) -> None:
        self._now, self._last = now, decision if decision.asked else self._last
        self._answers.add(now, decision)
        self._episodes.decision(now, decision)

    def verdict(self, now: float, verdict: Verdict) -> None:
        self._now = now
        if self.writer and not (self._recent and 0 <= now - self._recent[-1][0] < 0.9 / MOST_RATE):
            self._film(verdict)
        self._episodes.verdict(now, verdict)
        for episode, entry in list(self._entries.items()):
            if not entry.is_snapped and abs(now - episode.start) >= AFTER:
                entry.is_snapped = True
                self._snap()
            if episode.is_over and abs(now - episode.end) >= AFTER:
                self._write(episode, self._entries.pop(episode))
            elif not abs(now - entry.written) < REWRITE:
                self._write(episode, entry)

    def close(self) -> None:
        self._episodes.close()
        for episode, entry in self._entries.items():
            self._write(episode, entry)
        self._entries.clear()
        if self.writer:
            self.writer.close()

    def _film(self, verdict: Verdict) -> None:
        monitor, now = self._monitor, self._now
        content = frames.content(monitor, verdict, self._answers.take(now), now, with_map=False)
        state = frames.rounded_state(monitor.config, monitor.trusted_state(now))
        frame = now, json.dumps([round(now, 3), verdict.status.value, state, content], separators=(",", ":"))
        while self._recent and not 0 < now - self._recent[0][0] <= BEFORE + monitor.config.period:
            self._recent.popleft()
        self._recent.append(frame)
        for episode, entry in self._entries.items():
            if now - episode.start < WHOLE:
                entry.frames.append(frame)

    def _report(self, episode: Episode) -> None:
        """The next verdict writes it, so that no command waits even for that much."""
        if episode not in self._entries:
            wall = time.time()
            name = f"{datetime.fromtimestamp(wall, timezone.utc):%Y%m%dT%H%M%SZ}_{secrets.token_hex(3)}"
            self._entries[episode] = _Entry(name, wall, list(self._recent))
        entry, monitor = self._entries[episode], self._monitor
        if not episode.is_over:
            entry.written = -math.inf
            entry.setting = frames.setting(monitor.config_in_force, monitor.state_names, monitor.input_names)
        if not entry.is_announced and (episode.is_over or episode.action == "stop"):
            entry.is_announced = True
            self.counts[episode.reason.cause] += 1
            self._announce(_line(episode))

    def _write(self, episode: Episode, entry: _Entry) -> None:
        entry.written = self._now
        if self.writer is None:
            return
        event = {
            "format": FORMAT,
            "id": entry.name.rpartition("_")[2],
            "time": datetime.fromtimestamp(entry.wall, timezone.utc).isoformat(timespec="milliseconds"),
            "stamp": round(episode.start, 3),
            "duration": round(episode.end - episode.start, 3),
            "ended": episode.is_over,
            "robot": self._monitor.robot,
            "action": episode.action,
            "cause": episode.reason.cause,
            "reason": episode.reason,
            "lost": {cause: round(seconds, 3) for cause, seconds in episode.lost.items()},
            **episode.facts,
            "setting": entry.setting,
        }
        last = entry.frames[-1][0] if entry.frames else -math.inf
        lines = [line for _, line in entry.frames] + [line for then, line in self._recent if then > last]
        self.writer.put(entry.name, [json.dumps(event), *lines])

    def _describe(self, source: Verdict | Decision) -> dict[str, Any]:
        monitor, state = self._monitor, self._monitor.state
        is_planar, decision = monitor.config.model == "planar", source if isinstance(source, Decision) else self._last
        points = source.points() if isinstance(source, Decision) else source.points
        in_map = monitor.pose_in(monitor.config.journal.frame)
        return {
            "profile": monitor.profile,
            "frame": monitor.state_frame,
            "pose": frames.rounded_state(monitor.config, state),
            "map_pose": frames.rounded_state(monitor.config, in_map),
            "speed": round(monitor.speed, 3) if is_planar and state is not None else None,
            "asked": frames.digits(decision.asked or self._last.asked or monitor.command),
            "sent": frames.digits(decision.values or monitor.command),
            "points": points[:: len(points) // MOST_POINTS + 1].round(3).tolist(),
            "track": self._track(points) if source.reason.cause == Violation.MOVING_THING.word else None,
        }

    def _track(self, points: Any) -> dict[str, Any] | None:
        """Return the moving thing that is at the first of some points."""
        for movers in self._monitor.scenery(with_map=False).movers:
            apart = np.abs(movers.motions["place"][:, None] - points @ (1, 1j)).min(axis=1, initial=math.inf)
            if apart.min() < 0.5:
                place, velocity = (movers.motions[apart.argmin()][name] for name in ("place", "velocity"))
                figures = np.round([[place.real, place.imag], [velocity.real, velocity.imag]], 3).tolist()
                return {"place": figures[0], "velocity": figures[1], "radius": float(movers.sizes[apart.argmin()])}
        return None


def _line(episode: Episode) -> str:
    facts, lasted = episode.facts, f" for {episode.end - episode.start:.1f} s" * episode.is_over
    pose = facts["map_pose"] or facts["pose"]
    where = "" if facts["speed"] is None else f" at x {pose[0]:.2f}, y {pose[1]:.2f} and {facts['speed']:.2f} m/s"
    return f"Event: {episode.action}{lasted}{where} ({episode.reason.cause}): {episode.reason}"
