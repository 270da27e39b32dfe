"""Simple polygons. Here and throughout this package a point of the plane is the complex number x + iy."""

from __future__ import annotations

import functools

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError


def as_complex(xy: Array) -> Array:
    """Turn (..., 2) coordinates into (...) points."""
    return np.ascontiguousarray(xy, dtype=float).view(complex)[..., 0]


def as_xy(points: Array) -> Array:
    """Turn (...) points into (..., 2) coordinates."""
    return np.ascontiguousarray(points, dtype=complex)[..., None].view(float)


def unit(vectors: Array) -> Array:
    """Scale vectors to length one. A zero vector gives the x axis."""
    lengths = np.abs(vectors)
    if np.count_nonzero(lengths > 1e-12) == lengths.size:
        return np.asarray(vectors / lengths, complex)
    return np.divide(vectors, lengths, out=np.ones(lengths.shape, complex), where=lengths > 1e-12)


def cross(first: Array, second: Array) -> Array:
    return first.real * second.imag - first.imag * second.real


def following(corners: Array) -> Array:
    """Return each corner's successor along the last axis."""
    return np.concatenate((corners[..., 1:], corners[..., :1]), axis=-1)


def segment_distance(points: Array, starts: Array, ends: Array) -> Array:
    """Return the distances from points to segments; the three broadcast."""
    along, offset = ends - starts, points - starts
    share = (offset * (along.conj() / np.maximum(np.abs(along) ** 2, 1e-24))).real
    return np.abs(offset - np.minimum(np.maximum(share, 0.0), 1.0) * along)


def contains(corners: Array, points: Array) -> Array:
    """Tell which points, of any shape, are inside a polygon, by the parity of the edges to their right."""
    starts = corners.reshape((-1,) + (1,) * points.ndim)
    ends = following(corners).reshape(starts.shape)
    straddles = (starts.imag > points.imag) != (ends.imag > points.imag)
    to_the_right = (cross(ends - starts, points - starts) > 0) == (ends.imag > starts.imag)
    inside: Array = np.logical_xor.reduce(straddles & to_the_right, axis=0)
    return inside


@functools.lru_cache(maxsize=1024)
def polygon_from(key: str, numbers: tuple[float, ...]) -> Array:
    """Return the corners of ``[x1, y1, ...]`` anticlockwise and without repeats, or raise an error naming the key."""
    if len(numbers) % 2:
        raise InputError(f"{key} has {len(numbers)} numbers; a polygon is pairs [x1, y1, x2, y2, ...]")
    corners = as_complex(np.reshape(numbers, (-1, 2)))
    corners = corners[np.abs(following(corners) - corners) > 1e-9]
    if len(corners) < 3:
        raise InputError(f"{key} needs at least three different corners")
    local = corners - corners[0]
    area = cross(local, following(local)).sum() / 2
    if _crosses_itself(local):
        raise InputError(f"{key} crosses or touches itself; list the corners in order round the outline")
    if abs(area) < 1e-12:
        raise InputError(f"{key} has no area: its corners are on one line")
    corners = corners if area > 0 else corners[::-1].copy()
    corners.flags.writeable = False
    return corners


def _crosses_itself(corners: Array) -> bool:
    ends, count = following(corners), len(corners)
    first, second = np.triu_indices(count, 2)
    apart = second - first < count - 1
    a, b, c, d = corners[first[apart]], ends[first[apart]], corners[second[apart]], ends[second[apart]]
    crossing = (cross(b - a, c - a) * cross(b - a, d - a) < -1e-18) & (
        cross(d - c, a - c) * cross(d - c, b - c) < -1e-18
    )
    gaps = [segment_distance(*three) for three in ((a, c, d), (b, c, d), (c, a, b), (d, a, b))]
    return bool(crossing.any() or (np.array(gaps) < 1e-10).any())


def convex_parts(corners: Array) -> list[Array]:
    """Cut an anticlockwise simple polygon into convex ones: clip ears, then join neighbours that stay convex."""
    if _is_convex(corners):
        return [corners]
    parts = _triangles(corners)
    for start, end in [(part[2], part[0]) for part in parts]:
        left, right = _with_edge(parts, start, end), _with_edge(parts, end, start)
        if left and right:
            at, other = left.index(end), right.index(start)
            joined = (left[at:] + left[:at])[:-1] + (right[other:] + right[:other])[:-1]
            if _is_convex(corners[joined]):
                parts = [part for part in parts if part not in (left, right)] + [joined]
    return [corners[part] for part in parts]


def _with_edge(parts: list[list[int]], start: int, end: int) -> list[int]:
    return next((part for part in parts if (start, end) in zip(part, part[1:] + part[:1], strict=True)), [])


def _is_convex(corners: Array) -> bool:
    edges = following(corners) - corners
    return bool((cross(edges, following(edges)) >= -1e-12).all())


def _triangles(corners: Array) -> list[list[int]]:
    left, triangles = list(range(len(corners))), []
    while len(left) > 2:
        for at in range(len(left)):
            ear = [left[at - 1], left[at], left[(at + 1) % len(left)]]
            a, b, c = corners[ear]
            turn = cross(b - a, c - b)
            others = corners[[index for index in left if index not in ear]]
            depth = np.minimum.reduce([cross(q - p, others - p) for p, q in ((a, b), (b, c), (c, a))])
            if abs(turn) <= 1e-12 or (turn > 0 and not (depth >= -1e-12).any()):
                triangles += [ear] if turn > 1e-12 else []
                del left[at]
                break
        else:
            raise InputError("footprint.points is too close to crossing itself")
    return triangles
