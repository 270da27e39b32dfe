"""The simulated robot as a ROS node: `odom` and `scan` out, `cmd_vel` in, and a driver that makes for a wall."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped, Twist
from rclpy.node import Node

from ccg_monitor.errors import InputError
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.ros.discovery import message_class
from ccg_monitor.sim.drivers import DEMO_ROAMING, DEMO_WORLD, heading_for, roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import Sensors, Simulation, twist_values

RADIUS = 0.2  # of the body, in metres
TYPES = {"odom": "nav_msgs/msg/Odometry", "scan": "sensor_msgs/msg/LaserScan", "cmd_vel": "geometry_msgs/msg/Twist"}

TIMEOUT = 0.5  # seconds without a command after which the node's base stops


def as_message(fields: Any, message: RosMessage) -> Any:
    """Copy a simulated message into the ROS message of the same type."""
    for name, value in vars(fields).items():
        if isinstance(value, SimpleNamespace):
            as_message(value, getattr(message, name))
        else:
            setattr(message, name, value.tolist() if isinstance(value, np.ndarray) else value)
    return message


class SimulatedRobot:
    """Runs a simulation in real time on a node, obeying `cmd_vel`. Its driver publishes on ``driver_topic``.

    ``on_odometry`` is called with each odometry message that was sent.
    """

    def __init__(
        self,
        node: Any,
        simulation: Simulation,
        driver_topic: str = "cmd_vel",
        on_odometry: Callable[[Any], None] | None = None,
        *,
        obeys: bool = True,
    ) -> None:
        self.simulation, self.has_laser, self.commanded = simulation, True, time.monotonic()
        self._node, self._on_odometry = node, on_odometry
        self._began = time.monotonic() - simulation.robot.time
        self._began_ns = node.get_clock().now().nanoseconds - round(simulation.robot.time * 1e9)  # for the stamps
        self._publishers = {
            topic: node.create_publisher(message_class(type_name), driver_topic if topic == "cmd_vel" else topic, 10)
            for topic, type_name in TYPES.items()
        }
        if obeys:
            node.create_subscription(Twist, "cmd_vel", self._obey, 10)
        else:  # which leaves `cmd_vel` free for another type
            node.destroy_publisher(self._publishers.pop("cmd_vel"))
        node.create_timer(0.01, self._advance)

    def _obey(self, message: RosMessage) -> None:
        self._advance()
        self.commanded = time.monotonic()
        self.simulation.robot.command(twist_values(message))

    def _advance(self) -> None:
        robot, elapsed = self.simulation.robot, time.monotonic() - self._began
        for published in self.simulation.run(elapsed):
            if published.topic == "scan" and not self.has_laser:
                continue
            publisher = self._publishers[published.topic]
            message = as_message(published.message, publisher.msg_type())
            if published.topic != "cmd_vel":
                stamp = message.header.stamp
                stamp.sec, stamp.nanosec = divmod(self._began_ns + round(robot.time * 1e9), 10**9)
            publisher.publish(message)
            if published.topic == "odom" and self._on_odometry:
                self._on_odometry(message)


class RobotNode(Node):
    """Roams, drives at the wall, backs away and starts over, for as long as it runs."""

    def __init__(self, arguments: Sequence[str] = ()) -> None:
        super().__init__("simulated_robot")
        self._roam, self._charge = roaming(), heading_for(0.0, 0.5)
        self._charge_at, self._retreat_until = DEMO_ROAMING, 0.0
        simulation = Simulation(Robot(Dynamics()), DEMO_WORLD, Sensors(), self._drive)
        self._tf = None
        with contextlib.suppress(InputError):  # RViz needs tf to place the scan; the monitor does without
            self._tf = self.create_publisher(message_class("tf2_msgs/msg/TFMessage"), "/tf", 10)
        driver_topic = self.declare_parameter("driver_topic", "cmd_vel").value
        robot = SimulatedRobot(
            self, simulation, "~/unused" if driver_topic == "none" else driver_topic, self._publish_tf
        )
        self.declare_parameter("laser", True)
        self.create_timer(0.1, lambda: self._supervise(robot))

    def _supervise(self, robot: SimulatedRobot) -> None:
        robot.has_laser = bool(self.get_parameter("laser").value)
        if time.monotonic() - robot.commanded > TIMEOUT:
            robot.simulation.robot.command((0.0, 0.0, 0.0))

    def close(self) -> None:
        """There is nothing to put in order."""

    def refuse(self, topic: str, error: Exception) -> None:
        self.get_logger().error(f"A message on {topic} is lost: {error}", throttle_duration_sec=5.0)

    def _drive(self, now: float, pose: Any) -> Any:
        if now >= self._charge_at and (DEMO_WORLD.distance(pose) < RADIUS + 0.2 or now > self._charge_at + 15.0):
            self._retreat_until, self._charge_at = now + 5.0, now + 15.0
        if now < self._retreat_until:
            return -0.4, 0.0, 0.0
        return (self._roam if now < self._charge_at else self._charge)(now, pose)

    def _publish_tf(self, message: RosMessage) -> None:
        if self._tf is not None:
            pose, placed = (
                message.pose.pose,
                TransformStamped(header=message.header, child_frame_id=message.child_frame_id),
            )
            placed.transform.translation.x, placed.transform.translation.y = pose.position.x, pose.position.y
            placed.transform.rotation = pose.orientation
            self._tf.publish(self._tf.msg_type(transforms=[placed]))
