import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard
from support.adversary import point_maximizer

from ccg_monitor import CCG, CMCG
from ccg_monitor.sets import gaussian_gap_bound, product_error, wrapping_error


def attained(models, vectors, direction, rng):
    """The largest d · Θ z found by maximising over Θ and z in turn."""
    best_model, best_vector, values = point_maximizer(models.flatten()), point_maximizer(vectors), []
    for z in vectors.sample(5, rng):
        for _ in range(10):
            theta = best_model(np.outer(direction, z).ravel()).reshape(models.shape)
            z = best_vector(direction @ theta)
        values.append(direction @ theta @ z)
    return max(values)


@pytest.mark.parametrize("ball_block", ["ball", "box"])
@pytest.mark.parametrize("left", [np.inf, 2])
@pytest.mark.parametrize("right", [np.inf, 2])
def test_each_bilinear_block_holds_the_worst_product_and_is_within_its_error(left, right, ball_block):
    rng = np.random.default_rng(0)
    # With both centres at zero, the product is this one block alone.
    for shift in (0, 1):
        models = CMCG(shift * np.ones((2, 3)), rng.standard_normal((4, 2, 3)), [([0, 2], left), ([1, 3], left)])
        vectors = CCG(shift * np.ones(3), rng.standard_normal((3, 5)), [([0, 1], right), ([2, 3, 4], right)])
        product = models.multiply(vectors, ball_block=ball_block)
        for direction in ([1.0, 0.0], [-0.6, 0.8]):
            gap = product.support(direction) - attained(models, vectors, np.array(direction), rng)
            assert -1e-9 <= gap <= product_error(models, vectors, ball_block=ball_block)


def test_groups_of_different_norms_multiply_into_the_larger_norm():
    models = CMCG([[0, 0]], [[[1, 0]], [[0, 1]], [[1, 1]]], [([0, 1, 2], 1)])
    product = models @ CCG([0, 0], np.eye(2), [([0, 1], 3)])
    assert (list(range(5, 11)), 3) in product.groups
    assert product.support(1) >= 2 ** (2 / 3)


def test_both_operands_keep_their_constraints_and_the_programs_tighten():
    # Each operand is β₁ + 1 with β₁ + 0.1 β₂ = 0, which is 1 ± 0.1.
    tie = [[1, 0.1]], [0]
    models, vectors = CMCG.zonotope([[1]], [[[1]], [[0]]], tie), CCG.zonotope([1], [[1, 0]], tie)
    assert_allclose(vectors.coefficient_bounds(), [0.1, 1])
    assert (models @ vectors).support(1) == pytest.approx(2.2)
    assert models.multiply(vectors, tighten=True).support(1) == pytest.approx(1.21)


def test_the_product_with_a_point_is_exact():
    vectors, matrix = CCG.ellipsoid([1, 2], [[1, 2], [0, 1]]), np.array([[1.0, 2], [3, -1]])
    assert (CMCG(matrix) @ vectors).support([1, 1]) == pytest.approx((matrix @ vectors).support([1, 1]))
    assert (CMCG.box([[0, 1]], [[1, 3]]) @ [2, -1]).support(1) == pytest.approx(1)


def test_the_gap_bound_is_attained_by_a_hadamard_matrix():
    models, vectors = CMCG.ellipsoid(np.zeros((1, 4)), hadamard(4)[:, None]), CCG.ellipsoid(np.zeros(4), np.eye(4))
    gap = models.multiply(vectors, ball_block="box").support(1) - np.linalg.norm(hadamard(4), 2)
    assert gap == pytest.approx(14)
    assert gaussian_gap_bound(models, vectors) == pytest.approx(14)
    assert (models @ vectors).support(1) == pytest.approx(4)


def test_wrapping_counts_the_bounded_block_and_bounds_every_step():
    models, sets, errors = CMCG.box([[0.25]], [[0.75]]), [CCG.box(0, 2)], []
    for _ in range(4):
        errors.append(product_error(models, sets[-1]))
        sets.append(models @ sets[-1])
    bounds = wrapping_error(models, errors)
    assert (gaussian_gap_bound(models, sets[0]), bounds[1]) == (0, 0.5)
    assert bounds[2] == pytest.approx(0.75 * 0.5 + errors[1])
    for step, region in enumerate(sets):  # The exact set is [0, 2 · 0.75^step].
        assert max(region.support(-1), region.support(1) - 2 * 0.75**step) <= bounds[step] + 1e-12
