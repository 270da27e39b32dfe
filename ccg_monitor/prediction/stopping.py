"""Tubes that end in a stop."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.dynamics.base import PlanarPlant
from ccg_monitor.dynamics.envelope import TO_SPEED
from ccg_monitor.dynamics.settings import per_input
from ccg_monitor.prediction.predictor import Basis, NoTubeError, Predictor
from ccg_monitor.reach.planar import ANGLES, integrate
from ccg_monitor.reach.response import Plan
from ccg_monitor.reach.tubes import PlanarTube, Tube
from ccg_monitor.timeline.commands import Future

CREEP = (0.15, 0.5)  # m/s and rad/s
CREEP_TIME = 1.8  # seconds of delay and lag together that a creep allows for
CREEP_STRAY = 0.1  # of the distance and of the turn, by which a creep may leave its arc
# A stopping tube ends with so many metres, or this share of the way, still to roll. Its last step takes them in.
REMAINDER, REMAINING_SHARE = 0.01, 0.05
SETTLING_DOUBT = 0.25  # share of what is left at the end of a `linear` tube, by which that may be off


def creep_of(config: Config, size: int) -> Array:
    planar = config.model == "planar"
    creep = config.guard.creep or (CREEP if planar else ())
    if planar and len(creep) == 2:
        creep = (creep[0], *creep)
    return per_input("guard.creep", creep, size, planar=planar)


def stopping_tube(predictor: Predictor, basis: Basis, future: Future) -> Tube:
    """Return the tube for a future that ends in braking, up to the standstill. ``basis`` sets its least length."""
    plant, dt = predictor.plant, predictor.plant.period
    longest = predictor.lengthened(basis)
    plan = predictor.plan(longest, future)
    predictor.require_inputs(longest, plan)
    signal = longest.response.center(plan, longest.steps)
    braking = (basis.now + future.duration - basis.origin.time) / dt + longest.response.models.input_lags
    drift = None
    if isinstance(plant, PlanarPlant):
        start = (signal[0] + basis.origin.signal[0]) / 2
        slowest = predictor.braking.slowest(start, signal, creep_of(basis.config, 3), dt)
        speeds = np.maximum(np.abs(slowest), np.abs(signal))
        if (speeds[-1] * TO_SPEED).max() > 2 * REMAINDER:
            raise NoTubeError(
                f"no standstill in sight: the robot has not been seen to brake hard enough to stop in {longest.steps} "
                "periods; let it brake more, or lengthen period"
            )
        to_go = dt * speeds[::-1].cumsum(axis=0)[::-1]
        left = (to_go * TO_SPEED).max(axis=1)
        moving, drift = left > max(REMAINDER, REMAINING_SHARE * left[0]), (slowest - signal) / 2
    else:
        change = np.abs(np.diff(signal, axis=0))
        moving = (change > 0.01 * change.max(axis=0)).any(axis=1)
    steps = min(max(basis.steps, math.ceil(braking), int(np.flatnonzero(moving).max(initial=0)) + 2), longest.steps)
    basis, rows = replace(longest, steps=steps), len(plan.inputs) - longest.steps + steps
    forecast = predictor.forecast(basis, Plan(plan.states, plan.inputs[:rows], plan.input_radii[:rows]))
    if drift is not None:
        # The velocities lie anywhere between the model's and the slowest that the evidence allows.
        doubt = np.abs(drift[:steps])
        doubt[-1] += to_go[steps] / dt if steps < len(to_go) else CREEP_TIME * speeds[-1] / dt
        forecast = replace(forecast, states=forecast.states + drift[:steps], drift=doubt)
    else:
        # The last step takes in the rest of the way.
        shift = np.zeros_like(forecast.states)
        shift[-1] = _settled(signal) - signal[steps - 1]
        forecast = replace(forecast, states=forecast.states + shift, drift=SETTLING_DOUBT * np.abs(shift))
    return predictor.predict(basis, forecast).tube


def _settled(states: Array) -> Array:
    """Return where states (K, n) end up if they die away as in their second half, within 5 K more steps."""
    quarter = max(len(states) // 4, 1)
    first, second = np.diff(states[[-1 - 2 * quarter, -1 - quarter, -1]], axis=0)
    ratio = np.minimum(np.abs(second) / np.maximum(np.abs(first), 1e-300), 20 / 21)
    return np.asarray(states[-1] + second * ratio / (1 - ratio))


def creeping_arcs(wanted: Array, motion: Array) -> list[Array]:
    """Return the velocities whose arcs a creep must have room for.

    ``motion`` has the measured velocity, and then recent commands. The robot rolls on at those, so a slower command
    the same way needs as much room as they do. One the other way only takes from it.
    """
    velocity = np.sign(wanted) * np.maximum(np.abs(wanted), (np.sign(wanted) * motion).max(axis=0))
    if abs(motion[0, 2] - velocity[2]) <= CREEP_STRAY:
        return [velocity]
    return [velocity, np.append(velocity[:2], motion[0, 2])]


def creeping_tube(config: Config, start: float, pose: Array, velocity: Array) -> PlanarTube:
    """Return a tube that needs no model: an arc, for as long as a slow and late base takes to stop."""
    steps = 6
    dt = (config.future.reaction_time + config.period + CREEP_TIME) / steps
    velocities, elapsed = np.tile(velocity, (steps, 1)), dt * np.arange(steps + 1)
    centers, least = integrate(pose, velocities, dt), config.learning.least_radius
    speed, turn = math.hypot(*velocity[:2]), abs(velocity[2])
    uncertainty = max(config.state.uncertainty, default=0.0)
    radii = (least + uncertainty + CREEP_STRAY * speed * elapsed) / math.cos(ANGLES[1] / 2)
    around = np.append(ANGLES, ANGLES + np.pi)
    return PlanarTube(
        times=start + elapsed,
        centers=centers,
        polygons=centers[:, None, :2] + radii[:, None, None] * np.column_stack([np.cos(around), np.sin(around)]),
        heading_radii=least + uncertainty + CREEP_STRAY * turn * elapsed,
        velocities=velocities,
        velocity_radii=CREEP_STRAY * np.abs(velocities),
        bulge=np.full(steps, dt * dt * speed * turn / 8),
        heading_bulge=np.zeros(steps),
    )
