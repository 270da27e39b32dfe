"""A monitor that watches a simulated robot or a linear system, and the scores of its tubes."""

import copy
import functools
from dataclasses import replace

import numpy as np

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation, twist_values
from ccg_monitor.sim.world import Laser, World

SENSORS = Sensors(odometry_rate=20.0, laser=Laser(beams=180), command_rate=10.0)


def steady(speed=0.0, turn=0.0):
    return lambda time, pose: (speed, 0.0, turn)


class Watch:
    """``tamper`` may alter or drop each message on its way to the monitor, whose clock is ``shift`` ahead."""

    def __init__(self, simulation, values=None):
        self.simulation, self.robot = simulation, simulation.robot
        self.monitor = ManagedMonitor(values or {})
        self.tamper, self.shift, self.rate = None, 0.0, 1.0

    def run(self, seconds, driver=None):
        """Return the verdicts of some seconds more."""
        self.simulation.driver = driver or self.simulation.driver
        verdicts = []
        for until in self.robot.time + np.arange(1, round(10 * seconds) + 1) / 10:
            for item in self.simulation.run(until):
                if item.topic == "cmd_vel":
                    self.robot.command(twist_values(item.message))
                item = self.tamper(item) if self.tamper else item
                if item is not None:
                    self.monitor.receive(item.topic, item.type_name, item.message, self._clock(item.time))
            verdicts.append(self.monitor.step(self._clock(EPOCH + until)))
        return verdicts

    def _clock(self, time):
        return EPOCH + self.shift + self.rate * (time - EPOCH)

    def configure(self, values):
        self.monitor.reconfigure(self.monitor.config.updated(values))

    def beside(self, x, y):
        """Return where a point of the body frame is."""
        point = complex(*self.robot.pose[:2]) + complex(x, y) * np.exp(1j * self.robot.pose[2])
        return point.real, point.imag

    def build_wall(self, gap):
        """Put a wall across the way, so far ahead of the default footprint."""
        self.simulation.world = World(np.array([[self.beside(gap + 0.15, -5), self.beside(gap + 0.15, 5)]]))

    @property
    def gap(self):
        return self.simulation.world.distance(self.robot.pose) - 0.15


def fresh(values=None, speed=0.5, sensors=SENSORS, seed=1, **dynamics):
    robot = Robot(Dynamics(**dynamics), seed=seed)
    return Watch(Simulation(robot, World.room(-9, -9, 9, 9), sensors, roaming(seed, speed=speed), seed), values)


@functools.cache
def _trained(speed, values, dynamics):
    watch = fresh(dict(values), speed, **dict(dynamics))
    watch.run(25.0)
    watch.run(3.0, steady())
    return watch


def trained(values=None, speed=0.5, **dynamics):
    """Return a robot that has roamed a large room for 25 s, and then been told to stand for 3 s."""
    return copy.deepcopy(_trained(speed, tuple((values or {}).items()), tuple(dynamics.items())))


def restamped(item, stamp):
    if hasattr(item.message, "header"):
        item.message.header.stamp.sec, item.message.header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
    return replace(item)


def statuses(verdicts):
    return {verdict.status.value for verdict in verdicts}


def audits(verdicts):
    """Return the audits of moments in motion."""
    return [audit for verdict in verdicts for audit in verdict.audits if audit.covered is not None and audit.moving]


def published(verdicts):
    """The same for the tubes that the verdicts were given on."""
    return [audit for verdict in verdicts for audit in verdict.published if audit.covered is not None and audit.moving]


def coverage(verdicts):
    return np.mean([audit.covered for audit in audits(verdicts)])


def radius(tube, row=-1):
    corners = tube.polygons[row]
    return np.hypot(*(np.roll(corners, 1, axis=0) - corners).T).sum() / (2 * np.pi)


def median_radius(verdicts):
    return np.median([radius(audit.tube) for audit in audits(verdicts)])


def size_ratio(verdicts):
    """The tubes' median radius, over the margin that a projection of the command needs to be right 99% of the time."""
    return median_radius(verdicts) / np.quantile([audit.naive_errors[-1] for audit in audits(verdicts)], 0.99)


def send(monitor, topic, letter, values, time):
    """Hand over a row whose columns are the letter with 0, 1, ..."""
    return monitor.receive(topic, "table", {f"{letter}{i}": float(value) for i, value in enumerate(values)}, time)


class Loop:
    """A linear plant and its monitor. ``measure`` turns the true state into the one that is reported."""

    def __init__(self, plant, values=None, state=0.0, seed=0, measure=lambda state: state):
        n, m = plant.B.shape
        self.plant, self.measure, self.random = plant, measure, np.random.default_rng(seed)
        self.state, self.time = np.zeros(n) + state, EPOCH
        size = len(measure(self.state))
        defaults = {
            "model": "linear",
            "period": plant.period,
            "horizon": 5 * plant.period,
            "window": 200 * plant.period,
            "rebuild_period": 5 * plant.period,
            "state.fields": [f"x{i}" for i in range(size)],
            "input.fields": [f"u{i}" for i in range(m)],
            "limits.upper": [1e6] * size,
        }
        self.monitor = ManagedMonitor({**defaults, **(values or {})})

    def run(self, steps, controller=None, guarded=False):
        """By default, each input is uniform in ±1."""
        verdicts = []
        for _ in range(steps):
            send(self.monitor, "odom", "x", self.measure(self.state), self.time)
            wanted = controller(self.state) if controller else self.random.uniform(-1, 1, self.plant.B.shape[1])
            decision = send(self.monitor, "cmd_vel_raw" if guarded else "cmd_vel", "u", wanted, self.time)
            wanted = decision.values if guarded else wanted
            verdicts.append(self.monitor.step(self.time))
            self.state = self.plant.step(self.state, np.array(wanted), self.random)
            self.time += self.plant.period
        return verdicts
