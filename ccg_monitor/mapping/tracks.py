"""Follows things from sighting to sighting, and audits what was predicted of them."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.mapping import walking
from ccg_monitor.prediction.calibration import Calibration
from ccg_monitor.sensing.view import View

HISTORY = 14  # sightings
GATE, TOP_SPEED = 0.45, 3.0  # metres from its prediction within which a thing is found again, and m/s while it has none
WIDE = 0.1  # radians round the bearing of a thing in which it is looked for
GAP = 0.25  # seconds for which a thing may be missed, unless the sensor is slower than that
UNBORNE = 4.0  # seconds for which one is followed that never stands where space was free, as when it walks away
COASTING = 1.5  # seconds for which a thing that is hidden is taken to go on
STREAK = 3  # sightings in a row in space that was free, before a thing counts as moving
LINGERING = 1.5  # seconds for which a thing that has stopped keeps its tube
MOST_MOVING = 64  # beyond this, nothing is called safe
MOST_TRACKS = 3 * MOST_MOVING  # with those that have not shown yet whether they move
LEAST_SIZE = 0.2  # metres of radius: a laser sees only the legs of a person
AUDIT = 1.0  # seconds for which a prediction must hold
# A thing that is mistaken for another misses its tube by far, so the calibration starts from a prior and has a limit.
LEAST_SCALE, MOST_SCALE, PRIOR_AUDITS = 1.0, 1.4, 100
FAINT_GATE = 0.25  # metres; the gate for what may as well be a wall that has come into view

_TRACK = np.dtype(
    [
        ("number", int),
        ("times", float, HISTORY),
        ("places", complex, HISTORY),
        ("size", float),
        ("motion", walking.MOTION),
        ("borne", float),  # when it last stood where space was free
        ("streak", int),
        ("moved", float),  # when it last moved for certain
        ("audited", walking.MOTION),  # the prediction under audit
        ("scale", float),  # with which that was made; 0 if there is none
        ("score", float),  # the least scale with which it has held so far
    ],
    align=True,
)


class Tracker:
    def __init__(self, confidence: float) -> None:
        self.tracks = np.empty(0, _TRACK)
        self.checked = self.covered = 0
        self.overflowed = -math.inf  # when there were last too many
        self._calibration = Calibration(1, confidence, LEAST_SCALE)
        self._calibration.restore(np.full((PRIOR_AUDITS, 1), 0.5), np.zeros(1))
        self._count, self._updated = 0, -math.inf

    @property
    def scale(self) -> float:
        return min(float(self._calibration.scale[0]), MOST_SCALE)

    def moving(self, now: float) -> Array:
        tracks = self.tracks
        return tracks.compress((now - tracks["moved"] < LINGERING) & (now - tracks["motion"]["time"] < COASTING))

    def refute(self, view: View) -> None:
        """End the tracks that have been missed for a moment, and would by now be where a view shows nothing."""
        motions = self.tracks["motion"]
        if (missed := view.time - motions["time"] > GAP).any():
            beams, ranges = view.locate(walking.reach(motions, np.array(view.time))[0])
            is_gone = (ranges + GATE < view.surely_free(WIDE)[beams]) & (ranges > view.optics.keep + GATE)
            self.tracks = self.tracks.compress(~(missed & is_gone))

    def restart(self) -> None:
        self.tracks, self.overflowed = self.tracks[:0], -math.inf

    def update(self, time: float, places: Array, radii: Array, novel: Array, *, certain: bool = False) -> Array:
        """Take the things of one message, and return the number of each one's track, or −1.

        Only a ``novel`` thing starts a track. One that is ``certain`` to be able to move has a tube at once.
        """
        tracks = self.tracks
        tracks = tracks.compress(
            (np.abs(time - tracks["motion"]["time"]) < COASTING) & (time - tracks["borne"] < UNBORNE)
        )
        found = _associate(tracks, time, places, novel)
        born = np.flatnonzero(novel & (found < 0))
        if len(tracks) + len(born) > MOST_TRACKS:
            self.overflowed, born = time, born[: MOST_TRACKS - len(tracks)]
        if len(born):
            new = np.zeros(len(born), _TRACK)
            new["number"], new["times"], new["moved"] = self._count + np.arange(len(born)), -math.inf, -math.inf
            found[born], self._count = len(tracks) + np.arange(len(born)), self._count + len(born)
            tracks = np.concatenate((tracks, new))
        self.tracks, seen = tracks, found >= 0
        sighted = tracks.take(found[seen])
        self._follow(sighted, time, places[seen], radii[seen], novel[seen], certain=certain)
        tracks[found[seen]], self._updated = sighted, time
        if np.count_nonzero(time - tracks["moved"] < LINGERING) > MOST_MOVING:
            self.overflowed = time
        found[seen] = sighted["number"]
        return found

    def _follow(self, tracks: Array, time: float, places: Array, radii: Array, novel: Array, *, certain: bool) -> None:
        self._audit(tracks, time, places)
        is_unbroken = tracks["times"][:, -1] >= min(time - GAP, self._updated)
        tracks["streak"] = novel * (1 + tracks["streak"] * is_unbroken)
        for field, values in (("times", time), ("places", places)):
            tracks[field][:, :-1] = tracks[field][:, 1:]
            tracks[field][:, -1] = values
        tracks["size"] = np.maximum(radii if certain else (radii + tracks["size"]) / 2, LEAST_SIZE)
        tracks["motion"], is_steady = walking.fit(tracks["times"], tracks["places"])
        tracks["borne"][novel] = time
        is_credible = (tracks["streak"] >= STREAK) | (time - tracks["moved"] < LINGERING)
        tracks["moved"][is_steady & is_credible | certain] = time
        begun = (tracks["scale"] == 0) & (tracks["moved"] == time)
        tracks["audited"][begun], tracks["scale"][begun], tracks["score"][begun] = (
            tracks["motion"][begun],
            self.scale,
            0.0,
        )

    def _audit(self, tracks: Array, time: float, places: Array) -> None:
        centers, radii = walking.reach(tracks["audited"], np.array(time))
        ages, is_open = time - tracks["audited"]["time"], tracks["scale"] > 0
        scores = (
            (np.abs(places - centers) - walking.MOST_NOISE) / np.maximum(radii, 1e-9) * (is_open & (ages < 1.1 * AUDIT))
        )
        tracks["score"] = np.maximum(tracks["score"], scores)
        due = is_open & (ages >= 0.95 * AUDIT)
        for score, scale in zip(tracks["score"][due], tracks["scale"][due], strict=True):
            self.checked, self.covered = self.checked + 1, self.covered + int(score <= scale)
            self._calibration.record(np.array([score]), np.array([scale < min(score, MOST_SCALE)]))
        tracks["scale"][due] = 0.0


def _associate(tracks: Array, time: float, places: Array, novel: Array) -> Array:
    """Return for each place the row of the track that it continues, or −1. The closest pairs are made first."""
    found = np.full(len(places), -1)
    motions = tracks["motion"]
    ahead, is_new = time - motions["time"], tracks["times"][:, -2] == -math.inf
    distances = np.abs(places - (motions["place"] + motions["velocity"] * ahead)[:, None])
    gates = GATE + np.abs(ahead) * np.where(is_new, TOP_SPEED / 2, walking.SLOWEST * 2)
    faint = FAINT_GATE + walking.SLOWEST * np.abs(ahead)
    rows, columns = np.nonzero(distances < np.minimum(gates[:, None], np.where(novel, 2 * GATE, faint[:, None])))
    taken: set[int] = set()
    order = (distances[rows, columns] + np.abs(ahead[rows]) * walking.SLOWEST + 0.1 * is_new[rows]).argsort()
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if row not in taken and found[column] < 0:
            found[column] = row
            taken.add(row)
    return found
