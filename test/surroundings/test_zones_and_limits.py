"""Zones, speed limits, the limits of the linear model, and their parameters."""

import math

import numpy as np
import pytest
from support.scenes import BOX, START, Scene, arc, scan

from ccg_monitor.errors import InputError
from ccg_monitor.reach.tubes import LinearTube

BAY = [1, -3, 9, -3, 9, 3, 1, 3, 1, 0.5, 3, 0.5, 3, -0.5, 1, -0.5]  # open towards the origin
ELL = [-1, -1, 4, -1, 4, 4, 2, 4, 2, 1, -1, 1]
LINEAR = {"model": "linear", "state.fields": ["a", "b"]}


def zoned(side, polygon, **values):
    return Scene({"scan.topic": "", f"zones.dock.{side}": polygon, **values})


def linear(rows, radius=0.1, normals=()):
    centers, normals = np.array(rows, float), np.reshape(normals, (-1, 2))
    widths = np.tile(radius * np.abs(normals).sum(axis=1), (len(rows), 1))
    return LinearTube(START + np.arange(len(rows)), centers, np.full(centers.shape, radius), normals, widths)


def test_a_keep_out_zone_may_have_a_bay():
    scene = zoned("keep_out", BAY)
    assert scene.check(arc(2.0, width=(0, 0))).margin == pytest.approx(0.35)
    finding = scene.check(arc(4.0, width=(0, 0)))
    assert finding.reason.startswith("keep-out zone dock:") and finding.status.value == "unsafe"
    assert (finding.margin, finding.contact_time - START) == pytest.approx((-1.15, 2.85 / 4), abs=0.03)


def test_a_body_wholly_on_the_wrong_side_is_unsafe_at_once():
    for scene, depth in ((zoned("keep_out", BAY), 3.0), (zoned("keep_in", ELL), 2.0)):
        finding = scene.check(arc(0.0, pose=(6, 0, 0), width=(0, 0)))
        assert (finding.status.value, finding.contact_time) == ("unsafe", START)
        assert finding.margin == pytest.approx(-depth - 0.15) == scene.surroundings.nearest((6, 0, 0))[0]


def test_a_keep_in_zone_is_not_left_by_cutting_its_corner_between_steps():
    scene, tube = zoned("keep_in", ELL), arc(42.0, pose=(0, 0, math.pi / 4), steps=1)
    assert min(scene.surroundings.nearest(pose)[0] for pose in tube.centers) > 0.5
    assert scene.status(tube) == "unsafe"


def test_a_zone_smaller_than_the_body_is_found_under_it():
    assert zoned("keep_out", [0.3, 0, 0.32, 0, 0.3, 0.02], **{"footprint.points": BOX}).status(arc(0.0)) == "unsafe"


def test_zones_work_far_from_the_origin():
    corners = (np.reshape(BAY, (-1, 2)) + np.array([5e5, 5e6])).ravel()
    assert zoned("keep_out", corners).check(arc(2.0, pose=(5e5, 5e6, 0), width=(0, 0))).margin == pytest.approx(0.35)


def test_speed_limits():
    scene = Scene({"scan.topic": "", "limits.speed": 1.0, "limits.turn_rate": 2.0})
    assert [scene.status(arc(speed)) for speed in (0.9, 0.99, -1.1)] == ["safe", "warning", "unsafe"]
    assert scene.check(arc(0.9)).margin == pytest.approx(0.07)
    assert scene.check(arc(0, -2.1)).reason.startswith("turn rate above limits.turn_rate")
    rising = arc(0.5)
    rising.velocities[4:, 1] = 0.9
    assert scene.check(rising).contact_time == pytest.approx(START + 0.4)
    assert not scene.admits(rising).clear
    assert scene.admits(arc(1.5, braking=0.5)).clear


def test_nothing_to_check_against_is_unknown():
    assert Scene({"scan.topic": ""}).check(arc(0.0)).reason.startswith("nothing to check against")
    assert Scene({**LINEAR, "limits.upper": [math.inf] * 2}).status(linear([(0, 0)] * 2)) == "unknown"


def test_bounds_name_their_field_and_time_their_crossing():
    scene = Scene({**LINEAR, "limits.lower": [-math.inf, -1], "limits.upper": [2, math.inf]})
    assert scene.check(linear([(0, 0), (1, 0)])).margin == pytest.approx(0.9)
    assert scene.status(linear([(0, 0), (1.95, 0)])) == "warning"
    finding = scene.check(linear([(0, 0), (1.95, -0.5), (1.95, -1.5), (1.95, -1.5)]))
    assert finding.status.value == "unsafe" and finding.reason.startswith("b below limits.lower")
    assert (finding.margin, finding.contact_time - START) == pytest.approx((-0.6, 1.9 / 1.95))
    assert scene.surroundings.nearest((2.5, 0)) == (-0.5, "a above limits.upper")


def test_a_peak_between_two_steps_counts():
    rows = [(1 - (time - 1.5) ** 2, 0) for time in range(4)]
    assert Scene({**LINEAR, "limits.upper": [0.9, 9]}).check(linear(rows, 0.0)).margin == pytest.approx(-0.1)


def test_the_margin_of_a_half_space_is_a_distance():
    scene = Scene({**LINEAR, "limits.normals": [3, 4], "limits.offsets": [10]})
    assert scene.check(linear([(0, 0), (1, 0)], normals=[3, 4])).margin == pytest.approx((10 - 3 - 0.7) / 5)
    assert "half-space 0" in scene.check(linear([(0, 0), (2, 2)], normals=[3, 4])).reason
    assert scene.status(linear([(0, 0), (2, 2)])) == "unknown"


def test_an_angle_is_bounded_in_whichever_turn_it_is_reported():
    scene = Scene({**LINEAR, "state.angles": ["a"], "limits.lower": [2.5, -1], "limits.upper": [3.8, 1]})
    assert [scene.status(linear([(-3.0, 0), (end, 0)])) for end in (-3.3, -2.4)] == ["safe", "unsafe"]


def test_the_guard_lets_a_state_return_to_its_limit_but_not_stray_further():
    scene = Scene({**LINEAR, "limits.upper": [1, 1]})
    paths = [(0.0, 0.8), (0.0, 0.95), (1.2, 1.1), (1.2, 1.3)]
    assert [scene.admits(linear([(a, 0), (b, 0)])).clear for a, b in paths] == [True, False, True, False]


def test_limits_that_do_not_fit_a_discovered_state_are_unknown():
    scene = Scene({"model": "linear", "limits.upper": [1, 1, 1]})
    assert "3 entries, but the state has 2" in scene.check(linear([(0, 0)] * 2), names=("a", "b")).reason


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"footprint.points": [0, 0, 1, 0, 1]}, "footprint.points has 5 numbers"),
        ({"footprint.mask": [0, 0, 1, 0, 0, 0]}, "footprint.mask needs at least three"),
        ({"zones.a.keep_in": [0, 0, 1, 1, 1, 0, 0, 1]}, "zones.a.keep_in crosses"),
        ({"zones.a.keep_out": [0, 0, 1, 1, 2, 2]}, "zones.a.keep_out has no area"),
        ({"scan.mount": [0, 0]}, "scan.mount must be"),
        ({"scan.min_height": 3}, "scan.min_height must be below"),
        ({"scan.ignore_angles": [1]}, "must be pairs"),
        ({"sources.a.timeout": 2}, "no sources.a.topic"),
        ({"limits.upper": [1, 1, 1]}, "limits.upper needs model: linear"),
        ({**LINEAR, "zones.a.keep_in": ELL}, "zones.a needs model: planar"),
        ({**LINEAR, "limits.speed": 1}, "limits.speed needs model: planar"),
        ({**LINEAR, "scan.topic": "laser"}, "scan.topic needs model: planar"),
        ({**LINEAR, "limits.lower": [0]}, "1 entries, but the state has 2"),
        ({**LINEAR, "limits.lower": [0, 2], "limits.upper": [1, 1]}, "above limits.upper at entry 1"),
        ({**LINEAR, "limits.normals": [1, 1]}, "one row for each"),
        ({**LINEAR, "limits.normals": [0, 0], "limits.offsets": [1]}, "all zero"),
    ],
)
def test_bad_parameters_are_refused_by_name(values, message):
    with pytest.raises(InputError, match=message):
        Scene(values)


def test_a_closed_or_clockwise_polygon_is_the_same_polygon():
    corners = np.reshape(BAY, (-1, 2))
    for same in (corners[::-1], np.vstack([corners, corners[:1]])):
        assert zoned("keep_out", same.ravel()).surroundings.nearest((0, 1, 0))[0] == pytest.approx(0.85)


def test_hints_tell_of_assumptions():
    scene = Scene().show(scan(np.full(9, 3.0), frame="laser"))
    scene.check(arc(0.0))
    assert ["footprint.radius" in hint or "scan.mount" in hint for hint in scene.hints()] == [True, True]
    assert list(Scene({"footprint.radius": 0.3}).hints()) == []
    assert "no effect" in next(Scene({"footprint.radius": 0.3, "footprint.points": BOX}).hints())
