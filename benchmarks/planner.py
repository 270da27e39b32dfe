"""What a planner gains from `check_many`, from the allowed speed, and from `future.policy: path`.

    python benchmarks/planner.py

A robot of 0.6 m diameter laps a corridor of 2.4 m with four corners and a door of 1.2 m, at up to 1.8 m/s. The first of
three laps is for learning.
"""

import itertools
import time
import timeit

import numpy as np

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.sim.laps import RING, Pursuit, lap
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation
from ccg_monitor.sim.world import Laser

SENSORS = Sensors(odometry_rate=20.0, command_rate=10.0, laser=Laser(noise=0.01, range_max=20.0))
BASES = {"loaded": 0.6, "empty": 1.5}
ROBOT = {"footprint.radius": 0.3, "guard.enabled": True, "path.topic": "plan"}


def drive(acceleration, values, *, obeys=True, radius=1.0, look_ahead=1.0, laps=3.0):
    """Return the monitor, and after the first lap the decisions, the verdicts and the seconds."""
    monitor, pursuit = ManagedMonitor({**ROBOT, **values}), Pursuit(lap(radius), 1.8, look_ahead)
    robot = Robot(Dynamics(acceleration=acceleration, speed_noise=0.004, turn_noise=0.006))
    simulation, decisions, verdicts = Simulation(robot, RING, SENSORS, pursuit), [], []
    for step in itertools.takewhile(lambda step: pursuit.laps < laps and step < 4000, itertools.count(1)):
        if step % 10 == 1:
            monitor.receive("plan", "nav_msgs/msg/Path", pursuit.plan(), EPOCH + robot.time)
        for item in simulation.run(step / 10):
            topic = "cmd_vel_raw" if item.topic == "cmd_vel" else item.topic
            if decision := monitor.receive(topic, item.type_name, item.message, item.time):
                robot.command(decision.values)
                decisions += [decision] * (pursuit.laps > 1)
        verdict = monitor.step(EPOCH + step / 10)
        if verdict.decision:
            robot.command(verdict.decision.values)
        verdicts += [verdict] * (pursuit.laps > 1)
        pursuit.limit = max(np.fmin(monitor.speed_on_path[0], np.inf), 0.02) if obeys else np.inf
    return monitor, decisions, verdicts, len(verdicts) / 10 / (laps - 1)


def speed_limit():
    for (name, acceleration), radius, obeys in itertools.product(BASES.items(), (1.0, 0.0), (False, True)):
        _, decisions, _, seconds = drive(acceleration, {}, obeys=obeys, radius=radius)
        changed = np.mean([decision.action != "pass" for decision in decisions])
        print(f"{name}, corners of {radius} m, limit obeyed {obeys}: {changed:.1%} changed, {seconds:.1f} s a lap")


def policies():
    runs = [("loaded", policy, 1.0, 1.0) for policy in ("hold", "learned", "path")]
    for name, policy, radius, look_ahead in [*runs, ("loaded", "path", 0.0, 1.0), ("empty", "path", 1.0, 0.8)]:
        values = {"horizon": 2.5, "future.policy": policy}
        verdicts = drive(BASES[name], values, radius=radius, look_ahead=look_ahead)[2]
        held = np.mean([audit.covered for one in verdicts for audit in one.published if audit.moving])
        safe = np.mean([verdict.status == "safe" for verdict in verdicts])
        print(f"{name}, corners of {radius} m, {policy}: coverage {held:.3f}, safe {safe:.1%}")


def candidates():
    random = np.random.default_rng(0)
    for name, body in {
        "round": {},
        "square": {"footprint.points": [0.3, 0.25, -0.3, 0.25, -0.3, -0.25, 0.3, -0.25]},
    }.items():
        monitor = drive(BASES["empty"], body, laps=1.1)[0]
        many = random.uniform((0.0, -1.2), (1.8, 1.2), (1000, 1, 2)) + random.normal(0, 0.05, (1000, 10, 2))
        safe = np.array([monitor.check(one).status == "safe" for one in many])
        found = monitor.check_many(many).safe
        calls = (lambda: [monitor.check(one) for one in many[:50]], lambda: monitor.check_many(many))  # noqa: B023
        one, every = (min(timeit.repeat(call, timer=time.thread_time, number=1, repeat=5)) for call in calls)
        print(
            f"{name} body: 1,000 candidates in {1e3 * every:.1f} ms, {50 * every / one:.1f} times one check. "
            f"It finds {(found & safe).sum()} of the {safe.sum()} that are safe, and {(found & ~safe).sum()} others"
        )


if __name__ == "__main__":
    candidates()
    speed_limit()
    policies()
