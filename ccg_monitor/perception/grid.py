"""The evidence grid: the cells in which something has been returned, and how firmly that is believed."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.perception.rules import NEAR
from ccg_monitor.perception.scans import MEMORY
from ccg_monitor.perception.view import CROSSED, SURROUNDED, View

CELL, LAYER = 0.02, 0.05  # metres across and up
WINDOW = 8.0  # metres round a sensor within which what has left the view is kept
FREE, MISS, MOST = -0.5, -0.45, 0.8  # log-odds: of a place just seen through, of a ray through it, and their clamp
SPECK = 0.4  # the weight of a lone return, in clean air. One with two neighbours has 1
PATIENCE = 2.0  # seconds for which a cell may outlast the rays that miss it

CELLS = np.dtype(
    [
        ("place", complex),  # of its last hit, as measured
        ("height", float),
        ("evidence", float),  # log-odds; it is occupied above 0
        ("weight", float),  # of that hit. A thing that is hard to hit is easy to miss, so a miss weighs the same
        ("blur", float),  # the deviation of that hit's range that came of its distance
        ("born", float),  # when it was first hit
        ("time", float),  # and when last
        ("lapse", float),  # the longest time for which rays have missed it, only to hit it again
        ("expiry", float),  # when it goes even unseen, since it was part of something that moved
        ("sensor", int),
        ("track", int),  # the thing that it may be part of; else −1
        ("missed", bool),  # since its last hit
        ("blocking", bool),  # whether it has kept beams from returning, from inside the stated minimum range
    ],
    align=True,
)


def is_sheltered(cells: Array, view: View, blind: float) -> Array:
    """Tell which cells may have vanished only by coming too near. A flash in one message has not, nor what had gone."""
    has_come = (cells["time"] > cells["born"]) & (cells["evidence"] > MOST / 8)
    return np.asarray(
        view.ranges(cells["place"], cells["height"]) < np.where(has_come, blind, view.optics.least + view.tolerance)
    )


class EvidenceGrid:
    """Sparse: a cell exists from its first hit until its evidence is that of free space. Out of view, it stays."""

    def __init__(self) -> None:
        self.cells = self._cleared = np.empty(0, CELLS)
        self._specks = 0.0  # lone returns per view in nearby space that was just free

    def keep(self, chosen: Array) -> None:
        self.cells = self.cells.compress(chosen)

    def update(self, view: View, before: View | None, sensor: int, tracks: Array, memory: float, blind: float) -> None:
        """Add a view's hits, and take evidence from the cells that its rays pass through.

        ``before`` is the sensor's last view, ``tracks`` has the track of each hit, and ``memory`` is the least time
        for which a hit counts. Within the range ``blind``, only a ray that comes back tells anything.
        """
        hits, cells = self._hits(view, before), self.cells
        hits["sensor"], hits["track"] = sensor, tracks
        traced, ranges = view.trace(cells["place"], cells["height"]), np.abs(cells["place"] - view.origin)
        is_inside, is_silent = (
            ranges < view.optics.least + view.tolerance * (view.optics.least > 0),
            traced.flags & kernels.SILENT > 0,
        )
        if is_inside.any():
            beams, within = view.locate(cells["place"][is_inside])
            cells["blocking"][np.flatnonzero(is_inside)[within]] |= (view.silent | view.close)[beams].all(axis=0)
        is_missed = (
            (traced.flags & kernels.PIERCED > 0) & (traced.beyond > view.tolerance) & (ranges < view.optics.most)
        )
        is_missed &= (cells["height"] >= view.optics.band[0]) & (cells["height"] <= view.optics.band[1])
        # Some sensors look through what is inside their minimum range. One that a cell has blocked does not.
        is_missed &= (cells["blocking"] | ~is_inside) & ~(is_silent & is_sheltered(cells, view, blind))
        was_occupied = cells["evidence"] > 0
        is_gone = self._weaken(is_missed, is_silent, view.time, memory)
        if view.optics.blur:  # in a cloud, few rays pass through a cell
            is_weak = (cells["blur"] > CELL) | (cells["weight"] < 1)
            is_gone |= is_weak & cells["missed"] & (view.time - cells["time"] > PATIENCE / 2)
        is_gone |= self._went_along(cells.compress(is_gone & was_occupied), hits, view.time)
        is_gone |= (ranges > WINDOW) & ((cells["sensor"] == sensor) | (view.time - cells["time"] > PATIENCE))
        # A cell in the midst of the view gives way to the hit that returns it anew, so that surfaces stay thin.
        renewed = np.flatnonzero((traced.flags & SURROUNDED == SURROUNDED) & (traced.agreeing > 0) & ~is_inside)
        heights = cells["height"][renewed], hits["height"]
        is_gone[renewed] |= kernels.is_near(cells["place"][renewed], hits["place"], 2 * view.tolerance, heights)
        if view.optics.blur:
            is_gone |= self._superseded(view, hits, ranges)
        merged = np.concatenate((cells.compress(~is_gone), hits))
        self.cells = merged.compress(kernels.distinct(merged["place"], CELL, merged["height"], LAYER))

    def _weaken(self, is_missed: Array, is_silent: Array, time: float, memory: float) -> Array:
        """Count the misses, and tell which cells are gone. One that may well be missed holds out for longer."""
        cells = self.cells
        ages, is_solid = time - cells["time"], cells["weight"] == 1
        doubtful = np.clip(4 * cells["lapse"], np.minimum(cells["time"] - cells["born"], PATIENCE / 4), PATIENCE)
        patience = np.maximum(doubtful * (is_silent | ~is_solid), memory)
        is_held = (cells["evidence"] > 0) & (ages <= patience)
        evidence = cells["evidence"] + MISS * cells["weight"] * is_missed
        cells["evidence"] = np.where(is_held, np.maximum(evidence, 1e-6), evidence)
        cells["missed"] |= is_missed
        return np.asarray((cells["evidence"] <= 0) & (is_solid & is_missed | (evidence <= FREE) | (ages > PATIENCE)))

    def _superseded(self, view: View, hits: Array, ranges: Array) -> Array:
        """Tell which rough cells give way: to a sharper hit beside them, or for want of company.

        A thing that is seen from afar leaves a spray of cells. A few by themselves are the rim of one that has gone.
        """
        cells, is_gone = self.cells, np.zeros(len(self.cells), bool)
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

    def _went_along(self, cleared: Array, hits: Array, time: float) -> Array | bool:
        """Tell which cells were above or below something tall that has gone, and no older: parts that no ray passes.

        So a walker's head goes with the legs. A rail or a table top is not tall, and outlasts whoever passes under it.
        """
        if not len(cleared) or np.ptp(self.cells["height"]) < 2 * LAYER:
            return False
        cells, cleared["time"] = self.cells, time
        gone = self._cleared = np.concatenate(
            (self._cleared.compress(time - self._cleared["time"] < PATIENCE / 2), cleared)
        )
        heights = gone["height"] + 4 * LAYER, gone["height"]
        tall = gone.compress(kernels.is_near(gone["place"], gone["place"], 2 * LAYER, heights))
        along = cells["born"] > tall["born"].min(initial=math.inf) - PATIENCE / 2
        places, others = cells["place"][along], np.append(tall["place"], math.inf)
        along[along] = (
            np.abs(places - others[kernels.nearest(places, others, 6 * LAYER)]) < 3 * LAYER + 2 * cells["blur"][along]
        )
        along[along] = ~kernels.is_near(cells["place"][along], hits["place"], 2 * LAYER)
        return np.asarray(along)

    def _hits(self, view: View, before: View | None) -> Array:
        """Return a cell for each hit, with the evidence that its place had and that of the hit."""
        hits, cells = np.zeros(len(view.hits), CELLS), self.cells
        places, heights = hits["place"], hits["height"] = view.ends[view.hits], view.heights[view.hits]
        hits["time"], hits["born"], hits["expiry"] = view.time, view.time, math.inf
        hits["blur"], company = view.optics.blur * np.abs(places - view.origin) ** 2, view.company
        hits["weight"] = np.minimum(company * SPECK / (1 + self._specks / 2), 1.0)
        found = kernels.nearest(places, cells["place"], max(view.tolerance, 1.5 * CELL), (heights, cells["height"]))
        is_new, known = found < 0, cells.take(found[found >= 0])
        if before is not None and is_new.any():
            traced = before.trace(places[is_new], heights[is_new])
            was_free = (traced.flags & CROSSED == CROSSED) & (traced.beyond > 2 * view.tolerance)
            hits["evidence"][is_new] = FREE * was_free
            specks = (hits["evidence"] < 0) & (company == 1) & (np.abs(places - view.origin) < 2 * NEAR)
            hits["evidence"][is_new & view.is_trailing] = FREE
            hits["evidence"][
                is_new & (heights < view.optics.band[0] + LAYER / 2)
            ] = -1.0  # it may be the ground's error
            self._specks += (min(specks.sum(), 1 / SPECK**2) - self._specks) * 4 / MEMORY
        hits["evidence"][~is_new], hits["born"][~is_new] = known["evidence"], known["born"]
        lapses = np.where(known["missed"] & (known["evidence"] > 0), view.time - known["time"], 0.0)
        hits["lapse"][~is_new] = np.maximum(known["lapse"] * (1 - 1 / MEMORY), lapses)
        hits["evidence"] = np.minimum(hits["evidence"] + hits["weight"], MOST)
        return hits
