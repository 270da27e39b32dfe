"""What the monitor answers."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.guard.decision import Decision
from ccg_monitor.monitor.evidence import Direction
from ccg_monitor.monitor.sensor_report import SensorReport
from ccg_monitor.prediction.audit import Audit
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.reasons import NO_REASON, Reason
from ccg_monitor.surroundings.finding import Status


@dataclass(frozen=True)
class Verdict:
    """The answer for one period. ``margin`` and ``time_to_violation`` are NaN while the status is unknown."""

    status: Status
    reason: Reason = NO_REASON
    margin: float = math.nan
    time_to_violation: float = math.nan
    tube: Tube | None = None
    points: Array = field(default_factory=lambda: np.empty((0, 2)))  # obstacle points that caused an alarm
    unit: str = "m"  # of the margin; empty for a state's own
    states: tuple[int, ...] = ()  # of a state vector, those that the alarm is about
    audits: tuple[Audit, ...] = ()  # those that came due in this period, oldest first
    published: tuple[Audit, ...] = ()  # likewise, of the tubes that verdicts were given on
    decision: Decision | None = None  # the guard's, if it must send something unasked

    @property
    def cause(self) -> str:
        """A stable word for the reason; empty for `safe`."""
        return self.reason.cause

    def values(self) -> dict[str, object]:
        """Return the values of `~/status`."""
        figures = {"margin": float(self.margin), "time_to_violation": float(self.time_to_violation)}
        return {"reason": self.reason, **figures, "cause": self.cause}


@dataclass(frozen=True)
class Health:
    """How the monitor is doing. The counts run from its start."""

    state_rate: float  # Hz
    input_rate: float
    clock: str  # "stamp" or "receive": what the tubes' times are
    samples: int  # steps in the window
    checked: int  # audited tubes
    covered: int
    published_checked: int  # tubes that verdicts were given on, while the robot moved
    published_covered: int
    tracks_checked: int  # the same for the tubes of moving things
    tracks_covered: int
    scale: float  # the calibration's factor on the tube's width
    changes: int  # changes of dynamics noticed
    profile: str
    braking: dict[str, Direction]
    sensors: tuple[SensorReport, ...]
    hints: tuple[Reason, ...]  # things to put right that do not stop the verdicts
