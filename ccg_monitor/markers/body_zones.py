"""The outlines of the zones that move with the robot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ccg_monitor.config import Config
from ccg_monitor.geometry.polygons import as_complex, as_xy
from ccg_monitor.markers import shapes
from ccg_monitor.markers.shapes import Marker

COLORS = {"stop": (1.0, 0.3, 0.3, 0.7), "slow": (1.0, 0.9, 0.3, 0.7), "limit": (1.0, 0.9, 0.3, 0.7)}
CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32)


def draw_body_zones(config: Config, state: Sequence[float] | None) -> Iterator[Marker]:
    for number, zone in enumerate(config.body_zones.values()):
        if zone.enabled and config.guard.enabled and state is not None:
            corners = as_complex(np.reshape(zone.points, (-1, 2))) if zone.points else zone.radius * CIRCLE
            placed = as_xy(complex(state[0], state[1]) + np.exp(1j * state[2]) * corners)
            yield shapes.lines("body_zones", number, shapes.edges(placed), COLORS[zone.action], 0.01, 0.002)
