"""One named thing that a swept body must stay clear of."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.obstacles import Obstacles
from ccg_monitor.geometry.regions import Region, signed_distance
from ccg_monitor.geometry.sweep import Sweep
from ccg_monitor.reasons import Reason, Violation

MOST_CULPRITS = 200


class Hazard(NamedTuple):
    """Obstacles, or a region with its nearby edges."""

    cause: Reason
    obstacles: Obstacles
    region: Region | None = None

    @property
    def is_on_beams(self) -> bool:
        """Whether its segments are beams that read "too close", on which something may be anywhere."""
        return self.cause.cause == Violation.TOO_CLOSE.word

    def margin(self, sweep: Sweep, ceiling: float = math.inf, floor: float = -math.inf) -> float:
        """As ``Sweep.margin``, but also negative for a body that is wholly in the region."""
        margin = sweep.margin(self.obstacles, ceiling, floor)
        if self.region is None or (margin > 0 and not self._starts_inside(sweep)):
            return margin
        # The distance from edges shrinks again once the body is half way across one, so look at the deepest row.
        offsets = np.exp(1j * sweep.tube.centers[:, 2:]) * np.append(sweep.body.corners, sweep.body.anchor)
        row = signed_distance(self.region, self.obstacles, sweep.path[:, None] + offsets).min(axis=1).argmin()
        deepest = signed_distance(self.region, self.obstacles, sweep.corners[row, :, None] + offsets[row]).min()
        return min(margin, float(deepest) - sweep.body.radius)

    def contact_time(self, sweep: Sweep) -> float:
        return float(sweep.tube.times[0]) if self._starts_inside(sweep) else sweep.contact_time(self.obstacles)

    def culprits(self, sweep: Sweep, distance: float = 0.0) -> Array:
        """Return points within a distance of the sweep: all, or an even choice of them if they are many."""
        points = sweep.within(self.obstacles.sampled(sweep.center, sweep.reach + distance, 0.03), distance).starts
        return points[:: len(points) // MOST_CULPRITS + 1]

    def _starts_inside(self, sweep: Sweep) -> bool:
        anchor = sweep.path[:1] + sweep.body.anchor * np.exp(1j * sweep.tube.centers[0, 2])
        return self.region is not None and bool(self.region.forbids(anchor)[0])
