"""Finds the slowdowns and the starts in a ground robot's motion, and measures each."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.braking import laws
from ccg_monitor.dynamics.braking.laws import LEAD, STEP
from ccg_monitor.dynamics.units import COMMANDED, TO_SPEED
from ccg_monitor.kernels import body_velocities
from ccg_monitor.timeline.timeline import Timeline

DIRECTIONS = ("forwards", "backwards", "sideways", "turning")
LEAST_DROP = 0.04  # m/s, beyond the noise
SPAN = 0.2  # seconds over which a speed or a deceleration is taken
SETTLED = 0.6  # seconds without progress that end a change of speed
LONGEST = 12.0  # seconds of one that are looked at
GAIN_ERROR = 0.03  # share by which the speed that a command leads to may be misjudged


def direction_of(axis: int, velocity: float) -> int:
    """Left and right are taken to brake alike."""
    return axis + 1 if axis else int(velocity < 0)


class Slowdown(NamedTuple):
    """In the units of its velocity. A start is measured as the slowdown that it would be in a mirror."""

    direction: int
    drop: float  # of the speed
    gap: float  # the widest between the speed and its delayed command, as far as it was closed
    delay: float
    lag: float
    deceleration: float  # the hardest that it showed. The robot may be able to do more
    error: float  # of the way that this law gives it
    driven: float = 0.0  # the seconds of driving by then


class FullStop(NamedTuple):
    """From the zero command to the standstill."""

    time: float  # on the state's clock
    direction: int
    speed: float
    distance: float


@dataclass
class _Trend:
    """Cuts one velocity into the legs in which it rises or falls."""

    began: float = math.nan
    first: float = 0.0
    reached: float = math.nan  # when it last made progress
    extreme: float = 0.0
    way: float = 0.0  # 1 while it rises, −1 while it falls

    def add(self, time: float, value: float, least: float) -> tuple[float, float, float, float] | None:
        """Return the times and the values at both ends of a leg that is now over."""
        progress, leg = self.way * (value - self.extreme), None
        if math.isnan(self.began) or not self.way:
            self.first, self.began = value if math.isnan(self.began) else self.first, time - SPAN
            self.way, self.reached, self.extreme = (
                math.copysign(abs(value - self.first) > least, value - self.first),
                time,
                value,
            )
        elif progress > least / 8 and time - self.began < LONGEST:
            self.reached, self.extreme = time, value
        elif progress < -least:
            leg = self.began, self.reached, self.first, self.extreme
            self.began, self.first, self.reached, self.extreme, self.way = (
                self.reached,
                self.extreme,
                time,
                value,
                -self.way,
            )
        elif time - self.reached > SETTLED:
            leg, self.first, self.way = (self.began, time, self.first, value), value, 0.0
        return leg


class Measurement(NamedTuple):
    slowdown: Slowdown
    is_start: bool
    stop: FullStop | None


class _Change(NamedTuple):
    """Of one velocity, which waits to be measured."""

    axis: int
    times: tuple[float, float]
    level: float  # the velocity at its faster end
    drop: float
    gain: float
    span: float
    is_start: bool


class Finder:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._trends = timeline, [_Trend() for _ in range(3)]
        self._watched = math.nan
        self.changes: deque[_Change] = deque()
        self.velocity = [0.0, 0.0, 0.0]  # of late

    def watch(self, gains: Array, noise: Array, scatter: float) -> None:
        """Look at the latest motion. ``noise`` and ``scatter`` are those of the velocities over one period."""
        states, period = self._timeline.states, self._timeline.config.period
        # Long enough for a stop from a creep to show above the noise.
        quiet = min(3 * float(noise[0]) * period / LEAST_DROP, SETTLED)
        span = max(max(SPAN, period) * (1 + 4 * scatter), quiet)
        if states.span < span or not 0 < states.end - self._watched < states.span:  # the history has broken off
            self._trends = [_Trend() for _ in range(3)]
        self._watched = states.end
        if states.span < span:
            return
        self.velocity = body_velocities(states.series.interpolate(states.end - np.array((span, 0.0))), span)[0].tolist()
        for axis, (trend, value, own) in enumerate(zip(self._trends, self.velocity, noise.tolist(), strict=True)):
            least = LEAST_DROP / TO_SPEED[axis] + 3 * (own + scatter * abs(value)) * period / span
            if leg := trend.add(states.end - span / 2, value, least):
                began, ended, first, last = leg
                for level, other, is_start in ((first, last, False), (last, first, True)):
                    drop = abs(level) - max(math.copysign(1.0, level) * other, 0.0)
                    if drop > max(least, abs(level) / 5):
                        times = max(began - 2 * span, states.series.times[0]), min(ended + span / 2, states.end)
                        self.changes.append(_Change(axis, times, level, drop, float(gains[axis]), span, is_start))

    def starting(self, seconds: float) -> float | None:
        """Return a time from before the robot's start, if it stood less than so many seconds ago and is speeding up."""
        trend, states = self._trends[0], self._timeline.states
        is_starting = (
            abs(trend.first) < LEAST_DROP and trend.way * self.velocity[0] > 0 and states.end - trend.began < seconds
        )
        return max(trend.began - SETTLED, float(states.series.times[0])) if is_starting else None

    def measure(self) -> Measurement | None:
        """Take the oldest of ``changes``. It tells nothing unless commands caused it, and its states are known."""
        axis, times, level, drop, gain, span, is_start = self.changes.popleft()
        states, sign = self._timeline.states, math.copysign(1.0, level)
        if not states.series.start <= times[0] <= times[1] <= states.end:
            return None
        edges = times[1] - STEP * np.arange(2 * int((times[1] - times[0]) / (2 * STEP)) + LEAD, -1, -1)
        center, radius = (values[:, axis] for values in self._timeline.commands.means(edges))
        commands = sign * gain * center - abs(gain) * radius  # the least, where they are not known
        is_whole = (
            len(edges) > LEAD + 8 and not states.has_gap(edges[[LEAD]], edges[[-1]], self._timeline.config.period)[0]
        )
        # Wheels that have locked begin to roll again before the robot stands. That tail is no slowdown of its own.
        is_tail = commands[:LEAD].max() > 5 * abs(level)
        if is_tail or not (is_whole and np.ptp(commands) > drop / 2):
            return None
        measured = sign * body_velocities(states.series.interpolate(edges[LEAD::2]), 2 * STEP)[:, axis]
        speeds, targets = (
            (2 * abs(level) - measured, 2 * abs(level) - commands) if is_start else (np.maximum(measured, 0), commands)
        )
        law, path, misfit = laws.fit(speeds, targets, drop)
        if (np.maximum.accumulate(path) - path).max() < drop / 2:
            return None
        steps = min(round(max(0.75 * span, states.interval) / (2 * STEP)), len(path) - 1)
        law[2] = min(law[2], max((path[:-steps] - path[steps:]).max(), drop / len(path)) / (2 * STEP * steps))
        gap = (path - np.maximum(np.interp(edges[LEAD:-1:2] + STEP - law[0], edges[:-1] + STEP / 2, targets), 0)).max()
        error = 3 * misfit + GAIN_ERROR * (abs(level) - drop) * (times[1] - times[0])
        direction, stop = direction_of(axis, sign), None
        is_told, peak = np.abs(commands) * TO_SPEED[axis] > COMMANDED / 4, int(measured.argmax())
        if not is_start and abs(level) - drop < drop / 20:
            # The robot may be sent off again as soon as it stands, also the other way.
            stands = LEAD + 2 * (peak + int(np.append(measured[peak:] < drop / 20, True).argmax()))
            told, end = np.flatnonzero(is_told[:stands]), stands + int(np.append(is_told[stands:], True).argmax())
            if len(told) and LEAD <= told[-1] + 1 < min(stands, len(commands)):
                stop = self._full_stop(axis, sign, edges[told[-1] + 1], edges[min(end, len(commands))], span)
        delay, lag, hardest = law.tolist()
        return Measurement(
            Slowdown(direction, drop, min(max(float(gap), 1e-3), drop), delay, lag, hardest, error), is_start, stop
        )

    def _full_stop(self, axis: int, sign: float, zero: float, end: float, span: float) -> FullStop | None:
        times = np.append(zero - span / 2, np.linspace(zero, end, max(round((end - zero) / span), 1) + 1))
        moves = sign * body_velocities(self._timeline.states.series.interpolate(times), 1.0)[:, axis]
        speeds = moves / np.diff(times)
        speed = float(
            speeds.max() if speeds.max() > 1.1 * speeds[0] else speeds[0]
        )  # it may still have been speeding up
        if speed * TO_SPEED[axis] < LEAST_DROP:
            return None
        return FullStop(float(zero), direction_of(axis, sign), speed, max(float(moves[1:].cumsum().max()), 0.0))
