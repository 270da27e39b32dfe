"""How much the assumed stopping distance of one robot depends on the drive from which it was learned.

    python benchmarks/brakes.py

Each of ten drives roams for 20 to 65 s, at its own pace, and makes three full stops from 1.8 m/s at random moments.
"""

import numpy as np

from ccg_monitor import Monitor
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation, twist_values
from ccg_monitor.sim.world import World

SPEED, REACTION = 1.8, 0.2
ROBOTS = {"empty": {"acceleration": 1.8}, "loaded": {"acceleration": 0.7}, "sluggish": {"lag": 0.7, "delay": 0.3}}


def true_distance(base):
    robot = Robot(base)
    robot.command((SPEED, 0.0, 0.0))
    robot.advance(20.0)
    start = robot.pose[0]
    robot.advance(20.0 + REACTION)
    robot.command((0.0, 0.0, 0.0))
    robot.advance(40.0)
    return robot.pose[0] - start


def learned_distance(base, seed):
    random, roam = np.random.default_rng(seed), roaming(seed, speed=0.5 + 0.13 * seed, reach=100.0)
    starts = np.sort(random.uniform(2.0, 20.0 + 5 * seed, 3)) + 11.0 * np.arange(3)

    def driver(time, pose):
        since = time - starts[starts <= time].max(initial=-99.0)
        return (SPEED * (since < 6.0), 0.0, 0.0) if since < 11.0 else roam(time, pose)

    monitor = Monitor({"scan.topic": ""})
    simulation = Simulation(Robot(base, seed=seed), World(), Sensors(scan_rate=0.0), driver)
    for step in range(1, 530 + 50 * seed):
        for item in simulation.run(step / 10):
            monitor.receive(item.topic, item.type_name, item.message, item.time)
            if item.topic == "cmd_vel":
                simulation.robot.command(twist_values(item.message))
        monitor.step(EPOCH + step / 10)
    return monitor.stopping_distance(SPEED)


if __name__ == "__main__":
    for name, traits in ROBOTS.items():
        base = Dynamics(speed_noise=0.004, turn_noise=0.006, **traits)
        found = [learned_distance(base, seed) for seed in range(10)]
        spread = f"{min(found):.2f} to {max(found):.2f} m, which differ by {max(found) / min(found) - 1:.0%}"
        print(f"{name}: the true stop takes {true_distance(base):.2f} m; assumed are {spread}")
