"""Data, and worst-case trajectories, from the definitions and without the library's own formulas."""

import numpy as np
from scipy.optimize import linprog
from scipy.stats import chi2


def random_system(rng, n, m):
    a = rng.standard_normal((n, n))
    return np.hstack([a * rng.uniform(0.5, 1.0) / np.abs(np.linalg.eigvals(a)).max(), rng.standard_normal((n, m))])


def drive(theta, disturbances, rng):
    """States and inputs, under random inputs and these disturbances."""
    n, p = theta.shape
    states, inputs = [rng.standard_normal(n)], rng.uniform(-1, 1, (len(disturbances), p - n))
    for u, w in zip(inputs, disturbances, strict=True):
        states.append(theta @ np.concatenate([states[-1], u]) + w)
    return np.array(states), inputs


def regressors(states, inputs, offset=False):
    return np.hstack([states[:-1], inputs, np.ones((len(inputs), int(offset)))])


def unit(vector):
    return vector / (np.linalg.norm(vector) or 1.0)


def mixed_maximizer(states, inputs, bound, sigma, offset=False):
    """H → the best model of (X₊ − W_b − W_g) M†, with the row-space part of W_g in the 95% χ² ball."""
    inverse = np.linalg.pinv(regressors(states, inputs, offset).T)
    radius = sigma * np.sqrt(chi2.ppf(0.95, states.shape[1] * inverse.shape[1]))

    def best(direction):
        pull = direction @ inverse.T
        return (states[1:].T + bound * np.sign(pull) + radius * unit(pull)) @ inverse

    return best


def membership_maximizer(states, inputs, bound, offset=False):
    """H → the best model whose residuals are all within the bound."""
    z = regressors(states, inputs, offset)

    def row(objective, target):
        limits = np.concatenate([target + bound, bound - target])
        return linprog(-unit(objective), A_ub=np.vstack([z, -z]), b_ub=limits, bounds=(None, None)).x

    return lambda direction: np.array([row(*pair) for pair in zip(direction, states[1:].T, strict=True)])


def point_maximizer(region):
    """d → the best point of a CCG of boxes and ellipsoids without constraints."""

    def best(direction):
        beta = direction @ region.generators
        for indices, p in region.groups:
            beta[indices] = unit(beta[indices]) if p == 2 else np.where(beta[indices] < 0, -1.0, 1.0)
        return region.center + region.generators @ beta

    return best


def worst_case(direction, steps, model, start, command, rng, *, bound=0.0, sigma=0.0, starts=4, rounds=6):
    """The last state of the worst trajectory found, by maximising over model, start, inputs and noise in turn.

    The Gaussian noise of all steps together stays in the ball that one step is given at 95%.
    """
    n, m = len(direction), len(command.center)
    radius, best_input = sigma * np.sqrt(chi2.ppf(1 - 0.05 / steps, n)), point_maximizer(command)
    found = []
    for _ in range(starts):
        theta = model.best(rng.standard_normal(model.shape))
        kick = rng.standard_normal(n)
        for turn in range(rounds):
            adjoints = [direction]
            for _ in range(steps):
                adjoints.insert(0, adjoints[0] @ theta[:, :n])
            later = np.array(adjoints[1:])
            x, gradient = start(adjoints[0] if turn else kick), np.zeros(theta.shape)
            for g, w in zip(later, bound * np.sign(later) + radius * unit(later), strict=True):
                z = np.concatenate([x, best_input(g @ theta[:, n : n + m]), np.ones(theta.shape[1] - n - m)])
                x, gradient = theta @ z + w, gradient + np.outer(g, z)
            found.append(x)
            theta = model.best(gradient)
    return max(found, key=lambda x: direction @ x)


class Models:
    """A set of models, known by its best member in each direction."""

    def __init__(self, shape, best):
        self.shape, self.best = shape, best
