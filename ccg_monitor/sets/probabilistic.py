"""Probabilistic zonotopes, of vectors and of matrices, and their truncation to a confidence set."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from ccg_monitor.arrays import Array, Seed
from ccg_monitor.sets import checks
from ccg_monitor.sets.ccg import CCG
from ccg_monitor.sets.cmcg import CMCG


@lru_cache(maxsize=256)
def ball_radius(dimension: int, risk: float) -> float:
    """The radius that a standard normal vector exceeds with probability ``risk``: the root of a χ² quantile."""
    return math.sqrt(chdtri(dimension, risk)) if dimension else 0.0


def box_radius(dimension: int, confidence: float) -> float:
    """The half-width of the box that holds a standard normal vector of this ``dimension`` with this ``confidence``."""
    return float(-ndtri(split_risk(confidence, checks.whole("dimension", dimension, 1)) / 2))


def split_risk(confidence: float, events: int) -> float:
    """1 − confidence^(1/events): the risk of each of several independent events that must all hold."""
    return -math.expm1(math.log(checks.probability("confidence", confidence)) / events)


def box_to_ball_ratio(dimension: int) -> float:
    """2^q / V_q, the volume of a cube over that of the ball inside it, in this ``dimension``."""
    q = checks.whole("dimension", dimension, 1)
    return float(np.exp(q * math.log(2 / math.sqrt(math.pi)) + math.lgamma(q / 2 + 1)))


class ProbabilisticZonotope:
    """center + bounded · β + gaussian · ξ, with ‖β‖_∞ ≤ 1 and ξ standard normal. Generators are columns."""

    def __init__(self, center: ArrayLike, bounded: ArrayLike, gaussian: ArrayLike) -> None:
        center = checks.shaped("center", center, None)
        bounded = None if bounded is None else checks.shaped("bounded", bounded, len(center), None)
        self._bounded = CCG(center, bounded)
        self._gaussian = checks.shaped("gaussian", gaussian, len(center), None)

    def truncate(self, confidence: float) -> CCG:
        """The set with ‖ξ‖₂² ≤ χ², which holds a draw with at least this ``confidence`` whatever β is."""
        radius = ball_radius(self._gaussian.shape[1], 1 - checks.probability("confidence", confidence))
        return self._bounded + CCG.ellipsoid(np.zeros(len(self._gaussian)), radius * self._gaussian)

    def truncate_box(self, sigmas: float) -> CCG:
        """The zonotope with ‖ξ‖_∞ ≤ sigmas. `box_radius` gives the ``sigmas`` of a confidence."""
        width = checks.shaped("sigmas", checks.nonnegative("sigmas", sigmas), 1)
        return self._bounded + CCG(np.zeros(len(self._gaussian)), width * self._gaussian)

    def sample(self, count: int, rng: Seed = None) -> Array:
        """``count`` draws, with β uniform. ``rng`` is a NumPy generator or a seed."""
        rng = np.random.default_rng(rng)
        return (
            self._bounded.sample(count, rng) + rng.standard_normal((count, self._gaussian.shape[1])) @ self._gaussian.T
        )


class ProbabilisticMatrixZonotope:
    """center + Σ β_i bounded[i] + Σ ξ_j gaussian[j], with ‖β‖_∞ ≤ 1 and ξ standard normal."""

    def __init__(self, center: ArrayLike, bounded: ArrayLike, gaussian: ArrayLike) -> None:
        center = checks.shaped("center", center, None, None)

        def columns(name: str, stack: ArrayLike) -> Array:
            return checks.shaped(name, stack, None, *center.shape).reshape(-1, center.size).T

        bounded = None if bounded is None else columns("bounded", bounded)
        self._flat = ProbabilisticZonotope(center.ravel(), bounded, columns("gaussian", gaussian))
        self._shape = center.shape

    def truncate(self, confidence: float) -> CMCG:
        """The set with ‖ξ‖₂² ≤ χ², which holds a draw with at least this ``confidence`` whatever β is."""
        return CMCG.from_flat(self._flat.truncate(confidence), self._shape)

    def truncate_box(self, sigmas: float) -> CMCG:
        """The matrix zonotope with ‖ξ‖_∞ ≤ sigmas."""
        return CMCG.from_flat(self._flat.truncate_box(sigmas), self._shape)

    def sample(self, count: int, rng: Seed = None) -> Array:
        """``count`` draws, with β uniform. ``rng`` is a NumPy generator or a seed."""
        return self._flat.sample(count, rng).reshape(count, *self._shape)
