"""Kernels on places: which are near which, and how near a body comes to them."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.kernels.binding import flat, loops, with_heights


def distinct(places: Array, side: float, heights: Array | None = None, layer: float = math.inf) -> Array:
    """Tell which points are the last in their cell, of a grid whose cells are ``side`` wide and ``layer`` high."""
    is_last = np.empty(len(places), bool)
    loops.distinct(*with_heights(places, heights), is_last, side, layer)
    return is_last


def nearest(places: Array, targets: Array, radius: float, heights: tuple[Array, Array] | None = None) -> Array:
    """Return the index of the nearest target within a radius of each place, or −1. ``heights`` are those of both."""
    found, (own, theirs) = np.empty(len(places), np.int64), heights or (None, None)
    loops.nearest(*with_heights(places, own), *with_heights(targets, theirs), found, radius, 0.0)
    return found


def is_near(places: Array, targets: Array, radius: float, heights: tuple[Array, Array] | None = None) -> Array:
    """Tell which places have a `nearest`. Where targets are dense, this is several times as fast."""
    found, (own, theirs) = np.empty(len(places), np.int64), heights or (None, None)
    loops.nearest(*with_heights(places, own), *with_heights(targets, theirs), found, radius, radius)
    return found >= 0


def cluster(places: Array, link: float) -> Array:
    """Return for each place the index of the first that it can reach in hops shorter than ``link``."""
    labels = np.empty(len(places), np.int64)
    loops.cluster(flat(places, complex), labels, link)
    return labels


def outline(corners: Array, places: Array) -> Array:
    """Return the distance from places, of any shape, to a polygon's boundary; negative inside."""
    distances = np.empty(np.shape(places))
    loops.outline(flat(corners, complex), flat(places, complex), distances)
    return distances


def sweep(
    tube: tuple[Array, ...],
    body: tuple[Array, float],
    obstacles: tuple[Array, Array, Array | float],
    limits: tuple[float, float],
    *,
    timed: bool,
    shared: bool,
) -> Array:
    """Return a lower bound on each obstacle's signed distance from a body that follows a tube, tight to 6 mm.

    ``tube`` is the times, centres, polygons, heading radii and both bulges of a `PlanarTube`. ``body`` is (P, M) convex
    parts, and a radius that grows them. ``obstacles`` are the (N,) ends of segments and a radius that grows them, or
    three (N, times) arrays for discs that move. No result is above the second of the ``limits``, and the search ends
    at one below the first. With ``timed``, the result is when each is first touched. With ``shared``, only the least
    result is right, which is much faster. A number that is not finite raises ``ValueError``.
    """
    (parts, radius), (starts, ends, radii) = body, obstacles
    found, places = np.empty(len(starts)), (flat(part, complex) for part in (parts, starts, ends))
    loops.sweep(*map(flat, tube), *places, flat(radii), found, parts.shape[1], radius, *limits[::-1], timed, shared)
    return found
