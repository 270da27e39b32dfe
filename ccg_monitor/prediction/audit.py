"""What is found when a prediction's time has passed."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

from ccg_monitor.arrays import Array
from ccg_monitor.reach.tubes import Tube

RECENT, FEWEST = 600, 100  # tubes that the recent coverage looks back on, and needs


@dataclass(frozen=True)
class Audit:
    """A past tube beside what the robot did.

    It is the one that a verdict was given on, if ``published``. Otherwise it was made again for the commands that were
    really sent, and so tests the model alone.
    """

    start: float  # when the prediction was made, on the state's clock; the tube's first row is at or before it
    tube: Tube
    actual: Array | None  # (K + 1, n) the measured states at the tube's times; None if the data ended or broke off
    covered: bool | None  # None without `actual`
    moving: bool = True  # False if the robot stood still, which says little about the tube
    naive_errors: Array | None = None  # (K + 1,) miss of a robot that obeys each command at once (`planar`)
    published: bool = False


@dataclass
class Coverage:
    """How many tubes were checked, and how many of them held."""

    checked: int = 0
    covered: int = 0
    latest: deque[bool] = field(default_factory=lambda: deque(maxlen=RECENT))

    def count(self, covered: bool) -> None:
        self.checked += 1
        self.covered += covered
        self.latest.append(covered)

    @property
    def recent(self) -> float:
        """The share of the latest tubes that held; 1 while they are too few to tell."""
        return sum(self.latest) / len(self.latest) if len(self.latest) >= FEWEST else 1.0
