"""Driving into space that no source sees."""

import math

import numpy as np
import pytest
from support.scenes import BOX, START, Scene, arc, cloud, grid, scan, sonar

LASERS = [
    {"scan.mount": [0.1, 0, 0]},
    {"scan.mount": [0.5, 0, 0], "footprint.points": BOX},
    {"scan.mount": [0.55, 0, 0], "footprint.radius": 0.5},
]


def free(view=2 * math.pi, nan=(0, 0), **options):
    ranges = np.full(round(math.degrees(view)) + (view < 2 * math.pi), math.inf)
    ranges[(np.arange(*nan) + 180) % 360] = math.nan
    return scan(ranges, view=view, **options)


@pytest.mark.parametrize("view", [math.pi, 1.5 * math.pi])
@pytest.mark.parametrize("values", LASERS)
def test_a_front_laser_covers_all_but_reversing(values, view):
    # It has come 2 m, so it has seen what is beside it now.
    scene, is_round = Scene(values, lambda time: (time - START, 0, 0)), "footprint.points" not in values
    for tenth in range(-20, 1):
        scene.show(free(view, least=0.3, stamp=START + tenth / 10)).points(START + tenth / 10)
    for speed, turn in [(0, 0), (0, 2), (0.05, 0), (1.5, 0), (0.2, 1.5), (0.5, -1), (1, 1)]:
        assert scene.status(arc(speed, turn, width=(0.12, 0.1), heading=0.2)) == "safe"
    scene = Scene(values).show(free(view, least=0.3))
    assert scene.status(arc(0, 2)) == ("safe" if is_round else "unknown")
    for speed in (-0.05, -1):
        assert scene.check(arc(speed)).reason.startswith("heading into space unseen by scan")
        assert scene.admits(arc(speed)).creep_only and scene.admits(arc(speed)).clear


def test_the_view_turns_with_the_robot_and_the_mount():
    scene = Scene({"scan.mount": [0, 0, math.pi]}, pose=lambda time: (5, 5, 2)).show(free(math.pi))
    assert [scene.status(arc(speed, pose=(5, 5, 2))) for speed in (0.5, -0.5)] == ["unknown", "safe"]


def test_sideways_with_a_half_view_is_unknown():
    assert Scene().show(free(math.pi)).status(arc(0, sideways=0.5)) == "unknown"


def test_a_wide_rim_counts_where_the_centre_stands_still():
    assert Scene().show(free(math.pi)).status(arc(0, width=(0.5, 0.05))) == "unknown"


def test_a_second_laser_a_map_or_the_opt_out_covers_the_rear():
    rear = Scene({"sources.rear.topic": "rear", "sources.rear.mount": [-0.1, 0, math.pi]})
    mapped = Scene({"sources.map.topic": "map"}).show(grid(np.zeros((80, 80)), origin=(-2, -2, 0)), topic="map")
    for scene in (rear.show(free(math.pi), topic="rear"), mapped, Scene({"blind.allow": True})):
        assert scene.show(free(math.pi)).status(arc(-0.5)) == "safe"


@pytest.mark.parametrize(
    ("nan", "status"),
    [
        ((-45, 45), "unknown"),
        ((0, 90), "unknown"),
        ((10, 130), "unknown"),
        ((-44, 45), "unknown"),
        ((-5, 5), "unknown"),
        ((-2, 3), "safe"),
        ((60, 150), "safe"),
        ((90, 270), "safe"),
    ],
)
def test_a_sector_of_nan_in_the_way_is_unseen(nan, status):
    assert Scene().show(free(nan=nan)).status(arc(0.5)) == status


def test_a_gap_across_the_seam_of_the_scan_is_one_gap():
    assert Scene().show(free(nan=(130, 230))).status(arc(-0.5)) == "unknown"


def test_scattered_beams_without_information_hide_nothing():
    scene, random = Scene(), np.random.default_rng(0)
    for now in START + np.arange(-10, 1) / 10:
        scene.show(scan(np.where(random.random(360) < 0.7, 0.0, 3.0), now)).points(now)
    assert {scene.status(arc(speed)) for speed in (0.5, -0.5)} == {"safe"}


def test_beyond_the_maximum_range_is_unseen_also_from_where_a_late_scan_was_taken():
    scene = Scene().show(free(most=1.0))
    assert [scene.status(arc(speed)) for speed in (0.7, 0.9)] == ["safe", "unknown"]
    assert scene.status(arc(0.7, pose=(0.3, 0, 0))) == "unknown"
    assert Scene({"scan.max_range": 1.0}).show(free()).status(arc(0.9)) == "unknown"


def fan(now):
    """Return a camera's cloud of a wall that the robot nears at 0.5 m/s."""
    ahead = 3 - 0.5 * (now - START)
    return cloud([(ahead, ahead * math.tan(angle), 0.0) for angle in np.linspace(-0.5, 0.5, 30)], now)


@pytest.mark.parametrize("message", [lambda now: sonar(math.inf, now), fan])
def test_a_narrow_view_covers_the_bodys_width_only_once_it_has_driven(message):
    scene = Scene(pose=lambda time: (0.5 * (time - START), 0, 0))
    assert scene.show(message(START - 2)).status(arc(0.5, pose=(-1, 0, 0)), START - 2) == "unknown"
    for now in START + np.arange(-19, 1) / 10:
        scene.show(message(now)).points(now)
    assert [scene.status(tube) for tube in (arc(0.5), arc(0.5, 0.3), arc(-1.5))] == ["safe", "safe", "unknown"]


def test_a_filtered_cloud_still_covers_where_it_has_had_points():
    scene = Scene({"scan.mount": [-0.15, 0, 0]})
    for tenth, angle in enumerate(np.arange(-0.6, 0.6, 0.015)):  # something thin goes by
        scene.show(cloud([(3 * math.cos(angle), 3 * math.sin(angle), 1)], now := START + tenth / 10)).points(now)
    for later in now + np.arange(1, 60) / 10:
        assert scene.show(cloud([], later)).status(arc(0.5), later) == "safe"
