"""Numeric fields of any message, by dotted path.

A message is an rclpy or rosbags object, or a table's row: a mapping from column name to number. A path is like
``twist.twist.linear.x`` or ``position[2]``. Where a message lists names, as a JointState or a JointTrajectory
does, ``position[elbow]`` picks by name. A quaternion also has ``roll``, ``pitch`` and ``yaw``.
"""

from __future__ import annotations

import array
import dataclasses
import functools
import math
import numbers
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ccg_monitor.errors import InputError
from ccg_monitor.geometry.rigid import euler_angles

RosMessage: TypeAlias = Any  # its class is known only at run time
LONGEST_LISTED = 64  # entries of an array that are listed
_ANGLES = ("roll", "pitch", "yaw")
_SEQUENCES = (list, tuple, np.ndarray, array.array)
_NUMBERS = (numbers.Real, np.bool_)
_PATH = re.compile(r"[A-Za-z]\w*(\[[^\[\]]+\])?(\.[A-Za-z]\w*(\[[^\[\]]+\])?)*")
# The arrays that have an entry per joint: of JointState, of a trajectory's points, of JointJog and of their kin.
_PER_JOINT = re.compile(
    r"(?P<array>(.+\.)?(positions?|velocity|velocities|accelerations|displacements|effort|transforms))"
    r"\[(?P<joint>\d+)\](?P<rest>(\.\w+)*)"
)
_LOOKUP_ERRORS = (AttributeError, LookupError, TypeError, ValueError)


def numeric_fields(message: RosMessage) -> list[str]:
    """List the paths of a message's numbers, without its header, and of a long array only the first entries."""
    if isinstance(message, Mapping):
        return [str(column) for column in message]
    return list(_walk(message, ""))


def read(message: RosMessage, path: str) -> float:
    """Return the number at a path. If there is none, raise ``InputError``, which lists the fields that exist."""
    try:
        if isinstance(message, Mapping):
            value = message[column(message, path)]
            return math.nan if value is None else float(value)
        holder, last = _holder(message, path)
        if isinstance(last, int):
            value = holder[last]
        elif last in _ANGLES and not hasattr(holder, last):
            value = euler_angles(holder.x, holder.y, holder.z, holder.w)[_ANGLES.index(last)]
        else:
            value = getattr(holder, last)
    except _LOOKUP_ERRORS:
        value = None
    if type(value) is not float and not isinstance(value, _NUMBERS):
        raise missing(message, f"there is no numeric field {path!r}")
    return float(value)


def read_all(message: RosMessage, paths: tuple[str, ...]) -> tuple[float, ...]:
    """Return ``read`` of each path. Plain floats at plain paths, the usual case, take a short cut."""
    try:
        values = _getter(paths)(message)
    except AttributeError:
        values = None
    if type(values) is tuple and len(paths) > 1 and all(type(value) is float for value in values):
        return values
    return tuple(read(message, path) for path in paths)


def write(message: RosMessage, path: str, value: float) -> None:
    """Set the number at a path, as the type that the field has: rclpy would send any other as garbage."""
    read(message, path)
    try:
        holder, last = _holder(message, path)
        old = holder[last] if isinstance(last, int) else getattr(holder, last)
        new: float = float(value)
        if isinstance(old, bool | np.bool_):
            new = bool(value)
        elif isinstance(old, numbers.Integral):
            new = round(new)
        if isinstance(last, int):
            holder[last] = new
        else:
            setattr(holder, last, new)
    except (*_LOOKUP_ERRORS, AssertionError, OverflowError) as error:
        raise InputError(f"the field {path!r} cannot be set to {value!r}") from error


def has(message: RosMessage, path: str) -> bool:
    try:
        read(message, path)
    except InputError:
        return False
    return True


def column(row: Mapping[Any, Any], name: str) -> Any:
    """Return the key of a column: by its name, its number from 0, or its name in another case. Else ``KeyError``."""
    if name in row:
        return name
    if name.isdecimal() and int(name) < len(row):
        return list(row)[int(name)]
    alike = [key for key in row if str(key).strip().lower() == name.lower()]
    if len(alike) != 1:
        raise KeyError(name)
    return alike[0]


def missing(message: RosMessage, problem: str) -> InputError:
    """Return an error that states a problem and lists the fields to choose from."""
    names = [name for name in numeric_fields(message) if "covariance[" not in name]
    listed = ", ".join(names[:100]) + (", ..." if len(names) > 100 else "")
    return InputError(f"{problem}; " + (f"the fields are {listed}" if names else "the message holds no numbers"))


def stamp_of(message: RosMessage) -> float:
    """Return the header's stamp in seconds, or 0 without one."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return 0.0 if stamp is None else float(stamp.sec + stamp.nanosec * 1e-9)


def frame_of(message: RosMessage) -> str:
    return frame_name(getattr(getattr(message, "header", None), "frame_id", ""))


def frame_name(name: str) -> str:
    """Drop the leading slash that ROS 1 allowed."""
    return name.lstrip("/")


def joint_names(message: RosMessage) -> list[str]:
    """Return the names that label a message's arrays, if it has any."""
    for attribute in ("name", "joint_names"):
        names = getattr(message, attribute, None)
        if isinstance(names, list | tuple):
            return list(names)
    return []


def pinned(message: RosMessage, path: str) -> str:
    """Replace a joint's number by its name, since the order of joints may change from message to message."""
    joints, match = joint_names(message), _PER_JOINT.fullmatch(path)
    if match and int(match["joint"]) < len(joints) == len(set(joints)):
        name = joints[int(match["joint"])]
        if not name.isdecimal() and has(message, named := f"{match['array']}[{name}]{match['rest']}"):
            return named
    return path


@functools.lru_cache(maxsize=64)
def _getter(paths: tuple[str, ...]) -> Callable[[Any], Any]:
    return operator.attrgetter(*paths)


@functools.lru_cache(maxsize=1024)
def _steps(path: str) -> tuple[tuple[str, str], ...]:
    if not _PATH.fullmatch(path):
        raise ValueError(path)
    return tuple(re.findall(r"(\w+)(?:\[([^\]]+)\])?", path))


def _holder(message: RosMessage, path: str) -> tuple[Any, str | int]:
    """Return the object or array that holds a path's value, and the value's attribute or index in it."""
    keys: list[str | int] = []
    for name, index in _steps(path):
        keys.append(name)
        if index:
            keys.append(int(index) if index.isdecimal() else joint_names(message).index(index.strip("'\"")))
    for key in keys[:-1]:
        message = message[key] if isinstance(key, int) else getattr(message, key)
    return message, keys[-1]


def _walk(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, _NUMBERS):
        yield path
    elif isinstance(value, _SEQUENCES):
        for index, item in enumerate(value[:LONGEST_LISTED]):
            yield from _walk(item, f"{path}[{index}]")
    else:
        for name in _attributes(value):
            if name not in ("header", "layout") and name[0].islower():
                yield from _walk(getattr(value, name), f"{path}.{name}" if path else name)


def _attributes(value: Any) -> list[str]:
    if hasattr(value, "get_fields_and_field_types"):
        return list(value.get_fields_and_field_types())
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    return list(getattr(value, "__dict__", ()))
