"""How far from a fit the true model can lie: the three radii, for one joint ball or for a ball per row."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import lengths
from ccg_monitor.learning.noise import Parts
from ccg_monitor.learning.regression import Fit

RADII = ("chi2", "likelihood", "martingale")
GRID_BASE = 16.0


class Ball(NamedTuple):
    """{Σ^½ U · whitenerᵀ : ‖U‖_F² ≤ squared}, the error of a fit that Gaussian noise of covariance Σ can cause."""

    squared: Array  # a number, or one for each row. It is negative if the residuals refute the noise.
    whitener: Array


def confidence_ball(
    fit: Fit, radius: str, rank: int, risk: float, count: float | Array, misfit: float | Array, root: Array | None
) -> Ball:
    """The ball that fails with the chance ``risk``, for noise with ``rank`` independent parts in each step.

    ``"likelihood"`` needs the ``count`` of steps and their ``misfit``, the sum of their squared whitened residuals.
    ``"martingale"`` takes its V from the fit's prior, or as root · rootᵀ, or else from a fixed grid.
    """
    q = fit.whitener.shape[-1]
    if radius == "chi2":
        return Ball(chdtri(rank * max(q, 1), risk), fit.whitener)
    if radius == "likelihood":
        return Ball(chdtri(rank * count, risk) - misfit, fit.whitener)
    if fit.prior is not None:
        # ‖Δ‖²_(V+S) ≤ rank · log det(I + V⁻¹ S) − 2 log risk + ‖Θ‖²_V. The prior bounds the last, at half of the risk.
        gained = -2 * np.linalg.slogdet(fit.whitener)[1] - np.linalg.slogdet(fit.prior)[1]
        return Ball(rank * gained - 2 * math.log(risk / 2) + chdtri(rank * q, risk / 2), fit.whitener)
    log_risk = math.log(risk)
    if root is None:
        # V_kk = base^j has the share (2/3) / ((|j| + 1)(|j| + 2)) of the risk, which sums to 1 over the integers.
        # So every such V holds at once, and the data may choose among them.
        wanted = 0.1 / np.maximum(lengths(fit.whitener) ** 2, 0.1 / lengths(fit.dual).clip(1e-100) ** 2)
        powers = np.round(np.log(wanted) / math.log(GRID_BASE))
        log_risk -= np.log(1.5 * (np.abs(powers) + 1) * (np.abs(powers) + 2)).sum()
        root = np.diag(GRID_BASE ** (powers / 2))
    # tr(Δ S (V + S)⁻¹ S Δᵀ) ≤ rank · log det(I + V⁻¹ S) − 2 log risk. With Wᵀ S V⁻¹ S W = Fᵀ diag(s²) F, the matrix
    # on the left is diag(s² / (1 + s²)) in the whitened coordinates of the frame F.
    _, spread, frame = np.linalg.svd(np.linalg.solve(root, fit.dual), full_matrices=False)
    return Ball(rank * np.log1p(spread**2).sum() - 2 * log_risk, fit.whitener @ frame.T * np.sqrt(1 + spread**-2.0))


def row_balls(
    fit: Fit,
    radius: str,
    risk: float,
    sigma: Array,
    feedback: int,
    count: float | Array,
    misfit: Array,
    root: Array | None = None,
) -> tuple[Array, Array, Array]:
    """A ball for each row, whose noise has the deviation ``sigma``. The rows share the ``risk``.

    Returns the whiteners and the shares of an `Enclosure`, and the radii in standard deviations. With ``"chi2"``, half
    of a row's risk goes to its ``feedback`` coefficients of the states. No radius is less than that one, so no ball is
    empty.
    """
    risk, ones = risk / len(sigma), np.ones(len(sigma))
    squared, whitener = confidence_ball(fit, "chi2", 1, risk / 2, count, misfit, root)
    shadow = np.minimum(chdtri(feedback, risk / 2), squared)
    if radius != "chi2":
        wider, whitener = confidence_ball(fit, radius, 1, risk, count, misfit, root)
        shadow = squared = np.maximum(wider, squared)
    radii = np.sqrt(squared) * ones
    return whitener * (radii * sigma)[:, None, None], np.sqrt(shadow / squared) * ones, radii


def least_misfit(residuals: Array, rounding: Array, noise: Parts) -> float:
    """The least squared length that the kernel part of the whitened Gaussian noise can have; ∞ if none will do.

    The whitened residual E lies in the kernel, so that part has at least the component (‖E‖² − h_b(E)) / ‖E‖ along E,
    where h_b is the support of the bounded noise. Without bounded noise that is exact.
    """
    scale = np.where(noise.gaussian.any(axis=1), lengths(noise.gaussian), np.inf)[:, None]
    whiten = np.linalg.pinv(noise.gaussian / scale) / scale.T
    if np.linalg.matrix_rank(noise.gaussian / scale) < len(scale):
        # Where the Gaussian noise cannot reach, the bounded noise and rounding must explain the residual alone.
        beside = np.eye(len(scale)) - noise.gaussian @ whiten
        rest = residuals @ beside.T
        if (rest**2).sum() > np.abs(rest @ beside @ np.hstack([noise.bounded, np.diag(rounding)])).sum():
            return math.inf
    errors = residuals @ whiten.T
    length = float(np.linalg.norm(errors))
    return max(0.0, length - np.abs(errors @ (whiten @ noise.bounded)).sum() / length) ** 2 if length else 0.0
