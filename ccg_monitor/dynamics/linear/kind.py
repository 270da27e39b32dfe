"""Any state vector, as in the paper. What is learned is the state itself."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.dynamics.base import MAX_TUBE_ENTRIES, Dynamics, Learner, Origin, Prediction, Stop
from ccg_monitor.dynamics.linear.excitation import barely_explored, unexplored
from ccg_monitor.dynamics.linear.lags import LinearLearner
from ccg_monitor.dynamics.linear.measured import MeasuredLearner
from ccg_monitor.dynamics.linear.settling import Effect, effect_of_pulses, settled
from ccg_monitor.dynamics.linear.structure import Structure
from ccg_monitor.dynamics.settings import known_noise, measurement_noise, per_field
from ccg_monitor.errors import InputError, NoTubeError
from ccg_monitor.learning.online import Learned, OnlineModelSet
from ccg_monitor.learning.samples import Samples
from ccg_monitor.reach.plans import Forecaster, Plan, jolted_radii, linear_radii
from ccg_monitor.reach.strays import Strays, widened_linear
from ccg_monitor.reach.tight import Forecast
from ccg_monitor.reach.tubes import LinearTube, Tube
from ccg_monitor.reasons import Unknown
from ccg_monitor.timeline.commands import Future
from ccg_monitor.timeline.states import StateHistory
from ccg_monitor.timeline.timeline import Signals, Timeline

COMPOUNDING = 1.5  # times its first-order part, beyond which a calibrated tube relies on its audit
SETTLING_DOUBT = 0.25  # share of what is left at the end of a stopping tube, by which that may be off


class Linear(Dynamics):
    has_no_prior = True

    def __init__(self, config: Config, timeline: Timeline) -> None:
        super().__init__(config, timeline)
        n, m = len(self.state_names), len(self.input_names)
        self.signal_names, self.learner = self.state_names, self._learner(config)
        self._patience = max(0.5 * config.window / config.period, 2 * self.learner.min_samples)
        self._unchanged = 0
        self._effect: Effect | None = None  # of the last fit, once a stop has needed it
        if self.learner.min_samples > config.window / config.period:
            raise InputError(
                f"window is too short for {n} states and {m} inputs: "
                f"make it at least {self.learner.min_samples * config.period:g} s"
            )

    def _learner(self, config: Config) -> Learner:
        settings, names = config.learning, (self.state_names, self.input_names)
        n, m = map(len, names)
        known, lags = known_noise(config.noise, n), (settings.state_lags, settings.input_lags)
        structure = Structure(config, *names)
        if measurement := measurement_noise(config.state, n):
            if structure.is_known:
                raise InputError(
                    "state.groups and state.rates cannot be combined with state.noise_sigma or noise_bound"
                )
            if settings.state_lags > 1:
                raise InputError(
                    "state.noise_sigma and state.noise_bound need the whole state: learning.state_lags is 1"
                )
            return MeasuredLearner(
                names, self.risk, known, measurement, input_lags=lags[1] or 1, offset=settings.offset
            )
        by_axis = n == m > 1 and settings.calibrate and known is None and not (any(lags) or structure.is_known)
        return LinearLearner(
            self.period, self.risk, known, structure, sizes=(n, m), lags=lags, offset=settings.offset, by_axis=by_axis
        )

    @staticmethod
    def signals(config: Config) -> Signals:
        silence = "hold" if config.input.silence == "auto" else config.input.silence
        return Signals(config.state.fields, config.input.fields, config.state.angles, StateHistory, math.nan, silence)

    def check(self, config: Config) -> None:
        super().check(config)
        self.input_bounds(config)
        n = len(self.state_names)
        if len(config.limits.normals) % n:
            raise InputError(f"limits.normals needs {n} numbers for each half-space")
        limits = config.limits
        for name in config.state.angles:
            if name not in self.state_names:
                raise InputError(f"state.angles names {name!r}, which is none of {', '.join(self.state_names)}")
            index = self.state_names.index(name)
            sides = sum(math.isfinite(bound) for side in (limits.lower, limits.upper) for bound in side[index:][:1])
            if sides == 1 or any(limits.normals[index::n]):
                raise InputError(
                    f"{name} wraps, so it could pass a single limit from behind: give it both "
                    "limits.lower and limits.upper, and no part in limits.normals"
                )
        if n * config.horizon / config.period > MAX_TUBE_ENTRIES + 1e-6:
            raise InputError(f"horizon: {n} states can be predicted for at most {MAX_TUBE_ENTRIES // n} periods")

    def signal(self, states: Array) -> Array:
        return states

    def idle(self, samples: Samples) -> Array:
        same_input = (samples.inputs[:, :1] == samples.inputs).all(axis=(1, 2))
        idle = np.empty(len(samples), dtype=bool)
        for row, same in enumerate(same_input):
            self._unchanged = (self._unchanged + 1) * same
            idle[row] = self._unchanged > self._patience
        return idle

    def fit(self, samples: Samples) -> Learned:
        self._fitted, self._effect = (self.learner.fit(samples), samples.inputs[:, 0].std(axis=0)), None
        return self._fitted[0]

    def unexplained(self, fit: Learned, samples: Samples) -> Array:
        """Messages that come early or late look like noise, which is no fault of the configured one."""
        motion = np.sqrt(((samples.targets - samples.states[:, 0]) ** 2).mean(axis=0))
        timing = motion * self.timeline.state_beat.jitter / self.period
        return np.asarray(fit.excess / np.hypot(1.0, fit.excess * timing / fit.noise))

    def require_excitation(self, models: OnlineModelSet, forecast: Forecast, plan: Plan) -> None:
        states, inputs = self.state_names, self.input_names
        if name := unexplored(models, forecast, plan, states, inputs) or barely_explored(models, forecast, inputs):
            raise NoTubeError(Unknown.UNEXCITED(field=name))

    def predict(
        self, config: Config, response: Forecaster, origin: Origin, forecast: Forecast, scale: Array
    ) -> Prediction:
        normals = np.reshape(config.limits.normals, (-1, len(origin.state)))
        risk, calibrated = self.risk.future_noise, config.learning.calibrate
        if calibrated and response.models.jolts is not None:
            radii = jolted_radii(response, forecast, normals, risk, math.ceil(config.horizon / self.period))
        else:
            radii = linear_radii(response, forecast, normals, risk, COMPOUNDING if calibrated else math.inf)
        tube = self.tube(config, response.models, origin, forecast.states, radii, scale)
        if forecast.drift is not None:
            self._limit_wandering(tube, math.ceil(config.horizon / self.period))
            tube.radii[1:] += forecast.drift
            tube.normal_radii[1:] += forecast.drift @ np.abs(normals).T
        return Prediction(tube, forecast, tube.radii[1:])

    def _limit_wandering(self, tube: LinearTube, horizon: int) -> None:
        """An integrator wanders off under any constant input, which no stop prevents and so no command is to blame for.

        Beyond the horizon, its stopping tube only grows with the way that it still goes.
        """
        if self._effect is None or len(tube.times) <= horizon:
            return
        way = np.abs(np.diff(tube.centers[horizon:], axis=0, prepend=tube.centers[[horizon]])).cumsum(axis=0)
        most = np.where(self._effect.integrates, tube.radii[horizon] + 2 * SETTLING_DOUBT * way, np.inf)
        radii, along = tube.radii[horizon:], tube.normal_radii[horizon:]
        np.minimum(radii, most, out=radii)
        np.minimum(along, radii @ np.abs(tube.normals).T, out=along)

    def tube(
        self, config: Config, models: OnlineModelSet, origin: Origin, states: Array, radii: Array, scale: Array
    ) -> LinearTube:
        """Return the tube about predicted states, from the model's half-widths of them and along `limits.normals`."""
        n = len(origin.state)
        normals = np.reshape(config.limits.normals, (-1, n))
        radii = np.vstack([np.zeros(radii.shape[1]), radii]) * np.append(scale, np.full(len(normals), scale.max()))
        uncertainty = per_field("state.uncertainty", config.state.uncertainty, n)
        if models.measured is not None:  # so that the tube holds the measurements too, as its audit expects
            uncertainty = uncertainty + models.measured
        radii += np.append(uncertainty, np.abs(normals) @ uncertainty)
        centers = np.vstack([origin.state, states]) + (origin.measured - origin.state)
        times = origin.time + self.period * np.arange(len(centers))
        return LinearTube(times, centers, radii[:, :n], normals, radii[:, n:])

    def input_bounds(self, config: Config) -> tuple[Array, Array]:
        return self.per_input("input.lower", config.input.lower), self.per_input("input.upper", config.input.upper)

    def widened(self, tube: Tube, strays: Strays) -> Tube:
        assert isinstance(tube, LinearTube)
        return widened_linear(tube, strays)

    def stop(self, config: Config, origin: Origin, signal: Array, plan: tuple[float, Future], least: int) -> Stop:
        """It lasts as long as a command has an effect, and not while the states drift. The last step adds the rest."""
        if self._effect is None:
            self._effect = effect_of_pulses(*self._fitted, self.most_steps)
        held = max(math.ceil((plan[0] + plan[1].duration - origin.time) / self.period), 0)
        steps = min(max(least, held + self._effect.steps), len(signal))
        shift = np.zeros_like(signal[:steps])
        shift[-1] = settled(signal[:steps], 0.5 if steps < len(signal) else 20 / 21) - signal[steps - 1]
        return Stop(steps, shift, SETTLING_DOUBT * np.abs(shift))

    def score(self, prediction: Prediction, actual: Array) -> tuple[Array, bool, bool]:
        scores = (np.abs(actual[1:] - prediction.forecast.states) / prediction.radii).max(axis=0)
        return scores, bool(scores.max() <= 1), self.moved(actual)

    def moved(self, actual: Array) -> bool:
        return self._unchanged <= self._patience
