"""Whether a tube leaves the space that was shown to be free, and how far the guard has crept without sight.

The body is probed a little inside its outline, since a surface that it grazes is an obstacle and not unseen.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import INSET
from ccg_monitor.geometry.polygons import as_complex
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.mapping.free_space import KNOWN
from ccg_monitor.perception.mapping.local_map import LocalMap
from ccg_monitor.perception.sensors.rules import FRESH, NEAR
from ccg_monitor.reach.tubes import Bundle, PlanarTube
from ccg_monitor.timeline.timeline import Timeline

STRIDE = 2 * INSET  # between the poses that are probed; so much ahead must be free, however slowly the body moves
MOST_POSES = 24


class Sight:
    """The space that the map knows, as the body needs it."""

    def __init__(self, local_map: LocalMap, track: Timeline) -> None:
        self._map, self._track = local_map, track
        self.crept = 0.0  # metres gone where no source looks. Driving with sight makes up for it, metre for metre
        self.last: Array | None = None  # the pose from which that is counted on

    def advance(self, pose: Array) -> None:
        last = pose if self.last is None else self.last
        if way := self.way(np.array((last, pose))):
            metres = math.dist(pose[:2], last[:2]) * (1 if self.is_blind(pose, way) else -1)
            self.crept = min(max(self.crept + metres, 0.0), self._map.config.blind.creep)
        if way or self.last is None or abs(pose[2] - last[2]) > 0.5:
            self.last = pose

    def beyond(self, tube: PlanarTube) -> Array:
        """Return unseen points that the body covers on the centre path, or on a rim that is beyond the tolerance."""
        body, ahead = self._map.body, (INSET + STRIDE) * self.way(tube.centers)
        tolerance = self._map.config.blind.tolerance
        rule = kernels.Probing(STRIDE, MOST_POSES, tolerance, INSET, INSET / 5, ahead.real, ahead.imag)
        points = kernels.probes(tube.centers, tube.polygons, (body.corners, body.inner_outline, body.radius), rule)
        return points[self._map.unseen(points, FRESH)]

    def leave(self, bundle: Bundle) -> Array:
        """Tell for which tubes ``beyond`` may find something. It probes the same places on the centre path."""
        local_map, body, tolerance = self._map, self._map.body, self._map.config.blind.tolerance
        path, yaws, count = as_complex(bundle.centers[..., :2]), bundle.centers[..., 2], len(bundle.centers)
        moves = np.abs(np.diff(path)) + body.arm * np.abs(np.diff(yaws))
        travel = np.column_stack((np.zeros(count), moves.cumsum(axis=1)))
        counts = np.minimum(np.ceil(travel[:, -1] / STRIDE), MOST_POSES).astype(int)
        owners, numbers = np.nonzero(np.arange(MOST_POSES) < counts[:, None])
        apart = (travel[:, -1].max() + 1) * np.arange(count)  # which lays all paths end to end
        marks = apart[owners] + travel[owners, -1] * (numbers + 1) / counts[owners]
        places, headings = (np.interp(marks, (travel + apart[:, None]).ravel(), some.ravel()) for some in (path, yaws))
        pose = local_map.frame @ Pose.of(bundle.centers[0, 0])
        is_open = self._may_be_unseen(places, body.reach - INSET / 2, STRIDE, pose)
        probes = places[is_open, None] + np.exp(1j * headings[is_open, None] * (not body.round)) * body.inner_outline
        ways, turn = self._ways(bundle.centers, INSET), np.exp(1j * yaws[0, 0])
        ahead = path[0, 0] + turn * body.inner_outline + (INSET + STRIDE) * ways[ways != 0, None]
        points, owners = np.concatenate((probes, ahead)), np.append(owners[is_open], np.flatnonzero(ways))
        chosen = np.flatnonzero(self._may_be_unseen(points.ravel(), 0.0, INSET, pose))
        chosen = chosen[body.signed_distance((points.ravel()[chosen] - path[0, 0]) / turn) > INSET / 5 - 1e-6]
        chosen = chosen[local_map.unseen(points.ravel()[chosen], FRESH)]
        leaves = np.bincount(owners[chosen // points.shape[1]], minlength=count) > 0
        rows, steps = np.nonzero(bundle.radii > tolerance)
        rims = local_map.frame.apply(path[rows, steps + 1]), bundle.radii[rows, steps] + body.reach - tolerance
        leaves[rows[~local_map.free.holds(*rims, local_map.time, (body, pose))]] = True
        return leaves

    def _may_be_unseen(self, places: Array, radius: float, side: float, pose: Pose) -> Array:
        """Tell which discs need a closer look. All in one square of a side are judged together."""
        if not len(places):
            return np.zeros(0, bool)
        local_map, low = self._map, complex(places.real.min(), places.imag.min())
        rows, columns = (
            ((values - first) * (1 / side)).astype(np.int32)
            for values, first in ((places.real, low.real), (places.imag, low.imag))
        )
        width = int(columns.max()) + 1
        is_open = np.zeros(width * (int(rows.max()) + 1), bool)
        is_open[squares := rows * width + columns] = True
        used, radius = np.flatnonzero(is_open), radius + side / math.sqrt(2)
        middles = local_map.frame.apply(low + side * (used // width + 0.5 + 1j * (used % width + 0.5)))
        is_open[used] = ~local_map.free.holds(middles, radius, local_map.time, (local_map.body, pose))
        is_open[used] &= local_map.body.signed_distance(pose.inverse.apply(middles)) > -radius
        return np.asarray(is_open[squares])

    def way(self, poses: Array, least: float = INSET) -> complex:
        """Return the direction in which poses lead; 0 if they turn on the spot, or go less than ``least``."""
        return complex(self._ways(poses[None], least)[0])

    def _ways(self, poses: Array, least: float) -> Array:
        return kernels.ways(poses, self._track.pivot, INSET, least)  # a turn on the spot slips a little

    def is_blind(self, pose: Array, way: complex) -> bool:
        """Tell whether a part of the body leads into unknown space, with no beam aimed that way further on."""
        ahead = self._ahead(pose, way)
        lanes = ahead[self._map.unseen(ahead, KNOWN)]
        for distance in (NEAR / 2, 3 * NEAR / 2) if len(lanes) else ():
            lanes = lanes[~self._map.free.watched(self._map.frame.apply(lanes + distance * way), self._map.time)]
        return len(lanes) > 0

    def _ahead(self, pose: Array, way: complex) -> Array:
        """Return the points just ahead of the body, along a direction."""
        turn = cmath.exp(1j * pose[2])
        local = self._map.body.inner_outline + (INSET + STRIDE) * way / turn
        return np.asarray(complex(pose[0], pose[1]) + turn * local[self._map.body.signed_distance(local) > 0])
