"""A braking law, and the one that fits a change of speed.

A law is a delay τ, a lag T and a deceleration a. After the delay, the gap g between the speed and its command closes at
min(a, g / T). A linear model is the case without a, and so makes a fast stop too short or a slow one too long.
"""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array

STEP = 0.025  # seconds at which a law is followed
LONGEST_DELAY = 1.0  # seconds
LEAD = round(LONGEST_DELAY / STEP)
LONGEST_LAG = 4.0  # seconds
BEST = 14  # of the laws that a round of the search tries, from which the next round's are drawn
_DRAWS = np.random.default_rng(0).standard_normal((6, 140, 3))


def distance(laws: Array, speeds: Array | float) -> Array:
    """Return the way from a zero command to the standstill: v τ + (v² − u²) / 2a + u T, with u = min(v, a T)."""
    delay, lag, deceleration = laws[..., 0], laws[..., 1], laws[..., 2]
    linear = np.minimum(speeds, deceleration * lag)
    return np.asarray(speeds * delay + (speeds**2 - linear**2) / (2 * deceleration) + linear * lag)


def stretched(laws: Array, factor: Array | float) -> Array:
    """Return the laws under which every stop takes so many times as long, and as far."""
    return np.asarray(laws * np.asarray(factor)[..., None] ** (1, 1, -1))


def fit(speeds: Array, targets: Array, drop: float) -> tuple[Array, Array, float]:
    """Return the law whose way comes closest to that of some speeds, its own speeds, and the deviation of the ways.

    The speeds are means over two steps each. ``targets`` has a value for each step, and begins ``LEAD`` steps earlier.
    It is the ways that are compared, since the errors of poses and stamps cancel in them. The search is by cross
    entropy, which needs no gradient: a law has none along a deceleration that it never reaches.
    """
    rising = np.convolve(np.concatenate((speeds[:1], speeds, speeds[-1:])), np.ones(3) / 3, "valid")
    slowest = math.log(drop / (2 * STEP * len(speeds)))
    lower, upper = (
        np.array((0.0, 0.0, slowest - 0.5)),
        np.array((LONGEST_DELAY, LONGEST_LAG**0.5, math.log(drop / STEP))),
    )
    best, spread = np.array([(0.15, 0.45, slowest + 1.5)]), np.diag((0.2, 0.3, 1.0))
    even = np.full(len(speeds), 1 / len(speeds))
    tried, laws = np.empty((BEST + _DRAWS.shape[1], 3)), np.full((BEST + _DRAWS.shape[1], 4), rising[0])
    for draws in _DRAWS:
        first = BEST - len(best)
        tried[first:BEST] = best
        tried[BEST:] = np.minimum(np.maximum(best.sum(axis=0) / len(best) + draws @ spread, lower), upper)
        laws[first:, 0], laws[first:, 1], laws[first:, 2] = (
            tried[first:, 0],
            tried[first:, 1] ** 2,
            np.exp(tried[first:, 2]),
        )
        paths = kernels.brake(laws[first:], targets, rising, STEP, 2, LEAD)
        ways = (paths - speeds).cumsum(axis=1)
        ways -= (ways @ even)[:, None]
        misfits = np.einsum("nk,nk->n", ways, ways) / len(speeds)
        best = tried[first + (order := misfits.argsort()[:BEST])]
        offsets = best - best[0]
        spread = np.linalg.cholesky(offsets.T @ offsets / BEST + 1e-6 * np.eye(3)).T
    return laws[first + order[0], :3].copy(), paths[order[0]], 2 * STEP * math.sqrt(misfits[order[0]])
