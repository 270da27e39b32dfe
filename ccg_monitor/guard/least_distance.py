"""The shortest vector that keeps linear inequalities, by non-negative least squares (Lawson and Hanson)."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array

TOLERANCE = 1e-7  # the distance beyond a plane that counts as on it
ROUNDS = 30


def least_distance(rows: Array, slacks: Array) -> tuple[Array, Array] | None:
    """Return the y of least length with ``slacks + rows @ y ≥ 0``, and how hard each row presses on it.

    None if there is no such y, or none was found. Only rows that turn out to be broken enter the solver.
    """
    from scipy.optimize import nnls  # which would delay the start of every node

    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows)) + 1e-150
    y, pressures = np.zeros(rows.shape[1]), np.zeros(len(rows))
    target, chosen = np.eye(len(y) + 1)[-1], np.zeros(len(rows), bool)
    for _ in range(ROUNDS):
        distances = (slacks + rows @ y) / lengths
        if distances.min(initial=0.0) >= -TOLERANCE:
            return y, pressures
        broken = np.flatnonzero((distances < -TOLERANCE) & ~chosen)
        if not len(broken) or not distances.min() > -1e9:
            return None
        chosen[broken[np.argsort(distances[broken])[: 4 * len(target)]]] = True
        matrix = np.vstack([rows[chosen].T, -slacks[chosen]]) / lengths[chosen]
        try:
            pressures[chosen] = nnls(matrix, target, maxiter=30 * matrix.shape[1])[0]
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        residual = matrix @ pressures[chosen] - target
        if not residual[-1] < -1e-9:
            return None
        y = -residual[:-1] / residual[-1]
    return None
