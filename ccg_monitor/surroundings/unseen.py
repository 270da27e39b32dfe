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
from ccg_monitor.perception.rules import NEAR
from ccg_monitor.reach.tubes import PlanarTube

STRIDE = 2 * INSET  # between the poses that are probed; so much ahead must be free, however slowly the body moves
MOST_POSES = 24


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
            probes.append(self._ahead(tube.centers[0], way))
        points = np.concatenate(probes)
        points = points[body.signed_distance((points - path[0]) * np.exp(-1j * yaws[0])) > INSET / 5]
        return points[self._perception.unseen(points, FRESH)]

    def way(self, poses: Array, least: float = INSET) -> complex:
        """Return the direction in which poses lead; 0 if they turn on the spot, or go less than ``least``."""
        pivots = as_complex(poses[:, :2]) + self._pivot * np.exp(1j * poses[:, 2])
        shifts = pivots - pivots[0]
        excess = np.abs(shifts) - INSET * np.abs(poses[:, 2] - poses[0, 2])  # a turn on the spot slips a little
        if excess.max() <= least:
            return 0j
        return complex(unit(shifts[(excess >= min(INSET, excess.max())).argmax()]))

    def is_blind(self, pose: Array, way: complex) -> bool:
        """Tell whether a part of the body leads into unknown space, with no beam aimed that way further on."""
        ahead = self._ahead(pose, way)
        lanes = ahead[self._perception.unseen(ahead, KNOWN)]
        for distance in (NEAR / 2, 3 * NEAR / 2):
            lanes = lanes[~self._perception.watched(lanes + distance * way)]
        return len(lanes) > 0

    def _ahead(self, pose: Array, way: complex) -> Array:
        """Return the points just ahead of the body, along a direction."""
        turn = np.exp(1j * pose[2])
        local = self._body.inner_outline + (INSET + STRIDE) * way / turn
        return np.asarray(complex(pose[0], pose[1]) + turn * local[self._body.signed_distance(local) > 0])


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
