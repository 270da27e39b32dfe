"""The robot's tube against the tubes of things that move, step by step."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry import paths
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.polygons import as_complex, as_xy
from ccg_monitor.geometry.sweep import Sweep
from ccg_monitor.perception.moving import walking
from ccg_monitor.perception.moving.walking import Movers
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.reasons import Reason, Violation
from ccg_monitor.surroundings.escape import DIP
from ccg_monitor.surroundings.finding import CLEAR, Finding, alarm

AT_REST = 0.05  # m/s of the body's fastest point
SETTLING = 0.2  # seconds for which the robot must be at rest before anything can reach it
WAYS = ("ahead", "to the left", "back", "to the right")
SIDES = ("ahead", "to the left", "behind", "to the right")


def encounter(sweep: Sweep, movers: Movers, topic: str) -> Finding:
    """Judge a sweep against the discs that hold some things, where both are at each moment."""
    (centers, radii), tube = movers.discs(sweep.tube.times), sweep.tube
    if (margin := sweep.margin_of_discs(centers, radii)) > 0:
        return CLEAR._replace(margin=margin)
    times, center = sweep.of_discs(centers, radii, timed=True), Sweep(sweep.body, paths.center_of(tube))
    struck = center.of_discs(centers, movers.sizes[:, None] + 0 * radii, 1.0) <= 0
    index = int(np.where(struck | ~struck.any(), times, math.inf).argmin())
    reason, place = describe(movers, index, tube.centers[0], topic), as_xy(movers.motions["place"][[index]])
    return alarm(reason, margin, min(float(times.min()), tube.times[-1]), place, is_struck=bool(struck[index]))


def not_left_behind(body: Body, tube: PlanarTube, movers: Movers) -> Movers:
    """Leave out the things that stand, and that the centre path only moves away from. They must not trap the robot."""
    is_kept = movers.is_imagined | (np.abs(movers.motions["velocity"]) >= walking.SLOWEST)
    if np.count_nonzero(is_kept) == len(is_kept):
        return movers
    local = (movers.motions["place"][:, None] - as_complex(tube.centers[:, :2])) * np.exp(-1j * tube.centers[:, 2])
    clearances = body.signed_distance(local)
    is_kept |= clearances.min(axis=1) < clearances[:, 0] - DIP
    return replace(movers, motions=movers.motions[is_kept], sizes=movers.sizes[is_kept])


def rest_time(body: Body, tube: PlanarTube) -> float:
    """Return when the robot has come to rest for good in a stopping tube, and has stood for a moment."""
    most = np.abs(tube.velocities) + np.minimum(tube.velocity_radii, np.abs(tube.velocities))
    moving = (np.hypot(most[:, 0], most[:, 1]) + body.reach * most[:, 2] > AT_REST).nonzero()[0]
    return float(tube.times[moving[-1] + 1 if len(moving) else 0]) + SETTLING


def describe(movers: Movers, index: int, pose: Array, topic: str) -> Reason:
    """Return the reason that names a thing, as seen from the robot."""
    if movers.is_imagined:
        return Violation.HIDDEN_THING(topic=topic)
    motion, back = movers.motions[index], np.exp(-1j * pose[2])
    offset, velocity = (motion["place"] - complex(pose[0], pose[1])) * back, motion["velocity"] * back
    side, way = (round(float(np.angle(vector)) / (math.pi / 2)) % 4 for vector in (offset, velocity))
    is_coming = (velocity * offset.conjugate()).real < -0.9 * abs(velocity * offset)
    goes = "towards the robot" if is_coming else WAYS[way]
    return Violation.MOVING_THING(topic=topic, distance=abs(offset), side=SIDES[side], way=goes, speed=abs(velocity))
