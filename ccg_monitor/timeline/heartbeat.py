"""Whether a topic is alive."""

from __future__ import annotations

import math

from ccg_monitor.reasons import NO_REASON, Reason

JITTER_MEMORY = 300  # messages


class Heartbeat:
    """When a topic last brought something of use, what was wrong with it since, and its rate."""

    def __init__(self) -> None:
        self.last_good = self.last_heard = math.nan
        self.fault = NO_REASON  # of the latest message
        self.passing_fault = NO_REASON  # the last one since `acknowledge`, though it may be over
        self._interval, self._count, self._scatter = 0.0, 0, 0.0

    def good(self, received: float) -> None:
        if received >= self.last_good:
            step = received - self.last_good
            if 0 < step < 2 * self._interval:
                self._count = min(self._count + 1, JITTER_MEMORY)
                self._scatter += ((step - self._interval) ** 2 - self._scatter) / self._count
            self._interval += (0.05 if self._interval else 1.0) * (step - self._interval)
        self.last_good = self.last_heard = received
        self.fault = NO_REASON

    @property
    def jitter(self) -> float:
        """The standard deviation of the time between messages."""
        return math.sqrt(self._scatter)

    def bad(self, received: float, reason: Reason) -> None:
        self.last_heard = received
        self.fault = self.passing_fault = reason

    def acknowledge(self) -> None:
        self.passing_fault = NO_REASON

    def rate(self, now: float) -> float:
        interval = max(self._interval, (now - self.last_good) / 2)
        return 1.0 / interval if self._interval else 0.0
