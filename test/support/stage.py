"""A robot with a saved model, set down in a hall, and driven with or without its guard."""

import functools
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.sim.camera import Camera
from ccg_monitor.sim.courses import Guarded, drive
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation, twist_values
from ccg_monitor.sim.world import Laser, World

RADIUS = 0.2
BASE = Dynamics(speed_noise=0.004, turn_noise=0.006)
SENSORS = Sensors(odometry_rate=20.0, command_rate=10.0, laser=Laser(range_min=0.1, noise=0.01))
HALL = World.room(-6, -5, 9, 5).walls
NO_HALL = np.empty((0, 2, 2))
_FOLDER = tempfile.TemporaryDirectory()


@functools.cache
def saved_model():
    guarded, path = Guarded({"scan.topic": "", "limits.speed": 9.0}), Path(_FOLDER.name) / "model.json"
    drive(
        Simulation(Robot(BASE), World(), replace(SENSORS, scan_rate=0), roaming(3, speed=0.9, reach=5)), guarded, 30.0
    )
    guarded.monitor.save(path)
    return str(path)


def laser(**changes):
    return replace(SENSORS, laser=replace(SENSORS.laser, **changes))


def camera(height=0.35, pitch=0.0, *, real=False, attitude=True):
    """Return the sensors and the parameters of a robot with one forward camera. A real one is mounted 2° off."""
    faults = {"blur": 0.004, "flying": 0.3, "holes": 0.05} if real else {}
    device = Camera(height, pitch + math.radians(2) * real, **faults)
    sensors = replace(SENSORS, camera=device, mount=(0.12, 0.0, 0.0), frame="camera", attitude=attitude)
    return {"sensors": sensors, "values": {"scan.mount": [0.12, 0, height, 0, pitch, 0]}}


def across(x, half=2.0):
    return [[(x, -half), (x, half)]]


def block(left, bottom, right, top):
    return World.room(left, bottom, right, top).walls.tolist()


def ahead(speed):
    """Drive along the x axis."""
    return lambda time, pose: (
        speed,
        0.0,
        float(np.clip(-math.copysign(2.5, speed) * pose[1] - 2 * pose[2], -0.7, 0.7)),
    )


def standing(time, pose):
    return 0.0, 0.0, 0.0


def vehicle(start, velocity, length, width):
    """Return the walls of a box that drives along x, by the time. ``start`` is the middle of its rear at time zero."""
    return lambda time: block(
        (start + velocity * time).real,
        start.imag - width / 2,
        (start + velocity * time).real + length,
        start.imag + width / 2,
    )


class Stage:
    """The robot starts at the origin, facing +x, and has stood for a second. ``verdicts`` are those of the last run."""

    def __init__(
        self,
        walls=(),
        *,
        sensors=SENSORS,
        values=None,
        guarded=True,
        faults=(),
        base=BASE,
        hall=HALL,
        warm_up=1.0,
        pose=(0.0, 0.0, 0.0),
        **world,
    ):
        size = {} if "footprint.points" in (values or {}) else {"footprint.radius": RADIUS}
        self.monitor = ManagedMonitor(
            {**size, "learning.file": saved_model(), "guard.enabled": guarded, **(values or {})}
        )
        if "learning.file" not in (values or {}):
            self.monitor.end_probation()
        self.robot, self.guarded = Robot(base, pose, seed=2), guarded
        walls = np.vstack([hall, np.reshape(walls, (-1, 2, 2))])
        self.simulation = Simulation(self.robot, World(walls, **world), sensors, None)
        self.simulation.faults += faults
        self.contact_speed = None  # how fast the robot was when it first touched something
        self.run(warm_up, standing)

    def run(self, seconds, driver, until=lambda pose: False):
        """Drive until the time is up or something is touched."""
        self.simulation.driver, self.verdicts, self.decisions = driver, [], []
        for _ in range(round(10 * seconds)):
            for item in self.simulation.run(self.robot.time + 0.1):
                self._hear(item)
            self.verdicts.append(self.monitor.step(EPOCH + self.robot.time))
            self._obey(self.verdicts[-1].decision)
            if self.gap <= 0:
                self.contact_speed = math.hypot(*self.robot.velocity[:2])
            if self.gap <= 0 or until(self.robot.pose):
                break
        return self

    def _hear(self, item):
        if item.topic != "cmd_vel" or not self.guarded:
            self.monitor.receive(item.topic, item.type_name, item.message, item.time)
            if item.topic == "cmd_vel":
                self.robot.command(twist_values(item.message))
        else:
            self.decisions.append(self.monitor.receive("cmd_vel_raw", item.type_name, item.message, item.time))
            self._obey(self.decisions[-1])

    def _obey(self, decision):
        if decision is not None and decision.send:
            self.robot.command(decision.values)

    @property
    def gap(self):
        world, pose = self.simulation.world.at(self.robot.time), self.robot.pose
        if not (corners := self.monitor.config.footprint.points):
            return world.distance(pose) - RADIUS
        corners = np.reshape(corners, (-1, 2)) @ (1, 1j) * np.exp(1j * pose[2]) + complex(*pose[:2])
        outline = np.linspace(corners, np.roll(corners, -1), 8).ravel()
        return min(world.distance(np.array([point.real, point.imag])) for point in outline) - 0.002

    @property
    def x(self):
        return self.robot.pose[0]

    @property
    def statuses(self):
        return [verdict.status.value for verdict in self.verdicts]

    @property
    def causes(self):
        return {verdict.cause for verdict in self.verdicts}

    @property
    def hints(self):
        return {hint.cause: hint for hint in self.monitor.health().hints}

    def is_undisturbed(self, after=0):
        return set(self.statuses[after:]) == {"safe"} and {d.action for d in self.decisions[after:]} <= {"pass"}
