"""What a check of a tube finds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.perception.walking import Movers
from ccg_monitor.reasons import NO_REASON, Reason


class Status(str, Enum):
    """Each compares equal to its word, and prints as it."""

    SAFE = "safe"
    WARNING = "warning"
    UNSAFE = "unsafe"
    UNKNOWN = "unknown"

    def __str__(self) -> str:
        return self.value


ALARMS = (Status.WARNING, Status.UNSAFE)


@dataclass(frozen=True)
class Finding:
    """The outcome of a check. ``margin`` and ``contact_time`` are NaN while the status is unknown."""

    status: Status
    reason: Reason = NO_REASON
    margin: float = math.nan  # least signed clearance of the tube
    contact_time: float = math.nan  # on the clock of the tube's times; infinite if the tube touches nothing
    points: Array = field(default_factory=lambda: np.empty((0, 2)))  # the places that caused it, in the state's frame


@dataclass(frozen=True)
class Admission:
    """Whether the guard may let a tube happen."""

    clear: bool
    creep_only: bool  # the tube heads into unseen space, or up to a dock
    reason: Reason  # why it is not clear, or else why it is only for a creep


@dataclass(frozen=True)
class Scenery:
    """The surroundings as people want to see them, in the state's frame."""

    zones: tuple[tuple[str, str, Array], ...] = ()  # the name, the key (such as "keep_out") and the (M, 2) corners
    movers: tuple[Movers, ...] = ()
    cell: float = 0.0  # metres
    cells: Mapping[str, Array] = field(default_factory=dict)  # (N, 2) middles of "free", "unseen", "occupied", "drop"


CLEAR = Finding(Status.SAFE, NO_REASON, math.inf, math.inf)
ADMITTED = Admission(True, False, NO_REASON)
