"""Cars and drones, on simulators that are not linear, and the choice of their models."""

import numpy as np
import pytest
from support.drives import Loop, audits, coverage, statuses
from support.fast_robots import ride

from ccg_monitor import Monitor
from ccg_monitor.dynamics.car import STEERING, turn_range
from ccg_monitor.kernels import integrate
from ccg_monitor.learning.enclosure import Enclosure
from ccg_monitor.learning.online import ConstantNoise, OnlineModelSet
from ccg_monitor.learning.samples import regressors
from ccg_monitor.reach.planar import Slack, planar_tube
from ccg_monitor.reach.plans import Forecaster, Plan
from ccg_monitor.sim.linear_system import Plant


def widths(verdicts):
    return np.array([audit.tube.half_widths()[-1].max() for audit in audits(verdicts)])


@pytest.mark.parametrize(("name", "widest"), [("small car, throttle", 0.2), ("large car", 0.7), ("drone", 1.3)])
def test_a_fast_robot_is_covered_by_a_narrow_tube(name, widest):
    _, verdicts = ride(name, 35.0, seed=7)
    assert coverage(verdicts) >= 0.98
    assert np.median(widths(verdicts[100:])) < widest
    assert widths(verdicts[200:]).max() > 1.3 * widths(verdicts[200:]).min()


def test_a_saved_car_is_a_car_again_and_tells_its_wheelbase(tmp_path):
    monitor, _ = ride("small car", 20.0, seed=1)
    assert 1 / monitor.describe_model().responses[-1].gain == pytest.approx(0.36, abs=0.06)
    monitor.save(tmp_path / "car.json")
    assert Monitor({"learning.file": str(tmp_path / "car.json")}).model_set.shape == monitor.model_set.shape


@pytest.mark.parametrize("seed", range(20))
def test_the_further_inputs_of_a_range_of_commands_hold_those_of_each_command(seed):
    random = np.random.default_rng(seed)
    lower, upper = np.sort(random.uniform([-1.0, 0.0, -0.6], [3.0, 0.0, 0.6], (2, 3)) * random.choice([-1, 1]), axis=0)
    low, high = turn_range(lower, upper)
    (center,), (generators,) = STEERING.ranged((low + high)[None] / 2, (high - low)[None] / 2)
    commands = random.uniform(lower, upper, (200, 3))
    commands[:, 2] = commands[:, 0] * np.tan(commands[:, 2])
    directions = np.vstack([np.eye(9), random.standard_normal((200, 9)) * (random.random((200, 9)) < 0.3)])
    reached = np.abs((STEERING.exact(commands) - center) @ directions.T)
    assert (reached <= np.abs(directions @ generators).sum(axis=1) + 1e-9).all()


def lifted_case(width, bound):
    """v⁺ = 0.7 v + 0.3 u and ω⁺ = 0.5 ω + 1.5 v c, with one lag of each. Only these coefficients are uncertain."""
    center, whiteners = np.zeros((3, 13)), np.zeros((3, 13, 2))
    center[0, [0, 3]], center[2, [2, 9]] = (0.7, 0.3), (0.5, 1.5)
    whiteners[0, [0, 3], [0, 1]] = whiteners[2, [2, 9], [0, 1]] = width
    enclosure, quiet = Enclosure.of_rows(center, whiteners, 3), ConstantNoise(np.zeros(3))
    models = OnlineModelSet(enclosure, np.ones(3), 1, quiet, np.array([bound, 0.0, 0.0]), lift=STEERING)
    inputs = np.tile([3.0, 0.0, 0.6], (8, 1))
    return models, Plan(np.array([[1.0, 0.0, 0.0]]), inputs, 0 * inputs)


@pytest.mark.parametrize(("width", "bound", "whole"), [(0.03, 0.0, True), (0.02, 0.1, True), (0.0, 0.01, False)])
def test_an_error_of_the_speed_reaches_the_heading(width, bound, whole):
    models, plan = lifted_case(width, bound)
    response = Forecaster(models, 8)
    forecast = response.forecast(plan, 8)
    tube, _ = planar_tube(response, forecast, (0.0, 0.8), np.zeros(3), 0.1, 0.01, Slack(), second_order=whole)
    gauges = []
    for angles in np.random.default_rng(0).uniform(0, 2 * np.pi, (200, 3)):
        units = np.column_stack([np.cos(angles), np.sin(angles)])
        theta, path = models.center + np.einsum("ipq,iq->ip", models.enclosure.whiteners, units), [plan.states[0]]
        for command in plan.inputs:
            past = path[-1][None, None]
            path.append(theta @ regressors(past, STEERING(past, command[None, None]))[0])
            path[-1] += np.sign(units[1, 0]) * models.bound
        gauges.append(tube.gauge(integrate(np.zeros(3), np.array(path[1:]), 0.1))[2:].max())
    assert 0.8 < max(gauges) <= 1 + (1e-9 if whole else 0.01)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([[0.8, 0.1], [0.0, 0.9]], [[0.2, 0.0], [0.0, 0.1]]),
        (0.8 * np.eye(2), [[0.0, 0.2], [0.2, 0.0]]),
        (0.8 * np.eye(2), 0.2 * np.eye(2)),
    ],
)
def test_axes_that_are_coupled_or_simply_linear_keep_the_general_model(a, b):
    loop = Loop(Plant(np.array(a), np.array(b), 0.1, sigma=0.002))
    assert coverage(loop.run(150)) >= 0.98
    assert loop.monitor.model_set.contains(np.hstack([a, b, np.zeros((2, 1))]))


def test_setpoints_that_only_moved_together_do_not_make_it_safe_to_part_them():
    loop = Loop(Plant(0.8 * np.eye(2), 0.2 * np.eye(2), 0.1, sigma=0.002))
    loop.run(150, lambda state: [loop.random.uniform(-1, 1)] * 2)
    assert statuses(loop.run(1, lambda state: [1.0, -1.0])) == {"unknown"}
