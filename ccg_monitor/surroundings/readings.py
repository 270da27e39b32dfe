"""One scan or cloud, converted to obstacles in the body frame and then placed in the state's frame."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config.surroundings import SourceConfig
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles, thinned
from ccg_monitor.surroundings.observations import Cloud, Scan
from ccg_monitor.surroundings.sight import NARROWEST_VIEW, TURN, Sector, View, gaps_between, widened

LEVEL = math.sin(math.radians(3))  # slope up to which a scan counts as level, so that no height band applies
SEAM = math.radians(20)  # a laser that sweeps all but this angle counts as seeing all round
FARTHEST = 1e4  # metres; a coordinate beyond it is a driver's mark for no return
RANGE_NOISE = 0.02  # metres
BINS = 180  # of the bearings at which a cloud has points
FLAT = 0.002  # metres of height


@dataclass(frozen=True)
class Rules:
    """How to read a source's messages."""

    source: SourceConfig
    gap: float  # narrowest blind sector among beams without information
    masks: Callable[[Array], Array] | None  # tells which points of the body frame are the robot's own


@dataclass(frozen=True)
class Mount:
    matrix: Array  # (4, 4) from the sensor's frame to the body's
    has_height: bool  # False if the sensor's height is only assumed
    is_sensor: bool = True  # False for a frame of the world, which says nothing of where the sensor is

    @property
    def origin(self) -> complex:
        return complex(self.matrix[0, 3], self.matrix[1, 3])

    def floor(self, source: SourceConfig) -> float:
        """Return the height below which points are floor. The default would hide obstacles from an unknown height."""
        known = self.has_height or source.min_height != SourceConfig.min_height
        return source.min_height if known else -math.inf


class ScanReturns:
    """A scan in the body frame."""

    def __init__(self, scan: Scan, mount: Mount, rules: Rules) -> None:
        self._scan, self._mount, self._rules = scan, mount, rules
        matrix, ranges = mount.matrix, scan.ranges.astype(float)
        angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
        cosines, sines = np.cos(angles), np.sin(angles)
        self._beams = complex(*matrix[:2, 0]) * cosines + complex(*matrix[:2, 1]) * sines
        self._reach = min(scan.range_max, rules.source.max_range or math.inf)
        close = ranges == -math.inf
        valid = (ranges >= scan.range_min) & (ranges > 0)
        # A fixed-distance ranger has no span between its limits, and says "something" with −inf alone.
        hit = valid & (ranges < min(scan.range_max, FARTHEST))
        self._informed = informed = valid | close | (rules.source.invalid == "free")
        for first, last in zip(*(rules.source.ignore_angles[i::2] for i in (0, 1)), strict=True):
            informed &= (angles - first) % TURN > (last - first) % TURN
        lengths = np.where(hit, ranges, scan.range_min)
        if math.hypot(*matrix[2, :2]) > LEVEL:
            hit &= self._in_band(matrix[2, 0] * cosines + matrix[2, 1] * sines, lengths)
        tips = mount.origin + lengths * self._beams
        if rules.masks is not None:
            informed &= ~((hit | close) & rules.masks(tips))
        self._hit = hit = hit & informed
        self._close = close = close & informed
        width = abs(scan.angle_increment) / 2 if scan.solid else 0.0
        self.points = Obstacles(tips[hit], None, width * lengths.max(initial=0.0, where=hit))
        self.beams = NOTHING
        if close.any():
            self.beams = Obstacles(np.full(close.sum(), mount.origin), tips[close], width * scan.range_min)

    @staticmethod
    def is_informative(scan: Scan, source: SourceConfig) -> bool:
        ranges = scan.ranges
        if source.invalid == "free":
            return len(ranges) > 0
        return bool(((ranges >= max(scan.range_min, 1e-9)) | (ranges == -math.inf)).any())

    @property
    def shares(self) -> tuple[Array, Array]:
        """The fractions of the sweep at which the points and the beams were measured."""
        last = max(len(self._hit) - 1, 1)
        return np.flatnonzero(self._hit) / last, np.flatnonzero(self._close) / last

    @cached_property
    def view(self) -> View:
        step, count = abs(self._scan.angle_increment), len(self._beams)
        origin, reach = self._mount.origin, self._reach * float(np.abs(self._beams).min())
        if step * count >= TURN - SEAM and step * (count - self._informed.sum() + 1) + SEAM < self._rules.gap:
            return View(origin, (), reach)
        bearings = np.angle(self._beams)
        if step * (count - 1) < NARROWEST_VIEW and self._informed.any():
            blind = [widened(sector) for sector in gaps_between(bearings[self._informed], math.pi)]
        else:
            blind = gaps_between(bearings[self._informed], self._rules.gap + step)
            if step * count < TURN - SEAM:
                blind += gaps_between(bearings, max(SEAM, 2 * step))
        return View(origin, tuple(blind), reach)

    def hides(self, points: Array) -> tuple[Array, Array]:
        """Tell which points of the body frame this scan cannot show to be gone, and which of those it has lost.

        The first are outside its fan or inside its minimum range. The lost ones are inside the minimum range on a
        beam without information, which is just what an obstacle there looks like.
        """
        scan, matrix, offsets = self._scan, self._mount.matrix, points - self._mount.origin
        x, y = ((offsets * complex(*matrix[:2, axis]).conjugate()).real for axis in (0, 1))
        step, count = scan.angle_increment or TURN, len(scan.ranges)
        beam = (((np.arctan2(y, x) - scan.angle_min) / step + 0.5) % (TURN / abs(step))).astype(int)
        outside = (beam >= count) & (abs(step) * count < TURN - SEAM)
        beam = np.minimum(beam, count - 1)
        depth, blank = scan.range_min - np.abs(offsets), ~self._informed[beam]
        too_close = (depth > np.where(blank, -RANGE_NOISE, 0.0)) & ~self._hit[beam]
        return outside | too_close, ~outside & blank & (depth > 0)

    def _in_band(self, slopes: Array, lengths: Array) -> Array:
        """Tell which returns of a tilted scan are at an obstacle's height, and end its reach where it leaves that."""
        source, height = self._rules.source, self._mount.matrix[2, 3]
        floor = source.min_height if height > source.min_height else -math.inf
        for slope, room in ((-slopes.min(), height - floor), (slopes.max(), source.max_height - height)):
            if slope > 0 and room > 0:
                self._reach = min(self._reach, room / slope)
        heights = height + slopes * lengths
        inside: Array = (heights >= floor) & (heights <= source.max_height)
        return inside


class CloudReturns:
    """A cloud in the body frame. ``covered`` holds the bearings at which its sensor has had points, and is updated."""

    def __init__(self, cloud: Cloud, coordinates: Array, mount: Mount, rules: Rules, covered: Array) -> None:
        source, matrix = rules.source, mount.matrix
        # Drivers mark a missing return with NaN, an infinity, or the origin itself.
        size = np.abs(coordinates).max(axis=0, initial=0.0)
        valid = (size < (FARTHEST if mount.is_sensor else math.inf)) & (size > 0)
        complete = bool(valid.all())
        # Single precision is quicker, and enough within a sensor's range.
        motion = matrix[:3].astype(coordinates.dtype if mount.is_sensor else float)
        x, y, z = motion[:, :3] @ (coordinates if complete else coordinates.compress(valid, axis=1)) + motion[:, 3:]
        origin = mount.origin if mount.is_sensor else 0j
        floor = mount.floor(source)
        if source.min_height == SourceConfig.min_height and _is_flat_scan(x - origin.real, y - origin.imag, z):
            floor = -math.inf
        wanted = (z >= floor) & (z <= source.max_height)
        self.points = thinned(x[wanted], y[wanted])
        if rules.masks is not None:
            self.points = self.points[~rules.masks(self.points.starts)]
        self.beams = NOTHING
        if source.field_of_view:
            axis = complex(*matrix[:2, 2 if "optical" in cloud.frame else 0]) if mount.is_sensor else 1
            edge = float(np.angle(axis)) + source.field_of_view / 2
            blind: list[Sector] = [(edge, TURN - source.field_of_view)] if source.field_of_view < TURN - SEAM else []
        else:
            # A cloud that marks missing returns shows what it sees now. One that leaves them out cannot.
            if not complete and source.invalid != "free":
                covered[:] = False
            stride = len(x) // 5000 | 1
            bearings = np.arctan2(y[::stride] - origin.imag, x[::stride] - origin.real)
            covered[(bearings % TURN * (BINS / TURN)).astype(int) % BINS] = True
            blind = gaps_between((np.flatnonzero(covered) + 0.5) * (TURN / BINS), rules.gap)
        if source.field_of_view or covered.any():
            blind = [widened(sector) for sector in blind]
        self.view = View(origin, tuple(blind), source.max_range or math.inf)

    @staticmethod
    def is_informative(coordinates: Array, source: SourceConfig) -> bool:
        """An empty cloud is what a filter leaves of free space; one of nothing but missing returns says nothing."""
        if source.invalid == "free" or not coordinates.size:
            return True
        parts = (coordinates[:, ::101], coordinates)  # a sample nearly always settles it
        return any((np.isfinite(part).all(axis=0) & part.any(axis=0)).any() for part in parts)


def _is_flat_scan(x: Array, y: Array, z: Array) -> bool:
    """Tell a 2-D laser's returns from a floor, which may be as flat, but has points behind points."""
    if not len(z) or np.ptp(z[:: len(z) // 50 + 1]) > FLAT or np.ptp(z) > FLAT:
        return False
    ranges = np.hypot(x, y)[np.arctan2(y, x).argsort()]
    return len(z) < 3 or bool(np.median(np.abs(np.diff(ranges)) - 0.05 * ranges[1:]) < 0.03)


def placed(obstacles: Obstacles, first: Array, last: Array, shares: Array | float) -> Obstacles:
    """Move obstacles from the body frame to the state's, each by the pose at its share of the way between two."""
    if not len(obstacles):
        return obstacles
    turn = (last[2] - first[2] + math.pi) % TURN - math.pi
    turns = np.exp(1j * (first[2] + turn * shares))
    origins = complex(first[0], first[1]) + complex(last[0] - first[0], last[1] - first[1]) * shares
    ends = None if obstacles.ends is None else origins + turns * obstacles.ends
    return Obstacles(origins + turns * obstacles.starts, ends, obstacles.radius)
