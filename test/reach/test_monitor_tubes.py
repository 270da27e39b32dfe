"""The monitor's tubes against their definition: no model of the set, with no noise that is allowed, leaves them."""

import numpy as np
import pytest
from scipy.optimize import minimize

from ccg_monitor.kernels import body_velocities, integrate
from ccg_monitor.learning.enclosure import Enclosure
from ccg_monitor.learning.online import OnlineModelSet
from ccg_monitor.reach.planar import Slack, planar_tube
from ccg_monitor.reach.plans import Forecaster, Plan, linear_radii

STEPS, LAGS, PERIOD, RISK = 6, 2, 0.1, 0.05


def model_set(center, generators, bound, sigma=0.0):
    n, p = center.shape

    def deviations(states, inputs):
        return np.full((len(states), n), sigma)

    return OnlineModelSet(
        Enclosure.of_rows(center, generators, LAGS * n), np.ones(n), LAGS, deviations, bound, np.empty((p, 0))
    )


def random_case(seed, n, *, width, bound, tolerance, planar=False):
    """Return a model set with two lags of n states and n inputs, and a plan."""
    random = np.random.default_rng(seed)
    p = 2 * LAGS * n + 1
    center = np.hstack([0.7 * np.eye(n), np.zeros((n, n)), 0.3 * np.eye(n), np.zeros((n, n + 1))])
    center += 0.1 * random.standard_normal((n, p))
    generators = width * random.standard_normal((n, p, 3))
    if planar:  # each velocity depends on its own past alone
        own = np.hstack([np.tile(np.eye(n), LAGS), np.ones((n, p - LAGS * n))])
        center, generators = center * own, generators * own[..., None]
    models = model_set(center, generators, np.full(n, bound))
    inputs = random.uniform(0.0, 1.5, (STEPS + LAGS - 1, n))
    return models, Plan(random.uniform(0.0, 1.0, (LAGS, n)), inputs, np.full(inputs.shape, tolerance))


def simulate(models, plan, choices, noise=0.0):
    """Run the recursion for many choices (C, ·) in ±1, of the model, the bounded noise and the inputs."""
    (n, _, q), count = models.enclosure.whiteners.shape, len(choices)
    xi, w, u = (part.reshape(count, -1, n) for part in np.split(choices, [n * q, n * (q + STEPS)], axis=1))
    xi = xi / np.maximum(np.linalg.norm(xi, axis=1, keepdims=True), 1.0)
    theta = models.center + np.einsum("ipq,cqi->cip", models.enclosure.whiteners, xi)
    inputs, w = plan.inputs + plan.input_radii * u, w * models.bound + noise
    states = [np.tile(state, (count, 1)) for state in plan.states[::-1]]
    for k in range(STEPS):
        z = np.hstack([states[-1], states[-2], inputs[:, k + 1], inputs[:, k], np.ones((count, 1))])
        states.append(np.einsum("cip,cp->ci", theta, z) + w[:, k])
    return np.stack(states[LAGS:], axis=1)


def size_of(models, plan):
    return len(models.center) * (models.enclosure.whiteners.shape[2] + STEPS) + plan.inputs.size


def worst(score, size, seed):
    """Return the largest score that a search from the best of many corners finds."""

    def cost(choice):
        values = -score(choice + 1e-6 * np.eye(size + 1, size, -1))
        return values[0], (values[1:] - values[0]) / 1e-6

    corners = np.random.default_rng(seed).choice([-1.0, 1.0], (200, size))
    starts = corners[np.argsort(score(corners))[-2:]]
    return max(-minimize(cost, x, jac=True, bounds=[(-1, 1)] * size, options={"maxiter": 30}).fun for x in starts)


SOURCES = {
    "model": {"width": 0.03, "bound": 0.0, "tolerance": 0.0},
    "noise": {"width": 0.0, "bound": 0.05, "tolerance": 0.0},
    "inputs": {"width": 0.0, "bound": 0.0, "tolerance": 0.3},
    "all": {"width": 0.02, "bound": 0.03, "tolerance": 0.2},
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("seed", range(3))
def test_the_worst_linear_trajectory_comes_near_the_tube_and_stays_inside(seed, source):
    models, plan = random_case(seed, 2, **SOURCES[source])
    response, normal = Forecaster(models, STEPS + 2), np.array([[0.6, -0.8]])
    forecast = response.forecast(plan, STEPS)
    radii = linear_radii(response, forecast, normal, RISK, np.inf)

    def score(choices):
        errors = simulate(models, plan, choices) - forecast.states
        return (np.abs(errors @ np.vstack([np.eye(2), normal]).T) / radii)[:, 1:].max(axis=(1, 2))

    assert 0.8 < worst(score, size_of(models, plan), seed) <= 1 + 1e-9


def tube_of(models, plan, pose, **options):
    response = Forecaster(models, STEPS + 2)
    forecast = response.forecast(plan, STEPS)
    return planar_tube(response, forecast, (0.0, STEPS * PERIOD), pose, PERIOD, RISK, Slack(), **options)[0]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("seed", range(3))
def test_the_worst_planar_trajectory_comes_near_the_tube_and_stays_inside(seed, source):
    models, plan = random_case(seed, 3, planar=True, **SOURCES[source])
    pose = np.array([3.0, -2.0, seed + 0.5])
    tube = tube_of(models, plan, pose, second_order=True)
    corners = (tube.polygons[-1] - tube.centers[-1, :2]) @ (1, 1j)
    normals = -1j * (np.roll(corners, -1) - corners)

    def offsets(choices):
        return np.array([integrate(pose, v, PERIOD)[-1] for v in simulate(models, plan, choices)]) - tube.centers[-1]

    def position(choices):
        along = (offsets(choices) @ (1, 1j, 0))[:, None] * normals.conj()
        return (along.real / (corners * normals.conj()).real).max(axis=1)

    def heading(choices):
        return np.abs(offsets(choices)[:, 2]) / tube.heading_radii[-1]

    def velocity(choices):
        return (np.abs(simulate(models, plan, choices) - tube.velocities) / tube.velocity_radii)[:, -1].max(axis=1)

    for score in (position, heading, velocity):
        assert 0.5 < worst(score, size_of(models, plan), seed) <= 1 + 1e-9


def test_an_uncertain_heading_shortens_the_way_which_the_linear_part_misses():
    models, plan = random_case(0, 3, planar=True, width=0.0, bound=0.0, tolerance=0.0)
    center = np.zeros_like(models.center)
    center[0, -1] = 1.0
    models = model_set(center, models.enclosure.whiteners, np.array([0.0, 0.0, 1.0]))
    tube = tube_of(models, plan, np.zeros(3), second_order=True)
    path = integrate(np.zeros(3), np.tile([1.0, 0.0, 1.0], (STEPS, 1)), PERIOD)
    assert 0.9 < tube.gauge(path)[-1] <= 1 + 1e-9
    assert tube.polygons[-1, :, 0].min() <= path[-1, 0] < tube.centers[-1, 0] - 0.03


def test_gaussian_noise_leaves_the_planar_tube_no_more_often_than_its_risk():
    models, plan = random_case(4, 3, planar=True, width=0.0, bound=0.0, tolerance=0.0)
    models = model_set(models.center, models.enclosure.whiteners, models.bound, sigma=0.02)
    tube = tube_of(models, plan, np.zeros(3), second_order=False)
    noise = np.random.default_rng(0).normal(0.0, 0.02, (1500, STEPS, 3))
    runs = simulate(models, plan, np.zeros((len(noise), size_of(models, plan))), noise)
    gauges = np.array([tube.gauge(integrate(np.zeros(3), run, PERIOD))[1:].max() for run in runs])
    assert np.mean(gauges > 1) <= RISK < np.mean(gauges > 0.7)


def test_velocities_and_poses_determine_each_other():
    poses = np.random.default_rng(0).normal(size=(20, 3)).cumsum(axis=0)
    assert integrate(poses[0], body_velocities(poses, 0.2), 0.2) == pytest.approx(poses)
