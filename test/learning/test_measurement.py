"""States that are measured with noise, in the library and in the monitor."""

import numpy as np
import pytest
from support.drives import Loop, coverage, statuses

from ccg_monitor import CCG, BoundedNoise, GaussianNoise, MixedNoise, Monitor, learn_model_set, reach
from ccg_monitor.sim.linear_system import Plant, five_state_plant

LAG = Plant(np.array([[0.8]]), np.array([[0.2]]), 0.1, sigma=0.002)
INTEGRATOR = Plant(np.array([[1.0]]), np.array([[0.1]]), 0.1, sigma=0.002)
QUIET = GaussianNoise(0.002)


def theta(plant):
    return np.hstack([plant.A, plant.B])


def record(plant, count, measurement, seed, size=1.0, feedback=0.0):
    """Return the measured states and the inputs, which ``feedback`` makes depend on the measurement of their step."""
    random, n = np.random.default_rng(seed), len(plant.A)
    state, errors = np.zeros(n), measurement.sample(n, count + 1, random)
    inputs = np.repeat(random.uniform(-size, size, (count // 5, 1)), 5, axis=0)
    for k, command in enumerate(inputs):
        errors[k] += state
        command -= feedback * errors[k, 0]
        state = plant.step(state, command, random)
    errors[-1] += state
    return errors, inputs


@pytest.mark.parametrize("radius", ["chi2", "martingale"])
@pytest.mark.parametrize(
    ("plant", "size", "sigma"), [(LAG, 1.0, 0.1), (INTEGRATOR, 1.0, 0.1), (five_state_plant(), 10.0, 0.003)]
)
def test_the_set_holds_the_true_model_which_it_loses_if_the_noise_is_ignored(plant, size, sigma, radius):
    noise, measurement, held = GaussianNoise(np.hypot(plant.sigma, plant.bound)), GaussianNoise(sigma), []
    for seed in range(12):
        data = record(plant, 500, measurement, seed, size)
        sets = (learn_model_set(*data, noise, radius=radius, measurement=one) for one in (None, measurement))
        held.append([models.contains(theta(plant)) for models in sets])
    ignored, allowed_for = np.mean(held, axis=0)
    assert ignored < 0.3 and allowed_for >= 0.9


def test_more_data_close_in_on_the_true_model_and_not_on_a_biased_one():
    measurement = GaussianNoise(0.2)
    data = record(LAG, 20_000, measurement, 0)
    lower, upper = learn_model_set(*data, QUIET, measurement=measurement).interval_hull()
    assert 0.75 < lower[0, 0] < 0.8 < upper[0, 0] < 0.85
    assert learn_model_set(*data, GaussianNoise(0.3)).interval_hull()[1][0, 0] < 0.7


@pytest.mark.parametrize(("measurement", "radius"), [(GaussianNoise(0.03), "likelihood"), (BoundedNoise(0.04), "chi2")])
def test_feedback_on_the_noisy_measurement_is_covered(measurement, radius):
    for seed in range(10):
        data = record(LAG, 300, measurement, seed, size=2.0, feedback=3.0)
        assert learn_model_set(*data, QUIET, radius=radius, measurement=measurement).contains(theta(LAG))


@pytest.mark.parametrize("sign", [-1.0, 1.0])
def test_bounded_noise_at_its_worst_comes_near_the_edge_and_stays_inside(sign):
    states = (-1.0) ** np.arange(41)
    measured, true = states * (1 + sign * 0.1), np.array([[-1.0]])
    measured[::2] = states[::2] * (1 - sign * 0.1)
    pairs = [measured[k : k + 2, None] for k in range(0, 40, 2)]
    models = learn_model_set(pairs, None, BoundedNoise(0), measurement=BoundedNoise(0.1))
    lower, upper = models.interval_hull()
    assert models.contains(true) and np.abs(models.center - true) > 0.6 * (upper - lower) / 2


@pytest.mark.parametrize("method", ["tight", "product"])
def test_its_reachable_sets_hold_the_true_states(method):
    measurement = MixedNoise(0.005, 0.02)
    models = learn_model_set(*record(LAG, 300, measurement, 1), QUIET, offset=True, measurement=measurement)
    lower, upper = reach(models, CCG.box(0.9, 1.1), [0.0], QUIET, 3, method=method)[3].interval_hull()
    assert 0.2 < lower[0] < 0.9 * 0.8**3 and 1.1 * 0.8**3 < upper[0] < 0.8


def test_what_cannot_work_is_named():
    noisy = GaussianNoise(1.0)
    data = record(LAG, 100, noisy, 0, size=0.1)
    with pytest.raises(ValueError, match=r"states\[:, 0\] varies too little"):
        learn_model_set(*data, QUIET, measurement=noisy)
    with pytest.raises(ValueError, match="measurement must be"):
        learn_model_set(*data, QUIET, measurement=0.1)
    with pytest.raises(ValueError, match="kernel"):
        learn_model_set(*data, QUIET, measurement=noisy, kernel=True)
    with pytest.raises(ValueError, match="for the linear model"):
        Monitor({"state.noise_sigma": 0.01})
    with pytest.raises(ValueError, match="state_lags"):
        Loop(LAG, {"state.noise_sigma": 0.01, "learning.state_lags": 2})


def noisy_loop(plant, sigma, values):
    random = np.random.default_rng(1)
    return Loop(plant, values, measure=lambda state: state + random.normal(0, sigma, len(state)))


@pytest.mark.parametrize("noise", [{}, {"noise.kind": "gaussian", "noise.sigma": 0.002}])
@pytest.mark.parametrize("plant", [LAG, INTEGRATOR])
def test_the_monitor_holds_the_true_model_and_the_true_states_without_its_audit(plant, noise, tmp_path):
    values = {"state.noise_sigma": 0.02, "learning.calibrate": False, **noise}
    loop, truth, verdicts = noisy_loop(plant, 0.02, values), [], []
    for _ in range(250):
        truth.append(loop.state)
        verdicts += loop.run(1)
    assert loop.monitor.model_set.contains(np.hstack([theta(plant), [[0.0]]]))
    assert statuses(verdicts[150:]) == {"safe"} and coverage(verdicts) == 1
    audits = [audit for verdict in verdicts for audit in verdict.audits]
    last = round((audits[-1].tube.times[0] - verdicts[-1].tube.times[0]) / 0.1) + 249
    for k, audit in zip(range(last, 150, -1), reversed(audits), strict=False):
        assert audit.tube.gauge(np.array(truth[k : k + 6])).max() <= 1
        assert audit.tube.radii.max() < 0.6
    loop.monitor.save(tmp_path / "model.json")
    again = Loop(plant, {**values, "learning.file": str(tmp_path / "model.json")}).monitor.model_set
    assert again.center == pytest.approx(loop.monitor.model_set.center, abs=0.02)


def test_the_monitor_says_when_the_state_is_lost_in_its_noise():
    loop = noisy_loop(LAG, 0.5, {"state.noise_sigma": 0.5, "window": 5.0})
    verdicts = loop.run(150)
    assert statuses(verdicts) == {"unknown"} and verdicts[-1].cause == "lost_in_noise"
    assert loop.monitor.model_set is None and loop.monitor.health().samples < 60
    assert noisy_loop(LAG, 0.01, {"state.noise_sigma": 0.01}).run(60, lambda x: [0.0])[-1].cause == "unexcited"
