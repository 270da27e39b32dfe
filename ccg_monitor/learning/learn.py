"""From data and a noise model to the set of models."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.learning.enclosure import Enclosure, lengths, whitened_hull
from ccg_monitor.learning.model_sets import (
    ConstrainedModelSet,
    MembershipModelSet,
    ModelSet,
    ProjectedModelSet,
    membership_set,
)
from ccg_monitor.learning.noise import Noise, Parts, as_noise
from ccg_monitor.learning.pullback import kernel_basis, pull_back
from ccg_monitor.learning.radii import Ball, likelihood_ball, martingale_ball
from ccg_monitor.learning.trajectories import Data, Fit, least_squares, stack
from ccg_monitor.sets import CCG, checks
from ccg_monitor.sets.balls import Balls
from ccg_monitor.sets.probabilistic import ball_radius


def learn_model_set(
    states: Any,
    inputs: Any,
    noise: Noise,
    confidence: float = 0.95,
    radius: str = "chi2",
    offset: bool = False,
    *,
    regularizer: Any = None,
    kernel: bool = False,
) -> ModelSet:
    """The CMCG of the models x⁺ = A x + B u (+ offset) + w that fit the data.

    Args:
        states: (T + 1, n), a row per sample, measured exactly; or a list of such trajectories.
        inputs: (T, m), or a list of such; None if the system has none.
        noise: The model of w.
        confidence: The chance that the set holds the true model. Purely bounded noise makes that certain.
        radius: How the Gaussian part is sized. ``"chi2"`` is exact for fixed regressors only, which past states are
            not. ``"likelihood"`` and ``"martingale"`` hold under any feedback.
        offset: Learn a constant term, as a last column.
        regularizer: For ``"martingale"``, a positive definite (p, p) matrix V chosen without these data. By default
            the first quarter of the data is spent on it, unless a V from a fixed grid gives a smaller set.
        kernel: With a Gaussian part, also require the residual to be noise that the model allows. This needs cvxpy.

    Returns:
        The set. It is empty if the data refute the noise model, which bounded noise, ``"likelihood"`` and ``kernel``
        can detect.

    Raises:
        ValueError: An argument is malformed, or the data leave some fields unexcited. The text names them.
    """
    risk = 1 - checks.probability("confidence", confidence)
    checks.choice("radius", radius, "chi2", "likelihood", "martingale")
    for name, flag in (("offset", offset), ("kernel", kernel)):
        if not isinstance(flag, bool | int | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r}")
    if regularizer is not None and radius != "martingale":
        raise InputError("regularizer has no effect unless radius is 'martingale'")
    data = stack(states, inputs, bool(offset))
    count, n = data.targets.shape
    surrogates = as_noise(noise)._surrogates
    # Choosing between sets after seeing the data is sound only if all of them hold, so they share the risk.
    risk /= len(surrogates)

    candidates = []
    for surrogate in surrogates:
        parts = noise._surrogate(surrogate, n, count, risk)
        centered = Data(data.regressors, data.targets - parts.mean, data.offset)
        if parts.gaussian.size:
            candidates.append(_gaussian_set(centered, parts, risk, radius, regularizer, kernel))
        else:
            candidates.append(_bounded_set(centered, parts.bounded))
    if len(candidates) == 1:
        return candidates[0]
    dual = least_squares(data).dual
    return min(candidates, key=lambda models: _log_size(models, dual))


def _log_size(models: ModelSet, dual: Array) -> float:
    if models.is_empty():
        return math.inf
    lower, upper = whitened_hull(models, dual)
    return float(np.log(np.maximum(upper - lower, 1e-300)).sum())


def _bounded_set(data: Data, generators: Array) -> ModelSet:
    fit = least_squares(data)
    if (np.count_nonzero(generators, axis=0) <= 1).all():
        return MembershipModelSet(fit, np.abs(generators).sum(axis=1), data.offset)
    thinnest = np.linalg.svd(generators, compute_uv=False)[-1] if generators.shape[1] >= len(generators) else 0.0
    if fit.rounding.max() > 1e-9 * thinnest:
        generators = np.hstack([generators, np.diag(fit.rounding)])
    return ConstrainedModelSet(membership_set(fit, generators, fit.estimate), fit, data.offset)


def _gaussian_set(data: Data, parts: Parts, risk: float, radius: str, regularizer: Any, kernel: bool) -> ModelSet:
    """Θ̂ − (W_b + W_g) M†, where the Gaussian term is a ball in the coordinates that the radius prescribes."""
    fit, rank = least_squares(data), parts.gaussian.shape[1]
    coarse = fit.rounding > 1e-6 * lengths(parts.gaussian)
    if np.count_nonzero(coarse):  # Noise this small is not all that separates the data from the model.
        parts = parts._replace(bounded=np.hstack([parts.bounded, np.diag(fit.rounding)[:, coarse]]))
    if kernel and radius != "likelihood":
        risk /= 2

    if radius == "chi2":
        ball = Ball(fit, ball_radius(rank * fit.basis.shape[1], risk) ** 2, fit.basis, fit.whitener, fit.dual)
    elif radius == "likelihood":
        ball = likelihood_ball(fit, parts, risk)
    else:
        ball = martingale_ball(data, fit, rank, risk, regularizer)
    fit, (count, p) = ball.fit, ball.basis.shape
    if ball.squared < 0:
        return ConstrainedModelSet(CCG.empty(fit.estimate.size) + fit.estimate.ravel(), fit, data.offset)

    extents, gaussian = np.ones((parts.bounded.shape[1], count)), math.sqrt(ball.squared) * parts.gaussian
    enclosure = Enclosure(fit.estimate, gaussian, parts.bounded, extents, ball.basis, ball.whitener)
    if not kernel or count == p:
        return ProjectedModelSet(enclosure, ball.dual, data.offset)
    if radius == "likelihood":
        flat = pull_back(fit, parts._replace(mean=np.zeros_like(parts.mean)).region(count, risk))
    else:
        # Under feedback the kernel depends on the noise, so its part is only known to be no longer than the whole.
        freedom = rank * (count - p if radius == "chi2" else count)
        flat = _with_kernel(enclosure, fit, ball_radius(freedom, risk) * parts.gaussian)
    return ConstrainedModelSet(flat, fit, data.offset, enclosure)


def _with_kernel(enclosure: Enclosure, fit: Fit, ball: Array) -> CCG:
    """The enclosure's models whose bounded noise leaves a residual within one more ball: W_b M_⊥ + R Ξ = X₊ M_⊥."""
    kernel = kernel_basis(fit).T
    free = enclosure.deviations(-enclosure.whitener)
    bounded, gaussian = np.kron(enclosure.box, kernel), np.kron(ball, np.eye(len(kernel)))
    matrix = np.hstack([bounded, np.zeros((len(bounded), free._balls.size - bounded.shape[1])), gaussian])
    generators = np.pad(free.generators, ((0, 0), (0, gaussian.shape[1])))
    balls = Balls.join([free._balls, Balls.single(gaussian.shape[1], 2)])
    return CCG._of(fit.estimate.ravel(), generators, balls, (matrix, (kernel @ fit.residuals).T.ravel()))
