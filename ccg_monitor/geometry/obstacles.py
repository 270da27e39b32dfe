"""Obstacles as points and segments of the plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import segment_distance
from ccg_monitor.geometry.pose import Pose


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

    def moved(self, pose: Pose) -> Obstacles:
        if not len(self):
            return self
        return Obstacles(pose.apply(self.starts), None if self.ends is None else pose.apply(self.ends), self.radius)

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
