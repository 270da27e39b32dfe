"""The running node over real DDS: its CPU and memory, and the guard's delay from command in to command out.

Each stands beside a bare rclpy node in the same run, which has the same subscriptions, or passes commands straight
on. Needs ROS and Linux. Takes about six minutes. `busy` also tells how much other load the guard holds.
"""

import array
import os
import random
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import PointCloud2, PointField

from ccg_monitor.ros.simulated_robot import SimulatedRobot
from ccg_monitor.sim.drivers import DEMO_WORLD, roaming
from ccg_monitor.sim.isolation import isolate, private_namespace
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
CLOUD_SOURCE = {"sources.cloud.topic": "points", "sources.cloud.mount": [0.0, 0.0, 0.5, 0.0, 0.0, 0.0]}


class Scene:
    """The simulated robot with 50 Hz odometry and a 10 Hz scan of 720 beams, a monitor, and a bare node."""

    def __init__(self, parameters, bare, command_rate, driver_topic="cmd_vel"):
        self.node = rclpy.create_node("robot", namespace=private_namespace("benchmark"))
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.monitor = MonitorProcess(self.node, parameters)
        namespace = ["--ros-args", "-r", f"__ns:={self.node.get_namespace()}"]
        self.bare = subprocess.Popen(
            [sys.executable, "-c", BARE_NODE.format(bare), *namespace], stderr=subprocess.DEVNULL
        )
        sensors = Sensors(laser=Laser(beams=720), command_rate=command_rate)
        self.simulation = Simulation(Robot(Dynamics()), DEMO_WORLD, sensors, roaming())
        SimulatedRobot(self.node, self.simulation, driver_topic)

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

    def share_safe(self):
        return np.mean([heard.message == "safe" for heard in self.monitor.statuses[-round(10 * MEASURE) :]])


def cpu_seconds(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def load():
    with Scene({}, EMPTY, command_rate=20.0) as scene:
        processes = (scene.monitor.process, scene.bare)
        scene.spin(WARM_UP)
        before, verdicts = np.array([cpu_seconds(process) for process in processes]), len(scene.monitor.statuses)
        scene.spin(MEASURE)
        ours, bare = 100 * ([cpu_seconds(process) for process in processes] - before) / MEASURE
        rate = (len(scene.monitor.statuses) - verdicts) / MEASURE
        print(f"Monitoring: {rate:.1f} verdicts a second, {scene.share_safe():.0%} of them safe")
        print(f"  CPU     {ours:.1f}% of a core; empty node {bare:.1f}%; ratio {ours / bare:.2f}")
        print("  memory  {:.0f} MB at its peak; empty node {:.0f} MB".format(*map(peak_megabytes, processes)))


def latency():
    """One command is under way at a time, at random moments, so that they meet every phase of the monitor's cycle."""
    with Scene({"guard.enabled": True}, RELAY, command_rate=0.0) as scene:
        routes = {"guard": ("cmd_vel_raw", "cmd_vel"), "bare relay": ("bare_in", "bare_out")}
        # A node of their own, so that simulating the robot does not count towards the delay.
        node = rclpy.create_node("controller", namespace=scene.node.get_namespace())
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        arrivals, publishers = {name: [] for name in routes}, {}
        for name, (there, back) in routes.items():
            publishers[name] = node.create_publisher(Twist, there, 10)
            node.create_subscription(Twist, back, lambda _, name=name: arrivals[name].append(time.monotonic()), 10)
        delays, pauses, robot = {name: [] for name in routes}, random.Random(0), scene.simulation.robot
        while robot.time < WARM_UP + MEASURE:
            command = Twist()
            command.linear.x, _, command.angular.z = map(float, scene.simulation.driver(robot.time, robot.pose))
            for name, publisher in publishers.items():
                scene.spin(pauses.uniform(0.005, 0.02))
                for _ in range(3):
                    executor.spin_once(0.0)
                arrivals[name].clear()
                sent = time.monotonic()
                publisher.publish(command)
                while not arrivals[name] and time.monotonic() < sent + 0.1:
                    executor.spin_once(0.1)
                if robot.time > WARM_UP:
                    delays[name].append(1e3 * (arrivals[name][0] - sent) if arrivals[name] else 100.0)
        print(f"Command in to command out, there and back over DDS ({scene.share_safe():.0%} of the verdicts safe)")
        for name, values in delays.items():
            median, high, most = np.percentile(values, [50, 99, 100])
            print(f"  {name:10}  {len(values)} commands: median {median:.1f} ms, 99% {high:.1f}, most {most:.1f}")


def guarding():
    """The guard with each kind of sensor, beside a node that only passes commands on."""
    for name, (shape, rate) in {
        "a laser": ((), 0),
        "and 640 × 480 points": ((480, 640), 15),
        "and 32 rings": ((32, 1024), 10),
    }.items():
        with Scene({"guard.enabled": True, **(CLOUD_SOURCE if rate else {})}, BARE_GUARD, 20.0, "cmd_vel_raw") as scene:
            processes = (scene.monitor.process, scene.bare)
            if rate:
                scene.add_clouds(shape, rate)
            scene.spin(WARM_UP)
            before, first = np.array([cpu_seconds(process) for process in processes]), len(scene.monitor.statuses)
            scene.spin(MEASURE)
            ours, bare = 100 * ([cpu_seconds(process) for process in processes] - before) / MEASURE
            causes = Counter(heard.values["cause"] for heard in scene.monitor.statuses[first:])
            print(f"Guarding with {name}: {ours:.1f}% of a core, {ours / bare:.1f} × the bare node; {dict(causes)}")


def busy():
    """Other processes spin at the same priority. The run with none is the baseline."""
    with Scene({"guard.enabled": True}, "", command_rate=20.0, driver_topic="cmd_vel_raw") as scene:
        print(f"A guarded robot on {os.cpu_count()} cores: verdicts lost to an overrun, which stop it")
        scene.spin(WARM_UP)
        for count in (0, 2, 4, 8):
            spinners = [subprocess.Popen([sys.executable, "-S", "-c", "while True: pass"]) for _ in range(count)]
            first = len(scene.monitor.statuses)
            try:
                scene.spin(MEASURE / 2)
            finally:
                for spinner in spinners:
                    spinner.kill()
                    spinner.wait()
            causes = [heard.values["cause"] for heard in scene.monitor.statuses[first:]]
            lost = sum(cause in ("overrun", "node_stalled") for cause in causes)
            print(f"  {count} busy processes: {lost} of {len(causes)}")


if __name__ == "__main__":
    isolate(os.environ)
    rclpy.init(args=[])
    for benchmark in (load, latency, guarding, busy):
        if benchmark.__name__ in (sys.argv[1:] or [benchmark.__name__]):
            benchmark()
