"""What is in a log: its topics, their rates and fields, and trouble with their clocks."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ccg_monitor.logs.opening import open_log
from ccg_monitor.logs.stream import SECOND, Log
from ccg_monitor.logs.tables.tables import Tables
from ccg_monitor.messages.fields import numeric_fields, stamp_of
from ccg_monitor.replay.starter import starting_parameters
from ccg_monitor.replay.wording import counted

OFFSET = 0.25  # seconds between stamp and bag time that are worth a word


class Pace:
    """The times and stamps of one topic's messages, in seconds."""

    def __init__(self, time: float) -> None:
        self.first = self.last = time
        self.count = self.decoded = self.zero = self.repeated = self.backwards = 0
        self.gap = self.gap_start = 0.0
        self.fields: list[str] = []
        self.stamps: list[tuple[float, float]] = []  # the first and the last that are not zero, with their times

    def add(self, time: float, message: Any) -> None:
        if time - self.last > self.gap:
            self.gap, self.gap_start = time - self.last, self.last
        self.backwards += time < self.last
        self.first, self.last, self.count = min(self.first, time), max(self.last, time), self.count + 1
        if message is None:
            return
        if not self.decoded:
            self.fields = numeric_fields(message)
        self.decoded += 1
        if hasattr(getattr(message, "header", None), "stamp"):
            self._add_stamp(time, stamp_of(message))

    def _add_stamp(self, time: float, stamp: float) -> None:
        if not stamp:
            self.zero += 1
            return
        if self.stamps:
            self.repeated += stamp == self.stamps[-1][1]
            self.backwards += stamp < self.stamps[-1][1]
        self.stamps[1:] = [(time, stamp)]

    @property
    def rate(self) -> float:
        return (self.count - 1) / (self.last - self.first) if self.last > self.first else 0.0

    def trouble(self, start: float) -> Iterator[str]:
        usual = (self.last - self.first - self.gap) / max(self.count - 2, 1)
        if self.count > 10 and self.gap > max(0.45, 4 * usual):
            yield f"silent for {self.gap:.3g} s from {self.gap_start - start:.1f} s on"
        for count, what in (
            (self.zero, "stamps are zero"),
            (self.repeated, "stamps repeat the one before"),
            (self.backwards, "times run backwards"),
        ):
            if count:
                yield f"{count} of {self.count} {what}"
        if self.stamps:
            (first, first_stamp), (last, last_stamp) = self.stamps[0], self.stamps[-1]
            speed = (last_stamp - first_stamp) / (last - first) if last - first > 5 else 1.0
            offset = last_stamp - last
            if abs(speed - 1) > 0.05:
                yield f"stamps run at {speed:.2f} times the rate of bag time, as in a simulation (use_sim_time)"
            elif abs(offset) > OFFSET and self.count > 1:
                yield f"stamps are {abs(offset):.2f} s {'ahead of' if offset > 0 else 'behind'} bag time"


def inspect_log(path: Path) -> dict[str, Any]:
    """Describe a log as plain data. Times are seconds since its first message."""
    with closing(open_log(path)) as log:
        paces: dict[str, Pace] = {}
        for topic, time, message in log.survey():
            if topic not in paces:
                paces[topic] = Pace(time / SECOND)
            paces[topic].add(time / SECOND, message)
        start = min((pace.first for pace in paces.values()), default=0.0)
        topics = {topic: _describe(log, topic, paces.get(topic) or Pace(start), start) for topic in sorted(log.types)}
        warnings = list(log.warnings)
        return {
            "log": str(path),
            "kind": log.kind,
            "duration": max((pace.last for pace in paces.values()), default=start) - start,
            "topics": topics,
            "warnings": warnings,
            "parameters": starting_parameters(log, topics),
        }


def _describe(log: Log, topic: str, pace: Pace, start: float) -> dict[str, Any]:
    entry = {
        "type": log.types[topic],
        "count": log.count(topic),
        "rate": pace.rate,
        "first": pace.first - start,
        "last": pace.last - start,
        "fields": pace.fields or log.columns(topic),
        "trouble": (trouble := list(pace.trouble(start))),
    }
    if log.kind == "bag" and pace.decoded < pace.count:
        trouble.append(f"{pace.count - pace.decoded} of {pace.count} cannot be decoded: no definition of the type fits")
    if isinstance(log, Tables) and pace.count:
        entry.update(fields=log.numeric_columns(topic), time=log.describe_time(topic))
    return entry


def _folded(fields: list[str]) -> list[str]:
    """Spell the entries of an array once, as ``ranges[i]``."""
    return list(dict.fromkeys(re.sub(r"\[\d+\]", "[i]", name) for name in fields))


def inspection_lines(found: dict[str, Any], saved: Path | None) -> Iterator[str]:
    topics = found["topics"]
    total = counted(sum(entry["count"] for entry in topics.values()), "message")
    yield f"{found['log']}: {found['kind']}, {found['duration']:.1f} s, {total} on {counted(len(topics), 'topic')}"
    for topic, entry in topics.items():
        rate = f", {entry['rate']:.3g} Hz" if entry["rate"] else ""
        yield ""
        yield f"{topic}  {entry['type']}  {counted(entry['count'], 'message')}{rate}"
        fields = _folded(entry["fields"])
        yield from textwrap.wrap(", ".join(fields), 110, initial_indent="    fields: ", subsequent_indent=" " * 12)
        if "time" in entry:
            yield f"    {entry['time']}"
        yield from (f"    ! {text}" for text in entry["trouble"])
    yield ""
    if saved:
        yield f"Parameters to start from are in {saved}."
    else:
        yield "Parameters to start from (--save-config FILE writes them):"
        yield ""
        yield from found["parameters"].splitlines()
