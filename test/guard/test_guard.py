"""The guard in closed loop with a simulated robot."""

import copy
import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from support.drives import SENSORS, restamped, steady
from support.scenes import BOX

from ccg_monitor.sim.courses import Guarded, drive, following
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import Simulation
from ccg_monitor.sim.world import World

RADIUS = 0.2
SLUGGISH = {"delay": 0.4, "lag": 0.8}


class Course:
    """A base that holds its last command, behind a guard. ``sent`` is what reached it, as (time, command)."""

    def __init__(self, speed=1.0, sensors=SENSORS, **dynamics):
        self.robot = Robot(Dynamics(**dynamics), seed=1)
        self.simulation = Simulation(self.robot, World(), sensors, roaming(1, speed=speed, reach=4))
        self.guarded = Guarded({"footprint.radius": RADIUS})
        self.sent, self.lost, self.offsets = [], "", {}

    def hear(self, item):
        if item.topic in self.offsets:
            item = restamped(item, item.time + self.offsets[item.topic])
        command = None if item.topic == self.lost else self.guarded.hear(item)
        if command is not None:
            self.sent.append((self.robot.time, command))
        return command

    def run(self, seconds, driver=None):
        """Return the answers to the controller's commands."""
        self.simulation.driver, self.sent = driver or self.simulation.driver, []
        self.guarded.decisions.clear()
        drive(self.simulation, self, seconds)
        return [decision for _, decision in self.guarded.decisions]

    def placed(self, points):
        """Return points of the body frame in the world."""
        points = np.asarray(points) @ (1, 1j) * np.exp(1j * self.robot.pose[2]) + complex(*self.robot.pose[:2])
        return np.stack([points.real, points.imag], axis=-1)

    def build(self, *walls):
        self.simulation.world, self.simulation.least_distance = World(self.placed(walls)), math.inf

    @property
    def gap(self):
        return self.simulation.world.distance(self.robot.pose) - RADIUS

    @property
    def least_gap(self):
        return self.simulation.least_distance - RADIUS


@functools.cache
def _trained(dynamics):
    course = Course(**dict(dynamics))
    course.run(25.0)
    course.run(5.0, steady())
    course.run(0.5)
    return course


def trained(**dynamics):
    """Return a robot that has roamed for 25 s from a cold start, and stands in the open."""
    return copy.deepcopy(_trained(tuple(dynamics.items())))


def across(distance):
    return [(distance, -5), (distance, 5)]


def silent(time, pose):
    return None


@pytest.mark.parametrize("dynamics", [{}, SLUGGISH])
def test_after_25_seconds_full_speed_passes_unchanged_in_the_open(dynamics):
    course = trained(**dynamics)
    decisions = course.run(4.0, steady(1.0, 0.1))
    assert {(decision.action, decision.values) for decision in decisions} == {("pass", (1.0, 0.0, 0.1))}
    assert len(course.sent) == len(decisions)


def test_a_sluggish_robot_comes_to_rest_near_a_wall_and_can_back_away():
    course = trained(**SLUGGISH)
    course.build(across(5.0))
    decisions = course.run(12.0, steady(1.0))
    assert 0 < course.least_gap < 0.35
    assert abs(course.robot.velocity[0]) < 0.02
    assert "obstacle on scan" in decisions[-1].reason
    course.run(4.0, steady(-0.3))
    assert course.gap > 0.6


def test_a_slowed_command_keeps_its_curvature():
    course = trained()
    course.build(across(1.5))
    slowed = [decision for decision in course.run(3.0, steady(1.0, 0.2)) if decision.action == "slow"]
    assert len(slowed) > 3
    for decision in slowed:
        assert decision.values == pytest.approx((decision.scale, 0.0, 0.2 * decision.scale))
    assert course.least_gap > 0


def test_a_corridor_with_little_to_spare_is_driven_without_a_stop():
    course = trained(**SLUGGISH)
    course.build(*([(1.0, y), (30.0, y)] for y in (-RADIUS - 0.2, RADIUS + 0.2)))
    decisions = course.run(8.0, following(course.placed([(0, 0), (30, 0)]), 1.0, 4.0))
    assert "stop" not in {decision.action for decision in decisions}
    assert course.robot.velocity[0] > 0.3
    assert course.least_gap > 0


def test_a_held_command_is_stopped_when_the_controller_falls_silent_and_the_zeros_end():
    course = trained(**SLUGGISH)
    course.build(across(4.0))
    course.run(1.0, steady(0.8))
    course.run(10.0, silent)
    times, commands = zip(*course.sent, strict=True)
    assert set(commands) == {(0.0, 0.0, 0.0)}
    assert times[-1] - times[0] == pytest.approx(2.0, abs=0.15)
    assert 0 < course.least_gap < 1.0


def test_a_controller_that_keeps_pushing_at_a_wall_does_not_lock_others_out():
    course = trained()
    course.build(across(RADIUS + 0.02))
    course.run(0.3)
    course.run(4.0, steady(0.5))
    assert course.sent[-1][0] < course.robot.time - 1.5
    assert {decision.action for decision in course.run(1.0, steady(-0.1))} == {"pass"}


@pytest.mark.parametrize("topic", ["odom", "scan"])
def test_a_stream_that_stops_stops_the_robot(topic):
    course = trained()
    course.run(1.0, steady(0.5))
    course.lost = topic
    decisions = course.run(1.5)
    assert {decision.action for decision in decisions[11:]} == {"stop"}
    assert topic in decisions[-1].reason
    course.lost = ""
    assert course.run(2.0)[-1].action == "pass"


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_command_that_is_no_number_becomes_zero(value):
    course = trained()
    assert {decision.values for decision in course.run(0.5, steady(0.3, value))} == {(0.0, 0.0, 0.0)}
    assert course.run(0.6, steady(0.3))[-1].action == "pass"


def test_into_unseen_space_it_creeps():
    course = trained()
    course.simulation.sensors = replace(SENSORS, laser=replace(SENSORS.laser, field_of_view=math.pi))
    course.run(4.5)
    decisions = course.run(2.0, steady(-0.6))
    assert [decision.values[0] for decision in decisions] == pytest.approx([-0.15] * 20, abs=0.03)
    assert "unseen" in decisions[-1].reason


def test_a_cold_robot_creeps_and_still_stops_at_a_wall():
    course = Course(delay=0.5, lag=1.0)
    course.build(across(0.8))
    course.run(0.5, steady())
    assert max(decision.values[0] for decision in course.run(2.0, steady(1.5))) == pytest.approx(0.15)
    course.run(12.0)
    assert 0 < course.least_gap < 0.3


def test_learning_slowly_does_not_license_a_fast_stop_that_the_motors_cannot_make():
    course = Course(speed=0.2, lag=0.1, acceleration=0.4)
    course.run(20.0)
    course.run(2.0, steady())
    course.build(across(6.0))
    decisions = course.run(16.0, steady(1.5))
    assert "braking" in decisions[0].reason
    assert 0 < course.least_gap < 0.35


def test_a_controller_that_never_slows_is_let_up_to_its_speed():
    course = Course()
    course.build([(-5, 5), (60, 5)])
    assert course.run(25.0, steady(1.0))[-1].action == "pass"


def test_a_noisy_pose_does_not_hide_the_braking_of_a_quick_base():
    sensors = replace(SENSORS, position_noise=0.003, yaw_noise=0.003)
    course = Course(1.5, sensors, lag=0.12, acceleration=0.7)
    course.run(25.0)
    course.build([(-40, 9), (40, 9)])
    assert course.run(2.0, steady(1.5))[-1].action == "pass"


@pytest.mark.parametrize("course", [Course, trained])
def test_a_base_that_is_released_from_an_emergency_stop_does_not_lunge_at_a_wall(course):
    course = course()
    working = course.robot.dynamics
    course.robot.dynamics = replace(working, gain=0.0)
    course.build(across(RADIUS + 0.3))
    course.run(0.5, steady())
    course.run(10.0, steady(1.0))
    course.robot.dynamics = working
    course.run(4.0)
    assert 0 < course.least_gap < 0.25


@pytest.mark.parametrize(("topic", "offset"), [("odom", -0.4), ("scan", 0.24)])
def test_a_small_offset_between_the_clocks_does_not_move_the_wall_away(topic, offset):
    course = Course()
    course.offsets = {topic: offset}
    course.run(20.0)
    course.run(2.0, steady())
    course.build(across(4.0))
    course.run(8.0, steady(1.0))
    assert 0 < course.least_gap < 0.35


def test_a_trace_of_sideways_speed_does_not_hold_the_robot_back():
    assert trained().run(2.0, lambda time, pose: (0.8, 0.01, 0.0))[-1].action == "pass"


@pytest.mark.parametrize("gap", [0.04, 0.05, 0.06, 0.08])
@pytest.mark.parametrize("speed", [0.2, -0.2])
def test_a_long_body_may_leave_along_a_close_wall(gap, speed):
    course = trained()
    monitor, start = course.guarded.monitor, course.robot.pose
    monitor.reconfigure(monitor.config.updated({"footprint.points": BOX}))
    course.build([(-9, 0.2 + gap), (9, 0.2 + gap)])
    course.run(0.5)
    course.run(3.0, steady(speed))
    assert math.dist(start[:2], course.robot.pose[:2]) > 0.2
    assert course.least_gap > 0.02


def test_bypassed_it_passes_everything_and_still_learns_what_was_sent():
    course = trained()
    course.build(across(1.0))
    course.guarded.monitor.bypass = True
    assert {decision.action for decision in course.run(1.5, steady(1.0))} == {"pass"}
    assert course.least_gap < 0
    assert course.guarded.monitor._predictor.commands.latest[0] == 1.0
