"""A system under a controller of its own, such as a drone: each state follows the setpoint of the same number.

That takes a fraction of the general model's coefficients, and its noise can follow the manoeuvre. It is used while it
explains the data better, every input has varied on its own, and no axis has been seen to run away from its setpoint.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.weighted import (
    PRIOR_CROSS,
    PRIOR_LEAK,
    Prior,
    VaryingNoise,
    following,
    spans,
    unit_regressors,
    weighted_fit,
)
from ccg_monitor.learning.online import Learned, Risk
from ccg_monitor.learning.regression import least_squares
from ccg_monitor.learning.samples import Samples, regressors

SHOWN = 2.5  # standard deviations from which the data count as showing something
# Noise per unit of each of `noise_features`, before any data, and how many steps each of these counts as.
PRIOR_NOISE = np.array([0.01, 0.03, 0.1, 0.3, 0.01])
PRIOR_NOISE_STEPS = np.full(5, 0.5)
JOLTS = 2.5  # times the window's mean noise: steady motion says nothing of the next gust or bump


def noise_features(states: Array, inputs: Array, sizes: Array) -> Array:
    """Return the squares (n, T, 5): 1; the way to the setpoint; the last step; its change; the others' ways."""
    behind = ((inputs - states[:, :1]) ** 2).mean(axis=1).T
    step, before = (states[:, :2] - states[:, 1:3]).transpose(1, 2, 0)
    others = (1.0 - np.eye(len(sizes))) * np.outer(sizes, 1 / sizes) ** 2 @ behind
    return np.stack([np.ones_like(behind), behind, step**2, (step - before) ** 2, others], axis=2)


def _correlation(first: Array, second: Array) -> float:
    return float(np.mean((first - first.mean()) * (second - second.mean())) / (first.std() * second.std() + 1e-300))


class AxesLearner:
    def __init__(self, risk: Risk, *, offset: bool) -> None:
        self._risk, self._offset = risk, offset
        self.forget()

    def forget(self) -> None:
        self._weights: Array | None = None

    def score(self, samples: Samples, resolution: float, *, plain: bool) -> float:
        """Return the information criterion of this model, or ∞ if the data have not shown that it applies.

        A system that is ``plain``, of first order, is better off with the general model, unless its errors grow with
        the manoeuvre.
        """
        states, inputs, trust = samples.states, samples.inputs, samples.trust
        count, total, pulls, growth = trust.sum(), 0.0, [], 0.0
        if least_squares(inputs[:, 0] - inputs[:, 0].mean(axis=0), inputs[:, 0], tolerance=1e-2).unexplored.size:
            return math.inf
        for past, wanted, target in zip(states.T, inputs.T, samples.targets.T, strict=True):
            z = np.transpose([*(span - past[0] for span in spans(wanted)), *np.diff(past, axis=0)])
            fit = least_squares(z, (target - past[0])[:, None], trust)
            squares = float(trust @ fit.residuals[:, 0] ** 2)
            if fit.unexplored.size or squares <= count * target.var() * resolution**2:
                return math.inf
            doubt = np.linalg.norm(fit.whitener[:2].sum(axis=0)) * math.sqrt(squares / count)
            pulls.append(fit.estimate[0, :2].sum() / doubt)
            growth += _correlation(np.abs(fit.residuals[:, 0]), np.abs(z[:, :3]).sum(axis=1))
            total += count * math.log(squares / target.var() + count * resolution**2)
            total += z.shape[1] * math.log(max(count, 2.0))
        worthwhile = not plain or growth * math.sqrt(count / len(pulls)) > SHOWN
        return total if worthwhile and max(pulls) > SHOWN > -min(pulls) else math.inf

    def fit(self, samples: Samples) -> Learned:
        (_, state_lags, n), input_lags = samples.states.shape, samples.inputs.shape[1]
        sizes = samples.targets.std(axis=0) + 1e-12
        past, setpoints = unit_regressors(state_lags, n, input_lags, n)
        one, ways, rows = (
            np.eye(past.shape[2])[-1] * self._offset,
            (setpoints.mean(axis=1) - past[:, 0]) / sizes[:, None],
            [],
        )
        for i, (own, wanted) in enumerate(zip(past, setpoints, strict=True)):
            cross = [PRIOR_CROSS * sizes[i] * ways[j] for j in range(n) if j != i]
            columns = [*following(own, wanted), own[0] - own[1], PRIOR_LEAK * own[0], PRIOR_CROSS * sizes[i] * one]
            rows.append((own[0], columns + cross))
        usual = np.tile(PRIOR_NOISE**2, (n, 1))
        usual[:, 0] *= sizes**2
        weights, rounds = (usual, 6) if self._weights is None else (self._weights, 2)
        noise = VaryingNoise(partial(noise_features, sizes=sizes), weights, 1e-4 * sizes, usual, PRIOR_NOISE_STEPS)
        learned, noise = weighted_fit(samples, Prior.of(rows), noise, None, self._risk, rounds)
        self._weights = noise.weights
        errors = samples.targets - regressors(samples.states, samples.inputs) @ learned.models.center.T
        learned.models.jolts = JOLTS * np.sqrt(np.average(errors**2, axis=0, weights=samples.trust))
        return learned
