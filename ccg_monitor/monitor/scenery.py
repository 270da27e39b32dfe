"""The surroundings as people want to see them, in the state's frame."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.obstacles import Obstacles, joined
from ccg_monitor.geometry.polygons import as_complex, as_xy
from ccg_monitor.perception.moving.walking import Movers
from ccg_monitor.perception.perception import Perception
from ccg_monitor.perception.sensors.rules import FRESH
from ccg_monitor.reasons import Violation
from ccg_monitor.surroundings.base import Surroundings

SHOWN, SHOWN_CELL = 2.0, 0.1  # metres round the body, and between the places, at which the map is drawn
OUTLINED = 5.0  # metres round the body within which the outlines of a grid are given


@dataclass(frozen=True)
class Scenery:
    zones: tuple[tuple[str, str, Array], ...] = ()  # the name, the key (such as "keep_out") and the (M, 2) corners
    movers: tuple[Movers, ...] = ()
    cell: float = 0.0  # metres
    cells: Mapping[str, Array] = field(default_factory=dict)  # (N, 2) middles of "free", "unseen", "occupied", "drop"


def obstacle_points(perception: Perception, pose: Array | None) -> Array:
    """Return (N, 2) points as they were last placed; of a grid, the outlines near a pose."""
    sets = [found if found.ends is None else Obstacles(found.ends) for _, found in perception.obstacles]
    if pose is not None:
        place = complex(pose[0], pose[1])
        sets += [
            grid.edges(place, OUTLINED, False).sampled(place, OUTLINED, 0.05) for grid in perception.map.given.values()
        ]
    return as_xy(joined(sets).starts)


def scenery(surroundings: Surroundings[Any], pose: Array | None, *, with_map: bool) -> Scenery:
    """Without the map, it has only the zones near a pose, and costs little."""
    perception = surroundings.perception
    near = () if with_map or pose is None else (complex(*pose[:2]), OUTLINED)
    zones = [
        (zone.name, kind, zone.polygon)
        for kind in ("keep_in", "keep_out", "contact", "slow")
        for zone in surroundings.zones.placed(kind, *near)
    ]
    found = Scenery(tuple(zones), tuple(movers for movers in perception.movers if not movers.is_imagined))
    if pose is None or not (with_map and perception.watching):
        return found
    cell = SHOWN_CELL * max(math.ceil(perception.body.reach), 1)
    ticks = np.arange(-round(SHOWN / SHOWN_CELL), round(SHOWN / SHOWN_CELL) + 1)
    cells = (ticks + 1j * ticks[:, None]).ravel() + np.round(complex(pose[0], pose[1]) / cell)
    words = (Violation.DROP.word, Violation.NO_GROUND.word)
    edges = joined([obstacles for cause, obstacles in perception.obstacles if cause.cause in words]).starts
    states = np.zeros(len(cells), int)
    states[perception.map.unseen(cell * cells, FRESH)] = 1
    for state, places in ((2, as_complex(obstacle_points(perception, pose))), (3, edges)):
        steps = as_xy(np.round(places / cell) - cells[0])
        states[(steps[((steps >= 0) & (steps < len(ticks))).all(axis=1)] @ (1, len(ticks))).astype(int)] = state
    names = enumerate(("free", "unseen", "occupied", "drop"))
    return replace(found, cell=cell, cells={name: as_xy(cell * cells[states == state]) for state, name in names})
