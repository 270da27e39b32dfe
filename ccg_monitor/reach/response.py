"""How a set of models answers an impulse: the response Φ(0) of its centre, and how far any Φ(Δ) can be from that."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import Enclosure, along
from ccg_monitor.learning.samples import lagged

HUGE = 1e100  # a response is cut off here, so that its overflow does not spoil the steps before it
CHUNK_ENTRIES = 4_000_000  # size of the largest array in one batch


class Response:
    """For models whose regressors start with the last ``state_lags`` states, newest first, over so many steps."""

    def __init__(self, enclosure: Enclosure, state_lags: int, steps: int) -> None:
        self.enclosure, self.steps = enclosure, steps
        n = len(enclosure.center)
        width = n * state_lags
        companion = np.vstack([enclosure.center[:, :width], np.eye(width - n, width)])
        past = np.zeros((steps + 1, width, n))  # [k]: the states in the regressor, k steps after an impulse on each
        past[1] = np.eye(width, n)
        with np.errstate(all="ignore"):
            for k in range(1, steps):
                companion.dot(past[k], out=past[k + 1])
        past = np.fmax(np.fmin(past, HUGE), -HUGE)
        self._past, self.impulse = past[:-1], past[1:, :n]  # [k, i, j]: state i, k steps after an impulse on state j

    def run(self, start: Array, others: Array, bias: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """Run the centre model K steps, for several columns at once: it is linear in its arguments.

        ``start`` has the last states (lags, n, J), ``others`` the rest of each regressor (K, ·, J), and ``bias`` is
        added to each step. Returns what these push each step by (K, n, J), the states, and the regressors (K, p, J).
        """
        (lags, n, columns), steps = start.shape, len(others)
        series = np.concatenate([start[::-1], np.zeros((steps - 1, n, columns))])
        regressors = np.concatenate([lagged(series, lags).reshape(steps, lags * n, columns), others], axis=1)
        pushes = self.enclosure.center @ regressors + bias
        states = convolve(self.impulse[:steps], pushes)
        series[lags:] = states[:-1]
        regressors[:, : lags * n] = lagged(series, lags).reshape(steps, lags * n, columns)
        return pushes, states, regressors

    def gains(self, directions: Array, steps: Array) -> tuple[Array, Array]:
        """The gains and their excesses (n, len(steps) · D, K) of each direction · state after each of these steps."""
        count = int(steps[-1])
        both = np.zeros((2, 2 * count, *directions.shape))
        both[0, :count], both[1, :count] = directions @ self.impulse[:count], np.abs(directions) @ self.excess[:count]
        both = both[:, steps[:, None] - 1 - np.arange(count)].transpose(0, 4, 1, 3, 2)
        gains, excess = both.reshape(2, directions.shape[1], -1, count)
        return gains, excess

    @cached_property
    def excess(self) -> Array:
        """A bound on |Φ(Δ) − Φ(0)| over the model set, (K, n, n), for impulses along the enclosure's frame."""
        batches = 1 + self.impulse.size * self.impulse.shape[1] * self.enclosure.whiteners.shape[2] // CHUNK_ENTRIES
        rows = -(-self.impulse.shape[1] // batches)
        parts = [self._excess(self.impulse[:, i : i + rows]) for i in range(0, self.impulse.shape[1], rows)]
        return np.concatenate(parts, axis=1)

    @cached_property
    def own_impulse(self) -> Array:
        """The response (K, n) of each state to its own disturbance."""
        return self.impulse.diagonal(axis1=1, axis2=2).copy()

    @cached_property
    def own_gains(self) -> Array:
        """The impulse and the step response of each state to its own disturbance.

        The shape is (2, n, K, K), and [:, i, k, j] is about state i at step k, for a disturbance at step j.
        """
        return _own(self.impulse, self.impulse.cumsum(axis=0))

    @cached_property
    def own_excess(self) -> Array:
        """The excesses of ``own_gains``."""
        return _own(self.excess, self._excess(self.impulse.cumsum(axis=0)))

    def _excess(self, response: Array) -> Array:
        """The excess of a response (K, outputs, n) of the centre model.

        With Δ_A the error on the states, Φ_k(Δ) − Φ_k(0) = Σ_m Φ_m(Δ) Δ_A past_(k−m). The part with Φ_m(0) and a ball
        is bounded with one Δ for all m. The rest goes term by term, and needs the excess of the steps before.
        """
        frame = self.enclosure.frame
        past, gains = self._past if frame is None else self._past @ frame, response.transpose(2, 0, 1)
        (steps, width, n), outputs = past.shape, response.shape[1]
        models = self.enclosure.of_states(width)
        balls, _, q = models.whiteners.shape
        whitened = (models.whiteners.transpose(0, 2, 1)[:, None] @ past).reshape(balls, steps, 1, q * n)
        moved = convolve(along(models.ball, gains)[..., None], whitened)
        moved = moved.reshape(*moved.shape[:3], q, n)
        excess = models.ball_norms(np.einsum("rkiql,rkiql->rkil", moved, moved)).sum(axis=0)

        by_term = models.sizes(past[::-1].transpose(0, 2, 1).reshape(-1, width)).reshape(-1, steps, n)
        terms, sizes = len(by_term), by_term.transpose(1, 0, 2).reshape(-1, n)
        weights = np.ascontiguousarray(models.weights(gains).transpose(1, 0, 2))
        weights[:, :balls] = 0.0
        for k in range(1, steps):
            excess[k] += weights[:k].reshape(-1, outputs).T @ sizes[-(k + 1) * terms : -terms]
            weights[k] += models.weights(excess[k].T, bounds=True)
        return excess


def _own(*responses: Array) -> Array:
    diagonals = np.diagonal(np.stack(responses), axis1=2, axis2=3).transpose(0, 2, 1)
    lag = np.arange(diagonals.shape[2])[:, None] - np.arange(diagonals.shape[2])
    return np.concatenate([diagonals, np.zeros_like(diagonals)], axis=2).take(lag, axis=2)


def convolve(response: Array, signal: Array) -> Array:
    """Σ_j response[k − j] · signal[j] for each k, from stacks of matrices (…, K, a, b) and (…, K, b, c)."""
    *batch, steps, b, c = signal.shape
    padded = np.zeros((*batch, 2 * steps - 1, b, c))
    padded[..., steps - 1 :, :, :] = signal
    rows = response[..., ::-1, :, :].swapaxes(-3, -2).reshape(*response.shape[:-3], 1, response.shape[-2], steps * b)
    return np.ascontiguousarray(rows) @ as_strided(padded, (*batch, steps, steps * b, c), padded.strides)
