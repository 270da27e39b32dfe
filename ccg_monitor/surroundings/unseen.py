"""Whether a tube leaves the space that was shown to be free, and how far the guard has crept without sight.

The body is probed a little inside its outline, since a surface that it grazes is an obstacle and not unseen.
"""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import INSET, Body
from ccg_monitor.geometry.polygons import as_complex, unit
from ccg_monitor.perception.free_space import FRESH, KNOWN
from ccg_monitor.perception.perception import Perception
from ccg_monitor.reach.tubes import PlanarTube

STRIDE = 0.06  # metres that the body moves between two poses that are probed
MOST_POSES = 24
STANDING = 0.02  # metres of displacement that count as none
SLIP = 0.03  # metres of it per radian of a turn on the spot
LEAD = 0.05  # metres ahead of the body that must be free, however slowly it moves
LOOKS = (0.6, 1.5)  # metres ahead at which it is enough that some beam is aimed that way
LANES = np.linspace(-1.0, 1.0, 7)


class Sight:
    """The space that the local map and any grids know, as the body needs it."""

    def __init__(self, body: Body, perception: Perception, pivot: complex) -> None:
        self._body, self._perception, self._pivot = body, perception, pivot

    def beyond(self, tube: PlanarTube, tolerance: float) -> Array:
        """Return unseen points that the body covers on the centre path, or on a rim that is beyond the tolerance."""
        body, path, yaws = self._body, as_complex(tube.centers[:, :2]), tube.centers[:, 2]
        travel = np.append(0.0, np.cumsum(np.abs(np.diff(path)) + body.arm * np.abs(np.diff(yaws))))
        count = min(math.ceil(travel[-1] / STRIDE), MOST_POSES)
        marks = travel[-1] * np.arange(1, count + 1) / max(count, 1)
        places, headings = np.interp(marks, travel, path), np.interp(marks, travel, yaws)
        probes = [(places[:, None] + np.exp(1j * headings * (not body.round))[:, None] * body.inner_outline).ravel()]
        rows = slice(None, None, -max(len(path) // 4, 1))
        offsets = as_complex(tube.polygons[rows]) - path[rows, None]
        if (wide := np.abs(offsets) > tolerance).any():
            ways = unit(offsets)
            fronts = body.support(ways * np.exp(-1j * yaws[rows, None]))
            probes.append((path[rows, None] + offsets + (fronts - tolerance - INSET) * ways)[wide])
        if way := self.way(tube.centers):
            probes.append(self._lanes(tube.centers[0], way, LEAD))
        points = np.concatenate(probes)
        points = points[body.signed_distance((points - path[0]) * np.exp(-1j * yaws[0])) > 0]
        return points[self._perception.unseen(points, FRESH)]

    def way(self, poses: Array, least: float = STANDING) -> complex:
        """Return the direction in which poses lead; 0 if they turn on the spot, or go less than ``least``."""
        pivots = as_complex(poses[:, :2]) + self._pivot * np.exp(1j * poses[:, 2])
        shifts = pivots - pivots[0]
        excess = np.abs(shifts) - SLIP * np.abs(poses[:, 2] - poses[0, 2])
        if excess.max() <= least:
            return 0j
        return complex(unit(shifts[(excess >= min(STANDING, excess.max())).argmax()]))

    def is_blind(self, pose: Array, way: complex) -> bool:
        """Tell whether a part of the body leads into unknown space, with no beam aimed that way further on."""
        lanes = self._perception.unseen(self._lanes(pose, way, LEAD), KNOWN)
        for distance in LOOKS if len(lanes) else ():
            lanes = lanes[~self._perception.watched(self._lanes(pose, way, distance)[lanes])]
        return len(lanes) > 0

    def _lanes(self, pose: Array, way: complex, distance: float) -> Array:
        """Return the front of the inner outline, as seen along a direction, moved on by a distance."""
        outline = self._body.inner_outline * np.exp(1j * pose[2]) * way.conjugate()
        left, right = outline.imag.max(), outline.imag.min()
        sides = (left + right + LANES * (left - right)) / 2
        fronts = np.where(np.abs(outline.imag - sides[:, None]) <= STRIDE, outline.real, -math.inf).max(axis=1)
        fronts = np.where(fronts > -math.inf, fronts, outline.real.max())
        return np.asarray(complex(pose[0], pose[1]) + way * (fronts + INSET + distance + 1j * sides))


class BlindCreep:
    """How far the robot has gone where no source looks. Driving with sight makes up for it, metre for metre."""

    def __init__(self) -> None:
        self.metres = 0.0
        self._last: Array | None = None

    def restart(self) -> None:
        self._last = None

    def advance(self, pose: Array, sight: Sight, most: float) -> None:
        last = pose if self._last is None else self._last
        if way := sight.way(np.array((last, pose))):
            metres = math.dist(pose[:2], last[:2])
            self.metres = min(max(self.metres + (metres if sight.is_blind(pose, way) else -metres), 0.0), most)
        if way or self._last is None or abs(pose[2] - last[2]) > 0.5:
            self._last = pose
