import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from support.adversary import (
    Models,
    drive,
    membership_maximizer,
    mixed_maximizer,
    point_maximizer,
    random_system,
    worst_case,
)

from ccg_monitor import CCG, CMCG, BoundedNoise, GaussianNoise, MixedNoise, MixtureNoise, learn_model_set, reach

METHODS = ["tight", "product"]
QUIET = BoundedNoise(0)


def random_sets(rng, n, m, kind):
    center = rng.standard_normal(n)
    initial = {
        "box": lambda: CCG.box(center - 0.5, center + 0.5),
        "point": lambda: CCG.point(center),
        "many": lambda: CCG.zonotope(0 * center, 0.3 * rng.standard_normal((n, 12))),
        "round": lambda: CCG.ellipsoid(center, rng.standard_normal((n, 2))) + CCG.box(0 * center, 0 * center + 0.2),
    }[kind]()
    return initial, CCG.ellipsoid(np.ones(m), np.eye(m)) if kind == "round" else CCG.box(-np.ones(m), np.full(m, 0.5))


@pytest.mark.parametrize("kind", ["box", "point", "many", "round"])
@pytest.mark.parametrize(("bound", "sigma"), [(0, 0.05), (0.03, 0.02), (0.05, 0)])
@pytest.mark.parametrize(("n", "m", "offset"), [(1, 1, False), (2, 2, True), (3, 0, False)])
def test_no_worst_case_trajectory_escapes(n, m, offset, bound, sigma, kind):
    rng, noise = np.random.default_rng([n, len(kind), int(100 * bound)]), MixedNoise(bound, sigma)
    states, inputs = drive(random_system(rng, n, m), noise.sample(n, 25, rng), rng)
    models = learn_model_set(states, inputs, noise, offset=offset)
    if sigma:
        best, effort = mixed_maximizer(states, inputs, bound, sigma, offset), {}
    else:
        best, effort = membership_maximizer(states, inputs, bound, offset), {"starts": 1, "rounds": 3}
    initial, command = random_sets(rng, n, m, kind)
    tight, product = (reach(models, initial, command, noise, 4, method=method) for method in METHODS)
    for step in (1, 2, 4):
        directions = rng.standard_normal((3 if sigma else 1, n))
        arguments = step, Models(models.shape, best), point_maximizer(initial), command, rng
        ends = np.array([worst_case(h, *arguments, bound=bound, sigma=sigma, **effort) for h in directions])
        for region in (tight[step], tight[step].to_ccg(), product[step]):
            assert (region.support(directions) >= (directions * ends).sum(axis=1) - 1e-7).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [MixedNoise(0.02, 0.02), MixtureNoise([1, 2], [[0, 0.1], [0.1, 0]], 0.02)])
def test_sampled_trajectories_stay_inside_with_the_stated_confidence(noise, method):
    rng = np.random.default_rng(0)
    models = CMCG.ellipsoid(random_system(rng, 2, 1), 1e-3 * rng.standard_normal((3, 2, 3)))
    sets = reach(models, [1, 0], CCG.box(0, 0.01), noise, 8, 0.9, method)
    thetas, x, inside = models.sample(1000, rng), np.tile([1.0, 0.0], (1000, 1)), np.ones(1000, dtype=bool)
    for region in sets[1:]:
        z = np.column_stack([x, rng.uniform(0, 0.01, 1000)])
        x = np.einsum("rij,rj->ri", thetas, z) + noise.sample(2, 1000, rng)
        directions = rng.standard_normal((30, 2))
        inside &= (x @ directions.T <= region.support(directions)).all(axis=1)
    assert inside.mean() >= 0.9


def scalar_models(bound, sigma):
    """x⁺ = a x from four steps that all go from 1 to 0.5, and the largest a that they allow."""
    models = learn_model_set([[[1.0], [0.5]]] * 4, None, MixedNoise(bound, sigma))
    return models, 0.5 + bound + sigma * np.sqrt(chi2.ppf(0.95, 1)) / 2


@pytest.mark.parametrize("steps", [1, 2, 5])
@pytest.mark.parametrize(("bound", "sigma"), [(0, 0.2), (0.2, 1e-6), (0.2, 0), (0.1, 0.1), (0.3, 0.2)])
@pytest.mark.parametrize(("start", "future"), [(1.0, 0.0), (0.0, 0.3), (1.0, 0.3)])
def test_every_order_of_the_model_error_is_there_and_no_more(steps, bound, sigma, start, future):
    # All is positive, so the largest model, start and noise are the worst case, and each bound is attained.
    models, a = scalar_models(bound, sigma)
    sets = reach(models, CCG.box(start / 2, start), None, BoundedNoise(future), steps)
    exact = start * a**steps + future * sum(a**k for k in range(steps))
    assert sets[-1].support(1) == pytest.approx(exact, rel=1e-6)


def test_a_bounded_part_that_few_samples_decide_stays_exact():
    models = learn_model_set(0.5 ** np.arange(100), None, MixedNoise(0.1, 1e-9))
    assert reach(models, 1, None, QUIET, 10)[10].support(1) == pytest.approx(models.support([[1]]) ** 10)


def test_gaussian_noise_accumulates_as_a_covariance_with_its_risk_split():
    sets = reach(np.eye(2), [0, 0], None, GaussianNoise(0.1), 9, 0.91)
    assert sets[9].support([0.6, 0.8]) == pytest.approx(0.1 * 3 * np.sqrt(chi2.ppf(0.99, 2)))
    product = reach(np.eye(2), [0, 0], None, GaussianNoise(0.1), 9, 0.91, "product")
    assert product[9].support([0.6, 0.8]) == pytest.approx(0.1 * 9 * np.sqrt(chi2.ppf(0.99, 2)))


@pytest.mark.parametrize("bound", [0, 0.3])
def test_the_model_error_acts_on_earlier_gaussian_noise(bound):
    models, a = scalar_models(bound, 0.2)
    # The noise of three steps, as the largest model of the set accumulates it.
    expected = 0.1 * np.sqrt(chi2.ppf(1 - 0.05 / 3, 1) * (1 + a**2 + a**4))
    assert reach(models, 0, None, GaussianNoise(0.1), 3)[3].support(1) == pytest.approx(expected)


def test_a_set_with_a_kernel_ball_keeps_its_error_on_a_start_of_either_sign():
    pytest.importorskip("cvxpy")
    models = learn_model_set([[[1.0], [0.01]]] * 4, None, GaussianNoise(0.2), kernel=True)
    assert reach(models, CCG.box(-1, 1), None, QUIET, 1)[1].support(1) == pytest.approx(models.support([[1]]), rel=1e-5)


@pytest.mark.parametrize("initial", [CCG.box([-1] * 9, [1] * 9), CCG.ellipsoid([0] * 9, np.eye(9) / 3)])
@pytest.mark.parametrize("noise", [GaussianNoise(0.1), BoundedNoise(0.1)])
def test_coefficients_that_are_not_enumerated_still_count(initial, noise):
    # Each state is excited once, and the fit is small against its error, so no coefficient's sign is known.
    models = learn_model_set([[row, 0.001 * np.ones(9)] for row in np.eye(9)], None, noise)
    direction = np.eye(9)[0]
    corner = point_maximizer(initial)(np.ones(9))
    exact = models.support(np.outer(direction, corner))
    bound = reach(models, initial, None, QUIET, 1)[1].support(direction)
    assert exact - 1e-9 <= bound <= exact * (1.0001 if initial.groups[0][1] == np.inf else 1.75)


@pytest.mark.parametrize("method", METHODS)
def test_a_known_model_gives_the_exact_sets_with_offset_mean_and_an_input_per_step(method):
    states = [0.0, 1.0, 3.5, 1.75]
    models = learn_model_set(states, [0, 2, -1], QUIET, offset=True)  # x⁺ = 0.5 x + u + 1
    noise = MixtureNoise([1, 1], [0.1, 0.3], 0)
    sets = reach(models, CCG.box(0, 2), [CCG.box(0, 1), CCG.point(-2)], noise, 2, method=method)
    assert_allclose([np.ravel(one.interval_hull()) for one in sets], [[0, 2], [1.1, 3.3], [-0.35, 0.95]], atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_constraints_of_the_initial_set_and_of_any_cmcg_count(method):
    triangle = CCG.box([0, 0], [1, 1]).intersection(CCG.box(-1, 1), [[1, 1]])
    assert reach(np.eye(2), triangle, None, QUIET, 2, method=method)[2].support([1, 1]) == pytest.approx(1)
    models = CMCG.box([[0, 0]], [[1, 1]]).intersection(CMCG.zonotope([[0.5, 0.5]], [[[1, -1]]]))  # a + b = 1
    assert_allclose(reach(models, 1, 1, QUIET, 1, method=method)[1].interval_hull(), [[1], [1]], atol=1e-7)
    assert reach(models, CCG.box(0, 3), 1, QUIET, 2, method=method)[2].support(1) >= 3 - 1e-7


@pytest.mark.parametrize("method", METHODS)
def test_bounded_noise_profits_from_the_constraints(method):
    rng, noise = np.random.default_rng(1), BoundedNoise(0.05)
    states, inputs = drive(random_system(rng, 2, 1), noise.sample(2, 200, rng), rng)

    def width(learned):
        sets = reach(learn_model_set(states, inputs, learned), [1, 1], 1, QUIET, 3, method=method)
        return np.ptp(sets[3].interval_hull(), axis=0)

    assert (width(noise) < 0.25 * width(MixedNoise(0.05, 1e-9))).all()


def test_one_step_from_a_point_is_the_polytopes_own_support():
    rng, noise = np.random.default_rng(2), BoundedNoise(0.05)
    models = learn_model_set(*drive(random_system(rng, 2, 1), noise.sample(2, 40, rng), rng), noise)
    exact = models.support(np.outer([1, -2], [1, 2, 3]))
    assert reach(models, [1, 2], 3, QUIET, 1)[1].support([1, -2]) == pytest.approx(exact)


def test_the_five_state_tube_is_within_twice_the_true_volume_and_holds_the_worst_cases():
    pytest.importorskip("matplotlib")
    from ccg_monitor.paper.five_state import INITIAL, INPUTS, NOISE, record, true_sets, volume

    rng, volumes = np.random.default_rng(0), []
    for seed in range(40):
        states, inputs = record(seed)
        last = reach(learn_model_set(states, inputs, NOISE), INITIAL, INPUTS, NOISE, 5)[5]
        volumes.append(volume(last))
        models = Models((5, 6), mixed_maximizer(states, inputs, 1e-4, 6e-4))
        for h in np.vstack([np.eye(5), -np.eye(5), rng.standard_normal((3, 5))]) if seed < 3 else ():
            end = worst_case(h, 5, models, point_maximizer(INITIAL), INPUTS, rng, bound=1e-4, sigma=6e-4, starts=8)
            assert 0.9 < h @ (end - last.center) / (last.support(h) - h @ last.center) <= 1
    assert volume(true_sets()[5]) == pytest.approx(1.215e-3, rel=1e-3)
    assert np.median(volumes) <= 2.0 * 1.215e-3


def test_a_step_answers_as_a_set():
    models, a = scalar_models(0, 0.2)
    initial = CCG.box(0.5, 1)
    sets = reach(models, initial, None, QUIET, 2)
    assert sets[0] is initial
    assert reach(models, initial, None, QUIET, 0) == [initial]
    assert sets[2].contains([[a**2], [1.001 * a**2]]).tolist() == [True, False]
    assert sets[2].support(0) == 0
    assert (initial + sets[2]).support(1) >= 1 + a**2 - 1e-12


def test_an_overflow_is_an_unbounded_set_or_an_error():
    models = CMCG.box([[-1e3]], [[1e3]])
    last = reach(models, 1, None, QUIET, 150)[-1]
    assert np.ravel(last.interval_hull()).tolist() == [-np.inf, np.inf]
    assert last.contains(1e300)
    with pytest.raises(ValueError, match="overflow"):
        last.to_ccg()
    with pytest.raises(ValueError, match="overflow"):
        reach(models, 1, None, QUIET, 150, method="product")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("models", np.ones((3, 2))),
        ("models", CMCG.from_flat(CCG.empty(6), (2, 3))),
        ("initial", CCG.box(0, 1)),
        ("initial", [0, np.nan]),
        ("initial", CCG.empty(2)),
        ("inputs", None),
        ("inputs", CCG.box([0, 0], [1, 1])),
        ("inputs", [CCG.box(0, 1)]),
        ("noise", None),
        ("steps", -1),
        ("steps", 2.5),
        ("confidence", 95),
        ("method", "fast"),
    ],
)
def test_a_bad_argument_is_named(name, value):
    arguments = {"models": np.ones((2, 3)), "initial": [0, 0], "inputs": 0, "noise": QUIET, "steps": 2}
    with pytest.raises(ValueError, match=name):
        reach(**{**arguments, name: value})


def test_huge_noise_gives_the_same_tube_as_small_noise_in_other_units():
    states, inputs = np.random.default_rng(0).normal(size=(2, 21, 1))
    hulls = []
    for unit in (1.0, 1e22):
        models = learn_model_set(unit * states, unit * inputs[:-1], GaussianNoise(unit))
        sets = reach(models, CCG.box(unit, 2 * unit), CCG.point([unit]), GaussianNoise(unit), 3)
        hulls.append(np.array(sets[3].interval_hull()) / unit)
    assert hulls[1] == pytest.approx(hulls[0])
