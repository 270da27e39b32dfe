"""What is in a log: its topics, their rates and fields, and trouble with their clocks."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ccg_monitor.inspection.own_parts import OwnPartsOfLog
from ccg_monitor.inspection.suggestion import starting_parameters
from ccg_monitor.logs.opening import open_log
from ccg_monitor.logs.stream import SECOND, Log
from ccg_monitor.logs.tables.tables import Tables
from ccg_monitor.messages.fields import LONGEST_LISTED, RosMessage, joint_names, numeric_fields, stamp_of
from ccg_monitor.replay.plausibility import clock_offset
from ccg_monitor.replay.summary_text import counted

OFFSET = 0.25  # seconds between stamp and bag time that are worth a word
INDEX = re.compile(r"\[(\d+)\]")


class Pace:
    """The times and stamps of one topic's messages, in seconds."""

    def __init__(self, time: float) -> None:
        self.first = self.last = time
        self.count = self.decoded = self.zero = self.repeated = self.backwards = 0
        self.gap = self.gap_start = 0.0
        self.own_parts = OwnPartsOfLog()
        self.fields: list[str] = []
        self.joints: dict[str, None] = {}  # of all messages, since several drivers often share one topic
        self.stamps: list[tuple[float, float]] = []  # the first and the last that are not zero, with their times

    def add(self, time: float, message: RosMessage) -> None:
        if time - self.last > self.gap:
            self.gap, self.gap_start = time - self.last, self.last
        self.backwards += time < self.last
        self.first, self.last, self.count = min(self.first, time), max(self.last, time), self.count + 1
        if message is None:
            return
        if hasattr(message, "ranges") and hasattr(message, "range_min"):
            self.own_parts.add(message)
        if not self.decoded:
            self.fields = numeric_fields(message)
        self.decoded += 1
        if len(self.joints) < LONGEST_LISTED and hasattr(message, "velocity"):
            self.joints.update(dict.fromkeys(map(str, joint_names(message))))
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
        if sectors := self.own_parts.sectors():
            yield f"returns travel with the robot: if they are parts of it, set scan.ignore_angles: {sectors}"
        if self.stamps:
            (first, first_stamp), (last, last_stamp) = self.stamps[0], self.stamps[-1]
            speed = (last_stamp - first_stamp) / (last - first) if last - first > 5 else 1.0
            offset = last_stamp - last
            if abs(speed - 1) > 0.05:
                yield f"stamps run at {speed:.2f} times the rate of bag time, as in a simulation (use_sim_time)"
            elif abs(offset) > OFFSET and self.count > 1:
                yield f"stamps {clock_offset(offset)}"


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
            "duration": max((entry["last"] for entry in topics.values()), default=0.0),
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
        trouble.append(
            f"{pace.count - pace.decoded} of {pace.count} cannot be decoded: no definition of the type fits, which "
            "matters only if the monitor is to read them"
        )
    if pace.joints:
        entry["joints"] = list(pace.joints)
    if isinstance(log, Tables) and pace.count:
        entry.update(fields=log.numeric_columns(topic), time=log.describe_time(topic))
        if not log.is_timed(topic):
            entry.update(rate=0.0, last=entry["first"], time="no time column: set period to the seconds between rows")
    return entry


def _folded(fields: list[str]) -> list[str]:
    """Spell the entries of an array once, as ``position[0..5]``, or ``ranges[0..]`` if not all were listed."""
    arrays: dict[str, list[str]] = {}
    for name in fields:
        arrays.setdefault(INDEX.sub("[]", name), []).append(name)
    return [_span(names[-1]) if len(names) > 1 else names[0] for names in arrays.values()]


def _span(last: str) -> str:
    return INDEX.sub(lambda index: "[0..]" if int(index[1]) == LONGEST_LISTED - 1 else f"[0..{index[1]}]", last)


def _wrapped(title: str, names: list[str]) -> list[str]:
    """List names over several lines, breaking none of them."""
    text = ", ".join(name.replace(" ", "\0") for name in names)
    lines = textwrap.wrap(
        text,
        110,
        initial_indent=f"    {title}: ",
        subsequent_indent=" " * 12,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\0", " ") for line in lines]


def inspection_lines(found: dict[str, Any], saved: Path | None) -> Iterator[str]:
    topics = found["topics"]
    total = counted(sum(entry["count"] for entry in topics.values()), "message")
    duration = f"{found['duration']:.1f} s, " if found["duration"] else ""
    yield f"{found['log']}: {found['kind']}, {duration}{total} on {counted(len(topics), 'topic')}"
    for topic, entry in topics.items():
        rate = f", {entry['rate']:.3g} Hz" if entry["rate"] else ""
        yield ""
        yield f"{topic}  {entry['type']}  {counted(entry['count'], 'message')}{rate}"
        yield from _wrapped("fields", _folded(entry["fields"]))
        yield from _wrapped("joints", entry.get("joints", []))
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
