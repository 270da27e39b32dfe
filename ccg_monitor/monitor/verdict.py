"""What the monitor answers."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.surroundings.finding import Status


@dataclass(frozen=True)
class Audit:
    """A past prediction, made again for the commands that were really sent, beside what the robot did."""

    start: float  # when the prediction was made, on the state's clock; the tube's first row is at or before it
    tube: Tube
    actual: Array | None  # (K + 1, n) the measured states at the tube's times; None if the data ended or broke off
    covered: bool | None  # None without `actual`
    moving: bool = True  # False if the robot stood still, which says little about the tube
    naive_errors: Array | None = None  # (K + 1,) miss of a robot that obeys each command at once (`planar`)


@dataclass(frozen=True)
class Verdict:
    """The answer for one period. ``margin`` and ``time_to_violation`` are NaN while the status is unknown."""

    status: Status
    reason: str = ""  # "cause: advice", as in a Finding
    margin: float = math.nan
    time_to_violation: float = math.nan
    tube: Tube | None = None
    points: Array = field(default_factory=lambda: np.empty((0, 2)))  # obstacle points that caused an alarm
    audits: tuple[Audit, ...] = ()  # those that came due in this period, oldest first


@dataclass(frozen=True)
class Health:
    """How the monitor is doing. The counts run from its start."""

    state_rate: float  # Hz
    input_rate: float
    clock: str  # "stamp" or "receive": what the tubes' times are
    samples: int  # steps in the window
    checked: int  # audited tubes
    covered: int
    scale: float  # the calibration's factor on the tube's width
    changes: int  # changes of dynamics noticed
    hints: tuple[str, ...]  # things to put right that do not stop the verdicts


@dataclass(frozen=True)
class Response:
    """How one state answers to the input that moves it most. NaN where the data do not tell."""

    state: str
    input: str
    gain: float
    delay: float  # seconds
    lag: float  # seconds, a time constant
    noise: float  # standard deviation per step, in the state's unit


@dataclass(frozen=True)
class ModelSummary:
    responses: tuple[Response, ...]
    unexcited: tuple[str, ...]  # inputs that varied too little to learn their effect
