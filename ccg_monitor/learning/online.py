"""The monitor's model set: the library's, with past states and inputs as regressors, and with the noise to expect."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri

from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import Enclosure
from ccg_monitor.learning.model_sets import ProjectedModelSet
from ccg_monitor.learning.samples import Samples, regressors

OUTLIER = 4.0  # standard deviations beyond which a residual counts for less


@dataclass(frozen=True)
class Risk:
    """The chance that a tube fails, shared out among the events that it rests on."""

    total: float
    radius: str = "chi2"

    @property
    def models(self) -> float:
        return 0.4 * self.total

    @property
    def future_noise(self) -> float:
        return 0.5 * self.total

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
class ConstantNoise:
    """The same deviation at every step."""

    sigma: Array

    def __call__(self, states: Array, inputs: Array) -> Array:
        return np.broadcast_to(self.sigma, (len(states), len(self.sigma)))


@dataclass(frozen=True)
class Lift:
    """Inputs that are made from the commands. Some are multiplied by the *speed*, the first state's recent mean.

    The first state itself must not depend on those.
    """

    exact: Callable[[Array], Array]  # commands (…, m) -> inputs (…, m')
    ranged: Callable[[Array, Array], tuple[Array, Array]]  # commands (T, m) ± radii -> a zonotope (T, m'), (T, m', γ)
    scaled: Array  # (m',) which of them the speed multiplies
    lags: int  # over which the speed is a mean

    def factors(self, states: Array) -> Array:
        """Return what multiplies each input (T, 1, m'), for lagged states."""
        return np.where(self.scaled, states[:, : self.lags, :1].mean(axis=1, keepdims=True), 1.0)

    def __call__(self, states: Array, commands: Array) -> Array:
        """Return the lagged inputs for lagged states and commands."""
        return np.asarray(self.exact(commands) * self.factors(states))


class OnlineModelSet(ProjectedModelSet):
    """The models x⁺ = Θz + w for z = [the last states, the last inputs, 1], newest first, with a ball for each row."""

    def __init__(
        self,
        enclosure: Enclosure,
        radii: Array,
        input_lags: int,
        sigma: Callable[[Array, Array], Array],
        bound: Array,
        unexplored: Array | None = None,
        lift: Lift | None = None,
    ) -> None:
        super().__init__(enclosure, offset=True)
        self.state_lags, self.input_lags = enclosure.feedback // len(enclosure.center), input_lags
        self.feedback = enclosure.center[:, : enclosure.feedback]  # the centre's coefficients of the past states
        self.radii = radii  # (n,) of the balls, in standard deviations of the estimate
        self.sigma = sigma  # lagged states and inputs of T steps -> (T, n) deviation of the Gaussian noise
        self.bound = bound  # (n,) of the bounded noise
        # (p, r): the data say nothing about a z with an entry of |z·unexplored| above 1
        self.unexplored = enclosure.center.T[:, :0] if unexplored is None else unexplored
        self.lift = lift
        self.measured: Array | None = None  # (n,) how far the true state may be from a measurement
        self.jitter: Array | float = 0.0  # (n,) deviation that the noise of measuring adds to a step's error
        # As ``noise``, if a part of it is taken back.
        self.passing: Callable[[Array, Array], tuple[Array, Array]] | None = None
        self.jolts: Array | None = None  # (n,) deviation of further steps of the states that a tube leaves room for

    def noise(self, states: Array, inputs: Array) -> tuple[Array, Array | None]:
        """Return ``sigma``, and the part of it that the next step takes back, as when a measurement was off."""
        return self.passing(states, inputs) if self.passing else (self.sigma(states, inputs), None)

    def inputs(self, samples: Samples) -> Array:
        """Return the lagged inputs of some steps, as they stand in z."""
        commands = samples.inputs[:, : self.input_lags]
        return self.lift(samples.states, commands) if self.lift else commands

    def surprise(self, samples: Samples) -> Array:
        """Return each one-step error in standard deviations of its prediction, (T, n); 0 where there is none."""
        z = regressors(samples.states[:, : self.state_lags], self.inputs(samples))
        variance = (self.enclosure.sizes(z).T / self.radii) ** 2
        variance += self.sigma(samples.states, samples.inputs) ** 2 + self.bound**2 + self.jitter**2
        errors: Array = (samples.targets - z @ self.center.T) / np.sqrt(variance)
        return (
            errors * (np.abs(z @ self.unexplored) <= 1).all(axis=1, keepdims=True) if self.unexplored.size else errors
        )


@dataclass(frozen=True)
class Learned:
    """A model set, with what its fit tells about the data."""

    models: OnlineModelSet
    leverage: Array  # (T,) how much each sample tells that the others do not
    noise: Array  # (n,) typical standard deviation of a step's noise
    excess: Array  # (n,) the residuals over what configured noise allows; at most 1 unless they refute it
    errors: Array = field(default_factory=lambda: np.empty((0, 0)))  # (n, T) weighted residuals, where they are kept


def noise_excess(squares: Array, degrees: Array) -> Array:
    """Compare sums of squared standardised residuals with the most that the noise gives but for a chance of 1e-6."""
    return np.sqrt(squares / chdtri(degrees, 1e-6))
