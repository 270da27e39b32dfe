"""`guard.method: nearest`, a predictive safety filter: it corrects an input as little as it can."""

from __future__ import annotations

import math
from dataclasses import replace
from importlib import import_module

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.dynamics.linear.kind import Linear
from ccg_monitor.errors import NoTubeError
from ccg_monitor.guard.backup import Backup
from ccg_monitor.guard.correction import Course, Moment
from ccg_monitor.guard.decision import Decision
from ccg_monitor.guard.guard import Guard
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.reasons import NO_REASON, Reason, Restraint, Unknown
from ccg_monitor.surroundings.linear import LinearSurroundings
from ccg_monitor.timeline.samples import Command
from ccg_monitor.timeline.timeline import Timeline

SLOWEST = 100  # steps in which the backup may always take an input through its range


class SafetyFilter(Guard):
    """Each input that it sends has a backup plan whose tube is clear. If it finds none, it goes on with the last."""

    def __init__(self, config: Config, timeline: Timeline, surroundings: LinearSurroundings) -> None:
        super().__init__(config, timeline, surroundings)
        import_module("scipy.optimize")  # now, so that no command waits for it
        self._limits = surroundings
        self._backup: Backup | None = None
        self._made_for: tuple[object, ...] = (None,)  # the model set and the parameters of that backup
        self._latest: Course | None = None  # the last that was worked out, clear or not
        self._plan: Course | None = None  # the last clear one that was sent
        self._resting: Course | None = None  # the plan that stands in for a controller that has failed
        self._asked: Array | None = None  # the controller's last usable command
        self._asked_at = -math.inf
        self._is_halted = False  # by the node, which may then publish nothing until a command comes
        self.doubt = NO_REASON  # why the tube that was last foreseen does not mean safe, even if it is clear

    def vet(self, command: Command) -> Decision:
        decision, self._is_halted = super().vet(command), False
        if self.bypass:
            self._plan = self._latest = self._resting = None
        self._note(command)
        return decision

    def advise(self, command: Command) -> Decision:
        decision = super().advise(command)
        self._note(command)
        return decision

    def halt(self, now: float, reason: Reason) -> Decision:
        self._is_halted = True
        return super().halt(now, reason)

    def refuse(self, now: float, reason: Reason) -> Decision:
        if self._leans_on_fallback:
            return super().refuse(now, reason)
        return self._commit(self._stand_in(now, reason), now, insist=True)

    def recheck(self, now: float) -> Decision | None:
        """Correct the input in force if it is no longer safe to hold, or stand in for a silent controller."""
        if self.bypass or self._leans_on_fallback:
            return super().recheck(now)
        latest, period = self._latest, self.config.period
        is_cleared = latest is not None and 0.98 * period <= latest.begins - self._state_time(now) <= 2 * period
        if self.last is None or self._is_halted or is_cleared:
            return None
        if self._asked is None or not 0 <= now - self._asked_at <= max(self.config.input.timeout, 2 * period):
            decision = self._stand_in(now, Restraint.CONTROLLER_SILENT(topic=self.config.guard.topic))
        else:
            decision = self._corrected(self._asked, now, self._asked)
        if not decision.send or decision.values == tuple(self._timeline.commands.latest.tolist()):
            return None
        return self._commit(replace(decision, action="correct") if decision.action == "pass" else decision, now)

    def foresee(self, predictor: Predictor, now: float) -> Tube:
        """Return the tube of the backup plan after the input in force, and have the model audited."""
        basis, course, held = predictor.basis(now, self.config.horizon), self._latest, predictor.commands.held(now)
        predictor.require_inputs(basis, plan := predictor.plan(basis, held))
        is_new = course is not None and course.tube.times[0] == basis.origin.time and course.backup is self._backup
        if course is None or not (is_new and np.array_equal(course.first, held.center)):
            course = self._latest = self._nearest(held.center, now, (held.center, held.center), 0.0)
        predictor.expect(basis, plan, None, course.tube)
        if course.reason.cause == Unknown.UNEXCITED.word:
            raise NoTubeError(course.reason)
        self.doubt = NO_REASON if course.is_clear else Unknown.NO_BACKUP()
        return course.tube

    @property
    def _has_model(self) -> bool:
        return self._backup is not None or bool(self.predictor and self.predictor.estimator.fit)

    @property
    def _leans_on_fallback(self) -> bool:
        """Without a model, the guard scales towards `guard.fallback` if there is one."""
        return bool(self.config.guard.fallback) and not self._has_model

    def _note(self, command: Command) -> None:
        if not self._timeline.command_fault(command, self.config.guard.topic):
            self._asked, self._asked_at, self._resting = np.array(command.values, float), command.received, None

    def _state_time(self, now: float) -> float:
        return self._timeline.clock.state_time(now)

    def _stop(self, reason: Reason) -> Decision:
        """Return the input at which the last plan rests, unless there is a fallback. With neither, nothing is sent."""
        if self.config.guard.fallback:
            return super()._stop(reason)
        if (course := self._plan or self._latest) is None:
            return Decision("stop", 0.0, tuple(self._timeline.commands.latest.tolist()), reason, send=False)
        return Decision("stop", 0.0, tuple(course.inputs[-1].clip(*self._bounds).tolist()), reason)

    @property
    def _bounds(self) -> tuple[Array, Array]:
        both = np.zeros(len(self._timeline.input_names) or 1)
        return both + self.config.input.lower, both + self.config.input.upper

    def _decide(self, command: Command, *, testing: bool) -> Decision:
        if self._leans_on_fallback:
            return super()._decide(command, testing=testing)
        if reason := self._timeline.command_fault(command, self.config.guard.topic):
            return self._stand_in(command.received, reason)
        before = self._timeline.commands.latest if self._asked is None else self._asked
        return self._corrected(np.array(command.values, float), command.received, before)

    def _corrected(self, asked: Array, now: float, before: Array) -> Decision:
        """``before`` is what was asked last."""
        trouble, time = self._trouble(now), self._state_time(now)
        is_learning = not (trouble or self._has_model)
        if not trouble:
            try:
                course = self._latest = self._nearest(asked, time, None, np.fmax(np.abs(asked - before), 0.0))
            except NoTubeError as error:
                trouble = error.reason
            else:
                if course.is_clear or not self._is_on_plan(time):
                    self._plan = course if course.is_clear else None
                    return self._answer(asked, course.first, course.reason, course.tube)
                trouble = course.reason
        if self._plan is not None:
            return self._answer(asked, self._follow(self._plan, now), trouble, self._plan.tube, is_own=True)
        if not is_learning:
            return self._stop(trouble)
        return self._answer(asked, asked.clip(*self._bounds), trouble, None)  # nothing is known to be any safer

    def _stand_in(self, now: float, reason: Reason) -> Decision:
        """Follow the plan that there was when the controller failed. Its inputs are vetted as any others."""
        self._resting = self._resting or self._plan or self._latest
        if self._resting is None:
            return self._stop(reason)
        wanted, self._asked_at = self._follow(self._resting, now), -math.inf
        decision = self._corrected(wanted, now, self._timeline.commands.latest)
        return replace(decision, action="stop" if decision.action == "stop" else "correct", scale=0.0, reason=reason)

    def _answer(
        self, asked: Array, sent: Array, reason: Reason, tube: Tube | None, *, is_own: bool = False
    ) -> Decision:
        lower, upper = self._bounds
        change = float((np.abs(sent - asked) / (upper - lower)).max())
        if change < 1e-9 and not is_own:
            is_vetted = self._plan is not None
            return Decision("pass", 1.0, tuple(asked.tolist()), NO_REASON if is_vetted else reason, tube=tube)
        return Decision("correct", max(1.0 - change, 0.0), tuple(sent.clip(lower, upper).tolist()), reason, tube=tube)

    def _is_on_plan(self, time: float) -> bool:
        """Whether the last plan has not run out, and the state is still within its tube."""
        if self._plan is None or not self._plan.tube.times[0] <= time < self._plan.tube.times[-1]:
            return False
        tube, states = self._plan.tube, self._timeline.states
        center = [np.interp(states.end, tube.times, column) for column in tube.centers.T]
        row = max(int(tube.times.searchsorted(states.end - 1e-6)), 1)
        return bool((np.abs(np.subtract(states.measured or (), center)) <= tube.radii[row]).all())

    def _follow(self, course: Course, now: float) -> Array:
        """Return a plan's input: by its feedback, or as it was predicted if there is no state to feed back."""
        time = self._state_time(now)
        if self.predictor is not None and not self._timeline.state_trouble(now):
            try:
                moment = Moment(course.backup, self.predictor, time, self.predictor.scale, course.first)
                return moment.feedback(course, time, self._timeline.commands.latest)
            except NoTubeError:
                pass
        return course.input_at(time).clip(*self._bounds)

    def _nearest(self, asked: Array, time: float, near: tuple[Array, Array] | None, step: Array | float) -> Course:
        """``step`` is the controller's own change of its command, which is no jump of the filter's."""
        predictor, commands = self.predictor, self._timeline.commands
        assert predictor is not None
        try:
            scale = predictor.basis(time, self.config.horizon).scale
        except NoTubeError as error:  # while it learns anew, the old model is better than none
            if self._backup is None or predictor.estimator.fit is not None or self._made_for[1] is not predictor:
                raise NoTubeError(error.reason) from None
            scale = predictor.scale
        try:
            with np.errstate(all="ignore"):
                backup = self._current_backup(predictor)
                if near is None:
                    since = min(max((time - commands.latest_time) / self.config.period, 0.0), 1.0)
                    reach = np.maximum(since * backup.rates, step) * (1 + 1e-9)
                    latest = np.where(np.isnan(commands.latest), asked, commands.latest)
                    reach[np.isnan(commands.latest)] = math.inf
                    near = latest - reach, latest + reach
                moment = Moment(backup, predictor, time, scale, asked)
                return moment.nearest(self._limits, asked, near, np.maximum(backup.rates, step), self._guess_at(time))
        except np.linalg.LinAlgError:
            raise NoTubeError(Unknown.MODEL_TOO_WIDE()) from None

    def _guess_at(self, time: float) -> Course | None:
        course = self._latest
        is_recent = course is not None and 0 <= time - course.tube.times[0] <= self.config.horizon
        return (
            course if course and is_recent and tuple(course.tube.normals.flat) == self.config.limits.normals else None
        )

    def _current_backup(self, predictor: Predictor) -> Backup:
        """The backup changes an input no faster than the data did, since the model knows of nothing faster."""
        fit, config, dynamics = predictor.estimator.fit, self.config, predictor.dynamics
        assert isinstance(dynamics, Linear)
        if fit and any(new is not old for new, old in zip((fit, predictor, config), self._made_for, strict=False)):
            samples, (lower, upper), limits = predictor.estimator.window.samples, self._bounds, config.limits
            inputs = samples.inputs[:, :2, :] if samples.inputs.shape[1] > 1 else samples.inputs[None, :, 0]
            rates = np.maximum(np.abs(np.diff(inputs, axis=1)).max(axis=(0, 1)), (upper - lower) / SLOWEST)
            widths = np.subtract(limits.upper or math.inf, limits.lower or -math.inf) / 2
            steps = math.ceil(config.horizon / config.period - 1e-6) + 1, dynamics.most_steps
            self._backup = Backup(fit.models, rates, upper - lower, (samples.targets.std(axis=0), widths), steps)
            self._made_for = fit, predictor, config
        assert self._backup is not None
        return self._backup
