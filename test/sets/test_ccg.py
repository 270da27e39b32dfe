import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccg_monitor import CCG, CMCG
from ccg_monitor.sets import ProbabilisticMatrixZonotope, ProbabilisticZonotope, SolverError, box_radius, plot
from ccg_monitor.sets import box_to_ball_ratio as ratio

SQUARE = CCG.box([-1, -1], [1, 1])


def random_ccg(rng, norms, constraints=0, n=3):
    size = 3 * len(norms)
    groups = list(zip(rng.permutation(size).reshape(-1, 3), norms, strict=True))
    matrix = rng.standard_normal((constraints, size))
    pair = matrix, matrix @ rng.uniform(-0.3, 0.3, size)
    return CCG(rng.standard_normal(n), rng.standard_normal((n, size)), groups, pair)


def by_definition(region, direction):
    """The support and a point that attains it."""
    cp = pytest.importorskip("cvxpy")
    beta = cp.Variable(region.generators.shape[1])
    rules = [cp.norm(beta[indices], p) <= 1 for indices, p in region.groups]
    if len(region.constraints[1]):
        rules.append(region.constraints[0] @ beta == region.constraints[1])
    point = region.center + region.generators @ beta
    return cp.Problem(cp.Maximize(direction @ point), rules).solve(solver=cp.CLARABEL), point.value


@pytest.mark.parametrize("constraints", [0, 2])
@pytest.mark.parametrize("norms", [(np.inf,), (2,), (1, np.inf, 1), (2, np.inf, 2), (1, 1.5, 2, 3, np.inf)])
def test_support_membership_and_samples_agree_with_the_definition(norms, constraints):
    rng = np.random.default_rng(0)
    region, directions = random_ccg(rng, norms, constraints), rng.standard_normal((3, 3))
    values, points = zip(*(by_definition(region, direction) for direction in directions), strict=True)
    assert_allclose(region.support(directions), values, atol=1e-5)
    samples = region.sample(200, rng)
    assert (samples @ directions.T <= np.array(values) + 1e-6).all()
    assert np.ptp(samples, axis=0).min() > 0
    assert region.contains(samples[:3]).all()
    if len(norms) > 1 or not constraints:
        assert region.contains(0.999 * np.array(points) + 0.001 * samples[0]).all()
    assert not region.contains(points + 1e-3 * directions).any()


def test_operations_obey_their_support_identities():
    rng = np.random.default_rng(1)
    first, second = random_ccg(rng, (1, np.inf), 1), random_ccg(rng, (2, 3))
    d, e, matrix = rng.standard_normal(3), rng.standard_normal(3), rng.standard_normal((2, 3))
    assert (first + second).support(d) == pytest.approx(first.support(d) + second.support(d))
    assert (e + first).support(d) == pytest.approx(first.support(d) + d @ e)
    assert (matrix @ first).support(d[:2]) == pytest.approx(first.support(d[:2] @ matrix))
    assert first.cartesian_product(second).support([*d, *e]) == pytest.approx(first.support(d) + second.support(e))
    assert first.project([2, 0]).support(d[:2]) == pytest.approx(first.support([d[1], 0, d[0]]))


def test_intersection_holds_the_common_points_and_no_others():
    pytest.importorskip("cvxpy")
    lens = SQUARE.intersection(CCG.ellipsoid([1, 1], np.eye(2)))
    points = np.random.default_rng(2).uniform(-0.5, 1.5, (25, 2))
    expected = (np.abs(points).max(axis=1) <= 1) & (np.linalg.norm(points - 1, axis=1) <= 1)
    assert (lens.contains(points) == expected).all()
    assert_allclose(lens.interval_hull(), [[0, 0], [1, 1]], atol=1e-6)
    assert SQUARE.intersection(CCG.box(-5, 0.5), [[1, 1]]).support([1, 1]) == pytest.approx(0.5)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_flat_sets_work_at_any_scale(scale):
    segment = CCG.zonotope([0, 0], [[scale], [scale]])
    assert not segment.contains([scale, -scale])
    assert not segment.contains([0.5 * scale, 0.5001 * scale])
    assert segment.contains([scale, scale])
    flat = CCG.zonotope([0, 0, 0], scale * np.array([[1, 0, 0], [1, 1, 0], [0, 1, 0]]).T)
    assert_allclose(flat.interval_hull()[1], [2 * scale, 2 * scale, 0])
    assert flat.contains([2 * scale, 2 * scale, 0])
    assert not flat.contains([0, 0, 1e-6 * scale])


def test_points_and_intervals_work():
    point, interval = CCG.point([1, 2]), CCG.box(1, 3)
    assert point.contains([1, 2])
    assert not point.contains([1, 2.000001])
    assert_allclose(point.sample(2), [[1, 2]] * 2)
    assert_allclose(np.unique(point.outline(), axis=0), [[1, 2]])
    assert (interval.support(1), interval.support([-2])) == (3, -2)
    assert interval.contains([[3], [3.001]]).tolist() == [True, False]
    corner = SQUARE.intersection(SQUARE + np.array([2, 2]))
    assert_allclose(corner.interval_hull(), np.ones((2, 2)), atol=1e-7)
    assert_allclose(corner.sample(3, 0), np.ones((3, 2)), atol=1e-7)


@pytest.mark.parametrize("empty", [CCG.empty(2), SQUARE.intersection(CCG.box([1.001, 0], [2, 1]))])
def test_an_empty_set_stays_empty(empty):
    for region in (empty, empty + SQUARE, np.eye(2) @ empty, (empty + SQUARE + SQUARE).reduce(2)):
        assert region.is_empty()
        assert region.support([1, 0]) == -np.inf
        assert not region.contains([0, 0])
    assert empty.outline().shape == (0, 2)
    assert (CMCG.box(-np.eye(2), np.eye(2)) @ empty).is_empty()
    with pytest.raises(ValueError, match="empty"):
        empty.sample(1)


@pytest.mark.parametrize("budget", [3, 7, 12])
@pytest.mark.parametrize("tied", [False, True])
def test_reduction_is_an_outer_set_with_the_same_hull(budget, tied):
    rng = np.random.default_rng(3)
    region = random_ccg(rng, (2, np.inf, 1, 2, np.inf, 4)) + CCG.ellipsoid([0, 0, 0], rng.standard_normal((3, 9)))
    region += random_ccg(rng, (np.inf, 1), int(tied))
    reduced, directions = region.reduce(budget), rng.standard_normal((15, 3))
    assert reduced.generators.shape[1] <= budget
    assert (reduced.support(directions) >= region.support(directions) - 1e-7).all()
    assert_allclose(reduced.interval_hull(), region.interval_hull())


@pytest.mark.parametrize("width", [1.0, 1e-3])
def test_an_outline_hugs_an_ellipse_from_outside(width):
    ellipse = CCG.ellipsoid([5, -3], np.array([[0.6, -0.8], [0.8, 0.6]]) * [1, width])
    corners, directions = ellipse.outline(), np.random.default_rng(4).standard_normal((200, 2))
    assert ((corners @ directions.T).max(axis=0) >= ellipse.support(directions) - 1e-12).all()
    x, y = (corners - ellipse.center).T
    assert 1 <= (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 / (np.pi * width) < 1.1


def test_plot_draws_the_outline_of_any_set():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = figure.subplots()
    assert_allclose(np.abs(plot(SQUARE, ax=ax).get_xy()).max(axis=0), [1, 1])
    assert len(plot(CCG.empty(2), ax=ax).get_xy()) == 0
    plot(CCG.point([7, 7]), ax=ax)
    assert ax.get_xlim()[1] >= 7
    figure.canvas.draw()


def test_a_solver_failure_is_an_error_and_no_answer(monkeypatch):
    region = SQUARE.intersection(CCG.box([0, 0], [3, 3]))
    monkeypatch.setattr("scipy.optimize.linprog", lambda *_, **__: SimpleNamespace(status=4, message="trouble"))
    with pytest.raises(SolverError, match="trouble"):
        region.support([1, 1])


def test_sets_are_immutable_and_do_not_share_their_arguments():
    center = np.zeros(2)
    region = CCG(center, np.eye(2))
    center[0] = 9
    assert region.center[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        region.generators[0, 0] = 2


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("center", lambda: CCG([0, np.nan])),
        ("center", lambda: CCG(["a", "b"])),
        ("generators", lambda: CCG([0, 0], np.eye(3))),
        ("groups", lambda: CCG([0, 0], np.eye(2), [([0], 2)])),
        ("groups", lambda: CCG([0, 0], np.eye(2), [([0, 1], 0.5)])),
        ("constraints", lambda: CCG([0, 0], np.eye(2), None, ([[1, 1]], [1, 2]))),
        ("lower", lambda: CCG.box([1], [0])),
        ("upper", lambda: CCG.box([0, 0], [1, np.inf])),
        ("direction", lambda: SQUARE.support([1, 0, 0])),
        ("point", lambda: SQUARE.contains([np.nan, 0])),
        ("other", lambda: SQUARE + CCG.box(0, 1)),
        ("axes", lambda: SQUARE.project([2])),
        ("max_generators", lambda: SQUARE.reduce(1)),
        ("generators", lambda: CMCG(np.eye(2), np.eye(2))),
        ("theta", lambda: CMCG(np.eye(2)).contains(np.eye(3))),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises(ValueError, match=name):
        call()


def test_matrix_sets_have_the_same_algebra():
    rng = np.random.default_rng(5)
    center, stack = rng.standard_normal((2, 3)), rng.standard_normal((4, 2, 3))
    zonotope, ellipsoid = CMCG.zonotope(center, stack), CMCG.ellipsoid(center, stack)
    corners = center + np.tensordot(list(itertools.product([-1, 1], repeat=4)), stack, 1)
    h, left, right = rng.standard_normal((2, 3)), rng.standard_normal((2, 2)), rng.standard_normal((3, 3))
    assert_allclose(zonotope.interval_hull(), [corners.min(axis=0), corners.max(axis=0)])
    assert zonotope.contains(corners).all()
    assert not ellipsoid.contains(corners).any()
    assert ellipsoid.support(h) == pytest.approx((h * center).sum() + np.linalg.norm(np.tensordot(stack, h)))
    assert zonotope.linear_map(left, right).support(h) == pytest.approx(np.tensordot(left @ corners @ right, h).max())
    assert (zonotope + ellipsoid).support(h) == pytest.approx(zonotope.support(h) + ellipsoid.support(h))
    assert zonotope.cartesian_product(center).support(np.vstack([h, 0 * h])) == pytest.approx(zonotope.support(h))
    assert zonotope.project([1], [2]).support([[1]]) == pytest.approx(corners[:, 1, 2].max())
    assert_allclose(zonotope.intersection(corners[3]).interval_hull()[1], corners[3], atol=1e-7)
    assert (zonotope + zonotope).reduce(6).contains(2 * corners).all()
    assert zonotope.contains(ellipsoid.sample(5, rng)).all()


def test_truncation_keeps_its_confidence():
    random = ProbabilisticZonotope([1, 2, 3], None, np.diag([1, 2, 3]))
    draws = random.sample(1500, 0)
    assert random.truncate(0.9).contains(draws).mean() == pytest.approx(0.9, abs=0.025)
    assert random.truncate_box(box_radius(3, 0.9)).contains(draws).mean() == pytest.approx(0.9, abs=0.025)
    matrices = ProbabilisticMatrixZonotope([[1, 1]], [[[0.5, 0]]], [[[1, 0]], [[0, 1]]])
    assert matrices.truncate(0.95).support([[1, 0]]) == pytest.approx(1.5 + np.sqrt(-2 * np.log(0.05)))
    assert matrices.truncate_box(3).support([[1, 1]]) == pytest.approx(8.5)
    assert matrices.sample(4000, 0).std(axis=0)[0, 1] == pytest.approx(1, abs=0.05)
    assert_allclose([ratio(2), ratio(5), ratio(10)], [4 / np.pi, 6.079, 401.5], rtol=2e-4)
