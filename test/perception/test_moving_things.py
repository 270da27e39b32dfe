"""People round the robot: they are seen coming, and leave nothing behind."""

import math
from dataclasses import replace
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support.scenes import BOX, START, Scene, arc, header, quaternion, vector
from support.stage import Stage, ahead, block, camera, vehicle

from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.polygons import as_complex, polygon_from
from ccg_monitor.geometry.sweep import Sweep
from ccg_monitor.perception.moving import walking as model
from ccg_monitor.perception.moving.tracks import MOST_MOVING, Tracker
from ccg_monitor.sim.crowds import Crowd
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.simulation import odometry
from ccg_monitor.surroundings.encounters import encounter


def walking(start, velocity):
    return Crowd.straight(complex(*start), complex(*velocity)).legs


def turning(time, pose):
    return 0.0, 0.0, 0.9


@pytest.mark.parametrize(("start", "velocity"), [((7, 0), (-1.3, 0)), ((2.2, -4.4), (0, 1.1)), ((5, 3), (-0.8, -0.8))])
def test_a_walker_is_warned_of_and_never_meets_a_moving_robot(start, velocity):
    free, guarded = (Stage(walkers=walking(start, velocity), guarded=on).run(6.0, ahead(0.8)) for on in (False, True))
    assert free.contact_speed and "safe" not in free.statuses[-8:] and "moving_thing" in free.causes
    assert (guarded.contact_speed or 0.0) < 0.03 and guarded.x > 0.5


def test_the_reason_names_the_walker_and_its_speed():
    stage = Stage(walkers=walking((5, 0), (-1.2, 0)), guarded=False)
    reason = stage.run(4.0, ahead(0.3), lambda pose: stage.statuses[-1] != "safe").verdicts[-1].reason
    assert "m ahead, and goes towards the robot at 1." in reason


@pytest.mark.parametrize(("start", "velocity"), [((-3, 1.5), (1.1, 0)), ((1.3, 0), (0.7, 0)), ((7, -1.6), (-1.2, 0))])
def test_somebody_who_walks_beside_ahead_or_past_does_not_disturb(start, velocity):
    assert Stage(walkers=walking(start, velocity)).run(5.0, ahead(0.6)).is_undisturbed(after=5)


@pytest.mark.parametrize(
    ("start", "velocity", "length", "width"), [(8, -1.5, 3.0, 1.5), (-6, 2.0, 3.0, 1.5), (7, -1.0, 1.0, 0.7)]
)
def test_a_vehicle_that_keeps_to_the_next_lane_does_not_disturb(start, velocity, length, width):
    passing = vehicle(start + 1j * (0.9 + width / 2), velocity, length, width)
    assert Stage(vehicles=passing).run(6.0, ahead(0.9)).is_undisturbed(after=5)


def test_a_vehicle_that_leaves_its_lane_never_meets_a_moving_robot():
    def swerving(time):
        return np.array(vehicle(7.5 + 1.4j, -1.0, 1.4, 1.0)(time)) - (0.0, np.clip(0.7 * (time - 2.6), 0.0, 1.4))

    free, guarded = (Stage(vehicles=swerving, guarded=on).run(6.0, ahead(0.9)) for on in (False, True))
    assert free.contact_speed and "safe" not in free.statuses[-8:] and (guarded.contact_speed or 0.0) < 0.03


def test_a_camera_sees_a_walker_coming():
    stage = Stage(walkers=walking((5.5, 0), (-1.0, 0)), **camera()).run(5.0, ahead(0.5))
    assert "moving_thing" in stage.causes and (stage.contact_speed or 0.0) < 0.03


@pytest.mark.parametrize("setup", [{}, camera()])
def test_somebody_who_has_walked_away_leaves_no_ghost(setup):
    stage = Stage(walkers=walking((1.5, -3), (0, 1.2)), **setup).run(6.0, ahead(0.0))
    assert not (np.hypot(*stage.monitor.obstacle_points().T) < 3).any()


def test_a_track_lasts_through_a_turn_of_the_robot_and_behind_a_pillar():
    stage = Stage(block(1.3, -0.15, 1.5, 0.15), walkers=walking((3, -3), (0, 1.0)), guarded=False).run(0.5, turning)
    for _ in range(8):
        (movers,) = stage.run(0.4, turning).monitor.scenery().movers
        centers, radii = movers.discs(np.array([1000 + stage.robot.time + 0.5]))
        assert (np.abs(centers - complex(3, stage.robot.time - 2.5)) < radii - 0.1).any()


def test_walls_that_come_into_view_and_a_jump_of_the_pose_make_no_track():
    clutter = block(1.2, 0.8, 1.6, 1.2) + block(-2, -1.9, 1, -1.7) + block(2.5, -1, 2.7, 2) + block(-1.8, 1, -1.7, 1.1)
    stage, driver = Stage(clutter), roaming(2, speed=0.6, reach=0.6)

    def jumped(item):
        moved = stage.robot.pose + np.array([0.5, -0.3, 0.0])
        return replace(item, message=odometry(item.time, moved, stage.robot.velocity)) if item.topic == "odom" else item

    for half_second in range(16):
        stage.simulation.faults = [jumped] * (half_second > 8)
        assert not stage.run(0.5, driver).monitor.scenery().movers


def test_tracking_can_be_turned_off():
    stage = Stage(walkers=walking((5, 0), (-1.2, 0)), values={"moving.enabled": False}, guarded=False)
    assert "moving_thing" not in stage.run(4.0, ahead(0.3)).causes and stage.contact_speed


def test_with_a_hidden_speed_the_robot_slows_at_a_blind_corner_alone():
    def run(walls):
        return Stage(walls, values={"moving.hidden_speed": 1.0}).run(3.5, ahead(0.8))

    assert run([]).is_undisturbed()
    assert "hidden_thing" in {decision.reason.cause for decision in run(block(-1, 0.6, 2.2, 3)).decisions}


def tracker_message(kind, x, y, stamp):
    pose, head = Fields(position=vector(x, y), orientation=quaternion()), header(stamp, "odom")
    marker = Fields(header=head, action=0, type=3, pose=pose, scale=vector(0.6, 0.6, 1.8), points=[])
    label = Fields(**{**vars(marker), "type": 9, "pose": Fields(position=vector(), orientation=quaternion())})
    return {
        "PoseArray": Fields(header=head, poses=[pose]),
        "Odometry": Fields(header=head, pose=Fields(pose=pose)),
        "Marker": marker,
        "MarkerArray": Fields(markers=[label, marker]),
    }[kind]


@pytest.mark.parametrize("kind", ["PoseArray", "Odometry", "Marker", "MarkerArray"])
def test_tracks_from_outside_count_and_time_out(kind):
    scene = Scene({"scan.topic": "", "sources.people.topic": "people", "moving.enabled": kind != "Marker"})
    for tenth in range(-8, 1):
        now = START + tenth / 10
        scene.push("people", f"some_msgs/msg/{kind}", tracker_message(kind, 1.0, 0.12 * tenth - 1.2, now), now).points(
            now
        )
    assert scene.check(arc(1.0)).reason.startswith(
        "something moving on people: it is 1.6 m to the right, and goes to the left at 1.2"
    )
    assert [scene.status(arc(speed)) for speed in (1.0, -1.0)] == ["unsafe", "safe"]
    assert scene.check(arc(-1.0), START + 1.5).reason.startswith("people is silent")


def test_too_many_tracks_are_never_safe():
    scene = Scene({"scan.topic": "", "sources.people.topic": "people"})
    poses = [Fields(position=vector(10.0 + 2 * index, 0.0)) for index in range(MOST_MOVING + 1)]
    for count, cause in ((MOST_MOVING, ""), (MOST_MOVING + 1, "crowded")):
        scene.push("people", "PoseArray", Fields(header=header(START + count / 1e3, "odom"), poses=poses[:count]))
        assert scene.check(arc(0.5), START + 0.1).reason.cause == cause


def test_the_tubes_of_tracks_hold_wandering_walkers_and_say_how_often():
    random, tracker = np.random.default_rng(0), Tracker(0.98)
    places, velocities = 20.0 * np.arange(20) + 0j, 1.2 * np.exp(2j * np.pi * random.random(20))
    for time in np.arange(300) / 10:
        velocities *= np.exp(random.normal(0, 0.02, 20) + 1j * random.normal(0, 0.04, 20))
        places = places + 0.1 * velocities
        tracker.update(
            time, places + random.normal(0, 0.03, (20, 2)) @ (1, 1j), np.full(20, 0.2), np.ones(20, bool), None
        )
    assert tracker.checked > 400 and tracker.covered / tracker.checked > 0.97
    assert np.median(model.reach(tracker.tracks["motion"], np.array(time + 1))[1]) * tracker.scale < 0.65


@pytest.mark.parametrize("seed", range(20))
def test_the_margin_between_two_tubes_is_a_close_lower_bound(seed):
    random = np.random.default_rng(seed)
    body = Body(polygon_from("", tuple(BOX)), 0.0) if seed % 2 else Body(None, 0.25)
    tube, motions = (
        arc(random.uniform(-1, 1), random.uniform(-1, 1), width=(0.05, 0.05), heading=0.0),
        np.zeros(1, model.MOTION),
    )
    motions["time"], motions["drift"] = START, 0.2
    motions["place"], motions["velocity"] = random.normal(0, 1.5, (2, 2)) @ (1, 1j) * (1.5, 0.5)
    movers, times = model.Movers("scan", motions, np.array([0.2]), 1.0), START + np.linspace(0, 1, 201)
    centers, radii = movers.discs(times)
    path, yaws = (
        np.interp(times, tube.times, as_complex(tube.centers[:, :2])),
        np.interp(times, tube.times, tube.centers[:, 2]),
    )
    widths = 0.05 * (0.1 + 0.9 * (times - START))
    exact = (body.signed_distance((centers[0] - path) * np.exp(-1j * yaws)) - radii[0] - widths).min()
    met = encounter(Sweep(body, tube), movers, "scan")
    assert met.margin <= exact + 0.002 and (exact < 0.05 or met.margin > exact - 0.015)
    assert (met.contact_time < math.inf) == (met.margin <= 0)


def test_a_tracker_may_send_each_thing_alone_and_one_that_stands_can_be_left():
    scene = Scene({"scan.topic": "", "sources.people.topic": "people"})
    for x in [5.0, 0.7, *range(6, 18)]:
        scene.push("people", "Odometry", tracker_message("Odometry", x, 0.0, START))
    assert scene.status(arc(0.5)) == "unsafe"
    assert [scene.admits(arc(speed, braking=0.3)).clear for speed in (0.2, -0.2)] == [False, True]
