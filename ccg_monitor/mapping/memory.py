"""The occupied places: every return stays until that place is seen to be free."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import distinct
from ccg_monitor.geometry.polygons import unit
from ccg_monitor.sensing.view import View

WINDOW = 8.0  # metres round the robot within which what has left the view is kept
MOST_POINTS = 8000  # that have left the view; the furthest go first
MISSES = 2  # views that must look through a place to clear it
THIN = 0.015  # metres across, up to which a return is lone
APART = 0.1  # metres by which its neighbours are further away
DOUBTING = 0.65  # seconds within which a second view must agree with a lone return
AGREEING = 0.03  # metres
SLOW_CLEARING = 2.0  # seconds, for a thing that beams may well miss, or for beams that may be blind
DEEP = 0.05  # metres inside the body's outline at which nothing else can be

_POINT = np.dtype(
    [
        ("place", complex),
        ("height", float),
        ("time", float),  # of the view that returned it
        ("sensor", int),
        ("layer", int),
        ("track", int),  # the moving thing that it may be part of; else −1
        ("misses", int),
        ("lone", bool),
        ("walked", bool),  # whether its track was moving when it was returned
        ("blocking", bool),  # whether it has kept beams from returning since it came too close to be seen
    ],
    align=True,
)


class Memory:
    """Points in the state's frame. They are kept as measured, so the map is as exact as the sensors are."""

    def __init__(self) -> None:
        self.points = np.empty(0, _POINT)
        self._specks, self._speck_times = np.empty(0, complex), np.empty(0)

    def keep(self, chosen: Array) -> None:
        self.points = self.points.compress(chosen)

    def hiding(self, view: View) -> Array:
        """Return the beams on which a remembered point is too close for the view's sensor."""
        places = self.points["place"]
        near = places[(np.abs(places - view.origin) < view.optics.keep) & (self.points["layer"] == view.optics.layer)]
        if not len(near):
            return np.empty(0, int)
        beams = view.locate(near)[0]
        beams = beams[view.within_fan(beams)]
        return np.append(beams, (beams + 1) % len(view.reach))

    def clear(self, view: View, patience: float) -> None:
        """Drop what a view has looked through for ``patience`` seconds, and what it returns anew."""
        points, optics = self.points, view.optics
        beams, ranges = view.locate(points["place"])
        visible = (points["layer"] == optics.layer) & view.would_show(points["place"], ranges, points["height"])
        is_near, echoed = ranges < optics.keep, view.echoed[beams]
        points["blocking"] |= visible & is_near & (view.silent | view.close)[beams] & view.within_fan(beams)
        # Some sensors look through what is inside their minimum range. One that this point has blocked does not.
        is_clearable = ~is_near | echoed & (points["blocking"] | (ranges > optics.near) & (optics.kind != "cloud"))
        missed = visible & is_clearable & (ranges + view.tolerance < view.passed[beams])
        points["misses"] += missed
        is_slow = points["lone"] | ~echoed & view.guessed
        gone = missed & (points["misses"] >= MISSES)
        gone &= view.time - points["time"] > np.where(is_slow, max(SLOW_CLEARING, patience), patience)
        is_kept_anew = np.zeros(len(view.reach) + 1, bool)
        is_kept_anew[view.beams] = True
        renewed = view.shows_again(beams, ranges, view.tolerance) & (is_kept_anew[beams] | is_kept_anew[beams + 1])
        self.keep(~(gone | visible & renewed & (ranges > (optics.keep if optics.kind == "cloud" else optics.near))))

    def sift(self, view: View, before: View | None) -> tuple[Array, Array]:
        """Tell which of a view's returns are lone, and which of those may be dust.

        A lone return in a place that the view ``before`` had as free is dust, unless a recent one agrees with it.
        """
        lone = lone_returns(view)
        dust = np.zeros(len(lone), bool)
        if before is None or not lone.any():
            return lone, dust
        places = view.hits[lone]
        beams, ranges = before.locate(places)
        recent = np.abs(view.time - self._speck_times) < DOUBTING
        self._specks, self._speck_times = self._specks[recent], self._speck_times[recent]
        known = np.append(self._specks, self.points["place"][self.points["lone"]])
        agreeing = AGREEING + 2 * view.optics.noise + view.step * ranges
        is_agreed = (np.abs(places[:, None] - known) < agreeing[:, None]).any(axis=1)
        dust[lone] = is_dust = (ranges + APART < before.free[beams]) & ~is_agreed
        self._specks = np.append(self._specks, places[is_dust])
        self._speck_times = np.append(self._speck_times, np.full(is_dust.sum(), view.time))
        return lone, dust

    def add(self, view: View, sensor: int, lone: Array, dust: Array, tracks: Array) -> None:
        new = np.zeros(len(view.hits), _POINT)
        # No neighbours average out a lone return's noise, so it may be that much nearer.
        nearer = lone * (2 * view.optics.noise if view.optics.kind == "scan" else 0.0)
        new["place"] = view.hits - nearer * unit(view.hits - view.origin)
        new["height"], new["time"], new["sensor"], new["layer"] = view.heights, view.time, sensor, view.optics.layer
        new["track"], new["lone"] = tracks, lone
        self.points = np.concatenate((self.points, new.compress(~dust)))

    def tidy(self, body: Body, pose: Array, before: float, *, trusted: bool) -> None:
        """Thin out the points from before a time. Drop the far ones and, if the pose is trusted, those driven over."""
        points = self.points
        old = np.flatnonzero(points["time"] < before)[::-1]
        local = (points["place"][old] - complex(pose[0], pose[1])) * np.exp(-1j * pose[2])
        distances = np.abs(local)
        wanted = distances < WINDOW
        if trusted and (under := distances < body.reach).any():
            wanted[under] = body.signed_distance(local[under]) > -DEEP
        old, distances = old[wanted], distances[wanted]
        firsts = distinct(points["place"][old] + 2 * WINDOW * points["layer"][old])
        chosen = points["time"] >= before
        chosen[old[firsts[distances[firsts].argsort()[:MOST_POINTS]]]] = True
        self.keep(chosen)

    def carry(self, start: Array, end: Array, *, maybe: bool) -> None:
        """Move all with a body whose pose has jumped. If it ``maybe`` only drove there, keep both places."""
        turn = np.exp(1j * (end[2] - start[2]))
        moved = self.points.copy()
        moved["place"] = complex(end[0], end[1]) + turn * (moved["place"] - complex(start[0], start[1]))
        self.points = np.concatenate((self.points, moved)) if maybe else moved

    def age(self) -> None:
        """Make every point old, as the clock has jumped."""
        self.points["time"], self.points["track"] = -math.inf, -1


def lone_returns(view: View) -> Array:
    """Tell which of a view's returns stand out alone before their background."""
    if view.optics.kind == "range":
        return np.zeros(len(view.hits), bool)
    ends = np.where(view.struck | view.close, view.reach, math.inf)
    ranges = np.abs(view.hits - view.origins[view.beams])
    # Pixels of one column, and beams that are closer together than a speck is wide, may all hit it.
    width = np.minimum(THIN / (view.step * ranges + 1e-9), 2).astype(int) + 1
    flanks = [ends.take(view.beams + side * width, mode="wrap") for side in (-1, 1)]
    lone = (np.minimum(*flanks) > ranges + APART) & (ranges < ends[view.beams] + AGREEING)
    if view.optics.kind == "cloud" and lone.any():
        others = np.append(view.hits, view.rest.starts)
        lone[lone] = [(np.abs(others - place) < APART).sum() <= 1 for place in view.hits[lone]]
    return np.asarray(lone)
