"""What the report shows, kept in memory that does not grow with the log."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.guard.decision import Decision
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.scenery import Scenery
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.prediction.audit import Audit
from ccg_monitor.reach.tubes import LinearTube, PlanarTube
from ccg_monitor.replay.report.film import Film
from ccg_monitor.replay.tally import Alarm, Tally, Thinned
from ccg_monitor.surroundings.finding import Status

LANES = (*(status.value for status in Status), "violation", "miss", "guard", "change")
COLUMNS = 1024  # of a plot over time
MOST_POSES = 6000
MOST_TUBES = 120
MOST_POINTS = 12_000
MOST_CLOSE_UPS = 12  # of warnings, and as many of unsafe alarms
LOOK_EVERY = 0.5  # seconds between looks at the obstacles


class Envelope:
    """The least and greatest of some values over runs of periods. The runs double in length as the log goes on."""

    def __init__(self, width: int) -> None:
        self.stride = 1
        self._used = 0
        self._low, self._high = np.full((2, COLUMNS, width), np.nan)

    def add(self, row: int, values: Array | list[float]) -> None:
        while row >= COLUMNS * self.stride:
            for array, combine in ((self._low, np.fmin), (self._high, np.fmax)):
                array[: COLUMNS // 2], array[COLUMNS // 2 :] = combine(array[0::2], array[1::2]), np.nan
            self.stride, self._used = 2 * self.stride, (self._used + 1) // 2
        column = row // self.stride
        self._used = max(self._used, column + 1)
        np.fmin(self._low[column], values, out=self._low[column])
        np.fmax(self._high[column], values, out=self._high[column])

    @property
    def rows(self) -> Array:
        """The first period of each run."""
        return np.arange(self._used) * self.stride

    @property
    def low(self) -> Array:
        return self._low[: self._used]

    @property
    def high(self) -> Array:
        return self._high[: self._used]


class PointMap:
    """One obstacle point per cell of a grid, which coarsens as it fills."""

    def __init__(self) -> None:
        self.points = np.empty((0, 2))
        self._cell = 0.02

    def add(self, points: Array) -> None:
        self.points = np.concatenate([self.points, points[(np.abs(points) < 1e7).all(axis=1)]])
        if len(self.points) > 2 * MOST_POINTS:
            self._thin()
            while len(self.points) > MOST_POINTS:
                self._cell *= 1.5
                self._thin()

    def _thin(self) -> None:
        cells = np.floor(self.points / self._cell).astype(np.int64)
        self.points = self.points[np.unique(cells[:, 0] * 2**31 + cells[:, 1], return_index=True)[1]]


@dataclass
class CloseUp:
    """An alarm at the moment when it took its worst status, with the states from before and after."""

    alarm: Alarm
    number: int
    time: float
    verdict: Verdict
    state_time: float  # that moment on the tube's clock
    obstacles: Array
    trace: list[tuple[float, Array]] = field(default_factory=list)
    scenery: Scenery = field(default_factory=Scenery)


class Digest:
    """Plots over time count periods, not seconds, so that a jump of the log's clock takes no room."""

    def __init__(self, monitor: ManagedMonitor, tally: Tally, start: float) -> None:
        self.monitor, self.tally, self._start = monitor, tally, start
        self.config = monitor.config
        self.row, self._time = -1, 0.0
        self.times = Envelope(1)
        self.lanes = Envelope(len(LANES))
        self.margins = Envelope(1)
        self.units: set[str] = set()  # of the margins
        self.states: Envelope | None = None  # `linear`
        self.bounds: Envelope | None = None  # `linear`: the lower ends, the upper ends, and the states outside them
        self.poses: Thinned[tuple[float, float, int]] = Thinned(MOST_POSES)  # x, y, position in LANES
        self.tubes: Thinned[tuple[PlanarTube, Status]] = Thinned(MOST_TUBES)
        self.obstacles = PointMap()
        self.scenery = Scenery()  # at the last look
        self.close_ups: list[CloseUp] = []
        self.film = Film(monitor, tally)
        self._recent: deque[tuple[float, Array]] = deque(maxlen=2 * round(self.config.horizon / self.config.period))
        self._looked, self._is_cut = -math.inf, False

    def mark(self, lane: str) -> None:
        self.lanes.add(max(self.row, 0), [float(lane == name) for name in LANES])

    def decision(self, time: float, decision: Decision, recorded: Sequence[float] | None) -> None:
        """It shows in the next period's frame."""
        self.film.answers.add(time, decision, recorded)
        self._is_cut |= decision.action != "pass"

    def verdict(self, time: float, verdict: Verdict, violated: bool) -> None:
        self.row, self._time = self.row + 1, time
        self.times.add(self.row, [time])
        self.margins.add(self.row, [verdict.margin if math.isfinite(verdict.margin) else math.nan])
        self.units |= {verdict.unit} if math.isfinite(verdict.margin) else set()
        self.mark(verdict.status.value)
        if self._is_cut:
            self._is_cut = False
            self.mark("guard")
        if violated:
            self.mark("violation")
        if (state := self.monitor.trusted_state(self._start + time)) is not None:
            self._state(time, np.array(state, dtype=float), verdict)
        self.film.verdict(self.row, time, verdict, self._start + time)
        alarm = self.tally.alarm
        if alarm is not None and verdict.tube is not None:
            self._close_up(time, alarm, verdict)

    def _state(self, time: float, state: Array, verdict: Verdict) -> None:
        self._recent.append((time, state))
        for close_up in reversed(self.close_ups):
            if time - close_up.time > 2 * self.config.horizon:
                break
            close_up.trace.append((time, state))
        if self.config.model == "linear":
            self.states = self.states or Envelope(len(state))
            self.states.add(self.row, state)
            return
        last = self.poses.items[-1] if self.poses.items else (math.inf, math.inf, 0)
        lane = LANES.index(verdict.status.value)
        if math.hypot(state[0] - last[0], state[1] - last[1]) > 0.005 or lane != last[2]:
            if self.poses.wants():
                self.poses.add((state[0], state[1], lane))
            if isinstance(verdict.tube, PlanarTube) and self.tubes.wants():
                self.tubes.add((verdict.tube, verdict.status))
        if time - self._looked >= max(LOOK_EVERY, time / 500):
            self._looked = time
            self.obstacles.add(self.monitor.obstacle_points())
            self.scenery = self.monitor.scenery()

    def _close_up(self, time: float, alarm: Alarm, verdict: Verdict) -> None:
        unsafe = verdict.status is Status.UNSAFE
        if sum(unsafe == (other.verdict.status is Status.UNSAFE) for other in self.close_ups) >= MOST_CLOSE_UPS:
            return
        if self.close_ups and self.close_ups[-1].alarm is alarm:
            if not unsafe or self.close_ups[-1].verdict.status is Status.UNSAFE:
                return
            self.close_ups.pop()
        points = self.monitor.obstacle_points()
        if isinstance(verdict.tube, PlanarTube):
            points = points[np.argsort(np.hypot(*(points - verdict.tube.centers[0, :2]).T))[:2000]]
        now = self.monitor.clock.state_time(self._start + time)
        number, trace = self.tally.alarms.count, list(self._recent)
        self.close_ups.append(CloseUp(alarm, number, time, verdict, now, points, trace, self.monitor.scenery()))

    def audit(self, audit: Audit) -> None:
        if audit.covered is not None and not audit.covered:
            self.mark("miss")
        tube = audit.tube
        if not isinstance(tube, LinearTube) or audit.actual is None:
            return
        actual, count = audit.actual, len(self.monitor.state_names)
        wraps = np.isin(self.monitor.state_names, self.config.state.angles)
        latest = self._recent[-1][1] if self._recent else actual[-1]
        shift = np.where(wraps, math.tau * np.round((latest - actual[-1]) / math.tau), 0.0)
        late = (
            np.nan_to_num(self.monitor.clock.state_time(self._start + self._time) - tube.times[-1]) / self.config.period
        )
        last = self.row - round(float(np.clip(late, 0, len(actual))))
        self.bounds = self.bounds or Envelope(3 * count)
        self.bounds.add(max(last, 0), np.r_[tube.lower[-1] + shift, tube.upper[-1] + shift, [np.nan] * count])
        outside = np.where((actual < tube.lower) | (actual > tube.upper), actual + shift, np.nan)
        for step in np.flatnonzero(np.isfinite(outside).any(axis=1)):
            self.bounds.add(max(last + int(step) + 1 - len(actual), 0), np.r_[[np.nan] * 2 * count, outside[step]])
