"""A robot among obstacles in MuJoCo: commands in; odometry, scans and contacts out."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import mujoco
import numpy as np

from benchmarks.physics.courses import Obstacles
from benchmarks.physics.robots import Command, Robot
from ccg_monitor.arrays import Array

STEP = 0.005  # seconds
COMMAND_TIMEOUT = 0.5  # seconds of silence after which the firmware stops
BEAMS, RANGE_MIN, RANGE_MAX, RANGE_NOISE = 720, 0.06, 12.0, 0.01
WALL = 0.05  # half a wall's thickness
FLOOR, SHELL = 0, "shell"


@dataclass(frozen=True)
class Setup:
    """What one learned model is good for."""

    robot: Robot
    floor: str
    friction: float
    payload: float  # as a share of the robot's mass, while it is carried
    dead_time: float  # seconds from a command to the motors

    def __str__(self) -> str:
        return f"{self.robot.name}, {self.floor} floor, payload {self.payload:.0%}, dead time {self.dead_time:g} s"


def _mjcf(setup: Setup, obstacles: Obstacles) -> str:
    robot, (load_x, load_z) = setup.robot, setup.robot.load_at
    things = [f'<geom class="thing" type="cylinder" pos="{x} {y} 0.5" size="{r} 0.5"/>' for x, y, r in obstacles.posts]
    for start, end in obstacles.walls:  # the face is on the line, and the wall's bulk to the right of it
        along = complex(*(end - start))
        middle = complex(*(start + end)) / 2 - 1j * WALL * along / abs(along)
        place = f'pos="{middle.real} {middle.imag} 0.5" euler="0 0 {np.angle(along)}"'
        things.append(f'<geom class="thing" type="box" {place} size="{abs(along) / 2} {WALL} 0.5"/>')
    return f"""<mujoco>
      <compiler angle="radian"/>
      <option timestep="{STEP}" integrator="implicitfast" cone="elliptic"/>
      <default><geom contype="0" conaffinity="0"/>
        <default class="tyre"><geom contype="1"/></default>
        <default class="thing"><geom conaffinity="2" group="1"/></default>
      </default>
      <worldbody>
        <geom type="plane" size="0 0 1" conaffinity="1" priority="1" friction="{setup.friction}"/>
        {"".join(things)}
        <body pos="0 0 {robot.wheel_radius}"><freejoint/>
          <geom name="{SHELL}" {robot.shell} mass="0" contype="2"/>
          <body name="load" pos="{load_x} 0 {load_z}">
            <geom type="box" size="0.08 0.06 0.03" mass="{setup.payload * robot.mass}"/></body>
          {robot.parts}
        </body>
      </worldbody>
      <actuator>{robot.motors}</actuator>
    </mujoco>"""


class Plant:
    """The robot starts at the origin, facing +x. Its odometry knows only what the wheels and a gyro tell."""

    def __init__(self, setup: Setup, obstacles: Obstacles, seed: int) -> None:
        self.robot = robot = setup.robot
        self._model = model = mujoco.MjModel.from_xml_string(_mjcf(setup, obstacles))
        self._data = mujoco.MjData(model)
        mujoco.mj_forward(model, self._data)
        self._shell, self._things = model.geom(SHELL).id, np.flatnonzero(model.geom_group == 1)
        self._encoders = [model.joint(name).dofadr[0] for name in robot.encoders]
        self._dead_time, self._heard = setup.dead_time, 0.0
        self._wanted, self._ramped = (0.0, 0.0), 0.0
        self._pending: deque[tuple[float, Command]] = deque()
        self._drift, self._speckle = (np.random.default_rng([seed, stream]) for stream in (1, 2))
        self._wheel_scale, self._gyro_scale = 1 + self._drift.uniform(-0.01, 0.01, 2)
        self._gyro_bias = self._drift.uniform(-0.002, 0.002)  # rad/s
        self.angles = robot.field_of_view * (np.arange(BEAMS) / BEAMS - 0.5)
        self._beams = np.column_stack([np.cos(self.angles), np.sin(self.angles), np.zeros(BEAMS)])
        self.odometry, self.odometry_velocity = np.zeros(3), (0.0, 0.0)
        self.impact: float | None = None  # the body's speed at its first contact

    @property
    def time(self) -> float:
        return self._data.time

    @property
    def pose(self) -> Array:
        """The true x, y and yaw."""
        x, y, _, w, i, j, k = self._data.qpos[:7].tolist()
        return np.array([x, y, math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k))])

    @property
    def speed(self) -> float:
        return math.hypot(*self._data.qvel[:2])

    def command(self, command: Command) -> None:
        self._pending.append((self.time + self._dead_time, command))

    def unload(self) -> None:
        """Take the payload off, but for a thousandth."""
        load = self._model.body("load")
        load.mass[:], load.inertia[:] = load.mass / 1000, load.inertia / 1000
        mujoco.mj_setConst(self._model, mujoco.MjData(self._model))

    def set_friction(self, friction: float) -> None:
        self._model.geom_friction[FLOOR, 0] = friction

    def advance(self, seconds: float) -> None:
        """Step the physics, and then the odometry."""
        data, steps, most = self._data, round(seconds / STEP), self.robot.ramp * STEP
        rates = np.zeros(self._model.nv)
        for _ in range(steps):
            while self._pending and self._pending[0][0] <= data.time + 1e-9:
                self._heard, self._wanted = self._pending.popleft()
            wanted, turn = self._wanted if data.time - self._heard <= COMMAND_TIMEOUT else (0.0, 0.0)
            self._ramped += max(-most, min(most, wanted - self._ramped))
            data.ctrl[:] = self.robot.targets(self._ramped, turn)
            speed = self.speed
            mujoco.mj_step(self._model, data)
            rates += data.qvel
            if self.impact is None and self._shell in data.contact.geom.ravel().tolist():
                self.impact = speed
        forward = rates[self._encoders].mean() / steps * self.robot.wheel_radius * self._wheel_scale
        turn = rates[5] / steps * self._gyro_scale + self._gyro_bias + self._drift.normal(0.0, 0.003)
        heading = self.odometry[2] + turn * seconds / 2
        self.odometry = self.odometry + seconds * np.array([forward * np.cos(heading), forward * np.sin(heading), turn])
        self.odometry_velocity = (float(forward), float(turn))

    def gap(self, most: float = 0.5) -> float:
        """Return the distance from the shell to the nearest obstacle, if it is below ``most``."""
        model, data, things = self._model, self._data, self._things
        apart = np.hypot(*(data.geom_xpos[things, :2] - data.geom_xpos[self._shell, :2]).T)
        near = things[apart - model.geom_size[things, 0] < most + WALL + model.geom_rbound[self._shell]]
        return min((mujoco.mj_geomDistance(model, data, self._shell, i, most, None) for i in near), default=most)

    def scan(self) -> Array:
        """Return the laser's ranges. Its beams pitch and roll with the body, but do not see the floor."""
        data = self._data
        turned = data.xmat[1].reshape(3, 3)
        origin = data.xpos[1] + turned @ (self.robot.laser_x, 0.0, 0.25)
        hit, ranges, groups = np.empty(BEAMS, np.int32), np.empty(BEAMS), np.array([0, 1, 0, 0, 0, 0], np.uint8)
        beams = (self._beams @ turned.T).ravel()
        mujoco.mj_multiRay(self._model, data, origin, beams, groups, True, -1, hit, ranges, None, BEAMS, RANGE_MAX)
        ranges += self._speckle.normal(0.0, RANGE_NOISE, BEAMS)
        ranges[ranges < RANGE_MIN] = -np.inf
        ranges[(hit < 0) | (ranges > RANGE_MAX)] = np.inf
        return ranges.astype(np.float32)
