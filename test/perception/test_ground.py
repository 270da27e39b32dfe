"""A robot with a depth camera alone, on ground that is not flat. The camera is noisy, and mounted 2° off."""

import math
from dataclasses import replace
from traceback import extract_stack

import numpy as np
import pytest
from support.scenes import START, Scene, arc, cloud, scan, sees, sonar
from support.stage import NO_HALL, RADIUS, Stage, across, ahead, camera, standing

from ccg_monitor import Monitor
from ccg_monitor.perception.sensors.clouds import CloudModel
from ccg_monitor.perception.sensors.view import Ray
from ccg_monitor.sim.crowds import Crowd

LOOKING_DOWN = {"height": 0.5, "pitch": 0.3, "real": True}
RAMPS = {
    "up": [(1.5, 0), (3.9, 0.2)],
    "down": [(1.5, 0), (3.9, -0.2)],
    "cable cover": [(1.9, 0), (1.95, 0.025), (2.1, 0.025), (2.15, 0)],
    "threshold": [(2.0, 0), (2.001, -0.025)],
}


def on(floor, hall=NO_HALL, **changes):
    return Stage(floor=np.array(floor, float), hall=hall, **camera(**{**LOOKING_DOWN, **changes}))


def stairs(x, steps=4):
    return [(x + 0.3 * step + 1e-3 * down, -0.16 * (step + down)) for step in range(steps) for down in (0, 1)]


@pytest.mark.parametrize("attitude", [True, False])
@pytest.mark.parametrize("name", RAMPS)
def test_ramps_and_bumps_are_driven_over_with_or_without_a_pitch_in_the_odometry(name, attitude):
    stage = on(RAMPS[name], attitude=attitude).run(3.0, ahead(0.6))
    assert stage.run(7.0, ahead(0.6), lambda pose: pose[0] > 4.5).x > 4.5
    assert not {"warning", "unsafe"} & set(stage.statuses)


@pytest.mark.parametrize(
    ("floor", "cause"),
    [
        (stairs(2.5), "drop"),
        (stairs(2.5, 1), "drop"),
        ([(2.5, 0), (2.501, -0.5), (3.0, -0.5), (3.001, 0)], "drop"),
        ([(2.5, 0), (2.501, -30)], "no_ground"),
        ([(2.5, 0), (3.5, 0.35)], "obstacle"),
        ([(2.5, 0), (2.501, 0.1)], "obstacle"),
    ],
)
def test_it_stops_at_stairs_a_kerb_a_trench_a_void_and_a_steep_slope_and_can_back_away(floor, cause):
    stage = on(floor, real=cause != "no_ground").run(9.0, ahead(0.6))  # flying pixels show a void to be a drop
    assert 1.9 < stage.x < 2.5 - RADIUS + 0.15 * (cause == "obstacle") and stage.decisions[-1].reason.cause == cause
    assert bool(len(stage.monitor.scenery().cells["drop"])) == (cause != "obstacle")
    assert stage.monitor.check([[0.5, 0.0]]).status in ("unsafe", "unknown")[: 1 + (cause == "no_ground")]
    assert stage.x - stage.run(2.5, ahead(-0.15)).x > 0.1


def test_a_black_mat_is_unseen_and_no_drop():
    stage = on([(0, 0)])

    def black(item):
        if item.topic == "scan":
            points = np.frombuffer(item.message.data, np.float32).reshape(-1, 3)
            x = stage.x + 0.12 + points[:, 0] * math.cos(0.335) + points[:, 2] * math.sin(0.335)
            vars(item.message).update(vars(cloud(points[np.abs(x - 2.3) > 0.3], item.time, "camera")))
        return item

    stage.simulation.faults.append(black)
    assert stage.run(3.0, ahead(0.5)).run(14.0, ahead(0.5), lambda pose: pose[0] > 3).x > 3
    assert stage.causes == {"", "unseen"}


def floor_at(height, beyond=math.inf):
    return cloud([(x, y, height - 0.2 * (x > beyond)) for x in np.linspace(0.4, 3, 53) for y in np.linspace(-1, 1, 81)])


@pytest.mark.parametrize("height", [0.0, -0.13])
def test_a_body_frame_above_the_floor_makes_no_drop_and_hides_none(height):
    for beyond, causes in ((math.inf, ["", ""]), (1.2, ["", "drop"])):
        scene = Scene({"blind.allow": True}).show(floor_at(height, beyond))
        assert [scene.check(arc(speed)).reason.cause for speed in (0.5, 1.5)] == causes
    assert (
        Scene({"blind.allow": True, "ground.max_step": math.inf}).show(floor_at(height, 1.2)).status(arc(1.5)) == "safe"
    )


@pytest.mark.parametrize("pitch", [0.7, math.pi / 2])
@pytest.mark.parametrize(("depth", "cause"), [(0.0, ""), (0.02, ""), (0.15, "drop"), (math.inf, "drop")])
def test_a_ranger_that_looks_down_is_a_cliff_sensor(pitch, depth, cause):
    scene = Scene({"sources.cliff.topic": "cliff", "sources.cliff.mount": [0.3, 0, 0.1, 0, pitch, 0]})

    def show(depth, now):
        scene.show(scan(np.full(360, math.inf), now))
        scene.show(sonar((0.1 + depth) / math.sin(pitch), now, cone=0.1, least=0.01, most=0.6), topic="cliff")
        return [scene.check(arc(speed), now).reason.cause for speed in (0.4, -0.4)]

    assert show(depth, START) == [cause, ""]
    assert [show(0.0, START + tenth / 10) for tenth in range(1, 9)][-1] == ["", ""]


@pytest.mark.parametrize("pitch", [0.0, 0.08])
def test_a_level_laser_says_that_it_may_see_the_ground_while_the_robot_is_tilted(pitch):
    scene = Scene({"scan.mount": [0, 0, 0.2, 0, 0, 0]})
    scene.feed.transforms.add_attitude(START, (0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2)))
    scene.show(scan(sees([((2.5, -3), (2.5, 3))]))).points()
    assert any("from about 2.5 m on" in hint for hint in scene.hints()) == bool(pitch)


@pytest.mark.parametrize("box", [[(2.5, -1, 0.72), (3.2, 1, 0.75)], [(2.5, -1, 0.6), (2.53, 1, 0.63)]])
def test_a_table_top_and_a_rail_stay_when_they_leave_the_view_and_somebody_passes(box):
    walkers = lambda time: Crowd.straight(2.3 - 12j, 1.2j).discs(time)  # noqa: E731
    stage = Stage(boxes=np.array([box]), **camera(0.3, 0.05, real=True)).run(7.0, ahead(0.6))
    assert stage.contact_speed is None and stage.x > 1.9
    stage.run(1.5, ahead(-0.3)).simulation.world = type(stage.simulation.world)(
        **{**vars(stage.simulation.world), "walkers": walkers}
    )
    assert stage.run(3.0, standing).run(5.0, ahead(0.4)).contact_speed is None


def test_a_high_rail_that_was_seen_only_from_afar_stays():
    stage = Stage(boxes=np.array([[(5.0, -1, 1.3), (5.04, 1, 1.34)]]), **camera(0.6, 0.25, real=True))
    assert 4.0 < stage.run(11.0, ahead(0.6)).x < 4.8


def test_a_walker_is_tracked_up_to_the_body():
    stage = Stage(walkers=Crowd.straight(4.5, -1.0).discs, **camera(0.7, 0.2, real=True)).run(2.9, standing)
    (movers,) = stage.monitor.scenery().movers
    assert stage.gap < 0.25 and np.abs(movers.motions["velocity"] + 1.0).min() < 0.4


@pytest.mark.parametrize("start", [-2j, 0.9])
def test_somebody_who_passes_or_stands_close_leaves_no_ghost(start):
    def walkers(time):
        return [(0.75, -2 + time if start == -2j else max(time - 2.5, 0.0), 0.2)]

    stage = Stage(walkers=walkers, hall=NO_HALL, **camera(0.9, 0.45, real=True)).run(4.0, standing)
    assert stage.run(8.0, ahead(0.5), lambda pose: pose[0] > 1.5).x > 1.5


def test_of_a_fast_camera_one_cloud_is_used_per_verdict_and_none_for_a_command(monkeypatch):
    parts, read, callers = camera(), CloudModel.read, []
    stage = Stage(across(2.5), sensors=replace(parts["sensors"], scan_rate=30.0), values=parts["values"])
    monkeypatch.setattr(
        CloudModel, "read", lambda *given: callers.append({f.name for f in extract_stack()}) or read(*given)
    )
    assert stage.run(6.0, ahead(0.6)).contact_speed is None and stage.x > 2.0
    assert 58 <= len(callers) <= 61 and all("step" in names for names in callers)


def test_a_wall_takes_a_cell_for_each_band_of_height_and_keeps_its_place():
    stage = Stage(across(2.0), hall=NO_HALL, **camera(0.5)).run(1.0, standing)
    (view,) = [view for _, view in stage.monitor._surroundings.perception.latest()]
    assert len(view.hits) < np.count_nonzero(view.kinds >= Ray.HIT) / 2
    assert stage.verdicts[-1].margin == pytest.approx(2.0 - RADIUS, abs=0.05)


@pytest.mark.parametrize(("least", "status"), [(0.7, "unsafe"), (1.0, "safe")])
def test_a_clouds_least_range_is_a_distance_in_three_dimensions(least, status):
    """The thing is 0.5 m ahead of the sensor, and 0.7 m below it."""
    settings = {
        "scan.mount": [0, 0, 1.0, 0, 0, 0],
        "scan.min_range": least,
        "blind.allow": True,
        "footprint.radius": 0.6,
    }
    monitor, angles = Monitor(settings), np.linspace(-1, 1, 50)
    points = np.vstack(
        [
            np.c_[4 * np.cos(angles), 4 * np.sin(angles), angles / 2],
            np.c_[0.5 + 0 * angles, angles / 20, -0.7 + angles / 50],
        ]
    )
    for time in np.arange(0, 3, 0.1).tolist():
        monitor.receive("odom", "table", {"x": 0.0, "y": 0.0, "yaw": 0.0}, time)
        monitor.receive(
            "scan", "sensor_msgs/msg/PointCloud2", cloud(points + 1e-3 * np.sin(7 * time), time, "eye"), time
        )
        verdict = monitor.step(time)
    assert verdict.status == status
