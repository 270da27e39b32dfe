"""The running node over real DDS: its CPU and memory, and the guard's delay from command in to command out.

    python -m benchmarks.node [load latency guarding slow busy] [--nav2 EXECUTABLE] [--default-dds]

Each stands beside a bare rclpy node in the same run, which has the same subscriptions, or passes commands straight
on. Needs ROS and Linux. Takes about a quarter of an hour.
"""

import argparse
import functools
import itertools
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

from benchmarks.node.nav2 import CollisionMonitor
from benchmarks.node.scene import (
    BARE_GUARD,
    CLOUD_SOURCE,
    EMPTY,
    MEASURE,
    RELAY,
    WARM_UP,
    Scene,
    Slowed,
    peak_megabytes,
)
from ccg_monitor.sim.isolation import isolate

SENSORS = {"a laser": None, "and 640 × 480 points": ((480, 640), 15), "and 32 rings": ((32, 1024), 10)}
OVERRUNS = ("overrun", "node_stalled")
PROFILE = str(Path(__file__).with_name("shared_memory.xml"))


def guarded(clouds, bare=BARE_GUARD, command_rate=20.0, peer=None):
    values = {"guard.enabled": True, **(CLOUD_SOURCE if clouds else {})}
    scene = Scene(values, bare, command_rate, "cmd_vel_raw", peer)
    if clouds:
        scene.add_clouds(*clouds)
    return scene


def load():
    with Scene({}, EMPTY, command_rate=20.0) as scene:
        processes = (scene.monitor.process, scene.bare)
        scene.spin(WARM_UP)
        ours, bare, statuses = scene.load(scene.bare)
        rate = len(statuses) / MEASURE
        print(f"Monitoring: {rate:.1f} verdicts a second, {scene.share_safe():.0%} of them safe")
        print(f"  CPU     {ours:.1f}% of a core; empty node {bare:.1f}%; ratio {ours / bare:.2f}")
        print("  memory  {:.0f} MB at its peak; empty node {:.0f} MB".format(*map(peak_megabytes, processes)))


def latency():
    for name, clouds in list(SENSORS.items())[:2]:
        print(f"Command in to command out, there and back over DDS, with {name}")
        delays_with(clouds)


def delays_with(clouds):
    """One command is under way at a time, at random moments, so that they meet every phase of the monitor's cycle."""
    with guarded(clouds, RELAY, command_rate=0.0) as scene:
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
        for name, values in delays.items():
            median, high, most = np.percentile(values, [50, 99, 100])
            print(f"  {name:10}  {len(values)} commands: median {median:.1f} ms, 99% {high:.1f}, most {most:.1f}")


def guarding(nav2):
    """The guard with each kind of sensor, beside a node that only passes commands on, and then Nav2 in its place."""
    for name, clouds in SENSORS.items():
        with guarded(clouds) as scene:
            scene.spin(WARM_UP)
            ours, bare, statuses = scene.load(scene.bare)
        causes = Counter(heard.values["cause"] for heard in statuses)
        print(f"Guarding with {name}: {ours:.1f}% of a core, {ours / bare:.1f} × the bare node; {dict(causes)}")
        if nav2:
            peer = functools.partial(CollisionMonitor, executable=nav2, sources=["scan", "cloud"][: 1 + bool(clouds)])
            with guarded(clouds, peer=peer) as scene:
                scene.monitor.activate(scene.executor)
                scene.spin(WARM_UP / 3)
                moving = []
                scene.node.create_subscription(Twist, "cmd_vel", lambda out, to=moving: to.append(out != Twist()), 10)
                theirs, _ = scene.load()
            print(f"  Nav2: {theirs:.1f}%, and it passed {sum(moving)} commands. Ours is {ours / theirs:.2f} × that")


def slow():
    """The node at a fifth of a core's speed. The same scene at full speed is in `guarding`."""
    for way, (name, clouds) in itertools.product(("priority", "signals"), SENSORS.items()):
        with guarded(clouds, bare="") as scene:
            scene.spin(WARM_UP)
            with Slowed(scene.monitor.process, 0.2, way):
                scene.spin(2.0)
                ours, statuses = scene.load()
        causes = Counter(heard.values["cause"] for heard in statuses)
        lost, gap = sum(causes[cause] for cause in OVERRUNS), np.diff([heard.time for heard in statuses]).max()
        print(
            f"Slowed by {way}, {name}: {lost} overruns in {len(statuses)} verdicts, "
            f"at most {gap:.2f} s apart; {ours / 0.2:.0f}% busy; {dict(causes)}"
        )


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
            lost = sum(cause in OVERRUNS for cause in causes)
            print(f"  {count} busy processes: {lost} of {len(causes)}")


def main():
    benchmarks = {benchmark.__name__: benchmark for benchmark in (load, latency, guarding, slow, busy)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(benchmarks))
    parser.add_argument("--nav2", metavar="EXECUTABLE", help="Nav2's collision_monitor, to run in the same scenes")
    parser.add_argument("--default-dds", action="store_true", help="leave Fast DDS its own small shared memory")
    arguments = parser.parse_args()
    benchmarks["guarding"] = functools.partial(guarding, arguments.nav2)
    isolate(os.environ)
    if not arguments.default_dds:  # Nav2 may be of a distribution that knows only the older name
        os.environ.update(FASTDDS_DEFAULT_PROFILES_FILE=PROFILE, FASTRTPS_DEFAULT_PROFILES_FILE=PROFILE)
    rclpy.init(args=[])
    for name in arguments.names:
        benchmarks[name]()


if __name__ == "__main__":
    main()
