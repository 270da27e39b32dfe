"""The tight tube, in which the model error Δ = Θ − Θ̂ is the same matrix at every step.

Let z̄_k(β) be the regressors of the centre model, affine in the coefficients β of the initial set and the inputs. The
true states differ from the centre model's by the true response Φ(Δ) to d_k = Δ z̄_k(β) + w_k. Take any linear
functional of the trajectory, whose gain on d_k is g_k for the centre model and γ_k for the true one. It exceeds its
value on the centre path by exactly

    c · β + Σ_k g_kᵀ Δ z̄_k(β)  +  Σ_k γ_k · w_k + Σ_k (γ_k − g_k)ᵀ Δ z̄_k(β).

`Forecast.first_order` bounds the first two terms. `Forecast.remainder` bounds the others, given an *excess*
δ_k ≥ |γ_k − g_k|. Nothing is dropped, and no solver is needed. With δ = 0 the sum is the first-order tube.

Gains and excesses of D functionals have the shape (n, D, K), and may end before the forecast does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import MOST_PRODUCTS, Enclosure, along
from ccg_monitor.sets.balls import Balls


class Coefficients(NamedTuple):
    """What the J coefficients β do to the centre model's steps."""

    pushes: Array  # (K, n, J) on each step's state, directly: c = Σ_k g_kᵀ pushes[k]
    regressors: Array  # (K, p, J)
    balls: Balls
    channels: Array | None = None  # (J,) the input that each belongs to. Those of one input are in the order of time.


class Coupling(NamedTuple):
    """Some regressors are multiplied by a mean of the first state's past, so its error e moves z_k by b_k (M e)_k."""

    slopes: Array  # (K, p) the b_k
    slope_radii: Array  # (K, p) how far the inputs' ranges let them vary
    means: Array  # (K, K) M


@dataclass(eq=False)
class Forecast:
    """The centre path of K steps, and what can disturb each of them."""

    models: Enclosure
    states: Array  # (K, n)
    regressors: Array  # (K, p)
    coefficients: Coefficients | None
    sigma: Array  # (K, r) deviation of the Gaussian noise along each of its axes
    bound: Array  # (K, γ) bound of the bounded noise along each of its axes
    gaussian_axes: Array | None = None  # (n, r); None for the states' own
    bounded_axes: Array | None = None  # (n, γ); likewise
    drift: Array | None = None  # (K, n) bound on a further error of each state, which the model does not carry on
    # The system is taken to have no resonance that the centre model lacks. The model's error is then sought only on
    # inputs that go from one end of their range to the other at most once.
    damped: bool = False
    audited: bool = True  # False for a stop, which the robot seldom makes as predicted
    coupling: Coupling | None = None  # which `spread` leaves to its caller
    # (K, n) the part of ``sigma`` that is the difference of two independent errors, at a step's start and at its end.
    # Only first-order bounds make use of that.
    passing: Array | None = None

    def widened(self, scale: Array, **changes: Any) -> Forecast:
        """Multiply what disturbs each state by a factor (n,). Balls and noise must be those of single states."""
        models = self.models._replace(whiteners=self.models.whiteners * scale[:, None, None])
        passing = None if self.passing is None else self.passing * scale
        return replace(
            self, models=models, sigma=self.sigma * scale, bound=self.bound * scale, passing=passing, **changes
        )

    def spread(self, gains: Array, excess: Array | None, radius: float, *, apart: bool = False) -> Array:
        """Bound the functionals (D,), if the Gaussian noise moves each by at most ``radius`` standard deviations.

        With ``apart``, gains[i, d] is a functional of its own, and the result is (n, D). That is for balls and noise
        of single states, each of which depends on its own past alone.
        """
        return self.first_order(gains, apart) + self.remainder(gains, excess, radius, apart)

    def independent(self, gains: Array, radius: float) -> Array:
        """An estimate of `spread` for a tube that its audit sizes. Balls and noise must be those of single states.

        The errors of the states are independent, so they add as squares.
        """
        parts = self.of_each_state(self._model_error(gains), radius * np.sqrt(self._variance(gains)))
        return np.asarray(np.sqrt((parts**2).sum(axis=0)) + self.bounded(gains))

    def of_each_state(self, error: Array, noise: Array) -> Array:
        """The model's error and the noise add as squares too, or in full if no audit tests the tube."""
        return np.hypot(error, noise) if self.audited else error + noise

    def bounded(self, gains: Array) -> Array | float:
        """What bounded noise and the inputs may do. That adds in full."""
        noise = _dot(np.abs(gains), self.bound[: gains.shape[2]].T).sum(axis=0) if self.bound.any() else 0.0
        return self._steered(gains, apart=False) + noise

    def first_order(self, gains: Array, apart: bool = False) -> Array:
        return _sum(self._model_error(gains), apart) + self._steered(gains, apart)

    def _model_error(self, gains: Array) -> Array:
        """By term. One Δ acts on the whole centre path."""
        return self.models.spread(gains, self.regressors[: gains.shape[2]]) + self.varying_error(gains)

    def varying_error(self, gains: Array) -> Array | float:
        """By term, the model's error on what β adds to the centre path. There Δ may be the worst for each step."""
        if (coefficients := self.coefficients) is None:
            return 0.0
        varying = _dot(self.models.weights(gains), self._varying[:, : gains.shape[2]])
        if self.damped and gains.size * coefficients.balls.size * self.models.whiteners.shape[2] <= MOST_PRODUCTS:
            varying = np.minimum(varying, self._switching(gains, coefficients))
        return varying

    def _steered(self, gains: Array, apart: bool) -> Array | float:
        """The largest c · β."""
        if self.coefficients is None:
            return 0.0
        pushes = self.coefficients.pushes[: gains.shape[2]].transpose(1, 0, 2)
        return self.coefficients.balls.support(_sum(gains @ pushes, apart))

    def remainder(self, gains: Array, excess: Array | None, radius: float, apart: bool = False) -> Array:
        """The noise along the true gains, and the model's error along the excess. None is no excess."""
        steps = gains.shape[2]

        def worst(axes: Array | None) -> Array:
            if excess is None:
                return along(axes, gains)
            return np.abs(along(axes, gains)) + along(self.models.in_frame(axes), excess, True)

        total = radius * np.sqrt(_sum(self._variance(worst(self.gaussian_axes), exact=excess is None), apart))
        if self.bound.any():
            total += _sum(_dot(np.abs(worst(self.bounded_axes)), self.bound[:steps].T), apart)
        if excess is not None:
            total += _sum(_dot(self.models.weights(excess, bounds=True), self._sizes[:, :steps]), apart)
        return total

    def _variance(self, gains: Array, exact: bool = True) -> Array:
        """Of the Gaussian noise, by axis. Nothing cancels along gains that are not ``exact``, but only bounds."""
        steps = gains.shape[2]
        variance = _dot(gains**2, self.sigma[:steps].T ** 2)
        if self.passing is None or not exact:
            return variance
        pushes = gains * self.passing[:steps].T[:, None]
        return np.asarray(variance - (pushes[..., 1:] * pushes[..., :-1]).sum(axis=2))

    @cached_property
    def _sizes(self) -> Array:
        """Of z̄_k(β), for each term of the model set."""
        return self.models.sizes(self.regressors) + (0.0 if self.coefficients is None else self._varying)

    @cached_property
    def _varying(self) -> Array:
        """Of z̄_k(β) − z̄_k(0)."""
        assert self.coefficients is not None
        return self.models.sizes(self.coefficients.regressors, self.coefficients.balls)

    def _switching(self, gains: Array, coefficients: Coefficients) -> Array:
        """The model's error on inputs that each switch once, at the worst time, for each row's ball: (n, D)."""
        assert coefficients.channels is not None
        (n, count, steps), total = gains.shape, np.zeros(gains.shape[:2])
        whitened = coefficients.regressors[:steps].transpose(0, 2, 1) @ self.models.whiteners[:, None]
        for channel in set(coefficients.channels.tolist()):
            until = whitened[:, :, coefficients.channels == channel].cumsum(axis=2)
            moved = (gains @ (2 * until - until[:, :, -1:]).reshape(n, steps, -1)).reshape(n, count, *until.shape[2:])
            total += np.sqrt(np.einsum("idjq,idjq->idj", moved, moved).max(axis=2))
        return total


def _dot(weights: Array, sizes: Array) -> Array:
    """Σ_k weights[t, d, k] · sizes[t, k]."""
    return (weights @ sizes[..., None])[..., 0]


def _sum(terms: Array, apart: bool) -> Array:
    return terms if apart else terms.sum(axis=0)
