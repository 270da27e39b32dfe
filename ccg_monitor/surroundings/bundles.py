"""Lower bounds on the margins of a bundle of tubes, from one map of distances."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles
from ccg_monitor.geometry.polygons import as_complex, following, segment_distance
from ccg_monitor.perception.moving.walking import Movers
from ccg_monitor.reach.tubes import Bundle
from ccg_monitor.surroundings.planar import PlanarSurroundings

CELL, MOST_CELLS = 0.02, 150  # metres at the finest, and along the map's longer side
BEYOND = 0.6  # metres round the bodies to which the map reaches, and so the least that a margin is cut off at
SPACING = 0.09  # metres between the places at which a path, or an outline, is looked up
NEARBY = 0.08  # metres of margin below which the body's outline is looked at, and not only a disc round it
TOLERANCE = 0.007  # of the sweep that a single tube is checked by


class Distances:
    """From each cell of a box to the nearest of some points, or to the box's edge, and never too much."""

    def __init__(self, low: complex, high: complex) -> None:
        self._low, self.cell = low, max(CELL, max((high - low).real, (high - low).imag) / MOST_CELLS)
        self._shape = (math.ceil((high - low).real / self.cell) + 1, math.ceil((high - low).imag / self.cell) + 1)
        self._table = np.empty(0)

    def fill(self, points: Array, radius: float) -> None:
        from scipy.ndimage import distance_transform_edt  # which is slow to import

        is_free = np.ones(self._shape, bool)
        is_free.ravel()[self._cells(self._scaled(points))] = False
        is_free[[0, -1]] = is_free[:, [0, -1]] = False
        # Either end may be anywhere in its cell.
        self._table = (distance_transform_edt(is_free).ravel() - 1.42).astype(np.float32) * self.cell - radius

    def __call__(self, places: Array) -> Array:
        return self._table[self._cells(self._scaled(places))]

    def of_outline(self, places: Array, yaws: Array, outline: Array) -> Array:
        """Return the least distance of an outline's points, at each of some poses."""
        turned = np.exp(1j * yaws).astype(np.complex64)[..., None] * (outline / self.cell).astype(np.complex64)
        return np.asarray(self._table[self._cells(self._scaled(places)[..., None] + turned)].min(axis=-1))

    def _scaled(self, places: Array) -> Array:
        return np.asarray((places - self._low) * (1 / self.cell), np.complex64)

    def _cells(self, scaled: Array) -> Array:
        """Places on the box's edge and beyond it get a cell of the edge."""
        cells = scaled[..., None].view(np.float32).clip(0, max(self._shape)).astype(np.int32)
        rows, columns = self._shape
        return np.asarray(np.minimum(cells[..., 0], rows - 1) * columns + np.minimum(cells[..., 1], columns - 1))


def margins(surroundings: PlanarSurroundings, bundle: Bundle) -> Array:
    """Return one for each tube: NaN if it may leave the space that is known to be free, or has no bound."""
    perception, found, rows = (
        surroundings.perception,
        np.full(len(bundle.centers), math.nan),
        np.flatnonzero(bundle.is_bounded),
    )
    if not len(rows):
        return found
    bundle, body, limits = bundle.of(rows), perception.body, perception.config.limits
    margin = np.minimum(_from_obstacles(surroundings, bundle), surroundings.nearest(bundle.centers[0, 0])[0])
    for movers in perception.movers:
        margin = np.minimum(margin, _from_movers(body, bundle, movers))
    if limits.speed:
        margin = np.minimum(margin, limits.speed - np.hypot(bundle.speeds[..., 0], bundle.speeds[..., 1]).max(axis=1))
    if limits.turn_rate:
        margin = np.minimum(margin, limits.turn_rate - bundle.speeds[..., 2].max(axis=1))
    if surroundings.needs_sight and len(clear := np.flatnonzero(margin > 0)):
        margin[clear[surroundings.sight.leave(bundle.of(clear))]] = math.nan
    found[rows] = margin
    return found


def _from_obstacles(surroundings: PlanarSurroundings, bundle: Bundle) -> Array:
    body, path, yaws = surroundings.perception.body, as_complex(bundle.centers[..., :2]), bundle.centers[..., 2]
    border = (body.reach + BEYOND + min(float(bundle.radii.max()), 1.0)) * (1 + 1j)
    low, high = complex(path.real.min(), path.imag.min()) - border, complex(path.real.max(), path.imag.max()) + border
    distances = Distances(low, high)
    near = surroundings.outlines((low + high) / 2, abs(high - low) / 2, distances.cell)
    distances.fill(
        np.concatenate([path[:0, 0], *(some.starts for some in near)]), max([0.0, *(one.radius for one in near)])
    )

    steps, turns = np.diff(path), np.diff(yaws)
    moves = np.abs(steps) + body.arm * np.abs(turns)
    count = min(max(math.ceil(moves.max() / (SPACING if body.arm else max(SPACING, body.reach / 2))), 1), 2)
    shares = np.linspace(0.0, 1.0, count + 1)
    places = path[:, :-1, None] + steps[..., None] * shares
    apart = distances(places).min(axis=2)
    margin = _between(apart, np.abs(steps) / (2 * count)) - body.reach - bundle.radii - TOLERANCE
    if not body.round:
        inner = -body.signed_distance(np.zeros(1, complex))[0]  # the radius of a disc that the body holds
        near_rows = np.nonzero((margin < NEARBY) & (apart > inner + bundle.radii).all(axis=1, keepdims=True))
        rim = Obstacles(body.corners, following(body.corners)).sampled(0j, 2 * body.reach, SPACING).starts
        headings = yaws[:, :-1][near_rows][:, None] + turns[near_rows][:, None] * shares
        apart = distances.of_outline(places[near_rows], headings, rim).min(axis=1, initial=math.inf)
        own = _between(apart, (moves[near_rows] / count + SPACING) / 2) - bundle.radii[near_rows] - TOLERANCE
        margin[near_rows] = np.maximum(margin[near_rows], own - body.arm * bundle.heading_radii[near_rows])
    return np.asarray(margin.min(axis=1))


def _between(distances: Array, half: Array) -> Array:
    """Return the least distance from a segment whose ends are at least so far away."""
    return np.where(distances > half, np.sqrt(np.abs(distances**2 - half**2)), distances - half)


def _from_movers(body: Body, bundle: Bundle, movers: Movers) -> Array:
    path, margin = as_complex(bundle.centers[..., :2]), np.full(len(bundle.centers), math.inf)
    middles = path.mean(axis=0)
    spread = np.abs(path - middles).max(axis=0) + bundle.radii.max() + body.reach + TOLERANCE
    for centers, radii in zip(*movers.discs(bundle.times), strict=True):
        widest = np.maximum(radii[1:], radii[:-1])
        if (
            far := (np.abs(centers - middles) - spread - radii).min() - np.abs(np.diff(centers - middles)).max()
        ) > 2 * BEYOND:
            margin = np.minimum(margin, far / 2)
        else:
            apart = segment_distance(np.zeros(()), (path - centers)[:, :-1], (path - centers)[:, 1:])
            margin = np.minimum(margin, (apart - widest - bundle.radii).min(axis=1) - body.reach - TOLERANCE)
    return margin
