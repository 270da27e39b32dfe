"""Reads, filters and sums the events of journals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from ccg_monitor.errors import InputError
from ccg_monitor.journal.store import event_files, read_lines

Event = dict[str, Any]
NEEDED = ("id", "time", "duration", "ended", "robot", "action", "cause", "reason", "lost", "pose", "map_pose", "speed")


def moment(text: str) -> datetime:
    """Read a time in ISO 8601. One without a zone is local."""
    try:
        return datetime.fromisoformat(text.strip().replace("Z", "+00:00")).astimezone()
    except (ValueError, OverflowError, OSError) as error:
        raise InputError(f"{text!r} is no time such as 2026-03-01T03:12, or 2026-03-01T03:12:30+01:00") from error


@dataclass(frozen=True)
class Filter:
    """An event passes if any of it lies between the times, and if any of its causes is wanted."""

    since: datetime | None = None
    until: datetime | None = None
    robots: Sequence[str] = ()
    causes: Sequence[str] = ()

    def __call__(self, event: Event) -> bool:
        start = moment(event["time"])
        end = start + timedelta(seconds=event["duration"])
        return (
            (self.since or end) <= end
            and start <= (self.until or start)
            and (not self.robots or event["robot"] in self.robots)
            and (not self.causes or bool({event["cause"], *event["lost"]}.intersection(self.causes)))
        )


def gather(folders: Iterable[Path], wanted: Filter, warn: Callable[[str], None]) -> list[Event]:
    """Return the events, oldest first. One that is in several copies of a journal counts once, in its latest state."""
    found: dict[tuple[str, str], Event] = {}
    for path in (path for folder in folders for path in event_files(folder)):
        try:
            event = next(read_lines(path))
            if lacking := [key for key in NEEDED if key not in event]:
                raise InputError(f"{path} lacks {', '.join(lacking)}")
            key = event["time"], event["id"]
            if wanted(event) and event["duration"] >= found.get(key, event)["duration"]:
                found[key] = {**{key: event[key] for key in event if key != "setting"}, "file": str(path)}
        except (InputError, TypeError, AttributeError) as error:
            warn(str(error) if str(path) in str(error) else f"{path}: {error}")
    return sorted(found.values(), key=lambda event: moment(event["time"]))


def by_cause(events: Sequence[Event]) -> dict[str, dict[str, float]]:
    """Return how many events each cause had, and the seconds of wanted motion that it cut, the costliest first."""
    sums: dict[str, dict[str, float]] = defaultdict(lambda: {"events": 0, "lost": 0.0})
    for event in events:
        sums[event["cause"]]["events"] += 1
        for cause, seconds in event["lost"].items():
            sums[cause]["lost"] = round(sums[cause]["lost"] + seconds, 3)
    return dict(sorted(sums.items(), key=lambda pair: (-pair[1]["lost"], -pair[1]["events"])))


def lines(events: Sequence[Event]) -> Iterator[str]:
    if not events:
        yield "There are no events."
        return
    rows = [("Id", f"Time ({moment(events[-1]['time']):%Z})", "Robot", "Action", "Seconds", "Place", "Speed", "Why")]
    for event in events:
        pose, speed = event["map_pose"] or event["pose"], event["speed"]
        where = ("", "") if speed is None else (f"{pose[0]:.1f}, {pose[1]:.1f}", f"{speed:.2f} m/s")
        when, lasted = (
            f"{moment(event['time']):%Y-%m-%d %H:%M:%S}",
            f"{event['duration']:.1f}{'+' * (not event['ended'])}",
        )
        rows.append((event["id"], when, event["robot"], event["action"], lasted, *where, event["reason"]))
    yield from _aligned(rows)
    yield ""
    sums = [(cause, f"{own['events']}", f"{own['lost']:.1f}") for cause, own in by_cause(events).items()]
    yield from _aligned([("Cause", "Events", "Seconds lost"), *sums])


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
