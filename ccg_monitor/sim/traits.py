"""Simulated robots with the habits of real ones, each of which makes learning hard in its own way."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sim.drivers import Driver, Twist, roaming, turn_towards
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import Sensors, Simulation
from ccg_monitor.sim.world import World


@dataclass(frozen=True)
class Trait:
    driver: Callable[[int], Driver]
    dynamics: Dynamics = field(default_factory=Dynamics)
    sensors: Sensors = field(default_factory=lambda: Sensors(scan_rate=0))
    seconds: float = 60.0

    def simulation(self, seed: int) -> Simulation:
        return Simulation(Robot(self.dynamics, seed=seed), World(), self.sensors, self.driver(seed), seed)


def _switching(
    pick: Callable[[np.random.Generator], Twist], shortest: float, longest: float
) -> Callable[[int], Driver]:
    """Stand for two seconds, then hold each picked command for a random time."""

    def make(seed: int) -> Driver:
        random, until, command = np.random.default_rng([seed, 2]), 2.0, (0.0, 0.0, 0.0)

        def drive(time: float, pose: Array) -> Twist:
            nonlocal until, command
            if time >= until:
                until, command = time + random.uniform(shortest, longest), pick(random)
            return command

        return drive

    return make


def _varied(random: np.random.Generator) -> Twist:
    return random.uniform(0.1, 0.5), 0.0, random.uniform(-0.8, 0.8)


def _extreme(random: np.random.Generator) -> Twist:
    return random.choice([0.0, 0.5, 0.5, -0.3]), 0.0, random.choice([-1.0, 0.0, 1.0])


def _either(random: np.random.Generator) -> Twist:
    return (0.3, 0.0, 0.0) if random.random() < 0.6 else (0.0, 0.0, random.choice([-0.8, 0.8]))


def _any_way(random: np.random.Generator) -> Twist:
    return random.uniform(-0.5, 0.5), random.uniform(-0.5, 0.5), random.uniform(-0.8, 0.8)


def _steering(random: np.random.Generator) -> Twist:
    return random.uniform(0.3, 1.5), 0.0, random.uniform(-0.35, 0.35)


def _one_speed(seed: int) -> Driver:
    afterwards = _switching(_varied, 1.0, 3.0)(seed)
    return lambda time, pose: (0.3 * (time > 2), 0.0, 0.0) if time < 92 else afterwards(time, pose)


def _waypoints(seed: int) -> Driver:
    random = np.random.default_rng([seed, 3])
    goal = random.uniform(-3, 3, 2)

    def drive(time: float, pose: Array) -> Twist:
        nonlocal goal
        if math.dist(goal, pose[:2]) < 0.3:
            goal = random.uniform(-3, 3, 2)
        bearing = math.atan2(goal[1] - pose[1], goal[0] - pose[0])
        speed = min(0.5, 0.6 * math.dist(goal, pose[:2])) * max(math.cos(bearing - pose[2]), 0.0)
        return speed, 0.0, turn_towards(bearing, pose)

    return drive


def _stray(seed: int) -> Driver:
    usual = _waypoints(seed)
    return lambda time, pose: (0.2, 0.0, 95.0) if 15 < time < 15.1 or 40 < time < 40.3 else usual(time, pose)


_VARIED = _switching(_varied, 1.0, 3.0)
TRAITS = {
    "plain": Trait(roaming),
    "slow odometry": Trait(
        _VARIED, Dynamics(delay=0.5), Sensors(odometry_rate=5.0, odometry_jitter=0.22, scan_rate=0, command_rate=10.0)
    ),
    "long lag": Trait(_VARIED, Dynamics(delay=0.3, lag=1.0)),
    "bang-bang": Trait(_switching(_extreme, 0.3, 2.5), Dynamics(acceleration=0.8, turn_acceleration=2.5)),
    "rare commands": Trait(_VARIED, sensors=Sensors(scan_rate=0, command_rate=0.2), seconds=90.0),
    "one speed": Trait(_one_speed, seconds=110.0),
    "speed or turn": Trait(_switching(_either, 1.5, 4.0)),
    "controller": Trait(_waypoints),
    "stray command": Trait(_stray),
    "motion capture": Trait(
        _VARIED,
        Dynamics(gain=0.9, speed_noise=0.02, turn_noise=0.04),
        Sensors(odometry_rate=100.0, position_noise=0.003, yaw_noise=0.005, scan_rate=0),
    ),
    "holonomic": Trait(_switching(_any_way, 1.0, 3.0), Dynamics(holonomic=True)),
    "car": Trait(_switching(_steering, 1.0, 3.0), Dynamics(wheelbase=0.33, acceleration=3.0, turn_acceleration=10.0)),
}
