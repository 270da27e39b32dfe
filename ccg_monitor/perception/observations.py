"""What obstacle sources report, in their own frames, and what is needed to place it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from ccg_monitor.arrays import Array
from ccg_monitor.kernels import Packing

FOOTPRINT = "footprint"  # stands for the source of what `footprint.topic` tells


@dataclass(frozen=True)
class Placement:
    """Where a frame is: on the body, or else in the state's frame."""

    matrix: Array  # (4, 4) from that frame
    on_body: bool
    lag: float = 0.0  # seconds by which the latest transform of a moving link falls short of the time asked for


class Frames(Protocol):
    def place(self, frame: str, stamp: float, state_frame: str) -> Placement | None:
        """Return where a frame was at a stamp (0: lately), or None if nothing tells."""

    def level(self, stamp: float) -> complex:
        """Return the gradient of a level plane in the body frame at a stamp; 0 if the state has no attitude."""


@dataclass(frozen=True)
class Observation:
    source: str  # its section of the parameters: "scan" or "sources.NAME"
    received: float
    stamp: float
    frame: str
    frames: Frames | None  # asked when the observation is used, since a transform may come after it


@dataclass(frozen=True)
class Scan(Observation):
    """Ranges along a fan of beams: +inf is open space, −inf is too close, and NaN or 0 is no return."""

    ranges: Array
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    time_increment: float = 0.0
    scan_time: float = 0.0


@dataclass(frozen=True)
class Echo(Observation):
    """One range, which can come from anywhere across a cone. Its special values are those of a scan."""

    distance: float
    cone: float  # radians
    range_min: float
    range_max: float


@dataclass(frozen=True)
class Cloud(Observation):
    packed: Callable[[], tuple[Array, Packing]]  # gives its bytes, and where its coordinates are. They may be NaN


@dataclass(frozen=True)
class Grid(Observation):
    cells: Array  # (rows, columns) of 0 to 100, negative where unknown; x runs along a row
    resolution: float
    origin: Array  # (4, 4) from the corner of the first cell to `frame`

    @cached_property
    def greatest(self) -> int:
        """Negative for a blank grid, and 1 if its publisher writes that for an occupied cell, and not 100."""
        return int(self.cells.max(initial=-1))


@dataclass(frozen=True)
class Sightings(Observation):
    """People or other robots, as somebody else's tracker reports them."""

    places: Array  # (3, N)
    radii: Array  # (N,) metres; NaN where the message gives no size


@dataclass(frozen=True)
class Outline(Observation):
    """The robot's own footprint."""

    corners: Array  # complex, anticlockwise
    body: str  # the body's frame


@dataclass(frozen=True)
class Unreadable(Observation):
    """A message that could not be used."""

    reason: str


Returns = Scan | Echo | Cloud
