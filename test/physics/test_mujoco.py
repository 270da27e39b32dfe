"""The guard on a robot that MuJoCo simulates, and the benchmark's own means of judging it."""

import numpy as np
import pytest

pytest.importorskip("mujoco")

from benchmarks.physics.courses import Obstacles, hall
from benchmarks.physics.filters import Approach, Guarded, Unfiltered
from benchmarks.physics.plant import Plant
from benchmarks.physics.results import Results
from benchmarks.physics.runs import CAREFUL, SETUPS, Case, learn, run


def first(kind, robot, floor):
    cases = map(Case, range(400))
    return next(c for c in cases if (c.kind, c.setup.robot.name, c.setup.floor) == (kind, robot, floor))


def test_the_guard_keeps_a_skid_steer_off_a_wall_and_brings_it_through_a_field(tmp_path):
    wall, model = first("wall", "skid-steer", "grippy"), tmp_path / "model.json"
    assert not learn(wall.setup, model, seconds=25.0)
    assert run(wall, Unfiltered(), speed=1.5).end == "contact"
    stopped = run(wall, Guarded(wall.setup.robot, model), speed=1.5)
    assert stopped.end == "arrived" and stopped.gap > 0

    field = next(case for case in map(Case, range(400)) if case.kind == "field" and case.setup == wall.setup)
    guarded, careful = run(field, Guarded(field.setup.robot, model)), run(field, Unfiltered(), CAREFUL)
    assert guarded.end == careful.end == "arrived"
    assert guarded.seconds < careful.seconds


@pytest.mark.parametrize("robot", ["differential", "skid-steer", "car"])
def test_odometry_lies_when_the_wheels_skid(robot):
    errors = {}
    for setup in (setup for setup in SETUPS[:9] if setup.robot.name == robot):
        plant = Plant(setup, Obstacles(hall()), seed=0)
        for _ in range(15):
            plant.command((1.5, 0.0))
            plant.advance(0.1)
        errors[setup.floor] = plant.odometry[0] - plant.pose[0]
    assert abs(errors["grippy"]) < 0.1 < errors["slippery"]


def test_the_laser_and_the_gap_measure_to_the_face_of_a_wall():
    plant = Plant(SETUPS[0], Obstacles(hall(right=0.6)), seed=0)
    assert plant.gap() == pytest.approx(0.6 - plant.robot.radius, abs=1e-3)
    ahead = np.abs(plant.angles) < 0.1
    assert np.mean(plant.scan()[ahead] * np.cos(plant.angles[ahead])) == pytest.approx(0.6, abs=0.01)


def test_the_approach_rule_is_tuned_to_the_shortest_look_ahead_without_a_contact(tmp_path):
    case = next(c for c in map(Case, range(400)) if (c.kind, c.setup.floor, c.speed) == ("wall", "slippery", 1.5))
    tuned = Results(tmp_path).tuned([case])
    assert run(case, Approach(0.6)).end == "contact"
    resumed = Results(tmp_path)
    assert resumed.has(case, tuned) and resumed.outcome(case, tuned) == run(case, Approach(tuned))
    assert resumed.outcome(case, tuned).end == "arrived"
