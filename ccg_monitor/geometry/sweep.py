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
from functools import cached_property

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import LONG_EDGE, Body
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles
from ccg_monitor.geometry.polygons import as_complex, as_xy, following, segment_distance, unit
from ccg_monitor.reach.tubes import PlanarTube

TOLERANCE = 0.006  # metres
TIME_TOLERANCE = 0.005  # seconds
SPREAD = np.exp(2j * np.pi * np.arange(40) / 40)
MOST_LEVELS = 7
MOST_SPLITS = 40  # cells split per level; the others keep their looser bound
MOST_PAIRS = 2000  # of a cell and an obstacle, beyond which a contact that is certain is not refined
MOST_NORMALS = 32  # of obstacle segments
SAMPLE = 12  # obstacles measured first, so that most others can be ruled out
CHUNK = 60_000  # numbers held at once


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
        return _gaps(self.directions, self.ends.max(axis=1), obstacles)

    def measure(self, obstacles: Obstacles) -> tuple[Array, Array]:
        """Return the gaps, and for each cell a clearance that some pose in it really has, or has less than."""
        gaps = self.gaps(obstacles)
        attained = gaps.min(axis=1) + self.excess
        if self.excess.max() > TOLERANCE:
            beyond = _projected(self.directions, obstacles[gaps.argmin(axis=1)])[:, None, None] - self.corners
            attained = np.minimum(attained, beyond.max(axis=3).min(axis=(1, 2)))
        return gaps, attained

    def outer_gaps(self, obstacles: Obstacles) -> Array:
        """Return (N,) looser bounds, at the cost of a single cell: those from one convex set round all cells."""
        count = len(SPREAD)
        supports = self.ends[..., :count].max(axis=(0, 1))
        return _gaps(self.directions[:1, :count], supports[None], obstacles).ravel()

    def split(self, chosen: Array) -> _Cells:
        """Split cells in time, in heading or in both, by where the body turns most."""
        headings = self.headings[chosen]
        in_time = np.abs(headings[:, 1] - headings[:, 0]).max()
        in_heading = np.abs(headings[..., 1] - headings[..., 0]).max()
        if in_time > 2 * in_heading:
            return self.cells[chosen].split(6, 1)
        return self.cells[chosen].split(*((1, 6) if in_heading > 2 * in_time else (3, 3)))

    def entries(self, chosen: Array, obstacles: Obstacles) -> Array:
        """For pairs of a cell and an obstacle that touch, return the fraction of the step before which they do not."""
        beyond = _projected(self.directions[chosen], obstacles)[:, None] - self.ends[chosen]
        before = np.maximum(beyond[:, 0], 0.0)
        inside = (before / np.maximum(before - np.minimum(beyond[:, 1], 0.0), 1e-15)).max(axis=1)
        first, last = self.cells.shares[chosen].T
        shares: Array = first + inside * (last - first)
        return shares


def _gaps(directions: Array, supports: Array, obstacles: Obstacles) -> Array:
    count, width = supports.shape
    planes = np.concatenate((directions, -obstacles.radius - supports[..., None]), axis=2).reshape(-1, 3)
    size = max(CHUNK // len(planes), 16)
    gaps = np.empty((count, len(obstacles)))
    for first in range(0, len(obstacles), size):
        beyond = planes @ _homogeneous(obstacles.starts[first : first + size])
        if obstacles.ends is not None:
            np.minimum(beyond, planes @ _homogeneous(obstacles.ends[first : first + size]), out=beyond)
        gaps[:, first : first + size] = beyond.reshape(count, width, -1).max(axis=1)
    return gaps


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
        # A disc about a point of the centre path that holds the whole sweep.
        self.center = complex(self.path[np.abs(self.path - (self.path[0] + self.path[-1]) / 2).argmin()])
        self.reach = float(np.abs(self.corners - self.center).max() + tube.bulge.max() + body.reach)

    def margin(self, obstacles: Obstacles, ceiling: float = math.inf, floor: float = -math.inf) -> float:
        """Return a tight lower bound on the least signed clearance, or ``ceiling`` if that is less.

        Once the clearance is certain to be below ``floor``, a looser bound is returned.
        """
        distances = obstacles.distances(self.center)
        nearest = max(distances.min(initial=math.inf) - self.body.depth, 0.0)
        obstacles = obstacles[distances <= min(ceiling, nearest) + self.reach + 1e-9]
        if not len(obstacles):
            return ceiling
        hulls, least, upper = self._whole_steps(obstacles), ceiling, ceiling
        if len(obstacles) > 2 * SAMPLE:
            outer = hulls.outer_gaps(obstacles)
            upper = min(upper, hulls.measure(obstacles[outer.argpartition(SAMPLE)[:SAMPLE]])[1].min())
            if upper < floor:
                return float(min(upper, outer.min()))
            obstacles = obstacles[outer <= max(upper, outer.min())]
        for level in range(MOST_LEVELS):
            gaps, attained = hulls.measure(obstacles)
            lower = gaps.min(axis=1)
            upper = min(upper, attained.min())
            tolerance = TOLERANCE + 0.05 * max(-upper, 0.0)
            loose = (lower < upper - tolerance) & (hulls.excess > tolerance)
            if not loose.any() or upper < floor or level == MOST_LEVELS - 1:
                break
            chosen = _first(loose, lower)
            near = gaps[chosen].min(axis=0) < upper
            if upper < 0 and chosen.sum() * near.sum() > MOST_PAIRS:
                break
            least = min(least, lower.min(initial=math.inf, where=~chosen))
            obstacles = obstacles[near]
            hulls = self._hulls(hulls.split(chosen), obstacles)
        return float(min(least, upper, lower.min()))

    def contact_time(self, obstacles: Obstacles) -> float:
        """Return a tight lower bound on the time of the first touch: infinite if there is none."""
        obstacles = self.roughly_within(obstacles, 0.0)
        if not len(obstacles):
            return math.inf
        hulls, times, time = self._whole_steps(obstacles), self.tube.times, math.inf
        for level in range(MOST_LEVELS):
            gaps, attained = hulls.measure(obstacles)
            steps, loose = hulls.cells.steps, hulls.excess > TOLERANCE
            starts, lengths = times[steps], times[steps + 1] - times[steps]
            opens, closes = starts + hulls.cells.shares.T * lengths
            time = closes.min(initial=time, where=attained <= 0)
            touching = (gaps <= 0) & (opens < time)[:, None]
            cell, obstacle = np.nonzero(touching)
            first = np.full(len(steps), math.inf)
            np.minimum.at(first, cell, starts[cell] + lengths[cell] * hulls.entries(cell, obstacles[obstacle]))
            time = first.min(initial=time, where=~loose)
            chosen = _first(first < time - TIME_TOLERANCE, first)
            near = touching[chosen].any(axis=0)
            is_costly = time < math.inf and chosen.sum() * near.sum() > MOST_PAIRS
            if not chosen.any() or is_costly or level == MOST_LEVELS - 1:
                break
            time = first.min(initial=time, where=~chosen)
            obstacles = obstacles[near]
            hulls = self._hulls(hulls.split(chosen), obstacles)
        return float(first.min(initial=time))

    def within(self, obstacles: Obstacles, distance: float) -> Obstacles:
        """Return the obstacles that the sweep comes within a distance of, and maybe some that it nearly does."""
        obstacles = self.roughly_within(obstacles, distance)
        if not len(obstacles):
            return obstacles
        return obstacles[self._whole_steps(obstacles).gaps(obstacles).min(axis=0) <= distance]

    def roughly_within(self, obstacles: Obstacles, distance: float) -> Obstacles:
        """As ``within``, but quicker, and with more that are not."""
        obstacles = obstacles[obstacles.distances(self.center) <= distance + self.reach]
        if len(obstacles) <= 2 * SAMPLE:
            return obstacles
        return obstacles[self._whole_steps(obstacles).outer_gaps(obstacles) <= distance]

    def _whole_steps(self, obstacles: Obstacles) -> _Hulls:
        """Return the hulls of every part of the body over every whole step."""
        return self._for_points if obstacles.ends is None else self._hulls(self._unsplit, obstacles)

    @cached_property
    def _for_points(self) -> _Hulls:
        return self._hulls(self._unsplit, NOTHING)

    @property
    def _unsplit(self) -> _Cells:
        steps, parts = np.divmod(np.arange(len(self.tube.bulge) * len(self.body.parts)), len(self.body.parts))
        whole = np.ones((len(steps), 1))
        return _Cells(steps, parts, whole * (0, 1), whole * (-1, 1))

    @cached_property
    def _own_directions(self) -> Array:
        """For each step: spread directions, the same for all; its chord's normals; those of its last polygon."""
        chords = unit(np.append(np.diff(self.path), self.path[-1] - self.path[0]))[:, None]
        outward = -1j * unit(following(self.corners[1:]) - self.corners[1:])
        spread = np.broadcast_to(chords[-1] * SPREAD, (len(outward), len(SPREAD)))
        return np.concatenate((spread, chords[:-1] * (1j, -1j), outward), axis=1)

    def _hulls(self, cells: _Cells, obstacles: Obstacles) -> _Hulls:
        body, tube, count = self.body, self.tube, len(cells.steps)
        rows: Array = cells.steps[:, None] + np.arange(2)
        directions = [self._own_directions[cells.steps]]
        if obstacles.ends is not None:
            directions.append(np.tile(_normals(obstacles.starts, obstacles.ends, self.center), (count, 1)))
        headings = np.zeros((count, 2, 2))
        if not body.round:
            widths = np.minimum(_blend(tube.heading_radii[rows], cells) + tube.heading_bulge[rows[:, :1]], 1e3)
            headings = _blend(tube.centers[rows, 2], cells)[..., None] + widths[..., None] * cells.offsets[:, None]
            turns = np.exp(1j * headings).reshape(count, 4, 1)
            directions.append((turns * body.normals[cells.parts, None]).reshape(count, -1))
        flat = as_xy(np.concatenate(directions, axis=1))
        at_rows = _supports(self.corners[rows], flat)
        origin = at_rows[:, :1] + cells.shares[..., None] * (at_rows[:, 1:] - at_rows[:, :1])
        origin += (tube.bulge[cells.steps] + body.radius)[:, None, None]
        if body.round:
            return _Hulls(cells, flat, headings, origin[:, :, None], origin, np.zeros(count))
        turned = _supports(turns * body.parts[cells.parts, None], flat).reshape(count, 2, 2, -1)
        # A corner's arc strays from the blend of its ends by at most arm · angle² / 8.
        angle = headings.max(axis=(1, 2)) - headings.min(axis=(1, 2))
        sagitta = body.arm * angle**2 / 8
        extent = turned.max(axis=2) + sagitta[:, None, None]
        # The turning circle bounds the part too. Both ends must take the same bound, or their blend is none.
        ends = origin + np.where(extent[:, :1] + extent[:, 1:] < 2 * body.arm, extent, body.arm)
        return _Hulls(cells, flat, headings, origin[:, :, None] + turned, ends, body.arm * angle / 2 + 2 * sagitta)


def _blend(pairs: Array, cells: _Cells) -> Array:
    blend: Array = pairs[:, :1] + cells.shares * (pairs[:, 1:] - pairs[:, :1])
    return blend


def _supports(polygons: Array, directions: Array) -> Array:
    """Return the (C, P, D) supports of (C, P, M) polygons in (C, D, 2) directions."""
    count, number, corners = polygons.shape
    products = as_xy(polygons.reshape(count, -1)) @ np.ascontiguousarray(directions.transpose(0, 2, 1))
    supports: Array = products.reshape(count, number, corners, -1).max(axis=2)
    return supports


def _normals(starts: Array, ends: Array, center: complex) -> Array:
    """Return both normals of the nearest long segments, each direction once."""
    along = (ends - starts)[segment_distance(np.asarray(center), starts, ends).argsort()]
    normals = 1j * unit(along[np.abs(along) >= LONG_EDGE])
    normals = normals[np.sort(np.unique((normals**2).round(9), return_index=True)[1])[:MOST_NORMALS]]
    return np.concatenate((normals, -normals))


def _first(wanted: Array, order: Array) -> Array:
    """Return the mask cut down to its ``MOST_SPLITS`` entries of least order."""
    if wanted.sum() > MOST_SPLITS:
        wanted = wanted.copy()
        wanted[np.where(wanted, order, math.inf).argsort()[MOST_SPLITS:]] = False
    return wanted
