"""What each source shows at this moment, as points to count. Unlike the map, it remembers nothing."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.regions import Map
from ccg_monitor.perception.perception import Perception

RIM = np.append(0.0, np.exp(2j * np.pi * np.arange(32) / 32))  # the points that stand for a tracked disc


def latest_returns(perception: Perception, center: complex, reach: float) -> dict[str, Array]:
    """Return points in the state's frame by their source's key: at least those within reach of a centre."""
    found = {key: [np.empty(0, complex)] for key in perception.rules}
    for key, view in perception.latest():
        hits = np.repeat(view.ends[view.hits], 1 if view.counts is None else view.counts[view.hits])
        found[key].append(hits if view.optics.has_shape else view.fleeting.starts)
        found[key].append(view.origin + view.optics.least * np.exp(1j * view.bearings[view.close]))
    for key, grid in perception.grids.items():
        found[key].append(_occupied(grid, center, reach))
    for movers in perception.movers:
        if movers.source in perception.trackers:
            found[movers.source].append((movers.motions["place"][:, None] + movers.sizes[:, None] * RIM).ravel())
    return {key: np.concatenate(parts) for key, parts in found.items()}


def _occupied(grid: Map, center: complex, reach: float) -> Array:
    """Return the centres of the occupied cells in a window."""
    across, up = grid.axes
    axes = [[across.real, up.real], [across.imag, up.imag]]
    column, row = np.linalg.solve(axes, [(center - grid.origin).real, (center - grid.origin).imag])
    half = math.ceil(reach / min(abs(across), abs(up))) + 1
    top, left = max(int(row) - half, 0), max(int(column) - half, 0)
    window = grid.cells[top : max(int(row) + half + 1, 0), left : max(int(column) + half + 1, 0)]
    rows, columns = np.nonzero(window >= grid.occupied)
    return np.asarray(grid.origin + (columns + left + 0.5) * across + (rows + top + 0.5) * up)
