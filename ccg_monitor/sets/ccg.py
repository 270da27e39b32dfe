"""Constrained convex generators: the set type for states, inputs and noise."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array, Seed
from ccg_monitor.errors import InputError
from ccg_monitor.sets import checks, solvers
from ccg_monitor.sets.balls import Balls
from ccg_monitor.sets.convex import ConvexSet
from ccg_monitor.sets.reduction import reduce_generators

Constraints = tuple[ArrayLike, ArrayLike]
Groups = Iterable[tuple[Iterable[int], float]]


class CCG(ConvexSet):
    """{c + G β : ‖β_I‖_p ≤ 1 for each group (I, p), A β = b}, an immutable value.

    ``center`` is c (n,) and ``generators`` is G (n, m). ``groups`` are (indices, p) pairs that partition the columns,
    with any p ≥ 1; the default is one ∞-norm group, a zonotope. ``constraints`` is (A, b). Without constraints the
    support is closed form; with them it is one convex program per direction, over the constrained groups only.
    """

    __array_ufunc__ = None  # NumPy then leaves `matrix @ set` and `vector + set` to this class.

    def __init__(
        self,
        center: ArrayLike,
        generators: ArrayLike | None = None,
        groups: Groups | None = None,
        constraints: Constraints | None = None,
    ) -> None:
        center = checks.shaped("center", center, None)
        if generators is None or not checks.numbers("generators", generators).size:
            generators = np.empty((len(center), 0))
        generators = checks.shaped("generators", generators, len(center), None)
        if constraints is not None:
            if not isinstance(constraints, tuple | list) or len(constraints) != 2:
                raise InputError("constraints must be a pair (A, b)")
            matrix = checks.shaped("constraints A", constraints[0], None, generators.shape[1])
            constraints = matrix, checks.shaped("constraints b", constraints[1], len(matrix))
        self._fill(center, generators, Balls.parse(groups, generators.shape[1]), constraints)

    def _fill(self, center: Array, generators: Array, balls: Balls, constraints: tuple[Array, Array] | None) -> None:
        matrix, target = constraints or (np.empty((0, balls.size)), np.empty(0))
        self._center, self._generators, self._balls = checks.frozen(center), checks.frozen(generators), balls
        self._matrix, self._target = checks.frozen(matrix), checks.frozen(target)

    @staticmethod
    def _of(center: Array, generators: Array, balls: Balls, constraints: tuple[Array, Array] | None = None) -> CCG:
        """From arrays that the library has made: no check and no copy."""
        result = CCG.__new__(CCG)
        result._fill(center, generators, balls, constraints)
        return result

    @staticmethod
    def point(center: ArrayLike) -> CCG:
        """{center}."""
        return CCG(center)

    @staticmethod
    def empty(dimension: int) -> CCG:
        """The set with no point, in this ``dimension``."""
        return CCG(np.zeros(checks.whole("dimension", dimension)), constraints=(np.empty((1, 0)), [1.0]))

    @staticmethod
    def box(lower: ArrayLike, upper: ArrayLike) -> CCG:
        """{x : lower ≤ x ≤ upper}."""
        lower = checks.shaped("lower", lower, None)
        upper = checks.shaped("upper", upper, len(lower))
        if np.count_nonzero(lower > upper):
            raise InputError(f"lower exceeds upper at index {int(np.argmax(lower > upper))}")
        generators = np.diag(upper / 2 - lower / 2).compress(upper > lower, axis=1)
        return CCG._of(lower / 2 + upper / 2, generators, Balls.single(generators.shape[1]))

    @staticmethod
    def zonotope(center: ArrayLike, generators: ArrayLike, constraints: Constraints | None = None) -> CCG:
        """{center + generators · β : ‖β‖_∞ ≤ 1}; with ``constraints`` (A, b), a constrained zonotope."""
        return CCG(center, generators, None, constraints)

    @staticmethod
    def ellipsoid(center: ArrayLike, generators: ArrayLike) -> CCG:
        """{center + generators · β : ‖β‖₂ ≤ 1}. The shape matrix is G Gᵀ."""
        plain = CCG(center, generators)
        return CCG._of(plain.center, plain.generators, Balls.single(plain._balls.size, 2))

    @staticmethod
    def ellipsotope(
        center: ArrayLike,
        generators: ArrayLike,
        index_sets: Iterable[Iterable[int]],
        constraints: Constraints | None = None,
    ) -> CCG:
        """The CCG of ``center``, ``generators`` and ``constraints`` with a 2-norm on each of the ``index_sets``."""
        return CCG(center, generators, ((indices, 2) for indices in index_sets), constraints)

    @property
    def center(self) -> Array:
        """c. With constraints it need not lie in the set."""
        return self._center

    @property
    def generators(self) -> Array:
        """G, a column per coefficient."""
        return self._generators

    @property
    def groups(self) -> list[tuple[list[int], float]]:
        """(indices, p) pairs. All coefficients that vary on their own form one ∞-norm group, listed first."""
        groups = [(np.flatnonzero(self._balls.box), np.inf), *self._balls]
        return [(indices.tolist(), p) for indices, p in groups if len(indices)]

    @property
    def constraints(self) -> tuple[Array, Array]:
        """(A, b), with no rows if there are none."""
        return self._matrix, self._target

    @property
    def dimension(self) -> int:
        return len(self._center)

    def __repr__(self) -> str:
        return f"CCG(dimension={self.dimension}, generators={self._balls.size}, constraints={len(self._target)})"

    def to_ccg(self) -> CCG:
        """The set itself. Every set of vectors in the library has this method."""
        return self

    def linear_map(self, matrix: ArrayLike) -> CCG:
        """{matrix · x}, also written ``matrix @ set``. Exact."""
        matrix = checks.shaped("matrix", matrix, None, self.dimension)
        return CCG._of(matrix @ self._center, matrix @ self._generators, self._balls, self.constraints)

    def project(self, axes: ArrayLike) -> CCG:
        """{x[axes]}. Exact."""
        return self.linear_map(self._selection("axes", axes))

    def minkowski_sum(self, other: ConvexSet | ArrayLike) -> CCG:
        """{x + y : y in other}, also written ``set + other``. A vector translates the set. Exact."""
        other = as_ccg("other", other, self.dimension)
        return self._joined(other, self._center + other._center, np.hstack([self._generators, other._generators]))

    def cartesian_product(self, other: ConvexSet | ArrayLike) -> CCG:
        """{(x, y) : y in other}. Exact."""
        other = as_ccg("other", other)
        center = np.concatenate([self._center, other._center])
        return self._joined(other, center, block_diagonal(self._generators, other._generators))

    def intersection(self, other: ConvexSet | ArrayLike, matrix: ArrayLike | None = None) -> CCG:
        """{x : matrix · x in other}, by default with the identity. Exact: it adds a constraint per coordinate."""
        image = self if matrix is None else self.linear_map(matrix)
        other = as_ccg("other", other, image.dimension)
        both = self._joined(other, self._center, np.pad(self._generators, ((0, 0), (0, other._balls.size))))
        gap = other._center - image._center
        gap[np.abs(gap) <= 1e-15 * np.abs(other._center)] = 0.0  # Rounding must not part two sets that are flat here.
        rows = np.vstack([both._matrix, np.hstack([image._generators, -other._generators])])
        return CCG._of(both._center, both._generators, both._balls, (rows, np.concatenate([both._target, gap])))

    __rmatmul__ = linear_map
    __add__ = __radd__ = minkowski_sum

    def _joined(self, other: CCG, center: Array, generators: Array) -> CCG:
        constraints = block_diagonal(self._matrix, other._matrix), np.concatenate([self._target, other._target])
        return CCG._of(center, generators, Balls.join([self._balls, other._balls]), constraints)

    @cached_property
    def _tied(self) -> Array:
        """The mask of the groups that a constraint touches."""
        return self._balls.closure(np.count_nonzero(self._matrix, axis=0) > 0)

    @property
    def _plain(self) -> Array:
        """The mask of the coefficients that may be anything in [−1, 1], whatever the others are."""
        return self._balls.box & ~self._tied if len(self._target) else self._balls.box

    @cached_property
    def _inside(self) -> Array | None:
        """Admissible values of the tied coefficients, or None if the set is empty."""
        return solvers.deepest_point(self._balls.take(self._tied), self._matrix[:, self._tied], self._target)

    def _part(self, columns: Array, *, constrained: bool = False) -> CCG:
        """What some whole groups add to the centre."""
        constraints = (self._matrix[:, columns], self._target) if constrained else None
        return CCG._of(np.zeros(self.dimension), self._generators[:, columns], self._balls.take(columns), constraints)

    def _maximize(self, objectives: Array) -> Array:
        """max v · β for each row v."""
        if not len(self._target):
            return self._balls.support(objectives)
        if self._inside is None:
            return np.full(len(objectives), -np.inf)
        tied = self._tied
        return self._balls.support(objectives * ~tied) + solvers.maximize(
            self._balls.take(tied), self._matrix[:, tied], self._target, self._inside, objectives[:, tied]
        )

    def _support(self, directions: Array) -> Array:
        return directions @ self._center + self._maximize(directions @ self._generators)

    def is_empty(self) -> bool:
        """Whether no coefficients meet the constraints. At most one convex program."""
        return len(self._target) > 0 and self._inside is None

    def contains(self, point: ArrayLike) -> Any:
        """Whether the set holds ``point``, to a millionth of its size. A bool, or an array for a row each.

        At most one convex program per point.
        """
        points, single = checks.one_or_many("point", point, (self.dimension,))
        system = np.vstack([self._generators, self._matrix])
        magnitude = np.concatenate([np.abs(self._center), np.zeros(len(self._target))])
        targets = (np.concatenate([x - self._center, self._target]) for x in points)
        found = [solvers.deepest_point(self._balls, system, target, magnitude) is not None for target in targets]
        return found[0] if single else np.array(found, dtype=bool)

    def coefficient_bounds(self) -> Array:
        """The largest |β_i| of each coefficient: 1, or two convex programs for each that a constraint touches."""
        if self.is_empty():
            raise InputError("an empty set has no coefficient bounds")
        bounds, tied = np.ones(self._balls.size), np.flatnonzero(self._tied)
        axes = np.zeros((len(tied), len(bounds)))
        axes[np.arange(len(tied)), tied] = 1.0
        bounds[tied] = np.clip(np.maximum(self._maximize(axes), self._maximize(-axes)), 0.0, 1.0)
        return bounds

    def sample(self, count: int, rng: Seed = None) -> Array:
        """``count`` points of the set, a row each. ``rng`` is a NumPy generator or a seed.

        The coefficients are uniform, the points are not. Constrained coefficients come from a short hit-and-run walk.
        """
        rng = np.random.default_rng(rng)
        beta = self._balls.sample(checks.whole("count", count), rng)
        if len(self._target):
            if self._inside is None:
                raise InputError("an empty set cannot be sampled")
            tied = self._tied
            beta[:, tied] = _walk(self._balls.take(tied), self._matrix[:, tied], self._target, self._inside, count, rng)
        return self._center + beta @ self._generators.T

    def reduce(self, max_generators: int) -> CCG:
        """An outer set with at most ``max_generators`` (no fewer than the dimension) and the same interval hull.

        The groups that a box replaces best are boxed. The constrained groups stay or are boxed together.
        """
        budget = checks.whole("max_generators", max_generators, self.dimension)
        if self._balls.size <= budget:
            return self
        if self.is_empty():
            return CCG.empty(self.dimension)
        tied, free = self._part(self._tied, constrained=True), self._part(~self._tied)
        if tied._balls.size > budget - self.dimension:
            lower, upper = tied.interval_hull()
            return (free + CCG.box(np.minimum(lower, upper), upper) + self._center).reduce(budget)
        return tied + CCG._of(
            self._center, *reduce_generators(free._generators, free._balls, budget - tied._balls.size)
        )


def as_ccg(name: str, value: object, dimension: int | None = None) -> CCG:
    """A set of the library as a CCG, or a vector as a single point."""
    result = value.to_ccg() if hasattr(value, "to_ccg") else CCG.point(checks.shaped(name, value, None))
    if dimension is not None and result.dimension != dimension:
        raise InputError(f"{name} must have dimension {dimension}, not {result.dimension}")
    return result


def block_diagonal(first: Array, second: Array) -> Array:
    result = np.zeros((first.shape[0] + second.shape[0], first.shape[1] + second.shape[1]))
    result[: first.shape[0], : first.shape[1]] = first
    result[first.shape[0] :, first.shape[1] :] = second
    return result


def _walk(balls: Balls, matrix: Array, target: Array, start: Array, count: int, rng: np.random.Generator) -> Array:
    """Hit-and-run within the constraints' null space; bisection finds each chord's ends."""
    from scipy.linalg import null_space

    scale = np.linalg.norm(matrix, axis=1)
    if not scale.any():
        return np.empty((count, 0))
    matrix, target = matrix[scale > 0] / scale[scale > 0, None], target[scale > 0] / scale[scale > 0]
    free = null_space(matrix)
    points = np.tile(start + np.linalg.lstsq(matrix, target - matrix @ start, rcond=1e-6)[0], (count, 1))
    for _ in range(20 if free.size else 0):
        step = rng.standard_normal((count, free.shape[1])) @ free.T
        step *= 2 / balls.gauge(step)[:, None]
        ends = np.zeros((2, count, 1))
        for halving in range(1, 17):
            trial = ends + np.reshape([-1.0, 1.0], (2, 1, 1)) / 2**halving
            ends = np.where(balls.gauge(points + trial * step)[..., None] <= 1 + 1e-9, trial, ends)
        points += rng.uniform(ends[0], ends[1]) * step
    return points
