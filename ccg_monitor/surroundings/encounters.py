"""The robot's tube against the tubes of things that move, step by step."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.polygons import as_complex, unit
from ccg_monitor.perception import walking
from ccg_monitor.perception.walking import Movers
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.reasons import Reason, Violation
from ccg_monitor.surroundings.escape import DIP

AT_REST = 0.05  # m/s of the body's fastest point
SETTLING = 0.2  # seconds for which the robot must be at rest before anything can reach it
WAYS = ("ahead", "to the left", "back", "to the right")
SIDES = ("ahead", "to the left", "behind", "to the right")


@dataclass(frozen=True)
class Encounter:
    """The closest that any of some things may come."""

    margin: float
    time: float  # when the two tubes first touch; infinite if they do not
    head_on: bool  # whether the two centre predictions touch too
    index: int  # of the thing that touches first, or else comes closest


def encounter(body: Body, tube: PlanarTube, movers: Movers, until: float = math.inf) -> Encounter:
    """Check the steps that begin before a time. If the tube ends sooner, the robot stands at its end until then.

    In each step, one direction u has to part the two at both ends; both tubes are blends in between. The clearance
    is at least u·(centre of the disc) − its radius − the support of the robot's positions and body in u.
    """
    count = max(int(tube.times.searchsorted(until)), 1)
    rows = np.minimum(np.arange(min(count, len(tube.times) - (until == math.inf)) + 1), len(tube.times) - 1)
    times = tube.times[rows]
    if until < math.inf:
        times[-1] = max(times[-1], until)
    steps = np.minimum(rows[:-1], len(tube.bulge) - 1)
    centers, radii = movers.discs(times)
    path, yaws = as_complex(tube.centers[rows, :2]), tube.centers[rows, 2]
    apart = centers - path
    moves = np.diff(apart)
    shares = np.clip(-(apart[:, :-1] * moves.conj()).real / np.maximum(np.abs(moves) ** 2, 1e-12), 0.0, 1.0)
    turns = np.exp(1j * (yaws[:-1] + yaws[1:]) / 2)
    closest = (apart[:, :-1] + shares * moves) * turns.conj()
    outward = closest - body.clamped(closest)
    local = unit(np.where(outward == 0, closest, outward))
    ways = (local * turns).conj()
    swing = np.abs(np.diff(yaws)) / 2 + np.maximum(*(tube.heading_radii[rows][end] for end in _ENDS))
    extent = body.support(local) + body.arm * (swing + tube.heading_bulge[steps]) + tube.bulge[steps]
    rims = as_complex(tube.polygons[rows]) - path[:, None]
    gaps = [
        (apart[:, end] * ways).real - radii[:, end] - (rims[end] * ways[..., None]).real.max(axis=2) - extent
        for end in _ENDS
    ]
    least = np.minimum(*gaps)
    if least.min() > 0:
        return Encounter(float(least.min()), math.inf, False, int(least.min(axis=1).argmin()))
    before = np.maximum(gaps[0], 0.0)
    entries = np.where(
        least <= 0, times[:-1] + np.diff(times) * before / (before - np.minimum(gaps[1], -1e-12)), math.inf
    )
    struck = (body.signed_distance(closest) <= movers.sizes[:, None]).any(axis=1)
    index = int(np.where(struck | ~struck.any(), entries.min(axis=1), math.inf).argmin())
    return Encounter(float(least.min()), float(entries.min()), bool(struck.any()), index)


_ENDS = (slice(None, -1), slice(1, None))


def may_meet(body: Body, tube: PlanarTube, movers: Movers, until: float, padding: float) -> bool:
    """Tell quickly whether any of the things could get near the tube before a time."""
    motions, start = movers.motions, complex(*tube.centers[0, :2])
    reaches = movers.discs(np.array([until]))[1][:, 0] + np.abs(motions["velocity"]) * np.abs(until - motions["time"])
    own = np.abs(as_complex(tube.polygons) - start).max() + tube.bulge.max() + body.reach + padding
    return bool((np.abs(motions["place"] - start) < reaches + own).any())


def not_left_behind(body: Body, tube: PlanarTube, movers: Movers) -> Movers:
    """Leave out the things that stand, and that the centre path only moves away from. They must not trap the robot."""
    is_kept = movers.is_imagined | (np.abs(movers.motions["velocity"]) >= walking.SLOWEST)
    if is_kept.all():
        return movers
    local = (movers.motions["place"][:, None] - as_complex(tube.centers[:, :2])) * np.exp(-1j * tube.centers[:, 2])
    clearances = body.signed_distance(local)
    is_kept |= clearances.min(axis=1) < clearances[:, 0] - DIP
    return replace(movers, motions=movers.motions[is_kept], sizes=movers.sizes[is_kept])


def rest_time(body: Body, tube: PlanarTube) -> float:
    """Return when the robot has come to rest for good in a stopping tube, and has stood for a moment."""
    most = np.abs(tube.velocities) + np.minimum(tube.velocity_radii, np.abs(tube.velocities))
    moving = np.flatnonzero(np.hypot(most[:, 0], most[:, 1]) + body.reach * most[:, 2] > AT_REST)
    return float(tube.times[moving[-1] + 1 if len(moving) else 0]) + SETTLING


def describe(movers: Movers, index: int, pose: Array, topic: str) -> Reason:
    """Return the reason that names a thing, as seen from the robot."""
    if movers.is_imagined:
        return Violation.HIDDEN_THING(topic=topic)
    motion, back = movers.motions[index], np.exp(-1j * pose[2])
    offset, velocity = (motion["place"] - complex(pose[0], pose[1])) * back, motion["velocity"] * back
    side, way = (round(float(np.angle(vector)) / (math.pi / 2)) % 4 for vector in (offset, velocity))
    is_coming = (velocity * offset.conjugate()).real < -0.9 * abs(velocity * offset)
    return Violation.MOVING_THING(
        topic=topic,
        distance=abs(offset),
        side=SIDES[side],
        way="towards the robot" if is_coming else WAYS[way],
        speed=abs(velocity),
    )
