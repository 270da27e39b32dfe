"""Finds how soon the motion answers the commands, which tells whether the states arrive on time.

Each signal is explained by its own past and by the commands of one delay. The delays that a punctual state can have
compete with all longer ones, by the logarithms of their likelihoods.
"""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.base import Dynamics
from ccg_monitor.dynamics.velocity import COMMAND_MEMORY
from ccg_monitor.learning.samples import lagged

LEAST_STEP = 0.1  # seconds
STEPS, DELAYS = 120, 100  # steps that are looked at, and of the longest delay that is sought
UNDER_WAY = 50  # steps needed if the motion may answer commands from before the start, and so fit one by chance
LAGS = 2  # of the signal and of the commands
DECISIVE, CLEARLY = 10.0, 1.3  # the lead in log-likelihood, and the ratio of their gains, that settle the matter
WINS = 3  # successive looks that must find the answer timely: the first steps of a motion fit almost anything
EXACT = 1e-3  # of a signal's variance: what is explained more closely counts no more
EAGER, ROUTINE = 2, 20  # steps between two looks, in doubt and out of it


class DeadTime:
    """Tells the timeline's ``lateness`` what it finds. It looks only while the stamps are on another clock."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._timeline = dynamics, dynamics.timeline
        self._step, self._looked = max(dynamics.period, LEAST_STEP), math.nan
        self._wins = 0

    def watch(self) -> None:
        timeline, step = self._timeline, self._step
        states, clock, lateness = timeline.states, timeline.clock, timeline.lateness
        wait = step * ((EAGER if lateness.seconds else ROUTINE) - 0.5)
        if not (clock.differs and len(states.series)) or 0 <= states.end - self._looked < wait:
            return
        self._looked = states.end
        sizes = 2 if self._dynamics.paired else len(timeline.state_names) + len(timeline.input_names)
        fewest = 3 * (LAGS * sizes + 1)
        span = min(states.span, states.end - lateness.since)
        if not span > fewest * step:
            self._wins = 0
            return
        count = min(int(span / step + 1e-3) - LAGS - self._dynamics.extra_states, max(STEPS, fewest))
        first = states.series.interpolate(states.end - span + step * np.arange(LAGS + 1))
        if span + min(clock.offset, step * DELAYS) > timeline.age and self._dynamics.moved(first):
            fewest = max(fewest, UNDER_WAY)
        if count >= fewest:
            self._weigh(count)

    def _weigh(self, count: int) -> None:
        """Decide on so many of the latest steps, if they tell."""
        timeline, step, clock = self._timeline, self._step, self._timeline.clock
        times = timeline.end - step * np.arange(count + LAGS + self._dynamics.extra_states)[::-1]
        signal = self._dynamics.signal(timeline.states.series.interpolate(times))
        # A true stamp leaves no answer sooner than the offset, but for a command that is heard after the base got it.
        limit = min(max(clock.timeout, COMMAND_MEMORY + step), clock.offset - step if clock.is_behind else math.inf)
        timely = max(int(limit / step + 1e-3) - 1, 1)
        commands = self._commands(0.0, count + timely + DELAYS)
        gains = self._gains(signal, commands)
        timely_gains, rivals = gains[:timely], gains[timely:]
        if clock.offset > step * DELAYS:
            stamped = self._commands(clock.offset - step, count + math.ceil(COMMAND_MEMORY / step) + LAGS)
            rivals = np.concatenate([rivals, self._gains(signal, stamped)])
        in_time, rival = timely_gains.sum(axis=1).max(), rivals.sum(axis=1).max()
        # A signal that answers late is not outvoted by another, which may just happen to move when it is told to.
        is_contested = any(map(_beats, rivals.max(axis=0), timely_gains.max(axis=0)))
        self._wins = (self._wins + 1) * (_beats(in_time, rival) and not is_contested)
        if self._wins >= WINS:
            timeline.lateness.confirm()
        elif _beats(rival, in_time):
            # A command whose timely answer would lie before these steps may have had one. A jolt is no second answer.
            commands[:-count] = commands[-count]
            gains = self._gains(signal, commands).sum(axis=1)
            if _beats(gains[timely:].max(), in_time):
                timeline.lateness.refute(step * (timely + int(gains[timely:].argmax()) + 1))

    def _commands(self, ago: float, count: int) -> Array:
        """Return the command at the start of each step. A later one may be a controller's answer to the step itself."""
        starts = self._timeline.end - ago - self._step * np.arange(1, count + 1)[::-1]
        edges = (starts[:, None] + [0.0, self._step / 4]).ravel()
        return np.nan_to_num(self._timeline.commands.means(edges)[0][::2])

    def _gains(self, signal: Array, commands: Array) -> Array:
        """Return what the commands add to each signal's log-likelihood (D, n), for all delays that they reach."""
        past, count = lagged(signal[:-1], LAGS), len(signal) - LAGS
        delayed = np.lib.stride_tricks.sliding_window_view(lagged(commands - commands[-1], LAGS), count, axis=0)[::-1]
        gains, paired = np.zeros((len(delayed), signal.shape[1])), self._dynamics.paired
        # Velocities can be compared, so one that merely trembles while another moves tells nothing.
        floors = EXACT * count * np.maximum(signal.var(axis=0), paired * signal.var(axis=0).max())
        for index, target in enumerate(signal[LAGS:].T):
            own = slice(index, index + 1) if paired else slice(None)
            candidates = delayed[:, :, own].reshape(len(gains), -1, count)
            gains[:, index] = _gain(target, past[..., own].reshape(count, -1), candidates, floors[index])
        return gains


def _beats(gain: float, other: float) -> bool:
    return gain > max(other + DECISIVE, CLEARLY * other)


def _gain(target: Array, past: Array, candidates: Array, floor: float) -> Array:
    """Return the log-likelihood that each set of regressors (D, q, T) adds, for a target (T,) with a past (T, p)."""
    target, past = target - target.mean(), past - past.mean(axis=0)
    if not (target.any() and candidates.any()):
        return np.zeros(len(candidates))
    beside = np.eye(len(target)) - 1.0 / len(target) - past @ np.linalg.pinv(past, 1e-9)
    left, novel = beside @ target, candidates @ beside
    ridge = 1e-9 * (candidates**2).sum(axis=2).max(axis=0) + 1e-100
    overlap = (novel @ left)[..., None]
    explained = (overlap * np.linalg.solve(novel @ novel.swapaxes(1, 2) + np.diag(ridge), overlap)).sum(axis=(1, 2))
    misfit, degrees = left @ left + floor, len(target) - past.shape[1] - candidates.shape[1] - 1
    return np.asarray(degrees / 2 * np.log(misfit / (misfit - explained)))
