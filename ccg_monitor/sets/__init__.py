"""Sets of vectors and of matrices, and their algebra."""

from ccg_monitor.sets.ccg import CCG
from ccg_monitor.sets.cmcg import CMCG
from ccg_monitor.sets.probabilistic import (
    ProbabilisticMatrixZonotope,
    ProbabilisticZonotope,
    box_radius,
    box_to_ball_ratio,
)
from ccg_monitor.sets.solvers import SolverError

__all__ = [
    "CCG",
    "CMCG",
    "ProbabilisticMatrixZonotope",
    "ProbabilisticZonotope",
    "SolverError",
    "box_radius",
    "box_to_ball_ratio",
]
