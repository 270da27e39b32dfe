"""From the histories of states and commands to a model set, its tubes, and their audit."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.dynamics.base import Dynamics, Origin, Prediction
from ccg_monitor.errors import NoTubeError
from ccg_monitor.learning.online import OnlineModelSet
from ccg_monitor.learning.samples import Samples
from ccg_monitor.prediction.audit import Audit, Coverage
from ccg_monitor.prediction.calibration import Calibration
from ccg_monitor.prediction.dead_time import DeadTime
from ccg_monitor.prediction.estimator import Estimator
from ccg_monitor.prediction.following import Follower, Outlook
from ccg_monitor.prediction.habits import Habits
from ccg_monitor.prediction.regulation import Regulation
from ccg_monitor.prediction.window import Window
from ccg_monitor.reach.plans import Forecaster, Plan
from ccg_monitor.reach.tight import Forecast
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown
from ccg_monitor.timeline.commands import Future

DOUBT_STEPS = 10  # periods after a change of dynamics in which nothing is called safe
CHANGE_HINT_STEPS = 100
PUT_OFF = 50  # periods that are still learned from, once states turn out to have been on time
REFUTED = 1.5  # residuals this far above what the configured noise allows refute it
FAR_BELOW = 0.05  # by which the coverage of published tubes must fall short of the confidence for a hint
STARTLE = 4.0  # standard deviations of the newest step's error beyond which the tube grows with it
UNUSUAL, EAGER = 3.0, 3  # and beyond which nothing waits for a batch, for so many periods
LONGEST_BATCH = 0.5  # seconds


class Basis(NamedTuple):
    """All that is known at the moment of a prediction, but for the commands."""

    config: Config
    now: float  # on the state's clock
    origin: Origin
    response: Forecaster
    steps: int
    scale: Array


@dataclass(frozen=True)
class _Open:
    """A prediction that waits for its audit."""

    basis: Basis
    plan: Plan
    prediction: Prediction | None  # for that plan, if it was made
    published: Tube  # what the verdict was given on
    command: Array  # the latest at that time
    outlook: Outlook | None  # if that tube followed a path

    def due(self, time: float, period: float) -> bool:
        return self.basis.origin.time + self.basis.steps * period <= time + 1e-6


class Predictor:
    """Learns from a timeline. Times are on the state's clock, but in ``react``, ``rebuild`` and ``doubt``."""

    def __init__(self, config: Config, dynamics: Dynamics) -> None:
        dynamics.check(config)
        self.config, self.dynamics, self.timeline = config, dynamics, dynamics.timeline
        self.states, self.commands = self.timeline.states, self.timeline.commands
        capacity = round(config.window / config.period)
        self.estimator = Estimator(dynamics, Window(capacity, max(int(dynamics.idle_share * capacity), 1)))
        self.calibration = Calibration(len(dynamics.signal_names), config.confidence, dynamics.least_scale)
        self.habits, self.follower = Habits(1.0 - config.confidence), Follower(1.0 - config.confidence)
        self.regulation = Regulation()
        self.audited, self.published = Coverage(), Coverage()
        self._dead_time = DeadTime(dynamics)
        self._put_off = 0  # periods in which nothing was learned, because the states may have been late
        self._open: deque[_Open] = deque()
        self._responses: list[Forecaster] = []
        self._learned_until = self._scored_until = math.nan
        self._watched = math.nan, math.nan  # when it last watched, and up to which state
        self._changes, self._changed_at = 0, -math.inf
        self._ends: list[float] = []  # of the steps that wait to be learned from
        self._has_learned = False  # in this period, so that the audits join that batch
        self._startle, self._eager = np.zeros(len(dynamics.signal_names)), 0

    @property
    def memory(self) -> float:
        """Seconds of states that a prediction starts from."""
        return (self.dynamics.learner.state_lags - 1 + self.dynamics.extra_states) * self.dynamics.period

    def resume(self) -> None:
        """Learn from now on. What came before was another profile's."""
        self._learned_until = self.states.end

    def watch(self, now: float) -> None:
        """Cut the new states into steps. While they may be late that is put off: they may answer other commands."""
        if 0 <= now - self._watched[0] < self.dynamics.period / 2 and self.states.end == self._watched[1]:
            return
        self._watched = now, self.states.end
        self._dead_time.watch()
        self._startle = self._newest_surprise(now)
        if self.timeline.lateness.seconds:
            self._put_off = min(self._put_off + 1, PUT_OFF)
            return
        self.dynamics.watch(self.config, now, self.estimator.fit)
        if self._put_off:
            first = max(self.timeline.lateness.since + self.memory, now - self._put_off * self.dynamics.period)
            self._learned_until = float(np.fmax(self._learned_until, first))
            for time in np.arange(first, now, self.dynamics.period).tolist():
                self._cut_steps(time)
            self._put_off = 0
        self._cut_steps(now)
        self._eager = EAGER if max(self._startle.tolist()) > UNUSUAL or self.estimator.fit is None else self._eager - 1

    def measure_brakes(self) -> Iterator[None]:
        """Yield after each change of speed that ``watch`` has found, and that is now measured."""
        return self.dynamics.brakes.measure(self.config) if self.dynamics.brakes else iter(())

    def learn(self) -> bool:
        """Learn from the steps that wait, if their batch is due. Tell whether it was."""
        self._has_learned = self._eager > 0 or len(self._ends) >= self._batch
        if self._has_learned:
            self._learn_steps()
        return self._has_learned

    def react(self, now: float) -> None:
        """Do what of ``learn`` and ``rebuild`` no verdict may be given without: test for a change, and follow it."""
        if self._eager > 0 or len(self._ends) >= 2 * max(self._batch, 1):
            self._learn_steps()
        if self.estimator.is_outdated:
            self.rebuild(now)

    @property
    def _batch(self) -> int:
        """How many steps or audits wait for each other, while nothing unusual happens. Together they cost far less."""
        return round(min(self.config.rebuild_period, LONGEST_BATCH) / self.config.period)

    def _cut_steps(self, now: float) -> None:
        """Note where the new steps end. The last does so on a measurement, so that its noise is not smoothed."""
        states, dt = self.states, self.dynamics.period
        end = states.latest_by(now - self.dynamics.lead * dt + 1e-3 * dt)
        steps_in_history = (states.span - (states.end - end) - self.memory) / dt + 1e-3
        if not steps_in_history >= 1 or end - self._learned_until < 0.95 * dt:
            return
        wanted = math.inf if math.isnan(self._learned_until) else round((end - self._learned_until) / dt)
        self._ends += [end - dt * ago for ago in reversed(range(int(min(wanted, steps_in_history))))]
        self._learned_until = end

    def _steps(self, ends: Array, now: float = math.inf, future: Future | None = None) -> tuple[Samples, Array]:
        """Return the steps that end at some times, and how far their inputs may be off."""
        dynamics, learner, count, ends = self.dynamics, self.dynamics.learner, len(ends), ends[:, None]
        times = ends + _grid(dynamics.period, -learner.state_lags - dynamics.extra_states, 0)
        signal = dynamics.signal(self.states.series.interpolate(times.ravel()))
        signal = signal.take(_newest_first(count, times.shape[1], learner.state_lags + 1), axis=0)
        edges = ends + _grid(dynamics.period, dynamics.lead - learner.input_lags, dynamics.lead)
        means, doubt = self.commands.means(edges.ravel(), now, future)
        rows = _newest_first(count, edges.shape[1], learner.input_lags)
        return Samples(signal[:, 1:], means.take(rows, axis=0), signal[:, 0], np.ones(count)), doubt.take(rows, axis=0)

    def _learn_steps(self) -> None:
        if not self._ends:
            return
        ends, dynamics, changes, self._ends = np.array(self._ends), self.dynamics, self.estimator.changes, []
        samples, doubt = self._steps(ends)
        usable = ~(np.isnan(samples.inputs) | (doubt > 1e-3)).any(axis=(1, 2))
        usable &= ~self.states.has_gap(ends - self.memory - dynamics.period, ends, dynamics.period)
        if usable.any() and (sifted := dynamics.sift(samples[usable], ends[usable])) is not None:
            self.estimator.add(sifted, dynamics.idle(sifted))
        if dynamics.brakes and self.estimator.changes > changes:
            dynamics.brakes.doubt(self.config)

    def _newest_surprise(self, now: float) -> Array:
        """The newest step is not in the window yet, but if it went wrong the tube must show that now."""
        fit, states = self.estimator.fit, self.states
        if fit is None or states.span < self.memory + self.dynamics.period - 1e-9:
            return np.zeros(len(self.dynamics.signal_names))
        newest = self._steps(np.array([states.end]), now, self.commands.held(now))[0]
        return np.fmax(np.abs(fit.models.surprise(newest)[0]), 0.0)

    def rebuild(self, now: float) -> None:
        """Fit the model set again if that is due."""
        self.estimator.rebuild_if_due(now, self.config.rebuild_period)
        if self.estimator.changes != self._changes:
            self._changes, self._changed_at = self.estimator.changes, now

    def refutation(self) -> Reason:
        """Return how the data contradict the configured noise."""
        fit = self.estimator.fit
        if fit is None or max(fit.excess.tolist()) <= REFUTED:
            return NO_REASON
        excess = self.dynamics.unexplained(fit, self.estimator.window.samples)
        worst = int(excess.argmax())
        if excess[worst] <= REFUTED:
            return NO_REASON
        return Unknown.NOISE_REFUTED(field=self.dynamics.signal_names[worst], factor=fit.excess[worst])

    def doubt(self, now: float) -> Reason:
        """Return why a tube that is clear does not yet mean safe."""
        if 0 <= now - self._changed_at < DOUBT_STEPS * self.config.period:
            return Unknown.DYNAMICS_CHANGED(field=self.dynamics.signal_names[self.estimator.changed_state])
        return self.refutation()

    def hints(self) -> Iterator[Reason]:
        if 0 <= self.timeline.now - self._changed_at < CHANGE_HINT_STEPS * self.config.period:
            yield Hint.RELEARNING()
        if self.config.guard.enabled and self.dynamics.brakes and self.dynamics.brakes.bound.doubt > 1:
            yield Hint.ON_PROBATION()
        if self.dynamics.stalled:
            yield Unknown.STALLED(topic=self.config.input.topic)
        if self.estimator.fit and self.estimator.fit.excess.max() > 1:
            yield Hint.NOISIER_THAN_SET()
        policy, published = "" if self.config.is_filtered else self.config.future.policy, self.published.recent
        if policy in ("hold", "bounds") and published < min(self.config.confidence - FAR_BELOW, self.audited.recent):
            yield Hint.COMMANDS_UNFORESEEN(policy=policy)

    def basis(self, now: float, seconds: float) -> Basis:
        """Prepare predictions that reach from the last measurement to ``seconds`` after now."""
        config, dynamics, states, fit = self.config, self.dynamics, self.states, self.estimator.fit
        if doubt := self.timeline.lateness.doubt(config.state.topic):
            raise NoTubeError(doubt)
        if fit is None and dynamics.stalled:
            raise NoTubeError(Unknown.STALLED(topic=config.input.topic))
        if fit is None:
            count, needed = self.estimator.window.informative, dynamics.learner.min_samples
            learning = Unknown.LEARNING(topic=config.input.topic, count=count, needed=needed)
            raise NoTubeError(self.estimator.trouble or learning)
        if states.span < self.memory * (1 - 1e-3):
            raise NoTubeError(Unknown.STATE_JUMPED(topic=config.state.topic))
        until = now + states.clock.latency + seconds
        steps = max(math.ceil((until - states.end) / dynamics.period - 1e-3), 1)
        times = states.end + _grid(dynamics.period, 1 - dynamics.learner.state_lags - dynamics.extra_states, 0)
        recent, scale = states.series.interpolate(times), self.scale
        start = recent[-1], np.array(states.measured), dynamics.signal(recent)[::-1].copy()
        origin = Origin(states.end, until, *start, dynamics.saturation, dynamics.stalled)
        if config.learning.calibrate and not origin.stalled:
            scale = np.maximum(scale, self._startle / STARTLE)
        return Basis(config, now, origin, self._response(fit.models, steps), steps, scale)

    @property
    def scale(self) -> Array:
        """The factor on each state's disturbances."""
        if not self.config.learning.calibrate:
            return np.ones(len(self.calibration.scale))
        return np.maximum(self.calibration.scale, self.estimator.surge)

    def forget(self) -> None:
        self.estimator.clear()
        self.calibration = Calibration(
            len(self.dynamics.signal_names), self.config.confidence, self.dynamics.least_scale
        )
        self.habits, self.follower = Habits(1.0 - self.config.confidence), Follower(1.0 - self.config.confidence)
        self.regulation = Regulation()
        self.commands.silence.forget()
        self._open.clear()
        self._ends.clear()

    def _response(self, models: OnlineModelSet, steps: int) -> Forecaster:
        self._responses = [response for response in self._responses if response.models is models]
        for response in self._responses:
            if steps <= response.steps <= 2 * steps + 4:
                return response
        self._responses.append(Forecaster(models, steps + 2))
        return self._responses[-1]

    def plan(self, basis: Basis, future: Future | None) -> Plan:
        """Return the inputs up to now followed by a future, or with None the commands that were really sent."""
        lead, lags = self.dynamics.lead, basis.response.models.input_lags
        edges = basis.origin.time + _grid(self.dynamics.period, lead + 1 - lags, lead + basis.steps)
        means = self.commands.means(edges, basis.now if future else math.inf, future)
        inputs, radii = means if basis.origin.saturation is None else basis.origin.saturation.obeyed(*means)
        if basis.origin.stalled:
            inputs, radii = inputs / 2, radii + np.abs(inputs) / 2
        return Plan(basis.origin.signal, inputs, radii)

    @staticmethod
    def require_inputs(basis: Basis, plan: Plan) -> None:
        if np.count_nonzero(np.isnan(plan.inputs)):
            raise NoTubeError(Unknown.INVALID_COMMAND(topic=basis.config.input.topic))

    def forecast(self, basis: Basis, plan: Plan, motion: Array | None = None) -> Forecast:
        self.require_inputs(basis, plan)
        forecast = basis.response.forecast(plan, basis.steps, motion)
        self.dynamics.require_excitation(basis.response.models, forecast, plan)
        return forecast

    def predict(self, basis: Basis, forecast: Forecast) -> Prediction:
        with np.errstate(all="ignore"):
            prediction = self.dynamics.predict(basis.config, basis.response, basis.origin, forecast, basis.scale)
        if np.count_nonzero(prediction.radii < 1e15) < prediction.radii.size:
            raise NoTubeError(Unknown.MODEL_TOO_WIDE())
        return prediction

    def lengthened(self, basis: Basis) -> Basis:
        """Return a basis for the longest stop: as many steps as a tube can have, with the commands followed."""
        steps, origin = self.dynamics.most_steps, basis.origin._replace(until=math.inf, stalled=False)
        return basis._replace(steps=steps, origin=origin, response=self._response(basis.response.models, steps))

    def prepare_stops(self) -> None:
        """Work out now what all stops under the present model set share, so that no command waits for it."""
        if self.estimator.fit is not None:
            self._response(self.estimator.fit.models, self.dynamics.most_steps)
            self.dynamics.braking_limits(self.config, self.commands.latest)

    def expect(
        self, basis: Basis, plan: Plan, prediction: Prediction | None, published: Tube, outlook: Outlook | None = None
    ) -> None:
        """Have a prediction audited once its time has passed."""
        if not self._open or basis.now > self._open[-1].basis.now:
            self._open.append(_Open(basis, plan, prediction, published, self.commands.latest, outlook))

    def audits(self, now: float, *, may_skip: bool = False) -> Iterator[tuple[Audit, ...]]:
        """Audit each prediction whose states and commands have all come.

        With ``may_skip``, those are left out that have waited longer than late states and a batch account for.
        """
        dt = self.dynamics.period
        until = min(self.states.end, now - self.dynamics.lead * dt)
        if not (self._has_learned or (self._open and self._open[0].due(until - (self._batch - 1) * dt, dt))):
            return
        overdue = until - self.config.state.timeout - LONGEST_BATCH - dt
        while may_skip and self._open and self._open[0].due(overdue, dt):
            self._open.popleft()
        while self._open and self._open[0].due(until, dt):
            yield self._both_audits(self._open.popleft())

    def last_audits(self) -> list[Audit]:
        """Audit all predictions, as the history breaks off."""
        self._learn_steps()
        audits = [audit for waiting in self._open for audit in self._both_audits(waiting)]
        self._open.clear()
        self._learned_until = self._scored_until = math.nan
        return audits

    def _both_audits(self, waiting: _Open) -> tuple[Audit, ...]:
        try:
            return self._audit(waiting), self._audit_published(waiting)
        except NoTubeError:  # the model set says nothing about the commands that came
            return (self._audit_published(waiting),)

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
        if not known or not waiting.due(self.states.end, self.dynamics.period):
            return Audit(basis.now, tube, None, None)
        actual = self.states.series.interpolate(tube.times)
        sent = (plan.inputs + np.sign(plan.inputs) * plan.input_radii)[-len(actual) :][: len(actual) - 1]
        scores, covered, moving = self.dynamics.score(prediction, actual)
        if moving or not covered:
            self.audited.count(covered)
            if not basis.origin.time - self._scored_until < 0.5 * self.dynamics.period:
                self._scored_until = basis.origin.time
                self.calibration.record(scores * basis.scale, (scores > 1) & (not covered))
        return Audit(
            basis.now,
            tube,
            actual + (tube.centers[0] - actual[0]),  # on the tube's turn of each angle
            covered,
            moving,
            self.dynamics.naive_errors(tube, sent, actual),
        )

    def _audit_published(self, waiting: _Open) -> Audit:
        """A stop that lasts longer than the horizon is checked up to there."""
        basis, tube, dt = waiting.basis, waiting.published, self.dynamics.period
        if not waiting.due(self.states.end, dt):
            return Audit(basis.now, tube, None, None, published=True)
        actual = self.states.series.interpolate(tube.times[: basis.steps + 1])
        actual += tube.centers[0] - actual[0]
        covered, moving = self.dynamics.holds(basis.config, tube, actual), self.dynamics.moved(actual)
        if moving:
            self.published.count(covered)
        if waiting.outlook is not None:
            self.follower.record(waiting.outlook, actual, covered=covered)
        elif basis.config.future.policy in ("learned", "path") and waiting.prediction and (moving or not covered):
            states = self.states.series.interpolate(basis.origin.time + dt * np.arange(basis.steps + 1))
            signal = self.dynamics.signal(states)[-basis.steps :]
            own, stray = waiting.prediction.tube, signal - waiting.prediction.forecast.states
            stray = self.regulation.record(basis.origin.time, stray)
            self.habits.record(stray, covered, own.half_widths()[-1].max(), bool(own.gauge(actual)[1:].max() <= 1))
        naive = self.dynamics.naive_errors(tube, waiting.command, actual)
        return Audit(basis.now, tube, actual, covered, moving, naive, published=True)


@lru_cache(maxsize=256)
def _grid(period: float, first: int, last: int) -> Array:
    return period * np.arange(first, last + 1)


@lru_cache(maxsize=64)
def _newest_first(count: int, apart: int, lags: int) -> Array:
    """Return the indices (count, lags) of the first rows of runs that begin so far apart, each backwards."""
    return apart * np.arange(count)[:, None] + np.arange(lags)[::-1]
