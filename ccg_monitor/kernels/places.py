"""Kernels on places: which are near which, and how near a body comes to them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.kernels.binding import indices, loops, with_heights


def distinct(places: Array, side: float, heights: Array | None = None, layer: float = math.inf) -> Array:
    """Tell which points are the last in their cell, of a grid whose cells are ``side`` wide and ``layer`` high."""
    is_last = np.empty(len(places), bool)
    loops.distinct(*with_heights(places, heights), is_last, side, layer)
    return is_last


def nearest(places: Array, targets: Array, radius: float, heights: tuple[Array, Array] | None = None) -> Array:
    """Return the index of the nearest target within a radius of each place, or −1. ``heights`` are those of both."""
    found, (own, theirs) = np.empty(len(places), np.int64), heights or (None, None)
    loops.nearest(*with_heights(places, own), *with_heights(targets, theirs), found, radius, 0.0)
    return indices(found)


def is_near(places: Array, targets: Array, radius: float, heights: tuple[Array, Array] | None = None) -> Array:
    """Tell which places have a `nearest`. Where targets are dense, this is several times as fast."""
    found, (own, theirs) = np.empty(len(places), np.int64), heights or (None, None)
    loops.nearest(*with_heights(places, own), *with_heights(targets, theirs), found, radius, radius)
    return found >= 0


def cluster(places: Array, link: float) -> Array:
    """Return for each place the index of the first that it can reach in hops shorter than ``link``."""
    labels = np.empty(len(places), np.int64)
    loops.cluster(places, labels, link)
    return indices(labels)


def boxes(places: Array, labels: Array) -> tuple[Array, Array]:
    """Return the middle and the half-diagonal of the upright box round the places of each label from 0."""
    count = labels[labels.argmax()] + 1 if len(labels) else 0
    middles, radii = np.empty(count, complex), np.empty(count)
    loops.boxes(places, labels, middles, radii)
    return middles, radii


def outline(corners: Array, places: Array) -> Array:
    """Return the distance from places, of any shape, to a polygon's boundary; negative inside."""
    distances = np.empty(np.shape(places))
    loops.outline(corners, places, distances)
    return distances


class Probing(NamedTuple):
    """Where `probes` puts its points. Lengths are metres."""

    stride: float  # of the body's fastest point between two poses, at most
    poses: int  # at most
    tolerance: float  # by which a polygon's corner may be off its centre without being probed
    inset: float  # by which that probe is further inside than the tolerance
    outside: float  # by which a point must be beyond the body at the first pose
    x: float  # a shift of that pose; 0 for none
    y: float


def probes(centers: Array, polygons: Array, body: tuple[Array, Array, float], rule: Probing) -> Array:
    """Return places that a body covers along a tube. The body is its corners, points inside it, and a radius.

    They are those points at even poses of the centre path; the body's front beyond each corner of the last polygon, and
    of those a quarter of the rows apart before it; and the points again at the shifted first pose.
    """
    found, count = np.empty((rule.poses + 1) * len(body[1]) + 8 * polygons.shape[1], complex), np.empty(1, np.int64)
    loops.probes(centers, polygons, body[0], body[1], found, count, body[2], *rule)
    return found[: count[0]]


def sweep(
    tube: tuple[Array, ...],
    body: tuple[Array, float],
    obstacles: tuple[Array, Array, Array],
    limits: tuple[float, float],
    *,
    timed: bool,
    shared: bool,
) -> Array:
    """Return a lower bound on each obstacle's signed distance from a body that follows a tube, tight to 6 mm.

    ``tube`` is the times, centres, polygons, heading radii and both bulges of a `PlanarTube`. ``body`` is (P, M) convex
    parts, and a radius that grows them. ``obstacles`` are the (N,) ends of segments and a radius that grows them, or
    three (N, times) arrays for discs that move. No result is above the second of the ``limits``, and the search ends
    at one below the first. With ``timed``, the result is when each is first touched. With ``shared``, only the first
    is given, and is the least of all, which is much faster. A number that is not finite raises ``ValueError``.
    """
    (parts, radius), found = body, np.empty(len(obstacles[0]))
    loops.sweep(*tube, parts, *obstacles, found, parts.shape[1], radius, limits[1], limits[0], timed, shared)
    return found
