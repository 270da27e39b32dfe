"""What a planner can ask."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from support.stage import RADIUS, Stage, across, ahead, camera, laser, standing

from benchmarks.planner import drive
from ccg_monitor import Monitor
from ccg_monitor.sim.crowds import Crowd

POSTS = np.array([(1.6, 0.4, 0.15), (1.9, -0.2, 0.05), (1.4, -0.75, 0.3)])
LONG = {"footprint.points": [0.45, 0.2, -0.2, 0.2, -0.2, -0.2, 0.45, -0.2]}
LINE = np.column_stack((np.linspace(0, 8, 30), np.zeros(30)))
SCENES = {
    "posts": {"posts": POSTS},
    "a long body": {"posts": POSTS, "values": LONG},
    "a walker": {"walkers": Crowd.straight(2.6 + 3.6j, -0.9j).legs},
    "a narrow view": {"sensors": laser(field_of_view=0.9, range_max=0.9), "posts": POSTS},
    "a camera": {"posts": POSTS, **camera()},
    "zones": {"values": {"zones.a.keep_out": [1.7, 0.2, 3.0, 0.2, 3.0, 2.0], "limits.speed": 0.8}},
}


@pytest.mark.parametrize("scene", SCENES)
def test_many_candidates_are_never_judged_safer_than_one(scene):
    monitor, random = Stage(**SCENES[scene]).run(2.0, ahead(0.5)).monitor, np.random.default_rng(0)
    many = random.uniform((-0.3, -1.5), (1.0, 1.5), (150, 1, 2)) + random.normal(0, 0.1, (150, 10, 2))
    found, verdicts = monitor.check_many(many), [monitor.check(one) for one in many]
    is_safe, margins = np.array([(one.status == "safe", one.margin) for one in verdicts]).T
    assert not (found.safe & (is_safe == 0)).any() and not (found.margin > np.maximum(margins, 0)).any()
    assert np.nanmedian((np.minimum(margins, 0.5) - found.margin)[is_safe > 0]) < 0.15
    assert found.safe.any() and is_safe.sum() < 150


def test_nothing_is_safe_while_learning_and_a_bad_shape_is_named():
    monitor = Stage().monitor
    assert not Monitor().check_many(np.zeros((3, 5, 2))).safe.any()
    assert monitor.check_many(np.zeros((0, 5, 2))).safe.shape == (0,)
    for bad in (np.zeros((5, 2)), np.zeros((2, 5, 7)), np.full((2, 5, 2), math.nan), "fast"):
        with pytest.raises(ValueError, match="candidates"):
            monitor.check_many(bad)


def test_the_allowed_speed_stops_before_a_wall_and_at_the_end_of_the_path():
    near, far = (Stage(across(x)).run(1.0, standing).monitor for x in (0.8, 5.0))
    speed = near.allowed_speed(LINE)
    assert 0.45 < near.stopping_distance(speed) / (0.8 - RADIUS) < 1.0 and speed < far.allowed_speed(LINE)
    assert far.stopping_distance(far.allowed_speed(LINE[:2])) <= LINE[1, 0]
    assert near.allowed_speed(LINE * -1) > speed
    with pytest.raises(ValueError, match="rows of x and y"):
        near.allowed_speed([1.0, 2.0])


def test_a_controller_that_obeys_the_limit_is_left_alone_and_the_tube_follows_its_path():
    _, decisions, verdicts, _ = drive(0.6, {"horizon": 2.5, "future.policy": "path"}, laps=1.6)
    assert np.mean([decision.action != "pass" for decision in decisions]) < 0.05
    assert np.mean([audit.covered for one in verdicts for audit in one.published if audit.moving]) >= 0.98
    assert {one.cause for one in verdicts} <= {"", "unseen"} and np.mean([not one.cause for one in verdicts]) > 0.75


def test_the_planner_of_the_docs_steers_round_a_post():
    text, names = (Path(__file__).parents[2] / "docs" / "fleet.md").read_text(), {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    stage, goal = Stage(posts=np.array([(2.0, 0.0, 0.3)]), guarded=False), np.array([4.0, 0.0])

    def driver(time, pose):
        speed, turn = names["plan"](stage.monitor, pose, goal)
        return speed, 0.0, turn

    stage.run(15.0, driver, until=lambda pose: math.dist(pose[:2], goal) < 0.3)
    assert math.dist(stage.robot.pose[:2], goal) < 0.3 and stage.simulation.least_distance > RADIUS
