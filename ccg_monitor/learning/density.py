"""Highest density regions of Gaussian mixtures, and minimum-volume enclosing ellipsoids."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, logsumexp, ndtr

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.sets import CCG, SolverError, checks
from ccg_monitor.sets.probabilistic import ball_radius

RAYS = 1024  # directions from each component's mean, in two or more dimensions
SHELLS = 200  # radii along each of them


class Mixture(NamedTuple):
    weights: Array  # (K,)
    means: Array  # (K, n)
    covariances: Array  # (K, n, n)

    def marginal_hull(self, state: int, risk: float) -> tuple[float, float]:
        """An interval that one state leaves with at most this probability."""
        means, variances = self.means[:, state], self.covariances[:, state, state]
        if not variances.all():  # A component without spread has no density.
            widths = ball_radius(1, risk) * np.sqrt(variances)
            return (means - widths).min(), (means + widths).max()
        intervals = HighestDensityRegion(
            Mixture(self.weights, means[:, None], variances[:, None, None]), risk
        ).intervals
        return intervals[0, 0], intervals[-1, 1]


class HighestDensityRegion:
    """{w : f(w) ≥ threshold} of a Gaussian mixture's density f. It may be non-convex, or in several pieces.

    In one dimension its probability is exact. In more it comes from a fixed quadrature, so it is approximate.
    """

    def __init__(self, mixture: Mixture, risk: float) -> None:
        self._weights, self._means = mixture.weights, mixture.means
        try:
            self._roots = np.linalg.cholesky(mixture.covariances)
        except np.linalg.LinAlgError:
            raise InputError("a highest density region needs a positive sigma, or covariance, on every state") from None
        self._inverses = np.linalg.inv(self._roots)
        self._n = self._means.shape[1]
        scales = np.log(np.einsum("kii->ki", self._roots)).sum(axis=1) + self._n * np.log(2 * np.pi) / 2
        self._peaks = np.log(self._weights) - scales
        self._level, self._boundary = self._on_a_line(risk) if self._n == 1 else self._along_rays(risk)

    @property
    def threshold(self) -> float:
        """The density on its boundary."""
        return float(np.exp(self._level))

    @property
    def intervals(self) -> Array:
        """In one dimension, its pieces from left to right: a row (lower, upper) each."""
        if self._n != 1:
            raise InputError(f"intervals exist in one dimension, not in {self._n}")
        return self._boundary.reshape(-1, 2).copy()

    def density(self, point: ArrayLike) -> Any:
        """f at ``point``. A float, or an array for a row each."""
        points, single = checks.one_or_many("point", point, (self._n,))
        values = np.exp(self._log_density(points))
        return float(values[0]) if single else values

    def contains(self, point: ArrayLike) -> Any:
        """Whether it holds ``point``. A bool, or an array for a row each."""
        return self.density(point) >= self.threshold

    def enclosing_ellipsoid(self) -> CCG:
        """Its minimum-volume enclosing ellipsoid (MVEE): in two or more dimensions, that of points on its boundary."""
        return enclosing_ellipsoid(self._boundary)

    def _log_density(self, points: Array) -> Array:
        offsets = (points.reshape(1, -1, self._n) - self._means[:, None]) @ self._inverses.transpose(0, 2, 1)
        terms = self._peaks[:, None] - np.einsum("kpi,kpi->kp", offsets, offsets) / 2
        return np.logaddexp.reduce(terms, axis=0).reshape(points.shape[:-1])

    def _crossings(self, inner: Array, outer: Array, level: float, halvings: int) -> Array:
        """Where the density falls to the level between two points, erring outward."""
        for _ in range(halvings):
            middle = (inner + outer) / 2
            inside = (self._log_density(middle) >= level)[:, None]
            inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
        return outer

    def _on_a_line(self, risk: float) -> tuple[float, Array]:
        """Bisect on the level. The risk of each trial is that of its own intervals, so the result keeps its promise."""
        means, sigmas = self._means[:, 0], self._roots[:, 0, 0]
        grid = np.unique(means + sigmas * np.linspace(-40.0, 40.0, 8001)[:, None])
        heights = self._log_density(grid[:, None])

        def ends(level: float) -> Array:
            left = np.flatnonzero(np.diff(heights >= level))
            return grid[left] + (level - heights[left]) / (heights[left + 1] - heights[left]) * np.diff(grid)[left]

        low, high = float(heights[[0, -1]].max()) + 1.0, float(logsumexp(self._peaks))
        for _ in range(50):
            level = (low + high) / 2
            gaps = (np.concatenate([[-np.inf], ends(level), [np.inf]]).reshape(-1, 2, 1) - means) / sigmas
            mirrored = np.where(gaps[:, :1] > 0, -gaps, gaps)  # Tails are accurate on the negative side.
            outside = np.abs(ndtr(mirrored[:, 1]) - ndtr(mirrored[:, 0])).sum(axis=0) @ self._weights
            low, high = (level, high) if outside <= risk else (low, level)
        return low, ends(low)[:, None]

    def _along_rays(self, risk: float) -> tuple[float, Array]:
        """Each component is integrated over shells of known χ² probability, which crowd where the tail is the risk."""
        rays = np.random.default_rng(0).standard_normal((RAYS // 2, self._n))
        rays = np.concatenate([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=1), 2)[:, None]
        # Each ray has its shells at other radii, so that together they sample the radius finely.
        spacing = np.log(risk * 1e-3) / SHELLS
        tails = np.exp(spacing * (np.arange(SHELLS) + (np.arange(RAYS)[:, None] + 0.5) / RAYS))
        shells = np.sqrt(chdtri(self._n, tails))[..., None] * rays[:, None]
        pairs = list(zip(self._means, self._roots, strict=True))
        heights = np.array([self._log_density(mean + shells @ root.T) for mean, root in pairs]).ravel()
        masses = np.multiply.outer(self._weights, tails * -spacing / RAYS).ravel()
        order = np.argsort(heights)
        level = heights[order[np.searchsorted(np.cumsum(masses[order]), risk * (1 - 1e-3))]]

        boundary = []
        for (mean, root), inside in zip(pairs, heights.reshape(-1, RAYS, SHELLS) >= level, strict=True):
            ray, shell = np.nonzero(inside[:, :-1] & ~inside[:, 1:])
            inner, outer = mean + shells[ray, shell] @ root.T, mean + shells[ray, shell + 1] @ root.T
            boundary.append(self._crossings(inner, outer, level, 20))
        return float(level), np.concatenate(boundary)


def enclosing_ellipsoid(points: ArrayLike) -> CCG:
    """The minimum-volume ellipsoid around ``points`` (a row each), to 0.1% per axis. It always holds them all.

    Khachiyan's iteration on the points' weights, with away steps, within the points' affine hull.
    """
    points = checks.shaped("points", points, None, None)
    if not points.size:
        raise InputError("points must have at least one row and one column")
    origin, scale = points.mean(axis=0), np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1.0)
    local, spread, frame = np.linalg.svd((points - origin) / scale, full_matrices=False)
    rank = min(int(np.sum(spread > 1e-12 * max(spread[0], 1.0))), len(points) - 1)
    if rank == 0:
        return CCG.point(points[0])
    local, back = local[:, :rank], (spread[:rank, None] * frame[:rank] * scale).T
    lifted = np.column_stack([local, np.ones(len(local))])
    weights = np.zeros(len(local))
    weights[_spanning_points(local)] = 1.0
    weights /= weights.sum()
    for _ in range(100_000):
        leverage = np.einsum("ij,ij->i", lifted @ np.linalg.inv((lifted.T * weights) @ lifted), lifted) / (rank + 1)
        far, near = leverage.argmax(), np.where(weights > 0, leverage, np.inf).argmin()
        if leverage[far] <= 1.001:
            break
        moved = far if leverage[far] - 1 >= 1 - leverage[near] else near
        step = (leverage[moved] - 1) / max((rank + 1) * leverage[moved] - 1, 1e-12)
        step = max(step, -weights[moved] / (1 - weights[moved]))
        weights *= 1 - step
        weights[moved] += step
        weights[weights < 1e-15] = 0.0
    else:
        raise SolverError("the enclosing ellipsoid did not converge")
    center = weights @ local
    root = np.linalg.cholesky(((local - center).T * weights) @ (local - center))
    radius = np.linalg.norm(np.linalg.solve(root, (local - center).T), axis=0).max()
    return CCG.ellipsoid(origin + back @ center, radius * back @ root)


def _spanning_points(points: Array) -> list[int]:
    """The extremes along n directions, each orthogonal to the chords so far: a small start of full rank."""
    chosen: list[int] = []
    for _ in range(points.shape[1]):
        heights = points @ points[np.einsum("ij,ij->i", points, points).argmax()]
        chosen += [int(heights.argmax()), int(heights.argmin())]
        chord = points[chosen[-2]] - points[chosen[-1]]
        points = points - np.outer(points @ chord, chord) / (chord @ chord)
    return chosen
