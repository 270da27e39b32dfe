"""The body swept through a planar tube: its clearance from obstacles, and when it first touches one.

Every answer errs on the side of contact, by up to 6 mm where the body turns.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles
from ccg_monitor.geometry.polygons import as_complex
from ccg_monitor.reach.tubes import PlanarTube

Rows = tuple[Array, Array, Array]  # as `kernels.sweep` takes obstacles


class Sweep:
    """Everything that a body can cover while it follows a tube."""

    def __init__(self, body: Body, tube: PlanarTube) -> None:
        self.body, self.tube = body, tube

    @cached_property
    def path(self) -> Array:
        return as_complex(self.tube.centers[:, :2])

    @property
    def corners(self) -> Array:
        return as_complex(self.tube.polygons)

    @property
    def center(self) -> complex:
        """Of a disc that holds the whole sweep."""
        return complex(self.path[0] + self.path[-1]) / 2

    @cached_property
    def reach(self) -> float:
        """The radius of that disc."""
        return float(np.abs(self.corners - self.center).max() + self.tube.bulge.max() + self.body.reach)

    def margin(self, obstacles: Obstacles, ceiling: float = math.inf, floor: float = -math.inf) -> float:
        """Return the least signed clearance, or ``ceiling`` if that is less. One below ``floor`` ends the search."""
        return self._least(_rows(obstacles), floor, ceiling)

    def contact_time(self, obstacles: Obstacles) -> float:
        """Return the time of the first touch: infinite if there is none."""
        return self._least(_rows(obstacles), -math.inf, math.inf, timed=True)

    def within(self, obstacles: Obstacles, distance: float) -> Obstacles:
        """Return the obstacles that the sweep comes within a distance of."""
        return obstacles[self._search(_rows(obstacles), (distance, distance)) < distance]

    def of_discs(self, centers: Array, radii: Array, ceiling: float = math.inf, *, timed: bool = False) -> Array:
        """Return the margin from each disc that moves, or its contact time. It has a column for each of the tube's."""
        return self._search((centers, centers, radii), (-math.inf, ceiling), timed)

    def margin_of_discs(self, centers: Array, radii: Array) -> float:
        """Return the least of those margins."""
        return self._least((centers, centers, radii), -math.inf, math.inf)

    def _least(self, obstacles: Rows, floor: float, ceiling: float, *, timed: bool = False) -> float:
        found = self._search(obstacles, (floor, ceiling), timed, shared=True)
        return float(found[0]) if len(found) else ceiling

    def _search(self, obstacles: Rows, limits: tuple[float, float], timed: bool = False, shared: bool = False) -> Array:
        tube = self.tube
        rows = tube.times, tube.centers, tube.polygons, tube.heading_radii, tube.bulge, tube.heading_bulge
        return kernels.sweep(rows, (self.body.parts, self.body.radius), obstacles, limits, timed=timed, shared=shared)


def _rows(obstacles: Obstacles) -> Rows:
    return obstacles.starts, obstacles.starts if obstacles.ends is None else obstacles.ends, np.array(obstacles.radius)
