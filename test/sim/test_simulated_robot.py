"""The simulator against closed forms, since the benchmarks and most tests take its word."""

import math

import numpy as np
import pytest

from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.world import Laser, World


def driven(command, seconds, **dynamics):
    robot = Robot(Dynamics(speed_noise=0.0, turn_noise=0.0, **dynamics))
    robot.command(command)
    robot.advance(seconds)
    return robot


def test_a_step_is_answered_after_the_delay_with_the_lag_and_the_gain():
    robot = driven((1.0, 0.0, 0.0), 1.3, delay=0.3, lag=0.5, gain=0.8, acceleration=99.0)
    assert robot.velocity[0] == pytest.approx(0.8 * (1 - math.exp(-2)))
    assert robot.pose[0] == pytest.approx(0.8 * (1 - 0.5 * (1 - math.exp(-2))), abs=1e-4)


def test_acceleration_and_speed_are_limited():
    assert driven((9.0, 0.0, 0.0), 1.0, delay=0.0, acceleration=0.5).velocity[0] == pytest.approx(0.5)
    assert driven((9.0, 0.0, 95.0), 5.0).velocity == pytest.approx([2.0, 0.0, 3.0])


def test_a_watchdog_stops_the_base():
    assert driven((0.5, 0.0, 0.0), 4.0, watchdog=0.5).pose[0] == pytest.approx(0.25, abs=0.02)


def test_a_car_turns_by_its_wheelbase():
    assert driven((1.0, 0.0, 0.3), 5.0, wheelbase=0.5).velocity[2] == pytest.approx(2 * math.tan(0.3))


def test_the_laser_sees_the_nearest_surface_within_its_limits():
    world = World(np.array([[[3.0, -9.0], [3.0, 9.0]]]), posts=np.array([[1.0, 2.0, 0.5], [0.9, 0.0, 0.08]]))
    ranges = world.scan(np.array([1.0, 0.0, math.pi / 2]), Laser(beams=4, noise=0.0), np.random.default_rng(0))
    assert ranges.tolist() == [math.inf, 2.0, 1.5, -math.inf]
    assert world.distance(np.array([2.5, 0.0])) == pytest.approx(0.5)
