"""Balls, boxes and functions, against points of the tube."""

import numpy as np
import pytest
from support.plants import Drone, Loop

from ccg_monitor.config import Config
from ccg_monitor.markers.linear import draw_linear
from ccg_monitor.reach.tubes import LinearTube
from ccg_monitor.surroundings.keep_outs import Ball, Box, Function

REGIONS = {
    "ball": Ball("", [0, 2], [0.2, -0.1], 0.5),
    "box": Box("", [0, 1, 2], [-0.4, -np.inf, -0.3], [0.3, 0.2, 0.4]),
    "function": Function("", 3, lambda x: (x @ x - 0.25, 2 * x)),
}


@pytest.mark.parametrize("name", REGIONS)
def test_a_step_that_is_called_clear_has_no_point_in_the_region(name):
    random, region, cleared, missed = np.random.default_rng(0), REGIONS[name], 0, 0
    for _ in range(300):
        centers, radii = random.uniform(-1.5, 1.5, (2, 3)), random.uniform(0, 0.2, (2, 3))
        passage = region.passage(LinearTube(np.arange(2.0), centers, radii, np.empty((0, 3)), np.empty((2, 0))))
        share, corners = random.uniform(size=(200, 1)), random.choice([-1.0, 0.0, 1.0], (200, 3))
        points = (1 - share) * (centers[0] + corners * radii[0]) + share * (centers[1] + corners * radii[1])
        least = region.clearance(points[:, region.fields])[0].min()
        is_clear = (passage.ahead > passage.room).all()
        assert least > 0 or not is_clear
        cleared, missed = cleared + is_clear, missed + (least > 0.3 and not is_clear)
    assert cleared > 100 and missed < 15


def test_a_thin_wall_between_two_steps_makes_a_verdict_unsafe():
    wall = {"keep_out__wall__fields": ["x0"], "keep_out__wall__lower": [2.0], "keep_out__wall__upper": [2.001]}
    loop = Loop(Drone(), np.inf, guard__enabled=False, **wall).learn().head_for([1, 0, 0], 40)
    assert loop.rows[-1]["verdict"].status == "safe"
    verdict = loop.monitor.check([[2.0, 0, 0]] * 12)
    assert (verdict.status, verdict.reason.cause, verdict.states) == ("unsafe", "keep_out", (0,))


def test_regions_are_drawn_in_three_dimensions():
    ball = {"keep_out__a__fields": ["x0", "x1", "x2"], "keep_out__a__center": [2, 2, 1], "keep_out__a__radius": 0.5}
    tree = {"keep_out__b__fields": ["x1", "x0"], "keep_out__b__center": [-2, 2], "keep_out__b__radius": 0.3}
    fast = {"keep_out__c__fields": ["x0", "x3"], "keep_out__c__lower": [1, 5], "keep_out__c__upper": [2, np.inf]}
    loop = Loop(Drone(), **ball, **tree, **fast).head_for([0, 0, 0], 1)
    markers = draw_linear(Config.from_values(loop.parameters), loop.rows[0]["verdict"], [0.0] * 6, loop.states)
    sphere, column = (marker.points for marker in markers if marker.ns == "keep_out")  # the third needs a speed
    assert np.linalg.norm(sphere - [2, 2, 1], axis=1) == pytest.approx(0.5) and np.ptp(sphere, axis=0) == pytest.approx(
        1
    )
    assert np.linalg.norm(column[:, :2] - [2, -2], axis=1) == pytest.approx(0.3) and np.ptp(column[:, 2]) > 6
