"""Sensor and map messages as observations. They are checked here, and decoded only when a verdict needs them."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.geometry import rigid
from ccg_monitor.messages.fields import RosMessage, frame_of, stamp_of
from ccg_monitor.surroundings.observations import Cloud, Frames, Grid, Observation, Scan

MAX_BEAMS = 50_000
MAX_POINTS = 2_500_000
MAX_CELLS = 100_000_000
CONE_STEP = math.radians(0.5)  # between the beams that stand for a Range's cone
_POINT_FORMATS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}

Header = tuple[str, float, float, str, Frames]


def observation_from(source: str, type_name: str, message: RosMessage, received: float, frames: Frames) -> Observation:
    """Convert a message of an obstacle source, or raise ``InputError``."""
    converters = {"LaserScan": _scan, "PointCloud2": _cloud, "Range": _range, "OccupancyGrid": _grid}
    convert = converters.get(type_name.rpartition("/")[2])
    if convert is None:
        raise InputError(f"{type_name} is no obstacle source; those are {', '.join(converters)}")
    return convert((source, received, stamp_of(message), frame_of(message), frames), message)


def _check_size(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"it has {count} {what} and the limit is {most}; thin it out first")


def _range_limits(least: float, most: float) -> tuple[float, float]:
    if not (0 <= least <= most and most > 0 and math.isfinite(least)):
        raise InputError(f"its minimum and maximum range are {least:g} and {most:g}")
    return float(least), float(most)


def _scan(header: Header, message: RosMessage) -> Scan:
    count, first, step = len(message.ranges), float(message.angle_min), float(message.angle_increment)
    _check_size(count, MAX_BEAMS, "beams")
    if not math.isfinite(first + step) or (step == 0 and count > 1):
        raise InputError(f"its angle_min and angle_increment are {first:g} and {step:g}")
    limits = _range_limits(message.range_min, message.range_max)
    # No laser takes over a second for a sweep; such a figure is in the wrong unit.
    beam_time = float(message.time_increment) if abs(message.time_increment) * count <= 1.0 else 0.0
    return Scan(*header, np.asarray(message.ranges), first, step, *limits, beam_time)


def _range(header: Header, message: RosMessage) -> Scan:
    """The echo can come from anywhere across the cone, so every beam of a fan gets it."""
    cone, distance = float(message.field_of_view), float(message.range)
    if not 0 <= cone <= 2 * math.pi + 1e-3:
        raise InputError(f"its field_of_view is {cone:g}, which is no angle in radians")
    least, most = _range_limits(message.min_range, message.max_range)
    if 0 < distance < least:
        distance = -math.inf
    gaps = max(math.ceil(cone / CONE_STEP), 1)
    return Scan(*header, np.full(gaps + 1, distance), -cone / 2, cone / gaps, least, most, solid=True)


def _cloud(header: Header, message: RosMessage) -> Cloud:
    rows, columns, size = int(message.height), int(message.width), int(message.point_step)
    _check_size(rows * columns, MAX_POINTS, "points")
    if rows * columns == 0:
        return Cloud(*header, lambda: np.empty((3, 0)))
    layout = {field.name: field for field in message.fields}
    if any(axis not in layout or layout[axis].datatype not in _POINT_FORMATS for axis in "xyz"):
        raise InputError(f"it needs the numeric fields x, y and z, and has {', '.join(layout) or 'none'}")
    order = ">" if message.is_bigendian else "<"
    axes = [(np.dtype(order + _POINT_FORMATS[layout[axis].datatype]), int(layout[axis].offset)) for axis in "xyz"]
    row_size = max(int(message.row_step), columns * size)
    data = np.asarray(message.data, np.uint8) if isinstance(message.data, list) else message.data
    if (
        any(offset + kind.itemsize > size for kind, offset in axes)
        or len(data) < (rows - 1) * row_size + columns * size
    ):
        raise InputError("its data are shorter than its width, height and point_step say")

    def decode() -> Array:
        views = [np.ndarray((rows, columns), kind, data, offset, (row_size, size)) for kind, offset in axes]
        return np.array(views, dtype=np.result_type(np.float32, *views).newbyteorder("=")).reshape(3, -1)

    return Cloud(*header, decode)


def _grid(header: Header, message: RosMessage) -> Grid:
    info = message.info
    rows, columns, resolution = int(info.height), int(info.width), float(info.resolution)
    _check_size(rows * columns, MAX_CELLS, "cells")
    if len(message.data) != rows * columns:
        raise InputError(f"it has {len(message.data)} cells for a width of {columns} and a height of {rows}")
    p, q = info.origin.position, info.origin.orientation
    # Many publishers leave the orientation unset, all zero, for a grid that is not turned.
    quaternion = (q.x, q.y, q.z, q.w) if any((q.x, q.y, q.z, q.w)) else (0.0, 0.0, 0.0, 1.0)
    if not (0 < resolution < math.inf and math.isfinite(p.x + p.y) and rigid.is_rotation(*quaternion)):
        raise InputError("its resolution or origin is not valid")
    cells = np.asarray(message.data).astype(np.int8, copy=False).reshape(rows, columns)
    return Grid(*header, cells, resolution, rigid.from_quaternion((p.x, p.y, 0.0), quaternion))
