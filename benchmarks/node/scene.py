"""A simulated robot on DDS, with the monitor and a bare rclpy node beside it."""

import array
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import TransformStamped
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import PointCloud2, PointField

from ccg_monitor.ros.discovery import message_class
from ccg_monitor.ros.simulated_robot import SimulatedRobot
from ccg_monitor.sim.drivers import DEMO_WORLD, roaming
from ccg_monitor.sim.isolation import private_namespace
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import Sensors, Simulation
from ccg_monitor.sim.world import Laser
from tools.monitor_process import MonitorProcess

WARM_UP, MEASURE = 15.0, 30.0  # seconds
BARE_NODE = """
import rclpy, rclpy.qos
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
rclpy.init()
node, qos = rclpy.create_node("bare"), rclpy.qos.qos_profile_sensor_data
{}
rclpy.spin(node)
"""
EMPTY = """
for kind, topic in ((Odometry, "odom"), (LaserScan, "scan"), (Twist, "cmd_vel")):
    node.create_subscription(kind, topic, lambda message: None, qos)
"""
RELAY = 'node.create_subscription(Twist, "bare_in", node.create_publisher(Twist, "bare_out", 10).publish, qos)'
BARE_GUARD = EMPTY.replace(', (Twist, "cmd_vel")', "") + RELAY.replace("bare_in", "cmd_vel_raw")
BRAKE = """
import os, signal, sys, time
pid, share, way = int(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
try:
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
except PermissionError:
    way = "signals"
    print("  Without the right to real-time priority, only signals can slow the node")
while os.getppid() != 1:
    began = time.monotonic()
    if way == "signals":
        os.kill(pid, signal.SIGCONT)
    time.sleep(0.005 * share)
    end = began + (time.monotonic() - began) / share
    if way == "signals":
        os.kill(pid, signal.SIGSTOP)
        time.sleep(max(end - time.monotonic(), 0.0))
    while way == "priority" and time.monotonic() < end:
        pass
"""
CLOUD_SOURCE = {"sources.cloud.topic": "points", "sources.cloud.mount": [0.0, 0.0, 0.5, 0.0, 0.0, 0.0]}


def restless(driver):
    """No two commands are equal, as with a sampling controller. The guard passes a repeat at little cost."""
    random = np.random.default_rng(0)
    return lambda time, pose: np.multiply(driver(time, pose), random.normal(1.0, 0.002, 3)).tolist()


class Scene:
    """The simulated robot with 50 Hz odometry and a 10 Hz scan of 720 beams, a monitor, and a bare node."""

    def __init__(self, parameters, bare, command_rate, driver_topic="cmd_vel", peer=None):
        """``peer`` makes another program that stands in for the monitor, given the robot's node."""
        self.node = rclpy.create_node("robot", namespace=private_namespace("benchmark"))
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.monitor = peer(self.node) if peer else MonitorProcess(self.node, parameters)
        namespace = ["--ros-args", "-r", f"__ns:={self.node.get_namespace()}"]
        self.bare = subprocess.Popen(
            [sys.executable, "-c", BARE_NODE.format(bare), *namespace], stderr=subprocess.DEVNULL
        )
        sensors = Sensors(laser=Laser(beams=720), command_rate=command_rate)
        self.simulation = Simulation(Robot(Dynamics()), DEMO_WORLD, sensors, restless(roaming()))
        self._tf = self.node.create_publisher(message_class("tf2_msgs/msg/TFMessage"), "/tf", 10) if peer else None
        SimulatedRobot(self.node, self.simulation, driver_topic, self._publish_tf if peer else None)

    def _publish_tf(self, odometry):
        moving, pose = TransformStamped(header=odometry.header, child_frame_id="base_link"), odometry.pose.pose
        moving.transform.translation.x, moving.transform.translation.y = pose.position.x, pose.position.y
        moving.transform.rotation = pose.orientation
        self._tf.publish(self._tf.msg_type(transforms=[moving]))

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.monitor.stop()
        self.bare.terminate()
        self.bare.wait()
        self.node.destroy_node()

    def add_clouds(self, shape, rate):
        """Publish the floor and the walls, as a camera or a ring laser half a metre up sees them."""
        view, up = (1.5, 0.5) if shape[0] > 128 else (2 * np.pi, 0.3)
        columns, random = Laser(beams=shape[1], field_of_view=view, noise=0.0, range_max=30.0), np.random.default_rng(0)
        slopes = np.tan(np.linspace(-up, up, shape[0]))[:, None]
        rays = np.stack(np.broadcast_arrays(np.cos(columns.angles), np.sin(columns.angles), slopes, 0.0), axis=-1)
        rays = (rays * random.normal(1.0, 0.002, (*shape, 1))).astype(np.float32)
        floor = (0.5 / np.maximum(-slopes, 1e-9)).astype(np.float32)
        axes = [PointField(name=n, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, n in enumerate("xyz")]
        cloud = PointCloud2(fields=axes, height=shape[0], width=shape[1], point_step=16, row_step=16 * shape[1])
        publisher = self.node.create_publisher(PointCloud2, "points", 2)

        def publish():
            cloud.header.stamp, cloud.header.frame_id = self.node.get_clock().now().to_msg(), "cloud"
            walls = self.simulation.world.scan(self.simulation.robot.pose, columns, random)
            cloud.data = array.array("B", (rays * np.minimum(floor, np.abs(walls))[..., None]).tobytes())
            publisher.publish(cloud)

        self.node.create_timer(1 / rate, publish)

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.executor.spin_once(0.002)

    def load(self, *others):
        """Return the share of a core in percent of the monitor and of other processes, and what the monitor said."""
        processes, first = (self.monitor.process, *others), len(self.monitor.statuses)
        before = np.array([cpu_seconds(process) for process in processes])
        self.spin(MEASURE)
        after = [cpu_seconds(process) for process in processes]
        return *(100 * (after - before) / MEASURE), self.monitor.statuses[first:]

    def share_safe(self):
        return np.mean([heard.message == "safe" for heard in self.monitor.statuses[-round(10 * MEASURE) :]])


class Slowed:
    """Lets a process run on one core for a share of every 5 ms, as a stand-in for a slower computer.

    With the ``way`` "priority", a real-time process fills the rest. With "signals" it is stopped and continued, which
    is harsher: that wakes each of its threads 400 times a second, out of the same share.
    """

    def __init__(self, process, share, way):
        self._process = process
        for thread in Path(f"/proc/{process.pid}/task").iterdir():
            os.sched_setaffinity(int(thread.name), {max(os.sched_getaffinity(0))})
        self._brake = subprocess.Popen([sys.executable, "-S", "-c", BRAKE, str(process.pid), str(share), way])

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._brake.kill()
        self._brake.wait()
        self._process.send_signal(signal.SIGCONT)


def cpu_seconds(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
