"""The learned model in an engineer's terms: gain, delay and lag."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.reach.plans import Forecaster
from ccg_monitor.reach.response import convolve

STEPS = 100  # of the step response that the figures are read from


@dataclass(frozen=True)
class StepResponse:
    """How one state answers to the input that moves it most. NaN where the data do not tell."""

    state: str
    input: str
    gain: float
    delay: float  # seconds
    lag: float  # seconds, a time constant
    noise: float  # standard deviation per step, in the state's unit


@dataclass(frozen=True)
class ModelSummary:
    responses: tuple[StepResponse, ...]
    unexcited: tuple[str, ...]  # inputs that varied too little to learn their effect


def summarise(predictor: Predictor) -> ModelSummary | None:
    fit, dynamics = predictor.estimator.fit, predictor.dynamics
    if fit is None:
        return None
    models, paired = fit.models, dynamics.paired
    (n, width), m = models.feedback.shape, len(dynamics.input_names)
    samples = predictor.estimator.window.samples
    commands, blend = samples.inputs, np.eye(m)
    variation = commands.reshape(-1, m).std(axis=0)
    if models.lift:  # each further input counts as the mix of the commands that came nearest to it
        blend = np.linalg.lstsq(commands[:, 0], models.inputs(samples)[:, 0], rcond=1e-9)[0]

    # steps[k, i, j] is state i, k + 1 steps after input j went from 0 to 1.
    held = (models.center[:, width:-1].reshape(n, models.input_lags, -1) @ blend.T).cumsum(axis=1)
    forcing = held[:, np.minimum(dynamics.lead + np.arange(STEPS), models.input_lags - 1)]
    steps = convolve(Forecaster(models, STEPS).impulse, forcing.transpose(1, 0, 2))

    # An input is explored if the effect of a step in it is known to within its own size.
    on_inputs = blend @ models.enclosure.whiteners[:, width:-1].reshape(n, models.input_lags, blend.shape[1], -1)
    doubt = np.linalg.norm(on_inputs.cumsum(axis=1), axis=3).mean(axis=1) / models.radii[:, None]
    known = 3 * doubt < np.abs(held).max(axis=1)
    unexplored = np.abs(models.unexplored[width:-1]).max(axis=1, initial=0.0).reshape(models.input_lags, -1)
    blind = unexplored.max(axis=0)[:m] * variation
    excited = (variation > 0) & (blind < 1e2) & (np.diag(known) if paired else known.any(axis=0))

    responses = []
    for i, name in enumerate(dynamics.signal_names):
        j = i if paired else int((np.abs(steps[:10, i]).max(axis=0) * variation).argmax())
        if not (paired and i == 1 and not commands[..., 1].any()):
            figures = (
                first_order(steps[:, i, j], dynamics.period, averaged=dynamics.extra_states > 0)
                if excited[j]
                else (math.nan,) * 3
            )
            responses.append(StepResponse(name, dynamics.input_names[j], *figures, float(fit.noise[i])))
    used = {response.input for response in responses} if paired else set(dynamics.input_names)
    unexcited = tuple(name for j, name in enumerate(dynamics.input_names) if not excited[j] and name in used)
    return ModelSummary(tuple(responses), unexcited)


def first_order(step: Array, period: float, *, averaged: bool) -> tuple[float, float, float]:
    """Return gain, delay and lag, from the times at which a step response reaches 28% and 63% of its end.

    All are NaN if it does not settle, as that of an integrator.
    """
    gain = float(step[-1])
    if not abs(gain - step[-len(step) // 4]) < 0.1 * abs(gain):
        return math.nan, math.nan, math.nan
    times = period * np.append(0.0, np.arange(1, len(step) + 1) - 0.5 * averaged)
    share = np.append(0.0, step / gain)
    crossings = []
    for level in (1 - math.exp(-1 / 3), 1 - math.exp(-1)):
        after = int((share >= level).argmax())
        crossings.append(float(np.interp(level, share[after - 1 : after + 1], times[after - 1 : after + 1])))
    lag = 1.5 * (crossings[1] - crossings[0])
    return gain, max(crossings[1] - lag, 0.0), lag
