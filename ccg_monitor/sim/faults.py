"""What goes wrong with real sensors, as changes to the messages of a simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace as Fields

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Fault, Published, odometry


def _with(item: Published, **fields: object) -> Published:
    return replace(item, message=Fields(**{**vars(item.message), **fields}))


def spoilt_ranges(change: Callable[[Array, Array], Array]) -> Fault:
    """Every scan's ranges become a function of its angles and ranges."""

    def fault(item: Published) -> Published:
        if item.topic != "scan":
            return item
        scan = item.message
        angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        return _with(item, ranges=np.asarray(change(angles, scan.ranges), np.float32))

    return fault


def sector(first: float, last: float, value: float) -> Fault:
    """The beams between two angles all read one value."""
    return spoilt_ranges(lambda angles, ranges: np.where((angles - first) % math.tau <= last - first, value, ranges))


def respelt(value: float, spelling: float) -> Fault:
    """The driver has its own spelling for +inf or for −inf."""
    return spoilt_ranges(lambda angles, ranges: np.where(ranges == value, spelling, ranges))


def dust(specks: float, seed: int = 0) -> Fault:
    """On average so many beams of each scan end on a speck, within 1.5 m."""
    random = np.random.default_rng(seed)

    def change(angles: Array, ranges: Array) -> Array:
        struck = random.random(len(ranges)) < specks / len(ranges)
        return np.where(struck, np.minimum(random.uniform(0.25, 1.5, len(ranges)), ranges), ranges)

    return spoilt_ranges(change)


def frozen(topic: str) -> Fault:
    """A topic repeats its next message for good, under new stamps."""
    kept: list[Published] = []

    def fault(item: Published) -> Published:
        if item.topic != topic:
            return item
        kept[:] = kept or [item]
        return replace(_with(kept[0], header=item.message.header), time=item.time)

    return fault


def empty_clouds(item: Published) -> Published:
    return _with(item, width=0, row_step=0, data=b"") if item.topic == "scan" else item


def echoing_odometry(robot: Robot) -> Fault:
    """From now on the odometry only adds up the commands that the base is sent."""
    ideal = Robot(Dynamics(0.0, 0.0, 1.0, math.inf, math.inf, speed_noise=0.0, turn_noise=0.0), robot.pose.tolist())
    ideal.time = robot.time

    def fault(item: Published) -> Published:
        ideal.command(robot.last_command)
        ideal.advance(item.time - EPOCH)
        return replace(item, message=odometry(item.time, ideal.pose, ideal.velocity)) if item.topic == "odom" else item

    return fault
