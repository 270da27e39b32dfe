"""What the errors of a pose's stamps do to a ground robot's measured velocities.

A pose that is stamped e seconds askew is off by e times the velocity. So the velocities between poses scatter in
proportion to their size, and what one step gains the next ones lose. That is no motion of the robot's.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.units import TO_SPEED
from ccg_monitor.dynamics.weighted import median
from ccg_monitor.learning.samples import Samples, by_lag

MOVING = 0.05  # m/s from which a step tells of the jitter
EXPLAINED = 3.0  # standard deviations that the jitter accounts for
RUN = 8  # steps within which errors are seen to cancel
ROUNDING = 1e-6  # of the expected variance: errors below it tell nothing of the noise
CERTAINTY = 2.0  # standard deviations that are added to what is left of them


def scatter(samples: Samples) -> float:
    """Return the deviation of a measured velocity, as a share of its size.

    Each run of velocities is compared with the parabola that fits it. Manoeuvres are left out by taking the half of the
    runs with the steadier commands, and the median of those.
    """
    runs = np.concatenate([samples.targets[None], samples.states.swapaxes(0, 1)])
    sizes = runs.mean(axis=0) ** 2 @ TO_SPEED**2
    moving, degrees = sizes > MOVING**2, len(runs) - 3
    if degrees < 1 or not moving.any():
        return 0.0
    changes = (np.ptp(by_lag(samples.inputs), axis=0) ** 2 @ TO_SPEED**2)[moving] / sizes[moving]
    misfits = ((_beyond_parabola(len(runs)) @ runs.reshape(len(runs), -1)) ** 2).sum(axis=0).reshape(
        -1, 3
    ) @ TO_SPEED**2
    return float(np.sqrt(median((misfits[moving] / sizes[moving])[changes <= median(changes)]) / degrees))


@lru_cache
def _beyond_parabola(count: int) -> Array:
    powers = np.vander(np.arange(count), 3)
    return np.eye(count) - powers @ np.linalg.pinv(powers)


def passing_share(errors: Array) -> Array:
    """Return for successive standardised errors (n, T) the share s of each row's variance that is soon taken back.

    The sum of L such errors has L (1 − s) + s times the variance of one.
    """
    count = errors.shape[1]
    if count <= RUN:
        return np.zeros(len(errors))
    total, variance = errors.cumsum(axis=1), (errors**2).mean(axis=1)
    sums = ((total[:, RUN:] - total[:, :-RUN]) ** 2).mean(axis=1) * (1 + CERTAINTY * np.sqrt(4 / 3 * RUN / count))
    growth = np.divide(sums, variance, out=np.full(len(errors), float(RUN)), where=variance > ROUNDING)
    return np.asarray(((RUN - growth) / (RUN - 1)).clip(0.0, 1.0))
