"""Finds what may be moving in a view: groups of returns that were not there a moment ago."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import unit
from ccg_monitor.sensing.view import GRAZING, View

FURTHEST = 10.0  # metres to which things are tracked
AGES = (0.2, 0.5, 1.0)  # seconds by which the views are older that a new one is compared with
INSIDE = 0.1  # metres for which an earlier beam must have gone on beyond a return
ASKEW, DRIFT = 0.04, 0.2  # radians, and share of the turn and the way since, by which an earlier view may be misplaced
STILL = 0.04  # metres, beyond the noise, within which a return has not moved
NOVEL_SHARE = 0.3  # of a group's returns
WALL, AGREEING = 1.2, 0.7  # metres of surface that make a wall, and the share of walls that show a pose to be right
LINK = 0.08  # metres between two returns of one thing, beyond twice the spacing of the beams
LEG, STRIDE = 0.12, 0.7  # metres: the most radius of a leg, and the most distance between two
WIDEST = 0.65  # metres; what is wider is followed in pieces
DEPTH = 0.78  # share of its half-width by which a thing's middle is behind the returns


@dataclass(frozen=True)
class Groups:
    places: Array  # (G,) the middle of each thing
    radii: Array  # (G,)
    novel: Array  # (G,) whether it stands where space was free
    of_beams: Array  # (N,) the group of each beam whose return stands where space was free; else −1


def find_groups(view: View, earlier: Sequence[View], *, following: bool) -> Groups:
    """Compare a view with earlier ones of its sensor, oldest first. ``following`` tells whether there are tracks."""
    of_beams = np.full(len(view.reach), -1)
    references = _references(view, earlier)
    beams, points, novel = _changes(view, references, following=following)
    if not len(beams):
        return Groups(np.empty(0, complex), np.empty(0), np.empty(0, bool), of_beams)
    spacings = view.step * view.reach[beams]
    gaps = np.abs(points - np.roll(points, 1)) - 2 * spacings
    first = int(gaps.argmax())  # so that no group is cut where the scan begins
    order = np.roll(np.arange(len(beams)), -first)
    beams, points, novel, gaps, spacings = beams[order], points[order], novel[order], gaps[order], spacings[order]
    gaps[0] = math.inf
    starts, pieces, is_cut = _pieces(points, np.flatnonzero(gaps > LINK))
    if novel.any():  # what has only appeared does not move. Of a wide thing, which is cut by chance, more must change
        stayed = references[-1].shows_again(*references[-1].locate(points), STILL + 3 * view.optics.noise)
        novel &= (np.bincount(pieces, stayed) / np.bincount(pieces))[pieces] < 1 - NOVEL_SHARE * is_cut
    ends = np.append(starts[1:], len(points))
    radii = np.minimum((np.abs(points[ends - 1] - points[starts]) + spacings[starts]) / 2, WIDEST)
    offsets = np.add.reduceat(points, starts) / (ends - starts) - view.origin
    places = view.origin + offsets + DEPTH * radii * unit(offsets)
    firsts = _pairs(places, radii)
    lasts, groups = np.append(firsts[1:], len(places)) - 1, firsts.searchsorted(pieces, side="right") - 1
    of_beams[beams[novel]] = groups[novel]
    is_novel = np.bincount(groups, novel) >= np.maximum(NOVEL_SHARE * np.bincount(groups), 2)
    return Groups((places[firsts] + places[lasts]) / 2, radii[firsts], is_novel, of_beams)


def _pairs(places: Array, radii: Array) -> Array:
    """Return the first piece of each group, where two thin neighbours are the legs of one person."""
    apart = np.where((radii[1:] < LEG) & (radii[:-1] < LEG), np.abs(np.diff(places)), math.inf)
    is_first, is_taken = np.ones(len(places), bool), np.zeros(len(places), bool)
    for index in apart.argsort()[: np.count_nonzero(apart < STRIDE)].tolist():
        if not (is_taken[index] or is_taken[index + 1]):
            is_taken[index : index + 2], is_first[index + 1] = True, False
    return np.flatnonzero(is_first)


def _changes(view: View, references: list[View], *, following: bool) -> tuple[Array, Array, Array]:
    """Return the beams and the returns that may be moving, and which of them are where space was free."""
    beams = np.flatnonzero(view.struck) if references else np.empty(0, int)
    points = view.origins[beams] + view.reach[beams] * np.exp(1j * view.bearings[beams])
    novel, wanted, walls = np.zeros(len(beams), bool), view.reach[beams] < FURTHEST, None
    tolerance = STILL + 3 * view.optics.noise
    for reference in references if wanted.any() else ():
        found, ranges = reference.locate(points)
        turn, way = abs(view.bearings[0] - reference.bearings[0]), abs(view.origin - reference.origin)
        needed = ranges + (INSIDE + DRIFT * min(way, 1.0) + view.tolerance)
        entered = wanted & ~novel & (needed < reference.surely_free(ASKEW + DRIFT * min(turn, 1.0))[found])
        if not entered.any():
            continue
        # Near the end of its reach, the surfaces of a sensor without a value for open space come and go.
        entered &= (ranges > reference.optics.keep) & ~(reference.guessed & (needed > reference.reach.max() / 2))
        walls = _on_walls(view, beams, points) if walls is None else walls
        # If most walls seem to have moved, it is the pose that is off.
        if (entered & walls).any() and reference.shows_again(found[walls], ranges[walls], tolerance).mean() < AGREEING:
            entered &= ~walls
        novel |= entered
    if not (novel.any() or following):
        return beams[:0], points[:0], novel[:0]
    if references and view.time - references[0].time >= AGES[1]:
        wanted &= ~references[0].shows_again(*references[0].locate(points), tolerance)
    return beams[wanted], points[wanted], novel[wanted]


def _on_walls(view: View, beams: Array, points: Array) -> Array:
    """Tell which returns are part of a long unbroken surface."""
    is_first = np.abs(np.diff(points, prepend=math.inf)) > 2 * view.tolerance + GRAZING * view.step * view.reach[beams]
    starts = np.flatnonzero(is_first)
    lengths = np.abs(points[np.append(starts[1:], len(points)) - 1] - points[starts])
    return np.asarray((lengths > WALL)[np.cumsum(is_first) - 1])


def _references(view: View, earlier: Sequence[View]) -> list[View]:
    """Return the youngest view of at least each age, oldest first."""
    ages = [view.time - other.time + 1e-3 for other in earlier]
    chosen = {max(sum(age >= least for age in ages) - 1, 0) for least in AGES}
    return [earlier[index] for index in sorted(chosen)] if earlier else []


def _pieces(points: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Cut the runs of points that are too wide into equal pieces.

    Return where each piece starts, each point's piece, and which points are of a run that was cut.
    """
    counts = np.diff(starts, append=len(points))
    runs = np.repeat(np.arange(len(starts)), counts)
    pieces = np.maximum.reduceat(np.abs(points - points[starts][runs]), starts) // WIDEST + 1
    within = (np.arange(len(points)) - starts[runs]) * pieces[runs] // counts[runs]
    is_first = (np.diff(runs, prepend=-1) != 0) | (np.diff(within, prepend=-1) != 0)
    return np.flatnonzero(is_first), np.cumsum(is_first) - 1, pieces[runs] > 1
