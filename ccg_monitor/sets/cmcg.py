"""Constrained matrix convex generators: the set type for models."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array, Seed
from ccg_monitor.errors import InputError
from ccg_monitor.sets import checks
from ccg_monitor.sets.balls import Balls
from ccg_monitor.sets.ccg import CCG, Constraints, Groups, as_ccg
from ccg_monitor.sets.convex import ConvexSet
from ccg_monitor.sets.product import multiply


class CMCG:
    """{C + Σ β_k G_k : ‖β_I‖_p ≤ 1 for each group (I, p), A β = b}, an immutable set of matrices.

    ``center`` is C (n, p) and ``generators`` is the stack of the G_k (m, n, p). ``groups`` and ``constraints`` are
    those of a CCG; a constraint Σ β_k A_k = B on matrices is given with each A_k flattened into a column of A.
    """

    __array_ufunc__ = None  # NumPy then leaves `matrix @ set` and `matrix + set` to this class.

    def __init__(
        self,
        center: ArrayLike,
        generators: ArrayLike | None = None,
        groups: Groups | None = None,
        constraints: Constraints | None = None,
    ) -> None:
        self._center = checks.frozen(checks.shaped("center", center, None, None))
        if generators is None or not checks.numbers("generators", generators).size:
            generators = np.empty((0, *self.shape))
        stack = checks.shaped("generators", generators, None, *self.shape)
        self._flat = CCG(self._center.ravel(), stack.reshape(len(stack), self._center.size).T, groups, constraints)

    @staticmethod
    def from_flat(flat: CCG, shape: tuple[int, int]) -> CMCG:
        """The matrices of this ``shape`` whose entries, row after row, form a point of ``flat``."""
        result = CMCG.__new__(CMCG)
        result._flat = as_ccg("flat", flat, shape[0] * shape[1])
        result._center = result._flat.center.reshape(shape)
        return result

    @staticmethod
    def zonotope(center: ArrayLike, generators: ArrayLike, constraints: Constraints | None = None) -> CMCG:
        """The matrix zonotope of ``center`` and ``generators``; with ``constraints`` (A, b), a CMZ."""
        return CMCG(center, generators, None, constraints)

    @staticmethod
    def ellipsoid(center: ArrayLike, generators: ArrayLike) -> CMCG:
        """{center + Σ β_k generators[k] : ‖β‖₂ ≤ 1}."""
        plain = CMCG(center, generators)
        flat = plain.flatten()
        return CMCG.from_flat(CCG._of(flat.center, flat.generators, Balls.single(flat._balls.size, 2)), plain.shape)

    @staticmethod
    def box(lower: ArrayLike, upper: ArrayLike) -> CMCG:
        """The interval matrix from ``lower`` to ``upper``."""
        lower = checks.shaped("lower", lower, None, None)
        return CMCG.from_flat(CCG.box(lower.ravel(), checks.shaped("upper", upper, *lower.shape).ravel()), lower.shape)

    def flatten(self) -> CCG:
        """The same set as vectors of the entries, row after row."""
        return self._flat

    @property
    def center(self) -> Array:
        """C. With constraints it need not lie in the set."""
        return self._center

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of its matrices."""
        return self._center.shape[0], self._center.shape[1]

    @property
    def generators(self) -> Array:
        """The G_k, stacked along the first axis."""
        return self.flatten().generators.T.reshape(-1, *self.shape)

    @property
    def groups(self) -> list[tuple[list[int], float]]:
        """As for a CCG."""
        return self.flatten().groups

    @property
    def constraints(self) -> tuple[Array, Array]:
        """As for a CCG."""
        return self.flatten().constraints

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"

    def _support(self, directions: Array) -> Array:
        return self.flatten()._support(directions.reshape(len(directions), self._center.size))

    def _contains(self, theta: Array) -> bool:
        return self.flatten().contains(theta.ravel())

    def support(self, direction: ArrayLike) -> Any:
        """h(H) = max Σ H_ij Θ_ij; −∞ if the set is empty. A float for one ``direction``, an array for a stack."""
        directions, single = checks.one_or_many("direction", direction, self.shape)
        values = self._support(directions) if len(directions) else np.empty(0)
        return float(values[0]) if single else values

    def contains(self, theta: ArrayLike) -> Any:
        """Whether the set holds the matrix ``theta``. A bool, or an array for a stack."""
        matrices, single = checks.one_or_many("theta", theta, self.shape)
        found = [self._contains(matrix) for matrix in matrices]
        return found[0] if single else np.array(found, dtype=bool)

    def interval_hull(self) -> tuple[Array, Array]:
        """(lower, upper) of each entry; (+∞, −∞) if the set is empty. Exact."""
        lower, upper = _Entries(self).interval_hull()
        return lower.reshape(self.shape), upper.reshape(self.shape)

    def outline(self, axes: ArrayLike = (0, 1), *, sides: int = 64) -> Array:
        """`CCG.outline`, with about ``sides`` sides, of two entries. ``axes`` count the entries row after row."""
        return _Entries(self).outline(axes, sides=sides)

    def is_empty(self) -> bool:
        """Whether it holds no matrix."""
        return self.flatten().is_empty()

    def sample(self, count: int, rng: Seed = None) -> Array:
        """A stack of ``count`` matrices of the set. ``rng`` is a NumPy generator or a seed."""
        return self.flatten().sample(count, rng).reshape(count, *self.shape)

    def linear_map(self, left: ArrayLike | None = None, right: ArrayLike | None = None) -> CMCG:
        """{left · Θ · right}; either may be left out. Exact."""
        center, stack = self._center, self.generators
        if left is not None:
            left = checks.shaped("left", left, None, self.shape[0])
            center, stack = left @ center, left @ stack
        if right is not None:
            right = checks.shaped("right", right, self.shape[1], None)
            center, stack = center @ right, stack @ right
        flat = CCG._of(center.ravel(), stack.reshape(-1, center.size).T, self.flatten()._balls, self.constraints)
        return CMCG.from_flat(flat, center.shape)

    def project(self, rows: ArrayLike, columns: ArrayLike) -> CMCG:
        """The submatrices of these ``rows`` and ``columns``. Exact."""
        left = CCG.point(self._center[:, 0])._selection("rows", rows)
        return self.linear_map(left, CCG.point(self._center[0])._selection("columns", columns).T)

    def minkowski_sum(self, other: CMCG | ArrayLike) -> CMCG:
        """{Θ + Φ : Φ in other}, also written ``set + other``. A matrix translates the set. Exact."""
        return CMCG.from_flat(self.flatten() + as_cmcg("other", other, *self.shape).flatten(), self.shape)

    def cartesian_product(self, other: CMCG | ArrayLike) -> CMCG:
        """The matrices with the rows of one of this set above those of one of ``other``. Exact."""
        other = as_cmcg("other", other, None, self.shape[1])
        shape = self.shape[0] + other.shape[0], self.shape[1]
        return CMCG.from_flat(self.flatten().cartesian_product(other.flatten()), shape)

    def intersection(self, other: CMCG | ArrayLike) -> CMCG:
        """The matrices that ``other`` holds too. Exact."""
        return CMCG.from_flat(self.flatten().intersection(as_cmcg("other", other, *self.shape).flatten()), self.shape)

    def reduce(self, max_generators: int) -> CMCG:
        """An outer set with at most ``max_generators``, as `CCG.reduce` makes it."""
        return CMCG.from_flat(self.flatten().reduce(max_generators), self.shape)

    def multiply(self, vectors: ConvexSet | ArrayLike, *, ball_block: str = "ball", tighten: bool = False) -> CCG:
        """An outer set of {Θ z : z in vectors}, also written ``set @ vectors``. Exact if either is a single point.

        It keeps both operands' constraints, and has (m₁ + 1)(m₂ + 1) − 1 generators. ``ball_block`` says how the
        product of two balls is enclosed: in one ``"ball"``, or in the paper's ``"box"``. ``tighten`` scales the
        bilinear blocks by `CCG.coefficient_bounds`, at the cost of its convex programs.
        """
        checks.choice("ball_block", ball_block, "ball", "box")
        return multiply(self.flatten(), as_ccg("vectors", vectors, self.shape[1]), ball_block == "box", tighten)

    __matmul__ = multiply
    __rmatmul__ = linear_map
    __add__ = __radd__ = minkowski_sum


class _Entries(ConvexSet):
    """A CMCG as vectors, through its own support function: a learned set is not written out for this."""

    def __init__(self, matrices: CMCG) -> None:
        self._matrices = matrices

    @property
    def dimension(self) -> int:
        return self._matrices.center.size

    def _support(self, directions: Array) -> Array:
        return self._matrices._support(directions.reshape(-1, *self._matrices.shape))


def as_cmcg(name: str, value: object, rows: int | None = None, columns: int | None = None) -> CMCG:
    """A CMCG, or a matrix as a single point."""
    result = value if isinstance(value, CMCG) else CMCG(checks.shaped(name, value, None, None))
    if rows not in (None, result.shape[0]) or columns not in (None, result.shape[1]):
        raise InputError(f"{name} must have shape ({rows or 'any'}, {columns or 'any'}), not {result.shape}")
    return result
