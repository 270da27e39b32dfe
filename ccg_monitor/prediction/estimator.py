"""Keeps the model set up to date, and notices when the robot no longer behaves as it says."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.base import Dynamics
from ccg_monitor.errors import NoTubeError
from ccg_monitor.learning.online import Learned
from ccg_monitor.learning.samples import Samples
from ccg_monitor.prediction.window import Window
from ccg_monitor.reasons import NO_REASON

# The test for a change sums squared surprises, each cut off, less an allowance. It takes five wild steps to trip it,
# more than one bad measurement makes.
CUT_OFF, ALLOWANCE, CHANGE = 4.0**2, 3.0, 55.0
DISTRUST = 0.05  # the weight of steps from before a change of dynamics
PER_COEFFICIENT = 4
WILD = 15.0**2  # a step with a larger squared surprise is learned from only if it turns out to be part of a change
SURGE_MEMORY, SURGE_CUT_OFF, SURGE_ALLOWANCE = 0.8, 10.0**2, 1.6


class Estimator:
    """Each step is first a test of the model set that has not seen it, and then data for the next one."""

    def __init__(self, dynamics: Dynamics, window: Window) -> None:
        self._dynamics, self.window, self._size = dynamics, window, len(dynamics.signal_names)
        self.changes = 0
        self.clear()

    def clear(self) -> None:
        self.window.clear()
        self._dynamics.forget()
        self.fit: Learned | None = None
        self.trouble = NO_REASON  # why enough steps gave no fit
        self.changed_state = 0  # the one that showed the last change
        self._built, self._fresh = -math.inf, False
        self._power, self._evidence, self._run = np.zeros((3, self._size))
        self._suspects: list[tuple[Samples, Array]] = []

    @property
    def surge(self) -> Array:
        """The factor by which the last few steps' errors call for a wider tube; about 0.6 if they are as expected."""
        return np.sqrt(self._power) / SURGE_ALLOWANCE

    def add(self, samples: Samples, idle: Array) -> None:
        self._fresh = True
        if self.fit is None:
            self.window.add(samples, idle)
            return
        for row, square in enumerate(self.fit.models.surprise(samples) ** 2):
            step = samples[row : row + 1], idle[row : row + 1]
            self._power = SURGE_MEMORY * self._power + (1 - SURGE_MEMORY) * np.minimum(square, SURGE_CUT_OFF)
            self._evidence = np.maximum(self._evidence + np.minimum(square, CUT_OFF) - ALLOWANCE, 0.0)
            self._run = (self._run + 1) * (self._evidence > 0)
            if square.max() > WILD:
                self._suspects.append(step)
            else:
                self.window.add(*step)
            if self._evidence.max() > CHANGE:
                self._accept_change()
            self._suspects = self._suspects[max(len(self._suspects) - int(self._run.max()), 0) :]

    def _accept_change(self) -> None:
        self.changed_state = int(self._evidence.argmax())
        for step in self._suspects:
            self.window.add(*step)
        run, self._built = int(self._run[self.changed_state]), -math.inf
        self._evidence, self._run = np.zeros((2, self._size))
        if not (self._dynamics.has_no_prior and self._one_model_explains(run)):
            # Without a prior, the old steps must go on counting for a few per coefficient, or the set would be useless.
            needed = PER_COEFFICIENT * self.fit.models.shape[1] * self._dynamics.has_no_prior if self.fit else 0
            self.window.distrust_all_but(run, min(max(needed / len(self.window), DISTRUST), 0.5))
            self.changes += 1

    def _one_model_explains(self, newest: int) -> bool:
        """A plant that is not quite linear surprises wherever it has not been yet. Its older steps still hold then."""
        samples = self.window.samples
        try:
            pooled = self._dynamics.fit(samples)
        except NoTubeError:
            return False
        assert self.fit is not None
        is_usual = (pooled.models.surprise(samples[-newest:]) ** 2).mean(axis=0).max() <= ALLOWANCE
        return bool(is_usual and (pooled.noise <= SURGE_ALLOWANCE * self.fit.noise).all())

    @property
    def is_outdated(self) -> bool:
        """Whether steps have come that the model set was not made for at all: the first, or those of a change."""
        return self._built == -math.inf

    def rebuild_if_due(self, now: float, rebuild_period: float) -> None:
        waiting = 0 <= now - self._built < rebuild_period * (1 - 1e-3)
        if self._fresh and not waiting and self.window.informative >= self._dynamics.learner.min_samples:
            self.rebuild()
            self._built = now

    def rebuild(self) -> None:
        try:
            self.fit, self.trouble = self._dynamics.fit(self.window.samples), NO_REASON
        except NoTubeError as error:
            self.fit, self.trouble = None, error.reason
        self.window.trim(self.fit.leverage if self.fit else np.zeros(len(self.window)))
        self._fresh = False
