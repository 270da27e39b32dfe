"""The factored set of models that the tube works with. Its support needs no solver and no dense generators."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sets import CCG, CMCG
from ccg_monitor.sets.balls import Balls


class Enclosure(NamedTuple):
    """{C + (R U + G B Q) Wᵀ : ‖U‖_F ≤ 1, |B| ≤ E entry by entry}.

    Its support in the direction H is ⟨H, C⟩ + ‖Rᵀ H W‖_F + Σ E ∘ |Gᵀ H W Qᵀ|.
    """

    center: Array  # C (n, p)
    ball: Array  # R (n, r)
    box: Array  # G (n, γ)
    extents: Array  # E (γ, T)
    basis: Array  # Q (T, p), of spectral norm at most 1
    whitener: Array  # W (p, p)

    @staticmethod
    def around(models: CMCG, whitener: Array, dual: Array) -> Enclosure:
        """The smallest box around a set in the coordinates Θ · dual, where dual = whitener⁻ᵀ. 2np supports."""
        n, p = models.shape
        lower, upper = whitened_hull(models, dual)
        center = (lower + upper) / 2 @ whitener.T
        return Enclosure(center, np.empty((n, 0)), np.eye(n), np.abs(upper - lower) / 2, np.eye(p), whitener)

    def support(self, directions: Array) -> Array:
        """For a stack of H."""
        whitened = directions @ self.whitener
        ball = lengths((self.ball.T @ whitened).reshape(len(directions), -1))
        return np.tensordot(directions, self.center) + ball + self.box_support(self.box.T @ whitened)

    def box_support(self, mapped: Array) -> Array:
        """The last term of the support, for a stack of Gᵀ H W."""
        terms = mapped.reshape(-1, len(self.whitener)) @ self.basis.T
        return np.abs(terms, out=terms).reshape(*mapped.shape[:-2], self.extents.size) @ self.extents.ravel()

    def deviations(self, right: Array) -> CCG:
        """{(R U + G B Q) · rightᵀ}, flattened by rows."""
        box = np.kron(self.box, right @ self.basis.T) * self.extents.ravel()
        ball = np.kron(self.ball, right)
        balls = Balls.join([Balls.single(box.shape[1]), Balls.single(ball.shape[1], 2)])
        return CCG._of(np.zeros(len(box)), np.hstack([box, ball]), balls)

    def to_cmcg(self) -> CMCG:
        return CMCG.from_flat(self.deviations(self.whitener) + self.center.ravel(), self.center.shape)


def whitened_hull(models: CMCG, dual: Array) -> tuple[Array, Array]:
    """The interval hull of {Θ · dual}."""
    n, p = models.shape
    directions = np.kron(np.eye(n), dual.T).reshape(-1, n, p)
    below, above = models._support(np.concatenate([-directions, directions])).reshape(2, n, p)
    return -below, above


def lengths(vectors: Array) -> Array:
    """The 2-norm along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
