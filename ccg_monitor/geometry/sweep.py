"""The body swept through a planar tube: its clearance from obstacles, and when it first touches one.

Every answer errs on the side of contact, by up to 6 mm where the body turns.
"""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles
from ccg_monitor.geometry.polygons import as_complex
from ccg_monitor.reach.tubes import PlanarTube


class Sweep:
    """Everything that a body can cover while it follows a tube."""

    def __init__(self, body: Body, tube: PlanarTube) -> None:
        self.body, self.tube = body, tube
        self.path, self.corners = as_complex(tube.centers[:, :2]), as_complex(tube.polygons)
        # A disc that holds the whole sweep.
        self.center = complex(self.path[0] + self.path[-1]) / 2
        self.reach = float(np.abs(self.corners - self.center).max() + tube.bulge.max() + body.reach)

    def margin(self, obstacles: Obstacles, ceiling: float = math.inf, floor: float = -math.inf) -> float:
        """Return the least signed clearance, or ``ceiling`` if that is less. One below ``floor`` ends the search."""
        return float(self._search(obstacles, floor, ceiling, shared=True).min(initial=ceiling))

    def contact_time(self, obstacles: Obstacles) -> float:
        """Return the time of the first touch: infinite if there is none."""
        return float(self._search(obstacles, -math.inf, math.inf, timed=True, shared=True).min(initial=math.inf))

    def within(self, obstacles: Obstacles, distance: float) -> Obstacles:
        """Return the obstacles that the sweep comes within a distance of."""
        return obstacles[self._search(obstacles, distance, distance) < distance]

    def of_discs(self, centers: Array, radii: Array, ceiling: float = math.inf, *, timed: bool = False) -> Array:
        """Return the margin from each disc that moves, or its contact time. It has a column for each of the tube's."""
        return self._kernel((centers, centers, radii), (-math.inf, ceiling), timed=timed, shared=False)

    def _search(self, found: Obstacles, *limits: float, timed: bool = False, shared: bool = False) -> Array:
        ends = found.starts if found.ends is None else found.ends
        return self._kernel((found.starts, ends, found.radius), (limits[0], limits[1]), timed=timed, shared=shared)

    def _kernel(self, obstacles: tuple[Array, Array, Array | float], limits: tuple[float, float], **how: bool) -> Array:
        tube = self.tube
        rows = tube.times, tube.centers, tube.polygons, tube.heading_radii, tube.bulge, tube.heading_bulge
        return kernels.sweep(rows, (self.body.parts, self.body.radius), obstacles, limits, **how)
