"""The ground under a cloud, and views of where it ends."""

from __future__ import annotations

import math
import statistics

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.config.surroundings import GroundConfig
from ccg_monitor.perception.sensors.rules import NEAR
from ccg_monitor.perception.sensors.scans import LEVEL, MEMORY
from ccg_monitor.perception.sensors.view import Layer, Optics, Ray, View

_WAYS = np.exp(1j * np.radians(np.arange(-177, 180, 6)))  # of the sectors


class Ground:
    """A surface of bounded slope and step that starts under the wheels. It may bend only where it is seen."""

    def __init__(self) -> None:
        self.level = 0.0  # its height in the body frame, whose origin many robots have at the axle
        self._is_known, self._doubts = False, 0

    def under(
        self, beams: Array, ranges: Array, heights: Array, level: complex, config: GroundConfig
    ) -> tuple[Array, complex]:
        """Return its height under points of a view, and its gradient at the robot. ``level`` is a level plane's.

        A nod, or a mount that is off in pitch, tilts all sectors alike. So those that see the ground tell the others.
        """
        points, levels = (beams // 6, ranges, heights), (level / _WAYS).real
        limits = math.tan(config.max_slope), config.max_step
        starts, slopes, chords = kernels.ground(points, 0 * levels, levels, self.level, *limits)[1].T
        self._learn_level(starts[np.abs(slopes) < LEVEL], config.max_step)
        own = (np.abs(starts - self.level) <= 2 * config.max_step) & np.isfinite(chords)
        # The least squares of Re(tilt / way) − chord, with a ridge: a·tilt + b·conj(tilt) = c.
        ways = _WAYS[own]
        a, b, c = len(ways) / 2 + 1 / MEMORY, complex(ways.dot(ways)) / 2, complex(ways.dot(chords[own]))
        tilt = (a * c - b * c.conjugate()) / (a * a - abs(b) ** 2)
        return kernels.ground(points, (tilt / _WAYS).real, levels, self.level, *limits)[0], tilt

    def _learn_level(self, starts: Array, step: float) -> None:
        """The first floor in view counts as the robot's own. Only a higher one replaces it: a lower one is a drop."""
        if len(starts) < 3 or not -NEAR < (level := statistics.median(starts.tolist())) < step:
            return
        self._doubts = (self._doubts + 1) * (level > self.level + step)
        if not self._is_known or self._doubts > MEMORY:
            self.level, self._is_known = level * (level < -step), True


def edge_view(
    origin: complex, bearings: Array, layer: Layer, ranges: Array, is_edge: Array | bool, near: float
) -> View:
    """Return where the ground ends as a view of its own, so that one rule keeps edges and obstacles alike.

    Each beam with a range runs along the ground that far, and hits there if it ``is_edge``.
    """
    beams, none = (ranges > 0).nonzero()[0], np.zeros(len(ranges), bool)
    kinds = np.add((is_edge | none)[beams], Ray.PASSED.value, dtype=np.uint8)  # and one more is a hit
    optics = Optics(layer, 1.5 * float(bearings[1] - bearings[0]), near, math.inf)
    rays = origin + ranges[beams] * np.exp(1j * bearings[beams]), np.zeros(len(beams)), kinds, beams
    return View(optics, origin, 0.0, bearings, True, ranges, none, none, none, *rays, contour=beams[:0])
