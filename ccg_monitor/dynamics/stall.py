"""Notices a base that ignores its commands: an emergency stop, motors that are off, a dead band."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.units import ARM, COMMANDED, TO_SPEED
from ccg_monitor.learning.samples import Samples
from ccg_monitor.timeline.states import StateHistory

SPAN = 0.8  # seconds over which the robot is seen to stand
STANDING, SHARE = 0.015, 0.25  # metres, and share of the commanded way: a robot that moves less than both stands
PATIENCE = 1.5  # seconds of standing under a command, beyond any delay and lag


class Stall:
    """Holds back the steps in which a commanded robot stands. They are learned from only if it then gets going.

    A model that learned from a stall would call any command harmless, up to the moment when the base is released.
    """

    def __init__(self, period: float) -> None:
        self._patience = max(PATIENCE / period, 2.0)
        self._held: list[Samples] = []
        self._steps = 0

    @property
    def lasts(self) -> bool:
        return self._steps > self._patience

    def sift(self, samples: Samples, states: StateHistory, ends: Array, *, steered: bool) -> Samples | None:
        """Take steps with the times at which they end, and return those to learn from."""
        commands = np.abs(samples.inputs * TO_SPEED)[..., : 2 if steered else 3].max(axis=(1, 2))
        x, y, yaw = (states.series.interpolate(ends) - states.series.interpolate(ends - SPAN)).T
        stands = np.maximum(np.hypot(x, y), ARM * np.abs(yaw)) < np.minimum(STANDING, SHARE * SPAN * commands)
        if not (self._steps or (stands & (commands > COMMANDED)).any()):
            return samples
        passed = []
        for row, is_commanded in enumerate(commands > COMMANDED):
            if is_commanded and stands[row]:
                self._steps += 1
                self._held = [] if self.lasts else [*self._held, samples[row : row + 1]]
            else:
                passed += [*(self._held if is_commanded else ()), samples[row : row + 1]]
                self._held, self._steps = [], 0
        return Samples.joined(passed) if passed else None
