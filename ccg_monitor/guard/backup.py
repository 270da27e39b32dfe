"""A feedback that brings the centre of a model set to rest, and how far the other models and the noise get from it."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import lengths
from ccg_monitor.learning.online import OnlineModelSet
from ccg_monitor.learning.samples import lagged, regressors
from ccg_monitor.reach.response import HUGE
from ccg_monitor.reach.tight import Forecast

DOUBLINGS = 9  # the feedback is the best one for 2⁹ steps, which exists even if some state cannot be steered
SETTLED = 0.05  # of its way that a response has left at the end of a plan. The last step takes that in
SPACING = 1.3  # the tube is worked out at steps that are this factor apart
FADING = 8  # times that the passing term shrinks by e within a plan


class Backup:
    """The closed loop u = K s + r + d of the centre model s⁺ = A s + B u, with r constant and d fading.

    s has the last states and the last inputs, newest first, and then 1, r and d. The choice of r decides where the
    plant comes to rest. K is the linear-quadratic regulator that weighs the states against *changes* of the input.
    A row of a *path* has a step's last state, and then its input.
    """

    def __init__(
        self, models: OnlineModelSet, rates: Array, spans: Array, sizes: tuple[Array, Array], steps: tuple[int, int]
    ) -> None:
        """``rates`` are the inputs' largest changes in a step, and ``spans`` their ranges.

        ``sizes`` are the least and the most that may count as a large deviation of each state. ``steps`` are the least
        and the greatest length of a plan.
        """
        self.models, self.rates = models, rates
        (n, states), m = models.feedback.shape, len(rates)
        self.past_inputs = max(models.input_lags - 1, 1)
        self.one = one = states + m * self.past_inputs
        self.a, self.b = np.zeros((one + 1 + 2 * m,) * 2), np.zeros((one + 1 + 2 * m, m))
        a, b, earlier = self.a, self.b, models.center[:, states + m : -1]
        a[:n, :states], a[:n, states : states + earlier.shape[1]] = models.feedback, earlier
        a[:n, one], b[:n], b[states : states + m] = models.center[:, -1], models.center[:, states:][:, :m], np.eye(m)
        a[n:states, : states - n], a[states + m : one, states : one - m] = np.eye(states - n), np.eye(one - m - states)
        a[one:, one:] = np.eye(1 + 2 * m)

        self.sizes = np.minimum(np.maximum(self._ramp_response(spans, steps[0]), sizes[0]), sizes[1]) + 1e-12
        last, weights = np.eye(m, one, states), np.pad(self.sizes**-2, (0, one - n))
        feedback = last + regulator(a[:one, :one] + b[:one] @ last, b[:one] * rates, weights) * rates[:, None]
        self.gain = np.hstack([feedback, np.zeros((m, 1)), np.eye(m), np.eye(m)])
        closed = a + b @ self.gain
        self.steps = max(_settling(closed[:-m, :-m], self.sizes, steps[1] - 1), steps[0])
        self.fading = float(np.exp(-FADING / self.steps))
        closed[-m:] *= self.fading
        self.path = _powers(np.vstack([closed[:n], self.gain]), closed, self.steps + 1)  # (K + 1, n + m, len(s))
        self.path[-1] = self.path[-1] @ np.linalg.matrix_power(closed, self.steps)
        self._gains: dict[tuple[int, bytes], tuple[Array, Array]] = {}

    def start(self, states: Array, inputs: Array) -> Array:
        """Return s for the last states and inputs, oldest first, with r and d at zero."""
        return np.concatenate([states[::-1].ravel(), inputs[::-1].ravel(), np.eye(1 + 2 * len(self.rates))[0]])

    def forecast(self, states: Array, inputs: Array, path: Array) -> Forecast:
        """Return what can disturb each step of a path, which follows on the given states and inputs."""
        n, models = states.shape[1], self.models
        past = lagged(np.concatenate([states, path[:-1, :n]]), models.state_lags)
        commands = lagged(np.concatenate([inputs, path[:, n:]]), models.input_lags)[-len(path) :]
        sigma = np.hypot(models.sigma(past, commands), models.jitter)
        bound = np.broadcast_to(models.bound, sigma.shape)
        return Forecast(models.enclosure, path[:, :n], regressors(past, commands), None, sigma, bound, audited=False)

    def radii(self, forecast: Forecast, normals: Array, risk: float, *, calibrated: bool) -> Array:
        """Return first-order half-widths (K, n + H + m) of the states, each normal · state, and the inputs."""
        models, steps = self.models, len(forecast.states)
        gains, blend = self._gains_of(steps, normals)
        radius = -float(ndtri(risk / (2 * steps * gains.shape[1] / blend.shape[1])))
        if calibrated and models.enclosure.ball is None:
            radii = forecast.independent(gains, radius)
        else:
            radii = forecast.spread(gains, None, radius)
        radii = blend @ radii.reshape(blend.shape[1], -1)
        if models.jolts is not None:  # a few in a row, before the feedback has made up for them
            directions, ahead = np.vstack([np.eye(len(models.jolts)), normals]), np.arange(1, steps + 1)
            walk = np.outer(np.sqrt(np.minimum(ahead, steps / FADING)), lengths(directions * models.jolts))
            radii[:, : len(directions)] = np.maximum(radii[:, : len(directions)], radius * walk)
        return np.asarray(radii)

    def _gains_of(self, steps: int, normals: Array) -> tuple[Array, Array]:
        """Return the gains of the outputs at some of so many steps, and the matrix that interpolates to all of them.

        The steps that a path has beyond the backup's own come first, and have no feedback.
        """
        if (key := (steps, normals.tobytes())) not in self._gains:
            n, held = len(self.sizes), steps - len(self.path)
            picks = np.unique(np.geomspace(1, steps, 2 + round(math.log(steps, SPACING))).round().astype(int)) - 1
            pushed = _powers(np.eye(n, len(self.a)), self.a.T, held).transpose(0, 2, 1)
            unfed, gains = np.pad(pushed[:, :n], ((0, 0), (0, len(self.rates)), (0, 0))), []
            for wait in range(held):  # the answer to a push, if the feedback begins so many steps later
                gains.append(np.concatenate([unfed[: wait + 1], self.path @ pushed[wait], 0 * unfed[wait:]]))
            ago = picks[:, None] - np.arange(steps)
            chosen = np.array(gains)[np.maximum(held - 1 - np.arange(steps), 0), np.maximum(ago, -1)]
            chosen = np.concatenate([chosen[:, :, :n], normals @ chosen[:, :, :n], chosen[:, :, n:]], axis=2)
            blend = np.transpose([np.interp(np.arange(steps), picks, one) for one in np.eye(len(picks))])
            self._gains[key] = chosen.transpose(3, 0, 2, 1).reshape(n, -1, steps), blend
        return self._gains[key]

    def _ramp_response(self, spans: Array, steps: int) -> Array:
        """Return how far each state gets in so many steps while any one input moves as fast and far as it may."""
        state, most = np.zeros_like(self.b), np.zeros(len(self.models.center))
        for step in range(1, steps + 1):
            state = self.a @ state + self.b * np.minimum(step * self.rates, spans / 2)
            most = np.maximum(most, np.abs(state[: len(most)]).max(axis=1))
        return most


def regulator(a: Array, b: Array, weights: Array) -> Array:
    """Return K for which u = K s has the least Σ sᵀ diag(weights) s + uᵀ u on s⁺ = A s + B u, by doubling."""
    power, reach, cost = a, b @ b.T, np.diag(weights)
    for _ in range(DOUBLINGS):
        ahead, spread = np.split(np.linalg.solve(np.eye(len(a)) + reach @ cost, np.hstack([power, reach])), 2, axis=1)
        more = power.T @ cost @ ahead
        power, reach, cost = power @ ahead, reach + power @ spread @ power.T, cost + more
        if not (more.diagonal() > 1e-2 * cost.diagonal()).any() or cost.max() > 1e9 * weights.max():
            break
    return np.asarray(-np.linalg.solve(np.eye(b.shape[1]) + b.T @ cost @ b, b.T @ cost @ a))


def _powers(rows: Array, matrix: Array, count: int) -> Array:
    """Return rows · matrixᵏ for k below ``count``."""
    result = np.empty((count, *rows.shape))
    result[0] = rows
    for k in range(1, count):
        result[k - 1].dot(matrix, out=result[k])
    return result.clip(-HUGE, HUGE)


def _settling(closed: Array, sizes: Array, most: int) -> int:
    """Return the steps in which the states have all but ceased to move, after a push on any of them."""
    n = len(sizes)
    moves = np.diff(_powers(np.eye(n, len(closed)), closed.T, most + 1)[..., :n], axis=0) * np.outer(sizes, 1 / sizes)
    left = np.abs(moves)[::-1].cumsum(axis=0)[::-1].max(axis=(1, 2))
    return int(np.count_nonzero(left > SETTLED * max(min(left[0], 1.0), 1e-9)))
