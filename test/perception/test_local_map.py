"""The map against the world that it was made from."""

import math
from dataclasses import replace
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support.scenes import START, Scene, arc, cloud, grid, scan, sees, sonar, transform, wall_at
from support.stage import RADIUS

from ccg_monitor.geometry.polygons import as_complex
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.scenery import scenery
from ccg_monitor.sim import faults
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation, odometry
from ccg_monitor.sim.world import Laser, World


def random_fault(random):
    first, width = random.uniform(-math.pi, math.pi), random.uniform(0.3, 2.5)
    value = random.choice([math.inf, math.nan, 0.0])
    return [
        faults.sector(first, first + width, value),
        faults.sector(-math.pi, math.pi, value),
        faults.spoilt_ranges(lambda angles, ranges: 20 + 100 * np.abs(ranges)),
        faults.frozen("scan"),
        faults.dust(2.0),
    ][random.integers(5)]


@pytest.mark.parametrize("seed", range(12))
def test_no_safe_tube_overlaps_a_still_obstacle_that_was_ever_returned(seed):
    random = np.random.default_rng(seed)
    laser = Laser(field_of_view=random.choice([2.0, math.pi, 4.7, math.tau]), range_min=random.uniform(0.05, 0.6))
    posts = np.column_stack([random.uniform(-2.5, 2.5, (25, 2)), random.uniform(0.04, 0.25, 25)])
    world = replace(World.room(-4, -4, 4, 4), posts=posts[np.hypot(*posts[:, :2].T) > 1.0])
    robot, sensors = Robot(Dynamics()), Sensors(odometry_rate=0, command_rate=0, laser=laser)
    simulation = Simulation(robot, world, sensors, None, seed)
    simulation.faults.append(faults.respelt(-math.inf, random.choice([-math.inf, math.inf, math.nan, 0.0])))
    times, poses = [], []
    scene = Scene(
        {"footprint.radius": RADIUS}, lambda time: [np.interp(time, times, axis) for axis in np.transpose(poses)]
    )
    returned, onset, safe = np.empty(0, complex), random.integers(15, 50), 0
    for step in range(70):
        if step % 10 == 0:
            wanted = (random.uniform(-0.3, 0.7), 0.0, random.uniform(-1, 1))
        nearing = world.distance(
            robot.pose + 0.4 * np.sign(wanted[0]) * np.array([math.cos(robot.pose[2]), math.sin(robot.pose[2]), 0])
        )
        robot.command((wanted[0] * (nearing > RADIUS), *wanted[1:]))
        simulation.faults += [random_fault(random)] if step == onset else []
        item = next(simulation.run(robot.time + 1.0))
        pose, ranges = robot.pose, item.message.ranges
        times.append(item.time)
        poses.append(pose)
        scene.show(item.message)
        points = (complex(*pose[:2]) + ranges * np.exp(1j * (pose[2] + laser.angles)))[(ranges > 0) & (ranges < 3)]
        # Dust and repeated pictures are no obstacles.
        is_real = np.abs(np.abs(points[:, None] - world.posts[:, :2] @ (1, 1j)) - world.posts[:, 2]).min(axis=1) < 0.012
        returned = np.append(returned, points[is_real & (step < onset)])
        for _ in range(4):
            tube = arc(random.uniform(-1, 1), random.uniform(-1.5, 1.5), pose=pose)
            if scene.status(replace(tube, times=tube.times - START + item.time), item.time) == "safe":
                safe += 1
                assert np.abs(as_complex(tube.centers[:, :2])[:, None] - returned).min(initial=9) > RADIUS - 0.015
    assert safe >= 3


@pytest.mark.parametrize("silence", [0.0, 1.5])
def test_a_jump_of_the_pose_takes_along_what_is_too_close_to_be_seen_again(silence):
    monitor, laser = ManagedMonitor({"footprint.radius": RADIUS}), Laser(range_min=0.5)
    for tenth in range(40):
        now, x = EPOCH + tenth / 10 + silence * (tenth >= 30), min(0.03 * tenth, 0.6)
        told = np.array([x, 0, 0]) if tenth < 30 else np.array([7, 7, math.pi / 2])
        ranges = sees([((1, -0.1), (1, 0.1))], pose=(x, 0, 0))
        monitor.receive("odom", "nav_msgs/msg/Odometry", odometry(now, told, np.zeros(3)), now)
        monitor.receive(
            "scan", "LaserScan", scan(np.where(ranges < 0.5, math.inf, ranges), now, least=laser.range_min), now
        )
        monitor.step(now)
    assert monitor.obstacle_points().mean(axis=0) == pytest.approx((7, 7.4), abs=0.01)


def test_a_sonar_keeps_what_it_has_turned_away_from():
    scene = Scene(pose=lambda time: (0, 0, time - START))
    for now in START + np.arange(30) / 10:
        scene.show(sonar(0.5 if now < START + 0.25 else math.inf, now)).points(now)
    assert scene.status(arc(0.6, pose=(0, 0, -0.1)), now) == "unsafe"


def test_a_laser_does_not_clear_what_a_sensor_at_another_height_returns():
    scene = Scene(
        {"scan.mount": [0, 0, 0.6, 0, 0, 0], "sources.low.topic": "low", "sources.low.mount": [0, 0, 0.1, 0, 0, 0]}
    )
    scene.show(scan(sees(wall_at(0.6))), topic="low")
    for now in START + np.arange(9) / 10:
        assert scene.show(scan(np.full(360, 5.0), now)).status(arc(0.8), now) == "unsafe"


def test_a_wall_is_placed_to_a_centimetre_under_range_noise():
    scene, random = Scene(), np.random.default_rng(0)
    for now in START + np.arange(20) / 10:
        scene.show(scan(sees(wall_at(0.3) + wall_at(-3)) + random.normal(0, 0.01, 720), now))
        assert scene.check(arc(0.0, width=(0, 0)), now).margin == pytest.approx(0.145, abs=0.008)


def test_a_grid_of_zeros_and_ones_is_not_empty():
    scene = Scene().show(grid(np.tile(np.arange(80) >= 60, (80, 1)), origin=(-2, -2, 0)))
    assert scene.status(arc(1.0)) == "unsafe"
    assert "binary_grid" in {hint.cause for hint in scene.hints()}


def test_a_zone_follows_its_frame_and_needs_its_transform():
    scene = Scene({"scan.topic": "", "zones.pit.keep_out": [11, -1, 12, -1, 12, 1, 11, 1], "zones.pit.frame": "map"})
    assert scene.check(arc(0.5)).reason.cause == "no_zone_transform"
    for shift, status in ((5.0, "safe"), (10.5, "unsafe")):
        assert (
            scene.tf("map", "odom", (shift, 0, 0), static=False, stamp=START + shift / 100).status(arc(0.5)) == status
        )
    scene.end = START + 60
    assert scene.check(arc(0.0), scene.end).reason.cause == "no_zone_transform"


def test_a_source_that_is_switched_off_counts_for_nothing_and_a_minimum_range_hides_returns():
    scene = Scene({"sources.rear.topic": "rear"}).show(scan(sees(wall_at(0.4))))
    assert [scene.status(arc(speed)) for speed in (0.5, -0.5)] == ["unsafe", "unknown"]
    scene.surroundings.reconfigure(scene.config.updated({"sources.rear.enabled": False}))
    assert [scene.status(arc(speed)) for speed in (0.3, -0.5)] == ["unsafe", "safe"]
    scene.surroundings.reconfigure(scene.config.updated({"sources.rear.enabled": False, "scan.min_range": 0.6}))
    assert scene.show(scan(sees(wall_at(0.4)), START + 0.1)).status(arc(0.3), START + 0.1) == "unknown"


def test_a_change_of_parameters_keeps_what_a_blind_laser_saw():
    scene = Scene().show(scan(sees(wall_at(0.6))))
    for tenth, values in enumerate([{}, {"scan.max_range": 5}, {"footprint.mask": [0, 0, 0.1, 0, 0, 0.1]}] * 3, 1):
        scene.points(START + tenth / 10)
        scene.surroundings.reconfigure(scene.config.updated(values))
        assert scene.show(scan(np.full(720, math.inf), now := START + tenth / 10)).status(arc(0.8), now) == "unsafe"


def test_a_few_returns_do_not_end_the_blindness_of_a_whole_laser_but_the_old_picture_does():
    scene, wall, few = Scene(), sees(wall_at(0.6)), np.where(np.arange(720) < 8, 2.0, math.inf)
    for tenth, ranges in enumerate([wall, np.full(720, math.inf), *[few] * 6]):
        assert scene.show(scan(ranges, now := START + tenth / 10)).status(arc(0.8), now) == "unsafe"
    assert scene.show(scan(wall, now + 0.1)).status(arc(-0.8), now + 0.1) == "safe"
    assert "sector_blind" not in {hint.cause for hint in scene.hints()}


def test_a_tilted_laser_keeps_a_low_box_that_its_beams_then_pass_over():
    pitch, angles = 0.25, np.linspace(-1, 1, 201)
    scene = Scene({"scan.mount": [0, 0, 0.5, 0, pitch, 0]}, lambda time: (0.4 * (time - START), 0, 0))
    for now in START + np.arange(45) / 10:
        ahead = 2.0 - scene.pose(now)[0]
        is_struck = (np.abs(ahead * np.tan(angles)) < 0.15) & (0 < 0.5 - ahead * math.tan(pitch) < 0.2)
        ranges = np.where(is_struck, ahead / math.cos(pitch), 0.5 / math.sin(pitch)) / np.cos(angles)
        scene.show(scan(ranges, now, view=2.0)).points(now)
    assert scene.status(arc(0.4, pose=scene.pose(now)), now) == "unsafe"


def test_one_cloud_does_not_clear_what_only_another_has_in_its_band():
    floor = [(x, y, 0.0) for x in np.linspace(0.3, 3, 28) for y in np.linspace(-1, 1, 101)]
    scene = Scene({"sources.high.topic": "high", "sources.high.min_height": 0.3})
    scene.show(cloud(floor + [(1.0, y, 0.15) for y in np.linspace(-0.1, 0.1, 21)]))
    for now in START + np.arange(9) / 10:
        assert scene.show(cloud(floor, now), topic="high").status(arc(1.0), now) == "unsafe"


def test_a_few_beams_do_not_free_the_space_between_them():
    assert Scene().show(scan(np.full(4, 3.0))).status(arc(0.7, sideways=0.7)) == "unknown"


@pytest.mark.parametrize("cone", [0.0, 0.05, 0.44])
def test_a_sonar_that_flickers_and_then_is_steady_is_not_frozen_and_leaves_no_ghost(cone):
    scene = Scene({"blind.allow": True})
    for tenth, distance in enumerate([0.3, 0.31] * 3 + [2.0] * 20):
        status = scene.show(sonar(distance, now := START + tenth / 10, cone=cone)).status(arc(0.5), now)
    assert status == "safe"


def test_a_vertical_laser_and_a_body_without_size_are_survived():
    scene = Scene({"scan.mount": [0, 0, 0.5, math.pi / 2, 0, 0], "footprint.radius": 0.0})
    for tenth in range(4):
        status = scene.show(scan(np.full(90, 1.0 + tenth / 100), now := START + tenth / 10, view=2.0)).status(
            arc(2.0), now
        )
    shown = scenery(scene.surroundings, scene.pose(scene.end), with_map=True)
    assert status == "unsafe" and len(shown.cells["occupied"])


def test_the_odometry_of_another_frame_is_converted_and_a_turn_swings_the_body_round_it():
    monitor = ManagedMonitor({"footprint.frame": "base_link", "footprint.radius": RADIUS, "guard.enabled": True})
    turn = Fields(linear=Fields(x=0.0, y=0.0, z=0.0), angular=Fields(x=0.0, y=0.0, z=0.4))
    for tenth in range(12):
        now, message = EPOCH + tenth / 10, odometry(EPOCH + tenth / 10, np.array([1.0, 2.0, math.pi / 2]), np.zeros(3))
        message.child_frame_id = "axle"
        monitor.receive("odom", "nav_msgs/msg/Odometry", message, now)
        if tenth == 0:
            assert monitor.step(now).cause == "no_body_transform"
            monitor.receive("/tf_static", "TFMessage", transform("axle", "base_link", (0.5, 0, 0)), now)
        monitor.receive("scan", "LaserScan", scan(sees(posts=[(-0.05, 0.35, 0.05)]), now), now)
    assert monitor.state == pytest.approx((1.0, 2.5, math.pi / 2))
    assert monitor.advise("geometry_msgs/msg/Twist", turn, now).scale < 0.5
    turn.angular.z *= -1
    assert monitor.advise("geometry_msgs/msg/Twist", turn, now).scale > 0.7
