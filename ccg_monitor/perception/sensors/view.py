"""What one message shows, whatever the type of its sensor. Places are complex numbers, with heights beside them."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles
from ccg_monitor.geometry.pose import Pose

RESOLUTION = 0.01  # metres to which places are told apart
GRAZING = 8.0  # how many times their distance across the beams two returns of one surface may differ in range
FLANKED = kernels.LEFT | kernels.RIGHT
CROSSED = FLANKED | kernels.PIERCED
SURROUNDED = FLANKED | kernels.ABOVE | kernels.BELOW


class Ray(IntEnum):
    OPEN = 0  # it returned nothing
    PASSED = 1  # it came back from what is no obstacle
    HIT = 2
    ALIKE = 3  # a hit for which one just above it stands


HIT = Ray.HIT.value  # NumPy compares with a plain number several times as fast


class Layer(Enum):
    """Views of one layer show the same things, so each may clear what another has hit."""

    LASER, CLOUD, RANGER, DROP, BRINK = auto(), auto(), auto(), auto(), auto()


class Optics(NamedTuple):
    """What a sensor can tell, and where."""

    layer: Layer
    spread: float  # radians from any direction in view to the next ray
    least: float  # metres within which it is stated to see nothing
    most: float  # metres to which it is trusted
    near: float = 0.0  # metres within which an obstacle may stand under its rays
    noise: float = 0.0  # deviation of a range, in metres
    blur: float = 0.0  # and what is added to it per square metre of range
    slant: float = 1.0  # its least range at the edge of the view, over that in the middle
    band: tuple[float, float] = (-math.inf, math.inf)  # the heights at which its returns count
    has_shape: bool = True  # whether its returns outline things, as those across a sonar's cone do not


@dataclass(eq=False)
class View:
    """N beams in the plane, anticlockwise, and R rays in space. A beam is the rays that share a bearing."""

    optics: Optics
    origin: complex
    height: float
    bearings: Array  # (N,) ascending
    closed: bool  # whether they go all round
    reach: Array  # (N,) metres for which each beam met no obstacle; 0 if it holds no information
    silent: Array  # (N,) whether it returned nothing at all
    stated_open: Array  # (N,) whether the driver says that this means open space
    close: Array  # (N,) whether something on it is too close to measure
    ends: Array  # (R,)
    heights: Array  # (R,)
    kinds: Array  # (R,)
    beams: Array  # (R,) the beam of each ray
    contour: Array  # the rays that are their beam's nearest hit, in the order of the beams
    counts: Array | None = None  # (R,) for how many points of the message each ray stands, if not for one
    fleeting: Obstacles = NOTHING  # further obstacles, which count only while the view is new
    edges: tuple[View, ...] = ()  # of where the ground ends
    phases: Array | None = None  # (N,) when each beam is said to be measured, from −½ to ½ of the sweep
    time: float = math.nan  # on the state's clock
    tolerance: float = 2 * RESOLUTION  # metres within which two returns are of one place

    @property
    def step(self) -> float:
        """The mean angle between two beams."""
        return float(self.bearings[-1] - self.bearings[0]) / max(len(self.bearings) - 1, 1)

    @cached_property
    def hits(self) -> Array:
        """The rays that ended on an obstacle."""
        return (self.kinds == HIT).nonzero()[0]

    @cached_property
    def hit_points(self) -> tuple[Array, Array]:
        """Their places and heights."""
        return self.ends[self.hits], self.heights[self.hits]

    @cached_property
    def hit_ranges(self) -> Array:
        """Their distances in the plane."""
        return np.asarray(np.abs(self.hit_points[0] - self.origin))

    @cached_property
    def company(self) -> tuple[Array, Array]:
        """How many rays next to each hit, its own included, came back from the same range; and whether it *trails*.

        A trailing hit is alone, and just behind an edge. A ray that grazes an edge ends in the air like that.
        """
        beyond, _, agreeing = self.trace(*self.hit_points, 4 * RESOLUTION)
        is_alone = agreeing == 1  # which says nothing of a sensor whose rays are that sparse
        return agreeing, is_alone & (
            beyond < -self.tolerance * (2 * np.count_nonzero(is_alone) < len(is_alone) or math.inf)
        )

    @property
    def is_informative(self) -> bool:
        return bool(np.count_nonzero(self.reach) or np.count_nonzero(self.close))

    @property
    def too_close(self) -> Obstacles:
        """The stretches of beams on which something is too close to measure."""
        if not np.count_nonzero(self.close):
            return NOTHING
        tips = self.origin + self.optics.least * np.exp(1j * self.bearings[self.close])
        width = 0.0 if self.optics.has_shape else self.optics.least * self.step / 2
        return Obstacles(np.full(len(tips), self.origin), tips, width)

    def changed(self, **changes: Any) -> View:
        """As ``dataclasses.replace``, which takes several times as long."""
        view = View(*_FIELDS(self))
        vars(view).update(changes)
        return view

    def moved(self, pose: Pose, **changes: Any) -> View:
        """Return the view in the frame in which its own has a pose."""
        changes["edges"] = tuple(edges.moved(pose, **changes) for edges in self.edges)
        changes |= {"origin": pose.apply(self.origin), "bearings": self.bearings + pose.yaw}
        return self.changed(fleeting=self.fleeting.moved(pose), ends=pose.apply(self.ends), **changes)

    def deskewed(self, sweep: Pose, factor: int) -> View:
        """Return the view in the body's frame half way through a sweep, during which the body made this motion.

        ``factor`` is 1 if the beams were measured in the stated order, −1 in the other, and 0 all at once.
        """
        if self.phases is None or not factor:
            return self
        phases = factor * self.phases
        yaws, shifts = sweep.yaw * phases, sweep.place * Pose(0j, -sweep.yaw / 2).heading * phases
        ends = shifts[self.beams] + np.exp(1j * yaws)[self.beams] * self.ends
        return self.changed(bearings=np.maximum.accumulate(self.bearings + yaws), ends=ends)

    def without(self, beams: Array) -> View:
        """Return the view with no information on the beams that a mask picks."""
        if not np.count_nonzero(beams):
            return self
        return self.with_rays(~beams[self.beams], reach=self.reach * ~beams, close=self.close & ~beams)

    def with_rays(self, kept: Array, **changes: Any) -> View:
        """Return the view with only the rays that a mask picks."""
        if len(rows := kept.nonzero()[0]) < len(kept):
            changes |= {name: getattr(self, name)[rows] for name in ("ends", "heights", "kinds", "beams")}
            changes["counts"] = None if self.counts is None else self.counts[rows]
            changes["contour"] = rows.searchsorted(self.contour[kept[self.contour]])
        return self.changed(**changes) if changes else self

    def ranges(self, places: Array, heights: Array) -> Array:
        return np.asarray(np.sqrt(np.abs(places - self.origin) ** 2 + (heights - self.height) ** 2))

    def locate(self, places: Array) -> tuple[Array, Array]:
        """Return the beams to the right and to the left of each place that is within the view, and which those are."""
        offsets, first = places - self.origin, float(self.bearings[0])
        left = self.bearings.searchsorted((np.arctan2(offsets.imag, offsets.real) - first) % math.tau + first, "right")
        left = left[within := left < len(self.bearings) + self.closed]
        beams = np.array((left - 1, left))
        beams[1, left == len(self.bearings)] = 0
        return beams, within

    def trace(self, places: Array, heights: Array, width: float = RESOLUTION) -> kernels.Traced:
        """Tell what the rays have met that pass next to some points, or within a width of them."""
        return kernels.trace(self._rays, (places, heights), (width, self.optics.spread), RESOLUTION, self.tolerance)

    @cached_property
    def _rays(self) -> kernels.Rays:
        return kernels.aim((self.origin.real, self.origin.imag, self.height), self.ends, self.heights, self.kinds)


_FIELDS = operator.attrgetter(*View.__dataclass_fields__)


def runs(flags: Array, *, closed: bool) -> list[Array]:
    """Return the indices in each run of true flags. If ``closed``, one may pass the end."""
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    if closed and len(edges) > 2 and flags[0] and flags[-1]:
        edges = [*edges[2:-1], edges[1] + len(flags)]
    return [np.arange(start, end) % len(flags) for start, end in zip(edges[::2], edges[1::2], strict=True)]
