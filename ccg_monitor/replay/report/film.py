"""The frames of the report's player, in a number of bytes that does not grow with the log.

A frame is one period as compressed JSON, which the page unpacks only when it shows it.
"""

from __future__ import annotations

import base64
import json
import zlib
from typing import Any, NamedTuple

from ccg_monitor.journal import frames
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.replay.tally import MOST_EVENTS, Tally
from ccg_monitor.surroundings.finding import ALARMS

MOST_BYTES = 7_000_000


class Frame(NamedTuple):
    row: int
    time: float
    status: str
    state: list[float] | None
    content: str

    @property
    def size(self) -> int:
        """The most bytes that it takes in the page."""
        return len(self.content) + 40 + 13 * len(self.state or ())


class Reel:
    """Evenly spaced frames."""

    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self.bytes, self._stride, self._seen = 0, 1, 0

    def wants(self) -> bool:
        self._seen += 1
        return (self._seen - 1) % self._stride == 0

    def add(self, frame: Frame) -> None:
        self.frames.append(frame)
        self.bytes += frame.size

    def halve(self) -> None:
        self.frames, self._stride = self.frames[::2], 2 * self._stride
        self.bytes = sum(frame.size for frame in self.frames)


class Film:
    """Calm periods, eventful ones, and those that the page links to are thinned apart: calm ones crowd out no alarm."""

    def __init__(self, monitor: ManagedMonitor, tally: Tally) -> None:
        self._monitor, self._tally = monitor, tally
        self._calm, self._eventful, self._linked = Reel(), Reel(), Reel()
        self._links = 0
        self.answers = frames.Answers()

    @property
    def frames(self) -> list[Frame]:
        return sorted(self._calm.frames + self._eventful.frames + self._linked.frames, key=lambda frame: frame.row)

    def verdict(self, row: int, time: float, verdict: Verdict, now: float) -> None:
        """``now`` is this moment on the monitor's clock."""
        tally, monitor, answer = self._tally, self._monitor, self.answers.take(time)
        links = sum(min(events.count, MOST_EVENTS) for events in (tally.alarms, tally.violations, tally.interventions))
        eventful = verdict.status in ALARMS or (answer is not None and answer[0].action != "pass")
        reel = self._linked if links > self._links else self._eventful if eventful else self._calm
        self._links = links
        if not reel.wants():
            return
        content = packed(frames.content(monitor, verdict, answer, now, with_map=True))
        state = frames.rounded_state(monitor.config, monitor.trusted_state(now))
        reel.add(Frame(row, round(time, 6), verdict.status.value, state, content))
        reels = self._calm, self._eventful, self._linked
        if sum(each.bytes for each in reels) > MOST_BYTES:
            max(reels, key=lambda each: each.bytes).halve()


def packed(content: dict[str, Any]) -> str:
    return base64.b64encode(zlib.compress(json.dumps(content, separators=(",", ":")).encode())).decode()
