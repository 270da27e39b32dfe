"""How near a stopping tube may come to something. A robot that is too close already must be able to leave."""

from __future__ import annotations

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles
from ccg_monitor.geometry.polygons import as_complex, unit
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.geometry.regions import signed_distance
from ccg_monitor.geometry.sweep import Sweep
from ccg_monitor.perception.sensors.view import RESOLUTION
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.surroundings.hazards import Hazard

CRAWL = 0.2  # m/s
DIP = 0.003  # metres that a path may close in before it moves away: the noise in a predicted start
_SHARES = np.linspace(0.0, 1.0, 20) ** 2  # of the path's length; dense at the start, where the clearance is least


class Clearance:
    """The one condition: a tube keeps the padding, or at least the present clearance less the sensor's noise.

    The clearance that counts as present is the best since the robot came within the padding, so that the allowance
    cannot be spent twice. It starts anew only if something has come nearer than the robot was let go.
    """

    def __init__(self) -> None:
        self._best = -np.inf

    def floor(self, present: float, padding: float, noise: float) -> float:
        """Take the body's clearance now, and return the least that it may come down to."""
        is_intruded = present < min(self._best, padding) - 2 * noise
        self._best = min(present if is_intruded else max(self._best, present), padding)
        return max(self._best - noise, min(DIP, padding))


def lookout(padding: float) -> float:
    """Return how far beyond a tube something can matter, once its path is run on."""
    return 3 * padding + RESOLUTION


def keeps_clear(hazard: Hazard, sweep: Sweep, floor: float, padding: float) -> bool:
    """Tell whether a tube that comes within the padding of a hazard may pass all the same.

    If it starts that near, it must keep the ``floor`` from all that it does not move away from. A crawl is vetted again
    before it can stray to a side, so its centre path must keep that, run on for the padding and the tube's width.
    """
    body, tube = sweep.body, sweep.tube
    start, reach = Pose.of(tube.centers[0]), sweep.reach + lookout(padding)
    width = max(abs(corner - start.place) for corner in sweep.corners[0].tolist()) + body.arm * tube.heading_radii[0]
    is_inside = hazard.region is not None and bool(
        hazard.region.forbids(start.place + body.rim * (1 if body.round else start.heading)).any()
    )
    is_crawl = not np.count_nonzero(np.hypot(tube.velocities[:, 0], tube.velocities[:, 1]) > CRAWL)
    points = _points(hazard, sweep, start, reach)
    if not (is_crawl or is_inside):
        near = points[np.abs(points.starts - start.place) < body.reach + points.radius + padding + width + RESOLUTION]
        now = body.signed_distance(start.inverse.apply(near.starts)) - near.radius
        if not np.count_nonzero(now < padding + width + RESOLUTION):
            return False
    origins, turns = _run_on(body, tube, padding)
    clearances = body.signed_distance((points.starts - origins) * turns.conj()) - points.radius
    if hazard.region is not None and is_inside:  # it must get no deeper, and its edges matter only once it is out
        outline = origins + body.rim * (1 if body.round else turns)
        depths = np.maximum(floor - signed_distance(hazard.region, hazard.obstacles, outline), 0.0)
        if any((depth > np.minimum.accumulate(depth) + DIP).any() for depth in (depths.max(1), depths.mean(1))):
            return False
        ahead = points[clearances[-1] < clearances[-2]]
        return bool(depths[-1].any()) or sweep.margin(ahead, padding, padding) >= padding
    is_left = (clearances.min(axis=0) >= clearances[0] - DIP) & (clearances[0] < padding + width + RESOLUTION)
    if not (is_left | (clearances.min(axis=0) >= floor)).all():
        return False
    return is_crawl or sweep.margin(points[~is_left], floor, floor) >= floor


def _run_on(body: Body, tube: PlanarTube, padding: float) -> tuple[Array, Array]:
    """Return columns of places and headings along the centre path, and then on beyond the furthest of them."""
    path, yaws = as_complex(tube.centers[:, :2]), tube.centers[:, 2]
    travel = np.zeros(len(path))
    travel[1:] = (np.abs(path[1:] - path[:-1]) + body.arm * np.abs(yaws[1:] - yaws[:-1]) + 1e-12).cumsum()
    width = np.abs(as_complex(tube.polygons[-1]) - path[-1]).max()
    path, yaws = np.interp(_SHARES * travel[-1], travel, path), np.interp(_SHARES * travel[-1], travel, yaws)
    # A predicted stop may spring back, so it is not the last pose that tells the way.
    moves = np.abs(path - path[0]) + body.reach * np.abs(yaws - yaws[0])
    far = int(moves.argmax())
    on = np.array((0.5, 1.0)) * (padding + width) / max(moves[far], 1e-9) * (moves[far] > 1e-5)
    path, yaws = (np.concatenate((values, values[far] + on * (values[far] - values[0]))) for values in (path, yaws))
    return path[:, None], np.exp(1j * yaws)[:, None]


def _points(hazard: Hazard, sweep: Sweep, pose: Pose, reach: float) -> Obstacles:
    """Return points that stand for a hazard near a sweep. What is too close to measure is not inside the body."""
    obstacles = hazard.obstacles
    obstacles = obstacles[obstacles.distances(sweep.center) <= reach]
    if obstacles.ends is None or not hazard.is_on_beams:
        return obstacles.sampled(sweep.center, reach, RESOLUTION)
    starts, ends = obstacles.starts, obstacles.ends
    directions = unit(ends - starts)
    exits = sweep.body.exits(pose.inverse.apply(starts), directions / pose.heading)
    points = np.concatenate((starts + exits * directions, ends[np.abs(ends - starts) > exits]))
    return Obstacles(points[kernels.distinct(points, RESOLUTION)])
