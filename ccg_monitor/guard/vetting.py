"""Whether the robot can still stop after a command, and how much of a command that leaves."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import NoTubeError
from ccg_monitor.prediction.policy import stopping_tube
from ccg_monitor.prediction.predictor import Basis, Predictor
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.reasons import NO_REASON, Advice, Reason, Restraint
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.finding import Admission
from ccg_monitor.timeline.commands import Future

TRIES = 3  # scales per command
SHRINKING = 0.6  # the factor on a scale that is not fine. One that is fine is doubled at most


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
        self._basis: Basis | None = None
        self._is_creep_only = False  # whether the last learned tube was refused only for being no creep
        self._ignorance = surroundings.perception.doubt or predictor.refutation()  # why there is no basis
        try:
            if not self._ignorance:
                self._basis = predictor.basis(self._state_time, config.horizon * dynamics.stop_lasts_horizon)
        except NoTubeError as error:
            self._ignorance = error.reason

    @cached_property
    def _braking_limits(self) -> Array | None:
        return self._dynamics.braking_limits(self._config)

    @property
    def wants_evidence(self) -> bool:
        """Whether the limit on commands would rise if the robot were seen to brake."""
        return self._braking_limits is not None and not self._surroundings.perception.doubt

    def most(self, values: Array) -> tuple[float, Reason]:
        """Return the largest scale that the state of learning allows, and why it is below 1."""
        if self._basis is None:
            return self._share(values, self._creep), self._ignorance
        if self._braking_limits is None:
            return 1.0, NO_REASON
        return self._share(values, self._braking_limits), Restraint.BRAKING_UNSEEN()

    def _share(self, values: Array, limits: Array) -> float:
        return 1.0 / self._dynamics.load(np.abs((values - self._fallback) * self._gains), limits)

    def largest(self, values: Array, most: float, guess: float) -> tuple[float, Reason]:
        """Return the largest scale up to ``most`` that was found to be fine, and what is wrong with a larger one.

        Only a few are tried, starting from a guess. The next command starts from the result, and so refines it.
        """
        creep = self._share(values, self._creep)
        low, high, reason = 0.0, most, NO_REASON
        scale = min(max(guess, creep) or most, most)
        for _ in range(TRIES if most > 0 else 0):
            if objection := self.objection(self._fallback + scale * (values - self._fallback)):
                high, reason = scale, objection
            elif (low := scale) >= most:
                break
            if not reason:
                scale = most
            elif self._is_creep_only and low < creep < high:
                scale = creep
            elif low:
                scale = low + min((high - low) / 2, low)
            else:
                scale = high * (SHRINKING if high > creep else SHRINKING**2)
        return low, reason

    def objection(self, values: Array, slack: float = 1e-9) -> Reason:
        """Return why a command must not be followed. It counts as a creep up to ``slack`` above that."""
        creeping, reason = self._share(values, self._creep) >= 1 - slack, self._ignorance
        learned = None
        if self._basis is not None:
            future = Future(values, np.zeros(len(values)), self._hold, self._fallback)
            try:
                learned = stopping_tube(self._predictor, self._basis, future)
                admission = self._admit(learned)
                self._is_creep_only = admission.clear and admission.creep_only
                if admission.clear and (creeping or not admission.creep_only):
                    return NO_REASON
                reason = _refusal(admission)
            except NoTubeError as error:
                reason = error.reason
        if not creeping:
            return reason
        if self._braking_limits is None:  # nothing but the model bounds the motion, and it has to be learned somehow
            inside = self._surroundings.nearest(self._predictor.states.measured or ())[0] > 0
            return NO_REASON if inside and learned is None else reason
        tubes = self._creeping_tubes(values)
        if tubes and learned is not None and learned.half_widths()[-1].max() < tubes[0].half_widths()[-1].max():
            return reason  # they would need more room still
        for tube in tubes or ():
            if not (admission := self._admit(tube)).clear:
                return _refusal(admission)
        return NO_REASON if tubes else reason

    def _creeping_tubes(self, values: Array) -> list[Tube] | None:
        return self._dynamics.creeping_tubes(self._config, values, self._state_time)

    def _admit(self, tube: Tube) -> Admission:
        return self._surroundings.admits(tube, self._now, self._config.guard.padding)


def _refusal(admission: Admission) -> Reason:
    return admission.reason if admission.creep_only else admission.reason.advising(Advice.NO_ROOM)
