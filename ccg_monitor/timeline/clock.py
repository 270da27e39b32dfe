"""The relation between the clock of the state's stamps and the clock on which messages are received."""

from __future__ import annotations

import math
from collections import deque
from enum import Enum

JUMP = 0.5  # seconds by which a stamp must be off its course to count as a jump
AGREEMENT = 0.25  # seconds within which two clocks count as one
DRIFT = 0.02  # by which their rates may differ and count as one
BACKLOG = 3600.0  # seconds; a stamp that is older than this is of another clock, and not just late
OLDEST_STAMP = 20.0  # seconds by which another topic's stamp can be late and still be believed


class Tick(Enum):
    NEXT = "next"
    REPEAT = "repeat"  # no later than the last stamp: frozen, doubled or out of order
    JUMP = "jump"  # the relation starts, or starts afresh
    SLIP = "slip"  # the stamps have lost the time-out or more: they stood still, or the messages are held up


class Clock:
    """Maps receive times to the state's clock, on which the dynamics are learned.

    The map follows the state messages that arrive soonest, at a rate that is estimated, since a simulation runs
    faster or slower than the wall clock. Without stamps it is the identity.
    """

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.stamped = False
        self.restart()

    def restart(self) -> None:
        self.rate = 1.0
        self.last = math.nan  # the latest state's time
        self._anchor = (math.nan, math.nan)
        self._course: deque[tuple[float, float]] = deque(maxlen=40)
        self._interval = 0.0
        self._lost = 0.0  # seconds that the stamps have lately fallen behind their course, beyond a drift

    def state_time(self, received: float) -> float:
        return self._anchor[1] + self.rate * (received - self._anchor[0])

    def observe(self, received: float, stamp: float) -> Tick:
        """Take a state message into account. Unless it is a repeat, its time is then ``last``."""
        stamped = math.isfinite(stamp) and (stamp != 0 or received == 0)
        time, tick = stamp if stamped else received, Tick.NEXT
        if not math.isnan(self.last):
            slack = max(JUMP, 3 * self._interval)
            # While the rate is not yet known, a fast simulation must not look like a row of jumps.
            ahead = time - self.state_time(received) - (len(self._course) < 5) * 20 * (received - self._anchor[0])
            if stamped != self.stamped or time < self.last - slack or ahead > slack:
                self.restart()
                tick = Tick.JUMP
            elif time <= self.last:
                return Tick.REPEAT
        self.stamped = stamped
        if math.isnan(self.last):
            self._anchor, tick = (received, time), Tick.JUMP
        else:
            self._follow(received, time)
        if self._lost > self.timeout:
            self._lost, tick = 0.0, Tick.SLIP
        self.last = time
        self._update_rate(received, time)
        return tick

    def _follow(self, received: float, time: float) -> None:
        step, expected = time - self.last, self.state_time(received)
        self._interval += 0.1 * (min(step, 2 * self._interval + 0.1) - self._interval)
        memory = 2.0 if self.rate == 1 else 0.1
        if expected - time > self.timeout:  # the stamps stood still for a while, or the messages are held up
            self._course.clear()
            memory = 0.0
        pull = 1.0 if time > expected or step >= memory else step / memory
        self._anchor = (received, expected + pull * (time - expected))
        self._lost = max(self._lost + pull * (expected - time) - DRIFT * step, 0.0)

    def _update_rate(self, received: float, time: float) -> None:
        if self._course and received - self._course[-1][0] < 0.25:
            return
        self._course.append((received, time))
        if len(self._course) >= 3:
            points = list(self._course)
            half = len(points) // 2
            slopes = sorted((b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(points, points[half:], strict=False))
            rate, span = slopes[len(slopes) // 2], received - points[0][0]
            self.rate = 1.0 if abs(rate - 1) < DRIFT + 0.15 / span else rate

    @property
    def offset(self) -> float:
        """Seconds by which the stamps are behind the receive clock."""
        return self._anchor[0] - self._anchor[1]

    @property
    def latency(self) -> float:
        """How late the states may be. A small offset cannot be told from a late arrival, so it counts as one."""
        return self.offset if self.rate == 1 and 0 < self.offset <= self.timeout else 0.0

    @property
    def is_behind(self) -> bool:
        """Whether the states arrive later than the time-out, if their stamps are true."""
        return self.stamped and self.timeout < self.offset < BACKLOG

    @property
    def differs(self) -> bool:
        return self.stamped and (self.rate != 1 or not -AGREEMENT <= self.offset <= self.timeout)

    def locate(self, stamp: float, received: float) -> float:
        """Put another topic's message on the state's clock: by its stamp where that can be believed."""
        now = self.state_time(received)
        if not math.isfinite(stamp) or stamp == 0:
            return now
        on_receive_clock = self.differs and abs(stamp - received) < abs(stamp - now)
        time = self.state_time(stamp) if on_receive_clock else stamp
        return time if -OLDEST_STAMP <= time - now <= self.latency + AGREEMENT else now
