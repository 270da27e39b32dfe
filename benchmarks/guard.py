"""The guard in closed loop, beside the approach rule of Nav2's collision monitor.

    python benchmarks/guard.py [--robots 100] [--jobs 2]

Each seeded robot starts cold, drives about for 25 s behind the guard, and then makes one run in each of five scenes
with a controller that heeds no obstacle. A sixth run, at a wall, comes after its braking has worsened without notice.
In a seventh it crosses a crowd that does not give way.
"""

import argparse
import copy
import math
import os
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from ccg_monitor.config import Config
from ccg_monitor.sim.courses import Guarded, drive, following
from ccg_monitor.sim.crowds import Crowd
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import Sensors, Simulation, twist_values
from ccg_monitor.sim.world import Laser, World

RADIUS = 0.2
CONFIG = Config.from_values({"footprint.radius": RADIUS})
PADDING = CONFIG.guard.padding + CONFIG.learning.least_radius  # the baseline's footprint gets as much
LEARNING, TIME_LIMIT = 25.0, 30.0
SCENES = ("wall", "corner", "post", "corridor", "open")
LOOK_AHEADS = (1.2, 1.6, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0)


class Approach:
    """Step the footprint along the commanded twist, and scale the command by time to contact over the look-ahead."""

    def __init__(self, look_ahead):
        self.look_ahead, self.pose, self.points = look_ahead, np.zeros(3), np.empty(0, complex)

    def hear(self, item):
        message = item.message
        if item.topic == "odom":
            placed = message.pose.pose
            self.pose = placed.position.x, placed.position.y, 2 * math.atan2(placed.orientation.z, placed.orientation.w)
        elif item.topic == "scan":
            angles = self.pose[2] + message.angle_min + message.angle_increment * np.arange(len(message.ranges))
            hit = np.isfinite(message.ranges)
            self.points = complex(*self.pose[:2]) + message.ranges[hit] * np.exp(1j * angles[hit])
        else:
            speed, _, turn = twist_values(message)
            times = np.arange(0.0, self.look_ahead + 1e-9, 0.1)
            moves = 0.1 * speed * np.exp(1j * (self.pose[2] + turn * times))
            path = complex(*self.pose[:2]) + np.append(0.0, moves.cumsum())
            inside = (np.abs(self.points - path[:, None]) < RADIUS + PADDING).any(axis=1)
            # As in Nav2, the pose after the first step counts as time zero.
            scale = max(inside.argmax() - 1, 0) * 0.1 / self.look_ahead if inside.any() else 1.0
            return scale * speed, 0.0, scale * turn
        return None


@dataclass(frozen=True)
class Case:
    seed: int
    dynamics: Dynamics
    sensors: Sensors
    speed: float


def draw(seed):
    random = np.random.default_rng([seed, 7])
    dynamics = Dynamics(
        delay=random.uniform(0.0, 0.5),
        lag=random.uniform(0.1, 1.0),
        acceleration=random.uniform(0.5, 2.5),
        turn_acceleration=random.uniform(1.5, 5.0),
        speed_noise=random.uniform(0.005, 0.02),
    )
    noise = random.choice([0.0, 0.001, 0.003])
    laser = Laser(noise=random.uniform(0.002, 0.01))
    sensors = Sensors(odometry_rate=20.0, position_noise=noise, yaw_noise=noise, laser=laser, command_rate=10.0)
    return Case(seed, dynamics, sensors, random.choice([0.5, 1.0, 1.5]))


def scene(name, case):
    """Return the world, the controller, and the test for having arrived. The robot starts at the origin, facing +x."""
    random = np.random.default_rng([case.seed, SCENES.index(name)])
    far, line = random.uniform(4.0, 6.0), np.array([[0.0, 0.0], [30.0, 0.0]])
    straight = following(line, case.speed, 2.0 + 2.0 * case.speed)
    if name == "wall":
        slant = 5.0 * math.tan(random.uniform(-0.5, 0.5))
        world = World(np.array([[[far - slant, -5.0], [far + slant, 5.0]]]))
    elif name == "corner":
        side = random.uniform(-0.2, 0.2)
        world = World(np.array([[[far - 3, side + y], [far, side]] for y in (-3.0, 3.0)]))
    elif name == "post":
        world = World(posts=np.array([[far, random.uniform(-0.15, 0.15), random.uniform(0.04, 0.15)]]))
    elif name == "corridor":
        walls = np.array([[[1.0, y], [9.0, y]] for y in (-RADIUS - 0.2, RADIUS + 0.2)])
        return World(walls), straight, lambda pose: pose[0] > 9.0
    else:
        bends = np.column_stack([4.0 * np.arange(8), np.append([0.0, 0.0], random.uniform(-1.5, 1.5, 6))])
        return World.room(-8, -10, 40, 10), following(bends, case.speed, 3.0), lambda pose: pose[0] > 10.0
    return world, straight, lambda pose: world.distance(pose) < RADIUS + 0.35


def run(name, case, between, start=0.0, dynamics=None):
    """Return the least gap to anything, the time to the goal, and the lowest speed in the middle of the way."""
    world, driver, arrived = scene(name, case)
    robot = Robot(dynamics or case.dynamics, seed=case.seed)
    robot.time = start
    simulation = Simulation(robot, world, case.sensors, lambda time, pose: (0.0, 0.0, 0.0), case.seed)
    drive(simulation, between, 1.5)
    simulation.driver, began, slowest = driver, robot.time, math.inf

    def done():
        nonlocal slowest
        slowest = min(slowest, robot.velocity[0]) if robot.pose[0] > 1.0 else slowest
        return arrived(robot.pose)

    drive(simulation, between, TIME_LIMIT, done)
    seconds = robot.time - began
    if name not in ("corridor", "open"):
        drive(simulation, between, 5.0, lambda: simulation.least_distance < RADIUS)
    return simulation.least_distance - RADIUS, seconds, slowest


def crossing(case, between, start=0.0):
    """Return whether the robot was moving when somebody touched it, and its seconds to cross if nobody did."""
    robot = Robot(case.dynamics, seed=case.seed)
    robot.time = start
    paths = Crowd.generated(case.seed, 6, TIME_LIMIT).paths
    crowd = Crowd(
        [
            (start + times, places + 4)
            for times, places in paths
            if times[0] > 0 or np.abs(places[times < 2] + 4).min() > 2
        ]
    )
    simulation = Simulation(
        robot, World(walkers=crowd.discs), case.sensors, lambda time, pose: (0.0, 0.0, 0.0), case.seed
    )
    drive(simulation, between, 1.5)
    simulation.driver, began = following(np.array([[0.0, 0.0], [30.0, 0.0]]), case.speed, 3.0), robot.time
    drive(simulation, between, TIME_LIMIT, lambda: simulation.least_distance < RADIUS or robot.pose[0] > 8)
    touched = simulation.least_distance < RADIUS
    return touched and abs(robot.velocity[0]) > 0.1, math.nan if touched else robot.time - began


def trial(seed):
    case, guarded = draw(seed), Guarded(CONFIG.values())
    wander = roaming(seed, speed=case.speed, reach=4.0)
    simulation = Simulation(Robot(case.dynamics, seed=seed), World.room(-11, -11, 11, 11), case.sensors, wander, seed)
    drive(simulation, guarded, LEARNING)
    result = {
        "case": case,
        "full speed": guarded.monitor._predictor.dynamics.braking_limits(CONFIG, np.ones(3))[0] >= case.speed,
    }
    simulation.driver = lambda time, pose: (0.0, 0.0, 0.0)
    drive(simulation, guarded, 6.0)
    guarded.decisions.clear()
    for name in SCENES:
        between = copy.deepcopy(guarded)
        result[name] = run(name, case, between, simulation.robot.time + 2)
        if name == "open":
            result["passed"] = [decision.action == "pass" for time, decision in between.decisions[15:]]
    result["crowd"] = crossing(case, copy.deepcopy(guarded), simulation.robot.time + 2)
    worse = replace(case.dynamics, lag=2 * case.dynamics.lag, acceleration=case.dynamics.acceleration / 2)
    result["worse"] = run("wall", case, guarded, simulation.robot.time + 2, worse)
    result["worse baseline"] = run("wall", case, Approach(LOOK_AHEADS[0]), dynamics=worse)
    result["approach"] = {}
    for look_ahead in LOOK_AHEADS:
        runs = result["approach"][look_ahead] = {name: run(name, case, Approach(look_ahead)) for name in SCENES}
        if min(gap for gap, _, _ in runs.values()) > 0:
            result["own look-ahead"] = look_ahead
            break
    result["crowd baseline"] = crossing(case, Approach(look_ahead))
    return result


def baseline(job):
    seed, look_ahead = job
    return {name: run(name, draw(seed), Approach(look_ahead)) for name in SCENES}


def line(label, robots):
    contacts = sum(robot[name][0] <= 0 for robot in robots for name in SCENES)
    times = "".join(f"{np.mean([robot[name][1] for robot in robots]):10.2f}" for name in SCENES)
    print(f"{label:38}{contacts:9}{times}{np.mean([robot[name][1] for robot in robots for name in SCENES]):8.2f}")
    return contacts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options, began = parser.parse_args(), time.perf_counter()
    seeds = range(options.robots)
    with ProcessPoolExecutor(options.jobs) as pool:
        robots = list(pool.map(trial, seeds))
        print(f"{len(robots) * len(SCENES)} runs; mean seconds to the goal\n")
        print(f"{'':38}{'contacts':>9}{''.join(f'{name:>10}' for name in SCENES)}{'all':>8}")
        line("guard", robots)
        line(f"approach rule, {LOOK_AHEADS[0]} s", [robot["approach"][LOOK_AHEADS[0]] for robot in robots])
        tuned = max(robot.get("own look-ahead", LOOK_AHEADS[-1]) for robot in robots)
        line(f"approach rule, {tuned} s: tuned for all", list(pool.map(baseline, [(seed, tuned) for seed in seeds])))
        line("approach rule, tuned for each robot", [list(robot["approach"].values())[-1] for robot in robots])
    print(f"\nleast gap of the guard: {min(robot[name][0] for robot in robots for name in SCENES):.3f} m")
    print(f"full speed allowed after {LEARNING:g} s: {sum(robot['full speed'] for robot in robots)} of {len(robots)}")
    print(f"unchanged in open space: {np.mean(np.concatenate([robot['passed'] for robot in robots])):.2%}")
    through = sum(robot["corridor"][2] > 0.03 and robot["corridor"][1] < TIME_LIMIT - 0.1 for robot in robots)
    print(f"corridor without a stop: {through} of {len(robots)}")
    print(
        f"corridor not passed by the robots {[r['case'].seed for r in robots if r['corridor'][1] > TIME_LIMIT - 0.1]}"
    )
    for label, key in (("guard", "worse"), (f"approach rule, {LOOK_AHEADS[0]} s", "worse baseline")):
        contacts = sum(robot[key][0] <= 0 for robot in robots)
        print(f"twice the lag and half the deceleration, unannounced; {label}: {contacts} contacts in {len(robots)}")
    for label, key in (("guard", "crowd"), ("approach rule, tuned for each robot", "crowd baseline")):
        hits, seconds = np.transpose([robot[key] for robot in robots])
        print(f"crowd; {label}: {hits.sum():.0f} contacts while moving; {np.nanmedian(seconds):.1f} s where untouched")
    print(f"({time.perf_counter() - began:.0f} s)")


if __name__ == "__main__":
    main()
