"""Learn how a ground robot's body velocity (forward, sideways, turn) answers its commands.

Each velocity depends on its own past and on past commands. A wide prior, that it roughly follows its own command,
makes whatever the data leave open wide and finite. The noise grows with the speed and while the robot is catching up
with a command, so steps are weighted by their regressors, and a tube is narrow only in steady motion.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.envelope import TO_SPEED, Envelope
from ccg_monitor.learning.enclosure import Enclosure
from ccg_monitor.learning.online import OUTLIER, KnownNoise, Learned, OnlineModelSet, Risk, noise_excess
from ccg_monitor.learning.radii import row_balls
from ccg_monitor.learning.regression import least_squares
from ccg_monitor.learning.samples import Samples, regressors

STATE_LAGS = 8
RECENT = 3  # of them have a coefficient each; the older ones count in groups, to average out a noisy pose
COMMAND_MEMORY = 0.7  # seconds of past commands that a step can depend on
NOISE_FLOOR = np.array([1e-3, 5e-4, 2e-3])  # m/s, m/s, rad/s

# The prior's standard deviations. The model set reaches about six of them.
PRIOR_COMMAND, PRIOR_TREND, PRIOR_LEAK, PRIOR_CROSS, PRIOR_WHEELBASE = 0.2, 0.2, 0.1, 0.02, 1.0
PRIOR_LAG = 0.15  # seconds, at the prior's mean
# Noise per unit of each of `noise_features`, before any data, and how many steps each of these counts as.
PRIOR_NOISE = np.array([0.003, 0.003, 0.03, 0.01, 0.1, 0.1, 0.03, 0.6])
PRIOR_NOISE_STEPS = np.array([0.5] * 7 + [1.5])
_OTHERS = 1.0 - np.eye(3)


def noise_features(states: Array, inputs: Array, gains: Array) -> Array:
    """Return the squares (3, T, 8) whose weighted sum is the noise variance of each velocity, in m/s.

    They are: 1; being commanded to move; this velocity; the others; how far it is from its command, now and over the
    past commands; the latter for the others; and its square, since acceleration limits show only in large changes.
    """
    velocities = states[:, :RECENT].T * TO_SPEED[:, None, None]
    commands = inputs.T * (gains * TO_SPEED)[:, None, None]
    behind = (commands - velocities[:, :1]) ** 2
    speed, recent = _mean(velocities) ** 2, _mean(behind)
    features = np.empty((3, len(states), len(PRIOR_NOISE)))
    features[..., 0] = 1.0
    features[..., 1] = np.minimum((commands**2).sum(axis=0).max(axis=0) / 0.02**2, 1.0)
    features[..., 2], features[..., 3] = speed, _OTHERS @ speed
    features[..., 4], features[..., 5], features[..., 6] = _mean(behind[:, :3]), recent, _OTHERS @ recent
    features[..., 7] = _mean(behind**2)
    return features


def _mean(lags: Array) -> Array:
    """Average (3, L, T) over its lags, at a third of the cost of ``mean`` on small arrays."""
    return np.asarray(np.add.reduce(lags, 1) / lags.shape[1])


@dataclass(frozen=True)
class VelocityNoise:
    weights: Array  # (3, 8) of `noise_features`
    gains: Array  # (3,) roughly, velocity over command

    def variance(self, features: Array) -> Array:
        return (features @ self.weights[..., None])[..., 0] / TO_SPEED[:, None] ** 2 + NOISE_FLOOR[:, None] ** 2

    def __call__(self, states: Array, inputs: Array) -> Array:
        return np.sqrt(self.variance(noise_features(states, inputs, self.gains))).T

    def refined(self, features: Array, squares: Array, trust: Array) -> VelocityNoise:
        """Move the weights towards the most probable ones for squared residuals (3, T), by multiplicative updates."""
        noise, scaled = self, features / TO_SPEED[:, None, None] ** 2
        for _ in range(4):
            variance = noise.variance(features)
            seen = np.minimum(squares / variance, (OUTLIER + 1) ** 2)
            expected, observed = (np.array([trust / variance, trust * seen / variance])[:, :, None] @ scaled)[:, :, 0]
            weights = noise.weights
            noise = VelocityNoise(
                (weights**2 * observed + PRIOR_NOISE_STEPS * PRIOR_NOISE**2) / (weights * expected + PRIOR_NOISE_STEPS),
                self.gains,
            )
        return noise


class VelocityLearner:
    """Weighted Bayesian regression per velocity. Each fit starts from the last one's noise.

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
        self._priors = {steered: _prior(self.state_lags, self.input_lags, period, steered) for steered in (False, True)}

    def forget(self) -> None:
        self._noise: VelocityNoise | None = None
        self.gains = np.ones(3)  # roughly, velocity over command
        self.envelope: Envelope | None = None

    def fit(self, samples: Samples) -> Learned:
        mean, basis = self._priors[self.steered]
        known, trust = self._known, samples.trust
        if known is not None:
            mean = np.column_stack([mean[:, :-1], known.mean])
        z = regressors(samples.states, samples.inputs)
        design, targets = z @ basis, samples.targets.T - mean @ z.T
        gains = _rough_gains(samples)
        features = noise_features(samples.states, samples.inputs, gains)
        on_states = basis[:, : 3 * self.state_lags]
        dither = on_states.transpose(0, 2, 1) @ on_states * NOISE_FLOOR[:, None, None] ** 2
        noise = VelocityNoise(self._noise.weights if self._noise else np.tile(PRIOR_NOISE**2, (3, 1)), gains)
        if known is not None:
            noise = _constant(known.spread)

        damping = np.ones_like(targets)
        for _ in range(2 if self._noise else 6):
            variance = noise.variance(features)
            weights = trust * damping / variance
            # Noise at the floor would have shown how past velocities act; without this a silent channel looks unstable.
            prior = np.eye(basis.shape[2]) + dither * weights.sum(axis=1)[:, None, None]
            fit = least_squares(design, targets[..., None], weights, prior=prior)
            squares, leverage = fit.residuals[..., 0] ** 2, fit.leverage
            damping = OUTLIER**2 / np.maximum(squares / variance, OUTLIER**2)
            if known is None:
                noise = noise.refined(features, squares + leverage * variance, trust)
        self._noise, self.gains = noise, gains
        self.envelope = Envelope.of(samples, gains, self._period)

        degrees, misfit = np.maximum(trust.sum() - leverage.sum(axis=1), 1.0), (squares * weights).sum(axis=1)
        if known is None:
            factor, excess = self._risk.sigma_factor(degrees), np.zeros(3)
            future, bound = VelocityNoise(noise.weights * factor[:, None] ** 2, gains), np.zeros(3)
        else:
            excess = noise_excess(misfit, degrees)
            factor = np.maximum(excess, 1.0)
            future, bound = _constant(known.sigma * factor), known.bound * factor
        feedback, count = int(np.linalg.matrix_rank(on_states[0])), degrees + basis.shape[2]
        whiteners, shares, radii = row_balls(
            fit, self._risk.radius, self._risk.models, factor, feedback, count, misfit / factor**2
        )
        center = mean + (basis @ fit.estimate.transpose(0, 2, 1))[..., 0]
        enclosure = Enclosure.of_rows(center, basis @ whiteners, 3 * self.state_lags, shares)
        models = OnlineModelSet(enclosure, radii, self.input_lags, future, bound, np.empty((z.shape[1], 0)))
        return Learned(models, leverage.max(axis=0), np.sqrt(_median(variance)), excess)


def _median(values: Array) -> Array:
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2)


def _constant(sigma: Array) -> VelocityNoise:
    return VelocityNoise(np.outer((sigma * TO_SPEED) ** 2, np.eye(len(PRIOR_NOISE))[0]), np.ones(3))


def _rough_gains(samples: Samples) -> Array:
    """Return the median of velocity over command for each velocity, drawn towards 1 while few steps tell."""
    gains, commands = np.ones(3), samples.inputs.mean(axis=1)
    telling = (np.abs(commands * TO_SPEED) > 0.02) & (np.ptp(samples.inputs, axis=1) < np.abs(commands))
    for i in np.flatnonzero(telling.any(axis=0)):
        ratios = samples.targets[telling[:, i], i] / commands[telling[:, i], i]
        gains[i] = _median(np.concatenate([ratios, np.ones(10)]))
    return gains


def _prior(state_lags: int, input_lags: int, period: float, steered: bool) -> tuple[Array, Array]:
    """Return the mean (3, p) and the basis (3, p, q): row i is mean[i] + basis[i]·(a standard normal vector).

    Row i reads v⁺ = v + Σ cⱼ (uⱼ − v) + Σ aⱼ (vⱼ − vⱼ₊₁) + leak · v + other commands, so the gain is near 1 whatever
    the delay and the lag.
    """
    unit = np.eye(3 * (state_lags + input_lags) + 1)
    past = unit[: 3 * state_lags].reshape(state_lags, 3, -1)
    commands = unit[3 * state_lags : -1].reshape(input_lags, 3, -1)
    spans = [span for span in np.split(commands, [max(1, input_lags // 3)]) if len(span)]
    pull = 1.0 - math.exp(-period / PRIOR_LAG)
    means, bases = [], []
    for i in range(3):
        now = past[0, i]
        means.append(now + pull * (commands[1:, i].mean(axis=0) - now))
        cross = [
            PRIOR_CROSS * TO_SPEED[j] / TO_SPEED[i] * span[:, j].mean(axis=0)
            for j in range(3)
            if j != i
            for span in spans
        ]
        gain = PRIOR_WHEELBASE * commands[:, i].mean(axis=0) if steered and i != 1 else PRIOR_LEAK * now
        older = [past[first : first + RECENT, i].mean(axis=0) - now for first in range(RECENT, state_lags, RECENT)]
        columns = [
            *(PRIOR_COMMAND * (commands[:, i] - now)),
            *(PRIOR_TREND * -np.diff(past[:RECENT, i], axis=0)),
            *(PRIOR_TREND * column for column in older),
            gain,
            *cross,
        ]
        bases.append(np.column_stack(columns))
    return np.array(means), np.array(bases)
