"""What matching scans against the map shows of a sensor, and of the odometry. Each fault has its healthy look-alike."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from support.drives import restamped
from support.stage import NO_HALL, RADIUS, SENSORS, Stage, across, ahead, block, laser, standing, vehicle

from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.registering.calibration import MountFit
from ccg_monitor.perception.registering.registration import Keyframe, Leg, Match, Patches, Registration
from ccg_monitor.perception.sensors.rules import Mount
from ccg_monitor.sim import faults
from ccg_monitor.sim.crowds import Crowd
from ccg_monitor.sim.drivers import roaming

CORRIDOR = [[(-30, y), (30, y)] for y in (-1.2, 1.2)]


def weaving(time, pose):
    return 0.3 + 0.2 * math.sin(2 * time), 0.0, 1.2 * math.copysign(1, math.cos(2.5 * time)) - pose[1]


def report(stage):
    return stage.monitor.health().sensors[0]


def misplacement(stage):
    """Return how far the obstacles inside the hall are from its walls, at the 95th percentile."""
    points = stage.monitor.obstacle_points()
    near = points[(np.abs(points - (1.5, 0.0)) < (7.6, 5.1)).all(axis=1)]
    return np.quantile([stage.simulation.world.distance(point) for point in near[::5]], 0.95)


@pytest.mark.parametrize(
    ("late", "sweep", "word"), [(0.0, 0.1, "as stated"), (0.3, 0.2, "as stated"), (0.1, -0.2, "reversed")]
)
def test_late_stamps_and_the_direction_of_the_sweep_are_learned_and_allowed_for(late, sweep, word):
    stage = Stage(sensors=replace(laser(late=late, sweep=sweep), scan_rate=1 / abs(sweep))).run(8.0, weaving)
    assert report(stage).stamp_offset == pytest.approx(-late, abs=0.03) and report(stage).sweep == word
    assert stage.run(2.0, weaving).is_undisturbed() and misplacement(stage) < 0.1


@pytest.mark.parametrize("degrees", [0, 5])
def test_a_mount_that_is_askew_is_corrected_and_named(degrees):
    sensors = replace(SENSORS, mount=(0.0, 0.0, math.radians(degrees)))
    stage = Stage(sensors=sensors).run(8.0, weaving)
    assert math.degrees(report(stage).mount_error[2]) == pytest.approx(degrees, abs=1.0)
    assert ("mount_corrected" in stage.hints) == bool(degrees)
    assert stage.run(1.0, weaving).is_undisturbed()


@pytest.mark.parametrize("mount", [(0.1, 0.0, math.pi), (-0.15, 0.0, 0.0), (0.0, 0.0, 1.0)])
def test_a_sensor_without_a_transform_is_used_where_it_really_is(mount):
    stage = Stage(sensors=replace(SENSORS, mount=mount, frame="laser"))
    assert stage.run(20.0, weaving, lambda pose: stage.statuses[-1] == "safe").statuses[-1] == "safe"
    x, y, yaw = map(float, re.search(r"\[(.*)\]", stage.run(4.0, weaving).hints["mount_corrected"])[1].split(","))
    assert math.remainder(yaw - mount[2], math.tau) == pytest.approx(0, abs=0.06)
    assert (x, y) == pytest.approx(mount[:2], abs=0.06)


@pytest.mark.parametrize("half_turns", [0, 1])
def test_a_mirrored_scan_is_read_the_right_way_round(half_turns):
    mirror = faults.spoilt_ranges(lambda angles, ranges: np.roll(ranges[::-1], 1 + half_turns * len(ranges) // 2))
    stage = Stage(across(5.0, 5.0), faults=[mirror]).run(8.0, weaving)
    assert report(stage).mirrored and "scan_mirrored" in stage.hints
    assert stage.run(12.0, ahead(0.6)).contact_speed is None and stage.gap < 0.2


def test_a_scan_that_contradicts_the_motion_is_not_driven_on():
    """It belongs to another robot, which goes the other way at twice the speed."""
    stage = Stage(across(2.0))
    world = stage.simulation.world
    elsewhere = lambda angles, ranges: world.scan(-2 * stage.robot.pose, SENSORS.laser, np.random.default_rng())  # noqa: E731
    stage.simulation.faults.append(faults.spoilt_ranges(elsewhere))
    assert "source_contrary" in stage.run(10.0, ahead(0.4)).causes
    assert stage.x < 1.0 and stage.decisions[-1].action == "stop"


def test_a_van_that_passes_in_an_open_yard_does_not_outvote_the_odometry():
    stage = Stage(hall=NO_HALL, sensors=laser(range_max=5.0), vehicles=vehicle(7 + 3j, -1.5, 4.0, 2.0))
    assert "odometry_wrong" not in stage.run(6.0, standing).causes | stage.run(3.0, ahead(0.6)).causes
    assert stage.is_undisturbed(after=10)


@pytest.mark.parametrize("walls", [[], CORRIDOR])
def test_a_wide_vehicle_that_comes_head_on_is_no_wall(walls):
    stage = Stage(walls, hall=NO_HALL, sensors=laser(range_max=8.0), vehicles=vehicle(10, -1.3, 2.0, 1.5))
    assert "moving_thing" in stage.run(6.0, ahead(0.8)).causes and "odometry_wrong" not in stage.causes
    assert (stage.contact_speed or 0.0) < 0.03


def test_drift_while_parked_does_not_wall_the_robot_in():
    sensors = replace(laser(field_of_view=math.pi), drift=0.05)
    stage = Stage(block(-1, RADIUS + 0.1, 0.1, 1), sensors=sensors).run(12.0, standing)
    assert stage.run(3.0, ahead(0.5)).x > 1.0 and "odometry_wrong" not in stage.causes


def test_worn_wheels_and_jittery_stamps_are_no_fault():
    sensors = replace(SENSORS, scale=1.08, drift=0.01, stamp_jitter=0.015)
    assert "odometry_wrong" not in Stage(sensors=sensors).run(8.0, roaming(2, speed=0.7)).causes


@pytest.mark.parametrize("way_out", ["driving", "clear_map"])
def test_doubt_of_the_odometry_ends_and_leaves_people_tracked(way_out):
    stage = Stage(walkers=lambda time: [(8.5 - time, 0.0, 0.2)] * (time < 5)).run(1.0, ahead(0.5))
    stage.simulation.faults.append(faults.frozen("odom"))
    assert stage.run(2.5, ahead(0.5)).verdicts[-1].cause == "odometry_wrong" and stage.monitor.scenery().movers
    assert "drive on slowly, or call ~/clear_map" in stage.verdicts[-1].reason
    stage.simulation.faults.clear()
    if way_out == "clear_map":
        stage.run(2.0, standing).monitor.clear_map()
    stage.run(*((5.0, ahead(0.5)) if way_out == "driving" else (0.7, standing)))
    assert stage.statuses[-1] == "safe"


@pytest.mark.parametrize("is_late", [True, False])
def test_scans_that_are_half_a_minute_old_are_told_from_a_clock_that_is_behind(is_late):
    stage = Stage(across(2.5), sensors=laser(late=30.0 * is_late), warm_up=0.0)
    stage.simulation.faults.append(lambda item: restamped(item, item.time - 30) if item.topic == "scan" else item)
    stage.run(1.0, standing)
    assert stage.verdicts[-1].cause == "stamps_unproven"
    stage.run(9.0, ahead(0.5))
    assert stage.contact_speed is None and ("safe" in stage.statuses, stage.x > 2.0) == (not is_late, not is_late)


def test_one_skid_in_a_sharp_turn_does_not_move_the_mount():
    fit, mount, random = MountFit(), Mount(np.eye(4), True), np.random.default_rng(0)
    legs = [(0.15, 0.15 + random.normal(0, 0.003), random.normal(0, 0.15)) for _ in range(30)]
    for told, seen, turn in [*legs, (0.23 - 0.21j, -0.16 + 0.03j, -1.58)]:
        assert fit.add(Leg(None, None, Match(Pose(seen, turn), (1, 1j), True, 1.0, 0.0)), told, mount) is None
    assert fit.is_placed


def test_people_who_walk_in_step_through_an_empty_hall_do_not_outvote_the_odometry():
    times = np.array([-1.0, 1e3])
    group = Crowd([(times, start - 1.0 * times) for start in (7 + 1.5j, 7.5 - 1.5j, 8 + 3j, 6.5 - 3j)])
    stage = Stage(hall=NO_HALL, walkers=group.discs).run(5.0, standing)
    assert not stage.monitor._surroundings.perception.doubt
    assert sum(len(movers.sizes) for movers in stage.monitor._surroundings.perception.movers) >= 4


@pytest.mark.parametrize(("told", "shown", "is_believed"), [(-0.9, math.pi / 2 - 0.9, False), (-0.9, 0.0, True)])
def test_another_corner_of_a_room_is_not_taken_for_a_turn_that_the_odometry_denies(told, shown, is_believed):
    """Between two clouds of a slow camera, the robot can turn from one corner to the next. Or only its wheels turn."""
    along = np.linspace(0.2, 2.8, 14)
    corner = Patches(np.append(3 + 1j * along, 3j + along[::-1]), np.repeat([-1, -1j], 14))
    again, registration = Patches(*(part * np.exp(-1j * shown) for part in corner)), Registration()
    registration.register(Keyframe(0.0, None, Pose(), Pose(), corner, Pose()))
    leg = registration.register(Keyframe(0.9, None, Pose(), Pose(0j, told), again, Pose(0j, told)))[1]
    assert (leg.seen.has_turn and abs(leg.seen.motion.yaw - shown) < 0.02) == is_believed
