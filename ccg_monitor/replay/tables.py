"""verdicts.csv and guard.csv."""

from __future__ import annotations

import csv
import math
from collections.abc import Sequence
from typing import TextIO

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.replay.formats import seconds, text_cell

MOST_WAITING = 100_000  # rows
Values = Sequence[float] | None


class Table:
    """Its own columns are followed by the absolute time, the cause, the state, and some groups of inputs.

    The names of a `linear` model's fields may come only with its first messages, so rows wait for those.
    """

    def __init__(self, file: TextIO, monitor: ManagedMonitor, start: int, own: Sequence[str], groups: Sequence[str]):
        """``start`` is the log's first time, in nanoseconds."""
        self._writer, self._monitor, self._start = csv.writer(file, lineterminator="\n"), monitor, start
        self._own, self._groups = own, groups
        self._waiting: list[tuple[list[str], Sequence[Values]]] = []
        self._widths: list[int] = []

    def add(self, time: int, cells: Sequence[str], cause: str, values: Sequence[Values]) -> None:
        """``values`` are the state, and the inputs of each group. None leaves cells empty."""
        self._waiting.append(([seconds(time), *cells, seconds(self._start + time), cause], values))
        is_named = self._monitor.state_names and self._monitor.input_names
        if self._widths or is_named or len(self._waiting) > MOST_WAITING:
            self.flush()

    def flush(self) -> None:
        if not self._widths:
            states, inputs = self._monitor.state_names, [name.replace(" ", "_") for name in self._monitor.input_names]
            names = [
                *map(text_cell, states),
                *(text_cell(f"{group}_{name}") for group in self._groups for name in inputs),
            ]
            self._writer.writerow(["time", *self._own, "stamp", "cause", *names])
            self._widths = [len(states), *[len(inputs)] * len(self._groups)]
        for cells, values in self._waiting:
            for width, group in zip(self._widths, values, strict=False):
                is_given = group is not None and len(group) == width
                cells += [_number(value) for value in group or ()] if is_given else [""] * width
            self._writer.writerow(cells)
        self._waiting.clear()


def _number(value: float) -> str:
    return f"{value:.9g}" if math.isfinite(value) else "nan"
