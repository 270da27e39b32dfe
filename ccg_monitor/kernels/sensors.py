"""Kernels on what sensors measure: scans, clouds, their rays, and the map."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.kernels.binding import flat, loops, with_heights

PIXELS = 360 * 360  # of a cloud's range image: a degree wide and half a degree high
LEFT, RIGHT, ABOVE, BELOW, PIERCED, SILENT = 1, 2, 4, 8, 16, 32


def smooth(ranges: Array, step: float, noise: float, width: float) -> Array:
    """Return a scan's ranges, each fitted to those within ``width`` to either side of it on the same surface.

    A surface ends at NaN, or where the range jumps by 7 deviations of noise and twice the beams' spacing. A line is
    fitted to the reciprocal, which is smooth along a wall. A range that this would move by 4.5 deviations stays.
    """
    fitted = np.empty(len(ranges))
    loops.smooth(flat(ranges, float), fitted, step, noise, width)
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
    loops.project(flat(data, np.uint8), flat(matrix, float), points, counts, *packing, farthest)
    return points[: counts[0]], int(counts[1])


class Traced(NamedTuple):
    """What the rays round each place have met."""

    beyond: Array  # metres by which the shortest of them goes on behind the place; NaN if there is none
    flags: Array  # the sides of the place on which they pass; whether one is at its height, and one of those is silent
    agreeing: Array  # how many came back from the place's own range


class Rays(NamedTuple):
    """A sensor's rays, sorted by their directions."""

    origin: tuple[float, float, float]
    rows: Array
    starts: Array


def aim(origin: tuple[float, float, float], ends: Array, heights: Array, echoed: Array) -> Rays:
    """Prepare rays for `trace`, from the places and heights of their ends, and which of them came back."""
    rays = Rays(origin, np.empty((len(ends), 4)), np.empty(360 * min(len(ends) // 1500 * 45 or 1, 180) + 2, np.int64))
    loops.aim(*with_heights(ends, heights), flat(echoed, bool), rays.rows, rays.starts, *origin)
    return rays


def trace(
    rays: Rays, points: tuple[Array, Array], window: tuple[float, float], graze: float, tolerance: float
) -> Traced:
    """Find the rays that pass some points.

    A ray counts if both its bearing and its elevation are within the window of the point's: the wider of a length at
    the point's range and an angle, up to 45°. It is at the point's height if it is within ``graze`` metres of that.
    """
    count = len(points[0])
    traced = Traced(np.empty(count), np.empty(count, np.uint8), np.empty(count, np.int64))
    loops.trace(rays.rows, rays.starts, *with_heights(*points), *traced, *rays.origin, *window, graze, tolerance)
    return traced


def patches(points: Array, size: float, spread: float, flatness: float) -> tuple[Array, Array]:
    """Return the places and normals of the flat stretches along a contour round the origin, and of its posts.

    A surface ends where two points are further apart than half of ``size`` and ``spread`` times their range. It is cut
    into patches by the distance from its first point. One is flat if its mean is within ``flatness`` of the chord
    between its neighbours'. A post is a whole surface of one patch, and its normal is 0.
    """
    (places, normals), count = np.empty((2, len(points)), complex), np.empty(1, np.int64)
    loops.patches(flat(points, complex), places, normals, count, size, spread, flatness)
    return places[: count[0]], normals[: count[0]]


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
    loops.align(*(flat(part, complex) for part in (*patches, *targets)), pose, errors, normals, *scales)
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
    arrays = (flat(values, float) for values in (*points[1:], tilts, levels))
    loops.ground(flat(points[0], np.int64), *arrays, heights, firsts, base, steepest, step)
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
    loops.columns(flat(pixels, np.int64), flat(ranges, float), flat(kinds, np.uint8), *found, gap)
    return found


FREE, WATCHED, GUARDED = 1, 2, 4


def wedges(beams: tuple[Array, Array, Array], places: Array, origin: complex, limits: tuple[float, ...]) -> Array:
    """Return flags for the wedge between two beams that each place is in. Beams are bearings, reaches, and if silent.

    ``limits`` are the range from which a wedge is free; the same if one of its beams is silent; the widest wedge; the
    greatest range; and 1 if the last beam is next to the first. A place is ``WATCHED`` if its wedge has any reach,
    ``FREE`` if it lies within that, and ``GUARDED`` if it is watched and nearer than the second limit.
    """
    found, (bearings, reach, silent) = np.empty(len(places), np.uint8), beams
    arrays = flat(bearings), flat(reach), flat(silent, bool), flat(places, complex)
    loops.wedges(*arrays, found, origin.real, origin.imag, *limits)
    return found


CELLS = np.dtype(
    [
        ("place", complex),  # of its last hit, as measured
        ("height", float),
        ("evidence", float),  # log-odds; it is occupied above 0
        ("weight", float),  # of that hit, up to 1 for a solid one
        ("blur", float),  # the deviation of that hit's range that came of its distance
        ("born", float),  # when it was first hit
        ("time", float),  # and when last
        ("lapse", float),  # the longest time for which rays have missed it, only to hit it again
        ("expiry", float),  # when it goes even unseen, since it was part of something that moved
        ("sensor", np.int64),
        ("track", np.int64),  # the thing that it may be part of; else −1
        ("missed", bool),  # since its last hit
        ("blocking", bool),  # whether it has kept beams from returning, from inside the stated minimum range
        ("walked", bool),  # whether it is of something that has been seen to move
    ],
    align=True,
)
GONE, CLEARED, RENEWABLE, INSIDE = 1, 2, 4, 8


class Weakening(NamedTuple):
    """The view that `weaken` is about, and its rule."""

    x: float
    y: float
    sensor: int
    time: float
    tolerance: float
    least: float  # the ranges between which the view tells anything
    most: float
    lowest: float  # and the heights
    highest: float
    memory: float  # seconds for which any hit counts
    patience: float  # and one that may well be missed, at most
    miss: float  # log-odds of a miss
    free: float  # and of a place that is free
    sharp: float  # the blur beyond which a cell is weak
    fleeting: float  # seconds after which a weak cell goes with its first miss
    window: float  # metres beyond which cells are dropped


def weaken(cells: Array, traced: Traced, sheltered: Array, rule: Weakening) -> Array:
    """Take evidence from the ``CELLS`` that rays went through, in place. Return flags for what becomes of each.

    A miss weighs as much as the cell's hit did. Silence is no miss of a ``sheltered`` cell, nor any ray of a cell
    ``INSIDE`` the least range that has never blocked a beam. A weak cell, or one under silent rays, stays occupied for
    four times its lapse, or as long as it was seen up to a quarter of the patience. One that is ``GONE`` is ``CLEARED``
    if it was occupied and rays ended that. It is ``RENEWABLE`` if rays pass all round it, and one ended at its range.
    """
    fates = np.empty(len(cells), np.uint8)
    loops.weaken(cells.view(float), *traced, flat(sheltered, bool), fates, *rule)
    return fates
