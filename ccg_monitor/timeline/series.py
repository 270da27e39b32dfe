"""A short time series."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array

MAX_ROWS = 200_000


class Series:
    """Rows in the order of their times. Those older than ``keep`` seconds go, but for the last of them."""

    def __init__(self, width: int, keep: float) -> None:
        self.keep = keep
        self._rows, self._count = np.empty((64, width + 1), order="F"), 0

    def __len__(self) -> int:
        return self._count

    @property
    def times(self) -> Array:
        return self._rows[: self._count, 0]

    @property
    def start(self) -> float:
        """The time of the first row; infinite without one."""
        return self._rows.item(0, 0) if self._count else math.inf

    @property
    def values(self) -> Array:
        return self._rows[: self._count, 1:]

    def append(self, time: float, values: Sequence[float] | Array) -> None:
        if self._count == len(self._rows):
            first = max(int(self.times.searchsorted(time - self.keep)) - 1, self._count - MAX_ROWS, 0)
            kept = self._rows[first : self._count]
            self._count = len(kept)
            self._rows = np.empty((2 * self._count + 64, kept.shape[1]), order="F")
            self._rows[: self._count] = kept
        self._rows[self._count] = (time, *values)
        self._count += 1

    def shift(self, seconds: float) -> None:
        self._rows[: self._count, 0] += seconds

    def clear(self) -> None:
        self._count = 0

    def interpolate(self, times: Array) -> Array:
        """Return the values at some times, by straight lines between the rows and level beyond them."""
        return kernels.interpolate(self._rows.T, self._count, times)
