"""What the guard may let pass, above all when the robot is too close already."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.scenes import BOX, START, Scene, arc, grid, scan, sees, wall_at

from ccg_monitor.geometry.polygons import as_xy

FRONTS = [({}, 0.15), ({"footprint.points": BOX}, 0.5)]


def stop(distance, turn=0.0, width=0.01, **options):
    return arc(2 * distance, 2 * turn, steps=60, braking=0.5, width=(width, width), heading=0.005, **options)


def facing(kind, values, x):
    """Return a scene with a wall across the way at x."""
    if kind == "scan":
        return Scene(values).show(scan(sees(wall_at(x))))
    if kind == "map":
        return Scene(values).show(grid(np.tile(np.arange(120) >= 100, (120, 1)) * 100, origin=(x - 5, -3, 0)))
    polygon = [x, -5, 9, -5, 9, 5, x, 5] if kind == "keep_out" else [x, -5, -9, -5, -9, 5, x, 5]
    return Scene({**values, "scan.topic": "", f"zones.a.{kind}": polygon})


@pytest.mark.parametrize(("values", "front"), FRONTS)
@pytest.mark.parametrize("kind", ["scan", "map", "keep_out", "keep_in"])
class TestWall:
    def test_the_padding_is_kept(self, kind, values, front):
        scene = facing(kind, values, front + 1.0)
        assert scene.admits(stop(0.92)).clear
        assert scene.check(stop(0.92)).margin == pytest.approx(0.07, abs=0.01)
        refusal = scene.admits(stop(0.95))
        assert not refusal.clear and refusal.reason

    @pytest.mark.parametrize("gap", [0.055, 0.02, 0.001, -0.03])
    def test_too_close_it_may_stand_or_back_away_but_not_inch_on(self, kind, values, front, gap):
        scene = facing(kind, values, front + gap)
        assert all(scene.admits(stop(distance, width=0.04)).clear for distance in (0.0, -0.005, -0.5))
        assert not any(scene.admits(stop(distance)).clear for distance in (0.0002, 0.005, 0.5, 5.0))


@pytest.mark.parametrize(("values", "side"), [({}, 0.15), ({"footprint.points": BOX}, 0.2)])
def test_it_may_follow_a_close_wall_but_not_drift_into_it_or_up_to_the_next(values, side):
    walls = [((-5, side + 0.03), (5, side + 0.03)), *wall_at(2.0)]
    scene = Scene(values).show(scan(sees(walls)))
    assert scene.admits(stop(0.5, width=0.006)).clear
    assert not scene.admits(stop(0.5, width=0.05)).clear
    assert not scene.admits(stop(0.5, turn=0.06)).clear
    assert not scene.admits(stop(1.85)).clear


def test_a_crawl_that_springs_back_keeps_the_padding_ahead():
    tube = stop(0.03)
    back = np.clip(np.arange(61) - 30, 0, None)[:, None] * 1e-4 * np.array([1.0, 0.0, 0.0])
    tube = replace(tube, centers=tube.centers - back, polygons=tube.polygons - back[:, None, :2])
    assert [facing("scan", {}, 0.15 + gap).admits(tube).clear for gap in (0.055, 0.1)] == [False, True]


def test_only_a_round_body_may_turn_at_a_close_wall():
    assert [facing("scan", values, front + 0.02).admits(stop(0, turn=1)).clear for values, front in FRONTS] == [
        True,
        False,
    ]


def test_backing_from_one_wall_into_another_is_refused():
    scene = Scene().show(scan(sees(wall_at(0.17) + wall_at(-0.6))))
    assert [scene.admits(stop(distance)).clear for distance in (-0.3, -0.42)] == [True, False]


@pytest.mark.parametrize("mount", [-0.12, 0.0, 0.15])
@pytest.mark.parametrize("least", [0.1, 0.5])
def test_it_may_back_away_from_something_inside_the_minimum_range(mount, least):
    ranges = np.where(np.abs(np.arange(360) - 180) < 25, -math.inf, math.inf)
    scene = Scene({"scan.mount": [mount, 0, 0]}).show(scan(ranges, least=least))
    assert all(scene.admits(stop(distance)).clear for distance in (-0.01, -0.5))
    assert not any(scene.admits(stop(distance)).clear for distance in (0.01, 0.5))


def test_from_deep_inside_a_zone_only_the_way_out_is_open():
    scene = facing("keep_out", {}, -2.0)
    assert [scene.admits(stop(distance)).clear for distance in (-0.3, 0.3)] == [True, False]


def test_leaving_one_wall_of_a_map_or_zone_does_not_excuse_the_next():
    scene = Scene({"scan.topic": "", "zones.a.keep_in": [-0.1, -3, 1.15, -3, 1.15, 3, -0.1, 3]})
    tubes = (stop(0.8, width=0.1), stop(0.9, width=0.1), stop(1.02, width=0.0))
    assert [scene.admits(tube).clear for tube in tubes] == [True, False, False]


@pytest.mark.parametrize(("values", "front"), FRONTS)
def test_no_run_of_admitted_moves_ends_in_contact(values, front):
    random, pose, walls = np.random.default_rng(0), np.zeros(3), wall_at(front + 0.03)
    scene, moves = Scene(values, lambda time: pose), 0
    for now in START + np.arange(200) / 10:
        scene.surroundings.perception.forget()
        scene.show(scan(sees(walls, pose=pose), now))
        size = 10 ** random.uniform(-3, -1)
        tube = stop(size * random.uniform(-0.4, 1), size * random.normal(0, 1), 0.002, pose=pose)
        if scene.admits(tube, now=now).clear:
            pose, moves = tube.centers[-1], moves + 1
        outline = as_xy(scene.surroundings.perception.body.outline) @ [math.cos(pose[2]), -math.sin(pose[2])]
        assert pose[0] + outline.max() < front + 0.005
    assert moves > 10


def test_nothing_is_admitted_without_the_source():
    refusal = facing("scan", {}, 3.0).admits(stop(0.1), now=START + 2)
    assert not refusal.clear and "scan is silent" in refusal.reason
