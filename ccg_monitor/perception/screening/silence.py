"""What it means that a beam returns nothing: open space, or no information."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.perception.mapping.grid import is_sheltered
from ccg_monitor.perception.sensors.rules import FADING, NEAR
from ccg_monitor.perception.sensors.scans import MEMORY
from ccg_monitor.perception.sensors.view import GRAZING, RESOLUTION, View, runs

EXTENT = 0.5  # metres of surface that must vanish at once. Less may be something that moves, or a dark patch


class Silence:
    """A silent beam means open space if the beam is known to work, degree by degree of the body's frame.

    It works if it has returned something, or if the driver states open space. It is blind if a surface vanished from
    it at once, far more than this sensor's returns usually flicker, until it returns something again. One that has not
    been tried is open if the sensor's surfaces fade into silence, and none is cut off at the edge of its sector.
    """

    def __init__(self) -> None:
        self.nearest, self._farthest = NEAR, 0.0  # of all returns: drivers misstate both limits
        self.drops_near = False  # whether surfaces have vanished on coming nearer than that
        self.is_hidden = False  # whether one such is in the way of the last view
        self.blind, self._works = np.zeros((2, 360), bool)
        self._cut = np.zeros(360)  # radians through which the robot has turned while each cut a surface off
        self._fades, self._flicker, self._lost = 0, 0.0, 0
        self._bearings = self._degrees = np.empty(0, int)  # of the last view's beams
        self.before: View | None = None  # the last view, unless the poses have broken off since

    @property
    def least_range(self) -> float:
        """0, unless surfaces have vanished beyond the stated one."""
        return self.nearest * self.drops_near

    def blind_range(self, view: View) -> float:
        """Return the distance within which a thing may vanish from a view, and still be there."""
        return max(view.optics.least + view.tolerance, self.nearest * view.optics.slant)

    def screened(self, view: View, local: View, cells: Array, body: Body) -> View:
        """Return a view without the silent beams that hold no information. ``local`` is the same on the body."""
        if local.bearings is not self._bearings:
            self._bearings, self._degrees = local.bearings, np.degrees(local.bearings).astype(int) % 360
        before, self.before, degrees = self.before, view, self._degrees
        self._learn_limits(view, cells)
        self._recover(degrees[~view.silent & (view.reach > 0)])
        self.is_hidden = False
        if not np.count_nonzero(view.silent):
            return view
        hidden = np.zeros(len(degrees), bool)
        least = self.blind_range(view)
        if len(near := (np.abs(cells["place"] - view.origin) < min(2 * NEAR, least)).nonzero()[0]):
            cells = cells.take(near)
            hidden[view.locate(cells["place"][(cells["evidence"] > 0) & is_sheltered(cells, view, least)])[0]] = True
            hidden &= view.silent
        count = np.count_nonzero(hidden)
        self.is_hidden = bool(count and np.count_nonzero(self.blind) < len(self.blind) / 2)
        if count * view.step > GRAZING * RESOLUTION:
            self.drops_near |= self.nearest > view.optics.least + view.tolerance
        if before is not None:
            self._notice_loss(before, view, degrees)
        is_stated = view.silent & view.stated_open
        self._works[degrees[is_stated]] = False  # if it has a value for open space, another means something else
        untried = view.silent & ~is_stated & ~self._works[degrees] & (view.reach > 0)
        if np.count_nonzero(untried):
            turned = 0.0 if before is None else abs(view.bearings[0] - before.bearings[0])
            untried &= ~self._faded(view, degrees, untried, abs(math.remainder(turned, math.tau)))
        blind = view.silent & self.blind[degrees]
        screened = view.without(hidden | untried | blind)
        if np.count_nonzero(blind) and screened.is_informative and not view.optics.near:
            # A hole in a surface is also what something inside the minimum range looks like, if there is room for it.
            tips = local.origin + view.optics.least * np.exp(1j * local.bearings)
            screened = screened.changed(close=screened.close | blind & (body.signed_distance(tips) > 0))
        return screened

    def _learn_limits(self, view: View, cells: Array) -> None:
        """Only a return of something that is known counts as the nearest, since dust tells nothing of surfaces."""
        places = view.ends[view.contour]
        ranges = view.ranges(places, view.heights[view.contour])
        self._farthest = max(float(ranges[ranges.argmax()]), self._farthest) if len(ranges) else self._farthest
        if len(nearer := (ranges < self.nearest + view.optics.noise).nonzero()[0]):
            is_known = kernels.is_near(places[nearer], cells["place"][cells["evidence"] > 0], view.tolerance)
            known = ranges[nearer][is_known] - view.optics.noise
            self.drops_near &= bool(known.min(initial=math.inf) > self.nearest - view.tolerance)
            self.nearest = float(known.min(initial=self.nearest))

    def _recover(self, returned: Array) -> None:
        """A blind sector sees again once a tenth of it returns, or half as much as vanished; else degree by degree."""
        self._works[returned] = True
        if not (np.count_nonzero(self.blind) or np.count_nonzero(self._cut)):
            return
        is_back = np.zeros(360, bool)
        is_back[returned] = True
        for sector in runs(self.blind, closed=True) if self.blind.any() else ():
            if is_back[sector[2:-2]].sum() > min(len(sector) / 10, self._lost / 2):
                self.blind[sector] = False
        for sector in runs(self._cut > 0, closed=True) if self._cut[is_back].any() else ():
            self._cut[sector] *= not is_back[sector].any()  # its edge has moved, so it was none
        self.blind = self.blind & ~is_back

    def _notice_loss(self, before: View, view: View, degrees: Array) -> None:
        """Take the runs of silent beams as blind in which much of the last view has gone missing."""
        places = before.ends[before.contour]
        beams, within = view.locate(places)
        ranges = np.abs(places[within] - view.origin)
        is_firm = (ranges > self.blind_range(view)) & (ranges < max(FADING * self._farthest, 2 * NEAR))
        if not np.count_nonzero(lost := view.silent[beams[0]] & view.silent[beams[1]] & is_firm):
            self._flicker *= 1 - 0.2 / MEMORY
            return
        labels = np.cumsum(~view.silent)  # one for each silent run
        labels = (labels % max(labels[-1] + (not view.closed), 1) + 1) * view.silent
        widths = np.bincount(labels[beams[0, lost]], ranges[lost] * view.step, labels.max() + 1)
        least = GRAZING * RESOLUTION if view.silent.all() and lost.sum() > 2 else EXTENT
        if (gone := widths > max(least, 3 * self._flicker)).any():
            self.blind[degrees[gone[labels]]], self._lost = True, len(np.unique(degrees[beams[0, lost]]))
        self._flicker = max(min(float(widths.max()), EXTENT + self._flicker), self._flicker * (1 - 0.2 / MEMORY))

    def _faded(self, view: View, degrees: Array, untried: Array, turned: float) -> Array:
        """Tell which untried beams are taken as open. A sector that keeps cutting surfaces off is a blanked one.

        A surface fades if it ends near the maximum range or at a grazing angle, or if its far end comes and goes.
        """
        ranges, faded = np.where(view.silent, math.nan, view.reach), np.zeros(len(degrees), bool)
        for run in filter(
            lambda run: len(run) * view.step > GRAZING * RESOLUTION, runs(view.silent, closed=view.closed)
        ):
            ends, sides = run[[0, -1]], np.array((-1, 1))
            edges, inner = (ranges.take(ends + beams * sides, mode="wrap") for beams in (1, 3))
            # An end may share its degree with a beam outside the run, so the next degree inside must work too.
            inwards = min(math.ceil(math.radians(1) / view.step), len(run) // 2)
            is_untried = untried[ends] | untried[run[[inwards, -1 - inwards]]]
            is_fading = np.abs((edges - inner) / (GRAZING * view.step) - 2.5 * edges) < 1.5 * edges
            is_fading |= (edges > FADING * view.optics.most) | ~is_untried & (edges > self._farthest / 2)
            is_fading &= view.closed | (np.abs(2 * ends + 6 * sides - len(degrees)) < len(degrees))
            is_cut = (is_untried & ~is_fading).any()
            self._cut[degrees[run[untried[run]]]] += turned * is_cut
            self._fades, faded[run] = self._fades + int(is_fading.sum()), not is_cut
        return faded & (self._cut[degrees] < EXTENT) & (self._fades > 2)
