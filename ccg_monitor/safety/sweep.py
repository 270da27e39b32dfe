"""The body swept through a planar tube: its clearance from obstacles, and when it first touches one.

The sweep is covered by cells. A cell is one convex part of the body over a span of one step and a span of the
heading's interval. For any unit directions d, with h the support function of a convex set round the cell,

    max over d of (least d·q over the obstacle − h(d))

is at most the obstacle's signed distance from the cell, so every answer errs on the side of contact. The
directions are evenly spread ones and the normals of all long edges involved, which makes the bound nearly exact for
the convex set. That set exceeds the cell only where the body turns, and cells that matter are split until the
excess is below ``TOLERANCE``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.safety.body import LONG_EDGE, Body
from ccg_monitor.safety.obstacles import NOTHING, Obstacles
from ccg_monitor.safety.polygons import as_complex, as_xy, following, unit

TOLERANCE = 0.006  # metres
SPREAD = np.exp(2j * np.pi * np.arange(40) / 40)
MOST_LEVELS = 7
MOST_SPLITS = 40  # cells split per level; the others keep their looser bound
MOST_NORMALS = 32  # of obstacle segments
CHUNK = 200_000  # numbers held at once


@dataclass(frozen=True)
class _Cells:
    steps: Array  # (C,)
    parts: Array  # (C,)
    shares: Array  # (C, 2) from and to, as fractions of the step
    offsets: Array  # (C, 2) from and to, as fractions (−1 to 1) of the heading's half-width

    def __getitem__(self, chosen: Array) -> _Cells:
        return _Cells(self.steps[chosen], self.parts[chosen], self.shares[chosen], self.offsets[chosen])

    def split(self, in_time: int, in_heading: int) -> _Cells:
        owner, rest = np.divmod(np.arange(len(self.steps) * in_time * in_heading), in_time * in_heading)
        spans = []
        for old, index, count in zip(
            (self.shares[owner], self.offsets[owner]), np.divmod(rest, in_heading), (in_time, in_heading), strict=True
        ):
            spans.append(old[:, :1] + (old[:, 1:] - old[:, :1]) * (index[:, None] + (0, 1)) / count)
        return _Cells(self.steps[owner], self.parts[owner], *spans)


@dataclass(frozen=True)
class _Hulls:
    """The convex sets round C cells, by their supports in D directions each."""

    cells: _Cells
    directions: Array  # (C, D, 2)
    headings: Array  # (C, 2, 2) at both ends in time and both ends in heading
    corners: Array  # (C, 2, 2, D) supports of the part at those four, which are poses of the tube
    ends: Array  # (C, 2, D) supports whose blend holds the cell at each time between its ends
    excess: Array  # (C,) how far the set can reach beyond the cell

    def gaps(self, obstacles: Obstacles) -> Array:
        """Return (C, N) lower bounds on the signed distances."""
        count, width = self.directions.shape[:2]
        supports = self.ends.max(axis=1)[..., None] + obstacles.radius
        planes = np.concatenate((self.directions, -supports), axis=2).reshape(-1, 3)
        size = max(CHUNK // len(planes), 1)
        gaps = np.empty((count, len(obstacles)))
        for first in range(0, len(obstacles), size):
            chunk = obstacles[first : first + size]
            beyond = planes @ _homogeneous(chunk.starts)
            if chunk.ends is not None:
                np.minimum(beyond, planes @ _homogeneous(chunk.ends), out=beyond)
            beyond.reshape(count, width, -1).max(axis=1, out=gaps[:, first : first + size])
        return gaps

    def attained(self, obstacles: Obstacles) -> Array:
        """Return (C, 2) clearances that poses at the two ends of each cell really have from one obstacle each."""
        least: Array = (_projected(self.directions, obstacles)[:, None, None] - self.corners).max(axis=3).min(axis=2)
        return least

    def entries(self, chosen: Array, obstacles: Obstacles) -> Array:
        """For pairs of a cell and an obstacle that touch, return the fraction of the step before which they do not."""
        beyond = _projected(self.directions[chosen], obstacles)[:, None] - self.ends[chosen]
        before = np.maximum(beyond[:, 0], 0.0)
        inside = (before / np.maximum(before - np.minimum(beyond[:, 1], 0.0), 1e-15)).max(axis=1)
        first, last = self.cells.shares[chosen].T
        shares: Array = first + inside * (last - first)
        return shares


def _homogeneous(points: Array) -> Array:
    return np.array((points.real, points.imag, np.ones(len(points))))


def _projected(directions: Array, obstacles: Obstacles) -> Array:
    """Return the least d·q over obstacle i, for the directions of row i."""
    tips = [obstacles.starts] if obstacles.ends is None else [obstacles.starts, obstacles.ends]
    least: Array = np.minimum.reduce([(directions @ as_xy(tip)[:, :, None])[..., 0] for tip in tips])
    return least - obstacles.radius


class Sweep:
    """Everything that a body can cover while it follows a tube."""

    def __init__(self, body: Body, tube: PlanarTube) -> None:
        self.body, self.tube = body, tube
        self.path = as_complex(tube.centers[:, :2])
        self.corners = as_complex(tube.polygons)
        self._middles = (self.path[:-1] + self.path[1:]) / 2
        rims = np.abs(self.corners - self.path[:, None]).max(axis=1)
        self._reaches = np.abs(self.path[1:] - self._middles) + np.maximum(rims[:-1], rims[1:]) + tube.bulge
        self._reaches += body.reach
        # A disc about a point of the centre path that holds the whole sweep.
        self.center = complex(self.path[np.abs(self.path - (self.path[0] + self.path[-1]) / 2).argmin()])
        self.reach = float((np.abs(self._middles - self.center) + self._reaches).max())

    def margin(self, obstacles: Obstacles, ceiling: float = math.inf, floor: float = -math.inf) -> float:
        """Return a tight lower bound on the least signed clearance, or ``ceiling`` if that is less.

        Once the clearance is certain to be below ``floor``, a looser bound is returned.
        """
        obstacles, cells = self._candidates(obstacles, ceiling, nearest_only=True)
        least, upper = ceiling, ceiling
        for level in range(MOST_LEVELS if len(obstacles) else 0):
            hulls = self._hulls(cells, obstacles)
            gaps = hulls.gaps(obstacles)
            lower = gaps.min(axis=1)
            if hulls.excess.max() > TOLERANCE:
                attained = hulls.attained(obstacles[gaps.argmin(axis=1)])
                upper = min(upper, attained.min(), (lower + hulls.excess).min())
            tolerance = TOLERANCE + 0.05 * max(-upper, 0.0)
            loose = (lower < upper - tolerance) & (hulls.excess > tolerance)
            if not loose.any() or upper < floor or level == MOST_LEVELS - 1:
                return float(min(least, upper, lower.min()))
            chosen = _first(loose, lower)
            least = min(least, lower.min(initial=math.inf, where=~chosen))
            obstacles, cells = obstacles[(gaps[chosen] < upper).any(axis=0)], self._split(hulls, chosen)
        return ceiling

    def contact_time(self, obstacles: Obstacles) -> float:
        """Return a tight lower bound on the time of the first touch: infinite if there is none."""
        obstacles, cells = self._candidates(obstacles, 0.0)
        times, time = self.tube.times, math.inf
        for level in range(MOST_LEVELS if len(obstacles) else 0):
            hulls = self._hulls(cells, obstacles)
            gaps = hulls.gaps(obstacles)
            starts, lengths = times[cells.steps], times[cells.steps + 1] - times[cells.steps]
            spans = starts[:, None] + cells.shares * lengths[:, None]
            loose = hulls.excess > TOLERANCE / 2
            time = spans.min(initial=time, where=hulls.attained(obstacles[gaps.argmin(axis=1)]) <= 0)
            touching = (gaps <= 0) & (spans[:, :1] < time)
            time = spans[:, 1].min(initial=time, where=touching.any(axis=1) & ~loose)
            cell, obstacle = np.nonzero(touching & (spans[:, :1] < time))
            entries = np.full(gaps.shape, math.inf)
            entries[cell, obstacle] = starts[cell] + lengths[cell] * hulls.entries(cell, obstacles[obstacle])
            first = entries.min(axis=1)
            time = first.min(initial=time, where=~loose)
            chosen = _first(first < time, first)
            if not chosen.any() or level == MOST_LEVELS - 1:
                return float(first.min(initial=time))
            time = first.min(initial=time, where=~chosen)
            obstacles, cells = obstacles[touching[chosen].any(axis=0)], self._split(hulls, chosen)
        return time

    def within(self, obstacles: Obstacles, distance: float) -> Obstacles:
        """Return the obstacles that the sweep comes within a distance of, and maybe some that it nearly does."""
        obstacles, cells = self._candidates(obstacles, distance)
        if not len(obstacles):
            return obstacles
        return obstacles[self._hulls(cells, obstacles).gaps(obstacles).min(axis=0) <= distance]

    def _candidates(self, obstacles: Obstacles, ceiling: float, nearest_only: bool = False) -> tuple[Obstacles, _Cells]:
        """Drop the obstacles and steps that discs round the sweep show to be further apart than the ceiling."""
        steps = np.empty(0, int)
        if len(obstacles):
            distances = obstacles.distances(self.center)
            if nearest_only:
                ceiling = min(ceiling, max(distances.min() - self.body.depth, 0.0))
            obstacles = obstacles[distances <= ceiling + self.reach]
        if len(obstacles):
            distances = obstacles.distances(self._middles[:, None])
            if nearest_only:
                ceiling = min(ceiling, max(distances.min() - self.body.depth, 0.0))
            near = distances <= (ceiling + self._reaches + 1e-9)[:, None]
            obstacles, steps = obstacles[near.any(axis=0)], np.flatnonzero(near.any(axis=1))
        index, parts = np.divmod(np.arange(len(steps) * len(self.body.parts)), len(self.body.parts))
        whole = np.ones((len(index), 1))
        return obstacles if len(steps) else NOTHING, _Cells(steps[index], parts, whole * (0, 1), whole * (-1, 1))

    def _hulls(self, cells: _Cells, obstacles: Obstacles) -> _Hulls:
        body, tube, count = self.body, self.tube, len(cells.steps)
        rows = cells.steps[:, None] + (0, 1)
        polygons = self.corners[rows]
        chords = 1j * unit(self.path[rows[:, 1:]] - self.path[rows[:, :1]])
        shared = np.concatenate((SPREAD, _normals(obstacles, self.center)))
        outward = -1j * unit(following(polygons[:, 1]) - polygons[:, 1])
        directions = [np.broadcast_to(shared, (count, len(shared))), chords, -chords, outward]
        headings = np.zeros((count, 2, 2))
        if not body.round:
            widths = np.minimum(_blend(tube.heading_radii[rows], cells) + tube.heading_bulge[rows[:, :1]], 1e3)
            headings = _blend(tube.centers[rows, 2], cells)[..., None] + widths[..., None] * cells.offsets[:, None]
            turns = np.exp(1j * headings).reshape(count, 4, 1)
            directions.append((turns * body.normals[cells.parts, None]).reshape(count, -1))
        flat = as_xy(np.concatenate(directions, axis=1))
        at_rows = _supports(polygons, flat)
        origin = at_rows[:, :1] + cells.shares[..., None] * (at_rows[:, 1:] - at_rows[:, :1])
        origin += (tube.bulge[cells.steps] + body.radius)[:, None, None]
        if body.round:
            return _Hulls(cells, flat, headings, origin[:, :, None], origin, np.zeros(count))
        turned = _supports(turns * body.parts[cells.parts, None], flat).reshape(count, 2, 2, -1)
        # A corner's arc strays from the blend of its ends by at most arm · angle² / 8.
        angle = headings.max(axis=(1, 2)) - headings.min(axis=(1, 2))
        sagitta = body.arm * angle**2 / 8
        ends = origin + np.minimum(turned.max(axis=2) + sagitta[:, None, None], body.arm)
        return _Hulls(cells, flat, headings, origin[:, :, None] + turned, ends, body.arm * angle / 2 + 2 * sagitta)

    def _split(self, hulls: _Hulls, chosen: Array) -> _Cells:
        """Split cells in time, in heading or in both, by where the body turns most."""
        headings = hulls.headings[chosen]
        in_time, in_heading = (float(np.abs(np.diff(headings, axis=axis)).max()) for axis in (1, 2))
        if in_time > 2 * in_heading:
            return hulls.cells[chosen].split(5, 1)
        return hulls.cells[chosen].split(*((1, 5) if in_heading > 2 * in_time else (3, 3)))


def _blend(pairs: Array, cells: _Cells) -> Array:
    blend: Array = pairs[:, :1] + cells.shares * (pairs[:, 1:] - pairs[:, :1])
    return blend


def _supports(polygons: Array, directions: Array) -> Array:
    """Return the (C, P, D) supports of (C, P, M) polygons in (C, D, 2) directions."""
    count, number, corners = polygons.shape
    products = as_xy(polygons.reshape(count, -1)) @ np.ascontiguousarray(directions.transpose(0, 2, 1))
    supports: Array = products.reshape(count, number, corners, -1).max(axis=2)
    return supports


def _normals(obstacles: Obstacles, center: complex) -> Array:
    """Return both normals of the nearest long segments, each direction once."""
    if obstacles.ends is None:
        return NOTHING.starts
    along = (obstacles.ends - obstacles.starts)[obstacles.distances(center).argsort()]
    normals = 1j * unit(along[np.abs(along) >= LONG_EDGE])
    normals = normals[np.sort(np.unique((normals**2).round(9), return_index=True)[1])[:MOST_NORMALS]]
    return np.concatenate((normals, -normals))


def _first(wanted: Array, order: Array) -> Array:
    """Return the mask cut down to its ``MOST_SPLITS`` entries of least order."""
    if wanted.sum() > MOST_SPLITS:
        wanted = wanted.copy()
        wanted[np.where(wanted, order, math.inf).argsort()[MOST_SPLITS:]] = False
    return wanted
