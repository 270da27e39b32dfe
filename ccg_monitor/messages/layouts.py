"""Which message types can serve which role, and which of their fields are read when none are configured."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ccg_monitor.config.prediction import MAX_FIELDS
from ccg_monitor.messages import fields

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
_TIME_COLUMN = re.compile(r"[%_#\s]*(t|time|stamp|timestamp|time_s|secs?|seconds)?", re.IGNORECASE)


def types_for(role: str) -> tuple[str, ...]:
    """Return the types that serve a role of `planar` with no fields configured, the most usual first."""
    return {
        "state": POSE_TYPES,
        "input": COMMAND_TYPES,
        "guard": COMMAND_TYPES,
        "source": SOURCE_TYPES,
        "tf": TF_TYPES,
        "tf_static": TF_TYPES,
    }[role]


def default_fields(model: str, role: str, message: Any, time_columns: Sequence[str] = ()) -> tuple[str, ...]:
    """Return the paths to read from a "state" or "input" message; none if that would be a guess."""
    names = fields.numeric_fields(message)
    if model == "linear":
        return () if isinstance(message, Mapping) else _linear_fields(role, message, names)
    for pattern in _POSES if role == "state" else _COMMANDS:
        if found := _match(names, pattern):
            return found
    if not isinstance(message, Mapping):
        return ()
    times = [fields.column(message, name) for name in time_columns if fields.has(message, name)]
    rest = tuple(name for name in names if name not in times and not _TIME_COLUMN.fullmatch(name))
    return rest if len(rest) == (3 if role == "state" else 2) else ()


def _match(names: list[str], pattern: tuple[str, ...]) -> tuple[str, ...]:
    """Find the fields that end in the pattern after one shared prefix, if there is just one such prefix."""
    plain = {name.strip().lower().replace("/", "."): name for name in names}
    prefixes = [name.removesuffix(pattern[0]) for name in plain if f".{name}".endswith(f".{pattern[0]}")]
    whole = [prefix for prefix in prefixes if all(prefix + end in plain for end in pattern)]
    return tuple(plain[whole[0] + end] for end in pattern) if len(whole) == 1 else ()


def _linear_fields(role: str, message: Any, names: list[str]) -> tuple[str, ...]:
    joints = fields.joint_names(message)
    filled = [kind for kind in ("position", "velocity", "effort") if joints and fields.has(message, f"{kind}[0]")]
    if filled:
        kinds = [kind for kind in filled if kind != "effort"] if role == "state" else filled[-1:]
        names = [f"{kind}[{joint}]" for kind in kinds for joint in joints]
    elif twist := _match(names, ("linear.x", "angular.z")):
        return twist
    names = [name for name in names if "covariance[" not in name and not name.startswith("timestamp")]
    return tuple(names) if len(names) <= MAX_FIELDS else ()
