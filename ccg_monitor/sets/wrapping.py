"""Bounds on how much the product of a CMCG and a CCG adds to the exact product."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array
from ccg_monitor.sets import checks
from ccg_monitor.sets.ccg import CCG, as_ccg
from ccg_monitor.sets.cmcg import CMCG, as_cmcg


def gaussian_gap_bound(models: CMCG, vectors: CCG) -> float:
    """A bound on the support that ``ball_block="box"`` adds to the exact Gaussian × Gaussian blocks.

    For a 2-norm group of γ₁ generators G_j of ``models`` and one of γ₂ generators g_r of ``vectors``, in any unit
    direction, it is (√(γ₁γ₂) − 1/√min(γ₁, γ₂)) · √(Σ ‖G_j g_r‖²). The bounds of all such pairs are summed.
    """
    models = as_cmcg("models", models)
    vectors = as_ccg("vectors", vectors, models.shape[1])
    total = 0.0
    for left in (indices for indices, p in models.groups if p == 2):
        for right in (indices for indices, p in vectors.groups if p == 2):
            factor = math.sqrt(len(left) * len(right)) - 1 / math.sqrt(min(len(left), len(right)))
            total += factor * float(np.linalg.norm(models.generators[left] @ vectors.generators[:, right]))
    return total


def product_error(models: CMCG, vectors: CCG, *, ball_block: str = "ball") -> float:
    """A bound on the Hausdorff distance from ``models.multiply(vectors, ball_block=...)`` to the exact product.

    A point of the product differs from the exact one with the same linear coefficients by two points of the bilinear
    blocks: its own, and the true one. So the distance is at most twice the radius of all four blocks together.
    """
    models = as_cmcg("models", models)
    vectors = as_ccg("vectors", vectors, models.shape[1])
    left = CMCG.from_flat(CCG(np.zeros(models.center.size), models.flatten().generators, models.groups), models.shape)
    right = CCG(np.zeros(vectors.dimension), vectors.generators, vectors.groups)
    return 2 * float(np.linalg.norm(left.multiply(right, ball_block=ball_block).interval_hull()[1]))


def wrapping_error(models: CMCG, errors: ArrayLike) -> Array:
    """d₀ = 0, …, d_K of the recurrence d_{k+1} = κ d_k + errors[k], where κ bounds ‖A‖₂ over ``models`` = {[A B]}.

    With each step's `product_error`, d_k bounds the Hausdorff distance from the unreduced step-by-step product to the
    exact set of a model that may change at every step.
    """
    models = as_cmcg("models", models)
    n = models.shape[0]
    lower, upper = (bound[:, :n] for bound in models.interval_hull())
    gain = 0.0 if models.is_empty() else np.linalg.norm(lower + upper, 2) / 2 + np.linalg.norm(upper - lower, 2) / 2
    distances = [0.0]
    for error in checks.shaped("errors", checks.nonnegative("errors", errors), None):
        distances.append(gain * distances[-1] + error)
    return np.array(distances)
