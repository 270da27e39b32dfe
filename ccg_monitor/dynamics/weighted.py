"""Bayesian regression for each state, with noise that depends on the manoeuvre.

The variance of a step's noise is a weighted sum of squares that describe the manoeuvre. Its weights and the model are
fitted in turns, so that rough steps count for less, and a tube is narrow only in steady motion.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, fdtri

from ccg_monitor.arrays import Array
from ccg_monitor.config.root import MAX_HORIZON_STEPS
from ccg_monitor.dynamics.ringing import rings_on
from ccg_monitor.learning.enclosure import Enclosure
from ccg_monitor.learning.online import OUTLIER, KnownNoise, Learned, Lift, OnlineModelSet, Risk, noise_excess
from ccg_monitor.learning.radii import row_balls
from ccg_monitor.learning.regression import least_squares
from ccg_monitor.learning.samples import Samples, regressors

RECENT = 3  # past states that have a coefficient each; the older ones count in groups, to average out a noisy pose
# The prior's standard deviations. The model set reaches about six of them.
PRIOR_COMMAND, PRIOR_TREND, PRIOR_LEAK, PRIOR_CROSS = 0.2, 0.2, 0.1, 0.02
SETTLED = 300.0  # steps whose bound on the noise stays as a margin, since the noise's shape is estimated too
DITHERS = 1e-3 * 3.0 ** np.arange(10)


@dataclass(frozen=True)
class Prior:
    """Row i of the model is mean[i] + basis[i] · (a standard normal vector)."""

    mean: Array  # (n, p)
    basis: Array  # (n, p, q)
    lift: Lift | None = None
    damped: bool = False  # no state rings on
    trusted: bool = False  # the robot is known to be of this kind, so a young fit needs no margin beyond its risk

    @classmethod
    def of(cls, rows: list[tuple[Array, list[Array]]], lift: Lift | None = None) -> Prior:
        """Take each row's mean and columns."""
        basis = np.zeros((len(rows), len(rows[0][0]), max(len(columns) for _, columns in rows)))
        for row, (_, columns) in zip(basis, rows, strict=True):
            row[:, : len(columns)] = np.transpose(columns)
        return cls(np.array([mean for mean, _ in rows]), basis, lift)


def unit_regressors(state_lags: int, n: int, input_lags: int, m: int) -> tuple[Array, Array]:
    """Return the rows of the identity that pick each past state (n, lags, p) and each past input (m, lags, p)."""
    unit = np.eye(n * state_lags + m * input_lags + 1)
    past, commands = unit[: n * state_lags].reshape(state_lags, n, -1), unit[n * state_lags : -1]
    return past.swapaxes(0, 1), commands.reshape(input_lags, m, -1).swapaxes(0, 1)


def following(past: Array, commands: Array) -> list[Array]:
    """Return the columns of x⁺ = x + Σ cⱼ (uⱼ − x) + Σ aⱼ (xⱼ − xⱼ₊₁), whose gain is 1 whatever the delay and lag."""
    older = [past[first : first + RECENT].mean(axis=0) - past[0] for first in range(RECENT, len(past), RECENT)]
    trends = [*-np.diff(past[:RECENT], axis=0), *older]
    return [*(PRIOR_COMMAND * (commands - past[0])), *(PRIOR_TREND * trend for trend in trends)]


def spans(commands: Array) -> list[Array]:
    """Return the means of the newest third of an input's lags, and of the rest."""
    return [span.mean(axis=0) for span in np.split(commands, [max(1, len(commands) // 3)]) if len(span)]


@dataclass(frozen=True)
class SplitNoise:
    """Two deviations from the same features."""

    features: Callable[[Array, Array], Array]
    weights: Array  # (n, F, 2)
    floors: Array  # (n, 1, 2) variances

    def __call__(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        both = np.sqrt((self.features(states, inputs) @ self.weights + self.floors).T, order="C")
        return both[0], both[1]


@dataclass(frozen=True)
class VaryingNoise:
    features: Callable[
        [Array, Array], Array
    ]  # lagged states and inputs of T steps -> squares (n, T, F); the first is 1
    weights: Array  # (n, F)
    floor: Array  # (n,) deviation that is always there
    usual: Array  # (n, F) the weights before any data
    steps: Array  # (F,) how many steps each of those counts as

    def variance(self, features: Array) -> Array:
        return (features @ self.weights[..., None])[..., 0] + self.floor[:, None] ** 2

    def __call__(self, states: Array, inputs: Array) -> Array:
        return np.sqrt(self.variance(self.features(states, inputs))).T

    def with_part(self, shares: Array) -> SplitNoise:
        """Return it together with the part that has these shares (n, F) of its weights, and no floor."""
        floors = self.floor[:, None, None] ** 2 * (1, 0)
        return SplitNoise(self.features, np.stack((self.weights, self.weights * shares), axis=2), floors)

    def constant(self, sigma: Array) -> VaryingNoise:
        return replace(self, weights=np.outer(sigma**2, np.eye(len(self.steps))[0]))

    def refined(self, features: Array, squares: Array, trust: Array) -> VaryingNoise:
        """Move the weights towards the most probable ones for squared residuals (n, T), by multiplicative updates."""
        noise = self
        for _ in range(4):
            variance, weights = noise.variance(features), noise.weights
            seen = np.minimum(squares / variance, (OUTLIER + 1) ** 2)
            expected, observed = (np.array([trust / variance, trust * seen / variance])[:, :, None] @ features)[:, :, 0]
            weights = (weights**2 * observed + self.steps * self.usual) / (weights * expected + self.steps)
            noise = VaryingNoise(self.features, weights, self.floor, self.usual, self.steps)
        return noise


def weighted_fit(
    samples: Samples, prior: Prior, noise: VaryingNoise, known: KnownNoise | None, risk: Risk, rounds: int
) -> tuple[Learned, VaryingNoise]:
    """Return the model set, and the noise from which the next fit can start. Known noise replaces the one given."""
    mean, basis, trust, (_, state_lags, n) = prior.mean, prior.basis, samples.trust, samples.states.shape
    if known is not None:
        mean, noise = np.column_stack([mean[:, :-1], known.mean]), noise.constant(known.spread)
    z = regressors(samples.states, prior.lift(samples.states, samples.inputs) if prior.lift else samples.inputs)
    design, targets = z @ basis, samples.targets.T - mean @ z.T
    features, on_states = noise.features(samples.states, samples.inputs), basis[:, : n * state_lags]
    dither, power = on_states.transpose(0, 2, 1) @ on_states, samples.states[:, 0].T ** 2

    damping = np.ones_like(targets)
    for _ in range(rounds):
        variance = noise.variance(features)
        weights = trust * damping / variance
        # Noise at the floor would have shown how past states act; without this a silent channel looks unstable.
        # A row that rings gets more, as a rising share of its state's power, until it no longer does.
        level = noise.floor**2 * weights.sum(axis=1)
        for share in DITHERS:
            precision = np.eye(basis.shape[2]) + dither * level[:, None, None]
            fit = least_squares(design, targets[..., None], weights, prior=precision)
            center = mean + (basis @ fit.estimate.transpose(0, 2, 1))[..., 0]
            if not (prior.damped and (ringing := rings_on(center[:, : n * state_lags])).any()):
                break
            level = level + ringing * share * (weights * power).sum(axis=1)
        squares, leverage = fit.residuals[..., 0] ** 2, fit.leverage
        damping = OUTLIER**2 / np.maximum(squares / variance, OUTLIER**2)
        if known is None:
            noise = noise.refined(features, squares + leverage * variance, trust)

    degrees, misfit = np.maximum(trust.sum() - leverage.sum(axis=1), 1.0), (squares * weights).sum(axis=1)
    if known is None:
        excess = np.zeros(n)
        factor = _joint_factor(risk, degrees, basis.shape[2]) if prior.trusted else risk.sigma_factor(degrees)
        future, bound = replace(noise, weights=noise.weights * factor[:, None] ** 2), np.zeros(n)
    else:
        excess = noise_excess(misfit, degrees)
        factor = np.maximum(excess, 1.0)
        future, bound = noise.constant(known.sigma * factor), known.bound * factor
    feedback, count = _rank(on_states[0].tobytes(), basis.shape[2]), degrees + basis.shape[2]
    whiteners, shares, radii = row_balls(fit, risk.radius, risk.models, factor, feedback, count, misfit / factor**2)
    enclosure = Enclosure.of_rows(center, basis @ whiteners, n * state_lags, shares)
    models = OnlineModelSet(enclosure, radii, samples.inputs.shape[1], future, bound, lift=prior.lift)
    errors = fit.residuals[..., 0] * np.sqrt(weights)
    return Learned(models, leverage.max(axis=0), np.sqrt(median(variance)), excess, errors), noise


@lru_cache(maxsize=16)
def _rank(matrix: bytes, columns: int) -> int:
    return int(np.linalg.matrix_rank(np.frombuffer(matrix).reshape(-1, columns)))


def _joint_factor(risk: Risk, degrees: Array, coefficients: int) -> Array:
    """Return the factor on each row's estimated noise with which its ball and its future noise keep to their risks.

    An upper bound on the noise would do, but with few steps it is far too wide: the worst estimate of the noise seldom
    meets the worst errors. Their ratio has an F distribution, whose quantile takes the place of the χ² quantile.
    """
    bound = risk.sigma_factor(degrees)
    if risk.radius != "chi2":
        return bound
    sizes = np.array([[coefficients], [2]])
    risks = np.array([[risk.models / (2 * len(degrees))], [risk.future_noise / (3 * MAX_HORIZON_STEPS)]])
    joint = np.sqrt(sizes * fdtri(sizes, degrees, 1.0 - risks) / chdtri(sizes, risks)).max(axis=0)
    return np.asarray(np.fmin(bound, np.maximum(joint, risk.sigma_factor(np.full(len(degrees), SETTLED)))))


def median(values: Array) -> Array:
    """Along the last axis, at a fraction of NumPy's cost on small arrays."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2)
