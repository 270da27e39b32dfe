"""From the histories of states and commands to a model set, its tubes, and their audit."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.dynamics.base import Origin, PlanarPlant, Plant, Prediction
from ccg_monitor.dynamics.braking import Braking, drop_deviations
from ccg_monitor.dynamics.excitation import barely_explored, unexplored
from ccg_monitor.dynamics.silence import compare_silences, watch_silence
from ccg_monitor.dynamics.stall import Stall
from ccg_monitor.learning.rows import Fit, RowModelSet
from ccg_monitor.learning.samples import Samples, lagged
from ccg_monitor.monitor.verdict import Audit
from ccg_monitor.prediction.calibration import Calibration
from ccg_monitor.prediction.estimator import Estimator
from ccg_monitor.prediction.window import Window
from ccg_monitor.reach.response import Forecast, Plan, Response
from ccg_monitor.timeline.commands import CommandHistory, Future
from ccg_monitor.timeline.states import StateHistory

NOISE_STEPS = 12  # over which noise is followed, to tell it from braking
STARTLE = 4.0  # standard deviations of the newest step's error beyond which the tube grows with it


class NoTubeError(Exception):
    """There is no trustworthy tube. The text is the reason."""


def stall_reason(config: Config) -> str:
    advice = ", and raise guard.creep if the base ignores so small a command" if config.guard.enabled else ""
    return f"the robot does not follow {config.input.topic}: check its motors and its emergency stop{advice}"


@dataclass(frozen=True)
class Basis:
    """All that is known at the moment of a prediction, but for the commands."""

    config: Config
    now: float  # on the state's clock
    origin: Origin
    response: Response
    steps: int
    scale: Array


@dataclass(frozen=True)
class _Open:
    """A prediction that waits for its audit."""

    basis: Basis
    plan: Plan
    prediction: Prediction | None  # for that plan, if it was made

    def due(self, time: float, period: float) -> bool:
        return self.basis.origin.time + self.basis.steps * period <= time + 1e-6


class Predictor:
    def __init__(self, config: Config, plant: Plant, states: StateHistory, commands: CommandHistory) -> None:
        self.plant, self.states, self.commands = plant, states, commands
        capacity, size = round(config.window / config.period), len(plant.signal_names)
        self.estimator = Estimator(plant.learner, Window(capacity, max(int(plant.idle_share * capacity), 1)), size)
        self.calibration = Calibration(size, config.confidence, plant.least_scale)
        self.braking, self.stall = Braking(), Stall(plant.period)
        self.checked = self.covered = 0
        self._open: deque[_Open] = deque()
        self._responses: list[Response] = []
        self._deviations: tuple[Fit, Array] | None = None
        self._learned_until = self._scored_until = self._compared = math.nan

    @property
    def memory(self) -> float:
        """Seconds of states that a prediction starts from."""
        return (self.plant.learner.state_lags - 1 + self.plant.extra_states) * self.plant.period

    def learn(self, now: float) -> None:
        """Turn new states into steps. The last ends on a measurement, so that its noise is not smoothed."""
        plant, states, dt = self.plant, self.states, self.plant.period
        if isinstance(plant, PlanarPlant):
            watch_silence(states, self.commands)
            if not 0 <= now - self._compared < 1.0:
                self._compared = now
                compare_silences(states, self.commands)
        end = states.latest_by(now - plant.lead * dt + 1e-3 * dt)
        steps_in_history = (states.span - (states.end - end) - self.memory) / dt + 1e-3
        if not steps_in_history >= 1 or end - self._learned_until < 0.95 * dt:
            return
        wanted = math.inf if math.isnan(self._learned_until) else round((end - self._learned_until) / dt)
        count = int(min(wanted, steps_in_history))
        self._learned_until = end
        state_lags, input_lags = plant.learner.state_lags, plant.learner.input_lags
        times = end - dt * np.arange(count + state_lags + plant.extra_states)[::-1]
        signal = plant.signal(states.series.interpolate(times))
        inputs, doubt = self.commands.means(end + dt * (plant.lead - np.arange(count + input_lags)[::-1]))
        samples = Samples(
            lagged(signal[:-1], state_lags), lagged(inputs, input_lags), signal[state_lags:], np.ones(count)
        )
        usable = ~(np.isnan(samples.inputs) | (lagged(doubt, input_lags) > 1e-3)).any(axis=(1, 2))
        usable &= ~states.has_gap(times[:count], times[-count:], dt)
        if usable.any():
            self._add(samples if usable.all() else samples[usable], end)

    def _add(self, samples: Samples, end: float) -> None:
        plant, changes, fit = self.plant, self.estimator.changes, self.estimator.fit
        if isinstance(plant, PlanarPlant):
            sifted = self.stall.sift(samples, self.states, end, steered=plant.learner.steered)
            if sifted is None:
                return
            samples = sifted
        self.estimator.add(samples, plant.idle(samples))
        if self.estimator.changes > changes:
            self.braking.weaken()
        if fit is not None and isinstance(plant, PlanarPlant):
            self.braking.observe(self.states, self.commands, self._drop_deviations(fit), plant.period)

    def _drop_deviations(self, fit: Fit) -> Array:
        if self._deviations is None or self._deviations[0] is not fit:
            impulse = self._response(fit.models, NOISE_STEPS).impulse.diagonal(axis1=1, axis2=2)
            self._deviations = fit, drop_deviations(fit.noise * impulse, self.plant.period)
        return self._deviations[1]

    def basis(self, config: Config, now: float, seconds: float) -> Basis:
        """Prepare predictions that reach from the last measurement to ``seconds`` after now."""
        plant, states, fit = self.plant, self.states, self.estimator.fit
        if fit is None and self.stall.lasts:
            raise NoTubeError(stall_reason(config))
        if fit is None:
            raise NoTubeError(
                f"still learning: it needs commands on {config.input.topic} and the motion that follows "
                f"({self.estimator.window.informative} of {plant.learner.min_samples} steps so far)"
            )
        if states.span < self.memory * (1 - 1e-3):
            raise NoTubeError(f"{config.state.topic} has just started or jumped: wait a moment")
        until = now + states.clock.latency + seconds
        steps = max(math.ceil((until - states.end) / plant.period - 1e-3), 1)
        times = states.end - plant.period * np.arange(plant.learner.state_lags + plant.extra_states + 1)[::-1]
        recent = states.series.interpolate(times)
        signal = plant.signal(recent)[::-1]
        experience = plant.learner.experience if isinstance(plant, PlanarPlant) else None
        origin = Origin(
            states.end, until, recent[-1], np.array(states.measured), signal[:-1], experience, self.stall.lasts
        )
        scale = self.scale(config)
        if config.learning.calibrate and not origin.stalled and times[0] >= states.series.times[0]:
            # The newest step is not in the window yet, but if it went wrong the tube must show that now.
            edges = states.end + plant.period * (plant.lead - np.arange(fit.models.input_lags + 1)[::-1])
            inputs = self.commands.means(edges, now, self.commands.held(now))[0]
            newest = Samples(signal[None, 1:], inputs[None, ::-1], signal[:1], np.ones(1))
            scale = np.fmax(scale, np.abs(fit.models.surprise(newest)[0]) / STARTLE)
        return Basis(config, now, origin, self._response(fit.models, steps), steps, scale)

    def scale(self, config: Config) -> Array:
        """Return the factor on each state's disturbances."""
        if not config.learning.calibrate:
            return np.ones(len(self.calibration.scale))
        return np.maximum(self.calibration.scale, self.estimator.surge)

    def forget(self, config: Config) -> None:
        self.estimator.clear()
        self.braking, self.stall = Braking(), Stall(self.plant.period)
        self.calibration = Calibration(len(self.plant.signal_names), config.confidence, self.plant.least_scale)
        self.commands.silence.forget()
        self._open.clear()

    def _response(self, models: RowModelSet, steps: int) -> Response:
        self._responses = [response for response in self._responses if response.models is models]
        for response in self._responses:
            if steps <= response.steps <= 2 * steps + 4:
                return response
        self._responses.append(Response(models, steps + 2))
        return self._responses[-1]

    def plan(self, basis: Basis, future: Future | None) -> Plan:
        """Return the inputs up to now followed by a future, or with None the commands that were really sent."""
        steps = self.plant.lead + np.arange(1 - basis.response.models.input_lags, basis.steps + 1)
        edges = basis.origin.time + self.plant.period * steps
        means = self.commands.means(edges, basis.now if future else math.inf, future)
        inputs, radii = means if basis.origin.experience is None else basis.origin.experience.obeyed(*means)
        if basis.origin.stalled:
            inputs, radii = inputs / 2, radii + np.abs(inputs) / 2
        return Plan(basis.origin.signal, inputs, radii)

    @staticmethod
    def require_inputs(basis: Basis, plan: Plan) -> None:
        if np.isnan(plan.inputs).any():
            raise NoTubeError(f"no valid command on {basis.config.input.topic}: a recent one is missing or not finite")

    def forecast(self, basis: Basis, plan: Plan) -> Forecast:
        self.require_inputs(basis, plan)
        forecast = basis.response.forecast(plan, basis.steps)
        if isinstance(self.plant, PlanarPlant):
            return forecast
        models, states, inputs = basis.response.models, self.plant.signal_names, self.plant.input_names
        if field := unexplored(models, forecast, plan, states, inputs) or barely_explored(models, forecast, inputs):
            raise NoTubeError(f"too little excited, {field}: vary it more, and on its own")
        return forecast

    def predict(self, basis: Basis, forecast: Forecast) -> Prediction:
        with np.errstate(all="ignore"):
            prediction = self.plant.predict(basis.config, basis.response, basis.origin, forecast, basis.scale)
        if not prediction.radii.max() < 1e15:
            raise NoTubeError("the model set is too wide to bound the future: drive with more varied commands")
        return prediction

    def lengthened(self, basis: Basis) -> Basis:
        """Return a basis for the longest stop: as many steps as a tube can have, with the commands followed."""
        steps, origin = self.plant.most_steps, replace(basis.origin, until=math.inf, stalled=False)
        return replace(basis, steps=steps, origin=origin, response=self._response(basis.response.models, steps))

    def expect(self, basis: Basis, plan: Plan, prediction: Prediction | None) -> None:
        """Have a prediction audited once its time has passed."""
        if not self._open or basis.now > self._open[-1].basis.now:
            self._open.append(_Open(basis, plan, prediction))

    def audit(self, now: float | None) -> list[Audit]:
        """Audit the predictions whose states and commands have all come; with None all, as the history breaks off."""
        audits, dt = [], self.plant.period
        while self._open and (now is None or self._open[0].due(min(self.states.end, now - self.plant.lead * dt), dt)):
            with contextlib.suppress(NoTubeError):  # the model set says nothing about the commands that came
                audits.append(self._audit(self._open.popleft()))
        if now is None:
            self._learned_until = self._scored_until = math.nan
        return audits

    def _audit(self, waiting: _Open) -> Audit:
        basis, prediction = waiting.basis, waiting.prediction
        plan = self.plan(basis, None)
        known = not np.isnan(plan.inputs).any()
        if not known:
            plan = Plan(
                plan.states, np.where(np.isnan(plan.inputs), waiting.plan.inputs, plan.inputs), plan.input_radii
            )
        assumed = waiting.plan
        difference = np.abs(plan.inputs - assumed.inputs) + np.abs(plan.input_radii - assumed.input_radii)
        if prediction is None or difference.max() > 1e-12:
            prediction = self.predict(basis, self.forecast(basis, plan))
        tube = prediction.tube
        if not known or not waiting.due(self.states.end, self.plant.period):
            return Audit(basis.now, tube, None, None)
        actual = self.states.series.interpolate(tube.times)
        scores, covered, moving = self.plant.score(prediction, actual)
        if moving or not covered:
            self.checked += 1
            self.covered += covered
            if not basis.origin.time - self._scored_until < 0.5 * self.plant.period:
                self._scored_until = basis.origin.time
                self.calibration.record(scores * basis.scale, (scores > 1) & (not covered))
        return Audit(
            basis.now,
            tube,
            self.plant.as_reported(tube, actual),
            covered,
            moving,
            self.plant.naive_errors(tube, plan, actual),
        )
