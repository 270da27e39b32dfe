"""What a controller that feeds the state back makes of a prediction: the part of `learned` for `linear` plants."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config.surroundings import LimitsConfig
from ccg_monitor.prediction.habits import MEMORY, REFIT
from ccg_monitor.reach.tubes import LinearTube

RIDGE = 0.003  # of each feature's variance, times the features per example
NEW_GROUND = 0.1  # of the usual strays, by which one may take a state beyond where it has ever been
TRIAL = 30  # out-of-sample tests, after which a correction counts half


class Regulation:
    """A regression of the strays from a prediction on what was known when it was made.

    A controller answers the state, so the commands' own past cannot tell what comes next. The regression's correction
    of each state counts as far as it has helped with strays that it had not seen.
    """

    def __init__(self) -> None:
        self._open: dict[float, tuple[Array, Array, Array]] = {}  # by its time: features, correction, and as applied
        self._range: Array | None = None  # the least and the greatest states that were seen
        self._seen: deque[tuple[Array, Array, Array]] = deque(maxlen=MEMORY)  # features, stray, and three sums
        self._fit: tuple[Array, Array] | None = None  # the features' means, and the gains
        self._age = 0
        self._weights: Array | float = 0.0
        self.unexplained: Array | float = 1.0  # the share of each state's strays that the correction leaves

    def correction(self, time: float, recent: Array, command: Array, expected: Array) -> Array:
        """Return what to add to expected states (K, n), given the last states, newest first, and the command."""
        features = np.concatenate([recent[0], recent[0] - recent[:2][-1], command, expected[-1] - recent[0]])
        if self._age >= REFIT:
            self._refit()
        whole = np.zeros((0, expected.shape[1]))
        if self._fit is not None:
            whole = ((features - self._fit[0]) @ self._fit[1]).reshape(-1, expected.shape[1])
        whole = _lasting(whole, len(expected))
        self._open[time] = features, whole, whole * self._weights
        if len(self._open) > MEMORY:
            del self._open[next(iter(self._open))]
        return np.asarray(whole * self._weights)

    def record(self, time: float, stray: Array) -> Array:
        """Take the stray (K, n) from the prediction that began at a time, and return that from the corrected one."""
        if (made := self._open.pop(time, None)) is None:
            return stray
        features, whole, applied = made[0], *(_lasting(part, len(stray)) for part in made[1:])
        self._seen.append((features, stray, np.array([whole * whole, whole * stray, stray * stray]).sum(axis=1)))
        self._age += 1
        return np.asarray(stray - applied)

    def confined(self, wide: LinearTube, own: LinearTube, state: Array, limits: LimitsConfig) -> LinearTube:
        """Cut a widened tube off where the controller has never taken a state, unless it is expected to now.

        ``own`` is the tube before it was widened, and ``state`` its start with angles unwrapped.
        """
        if self._range is None:
            return wide
        least, most = self._range + (wide.centers[0] - state)
        beyond = np.maximum(np.maximum(least - wide.centers, wide.centers - most), 0.0)
        room = own.radii + beyond + (NEW_GROUND + TRIAL / (TRIAL + len(self._seen))) * wide.radii
        lower = np.maximum(wide.lower, np.minimum(least, wide.centers) - room)
        upper = np.minimum(wide.upper, np.maximum(most, wide.centers) + room)
        crosses = (wide.centers < (limits.lower or -np.inf)) | (wide.centers > (limits.upper or np.inf))
        shift = ((lower + upper) / 2 - wide.centers) * ~crosses.any(axis=0)
        along = wide.normal_radii + np.abs(shift @ wide.normals.T)
        radii = np.maximum(upper - wide.centers - shift, wide.centers + shift - lower)
        return replace(
            wide,
            centers=wide.centers + shift,
            radii=radii,
            normal_radii=np.minimum(along, radii @ np.abs(wide.normals).T),
        )

    def _refit(self) -> None:
        features, strays, sums = zip(*self._seen, strict=True)
        known, steps = np.array(features), max(map(len, strays))
        self._age, (count, width) = 0, known.shape
        if count < width:
            return
        self._range = np.array([known.min(axis=0), known.max(axis=0)])[:, : strays[0].shape[1]]
        mean, spread = known.mean(axis=0), known.std(axis=0) + 1e-150
        known, targets = (known - mean) / spread, np.array([_lasting(stray, steps).ravel() for stray in strays])
        gains = np.linalg.solve(known.T @ known + RIDGE * width**2 * np.eye(width), known.T @ targets)
        self._fit = mean, gains / spread[:, None]

        tested = np.array([one for one in sums[-MEMORY // 3 :] if one[0].any()]).reshape(-1, 3, strays[0].shape[1])
        own, shared, total = tested.sum(axis=0) + 1e-300
        self._weights = weights = (shared / own).clip(0, 1) * len(tested) ** 2 / (len(tested) ** 2 + TRIAL**2)
        self.unexplained = np.sqrt((1 - (2 * weights * shared - weights**2 * own) / total).clip(0, 1))


def _lasting(rows: Array, steps: int) -> Array:
    """Cut rows off after so many steps, or let the last go on."""
    if len(rows) == steps:
        return rows
    return rows[np.minimum(np.arange(steps), len(rows) - 1)] if len(rows) else np.zeros((steps, rows.shape[1]))
