"""The tight tube of the monitor's model set, for a plan of inputs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import lengths
from ccg_monitor.learning.online import OnlineModelSet
from ccg_monitor.learning.samples import lagged
from ccg_monitor.reach.response import Response
from ccg_monitor.reach.tight import Coefficients, Coupling, Forecast
from ccg_monitor.sets.balls import Balls


class Plan(NamedTuple):
    """The start of a prediction and its inputs. The first ``input_lags − 1`` rows of the inputs lie before it."""

    states: Array  # (state lags, n), newest first
    inputs: Array  # (input lags − 1 + K, m), oldest first: the mean over each step
    input_radii: Array  # likewise: how far each may be off


class Forecaster(Response):
    """The response of the monitor's model set, which serves every plan of up to so many steps."""

    def __init__(self, models: OnlineModelSet, steps: int) -> None:
        super().__init__(models.enclosure, models.state_lags, steps)
        self.models = models

    def center(self, plan: Plan, steps: int) -> Array:
        """Return the states (K, n) that the centre model predicts."""
        return self._path(plan, self._inputs(plan)[0], steps)[0]

    def forecast(self, plan: Plan, steps: int, motion: Array | None = None) -> Forecast:
        """The noise is that of a ``motion`` (K, n), by default the centre model's."""
        models, (inputs, spans), coefficients = self.models, self._inputs(plan), None
        states, z = self._path(plan, inputs, steps)
        own = z[:, : models.feedback.shape[1]].reshape(steps, models.state_lags, -1)
        past, commands = (
            own if motion is None else _past(plan, motion),
            lagged(plan.inputs, len(plan.inputs) - steps + 1),
        )
        sigma, passing = models.noise(past, commands)
        rows, channels = np.nonzero(spans.any(axis=1)) if spans.size else (np.empty(0, int),) * 2
        if count := len(rows) + (0 if models.measured is None else len(models.measured)):
            radii = lagged(plan.input_radii, commands.shape[1])
            factors = models.lift.factors(own) if models.lift else None
            sigma = np.maximum(models.sigma(past, commands + radii), models.sigma(past, commands - radii))
            start, generators = np.zeros((*plan.states.shape, count)), np.zeros((*inputs.shape, count))
            generators[rows, :, np.arange(len(rows))] = spans[rows, :, channels]
            if models.measured is not None:
                start[0, :, len(rows) :] = np.diag(models.measured)
            pushes, _, moved = self._follow(start, generators, steps, factors)
            coefficients = Coefficients(pushes, moved, Balls.single(count), channels)
            passing = None if passing is None else np.minimum(passing, sigma)
        bound, coupling = np.zeros((steps, 1)) + models.bound, self._coupling(inputs, spans, steps)
        return Forecast(self.enclosure, states, z, coefficients, sigma, bound, coupling=coupling, passing=passing)

    def _inputs(self, plan: Plan) -> tuple[Array, Array]:
        """Return each step's inputs as a zonotope: centres (·, m) and generators (·, m, γ)."""
        lift, radii = self.models.lift, plan.input_radii
        if np.count_nonzero(radii):
            return lift.ranged(plan.inputs, radii) if lift else (plan.inputs, radii[..., None] * np.eye(radii.shape[1]))
        inputs = lift.exact(plan.inputs) if lift else plan.inputs
        return inputs, np.empty((*inputs.shape, 0))

    def _path(self, plan: Plan, inputs: Array, steps: int) -> tuple[Array, Array]:
        """Return the centre's states and regressors."""
        models, lift = self.models, self.models.lift
        scaled, averaged = (lift.scaled, lift.lags) if lift else (np.zeros(inputs.shape[1], bool), 1)
        used = inputs[1 - steps - models.input_lags :]
        return kernels.simulate(self.enclosure.center, plan.states[: models.state_lags], used, scaled, averaged)

    def _coupling(self, inputs: Array, spans: Array, steps: int) -> Coupling | None:
        models, lift = self.models, self.models.lift
        if lift is None:
            return None
        slopes = np.zeros((2, steps, models.center.shape[1]))
        for slope, rows in zip(slopes, (inputs, np.abs(spans).sum(axis=2)), strict=True):
            slope[:, models.feedback.shape[1] : -1] = lagged(rows * lift.scaled, models.input_lags).reshape(steps, -1)
        lags, ago = min(lift.lags, models.state_lags), np.arange(steps)[:, None] - np.arange(steps)
        return Coupling(slopes[0], slopes[1], ((ago > 0) & (ago <= lags)) / lags)

    def _follow(self, states: Array, inputs: Array, steps: int, factors: Array | None) -> tuple[Array, Array, Array]:
        """`run`, for changes of states and inputs that are laid out as a plan's, with a last axis of columns."""
        others = np.zeros((steps, self.models.input_lags * inputs.shape[1] + 1, inputs.shape[2]))
        recent = lagged(inputs, self.models.input_lags)[-steps:]
        others[:, :-1] = (recent if factors is None else recent * factors[..., None]).reshape(
            steps, -1, inputs.shape[2]
        )
        return self.run(states[: self.models.state_lags], others)


def _past(plan: Plan, states: Array) -> Array:
    """Return the lagged states before each step."""
    return lagged(np.concatenate([plan.states[::-1], states[:-1]]), len(plan.states))


def linear_radii(response: Response, forecast: Forecast, normals: Array, risk: float, most: float) -> Array:
    """Return half-widths (K, n + H) about the forecast, of each state and of each normal · state.

    They hold for every model of the set, and for the Gaussian noise but for ``risk`` over all steps and directions,
    unless they are cut off at ``most`` times their first-order part.
    """
    steps, n = forecast.states.shape
    gains, excess = response.gains(np.vstack([np.eye(n), normals]), np.arange(1, steps + 1))
    radius, first = -float(ndtri(risk / (2 * gains.shape[1]))), forecast.first_order(gains)
    whole, least = (first + forecast.remainder(gains, part, radius) for part in (excess, None))
    return np.fmin(whole, most * least).reshape(steps, -1)


def jolted_radii(response: Forecaster, forecast: Forecast, normals: Array, risk: float, lasting: int) -> Array:
    """An estimate of `linear_radii` for its audit to size, and no less than ``lasting`` steps of jolts add up to."""
    (steps, n), jolts = forecast.states.shape, response.models.jolts
    directions, ahead = np.vstack([np.eye(n), normals]), np.arange(1, steps + 1)
    radius = -float(ndtri(risk / (2 * steps * len(directions))))
    walk = radius * np.outer(np.sqrt(np.minimum(ahead, lasting)), lengths(directions * jolts))
    return np.maximum(forecast.independent(response.gains(directions, ahead)[0], radius).reshape(steps, -1), walk)
