"""Tells a sensor that has stopped seeing from one that sees nothing."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.sensing.view import View, members, runs

SECTOR = 0.1  # radians, and
EXTENT = 0.5  # metres, that must vanish at once. Less may be something that moves, or a dark patch
THIN = 0.08  # metres; if that is all there was to see, it must be more, or the beams may just miss it
COVERED = 0.6  # share of a silent sector that must have had returns for it to be a hole
RELIABLE = 4.0  # metres within which a surface does not just fade
STILL = 0.6  # seconds for which a small thing must have stood
FEW = 3  # returns
FADING = 0.85  # share of the sensor's reach beyond which a surface may just have left it
MOST_MISSING = 2000


class Blindness:
    """Beams from which a stretch of still surroundings vanished at once are blind, until they return again."""

    def __init__(self, body: Body) -> None:
        self.body = body
        self._blind = np.zeros(360, bool)  # by degree in the body frame
        self._covered = np.zeros(360, bool)  # the part of that which may have something right in front of it
        self._missing = np.empty(0, complex)  # what has vanished, in the state's frame
        self._farthest = 0.0  # of all returns: a sensor may reach less far than it says
        self._earlier: deque[View] = deque()

    @property
    def is_blind(self) -> bool:
        return bool(self._blind.any())

    def restart(self) -> None:
        """The next view's pose does not continue the last."""
        self._earlier.clear()

    def screened(self, view: View, local: View) -> View:
        """Return a view without its blind beams. ``local`` is the same in the body frame."""
        before = self._earlier[-1] if self._earlier else None
        self._earlier.append(view)
        while view.time - self._earlier[0].time > STILL and len(self._earlier) > 2:
            self._earlier.popleft()
        self._farthest = max(self._farthest, view.reach.max(initial=0.0, where=view.struck))
        if not (view.silent.any() or self.is_blind) or view.optics.kind == "range":
            return view
        degrees = np.floor(np.degrees(local.bearings)).astype(int) % 360
        if self.is_blind:
            self._recover(view, degrees)
        for beams, is_hole in self._vanished(before, view) if before is not None else ():
            first = degrees[beams[0]]
            sector = members(first, (degrees[beams[-1]] - first) % 360 + 1, 360)
            sector = np.arange(360) if len(beams) == len(degrees) else sector
            self._blind[sector] = True
            self._covered[sector] |= is_hole
        blind = self._blind[degrees] & view.silent
        if not blind.any():
            return view
        view = view.blinded(blind)
        if view.is_informative and view.optics.kind == "scan":
            # A hole in a surface is also what something inside the minimum range looks like, if there is room for it.
            tips = local.origins + view.optics.near * np.exp(1j * local.bearings)
            view = replace(
                view, close=view.close | blind & self._covered[degrees] & (self.body.signed_distance(tips) > 0)
            )
        return view

    def _recover(self, view: View, degrees: Array) -> None:
        """A sector sees again once what vanished is back, or a tenth of it returns; else degree by degree."""
        counts = np.bincount(degrees[~view.silent & (view.reach > 0)], minlength=360)
        beams, ranges = view.locate(self._missing)
        is_back = view.shows_again(beams, ranges, 2 * view.tolerance)[self._blind[degrees[beams]]]
        for start, length in zip(*runs(self._blind, closed=True), strict=True):
            sector = members(start, length, 360)
            if np.count_nonzero(counts[sector[FEW:-FEW]]) >= max(FEW, length // 10):
                self._blind[sector] = False
        self._blind &= (counts == 0) & (is_back.sum() < max(len(is_back) / 2, FEW))
        self._covered &= self._blind
        self._missing = self._missing[-MOST_MISSING:] if self.is_blind else self._missing[:0]

    def _vanished(self, before: View, view: View) -> Iterator[tuple[Array, bool]]:
        """Yield each run of silent beams in which much has gone missing, and whether it is a hole in a surface."""
        beams, ranges = view.locate(before.hits)
        quiet, limit = view.silent & view.following(view.silent), view.reach[view.silent].max(initial=0.0) or np.inf
        lost = quiet[beams] & (ranges > view.optics.keep) & (ranges < FADING * limit)
        if lost.sum() < FEW:
            return
        depths = np.zeros(len(view.reach))
        depths[beams[lost]] = ranges[lost]
        firm = depths * view.step * (depths < max(FADING * self._farthest, RELIABLE))
        is_dark = view.silent.all() and (firm.sum() >= EXTENT or self._was_still_and_near(before, firm.sum()))
        starts, lengths = runs(view.silent, closed=view.closed)
        wide = lengths * view.step >= SECTOR
        for start, length in zip(starts[wide], lengths[wide], strict=True):
            sector = members(start, length, len(depths))
            gone = np.flatnonzero(depths[sector])
            is_hole = len(gone) > COVERED * length
            if is_dark or (depths[sector] * view.step if is_hole else firm[sector]).sum() >= EXTENT:
                self._missing = np.append(self._missing, before.hits[lost & np.isin(beams, sector)])
                # Distant surfaces flicker. That says nothing of the open space beside them.
                is_near = is_dark or depths[sector[gone]].min() < RELIABLE
                yield sector if is_near else sector[gone[0] : gone[-1] + 1], is_hole

    def _was_still_and_near(self, before: View, width: float) -> bool:
        """Tell whether something small that was all there was to see cannot just have been missed."""
        oldest = self._earlier[0]
        beams, ranges = oldest.locate(before.hits)
        return bool(width > THIN and (oldest.shows_again(beams, ranges, oldest.tolerance) & (ranges < RELIABLE)).all())


class Repetition:
    """Notices a driver that repeats an old picture under new stamps."""

    def __init__(self) -> None:
        self._picture: Array = np.empty(0)
        self._first: View | None = None  # the first view that had it
        self._flickers = 0  # how often the picture has changed throughout while the robot stood
        self._frozen = False

    def restart(self) -> None:
        self._first = None

    def is_frozen(self, view: View, picture: Array) -> bool:
        """A simulated sensor without noise repeats itself rightly, as long as the picture still fits the pose."""
        first, returned = self._first, ~view.silent & (view.reach > 0)
        if not (returned.any() and np.array_equal(picture, self._picture, equal_nan=True)):
            stood = first is not None and first.origin == view.origin and first.bearings[0] == view.bearings[0]
            if stood and picture.shape == self._picture.shape and returned.sum() > 20 and view.optics.kind != "range":
                self._flickers += (picture != self._picture)[returned].mean() > 0.9
            self._picture, self._first, self._frozen = picture, view, False
        elif self._flickers >= FEW:
            self._frozen = True
        elif first is None:
            self._first = view
        elif not self._frozen:
            beams, ranges = view.locate(np.append(first.hits, first.rest.starts[::10]))
            seen = (view.passed[beams] > 0) & view.within_fan(beams)
            fits = view.shows_again(beams, ranges, 0.1 if view.optics.kind == "range" else 0.05)
            self._frozen = seen.sum() >= FEW and fits[seen].mean() < 0.7
        return self._frozen
