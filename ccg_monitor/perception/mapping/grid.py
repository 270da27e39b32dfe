"""The evidence grid: the cells in which something has been returned, and how firmly that is believed."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.perception.sensors.rules import NEAR
from ccg_monitor.perception.sensors.scans import MEMORY
from ccg_monitor.perception.sensors.view import CROSSED, View

CELL, LAYER = 0.02, 0.05  # metres across and up
WINDOW = 8.0  # metres round a sensor within which what has left the view is kept
FREE, MISS, MOST = -0.5, -0.45, 0.8  # log-odds: of a place just seen through, of a ray through it, and their clamp
SPECK = 0.4  # the weight of a lone return, in clean air. One with two neighbours has 1
PATIENCE = 2.0  # seconds for which a cell may outlast the rays that miss it


def is_sheltered(cells: Array, view: View, blind: float) -> Array:
    """Tell which cells may have vanished only by coming too near. A flash in one message has not, nor what had gone."""
    has_come = (cells["time"] > cells["born"]) & (cells["evidence"] > MOST / 8)
    limits = np.where(has_come, blind, view.optics.least + view.tolerance)
    return np.asarray(view.ranges(cells["place"], cells["height"]) < limits)


class EvidenceGrid:
    """Sparse: a cell exists from its first hit until its evidence is that of free space. Out of view, it stays."""

    def __init__(self) -> None:
        self.cells = self._cleared = np.empty(0, kernels.CELLS)
        self._specks = 0.0  # lone returns per view in nearby space that was just free

    def keep(self, chosen: Array) -> None:
        if np.count_nonzero(chosen) < len(chosen):
            self.cells = self.cells.compress(chosen)

    def update(
        self,
        view: View,
        before: View | None,
        sensor: int,
        tracks: tuple[Array, Array] | None = None,
        memory: float = 0,
        blind: float = 0,
    ) -> None:
        """Add a view's hits, and take evidence from the cells that its rays pass through.

        ``before`` is the sensor's last view, ``tracks`` has the track of each hit and whether that has moved.
        ``memory`` is the least time for which a hit counts. Within the range ``blind``, only a ray that comes back
        tells anything.
        """
        if not len(view.hits) + len(self.cells):
            return
        cells, optics = self.cells, view.optics
        places, heights = cells["place"].copy(), cells["height"].copy()
        hits = self._hits(view, before, (places, heights))
        hits["sensor"], hits["track"] = sensor, -1 if tracks is None else tracks[0]
        if tracks is not None:
            hits["walked"] |= tracks[1]
        traced, sheltered = view.trace(places, heights), np.zeros(len(cells), bool)
        if len(silent := (traced.flags >= kernels.SILENT).nonzero()[0]):
            sheltered[silent] = is_sheltered(cells.take(silent), view, blind)
        seen = view.origin.real, view.origin.imag, sensor, view.time, view.tolerance, optics.least, optics.most
        fleeting = PATIENCE / 2 if optics.blur else math.inf  # in a cloud, few rays pass through a cell
        rule = kernels.Weakening(*seen, *optics.band, memory, PATIENCE, MISS, FREE, CELL, fleeting, WINDOW)
        fates = kernels.weaken(cells, traced, sheltered, rule)
        if len(inside := (fates >= kernels.INSIDE).nonzero()[0]):  # some sensors look through what is there
            beams, within = view.locate(places[inside])
            cells["blocking"][inside[within]] |= (view.silent | view.close)[beams].all(axis=0)
        is_gone = (fates & kernels.GONE).view(bool)
        if np.count_nonzero(is_cleared := fates & kernels.CLEARED) and heights.max() - heights.min() >= 2 * LAYER:
            is_gone |= self._went_along(is_cleared, hits, view.time)
        # A cell in the midst of the view gives way to the hit that returns it anew, so that surfaces stay thin.
        renewed, (ends, rises) = (fates == kernels.RENEWABLE).nonzero()[0], view.hit_points
        is_gone[renewed] |= kernels.is_near(places[renewed], ends, 2 * view.tolerance, (heights[renewed], rises))
        if optics.blur > 0:
            is_gone[self._superseded(view, places)] = True
        self.cells = kernels.merge(cells, is_gone, hits, CELL, LAYER)

    def _superseded(self, view: View, places: Array) -> Array:
        """Return the rough cells that give way: to a sharper hit beside them, or for want of company.

        A thing that is seen from afar leaves a spray of cells. A few by themselves are the rim of one that has gone.
        """
        if not len(rough := (self.cells["blur"] > CELL / 2).nonzero()[0]):
            return rough
        blurs, ranges, ends = self.cells["blur"][rough], np.abs(places[rough] - view.origin), view.hit_points[0]
        lone = rough[(blurs > CELL) & (ranges < NEAR)]
        if len(lone := lone[view.time - self.cells["time"][lone] > PATIENCE]):
            round_it = (np.abs(places - view.origin) < 2 * NEAR).nonzero()[0]
            groups = kernels.cluster(places[round_it], 3 * LAYER)
            lone = lone[np.bincount(groups)[groups[round_it.searchsorted(lone)]] < MEMORY / 2]
        rough = rough[blurs > 2 * view.optics.blur * ranges**2]
        found = kernels.nearest(places[rough], ends, 6 * LAYER)
        rough, found = rough[found >= 0], found[found >= 0]
        return np.concatenate((lone, rough[np.abs(places[rough] - ends[found]) < 3 * self.cells["blur"][rough]]))

    def _went_along(self, is_cleared: Array, hits: Array, time: float) -> Array:
        """Tell which cells were above or below something tall that has gone, and no older: parts that no ray passes.

        So a walker's head goes with the legs. A rail or a table top is not tall, and outlasts whoever passes under it.
        """
        cells, cleared = self.cells, self.cells.compress(is_cleared)
        cleared["time"] = time
        gone = self._cleared = _joined(self._cleared.compress(time - self._cleared["time"] < PATIENCE / 2), cleared)
        heights = gone["height"] + 4 * LAYER, gone["height"]
        tall = gone.compress(kernels.is_near(gone["place"], gone["place"], 2 * LAYER, heights))
        along = cells["born"] > tall["born"].min(initial=math.inf) - PATIENCE / 2
        places, others = cells["place"][along], np.append(tall["place"], math.inf)
        apart = np.abs(places - others[kernels.nearest(places, others, 6 * LAYER)])
        along[along] = apart < 3 * LAYER + 2 * cells["blur"][along]
        along[along] = ~kernels.is_near(cells["place"][along], hits["place"], 2 * LAYER)
        return np.asarray(along)

    def _hits(self, view: View, before: View | None, known: tuple[Array, Array]) -> Array:
        """Return a cell for each hit, with the evidence that its place had and that of the hit.

        ``known`` are the places and heights of the cells.
        """
        (places, heights), (company, is_trailing), cells = view.hit_points, view.company, self.cells
        found = kernels.nearest(places, known[0], max(view.tolerance, 1.5 * CELL), (heights, known[1]))
        seen, speck = (view.origin.real, view.origin.imag, view.time, view.optics.blur), SPECK / (1 + self._specks / 2)
        rule = kernels.Strengthening(*seen, speck, 1 - 1 / MEMORY, MOST)
        hits = kernels.strengthen(cells, found, (places, heights, company), rule)
        if not len(new := (found < 0).nonzero()[0]):
            return hits
        places, heights = places[new], heights[new]
        if np.count_nonzero(cells["walked"]):  # somebody who stands still sways
            found = kernels.nearest(places, known[0], 3 * LAYER)
            hits["walked"][new] = cells["walked"][found] & (found >= 0)
        if before is not None:
            beyond, flags, _ = before.trace(places, heights)
            was_free = (flags & CROSSED == CROSSED) & (beyond > 2 * view.tolerance)
            had = FREE * (was_free | is_trailing[new])
            had[heights < view.optics.band[0] + LAYER / 2] = -1.0  # it may be the ground's error
            hits["evidence"][new] = np.minimum(had + hits["weight"][new], MOST)
            specks = np.count_nonzero(view.hit_ranges[new[was_free & (company[new] == 1)]] < 2 * NEAR)
            self._specks += (min(int(specks), 1 / SPECK**2) - self._specks) * 4 / MEMORY
        return hits


def _joined(*cells: Array) -> Array:
    return np.concatenate([part.view(float) for part in cells]).view(kernels.CELLS)  # far faster than field by field
