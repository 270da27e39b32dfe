"""From the body velocities of a model set to the poses that they reach.

A step is p⁺ = p + dt·R(θ + dt·ω/2)·v and θ⁺ = θ + dt·ω. Velocities are defined from measured poses by this very
relation, so it is exact. The position is linearised about the centre path, which keeps the model's error shared
between the steps. What that leaves out, with the heading off by δ and the velocity by e, is bounded along and across
the body and added.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import lengths
from ccg_monitor.reach.response import Response
from ccg_monitor.reach.tight import Forecast
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.sets.probabilistic import ball_radius

SIDES = 12
ANGLES = np.arange(SIDES // 2) * (2 * np.pi / SIDES)


def body_velocities(poses: Array, period: float) -> Array:
    """Return the velocities (N − 1, 3) that lead through poses (N, 3) with an unwrapped yaw."""
    dx, dy, turn = ((poses[1:] - poses[:-1]) / period).T
    heading = poses[:-1, 2] + turn * (period / 2)
    cos, sin = np.cos(heading), np.sin(heading)
    return np.array([cos * dx + sin * dy, cos * dy - sin * dx, turn]).T


def integrate(pose: Array, velocities: Array, period: float) -> Array:
    """Return the poses (K + 1, 3) that velocities (K, 3) lead through: the inverse of ``body_velocities``."""
    forward, sideways, turn = velocities.T
    heading = pose[2] + period * (turn.cumsum() - turn / 2)
    cos, sin = np.cos(heading), np.sin(heading)
    poses = np.zeros((len(velocities) + 1, 3))
    poses[1:, 0], poses[1:, 1], poses[1:, 2] = cos * forward - sin * sideways, sin * forward + cos * sideways, turn
    return pose + period * poses.cumsum(axis=0)


@dataclass(frozen=True)
class Slack:
    """What a measured pose may be off by, beside the noise that is learned."""

    timing: float = 0.0  # seconds by which its stamp may be wrong
    position: float = 0.0  # metres
    heading: float = 0.0  # radians
    least: float = 0.0  # metres, and radians: no half-width is below it


def planar_tube(
    response: Response,
    forecast: Forecast,
    span: tuple[float, float],
    pose: Array,
    period: float,
    risk: float,
    slack: Slack,
    *,
    second_order: bool,
) -> tuple[PlanarTube, Array]:
    """Return the tube over a span of time, and the half-widths (K, 3) of each velocity's integral.

    The pose was measured at the start of the span, and the last step is cut short at its end.
    Each velocity of the model set must depend on its own past alone. ``risk`` is that of the future noise: per step,
    the position is one 2-D event, and the heading and the three velocities together cost less than two more.
    """
    dt, velocities, steps = period, forecast.states, len(forecast.states)
    rho = ball_radius(2, risk / (3 * steps))
    centers = integrate(pose, velocities, dt)
    units = side_normals(centers)
    along = (units[1:] @ _position_effects(centers, dt)).reshape(3, -1, steps)
    support, own = (_worst_case if second_order else _first_order)(response, forecast, along, rho)
    support, velocity_radii, integral_radii = support.reshape(steps, -1), own.T[:steps], dt * own.T[steps:]
    if forecast.drift is not None:
        support += (np.abs(along) @ forecast.drift.T[..., None]).sum(axis=0).reshape(steps, -1)
        velocity_radii, integral_radii = velocity_radii + forecast.drift, integral_radii + dt * forecast.drift.cumsum(0)

    before = np.concatenate([np.zeros((1, 3)), integral_radii[:-1]])
    off = (before[:, 2] + integral_radii[:, 2]) / 2
    speed, speed_radius = np.hypot(*velocities[:, :2].T), np.hypot(*velocity_radii[:, :2].T)
    errors = dt * velocity_radii if second_order else np.maximum(integral_radii - before, 0.0)
    support += _left_out(along[:2].reshape(2, steps, -1, steps) / dt, dt * velocities, errors, off)
    # Once the heading is wide open, the distance that can be driven bounds the position better.
    disc = dt * (speed_radius + speed * np.minimum(off, 2.0)).cumsum()[:, None]
    support = np.where(len(ANGLES) * disc < support.sum(axis=1, keepdims=True), disc, support)
    travel = (centers[1:] - centers[:-1]) / dt
    support += slack.timing * np.abs(units[1:] @ travel[:, :2, None])[..., 0]
    support += (slack.position + slack.heading * np.hypot(*(centers[1:, :2] - pose[:2]).T))[:, None]
    headings = integral_radii[:, 2] + slack.timing * np.abs(velocities[:, 2])

    # The measured start is as uncertain as one step's noise makes the next measurement.
    jitter = dt * (rho * forecast.sigma[0] + forecast.bound[0])
    first = np.hypot(jitter[0] * np.cos(ANGLES), jitter[1] * np.sin(ANGLES)) + slack.position
    change = np.abs(velocities - forecast.regressors[:, :3]) + velocity_radii
    swing = (speed + speed_radius) * np.minimum(dt * (np.abs(velocities[:, 2]) + velocity_radii[:, 2]), 2.0)
    bulge, heading_bulge = dt / 8 * swing + dt / 4 * np.hypot(*change[:, :2].T), dt / 4 * change[:, 2]
    times = span[0] + dt * np.arange(steps + 1)
    support, headings = np.concatenate([first[None], support]), np.concatenate([jitter[2:], headings]) + slack.heading
    share = (span[1] - times[-2]) / dt
    if 0 < share < 1:
        for rows in (times, centers, support, headings):
            rows[-1] = rows[-2] + share * (rows[-1] - rows[-2])
        support[-1] += 4 * share * (1 - share) * bulge[-1]
        headings[-1] += 4 * share * (1 - share) * heading_bulge[-1]
    polygons = centers[:, None, :2] + corners(units, np.maximum(support, slack.least))
    headings = np.maximum(headings, slack.least)
    return PlanarTube(
        times, centers, polygons, headings, velocities, velocity_radii, bulge, heading_bulge
    ), integral_radii


def _worst_case(response: Response, forecast: Forecast, along: Array, rho: float) -> tuple[Array, Array]:
    """Bound functionals (3, D, K) of the velocities, and (3, 2 K) each velocity and its sums, over the model set.

    What the speed's error does through a coupling is one more bounded disturbance of the other velocities.
    """
    steps, models = along.shape[2], forecast.models
    gains, excess = response.own_gains[..., :steps, :steps], response.own_excess[..., :steps, :steps]
    if forecast.coupling is not None:
        slopes, slope_radii, means = forecast.coupling
        error = means @ forecast.spread(gains[0], excess[0], rho, apart=True)[0]
        error += 0.0 if forecast.drift is None else means @ forecast.drift[:, 0]
        largest = np.abs(models.center) + lengths(models.whiteners)
        effects = np.abs(slopes @ models.center.T) + models.sizes(slopes).T + slope_radii @ largest.T
        forecast = replace(forecast, bound=forecast.bound + effects * error[:, None])
    # Summed by parts, a gain's excess follows from that of the step response, which is much the smaller bound.
    support = forecast.spread(along @ gains[0], np.abs(np.diff(along, axis=2, append=0.0)) @ excess[1], rho)
    return support, forecast.spread(np.hstack([*gains]), np.hstack([*excess]), rho, apart=True)


def _first_order(response: Response, forecast: Forecast, along: Array, rho: float) -> tuple[Array, Array]:
    """The same to first order, for a tube that its audit sizes. The errors of the velocities count as independent."""
    steps = along.shape[2]
    impulse, step = response.own_gains[..., :steps, :steps]
    gains, own = along @ impulse, np.concatenate([impulse, step], axis=1)
    if forecast.coupling is None:  # A base that can go sideways meets its acceleration limit both ways at once.
        return forecast.independent(gains, rho, together=2), forecast.spread(own, None, rho, apart=True)
    slopes, _, means = forecast.coupling
    each = np.concatenate([gains, (np.eye(3)[..., None, None] * own).reshape(3, -1, steps)], axis=1)
    each[0] += (each * (forecast.models.center @ slopes.T)[:, None]).sum(axis=0) @ (means @ impulse[0])
    support = forecast.independent(each, rho)
    return support[: gains.shape[1]], support[gains.shape[1] :].reshape(3, -1)


def _left_out(axes: Array, moves: Array, errors: Array, off: Array) -> Array:
    """Bound (K, D) what linearising leaves out: (cos δ − 1)(v̂ + e) + (sin δ − δ) J v̂ + sin δ · J e in each step.

    ``axes`` (2, K, D, K) has each normal's part along the two axes of the body during each step.
    """
    shorter, sine = 1.0 - np.cos(np.minimum(off, np.pi)), np.sin(np.minimum(off, np.pi / 2))
    moves, errors = np.abs(moves[:, :2].T), errors[:, :2].T
    sizes = shorter * (moves + errors) + ((off - np.sin(off)) * moves + sine * errors)[::-1]
    return np.asarray((np.abs(axes) @ sizes[:, None, :, None]).sum(axis=0)[..., 0])


def _position_effects(centers: Array, dt: float) -> Array:
    """Return [i, k, c, j]: what velocity i during step j adds to coordinate c after step k, to first order."""
    steps = len(centers) - 1
    middle = (centers[:-1] + centers[1:]) / 2
    cos, sin = np.cos(middle[:, 2]), np.sin(middle[:, 2])
    effect = np.empty((3, steps, 2, steps))
    effect[0, :, 0], effect[0, :, 1], effect[1, :, 0], effect[1, :, 1] = cos, sin, -sin, cos
    # A turn swings the rest of the path about the middle of its step.
    effect[2, :, 0] = middle[:, 1] - centers[1:, 1:2]
    effect[2, :, 1] = centers[1:, 0:1] - middle[:, 0]
    return effect * (dt * (np.arange(steps)[:, None, None] >= np.arange(steps)))


def side_normals(centers: Array) -> Array:
    """Return the normals (K + 1, SIDES / 2, 2) of each polygon's sides. The first lies along the path's chord."""
    angles = (centers[0, 2] + centers[:, 2:]) / 2 + ANGLES
    angles[-1] = angles[-2]  # so that the last step can be cut short
    return np.asarray(np.exp(1j * angles)[..., None].view(float))


def corners(units: Array, support: Array) -> Array:
    """Return the corners (K, SIDES, 2) of the symmetric polygons whose sides have these normals and distances."""
    step = 2 * np.pi / SIDES
    following = np.concatenate([support[:, 1:], support[:, :1]], axis=1)
    sideways = (following - support * np.cos(step)) / np.sin(step)
    half = support[..., None] * units + sideways[..., None] * (units[..., ::-1] * (-1.0, 1.0))
    return np.concatenate([half, -half], axis=1)
