"""Parameters of the guard."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

from ccg_monitor.config.schema import setting
from ccg_monitor.errors import InputError
from ccg_monitor.geometry.polygons import polygon_from

MAX_BODY_ZONES = 64


def _range(description: str, most: float = math.inf) -> tuple[float, ...]:
    default: tuple[float, ...] = setting("floats", (), description, low=-most, high=most, longest=2, live=True)
    return default


@dataclass(frozen=True)
class GuardConfig:
    enabled: bool = setting("bool", False, "Vet the commands of `guard.topic` and publish them on `input.topic`.")
    topic: str = setting("str", "cmd_vel_raw", "The commands to vet.")
    method: str = setting(
        "str",
        "scale",
        "For `linear`. `scale`: cut a command towards `guard.fallback`. `nearest`: send the nearest input after which "
        "a learned feedback can still keep the limits.",
        choices=("scale", "nearest"),
    )
    padding: float = setting(
        "float", 0.03, "Metres that the stopping tube must stay clear (`planar`).", low=0.0, high=100.0, live=True
    )
    padding_per_speed: float = setting(
        "float",
        0.0,
        "Further metres of clearance for each m/s of speed. The robot slows down to keep them, but not below a creep.",
        low=0.0,
        high=100.0,
        live=True,
    )
    walker_padding: float = setting(
        "float",
        0.0,
        "The padding from whatever has been seen to move, also once it stands, if that is more.",
        low=0.0,
        high=100.0,
        live=True,
    )
    creep: tuple[float, ...] = setting(
        "floats",
        (),
        "What may pass without a model, and into unseen space. `planar`: speed and turn; empty is 0.15 m/s and "
        "0.5 rad/s. `linear`: how far each input may be from the fallback; empty is not at all.",
        low=0.0,
        live=True,
    )
    assumed_deceleration: float = setting(
        "float",
        0.0,
        "The guard never counts on braking harder than this, in m/s², whatever it has learned. 0: no such statement.",
        low=0.0,
        high=1e3,
        live=True,
    )
    braking_memory: float = setting(
        "float", 3600.0, "Seconds of driving for which the weakest braking is remembered.", low=1.0, live=True
    )
    acceleration: float = setting(
        "float",
        1.4,
        "After slowing a command, the guard lets it rise no faster than this, in m/s², or than the robot has been seen "
        "to speed up (`planar`). 0: at once.",
        low=0.0,
        high=1e3,
        live=True,
    )
    brake_tests: bool = setting(
        "bool",
        True,
        "While a command is held back for lack of braking evidence, slow down briefly now and then to get it.",
        live=True,
    )
    stop_time: float = setting(
        "float", 2.0, "Seconds for which the guard keeps sending its stop.", low=0.0, high=1e6, live=True
    )
    fallback: tuple[float, ...] = setting(
        "floats",
        (),
        "The input that replaces a refused one, and that `brake` ends in (`linear`). With `nearest` it is optional, "
        "and serves while there is no model.",
        live=True,
    )


@dataclass(frozen=True)
class BodyZoneConfig:
    """A zone that moves with the robot. While something is in it, the guard stops, slows or limits the command."""

    enabled: bool = setting("bool", True, "Whether the guard keeps this zone.", live=True)
    points: tuple[float, ...] = setting(
        "floats", (), "The zone, as a polygon in the body frame.", low=-1e3, high=1e3, longest=256, live=True
    )
    radius: float = setting("float", 0.0, "Or as a circle about the body's origin.", low=0.0, high=1e3, live=True)
    action: str = setting(
        "str", "stop", "What the guard does while something is inside.", choices=("stop", "slow", "limit"), live=True
    )
    ratio: float = setting(
        "float", 0.5, "For `slow`: the share of the command that passes.", low=0.0, high=1.0, live=True
    )
    max_speed: float = setting("float", 0.5, "For `limit`: the greatest speed in m/s.", low=0.0, live=True)
    max_turn_rate: float = setting("float", 0.5, "For `limit`: the greatest turn rate in rad/s.", low=0.0, live=True)
    min_points: int = setting("int", 1, "How many obstacle points must be inside.", low=1, live=True)
    hold: float = setting(
        "float", 0.0, "Seconds for which it goes on acting after the points have left.", low=0.0, high=3600.0, live=True
    )
    sources: tuple[str, ...] = setting(
        "strs", (), "Whose points count: `scan`, or names under `sources`. Empty: all.", live=True
    )
    speeds: tuple[float, ...] = _range("It counts only for commands with a forward speed in `[least, greatest]`.")
    turn_rates: tuple[float, ...] = _range("It counts only for commands with a turn rate in `[least, greatest]`.")
    directions: tuple[float, ...] = _range(
        "It counts only for motion in the sector `[from, to]`, anticlockwise in radians. `speeds` are then along "
        "the motion.",
        2 * math.pi,
    )
    forward_speeds: tuple[float, ...] = _range("As `speeds`, but signed and forward even with `directions`.")
    group: str = setting(
        "str",
        "",
        "Of the zones that share a group, only the first by name that fits the command counts; all, if none fits.",
        live=True,
    )

    def check(self, key: str, sources: Collection[str]) -> None:
        """Raise ``InputError`` unless the zone, whose section is ``key``, can work with sources of these names."""
        if self.points and self.radius:
            raise InputError(f"{key} has both points and a radius; give one")
        if self.points:
            polygon_from(f"{key}.points", self.points)
        elif self.enabled and not self.radius:
            raise InputError(f"{key} needs points or a radius")
        for name in ("speeds", "forward_speeds", "turn_rates", "directions"):
            ends = getattr(self, name)
            if len(ends) == 1 or (ends and name != "directions" and ends[0] > ends[1]):
                raise InputError(f"{key}.{name} must be two numbers, from and to, not {list(ends)}")
        if self.enabled and not sources:
            raise InputError(f"{key} has nothing to watch: set scan.topic, or add sources")
        for name in self.sources:
            if name not in sources:
                raise InputError(f"{key}.sources names {name!r}; the sources are {', '.join(sources) or 'none'}")
