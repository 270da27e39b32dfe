"""Learn how a ground robot's body velocity (forward, sideways, turn) answers its commands.

Each velocity depends on its own past and on past commands. A wide prior, that it roughly follows its own command,
makes whatever the data leave open wide and finite. The noise grows with the speed and while the robot is catching up
with a command.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.car import car_prior
from ccg_monitor.dynamics.jitter import EXPLAINED, passing_share, scatter
from ccg_monitor.dynamics.saturation import Saturation
from ccg_monitor.dynamics.units import COMMANDED, TO_SPEED
from ccg_monitor.dynamics.weighted import (
    PRIOR_CROSS,
    PRIOR_LEAK,
    Prior,
    VaryingNoise,
    following,
    median,
    spans,
    unit_regressors,
    weighted_fit,
)
from ccg_monitor.learning.online import KnownNoise, Learned, OnlineModelSet, Risk
from ccg_monitor.learning.samples import Samples, by_lag

STATE_LAGS = 8
COMMAND_MEMORY = 0.7  # seconds of past commands that a step can depend on
NOISE_FLOOR = np.array([1e-3, 5e-4, 2e-3])  # m/s, m/s, rad/s
PRIOR_LAG = 0.15  # seconds, at the prior's mean
# Noise per unit of each of `noise_features`, before any data, and how many steps each of these counts as.
PRIOR_NOISE = np.array([0.003, 0.003, 0.03, 0.01, 0.1, 0.1, 0.03, 0.6])
PRIOR_NOISE_STEPS = np.array([0.5] * 7 + [1.5])
STEADY = 4  # so many of those features are there in steady motion too


def noise_features(states: Array, inputs: Array, gains: Array, scatter: float) -> Array:
    """Return the squares (3, T, 8) whose weighted sum is the noise variance of each velocity, in m/s.

    They are: 1; being commanded to move; this velocity; the others; how far it is from its command, now and over the
    past commands; the latter for the others; and its square, since acceleration limits show only in large changes.
    The distance to a command leaves out what the ``scatter`` explains. Otherwise the steps that make up for a wrong
    stamp would count as rough, and a model fitted to the others alone is biased, up to being unstable.
    """
    return kernels.manoeuvres(states, inputs, (TO_SPEED, gains), EXPLAINED * scatter, COMMANDED)


def most_noise(noise: object, velocities: Array, commands: Array, steps: int) -> Array:
    """Return the deviations (3, K, N) that a learner's noise has along N runs, or a little more.

    ``velocities`` and ``commands`` (3, ·, N) begin with the lags of the first step. This is `noise_features` again, by
    sums over windows, which the steps of a run share.
    """
    assert isinstance(noise, VaryingNoise) and isinstance(noise.features, partial)
    settings, kind, lags = noise.features.keywords, velocities.dtype, commands.shape[1] - steps + 1
    x, u = (
        velocities * TO_SPEED[:, None, None].astype(kind),
        commands * (TO_SPEED * settings["gains"])[:, None, None].astype(kind),
    )

    def means(values: Array, count: int) -> Array:
        ago = np.arange(values.shape[1] - steps, values.shape[1])[:, None] - np.arange(values.shape[1])
        return np.asarray((((ago >= 0) & (ago < count)) / count).astype(kind) @ values)

    usual, speeds = means(x, x.shape[1] - steps + 1), means(x, min(x.shape[1] - steps + 1, 3)) ** 2
    allowed = EXPLAINED * settings["scatter"] * np.abs(usual)
    now, u2 = x[:, -steps:] - np.minimum(np.maximum(x[:, -steps:] - usual, -allowed), allowed), u * u
    now2, (m1, m2) = now * now, (means(power, lags) for power in (u, u2))
    recent, behind = means(u2, min(lags, 3)) - 2 * now * means(u, min(lags, 3)) + now2, m2 - 2 * now * m1 + now2
    fourth = means(u2 * u2, lags) - 4 * now * (means(u2 * u, lags) + now2 * m1) + now2 * (6 * m2 + now2)
    features = 1.0, 1.0, speeds, speeds.sum(axis=0) - speeds, recent, behind, behind.sum(axis=0) - behind, fourth
    variance = sum(
        weight[:, None, None] * feature for weight, feature in zip(noise.weights.T.astype(kind), features, strict=True)
    )
    return np.asarray(np.sqrt(np.abs(variance) + noise.floor[:, None, None].astype(kind) ** 2))


class VelocityLearner:
    """Each fit starts from the last one's noise.

    The first input lag is the step after the one predicted: where commands are received later than the base gets them,
    or the odometry books a whole interval to the newest command, they seem to act early.
    """

    min_samples = 20

    def __init__(self, period: float, risk: Risk, known: KnownNoise | None, state_lags: int, input_lags: int) -> None:
        self.state_lags = state_lags or STATE_LAGS
        self.input_lags = 1 + (input_lags or min(math.ceil(COMMAND_MEMORY / period - 1e-6) + 1, 60))
        self.steered = False
        self._risk, self._known, self._period = risk, known, period
        self.forget()
        shape = self.state_lags, self.input_lags, 1.0 - math.exp(-period / PRIOR_LAG)
        self._priors = {False: _prior(*shape), True: car_prior(*shape)}

    def forget(self) -> None:
        self._weights: Array | None = None
        self.gains = np.ones(3)  # roughly, velocity over command
        self.settled_gains = np.ones(3)  # the same once a command has been held, which a sluggish base seldom shows
        self.scatter = 0.0  # of a measured velocity, as a share of it
        self.saturation: Saturation | None = None

    def fit(self, samples: Samples) -> Learned:
        self.gains, usual = _rough_gains(samples), np.outer(TO_SPEED**-2, PRIOR_NOISE**2)
        self.scatter = scatter(samples)
        self.saturation = Saturation.of(samples, self.gains, self._period)
        weights, rounds = (usual, 6) if self._weights is None else (self._weights, 2)
        features = partial(noise_features, gains=self.gains, scatter=self.scatter)
        noise = VaryingNoise(features, weights, NOISE_FLOOR, usual, PRIOR_NOISE_STEPS)
        prior = replace(self._priors[self.steered], damped=True, trusted=True)
        learned, noise = weighted_fit(samples, prior, noise, self._known, self._risk, rounds)
        self._weights, sigma = noise.weights, learned.models.sigma
        self.settled_gains = self.gains if self.steered else _settled_gains(learned.models, self.gains)
        if self._known is None:
            assert isinstance(sigma, VaryingNoise)
            is_steady = np.arange(len(PRIOR_NOISE)) < STEADY
            learned.models.passing = sigma.with_part(is_steady * passing_share(learned.errors)[:, None])
        return learned


def _rough_gains(samples: Samples) -> Array:
    """Return the median of velocity over command for each velocity, drawn towards 1 while few steps tell."""
    gains, inputs = np.ones(3), by_lag(samples.inputs)
    commands = inputs.mean(axis=0)
    telling = (np.abs(commands * TO_SPEED) > COMMANDED) & (np.ptp(inputs, axis=0) < np.abs(commands))
    for i in np.flatnonzero(telling.any(axis=0)):
        ratios = samples.targets[telling[:, i], i] / commands[telling[:, i], i]
        gains[i] = median(np.concatenate([ratios, np.ones(10)]))
    return gains


def _settled_gains(models: OnlineModelSet, rough: Array) -> Array:
    """Return those of the centre model, where they are plausible."""
    own = np.arange(3)
    kept = models.feedback.reshape(3, -1, 3).sum(axis=1)[own, own]
    driven = models.center[:, models.feedback.shape[1] : -1].reshape(3, -1, 3).sum(axis=1)[own, own]
    gains = driven / np.maximum(1 - kept, 1e-9)
    return np.where(
        (gains * rough > 0.8 * rough**2) & (np.abs(gains) < np.maximum(np.abs(rough), 1.0) * 1.1), gains, rough
    )


def _prior(state_lags: int, input_lags: int, pull: float) -> Prior:
    """Each velocity follows its command, but for a leak and a little of the other commands."""
    past, commands = unit_regressors(state_lags, 3, input_lags, 3)
    rows = []
    for i, (own, command) in enumerate(zip(past, commands, strict=True)):
        cross = [TO_SPEED[j] / TO_SPEED[i] * span for j in range(3) if j != i for span in spans(commands[j])]
        columns = [*following(own, command), PRIOR_LEAK * own[0], *(PRIOR_CROSS * column for column in cross)]
        rows.append((own[0] + pull * (command[1:].mean(axis=0) - own[0]), columns))
    return Prior.of(rows)
