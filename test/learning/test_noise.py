import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccg_monitor import BoundedNoise, GaussianNoise, MixedNoise, MixtureNoise
from ccg_monitor.learning.density import enclosing_ellipsoid

BIMODAL = MixtureNoise([0.5, 0.5], [-0.15, 0.15], 0.05)


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        (GaussianNoise([1, 0]), [[0, 0], [0, 0], [1, 0]]),
        (GaussianNoise(covariance=[[4, 1e-9], [1e-9, 1e-18]]), [[0, 0], [0, 0], [2, 1e-9]]),
        (BoundedNoise(generators=[[1, -2], [0, 1]]), [[0, 0], [3, 1], [0, 0]]),
        (MixedNoise([1], 2), [[0, 0], [1, 1], [2, 2]]),
        (MixtureNoise([1, 3], [[0, 1], [4, 1]], [[1, 3], [2, 1]]), [[2, 1], [2, 0], [2, 3]]),
    ],
)
def test_the_envelope_gives_mean_bound_and_sigma_per_state(noise, expected):
    assert_allclose(noise.envelope(2), expected)


def test_samples_have_the_covariance():
    covariance = [[2, -1], [-1, 1]]
    assert_allclose(np.cov(GaussianNoise(covariance=covariance).sample(2, 20000, 0).T), covariance, atol=0.06)


@pytest.mark.parametrize("noise", [GaussianNoise(0.1), BIMODAL])
def test_a_region_holds_all_steps_at_once_with_its_confidence(noise):
    lower, upper = noise.region(1, 30, 0.9).interval_hull()
    draws = noise.sample(1, 30 * 2000, 0).reshape(-1, 30)
    inside = np.linalg.norm(draws, axis=1) <= upper[0, 0] if noise is not BIMODAL else (np.abs(draws) <= upper).all(1)
    assert_allclose(lower, -upper, rtol=1e-6)
    assert inside.mean() == pytest.approx(0.9, abs=0.02)


def test_the_bimodal_region_is_two_intervals_and_its_ellipsoid_their_hull():
    region = BIMODAL.highest_density_region(1, 0.95)
    assert_allclose(region.intervals, [[-0.248, -0.052], [0.052, 0.248]], atol=2e-4)
    assert_allclose(region.density(region.intervals.reshape(4, 1)), region.threshold, rtol=1e-4)
    assert not region.contains(0)
    assert_allclose(np.ravel(region.enclosing_ellipsoid().interval_hull()), region.intervals[[0, 1], [0, 1]])


@pytest.mark.parametrize(("n", "confidence"), [(1, 0.5), (1, 0.99), (2, 0.9), (3, 0.99)])
def test_a_disconnected_region_has_its_probability_and_lies_in_its_ellipsoid(n, confidence):
    noise = MixtureNoise([3, 1, 2], np.array([[-4, 0, 1], [3, 1, 0], [4, 3, 3]])[:, :n], [[0.5], [1], [0.3]])
    region, draws = noise.highest_density_region(n, confidence), noise.sample(n, 100_000, 0)
    inside, ellipsoid = region.contains(draws), region.enclosing_ellipsoid()
    assert 1 - inside.mean() == pytest.approx(1 - confidence, rel=0.1)
    assert not region.contains(np.full(n, -1.0))
    radii = np.linalg.norm(np.linalg.solve(ellipsoid.generators, (draws[inside] - ellipsoid.center).T), axis=0)
    assert 0.95 < radii.max() < 1.005


def test_the_enclosing_ellipsoid_of_a_parallelogram_is_the_known_one():
    shear = np.array([[2, 1], [0, 1]])
    points = np.vstack([[[1, 1], [1, -1], [-1, 1], [-1, -1]], np.random.default_rng(0).uniform(-1, 1, (50, 2))])
    ellipsoid = enclosing_ellipsoid(points @ shear.T + 5)
    assert_allclose(ellipsoid.generators @ ellipsoid.generators.T, 2 * shear @ shear.T, rtol=0.01)
    assert ellipsoid.contains(points @ shear.T + 5).all()
    assert_allclose(enclosing_ellipsoid([[0, 0], [1, 1], [3, 3]]).interval_hull(), [[0, 0], [3, 3]], atol=1e-9)
    assert_allclose(enclosing_ellipsoid([[1, 2]] * 3).interval_hull(), [[1, 2]] * 2)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("sigma", lambda: GaussianNoise(-1)),
        ("sigma", lambda: GaussianNoise(np.nan)),
        ("sigma", lambda: GaussianNoise(np.eye(2))),
        ("sigma", lambda: GaussianNoise([1, 2]).envelope(3)),
        ("sigma", lambda: MixedNoise(bound=1)),
        ("covariance", lambda: GaussianNoise(covariance=[[1, 2], [2, 1]])),
        ("covariance", lambda: GaussianNoise(covariance=[[1]]).envelope(2)),
        ("bound", lambda: BoundedNoise(np.inf)),
        ("weights", lambda: MixtureNoise([1, 0], [0, 1], 1)),
        ("means", lambda: MixtureNoise([1, 1], [0, 1, 2], 1)),
        ("means", lambda: MixtureNoise([1], [[0, 1]], 1).envelope(3)),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises(ValueError, match=name):
        call()
