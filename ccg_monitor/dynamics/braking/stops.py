"""A ground robot's brakes: what it shows of them as it drives, and how a stop runs under their bound."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.dynamics.braking.bound import ALIKE, Braking
from ccg_monitor.dynamics.braking.laws import LEAD, STEP, distance
from ccg_monitor.dynamics.braking.slowdowns import Finder, direction_of
from ccg_monitor.dynamics.units import COMMANDED, TO_SPEED
from ccg_monitor.timeline.commands import Future
from ccg_monitor.timeline.timeline import Timeline

FIRST_MOTION = 2.0  # seconds of a start that are compared with those before
SLACK = 0.04  # metres by which a start may fall short for a dead band or a late stamp
# The factors on each stop: until the next slowdown; until a loaded model's first motion; and at most.
PROBATION, UNTESTED, MOST_DOUBT = 1.5, 3.0, 6.0
_ROWS = [(axis, sign, direction_of(axis, sign)) for sign in (1.0, -1.0) for axis in range(3)]


class Brakes:
    def __init__(self, timeline: Timeline, confidence: float) -> None:
        self.bound, self._timeline, self._finder = Braking(confidence), timeline, Finder(timeline)
        self._watched, self._untested_until = math.nan, math.inf
        self._slowest = 1.0  # of the starts since a bound was recalled

    @property
    def velocity(self) -> list[float]:
        """The robot's, of late."""
        return self._finder.velocity

    def recall(self, bound: Braking) -> None:
        """Take up a saved bound, on probation."""
        self.bound, self._untested_until = bound, bound.driven + FIRST_MOTION
        self._slowest = 1.0
        bound.distrust(UNTESTED)

    def doubt(self, config: Config, factor: float = PROBATION) -> None:
        """The dynamics have changed. What was seen before that is measured first, so that it cannot end the doubt."""
        deque(self.measure(config), maxlen=0)
        self.bound.distrust(factor)

    def watch(self, config: Config, gains: Array, noise: Array, scatter: float) -> None:
        bound, end = self.bound, self._timeline.end
        if end == self._watched:
            return
        self._finder.watch(gains, noise, scatter)
        if (
            max(abs(value) * unit for value, unit in zip(self._finder.velocity, TO_SPEED.tolist(), strict=True))
            > 2 * COMMANDED
        ):
            bound.driven += end - self._watched if 0 < end - self._watched < 1 + config.period else 0.0
        if began := self._finder.starting(FIRST_MOTION):
            slowness = self._slowness(began, float(gains[0]))
            self._slowest = max(self._slowest, slowness)
            if slowness > ALIKE**2:
                self.doubt(config, min(PROBATION * slowness, MOST_DOUBT))
        if bound.driven > self._untested_until:
            self._untested_until, bound.doubt = math.inf, min(bound.doubt, PROBATION * self._slowest)
        self._watched = end

    def measure(self, config: Config) -> Iterator[None]:
        """Bring the changes of speed that were seen into the bound, and yield after each."""
        while self._finder.changes:
            if found := self._finder.measure():
                self.bound.add(found, config.guard.braking_memory)
            yield

    def _slowness(self, began: float, gain: float) -> float:
        """Return how many times further the robot should have got since it began to start. A load shows in that."""
        states, sign = self._timeline.states, math.copysign(1.0, self._finder.velocity[0])
        edges, direction = began + STEP * np.arange(-LEAD, (states.end - began) / STEP), direction_of(0, sign)
        center, radius = (values[:, 0] for values in self._timeline.commands.means(edges))
        # A base may be slower than it is told to be, without being slower to get there.
        targets = np.minimum(sign * gain * center - abs(gain) * radius, self.bound.top_speed(direction))
        if not (top := float(targets.max())) > 0 or (laws := self.bound.start_laws(direction, top)) is None:
            return 1.0
        falling = np.column_stack((laws, np.full(len(laws), top)))  # a start is a slowdown in a mirror
        speeds = top - kernels.brake(falling, top - targets, np.full(len(edges) - LEAD - 1, math.inf), STEP, 1, LEAD)
        way = math.dist(*states.series.interpolate(edges[[LEAD, -1]])[:, :2])
        return float(STEP * speeds.sum(axis=1).min() / (way + SLACK))

    def law(self, config: Config, direction: int, speed: float, creep: Array) -> Array:
        """Return the bound's law, and no harder a deceleration than the user has stated."""
        axis = max(direction - 1, 0)
        law = self.bound.law(direction, speed, float(creep[axis]))
        assumed = config.guard.assumed_deceleration
        return np.minimum(law, (math.inf, math.inf, assumed / TO_SPEED[axis])) if assumed else law

    def distance(self, config: Config, direction: int, speed: float, creep: Array) -> float:
        """Return the way that the guard allows for: its own reaction, and then the stop."""
        return speed * config.reaction_time + float(distance(self.law(config, direction, speed, creep), speed))

    def stop(
        self,
        config: Config,
        when: tuple[float, float],
        future: Future,
        start: list[float],
        signal: Array,
        scales: tuple[list[float], Array],
    ) -> Array:
        """Return (6, K) how fast the velocities may be at most, forwards and then backwards, in the steps of a stop.

        ``when`` is its start and the present, ``signal`` the model's prediction, and ``scales`` the gains and creep.
        A speed is taken to jump up to its command, since an empty robot is quicker than any that was seen. The turn
        rate rises as the model says, or the heading would be too wide to steer by.
        """
        (began, now), (gains, creep), parts = when, scales, max(round(config.period / STEP), 1)
        step, until = config.period / parts, now + min(future.duration, len(signal) * config.period) - began
        lead = round(3 * LEAD * STEP / step)
        center, radius = self._timeline.commands.means(began + step * np.arange(-lead, until / step + 2), now, future)
        both_ways, sizes = _by_row(*gains)
        targets = np.fmin(both_ways.dot(center.T) + sizes.dot(radius.T), 1e6)
        rising = np.empty((6, len(signal)))
        rising[:], rising[2], rising[5] = math.inf, signal[:, 2], -signal[:, 2]
        highest = np.maximum.reduce(targets[:, -LEAD - round(until / step) :], axis=1).tolist()
        laws: list[float] = []
        for commanded, (axis, sign, direction) in zip(highest, _ROWS, strict=True):
            # A robot that cannot go sideways may still slip or swing that way, as its model tells.
            speed = max(sign * start[axis], 0.0) * (axis != 1 or commanded > 0 or bool(self.bound.slowdowns[2]))
            most = max(speed, commanded)
            laws += [*self.law(config, direction, most, creep).tolist(), speed] if most > 0 else [0.0, 0.0, 1.0, 0.0]
        return kernels.brake(np.array(laws).reshape(6, 4), targets, rising, step, parts, lead)


@lru_cache(maxsize=4)
def _by_row(*gains: float) -> tuple[Array, Array]:
    """Return the matrix that takes a command to the velocity of each of ``_ROWS``, and its size."""
    matrix = np.concatenate((np.diag(gains), -np.diag(gains)))
    return matrix, np.abs(matrix)
