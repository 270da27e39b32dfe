"""What each source shows at this moment, as points to count. Unlike the map, it remembers nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.regions import Map
from ccg_monitor.sensing.sources import Source
from ccg_monitor.surroundings.perception import Perception

RIM = np.append(0.0, np.exp(2j * np.pi * np.arange(32) / 32))  # the points that stand for a tracked disc


def latest_returns(perception: Perception, center: complex, reach: float) -> dict[str, Array]:
    """Return points in the state's frame by their source's key: at least those within reach of a centre."""
    return {
        key: np.concatenate([np.empty(0, complex), *_points(perception, source, center, reach)])
        for key, source in perception.sources.items()
    }


def _points(perception: Perception, source: Source, center: complex, reach: float) -> Iterator[Array]:
    for sensor in source.sensors.values():
        for view in [*sensor.recent, *sensor.guesses][-1:]:
            if view.optics.kind != "range":  # whose `rest` is its whole arc
                yield view.hits
            if view.optics.kind != "scan":
                yield view.rest.starts
            yield view.origins[view.close] + view.optics.near * np.exp(1j * view.bearings[view.close])
    if source.grid is not None:
        yield _occupied(source.grid, center, reach)
    if not source.watches:
        yield perception.map.obstacles(source.key)
        for movers in perception.movers:
            if movers.source == source.key:
                yield (movers.motions["place"][:, None] + movers.sizes[:, None] * RIM).ravel()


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
