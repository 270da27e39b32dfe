"""Least squares, with weights and a prior if they are given. Every model set is centred on such a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccg_monitor.arrays import Array

RANK_TOLERANCE = 1e-11  # of columns of size 1: a direction that varies less is rounding, and not excitation
ROUNDING = 128 * np.finfo(float).eps  # of the terms that add up to a state


@dataclass(frozen=True)
class Fit:
    """The Θ̂ of least Σ_t ω_t ‖y_t − Θ z_t‖² + tr(Θ V Θᵀ). Write S = Σ_t ω_t z_t z_tᵀ.

    With a prior V, the arrays may have a first axis that counts separate fits.
    """

    estimate: Array  # (n, p)
    residuals: Array  # (T, n)
    weighted: Array  # (T, p) the rows √ω_t z_t
    basis: Array  # (T, q) weighted · W, which has orthonormal columns if there is no prior
    whitener: Array  # (p, q) W, with W Wᵀ = (S + V)⁻¹ on the q directions that the data or the prior determine
    unexplored: Array  # (p, p − q) the other directions
    prior: Array | None  # V

    @cached_property
    def dual(self) -> Array:
        """S W, which is W⁻ᵀ if the data alone determine every direction."""
        return self.weighted.T @ self.basis

    @cached_property
    def inverse(self) -> Array:
        """M† (T, p), which takes the weighted noise to the error of the estimate."""
        return self.basis @ self.whitener.T

    @cached_property
    def rounding(self) -> Array:
        """A bound (n,) on the floating-point error in one transition."""
        return ROUNDING * (np.abs(self.estimate) @ np.abs(self.weighted).max(axis=0))

    @cached_property
    def leverage(self) -> Array:
        """How much each sample tells that the others do not, from 0 to 1."""
        return np.einsum("...q,...q->...", self.basis, self.basis)


def least_squares(
    regressors: Array,
    targets: Array,
    weights: Array | None = None,
    *,
    prior: Array | None = None,
    scaling: Array | None = None,
    tolerance: float = RANK_TOLERANCE,
) -> Fit:
    """Fit targets (T, n) to regressors (T, p).

    Without a positive definite ``prior``, a direction is left out if regressors · ``scaling`` has a root mean square
    below ``tolerance`` in it. The default scaling divides each column by its peak.
    """
    count, p = regressors.shape[-2:]
    root = np.ones((count, 1)) if weights is None else np.sqrt(weights)[..., None]
    weighted = regressors * root
    if prior is not None:  # It keeps the normal equations well conditioned, and they cost a fraction of an SVD.
        whitener = np.linalg.inv(np.linalg.cholesky(weighted.swapaxes(-1, -2) @ weighted + prior)).swapaxes(-1, -2)
        basis, unexplored = weighted @ whitener, whitener[..., :0]
    else:
        if scaling is None:
            peaks = np.abs(regressors.T, order="C").max(axis=1, initial=0.0)
            scaling = np.diag(1 / (peaks + (peaks == 0)))
        basis, spread, frame = np.linalg.svd(weighted @ scaling, full_matrices=count < p)
        rank, axes = np.count_nonzero(spread > tolerance * math.sqrt(np.vdot(root, root))), scaling @ frame.T
        basis, whitener, unexplored = basis[:, :rank], axes[:, :rank] / spread[:rank], axes[:, rank:]
    estimate = whitener @ (basis.swapaxes(-1, -2) @ (targets * root))
    return Fit(estimate.swapaxes(-1, -2), targets - regressors @ estimate, weighted, basis, whitener, unexplored, prior)
