"""One table file: its separator, its header, and its rows."""

from __future__ import annotations

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from ccg_monitor.errors import InputError
from ccg_monitor.files import open_text
from ccg_monitor.logs.tables.cells import Notation, is_empty, is_value

HEAD_LINES = 400
SPACES = " "
SEPARATORS = ("\t", ";", ",", "|", SPACES)  # the earlier wins a tie
COMMENT = re.compile(r"(#(?!N/A)|%|//)+\s*")
UNITS = re.compile(r"[\[(]?((k|c|m|u|µ|n)?(m|s|sec|v|a|n|g)|rad|deg|°|%|-|1)(/s(\^?2|²)?|/h)?[\])]?|", re.IGNORECASE)
INVISIBLE = " \t\n\0\x1a\ufeff\u200b\u00a0"


class Table:
    """A column without a name, or with the name of an earlier one, is called by its number."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = list(itertools.islice(self._lines(), HEAD_LINES))
        plain = [line for _, line in lines if not COMMENT.match(line.lstrip())]
        self._separator = max(SEPARATORS, key=lambda separator: _fit(plain[len(plain) // 2 :][:40], separator))
        rows = [(number, _split(line, self._separator)) for number, line in lines if not COMMENT.match(line.lstrip())]
        rows = [(number, cells) for number, cells in rows if any(cells)]
        self._first_line, width = self._find_data(rows)
        data = [cells for number, cells in rows if number >= self._first_line]
        self._header = self._find_header([line for number, line in lines if number < self._first_line], width, data)
        self.has_header = bool(self._header)
        filled = max(_width(cells) for cells in (self._header, *([] if self.has_header else data)))
        self.columns: list[str] = []
        for index, name in zip(range(filled), itertools.chain(self._header, itertools.repeat("")), strict=False):
            self.columns.append(name if name and name not in self.columns else str(index))
        self.head = [self._padded(cells) for cells in data if cells != self._header]
        self.notation = Notation(cell for cells in self.head for cell in cells)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and cells. A last line that was cut short has no cells."""
        for number, line in self._lines():
            if number < self._first_line or COMMENT.match(line.lstrip()):
                continue
            cells = _split(line, self._separator)
            if not line.endswith("\n") and (len(cells) < len(self.columns) or re.search(r"^-$|\de-?$", cells[-1])):
                yield number, []
            elif any(cells) and cells != self._header:
                if len(cells) > len(self.columns) and any(map(is_value, cells[len(self.columns) :])):
                    raise self._too_wide(number, cells)
                yield number, self._padded(cells)

    def _padded(self, cells: list[str]) -> list[str]:
        return cells + [""] * (len(self.columns) - len(cells))

    def _lines(self) -> Iterator[tuple[int, str]]:
        with open_text(self.path) as file:
            for number, line in enumerate(file, 1):
                for _ in range(20):  # a quoted cell may hold line breaks
                    if line.count('"') % 2 == 0 or not re.search(r'(^|[,;\t])"([^"]|"")*$', line):
                        break
                    line += next(file, "")
                if line.strip(INVISIBLE):
                    yield number, line

    def _too_wide(self, number: int, cells: Sequence[str]) -> InputError:
        advice = "; with decimal commas, separate the cells by semicolons or tabs" if self._separator == "," else ""
        return InputError(f"{self.path}, line {number}: {_width(cells)} cells, more than the table has columns{advice}")

    def _find_data(self, rows: list[tuple[int, list[str]]]) -> tuple[int, int]:
        """Return the first line that looks like the later ones, and how many cells those have."""
        later = [cells for _, cells in rows[len(rows) // 2 :] if any(map(is_value, cells))]
        if later:
            width = Counter(map(len, later)).most_common(1)[0][0]
            numeric = [
                index
                for index, column in enumerate(itertools.zip_longest(*later[:40], fillvalue=""))
                if sum(is_value(cell) or is_empty(cell) for cell in column) > len(column) / 2
            ]
            first = 0  # of the rows since the last that was mostly text: a bad cell does not make a row a title
            for position, (number, cells) in enumerate(rows):
                filled = [cells[index] for index in numeric if index < len(cells) and not is_empty(cells[index])]
                numbering = position == 0 and len(filled) > 2 and filled == [str(n) for n in range(len(filled))]
                enough = len(filled) >= min(2, len(numeric)) and len(cells) >= min(width, max(2, width // 2))
                values = sum(map(is_value, filled)) if enough and not numbering else 0
                first = (first or number) if values > len(filled) / 2 and len(cells) >= width - 1 else 0
                if values == len(filled) > 0:
                    return first or number, width
        raise InputError(f"{self.path} is no table: its first lines hold no rows of numbers")

    def _find_header(self, above: list[str], width: int, data: list[list[str]]) -> list[str]:
        """Return the line above the data that names the most columns, with the units of a line beneath it."""
        needed = Counter(map(_width, data)).most_common(1)[0][0]
        best: list[str] = []
        narrow = False
        for line in above:
            text = COMMENT.sub("", line.lstrip(), count=1) if COMMENT.match(line.lstrip()) else line
            remark = text != line and not line.startswith("%time")
            for cells in self._readings(text if remark else line, remark):
                named = {cell for cell in cells if cell and not is_value(cell)}
                exact = remark or self._separator == SPACES
                if not (_width(cells) in (needed, width) if exact else len(cells) >= needed):
                    narrow |= not remark and len(named) == len(cells) > max(2, needed / 2 - 1)
                elif best and all(UNITS.fullmatch(cell) for cell in cells):
                    units = [unit.strip("[]()") for unit in cells] + [""] * len(best)
                    best = [f"{name} [{unit}]" if unit else name for name, unit in zip(best, units, strict=False)]
                    break
                elif len(named) >= max(len(set(best) - {""}), needed / 2):
                    best = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in cells]
                    break
        if not best and narrow and self._separator == ",":
            raise self._too_wide(self._first_line, max(data, key=_width))
        return best

    def _readings(self, line: str, remark: bool) -> list[list[str]]:
        """Return the ways to split a header: in a comment, or between spaces, names may hold spaces themselves."""
        readings = [_split(line, self._separator)]
        if remark or self._separator in (SPACES, "\t"):
            line = line.strip(INVISIBLE)
            readings += [re.split(gap, line) for gap in (r"\s*\t\s*|\s{2,}", r"\s*,\s*", r"\s+(?![\s\[(])")]
        return readings


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\n\0")
    if '"' in line:
        line = line.strip().replace("\t", " ") if separator == SPACES else line
        try:
            cells = next(csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    else:
        cells = line.split(None if separator == SPACES else separator)
    return [cell.strip(INVISIBLE) for cell in cells]


def _width(cells: Sequence[str]) -> int:
    """Count the cells up to the last filled one."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _fit(lines: Sequence[str], separator: str) -> float:
    """Score a separator by the values that it sets free."""
    rows = [_split(line, separator) for line in lines]
    if separator in (SPACES, "\t") and rows:  # these also serve to align, and then give rows of uneven length
        usual = Counter(map(len, rows)).most_common(1)[0][0]
        rows = [cells for cells in rows if len(cells) == usual]
    values = sum(is_value(cell) for cells in rows if len(cells) > 1 for cell in cells)
    return values * (0.7 if separator == SPACES else 1.0)  # spaces also split dates and text
