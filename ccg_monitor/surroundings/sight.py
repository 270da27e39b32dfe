"""Whether a tube heads into space that no source sees.

No sensor sees all round the body, so the question is not whether the whole sweep is seen but whether someone looks
where the robot is going. For each row's displacement, that is the front of the body there, across its width; and
for the rim of the tube, the same with a tolerance. Turning on the spot goes nowhere.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.polygons import as_complex, unit
from ccg_monitor.geometry.regions import Map
from ccg_monitor.reach.tubes import PlanarTube

STANDING = 0.03  # metres of displacement that count as none; as much again per radian of turn, for slip
FLANK = 0.05  # metres that the sides of the body's front may reach into a blind sector
NARROWEST_VIEW = math.pi / 2  # a sonar or a camera is taken to watch at least this angle
TURN = 2 * math.pi

Sector = tuple[float, float]  # first bearing and anticlockwise width


@dataclass(frozen=True)
class View:
    """What one message saw, in the body frame."""

    origin: complex
    blind: tuple[Sector, ...]
    reach: float


def gaps_between(bearings: Array, least: float) -> list[Sector]:
    """Return the sectors of at least some width in which there is no bearing."""
    if not len(bearings):
        return [(0.0, TURN)]
    ordered = np.sort(bearings)
    widths = np.diff(ordered, append=ordered[0] + TURN)
    return [(float(ordered[i]), float(widths[i])) for i in np.flatnonzero(widths >= least - 1e-4)]


def widened(sector: Sector) -> Sector:
    """Shrink a blind sector about its middle until it leaves ``NARROWEST_VIEW``."""
    excess = max(sector[1] - (TURN - NARROWEST_VIEW), 0.0)
    return sector[0] + excess / 2, sector[1] - excess


def enters_unseen(
    body: Body, tube: PlanarTube, views: Iterator[tuple[View, Array]], maps: Iterable[Map], tolerance: float
) -> bool:
    """Tell whether the tube goes where no view and no map's known cells reach. Each view comes with the body's pose."""
    start, yaw = complex(*tube.centers[0, :2]), tube.centers[0, 2]
    latest = list(itertools.islice(views, 1))
    for view, pose in latest:
        if not view.blind and np.abs(as_complex(tube.polygons) - complex(*pose[:2])).max() < (
            view.reach - body.reach - abs(view.origin)
        ):
            return False
    moves = as_complex(tube.centers[:, :2]) - start
    moves = moves[np.abs(moves) > STANDING * (1 + np.abs(tube.centers[:, 2] - yaw))]
    rim = as_complex(tube.polygons[:: -max(len(tube.times) // 4, 1)]).ravel() - start
    rim = rim[np.abs(rim) > tolerance + STANDING]
    if not len(moves) + len(rim):
        return False
    sideways = np.minimum(np.abs(moves), max(body.depth, 0.0))
    shifts = np.concatenate((moves, moves, moves, rim))
    sides = np.concatenate((0 * sideways, sideways, -sideways, np.zeros(len(rim))))
    slack = np.repeat((0.0, FLANK, tolerance), (len(moves), 2 * len(moves), len(rim)))
    ways = unit(shifts)
    lengths, fronts = np.abs(shifts), body.support(ways * np.exp(-1j * yaw))
    unseen = np.ones(len(shifts), bool)
    for view, pose in itertools.chain(latest, views):
        back = np.exp(-1j * pose[2])
        local = ways * back
        ahead = lengths + np.maximum(fronts - (view.origin * local.conj()).real, 0.0)
        probes = (ahead + 1j * sides) * local
        since = ((start - complex(pose[0], pose[1])) * ways.conj()).real
        missed = ahead + since > view.reach
        for sector in view.blind:
            missed |= _depth(probes, sector) > slack
        unseen &= missed
        if not unseen.any():
            return False
    for grid in maps:
        unseen &= ~grid.knows(start + (lengths + fronts - slack + 1j * sides) * ways)
    return bool(unseen.any())


def _depth(points: Array, sector: Sector) -> Array:
    """Return how far points are inside a sector with its apex at the origin; not positive outside."""
    first, width = sector
    if width >= TURN:
        return np.full(len(points), math.inf)
    angles = (np.angle(points) - first) % TURN
    depth: Array = np.abs(points) * np.sin(np.clip(np.minimum(angles, width - angles), 0.0, math.pi / 2))
    return depth
