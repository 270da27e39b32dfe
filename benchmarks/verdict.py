"""Time and memory of the monitor itself, each beside a baseline in the same run.

python benchmarks/verdict.py [planar] [arm] [window] [day] [journey]
"""

import os
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.sim.drivers import DEMO_WORLD, roaming
from ccg_monitor.sim.linear_system import Plant
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation, laser_scan, odometry, twist_values
from ccg_monitor.sim.world import Laser, World


def milliseconds(work, *arguments):
    began = time.perf_counter()
    work(*arguments)
    return 1e3 * (time.perf_counter() - began)


def show(label, times):
    median, high = np.percentile(times, [50, 99])
    print(f"  {label:34} median {median:6.2f} ms, mean {np.mean(times):6.2f}, 99% {high:6.2f}")


def periods(monitor, sensors, count):
    """Feed a roaming robot to the monitor, and yield the time and the last scan at the end of each period."""
    simulation, scan = Simulation(Robot(Dynamics()), DEMO_WORLD, sensors, roaming()), None
    for period in range(1, count + 1):
        for item in simulation.run(0.1 * period):
            monitor.receive(item.topic, item.type_name, item.message, item.time)
            scan = item.message if item.topic == "scan" else scan
            if item.topic == "cmd_vel":
                simulation.robot.command(twist_values(item.message))
        yield EPOCH + 0.1 * period, scan


def planar():
    def project(ranges):
        points = ranges * np.exp(1j * laser.angles)
        return np.abs(points - (0.05 * np.exp(0.05j * np.arange(10))).cumsum()[:, None]).min()

    monitor, laser = ManagedMonitor(), Laser(beams=720)
    rounds = periods(monitor, Sensors(laser=laser), 1500)
    ours, plain = np.array([(milliseconds(monitor.step, now), milliseconds(project, s.ranges)) for now, s in rounds]).T
    print("A planar verdict with 720 beams; rebuilds and audit included")
    show("monitor", ours[300:])
    show("one projected path, no model", plain[300:])


def arm():
    random, joints = np.random.default_rng(0), 7
    coupling = np.eye(joints) + 0.1 * random.standard_normal((joints, joints))
    a = np.block([[np.zeros((joints, joints)), np.eye(joints)], [-coupling, -3 * coupling]])
    plant = Plant.sampled(a, np.vstack([np.zeros((joints, joints)), coupling]), 0.1, sigma=1e-3)
    names = {"state.fields": [f"x{i}" for i in range(14)], "input.fields": [f"u{i}" for i in range(7)]}
    monitor = ManagedMonitor({"model": "linear", "limits.upper": [3.0] * 14, **names})
    rows, state, ours, plain = [], np.zeros(14), [], []
    for step in range(900):
        now, command = EPOCH + 0.1 * step, random.uniform(-1, 1, 7)
        monitor.receive("odom", "table", dict(zip(names["state.fields"], state, strict=True)), now)
        monitor.receive("cmd_vel", "table", dict(zip(names["input.fields"], command, strict=True)), now)
        ours.append(milliseconds(monitor.step, now))
        rows.append(np.append(state, command))
        data = np.array(rows[-301:])
        plain.append(milliseconds(np.linalg.lstsq, data[:-1], data[1:, :14], 1e-12) if step > 30 else 0.0)
        state = plant.step(state, command, random)
    health = monitor.health()
    print(f"14 states, 7 inputs: {np.mean(ours[300:]):.1f}% of a core; {health.covered} of {health.checked} held")
    show("monitor", ours[300:])
    show("one least-squares fit", plain[300:])


def window():
    print("A rebuild of the planar model set")
    for seconds in (30, 300):
        monitor = ManagedMonitor({"window": seconds, "scan.topic": ""})
        for now, _ in periods(monitor, Sensors(odometry_rate=10.0, scan_rate=0), 12 * seconds):
            monitor.step(now)
        estimator = monitor._predictor.estimator
        show(f"window of {len(estimator.window)} steps", [milliseconds(estimator.rebuild) for _ in range(100)])


def day():
    """The first hour is the baseline. It takes an hour or more."""
    monitor = ManagedMonitor()
    sensors = Sensors(odometry_rate=10.0, scan_rate=2.0, laser=Laser(beams=90), command_rate=5.0)
    print("Resident memory over a simulated day of driving")
    for period, (now, _) in enumerate(periods(monitor, sensors, 864_000), 1):
        monitor.step(now)
        if period / 36_000 in (1, 6, 12, 24):
            health = monitor.health()
            held = health.covered / health.checked
            print(f"  {period // 36_000:2} h  {resident():.1f} MB; {held:.2%} held", flush=True)


def journey():
    """The map and the tracks alone, with a scan every two seconds. The first hour is the baseline."""
    monitor, laser = ManagedMonitor({"state.timeout": 5, "scan.timeout": 5}), Laser(field_of_view=4.5)
    print("Resident memory over a day's journey of 10 km among posts and people, on odometry that drifts")
    for scan in range(1, 43_201):
        now, x, random = EPOCH + 2 * scan, scan / 4.32, np.random.default_rng(scan)
        columns = np.arange(int(x) - 12, int(x) + 13)
        posts = np.column_stack([columns, np.where(columns % 2, 1, -1) * (2 + np.sin(columns)), np.full(25, 0.2)])
        people = np.column_stack([x + random.uniform(-5, 5, 3), random.uniform(1, 4, 3), np.full(3, 0.2)])
        ranges = World(posts=np.vstack([posts, people])).scan(np.array([x, 0.0, 0.0]), laser, random)
        monitor.receive("odom", "nav_msgs/msg/Odometry", odometry(now, np.array([1.02 * x, 0, 0]), np.zeros(3)), now)
        monitor.receive("scan", "sensor_msgs/msg/LaserScan", laser_scan(now, laser, ranges), now)
        monitor.step(now)
        if scan / 1800 in (1, 6, 12, 24):
            print(f"  {scan // 1800:2} h  {resident():.1f} MB; {len(monitor.obstacle_points())} points", flush=True)


def resident():
    return int(Path("/proc/self/status").read_text().partition("VmRSS:")[2].split()[0]) * 1024 / 1e6


if __name__ == "__main__":
    for benchmark in (planar, arm, window, day, journey):
        if benchmark.__name__ in (sys.argv[1:] or ("planar", "arm", "window")):
            benchmark()
