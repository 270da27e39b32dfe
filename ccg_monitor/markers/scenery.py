"""What surrounds a ground robot: the local map, the things that move with their tubes, and the zones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ccg_monitor.geometry.polygons import as_xy
from ccg_monitor.markers import shapes
from ccg_monitor.markers.shapes import LAYER, Marker
from ccg_monitor.monitor.scenery import Scenery

CELLS = {
    "drop": (1.0, 0.6, 0.1, 0.9),
    "occupied": (0.95, 0.95, 0.95, 0.7),
    "free": (0.3, 0.55, 0.6, 0.15),
    "unseen": (*shapes.UNSEEN[:3], 0.3),
}
ZONES = {"keep_out": shapes.KEEP_OUT, "keep_in": shapes.KEEP_IN, "contact": shapes.CONTACT, "slow": shapes.SLOW}
CIRCLE = np.exp(2j * np.pi * np.arange(16) / 16)
TEXT_SIZE = 0.12


def draw_scenery(scenery: Scenery, horizon: float) -> Iterator[Marker]:
    for state, cells in scenery.cells.items():
        if len(cells):
            size, points = (scenery.cell, scenery.cell, LAYER), shapes.lift(cells, -2 * LAYER)
            yield Marker(f"map_{state}", 0, shapes.CUBE_LIST, color=CELLS[state], scale=size, points=points)
    for number, movers in enumerate(scenery.movers):
        centers, radii = movers.discs(movers.motions["time"].max() + horizon * np.linspace(0.0, 1.0, 3))
        rims = centers[..., None] + radii[..., None] * CIRCLE
        ends = np.stack([rims, np.roll(rims, -1, axis=2)], axis=3).ravel()
        yield shapes.lines("track_tubes", number, as_xy(ends), (*shapes.MOVING[:3], 0.6), 0.012, LAYER)
        yield shapes.lines("tracks", number, as_xy(centers[:, ::2].ravel()), shapes.MOVING, 0.04, LAYER)
    for number, (name, kind, polygon) in enumerate(scenery.zones):
        yield shapes.lines("zones", number, shapes.edges(polygon), ZONES[kind], 0.025, LAYER)
        # The name goes where the robot does not: into a keep-out zone, and above any other.
        x, y = polygon.mean(axis=0)
        where = np.array([x, y if kind == "keep_out" else polygon[:, 1].max() + 1.5 * TEXT_SIZE])
        yield shapes.label(
            "zone_names", number, f"{name}\n{kind.replace('_', ' ')}", where, ZONES[kind], TEXT_SIZE, 0.1
        )
