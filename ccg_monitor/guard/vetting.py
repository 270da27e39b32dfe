"""Whether the robot can still stop after a command, and how much of a command that leaves."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.units import TO_SPEED
from ccg_monitor.errors import NoTubeError
from ccg_monitor.guard.decision import Decision
from ccg_monitor.prediction.policy import stopping_tube
from ccg_monitor.prediction.predictor import Basis, Predictor
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.reasons import NO_REASON, Advice, Reason, Restraint, Unknown
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.finding import Admission, Points, no_points
from ccg_monitor.timeline.commands import Future

SHRINKING = (0.85, 0.6, 0.35)  # the factors on successive scales that are not fine. One that is, is doubled at most
AFTER_CHANGE = 0.5  # the share of a command that passes while a change of dynamics makes the status unknown
GENTLEST = 0.5  # m/s²; a robot that has only been asked to start more gently is taken to manage this


class Vetting:
    """The judgement of commands at one moment: each is followed for ``hold`` seconds, and then comes the stop.

    A command is fine if the learned stopping tube is clear. A creep is also fine if the robot is slow and a tube that
    needs no model is clear; otherwise a wide young model set could keep the robot from the driving that narrows it.
    """

    def __init__(self, predictor: Predictor, surroundings: Surroundings[Any], now: float, hold: float) -> None:
        self._predictor, self._surroundings, self._now = predictor, surroundings, now
        self._hold = hold
        self._config, self._dynamics = config, dynamics = predictor.config, predictor.dynamics
        self._state_time = predictor.timeline.clock.state_time(now)
        self._fallback, self._creep, self._gains = dynamics.fallback(config), dynamics.creep(config), dynamics.gains
        self.tube: Tube | None = None  # the last that was judged
        self.points: Points = no_points  # of the last objection
        self._basis: Basis | None = None
        self._is_creep_only = False  # whether the last learned tube was refused only for being no creep
        self._ignorance = surroundings.perception.doubt or predictor.refutation()  # why there is no basis
        try:
            if not self._ignorance:
                self._basis = predictor.basis(self._state_time, config.horizon * dynamics.stop_lasts_horizon)
        except NoTubeError as error:
            self._ignorance = error.reason

    @property
    def wants_evidence(self) -> bool:
        """Whether the limit on commands would rise if the robot were seen to brake."""
        is_changing = self._predictor.doubt(self._now).cause == Unknown.DYNAMICS_CHANGED.word
        return self._dynamics.brakes is not None and not (self._surroundings.perception.doubt or is_changing)

    def most(self, values: Array) -> tuple[float, Reason]:
        """Return the largest scale that the state of learning allows, and why it is below 1."""
        if self._basis is None:
            return self.creep(values), self._ignorance
        if (limits := self._dynamics.braking_limits(self._config, values)) is None:
            return 1.0, NO_REASON
        most = self._share(values, limits)
        if changed := self._predictor.doubt(self._now):  # slowing down also shows how it brakes now
            return max(min(most, AFTER_CHANGE), self.creep(values)), changed
        return most, Restraint.BRAKING_UNSEEN()

    def rise(self, values: Array, last: Decision, then: float) -> float:
        """Return the scale up to which a command may have risen since it was cut."""
        if (brakes := self._dynamics.brakes) is None or not (most := self._config.guard.acceleration):
            return math.inf
        seen = brakes.bound.acceleration(int(values[0] * self._gains[0] < 0))
        gained = min(max(seen, GENTLEST), most) if seen else most
        sent, asked = (np.abs(np.multiply(some, self._gains) * TO_SPEED).max() for some in (last.values, values))
        return float(sent + gained * np.fmin(abs(self._now - then), self._hold)) / float(asked)

    def speeds(self, values: Array) -> tuple[float, float]:
        """Return the speed that a command leads to, and the one that the robot has, along the command's main axis."""
        assert self._dynamics.brakes is not None
        wanted = values * self._dynamics.settled_gains * TO_SPEED
        axis = int(np.abs(wanted).argmax())
        return abs(float(wanted[axis])), abs(float(self._dynamics.brakes.velocity[axis] * TO_SPEED[axis]))

    def creep(self, values: Array) -> float:
        """Return the scale up to which a command is a creep."""
        return self._share(values, self._creep)

    def _share(self, values: Array, limits: Array) -> float:
        return 1.0 / self._dynamics.load(np.abs((values - self._fallback) * self._gains), limits)

    def largest(self, values: Array, most: float, guess: float) -> tuple[float, Reason]:
        """Return the largest scale up to ``most`` that was found to be fine, and what is wrong with a larger one.

        Only a few are tried, starting from a guess. The next command starts from the result, and so refines it.
        """
        creep = self.creep(values)
        low, high, reason = 0.0, most, NO_REASON
        scale = min(max(guess, creep) or most, most)
        for number in range(len(SHRINKING) + 1 if most > 0 else 0):
            if objection := self.objection(self._fallback + scale * (values - self._fallback)):
                high, reason = scale, objection
            elif (low := scale) >= most:
                break
            if number >= len(SHRINKING) - (low > 0 or high <= creep):
                break
            if not reason:
                scale = most
            elif self._is_creep_only and low < creep < high:
                scale = creep
            elif low:
                scale = low + min((high - low) / 2, low)
            else:
                scale = high * SHRINKING[number if high > creep else -1]
        return low, reason

    def objection(self, values: Array, slack: float = 1e-9) -> Reason:
        """Return why a command must not be followed. It counts as a creep up to ``slack`` above that."""
        creeping, reason = self.creep(values) >= 1 - slack, self._ignorance
        learned = None
        if self._basis is not None:
            future = Future(values, np.zeros(len(values)), self._hold, self._fallback)
            try:
                learned = stopping_tube(self._predictor, self._basis, future)
                admission = self._admit(learned)
                self._is_creep_only = admission.clear and admission.creep_only
                if admission.clear and (creeping or not admission.creep_only):
                    return NO_REASON
                if self._dynamics.brakes is None and self._surroundings.is_no_worse(learned, self._at_once):
                    return NO_REASON
                reason = _refusal(admission)
            except NoTubeError as error:
                reason = error.reason
        if not creeping:
            return reason
        if self._dynamics.brakes is None:  # nothing but the model bounds the motion, and it has to be learned somehow
            inside = self._surroundings.nearest(self._predictor.states.measured or ())[0] > 0
            return NO_REASON if inside and learned is None else reason
        tubes = self._creeping_tubes(values)
        if tubes and learned is not None and learned.half_widths()[-1].max() < tubes[0].half_widths()[-1].max():
            return reason  # they would need more room still
        for tube in tubes or ():
            if not (admission := self._admit(tube)).clear:
                return _refusal(admission)
        return NO_REASON if tubes else reason

    @cached_property
    def _at_once(self) -> Tube:
        """The tube of the fallback from now on."""
        assert self._basis is not None
        future = Future(self._fallback, 0 * self._fallback, self._hold, self._fallback)
        return stopping_tube(self._predictor, self._basis, future)

    def _creeping_tubes(self, values: Array) -> list[Tube] | None:
        return self._dynamics.creeping_tubes(self._config, values, self._state_time)

    def _admit(self, tube: Tube) -> Admission:
        admission, self.tube = self._surroundings.admits(tube, self._now, self._config.guard.padding), tube
        self.points = admission.points if admission.reason else self.points
        return admission


def _refusal(admission: Admission) -> Reason:
    return admission.reason if admission.creep_only else admission.reason.advising(Advice.NO_ROOM)
