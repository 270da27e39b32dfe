"""The model of a depth camera or a 3-D laser."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.kernels import Ending, Pixel
from ccg_monitor.perception.observations import Cloud
from ccg_monitor.perception.sensors.ground import Ground, edge_view
from ccg_monitor.perception.sensors.rules import FADING, FARTHEST, NEAR, Mount, Rules
from ccg_monitor.perception.sensors.scans import LEVEL, MEMORY
from ccg_monitor.perception.sensors.view import RESOLUTION, Layer, Optics, Ray, View

BEARINGS = np.radians(np.arange(360) - 179.5)
LOW = 0.2  # metres; an obstacle of this height may stand under the lowest ray, and a gap in the ground is as wide
SLANT = 1.5  # a camera's least range is a depth along its axis, which is this much further in a corner of the picture
_RAYS = np.array([Ray.OPEN, Ray.PASSED, Ray.HIT, Ray.PASSED, Ray.PASSED], np.uint8)  # by the kind of pixel


class CloudModel:
    """Turns one sensor's clouds into views with a beam per degree, whose heights are above the ground."""

    def __init__(self) -> None:
        self.ground = Ground()
        self._covered = np.zeros(len(BEARINGS), bool)  # a cloud does not state its field of view
        self._nearest_floor, self._farthest_floor = math.inf, 0.0
        self._blur = 0.0  # the deviation of a range, per square metre of it, as a stereo camera has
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
        floor, is_complete = mount.floor(source), valid == packing.rows * packing.columns
        if source.min_height == type(source).min_height and self._nearest_floor == math.inf and _is_flat_scan(points):
            floor, eye, is_located, points[:, 2] = -math.inf, eye + float(points[0, 2]), True, 0.0
        returns = len(points)
        if is_located and floor > -math.inf:
            points = np.concatenate((points, self._voids(points, mount)))
        offsets, heights, pixels = points[:, 0] + 1j * points[:, 1], points[:, 2] + eye, points[:, 4].astype(int)
        ranges, beams, depth = np.abs(offsets), pixels % len(BEARINGS), math.inf
        rises = points[:, 2] + (0.0 if is_located else eye - mount.height)
        if mount.has_height and floor > -math.inf:
            own = beams[:returns], ranges[:returns], heights[:returns]
            under, tilt = self.ground.under(*own, mount.level, rules.ground)
            heights -= np.append(under, self.ground.level + (tilt.conjugate() * offsets[returns:]).real)
            eye, depth = eye - self.ground.level, rules.ground.max_step + RESOLUTION * (1 + ranges)
        # A negative limit can only be meant from the body's origin, and for the upper one that reading is the safer.
        floor, ceiling = floor - self.ground.level * (floor <= 0), source.max_height - self.ground.level
        kinds = np.where(heights >= floor, Pixel.OBSTACLE, np.where(heights < -depth, Pixel.BELOW, Pixel.FLOOR))
        kinds[heights > ceiling], kinds[returns:] = Pixel.OVERHEAD, Pixel.VOID
        is_far = np.hypot(ranges, rises) >= source.min_range if source.min_range else True
        heeded = (kinds != Pixel.OBSTACLE) | is_far & ~rules.masks(origin + offsets)
        crossings = ranges * eye / np.maximum(eye - heights, 1e-9)  # where each ray meets the ground
        is_void = kinds == Pixel.VOID
        told = np.where(~heeded | is_void & (crossings > FADING * FADING * self._farthest_floor), Pixel.OVERHEAD, kinds)
        found = kernels.columns(pixels, np.where(is_void | (kinds == Pixel.BELOW), crossings, ranges), told, LOW)

        reach = np.where((found.hits < 0) | (found.endings != Ending.WHOLE), found.ends, math.inf)
        reach = np.minimum(reach, np.append(ranges, math.inf)[found.hits])
        reach = np.maximum(reach, _beside(reach).min(axis=0) * ((found.hits < 0) & (found.endings == Ending.WHOLE)))
        # A cloud that marks missing returns shows what it sees now. One that leaves them out cannot.
        self._covered &= is_complete or source.invalid == "free"
        self._covered[beams[:returns]] = True
        near = float(ranges.min(initial=math.inf, where=kinds == Pixel.FLOOR))
        if 2 * np.count_nonzero(found.edges) > self._covered.sum():
            self._nearest_floor = min(self._nearest_floor, near)
            self._farthest_floor = max(self._farthest_floor * (1 - 1 / MEMORY**2), float(found.edges.max()))
        self._learn_blur(ranges[found.hits[found.hits >= 0]])
        silent, sees_floor = (reach == 0) & (found.endings == Ending.WHOLE), self._nearest_floor < math.inf
        # Where the floor is in view, open space has points. Elsewhere, an empty cloud is what a filter leaves of it.
        if source.invalid == "free" or (not sees_floor and (is_complete or valid > 0)):
            reach[silent & self._field(cloud, mount, rules)] = FARTHEST
        blind = self._nearest_floor if sees_floor else 0.0
        least, low = (0.0, blind * (1 - LOW / max(eye, LOW))) if is_located else (blind, 0.0)
        most, kept = source.max_range or FARTHEST, heeded & (~is_void | (reach[beams] > 0))
        optics = Optics(Layer.CLOUD, LEVEL / 2, max(least, source.min_range), most, max(low, source.min_range))
        nearest, rays = found.hits[found.hits >= 0], _RAYS[kinds]
        rays[self._alike(np.flatnonzero(kept & (rays == Ray.HIT)), pixels, ranges, heights)] = Ray.ALIKE
        rays[nearest] = Ray.HIT
        view = View(
            replace(optics, noise=RESOLUTION / 2, blur=self._blur, slant=SLANT, band=(floor, ceiling)),
            origin,
            eye,
            bearings=BEARINGS,
            closed=True,
            reach=np.minimum(reach, most),
            silent=silent,
            stated_open=silent,
            close=np.zeros(len(BEARINGS), bool),
            ends=origin + offsets[kept],
            heights=heights[kept],
            kinds=rays[kept],
            beams=beams[kept],
            contour=(np.cumsum(kept) - 1)[nearest],
            counts=points[kept, 3].astype(int),
        )
        if not np.ndim(depth):
            return view
        edges = np.maximum(found.edges, _beside(found.edges).max(axis=0)) * (found.edges > 0) * (found.edges < most)
        drops = _wide(found.endings == Ending.DROP, edges > 0, 2)
        brinks = _wide(found.endings >= Ending.BRINK, edges > 0, 4) & (found.endings == Ending.BRINK)
        pairs = (Layer.DROP, drops), (Layer.BRINK, brinks)
        view.edges = tuple(edge_view(origin, BEARINGS, layer, edges, ends, min(near, blind)) for layer, ends in pairs)
        return view

    def _alike(self, hits: Array, pixels: Array, ranges: Array, heights: Array) -> Array:
        """Return the hits under a higher one of their beam, range and band of height. A wall needs no more cells."""
        hits = hits[(pixels[hits] // len(BEARINGS)).astype(np.int16).argsort(kind="stable")]
        bend = math.sqrt(self._blur / RESOLUTION) + 1e-6  # so that a step of the range is two deviations longer
        places = pixels[hits] % len(BEARINGS) + 1j * np.arctan(bend * ranges[hits]) / (2 * RESOLUTION * bend)
        return np.asarray(hits[~kernels.distinct(places, 1.0, heights[hits], LOW)])

    def _learn_blur(self, contour: Array) -> None:
        """Each range of the contour is the least of a column, which scatters about half as much as one does."""
        bends = (np.abs(np.diff(contour, 2)) / contour[1:-1] ** 2)[contour[1:-1] > 2 * NEAR]
        if len(bends) > MEMORY:
            blur = min(float(np.partition(bends, len(bends) // 2)[len(bends) // 2]), RESOLUTION)
            self._blur += (blur - self._blur) / (MEMORY if self._blur else 1)

    def _voids(self, points: Array, mount: Mount) -> Array:
        """Return far ends, as rows like those of points, for the rays that used to return something and now do not.

        A sensor that never repeats its rays has none: an empty pixel is then only one that it did not look at.
        """
        if not np.array_equal(mount.matrix, self._matrix):
            self._matrix, self._ages[:] = mount.matrix, 0
        pixels = points[:, 4].astype(int)
        if before := np.count_nonzero(self._ages == 2):
            self._repeats += (np.count_nonzero(self._ages[pixels] == 2) / before - self._repeats) * 4 / MEMORY
        np.minimum(self._ages, 1, out=self._ages)
        self._ages[pixels], self._rays[pixels] = 2, points[:, :3]
        empty = np.flatnonzero(self._ages == 1) if self._repeats > 0.7 else pixels[:0]
        rays = self._rays[empty]
        return np.column_stack((rays * (FARTHEST / 100 / np.linalg.norm(rays, axis=1)[:, None]), 0 * empty, empty))

    def _field(self, cloud: Cloud, mount: Mount, rules: Rules) -> Array:
        """Tell which beams the sensor covers."""
        if not rules.source.field_of_view:
            return self._covered
        axis = complex(*mount.matrix[:2, 2 if "optical" in cloud.frame else 0]) if mount.is_sensor else 1
        return np.asarray(np.abs(np.angle(np.exp(1j * BEARINGS) / (axis or 1))) <= rules.source.field_of_view / 2)


def _beside(values: Array) -> Array:
    """Return the greater value of the two beams to the right of each, and of the two to its left.

    A column of pixels may run from one beam into the next, and leave a beam empty, or its ground cut short.
    """
    padded = np.concatenate((values[-2:], values, values[:2]))
    pairs = np.maximum(padded[:-1], padded[1:])
    return np.array((pairs[:-3], pairs[3:]))


def _wide(flags: Array, known: Array, beams: int) -> Array:
    """Tell which flags have most of the known ones set within so many beams. Holes and reflections are narrow."""
    window = np.arange(len(flags)) + np.arange(-beams, beams + 1)[:, None]
    flagged, every = (some.take(window, mode="wrap").sum(axis=0) for some in (flags, known))
    return np.asarray(flags & (flagged >= np.maximum(2 / 3 * every, beams)))


def _is_flat_scan(points: Array) -> bool:
    """Tell a 2-D laser's returns from a floor, which may be as flat, but has points behind points."""
    if not len(points) or np.ptp(points[:, 2]) > RESOLUTION / 5:
        return False
    ranges = np.hypot(*points[:, :2].T)[np.arctan2(points[:, 1], points[:, 0]).argsort()]
    return len(ranges) < 3 or bool(np.median(np.abs(np.diff(ranges)) - LEVEL * ranges[1:]) < 3 * RESOLUTION)
