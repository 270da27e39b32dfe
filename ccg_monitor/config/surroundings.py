"""Parameters of what the tube is checked against.

A section does not know its own name, so the checks that name a key are made on the whole configuration.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ccg_monitor.config.schema import setting
from ccg_monitor.errors import InputError

MAX_SOURCES = 32
MAX_ZONES = 256
MAX_FOOTPRINT_CORNERS = 64
MAX_ZONE_CORNERS = 1024


def _polygon(description: str, corners: int) -> tuple[float, ...]:
    default: tuple[float, ...] = setting("floats", (), description, low=-1e8, high=1e8, longest=2 * corners, live=True)
    return default


@dataclass(frozen=True)
class LimitsConfig:
    lower: tuple[float, ...] = setting(
        "floats", (), "Least value of each state field, or `-.inf` (`linear`).", low=-math.inf, high=math.inf, live=True
    )
    upper: tuple[float, ...] = setting(
        "floats",
        (),
        "Greatest value of each state field, or `.inf` (`linear`).",
        low=-math.inf,
        high=math.inf,
        live=True,
    )
    normals: tuple[float, ...] = setting(
        "floats", (), "Half-spaces `normal · state ≤ offset`, row after row (`linear`).", live=True
    )
    offsets: tuple[float, ...] = setting("floats", (), "The offset of each half-space.", longest=64, live=True)
    speed: float = setting("float", 0.0, "Greatest speed in m/s (`planar`). 0: no limit.", low=0.0, live=True)
    turn_rate: float = setting("float", 0.0, "Greatest turn rate in rad/s (`planar`). 0: no limit.", low=0.0, live=True)

    def __post_init__(self) -> None:
        if self.lower and self.upper and len(self.lower) != len(self.upper):
            raise InputError(f"limits.lower has {len(self.lower)} entries and limits.upper has {len(self.upper)}")
        if math.inf in self.lower or -math.inf in self.upper:
            raise InputError("no state can keep a limits.lower of +inf or a limits.upper of -inf")
        for index, (low, high) in enumerate(zip(self.lower, self.upper, strict=False)):
            if low > high:
                raise InputError(f"limits.lower is above limits.upper at entry {index}: {low:g} > {high:g}")
        if self.normals or self.offsets:
            if not (self.normals and self.offsets) or len(self.normals) % len(self.offsets):
                raise InputError(
                    f"limits.normals needs one row for each of limits.offsets, but they have {len(self.normals)} "
                    f"and {len(self.offsets)} entries"
                )
            width = len(self.normals) // len(self.offsets)
            for row in range(len(self.offsets)):
                if not any(self.normals[row * width : (row + 1) * width]):
                    raise InputError(f"row {row} of limits.normals is all zero")

    def check_width(self, fields: int) -> None:
        """Raise ``InputError`` unless the limits are for a state of so many fields."""
        widths = {
            "limits.lower": len(self.lower),
            "limits.upper": len(self.upper),
            "each row of limits.normals": len(self.normals) // max(len(self.offsets), 1),
        }
        for key, width in widths.items():
            if width not in (0, fields):
                raise InputError(f"{key} has {width} entries, but the state has {fields} fields")


@dataclass(frozen=True)
class FootprintConfig:
    radius: float = setting("float", 0.15, "Radius of a round body, in metres.", low=0.0, high=100.0, live=True)
    points: tuple[float, ...] = _polygon(
        "Polygon `[x1, y1, x2, y2, ...]` in the body frame. It replaces the radius.", MAX_FOOTPRINT_CORNERS
    )
    frame: str = setting(
        "str", "", "The body's tf frame. Empty: the odometry's child frame, else `base_link` or `base_footprint`."
    )
    topic: str = setting(
        "str", "", "A `Polygon` or `PolygonStamped` that replaces the footprint, such as Nav2's `published_footprint`."
    )
    mask: tuple[float, ...] = _polygon(
        "Polygon in the body frame. Returns inside it are the robot's own and are ignored.", MAX_FOOTPRINT_CORNERS
    )
    mask_inside: bool = setting("bool", False, "Ignore returns inside the footprint itself.", live=True)


@dataclass(frozen=True)
class SourceConfig:
    topic: str = setting(
        "str",
        "",
        "A `LaserScan`, `PointCloud2`, `Range`, `OccupancyGrid` or Nav2's `Costmap`; or a tracker's `PoseArray`, "
        "`Odometry` or markers. Empty: off.",
    )
    enabled: bool = setting("bool", True, "False: the source is heard, but counts for nothing.", live=True)
    timeout: float = setting(
        "float",
        1.0,
        "Seconds of silence that give `unknown`. A map that came only once does not time out.",
        low=1e-3,
        high=1e6,
        live=True,
    )
    mount: tuple[float, ...] = setting(
        "floats",
        (),
        "The sensor's `[x, y, yaw]` or `[x, y, z, roll, pitch, yaw]` on the body. Empty: from tf.",
        low=-1e3,
        high=1e3,
        longest=6,
        live=True,
    )
    memory: float = setting(
        "float",
        0.25,
        "Seconds for which a return counts, even if the next two messages look through it.",
        low=0.0,
        high=10.0,
        live=True,
    )
    invalid: str = setting(
        "str",
        "unknown",
        "What a range of NaN or 0 means: `free` (no return), or `unknown` (no information, until scans tell).",
        choices=("unknown", "free"),
        live=True,
    )
    ignore_angles: tuple[float, ...] = setting(
        "floats",
        (),
        "Sectors `[from, to, ...]` of a scan, anticlockwise in radians, whose beams carry no information.",
        low=-2 * math.pi,
        high=2 * math.pi,
        longest=64,
        live=True,
    )
    min_height: float = setting(
        "float",
        0.05,
        "Points of a cloud up to this height above the ground are floor. For a tilted scan, or if it is negative, "
        "it is a height in the body frame.",
        low=-math.inf,
        live=True,
    )
    max_height: float = setting(
        "float", 2.0, "Points this high above the ground pass over the robot.", high=math.inf, live=True
    )
    field_of_view: float = setting(
        "float",
        0.0,
        "Angle in radians that a cloud covers, about its sensor's axis. 0: where it has had points.",
        low=0.0,
        high=6.3,
        live=True,
    )
    min_range: float = setting(
        "float",
        0.0,
        "Metres from the sensor, in three dimensions, within which returns are ignored and tell nothing.",
        low=0.0,
        live=True,
    )
    max_range: float = setting(
        "float", 0.0, "Metres to which the sensor is trusted to see. 0: its own maximum.", low=0.0, live=True
    )
    occupied: int = setting("int", 65, "Least value of an occupied cell of a grid.", low=1, high=100, live=True)


@dataclass(frozen=True)
class ScanConfig(SourceConfig):
    topic: str = setting("str", "scan", "The laser, or any other type of source. An empty name turns it off.")


@dataclass(frozen=True)
class ZoneConfig:
    keep_out: tuple[float, ...] = _polygon("Polygon `[x1, y1, ...]` that the body must stay out of.", MAX_ZONE_CORNERS)
    keep_in: tuple[float, ...] = _polygon("Polygon `[x1, y1, ...]` that the body must stay inside.", MAX_ZONE_CORNERS)
    contact: tuple[float, ...] = _polygon(
        "Polygon `[x1, y1, ...]` round a dock. The guard lets the robot creep up to what stands still in it.",
        MAX_ZONE_CORNERS,
    )
    slow: tuple[float, ...] = _polygon(
        "Polygon `[x1, y1, ...]` in which the guard keeps the robot to `max_speed`. It enters already slowed.",
        MAX_ZONE_CORNERS,
    )
    max_speed: float = setting("float", 0.3, "For `slow`: the greatest speed in m/s.", low=0.01, live=True)
    frame: str = setting("str", "", "The tf frame of the polygons. Empty: the state's.", live=True)
    enabled: bool = setting("bool", True, "False: the zone counts for nothing.", live=True)

    @property
    def polygons(self) -> dict[str, tuple[float, ...]]:
        """The polygons that are set, by their keys."""
        polygons = {"keep_out": self.keep_out, "keep_in": self.keep_in, "contact": self.contact, "slow": self.slow}
        return {kind: corners for kind, corners in polygons.items() if corners}


@dataclass(frozen=True)
class KeepOutConfig:
    """A ball or a box in some fields of a state vector."""

    fields: tuple[str, ...] = setting(
        "strs", (), "The state fields that the region is in (`linear`).", longest=32, live=True
    )
    center: tuple[float, ...] = setting("floats", (), "A ball's centre, in those fields.", longest=32, live=True)
    radius: float = setting("float", 0.0, "A ball's radius. Add that of the robot.", low=0.0, live=True)
    lower: tuple[float, ...] = setting(
        "floats",
        (),
        "A box's least corner, in place of the last two; `-.inf` for no end.",
        low=-math.inf,
        longest=32,
        live=True,
    )
    upper: tuple[float, ...] = setting("floats", (), "A box's greatest corner.", high=math.inf, longest=32, live=True)

    def check(self, key: str, angles: Sequence[str]) -> None:
        count, is_ball = len(self.fields), bool(self.center or self.radius)
        if not count or len(set(self.fields)) < count:
            raise InputError(f"{key}.fields must name some of state.fields, each once")
        if wrapping := set(self.fields) & set(angles):
            raise InputError(f"{key}.fields names {min(wrapping)}, which wraps: bound it with limits.lower and upper")
        if is_ball == bool(self.lower or self.upper) or (is_ball and not self.radius):
            raise InputError(f"{key} needs either center and a radius above 0, or lower and upper")
        for name in ("center",) if is_ball else ("lower", "upper"):
            if len(getattr(self, name)) != count:
                raise InputError(f"{key}.{name} has {len(getattr(self, name))} entries, and {key}.fields has {count}")
        if any(low >= high for low, high in zip(self.lower, self.upper, strict=True)):
            raise InputError(f"{key}.lower must be below {key}.upper in every entry")
        if not (is_ball or any(map(math.isfinite, self.lower + self.upper))):
            raise InputError(f"{key} has no end at all, so no state could keep out of it")


@dataclass(frozen=True)
class BlindConfig:
    allow: bool = setting("bool", False, "Take space that no source sees as free.", live=True)
    gap: float = setting(
        "float",
        0.1,
        "Narrowest run of beams without information that counts as unseen, in radians.",
        low=0.01,
        high=6.3,
        live=True,
    )
    tolerance: float = setting(
        "float",
        0.2,
        "Metres that the tube's rim, unlike its centre path, may reach into unseen space.",
        low=0.0,
        live=True,
    )
    memory: float = setting(
        "float",
        10.0,
        "Seconds for which a moving thing that has left the view near the body counts. Still things count for good.",
        low=0.0,
        high=3600.0,
        live=True,
    )
    creep: float = setting(
        "float", 0.4, "Metres that the guard creeps in a direction in which no source looks.", low=0.0, live=True
    )


@dataclass(frozen=True)
class MovingConfig:
    enabled: bool = setting("bool", True, "Find what moves in lasers and clouds, and check where it may go.", live=True)
    confidence: float = setting(
        "float", 0.98, "Chance that a moving thing stays in its tube for a second.", low=0.5, high=0.999999
    )
    radius: float = setting(
        "float", 0.3, "Metres; the size of a thing that a tracker reports without one.", low=0.0, high=100.0, live=True
    )
    hidden_speed: float = setting(
        "float", 0.0, "Speed in m/s at which somebody may step out of any shadow. 0: nobody does.", low=0.0, live=True
    )


@dataclass(frozen=True)
class GroundConfig:
    max_slope: float = setting(
        "float", 0.15, "Steepest ground that the robot drives on, in radians.", low=0.0, high=1.0, live=True
    )
    max_step: float = setting(
        "float",
        0.04,
        "Highest step in the ground, in metres. A greater step down is a drop. `.inf`: there are no drops.",
        low=0.0,
        high=math.inf,
        live=True,
    )
