"""What follows from a support function alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.sets import checks


class ConvexSet(ABC):
    """A compact convex set of vectors, known by its support function."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of its vectors."""

    @abstractmethod
    def _support(self, directions: Array) -> Array:
        """The support in each row's direction."""

    def support(self, direction: ArrayLike) -> Any:
        """h(d) = max d · x over the set; −∞ if it is empty. A float for one direction, an array for a row each."""
        directions, single = checks.one_or_many("direction", direction, (self.dimension,))
        values = self._support(directions) if len(directions) else np.empty(0)
        return float(values[0]) if single else values

    def interval_hull(self) -> tuple[Array, Array]:
        """(lower, upper) of the box that the support gives along the axes; (+∞, −∞) if the set is empty."""
        axes = np.eye(self.dimension)
        values = self._support(np.concatenate([-axes, axes]))
        return -values[: len(axes)], values[len(axes) :]

    def outline(self, axes: ArrayLike = (0, 1), *, sides: int = 64) -> Array:
        """The corners, anticlockwise, of an outer polygon of the projection on two ``axes``; none if it is empty.

        It costs the support in about ``sides`` directions. The second half of them is spread by the shape that the
        first half shows, so that a long thin set stays thin.
        """
        plane = self._selection("axes", axes)
        if len(plane) != 2:
            raise InputError(f"axes must name two coordinates, not {len(plane)}")
        count = checks.whole("sides", sides, 8) // 2
        left, bottom, right, top = self._support(np.concatenate([-plane, plane])) * [-1, -1, 1, 1]
        if not np.isfinite(right):
            return np.empty((0, 2))
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        angles = 2 * np.pi * np.arange(count) / count
        for turn in (0.0, np.pi / count):
            _, spread, frame = np.linalg.svd(corners - corners.mean(axis=0))
            if len(spread) < 2 or spread[0] == 0:
                break
            circle = np.column_stack([np.cos(angles + turn), np.sin(angles + turn)])
            normals = circle / np.maximum(spread / spread[0], 1e-6) @ frame
            for normal, offset in zip(normals, self._support(normals @ plane), strict=True):
                corners = _clip(corners, normal, offset)
        return corners

    def _selection(self, name: str, axes: ArrayLike) -> Array:
        indices = np.atleast_1d(axes)
        if indices.ndim != 1 or indices.dtype.kind not in "iu" or ((indices < 0) | (indices >= self.dimension)).any():
            raise InputError(f"{name} must be coordinates from 0 to {self.dimension - 1}, not {axes!r}")
        return np.eye(self.dimension)[indices]


def _clip(corners: Array, normal: Array, offset: float) -> Array:
    """The part of a convex polygon with normal · x ≤ offset. Rounding never empties it."""
    heights = corners @ normal
    heights -= max(offset, heights.min()) + 1e-13 * (np.abs(corners) @ np.abs(normal)).max()
    following, rise = np.roll(corners, -1, axis=0), np.roll(heights, -1)
    crossing = np.sign(heights) * np.sign(rise) < 0
    share = heights / np.where(crossing, heights - rise, 1.0)
    points = np.stack([corners, corners + share[:, None] * (following - corners)], axis=1)
    return points[np.column_stack([heights <= 0, crossing])]
