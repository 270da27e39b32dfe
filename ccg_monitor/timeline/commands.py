"""The recent commands, and what the base makes of a silence between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.timeline.series import Series

LONG_AGO = -1e18
# The share of the last command that the base follows in a silence, as its centre and its half-width.
SHARES = {"hold": (1.0, 0.0), "stop": (0.0, 0.0), "either": (0.5, 0.5)}
SETTLING = 1.0  # seconds after its time-out by which a base that stops has shown it


@dataclass(frozen=True)
class Future:
    """Inputs from now on: ``center ± radius`` for ``duration`` seconds, and then ``afterwards``.

    ``center`` may have several rows, each of which lasts for ``duration``.
    """

    center: Array
    radius: Array
    duration: float = math.inf
    afterwards: Array | float = 0.0


class Silence:
    """Whether the base holds a command or stops when no further one comes: as configured, or as last seen."""

    def __init__(self, setting: str, timeout: float) -> None:
        self.timeout, self.is_fixed = timeout, setting != "auto"
        self._configured_timeout = timeout
        self.seen = setting if self.is_fixed else "either"
        self._at_rest = False

    @property
    def ahead(self) -> str:
        """What to expect of the present silence. That a base stopped before is not relied on until it has again."""
        return "either" if self.seen == "stop" and not (self.is_fixed or self._at_rest) else self.seen

    def recall(self, seen: str) -> None:
        """Take up what was seen earlier, unless the behaviour is configured."""
        self.seen = self.seen if self.is_fixed else seen

    def forget(self) -> None:
        self.recall("either")
        self.timeout = self._configured_timeout

    def interrupt(self) -> None:
        self._at_rest = False

    def watch(self, age: float, progress: float, progress_before: float) -> None:
        """Judge a silence by the share of its command that the robot does, now and half a second ago."""
        if self.is_fixed or age < self.timeout + SETTLING:
            return
        self._at_rest = abs(progress) < 0.1 and abs(progress) <= abs(progress_before) + 0.02
        if self._at_rest:
            self.seen = "stop"
        elif progress > 0.4 and progress > 0.93 * progress_before:
            self.seen = "hold"


class CommandHistory:
    """Commands on the state's clock, each valid from its arrival. NaN marks one that is not known."""

    def __init__(self, size: int, initial: float, silence: Silence, keep: float) -> None:
        self.silence = silence
        self._series = Series(size, keep)
        self.latest = np.full(size, initial)
        self.latest_time = LONG_AGO
        self.steered = False  # as in a `Command`
        self._series.append(LONG_AGO, self.latest)

    def add(self, time: float, values: Sequence[float]) -> None:
        self.latest = np.array(values, dtype=float)
        self.silence.interrupt()
        self.latest_time = max(time, self.latest_time)
        self._series.append(self.latest_time, self.latest)

    def shift(self, seconds: float) -> None:
        """Move the commands to a clock that is so far ahead."""
        self._series.shift(seconds)
        self._series.times[0] = LONG_AGO  # the oldest that is kept was in force all along
        self.latest_time += seconds if self.has_any else 0.0

    @property
    def has_any(self) -> bool:
        return self.latest_time > LONG_AGO

    def restart(self, time: float) -> None:
        """Keep only the last command, as sent at a time of a new clock and all along before it."""
        self._series.clear()
        self._series.append(LONG_AGO, self.latest)
        self._series.append(time, self.latest)
        self.latest_time = time

    def held(self, now: float) -> Future:
        """Return what the base follows from now on if no different command comes."""
        share, doubt = SHARES[self.silence.ahead if now - self.latest_time > self.silence.timeout else "hold"]
        return Future(share * self.latest, doubt * np.abs(self.latest))

    def extremes(self, start: float, end: float) -> tuple[Array, Array]:
        """Return the least and the greatest of each input that the base may have followed in a span of time."""
        first, last = self._series.times.searchsorted([start, end], side="right")
        values = self._series.values[max(first - 1, 0) : max(last, 1)]
        return values.min(axis=0), values.max(axis=0)

    def intervals(self, start: float, end: float) -> Array:
        """Return how long each command other than zero lasted, of those that were replaced in a span of time."""
        first, last = self._series.times.searchsorted([start, end])
        rows = slice(max(first - 1, 0), last)
        return np.asarray(np.diff(self._series.times[rows])[self._series.values[rows][:-1].any(axis=1)])

    def means(
        self, edges: Array, now: float = math.inf, future: Future | None = None, silence: Silence | None = None
    ) -> tuple[Array, Array]:
        """Return the centre and half-width of the mean input between each two edges: sent up to now, then a future.

        Where a command that is not known has a part in the mean, that is NaN. No edge may be before the first.
        """
        times, silence, size = self._series.times, silence or self.silence, len(self.latest)
        first = max(int(times.searchsorted(edges[0], "right")) - 1, 0)
        sent, shares = (times[first:], self._series.values[first:]), SHARES[silence.seen]
        if future is None:
            return kernels.means(edges, sent, (np.empty(0), np.zeros(size)), (now, 0.0, silence.timeout), 2 * shares)
        rows = np.empty((future.center.size // size + 1, size))
        rows[:-1], rows[-1] = future.center, future.afterwards
        when = now, future.duration, silence.timeout
        return kernels.means(edges, sent, (rows, future.radius), when, shares + SHARES[silence.ahead])
