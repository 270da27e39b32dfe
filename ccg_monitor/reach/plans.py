"""The tight tube of the monitor's model set, for a plan of inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ccg_monitor.arrays import Array
from ccg_monitor.learning.online import OnlineModelSet
from ccg_monitor.learning.samples import lagged
from ccg_monitor.reach.response import Response
from ccg_monitor.reach.tight import Coefficients, Forecast
from ccg_monitor.sets.balls import Balls


@dataclass(frozen=True)
class Plan:
    """The start of a prediction and its inputs. The first ``input_lags − 1`` rows of the inputs lie before it."""

    states: Array  # (state lags, n), newest first
    inputs: Array  # (input lags − 1 + K, m), oldest first: the mean over each step
    input_radii: Array  # likewise: how far each may be off

    def lagged_inputs(self, steps: int) -> tuple[Array, Array]:
        lags = len(self.inputs) - steps + 1
        return lagged(self.inputs, lags), lagged(self.input_radii, lags)


class Forecaster(Response):
    """The response of the monitor's model set, which serves every plan of up to so many steps."""

    def __init__(self, models: OnlineModelSet, steps: int) -> None:
        super().__init__(models.enclosure, models.state_lags, steps)
        self.models = models

    def center(self, plan: Plan, steps: int) -> Array:
        """Return the states (K, n) that the centre model predicts."""
        return self._follow(plan.states[..., None], plan.inputs[..., None], 1.0, steps)[1][..., 0]

    def forecast(self, plan: Plan, steps: int) -> Forecast:
        models, coefficients = self.models, None
        _, states, z = (
            part[..., 0] for part in self._follow(plan.states[..., None], plan.inputs[..., None], 1.0, steps)
        )
        past = lagged(np.concatenate([plan.states[::-1], states[:-1]]), len(plan.states))
        inputs, radii = plan.lagged_inputs(steps)
        rows, channels = np.nonzero(plan.input_radii)
        if len(rows):
            sigma = np.maximum(models.sigma(past, inputs + radii), models.sigma(past, inputs - radii))
            generators = np.zeros((*plan.inputs.shape, len(rows)))
            generators[rows, channels, np.arange(len(rows))] = plan.input_radii[rows, channels]
            pushes, _, moved = self._follow(np.zeros((*plan.states.shape, len(rows))), generators, 0.0, steps)
            coefficients = Coefficients(pushes, moved, Balls.single(len(rows)), channels)
        else:
            sigma = models.sigma(past, inputs)
        return Forecast(self.enclosure, states, z, coefficients, sigma, np.zeros((steps, 1)) + models.bound)

    def _follow(self, states: Array, inputs: Array, constant: float, steps: int) -> tuple[Array, Array, Array]:
        """`run`, for states and inputs that are laid out as a plan's, with a last axis of columns."""
        others = np.full((steps, self.models.input_lags * inputs.shape[1] + 1, inputs.shape[2]), constant)
        others[:, :-1] = lagged(inputs, self.models.input_lags)[-steps:].reshape(steps, -1, inputs.shape[2])
        return self.run(states[: self.models.state_lags], others)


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
