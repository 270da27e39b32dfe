"""From the body velocities of a model set to the poses that they reach.

A step is p⁺ = p + dt·R(θ + dt·ω/2)·v and θ⁺ = θ + dt·ω. Velocities are defined from measured poses by this very
relation, so it is exact. The position is linearised about the centre path, which keeps the model's error shared
between the steps. What that leaves out, with the heading off by δ and the velocity by e, is bounded along and across
the body and added.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import lengths
from ccg_monitor.reach.response import Response
from ccg_monitor.reach.tight import Forecast
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.sets.probabilistic import ball_radius

SIDES = 2 * kernels.WAYS
ANGLES = np.arange(SIDES // 2) * (2 * np.pi / SIDES)
UNSCALED, _NONE = np.ones(3), np.empty(0)


class Slack(NamedTuple):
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
    scale: Array = UNSCALED,
) -> tuple[PlanarTube, Array]:
    """Return the tube over a span of time, and the half-widths (K, 3) of each velocity's integral.

    The pose was measured at the start of the span, and the last step is cut short at its end.
    Each velocity of the model set must depend on its own past alone. ``risk`` is that of the future noise: per step,
    the position is one 2-D event, and the heading and the three velocities together cost less than two more.
    ``scale`` multiplies what disturbs each velocity.
    """
    velocities, steps = forecast.states, len(forecast.states)
    rho, centers = noise_radius(risk, steps), kernels.integrate(pose, velocities, period)
    if second_order:
        bounds = _worst_case(response, forecast.widened(scale), centers, period, rho)
    else:
        bounds = _first_order(response, forecast, scale, centers, period, rho)
    times, drift = span[0] + period * np.arange(steps + 1), 0 * velocities if forecast.drift is None else forecast.drift
    # The measured start is as uncertain as one step's noise makes the next measurement.
    start = forecast.regressors[0, :3], period * scale * (rho * forecast.sigma[0] + forecast.bound[0])
    share = (span[1] - float(times[-2])) / period
    times[-1] = span[1] if 0 < share < 1 else times[-1]
    numbers = period, share, *slack, second_order
    centers, polygons, headings, radii, integrals, bulges = kernels.tube(
        centers, (velocities, bounds, drift), start, numbers
    )
    return PlanarTube(times, centers, polygons, headings, velocities, radii, bulges[0], bulges[1]), integrals


@lru_cache(maxsize=512)
def noise_radius(risk: float, steps: int) -> float:
    return ball_radius(2, risk / (3 * steps))


def _worst_case(response: Response, forecast: Forecast, centers: Array, dt: float, rho: float) -> Array:
    """Bound (K, 12) each step's position along its normals, its velocities and their sums, over the model set.

    What the speed's error does through a coupling is one more bounded disturbance of the other velocities.
    """
    steps, models = len(forecast.states), forecast.models
    along = _position_effects(centers, dt).reshape(3, -1, steps)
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
    own = forecast.spread(np.hstack([*gains]), np.hstack([*excess]), rho, apart=True)
    return np.hstack([support.reshape(steps, -1), own.T[:steps], own.T[steps:]])


def _first_order(response: Response, forecast: Forecast, scale: Array, centers: Array, dt: float, rho: float) -> Array:
    """The same to first order, for a tube that its audit sizes. The errors of the velocities count as independent.

    But a base that can go sideways meets its acceleration limit both ways at once, so those two add in full.
    """
    steps, coupled, varying, bounded = len(forecast.states), _NONE, _NONE, None
    if forecast.coupling is not None:
        (slopes, _, means), impulse = forecast.coupling, response.own_gains[0, :, :steps, :steps]
        coupled = (impulse * (forecast.models.center @ slopes.T)[:, None]) @ (means @ impulse[0])
        coupled[0] += impulse[0]
    if forecast.coefficients is not None or np.count_nonzero(forecast.bound):
        own = np.einsum("skj,il->ikslj", np.array([np.eye(steps), np.tri(steps)]), np.eye(3))
        effects = np.concatenate([_position_effects(centers, dt), own.reshape(3, steps, 6, steps)], axis=2).reshape(
            3, -1, steps
        )
        gains, widened = effects @ response.own_gains[0, :, :steps, :steps], forecast.widened(scale, damped=True)
        gains[0] = (effects @ coupled).sum(axis=0) if coupled.size else gains[0]
        varying, bounded = np.zeros(gains.shape[:2]) + widened.varying_error(gains), widened.bounded(gains)
    errors = forecast.regressors @ forecast.models.whiteners, varying
    noise = forecast.sigma, 0 * forecast.sigma if forecast.passing is None else forecast.passing
    found = kernels.deviations(
        centers, (response.own_impulse, coupled), errors, noise, scale, (dt, rho, forecast.audited)
    )
    return found if bounded is None else (found.ravel() + bounded).reshape(found.shape)


def _position_effects(centers: Array, dt: float) -> Array:
    """Return [i, k, d, j]: what velocity i during step j adds along normal d after step k, to first order."""
    steps = len(centers) - 1
    middle = (centers[:-1] + centers[1:]) / 2
    cos, sin = np.cos(middle[:, 2]), np.sin(middle[:, 2])
    effect = np.empty((3, steps, 2, steps))
    effect[0, :, 0], effect[0, :, 1], effect[1, :, 0], effect[1, :, 1] = cos, sin, -sin, cos
    # A turn swings the rest of the path about the middle of its step.
    effect[2, :, 0] = middle[:, 1] - centers[1:, 1:2]
    effect[2, :, 1] = centers[1:, 0:1] - middle[:, 0]
    return side_normals(centers)[1:] @ (effect * (dt * (np.arange(steps)[:, None, None] >= np.arange(steps))))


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
