"""What is found when a prediction's time has passed."""

from __future__ import annotations

from dataclasses import dataclass

from ccg_monitor.arrays import Array
from ccg_monitor.reach.tubes import Tube


@dataclass(frozen=True)
class Audit:
    """A past prediction, made again for the commands that were really sent, beside what the robot did."""

    start: float  # when the prediction was made, on the state's clock; the tube's first row is at or before it
    tube: Tube
    actual: Array | None  # (K + 1, n) the measured states at the tube's times; None if the data ended or broke off
    covered: bool | None  # None without `actual`
    moving: bool = True  # False if the robot stood still, which says little about the tube
    naive_errors: Array | None = None  # (K + 1,) miss of a robot that obeys each command at once (`planar`)
