"""A ground robot. Its state is a pose, and what is learned is the body velocity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.dynamics.base import Dynamics, Origin, Prediction, Stop, loads
from ccg_monitor.dynamics.braking.slowdowns import direction_of
from ccg_monitor.dynamics.braking.stops import Brakes
from ccg_monitor.dynamics.car import turn_range, turn_tolerance
from ccg_monitor.dynamics.creep import (
    CREEP,
    CREEP_STRAY,
    CREEP_TIME,
    LONGEST_UNSEEN,
    RESTING,
    SETTLED,
    creeping_arcs,
    creeping_tube,
    unseen_motion,
)
from ccg_monitor.dynamics.saturation import Saturation
from ccg_monitor.dynamics.settings import known_noise, per_field
from ccg_monitor.dynamics.silence import compare_silences, watch_silence
from ccg_monitor.dynamics.stall import Stall
from ccg_monitor.dynamics.units import COMMANDED, TO_SPEED
from ccg_monitor.dynamics.velocity import VelocityLearner
from ccg_monitor.dynamics.weighted import RECENT
from ccg_monitor.errors import InputError, NoTubeError
from ccg_monitor.kernels import body_velocities, envelope, integrate
from ccg_monitor.learning.online import Learned
from ccg_monitor.learning.samples import Samples
from ccg_monitor.reach.planar import Slack, planar_tube
from ccg_monitor.reach.plans import Forecaster
from ccg_monitor.reach.strays import Strays, widened_planar
from ccg_monitor.reach.tight import Forecast
from ccg_monitor.reach.tubes import PlanarTube, Tube
from ccg_monitor.reasons import Unknown
from ccg_monitor.timeline.commands import Future
from ccg_monitor.timeline.states import PoseHistory
from ccg_monitor.timeline.timeline import Signals, Timeline

USUAL_NOISE = 0.02 / TO_SPEED  # of the velocities, until there is a model
STAMP_JITTER = 0.02  # seconds by which a pose's stamp may be off
# A stopping tube ends with so many metres, or this share of the way, still to roll. Its last step takes them in.
REMAINDER, REMAINING_SHARE = 0.01, 0.05


class Planar(Dynamics):
    signal_names = ("forward speed", "sideways speed", "turn rate")
    lead, extra_states, idle_share, least_scale = 1, 1, 0.1, 0.6
    stop_lasts_horizon, paired = False, True
    learner: VelocityLearner
    brakes: Brakes

    def __init__(self, config: Config, timeline: Timeline) -> None:
        super().__init__(config, timeline)
        settings = config.learning
        self.learner = VelocityLearner(
            self.period, self.risk, known_noise(config.noise, 3), settings.state_lags, settings.input_lags
        )
        self.brakes, self._stall, self._noise = Brakes(timeline, config.confidence), Stall(self.period), USUAL_NOISE
        self._uncommanded, self._compared = 3.0, math.nan

    @staticmethod
    def signals(config: Config) -> Signals:
        inputs = ("speed", "sideways speed", "turn")
        return Signals(("x", "y", "yaw"), inputs, ("yaw",), PoseHistory, 0.0, config.input.silence)

    def check(self, config: Config) -> None:
        super().check(config)
        if config.state.angles:
            raise InputError("state.angles is for the linear model; a planar yaw wraps by itself")
        if config.state.noise_sigma or config.state.noise_bound:
            raise InputError(
                "state.noise_sigma and state.noise_bound are for the linear model; a planar pose's jitter is learned, "
                "and state.uncertainty adds to it"
            )

    def per_input(self, key: str, values: Sequence[float]) -> Array:
        """Two numbers are the speed and the turn."""
        return super().per_input(key, (values[0], 0.0, values[1]) if len(values) == 2 else values)

    def creep(self, config: Config) -> Array:
        creep = config.guard.creep or CREEP
        return self.per_input("guard.creep", (creep[0], *creep) if len(creep) == 2 else creep)

    @property
    def _steered(self) -> bool:
        return self.timeline.commands.steered

    def input_range(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return turn_range(lower, upper) if self._steered else (lower, upper)

    def input_tolerance(self, tolerance: Array) -> Array:
        steering = self._steered and tolerance.any()
        return turn_tolerance(self.timeline.commands.latest, tolerance) if steering else tolerance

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

    def watch(self, config: Config, now: float, fit: Learned | None) -> None:
        self._noise = USUAL_NOISE if fit is None else fit.noise
        self.brakes.watch(config, self.learner.settled_gains, self._noise, self.learner.scatter)
        watch_silence(self.timeline.states, self.timeline.commands)
        if not 0 <= now - self._compared < 1.0:
            self._compared = now
            compare_silences(self.timeline.states, self.timeline.commands)

    def sift(self, samples: Samples, ends: Array) -> Samples | None:
        return self._stall.sift(samples, self.timeline.states, ends, steered=self._steered)

    def fit(self, samples: Samples) -> Learned:
        self.learner.steered = self._steered
        return self.learner.fit(samples)

    def forget(self) -> None:
        super().forget()
        self.brakes, self._stall = Brakes(self.timeline, 1.0 - self.risk.total), Stall(self.period)

    @property
    def stalled(self) -> bool:
        return self._stall.lasts

    @property
    def saturation(self) -> Saturation | None:
        return self.learner.saturation

    def predict(
        self, config: Config, response: Forecaster, origin: Origin, forecast: Forecast, scale: Array
    ) -> Prediction:
        if forecast.drift is None and origin.saturation is not None:
            slowest = origin.saturation.slowest((origin.signal[0] + forecast.states[0]) / 2, forecast.states)
            if slowest is not None:
                drift = (slowest - forecast.states) / 2
                forecast = replace(forecast, states=forecast.states + drift, drift=np.abs(drift))
        slack = self.slack(config)
        tube, integrals = planar_tube(
            response,
            forecast,
            (origin.time, origin.until),
            origin.state,
            self.period,
            self.risk.future_noise,
            slack,
            second_order=not config.learning.calibrate,
            scale=scale,
        )
        return Prediction(
            tube, forecast, np.maximum(integrals + STAMP_JITTER * np.abs(forecast.states), slack.least / 2)
        )

    @staticmethod
    def slack(config: Config) -> Slack:
        x, y, yaw = per_field("state.uncertainty", config.state.uncertainty, 3).tolist()
        return Slack(STAMP_JITTER, math.hypot(x, y), yaw, config.learning.least_radius)

    def widened(self, tube: Tube, strays: Strays) -> Tube:
        assert isinstance(tube, PlanarTube)
        return widened_planar(tube, strays)

    def stop(self, config: Config, origin: Origin, signal: Array, plan: tuple[float, Future], least: int) -> Stop:
        """The velocities lie anywhere between the model's and the braking bound's. That alone says how far it goes."""
        dt, noise, start = self.period, float(self._noise[0]), ((signal[0] + origin.signal[0]) / 2).tolist()
        start[0] += min(max(start[0], -noise), noise)
        gains = [*self.gains.tolist()[:2], float(self.learner.settled_gains[2])]
        limits = self.brakes.stop(config, (origin.time, plan[0]), plan[1], start, signal, (gains, self.creep(config)))
        is_driving = bool(config.learning.calibrate and np.count_nonzero(limits[::3] > COMMANDED))
        found, left = envelope(signal, limits, TO_SPEED, dt, confined=is_driving)
        if not left[-1] <= 2 * REMAINDER * dt or left[0] == math.inf:
            raise NoTubeError(Unknown.NO_STANDSTILL(steps=len(signal)))
        moving = int(np.count_nonzero(left > max(REMAINDER, REMAINING_SHARE * float(left[0]))))
        steps = min(max(least, moving + 1, 2), len(signal))
        doubt, to_go = found[2, :steps], found[3]
        doubt[-1] += to_go[steps] / dt if steps < len(to_go) else CREEP_TIME * to_go[-1] / dt**2
        return Stop(steps, found[1, :steps], doubt, found[0, :steps], np.array((not is_driving, 1.0, 1.0)))

    def score(self, prediction: Prediction, actual: Array) -> tuple[Array, bool, bool]:
        tube = prediction.tube
        assert isinstance(tube, PlanarTube)
        shares = (tube.times[1:, None] - tube.times[:-1, None]) / self.period
        errors = self.period * (self.signal(actual) - shares * tube.velocities).cumsum(axis=0)
        scores = (np.abs(errors) / prediction.radii).max(axis=0)
        worst = float(tube.gauge(actual)[1:].max())
        # The position is bounded more tightly than each velocity alone, so the one nearest its bounds takes the blame.
        scores[scores.argmax()] = max(worst, scores.max())
        inputs = prediction.forecast.regressors[:, 3 * self.learner.state_lags : -1]
        commanded = inputs.reshape(len(inputs), self.learner.input_lags, -1)[..., :3].any()
        return scores, worst <= 1, bool(commanded and self.moved(actual))

    def holds(self, config: Config, tube: Tube, actual: Array) -> bool:
        """A round body is inside whichever way it faces."""
        if not config.footprint.points:
            actual = actual.copy()
            actual[:, 2] = tube.centers[: len(actual), 2]
        return super().holds(config, tube, actual)

    def moved(self, actual: Array) -> bool:
        x, y, yaw = np.abs(actual - actual[0]).max(axis=0).tolist()
        return math.hypot(x, y) >= 0.02 or yaw >= 0.05

    def naive_errors(self, tube: Tube, commands: Array, actual: Array) -> Array | None:
        if self._steered:
            return None
        shares = (tube.times[1 : len(actual), None] - tube.times[: len(actual) - 1, None]) / self.period
        projected = integrate(actual[0], shares * commands, self.period)
        return np.hypot(*(projected - actual)[:, :2].T)

    @property
    def gains(self) -> Array:
        """Never below 1 in size, since a weak base may recover."""
        return _no_weaker(*self.learner.gains.tolist())

    @property
    def settled_gains(self) -> Array:
        return self.learner.settled_gains

    def load(self, wanted: Array, limits: Array) -> float:
        forward, sideways, turn = loads(wanted, limits)
        return float(max(math.hypot(forward, sideways), turn, 1.0))

    def braking_limits(self, config: Config, values: Array) -> Array | None:
        limits = [self.brakes.bound.limit(direction_of(*pair)) for pair in enumerate((values * self.gains).tolist())]
        return np.maximum(self.creep(config), limits)

    def creeping_tubes(self, config: Config, values: Array, now: float) -> list[Tube] | None:
        """There are none while the robot's motion, or a recent command, is beyond a creep."""
        states, creep, gains = self.timeline.states, self.creep(config), self.gains
        span, late = min(states.span, 0.4), min(self.timeline.lateness.seconds, LONGEST_UNSEEN)
        least, most = self.timeline.commands.extremes(now - SETTLED, now)
        if not span >= 0.1 or self.load(np.maximum(-least, most) * np.abs(gains), creep) > 1 + CREEP_STRAY:
            return None
        measured = body_velocities(states.series.interpolate(states.end - np.array([span, 0.0])), span)[0]
        if (np.abs(measured) > 1.4 * creep + 0.03).any():
            return None
        arcs = creeping_arcs(values * gains, np.array([measured, least * gains, most * gains]))
        # It may turn about its own origin or about the odometry's.
        arcs += [arc + arc[2] * np.array([states.pivot.imag, -states.pivot.real, 0.0]) for arc in arcs if states.pivot]
        unseen = unseen_motion(self.timeline.commands, gains, now, late)
        if math.isnan(sum(unseen)):
            return None
        return [creeping_tube(config, states.end, states.series.values[-1], velocity, unseen) for velocity in arcs]

    def resting_tube(self, config: Config, now: float) -> Tube | None:
        states, commands = self.timeline.states, self.timeline.commands
        since = now - CREEP_TIME - self.timeline.lateness.seconds
        if not states.span >= RESTING / 4 or np.any(commands.extremes(since, now)):
            return None
        poses = states.series.values[states.series.times.searchsorted(states.end - RESTING) :]
        is_still = (np.ptp(poses, axis=0) * TO_SPEED).max() <= config.learning.least_radius + max(
            config.state.uncertainty, default=0.0
        )
        return creeping_tube(config, states.end, poses[-1], np.zeros(3)) if is_still else None


@lru_cache(maxsize=8)
def _no_weaker(*gains: float) -> Array:
    return np.array([min(gain, -1.0) if gain < -0.2 else max(gain, 1.0) for gain in gains])
