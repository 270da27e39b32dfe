"""A depth camera's or a 3-D laser's clouds, as views with one beam per degree."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.obstacles import thinned
from ccg_monitor.sensing.observations import Cloud
from ccg_monitor.sensing.rules import FARTHEST, Mount, Rules
from ccg_monitor.sensing.view import TURN, Optics, View, runs

BINS = 360
BEARINGS = (np.arange(BINS) + 0.5) * (TURN / BINS) - math.pi
BETWEEN_COLUMNS = 2  # empty bins in a row that only show how coarse the sensor is
CELL = 0.05  # metres of range; of the points in one bin and cell, only the nearest is remembered
SAMPLE = 6000  # points that are enough to tell what a sensor covers
FLAT = 0.002  # metres of height
LOW = 0.2  # metres; where the lowest ray is higher, an obstacle may stand under it
MARGIN = 0.03  # of slope, at the upper and lower edges of the view
LEAST_DEPTH = 0.8  # metres; no sensor is taken to be blind further out, unless `min_range` says so
NOISE = 0.005  # metres


class CloudReader:
    """Reads one sensor's clouds. A cloud does not state its field of view, so that is learned from its points."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._covered = np.zeros(BINS, bool)
        self._slopes = (math.inf, -math.inf)
        self._nearest = self._nearest_floor = math.inf
        self._sees_floor = False

    def read(self, cloud: Cloud, mount: Mount) -> View:
        """Return the view in the body frame."""
        source, origin = self.rules.source, mount.origin if mount.is_sensor else 0j
        (x, y, z), complete = _valid_points(cloud, mount)
        floor = mount.floor(source)
        if source.min_height == type(source).min_height and _is_flat_scan(x - origin.real, y - origin.imag, z):
            floor = -math.inf
        some = slice(None, None, len(z) // SAMPLE | 1)
        bins, ranges = _polar(x[some] + 1j * y[some] - origin)
        ground = z[some] < floor
        floor_reach = np.zeros(BINS)
        outwards = np.flatnonzero(ground)[ranges[ground].argsort()]
        floor_reach[bins[outwards]] = ranges[outwards]
        # A cloud that marks missing returns shows what it sees now. One that leaves them out cannot.
        self._covered &= complete or source.invalid == "free"
        self._learn(bins, ranges, z[some] - mount.height, ground, floor_reach)

        wanted = np.flatnonzero((z >= floor) & (z <= source.max_height))
        points = x[wanted].astype(float) + 1j * y[wanted]
        heeded = ~self.rules.masks(points) & (np.abs(points - origin) >= source.min_range)
        points, heights = points[heeded], z[wanted[heeded]]
        chosen, beams, ranges, heights = _representatives(points - origin, heights, mount.height)
        nearest = np.full(BINS, math.inf)
        nearest[beams[::-1]] = ranges[::-1]
        struck = nearest < math.inf
        silent = ~struck & (floor_reach == 0)
        # Where the floor is in view, open space has points. Elsewhere, an empty cloud is what a filter leaves of it.
        trusted = source.invalid == "free" or (not self._sees_floor and (complete or len(z) > 0))
        is_open = self._field(cloud, mount) & trusted
        reach = np.where(struck, nearest, np.where(silent, FARTHEST * is_open, floor_reach))
        reach, struck, silent = _bridged(reach, struck, silent)
        others = np.delete(points, chosen)
        return View(
            origins=np.full(BINS, origin),
            bearings=BEARINGS,
            reach=np.minimum(reach, source.max_range or math.inf),
            struck=struck,
            silent=silent,
            close=np.zeros(BINS, bool),
            closed=True,
            gap=self.rules.gap,
            optics=self._optics(mount, floor),
            hits=points[chosen],
            beams=beams,
            heights=heights,
            rest=thinned(others.real, others.imag),
        )

    def _learn(self, bins: Array, ranges: Array, rises: Array, ground: Array, floor_reach: Array) -> None:
        if not len(bins):
            return
        self._covered[bins] = True
        slopes = rises / np.maximum(ranges, 1e-3)
        self._slopes = min(self._slopes[0], float(slopes.min())), max(self._slopes[1], float(slopes.max()))
        self._nearest = min(self._nearest, float(ranges.min()))
        if 2 * np.count_nonzero(floor_reach) > self._covered.sum():
            self._sees_floor = True
            self._nearest_floor = min(self._nearest_floor, float(ranges[ground].min()))

    def _field(self, cloud: Cloud, mount: Mount) -> Array:
        """Tell which bins the sensor covers."""
        width = self.rules.source.field_of_view
        if not width:
            return self._covered
        axis = complex(*mount.matrix[:2, 2 if "optical" in cloud.frame else 0]) if mount.is_sensor else 1
        return np.asarray(np.abs(np.angle(np.exp(1j * BEARINGS) / (axis or 1))) <= width / 2)

    def _optics(self, mount: Mount, floor: float) -> Optics:
        least, (lowest, highest) = self.rules.source.min_range, self._slopes
        keep = max(min(1.15 * self._nearest + CELL, LEAST_DEPTH), least)
        optics = Optics(least, keep, "cloud", band=(floor, self.rules.source.max_height), noise=NOISE)
        if not (mount.is_sensor and mount.height):  # the frame is not the sensor's, so the slopes are not its rays'
            return replace(optics, keep=max(keep, 1.05 * self._nearest_floor)) if self._sees_floor else optics
        near = (mount.height - LOW) / -lowest if self._sees_floor and lowest < 0 else 0.0
        margin = min(MARGIN, (highest - lowest) / 4) if highest - lowest > MARGIN else -MARGIN
        return replace(optics, near=max(near, least), height=mount.height, slopes=(lowest + margin, highest - margin))


def _valid_points(cloud: Cloud, mount: Mount) -> tuple[Array, bool]:
    """Return the (3, N) returns in the body frame, and whether the cloud had nothing else."""
    coordinates = cloud.points()
    # Drivers mark a missing return with NaN, an infinity, or the origin itself.
    size = np.abs(coordinates).max(axis=0, initial=0.0)
    valid = (size < (FARTHEST if mount.is_sensor else math.inf)) & (size > 0)
    complete = bool(valid.all())
    # Single precision is quicker, and enough within a sensor's range.
    motion = mount.matrix[:3].astype(coordinates.dtype if mount.is_sensor else float)
    return motion[:, :3] @ (coordinates if complete else coordinates.compress(valid, axis=1)) + motion[:, 3:], complete


def _polar(offsets: Array) -> tuple[Array, Array]:
    return ((np.angle(offsets) + math.pi) * (BINS / TURN)).astype(int) % BINS, np.abs(offsets)


def _representatives(offsets: Array, heights: Array, eye: float) -> tuple[Array, Array, Array, Array]:
    """Return the index, bin and range of the nearest point in each cell, and the cell's height nearest to ``eye``."""
    bins, ranges = _polar(offsets)
    order = (bins * (2 * FARTHEST) + np.minimum(ranges, FARTHEST)).argsort()
    cells = bins[order] * (2 * FARTHEST / CELL) + np.floor(ranges[order] / CELL)
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    if len(firsts):
        # Noise scatters one surface over the cells next to each other, so they share their heights.
        is_new = np.diff(cells[firsts], prepend=-2) > 1
        spans = (ufunc.reduceat(heights[order], firsts[is_new]) for ufunc in (np.minimum, np.maximum))
        heights = np.clip(eye, *spans)[np.cumsum(is_new) - 1]
    return order[firsts], bins[order[firsts]], ranges[order[firsts]], heights


def _bridged(reach: Array, struck: Array, silent: Array) -> tuple[Array, Array, Array]:
    """Give the empty bins between two columns of pixels what the nearer of those has."""
    starts, lengths = runs(silent, closed=True)
    starts, lengths = starts[lengths <= BETWEEN_COLUMNS], lengths[lengths <= BETWEEN_COLUMNS]
    after, taken = (starts + lengths) % BINS, np.arange(BINS)
    for offset in range(BETWEEN_COLUMNS):
        taken[(starts + np.minimum(offset, lengths - 1)) % BINS] = np.where(
            reach[starts - 1] < reach[after], starts - 1, after
        )
    return reach[taken], struck[taken], silent[taken]


def _is_flat_scan(x: Array, y: Array, z: Array) -> bool:
    """Tell a 2-D laser's returns from a floor, which may be as flat, but has points behind points."""
    if not len(z) or np.ptp(z[:: len(z) // 50 + 1]) > FLAT or np.ptp(z) > FLAT:
        return False
    ranges = np.hypot(x, y)[np.arctan2(y, x).argsort()]
    return len(z) < 3 or bool(np.median(np.abs(np.diff(ranges)) - 0.05 * ranges[1:]) < 0.03)
