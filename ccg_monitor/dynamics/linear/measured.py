"""Learn a linear system whose whole state is measured, with stated noise."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from ccg_monitor.arrays import Array
from ccg_monitor.errors import NoTubeError
from ccg_monitor.learning.measurement import MeasuredFit
from ccg_monitor.learning.noise import MixedNoise
from ccg_monitor.learning.online import ConstantNoise, KnownNoise, Learned, OnlineModelSet, Risk, noise_excess
from ccg_monitor.learning.samples import Samples, regressors
from ccg_monitor.reasons import Unknown

START_SHARE = 0.25  # of the model set's risk, for the noise of the measurement that a tube starts from


class MeasuredLearner:
    """The model has one past state. The steps keep one more of each, as instruments."""

    state_lags = 2

    def __init__(
        self,
        names: tuple[tuple[str, ...], tuple[str, ...]],
        risk: Risk,
        known: KnownNoise | None,
        measurement: KnownNoise,
        *,
        input_lags: int,
        offset: bool,
    ) -> None:
        """``names`` are those of the states and of the inputs."""
        self._names, self._risk, self._known, self._measurement, self._offset = names, risk, known, measurement, offset
        self.input_lags = input_lags + 1
        instruments = len(names[0]) + self.input_lags * len(names[1]) + 1
        self.min_samples = instruments + max(instruments, 15)

    def forget(self) -> None:
        """It keeps nothing from one fit to the next."""

    def fit(self, samples: Samples) -> Learned:
        known, measurement, n = self._known, self._measurement, samples.targets.shape[1]
        used, mean = slice(None if self._offset else -1), np.zeros(n) if known is None else known.mean
        z = regressors(samples.states[:, :1], samples.inputs[:, :-1])
        instruments = regressors(samples.states[:, 1:], samples.inputs)[:, used]
        parts, risk = MixedNoise(measurement.bound, measurement.sigma)._parts(n), self._risk.models
        fit = MeasuredFit(
            z[:, used],
            samples.targets - mean,
            instruments,
            parts,
            self._risk.radius,
            (1 - START_SHARE) * risk,
            samples.trust,
        )
        self._require_a_set(fit, z[:, used])

        degrees = np.full(n, max(samples.trust.sum() - z.shape[1], 1.0))
        squares, passed = samples.trust @ fit.residuals**2, fit.passed_on()
        if known is None:
            variance = squares / degrees * self._risk.sigma_factor(degrees) ** 2 - passed[0] ** 2 - measurement.sigma**2
            sigma, bound, excess = np.sqrt(np.maximum(variance, 0.0)), np.zeros(n), np.zeros(n)
        else:
            allowed = np.hypot(known.spread, measurement.spread + np.hypot(*passed)) + 1e-150
            excess = noise_excess(squares / allowed**2, degrees)
            sigma, bound = (part * np.maximum(excess, 1.0) for part in (known.sigma, known.bound))
        enclosure, columns = fit.enclosure(sigma, bound), np.eye(z.shape[1])[:, used]
        center = enclosure.center @ columns.T + np.outer(mean, np.eye(z.shape[1])[-1])
        enclosure = enclosure._replace(center=center, whiteners=columns @ enclosure.whiteners, inverse=center[:0])
        radii = np.full(n, math.sqrt(instruments.shape[1]))
        models = OnlineModelSet(enclosure, radii, self.input_lags - 1, ConstantNoise(sigma), bound)
        models.measured = measurement.bound - ndtri(START_SHARE * risk / (2 * n)) * measurement.sigma
        models.jitter = np.hypot(measurement.spread, np.hypot(*passed))
        return Learned(models, fit.leverage, np.sqrt(squares / degrees), excess)

    def _require_a_set(self, fit: MeasuredFit, z: Array) -> None:
        states, inputs = self._names
        if fit.fit.unexplored.size:
            open_ = (np.abs(fit.fit.unexplored).max(axis=1) * (np.abs(z).max(axis=0) + ~z.any(axis=0)))[len(states) :]
            raise NoTubeError(Unknown.UNEXCITED(field=inputs[int(open_[: len(inputs)].argmax())]))
        if fit.blur >= 1:
            raise NoTubeError(Unknown.LOST_IN_NOISE(field=states[fit.blurred_state]))
