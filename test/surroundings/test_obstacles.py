"""Verdicts on what lasers, clouds, sonars and maps report."""

import math

import numpy as np
import pytest
from support.scenes import BOX, START, Scene, arc, cloud, grid, scan, sees, sonar, wall_at

from ccg_monitor.errors import InputError
from ccg_monitor.messages import sensors
from ccg_monitor.monitor.scenery import obstacle_points

FREE = np.full(360, math.inf)
ALL_SEEN = {"blind.allow": True}  # for tests of obstacles alone


def with_sector(value, first, last):
    """Return free ranges, a beam a degree, with a value from the first to before the last degree."""
    ranges = FREE.copy()
    ranges[(np.arange(first, last) + 180) % 360] = value
    return ranges


def test_a_wall_just_behind_matters_only_in_reverse():
    scene = Scene().show(scan(sees(wall_at(-0.25))))
    assert scene.status(arc(0.5)) == "safe"
    assert scene.check(arc(0.5)).margin == pytest.approx(0.097, abs=0.002)
    assert scene.status(arc(-0.5)) == "unsafe"


def test_the_tube_alone_warns_and_the_centre_is_unsafe():
    scene = Scene().show(scan(sees(wall_at(0.7))))
    safe, warning, unsafe = (scene.check(arc(speed, width=(0.1, 0.02))) for speed in (0.4, 0.5, 1.0))
    assert (safe.status.value, safe.reason, safe.contact_time) == ("safe", "", math.inf)
    assert (warning.status.value, unsafe.status.value) == ("warning", "unsafe")
    assert (safe.margin, warning.margin) == pytest.approx((0.05, -0.05), abs=0.002)
    assert unsafe.contact_time - START == pytest.approx(0.54 / 1.09, abs=0.003)
    assert unsafe.reason.startswith("obstacle on scan:")
    assert len(unsafe.points) and unsafe.points[:, 0] == pytest.approx(0.7, abs=1e-5)


def test_a_long_body_turning_on_the_spot_meets_a_post_at_its_side():
    scene = Scene({"footprint.points": BOX}).show(scan(sees(posts=[(0, 0.49, 0.01)])))
    assert scene.status(arc(0, 0.5)) == "safe"
    finding = scene.check(arc(0, 1.5, width=(0, 0), heading=0))
    assert finding.status.value == "unsafe"
    assert finding.contact_time - START == pytest.approx(math.acos(0.21 / 0.49) / 1.5, abs=0.015)


@pytest.mark.parametrize("rate", [2, 10, 40])
def test_an_obstacle_in_every_other_scan_is_always_there_and_leaves_no_ghost(rate):
    scene, post, statuses = Scene(), np.minimum(sees(posts=[(0.5, 0, 0.05)]), 5.0), []
    for index in range(4 * rate):
        now = START + index / rate
        scene.show(scan(post if index % 2 == 0 and index < 2 * rate else np.full(720, 5.0), now))
        statuses.append(scene.status(arc(0.5), now))
    assert set(statuses[: 2 * rate]) == {"unsafe"}
    assert set(statuses[2 * rate + math.ceil(0.3 * rate) - 1 :]) == {"safe"}


def test_a_source_that_never_starts_stops_or_freezes_is_unknown_and_named():
    scene = Scene({"scan.topic": "front"})
    assert scene.check(arc(0.5)).reason.startswith("no message on front yet")
    scene.show(scan(FREE), topic="front")
    assert scene.status(arc(0.5), START + 0.99) == "safe"
    silent = scene.check(arc(0.5), START + 1.0)
    assert silent.reason.startswith("front is silent") and math.isnan(silent.margin)
    scene.show(scan(FREE), START + 1.1, topic="front")
    assert scene.surroundings.trouble(START + 1.1).startswith("the stamps of front are frozen")
    assert scene.show(scan(FREE, START + 1.2), topic="front").status(arc(0.5), START + 1.2) == "safe"


def test_stamps_of_zero_are_not_frozen():
    scene = Scene()
    for now in START + np.arange(3):
        assert scene.show(scan(FREE, 0.0), now).status(arc(0.5), now) == "safe"


def test_a_known_violation_outranks_a_dead_source():
    scene = Scene({"sources.rear.topic": "rear"}).show(scan(sees(wall_at(0.6))))
    assert scene.status(arc(1.0)) == "unsafe"
    assert "rear" in scene.check(arc(0.1)).reason


@pytest.mark.parametrize("value", [math.nan, 0.0, 0.006, -1.0])
def test_a_scan_without_information_counts_as_none(value):
    blank = np.full(360, value)
    assert Scene().show(scan(blank)).check(arc(0.0)).reason.startswith("scan holds no information")
    assert Scene({"scan.invalid": "free"}).show(scan(blank)).status(arc(0.5)) == "safe"
    scene = Scene().show(scan(sees(wall_at(0.6))))
    for now in START + np.arange(1, 12) / 10:
        assert scene.show(scan(blank, now)).status(arc(1.0), now) == "unsafe"
        assert scene.status(arc(-0.5), now) == ("safe" if now < START + 0.95 else "unknown")


def test_minus_infinity_is_an_obstacle_anywhere_up_to_the_minimum_range():
    scene = Scene({"scan.mount": [0.2, 0, 0], **ALL_SEEN}).show(scan(with_sector(-math.inf, 0, 1), least=0.6))
    assert scene.check(arc(0.0, width=(0, 0))).margin == pytest.approx(0.05)
    assert "minimum range of scan" in scene.check(arc(0.1)).reason
    crossing = [scene.status(arc(1.0, pose=(x, -0.5, math.pi / 2))) for x in (0.3, 0.9, 1.1)]
    assert crossing == ["unsafe", "unsafe", "safe"]


def test_returns_from_the_body_can_be_masked():
    ranges = np.minimum(with_sector(0.1, 170, 190), with_sector(0.2, 80, 90))
    assert "footprint.mask" in Scene().show(scan(ranges)).check(arc(0.0)).reason
    inside = Scene({"footprint.mask_inside": True}).show(scan(ranges))
    assert inside.check(arc(0.0, width=(0, 0))).margin == pytest.approx(0.05, abs=1e-3)
    for values in ({"footprint.mask": [-0.1, 0.1, 0.1, 0.1, 0, 0.3]}, {"scan.ignore_angles": [1.3, 1.6]}):
        assert Scene({"footprint.mask_inside": True, **values}).show(scan(ranges)).check(arc(0.3)).margin == math.inf


def test_a_late_scan_is_placed_with_the_pose_at_its_stamp():
    scene = Scene(pose=lambda time: (time - START, 0, 0))
    scene.show(scan(sees(wall_at(3.0), pose=(0.5, 0, 0)), START + 0.5), received=START + 2.5)
    assert scene.points(START + 2.5)[:, 0] == pytest.approx(3.0, abs=1e-5)


def test_a_scan_waits_for_a_pose_and_is_placed_again_once_the_state_has_caught_up():
    guess, room = [None], [((-2, y), (3, y)) for y in (-2, 2)] + [((x, -2), (x, 2)) for x in (-2, 3)]
    scene = Scene(pose=lambda time: guess[0]).show(scan(sees(room)))
    assert scene.surroundings.trouble(START).startswith("no pose for the stamps of scan")
    guess[0] = (1, 0, 0)
    assert scene.show(scan(sees(room), START + 0.1)).points(START + 0.1)[:, 0].max() == pytest.approx(4.0, abs=1e-4)
    guess[0] = (2, 0, 0)
    assert scene.points(START + 0.2)[:, 0].max() == pytest.approx(5.0, abs=1e-4)


def test_each_beam_is_placed_at_its_own_time():
    def pose(time):
        return 1.5 * (time - START), 0.0, math.remainder(3.1 + 2.0 * (time - START), 2 * math.pi)

    ranges = [sees(wall_at(2.0), pose=pose(START + 0.1 * beam / 90), beams=90)[beam] for beam in range(90)]
    assert Scene(pose=pose).show(scan(ranges, sweep=0.1)).points()[:, 0] == pytest.approx(2.0, abs=1e-4)


def test_a_post_that_leaves_the_view_is_remembered():
    def pose(time):
        return min(time - START, 1.0), 0, 0

    scene, statuses = Scene({"footprint.points": BOX, "scan.mount": [0.5, 0, 0]}, pose), {}
    for tenth in range(130):
        now = START + tenth / 10
        ranges = sees(posts=[(1.0, 0.45, 0.02)], pose=(pose(now)[0] + 0.5, 0, 0))[180:541]
        statuses[tenth] = scene.show(scan(ranges, now, view=math.pi)).status(arc(0, 1.5, pose=pose(now)), now)
    assert (statuses[30], statuses[129]) == ("unsafe", "unsafe")


def test_a_wall_that_vanishes_into_the_minimum_range_stays_until_it_is_seen_to_be_gone():
    scene = Scene(pose=lambda time: (min(time - START, 1.0), 0, 0))
    for tenth in range(150):
        now = START + tenth / 10
        ranges = sees([((1.3, -0.2), (1.3, 0.2))], pose=scene.pose(now))
        scene.show(scan(np.where(ranges < 0.45, math.nan, ranges), now, least=0.45)).check(arc(0.0), now)
    assert scene.status(arc(0.3, pose=(1, 0, 0)), now) == "unsafe"
    for later in now + np.arange(1, 4) / 10:
        status = scene.show(scan(np.full(720, 4.0), later, least=0.45)).status(arc(0.3, pose=(1, 0, 0)), later)
    assert status == "safe"


def test_a_cloud_counts_within_its_height_band():
    def status(height, values=None, frame="base_link"):
        points = [(0.5, 0, height), (2, 0.1, height), (4, -0.1, height), (math.nan,) * 3]
        return Scene({**ALL_SEEN, **(values or {})}).show(cloud(points, frame=frame)).status(arc(0.5))

    assert [status(height) for height in (0.0, 0.3, 2.5)] == ["safe", "unsafe", "safe"]
    assert status(0.3, {"scan.max_height": 0.2}) == "safe"
    assert status(0.0, frame="lidar_at_an_unknown_height") == "unsafe"
    assert status(-0.5, {"scan.mount": [0, 0, 0.5, 0, 0, 0]}) == "safe"


def test_a_flat_lasers_cloud_is_not_taken_for_the_floor():
    wall = [(0.5, y, 0.0) for y in np.linspace(-3, 3, 200)]
    floor = [(x, y, 0.0) for x in np.linspace(0.2, 3, 57) for y in np.linspace(-3, 3, 121)]
    assert [Scene().show(cloud(points)).status(arc(0.5)) for points in (wall, floor)] == ["unsafe", "safe"]
    assert Scene({"scan.min_height": 0.04, **ALL_SEEN}).show(cloud(wall)).status(arc(0.5)) == "safe"


def test_a_dense_cloud_keeps_its_one_stray_point():
    points = np.random.default_rng(0).uniform((2, -2, 0.1), (3, 2, 1), (50_000, 3))
    points[31_234] = (0.5, 0.25, 0.5)
    margin = Scene(ALL_SEEN).show(cloud(points)).check(arc(1.0, width=(0, 0))).margin
    assert 0.085 <= margin <= 0.1001


def test_a_cloud_of_missing_returns_is_no_information_but_an_empty_one_is_free():
    assert "no information" in Scene().show(cloud([(math.nan,) * 3, (0, 0, 0)])).check(arc(0.0)).reason
    assert Scene({"scan.field_of_view": 1.5, "scan.mount": [-0.1, 0, 0]}).show(cloud([])).status(arc(0.5)) == "safe"


def test_a_message_beyond_the_limit_is_refused_and_unknown_at_once(monkeypatch):
    monkeypatch.setattr(sensors, "MAX_POINTS", 2)
    scene = Scene().show(cloud([(3, 0, 1)]))
    with pytest.raises(InputError, match="3 points and the limit is 2"):
        scene.show(cloud([(3, 0, 1)] * 3, START + 0.1))
    assert scene.check(arc(0.0), START + 0.1).reason.startswith("scan cannot be used: it has 3 points")


def test_a_sonar_echo_may_come_from_anywhere_across_its_cone():
    scene = Scene({"footprint.radius": 0.0, **ALL_SEEN}).show(sonar(1.0))
    statuses = [scene.status(arc(1.2, pose=(0, 0, bearing), width=(0, 0))) for bearing in (-0.24, 0.0, 0.1234, 0.3)]
    assert statuses == ["unsafe", "unsafe", "unsafe", "safe"]


@pytest.mark.parametrize(
    ("distance", "least", "status"),
    [
        (math.inf, 0.05, "safe"),
        (4.0, 0.05, "safe"),
        (0.01, 0.3, "unsafe"),
        (math.nan, 0.05, "unknown"),
        (math.inf, 4.0, "safe"),
        (-math.inf, 4.0, "unsafe"),
    ],
)
def test_special_ranges_of_a_sonar(distance, least, status):
    assert Scene(ALL_SEEN).show(sonar(distance, least=least)).status(arc(0.3)) == status


def test_sonars_that_share_a_topic_and_a_stamp_all_count():
    scene = Scene()
    for index in range(12):
        scene.tf("base_link", f"sonar{index}", angles=(0, 0, index * math.pi / 6))
        scene.show(sonar(0.5 if index == 0 else math.inf, frame=f"sonar{index}", cone=0.55))
    assert (scene.status(arc(0.5)), scene.status(arc(-0.5))) == ("unsafe", "safe")
    for index in range(1, 12):
        scene.show(sonar(math.inf, START + 1.0, frame=f"sonar{index}"))
    assert scene.check(arc(-0.5), START + 1.0).reason.startswith("scan is silent for the frame sonar0")


def room():
    """Return a grid of 4 × 4 m round the origin, with a block from x = 1 to 1.8 and unknown cells beyond x = −1."""
    cells = np.zeros((80, 80))
    cells[20:60, 60:76], cells[:, :20], cells[40, 50] = 100, -1, 50
    return cells


def test_a_map_is_checked_cell_by_cell_and_never_times_out():
    scene = Scene().show(grid(room(), origin=(-2, -2, 0)))
    later = START + 1e4
    assert scene.check(arc(0.5, width=(0, 0)), later).margin == pytest.approx(0.35)
    assert scene.check(arc(1.0), later).reason.startswith("occupied cell of scan")
    assert scene.check(arc(0.0, pose=(1.4, 0, 0), width=(0, 0)), later).margin == pytest.approx(-0.55)
    assert "unseen" in scene.check(arc(-1.0), later).reason
    assert "unseen" in scene.check(arc(2.0, pose=(0, 0, 1.57)), later).reason
    scene.surroundings.perception.forget()
    assert scene.status(arc(1.0), START - 50) == "unsafe"
    assert obstacle_points(scene.surroundings.perception, np.zeros(3))[:, 0].min() == pytest.approx(1.0)
    assert Scene({"scan.occupied": 50}).show(grid(room(), origin=(-2, -2, 0))).status(arc(0.5)) == "unsafe"


def test_a_map_follows_its_origin_and_the_latest_localisation():
    scene = Scene().show(grid(room(), origin=(2, -2, math.pi / 2), frame="/map"))
    assert scene.check(arc(0.0)).reason.startswith("no transform for scan")
    for step, shift in enumerate((0.0, 0.3)):
        scene.tf("map", "odom", (0, shift, 0), static=False, stamp=START + step)
        tube = arc(0.5, pose=(0, 0, math.pi / 2), width=(0, 0))
        assert scene.check(tube, START + 5 + step).margin == pytest.approx(0.35 - shift)


def test_a_streamed_costmap_times_out_and_a_blank_one_says_nothing():
    scene = Scene()
    for index in range(3):
        scene.show(grid(room(), origin=(-2, -2, 0), stamp=START + index / 5))
    assert (scene.status(arc(0.2), START + 1.3), scene.status(arc(0.2), START + 1.5)) == ("safe", "unknown")
    assert "no information" in Scene().show(grid(np.full((4, 4), -1))).check(arc(0.0)).reason


def test_a_jump_drops_free_space_and_a_change_of_parameters_keeps_it():
    scene = Scene().show(scan(sees(wall_at(1.0))))
    assert scene.status(arc(0.5)) == "safe"
    scene.surroundings.reconfigure(scene.config.updated({"scan.mount": [-0.5, 0, 0]}))
    assert scene.status(arc(0.5)) == "unsafe"
    assert scene.surroundings.nearest((0.4, 0, 0)) == (pytest.approx(-0.05, abs=1e-3), "obstacle on scan")
    scene.surroundings.perception.forget()
    assert (scene.status(arc(0.5)), scene.status(arc(-0.5))) == ("unsafe", "unknown")


@pytest.mark.parametrize("field", ["centers", "polygons", "heading_radii", "bulge"])
def test_a_tube_that_is_not_finite_is_never_safe(field):
    scene, tube = Scene().show(scan(FREE)), arc(0.5)
    getattr(tube, field)[-1] = math.nan
    assert scene.status(tube) == "unknown"
    assert not scene.admits(tube).clear
