"""Whether the data say enough about a `linear` prediction. `planar` has its prior for what they leave open."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccg_monitor.learning.enclosure import lengths
from ccg_monitor.learning.online import OnlineModelSet
from ccg_monitor.learning.samples import lagged
from ccg_monitor.reach.plans import Plan
from ccg_monitor.reach.tight import Forecast

FAR = 10.0  # times the noise, beyond which an error of the model shows a step far from all data


def unexplored(
    models: OnlineModelSet, forecast: Forecast, plan: Plan, states: Sequence[str], inputs: Sequence[str]
) -> str:
    """Name a field that the prediction takes where the data have never been."""
    if not models.unexplored.size:
        return ""
    width = models.feedback.shape[1]
    radii = lagged(plan.input_radii, models.input_lags).reshape(len(forecast.states), -1)
    reach = np.abs(forecast.regressors @ models.unexplored) + radii @ np.abs(models.unexplored[width:-1])
    if reach.max() <= 1:
        return ""
    weights = np.abs(models.unexplored[:-1, reach.max(axis=0).argmax()])
    if weights[width:].max() > 1e-6 * weights.max():
        return inputs[int(weights[width:].argmax()) % len(inputs)]
    return states[int(weights.argmax()) % len(states)]


def barely_explored(models: OnlineModelSet, forecast: Forecast, inputs: Sequence[str]) -> str:
    """Name an input if even the direction of a first step is open, as when only rounding has varied the data."""
    (n, width), count = models.feedback.shape, min(len(forecast.states), 3)
    errors = models.enclosure.sizes(forecast.regressors[:count]).T
    changes = np.abs(forecast.states[:count] - forecast.regressors[:count, :n])
    usual = models.radii * (forecast.sigma[:count] + models.bound + models.jitter)
    if not (errors > np.maximum(2 * changes, FAR * usual)).all(axis=1).any():
        return ""
    doubts = (lengths(models.enclosure.whiteners[0]) * np.abs(forecast.regressors[0]))[width:-1]
    return inputs[int(doubts.argmax()) % len(inputs)]
