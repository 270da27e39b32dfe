"""Kernels on paths. A pose is x, y and an unwrapped yaw; a velocity is forward, sideways and turning."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.kernels.binding import loops


def interpolate(table: Array, count: int, times: Array) -> Array:
    """Return the values at times of any shape, by straight lines and level beyond the ends.

    The first row of ``table`` has ascending times, and each other row a value. Only ``count`` columns are in use.
    """
    found = np.empty((*times.shape, len(table) - 1))
    loops.interpolate(table, times, found, count, table.shape[1])
    return found


def integrate(pose: Array, velocities: Array, period: float) -> Array:
    """Return the poses (K + 1, 3) that velocities (K, 3) lead through. A step moves along its middle heading."""
    poses = np.empty((len(velocities) + 1, 3))
    loops.travel(pose, velocities, poses, period)
    return poses


def body_velocities(poses: Array, period: float) -> Array:
    """Return the velocities (N − 1, 3) that lead through poses (N, 3): the inverse of `integrate`."""
    velocities = np.empty((max(len(poses) - 1, 0), 3))
    loops.rates(poses, velocities, period)
    return velocities


def ways(paths: Array, pivot: complex, slip: float, least: float) -> Array:
    """Return the direction in which each of (N, K, 3) paths takes a point of the body; 0 if not beyond ``least``.

    A pose's progress is that point's distance from its start, less ``slip`` for each radian turned. The direction is
    towards the first pose with a progress of ``slip``, or else the one with the most.
    """
    found = np.empty(len(paths), complex)
    loops.ways(paths, found, pivot.real, pivot.imag, slip, least)
    return found


class Lines(NamedTuple):
    places: Array  # at the last time
    velocities: Array
    scatter: Array  # the deviation of a coordinate about the line
    place_error: Array  # the deviations of those two, if that of a coordinate is 1
    slope_error: Array


def lines(times: Array, places: Array, window: float, ridge: float) -> Lines:
    """Fit a line to each row of (N, K) places and times, with a ``ridge`` that draws its velocity towards 0.

    Those count that are within a ``window`` of the last, and the last three unless their time is −∞.
    """
    fitted, errors = np.empty((2, len(times)), complex), np.empty((3, len(times)))
    loops.lines(times, places, fitted, errors, window, ridge)
    return Lines(fitted[0], fitted[1], errors[0], errors[1], errors[2])
