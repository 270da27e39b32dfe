"""Doors, bays, docks and dust: the guard lets the robot through."""

import math
from dataclasses import replace
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support.stage import Stage, across, ahead, block

from ccg_monitor.guard.vetting import Vetting
from ccg_monitor.sim import faults
from ccg_monitor.sim.simulation import EPOCH

LONG = {"footprint.points": [0.4, 0.22, -0.4, 0.22, -0.4, -0.22, 0.4, -0.22]}
SIXTEEN = [0.25 * f(math.tau * (corner + 0.5) / 16) for corner in range(16) for f in (math.cos, math.sin)]
DOCK = {"zones.charger.contact": [0.9, -0.4, 1.2, -0.4, 1.2, 0.4, 0.9, 0.4]}


def door(half_width):
    return block(1.0, half_width, 1.2, 2.0) + block(1.0, -2.0, 1.2, -half_width)


@pytest.mark.parametrize(("values", "half_width"), [({}, 0.25), (LONG, 0.27)])
def test_a_door_that_leaves_five_centimetres_is_passed_briskly(values, half_width):
    free, guarded = (
        Stage(door(half_width), values=values, guarded=on).run(12.0, ahead(0.4), lambda pose: pose[0] > 2.2)
        for on in (False, True)
    )
    assert guarded.contact_speed is None and len(guarded.verdicts) <= 1.5 * len(free.verdicts)


def test_a_door_that_is_too_narrow_is_not():
    stage = Stage(door(0.195)).run(6.0, ahead(0.4))
    assert stage.contact_speed is None and 0.7 < stage.x < 1.0


@pytest.mark.parametrize("learned", [{}, {"learning.file": ""}])
def test_a_long_body_backs_out_of_a_bay_that_leaves_two_centimetres(learned):
    bay = [[(-0.45, y), (0.43, y)] for y in (-0.24, 0.24)] + across(0.43, 0.24)
    stage = Stage(bay, values={**LONG, **learned})
    assert stage.run(1.0, ahead(0.1)).x < 0.015
    assert stage.run(10.0, ahead(-0.15), lambda pose: pose[0] < -0.9).x < -0.9 and stage.contact_speed is None


def test_in_a_contact_zone_the_robot_creeps_up_to_the_dock_and_can_leave():
    stage = Stage(across(1.0, 0.3), values=DOCK).run(6.0, ahead(0.5))
    assert 0 < stage.contact_speed < 0.17 and stage.decisions[-1].reason.cause == "docking"
    assert stage.run(0.1, ahead(-0.1)).decisions[-1].action == "pass"


@pytest.mark.parametrize(
    ("walls", "values"), [(across(0.8, 0.3), DOCK), (across(1.0, 0.3), {**DOCK, "zones.charger.enabled": False})]
)
def test_a_contact_zone_excuses_nothing_outside_it_or_while_it_is_off(walls, values):
    assert Stage(walls, values=values).run(5.0, ahead(0.5)).contact_speed is None


def test_dust_changes_neither_command_nor_status():
    assert Stage(faults=[faults.dust(0.5)]).run(8.0, ahead(0.5)).is_undisturbed()


@pytest.mark.parametrize("side", [0.004, 0.12])
def test_a_chair_leg_that_only_some_scans_hit_stops_the_robot(side):
    random = np.random.default_rng(0)
    dropouts = faults.spoilt_ranges(
        lambda angles, ranges: np.where((ranges < 3) & (random.random() < 0.5), math.inf, ranges)
    )
    stage = Stage(faults=[dropouts])
    stage.simulation.world = replace(stage.simulation.world, posts=np.array([[2.0, side, 0.008]]))
    assert stage.run(8.0, ahead(0.6)).contact_speed is None and stage.x > 1.6


@pytest.mark.parametrize("slope", [0.01, 0.04, 0.2])
def test_the_padding_does_not_wear_down_along_a_converging_wall(slope):
    stage, gaps = Stage([[(-1, 0.25 + slope), (8, 0.25 - 8 * slope)]]), []
    stage.run(15.0, lambda time, pose: (0.5, 0.0, -2 * pose[2]), lambda pose: gaps.append(stage.gap))
    assert 0.017 < min(gaps) < 0.04


@pytest.mark.parametrize(("values", "turns"), [({"footprint.points": SIXTEEN}, True), (LONG, False)])
def test_at_a_wall_a_sixteen_gon_turns_on_the_spot_and_a_long_body_does_not(values, turns):
    stage = Stage(across(1.0), values=values).run(6.0, ahead(0.4))
    assert stage.gap < 0.07
    assert (stage.run(3.0, lambda time, pose: (0.0, 0.0, 0.9)).robot.pose[2] > 2.2) == turns and stage.gap > 0.012


def test_a_repeated_command_is_vetted_again_once_something_new_is_seen_or_time_has_passed(monkeypatch):
    stage, vetted = Stage(across(4.0)).run(2.0, ahead(0.4)), []
    real, now = Vetting.objection, EPOCH + stage.robot.time
    monkeypatch.setattr(Vetting, "objection", lambda *arguments: vetted.append(1) or real(*arguments))

    def is_vetted(speed, later):
        before, twist = len(vetted), Fields(linear=Fields(x=speed, y=0.0), angular=Fields(z=0.0))
        assert stage.monitor.receive("cmd_vel_raw", "geometry_msgs/msg/Twist", twist, now + later).action == "pass"
        return len(vetted) > before

    assert [is_vetted(*pair) for pair in ((0.4, 0.0), (0.4, 0.02), (0.41, 0.03), (0.41, 0.12))] == [1, 0, 1, 1]
    stage.monitor.reconfigure(stage.monitor.parameters.updated({"guard.padding": 0.04}))
    assert is_vetted(0.41, 0.13)
