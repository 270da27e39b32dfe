import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from support.adversary import drive, membership_maximizer, mixed_maximizer, random_system, regressors

from ccg_monitor import CMCG, BoundedNoise, GaussianNoise, MixedNoise, MixtureNoise, learn_model_set
from ccg_monitor.learning.pullback import pullback
from ccg_monitor.sim.linear_system import five_state_plant

RADII = ["chi2", "likelihood", "martingale"]
COVARIANCE = 1e-2 * np.array([[1, 0.6], [0.6, 2]])
SKEWED = [[0.1, 0.05, 0], [0, 0.05, 0.02]]
NOISES = [GaussianNoise(0.01), BoundedNoise(0.01), MixedNoise(0.01, 0.01), MixtureNoise([1, 1], [-0.01, 0.01], 0.01)]


def example(noise, count=14, seed=0, n=2):
    rng = np.random.default_rng(seed)
    theta = random_system(rng, n, 1)
    return theta, *drive(theta, noise.sample(n, count, rng), rng), rng.standard_normal((3, n, n + 1))


def test_the_gaussian_set_is_the_mle_ellipsoid():
    noise = GaussianNoise(covariance=COVARIANCE)
    _, states, inputs, directions = example(noise)
    models, z = learn_model_set(states, inputs, noise), regressors(states, inputs)
    assert_allclose(models.center, np.linalg.lstsq(z, states[1:], rcond=None)[0].T)
    for delta in directions:
        delta = delta * np.sqrt(chi2.ppf(0.95, 6) / np.trace(np.linalg.inv(COVARIANCE) @ delta @ z.T @ z @ delta.T))
        assert models.contains(models.center + 0.9999 * delta)
        assert not models.contains(models.center + 1.0001 * delta)


@pytest.mark.parametrize("offset", [False, True])
def test_the_bounded_set_is_the_membership_set(offset):
    bound = 0.1
    _, states, inputs, _ = example(BoundedNoise(bound), 30)
    models = learn_model_set(states, inputs, BoundedNoise(bound), offset=offset)
    best = membership_maximizer(states, inputs, bound, offset)
    assert models.contains(models.center)
    for direction in np.random.default_rng(0).standard_normal((4, *models.shape)):
        corner = best(direction)
        assert models.support(direction) == pytest.approx((direction * corner).sum())
        assert models.contains(corner)
        assert not models.contains(corner + 1e-4 * direction)


def test_the_mixed_set_is_the_sum_and_reduces_to_each_kind():
    _, states, inputs, directions = example(BoundedNoise(0.1))
    best = mixed_maximizer(states, inputs, 0.1, 0.02)

    def supports(noise):
        return learn_model_set(states, inputs, noise).support(directions)

    assert_allclose(supports(MixedNoise(0.1, 0.02)), [(h * best(h)).sum() for h in directions])
    assert_allclose(supports(MixedNoise(0, 0.02)), supports(GaussianNoise(0.02)))
    assert_allclose(supports(MixedNoise(0.1, 0)), supports(BoundedNoise(0.1)))


def test_the_mixed_set_holds_the_true_five_state_model():
    pytest.importorskip("cvxpy")
    plant, noise = five_state_plant(), MixedNoise(1e-4, 6e-4)
    theta = np.hstack([plant.A, plant.B])
    for rng in map(np.random.default_rng, range(10)):
        states, inputs = [rng.uniform(0.9, 1.1, 5)], rng.uniform(9.75, 10.25, (120, 1))
        for command in inputs:
            states.append(plant.step(states[-1], command, rng))
        models = learn_model_set(states, inputs, noise)
        assert models.contains(theta)
        assert not models.contains(theta + 1e-3)


@pytest.mark.parametrize(
    ("noise", "options"),
    [
        (GaussianNoise(covariance=COVARIANCE), {"radius": "likelihood"}),
        (BoundedNoise([0.1, 0.03]), {}),
        (BoundedNoise([0.1, 0.0]), {}),
        (BoundedNoise(generators=SKEWED), {}),
        (BoundedNoise(generators=[[0.1], [0.05]]), {}),
        (MixedNoise(0.05, 0.05), {"radius": "likelihood", "kernel": True}),
    ],
)
def test_the_fast_forms_are_the_general_pullback(noise, options):
    pytest.importorskip("cvxpy")
    theta, states, inputs, directions = example(noise)
    fast, general = learn_model_set(states, inputs, noise, **options), pullback(states, inputs, noise.region(2, 14))
    assert_allclose(fast.support(directions), general.support(directions), atol=1e-6)
    assert_allclose(fast.flatten().support(directions.reshape(3, -1)), general.support(directions), atol=1e-6)
    assert fast.contains(theta)
    assert general.contains(theta)


def test_the_pullback_keeps_the_regions_centre_and_constraints():
    noise = BoundedNoise(0.1)
    _, states, inputs, directions = example(MixtureNoise([1, 1], [-0.05, 0.1], 0), n=1)
    region = (noise.region(1, 14) + np.full((1, 14), 0.03)).intersection(BoundedNoise(0.3).region(1, 14))
    expected = learn_model_set(states, inputs, MixtureNoise([1, 1], [-0.07, 0.13], 0))
    assert not expected.is_empty()
    assert_allclose(pullback(states, inputs, region).support(directions), expected.support(directions), atol=1e-7)


@pytest.mark.parametrize("radius", RADII)
def test_the_written_out_cmcg_is_the_same_set(radius):
    noise = MixedNoise(generators=SKEWED, covariance=COVARIANCE)
    _, states, inputs, directions = example(noise)
    models = pickle.loads(pickle.dumps(learn_model_set(states, inputs, noise, radius=radius)))
    explicit = CMCG(models.center, models.generators, models.groups)
    assert_allclose(explicit.support(directions), models.support(directions))


def test_the_kernel_ball_cuts_the_mixed_set_down_to_the_cmz():
    pytest.importorskip("cvxpy")
    theta, states, inputs, directions = example(BoundedNoise(0.1), 25)
    cmz = learn_model_set(states, inputs, BoundedNoise(0.1)).support(directions)
    for radius, v in zip(RADII, (None, None, np.eye(3)), strict=True):
        models = learn_model_set(states, inputs, MixedNoise(0.1, 1e-6), radius=radius, regularizer=v, kernel=True)
        assert_allclose(models.support(directions), cmz, atol=2e-4)
        assert models.contains(theta)
    assert (learn_model_set(states, inputs, MixedNoise(0.1, 1e-6)).support(directions) > cmz + 0.01).all()


def test_the_martingale_set_is_the_self_normalised_bound():
    _, states, inputs, directions = example(GaussianNoise(0.1))
    v, s = np.diag([1.0, 2.0, 0.5]), regressors(states, inputs).T @ regressors(states, inputs)
    models = learn_model_set(states, inputs, GaussianNoise(0.1), radius="martingale", regularizer=v)
    limit = 0.01 * (2 * np.log(np.linalg.det(np.eye(3) + np.linalg.solve(v, s))) + 2 * np.log(20))
    for delta in directions:
        delta = delta * np.sqrt(limit / np.trace(delta @ s @ np.linalg.solve(v + s, s) @ delta.T))
        assert models.contains([models.center + 0.9999 * delta, models.center + 1.0001 * delta]).tolist() == [1, 0]


def test_the_martingale_set_keeps_an_early_transient():
    rng, states = np.random.default_rng(0), [100.0]
    for _ in range(100):
        states.append(0.5 * states[-1] + rng.normal(0, 0.01))
    widths = [np.ptp(learn_model_set(states, None, GaussianNoise(0.01), radius=r).interval_hull()) for r in RADII[::2]]
    assert widths[0] < widths[1] < 4 * widths[0]


@pytest.mark.parametrize("gain", [0.0, 0.02])
def test_only_chi2_loses_coverage_on_weakly_driven_integrators(gain):
    rng, runs, n, count = np.random.default_rng(1), 400, 3, 60
    theta = np.hstack([np.eye(n), 0.1 * np.eye(n), np.zeros((n, 1))])
    states, inputs = np.zeros((runs, count + 1, n)), 0.01 * rng.standard_normal((runs, count, n))
    for t in range(count):
        inputs[:, t] -= gain * states[:, t]
        states[:, t + 1] = states[:, t] + 0.1 * inputs[:, t] + 0.1 * rng.standard_normal((runs, n))

    def coverage(radius):
        learned = (
            learn_model_set(x, u, GaussianNoise(0.1), 0.95, radius, True) for x, u in zip(states, inputs, strict=True)
        )
        return np.mean([models.contains(theta) for models in learned])

    assert coverage("chi2") < 0.8
    assert coverage("likelihood") > 0.92
    assert coverage("martingale") > 0.95


def test_likelihood_keeps_its_coverage_when_the_bounded_part_fills_the_residual():
    pytest.importorskip("cvxpy")
    hits = 0
    for rng in map(np.random.default_rng, range(30)):
        theta = random_system(rng, 1, 1)
        states, inputs = drive(theta, rng.choice([-0.1, 0.1], (40, 1)) + rng.normal(0, 0.02, (40, 1)), rng)
        hits += learn_model_set(states, inputs, MixedNoise(0.1, 0.02), radius="likelihood").contains(theta)
    assert hits >= 28


@pytest.mark.parametrize("n", [1, 2])
def test_a_mixture_keeps_its_coverage_with_the_tighter_surrogate(n):
    pytest.importorskip("cvxpy")
    hits = 0
    for seed in range(12):
        noises = [MixtureNoise([1, 2], [-0.1, 0.2], 0.03, surrogate=name) for name in ("tighter", "mixed")]
        theta, states, inputs, _ = example(noises[0], 60, seed, n)
        models, mixed = (learn_model_set(states, inputs, noise) for noise in noises)
        hits += models.contains(theta)
        assert np.ptp(models.interval_hull(), axis=0).sum() < np.ptp(mixed.interval_hull(), axis=0).sum()
    assert hits >= 11


def test_refuted_noise_gives_an_empty_set():
    theta, states, inputs, directions = example(GaussianNoise(0.1), 50)
    for noise in (GaussianNoise(0.01), BoundedNoise(0.01), MixedNoise(0.01, 0.01), BoundedNoise(0)):
        models = learn_model_set(states, inputs, noise, radius="likelihood")
        assert models.is_empty()
        assert not models.contains(theta)
        assert models.support(directions[0]) == -np.inf


@pytest.mark.parametrize("noise", [GaussianNoise(0), BoundedNoise(0), GaussianNoise([0, 0.1]), BoundedNoise(0.1)])
def test_no_noise_and_noise_on_its_bound_keep_the_true_model(noise):
    rng = np.random.default_rng(2)
    theta = random_system(rng, 2, 1)
    states, inputs = drive(theta, noise.envelope(2)[1] * rng.choice([-1, 1], (60, 2)), rng)
    models = learn_model_set(states, inputs, noise)
    lower, upper = models.interval_hull()
    assert models.contains(theta)
    assert ((lower <= theta) & (theta <= upper)).all()
    assert (upper - lower)[0].max() < 1e-6


@pytest.mark.parametrize("radius", RADII)
@pytest.mark.parametrize("noise", NOISES)
def test_unexcited_fields_are_named(noise, radius):
    states = np.random.default_rng(3).standard_normal((41, 2))
    cases = [
        (np.zeros((41, 2)), np.zeros((40, 1)), False, r"states\[:, 0\], states\[:, 1\], inputs\[:, 0\]"),
        (np.full((41, 2), 3.0), np.ones((40, 1)), False, r"states\[:, 0\], states\[:, 1\], inputs\[:, 0\]"),
        (states, -0.3 * states[:-1, 1], False, r"excited: states\[:, 1\], inputs\[:, 0\]"),
        (states, np.ones(40), True, r"excited: inputs\[:, 0\], the offset"),
        (states[:3], states[:2, 0] + 1, False, "2 transitions are too few for 3"),
    ]
    for x, u, offset, names in cases:
        with pytest.raises(ValueError, match=names):
            learn_model_set(x, u, noise, radius=radius, offset=offset)


@pytest.mark.parametrize("noise", NOISES[:2])
def test_feedback_logged_with_few_digits_gives_a_wide_right_set(noise):
    rng, theta, states, inputs = np.random.default_rng(4), np.array([[0.9, 0.5]]), [1.0], []
    for w in noise.sample(1, 50, rng)[:, 0]:
        inputs.append(round(-0.7 * states[-1], 8))
        states.append(theta[0] @ [states[-1], inputs[-1]] + w)
    models = learn_model_set(states, inputs, noise)
    assert models.contains(theta)
    assert np.ptp(models.interval_hull(), axis=0).min() > 100


def test_units_do_not_change_the_set():
    theta, states, inputs, directions = example(GaussianNoise(0.1), 40)
    x, z = np.array([1e-8, 1e8]), np.array([1e-8, 1e8, 1e3])
    for kind, size in ((GaussianNoise, 0.1), (BoundedNoise, 0.4)):
        plain = learn_model_set(states, inputs, kind(size), radius="likelihood")
        scaled = learn_model_set(states * x, inputs * z[2], kind(size * x), radius="likelihood")
        assert_allclose(scaled.support(directions * z / x[:, None]), plain.support(directions), rtol=1e-6)
        assert scaled.contains(theta * x[:, None] / z)


def test_several_trajectories_are_not_joined_end_to_end():
    rng = np.random.default_rng(5)
    theta = random_system(rng, 2, 1)
    states, inputs = zip(*(drive(theta, np.zeros((count, 2)), rng) for count in (2, 2, 1)), strict=True)
    assert_allclose(learn_model_set([x.tolist() for x in states], inputs, NOISES[0]).center, theta)
    assert_allclose(learn_model_set(np.array(states[:2]), np.array(inputs[:2]), NOISES[0]).center, theta)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("states", np.full((15, 2), np.nan)),
        ("states", np.ones((2, 15))),
        ("states", [[1, 2], [3]]),
        ("states", []),
        ("states", None),
        ("inputs", np.full((14, 1), np.inf)),
        ("inputs", np.ones((15, 1))),
        ("inputs", np.ones((14, 1), dtype=complex)),
        ("noise", 0.1),
        ("noise", GaussianNoise([1, 2, 3])),
        ("confidence", 1.0),
        ("confidence", float("nan")),
        ("radius", "chi"),
        ("offset", "no"),
        ("regularizer", np.eye(3)),
    ],
)
def test_a_bad_argument_is_named(name, value):
    _, states, inputs, _ = example(NOISES[0])
    with pytest.raises(ValueError, match=name):
        learn_model_set(**{"states": states, "inputs": inputs, "noise": NOISES[0], name: value})


@pytest.mark.parametrize(("first", "refuted"), [(0.0, False), (0.01, True)])
def test_likelihood_is_refuted_by_noise_on_a_state_that_should_have_none(first, refuted):
    random, theta = np.random.default_rng(0), np.array([[0.9, 0.1, 0.0], [0.0, 0.8, 1.0]])
    states, inputs = np.zeros((31, 2)), random.normal(size=(30, 1))
    for k in range(30):
        states[k + 1] = theta @ np.append(states[k], inputs[k]) + random.normal(0.0, [first, 0.01])
    models = learn_model_set(states, inputs, GaussianNoise([0.0, 0.01]), radius="likelihood")
    assert (models.is_empty(), models.contains(theta)) == (refuted, not refuted)
