"""One table, or a folder of them, as a log with a topic per file."""

from __future__ import annotations

import heapq
import itertools
import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

from ccg_monitor.errors import InputError
from ccg_monitor.logs.columns import TO_METRIC, split_unit, unit_of
from ccg_monitor.logs.stream import SECOND, Log, Message, Request, Stream
from ccg_monitor.logs.tables.cells import is_empty, is_value
from ccg_monitor.logs.tables.layout import Table
from ccg_monitor.logs.tables.times import DAY, Timing, find_timing

REORDERED_ROWS = 64  # a row may be this far from its place in time
WILD = 365 * DAY

Row = tuple[int, int, list[str]]  # time, line number, cells


class Tables(Log):
    kind = "table"

    def __init__(self, path: Path, files: Sequence[Path], period: float) -> None:
        super().__init__(path)
        self._period = period
        stems = [file.stem for file in files]
        self._tables: dict[str, Table] = {}
        self.refused: dict[str, InputError] = {}  # files that are no tables, such as notes
        for file in files:
            name = file.stem if stems.count(file.stem) == 1 else file.name
            try:
                self._tables[name] = Table(file)
            except InputError as error:
                self.refused[name] = error
        if not self._tables:
            raise next(iter(self.refused.values()))
        self.types = dict.fromkeys(self._tables, "table")

    def count(self, topic: str) -> int:
        return sum(any(map(is_value, cells)) for _, cells in self._tables[topic].rows())

    def columns(self, topic: str) -> list[str]:
        return self._tables[topic].columns

    def timing(self, request: Request, key: str = "state.time") -> Timing:
        return find_timing(self._tables[request.topic], request.time, request.columns, self._period, key)

    def read(self, requests: Sequence[Request]) -> Stream:
        timings = self._timings(requests)
        starts = []
        for timing in timings:
            first = next(self._rows(timing), None)
            if first is None:
                raise InputError(f"{timing.table.path} has no row with a time")
            starts.append(first[0])
        if max(starts) - min(starts) > WILD:
            clocks = "; ".join(
                f"{timing.table.path.name} starts at {start / SECOND:.0f} s ({timing.describe()})"
                for timing, start in zip(timings, starts, strict=True)
            )
            raise InputError(f"the tables are not on one clock: {clocks}; set state.time and input.time")
        streams = [self._messages(i, request, timings[i]) for i, request in enumerate(requests)]
        return Stream(min(starts), None, heapq.merge(*streams, key=itemgetter(0)))

    def survey(self) -> Iterator[tuple[str, int, Any]]:
        for topic in self._tables:
            try:
                yield from ((topic, row[0], None) for row in self._timed_rows(self.timing(Request(topic))))
            except InputError as error:
                self.warn(str(error))

    def describe_time(self, topic: str) -> str:
        return self.timing(Request(topic)).describe()

    def is_timed(self, topic: str) -> bool:
        return bool(self.timing(Request(topic)).columns)

    def numeric_columns(self, topic: str) -> list[str]:
        """Return the columns whose first rows hold no text."""
        table = self._tables[topic]
        cells = zip(table.columns, zip(*table.head, strict=False), strict=False)
        return [name for name, column in cells if sum(is_value(c) or is_empty(c) for c in column) > len(column) / 2]

    def _timings(self, requests: Sequence[Request]) -> list[Timing]:
        """Find each request's time. The first is the state, and the others follow it where they are in doubt."""
        timings: list[Timing] = []
        for request in requests:
            same = [other for other in requests if other.topic == request.topic]
            time = request.time or next((other.time for other in same if other.time), ())
            names = self.columns(request.topic)
            used = tuple(split_unit(column, names)[0] for other in same for column in other.columns)
            key = "input.time" if timings and request.time else "state.time"
            timing = self.timing(replace(request, time=time, columns=used), key)
            if timings and timing.guessed and len(timings[0].columns) == 1 and timings[0].scales[0]:
                timing = replace(timing, scales=timings[0].scales)
            if not timing.columns:
                self.warn(f"{request.topic}: {timing.describe()}; set period to their spacing, or name one in {key}")
            elif timing.guessed and timing.scales != (SECOND,):
                column = timing.table.columns[timing.columns[0]]
                self.warn(
                    f"{request.topic}: {timing.describe()}, judging by its steps; if not, set {key} to '{column}:UNIT' "
                    "with the unit s, ms, us or ns"
                )
            elif timing.scales[0] == 0 and timing.table.notation.doubtful_dates:
                self.warn(f"{request.topic}: its dates are read as month/day/year; if wrong, save them as 2024-03-05")
            elif not time:
                self.notes[request.topic] = f"in {request.topic}, {timing.describe()}"
            timings.append(timing)
        return timings

    def _timed_rows(self, timing: Timing) -> Iterator[Row]:
        name, usual = timing.table.path.name, statistics.median_low(timing.head_times() or [0])
        time_of_day, days, last = timing.scales == (0,) and usual < DAY, 0, usual
        index = 0
        for line, cells in timing.table.rows():
            if not cells:
                self.warn(f"{name} is torn: its last line is cut short, and is left out")
                continue
            try:
                if not (timing.columns or any(map(is_value, cells))):
                    raise ValueError("text")
                time = timing.time(cells, index)
            except ValueError:
                self._left_out(name, "that have no readable time", line)
                continue
            index += 1
            if time_of_day:
                days += round((last - time) / DAY) if index > 1 else 0
                time, last = time + days * DAY, time
            if timing.columns and abs(time - usual) > WILD:
                self._left_out(name, "whose time is years from the others'", line)
            else:
                yield time, line, cells

    def _rows(self, timing: Timing) -> Iterator[Row]:
        """Yield the rows in order of time."""
        rows = self._timed_rows(timing)
        waiting = sorted(itertools.islice(rows, REORDERED_ROWS))
        latest = -math.inf
        for row in rows:
            if row[0] < latest:
                self._left_out(timing.table.path.name, "whose time runs backwards", row[1])
                continue
            row = heapq.heappushpop(waiting, row)
            latest = row[0]
            yield row
        yield from sorted(waiting)

    def _left_out(self, name: str, which: str, line: int) -> None:
        text = f"{name}: rows {which} are left out, the first on line "
        if not any(warning.startswith(text) for warning in self.warnings):
            self.warn(f"{text}{line}")

    def _messages(self, position: int, request: Request, timing: Timing) -> Iterator[Message]:
        """Yield a message once each column has a new value; for held values, whenever one of them has."""
        table = timing.table
        columns, scales = [], {}
        for name in request.columns:
            column, unit = split_unit(name, table.columns)
            columns.append((name, table.columns.index(column)))
            scales[name] = TO_METRIC.get(unit or (unit_of(name) if request.metric else ""), 1.0)
        values = dict.fromkeys(scales, math.nan)
        awaited, silent = set(values), True
        for time, line, cells in self._rows(timing):
            filled = [(name, cells[index]) for name, index in columns if not is_empty(cells[index])]
            for name, cell in filled:
                awaited.discard(name)
                try:
                    values[name] = table.notation.number(cell) * scales[name]
                except ValueError as error:
                    raise InputError(f"{table.path}, line {line}, column {name!r}: {error}") from error
            if filled and not awaited:
                yield Message(time, position, "table", dict(values))
                awaited, silent = set() if request.held else set(values), False
        if silent:
            self.warn(f"{table.path.name} has no values in {', '.join(sorted(awaited))}")
