"""Kernels on the cells of an evidence grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.kernels.binding import loops
from ccg_monitor.kernels.sensors import Traced

CELLS = np.dtype(
    [
        ("place", complex),  # of its last hit, as measured
        ("height", float),
        ("evidence", float),  # log-odds; it is occupied above 0
        ("weight", float),  # of that hit, up to 1 for a solid one
        ("blur", float),  # the deviation of that hit's range that came of its distance
        ("born", float),  # when it was first hit
        ("time", float),  # and when last
        ("lapse", float),  # the longest time for which rays have missed it, only to hit it again
        ("expiry", float),  # when it goes even unseen, since it was part of something that moved
        ("sensor", np.int64),
        ("track", np.int64),  # the thing that it may be part of; else −1
        ("missed", bool),  # since its last hit
        ("blocking", bool),  # whether it has kept beams from returning, from inside the stated minimum range
        ("walked", bool),  # whether it is of something that has been seen to move
    ],
    align=True,
)
GONE, CLEARED, RENEWABLE, INSIDE = 1, 2, 4, 8


class Weakening(NamedTuple):
    """The view that `weaken` is about, and its rule."""

    x: float
    y: float
    sensor: int
    time: float
    tolerance: float
    least: float  # the ranges between which the view tells anything
    most: float
    lowest: float  # and the heights
    highest: float
    memory: float  # seconds for which any hit counts
    patience: float  # and one that may well be missed, at most
    miss: float  # log-odds of a miss
    free: float  # and of a place that is free
    sharp: float  # the blur beyond which a cell is weak
    fleeting: float  # seconds after which a weak cell goes with its first miss
    window: float  # metres beyond which cells are dropped


def weaken(cells: Array, traced: Traced, sheltered: Array, rule: Weakening) -> Array:
    """Take evidence from the ``CELLS`` that rays went through, in place. Return flags for what becomes of each.

    A miss weighs as much as the cell's hit did. Silence is no miss of a ``sheltered`` cell, nor any ray of a cell
    ``INSIDE`` the least range that has never blocked a beam. A weak cell, or one under silent rays, stays occupied for
    four times its lapse, or as long as it was seen up to a quarter of the patience. One that is ``GONE`` is ``CLEARED``
    if it was occupied and rays ended that. It is ``RENEWABLE`` if rays pass all round it, and one ended at its range.
    """
    fates = np.empty(len(cells), np.uint8)
    loops.weaken(cells.view(float), *traced, sheltered, fates, *rule)
    return fates


class Strengthening(NamedTuple):
    """The view that `strengthen` is about, and its rule."""

    x: float
    y: float
    time: float
    blur: float  # the deviation of a range, per square metre of it
    speck: float  # the weight of a hit for each ray of its company
    fading: float  # the factor on a cell's lapse
    most: float  # evidence


def strengthen(cells: Array, found: Array, hits: tuple[Array, Array, Array], rule: Strengthening) -> Array:
    """Return a cell for each hit, which is a place, a height and its company: cell ``found`` hit again, or a new one.

    The hit's weight, at most 1, is added to the evidence. If the cell was occupied and missed, its lapse becomes at
    least the time since its last hit. It is no longer missed or blocking, and has no expiry.
    """
    renewed = np.empty(len(found), CELLS)
    loops.strengthen(cells.view(float), found, *hits, renewed.view(float), *rule)
    return renewed


def merge(cells: Array, is_gone: Array, hits: Array, side: float, layer: float) -> Array:
    """Return the cells that are not gone and then the hits, and of those only the ones that are `distinct`."""
    merged, count = np.empty(len(cells) + len(hits), CELLS), np.empty(1, np.int64)
    loops.merge(cells.view(float), is_gone, hits.view(float), merged.view(float), count, side, layer)
    return merged[: count[0]]
