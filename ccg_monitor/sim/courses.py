"""Closed-loop drives: a controller that heeds no obstacle, a filter on its commands, and a robot in a scene."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.guard.decision import Decision
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.sim.drivers import Driver, Twist, turn_towards
from ccg_monitor.sim.simulation import EPOCH, Published, Simulation, twist_values


class Filter(Protocol):
    def hear(self, item: Published) -> Twist | None:
        """Take a sensor's or the controller's message, and return what goes to the base, if anything."""


class Guarded:
    """The monitor and its guard, wired as the node wires them."""

    def __init__(self, parameters: Mapping[str, object]) -> None:
        self.monitor = ManagedMonitor({**parameters, "guard.enabled": True})
        self.decisions: list[tuple[float, Decision]] = []  # on the controller's commands
        self._due = -math.inf

    def hear(self, item: Published) -> Twist | None:
        config, decision = self.monitor.config, None
        if item.time >= self._due:
            self._due = max(self._due, item.time - config.period) + config.period
            decision = self.monitor.step(item.time).decision
        topic = config.guard.topic if item.topic == "cmd_vel" else item.topic
        if answer := self.monitor.receive(topic, item.type_name, item.message, item.time):
            self.decisions.append((item.time - EPOCH, decision := answer))
        if decision is None or not decision.send:
            return None
        forward, sideways, turn = decision.values
        return forward, sideways, turn


class Unfiltered:
    def hear(self, item: Published) -> Twist | None:
        return twist_values(item.message) if item.topic == "cmd_vel" else None


def drive(simulation: Simulation, between: Filter, seconds: float, until: Callable[[], bool] | None = None) -> None:
    """Run for some seconds more, or until a condition holds."""
    for item in simulation.run(simulation.robot.time + seconds):
        if (command := between.hear(item)) is not None:
            simulation.robot.command(command)
        if until is not None and until():
            return


def following(path: Array, speed: float, look_ahead: float) -> Driver:
    """Steer along a polyline (N, 2), and on beyond its end, at one speed but for sharp turns."""
    lengths = np.append(0.0, np.hypot(*np.diff(path, axis=0).T).cumsum())
    along = np.arange(0.0, lengths[-1], 0.02)
    points = np.column_stack([np.interp(along, lengths, axis) for axis in path.T])

    def steer(time: float, pose: Array) -> Twist:
        nearest = int(np.hypot(*(points - pose[:2]).T).argmin())
        target = points[min(nearest + round(look_ahead / 0.02), len(points) - 1)] - pose[:2]
        bearing = math.atan2(target[1], target[0])
        return speed * max(math.cos(bearing - pose[2]), 0.0) ** 4, 0.0, turn_towards(bearing, pose, 1.0, 0.6)

    return steer
