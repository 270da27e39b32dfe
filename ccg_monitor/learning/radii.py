"""The sizes of a model set's Gaussian term that hold under any feedback."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.learning.enclosure import lengths
from ccg_monitor.learning.noise import Parts
from ccg_monitor.learning.trajectories import Data, Fit, least_squares
from ccg_monitor.sets import checks
from ccg_monitor.sets.probabilistic import ball_radius

GRID_SHARE = 0.1  # of the risk, for the regularizers of the grid
GRID_BASE = 16.0


class Ball(NamedTuple):
    """‖Σ^-½ Δ · dual‖_F² ≤ squared about a fit's estimate. The last three are the fit's, in the ball's coordinates."""

    fit: Fit
    squared: float
    basis: Array
    whitener: Array
    dual: Array

    def log_volume(self) -> float:
        """Of one row, up to a constant."""
        return len(self.whitener) * math.log(self.squared) / 2 + np.linalg.slogdet(self.whitener)[1]


def likelihood_ball(fit: Fit, parts: Parts, risk: float) -> Ball:
    """ρ² = χ²_q − ‖kernel part of the whitened Gaussian noise‖², which is negative if the noise is refuted.

    The whitened residual E lies in the kernel, so that part has at least the component (‖E‖² − h_b(E)) / ‖E‖ along E,
    where h_b is the support of the bounded noise. Without bounded noise that is exact.
    """
    scale = np.where(parts.gaussian.any(axis=1), lengths(parts.gaussian), np.inf)[:, None]
    whiten = np.linalg.pinv(parts.gaussian / scale) / scale.T
    errors = fit.residuals @ whiten.T
    length = float(np.linalg.norm(errors))
    least = max(0.0, length - np.abs(errors @ (whiten @ parts.bounded)).sum() / length) if length else 0.0
    squared = ball_radius(errors.size, risk) ** 2 - least**2
    if np.linalg.matrix_rank(parts.gaussian / scale) < len(scale):
        # Where the Gaussian noise cannot reach, the bounded noise and rounding must explain the residual alone.
        beside = np.eye(len(scale)) - parts.gaussian @ whiten
        rest = fit.residuals @ beside.T
        allowed = np.abs(rest @ beside @ np.hstack([parts.bounded, np.diag(fit.rounding)])).sum()
        squared = -1.0 if (rest**2).sum() > allowed else squared
    return Ball(fit, squared, fit.basis, fit.whitener, fit.dual)


def martingale_ball(data: Data, fit: Fit, rank: int, risk: float, regularizer: Any) -> Ball:
    """The self-normalised bound. Its V must not depend on the data of its fit.

    Without a regularizer there are two ways, which share the risk. The first quarter's S serves as V for the rest,
    which suits steady excitation. Or all the data are kept, and V is one of a fixed grid of diagonal matrices, each
    with its own share of the risk; that suits data whose information is in an early transient.
    """
    count, p = data.regressors.shape
    if regularizer is not None:
        root = checks.square_root("regularizer", regularizer, p)
        if root.shape[1] < p:
            raise InputError("regularizer must be positive definite")
        return _self_normalised(fit, root.T, rank, math.log(risk))

    # V_kk = base^j has the share (2/3) / ((|j| + 1)(|j| + 2)), which sums to 1 over the integers.
    powers = np.round(np.log(0.1 / lengths(fit.whitener) ** 2) / math.log(GRID_BASE))
    log_risk = math.log(GRID_SHARE * risk) - np.log(1.5 * (np.abs(powers) + 1) * (np.abs(powers) + 2)).sum()
    balls = [_self_normalised(fit, np.diag(GRID_BASE ** (powers / 2)), rank, log_risk)]
    with suppress(InputError):  # Either part may be unexcited on its own.
        first, rest = (least_squares(data.rows(rows)) for rows in (slice(count // 4), slice(count // 4, None)))
        balls.append(_self_normalised(rest, first.dual.T, rank, math.log((1 - GRID_SHARE) * risk)))
    return min(balls, key=Ball.log_volume)


def _self_normalised(fit: Fit, root: Array, rank: int, log_risk: float) -> Ball:
    """tr(Δ S (V + S)⁻¹ S Δᵀ) ≤ rank · log det(I + V⁻¹ S) − 2 log risk, for V = rootᵀ root.

    With Wᵀ V W = Fᵀ diag(s²) F, the matrix S (V + S)⁻¹ S is diag(1 / (1 + s²)) in the frame F.
    """
    _, spread, frame = np.linalg.svd(root @ fit.whitener)
    squared = rank * np.log1p(spread**-2.0).sum() - 2 * log_risk
    stretch = np.sqrt(1 + spread**2)
    return Ball(
        fit, squared, fit.basis @ frame.T / stretch, fit.whitener @ frame.T * stretch, fit.dual @ frame.T / stretch
    )
