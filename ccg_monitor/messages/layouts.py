"""Which message types can serve which role, and how their fields become states and commands."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.prediction import MAX_FIELDS
from ccg_monitor.errors import InputError
from ccg_monitor.geometry.rigid import euler_angles
from ccg_monitor.guard.decision import Decision
from ccg_monitor.messages import fields
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.sets import checks
from ccg_monitor.timeline.samples import Command

Values = tuple[float, ...]
POSE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovariance",
    "geometry_msgs/msg/Pose",
    "geometry_msgs/msg/Pose2D",
    "geometry_msgs/msg/TransformStamped",
)
COMMAND_TYPES = (
    "geometry_msgs/msg/Twist",
    "geometry_msgs/msg/TwistStamped",
    "ackermann_msgs/msg/AckermannDrive",
    "ackermann_msgs/msg/AckermannDriveStamped",
)
SOURCE_TYPES = (
    "sensor_msgs/msg/LaserScan",
    "sensor_msgs/msg/PointCloud2",
    "sensor_msgs/msg/Range",
    "nav_msgs/msg/OccupancyGrid",
    "nav2_msgs/msg/Costmap",
)
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

_POSES = (
    ("position.x", "position.y", *(f"orientation.{axis}" for axis in "xyzw")),
    ("translation.x", "translation.y", *(f"rotation.{axis}" for axis in "xyzw")),
    ("position.x", "position.y", "orientation.z", "orientation.w"),
    *(("x", "y", angle) for angle in ("yaw", "theta", "heading")),
    ("x", "y", "qx", "qy", "qz", "qw"),
    ("x", "y", "qz", "qw"),
)
_COMMANDS = (
    ("linear.x", "linear.y", "angular.z"),
    ("linear.x", "angular.z"),
    ("speed", "steering_angle"),
    ("vx", "vy", "wz"),
    *((speed, turn) for speed in ("speed", "v", "vx") for turn in ("turn_rate", "yaw_rate", "omega", "w", "wz")),
)
_PLANAR_FIELDS = {
    "state": ((3, 4, 6), "x, y and yaw, or x, y and a quaternion's x, y, z, w (or z, w)"),
    "input": ((2, 3), "speed and turn, or forward speed, sideways speed and turn"),
}
_TWIST = tuple(f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz")
_SPEEDS = {"geometry_msgs/msg/Twist": _TWIST, "geometry_msgs/msg/TwistStamped": tuple(f"twist.{n}" for n in _TWIST)}
_AIMS = tuple(f"points[0].{kind}" for kind in ("positions", "velocities", "accelerations", "effort"))  # of a trajectory
_TIME_COLUMN = re.compile(r"[%_#\s]*(t|time|stamp|timestamp|time_s|secs?|seconds)?", re.IGNORECASE)


def types_for(role: str) -> tuple[str, ...]:
    """Return the types that serve a role of `planar` with no fields configured, the most usual first."""
    return {
        "state": POSE_TYPES,
        "input": COMMAND_TYPES,
        "guard": COMMAND_TYPES,
        "source": SOURCE_TYPES,
        "footprint": ("geometry_msgs/msg/PolygonStamped", "geometry_msgs/msg/Polygon"),
        "tf": TF_TYPES,
        "tf_static": TF_TYPES,
    }[role]


class Layout(ABC):
    """How a model's states and commands lie in messages. A role is "state" or "input"."""

    blank_stops = False  # whether a message of zeros is the command to stop

    def __init__(self, config: Config) -> None:
        self._config = config

    @abstractmethod
    def default_fields(self, role: str, message: RosMessage, time_columns: Sequence[str]) -> tuple[str, ...]:
        """Return the paths to read if none are configured; none if that would be a guess."""

    @abstractmethod
    def state(self, values: Values, paths: tuple[str, ...]) -> tuple[Values, tuple[str, ...]]:
        """Return the state for the numbers at some paths, and its names if the message chose them."""

    @abstractmethod
    def command(self, values: Values, paths: tuple[str, ...], received: float) -> Command: ...

    def inputs(self, commands: ArrayLike, count: int, steered: bool) -> Array:
        """Return the inputs for a table of commands, each with the numbers that its message would hold."""
        rows = checks.numbers("commands", commands)
        rows = rows[None] if rows.ndim == 1 and count != 1 else rows.reshape(-1, 1) if rows.ndim < 2 else rows
        if rows.ndim != 2 or not rows.size or (count and rows.shape[1] not in self._widths(count)):
            widths = " or ".join(map(str, self._widths(count)))
            raise InputError(f"commands must have a row per period, of {widths} numbers, not the shape {rows.shape}")
        return self._converted(rows, ("steering_angle",) * steered)

    def sequences(self, candidates: ArrayLike, count: int, steered: bool) -> Array:
        """Likewise for several such tables."""
        rows = checks.numbers("candidates", candidates)
        if rows.ndim != 3 or not rows.shape[1] or (count and rows.shape[2] not in self._widths(count)):
            widths = " or ".join(map(str, self._widths(count)))
            raise InputError(f"candidates must have the shape (N, periods, {widths}), not {rows.shape}")
        return self._converted(rows, ("steering_angle",) * steered)

    def _converted(self, rows: Array, paths: tuple[str, ...]) -> Array:
        return rows

    def _widths(self, count: int) -> tuple[int, ...]:
        return (count,)

    @abstractmethod
    def altered(
        self, type_name: str, message: RosMessage, paths: tuple[str, ...], decision: Decision
    ) -> dict[str, float]:
        """Return the fields of a command that a decision changes, with their new values."""


class PlanarLayout(Layout):
    blank_stops = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        for role, (counts, meaning) in _PLANAR_FIELDS.items():
            count = len(getattr(config, role).fields)
            if count and count not in counts:
                raise InputError(f"{role}.fields has {count} entries; for the planar model they are {meaning}")

    def default_fields(self, role: str, message: RosMessage, time_columns: Sequence[str]) -> tuple[str, ...]:
        names = fields.numeric_fields(message)
        for pattern in _POSES if role == "state" else _COMMANDS:
            if found := _match(names, pattern):
                return found
        if not isinstance(message, Mapping):
            return ()
        times = [fields.column(message, name) for name in time_columns if fields.has(message, name)]
        rest = tuple(name for name in names if name not in times and not _TIME_COLUMN.fullmatch(name))
        return rest if len(rest) == (3 if role == "state" else 2) else ()

    def state(self, values: Values, paths: tuple[str, ...]) -> tuple[Values, tuple[str, ...]]:
        if len(values) == 3:
            return values, ()
        quaternion = values[2:] if len(values) == 6 else (0.0, 0.0, *values[2:])
        return (*values[:2], euler_angles(*quaternion)[2]), ()

    def command(self, values: Values, paths: tuple[str, ...], received: float) -> Command:
        speed, sideways, turn = (values[0], 0.0, values[1]) if len(values) == 2 else values
        if steered := self._steers(paths):
            turn = speed * math.tan(turn) if abs(turn) < math.pi / 2 else math.nan
        return Command(received, (speed, sideways, turn), steered)

    def altered(
        self, type_name: str, message: RosMessage, paths: tuple[str, ...], decision: Decision
    ) -> dict[str, float]:
        if decision.action == "stop":
            # Any field may hold NaN. Of a user's own type, the others may be a mode or an id, and so they stay.
            known = type_name in _SPEEDS or not self._config.input.fields
            return dict.fromkeys(fields.numeric_fields(message) if known else paths, 0.0)
        speeds = [path for path in _SPEEDS.get(type_name, paths) if not (self._steers(paths) and path == paths[-1])]
        return {path: fields.read(message, path) * decision.scale for path in speeds}

    def _converted(self, rows: Array, paths: tuple[str, ...]) -> Array:
        speed, turn = rows[..., 0], rows[..., -1]
        if self._steers(paths):
            turn = np.where(np.abs(turn) < math.pi / 2, speed * np.tan(turn), math.nan)
        return np.stack((speed, rows[..., 1] * (rows.shape[-1] == 3), turn), axis=-1)

    def _widths(self, count: int) -> tuple[int, ...]:
        return _PLANAR_FIELDS["input"][0]

    def _steers(self, paths: tuple[str, ...]) -> bool:
        turn = self._config.input.turn
        return turn == "steering" or (turn == "auto" and bool(paths) and paths[-1].lower().endswith("steering_angle"))


class LinearLayout(Layout):
    def default_fields(self, role: str, message: RosMessage, time_columns: Sequence[str]) -> tuple[str, ...]:
        if isinstance(message, Mapping):
            return ()
        names = fields.numeric_fields(message)
        joints = fields.joint_names(message)
        filled = [kind for kind in ("position", "velocity", "effort") if joints and fields.has(message, f"{kind}[0]")]
        if filled:
            kinds = [kind for kind in filled if kind != "effort"] if role == "state" else filled[-1:]
            names = [f"{kind}[{joint}]" for kind in kinds for joint in joints]
        elif joints and (aims := [kind for kind in _AIMS if fields.has(message, f"{kind}[0]")]):
            names = [f"{aims[0]}[{joint}]" for joint in joints]
        elif twist := _match(names, ("linear.x", "angular.z")):
            return twist
        names = [name for name in names if "covariance[" not in name and not name.startswith("timestamp")]
        return tuple(names) if len(names) <= MAX_FIELDS else ()

    def state(self, values: Values, paths: tuple[str, ...]) -> tuple[Values, tuple[str, ...]]:
        return values, () if self._config.state.fields else paths

    def command(self, values: Values, paths: tuple[str, ...], received: float) -> Command:
        return Command(received, values, names=() if self._config.input.fields else paths)

    def altered(
        self, type_name: str, message: RosMessage, paths: tuple[str, ...], decision: Decision
    ) -> dict[str, float]:
        return dict(zip(paths, decision.values, strict=False))


LAYOUTS: dict[str, type[Layout]] = {"planar": PlanarLayout, "linear": LinearLayout}


def _match(names: list[str], pattern: tuple[str, ...]) -> tuple[str, ...]:
    """Find the fields that end in the pattern after one shared prefix, if there is just one such prefix."""
    plain = {name.strip().lower().replace("/", "."): name for name in names}
    prefixes = [name.removesuffix(pattern[0]) for name in plain if f".{name}".endswith(f".{pattern[0]}")]
    whole = [prefix for prefix in prefixes if all(prefix + end in plain for end in pattern)]
    return tuple(plain[whole[0] + end] for end in pattern) if len(whole) == 1 else ()
