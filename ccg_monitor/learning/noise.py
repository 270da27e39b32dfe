"""Noise models. Each describes one step's disturbance w, and can be used with any number of states that fits it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array, Seed
from ccg_monitor.errors import InputError
from ccg_monitor.learning.density import HighestDensityRegion, Mixture
from ccg_monitor.sets import CCG, CMCG, checks
from ccg_monitor.sets.balls import Balls
from ccg_monitor.sets.probabilistic import ball_radius, split_risk


class Parts(NamedTuple):
    """w = mean + bounded · β + gaussian · ξ, with ‖β‖_∞ ≤ 1 and ξ standard normal, or narrower."""

    mean: Array  # (n,)
    bounded: Array  # (n, γ)
    gaussian: Array  # (n, r), of full column rank

    def region(self, steps: int, risk: float) -> CMCG:
        """The sequences whose ξ, all taken together, lie in one χ² ball."""
        count = self.gaussian.shape[1] * steps
        generators = np.kron(np.hstack([self.bounded, ball_radius(count, risk) * self.gaussian]), np.eye(steps))
        balls = Balls.join([Balls.single(self.bounded.shape[1] * steps), Balls.single(count, 2)])
        return CMCG.from_flat(CCG._of(np.repeat(self.mean, steps), generators, balls), (len(self.mean), steps))


class Noise(ABC):
    """A disturbance whose random part is drawn afresh at each step. A bounded part may be anything within its bound."""

    _surrogates: tuple[str, ...] = ("mixed",)

    @abstractmethod
    def _parts(self, n: int) -> Parts:
        """The noise on n states."""

    def _surrogate(self, name: str, n: int, steps: int, risk: float) -> Parts:
        """One of its convex descriptions. Either its Gaussian part or its bound spends the risk, never both."""
        return self._parts(n)

    def envelope(self, n: int) -> tuple[Array, Array, Array]:
        """(mean, bound, sigma) on each of ``n`` states.

        The noise is mean + something within ±bound + a zero-mean Gaussian of standard deviation at most sigma.
        """
        mean, bounded, gaussian = self._parts(checks.whole("n", n, 1))
        return mean, np.abs(bounded).sum(axis=1), np.linalg.norm(gaussian, axis=1)

    def region(self, n: int, steps: int = 1, confidence: float = 0.95) -> CMCG:
        """A set of (n, steps) matrices that holds the noise of all ``steps`` with at least this ``confidence``.

        It is the highest density region for Gaussian and for uniform noise, and their sum for mixed noise.
        """
        risk = 1 - checks.probability("confidence", confidence)
        return self._parts(checks.whole("n", n, 1)).region(checks.whole("steps", steps, 1), risk)

    def sample(self, n: int, count: int, rng: Seed = None) -> Array:
        """``count`` draws on ``n`` states, a row each; a bounded part is uniform. ``rng`` is a generator or a seed."""
        mean, bounded, gaussian = self._parts(checks.whole("n", n, 1))
        rng, count = np.random.default_rng(rng), checks.whole("count", count)
        beta = rng.uniform(-1.0, 1.0, (count, bounded.shape[1]))
        return mean + beta @ bounded.T + rng.standard_normal((count, gaussian.shape[1])) @ gaussian.T


def as_noise(noise: object, name: str = "noise") -> Noise:
    if not isinstance(noise, Noise):
        raise InputError(f"{name} must be a GaussianNoise, BoundedNoise, MixedNoise or MixtureNoise, not {noise!r}")
    return noise


class _Spread:
    """Generators given as a width per state, or as a matrix."""

    def __init__(self, name: str, widths: ArrayLike | None, matrix_name: str, matrix: Array | None) -> None:
        if (widths is None) == (matrix is None):
            raise InputError(f"give either {name} or {matrix_name}")
        self.name = name if matrix is None else matrix_name
        self.values = checks.nonnegative(name, widths) if matrix is None else matrix
        if matrix is None and self.values.ndim > 1:
            raise InputError(f"{name} must be one number or one per state; a matrix is given as {matrix_name}")

    def generators(self, n: int) -> Array:
        if self.values.shape[:1] != (n,) and self.values.shape not in ((), (1,)):
            raise InputError(f"the noise's {self.name} is for {len(self.values)} states, but there are {n}")
        matrix = self.values if self.values.ndim == 2 else np.eye(n) * self.values
        return matrix if np.count_nonzero(self.values) == self.values.size else matrix[:, matrix.any(axis=0)]


def _gaussian(sigma: ArrayLike | None, covariance: ArrayLike | None) -> _Spread:
    root = None if covariance is None else checks.square_root("covariance", covariance)
    return _Spread("sigma", sigma, "covariance", root)


def _bounded(bound: ArrayLike | None, generators: ArrayLike | None) -> _Spread:
    matrix = None if generators is None else checks.shaped("generators", generators, None, None)
    return _Spread("bound", bound, "generators", matrix)


class GaussianNoise(Noise):
    """w ~ N(0, Σ), given by ``sigma`` (one standard deviation, or one per state) or by a full ``covariance``."""

    def __init__(self, sigma: ArrayLike | None = None, *, covariance: ArrayLike | None = None) -> None:
        self._gaussian = _gaussian(sigma, covariance)

    def _parts(self, n: int) -> Parts:
        return Parts(np.zeros(n), np.empty((n, 0)), self._gaussian.generators(n))


class BoundedNoise(Noise):
    """w within ± ``bound`` (one number, or one per state), or in the zonotope of these ``generators`` (n, γ)."""

    def __init__(self, bound: ArrayLike | None = None, *, generators: ArrayLike | None = None) -> None:
        self._bounded = _bounded(bound, generators)

    def _parts(self, n: int) -> Parts:
        return Parts(np.zeros(n), self._bounded.generators(n), np.empty((n, 0)))


class MixedNoise(Noise):
    """The sum of bounded noise (``bound`` or ``generators``) and Gaussian noise (``sigma`` or ``covariance``)."""

    def __init__(
        self,
        bound: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        *,
        generators: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
    ) -> None:
        self._bounded = _bounded(bound, generators)
        self._gaussian = _gaussian(sigma, covariance)

    def _parts(self, n: int) -> Parts:
        return Parts(np.zeros(n), self._bounded.generators(n), self._gaussian.generators(n))


class MixtureNoise(Noise):
    """w ~ Σ weights[k] · N(means[k], Σ_k).

    ``means`` has a row per component; a single number there is the mean on every state. ``sigma`` is one number, one
    per state, or a table with a row per component. ``covariance`` replaces it: one matrix, or one per component.

    ``surrogate`` is the convex stand-in for learning and for `reach`: ``"mvee"`` encloses each state's highest density
    region, ``"mixed"`` is bounded means plus Gaussian noise, and ``"tighter"`` takes the better of the two.
    """

    def __init__(
        self,
        weights: ArrayLike,
        means: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        covariance: ArrayLike | None = None,
        surrogate: str = "tighter",
    ) -> None:
        checks.choice("surrogate", surrogate, "tighter", "mvee", "mixed")
        self._surrogates = ("mvee", "mixed") if surrogate == "tighter" else (surrogate,)
        weights = checks.shaped("weights", checks.nonnegative("weights", weights), None)
        if not weights.size or not weights.all():
            raise InputError("weights must be positive, one for each component")
        self._weights, count = weights / weights.sum(), len(weights)
        means = checks.numbers("means", means)
        self._means = checks.shaped("means", means.reshape(-1, 1) if means.ndim < 2 else means, count, None)
        if sigma is not None and checks.numbers("sigma", sigma).ndim == 2:
            self._spreads = [_gaussian(row, covariance) for row in checks.shaped("sigma", sigma, count, None)]
        elif covariance is not None and checks.numbers("covariance", covariance).ndim == 3:
            self._spreads = [
                _gaussian(sigma, one) for one in checks.shaped("covariance", covariance, count, None, None)
            ]
        else:
            self._spreads = [_gaussian(sigma, covariance)] * count

    def _mixture(self, n: int) -> Mixture:
        if self._means.shape[1] not in (1, checks.whole("n", n, 1)):
            raise InputError(f"the noise's means are for {self._means.shape[1]} states, but there are {n}")
        roots = [spread.generators(n) for spread in self._spreads]
        return Mixture(self._weights, self._means * np.ones(n), np.array([root @ root.T for root in roots]))

    def envelope(self, n: int) -> tuple[Array, Array, Array]:
        """(mean, bound, sigma) on each of ``n`` states: the range of the means, and the widest component."""
        _, means, covariances = self._mixture(n)
        lower, upper = means.min(axis=0), means.max(axis=0)
        return (lower + upper) / 2, (upper - lower) / 2, np.sqrt(np.einsum("kii->ki", covariances).max(axis=0))

    def _parts(self, n: int) -> Parts:
        """A zonotope around the means, and a covariance that is at least each component's."""
        _, means, covariances = self._mixture(n)
        mean, bound, _ = self.envelope(n)
        bounded = ((means[1:] - means[0]) / 2).T if len(means) == 2 else np.diag(bound)
        cover = covariances[0]
        for covariance in covariances[1:]:
            values, vectors = np.linalg.eigh(covariance - cover)
            cover = cover + (vectors * np.maximum(values, 0.0)) @ vectors.T
        return Parts(mean, bounded[:, bounded.any(axis=0)], checks.square_root("covariance", cover))

    def _surrogate(self, name: str, n: int, steps: int, risk: float) -> Parts:
        """For "mvee", the hull of each state's own highest density region. The states share the risk of a step."""
        if name == "mixed":
            return self._parts(n)
        mixture, risk = self._mixture(n), split_risk(1 - risk, steps) / n
        box = CCG.box(*np.transpose([mixture.marginal_hull(state, risk) for state in range(n)]))
        return Parts(box.center, box.generators, np.empty((n, 0)))

    def highest_density_region(self, n: int, confidence: float = 0.95) -> HighestDensityRegion:
        """The smallest set that holds one step's noise on ``n`` states with this ``confidence``."""
        return HighestDensityRegion(self._mixture(n), 1 - checks.probability("confidence", confidence))

    def region(self, n: int, steps: int = 1, confidence: float = 0.95) -> CMCG:
        """For ``n`` states and each of the ``steps``, the MVEE of the region of level confidence^(1/steps).

        With the surrogate ``"mixed"`` it is the region of that mixed noise.
        """
        if "mvee" not in self._surrogates:
            return super().region(n, steps, confidence)
        risk = split_risk(confidence, checks.whole("steps", steps, 1))
        ellipsoid = HighestDensityRegion(self._mixture(n), risk).enclosing_ellipsoid()
        groups = [(range(step, n * steps, steps), 2) for step in range(steps)]
        flat = CCG(np.repeat(ellipsoid.center, steps), np.kron(ellipsoid.generators, np.eye(steps)), groups)
        return CMCG.from_flat(flat, (n, steps))

    def sample(self, n: int, count: int, rng: Seed = None) -> Array:
        """``count`` draws on ``n`` states, a row each. ``rng`` is a NumPy generator or a seed."""
        rng, draws = np.random.default_rng(rng), np.empty((checks.whole("count", count), n))
        components = rng.choice(len(self._weights), count, p=self._weights)
        for k, (mean, spread) in enumerate(zip(self._mixture(n).means, self._spreads, strict=True)):
            root, rows = spread.generators(n), components == k
            draws[rows] = mean + rng.standard_normal((rows.sum(), root.shape[1])) @ root.T
        return draws
