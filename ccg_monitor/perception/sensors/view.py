"""What one message shows, whatever the type of its sensor. Places are complex numbers, with heights beside them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from functools import cached_property
from typing import Any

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


class Layer(Enum):
    """Views of one layer show the same things, so each may clear what another has hit."""

    LASER, CLOUD, RANGER, DROP, BRINK = auto(), auto(), auto(), auto(), auto()


@dataclass(frozen=True)
class Optics:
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

    @cached_property
    def step(self) -> float:
        """The mean angle between two beams."""
        return float(self.bearings[-1] - self.bearings[0]) / max(len(self.bearings) - 1, 1)

    @cached_property
    def hits(self) -> Array:
        """The rays that ended on an obstacle."""
        return np.flatnonzero(self.kinds == Ray.HIT)

    @cached_property
    def hit_points(self) -> tuple[Array, Array]:
        """Their places and heights."""
        return self.ends[self.hits], self.heights[self.hits]

    @cached_property
    def company(self) -> tuple[Array, Array]:
        """How many rays next to each hit, its own included, came back from the same range; and whether it *trails*.

        A trailing hit is alone, and just behind an edge. A ray that grazes an edge ends in the air like that.
        """
        beyond, _, agreeing = self.trace(*self.hit_points, 4 * RESOLUTION)
        is_alone = agreeing == 1  # which says nothing of a sensor whose rays are that sparse
        return agreeing, is_alone & (beyond < -self.tolerance * (2 * is_alone.sum() < len(is_alone) or math.inf))

    @property
    def is_informative(self) -> bool:
        return bool(self.reach.any() or self.close.any())

    @property
    def too_close(self) -> Obstacles:
        """The stretches of beams on which something is too close to measure."""
        if not self.close.any():
            return NOTHING
        tips = self.origin + self.optics.least * np.exp(1j * self.bearings[self.close])
        width = 0.0 if self.optics.has_shape else self.optics.least * self.step / 2
        return Obstacles(np.full(len(tips), self.origin), tips, width)

    def moved(self, pose: Pose, **changes: Any) -> View:
        """Return the view in the frame in which its own has a pose."""
        edges = tuple(edges.moved(pose, **changes) for edges in self.edges)
        changes |= {"origin": pose.apply(self.origin), "bearings": self.bearings + pose.yaw, "edges": edges}
        return replace(self, fleeting=self.fleeting.moved(pose), ends=pose.apply(self.ends), **changes)

    def deskewed(self, sweep: Pose, factor: int) -> View:
        """Return the view in the body's frame half way through a sweep, during which the body made this motion.

        ``factor`` is 1 if the beams were measured in the stated order, −1 in the other, and 0 all at once.
        """
        if self.phases is None or not factor:
            return self
        phases = factor * self.phases
        yaws, shifts = sweep.yaw * phases, sweep.place * Pose(0j, -sweep.yaw / 2).heading * phases
        ends = shifts[self.beams] + np.exp(1j * yaws)[self.beams] * self.ends
        return replace(self, bearings=np.maximum.accumulate(self.bearings + yaws), ends=ends)

    def without(self, beams: Array) -> View:
        """Return the view with no information on the beams that a mask picks."""
        if not beams.any():
            return self
        kept = ~beams[self.beams]
        rays = {name: getattr(self, name)[kept] for name in ("ends", "heights", "kinds", "beams")}
        rays["counts"] = None if self.counts is None else self.counts[kept]
        contour = (np.cumsum(kept) - 1)[self.contour[kept[self.contour]]]
        return replace(self, reach=self.reach * ~beams, close=self.close & ~beams, contour=contour, **rays)

    def ranges(self, places: Array, heights: Array) -> Array:
        return np.asarray(np.hypot(np.abs(places - self.origin), heights - self.height))

    def locate(self, places: Array) -> tuple[Array, Array]:
        """Return the beams to the right and to the left of each place that is within the view, and which those are."""
        turned = (np.angle(places - self.origin) - self.bearings[0]) % math.tau + self.bearings[0]
        left = self.bearings.searchsorted(turned, side="right")
        within = (left < len(self.bearings)) | self.closed
        return np.array((left[within] - 1, left[within] % len(self.bearings))), within

    def trace(self, places: Array, heights: Array, width: float = RESOLUTION) -> kernels.Traced:
        """Tell what the rays have met that pass next to some points, or within a width of them."""
        return kernels.trace(self._rays, (places, heights), (width, self.optics.spread), RESOLUTION, self.tolerance)

    @cached_property
    def _rays(self) -> kernels.Rays:
        return kernels.aim((self.origin.real, self.origin.imag, self.height), self.ends, self.heights, self.kinds)


def runs(flags: Array, *, closed: bool) -> list[Array]:
    """Return the indices in each run of true flags. If ``closed``, one may pass the end."""
    edges = np.flatnonzero(np.append(flags, False) != np.append(False, flags)).tolist()
    if closed and len(edges) > 2 and flags[0] and flags[-1]:
        edges = [*edges[2:-1], edges[1] + len(flags)]
    return [np.arange(start, end) % len(flags) for start, end in zip(edges[::2], edges[1::2], strict=True)]
