"""Obstacles as points and segments of the plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import segment_distance

DENSE = 3000  # points above which a set is thinned
THINNING = 0.01  # metres, the side of a square
THINNED_WITHIN = 10.0  # metres


@dataclass(frozen=True)
class Obstacles:
    """Points, or with ``ends`` segments, each grown by ``radius``."""

    starts: Array
    ends: Array | None = None
    radius: float = 0.0

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Array | slice) -> Obstacles:
        return Obstacles(self.starts[chosen], None if self.ends is None else self.ends[chosen], self.radius)

    def distances(self, points: Array | complex) -> Array:
        """Return the distances from a point, or from a column of points, to each obstacle."""
        if self.ends is None:
            return np.abs(self.starts - points) - self.radius
        return segment_distance(np.asarray(points), self.starts, self.ends) - self.radius

    def sampled(self, center: complex, reach: float, spacing: float) -> Obstacles:
        """Return points that cover the segments as far as they are within reach of a centre."""
        if self.ends is None:
            return self
        along = self.ends - self.starts
        lengths = np.maximum(np.abs(along), 1e-12)
        foot = ((center - self.starts) * along.conj()).real / lengths
        first, last = np.clip(foot - reach, 0.0, lengths), np.clip(foot + reach, 0.0, lengths)
        counts = np.ceil((last - first) / spacing).astype(int) + 1
        owner = np.repeat(np.arange(len(self)), counts)
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        distances = np.minimum(first[owner] + steps * spacing, last[owner])
        return Obstacles(self.starts[owner] + distances * (along / lengths)[owner], None, self.radius + spacing / 2)


NOTHING = Obstacles(np.empty(0, complex))


def joined(sets: Sequence[Obstacles]) -> Obstacles:
    """Return the union of sets of points, or of sets of segments, with the largest radius among them."""
    sets = [members for members in sets if len(members)]
    if len(sets) < 2:
        return sets[0] if sets else NOTHING
    ends = [members.ends for members in sets if members.ends is not None]
    starts = np.concatenate([members.starts for members in sets])
    return Obstacles(starts, np.concatenate(ends) if ends else None, max(members.radius for members in sets))


def thinned(x: Array, y: Array) -> Obstacles:
    """Return obstacles that cover some points. Where many are near the origin, small squares stand in for them."""
    if len(x) <= DENSE:
        return Obstacles(x.astype(float) + 1j * y)
    near = np.maximum(np.abs(x), np.abs(y)) < THINNED_WITHIN
    far = x[~near].astype(float) + 1j * y[~near]
    columns, rows = (np.rint((axis[near] if len(far) else axis) / THINNING).astype(np.int32) for axis in (x, y))
    left, bottom = columns.min(initial=0), rows.min(initial=0)
    width = columns.max(initial=0) - left + 1
    filled = np.zeros(width * (rows.max(initial=0) - bottom + 1), bool)
    filled[(rows - bottom) * width + (columns - left)] = True
    rows, columns = np.divmod(np.flatnonzero(filled), width)
    squares = THINNING * (columns + left + 1j * (rows + bottom))
    return Obstacles(np.concatenate((squares, far)), None, THINNING * 0.71)


def distinct(points: Array) -> Array:
    """Return the index of the first point in each small square."""
    indices: Array = np.unique((points / THINNING).round(), return_index=True)[1]
    return indices
