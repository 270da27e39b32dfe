"""Numbers and dates as people and spreadsheets write them."""

from __future__ import annotations

import calendar
import datetime
import re
import unicodedata
from collections.abc import Iterable

from ccg_monitor.logs.stream import SECOND

EMPTY = frozenset(("", "-", "--", "na", "n/a", "#n/a", "null", "none", "?", "—", "–"))
TRUTH = {"true": "1", "false": "0"}
NUMBER = re.compile(r"[-+]?((\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
SPACED = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
DATE = re.compile(r"(\d{1,4})([-/.]| (?=[a-z]))(\d{1,2}|[a-z]{3,9})(?:\2| )(\d{1,4})(?![\d.])", re.IGNORECASE)
CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d)(?:[.,](\d+))?\s*([ap]m)?\s*(?:z|utc|([-+]\d\d):?(\d\d)?)?", re.IGNORECASE)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def is_empty(cell: str) -> bool:
    return cell.lower() in EMPTY


def is_moment(cell: str) -> bool:
    """Tell whether a cell is a date, a time of day, or both."""
    return bool(DATE.match(cell) or CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(_tidy(cell))) or is_moment(cell)


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    cell = TRUTH.get(cell.lower(), cell).lstrip("'")
    return re.sub(r"[^-+\d.,]", "", cell) if SPACED.fullmatch(cell) else cell


class Notation:
    """How one file writes numbers and dates, judged from a sample of its cells."""

    def __init__(self, sample: Iterable[str]) -> None:
        self._decimal: set[str] = set()
        self._grouping: set[str] = set()
        self._day_first = self._month_first = self._slashed = False
        for cell in sample:
            if date := DATE.match(cell):
                if len(date[1]) < 4 and date[3].isdigit():
                    self._slashed |= int(date[1]) != int(date[3])
                    self._day_first |= date[2] == "." or int(date[1]) > 12
                    self._month_first |= int(date[3]) > 12
            elif NUMBER.fullmatch(cell := _tidy(cell)):
                marks = re.findall("[.,]", cell)
                if len(marks) > 1:
                    self._grouping.add(marks[0])
                if marks and not GROUPED[marks[-1]].fullmatch(cell):
                    self._decimal.add(marks[-1])
        self._plain = "." in self._decimal or not (self._decimal or self._grouping)

    @property
    def doubtful_dates(self) -> bool:
        """Whether the dates, like 05/03/2024, can be read in two ways. They are read with the month first."""
        return self._slashed and not (self._day_first or self._month_first)

    def number(self, cell: str) -> float:
        """Return a cell's value, or raise a ``ValueError`` that says what is wrong with it."""
        if self._plain:
            try:
                return float(cell)
            except ValueError:
                pass
        return float(self.canonical(cell))

    def canonical(self, cell: str) -> str:
        """Return a number with a decimal point and no grouping."""
        text = _tidy(cell)
        marks = re.findall("[.,]", text)
        if not NUMBER.fullmatch(text):
            raise ValueError(f"{cell!r} is not a number")
        if not marks:
            return text
        last = marks[-1]
        if GROUPED[last].fullmatch(text) and (len(marks) > 1 or last not in self._decimal):
            if len(marks) > 1 or last in self._grouping:
                return text.replace(last, "")
            if self._decimal:
                raise ValueError(f"{cell!r} could be a fraction or thousands; save the table without digit grouping")
        whole, _, fraction = text.rpartition(last)
        if len(marks) > 1 and not (marks[0] != last and GROUPED[marks[0]].fullmatch(whole)):
            raise ValueError(f"{cell!r} is not a number")
        return f"{re.sub('[.,]', '', whole)}.{fraction}"

    def moment(self, cell: str) -> int:
        """Return a date and time in nanoseconds since 1970, as UTC unless it says; a time alone, since midnight."""
        seconds, rest = 0, cell
        if date := DATE.match(cell):
            first, last = int(date[1]), int(date[4])
            middle = int(date[3]) if date[3].isdigit() else MONTHS.index(date[3][:3].lower()) + 1
            if len(date[1]) == 4:
                year, month, day = first, middle, last
            else:
                year = last if last > 99 else 2000 + last
                month, day = (middle, first) if self._day_first or not date[3].isdigit() else (first, middle)
            seconds = calendar.timegm(datetime.date(year, month, day).timetuple())
            rest = cell[date.end() :].lstrip("Tt /_-,")
            if not rest:
                return seconds * SECOND
        clock = CLOCK.fullmatch(rest)
        if not clock:
            raise ValueError(f"{cell!r} is not a date or a time")
        parts = [int(part) for part in clock.group(1, 2, 3) if part]
        if len(parts) == 2:  # 10:30 after a date, but minutes and seconds on its own
            parts = [*parts, 0] if date else [0, *parts]
        hour, minute, second = parts
        if clock[5]:
            hour = hour % 12 + 12 * (clock[5].lower() == "pm")
        if clock[6]:
            hour, minute = hour - int(clock[6]), minute - int(clock[6][0] + (clock[7] or "0"))
        return (seconds + 3600 * hour + 60 * minute + second) * SECOND + int((clock[4] or "").ljust(9, "0")[:9])
