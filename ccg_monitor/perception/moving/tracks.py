"""Follows things from sighting to sighting, and audits what was predicted of them."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array, is_among
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles
from ccg_monitor.perception.moving import walking
from ccg_monitor.perception.moving.detection import CLEARANCE, HISTORY, LINK, SETTLED
from ccg_monitor.perception.moving.lanes import Lane
from ccg_monitor.perception.sensors.rules import FRESH, SPACING
from ccg_monitor.perception.sensors.view import FLANKED, View
from ccg_monitor.prediction.calibration import Calibration

COASTING = 1.5  # seconds for which a thing keeps its tube once it is hidden, or has stopped
MOST_MOVING = 64  # beyond this, nothing is called safe. Three times as many may be tentative
MOST_SCALE = 1.4  # of the calibration: a thing that is mistaken for another misses its tube by far
GLINT = 0.04  # radians to each side within which a pane of glass returns a beam

_TRACK = np.dtype(
    [
        ("number", int),
        ("times", float, HISTORY),
        ("places", complex, HISTORY),
        ("size", float),
        ("motion", walking.MOTION),
        ("novel", float),  # when it last stood where space was free
        ("since", float),  # when it began to do so without a break
        ("moved", float),  # when it last moved for certain
        ("pane", complex),  # of a glint: the stretch of glass that lies ahead of it; else 0
        ("audited", walking.MOTION),  # the prediction under audit
        ("scale", float),  # with which that was made; 0 if there is none
        ("score", float),  # the least scale with which it has held so far
    ],
    align=True,
)


class Tracker:
    """A track is tentative, and has no tube, until it has moved steadily through free space in three sightings."""

    def __init__(self, confidence: float) -> None:
        self.tracks = np.empty(0, _TRACK)
        self.checked = self.covered = 0
        self.overflowed = -math.inf  # when there were last too many
        self.movers: dict[int, float] = {}  # when each that has lately moved last did so
        self._calibration = Calibration(1, confidence, 1.0)
        self._calibration.restore(np.full((100, 1), 0.5), np.zeros(1))  # a prior: so many audits that held with ease
        self._count, self._updated = 0, -math.inf

    @property
    def scale(self) -> float:
        return min(float(self._calibration.scale[0]), MOST_SCALE)

    def moving(self, now: float) -> Array:
        return self.tracks.compress((now - self.tracks["moved"] < COASTING) & (self.tracks["pane"] == 0))

    def panes(self) -> Obstacles:
        if not np.count_nonzero(panes := self.tracks["pane"]):
            return NOTHING
        places = self.tracks["places"][:, -1]
        return Obstacles(places, places + panes)[panes != 0]

    def review(self, view: View, velocity: complex) -> None:
        """End the missed tracks that a view looks through, and tell glints. ``velocity`` is the sensor's.

        A glint is narrow, and keeps square to the sensor as that moves. It is no thing, but shows a surface.
        """
        tracks, motions = self.tracks, self.tracks["motion"]
        for row in (tracks["moved"] == view.time).nonzero()[0].tolist():
            offset = complex(motions["place"][row]) - view.origin
            along = 1j * (offset / abs(offset) if offset else 1)
            sliding = along * (velocity / along).real
            is_glint = abs(motions["velocity"][row] - sliding) < abs(sliding) / 3
            tracks["pane"][row] = (
                COASTING * 2 * sliding if is_glint and tracks["size"][row] < GLINT * abs(offset) else 0
            )
        if np.count_nonzero(missed := view.time - motions["time"] > SPACING):
            places = walking.reach(motions, np.array(view.time))[0]
            traced = view.trace(places, np.full(len(places), view.height), LINK)
            self.tracks = tracks.compress(~(missed & (traced.flags & FLANKED == FLANKED) & (traced.beyond > LINK)))

    def confine(self, lane: Lane) -> None:
        """Keep a vehicle's pieces to its lane, until they are next seen."""
        motions, own = self.tracks["motion"], is_among(self.tracks["number"], lane.tracks)
        motions["edge"][own], motions["normal"][own], motions["sway"][own] = lane[1:]

    def restart(self) -> None:
        self.tracks, self.overflowed = self.tracks[:0], -math.inf

    def update(self, time: float, places: Array, radii: Array, novel: Array, departed: Array | None) -> Array:
        """Take the things of one message, and return the number of each one's track, or −1.

        Only a ``novel`` thing starts a track, and only those tracks move that have ``departed`` from where they were.
        With None for that, the things are known to be able to move, and have a tube at once.
        """
        tracks = self.tracks
        tentative = min(max(1.5 * (time - self._updated), SPACING), COASTING)
        is_alive = np.abs(time - tracks["motion"]["time"]) < np.where(tracks["moved"] > -math.inf, COASTING, tentative)
        tracks = tracks.compress(is_alive & (time - np.maximum(tracks["novel"], tracks["moved"]) < 2 * COASTING))
        self._updated, found = time, _associate(tracks, time, places, novel)
        born = (novel & (found < 0)).nonzero()[0]
        if len(tracks) + len(born) > 3 * MOST_MOVING:
            self.overflowed, born = time, born[: 3 * MOST_MOVING - len(tracks)]
        if len(born):
            new = np.zeros(len(born), _TRACK)
            new["number"] = self._count + np.arange(len(born))
            new["times"] = new["moved"] = new["novel"] = -math.inf
            new["size"] = radii[born]
            found[born], self._count = len(tracks) + np.arange(len(born)), self._count + len(born)
            tracks = np.concatenate((tracks, new))
        self.tracks, seen = tracks, found >= 0
        sighted = tracks.take(found[seen])
        self._follow(sighted, time, places[seen], radii[seen], novel[seen], departed)
        tracks[found[seen]] = sighted
        self.movers = {number: then for number, then in self.movers.items() if 0 <= time - then < FRESH}
        self.movers |= dict.fromkeys(sighted["number"][sighted["moved"] == time].tolist(), time)
        if len(tracks) > MOST_MOVING and len(self.moving(time)) > MOST_MOVING:
            self.overflowed = time
        found[seen] = sighted["number"]
        return found

    def _follow(
        self, tracks: Array, time: float, places: Array, radii: Array, novel: Array, departed: Array | None
    ) -> None:
        self._audit(tracks, time, places)
        tracks["since"][novel & (time - tracks["novel"] > 2 * SPACING)] = time
        tracks["novel"][novel] = time
        for field, values in (("times", time), ("places", places)):
            tracks[field][:, :-1] = tracks[field][:, 1:]
            tracks[field][:, -1] = values
        tracks["size"] = radii if departed is None else (radii + tracks["size"]) / 2
        tracks["motion"], is_steady = walking.fit(tracks["times"], tracks["places"])
        way = np.abs(tracks["motion"]["velocity"]) * (time - tracks["since"])
        is_confirmed = novel & (tracks["times"][:, -3] >= tracks["since"]) & (time - tracks["since"] >= SETTLED / 2)
        is_confirmed &= way > 2 * CLEARANCE
        is_moving = is_steady & (is_confirmed | (time - tracks["moved"] < COASTING))
        tracks["moved"][slice(None) if departed is None else is_moving & is_among(tracks["number"], departed)] = time
        if np.count_nonzero(begun := (tracks["scale"] == 0) & (tracks["moved"] == time)):
            tracks["audited"][begun] = tracks["motion"][begun]
            tracks["scale"][begun], tracks["score"][begun] = self.scale, 0.0

    def _audit(self, tracks: Array, time: float, places: Array) -> None:
        """A prediction must hold for a second."""
        if not np.count_nonzero(is_open := tracks["scale"] > 0):
            return
        (centers, radii), ages = walking.reach(tracks["audited"], np.array(time)), time - tracks["audited"]["time"]
        scores = (np.abs(places - centers) - walking.MOST_NOISE) / np.maximum(radii, 1e-9) * (is_open & (ages < 1.1))
        tracks["score"] = np.maximum(tracks["score"], scores)
        due = is_open & (ages >= 0.95)
        for score, scale in zip(tracks["score"][due], tracks["scale"][due], strict=True):
            self.checked, self.covered = self.checked + 1, self.covered + int(score <= scale)
            self._calibration.record(np.array([score]), np.array([scale < min(score, MOST_SCALE)]))
        tracks["scale"][due] = 0.0


def _associate(tracks: Array, time: float, places: Array, novel: Array) -> Array:
    """Return for each place the row of the track that it continues, or −1. The closest pairs are made first."""
    found, motions = np.full(len(places), -1), tracks["motion"]
    ahead, is_new = time - motions["time"], tracks["times"][:, -2] == -math.inf
    distances = np.abs(places - (motions["place"] + motions["velocity"] * ahead)[:, None])
    gates = LINK + np.abs(ahead) * np.where(is_new, walking.SPEED, 2 * walking.SLOWEST)
    # What is not novel may as well be a wall that has come into view.
    rows, columns = np.nonzero(distances < gates[:, None] * np.where(novel, 1.0, 0.5))
    taken: set[int] = set()
    order = (distances[rows, columns] + np.abs(ahead[rows]) * walking.SLOWEST + CLEARANCE * is_new[rows]).argsort()
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if row not in taken and found[column] < 0:
            found[column] = row
            taken.add(row)
    return found
