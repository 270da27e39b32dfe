"""The product of a set of matrices and a set of vectors."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sets.balls import BOX, Balls
from ccg_monitor.sets.ccg import CCG


def multiply(matrices: CCG, vectors: CCG, box_the_balls: bool, tighten: bool) -> CCG:
    """(C + Σ β_k G_k)(c + Σ α_l g_l) = C c + Σ β_k G_k c + Σ α_l C g_l + Σ β_k α_l G_k g_l.

    ``matrices`` is flattened by rows. The linear terms keep their coefficients and constraints; each product β_k α_l
    becomes a fresh coefficient.
    """
    p = vectors.dimension
    center = matrices.center.reshape(-1, p)
    n = len(center)
    if tighten and (matrices.is_empty() or vectors.is_empty()):
        return CCG.empty(n)
    stack = matrices.generators.reshape(n, p, -1).transpose(0, 2, 1)
    linear = np.hstack([stack @ vectors.center, center @ vectors.generators])
    left, right = _scales(matrices, tighten), _scales(vectors, tighten)
    bilinear = ((stack * left[:, None]) @ (vectors.generators * right)).reshape(n, -1)
    fresh = CCG._of(np.zeros(n), bilinear, _outer(matrices._balls, vectors._balls, box_the_balls))
    return matrices._joined(vectors, center @ vectors.center, linear) + fresh


def _scales(operand: CCG, tighten: bool) -> Array:
    """A bound on each coefficient that varies on its own. Within a ball, scaling one alone would not be sound."""
    return np.where(operand._balls.box, operand.coefficient_bounds(), 1.0) if tighten else np.ones(operand._balls.size)


def _outer(left: Balls, right: Balls, box_the_balls: bool) -> Balls:
    """Balls that hold β αᵀ, flattened by rows.

    Box × box is a box. A box coefficient times a ball is a copy of that ball. A p-ball times a q-ball lies in the ball
    of r = max(p, q), since ‖β αᵀ‖_r = ‖β‖_r ‖α‖_r.
    """
    (rows, row_norms), (columns, column_norms) = _numbered(left), _numbered(right)
    norms = np.maximum.outer(row_norms, column_norms)
    if box_the_balls:
        norms[np.outer(row_norms > 0, column_norms > 0)] = 0.0
    labels = np.where(norms > 0, np.cumsum(norms > 0).reshape(norms.shape) - 1, BOX)
    return Balls(labels[np.ix_(rows, columns)].ravel(), norms[norms > 0])


def _numbered(balls: Balls) -> tuple[Array, Array]:
    """Labels and norms in which each box coefficient is a group of its own, marked by the norm 0."""
    labels = np.where(balls.box, len(balls.norms) + np.cumsum(balls.box) - 1, balls.labels)
    return labels, np.concatenate([balls.norms, np.zeros(np.count_nonzero(balls.box))])
