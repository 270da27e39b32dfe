"""What stands between the driver and the motors: nothing, the approach rule, or the guard."""

from __future__ import annotations

import math
from pathlib import Path
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from benchmarks.physics.plant import RANGE_MAX, RANGE_MIN, Plant
from benchmarks.physics.robots import Command, Robot
from ccg_monitor import Monitor

EPOCH = 1000.0  # the stamp of time zero
PADDING = 0.03  # around the approach rule's footprint: the default of guard.padding


class Unfiltered:
    """Passes every command. A filter reads only the plant's sensors."""

    said = ""  # about the last command

    def hear_odometry(self, plant: Plant) -> None:
        pass

    def hear_scan(self, plant: Plant) -> Command | None:
        """Return what must go to the motors unasked, if anything."""
        return None

    def vet(self, plant: Plant, command: Command) -> Command | None:
        return command


class Approach(Unfiltered):
    """Step the footprint along the commanded arc, and scale the command by time to contact over the look-ahead."""

    def __init__(self, look_ahead: float, min_points: int = 1, padding: float = PADDING) -> None:
        self._look_ahead, self._points = look_ahead, np.empty(0, complex)
        self._min_points, self._padding = min_points, padding

    def hear_scan(self, plant: Plant) -> None:
        ranges, (x, y, yaw) = plant.scan(), plant.odometry
        hit = np.isfinite(ranges)
        seen = plant.robot.laser_x + ranges[hit] * np.exp(1j * plant.angles[hit])
        self._points = complex(x, y) + seen * np.exp(1j * yaw)

    def vet(self, plant: Plant, command: Command) -> Command:
        robot, (speed, turn), (x, y, yaw) = plant.robot, command, plant.odometry
        rate = speed * math.tan(turn) / robot.wheelbase if robot.wheelbase else turn
        headings = np.exp(1j * (yaw + rate * 0.1 * np.arange(round(self._look_ahead / 0.1) + 2)))
        path = complex(x, y) + 0.1 * speed * np.append(0.0, headings[:-1].cumsum())
        points = (self._points - path[:, None]) * headings.conj()[:, None]
        if robot.radius:
            inside = np.abs(points) < robot.radius + self._padding
        else:
            rear, front, side = robot.box
            inside = (points.real > rear - self._padding) & (points.real < front + self._padding)
            inside &= np.abs(points.imag) < side + self._padding
        touching = inside.sum(axis=1) >= self._min_points
        # As in Nav2, the pose after the first step counts as time zero.
        scale = max(int(touching.argmax()) - 1, 0) * 0.1 / self._look_ahead if touching.any() else 1.0
        self.said = f"scale {scale:.2f}"
        return scale * speed, turn if robot.wheelbase else scale * turn


class Guarded(Unfiltered):
    """The monitor, told only the footprint and where the laser is. ``model`` is a file that it saved.

    ``assumed`` is `guard.assumed_deceleration`.
    """

    def __init__(self, robot: Robot, model: Path | None = None, assumed: float = 0.0) -> None:
        parameters: dict[str, object] = {"guard.enabled": True, "scan.mount": [robot.laser_x, 0.0, 0.0]}
        if robot.radius:
            parameters["footprint.radius"] = robot.radius
        else:
            parameters["footprint.points"] = [number for corner in robot.corners for number in corner]
        self.monitor = Monitor({**parameters, "learning.file": str(model or ""), "guard.assumed_deceleration": assumed})
        self.epoch = EPOCH
        self.verdict: Any = None
        self.decision: Any = None
        self._steered, self._steering = bool(robot.wheelbase), 0.0

    def hear_odometry(self, plant: Plant) -> None:
        x, y, yaw = plant.odometry.tolist()
        pose = Fields(position=_vector(x, y), orientation=_vector(z=math.sin(yaw / 2), w=math.cos(yaw / 2)))
        twist = Fields(twist=_twist(*plant.odometry_velocity))
        message = Fields(
            header=_header(self.epoch + plant.time, "odom"),
            child_frame_id="base_link",
            pose=Fields(pose=pose),
            twist=twist,
        )
        self.monitor.receive("odom", "nav_msgs/msg/Odometry", message, self.epoch + plant.time)

    def hear_scan(self, plant: Plant) -> Command | None:
        first, second, last = plant.angles[[0, 1, -1]].tolist()
        message = Fields(
            header=_header(self.epoch + plant.time, "laser"),
            ranges=plant.scan(),
            range_min=RANGE_MIN,
            range_max=RANGE_MAX,
        )
        vars(message).update(
            angle_min=first, angle_max=last, angle_increment=second - first, time_increment=0.0, scan_time=0.1
        )
        self.monitor.receive("scan", "sensor_msgs/msg/LaserScan", message, self.epoch + plant.time)
        self.verdict = self.monitor.step(self.epoch + plant.time)
        return self._obey(self.verdict.decision)

    def vet(self, plant: Plant, command: Command) -> Command | None:
        kind, message = "geometry_msgs/msg/Twist", _twist(*command)
        if self._steered:
            self._steering = command[1]
            kind, message = "ackermann_msgs/msg/AckermannDrive", Fields(speed=command[0], steering_angle=command[1])
        return self._obey(self.monitor.receive("cmd_vel_raw", kind, message, self.epoch + plant.time))

    def _obey(self, decision: Any) -> Command | None:
        if decision is None:
            return None
        self.decision = decision
        self.said = f"{decision.action}: {decision.reason}" if decision.reason else decision.action
        speed, _, turn = decision.values
        if self._steered and decision.action != "stop":  # as the node does: a slowed car keeps its steering
            turn = self._steering
        return (speed, turn) if decision.send else None


def _vector(x: float = 0.0, y: float = 0.0, z: float = 0.0, **more: float) -> Fields:
    return Fields(x=x, y=y, z=z, **more)


def _twist(speed: float, turn: float) -> Fields:
    return Fields(linear=_vector(speed), angular=_vector(z=turn))


def _header(time: float, frame: str) -> Fields:
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame)
