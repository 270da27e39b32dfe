"""What the window has shown of a ground robot's limits. Beyond that, its model is only one thing that may happen."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.units import TO_SPEED
from ccg_monitor.learning.samples import Samples, by_lag

# A command may saturate beyond this multiple of the fastest motion in the window, and beyond this many m/s.
TRIED, ALWAYS_FOLLOWED = 2.0, 0.5
SPAN = 0.3  # seconds over which a fall in speed is measured
TOLERANCE = 0.03  # m/s by which a predicted fall may exceed those seen


class Saturation(NamedTuple):
    followed: Array  # (3,) the size of each command up to which the base is taken not to saturate
    fall: Array  # (3,) the largest fall in the size of each velocity over ``steps``
    steps: int

    @classmethod
    def of(cls, samples: Samples, gains: Array, period: float) -> Saturation:
        """``gains`` are velocity over command. Falls from before a change of dynamics count half."""
        steps = min(max(round(SPAN / period), 1), samples.states.shape[1])
        fastest = np.abs(by_lag(samples.states[:, :steps]).mean(axis=0)).max(axis=0)
        falls = _falls(samples.states[:, steps - 1], samples.targets) * np.where(samples.trust < 1, 0.5, 1.0)[:, None]
        followed = np.maximum(TRIED * fastest / np.maximum(np.abs(gains), 1e-3), ALWAYS_FOLLOWED / TO_SPEED)
        return cls(followed, falls.max(axis=0, initial=0.0), steps)

    def obeyed(self, inputs: Array, radii: Array) -> tuple[Array, Array]:
        """A command far beyond what the robot has done may be followed, or cut off anywhere above that."""
        if not np.count_nonzero((sizes := np.abs(inputs)) > self.followed):
            return inputs, radii
        cut = np.fmax(sizes - self.followed - radii, 0.0) / 2
        return inputs - np.sign(inputs) * cut, radii + cut

    def slowest(self, start: Array, velocities: Array) -> Array | None:
        """Return predicted velocities (K, 3, …) as an acceleration limit may make them; None if no fall is new."""
        path, more = np.concatenate((start[None], velocities)), (1,) * (velocities.ndim - 2)
        before = path.take(np.arange(1 - self.steps, len(path) - self.steps), axis=0, mode="clip")
        is_new = _falls(before, velocities) > (self.fall + TOLERANCE / TO_SPEED).reshape(3, *more)
        if not np.count_nonzero(is_new):
            return None
        beyond, fall = is_new.any(axis=0), self.fall.reshape(3, *more)
        fallen = fall / self.steps * np.arange(len(path)).reshape(-1, 1, *more)
        forth, back = ((np.maximum.accumulate(way * path + fallen) - fallen)[1:] for way in (1, -1))
        slowest = np.where(forth > np.maximum(velocities, 0) + 1e-12, forth, np.where(back > 1e-12, -back, velocities))
        return np.where(beyond, slowest, velocities)


def _falls(before: Array, after: Array) -> Array:
    return np.asarray(np.abs(before) - np.maximum(np.sign(before) * after, 0.0))
