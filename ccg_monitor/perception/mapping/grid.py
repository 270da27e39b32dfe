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
        hits, cells, optics = self._hits(view, before), self.cells, view.optics
        hits["sensor"], hits["track"] = sensor, -1 if tracks is None else tracks[0]
        hits["walked"] |= tracks is not None and tracks[1]
        sheltered = np.zeros(len(cells), bool) if view.kinds.all() else is_sheltered(cells, view, blind)
        seen = view.origin.real, view.origin.imag, sensor, view.time, view.tolerance, optics.least, optics.most
        fleeting = PATIENCE / 2 if optics.blur else math.inf  # in a cloud, few rays pass through a cell
        rule = kernels.Weakening(*seen, *optics.band, memory, PATIENCE, MISS, FREE, CELL, fleeting, WINDOW)
        fates = kernels.weaken(cells, view.trace(cells["place"], cells["height"]), sheltered, rule)
        if len(inside := np.flatnonzero(fates & kernels.INSIDE)):  # some sensors look through what is there
            beams, within = view.locate(cells["place"][inside])
            cells["blocking"][inside[within]] |= (view.silent | view.close)[beams].all(axis=0)
        is_gone = (fates & kernels.GONE > 0) | self._went_along(fates & kernels.CLEARED, hits, view.time)
        # A cell in the midst of the view gives way to the hit that returns it anew, so that surfaces stay thin.
        renewed = np.flatnonzero(fates & kernels.RENEWABLE)
        heights = cells["height"][renewed], view.hit_points[1]
        is_gone[renewed] |= kernels.is_near(cells["place"][renewed], view.hit_points[0], 2 * view.tolerance, heights)
        merged = _joined(cells.compress(~(is_gone | (optics.blur > 0 and self._superseded(view, hits)))), hits)
        self.cells = merged.compress(kernels.distinct(merged["place"], CELL, merged["height"], LAYER))

    def _superseded(self, view: View, hits: Array) -> Array:
        """Tell which rough cells give way: to a sharper hit beside them, or for want of company.

        A thing that is seen from afar leaves a spray of cells. A few by themselves are the rim of one that has gone.
        """
        cells, is_gone, ranges = self.cells, np.zeros(len(self.cells), bool), np.abs(self.cells["place"] - view.origin)
        near = np.flatnonzero((cells["blur"] > CELL) & (view.time - cells["time"] > PATIENCE) & (ranges < NEAR))
        if len(near):
            round_it = np.flatnonzero(ranges < 2 * NEAR)
            groups = kernels.cluster(cells["place"][round_it], 3 * LAYER)
            is_gone[near] |= np.bincount(groups)[groups[np.searchsorted(round_it, near)]] < MEMORY / 2
        rough = np.flatnonzero(cells["blur"] > np.maximum(2 * view.optics.blur * ranges**2, CELL / 2))
        found = kernels.nearest(cells["place"][rough], hits["place"], 6 * LAYER)
        rough, found = rough[found >= 0], found[found >= 0]
        is_gone[rough] |= np.abs(cells["place"][rough] - hits["place"][found]) < 3 * cells["blur"][rough]
        return np.asarray(is_gone)

    def _went_along(self, is_cleared: Array, hits: Array, time: float) -> Array | bool:
        """Tell which cells were above or below something tall that has gone, and no older: parts that no ray passes.

        So a walker's head goes with the legs. A rail or a table top is not tall, and outlasts whoever passes under it.
        """
        if not is_cleared.any() or np.ptp(self.cells["height"]) < 2 * LAYER:
            return False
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

    def _hits(self, view: View, before: View | None) -> Array:
        """Return a cell for each hit, with the evidence that its place had and that of the hit."""
        (places, heights), (company, is_trailing), cells = view.hit_points, view.company, self.cells
        found = kernels.nearest(places, cells["place"], max(view.tolerance, 1.5 * CELL), (heights, cells["height"]))
        hits, new = cells.take(found) if len(cells) else np.zeros(len(found), kernels.CELLS), np.flatnonzero(found < 0)
        lapses = (view.time - hits["time"]) * (hits["missed"] & (hits["evidence"] > 0))
        hits["lapse"], ranges = np.maximum(hits["lapse"] * (1 - 1 / MEMORY), lapses), np.abs(places - view.origin)
        hits["lapse"][new], hits["evidence"][new], hits["born"][new] = 0.0, 0.0, view.time
        hits["place"], hits["height"], hits["time"], hits["expiry"] = places, heights, view.time, math.inf
        hits["missed"], hits["blocking"], hits["blur"] = False, False, view.optics.blur * ranges**2
        hits["weight"] = np.minimum(company * SPECK / (1 + self._specks / 2), 1.0)
        hits["walked"][new] = False
        if len(new) and cells["walked"].any():  # somebody who stands still sways
            found = kernels.nearest(places[new], cells["place"], 3 * LAYER)
            hits["walked"][new] = cells["walked"][found] & (found >= 0)
        if before is not None and len(new):
            beyond, flags, _ = before.trace(places[new], heights[new])
            was_free = (flags & CROSSED == CROSSED) & (beyond > 2 * view.tolerance)
            is_low = heights[new] < view.optics.band[0] + LAYER / 2  # it may be the ground's error
            hits["evidence"][new] = np.where(is_low, -1.0, FREE * (was_free | is_trailing[new]))
            specks = float((was_free & (company[new] == 1) & (ranges[new] < 2 * NEAR)).sum())
            self._specks += (min(specks, 1 / SPECK**2) - self._specks) * 4 / MEMORY
        hits["evidence"] = np.minimum(hits["evidence"] + hits["weight"], MOST)
        return hits


def _joined(*cells: Array) -> Array:
    return np.concatenate([part.view(float) for part in cells]).view(kernels.CELLS)  # far faster than field by field
