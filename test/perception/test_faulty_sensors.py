"""Sensors that fail as real ones do. No hit follows a `safe`, the guarded robot hits nothing, and it still drives."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from support.stage import BASE, HALL, NO_HALL, SENSORS, Stage, across, ahead, block, camera, laser

from ccg_monitor.sim import faults
from ccg_monitor.sim.crowds import Crowd
from ccg_monitor.sim.drivers import roaming

EVERYWHERE = (-math.pi, math.pi)


def assert_harmless(make, driver, seconds, progress):
    """Unguarded, the robot hits something after 0.6 s without `safe`. Guarded, it gets some way and hits nothing."""
    free, guarded = (make(guarded=on).run(seconds, driver) for on in (False, True))
    assert free.contact_speed and "safe" not in free.statuses[-6:]
    assert guarded.contact_speed is None and abs(guarded.x) >= progress
    return guarded


@pytest.mark.parametrize("spelling", [math.inf, math.nan, 0.0])
def test_what_has_entered_the_minimum_range_stays_however_the_driver_spells_it(spelling):
    def make(guarded):
        too_close = [faults.respelt(-math.inf, spelling)]
        return Stage(across(1.2, 0.1), sensors=laser(range_min=0.45), faults=too_close, guarded=guarded)

    stage = assert_harmless(make, ahead(0.5), 7.0, 0.8)
    assert stage.run(1.5, ahead(-0.3)).x < 0.75


def test_something_put_inside_the_minimum_range_is_not_taken_for_open_space():
    stage = Stage(sensors=laser(range_min=0.45), faults=[faults.respelt(-math.inf, math.inf)])
    stage.simulation.world = replace(stage.simulation.world, posts=np.array([[0.35, 0.0, 0.05]]))
    assert stage.run(2.0, ahead(0.4)).contact_speed is None and "safe" not in stage.statuses[1:]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: faults.sector(*EVERYWHERE, math.inf), "source_blind"),
        (lambda: faults.spoilt_ranges(lambda angles, ranges: 1000 * ranges + 20), "no_information"),
        (lambda: faults.frozen("scan"), "source_repeats"),
        (lambda: faults.sector(-0.4, 0.4, math.inf), "sector_blind"),
    ],
)
def test_a_laser_that_fails_on_the_way_does_not_free_the_wall_that_it_saw(fault, cause):
    def make(guarded):
        stage = Stage(across(2.2), guarded=guarded).run(1.0, ahead(0.5))
        stage.simulation.faults.append(fault())
        return stage

    stage = assert_harmless(make, ahead(0.5), 5.0, 0.5)
    assert cause in {*stage.hints, *(decision.reason.cause for decision in stage.decisions)}
    stage.simulation.faults.clear()
    assert stage.run(1.5, ahead(-0.2)).statuses[-1] == "safe"


def test_a_scan_wholly_above_its_maximum_holds_no_information():
    stage = Stage(faults=[faults.spoilt_ranges(lambda angles, ranges: 1000 * ranges)])
    assert stage.run(0.5, ahead(0.5)).causes == {"no_information"}


@pytest.mark.parametrize("half", [0.7, 0.15])
def test_a_blanked_sector_is_crept_into_a_short_way_only(half):
    def make(guarded):
        return Stage(block(1.5, -0.05, 1.6, 0.05), faults=[faults.sector(-half, half, math.nan)], guarded=guarded)

    stage = assert_harmless(make, ahead(0.5), 5.0, 0.3)
    assert stage.decisions[-1].reason.cause == "crept_enough" and stage.x < 0.55


def test_a_blanked_sector_whose_edges_share_a_degree_with_working_beams_is_not_taken_for_open_space():
    blanked = [faults.sector(-math.radians(40.3), math.radians(40.3), math.nan)]
    stage = Stage(block(1.5, -0.05, 1.6, 0.05), sensors=laser(beams=1440), faults=blanked, guarded=False)
    assert stage.run(5.0, ahead(0.5)).contact_speed and "safe" not in stage.statuses[-6:]


def test_an_open_hall_without_any_return_is_free():
    assert Stage(hall=NO_HALL).run(2.0, ahead(0.6)).is_undisturbed()


@pytest.mark.parametrize("spelling", [math.nan, 0.0])
def test_open_space_that_is_spelt_as_invalid_is_free_once_a_wall_runs_out_into_it(spelling):
    corridor = [[(-20, y), (20, y)] for y in (-1.5, 1.5)]
    stage = Stage(corridor, hall=NO_HALL, sensors=laser(range_max=5.0), faults=[faults.respelt(math.inf, spelling)])
    assert stage.run(3.0, ahead(0.6)).is_undisturbed()


def test_a_camera_keeps_a_wall_that_it_is_too_close_to_see():
    stage = assert_harmless(lambda guarded: Stage(across(1.6), guarded=guarded, **camera()), ahead(0.5), 8.0, 1.25)
    assert stage.run(2.0, ahead(-0.3)).x < 1.2


def test_a_camera_keeps_a_low_box_that_passes_under_its_view():
    def make(guarded):
        return Stage(block(1.7, -0.2, 2.0, 0.2), wall_height=0.12, hall=NO_HALL, guarded=guarded, **camera(0.7))

    assert_harmless(make, ahead(0.5), 13.0, 1.3)


def test_a_robot_with_one_camera_drives_until_the_camera_goes_empty():
    stage = Stage(**camera()).run(5.0, ahead(0.5))
    assert stage.is_undisturbed(after=35)
    stage.simulation.faults.append(faults.empty_clouds)
    assert stage.run(1.5, ahead(0.5)).statuses[-1] == "unknown" and stage.decisions[-1].action == "stop"


def test_reversing_blind_ends_but_turning_to_look_and_backing_over_the_track_do_not():
    stage = Stage(across(-1.2), sensors=laser(field_of_view=math.pi)).run(5.0, ahead(-0.4))
    assert -0.55 < stage.x < -0.35 and stage.decisions[-1].reason.cause == "crept_enough"
    assert len(stage.verdicts[10].points) and (stage.verdicts[10].points[:, 0] < -0.2).all()
    start = stage.run(2.5, ahead(0.6)).run(1.0, ahead(0.0)).x
    assert stage.run(2.0, ahead(-0.4)).x < start - 0.6
    assert stage.run(1.0, ahead(0.0)).run(1.5, lambda time, pose: (0.0, 0.0, 0.8)).robot.pose[2] > 0.8


def test_a_sensor_without_a_transform_counts_once_it_is_borne_out():
    stage = Stage(sensors=replace(SENSORS, frame="laser"))
    assert stage.verdicts[-1].cause == "mount_unproven"
    assert stage.run(12.0, roaming(1, speed=0.5), lambda pose: stage.statuses[-1] == "safe").statuses[-1] == "safe"


def test_odometry_that_echoes_the_command_is_named_and_not_braked_by():
    def make(guarded):
        stage = Stage(across(2.5), base=replace(BASE, delay=0.25, lag=0.7), guarded=guarded)
        stage.simulation.faults.append(faults.echoing_odometry(stage.robot))
        return stage

    stage = assert_harmless(make, ahead(0.8), 10.0, 1.0)
    assert "odometry_wrong" in stage.causes or "echoes the command" in stage.hints["stamps_off"]


def test_frozen_odometry_is_named():
    stage = Stage(across(3.0)).run(1.0, ahead(0.5))
    stage.simulation.faults.append(faults.frozen("odom"))
    assert "odometry_wrong" in stage.run(6.0, ahead(0.5)).causes
    assert stage.contact_speed is None and "safe" not in stage.statuses[12:]


def test_spinning_wheels_are_named():
    stage = Stage(base=replace(BASE, gain=0.0), guarded=False)
    stage.simulation.faults.append(faults.echoing_odometry(stage.robot))
    assert "0.50 m/s where they show 0.0" in stage.run(2.0, ahead(0.5)).verdicts[-1].reason


def test_a_featureless_corridor_raises_no_alarm():
    corridor = [[(-50, y), (50, y)] for y in (-0.9, 0.9)]
    assert Stage(corridor, hall=NO_HALL).run(4.0, ahead(0.8)).is_undisturbed()


@pytest.mark.parametrize("reading", [0.15, 0.25, -math.inf])
def test_the_robots_own_parts_are_recognised_and_the_hint_masks_them(reading):
    stage = Stage(faults=[faults.sector(2.0, 2.2, reading)], guarded=False)
    hint = stage.run(4.0, lambda time, pose: (0.1, 0.0, 0.8)).hints["own_parts"]
    sectors = [float(angle) for angle in re.search(r"scan.ignore_angles: \[(.*)\]", hint)[1].split(",")]
    assert sectors == pytest.approx([2.0, 2.2], abs=0.04)
    stage.monitor.reconfigure(stage.monitor.config.updated({"scan.ignore_angles": sectors}))
    assert stage.run(2.0, ahead(0.3)).statuses[-1] == "safe" and "own_parts" not in stage.hints


def test_a_robot_that_was_never_commanded_has_its_surroundings_checked():
    stage = Stage(values={"learning.file": ""}, guarded=False)
    assert set(stage.run(1.0, lambda time, pose: None).statuses) == {"safe"}
    stage.simulation.world = replace(stage.simulation.world, posts=np.array([[0.255, 0.0, 0.05]]))
    assert stage.run(0.5, lambda time, pose: None).statuses[-1] in ("warning", "unsafe")


def test_odometry_with_gaps_is_not_blamed_for_the_turns_in_them():
    def gappy(item):
        return replace(item, topic="lost") if item.topic == "odom" and item.time % 1 > 0.2 else item

    stage = Stage(guarded=False, base=replace(BASE, lag=0.05, turn_acceleration=20.0))
    stage.simulation.faults.append(gappy)
    assert "odometry_wrong" not in stage.run(6.0, lambda time, pose: (0.0, 0.0, 2.0 * (-1) ** int(2 * time))).causes
    assert not stage.monitor._surroundings.perception.doubt


@pytest.mark.parametrize("thing", ["wall", "walker"])
def test_what_fades_before_the_stated_range_leaves_the_sensor_seeing(thing):
    fading = faults.spoilt_ranges(
        lambda angles, ranges: np.where(ranges > (6 if thing == "wall" else 3), math.inf, ranges)
    )
    things = {"walls": across(-5.0, 9)} if thing == "wall" else {"walkers": Crowd.straight(-1.0, -0.8).discs}
    assert Stage(hall=NO_HALL, faults=[fading], **things).run(4.0, ahead(0.6)).is_undisturbed()


def test_a_laser_that_fails_with_only_a_post_in_view_is_blind():
    stage = Stage(hall=NO_HALL, posts=np.array([[1.5, 0.0, 0.1]]))
    stage.simulation.faults.append(faults.sector(*EVERYWHERE, math.inf))
    assert stage.run(3.0, ahead(0.5)).decisions[-1].reason.cause == "source_blind" and stage.contact_speed is None


def test_a_laser_without_noise_is_not_frozen_while_the_robot_stands():
    assert Stage(sensors=laser(beams=90, noise=0.0)).run(2.0, ahead(0.0)).is_undisturbed()


def test_a_camera_sees_that_a_box_was_taken_away_once_it_has_backed_off():
    stage = Stage(across(1.3, 0.2), **camera()).run(7.0, ahead(0.4))
    stage.simulation.world = replace(stage.simulation.world, walls=HALL)
    assert stage.run(3.0, ahead(-0.2)).run(6.0, ahead(0.4)).x > 1.4
