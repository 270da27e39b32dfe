"""A tube in, a finding out: sources, zones and limits."""

from typing import Any

from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.linear import LinearSurroundings
from ccg_monitor.surroundings.planar import PlanarSurroundings

SURROUNDINGS: dict[str, type[Surroundings[Any]]] = {"planar": PlanarSurroundings, "linear": LinearSurroundings}
