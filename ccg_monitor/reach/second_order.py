"""Bounds on e_j, the distance of the state from the nominal one, for the tight tube's term Σ_j g_jᵀ Δ_A e_j.

With Δ = (R U + G B Q) Wᵀ and L the state's columns of Wᵀ,

    L e_j = Σ_i L Â^(j−1−i) ((R U + G B Q) y_i + w_i),    y_i = Wᵀ z̄_i + L e_i,

so bounds on the earlier y_i give one on L e_j.
"""

from __future__ import annotations

from operator import mul
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import Enclosure, lengths
from ccg_monitor.learning.noise import Parts
from ccg_monitor.sets.balls import Balls

# Where the bounded part of Δ feeds back less than this share of an error, following coordinates gains too little.
NEGLIGIBLE_GAIN = 0.25


class Deviations(NamedTuple):
    """For each step j."""

    ball: Array  # (K,) at least ‖L e_j‖
    box: Array  # (K, γ) at least |B Q L e_j|


def deviations(
    models: Enclosure, powers: Array, whitened: Array, balls: Balls | None, noise: Parts, radius: float
) -> Deviations:
    """By a recursion in the 2-norm, and where it matters also coordinate by coordinate.

    ``powers`` are the Â^k. ``whitened`` are the Wᵀ z̄_j as generators over the balls, by default a box. The Gaussian
    noise that has accumulated by each step is within ``radius`` standard deviations.
    """
    mapped, nominal = models.whitener[: len(models.center)].T @ powers[:-1], whitened[:-1]
    ball, box, bounded = mapped @ models.ball, mapped @ models.box, mapped @ noise.bounded
    covariances, gains = _gram(mapped @ noise.gaussian).cumsum(axis=0), lengths(models.extents)
    ball_gains, gaussian = _ellipsoid_radii(np.concatenate([_gram(ball), covariances])).reshape(2, -1)
    box_gains = zonotope_radii(box * gains)
    disturbed, starts = radius * gaussian + zonotope_radii(bounded).cumsum(), zonotope_radii(nominal, balls)

    if sum(box_gains.tolist()) <= NEGLIGIBLE_GAIN:
        mu, errors, past = (ball_gains + box_gains).tolist(), [0.0], list[float]()
        for start, error in zip(starts.tolist(), disturbed.tolist(), strict=True):
            past.insert(0, start + errors[-1])
            errors.append(error + sum(map(mul, mu, past)))
        return Deviations(norms := np.array(errors), norms[:, None] * gains)

    # A bounded part can be far smaller along the axes of y than its one gain for all directions says.
    weights = models.extents @ np.abs(models.basis)
    nominal_entries = (balls or Balls.single(nominal.shape[2])).support(nominal)
    noise_entries = radius * np.sqrt(np.einsum("kaa->ka", covariances)) + np.abs(bounded).sum(axis=2).cumsum(axis=0)
    norms, entries = np.zeros(len(powers)), np.zeros(whitened.shape[:2])
    for j in range(1, len(powers)):
        y = (nominal_entries[:j] + entries[:j])[::-1]
        sizes = np.fmin((starts[:j] + norms[:j])[::-1], lengths(y))
        pushed = box[:j] * np.fmin(sizes[:, None] * gains, y @ weights.T)[:, None]
        entries[j] = sizes @ lengths(ball[:j]) + np.abs(pushed).sum(axis=(0, 2)) + noise_entries[j - 1]
        norms[j] = np.fmin(
            sizes @ ball_gains[:j] + zonotope_radii(pushed).sum() + disturbed[j - 1], lengths(entries[j])
        )
    return Deviations(norms, np.fmin(norms[:, None] * gains, entries @ weights.T))


def zonotope_radii(generators: Array, balls: Balls | None = None) -> Array:
    """A bound on ‖G β‖₂ over the balls, by default a box, for a stack of G: βᵀ Gᵀ G β bounded one β at a time."""
    gram = generators.transpose(0, 2, 1) @ generators
    return np.sqrt(np.einsum("kab->k", np.abs(gram)) if balls is None else balls.support(balls.support(gram)))


def _ellipsoid_radii(shapes: Array) -> Array:
    """‖S⁴‖_F^⅛ for a stack of semidefinite S. It bounds √λ_max within n^(1/16), for less than eigenvalues cost."""
    size = np.einsum("kaa->k", shapes) + 1e-300  # or the powers leave the range of floats
    unit = shapes / size[:, None, None]
    square = unit @ unit
    return np.sqrt(size) * np.einsum("kab,kab->k", fourth := square @ square, fourth) ** (1 / 16)


def _gram(rows: Array) -> Array:
    return rows @ rows.transpose(0, 2, 1)
