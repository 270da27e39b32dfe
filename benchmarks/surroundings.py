"""Time a verdict and a vetted command in clutter, beside the approach rule in NumPy on the same scans.

    python benchmarks/surroundings.py [--seconds 12]

A guarded robot of 42 × 33 cm with a laser of 720 beams is driven at 1.5 m/s through a field of posts, once alone and
once with 30 people in view. Times are the processor's, so other load on the machine changes them little.
"""

import argparse
import copy
import math
import os
import time
from collections import defaultdict

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from ccg_monitor import Monitor
from ccg_monitor.sim.crowds import Crowd
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation
from ccg_monitor.sim.world import Laser, World

HALF = (0.21, 0.165)
BODY = [HALF[0], HALF[1], -HALF[0], HALF[1], -HALF[0], -HALF[1], HALF[0], -HALF[1]]
LASER = Laser(beams=720, field_of_view=1.5 * math.pi, range_max=20.0, noise=0.01)
SENSORS = Sensors(odometry_rate=20.0, command_rate=10.0, laser=LASER)
HALL = World.room(-13, -13, 13, 13).walls


def lane(x):
    return 0.5 * np.sin(0.9 * x)


def field():
    """Return posts on a grid of 15 cm, with a winding lane that leaves the robot about 20 cm on each side."""
    x, y = np.mgrid[1.5:9:0.15, -2.25:2.3:0.15].reshape(2, -1)
    kept = (np.abs(y - lane(x)) > 0.47) & ((np.random.default_rng(0).random(len(x)) < 0.2) | (np.abs(y) > 2.2))
    return np.column_stack([x, y, np.full(len(x), 0.075)])[kept]


def along_lane(time, pose):
    off = math.atan2(lane(pose[0] + 0.4) - pose[1], 0.4) - pose[2]
    return 1.5 * max(math.cos(off), 0.0) ** 12, 0.0, float(np.clip(2 * off, -1.2, 1.2))


def thirty_people():
    """Return people who stroll to both sides of the robot's way, and keep off it."""
    times, random = np.arange(0.0, 100.0, 0.4), np.random.default_rng(0)
    middles = [complex(x, y) for x in np.arange(1.0, 11.0, 2.0) for y in (-6, -4.4, -2.8, 2.8, 4.4, 6)]
    return Crowd([(times, middle + 0.65 * np.exp(1j * (1.2 * times + random.uniform(0, 7)))) for middle in middles])


def approach_rule(ranges):
    """Test the returns against the footprint at 12 poses along an arc."""
    x, y = ranges * np.cos(LASER.angles), ranges * np.sin(LASER.angles)
    points, touched = np.column_stack([x, y]), []
    for step in range(12):
        cos, sin = math.cos(0.05 * step), math.sin(0.05 * step)
        local = (points - (0.1 * step, 0.0025 * step**2)) @ np.array([[cos, -sin], [sin, cos]])
        touched.append((np.abs(local) < HALF).all(axis=1).any())
    return touched


def run(monitor, simulation, seconds):
    """Return the seconds that each scan with its verdict, each command and each run of the baseline took."""
    costs, robot = defaultdict(list), simulation.robot

    def timed(name, call, *arguments):
        began, answer = time.thread_time(), call(*arguments)
        costs[name].append(time.thread_time() - began)
        return answer

    def obey(decision):
        if decision is not None and decision.send:
            robot.command(decision.values)

    for item in simulation.run(robot.time + seconds):
        arguments = item.type_name, item.message, item.time
        if item.topic == "scan":
            scan = arguments
            with np.errstate(invalid="ignore"):
                timed("baseline", approach_rule, item.message.ranges)
        elif item.topic == "cmd_vel":
            command = arguments
        elif monitor.receive("odom", *arguments) is None and round(20 * (item.time - EPOCH)) % 2:
            obey(timed("verdict", lambda: monitor.receive("scan", *scan) or monitor.step(item.time)).decision)  # noqa: B023
            obey(timed("command", monitor.receive, "cmd_vel_raw", *command[:2], item.time))
    return costs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=12.0)
    seconds = parser.parse_args().seconds
    trained, robot = Monitor({"footprint.points": BODY, "guard.enabled": True}), Robot(Dynamics(speed_noise=0.004))
    run(trained, Simulation(robot, World(HALL), SENSORS, roaming(1, speed=1.5, reach=3.0)), 25.0)
    titles = "scan and verdict, median", "mean", "command, median", "command, 99%"
    print(f"{'':14}{'baseline':>10}" + "".join(f"{title:>26}" for title in titles))
    for name, world in (
        ("posts", World(HALL, field())),
        ("30 people", World(HALL, field()[np.abs(field()[:, 1]) < 0.8][::4], walkers=thirty_people().discs)),
    ):
        monitor, fresh = copy.deepcopy(trained), Robot(robot.dynamics)
        fresh.time = robot.time + 2
        simulation = Simulation(fresh, world, SENSORS, lambda time, pose: (0.0, 0.0, 0.0))
        run(monitor, simulation, 2.0)
        simulation.driver = along_lane
        costs = run(monitor, simulation, seconds)
        base = np.median(costs["baseline"])
        verdicts, commands = costs["verdict"], costs["command"]
        figures = np.median(verdicts), np.mean(verdicts), np.median(commands), np.quantile(commands, 0.99)
        cells = "".join(f"{1e3 * cost:.1f} ms, {cost / base:.1f} ×".rjust(26) for cost in figures)
        print(f"{name:14}{1e3 * base:7.2f} ms{cells}   drove {fresh.pose[0]:.1f} m")


if __name__ == "__main__":
    main()
