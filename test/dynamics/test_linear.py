"""The linear model, on systems whose truth is known."""

import math

import numpy as np
import pytest
from support.drives import Loop, audits, coverage, statuses

from ccg_monitor.errors import InputError
from ccg_monitor.sim.linear_system import Plant, five_state_plant

MASS = Plant.sampled(np.array([[0.0, 1.0], [0.0, -0.5]]), np.array([[0.0], [1.0]]), 0.1, sigma=0.002)


def first_order(**noise):
    return Plant(np.array([[0.8]]), np.array([[0.2]]), 0.1, **noise)


def half_width(verdicts):
    return np.median([audit.tube.radii[-1] for audit in audits(verdicts)], axis=0)


@pytest.mark.parametrize("radius", ["chi2", "likelihood", "martingale"])
@pytest.mark.parametrize("feedback", [0.0, 1.0])
def test_uncalibrated_coverage_is_as_stated_on_a_weakly_driven_mass(radius, feedback):
    verdicts = []
    for seed in range(6):
        loop = Loop(MASS, {"learning.calibrate": False, "learning.radius": radius, "confidence": 0.9}, seed=seed)
        verdicts += loop.run(150, lambda x, loop=loop: [loop.random.uniform(-0.05, 0.05) - feedback * x.sum()])
    assert len(audits(verdicts)) > 700
    assert coverage(verdicts) >= 0.9


@pytest.mark.parametrize(
    "noise",
    [
        {},
        {"noise.kind": "gaussian", "noise.sigma": [6.1e-4]},
        {"noise.kind": "mixed", "noise.sigma": [6e-4], "noise.bound": [1e-4]},
    ],
)
def test_the_five_state_system_gets_a_tube_a_few_times_its_noise(noise):
    loop = Loop(five_state_plant(), noise, state=1.0)
    verdicts = loop.run(300, lambda x: [10 + loop.random.uniform(-0.25, 0.25)])[100:]
    assert statuses(verdicts) == {"safe"}
    assert coverage(verdicts) >= 0.99
    assert half_width(verdicts).max() < 10 * 6e-4 * math.sqrt(5)
    assert loop.monitor.model_set.contains(np.hstack([loop.plant.A, loop.plant.B, np.zeros((5, 1))]))


def test_bounded_noise_is_never_left_even_at_its_bound():
    class AtTheBound(Plant):
        def step(self, state, command, random):
            return self.A @ state + self.B @ command + random.choice([-0.01, 0.01])

    plant = first_order()
    values = {"noise.kind": "bounded", "noise.bound": [0.01], "learning.calibrate": False}
    verdicts = Loop(AtTheBound(plant.A, plant.B, 0.1), values).run(400)
    assert coverage(verdicts) == 1
    assert half_width(verdicts[200:]) < 2 * 0.01 * (1 - 0.8**5) / 0.2


def test_a_mixture_with_a_mean_is_covered():
    class Bimodal(Plant):
        def step(self, state, command, random):
            return self.A @ state + self.B @ command + random.choice([0.0, 0.03]) + random.normal(0, 0.003)

    values = {"noise.kind": "mixture", "noise.weights": [1, 1], "noise.means": [0.0, 0.03], "noise.sigma": [0.003]}
    plant = first_order()
    verdicts = Loop(Bimodal(plant.A, plant.B, 0.1), {**values, "learning.offset": False}).run(300)[50:]
    assert statuses(verdicts) == {"safe"}
    assert coverage(verdicts) == 1
    assert half_width(verdicts) < 0.15


def test_noise_that_the_data_refute_is_unknown():
    verdicts = Loop(first_order(sigma=0.01), {"noise.kind": "gaussian", "noise.sigma": [0.001]}).run(120)
    assert "safe" not in statuses(verdicts)
    assert "refute the configured noise of x0" in verdicts[-1].reason


def test_messages_that_come_unevenly_do_not_refute_the_true_noise():
    loop, verdicts = Loop(first_order(sigma=1e-4), {"noise.kind": "gaussian", "noise.sigma": 1e-4}), []
    for offset in np.diff(np.random.default_rng(1).normal(0.0, 0.002, 201)):
        loop.time += offset
        verdicts += loop.run(1)
    assert not any("refute" in verdict.reason for verdict in verdicts[50:])
    assert coverage(verdicts[100:]) >= 0.97


def test_a_delay_and_a_hidden_state_are_found():
    a, b = np.eye(6, k=1), np.eye(6)[:, 5:]
    a[0, :2], a[1, 1:3] = (0.8, 0.2), (0.7, 0.3)
    loop = Loop(Plant(a, b, 0.1, sigma=1e-4), measure=lambda state: state[:1] + 3.0)
    verdicts = loop.run(400)[200:]
    assert coverage(verdicts) >= 0.99
    assert half_width(verdicts) < 0.01
    (response,) = loop.monitor.describe_model().responses
    assert response.gain == pytest.approx(1.0, abs=0.02)
    assert 0.5 < response.delay < 0.8


def test_an_angle_that_wraps_is_learned_as_if_it_did_not():
    spinning = Plant.sampled(np.array([[0.0, 1.0], [0.0, -2.0]]), np.array([[0.0], [2.0]]), 0.1, sigma=0.001)
    values = {"state.angles": ["x0"], "limits.upper": [math.inf, 9.0]}
    loop = Loop(spinning, values, measure=lambda x: np.array([math.remainder(x[0], math.tau), x[1]]))
    verdicts = loop.run(600, lambda x: [3 + loop.random.uniform(-1, 1)])[100:]
    assert coverage(verdicts) >= 0.99
    assert half_width(verdicts).max() < 0.03
    assert all(abs(verdict.tube.centers[0, 0]) <= math.pi for verdict in verdicts)


@pytest.mark.parametrize("before", [lambda x: [0.0], lambda x: [1.0], lambda x: -0.5 * x])
@pytest.mark.parametrize("sigma", [0.0, 0.01])
def test_data_that_never_tried_an_input_do_not_make_it_safe(before, sigma):
    loop = Loop(first_order(sigma=sigma), {"limits.upper": [1.5]}, state=1.0)
    loop.run(100, before)
    (verdict,) = loop.run(1, lambda x: [5.0])
    assert verdict.status.value == "unknown"
    assert "too little excited" in verdict.reason


def test_a_long_steady_state_keeps_what_was_learned():
    loop = Loop(first_order(sigma=0.002))
    before = half_width(loop.run(200)[100:])
    loop.run(2500, lambda x: [0.3])
    verdicts = loop.run(30)
    assert statuses(verdicts) == {"safe"}
    assert half_width(verdicts) < 1.5 * before


def test_a_change_of_gain_is_noticed_and_relearned():
    loop = Loop(first_order(sigma=0.002))
    loop.run(200)
    loop.plant = Plant(loop.plant.A, 2 * loop.plant.B, 0.1, sigma=0.002)
    assert any("dynamics of x0 changed" in verdict.reason for verdict in loop.run(35))
    assert coverage(loop.run(100)) >= 0.97


def test_one_wild_state_leaves_the_model():
    loop = Loop(first_order(sigma=0.002))
    before = half_width(loop.run(200)[100:])
    loop.measure = lambda state: state + 50.0
    loop.run(1)
    loop.measure = lambda state: state
    assert half_width(loop.run(100)[50:]) < 2 * before


def test_a_half_space_is_flagged_before_it_is_crossed():
    loop = Loop(MASS, {"limits.normals": [1.0, 0.5], "limits.offsets": [3.0]})
    assert statuses(loop.run(200, lambda x: [loop.random.uniform(-1, 1) - x.sum()])[60:]) == {"safe"}
    verdicts = []
    while loop.state @ (1.0, 0.5) < 3.0:
        verdicts += loop.run(1, lambda x: [1.0])
    assert "safe" not in statuses(verdicts[-5:])
    assert statuses(verdicts[:-7]) == {"safe"}


def test_a_guard_keeps_a_limit_with_its_fallback():
    values = {"limits.upper": [1.0], "guard.enabled": True, "guard.fallback": [0.2], "guard.creep": [0.3]}
    loop, states = Loop(first_order(sigma=0.002), values), []
    loop.run(100, guarded=True)
    for _ in range(60):
        loop.run(1, lambda x: [3.0], guarded=True)
        states.append(loop.state[0])
    assert 0.85 < max(states) < 1.0
    assert loop.monitor._guard.last.action == "slow"


def test_brake_sees_a_standstill_that_lies_beyond_its_last_step():
    cart = Plant.sampled(np.array([[0.0, 1.0], [0.0, -0.5]]), np.array([[0.0], [0.5]]), 0.02, sigma=1e-5)
    loop = Loop(cart, {"future.policy": "brake"})
    loop.run(150)
    loop.run(100, lambda x: [1.0])
    (verdict,) = loop.run(1, lambda x: [0.0])
    rest = loop.state @ (1.0, 2.0)
    assert verdict.tube.lower[-1, 0] < rest < verdict.tube.upper[-1, 0] < rest + 0.3


@pytest.mark.parametrize(
    "limits", [{"limits.upper": [2.5, 9]}, {"limits.upper": "", "limits.normals": [1, 1], "limits.offsets": [2]}]
)
def test_a_limit_that_an_angle_could_pass_from_behind_is_refused(limits):
    with pytest.raises(InputError, match="x0 wraps"):
        Loop(MASS, {"state.angles": ["x0"], **limits})


def test_an_angle_keeps_its_turn_across_a_gap():
    values = {"state.angles": ["x0"], "limits.lower": [1.0], "limits.upper": [5.3]}
    loop = Loop(
        first_order(sigma=0.002), values, state=3.0, measure=lambda x: np.array([math.remainder(x[0], math.tau)])
    )
    before = half_width(loop.run(200, lambda x: [math.pi + loop.random.uniform(-1, 1)])[100:])
    loop.run(10, lambda x: [3.8])
    loop.time += 2.0
    verdicts = loop.run(60, lambda x: [3.8])[15:]
    assert statuses(verdicts) == {"safe"}
    assert half_width(verdicts) < 3 * before


def test_a_delay_of_twenty_short_periods_is_found():
    a = np.eye(21, k=1)
    a[0, :2] = 0.9, 0.1
    loop = Loop(Plant(a, np.eye(21)[:, 20:], 0.02, sigma=1e-5), measure=lambda state: state[:1])
    assert half_width(loop.run(300)[250:]) < 0.005


def test_rounding_is_no_excitation():
    loop = Loop(MASS, {"limits.upper": [3.0, 3.0]}, state=1.0, measure=lambda state: state.round(6))
    verdicts = loop.run(200, lambda x: [-2 * x.sum()])[100:]
    assert statuses(verdicts) == {"unknown"}
    assert "too little excited, u0" in verdicts[-1].reason


def test_sizes_beyond_the_limits_are_refused():
    wide = Plant(np.eye(30), np.ones((30, 1)), 0.1)
    with pytest.raises(InputError, match="30 states can be predicted for at most"):
        Loop(wide, {"horizon": 10.0})
    with pytest.raises(InputError, match="window is too short"):
        Loop(wide, {"window": 3.0})
