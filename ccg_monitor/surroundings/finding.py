"""What a check of a tube finds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ccg_monitor.arrays import Array


class Status(Enum):
    SAFE = "safe"
    WARNING = "warning"
    UNSAFE = "unsafe"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Finding:
    """The outcome of a check. ``margin`` and ``contact_time`` are NaN while the status is unknown.

    ``reason`` has the form "cause: advice". The cause names the topic, zone or field and holds no changing numbers,
    so that reasons can be counted by it.
    """

    status: Status
    reason: str = ""
    margin: float = math.nan  # least signed clearance of the tube
    contact_time: float = math.nan  # on the clock of the tube's times; infinite if the tube touches nothing
    points: Array = field(default_factory=lambda: np.empty((0, 2)))  # obstacle points that caused it, state's frame
