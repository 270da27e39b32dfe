"""What a check of a tube finds."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.reasons import NO_REASON, Advice, Reason


class Status(str, Enum):
    """Each compares equal to its word, and prints as it."""

    SAFE = "safe"
    WARNING = "warning"
    UNSAFE = "unsafe"
    UNKNOWN = "unknown"

    def __str__(self) -> str:
        return self.value


ALARMS = (Status.WARNING, Status.UNSAFE)
Points = Callable[[], Array]  # works out (N, 2) places, which are seldom wanted


def no_points() -> Array:
    return np.empty((0, 2))


class Finding(NamedTuple):
    """The outcome of a check. ``margin`` and ``contact_time`` are NaN while the status is unknown."""

    status: Status
    reason: Reason = NO_REASON
    margin: float = math.nan  # least signed clearance of the tube
    contact_time: float = math.nan  # on the clock of the tube's times; infinite if the tube touches nothing
    points: Array = no_points()  # the places that caused it, in the state's frame
    unit: str = "m"  # of the margin; empty for a state's own
    states: tuple[int, ...] = ()  # of a state vector, those that the alarm is about


class Admission(NamedTuple):
    """Whether the guard may let a tube happen."""

    clear: bool
    creep_only: bool  # the tube heads into unseen space, or up to a dock
    reason: Reason  # why it is not clear, or else why it is only for a creep
    points: Points = no_points  # that this is about


CLEAR = Finding(Status.SAFE, NO_REASON, math.inf, math.inf)


def alarm(cause: Reason, margin: float, time: float, points: Array, *, is_struck: bool) -> Finding:
    """Return the finding of a tube that touches something. If it ``is_struck``, so does the centre prediction."""
    status, advice = (Status.UNSAFE, Advice.PATH_VIOLATES) if is_struck else (Status.WARNING, Advice.TUBE_TOUCHES)
    return Finding(status, cause.advising(advice), margin, time, points)
