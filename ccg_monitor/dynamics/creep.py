"""Tubes for a ground robot that creeps. They need no model, only that the base is not absurdly slow to stop."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.kernels import integrate
from ccg_monitor.reach.planar import ANGLES
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.timeline.commands import CommandHistory

CREEP = (0.15, 0.5)  # m/s and rad/s
CREEP_TIME = 1.8  # seconds of delay and lag together that a creep allows for
CREEP_STRAY = 0.1  # of the distance and of the turn, by which a creep may leave its arc
RESTING = 1.0  # seconds for which a robot must have stood to count as parked
SETTLED = 0.7  # seconds for which nothing above a creep must have been sent before these tubes are believed
LONGEST_UNSEEN, UNSEEN_STEP = 10.0, 0.1  # seconds of commands that a creep allows for if the states may be late


def creeping_arcs(wanted: Array, motion: Array) -> list[Array]:
    """Return the velocities whose arcs a creep must have room for.

    ``motion`` has the measured velocity, and then recent commands. The robot rolls on at those, so a slower command
    the same way needs as much room as they do. One the other way only takes from it.
    """
    velocity = np.sign(wanted) * np.maximum(np.abs(wanted), (np.sign(wanted) * motion).max(axis=0))
    if abs(motion[0, 2] - velocity[2]) <= CREEP_STRAY:
        return [velocity]
    return [velocity, np.append(velocity[:2], motion[0, 2])]


def unseen_motion(commands: CommandHistory, gains: Array, now: float, seconds: float) -> tuple[float, float]:
    """Return how far the commands of the last seconds may have moved and turned the robot."""
    if not seconds:
        return 0.0, 0.0
    edges = np.linspace(now - seconds, now, math.ceil(seconds / UNSEEN_STEP) + 1)
    center, radius = commands.means(edges)
    forward, sideways, turn = (np.diff(edges) @ (np.abs(center) + radius) * np.abs(gains)).tolist()
    return math.hypot(forward, sideways), turn


def creeping_tube(
    config: Config, start: float, pose: Array, velocity: Array, unseen: tuple[float, float] = (0.0, 0.0)
) -> PlanarTube:
    """Return a tube that needs no model: an arc, for as long as a slow and late base takes to stop.

    ``unseen`` is how far the robot may have moved and turned since that pose.
    """
    steps = 6
    dt = (config.future.reaction_time + config.period + CREEP_TIME) / steps
    velocities, elapsed = np.tile(velocity, (steps, 1)), dt * np.arange(steps + 1)
    centers, least = integrate(pose, velocities, dt), config.learning.least_radius
    speed, turn = math.hypot(*velocity[:2]), abs(velocity[2])
    uncertainty = max(config.state.uncertainty, default=0.0)
    moved, turned = unseen
    radii = (least + uncertainty + moved + (CREEP_STRAY + min(turned, 2.0)) * speed * elapsed) / math.cos(ANGLES[1] / 2)
    around = np.append(ANGLES, ANGLES + np.pi)
    return PlanarTube(
        times=start + elapsed,
        centers=centers,
        polygons=centers[:, None, :2] + radii[:, None, None] * np.column_stack([np.cos(around), np.sin(around)]),
        heading_radii=least + uncertainty + turned + CREEP_STRAY * turn * elapsed,
        velocities=velocities,
        velocity_radii=CREEP_STRAY * np.abs(velocities),
        bulge=np.full(steps, dt * dt * speed * turn / 8),
        heading_bulge=np.zeros(steps),
    )
