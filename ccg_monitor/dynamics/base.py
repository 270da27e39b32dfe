"""What differs between the two models: what is learned, how it becomes a tube, and how a tube is scored."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.root import MAX_HORIZON_STEPS
from ccg_monitor.dynamics.envelope import TO_SPEED, Experience
from ccg_monitor.dynamics.lags import LinearLearner
from ccg_monitor.dynamics.settings import known_noise, per_field
from ccg_monitor.dynamics.velocity import RECENT, VelocityLearner
from ccg_monitor.errors import InputError
from ccg_monitor.learning.rows import Risk
from ccg_monitor.learning.samples import Samples
from ccg_monitor.prediction.estimator import Learner
from ccg_monitor.reach.linear import linear_radii
from ccg_monitor.reach.planar import Slack, body_velocities, integrate, planar_tube
from ccg_monitor.reach.response import Forecast, Plan, Response
from ccg_monitor.reach.tubes import LinearTube, PlanarTube, Tube

STAMP_JITTER = 0.02  # seconds by which a pose's stamp may be off
COMPOUNDING = 1.5  # times its first-order part, beyond which a calibrated `linear` tube relies on its audit
MAX_TUBE_ENTRIES = 1600  # states times steps of a `linear` tube


@dataclass(frozen=True)
class Origin:
    """The last measurement, from which a prediction starts."""

    time: float
    until: float  # the end of the horizon
    state: Array  # with angles unwrapped
    measured: Array  # as it came
    signal: Array  # (state lags, n) the learned quantity up to then, newest first
    experience: Experience | None  # of a ground robot, up to then
    stalled: bool  # the base ignores its commands, and may go on so or start at any moment


@dataclass(frozen=True)
class Prediction:
    tube: Tube
    forecast: Forecast
    radii: Array  # (K, n) half-widths of what is scored for each state


class Plant(ABC):
    """The learned quantity, the "signal", is the state for `linear` and the body velocity for `planar`."""

    learner: Learner
    signal_names: tuple[str, ...]
    angles: list[int]  # the states that wrap
    lead: int  # steps by which a command may seem to act before it is received
    extra_states: int  # a signal of N steps takes N + extra_states states
    least_scale: float  # down to which calibration may narrow the tube
    idle_share: float  # of the window that idle steps may add to it

    def __init__(self, config: Config, state_names: tuple[str, ...], input_names: tuple[str, ...]) -> None:
        self.state_names, self.input_names = state_names, input_names
        self.most_steps = min(MAX_HORIZON_STEPS, MAX_TUBE_ENTRIES // len(state_names))
        self.period, self.risk = config.period, Risk(1.0 - config.confidence, config.learning.radius)

    @abstractmethod
    def check(self, config: Config) -> None:
        """Raise an error if the live parameters do not fit the states and inputs."""

    @abstractmethod
    def signal(self, states: Array) -> Array: ...

    @abstractmethod
    def idle(self, samples: Samples) -> Array:
        """Tell from their regressors which steps, following on the last call's, add nothing new."""

    @abstractmethod
    def predict(
        self, config: Config, response: Response, origin: Origin, forecast: Forecast, scale: Array
    ) -> Prediction: ...

    @abstractmethod
    def score(self, prediction: Prediction, actual: Array) -> tuple[Array, bool, bool]:
        """Return each state's worst error over its half-width, whether the tube held, and whether anything moved."""

    def naive_errors(self, tube: Tube, plan: Plan, actual: Array) -> Array | None:
        return None

    def as_reported(self, tube: Tube, states: Array) -> Array:
        """Put the history's unwrapped states on the tube's turn of each angle."""
        return states + (tube.centers[0] - states[0])


class PlanarPlant(Plant):
    signal_names = ("forward speed", "sideways speed", "turn rate")
    lead, extra_states, idle_share, least_scale = 1, 1, 0.1, 0.6
    learner: VelocityLearner

    def __init__(self, config: Config) -> None:
        super().__init__(config, ("x", "y", "yaw"), ("speed", "sideways speed", "turn"))
        settings = config.learning
        self.learner = VelocityLearner(
            self.period, self.risk, known_noise(config.noise, 3), settings.state_lags, settings.input_lags
        )
        self.angles, self._uncommanded = [2], 3.0

    def check(self, config: Config) -> None:
        per_field("state.uncertainty", config.state.uncertainty, 3)
        if config.state.angles:
            raise InputError("state.angles is for the linear model; a planar yaw wraps by itself")

    def signal(self, states: Array) -> Array:
        return body_velocities(states, self.period)

    def idle(self, samples: Samples) -> Array:
        uncommanded = np.abs(samples.inputs * TO_SPEED).max(axis=(1, 2)) < 1e-3
        slow = np.abs(samples.states[:, :RECENT].mean(axis=1) * TO_SPEED).max(axis=1) < 0.02
        idle = np.empty(len(samples), dtype=bool)
        for row in range(len(samples)):  # a noisy pose never looks slow, so a few seconds without a command do too
            self._uncommanded = (self._uncommanded + self.period) * uncommanded[row]
            idle[row] = uncommanded[row] and (slow[row] or self._uncommanded > 3.0)
        return idle

    def predict(
        self, config: Config, response: Response, origin: Origin, forecast: Forecast, scale: Array
    ) -> Prediction:
        forecast = replace(forecast.widened(scale), damped=config.learning.calibrate)
        if forecast.drift is None and origin.experience is not None:
            slowest = origin.experience.slowest((origin.signal[0] + forecast.states[0]) / 2, forecast.states)
            if slowest is not None:
                drift = (slowest - forecast.states) / 2
                forecast = replace(forecast, states=forecast.states + drift, drift=np.abs(drift))
        x, y, yaw = per_field("state.uncertainty", config.state.uncertainty, 3)
        slack = Slack(STAMP_JITTER, math.hypot(x, y), yaw, config.learning.least_radius)
        tube, integrals = planar_tube(
            response,
            forecast,
            (origin.time, origin.until),
            origin.state,
            self.period,
            self.risk.future_noise,
            slack,
            second_order=not config.learning.calibrate,
        )
        return Prediction(
            tube, forecast, np.maximum(integrals + STAMP_JITTER * np.abs(forecast.states), slack.least / 2)
        )

    def score(self, prediction: Prediction, actual: Array) -> tuple[Array, bool, bool]:
        tube = prediction.tube
        assert isinstance(tube, PlanarTube)
        shares = np.diff(tube.times)[:, None] / self.period
        errors = self.period * (self.signal(actual) - shares * tube.velocities).cumsum(axis=0)
        scores = (np.abs(errors) / prediction.radii).max(axis=0)
        worst = float(tube.gauge(actual)[1:].max())
        if worst > 1 >= scores.max():  # no velocity left its own bounds, so the nearest to them takes the blame
            scores[scores.argmax()] = worst
        travel = np.abs(actual - actual[0]).max(axis=0)
        moving = math.hypot(travel[0], travel[1]) >= 0.02 or travel[2] >= 0.05
        return (
            scores,
            worst <= 1,
            bool(moving and prediction.forecast.regressors[:, 3 * self.learner.state_lags : -1].any()),
        )

    def naive_errors(self, tube: Tube, plan: Plan, actual: Array) -> Array | None:
        if self.learner.steered:
            return None
        shares = np.diff(tube.times)[:, None] / self.period
        commands = plan.inputs + np.sign(plan.inputs) * plan.input_radii
        projected = integrate(actual[0], shares * commands[-len(actual) : -1], self.period)
        return np.hypot(*(projected - actual)[:, :2].T)


class LinearPlant(Plant):
    lead, extra_states, idle_share, least_scale = 0, 0, 0.5, 1.0

    def __init__(self, config: Config, state_names: tuple[str, ...], input_names: tuple[str, ...]) -> None:
        super().__init__(config, state_names, input_names)
        settings, n = config.learning, len(state_names)
        self.signal_names = state_names
        self.learner = LinearLearner(
            self.period,
            self.risk,
            known_noise(config.noise, n),
            sizes=(n, len(input_names)),
            lags=(settings.state_lags, settings.input_lags),
            offset=settings.offset,
        )
        for name in config.state.angles:
            if name not in state_names:
                raise InputError(f"state.angles names {name!r}, which is none of {', '.join(state_names)}")
        self.angles = [state_names.index(name) for name in config.state.angles]
        self._patience = max(0.5 * config.window / config.period, 2 * self.learner.min_samples)
        self._unchanged = 0
        if self.learner.min_samples > config.window / config.period:
            raise InputError(
                f"window is too short for {n} states and {len(input_names)} inputs: "
                f"make it at least {self.learner.min_samples * config.period:g} s"
            )

    def check(self, config: Config) -> None:
        n = len(self.state_names)
        per_field("state.uncertainty", config.state.uncertainty, n)
        if len(config.limits.normals) % n:
            raise InputError(f"limits.normals needs {n} numbers for each half-space")
        limits = config.limits
        for index in self.angles:
            sides = sum(math.isfinite(bound) for side in (limits.lower, limits.upper) for bound in side[index:][:1])
            if sides == 1 or any(limits.normals[index::n]):
                raise InputError(
                    f"{self.state_names[index]} wraps, so it could pass a single limit from behind: give it both "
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

    def predict(
        self, config: Config, response: Response, origin: Origin, forecast: Forecast, scale: Array
    ) -> Prediction:
        n, steps = len(origin.state), len(forecast.states)
        normals = np.reshape(config.limits.normals, (-1, n))
        most = COMPOUNDING if config.learning.calibrate else math.inf
        radii = linear_radii(response, forecast, normals, self.risk.future_noise, most)
        radii = np.vstack([np.zeros(radii.shape[1]), radii]) * np.append(scale, np.full(len(normals), scale.max()))
        uncertainty = per_field("state.uncertainty", config.state.uncertainty, n)
        radii += np.append(uncertainty, np.abs(normals) @ uncertainty)
        if forecast.drift is not None:
            radii[1:] += np.hstack([forecast.drift, forecast.drift @ np.abs(normals).T])
        centers = np.vstack([origin.state, forecast.states])
        centers += origin.measured - origin.state
        tube = LinearTube(
            origin.time + self.period * np.arange(steps + 1), centers, radii[:, :n], normals, radii[:, n:]
        )
        return Prediction(tube, forecast, tube.radii[1:])

    def score(self, prediction: Prediction, actual: Array) -> tuple[Array, bool, bool]:
        scores = (np.abs(actual[1:] - prediction.forecast.states) / prediction.radii).max(axis=0)
        return scores, bool(scores.max() <= 1), self._unchanged <= self._patience
