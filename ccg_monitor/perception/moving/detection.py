"""Finds what may be moving in a view. Real walls ripple and glint, so a return in free space is not enough."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array, is_among, ranks
from ccg_monitor.geometry.polygons import unit
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.moving.lanes import Lane, Returns, lanes
from ccg_monitor.perception.sensors.rules import FRESH, SPACING
from ccg_monitor.perception.sensors.view import CROSSED, SURROUNDED, View

FURTHEST = 10.0  # metres to which things are tracked
CLEARANCE = 0.15  # metres by which a new return is off all earlier ones, and by which earlier rays went past it
SETTLED = 0.7  # seconds after which a return is part of the scenery
LINK = 0.45  # metres between two returns of one thing, such as a walker's legs
HISTORY = 14  # sightings
WIDEST = 0.8  # metres; what is wider is followed in pieces
# By the flags of a trace: whether its rays went right through a place.
_IS_THROUGH = (np.arange(256) & SURROUNDED == SURROUNDED) | (np.arange(256) & CROSSED == CROSSED)


class Detections(NamedTuple):
    places: Array  # (G,) the middle of each thing
    radii: Array  # (G,) a quarter of its width; the rest is within the bias that a tube allows for
    novel: Array  # (G,) whether it stands where space was free
    of_hits: Array  # the thing of each of the view's hits, or −1


class _Past(NamedTuple):
    view: View
    pose: Pose  # of the body
    places: Array  # of its hits, thinned
    untracked: Array  # those of them that have no track
    tracked: Returns  # and the others


class Detector:
    """Compares one sensor's view with those of the last seconds, as Dynablox does.

    A return is new if no still thing was near it. It is novel if, besides, two earlier views looked through it with
    every ray round it, and it has not kept its place on the body, as a glint or a part of the robot does.
    """

    def __init__(self) -> None:
        self._past: deque[_Past] = deque()
        self._trails = 0.0  # trailing hits per view, of late
        self._firm = np.empty(0, complex)  # the hits of the last view that are no dust or mixed pixels

    def velocity(self, view: View) -> complex:
        """Return how the sensor has moved of late."""
        earlier = self._aged(view, SETTLED)
        return (view.origin - earlier.view.origin) / (view.time - earlier.view.time) if earlier else 0j

    def remember(self, view: View, pose: Pose, tracks: Array) -> None:
        """``tracks`` has the track of each hit."""
        places, trailing = view.hit_points[0], view.hit_ranges[view.company[1]]
        self._trails += (np.count_nonzero(trailing < FURTHEST / 3) - self._trails) / HISTORY  # far walls look alike
        while self._past and not 0 < view.time - self._past[0].view.time < FRESH:
            self._past.popleft()
        if not self._past or view.time - self._past[-1].view.time > SPACING * 0.75:
            kept = kernels.distinct(places, CLEARANCE / 3) & (view.hit_ranges < FURTHEST + CLEARANCE)
            places, tracks = places[kept], tracks[kept]
            tracked = Returns(view.time, places[tracks >= 0], tracks[tracks >= 0])
            self._past.append(_Past(view, pose, places, places[tracks < 0], tracked))

    def detect(self, view: View, pose: Pose, movers: list[int], *, is_tracking: bool) -> Detections | None:
        """Return None if nothing is novel or tracked. The earlier returns of ``movers``, tracks, are no scenery."""
        (places, heights), is_firm = view.hit_points, self._is_firm(view)
        self._firm, new = places[is_firm], (is_firm & (view.hit_ranges < FURTHEST)).nonzero()[0]
        if settled := [past for past in self._past if view.time - past.view.time >= SETTLED]:
            scenery = np.concatenate([past.untracked for past in settled] + [past.tracked.places for past in settled])
            if movers:
                is_moving = is_among(np.concatenate([past.tracked.tracks for past in settled]), movers)
                scenery[len(scenery) - len(is_moving) :][is_moving] = math.nan
            new = new[~kernels.is_near(places[new], scenery, CLEARANCE)]
        if not is_tracking and len(new) < 2:
            return None
        places, is_novel = places[new], self._is_novel(view, pose, places[new], heights[new])
        if not is_tracking and np.count_nonzero(is_novel) < 2:
            return None
        of_hits = np.full(len(view.hits), -1)
        if not len(new):
            return Detections(places, np.empty(0), is_novel, of_hits)
        things = _things(places)
        counts, novel = np.bincount(things), np.bincount(things, is_novel)
        means, radii = kernels.boxes(places, things)  # a mean would lean to the nearer leg
        of_hits[new] = things
        middles = means + np.minimum(radii / 2, CLEARANCE) * unit(means - view.origin)
        return Detections(middles, radii / 2, novel >= np.maximum(counts / 3, 2), of_hits)

    def departed(self, view: View) -> Array:
        """Return the tracks that have left the places of their returns of a moment ago. What only fades in stays."""
        pasts = [past for past in self._past if SETTLED / 2 <= view.time - past.view.time <= 2 * SETTLED]
        if not any(len(past.tracked.tracks) for past in pasts):
            return np.empty(0, int)
        tracks = np.concatenate([past.tracked.tracks for past in pasts])
        places, first = np.concatenate([past.tracked.places for past in pasts]), tracks[tracks.argmin()]
        hits = np.concatenate((self._firm, (math.inf,)))
        apart = np.abs(hits[kernels.nearest(places, hits, 2 * CLEARANCE)] - places)
        stayed = apart < CLEARANCE * (0.5 + 2 * np.abs(places - view.origin) / FURTHEST)  # far returns scatter more
        return np.asarray(first + (np.bincount(tracks - first, stayed - 0.5) < 0).nonzero()[0])

    def lanes(self, view: View, tracks: Array, moving: Array) -> Iterator[Lane]:
        """``tracks`` has the track of each hit, and ``moving`` the numbers of those that move."""
        earlier = [past.tracked for past in self._past if SPACING <= view.time - past.view.time <= 1.5 * SETTLED]
        now = Returns(view.time, view.hit_points[0][tracks >= 0], tracks[tracks >= 0])
        return lanes(now, earlier, moving, view.origin)

    def _is_firm(self, view: View) -> Array:
        """Tell the hits that are no dust or mixed pixels: they have company, or are too far for a leg to give them any.

        A half-hidden leg looks like a mixed pixel, so it counts only with a sensor that rarely shows any.
        """
        places, (company, is_trailing) = view.hit_points[0], view.company
        is_firm = (company > 1) | (view.step * view.hit_ranges > CLEARANCE / 4)
        if self._trails >= 1:
            is_firm &= ~is_trailing
        if len(weak := (~is_firm).nonzero()[0]):
            is_firm[weak] = kernels.is_near(places[weak], places[is_firm], CLEARANCE)  # a thing's rim
        return np.asarray(is_firm)

    def _aged(self, view: View, age: float) -> _Past | None:
        """Return the youngest earlier view of at least an age, or else the oldest."""
        for past in reversed(self._past):
            if view.time - past.view.time >= age:
                return past
        return self._past[0] if self._past and self._past[0].view.time < view.time else None

    def _is_novel(self, view: View, pose: Pose, places: Array, heights: Array) -> Array:
        references = [self._aged(view, share * SETTLED) for share in (0.5, 1, 2, 3)]
        passes: list[Array] = []
        left = list({id(past): past.view for past in references if past and len(places)}.values())
        while left and len(left) + len(passes) >= 2:
            beyond, flags, _ = (earlier := left.pop()).trace(places, heights, CLEARANCE)
            if len(passed := (beyond > CLEARANCE).nonzero()[0]):
                is_in_range = np.abs(places[passed] - earlier.origin) < earlier.optics.most - CLEARANCE
                passes.append(passed[_IS_THROUGH[flags[passed]] & is_in_range])
        if len(passes) < 2:
            return np.zeros(len(places), bool)
        is_novel = np.bincount(np.concatenate(passes), minlength=len(places)) >= 2
        if np.count_nonzero(is_novel) and (past := references[1]) is not None:
            carried = (past.pose @ pose.inverse).apply(places[is_novel])
            is_novel[is_novel] = ~kernels.is_near(carried, past.places, CLEARANCE / 3)
        return np.asarray(is_novel)


def _things(places: Array) -> Array:
    """Return the number of the thing that each place belongs to, counted from 0. Two thin neighbours are legs."""
    sample = places[kernels.distinct(places, CLEARANCE / 3)]
    labels = ranks(kernels.cluster(sample, CLEARANCE * 4 / 3)[kernels.nearest(places, sample, CLEARANCE)])
    middles, radii = kernels.boxes(places, labels)
    thin, merged = (radii < 2 / 3 * CLEARANCE).nonzero()[0], np.arange(len(radii))
    if len(thin) > 1:
        apart, paired = np.abs(middles[thin, None] - middles[thin]), set[int]()
        pairs = zip(*(rows.tolist() for rows in (apart < 1.5 * LINK).nonzero()), strict=True)
        for one, other in sorted((pair for pair in pairs if pair[0] < pair[1]), key=apart.__getitem__):
            if one not in paired and other not in paired:
                merged[thin[other]] = thin[one]
                paired |= {one, other}
    pieces = (radii * (2 / WIDEST)).astype(int) + 2  # more than each is cut into
    things = (pieces.cumsum() - pieces)[merged[labels]]
    for label in (radii > WIDEST / 2).nonzero()[0]:
        offsets = places[is_own := labels == label] - middles[label]
        along = (offsets * np.exp(-0.5j * np.angle((offsets**2).sum()))).real
        count = math.ceil(np.ptp(along) / WIDEST)
        things[is_own] += np.minimum((along - along.min()) / np.ptp(along) * count, count - 1).astype(int)
    return ranks(things)
