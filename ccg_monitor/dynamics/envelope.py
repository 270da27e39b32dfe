"""What a ground robot has been seen to do. Beyond that, its linear model is only one of the things that may happen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.samples import Samples

ARM = 0.25  # metres: how a turn rate compares with a speed
TO_SPEED = np.array([1.0, 1.0, ARM])
# A command may saturate beyond this multiple of the fastest motion in the window, and beyond this many m/s.
TRIED, ALWAYS_FOLLOWED = 2.0, 0.5
SPAN = 0.3  # seconds over which a fall in speed is measured
TOLERANCE = 0.03  # m/s by which a predicted fall may exceed those seen


@dataclass(frozen=True)
class Envelope:
    followed: Array  # (3,) the size of each command up to which the base is taken not to saturate
    fall: Array  # (3,) the largest fall in the size of each velocity over ``steps``
    steps: int

    @classmethod
    def of(cls, samples: Samples, gains: Array, period: float) -> Envelope:
        """``gains`` are velocity over command. Falls from before a change of dynamics count half."""
        steps = min(max(round(SPAN / period), 1), samples.states.shape[1])
        fastest = np.abs(samples.states[:, :steps].mean(axis=1)).max(axis=0)
        falls = _falls(samples.states[:, steps - 1], samples.targets) * np.where(samples.trust < 1, 0.5, 1.0)[:, None]
        followed = np.maximum(TRIED * fastest / np.maximum(np.abs(gains), 1e-3), ALWAYS_FOLLOWED / TO_SPEED)
        return cls(followed, falls.max(axis=0, initial=0.0), steps)

    def obeyed(self, inputs: Array, radii: Array) -> tuple[Array, Array]:
        """A command far beyond what the robot has done may be followed, or cut off anywhere above that."""
        cut = np.fmax(np.abs(inputs) - radii - self.followed, 0.0) / 2
        return inputs - np.sign(inputs) * cut, radii + cut

    def slowest(self, start: Array, velocities: Array) -> Array | None:
        """Return predicted velocities (K, 3) as an acceleration limit may make them; None if they hold no new fall."""
        before = np.concatenate([start + np.zeros((self.steps, 1)), velocities])[: len(velocities)]
        beyond = _falls(before, velocities).max(axis=0) > self.fall + TOLERANCE / TO_SPEED
        if not beyond.any():
            return None
        slowest = velocities.copy()
        for index in np.flatnonzero(beyond):
            velocity, most = start[index], self.fall[index] / self.steps
            for step, predicted in enumerate(velocities[:, index]):
                sign, left = np.sign(velocity), abs(velocity) - most
                velocity = slowest[step, index] = sign * left if sign * predicted < left and left > 0 else predicted
        return slowest


def _falls(before: Array, after: Array) -> Array:
    return np.asarray(np.abs(before) - np.maximum(np.sign(before) * after, 0.0))
