"""The recent measured states, without a break."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.timeline.clock import Clock
from ccg_monitor.timeline.series import Series

EXTRAPOLATION = 0.5  # seconds beyond the last measurement for which a pose is still given
BASELINE = 0.2  # seconds over which a velocity is taken
USUAL = 3.0  # time-outs over which the usual wait for a state is taken, so that no one gap sets it


class JumpDetector:
    """Tells a pose that no motion explains, as after a relocalisation, from one that is noisy or stamped askew."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float, float, float]] = deque()
        self._velocity: tuple[float, ...] | None = None
        self._usual = [0.0, 0.0]  # surprise in position and in yaw

    @property
    def velocity(self) -> tuple[float, ...]:
        return self._velocity or (0.0, 0.0, 0.0)

    def restart(self) -> None:
        self._recent.clear()
        self._velocity = None

    def jumped(self, time: float, x: float, y: float, yaw: float) -> bool:
        jump = False
        if self._recent:
            then, x0, y0, yaw0 = self._recent[-1]
            dt, (vx, vy, turn) = time - then, self.velocity
            unknown = 10 * dt * (self._velocity is None)
            surprises = (math.hypot(x - x0 - vx * dt, y - y0 - vy * dt), abs(yaw - yaw0 - turn * dt))
            allowed = (0.08 + 0.15 * math.hypot(vx, vy) + 5 * dt * dt, 0.2 + 0.15 * abs(turn) + 15 * dt * dt)
            for i in (0, 1):
                limit = allowed[i] + unknown + 6 * self._usual[i]
                jump |= surprises[i] > limit
                self._usual[i] += 0.05 * (min(surprises[i], limit) - self._usual[i])
        if jump:
            self._recent.clear()
        self._recent.append((time, x, y, yaw))
        while len(self._recent) > 2 and time - self._recent[1][0] >= BASELINE:
            self._recent.popleft()
        then, x0, y0, yaw0 = self._recent[0]
        if time - then >= BASELINE / 4:
            self._velocity = ((x - x0) / (time - then), (y - y0) / (time - then), (yaw - yaw0) / (time - then))
        elif jump and self._velocity and surprises[0] < 1.0 and self._usual[0] > 0.05:
            self._velocity = None  # jump after jump: it is the velocity that is wrong
        return jump


class StateHistory:
    """States on their own clock, with angles unwrapped."""

    def __init__(self, size: int, angles: Sequence[int], clock: Clock, keep: float) -> None:
        self.series, self.clock, self.frame = Series(size, keep), clock, ""
        self.measured: Sequence[float] | None = None  # the last state as it came
        self.pivot = 0j  # as `State.pivot`
        self._angles, self._last = tuple(angles), (math.nan, [0.0] * size)

    @property
    def end(self) -> float:
        """The time of the last state; NaN if there is none."""
        return self._last[0]

    @property
    def span(self) -> float:
        return self.end - self.series.start if len(self.series) else -math.inf

    @property
    def interval(self) -> float:
        """The usual wait for the next state: the median over time, so that for bursts it is the time between them."""
        times = self.series.times
        first = max(int(times.searchsorted(self.end - USUAL * self.clock.timeout)) - 1, 0)
        steps = np.sort(np.diff(times[first:]))
        return float(steps[steps.cumsum().searchsorted(steps.sum() / 2)]) if len(steps) else 0.0

    def latest_by(self, time: float) -> float:
        """Return the time of the last state at or before a time; NaN if there is none."""
        count = self.series.times.searchsorted(time, side="right")
        return float(self.series.times[count - 1]) if count else math.nan

    def clear(self) -> None:
        self.series.clear()
        self._last = (math.nan, self._last[1])

    def jumps_to(self, time: float, values: Sequence[float]) -> bool:
        """Tell whether a state breaks with those before it. Ask once for each, before it is added."""
        return False

    def add(self, time: float, values: Sequence[float], *, afresh: bool) -> None:
        unwrapped = self._unwrapped(values)
        if afresh:
            self.series.clear()
        self.series.append(time, unwrapped)
        self.measured, self._last = values, (time, unwrapped)

    def _unwrapped(self, values: Sequence[float]) -> list[float]:
        """A model may have learned on one turn of an angle, so the angle keeps to that turn across a break too."""
        result = list(values)
        for i in self._angles if self.measured is not None else ():
            result[i] = self._last[1][i] + math.remainder(values[i] - self._last[1][i], math.tau)
        return result

    def has_gap(self, starts: Array, ends: Array, period: float) -> Array:
        """Tell for each span whether states are missing in it, so that what is interpolated there was not measured."""
        first = max(int(self.series.times.searchsorted(starts.min())) - 1, 0)
        times = self.series.times[first:]
        steps = times[1:] - times[:-1]
        gaps = (steps > 1.5 * period).nonzero()[0]
        if len(gaps):
            gaps = gaps[steps[gaps] > 2.5 * self.interval]
        if not len(gaps):
            return np.zeros(len(starts), dtype=bool)
        return np.asarray(((times[gaps] < ends[:, None] - 1e-6) & (times[gaps + 1] > starts[:, None] + 1e-6)).any(1))

    @property
    def speed(self) -> float:
        return 0.0

    @property
    def turn_rate(self) -> float:
        return 0.0

    def pose(self, time: float) -> Array | None:
        """Return x, y and yaw at a time, or None if they are not known."""
        return None


class PoseHistory(StateHistory):
    """States that are x, y and yaw: the track on which obstacles are placed."""

    def __init__(self, size: int, angles: Sequence[int], clock: Clock, keep: float) -> None:
        super().__init__(size, angles, clock, keep)
        self._jumps = JumpDetector()

    def clear(self) -> None:
        super().clear()
        self._jumps.restart()

    def jumps_to(self, time: float, values: Sequence[float]) -> bool:
        return self._jumps.jumped(time, *self._unwrapped(values))

    @property
    def speed(self) -> float:
        return math.hypot(*self._jumps.velocity[:2])

    @property
    def turn_rate(self) -> float:
        return abs(self._jumps.velocity[2])

    def pose(self, time: float) -> Array | None:
        """There is none from before the last break, or from too far ahead."""
        reach = max(EXTRAPOLATION, self.clock.timeout) + self.clock.latency
        if not self.series.start <= time <= self.end + reach:
            return None
        if time < self.end:
            return self.series.interpolate(np.array(time))
        (x, y, yaw), (vx, vy, turn), ahead = self._last[1], self._jumps.velocity, time - self.end
        return np.array((x + ahead * vx, y + ahead * vy, yaw + ahead * turn))
