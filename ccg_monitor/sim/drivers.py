"""Drivers: functions from the time and the pose to a command (forward speed, sideways speed, turn)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sim.world import World

Twist = tuple[float, float, float]
Driver = Callable[[float, Array], Twist | None]  # None sends nothing


def _stroll(time: float) -> Array:
    """Somebody walks to and fro along the demo's rear wall."""
    return np.array([[-3.4, 2.5 * math.sin(0.35 * time), 0.2]])


DEMO_WORLD = replace(World.room(-4.0, -3.5, 3.5, 3.5), walkers=_stroll)
DEMO_ROAMING = 20.0  # seconds in open space before the demo's robot makes for the wall at x = 3.5


def turn_towards(heading: float, pose: Array, limit: float = 1.0, gain: float = 1.5) -> float:
    """Return the turn rate of a proportional controller for a heading."""
    return max(-limit, min(limit, gain * math.remainder(heading - pose[2], math.tau)))


def roaming(seed: int = 0, *, speed: float = 0.5, turn: float = 1.0, reach: float = 1.0) -> Driver:
    """Drive with a new random command every second or two, and steer home from beyond ``reach`` metres."""
    random = np.random.default_rng(seed)
    until, wanted = -math.inf, (0.0, 0.0)

    def drive(time: float, pose: Array) -> Twist:
        nonlocal until, wanted
        if time >= until:
            until = time + random.uniform(0.8, 2.0)
            wanted = (speed * random.choice([0.0, 0.4, 0.7, 1.0, 1.0]), turn * random.uniform(-1.0, 1.0))
        if math.hypot(pose[0], pose[1]) < reach:
            return wanted[0], 0.0, wanted[1]
        home = math.atan2(-pose[1], -pose[0])
        return wanted[0] * (1.0 if math.cos(home - pose[2]) > 0 else 0.4), 0.0, turn_towards(home, pose, turn)

    return drive


def heading_for(heading: float, speed: float) -> Driver:
    """Turn to a heading, then drive along it without regard for what is there."""

    def drive(time: float, pose: Array) -> Twist:
        aligned = abs(math.remainder(heading - pose[2], math.tau)) < 0.5
        return speed * aligned, 0.0, turn_towards(heading, pose, 1.5, 2.0)

    return drive


def demo_driver(seed: int = 0) -> Driver:
    """Roam ``DEMO_WORLD`` for ``DEMO_ROAMING`` seconds, then drive at its wall at 0.5 m/s."""
    first, then = roaming(seed), heading_for(0.0, 0.5)
    return lambda time, pose: (first if time < DEMO_ROAMING else then)(time, pose)
