"""The kernels on motion against their definitions. `test/geometry` holds the sweep to Shapely."""

import math

import numpy as np
import pytest

from ccg_monitor import kernels
from ccg_monitor.dynamics.braking.laws import distance
from ccg_monitor.kernels import integrate
from ccg_monitor.reach.planar import ANGLES, corners, side_normals

pytestmark = pytest.mark.parametrize("seed", range(4))
STEPS, DT = 7, 0.1


def test_means_are_those_of_the_commands_as_a_function_of_time(seed):
    random = np.random.default_rng(seed)
    starts, values, rows = np.sort(random.uniform(0, 3, 6)), random.normal(size=(6, 2)), random.normal(size=(3, 2))
    edges, spread, shares = np.linspace(starts[0], 5, 12), np.array([0.1, 0.2]), (0.5, 0.5, 0.0, 0.25)

    def at(time):
        if time >= 3.5:
            return rows[min(int((time - 3.5) / 0.4), 2)], spread * (time < 4.3)
        index = starts.searchsorted(time) - 1
        share, doubt = (1, 0) if time < starts[index] + 0.3 else shares[2:] if index == 5 else shares[:2]
        return share * values[index], doubt * np.abs(values[index])

    expected = np.mean(
        [[at(time) for time in edges[:-1] + np.diff(edges) * part] for part in np.arange(0.5, 500) / 500], axis=0
    )
    found = kernels.means(edges, (starts, values), (rows, spread), (3.5, 0.4, 0.3), shares)
    assert np.array(found) == pytest.approx(expected.swapaxes(0, 1), abs=0.01)
    values[0, 1] = math.nan
    centers = kernels.means(edges, (starts, values), (rows, spread), (3.5, 0.4, 0.3), shares)[0]
    assert (np.isnan(centers) == np.outer(edges[:-1] < starts[1], (False, True))).all()


def test_simulate_runs_the_model(seed):
    random, scaled = np.random.default_rng(seed), np.array([False, True])
    model, past, inputs = random.normal(0, 0.3, (3, 16)), random.normal(size=(3, 3)), random.normal(size=(STEPS + 2, 2))
    states, regressors = kernels.simulate(model, past, inputs, scaled, 2)
    for step in range(STEPS):
        z = np.r_[past.ravel(), (inputs[step : step + 3][::-1] * np.where(scaled, past[:2, 0].mean(), 1)).ravel(), 1]
        past = np.vstack([model @ z, past[:-1]])
        assert regressors[step] == pytest.approx(z) and states[step] == pytest.approx(past[0])


def test_manoeuvres_are_the_stated_squares(seed):
    random, units, gains = np.random.default_rng(seed), np.array([1, 1, 0.25]), np.array([0.9, 1.0, 2.0])
    states, inputs = random.normal(0.5, 0.3, (5, 8, 3)), random.normal(0, 0.3, (5, 6, 3))
    past, commands, others = states * units, inputs * gains * units, 1 - np.eye(3)
    usual, speeds = past.mean(axis=1), past[:, :3].mean(axis=1) ** 2
    apart = (commands - (past[:, 0] - np.clip(past[:, 0] - usual, -0.2 * abs(usual), 0.2 * abs(usual)))[:, None]) ** 2
    size = np.minimum((commands**2).sum(axis=2).max(axis=1, keepdims=True) / 0.6**2, 1)
    squares = (
        1,
        size,
        speeds,
        speeds @ others,
        apart[:, :3].mean(1),
        apart.mean(1),
        apart.mean(1) @ others,
        (apart**2).mean(1),
    )
    assert kernels.manoeuvres(states, inputs, (units, gains), 0.2, 0.6) == pytest.approx(
        np.array(np.broadcast_arrays(*squares)).T
    )


def test_a_stop_under_a_law_is_as_long_as_its_formula_says(seed):
    laws = np.random.default_rng(seed).uniform((0, 0.05, 0.4, 0.1), (0.5, 0.8, 3.0, 2.0), (20, 4))
    targets = np.outer(laws[:, 3], np.arange(201) < 200)
    speeds = kernels.brake(laws, targets, np.full((20, 150), math.inf), 0.005, 20, 200)
    assert 0.1 * speeds.sum(axis=1) == pytest.approx(distance(laws, laws[:, 3]), abs=0.012)
    rising = np.array([0.1, 0.3, 0.2, 0.9, 0.9])
    assert kernels.brake(np.array([[0, 1, 1, 0.15]]), np.array([0.5]), rising, 0.1, 1, 0)[0] == pytest.approx(
        [0.15, 0.3, 0.3, 0.5, 0.5]
    )


def bounded(centers, velocities):
    """Return the 12 quantities of each step for some velocities, along the normals of a centre path."""
    places = integrate(centers[0], velocities, DT)[1:, :2, None]
    return np.hstack([(side_normals(centers)[1:] @ places)[..., 0], velocities, velocities.cumsum(axis=0)])


@pytest.mark.parametrize("as_squares", [False, True])
@pytest.mark.parametrize("is_coupled", [False, True])
def test_deviations_are_those_of_the_linearised_path(seed, is_coupled, as_squares):
    random = np.random.default_rng(seed)
    velocities, impulses, whitened = (
        random.normal(0, 0.5, (STEPS, 3)),
        random.normal(size=(9, 3)),
        random.normal(size=(3, STEPS, 4)),
    )
    sigma, centers = random.uniform(0.5, 1, (STEPS, 3)), integrate(random.normal(size=3), velocities, DT)
    coupled, passing = (
        np.tril(random.normal(size=(3, STEPS, STEPS)))[: 3 * is_coupled],
        sigma * random.random((STEPS, 3)),
    )
    scale, further, parts = random.uniform(0.5, 2, 3), random.random((3 * (seed % 2), STEPS, 12)) / 10, []
    numbers = DT, 2.5, as_squares
    found = kernels.deviations(centers, (impulses, coupled), (whitened, further), (sigma, passing), scale, numbers)
    for source in range(3):
        own = (
            np.tril(impulses[np.subtract.outer(range(STEPS), range(STEPS)), source]) * np.eye(3)[source, :, None, None]
        )
        pushes = (coupled if is_coupled and not source else own).T
        gains = (
            np.array(
                [bounded(centers, velocities + 1e-7 * push) - bounded(centers, velocities) for push in pushes]
            ).transpose(1, 2, 0)
            / 1e-7
        )
        taken_back = np.diag(passing[1:, source] * passing[:-1, source], 1) / 2
        covariance = np.diag(sigma[:, source] ** 2) - taken_back - taken_back.T
        error = scale[source] * np.linalg.norm(gains @ whitened[source], axis=2) + (further[source] if seed % 2 else 0)
        noise = 2.5 * scale[source] * np.sqrt((gains @ covariance * gains).sum(axis=2))
        parts.append(np.where(as_squares & (is_coupled | (np.arange(12) < 6)), np.hypot(error, noise), error + noise))
    expected = np.linalg.norm(parts, axis=0) if is_coupled else np.hypot(parts[0] + parts[1], parts[2])
    assert found == pytest.approx(expected, rel=3e-3, abs=1e-3)


@pytest.mark.parametrize("confined", [False, True])
def test_an_envelope_holds_the_signal_and_its_limits(seed, confined):
    random, units = np.random.default_rng(seed), np.array([1, 1, 0.25])
    signal, limits = random.normal(size=(STEPS, 3)), np.maximum(random.normal(size=(6, STEPS)), 0)
    forth, back, calm = limits[:3].T, limits[3:].T, signal.copy()
    if confined:
        calm[:, 0] = signal[:, 0].clip(-back[:, 0], forth[:, 0])
    possible = calm, np.where(forth > 0, forth, calm), np.where(back > 0, -back, calm)
    low, high = np.min(possible[::2], axis=0), np.max(possible[:2], axis=0)
    to_go = DT * np.maximum(-low, high)[::-1].cumsum(axis=0)[::-1]
    found, left = kernels.envelope(signal, limits, units, DT, confined=confined)
    assert found == pytest.approx(np.array([calm, (low + high) / 2 - signal, (high - low) / 2, to_go]))
    assert left == pytest.approx((to_go * units).max(axis=1))
    signal[3, seed % 3] = math.nan
    assert np.isinf(kernels.envelope(signal, limits, units, DT, confined=confined)[1]).tolist() == [1] * 4 + [0] * 3


def test_a_gauge_is_the_factor_that_puts_a_pose_on_the_outline(seed):
    random = np.random.default_rng(seed)
    centers, poses = random.normal(size=(2, STEPS, 3))
    normals, support = side_normals(centers), random.uniform(1, 1.1, (STEPS, 6))
    polygons, headings = centers[:, None, :2] + corners(normals, support), random.uniform(0.5, 2, STEPS)
    offsets = poses - centers
    across = (np.abs(normals @ offsets[:, :2, None])[..., 0] / support).max(axis=1)
    expected = np.maximum(across, np.abs(offsets[:, 2]) / headings)
    assert kernels.gauge(centers, np.repeat(polygons, 2, axis=1), headings, poses[:5]) == pytest.approx(expected[:5])
    poses[1, seed % 3] = math.nan
    assert np.isnan(kernels.gauge(centers, polygons, headings, poses[:2])).tolist() == [False, True]


def test_a_tube_without_a_heading_error_has_the_given_bounds_and_its_slack(seed):
    random = np.random.default_rng(seed)
    velocities, drift, bounds = (
        random.normal(0, 0.5, (STEPS, 3)),
        random.random((STEPS, 3)) * (0.1, 0.1, 0),
        np.zeros((STEPS, 12)),
    )
    bounds[:, :6], bounds[:, 6:8] = random.uniform(0.01, 0.012, (STEPS, 6)), 1.0
    centers, jitter = integrate(random.normal(size=3), velocities, DT), np.array([0.02, 0.01, 0.03])
    found = kernels.tube(
        centers, (velocities, bounds, drift), (velocities[0], jitter), (DT, 1.0, 0.02, 0.005, 0.0, 0.001, 0)
    )
    normals, ahead = side_normals(centers), np.exp(0.5j * (centers[1:, 2] + centers[:-1, 2]))
    cosines = (normals[1:] @ (1, -1j))[..., None] * ahead
    drifted = DT * (np.abs(cosines.real) * drift[:, 0] + np.abs(cosines.imag) * drift[:, 1]) * np.tri(STEPS)[:, None]
    late = 0.02 * np.abs(normals[1:] @ np.diff(centers[:, :2], axis=0)[..., None])[..., 0] / DT
    support = np.vstack(
        [np.hypot(0.02 * np.cos(ANGLES), 0.01 * np.sin(ANGLES)), bounds[:, :6] + drifted.sum(axis=2) + late]
    )
    assert found[1] == pytest.approx(centers[:, None, :2] + corners(normals, support + 0.005))
    assert found[2] == pytest.approx(np.maximum(np.append(0.03, 0.02 * np.abs(velocities[:, 2])), 0.001))
    assert found[3] == pytest.approx(bounds[:, 6:9] + drift) and found[4] == pytest.approx(DT * drift.cumsum(axis=0))


def test_interpolate_is_that_of_numpy_on_the_columns_in_use(seed):
    random, count = np.random.default_rng(seed), 1 + 5 * seed
    table = random.normal(size=(4, 20))
    table[0, :count].sort()
    times = np.r_[random.normal(0, 2, 40), table[0], math.inf, -math.inf].reshape(2, -1)
    expected = np.stack([np.interp(times, table[0, :count], row[:count]) for row in table[1:]], axis=-1)
    assert kernels.interpolate(table, count, times) == pytest.approx(expected)
    assert np.isnan(kernels.interpolate(table, count, np.array(math.nan))).tolist() == [True] * 3


def test_a_step_moves_along_its_middle_heading_and_velocities_undo_that(seed):
    random = np.random.default_rng(seed)
    start, velocities = random.normal(size=3), random.normal(0, 3, (STEPS, 3))
    poses = integrate(start, velocities, DT)
    moves = DT * (velocities[:, :2] @ (1, 1j)) * np.exp(0.5j * (poses[1:, 2] + poses[:-1, 2]))
    assert poses[0] == pytest.approx(start)
    assert np.diff(poses, axis=0) == pytest.approx(np.c_[moves.real, moves.imag, DT * velocities[:, 2]])
    assert kernels.body_velocities(poses, DT) == pytest.approx(velocities)


def test_a_way_leads_to_the_first_pose_with_enough_progress(seed):
    random, pivot = np.random.default_rng(seed), 0.1j * seed
    paths = (random.normal(size=(200, STEPS, 3)) * 10 ** random.uniform(-3.5, -1, (200, 1, 3))).cumsum(axis=1)
    places = paths[..., :2] @ (1, 1j) + pivot * np.exp(1j * paths[..., 2])
    shifts = places - places[:, :1]
    progress = np.abs(shifts) - 0.03 * np.abs(paths[..., 2] - paths[:, :1, 2])
    rows = np.where(progress.max(axis=1) >= 0.03, (progress >= 0.03).argmax(axis=1), progress.argmax(axis=1))
    expected = np.exp(1j * np.angle(shifts[np.arange(200), rows])) * (progress.max(axis=1) > 0.004)
    assert 0 < np.count_nonzero(expected) < 200
    assert kernels.ways(paths, pivot, 0.03, 0.004) == pytest.approx(expected)


def test_lines_are_the_ridge_regressions_of_the_recent_places(seed):
    random = np.random.default_rng(seed)
    times = 1e9 + random.uniform(0, 1, (30, 1)) * random.uniform(0.5, 1, (30, 9)).cumsum(axis=1)
    places = 500 + random.normal(size=(30, 9, 2)) @ (1, 1j)
    times[np.arange(9) < random.integers(0, 9, (30, 1))] = -math.inf
    for when, where, *found in zip(times, places, *kernels.lines(times, places, 0.85, 0.01), strict=True):
        ages = when - when[-1]
        counts = (ages >= -0.85) | (np.arange(9) >= 6) & np.isfinite(ages)
        design = np.column_stack([np.ones(9), ages])[counts]
        covariance = np.linalg.inv(design.T @ design + np.diag([0, 0.01]))
        line = covariance @ design.T @ where[counts]
        scatter = np.linalg.norm(where[counts] - design @ line) / math.sqrt(2 * max(counts.sum() - 2, 1))
        assert found == pytest.approx([*line, scatter, *np.sqrt(covariance.diagonal())], abs=1e-6)
