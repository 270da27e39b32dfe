"""Kernels on what sensors measure: scans, clouds and their rays."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.kernels.binding import indices, loops

PIXELS = 360 * 360  # of a cloud's range image: a degree wide and half a degree high
LEFT, RIGHT, ABOVE, BELOW, PIERCED, SILENT = 1, 2, 4, 8, 16, 32


def smooth(ranges: Array, step: float, noise: float, width: float) -> Array:
    """Return a scan's ranges, each fitted to those within ``width`` to either side of it on the same surface.

    A surface ends at NaN, or where the range jumps by 7 deviations of noise and twice the beams' spacing. A line is
    fitted to the reciprocal, which is smooth along a wall. A range that this would move by 4.5 deviations stays.
    """
    fitted = np.empty(len(ranges))
    loops.smooth(ranges, fitted, step, noise, width)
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


class Projected(NamedTuple):
    """The nearest point of each pixel that has any, to 3 parts in 100,000."""

    places: Array
    rises: Array
    sizes: Array  # the number of the pixel's points
    pixels: Array  # its index


def project(data: Array, packing: Packing, matrix: Array, farthest: float) -> tuple[Projected, int]:
    """Move a cloud's points by a (3, 4) matrix. Return its range image, and how many points were valid.

    Not valid are points that were all zero, which marks a missing return, and those that end up beyond ``farthest``.
    """
    most, counts = min(packing.rows * packing.columns, PIXELS), np.empty(2, np.int64)
    image = np.empty(most, complex), np.empty(most), np.empty(most, np.int64), np.empty(most, np.int64)
    loops.project(data, matrix, *image, counts, *packing, farthest)
    count, valid = counts.tolist()
    places, rises, sizes, pixels = (part[:count] for part in image)
    return Projected(places, rises, indices(sizes), indices(pixels)), valid


class Traced(NamedTuple):
    """What the rays round each place have met."""

    beyond: Array  # metres by which the shortest of them goes on behind the place; NaN if there is none
    flags: Array  # the sides of the place on which they pass; whether one is at its height, and one of those is silent
    agreeing: Array  # how many came back from the place's own range


class Rays(NamedTuple):
    """A sensor's rays, sorted by their directions."""

    origin: tuple[float, float, float]
    buckets: tuple[Array, Array, Array]


def aim(origin: tuple[float, float, float], ends: Array, heights: Array, echoed: Array) -> Rays:
    """Prepare rays for `trace`, from the places and heights of their ends, and which of them came back."""
    count = len(ends)
    rows = min(count // 360, 90) if count > 1500 else 1
    buckets = np.empty((4, count + 4), np.float32), np.empty(360 * rows + 2, np.int32), np.empty(2)
    loops.aim(ends, heights, echoed, *buckets, *origin)
    return Rays(origin, buckets)


def trace(
    rays: Rays, points: tuple[Array, Array], window: tuple[float, float], graze: float, tolerance: float
) -> Traced:
    """Find the rays that pass some points, in single precision.

    A ray counts if both its bearing and its elevation are within the window of the point's: the wider of a length at
    the point's range and an angle, up to 45°. It is at the point's height if it is within ``graze`` metres of that.
    """
    count = len(points[0])
    traced = Traced(np.empty(count), np.empty(count, np.uint8), np.empty(count, np.int64))
    loops.trace(*rays.buckets, *points, *traced, *rays.origin, *window, graze, tolerance)
    return traced


def patches(points: Array, size: float, spread: float, flatness: float) -> tuple[Array, Array]:
    """Return the places and normals of the flat stretches along a contour round the origin, and of its posts.

    A surface ends where two points are further apart than half of ``size`` and ``spread`` times their range. It is cut
    into patches by the distance from its first point. One is flat if its mean is within ``flatness`` of the chord
    between its neighbours'. A post is a whole surface of one patch, and its normal is 0.
    """
    (places, normals), count = np.empty((2, len(points)), complex), np.empty(1, np.int64)
    loops.patches(points, places, normals, count, size, spread, flatness)
    return places[: count[0]], normals[: count[0]]


class Aligned(NamedTuple):
    """A motion z ↦ shift + z·e^(i·turn), and how the patches fit under it.

    A patch's error e is its distance from its target's line, and its weight is 1 / (1 + (e / narrowest)²)². It *votes*
    if e is below the narrowest scale and a share of its range, and is *near* if e is below the widest.
    """

    shift: complex
    turn: float
    leverage: float  # the sum of the squared levers that fix the turn
    axis: float  # the angle that the turned normals lie along most, by their weights
    weight: float  # of all
    misfit: float  # the sum of their weights times e², for an e of at most 1
    # Three rows, in which a patch counts as far as it faces along that axis, across it, and in full. A post counts in
    # full in each. Each has the number of voters, of near patches, and the voters' sums of range², x and y.
    sums: tuple[list[float], ...]


def align(
    patches: tuple[Array, Array],
    targets: tuple[Array, Array],
    guess: tuple[complex, float],
    scales: tuple[float, float],
    share: float,
) -> Aligned:
    """Find the motion that takes patches onto targets. Each is places, and unit normals.

    A normal of 0 stands for a post, which is paired with posts alone. Errors well beyond a scale count for nothing; it
    narrows from the first of ``scales`` to the second. Where the pairs tell nothing, the guess stays.
    """
    found = np.empty(22)
    found[:3] = guess[0].real, guess[0].imag, guess[1]
    loops.align(*patches, *targets, found, *scales, share)
    x, y, turn, leverage, axis, weight, misfit, *sums = found.tolist()
    return Aligned(complex(x, y), turn, leverage, axis, weight, misfit, (sums[:5], sums[5:10], sums[10:]))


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
    loops.ground(*points, tilts, levels, heights, firsts, base, steepest, step)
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
    loops.columns(pixels, ranges, kinds, *found, gap)
    return found


FREE, WATCHED, GUARDED = 1, 2, 4


def wedges(beams: tuple[Array, Array, Array], places: Array, origin: complex, limits: tuple[float, ...]) -> Array:
    """Return flags for the wedge between two beams that each place is in. Beams are bearings, reaches, and if silent.

    ``limits`` are the range from which a wedge is free; the same if one of its beams is silent; the widest wedge; the
    greatest range; and 1 if the last beam is next to the first. A place is ``WATCHED`` if its wedge has any reach,
    ``FREE`` if it lies within that, and ``GUARDED`` if it is watched and nearer than the second limit.
    """
    found = np.empty(len(places), np.uint8)
    loops.wedges(*beams, places, found, origin.real, origin.imag, *limits)
    return found
