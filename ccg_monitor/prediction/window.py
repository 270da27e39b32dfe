"""The steps that the model is learned from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.samples import Samples

KEPT_SHARE = 1 / 3  # of the window is for older steps that tell what the newer ones do not
LIFETIME = 10  # windows of newer steps after which even those go


class Window:
    """A sliding window that neither standing still nor a long steady run can empty of information.

    Idle steps have a small queue of their own. Of the others, the newest stay, and beside them the older ones with the
    most leverage. Both rules look at a step's regressors and never at its residual, which would bias the fit.
    """

    def __init__(self, capacity: int, idle_capacity: int) -> None:
        self.capacity, self._idle_capacity = capacity, idle_capacity
        self.clear()

    def clear(self) -> None:
        self._parts: list[Samples] = []
        self.idle = np.empty(0, dtype=bool)
        self._born = np.empty(0, dtype=int)  # how many steps that are not idle had come by then

    @property
    def informative(self) -> int:
        return int(len(self.idle) - self.idle.sum())

    def __len__(self) -> int:
        return len(self.idle)

    def add(self, samples: Samples, idle: Array) -> None:
        self._parts.append(samples)
        self.idle = np.concatenate([self.idle, idle])
        self._born = np.concatenate([self._born, (self._born[-1] if len(self._born) else 0) + np.cumsum(~idle)])
        surplus = np.flatnonzero(self.idle)[: -self._idle_capacity]
        if len(surplus) >= 10:
            self._keep(np.delete(np.arange(len(self)), surplus))

    @property
    def samples(self) -> Samples:
        if len(self._parts) > 1:
            self._parts = [Samples.joined(self._parts)]
        return self._parts[0]

    def trim(self, leverage: Array) -> None:
        """Come down to the capacity, given each step's leverage in the fit just made."""
        active = np.flatnonzero(~self.idle)
        if len(active) <= self.capacity:
            return
        older = active[: len(active) - self.capacity + int(KEPT_SHARE * self.capacity)]
        worth = leverage[older] * (self._born[-1] - self._born[older] < LIFETIME * self.capacity)
        self._keep(
            np.delete(np.arange(len(self)), older[np.argsort(worth, kind="stable")[: len(active) - self.capacity]])
        )

    def distrust_all_but(self, newest: int, weight: float) -> None:
        trust = self.samples.trust.copy()
        trust[: max(len(trust) - newest, 0)] = weight
        self._parts = [replace(self.samples, trust=trust)]

    def _keep(self, rows: Array) -> None:
        self._parts, self.idle, self._born = [self.samples[rows]], self.idle[rows], self._born[rows]
