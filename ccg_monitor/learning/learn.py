"""From data and a noise model to the set of models."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array, kron
from ccg_monitor.errors import InputError
from ccg_monitor.learning.enclosure import Enclosure, lengths, whitened_hull
from ccg_monitor.learning.known import Known, KnownModelSet, row_by_row
from ccg_monitor.learning.measurement import MeasuredFit
from ccg_monitor.learning.model_sets import (
    ConstrainedModelSet,
    MembershipModelSet,
    ModelSet,
    ProjectedModelSet,
    membership_set,
)
from ccg_monitor.learning.noise import Noise, Parts, as_noise
from ccg_monitor.learning.pullback import kernel_basis, pull_back
from ccg_monitor.learning.radii import RADII, Ball, confidence_ball, least_misfit, row_balls
from ccg_monitor.learning.regression import Fit, least_squares
from ccg_monitor.learning.trajectories import Data, stack
from ccg_monitor.sets import CCG, checks
from ccg_monitor.sets.balls import Balls
from ccg_monitor.sets.probabilistic import ball_radius

GRID_SHARE = 0.1  # of the risk of a joint `martingale` ball, for the regularizers of the grid


def learn_model_set(
    states: ArrayLike,
    inputs: ArrayLike | None,
    noise: Noise,
    confidence: float = 0.95,
    radius: str = "chi2",
    offset: bool = False,
    *,
    regularizer: ArrayLike | None = None,
    kernel: bool = False,
    per_state: bool = False,
    measurement: Noise | None = None,
    known: tuple[ArrayLike, ArrayLike] | None = None,
) -> ModelSet:
    """The CMCG of the models x⁺ = A x + B u (+ offset) + w that fit the data.

    Args:
        states: (T + 1, n), a row per sample; or a list of such trajectories.
        inputs: (T, m), or a list of such; None if the system has none.
        noise: The model of w.
        confidence: The chance that the set holds the true model. Purely bounded noise makes that certain.
        radius: How the Gaussian part is sized. ``"chi2"`` is exact for fixed regressors only, which past states are
            not. ``"likelihood"`` and ``"martingale"`` hold under any feedback.
        offset: Learn a constant term, as a last column.
        regularizer: For ``"martingale"``, a positive definite (p, p) matrix V chosen without these data. By default
            the first quarter of the data is spent on it, unless a V from a fixed grid gives a smaller set.
        kernel: With a Gaussian part, also require the residual to be noise that the model allows. This needs cvxpy.
        per_state: Give each state's row a ball of its own, as the monitor does, and not one ball to all rows.
        measurement: The noise with which the states were measured; None if they are exact. The set then holds the
            model of the true states, with a ball for each row. If an input is seen to answer the measurement of its
            own step, the set is that of ``"likelihood"``, which alone holds then.
        known: The least and the greatest value of each entry of [A B]. Equal bounds fix an entry, which the data then
            need not excite, and infinite ones say nothing.

    Returns:
        The set. It is empty if the data refute ``known``, or the noise model, which bounded noise, ``"likelihood"``
        and ``kernel`` can detect.

    Raises:
        ValueError: An argument is malformed, or the data leave some fields unexcited. The text names them.
    """
    risk = 1 - checks.probability("confidence", confidence)
    checks.choice("radius", radius, *RADII)
    for name, flag in (("offset", offset), ("kernel", kernel), ("per_state", per_state)):
        if not isinstance(flag, bool | int | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r}")
    if regularizer is not None and radius != "martingale":
        raise InputError("regularizer has no effect unless radius is 'martingale'")
    if kernel and per_state:
        raise InputError("kernel needs one ball for all states, so per_state must be False")
    data = stack(states, inputs, bool(offset))
    if measurement is not None and (kernel or regularizer is not None):
        raise InputError("measurement cannot be combined with kernel or regularizer")
    bounds = None if known is None else Known.of(known, (data.targets.shape[1], data.regressors.shape[1]), data.offset)
    if measurement is not None:
        models = _measured_set(data, as_noise(noise), as_noise(measurement, "measurement"), risk, radius)
    elif bounds and (bounds.lower == bounds.upper).any() and least_squares(*data[:2]).unexplored.size:
        models = _partly_fixed_set(data, as_noise(noise), risk, radius, bounds)
    else:
        models = _whole_set(data, as_noise(noise), risk, radius, regularizer, kernel=kernel, per_state=per_state)
    if bounds is None or not np.isfinite(bounds).any() or models.is_empty():
        return models
    return KnownModelSet(models, bounds)


def _partly_fixed_set(data: Data, noise: Noise, risk: float, radius: str, known: Known) -> ModelSet:
    n = data.targets.shape[1]
    mean, bound, sigma = noise.envelope(n)

    def learn(i: int, row: Data) -> Enclosure:
        if not sigma[i]:
            return _bounded_set(row, bound[i].reshape(1, 1)).enclosure
        return _row_set(
            row, Parts(np.zeros(1), *np.reshape([bound[i], sigma[i]], (2, 1, 1))), risk / n, radius, None
        ).enclosure

    return row_by_row(Data(data.regressors, data.targets - mean, data.offset), known, learn)


def _whole_set(
    data: Data, noise: Noise, risk: float, radius: str, regularizer: ArrayLike | None, *, kernel: bool, per_state: bool
) -> ModelSet:
    root = None if regularizer is None else checks.square_root("regularizer", regularizer, data.regressors.shape[1])
    if root is not None and root.shape[1] < len(root):
        raise InputError("regularizer must be positive definite")
    count, n = data.targets.shape
    surrogates = noise._surrogates
    # Choosing between sets after seeing the data is sound only if all of them hold, so they share the risk.
    risk /= len(surrogates)

    candidates = []
    for surrogate in surrogates:
        parts = noise._surrogate(surrogate, n, count, risk)
        centered = Data(data.regressors, data.targets - parts.mean, data.offset)
        if not parts.gaussian.size:
            candidates.append(_bounded_set(centered, parts.bounded))
        elif per_state:
            candidates.append(_row_set(centered, parts, risk, radius, root))
        else:
            candidates.append(_joint_set(centered, parts, risk, radius, root, kernel))
    if len(candidates) == 1:
        return candidates[0]
    dual = data.fit().dual
    return min(candidates, key=lambda models: _log_size(models, dual))


def _measured_set(data: Data, noise: Noise, measurement: Noise, risk: float, radius: str) -> ModelSet:
    """The instruments of a step are the regressors before it and its own input, so the first step is not fitted."""
    n = data.targets.shape[1]
    (mean, bound, sigma), parts = noise.envelope(n), measurement._parts(n)
    shift = np.pad(parts.mean, (0, data.regressors.shape[1] - n))
    data = Data(data.regressors - shift, data.targets - parts.mean - mean, data.offset)
    instruments, rest = np.hstack([data.regressors[:-1], data.regressors[1:, n:]]), data.rows(slice(1, None))
    rest.fit()  # It names the fields that are not excited.
    fit = MeasuredFit(rest.regressors, rest.targets, instruments, parts, radius, risk)
    if fit.blur >= 1:
        raise InputError(
            f"the data cannot determine the model: states[:, {fit.blurred_state}] varies too little, on its own, for "
            "its measurement noise; record more data, or with larger and more varied inputs"
            + (
                ". The inputs answer each step's own measurement, which costs much: delay that, or add dither"
                * fit.is_fed_back
            )
        )
    return ProjectedModelSet(fit.enclosure(sigma, bound), data.offset, fit.fit.dual)


def _log_size(models: ModelSet, dual: Array) -> float:
    if models.is_empty():
        return math.inf
    lower, upper = whitened_hull(models, dual)
    return float(np.log(np.maximum(upper - lower, 1e-300)).sum())


def _bounded_set(data: Data, generators: Array) -> ModelSet:
    fit = data.fit()
    if (np.count_nonzero(generators, axis=0) <= 1).all():
        return MembershipModelSet(fit, np.abs(generators).sum(axis=1), data.offset)
    thinnest = np.linalg.svd(generators, compute_uv=False)[-1] if generators.shape[1] >= len(generators) else 0.0
    axes, spread, _ = np.linalg.svd(generators)
    left = axes if np.count_nonzero(spread > 1e-3 * spread[0]) < len(axes) else None
    if fit.rounding.max() > 1e-9 * thinnest:
        generators = np.hstack([generators, np.diag(fit.rounding)])
    return ConstrainedModelSet(membership_set(fit, generators, fit.estimate), fit, data.offset, left=left)


def _with_rounding(fit: Fit, parts: Parts) -> Parts:
    """Gaussian noise that is small enough is not all that separates the data from the model."""
    coarse = fit.rounding > 1e-6 * lengths(parts.gaussian)
    if not np.count_nonzero(coarse):
        return parts
    return parts._replace(bounded=np.hstack([parts.bounded, np.diag(fit.rounding)[:, coarse]]))


def _enclosure(fit: Fit, whiteners: Array, ball: Array | None, bounded: Array) -> Enclosure:
    """Θ̂ − (W_b + W_g) M†, with these balls for the Gaussian term."""
    return Enclosure(fit.estimate, whiteners, ball, bounded, np.ones((bounded.shape[1], len(fit.basis))), fit.inverse)


def _row_set(data: Data, parts: Parts, risk: float, radius: str, root: Array | None) -> ModelSet:
    fit, (count, n) = data.fit(), data.targets.shape
    parts = _with_rounding(fit, parts)
    rows = [Parts(*(part[[i]] for part in parts)) for i in range(n)]
    misfit = np.array([least_misfit(fit.residuals[:, [i]], fit.rounding[[i]], rows[i]) for i in range(n)])
    whiteners, shares, _ = row_balls(fit, radius, risk, lengths(parts.gaussian), n, count, misfit, root)
    enclosure = _enclosure(fit, whiteners, None, parts.bounded)._replace(feedback=n, shares=shares)
    return ProjectedModelSet(enclosure, data.offset, fit.dual)


def _joint_ball(data: Data, fit: Fit, parts: Parts, risk: float, radius: str, root: Array | None) -> tuple[Fit, Ball]:
    """The ball, and the fit that it lies about.

    The V of ``"martingale"`` must not depend on the data of its fit. Unless it is given there are two ways, which share
    the risk. The first quarter's S serves as V for the rest, which suits steady excitation. Or all the data are kept,
    and V is one of a fixed grid; that suits data whose information is in an early transient.
    """
    (count, p), rank = fit.basis.shape, parts.gaussian.shape[1]
    misfit = least_misfit(fit.residuals, fit.rounding, parts) if radius == "likelihood" else 0.0
    options = [(fit, risk, root)]
    if radius == "martingale" and root is None:
        options = [(fit, GRID_SHARE * risk, None)]
        with suppress(InputError):  # Either part may be unexcited on its own.
            first, rest = data.rows(slice(count // 4)).fit(), data.rows(slice(count // 4, None)).fit()
            options.append((rest, (1 - GRID_SHARE) * risk, first.dual))
    balls = [(one, confidence_ball(one, radius, rank, share, count, misfit, v)) for one, share, v in options]
    if len(balls) == 1:
        return balls[0]
    return min(balls, key=lambda pair: p * math.log(pair[1].squared) / 2 + np.linalg.slogdet(pair[1].whitener)[1])


def _joint_set(data: Data, parts: Parts, risk: float, radius: str, root: Array | None, kernel: bool) -> ModelSet:
    fit, rank = data.fit(), parts.gaussian.shape[1]
    parts = _with_rounding(fit, parts)
    if kernel and radius != "likelihood":
        risk /= 2
    fit, ball = _joint_ball(data, fit, parts, risk, radius, root)
    if ball.squared < 0:
        return ConstrainedModelSet(CCG.empty(fit.estimate.size) + fit.estimate.ravel(), fit, data.offset)

    count, p = fit.basis.shape
    enclosure = _enclosure(fit, ball.whitener[None], math.sqrt(ball.squared) * parts.gaussian, parts.bounded)
    if not kernel or count == p:
        return ProjectedModelSet(enclosure, data.offset, fit.dual)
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
    free = enclosure.deviations(-np.eye(len(fit.whitener)))
    bounded, gaussian = kron(enclosure.box, kernel), np.kron(ball, np.eye(len(kernel)))
    matrix = np.hstack([bounded, np.zeros((len(bounded), free._balls.size - bounded.shape[1])), gaussian])
    generators = np.pad(free.generators, ((0, 0), (0, gaussian.shape[1])))
    balls = Balls.join([free._balls, Balls.single(gaussian.shape[1], 2)])
    return CCG._of(fit.estimate.ravel(), generators, balls, (matrix, (kernel @ fit.residuals).T.ravel()))
