"""How a set of models answers over several steps. The error of the model is the same at every step.

With the true model Θ̂ + Δ, the states differ from the centre prediction by e = Φ(Δ)·d. Here Φ(Δ) is the true impulse
response, and dₖ = Δẑₖ + wₖ is the model's error at the predicted regressor, plus the noise. For a functional with the
gain g = Φ(0)ᵀh on d, and |Φ(Δ)ᵀh − g| ≤ δ,

    hᵀe ≤ Σᵢ ‖Σₖ gₖᵢ Gᵢᵀẑₖ‖ + Σ δ |Δẑ| + ρ ‖(|g| + δ) σ‖ + Σ (|g| + δ) bound,

where ρ bounds the Gaussian noise along the true gain. Nothing is dropped, and no solver is needed. The terms with δ are
of second order: the model's error acting on earlier errors. With δ = 0 the bound is the first-order tube.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.rows import RowModelSet, triangular
from ccg_monitor.learning.samples import lagged

MOST_PRODUCTS = 2e7  # multiplications that the finer bound on uncertain inputs may cost
HUGE = 1e30  # bounds are cut off here, far beyond any use, so that they stay finite


@dataclass(frozen=True)
class Plan:
    """The start of a prediction and its inputs. The first ``input_lags − 1`` rows of the inputs lie before it."""

    states: Array  # (state lags, n), newest first
    inputs: Array  # (input lags − 1 + K, m), oldest first: the mean over each step
    input_radii: Array  # likewise: how far each may be off

    def lagged_inputs(self, steps: int) -> tuple[Array, Array]:
        lags = len(self.inputs) - steps + 1
        return lagged(self.inputs, lags), lagged(self.input_radii, lags)


@dataclass(frozen=True)
class Forecast:
    """The centre prediction of K steps, and what can disturb each of them."""

    states: Array  # (K, n)
    regressors: Array  # (K, p)
    model_errors: Array  # (n, K, q): Δẑₖ is model_errors[i, k]·ξᵢ in row i
    sigma: Array  # (K, n) of the Gaussian noise
    bound: Array  # (K, n) of the bounded noise
    input_radii: Array  # (input lags − 1 + K, m)
    input_gains: Array  # (n, input lags, m) of the centre model
    input_errors: Array  # (n, input lags, m, q): the error of those gains is input_errors[i]·ξᵢ
    drift: Array | None = None  # (K, n) bound on a further error of each state, which the model does not carry on
    # The system is taken to have no resonance that the centre model lacks. The model's error is then sought only on
    # inputs that go from one end of their range to the other at most once.
    damped: bool = False

    def widened(self, scale: Array) -> Forecast:
        """Multiply what disturbs each state by a factor, (n,)."""
        return replace(
            self,
            model_errors=self.model_errors * scale[:, None, None],
            input_errors=self.input_errors * scale[:, None, None, None],
            sigma=self.sigma * scale,
            bound=self.bound * scale,
        )

    def spread(self, gains: Array, excess: Array | None, noise_radius: float) -> Array:
        """Bound D functionals of the error, given their gains g and excesses δ as (n, D, K). None is δ = 0."""
        total, variance = self._shares(gains, excess)
        bound = total.sum(axis=0) + noise_radius * np.sqrt(variance.sum(axis=0))
        if self.input_radii.any():
            bound += np.abs((gains @ self._input_effects).sum(axis=0)).sum(axis=1)
        return bound

    def own_spread(self, gains: Array, excess: Array | None, noise_radius: float) -> Array:
        """As ``spread``, where functional [i, d] looks at the disturbances of state i alone: (n, D)."""
        total, variance = self._shares(gains, excess)
        if self.input_radii.any():
            total += np.abs(gains @ self._input_effects).sum(axis=2)
        return total + noise_radius * np.sqrt(variance)

    def _shares(self, gains: Array, excess: Array | None) -> tuple[Array, Array]:
        """Return what each state's disturbances add to the bound but for the Gaussian noise, and to its variance."""
        shared, worst = gains @ self.model_errors, gains
        total = np.sqrt(np.einsum("idq,idq->id", shared, shared))
        if excess is not None:
            worst = np.abs(gains) + excess
            each = np.sqrt(np.einsum("ikq,ikq->ik", self.model_errors, self.model_errors))
            total += (excess @ (each + np.abs(self._input_effects).sum(axis=2))[..., None])[..., 0]
        if self.input_radii.any():
            total += self._error_on_inputs(gains, excess)
        if self.bound.any():
            total += (np.abs(worst) @ self.bound.T[..., None])[..., 0]
        return total, (worst**2 @ self.sigma.T[..., None] ** 2)[..., 0]

    def _error_on_inputs(self, gains: Array, excess: Array | None) -> Array:
        """Bound the model's error on the inputs' uncertainty, (n, D)."""
        n, lags, m, q = self.input_errors.shape
        errors, radii = self.input_errors.reshape(n, lags * m, q), lagged(self.input_radii, lags).reshape(-1, lags * m)
        each = np.sqrt(((radii @ np.abs(errors @ errors.transpose(0, 2, 1))) * radii).sum(axis=2))[..., None]
        bound, channels = (np.abs(gains) @ each)[..., 0], np.nonzero(self.input_radii)[1]
        if self.damped and gains.size * len(channels) * q <= MOST_PRODUCTS:
            effects, switching = self._per_input(self.input_errors), np.zeros_like(bound)
            for channel in set(channels.tolist()):
                until = effects[:, :, channels == channel].cumsum(axis=2)
                moved = gains @ (2 * until - until[:, :, -1:]).reshape(n, len(self.states), -1)
                moved = moved.reshape(*bound.shape, -1, q)
                switching += np.sqrt(np.einsum("idjq,idjq->idj", moved, moved).max(axis=2))
            bound = np.minimum(bound, switching)
        return bound if excess is None else bound + (excess @ each)[..., 0]

    @cached_property
    def _input_effects(self) -> Array:
        """Return the generators (n, K, uncertain inputs) of what the inputs' uncertainty adds to d."""
        return self._per_input(self.input_gains[..., None])[..., 0]

    def _per_input(self, coefficients: Array) -> Array:
        """Lay coefficients (n, input lags, m, q) out by step and uncertain input, times its radius: (n, K, J, q)."""
        lags, steps = coefficients.shape[1], len(self.states)
        rows, channels = np.nonzero(self.input_radii)
        lag = np.arange(steps)[:, None] + lags - 1 - rows
        acting = (lag >= 0) & (lag < lags)
        return coefficients[:, lag.clip(0, lags - 1), channels] * (acting * self.input_radii[rows, channels])[..., None]


class Response:
    """The impulse response of a model set's centre, and how far that of any other member can be from it."""

    def __init__(self, models: RowModelSet, steps: int) -> None:
        self.models, self.steps = models, steps
        n, powers = len(models.center), companion_powers(models.feedback, steps)
        # stacks[k] holds the last states, k steps after a unit impulse on each state.
        self._stacks, self._free = powers[:-1, :, :n], powers[1:, :n]
        self.impulse = powers[:-1, :n, :n]  # (K, n, n): state i, k steps after an impulse on state j
        self._toeplitz = toeplitz(self.impulse).transpose(0, 2, 1, 3).reshape(steps * n, steps * n)

    def center(self, plan: Plan, steps: int) -> Array:
        """Return the states (K, n) that the centre model predicts."""
        models = self.models
        n, width = models.feedback.shape
        inputs = lagged(plan.inputs, models.input_lags)[-steps:]
        forcing = inputs.reshape(steps, -1) @ models.center[:, width:-1].T + models.center[:, -1]
        forced = self._toeplitz[: steps * n, : steps * n] @ forcing.ravel()
        return self._free[:steps] @ plan.states[: models.state_lags].ravel() + forced.reshape(steps, n)

    def forecast(self, plan: Plan, steps: int) -> Forecast:
        models = self.models
        n, width = models.feedback.shape
        inputs, radii = plan.lagged_inputs(steps)
        input_gains = models.center[:, width:-1]
        states = self.center(plan, steps)
        past = lagged(np.concatenate([plan.states[::-1], states[:-1]]), len(plan.states))
        z = models.regressors(past, inputs)
        sigma, bound = models.sigma(past, inputs), np.zeros((steps, 1)) + models.bound
        if plan.input_radii.any():
            sigma = np.maximum(models.sigma(past, inputs + radii), models.sigma(past, inputs - radii))
        unused = len(plan.inputs) - steps + 1 - models.input_lags
        gains = input_gains.reshape(n, models.input_lags, -1)
        errors = models.generators[:, width:-1].reshape(*gains.shape, models.generators.shape[2])
        return Forecast(states, z, z @ models.generators, sigma, bound, plan.input_radii[unused:], gains, errors)

    @cached_property
    def impulse_excess(self) -> Array:
        """Bound |Φ(Δ) − Φ(0)| over the model set, (K, n, n)."""
        return self._excess(cumulative=False)

    @cached_property
    def own_gains(self) -> Array:
        """The impulse and the step response of each state to its own disturbance.

        The shape is (2, n, K, K), and [:, i, k, j] is about state i at step k, for a disturbance at step j.
        """
        return _own(self.impulse, self.impulse.cumsum(axis=0))

    @cached_property
    def own_excess(self) -> Array:
        """The excesses of ``own_gains``."""
        return _own(self.impulse_excess, self._excess(cumulative=True))

    def _excess(self, *, cumulative: bool) -> Array:
        """With T = ΔΦ(0) on past states, Φ(Δ) − Φ(0) = Φ(0) T (I − T)⁻¹: bound the first two together, and the rest."""
        models, steps = self.models, self.steps
        n, width = models.feedback.shape
        on_states = models.generators[:, :width] * models.feedback_share[:, None, None]
        root = np.stack([triangular(row.T) for row in on_states])
        loop = np.zeros((n, steps, root.shape[1], n))  # [r, k]: what row r feeds back k steps after each impulse
        loop[:, 1:] = root[:, None] @ self._stacks[:-1]
        response = toeplitz(self.impulse.cumsum(axis=0) if cumulative else self.impulse)
        first = response.transpose(3, 0, 2, 1).reshape(n, steps * n, steps) @ loop.reshape(n, steps, -1)
        first = first.reshape(n, steps, n, -1, n)
        excess = np.sqrt(np.einsum("rkiql,rkiql->rkil", first, first)).sum(axis=0)
        gain = np.sqrt((loop**2).sum(axis=2)).transpose(1, 0, 2)
        for k in range(2, steps):
            excess[k] = np.minimum(excess[k] + (excess[1:k] @ gain[k - 1 : 0 : -1]).sum(axis=0), HUGE)
        return excess


def _own(*responses: Array) -> Array:
    diagonals = np.diagonal(np.stack(responses, axis=1), axis1=2, axis2=3)
    return np.ascontiguousarray(toeplitz(diagonals).transpose(2, 3, 0, 1))


def companion_powers(feedback: Array, steps: int) -> Array:
    """Return the powers 0 to ``steps`` of the matrix that advances the stack of past states."""
    n, width = feedback.shape
    companion = np.vstack([feedback, np.eye(width - n, width)])
    powers = np.empty((steps + 1, width, width))
    powers[0] = np.eye(width)
    with np.errstate(all="ignore"):
        for k in range(steps):
            np.matmul(companion, powers[k], out=powers[k + 1])
    return np.nan_to_num(powers, nan=HUGE).clip(-HUGE, HUGE)


def toeplitz(response: Array) -> Array:
    """Return the array whose [k, j] is response[k − j], and zero for j > k."""
    lag = np.arange(len(response))[:, None] - np.arange(len(response))
    return np.concatenate([response, np.zeros_like(response)])[lag]


def noise_radius(risk: float, events: int) -> float:
    """Return the radius that holds each of so many 2-D standard Gaussian vectors, all together but for ``risk``."""
    return math.sqrt(2 * math.log(events / risk))
