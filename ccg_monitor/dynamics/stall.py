"""Notices a base that ignores its commands: an emergency stop, motors that are off, a dead band."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.dynamics.envelope import ARM, TO_SPEED
from ccg_monitor.learning.samples import Samples
from ccg_monitor.timeline.states import StateHistory

SPAN = 0.8  # seconds over which the robot is seen to stand
STANDING, SHARE = 0.015, 0.25  # metres, and share of the commanded way: a robot that moves less than both stands
COMMANDED = 0.02  # m/s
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

    def sift(self, samples: Samples, states: StateHistory, end: float, *, steered: bool) -> Samples | None:
        """Take steps that end at a time, and return those to learn from."""
        command = np.abs(samples.inputs[-1] * TO_SPEED)[:, : 2 if steered else 3].max()
        before, after = states.series.interpolate(np.array([end - SPAN, end])).tolist()
        moved = max(math.dist(before[:2], after[:2]), ARM * abs(after[2] - before[2]))
        if command > COMMANDED and moved < min(STANDING, SHARE * SPAN * command):
            self._steps += len(samples)
            self._held = [] if self.lasts else [*self._held, samples]
            return None
        held, self._held, self._steps = self._held, [], 0
        return Samples.joined([*held, samples]) if held and command > COMMANDED else samples
