"""Controllers that heed no obstacle. They know the true pose, as if the robot were perfectly localised."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable

import numpy as np

from benchmarks.physics.courses import Course
from benchmarks.physics.robots import Command, Robot
from ccg_monitor.arrays import Array

Driver = Callable[[float, Array], Command]  # of the time and the pose
LEAD_TIME = 0.3  # seconds


def _seen_from(pose: Array, point: complex) -> complex:
    return (point - complex(pose[0], pose[1])) * cmath.rect(1.0, -pose[2])


def _limited(robot: Robot, turn: float) -> float:
    return max(-robot.most_turn, min(robot.most_turn, turn))


def following(robot: Robot, course: Course, speed: float) -> Driver:
    """Aim at a point on the route, the further ahead the faster the robot moves; slow down if it is off to a side."""
    corners = course.route @ (1, 1j)
    lengths = np.append(0.0, np.abs(np.diff(corners)).cumsum())
    points = np.interp(np.arange(0.0, lengths[-1], 0.02), lengths, corners)
    then, before = -math.inf, 0j

    def drive(time: float, pose: Array) -> Command:
        nonlocal then, before
        here = complex(pose[0], pose[1])
        moving, then, before = abs(here - before) / (time - then), time, here
        nearest = int(np.abs(points - here).argmin())
        lead = round((course.look_ahead + robot.wheelbase / 2 + LEAD_TIME * moving) / 0.02)
        distance, bearing = cmath.polar(_seen_from(pose, points[min(nearest + lead, len(points) - 1)]))
        share = max(math.cos(bearing), 0.0) ** 12
        if not robot.wheelbase:
            return speed * share, _limited(robot, 2.0 * bearing)
        steering = math.atan2(2 * robot.wheelbase * math.sin(bearing), distance)
        return max(speed * share, min(speed, 0.3)), _limited(robot, steering)  # a car cannot turn where it stands

    return drive


def roaming(robot: Robot, speed: float, seed: int) -> Driver:
    """Take a new speed and turn every 1.6 s, stop now and then, and steer home from beyond 3 m."""

    def drive(time: float, pose: Array) -> Command:
        leg = int(time / 1.6)
        share, turn = np.random.default_rng([seed, leg]).uniform((0.3, -1.0), (1.0, 1.0))
        if leg % 4 == 3:
            return 0.0, 0.0
        distance, bearing = cmath.polar(_seen_from(pose, 0j))
        turn = turn if distance < 3.0 else max(-1.0, min(1.0, bearing))
        return speed * share, turn * robot.most_turn * (0.6 if robot.wheelbase else 1.0)

    return drive
