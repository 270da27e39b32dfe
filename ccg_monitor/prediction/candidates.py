"""Outer bounds on the tubes of many sequences of commands at once, for a ground robot.

They have the centre paths of `reach/planar.py`, and discs that hold its polygons: each error is taken to point the
worst way. Arrays have the velocity first, then the step, and the candidate last, where NumPy is fastest.
"""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.planar import Planar
from ccg_monitor.dynamics.velocity import most_noise
from ccg_monitor.learning.online import OnlineModelSet
from ccg_monitor.learning.samples import lagged
from ccg_monitor.prediction.predictor import Basis, Predictor
from ccg_monitor.reach.planar import SIDES, Slack, noise_radius
from ccg_monitor.reach.tubes import Bundle
from ccg_monitor.timeline.commands import Future

CANCELLING = 1.1  # on the noise, for errors that the next step takes back, where its gain has the other sign


def bundle(predictor: Predictor, now: float, candidates: Array) -> Bundle | None:
    """Take inputs (N, periods, 3). Return None where tubes have terms that these bounds lack."""
    config, dynamics, dt = predictor.config, predictor.dynamics, predictor.config.period
    basis = predictor.basis(now, max(config.horizon, candidates.shape[1] * dt))
    models, origin, steps = basis.response.models, basis.origin, basis.steps
    past = predictor.plan(basis, Future(np.zeros(3), np.zeros(3)))
    predictor.require_inputs(basis, past)
    is_plain = config.learning.calibrate and not (origin.stalled or past.input_radii.any() or models.bound.any())
    if not (is_plain and isinstance(dynamics, Planar)):
        return None
    edges = origin.time + dt * (dynamics.lead + np.arange(1 - models.input_lags, steps + 1))
    changes = np.append(now + dt * np.arange(candidates.shape[1]), math.inf)
    shares = np.minimum(edges[1:, None], changes[1:]) - np.maximum(edges[:-1, None], changes[:-1])
    sent = np.maximum(shares / dt, 0.0)
    inputs = past.inputs.T[..., None] + sent @ candidates.T.copy()
    followed = origin.saturation.followed if origin.saturation else np.full(3, math.inf)
    is_tried = (np.abs(inputs).max(axis=1) <= followed[:, None]).all(axis=0)
    if models.lift:
        examples, weights = inputs.T, None
    else:  # all is affine in the commands, so a few examples tell it
        used = np.asarray(candidates.reshape(len(candidates), -1).any(axis=0))
        units = np.vstack((np.zeros(len(used)), np.eye(len(used))[used])).reshape(-1, *candidates.shape[1:])
        weights = candidates.reshape(len(candidates), -1)[:, used].T
        examples, weights = past.inputs + sent @ units, np.vstack((1 - weights.sum(axis=0), weights))
    velocities, z = _simulated(models, origin.signal, examples, steps)
    velocities = (
        velocities.T if weights is None else (velocities.T.reshape(3 * steps, -1) @ weights).reshape(3, steps, -1)
    )
    history = np.concatenate(
        (np.repeat(origin.signal[::-1].T[..., None], len(candidates), 2), velocities[:, :-1]), axis=1
    )
    factors = (noise_radius(dynamics.risk.future_noise, steps) * CANCELLING * basis.scale)[:, None, None]
    sigma = most_noise(models.sigma, history.astype(np.float32), inputs.astype(np.float32), steps) * np.float32(factors)
    errors, drift = _errors(basis, (z, weights), sigma, inputs), np.zeros_like(velocities)
    if origin.saturation is not None:
        slowest = origin.saturation.slowest(
            (origin.signal[0, :, None] + velocities[:, 0]) / 2, velocities.swapaxes(0, 1)
        )
        drift = drift if slowest is None else (slowest.swapaxes(0, 1) - velocities) / 2
    found = _integrated(basis, dynamics.slack(config), velocities + drift, np.abs(drift), errors, sigma[:, 0])
    return Bundle(*found, is_tried & (found[2] < 1e6).all(axis=1))


def _simulated(models: OnlineModelSet, start: Array, inputs: Array, steps: int) -> tuple[Array, Array]:
    """Return the centre model's velocities (N, K, 3), and its regressors (K, N, p)."""
    lift, own, count = models.lift, models.feedback.shape[1], len(inputs)
    inputs = lift.exact(inputs) if lift else inputs
    z, velocities = np.ones((steps, count, models.center.shape[1])), np.empty((count, steps, 3))
    z[0, :, :own] = start[: models.state_lags].ravel()
    for step in range(steps):
        recent = inputs[:, step : step + models.input_lags][:, ::-1]
        factors = lift.factors(z[step, :, :own].reshape(count, -1, 3)) if lift else None
        z[step, :, own:-1] = (recent if factors is None else recent * factors).reshape(count, -1)
        velocities[:, step] = (z[step] @ models.center.T).clip(-1e100, 1e100)
        if step + 1 < steps:
            z[step + 1, :, :3], z[step + 1, :, 3:own] = velocities[:, step], z[step, :, : own - 3]
    return velocities, z


def _errors(basis: Basis, regressors: tuple[Array, Array | None], sigma: Array, inputs: Array) -> Array:
    """Bound each velocity's error, its sum over the steps, and that sum if the steps point any way.

    ``regressors`` are those of examples, with the weights that mix them into the candidates'.
    """
    (z, weights), models, steps = regressors, basis.response.models, basis.steps
    gains, summing = basis.response.own_gains[0, :, :steps, :steps], np.tri(steps, dtype=np.float32)
    whitened = z.reshape(-1, z.shape[2]) @ (models.enclosure.whiteners * basis.scale[:, None, None])
    moved = (
        (gains @ whitened.reshape(3, steps, -1)).reshape(3 * steps, z.shape[1], -1).swapaxes(1, 2).astype(np.float32)
    )
    if weights is not None:
        moved = (moved.reshape(-1, z.shape[1]) @ weights.astype(np.float32)).reshape(*moved.shape[:2], -1)
    model, squares = np.sqrt(np.einsum("kqn,kqn->kn", moved, moved)).reshape(sigma.shape), sigma**2
    noise, total = np.sqrt(np.float32((summing @ np.abs(gains)) ** 2) @ squares), summing @ model
    bounds = np.array((model + np.sqrt(np.float32(gains**2) @ squares), total + noise, np.sqrt(total**2 + noise**2)))
    if lift := models.lift:  # the speed's error acts on the others too
        scaled = lagged((lift.exact(inputs.T) * lift.scaled).swapaxes(0, 1), models.input_lags).swapaxes(1, 2)
        slopes = scaled.reshape(steps, inputs.shape[2], -1) @ models.center[:, models.feedback.shape[1] : -1].T
        ago = np.arange(steps)[:, None] - np.arange(steps)
        pushes = np.abs(slopes.transpose(2, 0, 1)) * (((ago > 0) & (ago <= lift.lags)) / lift.lags @ bounds[0, 0])
        bounds[0] += (more := np.abs(gains) @ pushes)
        bounds[1:] += summing @ more
    return bounds


def _integrated(
    basis: Basis, slack: Slack, velocities: Array, drift: Array, bounds: Array, first: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Return the fields of a bundle, up to the speeds."""
    origin, dt, steps = basis.origin, basis.config.period, basis.steps
    summing: Array = np.tri(steps + 1, steps, -1)
    yaws = origin.state[2] + dt * summing @ velocities[2]
    cos, sin = np.cos(middles := (yaws[1:] + yaws[:-1]) / 2), np.sin(middles)
    ways = (
        dt * summing @ np.array((cos * velocities[0] - sin * velocities[1], sin * velocities[0] + cos * velocities[1]))
    )
    centers, times = np.array((*(ways + origin.state[:2, None, None]), yaws)), origin.time + dt * np.arange(steps + 1)
    if 0 < (share := (origin.until - times[-2]) / dt) < 1:
        times[-1], centers[:, -1] = origin.until, centers[:, -2] + share * (centers[:, -1] - centers[:, -2])

    changes = np.abs(
        velocities - np.concatenate((origin.signal[0, :, None, None] + 0 * velocities[:, :1], velocities[:, :-1]), 1)
    )
    sizes, drift, changes, summing = (
        some.astype(np.float32) for some in (np.abs(velocities), drift, changes, summing[1:])
    )
    (errors, sums, any_way), way = bounds, dt * np.sqrt(sizes[0] ** 2 + sizes[1] ** 2)
    radii, swing = errors + drift, dt * (summing @ drift[2])
    off, aside, changes = dt * sums[2] + swing, dt * (radii[0] + radii[1]), changes + radii
    linear = dt * np.sqrt((any_way[0] + any_way[1]) ** 2 + (summing @ (way * any_way[2])) ** 2)
    linear *= math.sqrt(2) if basis.response.models.lift else 1.0
    rest = (
        dt * (drift[0] + drift[1])
        + way * (swing + slack.heading + off**2 * (3 + off) / 4)
        + off * (1 + off / 2) * aside
    )
    position = np.maximum(linear + summing @ rest + slack.timing / dt * way, dt * np.hypot(first[0], first[1]))
    heading, tops = np.maximum(off + slack.timing * sizes[2], dt * first[2]) + slack.heading, sizes + radii
    bulges = dt / 4 * np.array(((way + aside) * tops[2] / 2 + changes[0] + changes[1], changes[2]))
    bulges[:, -1] *= 2  # the last step is cut short where it bulges
    ends = np.maximum(np.array((position + slack.position, heading)), slack.least)
    ends[:, 1:] = np.maximum(ends[:, 1:], ends[:, :-1])
    position, heading = ends + bulges
    return times, centers.T, position.T / math.cos(math.pi / SIDES), heading.T, tops.T
