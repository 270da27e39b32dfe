"""The model of a depth camera or a 3-D laser."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.kernels import Ending, Pixel
from ccg_monitor.perception.observations import Cloud
from ccg_monitor.perception.sensors.ground import Ground, edge_view
from ccg_monitor.perception.sensors.rules import FADING, FARTHEST, NEAR, Mount, Rules
from ccg_monitor.perception.sensors.scans import LEVEL, MEMORY
from ccg_monitor.perception.sensors.view import HIT, RESOLUTION, Layer, Optics, Ray, View
from ccg_monitor.perception.sensors.voids import Voids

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
        self._voids = Voids()

    def read(self, cloud: Cloud, mount: Mount, rules: Rules) -> View:
        """Return the view in the body frame."""
        source, origin, (data, packing) = rules.source, mount.origin if mount.is_sensor else 0j, cloud.packed()
        # A frame on the floor or in the world is not the sensor's own, so its rays are not known.
        is_located = mount.is_sensor and bool(mount.height or not mount.has_height)
        eye, matrix = mount.height if is_located else NEAR / 2, mount.matrix[:3].copy()
        matrix[:, 3] -= origin.real, origin.imag, eye
        image, valid = kernels.project(data, packing, matrix, FARTHEST)
        floor, is_complete = mount.floor(source), valid == packing.rows * packing.columns
        if source.min_height == type(source).min_height and self._nearest_floor == math.inf and _is_flat_scan(image):
            floor, eye, is_located, image.rises[:] = -math.inf, eye + float(image.rises[0]), True, 0.0
        returns = len(image.pixels)
        offsets, rises, counts, pixels = self._voids.added(image, mount) if is_located and floor > -math.inf else image
        ranges, heights, beams = np.abs(offsets), rises + eye, pixels - pixels // len(BEARINGS) * len(BEARINGS)
        is_far = (
            np.hypot(ranges, rises + (not is_located) * (eye - mount.height)) >= source.min_range
            if source.min_range
            else None
        )
        lowest: Array | float = -math.inf
        if has_ground := mount.has_height and floor > -math.inf:
            own = beams[:returns], ranges[:returns], heights[:returns]
            under, tilt = self.ground.under(*own, mount.level, rules.ground)
            heights[:returns] -= under
            heights[returns:] -= self.ground.level + (tilt.conjugate() * offsets[returns:]).real
            eye, lowest = eye - self.ground.level, -RESOLUTION * ranges - (rules.ground.max_step + RESOLUTION)
        # A negative limit can only be meant from the body's origin, and for the upper one that reading is the safer.
        floor, ceiling = floor - self.ground.level * (floor <= 0), source.max_height - self.ground.level
        kinds = np.full(len(pixels), Pixel.FLOOR.value, np.uint8)
        kinds[heights < lowest] = Pixel.BELOW.value
        kinds[heights >= floor] = Pixel.OBSTACLE.value
        kinds[heights > ceiling], kinds[returns:] = Pixel.OVERHEAD.value, Pixel.VOID.value
        ends, kept = origin + offsets, np.ones(len(pixels), bool)
        if is_far is not None or rules.has_masks:
            kept = (kinds != Pixel.OBSTACLE.value) | ~rules.masks(ends) & (True if is_far is None else is_far)
        found = self._columns(pixels, (ranges, heights, eye), kinds, kept)

        is_open, is_whole = found.hits < 0, found.endings == Ending.WHOLE.value
        nearest, reach = found.hits[~is_open], np.where(is_open | ~is_whole, found.ends, math.inf)
        reach[~is_open] = np.minimum(reach[~is_open], ranges[nearest])
        reach = np.maximum(reach, np.minimum(*_beside(reach)) * (is_open & is_whole))
        # A cloud that marks missing returns shows what it sees now. One that leaves them out cannot.
        self._covered &= is_complete or source.invalid == "free"
        self._covered[beams[:returns]] = True
        near = float(ranges[kinds == Pixel.FLOOR.value].min(initial=math.inf))
        if 2 * np.count_nonzero(found.edges) > np.count_nonzero(self._covered):
            self._nearest_floor = min(self._nearest_floor, near)
            self._farthest_floor = max(self._farthest_floor * (1 - 1 / MEMORY**2), float(found.edges.max()))
        self._learn_blur(ranges[nearest])
        silent, sees_floor = (reach == 0) & is_whole, self._nearest_floor < math.inf
        # Where the floor is in view, open space has points. Elsewhere, an empty cloud is what a filter leaves of it.
        if source.invalid == "free" or (not sees_floor and (is_complete or valid > 0)):
            reach[silent & self._field(cloud, mount, rules)] = FARTHEST
        blind = self._nearest_floor if sees_floor else 0.0
        least, low = (0.0, blind * (1 - LOW / max(eye, LOW))) if is_located else (blind, 0.0)
        kept[returns:] = reach[beams[returns:]] > 0
        most, rays = source.max_range or FARTHEST, _RAYS.take(kinds)
        limits = max(least, source.min_range), most, max(low, source.min_range)
        rays[self._alike((kept & (rays == HIT)).nonzero()[0], (pixels, beams), ranges, heights)] = Ray.ALIKE.value
        rays[nearest] = HIT
        view = View(
            Optics(Layer.CLOUD, LEVEL / 2, *limits, RESOLUTION / 2, self._blur, SLANT, (floor, ceiling)),
            origin,
            eye,
            bearings=BEARINGS,
            closed=True,
            reach=np.minimum(reach, most),
            silent=silent,
            stated_open=silent,
            close=np.zeros(len(BEARINGS), bool),
            ends=ends,
            heights=heights,
            kinds=rays,
            beams=beams,
            contour=nearest,
            counts=counts,
        ).with_rays(kept)
        if has_ground:
            view.edges = _edges(found, origin, min(near, blind), most)
        return view

    def _columns(self, pixels: Array, rays: tuple[Array, Array, float], kinds: Array, heeded: Array) -> kernels.Columns:
        """``rays`` are the ranges and the heights of their ends, and the height of the sensor."""
        (ranges, heights, eye), told = rays, kinds.copy()
        through = ((kinds == Pixel.VOID.value) | (kinds == Pixel.BELOW.value)).nonzero()[0]
        ranges = ranges.copy()
        ranges[through] *= eye / np.maximum(eye - heights[through], 1e-9)  # to where they meet the ground
        told[~heeded | (kinds == Pixel.VOID.value) & (ranges > FADING**2 * self._farthest_floor)] = Pixel.OVERHEAD.value
        return kernels.columns(pixels, ranges, told, LOW)

    def _alike(self, hits: Array, image: tuple[Array, Array], ranges: Array, heights: Array) -> Array:
        """Return the hits under a higher one of their beam, range and band of height. A wall needs no more cells."""
        pixels, beams = image
        hits = hits[(pixels[hits] // len(BEARINGS)).astype(np.int16).argsort(kind="stable")]
        bend = math.sqrt(self._blur / RESOLUTION) + 1e-6  # so that a step of the range is two deviations longer
        places = np.empty(len(hits), complex)
        places.real, places.imag = beams[hits], np.arctan(bend * ranges[hits]) / (2 * RESOLUTION * bend)
        return np.asarray(hits[~kernels.distinct(places, 1.0, heights[hits], LOW)])

    def _learn_blur(self, contour: Array) -> None:
        """Each range of the contour is the least of a column, which scatters about half as much as one does."""
        bends = (np.abs(contour[2:] - 2 * contour[1:-1] + contour[:-2]) / contour[1:-1] ** 2)[contour[1:-1] > 2 * NEAR]
        if len(bends) > MEMORY:
            blur = min(float(np.partition(bends, len(bends) // 2)[len(bends) // 2]), RESOLUTION)
            self._blur += (blur - self._blur) / (MEMORY if self._blur else 1)

    def _field(self, cloud: Cloud, mount: Mount, rules: Rules) -> Array:
        """Tell which beams the sensor covers."""
        if not rules.source.field_of_view:
            return self._covered
        axis = complex(*mount.matrix[:2, 2 if "optical" in cloud.frame else 0]) if mount.is_sensor else 1
        return np.asarray(np.abs(np.angle(np.exp(1j * BEARINGS) / (axis or 1))) <= rules.source.field_of_view / 2)


def _edges(found: kernels.Columns, origin: complex, near: float, most: float) -> tuple[View, View]:
    """Return the views of the drops and of the brinks."""
    edges = np.maximum(found.edges, np.maximum(*_beside(found.edges))) * ((found.edges > 0) & (found.edges < most))
    drops = _wide(found.endings == Ending.DROP.value, edges > 0, 2)
    brinks = _wide(found.endings >= Ending.BRINK.value, edges > 0, 4) & (found.endings == Ending.BRINK.value)
    return edge_view(origin, BEARINGS, Layer.DROP, edges, drops, near), edge_view(
        origin, BEARINGS, Layer.BRINK, edges, brinks, near
    )


def _beside(values: Array) -> tuple[Array, Array]:
    """Return the greater value of the two beams to the right of each, and of the two to its left.

    A column of pixels may run from one beam into the next, and leave a beam empty, or its ground cut short.
    """
    padded = np.concatenate((values[-2:], values, values[:2]))
    pairs = np.maximum(padded[:-1], padded[1:])
    return pairs[:-3], pairs[3:]


def _wide(flags: Array, known: Array, beams: int) -> Array:
    """Tell which flags have most of the known ones set within so many beams. Holes and reflections are narrow."""
    if not len(set_ones := flags.nonzero()[0]):
        return flags
    window, is_wide = set_ones + np.arange(-beams, beams + 1)[:, None], flags.copy()
    flagged, every = (some.take(window, mode="wrap").sum(axis=0) for some in (flags, known))
    is_wide[set_ones] = flagged >= np.maximum(2 / 3 * every, beams)
    return is_wide


def _is_flat_scan(image: kernels.Projected) -> bool:
    """Tell a 2-D laser's returns from a floor, which may be as flat, but has points behind points."""
    if not len(image.rises) or np.ptp(image.rises) > RESOLUTION / 5:
        return False
    ranges = np.abs(image.places)[np.angle(image.places).argsort()]
    return len(ranges) < 3 or bool(np.median(np.abs(np.diff(ranges)) - LEVEL * ranges[1:]) < 3 * RESOLUTION)
