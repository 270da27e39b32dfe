"""The factored set of models that the tube works with. Its bounds need no solver and no dense generators."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, orth

from ccg_monitor.arrays import Array, kron
from ccg_monitor.sets import CCG, CMCG
from ccg_monitor.sets.balls import Balls

TURNS = 2  # times that a box's axes are fitted to a set
MOST_PRODUCTS = 2e7  # multiplications that a finer bound may cost where a coarser one will do


class Enclosure(NamedTuple):
    """{C + Δ}, where Δ is a Gaussian part plus G B Q, with |B| ≤ E entry by entry.

    The Gaussian part is one joint ball, R U Wᵀ with ‖U‖_F ≤ 1. Or each row has a ball of its own, (W_i u_i)ᵀ with
    ‖u_i‖ ≤ 1. Then the part of u_i that moves the first ``feedback`` columns, those of the states, is no longer than
    ``shares[i]``: they are few, so their own confidence region is smaller than the shadow of the whole ball, and they
    are what makes errors compound. Only `of_states` and `deviations` make use of that.

    Each ball and each column of G is a *term*. Gains g have the states on their first axis, and gᵀ Δ z is at most the
    sum over the terms of `weights` (g) times `sizes` (z).
    """

    center: Array  # C (n, p)
    whiteners: Array  # W (1, p, q), or the W_i (n, p, q)
    ball: Array | None  # R (n, r), or None if each row has its own ball
    box: Array  # G (n, γ)
    extents: Array  # E (γ, T)
    inverse: Array  # Q (T, p)
    feedback: int = 0
    shares: Array | None = None  # (n,)
    # Orthogonal axes (n, n) along which bounds on gains are given, if not the states' own. There is no ball then.
    frame: Array | None = None

    @staticmethod
    def of_rows(center: Array, whiteners: Array, feedback: int = 0, shares: Array | None = None) -> Enclosure:
        """A ball for each row, and no box."""
        return Enclosure(center, whiteners, None, center[:, :0], np.empty((0, 0)), center[:0], feedback, shares)

    @staticmethod
    def around(models: CMCG, whitener: Array, dual: Array, left: Array | None = None) -> Enclosure:
        """The smallest box around a set in the coordinates leftᵀ Θ dual, for an orthogonal left and whitener⁻ᵀ."""
        frame, left = left, np.eye(models.shape[0]) if left is None else left
        lower, upper = whitened_hull(models, dual, left)
        box = Enclosure.of_box(left @ (lower + upper) / 2 @ whitener.T, left, np.abs(upper - lower) / 2, whitener.T)
        return box._replace(frame=frame)

    @staticmethod
    def fitted(models: CMCG, whitener: Array, left: Array) -> Enclosure:
        """`around`, with the coordinates turned to the principal axes of the set's part along ``left[:, 0]``.

        Those follow from its widths along each axis and each pair of axes, as if it were an ellipsoid.
        """
        p, dual = len(whitener), np.linalg.inv(whitener).T
        for _ in range(TURNS):
            first, second = np.triu_indices(p)
            directions = left[:, 0, None] * (dual.T[first] + dual.T[second])[:, None]
            squares, shape = (
                models._support(np.concatenate([-directions, directions])).reshape(2, -1).sum(axis=0) ** 2,
                np.zeros((p, p)),
            )
            own = squares[first == second] / 4
            shape[first, second] = shape[second, first] = (squares - own[first] - own[second]) / 2
            sizes, axes = np.linalg.eigh(shape)
            sizes = np.sqrt(np.maximum(sizes, 1e-2 * sizes.max()) / sizes.max()) if sizes.max() > 0 else np.ones(p)
            whitener, dual = whitener @ axes * sizes, dual @ axes / sizes
        return Enclosure.around(models, whitener, dual, left)

    @staticmethod
    def of_box(center: Array, box: Array, extents: Array, inverse: Array) -> Enclosure:
        """A box, and no ball."""
        n, p = center.shape
        return Enclosure(center, np.empty((1, p, 0)), np.empty((n, 0)), box, extents, inverse)

    def of_states(self, width: int) -> Enclosure:
        """An outer set of the first ``width`` columns, which must belong to states."""
        whiteners = self.whiteners[:, :width] * (1.0 if self.shares is None else self.shares[:, None, None])
        states = self.center[:, :width], whiteners, self.ball, self.box, self.extents, self.inverse[:, :width]
        return Enclosure(*states, frame=self.frame)

    def in_frame(self, axes: Array | None) -> Array | None:
        """Return axes (n, ·) in the coordinates of bounds on gains. None is the identity."""
        return axes if self.frame is None else self.frame.T if axes is None else self.frame.T @ axes

    def support(self, directions: Array) -> Array:
        """⟨H, C⟩ + max ⟨H, Δ⟩ for a stack of H."""
        spread = self.spread(directions.transpose(1, 0, 2), np.eye(self.center.shape[1]))
        return np.tensordot(directions, self.center) + spread.sum(axis=0)

    def spread(self, gains: Array, regressors: Array) -> Array:
        """Each term's largest Σ_k g_kᵀ Δ z_k with one Δ for all k, for gains (n, D, K) and z (K, p): (terms, D)."""
        moved = along(self.ball, gains) @ (regressors @ self.whiteners)
        balls = self.ball_norms(np.einsum("rdq,rdq->rd", moved, moved))
        if not self.box.size:
            return balls
        moved = along(self.box, gains) @ (regressors @ self.inverse.T)
        return np.concatenate([balls, (np.abs(moved, out=moved) @ self.extents[..., None])[..., 0]])

    def ball_norms(self, squares: Array) -> Array:
        """From squares for each row, or each column of R, to a norm for each ball, along the first axis."""
        return np.sqrt(squares if self.ball is None else squares.sum(axis=0, keepdims=True))

    def weights(self, gains: Array, *, bounds: bool = False) -> Array:
        """‖Rᵀ g‖ or the |g_i|, then |Gᵀ g|. With ``bounds``, the most that they are for any |g| ≤ gains."""
        balls = np.abs(gains) if self.ball is None else self.ball_norms(along(self.ball, gains, bounds) ** 2)
        box = self.in_frame(self.box) if bounds else self.box
        return np.concatenate([balls, np.abs(along(box, gains, bounds))]) if self.box.size else balls

    def sizes(self, generators: Array, balls: Balls | None = None) -> Array:
        """Bounds (terms, K) on ‖Wᵀ z_k‖ and E |Q z_k|, where z_k is generators (K, p, J) times any β of the balls.

        Without balls, the generators are the z_k themselves, (K, p).
        """
        if balls is None:
            norms = lengths(generators @ self.whiteners)
            if not len(self.extents):
                return norms
            return np.concatenate([norms, self.extents @ np.abs(self.inverse @ generators.T)])
        whitened = self.whiteners.transpose(0, 2, 1)[:, None] @ generators
        if whitened.size * balls.size <= MOST_PRODUCTS:  # βᵀ Gᵀ G β, bounded one β at a time
            norms = np.sqrt(balls.support(balls.support(whitened.swapaxes(2, 3) @ whitened)))
        else:
            norms = np.minimum(lengths(balls.support(whitened)), balls.support(lengths(whitened.swapaxes(2, 3))))
        return np.concatenate([norms, self.extents @ balls.support(self.inverse @ generators).T])

    def deviations(self, right: Array) -> CCG:
        """{Δ · right}, flattened by rows. A share is a second ball for its row, which constraints tie to the first."""
        box = kron(self.box, (self.inverse @ right).T) * self.extents.ravel()
        result, blocks = CCG._of(np.zeros(len(box)), box, Balls.single(box.shape[1])), right.T @ self.whiteners
        if self.ball is not None:
            return result + CCG.ellipsoid(result.center, np.kron(self.ball, blocks[0]))
        rows, ties, balls = [], [], []
        for row, block in enumerate(blocks):
            share = 1.0 if self.shares is None else self.shares[row]
            tied = orth(self.whiteners[row, : self.feedback].T).T if share < 1 else block[:0]
            rows.append(np.pad(block, ((0, 0), (0, len(tied)))))
            ties.append(np.hstack([tied, -share * np.eye(len(tied))]))
            balls += [Balls.single(block.shape[1], 2), Balls.single(len(tied), 2)]
        tie = block_diag(*ties)
        return result + CCG._of(result.center, block_diag(*rows), Balls.join(balls), (tie, np.zeros(len(tie))))

    def to_cmcg(self) -> CMCG:
        return CMCG.from_flat(self.deviations(np.eye(self.center.shape[1])) + self.center.ravel(), self.center.shape)


def whitened_hull(models: CMCG, dual: Array, left: Array | None = None) -> tuple[Array, Array]:
    """The interval hull of {leftᵀ Θ dual}. It takes 2np supports."""
    n, p = models.shape
    directions = np.kron(np.eye(n) if left is None else left.T, dual.T).reshape(-1, n, p)
    below, above = models._support(np.concatenate([-directions, directions])).reshape(2, n, p)
    return -below, above


def along(axes: Array | None, gains: Array, bounds: bool = False) -> Array:
    """axesᵀ g, for gains with the states on their first axis; |axes|ᵀ g for ``bounds``. None is the identity."""
    if axes is None:
        return gains
    return ((np.abs(axes) if bounds else axes).T @ gains.reshape(len(axes), -1)).reshape(
        axes.shape[1], *gains.shape[1:]
    )


def lengths(vectors: Array) -> Array:
    """The 2-norm along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
