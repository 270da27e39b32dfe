"""A robot in a world, with the messages that its sensors and its driver would publish."""

from __future__ import annotations

import cmath
import functools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.sim.camera import Camera
from ccg_monitor.sim.drivers import Driver, Twist
from ccg_monitor.sim.robot import Robot
from ccg_monitor.sim.world import Laser, World

EPOCH = 1000.0  # stamp of time zero, since a stamp of zero means "none"


@dataclass(frozen=True)
class Sensors:
    """Rates in Hz; a rate of zero turns the stream off."""

    odometry_rate: float = 50.0
    odometry_jitter: float = 0.0  # each interval is off by up to this share
    position_noise: float = 0.0  # m, independent from one reading to the next
    yaw_noise: float = 0.0
    stamp_jitter: float = 0.0  # seconds by which each of the odometry's stamps may be off
    drift: float = 0.0  # rad/s by which the odometry's heading runs off
    scale: float = 1.0  # of the odometry's distances, as with worn wheels
    attitude: bool = True  # whether the odometry tells the pitch
    scan_rate: float = 10.0
    laser: Laser = field(default_factory=Laser)
    command_rate: float = 20.0
    camera: Camera | None = None  # in the laser's place
    mount: tuple[float, float, float] = (0.0, 0.0, 0.0)  # x, y and yaw
    frame: str = "base_link"  # with another, the monitor has to be told the mount


@dataclass(frozen=True)
class Published:
    """A message with the field names of its ROS type. ``time`` is the robot's time plus ``EPOCH``, like the stamp."""

    topic: str  # "odom", "scan" or "cmd_vel"
    type_name: str
    time: float
    message: RosMessage


Fault = Callable[[Published], Published]


class Simulation:
    """Runs the robot. Its driver's commands are only published: whoever listens passes them to ``robot.command``."""

    def __init__(self, robot: Robot, world: World, sensors: Sensors, driver: Driver, seed: int = 0) -> None:
        self.robot, self.world, self.sensors, self.driver = robot, world, sensors, driver
        self.least_distance = math.inf  # from the body origin to any surface, at the odometry's times
        self.faults: list[Fault] = []  # each message goes through them in turn
        self._random = np.random.default_rng([seed, 1])
        self._trail: deque[tuple[float, ...]] = deque([(robot.time, *robot.pose)], maxlen=1000)  # the true poses
        self._told = robot.pose  # the odometry's pose
        rates = {"odom": sensors.odometry_rate, "scan": sensors.scan_rate, "cmd_vel": sensors.command_rate}
        self._intervals = {topic: 1.0 / rate for topic, rate in rates.items() if rate > 0}
        self._due = {topic: robot.time + 0.003 * order for order, topic in enumerate(self._intervals)}

    def run(self, until: float) -> Iterator[Published]:
        """Advance to a time of the robot, and yield what is published on the way."""
        for item in self._run(until):
            yield functools.reduce(lambda spoilt, fault: fault(spoilt), self.faults, item)

    def _run(self, until: float) -> Iterator[Published]:
        while self._due[topic := min(self._due, key=self._due.__getitem__)] <= until + 1e-9:
            self.robot.advance(self._due[topic])
            jitter = self.sensors.odometry_jitter * self._random.uniform(-1, 1) if topic == "odom" else 0.0
            self._due[topic] += self._intervals[topic] * (1 + jitter)
            time, pose = EPOCH + self.robot.time, self.robot.pose
            self._follow(pose)
            if topic == "odom":
                self.least_distance = min(self.least_distance, self.world.at(self.robot.time).distance(pose))
                spread = [self.sensors.position_noise, self.sensors.position_noise, self.sensors.yaw_noise]
                measured, askew = self._told + self._random.standard_normal(3) * spread, self.sensors.stamp_jitter
                stamp = time + (self._random.uniform(-askew, askew) if askew else 0.0)
                message = odometry(
                    stamp, measured, self.robot.velocity, self.sensors.attitude * self.world.stance(pose)[1]
                )
                yield Published(topic, "nav_msgs/msg/Odometry", time, message)
            elif topic == "scan":
                yield self._sense(time)
            elif (command := self.driver(self.robot.time, pose)) is not None:
                yield Published(topic, "geometry_msgs/msg/Twist", time, twist(command))
        self.robot.advance(until)

    def _follow(self, pose: Array) -> None:
        then, x, y, yaw = self._trail[-1]
        self._trail.append((self.robot.time, *pose))
        step = complex(pose[0] - x, pose[1] - y) * self.sensors.scale * np.exp(1j * (self._told[2] - yaw))
        turn = pose[2] - yaw + self.sensors.drift * (self.robot.time - then)
        self._told = self._told + np.array((step.real, step.imag, turn))

    def _sense(self, time: float) -> Published:
        sensors, laser = self.sensors, self.sensors.laser
        world, times = self.world.at(self.robot.time - laser.late), np.array([self.robot.time - laser.late])
        if laser.sweep and sensors.camera is None:
            times = times - abs(laser.sweep) * np.linspace(1, 0, laser.beams)[:: 1 if laser.sweep > 0 else -1]
        then, *trail = np.transpose(self._trail if times[0] < self.robot.time or laser.sweep else [self._trail[-1]])
        x, y, yaw = (np.interp(times, then, values) for values in trail)
        places = x + 1j * y + complex(*sensors.mount[:2]) * np.exp(1j * yaw)
        eye = np.column_stack([places.real, places.imag, yaw + sensors.mount[2]])
        if sensors.camera is None:
            kind, message = (
                "LaserScan",
                laser_scan(time - abs(laser.sweep), laser, world.scan(eye, laser, self._random)),
            )
        else:
            kind, message = (
                "PointCloud2",
                point_cloud(time, sensors.camera.cloud(world, self.robot.pose, sensors.mount, self._random)),
            )
        message.header.frame_id = sensors.frame
        return Published("scan", f"sensor_msgs/msg/{kind}", time, message)


def twist(command: Twist | Array) -> Any:
    forward, sideways, turn = map(float, command)
    return Fields(linear=Fields(x=forward, y=sideways, z=0.0), angular=Fields(x=0.0, y=0.0, z=turn))


def twist_values(message: RosMessage) -> Twist:
    return message.linear.x, message.linear.y, message.angular.z


def odometry(time: float, pose: Array, velocity: Array, pitch: float = 0.0) -> Any:
    x, y, yaw = map(float, pose)
    turn, nod = cmath.exp(0.5j * yaw), cmath.exp(0.5j * pitch)
    turned = Fields(x=-turn.imag * nod.imag, y=turn.real * nod.imag, z=turn.imag * nod.real, w=turn.real * nod.real)
    placed = Fields(position=Fields(x=x, y=y, z=0.0), orientation=turned)
    return Fields(
        header=_header(time, "odom"),
        child_frame_id="base_link",
        pose=Fields(pose=placed),
        twist=Fields(twist=twist(velocity)),
    )


def laser_scan(time: float, laser: Laser, ranges: Array) -> Any:
    return Fields(
        header=_header(time, "base_link"),
        angle_min=float(laser.angles[0]),
        angle_max=float(laser.angles[-1]),
        angle_increment=laser.angle_increment,
        time_increment=abs(laser.sweep) / laser.beams,
        scan_time=abs(laser.sweep),
        range_min=laser.range_min,
        range_max=laser.range_max,
        ranges=ranges,
    )


def point_cloud(time: float, points: Array) -> RosMessage:
    return Fields(
        header=_header(time, "base_link"),
        height=1,
        width=len(points),
        fields=[Fields(name=axis, offset=4 * index, datatype=7) for index, axis in enumerate("xyz")],
        is_bigendian=False,
        point_step=12,
        row_step=12 * len(points),
        data=points.astype("<f4").tobytes(),
    )


def _header(time: float, frame: str) -> Any:
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame)
