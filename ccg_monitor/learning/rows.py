"""The monitor's model set: one confidence ellipsoid per row of the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.special import chdtri

from ccg_monitor.arrays import Array
from ccg_monitor.learning.samples import Samples, regressors
from ccg_monitor.sets import CMCG

OUTLIER = 4.0  # standard deviations beyond which a residual counts for less


@dataclass(frozen=True)
class Risk:
    """The chance that a tube fails, shared out among the events that it rests on."""

    total: float
    radius: str = "chi2"

    @property
    def future_noise(self) -> float:
        return 0.5 * self.total

    def radii(self, parameters: int, feedback: int, degrees: Array, squares: Array) -> tuple[Array, Array]:
        """Return the radius of each row's ellipsoid, and of its shadow on the ``feedback`` coefficients of the states.

        chi2: the χ² quantiles for so many coefficients. likelihood: all models whose residuals the noise can explain,
        which holds under any feedback. ``squares`` sums each row's squared residuals over the noise variance, and
        ``degrees`` counts their degrees of freedom.
        """
        risk = 0.2 * self.total / len(squares)
        whole, shadow = (np.full(len(squares), chdtri(max(count, 1), risk)) for count in (parameters, feedback))
        if self.radius == "likelihood":
            whole = shadow = np.maximum(chdtri(degrees + parameters, 2 * risk) - squares, whole)
        return np.sqrt(whole), np.sqrt(np.minimum(shadow, whole))

    def sigma_factor(self, degrees: Array) -> Array:
        """Return the factor from estimated standard deviations to their upper confidence bounds."""
        degrees = np.maximum(degrees, 1.0)
        return np.sqrt(degrees / chdtri(degrees, 1.0 - 0.1 * self.total / len(degrees)))


@dataclass(frozen=True)
class KnownNoise:
    """Configured noise per state: mean + an unbiased part within ±bound + a Gaussian with deviation sigma."""

    mean: Array
    bound: Array
    sigma: Array

    @property
    def spread(self) -> Array:
        """The sub-Gaussian scale of the two parts together."""
        return np.hypot(self.bound, self.sigma)


@dataclass(frozen=True)
class RowModelSet:
    """All Θ of x⁺ = Θz + w whose row i is center[i] + generators[i]·ξ, with ‖ξ‖₂ ≤ 1.

    z = [the last ``state_lags`` states, the last ``input_lags`` inputs, 1]. The part of ξ that moves the coefficients
    of the states has a norm of at most ``feedback_share[i]``: they are few, so their own confidence region is smaller
    than the shadow of the whole, and they are what makes errors compound.
    """

    center: Array  # (n, p)
    generators: Array  # (n, p, q)
    feedback_share: Array  # (n,)
    radius: Array  # (n,) standard deviations of the estimate that ‖ξ‖ = 1 stands for
    state_lags: int
    input_lags: int
    sigma: Callable[[Array, Array], Array]  # lagged states and inputs of T steps -> (T, n) deviation of Gaussian noise
    bound: Array  # (n,) of the bounded noise
    unexplored: Array  # (p, r): the data say nothing about a z with an entry of |z·unexplored| above 1

    @property
    def feedback(self) -> Array:
        """The centre's coefficients of the past states, (n, state_lags · n)."""
        return self.center[:, : self.state_lags * len(self.center)]

    def regressors(self, states: Array, inputs: Array) -> Array:
        return regressors(states[:, : self.state_lags], inputs[:, : self.input_lags])

    def surprise(self, samples: Samples) -> Array:
        """Return each one-step error in standard deviations of its prediction, (T, n); 0 where there is none."""
        z = self.regressors(samples.states, samples.inputs)
        variance = ((z @ self.generators) ** 2).sum(axis=2).T / self.radius**2
        variance += self.sigma(samples.states, samples.inputs) ** 2 + self.bound**2
        explored = (np.abs(z @ self.unexplored) <= 1).all(axis=1, keepdims=True)
        return explored * (samples.targets - z @ self.center.T) / np.sqrt(variance)

    def to_cmcg(self) -> CMCG:
        """Return the same set as an explicit CMCG, with two 2-norm groups per row that constraints tie together."""
        n, p, q = self.generators.shape
        blocks, groups, ties, first = [], [], [], 0
        for row, generators in enumerate(self.generators):
            moving = scipy.linalg.orth(generators[: self.feedback.shape[1]].T).T
            block = np.zeros((q + len(moving), n, p))
            block[:q, row] = generators.T
            blocks.append(block)
            ties.append(np.hstack([moving, -self.feedback_share[row] * np.eye(len(moving))]))
            groups += [range(first, first + q), range(first + q, first + len(block))]
            first += len(block)
        tie = scipy.linalg.block_diag(*ties)
        return CMCG(self.center, np.concatenate(blocks), [(g, 2.0) for g in groups if g], (tie, np.zeros(len(tie))))


@dataclass(frozen=True)
class Fit:
    """A model set, with what the fit tells about the data."""

    models: RowModelSet
    leverage: Array  # (T,) how much each sample tells that the others do not
    noise: Array  # (n,) typical standard deviation of a step's noise
    excess: Array  # (n,) the residuals over what configured noise allows; at most 1 unless they refute it


def noise_excess(squares: Array, degrees: Array) -> Array:
    """Compare sums of squared standardised residuals with the most that the noise gives but for a chance of 1e-6."""
    return np.sqrt(squares / chdtri(degrees, 1e-6))


def triangular(matrix: Array) -> Array:
    """Return the R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))
