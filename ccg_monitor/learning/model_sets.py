"""Learned sets of models. Each is a CMCG that keeps its structure, and writes out its generators only on demand."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import Enclosure
from ccg_monitor.learning.regression import Fit
from ccg_monitor.sets import CCG, CMCG, checks, solvers
from ccg_monitor.sets.balls import Balls

HALVINGS, FEW = 2, 10  # of a flat set that was learned from fewer than so many steps per column
WIDE = 0.5  # the doubt of the states' coefficients from which that pays
BATCH_ENTRIES = 100_000  # matrix entries in one linear program that solves many small ones side by side


class ModelSet(CMCG):
    """The models [A B], or [A B offset], that fit some data."""

    enclosure: Enclosure  # An outer set that the tube can use, unless the set is empty.

    def __init__(self, center: Array, offset: bool) -> None:
        self._center, self._offset = checks.frozen(center), offset

    @property
    def offset(self) -> bool:
        """Whether the last column is a constant term."""
        return self._offset

    @property
    def is_polytope(self) -> bool:
        """Whether linear programs answer its questions."""
        return not self.enclosure.whiteners.size

    @property
    def enclosures(self) -> tuple[Enclosure, ...]:
        """Outer sets of which none is always the best."""
        return (self.enclosure,)

    @property
    def cells(self) -> list[ModelSet]:
        """Sets whose union this is, if their tubes together are worth the time."""
        return [self]


class ProjectedModelSet(ModelSet):
    """Θ̂ − W M† for Gaussian or mixed noise W, with the kernel constraint left out. It is its own enclosure."""

    def __init__(self, enclosure: Enclosure, offset: bool, dual: Array | None = None) -> None:
        """Membership is decided in the coordinates Θ · ``dual``, in which the set should be about round."""
        super().__init__(enclosure.center, offset)
        self.enclosure, self._dual = enclosure, np.eye(self.shape[1]) if dual is None else dual

    @cached_property
    def _flat(self) -> CCG:  # type: ignore[override]
        return self.enclosure.to_cmcg().flatten()

    @cached_property
    def _whitened(self) -> CCG:
        return self.enclosure.deviations(self._dual)

    def _support(self, directions: Array) -> Array:
        shares = self.enclosure.shares
        return (
            self.enclosure.support(directions) if shares is None or shares.min() == 1 else super()._support(directions)
        )

    def _contains(self, theta: Array) -> bool:
        return bool(self._whitened.contains(((theta - self._center) @ self._dual).ravel()))

    def is_empty(self) -> bool:
        """Never."""
        return False


class ConstrainedModelSet(ModelSet):
    """An explicit CMCG with its constraints. Each question costs a convex program over all of the data."""

    def __init__(
        self, flat: CCG, fit: Fit, offset: bool, outer: Enclosure | None = None, left: Array | None = None
    ) -> None:
        """If the noise has fewer dimensions than the state, the first columns of an orthogonal ``left`` span them."""
        super().__init__(flat.center.reshape(fit.estimate.shape), offset)
        self._flat, self._fit, self._outer = flat, fit, outer
        self.whitener, self.left = fit.whitener, left

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        if self.left is not None:
            return Enclosure.fitted(self, self.whitener, self.left)
        return self._outer or Enclosure.around(self, self._fit.whitener, self._fit.dual)

    @cached_property
    def cells(self) -> list[ModelSet]:  # type: ignore[override]
        """The tube's second-order part grows with the square of a set's width, so a flat and wide one is halved."""
        cells, is_flat = [self], self.left is not None and len(self._fit.basis) < FEW * self.shape[1]
        for _ in range(HALVINGS if is_flat and self._feedback_doubts.sum() > WIDE else 0):
            cells = [half for cell in cells for half in cell._halves()]
        return list(cells)

    @property
    def _feedback_doubts(self) -> Array:
        """How far each side of the box moves the coefficients of the states, along the noise's main direction."""
        return np.asarray(
            self.enclosure.extents[0] * np.linalg.norm(self.enclosure.inverse[:, : self.shape[0]], axis=1)
        )

    def _halves(self) -> Iterator[ConstrainedModelSet]:
        """Cut across the side of the box that moves the coefficients of the states most."""
        outer, side = self.enclosure, int(self._feedback_doubts.argmax())
        across = np.outer(outer.box[:, 0], np.linalg.inv(outer.inverse)[:, side]).ravel() / outer.extents[0, side]
        middle = across @ outer.center.ravel()
        for low in (middle - 1.01, middle):
            half = self._flat.intersection(CCG.box([low], [low + 1.01]), across[None])
            yield ConstrainedModelSet(half, self._fit, self.offset, left=self.left)


class MembershipModelSet(ModelSet):
    """{Θ : |X₊ − Θ M| ≤ bound}, the CMZ of box noise. It is a polytope in p variables for each row.

    In whitened coordinates row i is Θ̂_i + bound_i · φ Wᵀ with ‖e_i − Q φ‖_∞ ≤ 1, for the scaled residuals e_i.
    Its centre is the fit with the least largest residual, which lies in the set unless that is empty.
    """

    def __init__(self, fit: Fit, bound: Array, offset: bool) -> None:
        self._fit = fit
        self._bound = np.maximum(bound + fit.rounding, 1e-150)
        self._errors = fit.residuals.T / self._bound[:, None]
        shifts = np.array([_minimax(fit.basis, errors) for errors in self._errors])
        # Noise that sits on its bound leaves a single point, which the solver must not lose.
        self._limits = np.maximum(np.abs(self._errors - shifts @ fit.basis.T).max(axis=1), 1.0) + 1e-9
        super().__init__(fit.estimate + self._bound[:, None] * shifts @ fit.whitener.T, offset)

    @cached_property
    def _flat(self) -> CCG:  # type: ignore[override]
        bound = self._bound * np.minimum(self._limits, 1 + solvers.REACH)
        return membership_set(self._fit, np.diag(bound), self._center)

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        return Enclosure.around(self, self._fit.whitener, self._fit.dual)

    def is_empty(self) -> bool:
        """Whether no model keeps every residual within the bound, which refutes the bound."""
        return bool(self._limits.max() > 1 + solvers.REACH)

    def _contains(self, theta: Array) -> bool:
        shifts = (theta - self._fit.estimate) @ self._fit.dual / self._bound[:, None]
        return bool(np.abs(self._errors - shifts @ self._fit.basis.T).max() <= 1 + solvers.REACH)

    def _support(self, directions: Array) -> Array:
        if self.is_empty():
            return np.full(len(directions), -np.inf)
        whitened = self._bound[:, None] * (directions @ self._fit.whitener)
        sizes = np.abs(whitened).max(axis=2)
        values = np.tensordot(directions, self._fit.estimate)
        which, rows = np.nonzero(sizes)
        batch = max(1, BATCH_ENTRIES // (2 * self._fit.basis.size))
        for start in range(0, len(rows), batch):
            d, i = which[start : start + batch], rows[start : start + batch]
            np.add.at(values, d, sizes[d, i] * self._row_supports(whitened[d, i] / sizes[d, i, None], i))
        return values

    def _row_supports(self, objectives: Array, rows: Array) -> Array:
        """max f · φ = min {y · e + ‖y‖₁ : Qᵀ y = f}. The solver's y is made feasible, so its value is a bound."""
        from scipy import sparse

        basis, errors, limits = self._fit.basis, self._errors[rows], self._limits[rows, None]
        equations = sparse.kron(sparse.eye(len(rows)), np.hstack([basis.T, -basis.T]), format="csc")
        cost = np.hstack([limits + errors, limits - errors]).ravel()
        halves = solvers.linear_program(cost, A_eq=equations, b_eq=objectives.ravel()).x.reshape(len(rows), 2, -1)
        y = halves[:, 0] - halves[:, 1]
        y += (objectives - y @ basis) @ basis.T
        return (y * errors + limits * np.abs(y)).sum(axis=1)


def _minimax(basis: Array, errors: Array) -> Array:
    """The φ of least ‖errors − basis · φ‖_∞."""
    size, ones = np.abs(errors).max(), np.ones((len(basis), 1))
    if size == 0:
        return np.zeros(basis.shape[1])
    cost = np.append(np.zeros(basis.shape[1]), 1.0)
    rows, limits = np.block([[basis, -ones], [-basis, -ones]]), np.concatenate([errors, -errors]) / size
    return size * solvers.linear_program(cost, A_ub=rows, b_ub=limits, bounds=(None, None)).x[:-1]


def membership_set(fit: Fit, generators: Array, center: Array) -> CCG:
    """{Θ : each residual lies in the zonotope of the generators}, flattened by rows, about any centre.

    It is the pullback's CMZ in other coefficients: those of a box around it, tied to the noise by the data equation.
    These constraints are sparse, where those of the kernel are dense.
    """
    (count, _), n = fit.basis.shape, len(center)
    shift = (center - fit.estimate) @ fit.dual
    extents = 1.01 * (np.outer(np.abs(generators).sum(axis=1), np.abs(fit.basis).sum(axis=0)) + np.abs(shift)).ravel()
    matrix = np.hstack([np.kron(np.eye(n), fit.basis) * extents, np.kron(generators, np.eye(count))])
    columns = np.pad(np.kron(np.eye(n), fit.whitener) * extents, ((0, 0), (0, generators.shape[1] * count)))
    target = (fit.residuals.T - shift @ fit.basis.T).ravel()
    return CCG._of(center.ravel(), columns, Balls.single(matrix.shape[1]), (matrix, target))
