"""A guarded robot that is commissioned with a few full stops, and then driven at a wall."""

import copy
import functools
from dataclasses import replace

import numpy as np
from support.stage import Stage, laser, standing

from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.world import World

EMPTY = Dynamics(delay=0.1, lag=0.25, acceleration=1.8, speed_noise=0.004, turn_noise=0.006)
LOADED = replace(EMPTY, acceleration=0.55)
YARD = World.room(-12, -12, 12, 12).walls


def true_stop(base, speed, reaction=0.2):
    robot = Robot(replace(base, speed_noise=0.0))
    robot.command((speed, 0, 0))
    robot.advance(10.0)
    start = robot.pose[0]
    robot.advance(10.0 + reaction)
    robot.command((0, 0, 0))
    robot.advance(30.0)
    return robot.pose[0] - start


class Cart(Stage):
    def __init__(self, base=EMPTY, values=None):
        values = {"learning.file": "", **(values or {})}
        super().__init__(base=base, values=values, hall=YARD, sensors=laser(beams=180, range_max=40.0))

    def gently(self, speed):
        """A driver that speeds up so slowly that a load does not show."""
        began = self.robot.time
        return lambda time, pose: (min(speed, 0.45 * (time - began)), 0.0, 0.0)

    def shuttle(self, speed, trips):
        """Make full stops with the guard bypassed, and turn round after each."""
        self.monitor.bypass = True
        for _ in range(trips):
            self.run(speed / 0.45 + 1, self.gently(speed)).run(4.5, standing)
            self.run(2.0, lambda time, pose: (0.0, 0.0, np.pi / 2)).run(1.5, standing)
        self.monitor.bypass = False
        return self

    def at_wall(self, speed, distance=8.0, seconds=14.0, driver=None):
        """Return the speeds that were sent, each with the gap at that moment."""
        place, ahead, gaps = complex(*self.robot.pose[:2]), np.exp(1j * self.robot.pose[2]), []
        ends = place + ahead * (distance + np.array([-3j, 3j]))
        self.simulation.world = World(np.vstack([YARD + self.robot.pose[:2], [np.c_[ends.real, ends.imag]]]))
        self.monitor.clear_map()
        self.run(0.5, standing).run(seconds, driver or self.gently(speed), lambda pose: gaps.append(self.gap))
        return np.array([(decision.values[0], gap) for decision, gap in zip(self.decisions, gaps, strict=False)])


@functools.cache
def _commissioned(base, values):
    return Cart(base, dict(values)).shuttle(1.6, 3)


def commissioned(base=EMPTY, values=None):
    return copy.deepcopy(_commissioned(base, tuple((values or {}).items())))
