"""Sets of vectors and of matrices, and their algebra."""

from ccg_monitor.sets.ccg import CCG
from ccg_monitor.sets.cmcg import CMCG
from ccg_monitor.sets.plotting import plot
from ccg_monitor.sets.probabilistic import (
    ProbabilisticMatrixZonotope,
    ProbabilisticZonotope,
    box_radius,
    box_to_ball_ratio,
)
from ccg_monitor.sets.solvers import SolverError
from ccg_monitor.sets.wrapping import gaussian_gap_bound, product_error, wrapping_error

__all__ = [
    "CCG",
    "CMCG",
    "ProbabilisticMatrixZonotope",
    "ProbabilisticZonotope",
    "SolverError",
    "box_radius",
    "box_to_ball_ratio",
    "gaussian_gap_bound",
    "plot",
    "product_error",
    "wrapping_error",
]
