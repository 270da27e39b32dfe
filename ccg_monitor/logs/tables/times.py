"""Which columns of a table hold its time, and in which unit."""

from __future__ import annotations

import itertools
import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from ccg_monitor.errors import InputError
from ccg_monitor.logs.columns import find_column, plain, unit_of
from ccg_monitor.logs.stream import SECOND
from ccg_monitor.logs.tables.cells import is_empty, is_moment, is_value
from ccg_monitor.logs.tables.layout import Table

DAY = 86400 * SECOND
UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1, "min": 60 * SECOND, "h": 3600 * SECOND, "days": DAY}
SPELLINGS = {
    "ms": "ms|msecs?|millis(ec(ond)?s?)?",
    "us": "us|[µμ]s|usecs?|micros(ec(ond)?s?)?|utime",
    "ns": "ns|nsecs?|nanos(ec(ond)?s?)?",
    "s": "s|secs?|seconds?",
    "min": "min(ute)?s?",
    "h": "h|hours?",
}
TIME_NAME = re.compile(r"time(?!out)|stamp|clock|elapsed|epoch|(^|\.)(date|utc|zeit|temps|tiempo|tempo)($|\.)")
MAYBE_TIME = re.compile(r"(^|\.)ts?($|\.)|^((milli|micro|nano|[mun])?sec(ond)?s?|millis|micros|[mun]s)$")
INDEX_NAME = re.compile(r"|\d+|index|idx|id|seq|frame|row|sample|step|[ikn]|no|nr|unnamed.*")
EPOCH = (2e8, 4.2e9)  # seconds since 1970 that can be a real date
SERIAL = (36_000, 60_000)  # likewise, days since 1900, as spreadsheets count


@dataclass(frozen=True)
class Timing:
    """How to read a row's time. Without columns, rows are ``scales[0]`` nanoseconds apart."""

    table: Table
    columns: tuple[int, ...]
    scales: tuple[int, ...]  # nanoseconds per unit of each column; 0 for dates and times of day
    guessed: bool = False  # the unit is neither named nor shown by the size of the numbers

    def time(self, cells: Sequence[str], row: int) -> int:
        """Return a row's time, or raise ``ValueError``."""
        if not self.columns:
            return row * self.scales[0]
        notation, total = self.table.notation, 0
        for column, scale in zip(self.columns, self.scales, strict=True):
            try:
                total += (
                    int(Decimal(notation.canonical(cells[column])) * scale) if scale else notation.moment(cells[column])
                )
            except ArithmeticError as error:
                raise ValueError(f"{cells[column]!r} is not a time") from error
        # Times that were added up in floating point miss a round value by a little, which could cost a whole period.
        return round(total, -3) if self.scales[-1] > 1 else total

    def head_times(self) -> list[int]:
        times = []
        for row, cells in enumerate(self.table.head):
            try:
                times.append(self.time(cells, row))
            except ValueError:
                continue
        return times

    def describe(self) -> str:
        if not self.columns:
            return f"no time column, so rows are taken to be one period ({self.scales[0] / SECOND:g} s) apart"
        units = {scale: f" in {name}" for name, scale in UNITS.items()}
        parts = zip(self.columns, self.scales, strict=True)
        return "time is " + " plus ".join(f"column {self.table.columns[c]!r}{units.get(s, '')}" for c, s in parts)


def find_timing(table: Table, wanted: Sequence[str], used: Sequence[str], period: float, key: str) -> Timing:
    """Use the ``wanted`` columns, each as NAME or NAME:UNIT, or else detect one that is not among the ``used``."""
    if wanted:
        return _configured(table, wanted, period, key)
    free = [index for index, name in enumerate(table.columns) if name not in used]
    named = [_timing(table, columns, period) for columns in _named(table, free)]
    # A column called T that hardly rises is a temperature.
    sure = [timing for timing in named if timing and (_surely_time(table, timing.columns[0]) or _rising(timing) > 0.5)]
    best = max(sure, key=lambda timing: round(_rising(timing), 1), default=None)
    if best and _rising(best) > 0:
        return best
    for timing in filter(None, named):
        if _rising(timing, backwards=True) > 0.9:
            raise InputError(f"{table.path}: {timing.describe()}, which runs backwards; sort the rows oldest first")
    for column in free:
        cells = _cells(table, column)
        is_time = plain(table.columns[column]) in ("time", "timestamp", "date", "datetime", "stamp")
        if is_time and cells and not any(map(is_value, cells)):
            raise InputError(
                f"{table.path}: the times in column {table.columns[column]!r}, such as {cells[0]!r}, cannot be read; "
                "save them as numbers, or as 2024-03-05 10:00:00.25"
            )
        if not _is_counter(table, column) and (guess := _unnamed(table, column, column + 1 in free, period)):
            return guess
    return Timing(table, (), (round(period * SECOND),))


def _configured(table: Table, wanted: Sequence[str], period: float, key: str) -> Timing:
    columns, units = [], []
    for entry in wanted:
        name, _, unit = entry.rpartition(":")
        if entry in table.columns or not name or unit.strip() not in UNITS:
            name, unit = entry, ""
        columns.append(table.columns.index(find_column(table.columns, name.strip(), key, table.path.name)))
        units.append(UNITS.get(unit.strip()))
    timing = _timing(table, tuple(columns), period)
    if timing is None:
        raise InputError(f"{key} names {', '.join(wanted)}, which holds no times in {table.path}")
    if _ordered(timing.head_times()) < 0.75:
        raise InputError(f"{table.path}: {timing.describe()} ({key}), which runs backwards; sort the rows oldest first")
    scales = tuple(unit or scale for unit, scale in zip(units, timing.scales, strict=True))
    return replace(timing, scales=scales, guessed=timing.guessed and not any(units))


def _unnamed(table: Table, column: int, with_next: bool, period: float) -> Timing | None:
    """Return a column as time if it looks like one. Past the first column, its steps must be even too."""
    if with_next and _is_fraction(table, column):
        return _timing(table, (column, column + 1), period)
    timing = _timing(table, (column,), period)
    if timing is None or plain(table.columns[column]) == "h":  # a height more often than hours
        return None
    if _rising(timing) <= 0.5 or _ordered(timing.head_times()) < 0.97:
        return None
    steps = [b - a for a, b in itertools.pairwise(timing.head_times())]
    usual = statistics.median(steps or [0])
    even = sum(abs(step - usual) < 0.3 * usual for step in steps) > 0.9 * len(steps)
    return timing if column == 0 or not timing.guessed or (even and not table.has_header) else None


def _named(table: Table, free: Sequence[int]) -> list[tuple[int, ...]]:
    """Return the columns, single or in pairs, whose names or cells speak of time."""
    found: list[tuple[int, ...]] = []
    for column in free:
        if found and column in found[-1]:
            continue
        if column + 1 in free and _is_pair(table, column):
            found.append((column, column + 1))
        elif _surely_time(table, column) or MAYBE_TIME.search(plain(table.columns[column])):
            found.append((column,))
    return found


def _surely_time(table: Table, column: int) -> bool:
    return bool(TIME_NAME.search(plain(table.columns[column]))) or any(map(is_moment, _cells(table, column)[:5]))


def _is_pair(table: Table, column: int) -> bool:
    """Tell whether a column and the next are seconds and their fraction, or a date and a time of day."""
    first, second = _cells(table, column), _cells(table, column + 1)
    if first and second and is_moment(first[0]):
        return ":" not in first[0] and ":" in second[0] and is_moment(second[0])
    units = [_unit(name) for name in table.columns[column : column + 2]]
    whole = all(cell.removesuffix(".0").isdecimal() for cell in first)
    timely = units[0] == "s" or (not units[0] and _surely_time(table, column))
    bounded = units[1] in ("ms", "us", "ns") and _below(table, column + 1, SECOND // UNITS[units[1]])
    return timely and whole and bounded and (units[0] == "s" or _is_fraction(table, column))


def _is_fraction(table: Table, column: int) -> bool:
    """Tell whether the next column counts up within each whole second of this one, and then starts again."""
    try:
        pairs = [(int(cells[column]), int(cells[column + 1])) for cells in table.head]
    except (ValueError, IndexError):
        return False
    restarts = any(now[1] < before[1] for before, now in itertools.pairwise(pairs))
    return restarts and pairs == sorted(set(pairs)) and 10**6 < max(pair[1] for pair in pairs) < SECOND


def _below(table: Table, column: int, limit: int) -> bool:
    try:
        return all(table.notation.number(cell) < limit for cell in _cells(table, column))
    except ValueError:
        return False


def _is_counter(table: Table, column: int) -> bool:
    cells = _cells(table, column)
    counts = all(cell.isdecimal() for cell in cells) and all(int(b) - int(a) == 1 for a, b in itertools.pairwise(cells))
    return counts or (table.has_header and bool(INDEX_NAME.fullmatch(plain(table.columns[column]))))


def _cells(table: Table, column: int) -> list[str]:
    return [cells[column] for cells in table.head if not is_empty(cells[column])]


def _unit(name: str) -> str:
    if name == "%time":  # rostopic echo -p
        return "ns"
    words = [unit_of(name), plain(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).rpartition(".")[2]]
    return next((unit for word in words for unit, spelt in SPELLINGS.items() if re.fullmatch(spelt, word)), "")


def _timing(table: Table, columns: tuple[int, ...], period: float) -> Timing | None:
    """Return how to read these columns as time; None if most rows have no time there."""
    cells, names = _cells(table, columns[0]), [table.columns[column] for column in columns]
    if len(cells) <= len(table.head) / 2:
        return None
    if is_moment(cells[0]):
        timing = Timing(table, columns, (0,) * len(columns))
    elif len(columns) == 2:
        timing = Timing(table, columns, (SECOND, UNITS[_unit(names[1]) or "ns"]))
    elif _unit(names[0]):
        timing = Timing(table, columns, (UNITS[_unit(names[0])],))
    else:
        values = [time / SECOND for time in Timing(table, columns, (SECOND,)).head_times()]
        timing = Timing(table, columns, *_guess_unit(values or [0.0], period))
    return timing if len(timing.head_times()) > len(table.head) / 2 else None


def _guess_unit(values: Sequence[float], period: float) -> tuple[tuple[int], bool]:
    """Return the unit in which the values are a date, or else the one in which rows are about a period apart."""
    steps = [abs(b - a) for a, b in itertools.pairwise(values) if a != b]
    step, size = statistics.median(steps or [0.0]), statistics.median(values)
    scales = [UNITS[name] for name in ("s", "ms", "us", "ns")]
    for scale in scales:
        if EPOCH[0] < size * scale / SECOND < EPOCH[1] and step * scale / SECOND < max(600.0, 10 * period):
            return (scale,), False
    if SERIAL[0] < size < SERIAL[1] and step < 2e-4:
        return (DAY,), True
    if step < max(5.0, 10 * period):
        return (SECOND,), True
    return (min(scales[1:], key=lambda scale: abs(math.log(3 * step * scale / SECOND / period))),), True


def _rising(timing: Timing, backwards: bool = False) -> float:
    """Return the share of rows that are later than the one before; 0 if many are earlier."""
    times = timing.head_times()[:: -1 if backwards else 1]
    if len(times) < 2:
        return 1.0
    return sum(b > a for a, b in itertools.pairwise(times)) / (len(times) - 1) if _ordered(times) >= 0.75 else 0.0


def _ordered(times: Sequence[int]) -> float:
    """Return the share of changes that go forward."""
    changes = [b - a for a, b in itertools.pairwise(times) if a != b]
    return sum(change > 0 for change in changes) / len(changes) if changes else 1.0
