"""`guard.method: nearest` in closed loop, and its mathematics."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import approx_fprime, linprog, minimize
from support.plants import Drone, Joints, Loop, Pendulum, PositionDrone

from ccg_monitor import Monitor
from ccg_monitor.guard import problem
from ccg_monitor.guard.backup import regulator
from ccg_monitor.guard.least_distance import least_distance


@pytest.mark.parametrize("seed", range(20))
def test_the_least_distance_is_that_of_a_general_solver(seed):
    random = np.random.default_rng(seed)
    rows, slacks = random.normal(size=(60, 4)), random.normal(2.2, 1.0, 60)
    found = least_distance(rows, slacks)
    assert (found is not None) == linprog(np.zeros(4), -rows, slacks, bounds=(None, None)).success
    if found is not None:
        keeps = {"type": "ineq", "fun": lambda y: slacks + rows @ y}
        assert found[0] == pytest.approx(minimize(lambda y: y @ y, np.zeros(4), constraints=keeps).x, abs=1e-3)


def test_the_feedback_solves_the_riccati_equation():
    random = np.random.default_rng(0)
    a, b, weights = random.normal(0, 0.6, (5, 5)), random.normal(size=(5, 2)), random.uniform(0.5, 2, 5)
    cost = solve_discrete_are(a, b, np.diag(weights), np.eye(2))
    assert regulator(a, b, weights) == pytest.approx(
        -np.linalg.solve(np.eye(2) + b.T @ cost @ b, b.T @ cost @ a), abs=1e-3
    )


@pytest.mark.parametrize("plant", [Drone, PositionDrone, Joints])
def test_a_harmless_command_passes_and_a_harmful_one_slides_along_the_limit(plant):
    loop = Loop(plant()).learn()
    size = loop.plant.size
    loop.head_for([-0.5] * size, 40)
    assert loop.share("pass") == 1 and (loop.rows[-1]["sent"] == loop.asked).all()
    loop.head_for([6.0, 1.0, 1.0][:size], 90)
    assert 2.7 < loop.all("state")[:, 0].max() < 3.0
    assert loop.rows[-1]["state"][1] == pytest.approx(1.0, abs=0.15)
    last = loop.rows[-1]["decision"]
    assert (last.action, last.reason.cause) == ("correct", "upper_limit") and "x0" in last.reason
    assert loop.share("safe") > 0.95


def test_it_adds_no_jump_to_a_setpoint_even_when_the_limit_is_lifted():
    loop = Loop(
        PositionDrone(),
        keep_out__post__fields=["x0", "x1"],
        keep_out__post__center=[1.8, 0.1],
        keep_out__post__radius=0.4,
    )
    loop.learn(0.8).head_for([0, 0, 0], 30).head_for([2.8, 0, 0], 120)
    assert np.abs(np.diff(loop.all("sent"), axis=0)).max() < 0.35
    assert np.linalg.norm(loop.all("state")[:, :2] - [1.8, 0.1], axis=1).min() > 0.4
    assert loop.share("correct") > 0.05


def test_a_drone_goes_round_a_ball_and_stops_at_a_box():
    ball = {
        "keep_out__ball__fields": ["x0", "x1", "x2"],
        "keep_out__ball__center": [2.5, 0.2, 0],
        "keep_out__ball__radius": 0.7,
    }
    box = {"keep_out__wall__fields": ["x0"], "keep_out__wall__lower": [5.5], "keep_out__wall__upper": [5.55]}
    loop = Loop(Drone(), 9.0, **ball, **box).learn().head_for([0, 0, 0], 20).head_for([8, 0, 0], 110)
    places = loop.all("state")[:, :3]
    assert np.linalg.norm(places - [2.5, 0.2, 0], axis=1).min() > 0.7
    assert 5.1 < places[:, 0].max() < 5.5
    assert "keep_out.wall" in loop.rows[-1]["decision"].reason


def test_a_function_keeps_an_arms_tool_above_a_table():
    def above_table(angles):
        both = angles.sum()
        return np.sin(angles[0]) + np.sin(both) + 1.5, [np.cos(angles[0]) + np.cos(both), np.cos(both)]

    loop = Loop(Joints())
    loop.monitor.add_constraint("table", above_table)
    loop.learn(0.4).head_for([-1.4, -0.2], 60)
    heights = [above_table(state[:2])[0] for state in loop.all("state")]
    assert min(heights) > 0 and heights[-1] < 0.15
    assert loop.rows[-1]["decision"].reason.cause == "constraint"


@pytest.mark.parametrize("function", [lambda x: 1 / 0, lambda x: (np.nan, x), lambda x: (1.0, [0.0]), lambda x: 1.0])
def test_a_constraint_that_fails_gives_unknown_and_the_backup(function):
    loop = Loop(Joints()).learn(goals=4).head_for([1, 1], 3)
    loop.monitor.add_constraint("broken", function)
    loop.head_for([2, 2], 40)
    assert loop.rows[-1]["verdict"].reason.cause == "constraint_failed" == loop.rows[-1]["decision"].reason.cause
    assert np.abs(loop.rows[-1]["state"][2:]).max() < 0.1


def pendulum():
    return Loop(Pendulum(), [0.6, 0.25]).learn(0.2, goals=9)


@pytest.mark.parametrize("failure", ["random", "silent", "nan", "unreadable", "solver"])
def test_a_pendulum_stays_up_when_its_controller_or_the_solver_fails(failure, monkeypatch):
    loop, random = pendulum().head_for([0.1], 5), np.random.default_rng(1)
    if failure == "solver":
        monkeypatch.setattr(problem, "least_distance", lambda rows, slacks: None)
    for _ in range(60 if failure == "solver" else 200):
        loop.step({"silent": None, "nan": [np.nan], "unreadable": []}.get(failure, random.uniform(-3, 3, 1)))
    assert (np.abs(loop.all("state")[:, :2]).max(axis=0) < [0.6, 0.25]).all()
    assert loop.share("correct") > 0.2


def test_without_states_the_plan_is_followed_to_its_rest():
    loop = Loop(Drone(), 9.0, state__timeout=0.25).learn().head_for([8, 0, 0], 15)
    for _ in range(80):
        decision = loop.step([2.0, 0, 0], measured=False)
    assert decision.action == "correct" and np.abs(loop.plant.state[3:]).max() < 0.3
    assert loop.plant.state[0] < 9 and loop.rows[-1]["verdict"].status == "unknown"


def test_a_plant_outside_its_limits_is_brought_back_and_the_status_says_so():
    loop = Loop(Drone()).learn()
    loop.monitor.bypass = True
    loop.head_for([3.6, 0, 0], 50)
    loop.monitor.bypass = False
    loop.head_for([3.6, 0, 0], 50)
    assert loop.rows[50]["verdict"].status == "unsafe"
    assert loop.rows[-1]["verdict"].status == "safe" and loop.plant.state[0] < 3


def test_without_a_model_a_command_passes_within_its_range_unless_there_is_a_fallback():
    loop = Loop(Drone())
    first, second = loop.step([1.0, 0, 0]), loop.step([9.0, 0, 0])
    assert (first.action, first.reason.cause) == ("pass", "learning")
    assert (second.action, second.values) == ("correct", (2.5, 0, 0))
    assert Loop(Drone(), guard__fallback=[0.0]).step([1.0, 0, 0]).action == "stop"


def test_scaling_does_not_freeze_an_integrator():
    loop = Loop(Drone(), guard__method="scale", guard__fallback=[0.0]).learn()
    loop.head_for([1.5, -1.5, 1], 40).head_for([-1.5, 1.5, -1], 40)
    assert loop.share("stop") < 0.05 and np.abs(loop.plant.state[:3] - [-1.5, 1.5, -1]).max() < 0.2
    loop.head_for([6, 0, 0], 80)
    assert 2.3 < loop.all("state")[:, 0].max() < 3


def test_the_learned_tube_of_a_balanced_pendulum_is_calm_and_holds():
    loop = Loop(Pendulum(), [0.6, 0.25], guard__enabled=False, future__policy="learned").learn(0.2, goals=12)
    for goal in np.random.default_rng(2).uniform(-0.25, 0.25, (8, 1)):
        loop.head_for(goal, 50, dither=1.0)
    covered = [audit.covered for row in loop.rows for audit in row["verdict"].published]
    assert loop.share("safe") > 0.9 and np.mean(covered) > 0.95


def test_known_structure_narrows_the_tube_and_is_kept():
    rates = [name for axis in range(3) for name in (f"x{axis}", f"x{axis + 3}")]
    plain, known = (
        Loop(Drone(), guard__enabled=False, **settings).learn(goals=3).head_for([1, 1, 1], 1)
        for settings in ({}, {"state__groups": [0, 1, 2] * 2, "input__groups": [0, 1, 2], "state__rates": rates})
    )
    widths = [loop.rows[-1]["verdict"].tube.radii[-1, :3].mean() for loop in (plain, known)]
    assert widths[1] < 0.8 * widths[0]
    center = known.monitor.model_set.center
    assert not center[0, [1, 2, 4, 5]].any() and center[0, 0] == pytest.approx(1 + 0.05 * center[3, 0])
    audits = [audit.covered for row in known.head_for([-1, 0, 1], 60).rows for audit in row["verdict"].audits]
    assert np.mean(audits) > 0.95


def test_a_position_that_integrates_an_input_does_not_depend_on_where_it_is():
    loop = Loop(Joints(), guard__enabled=False, state__rates=["x0", "u0", "x1", "u1"]).learn(goals=4)
    models = loop.monitor.model_set
    assert models.center[0, : 2 * models.state_lags : 2].sum() == pytest.approx(1) and not models.center[:, -1].any()


LINEAR = {"model": "linear", "state.fields": ["a", "b"], "input.fields": ["u"]}
BALL = {"keep_out.k.fields": ["a"], "keep_out.k.center": [0.0], "keep_out.k.radius": 1.0}


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"guard.enabled": True, "guard.method": "nearest"}, "needs input.lower and input.upper"),
        ({"input.lower": [1.0], "input.upper": [1.0]}, "not below"),
        ({"input.lower": [0, 0], "input.upper": [1, 1]}, "input.lower"),
        (BALL | {"keep_out.k.fields": ["c"]}, "not in state.fields"),
        (BALL | {"keep_out.k.center": [0, 0]}, "keep_out.k.center has 2 entries"),
        (BALL | {"keep_out.k.lower": [0.0]}, "either center"),
        (BALL | {"state.angles": ["a"]}, "wraps"),
        ({"keep_out.k.fields": ["a"], "keep_out.k.lower": [1.0], "keep_out.k.upper": [0.0]}, "must be below"),
        ({"state.groups": [0, 1]}, "need each other"),
        ({"state.rates": ["a", "c"]}, "state.rates pairs"),
        ({"model": "planar", "state.fields": [], "input.fields": [], **BALL}, "keep_out.k needs model: linear"),
    ],
)
def test_bad_settings_are_named(settings, text):
    with pytest.raises(ValueError, match=text):
        Monitor(LINEAR | settings)


def test_the_manuals_function_has_the_gradient_that_it_says():
    page, names = (Path(__file__).parents[2] / "docs" / "plants.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    height, angles = names["above_table"], np.array([0.3, -0.8])
    assert height(angles)[1] == pytest.approx(approx_fprime(angles, lambda some: height(some)[0], 1e-7), abs=1e-5)


def test_a_loaded_model_vets_the_very_first_command_and_nothing_passes_without_a_state(tmp_path):
    Loop(Drone()).learn().monitor.save(tmp_path / "model.json")
    loop = Loop(Drone(), learning__file=str(tmp_path / "model.json"))
    loop.plant.state[0] = 2.8
    blind = loop.step([2.0, 0, 0], measured=False)
    assert (blind.action, blind.send) == ("stop", False)
    for _ in range(30):
        loop.step([2.0, 0, 0])
    assert loop.all("state")[:, 0].max() < 3 and loop.rows[-1]["decision"].action == "correct"


def test_one_bad_command_lets_no_setpoint_jump():
    loop = Loop(PositionDrone()).learn().head_for([7, 0, 0], 60)
    loop.step([np.nan] * 3)
    assert np.abs(np.diff(loop.head_for([7, 0, 0], 10).all("sent"), axis=0)).max() < 0.35


def test_with_nothing_to_keep_the_status_is_unknown():
    loop = Loop(Joints(), np.inf).learn(goals=3).head_for([1, 1], 3)
    assert loop.rows[-1]["verdict"].reason.cause == "no_limits" == loop.rows[-1]["decision"].reason.cause
