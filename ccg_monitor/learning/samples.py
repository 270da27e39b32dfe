"""Steps of a system, laid out for regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ccg_monitor.arrays import Array


@dataclass(frozen=True)
class Samples:
    """T steps. Along the lag axis the newest comes first; ``inputs[:, 0]`` acts during the step itself."""

    states: Array  # (T, state lags, n) before the step
    inputs: Array  # (T, input lags, m)
    targets: Array  # (T, n) after the step
    trust: Array  # (T,) weight: 1, or less for steps from before a change of dynamics

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, rows: Array | slice) -> Samples:
        return Samples(self.states[rows], self.inputs[rows], self.targets[rows], self.trust[rows])

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__))


def regressors(states: Array, inputs: Array) -> Array:
    """Return z = [past states, past inputs, 1] for lagged states (T, a, n) and inputs (T, b, m)."""
    count = len(states)
    return np.concatenate([states.reshape(count, -1), inputs.reshape(count, -1), np.ones((count, 1))], axis=1)


def by_lag(values: Array) -> Array:
    """Return (T, lags, n) values as (lags, T, n), over whose first axis NumPy reduces ten times as fast."""
    return values.swapaxes(0, 1).copy()


def lagged(series: Array, lags: int) -> Array:
    """Return every run of ``lags`` rows of a series (N, n), newest first, as (N − lags + 1, lags, n)."""
    return series.take(_runs(len(series), lags), axis=0)


@lru_cache(maxsize=512)
def _runs(count: int, lags: int) -> Array:
    return np.arange(lags - 1, count)[:, None] - np.arange(lags)
