"""When a tube may pass although it comes too close: a robot that is already too close must be able to leave."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles, distinct
from ccg_monitor.geometry.polygons import as_complex, following, unit
from ccg_monitor.geometry.regions import Region, signed_distance
from ccg_monitor.geometry.sweep import Sweep
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.surroundings.hazards import Hazard

DIP = 0.003  # metres that a path may close in before it moves away: the noise in a predicted start
ROUNDING = 1e-6
CREEP = 0.1  # metres that a tube which touches something may run alongside it
GAIN = 0.05  # share of a longer path by which it must move away
DRIFT = 0.02  # share of its length by which a path along a wall may close in, up to MOST_DRIFT metres
MOST_DRIFT = 0.01
WIDTH = 0.05  # metres beyond the padding within which even a slow tube along a wall reaches into it
SPACING = 0.01  # metres between the points that stand for an edge
CRAWL = 0.2  # m/s
STRAIGHT = 0.2  # share of a path's length that may be the swing of the body's corners
FLANK = 0.25  # share of the padding that a straight crawl keeps to its sides
_SHARES = np.linspace(0.0, 1.0, 20) ** 2  # of the path's length; dense at the start, where the clearance is least


class Escape:
    """The centre path of a tube, at poses spread along its length."""

    def __init__(self, body: Body, tube: PlanarTube) -> None:
        self._body = body
        path, yaw = as_complex(tube.centers[:, :2]), tube.centers[:, 2]
        travel = np.concatenate(([0.0], np.cumsum(np.abs(np.diff(path)) + body.arm * np.abs(np.diff(yaw)) + 1e-12)))
        self._length = float(travel[-1])
        swing = body.arm * float(np.abs(np.diff(yaw)).sum())
        self._is_crawl = np.abs(tube.velocities[:, :2]).max() <= CRAWL and swing <= STRAIGHT * self._length
        self._width = float(np.abs(as_complex(tube.polygons[-1]) - path[-1]).max())
        self._origins = np.interp(_SHARES * self._length, travel, path)[:, None]
        self._turns = np.exp(1j * np.interp(_SHARES * self._length, travel, yaw))[:, None]

    def excuses(self, hazard: Hazard, sweep: Sweep, padding: float) -> bool:
        """Tell whether all that the sweep comes within ``padding`` of is excused.

        A point is excused if the centre path ends no closer to it and never dips towards it, provided that the body
        is within the padding already or the tube does not touch it. Points further along a wall do come closer. They
        are excused if they are alongside, come no closer than the wall is now, and the tube does not touch them.
        """
        if hazard.region is not None and self._has_entered(hazard.region):
            return self._leaves(hazard.region, hazard.obstacles, sweep, padding)
        if hazard.region is None and hazard.obstacles.ends is not None:
            points = self._beam_points(hazard.obstacles.starts, hazard.obstacles.ends)
        else:
            points = _points_of(hazard.obstacles, sweep, padding)
        points = points[points.distances(sweep.center) <= sweep.reach + padding]
        if not len(points):
            return True
        if self._is_crawl and hazard.region is None and self._slips_past(points, padding):
            return True
        now, end = self._clearances(points, [0, -1])
        drift = min(DRIFT * self._length, MOST_DRIFT)
        is_close = now.min() < padding + WIDTH
        wall = now.min() - drift if is_close else padding
        if ((end < now - ROUNDING) & (end < min(wall, padding))).any():
            return False
        points = sweep.within(points, padding)
        clearances = self._clearances(points, slice(None))
        now, end, least = clearances[0], clearances[-1], clearances.min(axis=0)
        receding = (least >= now - DIP) & (end >= now - ROUNDING)
        gaining = (end - now >= GAIN * min(self._length, 1.0)) | (self._length <= CREEP)
        free = receding & gaining & (now < padding + SPACING)
        alongside = (np.minimum(least, self._clearances_beyond(points, padding)) >= wall) & is_close
        passing = ~free & (receding | alongside)
        return all(
            sweep.margin(points[chosen], needed, needed) >= needed
            for chosen, needed in ((~free & ~passing, padding), (passing, ROUNDING))
        )

    def _slips_past(self, points: Obstacles, padding: float) -> bool:
        """Tell whether the centre path, run on for the padding and the tube's width, just clears or leaves each point.

        A slow robot that goes straight cannot stray far to a side before its next command is vetted.
        """
        clearances = self._clearances(points, slice(None))
        # A predicted stop may spring back, so the path is run on from its furthest pose and not from its last.
        moves = self._origins[:, 0] - self._origins[0, 0]
        furthest = int(np.abs(moves).argmax())
        onward = self._origins[furthest] + (padding + self._width) * unit(moves[[furthest]])
        beyond = self._body.signed_distance((points.starts - onward) * self._turns[furthest].conj()) - points.radius
        now, least = clearances[0], np.minimum(clearances.min(axis=0), beyond)
        leaving = (least >= now - DIP) & (clearances[-1] >= now - DRIFT * self._length)
        return bool(((least >= FLANK * padding) | leaving & (clearances[-1] > np.minimum(now, 0.0))).all())

    def _clearances(self, points: Obstacles, poses: slice | list[int]) -> Array:
        local = (points.starts - self._origins[poses]) * self._turns[poses].conj()
        return self._body.signed_distance(local) - points.radius

    def _clearances_beyond(self, points: Obstacles, distance: float) -> Array:
        """Return the clearances if the path ran on for a distance. They tell a wall ahead from one alongside."""
        factor = distance / (self._length * (_SHARES[-1] - _SHARES[-2]))
        origin = self._origins[-1] + factor * (self._origins[-1] - self._origins[-2])
        turn = self._turns[-1] * np.exp(1j * factor * np.angle(self._turns[-1] / self._turns[-2]))
        return self._body.signed_distance((points.starts - origin) * turn.conj()) - points.radius

    def _beam_points(self, starts: Array, ends: Array) -> Obstacles:
        """Return the nearest and furthest places of an obstacle on beams that are too close: it is not in the body."""
        back, directions = self._turns[0].conj(), unit(ends - starts)
        exits = self._body.exits((starts - self._origins[0]) * back, directions * back)
        points = np.concatenate((starts + exits * directions, ends[np.abs(ends - starts) > exits]))
        return Obstacles(points[distinct(points)])

    def _outline(self, poses: slice) -> Array:
        """Return points round the body at each pose. Those of a round body do not turn with it."""
        body = self._body
        if body.round:
            return self._origins[poses] + body.outline[::2]
        edges = Obstacles(body.corners, following(body.corners))
        outline = edges.sampled(0j, 2 * body.reach, body.reach / 4).starts
        return self._origins[poses] + self._turns[poses] * outline

    def _has_entered(self, region: Region) -> bool:
        return bool(region.forbids(self._outline(slice(0, 1))).any())

    def _leaves(self, region: Region, edges: Obstacles, sweep: Sweep, padding: float) -> bool:
        """Tell whether the outline never gets deeper into the padded region, neither at its deepest nor on average.

        If it gets out, the tube must also stay clear of the edges that it then heads for.
        """
        depths = np.maximum(padding - signed_distance(region, edges, self._outline(slice(None))), 0.0)
        for depth in (depths.max(axis=1), depths.mean(axis=1)):
            if (depth > np.minimum.accumulate(depth) + DIP).any() or depth[-1] > depth[0] + ROUNDING:
                return False
        if depths[-1].any():
            return True
        points = _points_of(edges, sweep, padding)
        before, end = self._clearances(points, [-2, -1])
        return sweep.margin(points[end < before], padding, padding) >= padding


def _points_of(obstacles: Obstacles, sweep: Sweep, padding: float) -> Obstacles:
    """Return points that stand for the obstacles near a sweep."""
    if obstacles.ends is None:
        return obstacles
    return sweep.roughly_within(obstacles, padding).sampled(sweep.center, sweep.reach + padding, SPACING)
