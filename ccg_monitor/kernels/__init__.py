"""The few hot loops, in C: arrays in, arrays out, no state and no decision.

Places are complex numbers, with their heights beside them. One that is not finite is near nothing. Arrays whose
lengths do not fit raise ``ValueError``. Every kernel lets the interpreter's lock go.
"""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array

try:
    from ccg_monitor.kernels import _loops  # type: ignore[attr-defined]
except ImportError as error:
    raise ImportError(
        "ccg_monitor's C kernels are not built for this Python: run pip install or colcon build"
    ) from error

PIXELS = 360 * 360  # of a cloud's range image: a degree wide and half a degree high
LEFT, RIGHT, ABOVE, BELOW, PIERCED, SILENT = 1, 2, 4, 8, 16, 32


def _flat(values: Array, kind: type) -> Array:
    array: Array = np.ascontiguousarray(values, kind)
    return array if array.flags.aligned else array.copy()


def _points(places: Array, heights: Array | None) -> tuple[Array, Array]:
    return _flat(places, complex), np.zeros(len(places)) if heights is None else _flat(heights, float)


def distinct(places: Array, side: float, heights: Array | None = None, layer: float = math.inf) -> Array:
    """Tell which points are the last in their cell, of a grid whose cells are ``side`` wide and ``layer`` high."""
    is_last = np.empty(len(places), bool)
    _loops.distinct(*_points(places, heights), is_last, side, layer)
    return is_last


def nearest(places: Array, targets: Array, radius: float, heights: tuple[Array, Array] | None = None) -> Array:
    """Return the index of the nearest target within a radius of each place, or −1. ``heights`` are those of both."""
    found, (own, theirs) = np.empty(len(places), np.int64), heights or (None, None)
    _loops.nearest(*_points(places, own), *_points(targets, theirs), found, radius, 0.0)
    return found


def is_near(places: Array, targets: Array, radius: float, heights: tuple[Array, Array] | None = None) -> Array:
    """Tell which places have a `nearest`. Where targets are dense, this is several times as fast."""
    found, (own, theirs) = np.empty(len(places), np.int64), heights or (None, None)
    _loops.nearest(*_points(places, own), *_points(targets, theirs), found, radius, radius)
    return found >= 0


def cluster(places: Array, link: float) -> Array:
    """Return for each place the index of the first that it can reach in hops shorter than ``link``."""
    labels = np.empty(len(places), np.int64)
    _loops.cluster(_flat(places, complex), labels, link)
    return labels


def outline(corners: Array, places: Array) -> Array:
    """Return the distance from places, of any shape, to a polygon's boundary; negative inside."""
    distances = np.empty(np.shape(places))
    _loops.outline(_flat(corners, complex), _flat(places, complex), distances)
    return distances


def smooth(ranges: Array, step: float, noise: float, width: float) -> Array:
    """Return a scan's ranges, each fitted to those within ``width`` to either side of it on the same surface.

    A surface ends at NaN, or where the range jumps by 7 deviations of noise and twice the beams' spacing. A line is
    fitted to the reciprocal, which is smooth along a wall. A range that this would move by 4.5 deviations stays.
    """
    fitted = np.empty(len(ranges))
    _loops.smooth(_flat(ranges, float), fitted, step, noise, width)
    return fitted


class Packing(NamedTuple):
    """Where the coordinates of a cloud are in its bytes. They are floats of this machine, of 4 or 8 bytes."""

    rows: int
    columns: int
    row_step: int
    point_step: int
    size: int
    x: int
    y: int
    z: int


def project(data: Array, packing: Packing, matrix: Array, farthest: float) -> tuple[Array, int]:
    """Move a cloud's points by a (3, 4) matrix. Return a row per pixel, and how many points were valid.

    A row is the pixel's nearest point, the number of its points, and its index.
    Not valid are points that were all zero, which marks a missing return, and those that end up beyond ``farthest``.
    """
    points, counts = np.empty((min(packing.rows * packing.columns, PIXELS), 5)), np.empty(2, np.int64)
    _loops.project(_flat(data, np.uint8), _flat(matrix, float), points, counts, *packing, farthest)
    return points[: counts[0]], int(counts[1])


class Traced(NamedTuple):
    """What the rays round each place have met."""

    beyond: Array  # metres by which the shortest of them goes on behind the place; NaN if there is none
    flags: Array  # the sides of the place on which they pass; whether one is at its height, and one of those is silent
    agreeing: Array  # how many came back from the place's own range


def trace(
    origin: tuple[float, float, float],
    rays: tuple[Array, Array, Array],
    points: tuple[Array, Array],
    window: tuple[float, float],
    graze: float,
    tolerance: float,
) -> Traced:
    """Find the rays that pass some points. ``rays`` are the places and heights of their ends, and which came back.

    A ray counts if both its bearing and its elevation are within the window of the point's: the wider of a length at
    the point's range and an angle, up to 45°. It is at the point's height if it is within ``graze`` metres of that.
    """
    count = len(points[0])
    traced = Traced(np.empty(count), np.empty(count, np.uint8), np.empty(count, np.int64))
    ends = *_points(rays[0], rays[1]), _flat(rays[2], bool)
    _loops.trace(*ends, *_points(*points), *traced, *origin, *window, graze, tolerance)
    return traced


def align(
    patches: tuple[Array, Array],
    targets: tuple[Array, Array],
    guess: tuple[complex, float],
    scales: tuple[float, float],
) -> tuple[complex, float, float, Array, Array]:
    """Find the motion z ↦ shift + z·e^(i·turn) that takes patches onto targets. Each is places, and unit normals.

    A normal of 0 stands for a post, which is paired with posts alone. Errors well beyond a scale count for nothing; it
    narrows from the first of ``scales`` to the second. Where the pairs tell nothing, the guess stays. Return the shift,
    the turn, the sum of the squared levers that fix it, each patch's
    distance from its target's line (infinite if it has none), and its turned normal.
    """
    pose, count = np.array([guess[0].real, guess[0].imag, guess[1], 0.0]), len(patches[0])
    errors, normals = np.empty(count), np.empty(count, complex)
    _loops.align(*(_flat(part, complex) for part in (*patches, *targets)), pose, errors, normals, *scales)
    return complex(pose[0], pose[1]), float(pose[2]), float(pose[3]), errors, normals


def ground(
    points: tuple[Array, Array, Array], tilts: Array, levels: Array, base: float, steepest: float, step: float
) -> tuple[Array, Array]:
    """Return the ground's height under each point, and a row for each sector.

    ``points`` are their sectors, ranges and heights. In each sector, the ground starts at the height ``base`` with the
    slope in ``tilts``. It then follows each line of lowest points, 0.35 m or more long, that meets it to within a step,
    and is no steeper than ``steepest`` against 0, that tilt, or the true level's slope in ``levels``. A row is the
    height at 0 and the slope of the first such line, met or not, and the slope from the start to its first metre.
    """
    heights, firsts = np.empty(len(points[0])), np.empty((len(tilts), 3))
    arrays = (_flat(values, float) for values in (*points[1:], tilts, levels))
    _loops.ground(_flat(points[0], np.int64), *arrays, heights, firsts, base, steepest, step)
    return heights, firsts


class Pixel(IntEnum):
    VOID = 0  # its ray returned nothing, where it should have met the ground
    FLOOR = 1
    OBSTACLE = 2
    BELOW = 3  # its ray went on below the ground
    OVERHEAD = 4


class Ending(IntEnum):
    """How the ground ends in a column."""

    WHOLE = 0  # at an obstacle, or with the view
    HOLE = 1  # likewise, but a stretch before that returned nothing
    BRINK = 2  # nothing returns beyond it
    DROP = 3  # something returns from below it


class Columns(NamedTuple):
    ends: Array  # the range to which the ground is seen without a break
    edges: Array  # the range at which it ends for good
    endings: Array
    hits: Array  # the index of the nearest obstacle, or −1


def columns(pixels: Array, ranges: Array, kinds: Array, gap: float) -> Columns:
    """Follow each of the 360 columns of a range image upwards, to its first obstacle.

    The range of a void, or of a ray that went below, is where it would have met the ground. The ground is broken where
    it is missing for more than ``gap`` metres, with such a ray in between. To end at a brink takes three voids.
    """
    found = Columns(np.empty(360), np.empty(360), np.empty(360, np.uint8), np.empty(360, np.int64))
    _loops.columns(_flat(pixels, np.int64), _flat(ranges, float), _flat(kinds, np.uint8), *found, gap)
    return found
