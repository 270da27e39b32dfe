"""Whether states that are stamped on another clock arrive on time."""

from __future__ import annotations

import math

from ccg_monitor.reasons import NO_REASON, Advice, Reason, Unknown
from ccg_monitor.timeline.clock import Clock, Tick


class Lateness:
    """No message tells a clock that is behind from a state that is late. Only the motion does, so it is told of that.

    The states are in doubt from when their stamps are over the time-out behind, or lose that much, until the motion
    has answered the commands in time. Each later finding replaces the last. While the clocks agree there is no doubt.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.since = math.nan  # the state's time from which the motion tells of the present lateness
        self._was_behind = self._is_suspect = False
        self._delay = 0.0  # after which the motion was last found to answer, if that was too late

    def follow(self, tick: Tick, last_command: float) -> None:
        """Take note of the state that the clock has just observed, given the time of the latest command."""
        clock = self._clock
        if tick is not Tick.NEXT or clock.is_behind != self._was_behind:
            # Commands that were put on the state's clock before it fell behind would seem to be answered in time.
            self.since = clock.last if tick is Tick.JUMP else max(clock.last + clock.timeout, last_command)
            self._delay, self._was_behind = 0.0, clock.is_behind
            self._is_suspect = clock.is_behind or tick is Tick.SLIP

    def confirm(self) -> None:
        """The motion has answered in time."""
        self._is_suspect, self._delay = False, 0.0

    def refute(self, delay: float) -> None:
        """The motion has answered too late, after so many seconds."""
        self._is_suspect, self._delay = True, delay

    @property
    def seconds(self) -> float:
        """How much of the robot's motion the states may not have shown yet; 0 unless they are in doubt."""
        clock = self._clock
        if not (self._is_suspect and clock.differs):
            return 0.0
        return max(self._delay, clock.offset) if clock.is_behind else self._delay or math.inf

    def doubt(self, topic: str) -> Reason:
        if not self.seconds:
            return NO_REASON
        if not self._delay:
            return Unknown.STATE_MAY_BE_LATE(topic=topic)
        if self._clock.is_behind:
            return Unknown.STATE_LATE(topic=topic, seconds=self._clock.offset).advising(Advice.END_THE_DELAY)
        return Unknown.STATE_ANSWERS_LATE(topic=topic, seconds=self._delay).advising(Advice.END_THE_DELAY)
