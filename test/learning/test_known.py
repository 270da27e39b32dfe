"""What the user knows of a model, few data, and inputs that answer the measurement."""

import numpy as np
import pytest

from ccg_monitor import CCG, BoundedNoise, GaussianNoise, MixedNoise, learn_model_set, reach

TRUTH = np.array([[0.9, 0.1, 0.0, 0.0], [0.0, 0.8, 0.0, 0.5], [0.0, 0.0, 0.7, 0.3]])
ZEROS = np.where(TRUTH == 0, 0.0, -np.inf), np.where(TRUTH == 0, 0.0, np.inf)
NOISES = {"bounded": BoundedNoise(0.02), "gaussian": GaussianNoise(0.02), "mixed": MixedNoise(0.01, 0.02)}


def record(kind, seed, steps=40, constant=False):
    random = np.random.default_rng(seed)
    states, inputs = [random.normal(size=3)], random.normal(size=(steps, 1)) * (not constant)
    for command in inputs:
        bounded = random.uniform(-1, 1, 3) * {"bounded": 0.02, "gaussian": 0, "mixed": 0.01}[kind]
        states.append(
            TRUTH @ np.append(states[-1], command) + bounded + random.normal(0, 0.02, 3) * (kind != "bounded")
        )
    return np.array(states), inputs


@pytest.mark.parametrize("kind", NOISES)
def test_known_zeros_are_fixed_and_narrow_the_tube(kind):
    plain, known = (learn_model_set(*record(kind, 0), NOISES[kind], 0.99, known=one) for one in (None, ZEROS))
    assert known.contains(TRUTH) and not known.contains(TRUTH + 1e-4 * (TRUTH == 0))
    entry = np.outer([1, 0, 0], [0, 0, 1, 0])
    assert known.support([entry, -entry]) == pytest.approx(0, abs=1e-6)
    wide, narrow, true = (
        np.array(reach(models, [2.0, -2, 2], [1.0], NOISES[kind], 6)[-1].interval_hull())
        for models in (plain, known, TRUTH)
    )
    assert (np.diff(narrow, axis=0) < np.diff(wide, axis=0)).all()
    assert (narrow[0] <= true[0]).all() and (narrow[1] >= true[1]).all()


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("seed", range(3))
def test_the_enclosure_holds_the_set_whatever_the_bounds(kind, seed):
    random = np.random.default_rng(seed)
    below, above = random.choice([0, 0.003, 0.03, np.inf], (2, 3, 4))
    models = learn_model_set(*record(kind, seed), NOISES[kind], 0.999, known=(TRUTH - below, TRUTH + above))
    directions = random.normal(size=(6, 3, 4))
    assert models.contains(TRUTH)
    assert (models.enclosure.support(directions) >= models.support(directions) - 1e-6).all()


@pytest.mark.parametrize("kind", NOISES)
def test_a_fixed_entry_needs_no_excitation(kind):
    data, fixed = record(kind, 1, constant=True), np.arange(4) == 3
    with pytest.raises(ValueError, match=r"inputs\[:, 0\]"):
        learn_model_set(*data, NOISES[kind], known=ZEROS)
    known = np.where(fixed, TRUTH, -np.inf), np.where(fixed, TRUTH, np.inf)
    models = learn_model_set(*data, NOISES[kind], 0.99, known=known)
    assert models.contains(TRUTH) and reach(models, [0.0, 0, 0], [1.0], NOISES[kind], 1)[1].contains(TRUTH[:, 3])


def test_bounds_that_the_data_refute_give_an_empty_set():
    assert learn_model_set(*record("bounded", 0), NOISES["bounded"], known=(-0.5, 0.5)).is_empty()


@pytest.mark.parametrize(
    "known", [1.0, (np.zeros((2, 2)), 1.0), (1.0, 0.0), (np.nan, 1.0), ("a", "b"), (np.inf, np.inf)]
)
def test_malformed_bounds_are_refused(known):
    with pytest.raises(ValueError, match="known"):
        learn_model_set(*record("bounded", 0), NOISES["bounded"], known=known)


def test_few_data_give_a_tight_tube_that_holds_every_model_of_the_set():
    """This draw leaves so wide a set that it is halved."""
    from benchmarks import few_data

    (alone, holds), (helped, still_holds) = (few_data.excess(5, known) for known in (None, few_data.side_information()))
    assert holds and still_holds and alone < 50 and helped < 10
    noise, sets = BoundedNoise(generators=few_data.NOISE), (few_data.INITIAL, few_data.INPUTS)
    models, directions = learn_model_set(*few_data.draw(5), noise), np.random.default_rng(0).normal(size=(3, 5))
    most = reach(models, *sets, noise, 6)[-1].support(directions)
    for model in models.sample(30, 0):
        assert (reach(model, *sets, noise, 6)[-1].support(directions) <= most).all()


@pytest.mark.parametrize("radius", ["chi2", "martingale"])
@pytest.mark.parametrize("gain", [0.0, 0.3, 1.0, 5.0])
def test_measured_states_under_feedback_still_hold_the_true_model(radius, gain):
    for seed in range(5):
        random, state, measured, inputs = np.random.default_rng(seed), 0.0, [], []
        for noise, error, dither in random.normal(0, [0.01, 0.02, 1.0], (3000, 3)):
            measured.append([state + error])
            inputs.append([-gain * (state + error) + dither])
            state = 0.9 * state + 0.1 * inputs[-1][0] + noise
        models = learn_model_set(
            measured, inputs[:-1], GaussianNoise(0.01), 0.99, radius, measurement=GaussianNoise(0.02)
        )
        assert models.contains([[0.9, 0.1]])


@pytest.mark.parametrize("method", ["tight", "product"])
def test_a_monitors_model_set_with_lags_can_be_propagated(method):
    from support.plants import Joints, Loop

    loop = Loop(Joints(), guard__enabled=False).learn().head_for([0.5, 0.5], 60)
    models, start = loop.monitor.model_set, loop.plant.measure()
    assert models.shape[1] > 2 + 2 + 1
    inputs = [CCG.box([-0.01] * 2, [0.01] * 2), *[CCG([0.5, -0.5])] * 4]
    sets = reach(models, CCG.box(start - 2e-3, start + 2e-3), inputs, GaussianNoise(0.003), 5, method=method)
    for step, one in zip(inputs, sets[1:], strict=True):
        loop.plant.step(step.center)
        lower, upper = one.interval_hull()
        assert (lower < loop.plant.state[:2]).all() and (loop.plant.state[:2] < upper).all()
    assert (upper - lower).max() < (0.4 if method == "tight" else 10)
