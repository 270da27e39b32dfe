"""Parameters of what the tube is checked against."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ccg_monitor.monitor.config.schema import setting

Floats = tuple[float, ...]


@dataclass(frozen=True)
class LimitsConfig:
    lower: Floats = setting(
        "floats", (), "Least value of each state field (`linear`).", low=-math.inf, high=math.inf, live=True
    )
    upper: Floats = setting(
        "floats", (), "Greatest value of each state field (`linear`).", low=-math.inf, high=math.inf, live=True
    )
    normals: Floats = setting("floats", (), "Half-spaces `normal · state ≤ offset`, row after row.", live=True)
    offsets: Floats = setting("floats", (), "The offset of each half-space.", longest=64, live=True)


@dataclass(frozen=True)
class FootprintConfig:
    radius: float = setting("float", 0.15, "Radius of a round body, in metres.", low=0.0, high=100.0, live=True)
    points: Floats = setting("floats", (), "Polygon `[x1, y1, x2, y2, ...]` in the body frame.", live=True)


@dataclass(frozen=True)
class ScanConfig:
    topic: str = setting("str", "scan", "The laser. An empty name turns it off.")
    timeout: float = setting("float", 1.0, "Seconds of silence that give `unknown`.", low=1e-3, high=1e6, live=True)
    mount: Floats = setting("floats", (), "The laser's `[x, y, yaw]` on the body. Empty: from tf.", longest=3)


@dataclass(frozen=True)
class SourceConfig:
    topic: str = setting("str", "", "A further obstacle source.")


@dataclass(frozen=True)
class ZoneConfig:
    keep_out: Floats = setting("floats", (), "Polygon `[x1, y1, ...]` that the body must stay out of.", live=True)
    keep_in: Floats = setting("floats", (), "Polygon `[x1, y1, ...]` that the body must stay inside.", live=True)


@dataclass(frozen=True)
class BlindConfig:
    allow: bool = setting("bool", False, "Take space that no source sees as free.", live=True)
