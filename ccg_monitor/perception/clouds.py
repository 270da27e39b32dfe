"""The model of a depth camera or a 3-D laser."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.perception.observations import Cloud
from ccg_monitor.perception.rules import FARTHEST, NEAR, Mount, Rules
from ccg_monitor.perception.scans import MEMORY
from ccg_monitor.perception.view import RESOLUTION, Optics, Ray, View

BEARINGS = np.radians(np.arange(360) - 179.5)
SPREAD = math.radians(1.5)
LOW = 0.2  # metres; where the lowest ray is higher, an obstacle may stand under it
SLANT = 1.5  # a camera's least range is a depth along its axis, which is this much further in a corner of the picture


class CloudModel:
    """Turns one sensor's clouds into views with a beam per degree. It learns the field of view from the points."""

    def __init__(self) -> None:
        self._covered = np.zeros(len(BEARINGS), bool)
        self._steepest, self._nearest_floor = 0.0, math.inf
        self._matrix, self._repeats = np.eye(4), 0.0  # the last mount, and the share of pixels that return again
        self._ages = np.zeros(kernels.PIXELS, np.uint8)  # 2 if a pixel returned something last time, 1 if ever
        self._rays = np.zeros((kernels.PIXELS, 3), np.float32)

    def read(self, cloud: Cloud, mount: Mount, rules: Rules) -> View:
        """Return the view in the body frame."""
        source, origin, (data, packing) = rules.source, mount.origin if mount.is_sensor else 0j, cloud.packed()
        # A frame on the floor or in the world is not the sensor's own, so its rays are not known.
        is_located = mount.is_sensor and bool(mount.height or not mount.has_height)
        eye = mount.height if is_located else NEAR / 2
        matrix = mount.matrix[:3] - np.outer((origin.real, origin.imag, eye), (0, 0, 0, 1))
        points, valid = kernels.project(data, packing, matrix, FARTHEST)
        offsets, heights = points[:, 0] + 1j * points[:, 1], points[:, 2] + eye
        floor, is_complete = mount.floor(source), valid == packing.rows * packing.columns
        if source.min_height == type(source).min_height and _is_flat_scan(offsets, heights):
            floor, eye, is_located = -math.inf, float(heights.mean()), True
        voids = self._voids(points, mount) if is_located and floor > -math.inf else np.empty((0, 3))
        heeded = (heights < floor) | (np.abs(offsets) >= source.min_range) & ~rules.masks(origin + offsets)
        offsets, heights = offsets[heeded], heights[heeded]
        ranges, beams = np.abs(offsets), _beams(offsets)

        is_floor, is_hit = heights < floor, (heights >= floor) & (heights <= source.max_height)
        outwards = ranges.argsort()
        reach, nearest = np.zeros(len(BEARINGS)), np.full(len(BEARINGS), -1)
        floors, hits = outwards[is_floor[outwards]], outwards[is_hit[outwards]][::-1]
        reach[beams[floors]] = ranges[floors]
        # A cloud that marks missing returns shows what it sees now. One that leaves them out cannot.
        self._covered &= is_complete or source.invalid == "free"
        self._covered[beams] = True
        if 2 * np.count_nonzero(reach) > self._covered.sum():
            self._nearest_floor = min(self._nearest_floor, float(ranges[floors[0]]))
            self._steepest = max(self._steepest, eye / max(self._nearest_floor, RESOLUTION))
        reach[beams[hits]], nearest[beams[hits]] = ranges[hits], hits
        reach = _bridged(reach)
        silent, sees_floor = reach == 0, self._nearest_floor < math.inf
        # Where the floor is in view, open space has points. Elsewhere, an empty cloud is what a filter leaves of it.
        if source.invalid == "free" or (not sees_floor and (is_complete or valid > 0)):
            reach[silent & self._field(cloud, mount, rules)] = FARTHEST
        void_ends, void_heights = voids[:, 0] + 1j * voids[:, 1], voids[:, 2] + eye
        is_told = reach[_beams(void_ends)] > 0
        near = (eye - LOW) / self._steepest if self._steepest and is_located else 0.0
        least = max(source.min_range, self._nearest_floor if sees_floor and not is_located else 0.0)
        most = source.max_range or FARTHEST
        return View(
            Optics(
                "cloud",
                SPREAD,
                least,
                most,
                max(near, source.min_range),
                RESOLUTION / 2,
                SLANT,
                (floor, source.max_height),
            ),
            origin,
            eye,
            bearings=BEARINGS,
            closed=True,
            reach=np.minimum(reach, most),
            silent=silent,
            stated_open=silent,
            close=np.zeros(len(BEARINGS), bool),
            ends=origin + np.append(offsets, void_ends[is_told]),
            heights=np.append(heights, void_heights[is_told]),
            kinds=np.append(np.where(is_hit, Ray.HIT, Ray.PASSED), np.full(is_told.sum(), Ray.OPEN)),
            beams=np.append(beams, _beams(void_ends[is_told])),
            counts=np.append(points[heeded, 3], np.zeros(is_told.sum())).astype(int),
            contour=nearest[nearest >= 0],
        )

    def _voids(self, points: Array, mount: Mount) -> Array:
        """Return far ends for the rays that have returned something before, and now do not.

        A sensor that never repeats its rays has none: an empty pixel is then only one that it did not look at.
        """
        if not np.array_equal(mount.matrix, self._matrix):
            self._matrix, self._ages[:] = mount.matrix, 0
        pixels = points[:, 4].astype(int)
        if before := np.count_nonzero(self._ages == 2):
            self._repeats += (np.count_nonzero(self._ages[pixels] == 2) / before - self._repeats) * 4 / MEMORY
        np.minimum(self._ages, 1, out=self._ages)
        self._ages[pixels], self._rays[pixels] = 2, points[:, :3]
        rays = self._rays[np.flatnonzero(self._ages == 1) if self._repeats > 0.7 else []]
        return np.asarray(rays * (FARTHEST / 100 / np.linalg.norm(rays, axis=1, keepdims=True)), float)

    def _field(self, cloud: Cloud, mount: Mount, rules: Rules) -> Array:
        """Tell which beams the sensor covers."""
        if not rules.source.field_of_view:
            return self._covered
        axis = complex(*mount.matrix[:2, 2 if "optical" in cloud.frame else 0]) if mount.is_sensor else 1
        return np.asarray(np.abs(np.angle(np.exp(1j * BEARINGS) / (axis or 1))) <= rules.source.field_of_view / 2)


def _beams(offsets: Array) -> Array:
    return np.asarray((np.degrees(np.angle(offsets)) + 180).astype(int) % len(BEARINGS))


def _bridged(reach: Array) -> Array:
    """Give one or two empty beams between columns of pixels the lesser reach of those."""
    left, right = (np.where((beside := np.roll(reach, side)) > 0, beside, np.roll(reach, 2 * side)) for side in (-1, 1))
    return np.where(reach > 0, reach, np.minimum(left, right))


def _is_flat_scan(offsets: Array, heights: Array) -> bool:
    """Tell a 2-D laser's returns from a floor, which may be as flat, but has points behind points."""
    if not len(heights) or np.ptp(heights) > RESOLUTION / 5:
        return False
    ranges = np.abs(offsets)[np.angle(offsets).argsort()]
    return len(ranges) < 3 or bool(np.median(np.abs(np.diff(ranges)) - 2 * SPREAD * ranges[1:]) < 3 * RESOLUTION)
