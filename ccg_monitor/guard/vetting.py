"""Whether the robot can still stop after a command, and how much of a command that leaves."""

from __future__ import annotations

import contextlib
import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.base import PlanarPlant
from ccg_monitor.prediction.policy import brake_input
from ccg_monitor.prediction.predictor import Basis, NoTubeError
from ccg_monitor.prediction.stopping import creep_of, creeping_arcs, creeping_tube, stopping_tube
from ccg_monitor.reach.planar import body_velocities
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.surroundings.planar import Admission
from ccg_monitor.timeline.commands import Future

if TYPE_CHECKING:
    from ccg_monitor.monitor.monitor import Monitor

HALVINGS = 3  # of the interval in which the largest scale is sought
SETTLED = 0.7  # seconds for which nothing above a creep must have been sent before the creep's own tube is believed


class Vetting:
    """The judgement of commands at one moment: each is followed for ``hold`` seconds, and then comes the stop.

    A command is fine if the learned stopping tube is clear. A creep is also fine if the robot is slow and a tube that
    needs no model is clear; otherwise a wide young model set could keep the robot from the driving that narrows it.
    """

    def __init__(self, monitor: Monitor, now: float, hold: float) -> None:
        self._monitor, self._config, self._now, self._hold = monitor, monitor.config, now, hold
        self.trouble = monitor.state_trouble(now) or monitor.surroundings.trouble(now)
        self._basis: Basis | None = None
        self._ignorance = ""
        if self.trouble or monitor.predictor is None:
            self.trouble = self.trouble or f"no state on {self._config.state.topic} yet: check state.topic"
            return
        self._predictor = predictor = monitor.predictor
        size = len(predictor.plant.input_names)
        self._planar = isinstance(predictor.plant, PlanarPlant)
        self._fallback, self._creep = brake_input(self._config, size), creep_of(self._config, size)
        gains = predictor.plant.learner.gains if isinstance(predictor.plant, PlanarPlant) else np.ones(size)
        self._gains = np.where(gains < -0.2, -1.0, 1.0) * np.maximum(np.abs(gains), 1.0)  # a weak base may recover
        self._ignorance = monitor.refutation()
        try:
            if not self._ignorance:
                self._basis = predictor.basis(
                    self._config, monitor.state_time(now), self._config.horizon * (not self._planar)
                )
        except NoTubeError as error:
            self._ignorance = str(error)

    @property
    def wants_evidence(self) -> bool:
        return self._planar

    def prepare(self) -> None:
        """Do now what the next command would otherwise wait for."""
        if self._basis is not None:
            with contextlib.suppress(NoTubeError):
                self._predictor.lengthened(self._basis).response.own_gains  # noqa: B018

    def most(self, values: Array) -> tuple[float, str]:
        """Return the largest scale that the state of learning allows, and why it is below 1."""
        if self._basis is None:
            return self._share(values, self._creep), self._ignorance
        if not self._planar:
            return 1.0, ""
        share = self._share(values, self._predictor.braking.limits(self._creep))
        return share, "braking not yet seen from such a speed: the limit rises as the robot drives and slows"

    def _share(self, values: Array, limits: Array) -> float:
        wanted = np.abs((values - self._fallback) * self._gains)
        loads = np.divide(wanted, limits, out=np.where(wanted > 0, math.inf, 0.0), where=limits > 0)
        if self._planar:  # sideways and forward add up
            loads[0] = math.hypot(*loads[:2])
        return 1.0 / float(loads.max(initial=1.0))

    def largest(self, values: Array, most: float) -> tuple[float, str]:
        """Return the largest scale up to ``most`` that was found to be fine, and what is wrong with a larger one."""

        def scaled(scale: float) -> Array:
            return self._fallback + scale * (values - self._fallback)

        reason = self.objection(scaled(most)) if most > 0 else ""
        if not reason:
            return most, ""
        low, high, creep = 0.0, most, self._share(values, self._creep)
        if creep < most and self._slow_motion is not None:  # near its goal, halving the whole is too coarse
            low, high = (0.0, creep) if self.objection(scaled(creep)) else (creep, most)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if self.objection(scaled(middle)) else (middle, high)
        return low, reason

    def objection(self, values: Array) -> str:
        """Return why a command must not be followed, or nothing."""
        creeping, reason = self._share(values, self._creep) >= 1 - 1e-9, self._ignorance
        bounded = False
        if self._basis is not None:
            future = Future(values, np.zeros(len(values)), self._hold, self._fallback)
            try:
                admission, bounded = self._admit(stopping_tube(self._predictor, self._basis, future)), True
                if admission.clear and (creeping or not admission.unseen):
                    return ""
                reason = admission.reason if admission.clear else f"{admission.reason}: no room to stop"
            except NoTubeError as error:
                reason = str(error)
        if not creeping:
            return reason
        states = self._predictor.states
        if not self._planar:
            return "" if not bounded and self._monitor.surroundings.clearance(states.measured or ()) > 0 else reason
        if self._slow_motion is None:
            return reason
        for velocity in creeping_arcs(values * self._gains, self._slow_motion):
            admission = self._admit(creeping_tube(self._config, states.end, states.series.values[-1], velocity))
            if not admission.clear:
                return f"{admission.reason}: no room to stop"
        return ""

    def _admit(self, tube: Tube) -> Admission:
        return self._monitor.surroundings.admits(tube, self._now, self._predictor.states, self._config.guard.padding)

    @cached_property
    def _slow_motion(self) -> Array | None:
        """Rows of the measured velocity and the extremes of the recent commands; None if any is beyond a creep."""
        if not self._planar:
            return None
        states, now = self._predictor.states, self._monitor.state_time(self._now)
        span = min(states.span, 0.4)
        least, most = self._predictor.commands.extremes(now - SETTLED, now)
        if not span >= 0.1 or self._share(np.maximum(-least, most), self._creep) < 1 - 1e-6:
            return None
        measured = body_velocities(states.series.interpolate(states.end - np.array([span, 0.0])), span)[0]
        if (np.abs(measured) > 1.4 * self._creep + 0.03).any():
            return None
        return np.array([measured, least * self._gains, most * self._gains])
