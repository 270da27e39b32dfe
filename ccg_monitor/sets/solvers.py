"""The convex programs behind constrained sets: HiGHS if they are linear, cvxpy otherwise.

Each program is built to be feasible and bounded, so any other outcome is the solver's failure, and an error.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sets.balls import Balls

SLACK = 1e-9  # share of an equation's scale by which it may be missed
REACH = 1e-6  # share of a ball's radius by which the solver's point may lie outside it


class SolverError(RuntimeError):
    """A numerical solver gave no usable answer."""


def linear_program(cost: Array, **problem: Any) -> Any:
    """The optimum of scipy.optimize.linprog."""
    from scipy.optimize import linprog

    result = linprog(cost, method="highs", **problem)
    if result.status != 0:  # Presolve can misjudge a feasible set that has no interior.
        result = linprog(cost, method="highs", options={"presolve": False}, **problem)
    if result.status != 0:
        raise SolverError(f"HiGHS failed: {result.message}")
    return result


def deepest_point(
    balls: Balls, matrix: Array, target: Array, magnitude: Array | float = 0.0, slack: float = SLACK
) -> Array | None:
    """A β in the balls with matrix · β = target, or None if there is none.

    Each equation gets a coefficient of its own for its slack. That gives the system full rank, so flat sets need no
    special case. ``magnitude`` is the size of the numbers whose difference the target is, for their rounding.
    """
    scale = np.linalg.norm(matrix, axis=1) + np.abs(target) + 1e-4 * magnitude
    live = scale > 0
    if not target.any():
        return np.zeros(balls.size)
    system = np.hstack([matrix[live] / scale[live, None], slack * np.eye(live.sum())])
    target = target[live] / scale[live]
    padded = Balls.join([balls, Balls.single(len(target))])

    basis, triangle = np.linalg.qr(system.T)
    whitened = np.linalg.solve(triangle.T, target)
    point = basis @ whitened
    if padded.gauge(point) <= 1 + REACH:
        return point[: balls.size]
    if point @ point > (1 + REACH) * padded.support(point):  # The shortest solution is itself a separating direction.
        return None
    if np.abs(np.diag(triangle)).min() < 1e-3:  # Otherwise keep the rows as they are, which may be sparse.
        system, target = basis.T, whitened
    # The solver is not taken at its word: a yes needs a point that solves the system, a no a separating direction.
    point, weights = _solve(padded, system, target, None, 0.0)
    point = point + basis @ (whitened - point @ basis)
    gauge = padded.gauge(point)
    if gauge > 1 + REACH and abs(weights @ target) > padded.support(weights @ system):
        return None
    if not gauge <= 1 + 100 * REACH:
        raise SolverError("the solver gave neither a point of the set nor a proof that there is none")
    return point[: balls.size]


def maximize(balls: Balls, matrix: Array, target: Array, inside: Array, objectives: Array) -> Array:
    """An upper bound, tight to the solver's tolerance, on v · β over the balls with A β = b, for each row v.

    The solver only supplies multipliers λ. The value is λ · b + h_balls(v − Aᵀλ), which is a bound for any λ.
    ``inside`` is a point from `deepest_point`.
    """
    scale = np.linalg.norm(matrix, axis=1)
    matrix, target = matrix[scale > 0] / scale[scale > 0, None], target[scale > 0] / scale[scale > 0]
    radius, reached = max(1.0, float(balls.gauge(inside))), matrix @ inside
    bounds = balls.support(objectives)
    for row in np.flatnonzero(bounds):
        size = np.abs(objectives[row]).max()
        weights = size * _solve(balls, matrix, reached, objectives[row] / size, radius)[1]
        rest = radius * balls.support(objectives[row] - weights @ matrix)
        bounds[row] = min(bounds[row], max(weights @ target, weights @ reached) + rest)
    return bounds


def _solve(balls: Balls, matrix: Array, target: Array, objective: Array | None, radius: float) -> tuple[Array, Array]:
    """β and the multipliers of A β = b: of greatest objective within ``radius``, or without one, of least gauge."""
    solve = _solve_linear if (balls.norms == 1).all() else _solve_conic
    return solve(balls, matrix, target, objective, radius)


def _solve_linear(
    balls: Balls, matrix: Array, target: Array, objective: Array | None, radius: float
) -> tuple[Array, Array]:
    """The variables are β, a bound s on each |β_i| of a 1-norm group, and a factor t on the target.

    The least gauge is 1 / t for the largest t that the unit balls allow.
    """
    from scipy import sparse

    grouped = np.flatnonzero(~balls.box)
    count = len(grouped)
    equations = sparse.hstack([sparse.csr_matrix(matrix), sparse.csr_matrix((len(matrix), count)), -target[:, None]])
    problem = {"A_eq": equations, "b_eq": np.zeros(len(matrix))}
    limit = 1.0 if objective is None else radius
    if count:
        pick, ones = sparse.eye(balls.size, format="csr")[grouped], sparse.eye(count)
        sums = sparse.csr_matrix((np.ones(count), (balls.labels[grouped], np.arange(count))))
        problem["A_ub"] = sparse.bmat([[pick, -ones, np.zeros((count, 1))], [-pick, -ones, None], [None, sums, None]])
        problem["b_ub"] = np.concatenate([np.zeros(2 * count), np.full(len(balls.norms), limit)])
    bounds = np.tile([-limit, limit], (balls.size + count + 1, 1))
    cost = np.zeros(len(bounds))
    if objective is None:
        cost[-1], bounds[-1] = -1.0, (0.0, 1e6)
    else:
        cost[: balls.size], bounds[-1] = -objective, (1.0, 1.0)
    result = linear_program(cost, bounds=bounds, **problem)
    if result.x[-1] <= 0:
        raise SolverError("HiGHS found no solution to a system of full rank")
    return result.x[: balls.size] / result.x[-1], -result.eqlin.marginals


def _solve_conic(
    balls: Balls, matrix: Array, target: Array, objective: Array | None, radius: float
) -> tuple[Array, Array]:
    try:
        import cvxpy as cp
    except ImportError as error:
        raise SolverError("this operation on a set with curved groups needs cvxpy: pip install cvxpy") from error

    beta = cp.Variable(balls.size)
    limit: Any = cp.Variable() if objective is None else radius
    constraints = [matrix @ beta == target]
    if balls.box.any():
        constraints.append(cp.abs(beta[np.flatnonzero(balls.box)]) <= limit)
    constraints += [cp.pnorm(beta[indices], p) <= limit for indices, p in balls]  # type: ignore[arg-type]
    problem = cp.Problem(cp.Minimize(limit if objective is None else -objective @ beta), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # The status is judged below.
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError as error:
        raise SolverError(f"cvxpy failed: {error}") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):  # Both callers verify what they get.
        raise SolverError(f"cvxpy ended with the status {problem.status}")
    return np.asarray(beta.value), np.atleast_1d(constraints[0].dual_value)
