"""Areas that the body must not enter: zones, and the occupied cells of a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry import polygons
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles

MAP_SEARCH = 10.0  # metres beyond the tube to which a grid is searched for the margin


class Region(Protocol):
    def forbids(self, points: Array) -> Array:
        """Tell which points of the state's frame are in the region."""

    def edges(self, center: complex, reach: float, nearest: bool) -> Obstacles:
        """Return at least the boundary within reach of a centre, or within reach beyond its nearest point."""


def signed_distance(region: Region, edges: Obstacles, points: Array) -> Array:
    """Return the distances from points, of any shape, to a region's edges; negative in the region."""
    distances = edges.distances(points[..., None]).min(axis=-1, initial=MAP_SEARCH if not len(edges) else math.inf)
    return np.where(region.forbids(points), -distances, distances)


@dataclass(frozen=True)
class Zone:
    """A polygon in the state's frame, to stay out of or to stay inside."""

    name: str
    polygon: Array  # (M, 2) anticlockwise
    keep_in: bool

    @property
    def disc(self) -> tuple[float, float, float]:
        """The middle and the radius of one that holds the polygon."""
        x, y = middle = self.polygon.mean(axis=0)
        return x, y, np.hypot(*(self.polygon - middle).T).max()

    def forbids(self, points: Array) -> Array:
        forbidden: Array = polygons.contains(polygons.as_complex(self.polygon), points) != self.keep_in
        return forbidden

    def edges(self, center: complex, reach: float, nearest: bool) -> Obstacles:
        corners = polygons.as_complex(self.polygon)
        edges = Obstacles(corners, polygons.following(corners))
        distances = edges.distances(center)
        return edges[distances <= reach + (distances.min() if nearest else 0.0)]


@dataclass(frozen=True)
class Map:
    """An occupancy grid in the state's frame. The corner of cell (row, column) is origin + (column, row) · axes."""

    cells: Array
    occupied: int
    origin: complex
    axes: tuple[complex, complex]

    def forbids(self, points: Array) -> Array:
        return self._values(points) >= self.occupied

    def knows(self, points: Array) -> Array:
        return self._values(points) >= 0

    def edges(self, center: complex, reach: float, nearest: bool) -> Obstacles:
        beyond = 1.0 if nearest else 0.0
        while True:
            edges = self._edges_within(center, reach + beyond)
            needed = min(edges.distances(center).min(initial=math.inf), MAP_SEARCH)
            if not nearest or needed <= beyond:
                return edges
            beyond = min(needed, 4 * beyond)

    def occupied_cells(self, center: complex, reach: float) -> Array:
        """Return the middles of at least those within reach of a centre."""
        window, corner = self._window(center, reach)
        rows, columns = np.nonzero(window)
        return np.asarray(corner + (columns + 0.5) * self.axes[0] + (rows + 0.5) * self.axes[1])

    def _window(self, center: complex, reach: float) -> tuple[Array, complex]:
        """Return which cells round a centre are occupied, and the corner of the first."""
        half = math.ceil(reach / min(abs(axis) for axis in self.axes)) + 2
        row, column = (int(index) for index in self._indices(np.asarray(center)))
        top, left = max(row - half, 0), max(column - half, 0)
        window = self.cells[top : max(row + half, 0), left : max(column + half, 0)] >= self.occupied
        return window, self.origin + left * self.axes[0] + top * self.axes[1]

    def _indices(self, points: Array) -> tuple[Array, Array]:
        across, up = (np.asarray(axis) for axis in self.axes)
        offsets, area = points - self.origin, polygons.cross(across, up)
        return np.floor(polygons.cross(across, offsets) / area), np.floor(polygons.cross(offsets, up) / area)

    def _values(self, points: Array) -> Array:
        rows, columns = self._indices(points)
        inside = (rows >= 0) & (rows < self.cells.shape[0]) & (columns >= 0) & (columns < self.cells.shape[1])
        values = np.full(points.shape, -1)
        values[inside] = self.cells[rows[inside].astype(int), columns[inside].astype(int)]
        return values

    def _edges_within(self, center: complex, reach: float) -> Obstacles:
        """Return the sides between occupied and other cells in a window, joined into runs."""
        window, corner = self._window(center, reach)
        if not window.any():
            return NOTHING
        padded = np.zeros((window.shape[0] + 2, window.shape[1] + 2), bool)
        padded[1:-1, 1:-1] = window
        across, up = self.axes
        tips = []
        for cells, along, between in ((padded, across, up), (padded.T, up, across)):
            sides = cells[1:] != cells[:-1]
            lines, places = np.nonzero(sides[:, 1:] != sides[:, :-1])
            tips.append(places * along + lines * between)
        both = np.concatenate(tips) + corner
        return Obstacles(both[0::2], both[1::2])
