"""Ten simulated minutes with one noisy camera, through clutter, people, bumps and ramps."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.stage import RADIUS, Stage, block, camera

from ccg_monitor.sim.world import World

FLOOR = np.array([(2.0, 0), (2.05, 0.025), (2.2, 0.025), (2.25, 0), (5.0, 0), (7.4, 0.2), (9.0, 0.2), (11.4, 0)])
CLUTTER = {
    "walls": block(3.2, -0.4, 4.2, 0.4) + block(12.2, 2.4, 13.2, 3.0),
    "posts": np.array([(1.0, -2.1, 0.1), (4.0, 2.1, 0.03), (8.0, -0.7, 0.15), (8.3, 2.2, 0.05), (13.0, -2.4, 0.2)]),
    "boxes": np.array(
        [
            [(0.0, -0.6, 0.0), (0.6, 0.5, 0.14)],
            [(3.0, -2.9, 0.7), (4.4, -2.1, 0.74)],
            [(12.0, -0.5, 0), (12.6, 0.5, 0.5)],
        ]
    ),
}
ANGLES = np.linspace(-math.pi / 2, math.pi / 2, 40)
HALF = np.concatenate([np.linspace(0, 12.5, 120) - 1.4j, 12.5 + 1.4 * np.exp(1j * ANGLES)])
LAP = np.concatenate([HALF, 12.5 - HALF])


def along_the_lap(time, pose):
    place = complex(*pose[:2])
    off = np.angle((LAP[(np.abs(LAP - place).argmin() + 7) % len(LAP)] - place) * np.exp(-1j * pose[2]))
    return 0.6 * max(math.cos(off), 0.0) ** 4, 0.0, float(np.clip(1.5 * off, -0.9, 0.9))


class People:
    """Every 12 s somebody crosses the hall, and may stand on the way. Nobody walks into the robot: they turn back."""

    def __init__(self, random, robot):
        self.random, self.robot, self.time, self.walkers = random, robot, 0.0, []

    def __call__(self, time):
        if time // 12 > self.time // 12:
            xs, side = self.random.uniform(0, 13) + self.random.uniform(-1.5, 1.5, 2), self.random.choice([-1, 1])
            way, pause = complex(xs[1] - xs[0], -7.6 * side), time + self.random.uniform(1.5, 5.5)
            self.walkers.append([complex(xs[0], 3.8 * side), 1.1 * way / abs(way), pause, self.random.choice([0, 3])])
        for walker in self.walkers:
            place, velocity, pause, seconds = walker
            offset = place - complex(*self.robot.pose[:2])
            if abs(offset) < 0.8 and (offset.conjugate() * velocity).real < 0:
                walker[1] = velocity = -velocity
            walker[0] += velocity * max(time - self.time, 0) * (not pause < time < pause + seconds)
        self.time, self.walkers = max(time, self.time), [one for one in self.walkers if abs(one[0].imag) < 3.9]
        return np.array([(one[0].real, one[0].imag, 0.2) for one in self.walkers]).reshape(-1, 3)


def staged(seed, attitude):
    """Return the stage, and its world without the people."""
    sensors, hall = camera(0.6, 0.25, real=True, attitude=attitude), World.room(-3, -4, 15.5, 4).walls
    stage = Stage(hall=hall, floor=FLOOR, **CLUTTER, **sensors, pose=(1.0, -1.4, 0.0))
    still = stage.simulation.world
    stage.simulation.world = replace(still, walkers=People(np.random.default_rng(seed), stage.robot))
    return stage, still


@pytest.mark.timeout(900)
def test_a_robot_with_a_camera_alone_neither_touches_anything_nor_gets_stuck():
    stage, still = staged(0, attitude=False)
    stood = metres = 0.0
    for _ in range(6000):
        stage.contact_speed = None
        stage.run(0.1, along_the_lap)
        assert (stage.contact_speed or 0.0) < 0.03 and still.distance(stage.robot.pose) > RADIUS
        distances = np.hypot(*(stage.simulation.world.walkers(stage.robot.time)[:, :2] - stage.robot.pose[:2]).T)
        is_held_up = stage.robot.velocity[0] < 0.03 and distances.min(initial=9) > 1.5
        stood, metres = (stood + 0.1) * is_held_up, metres + 0.1 * stage.robot.velocity[0]
        assert stood <= 5.0, (stage.robot.time, stage.robot.pose, stage.decisions[-1].reason)
    assert metres > 250
