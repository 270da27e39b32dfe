"""Sensor and map messages as observations. They are checked here, and decoded only when a verdict needs them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.geometry import rigid
from ccg_monitor.kernels import Packing
from ccg_monitor.messages.costmap import as_grid
from ccg_monitor.messages.fields import RosMessage, frame_of, stamp_of
from ccg_monitor.perception.observations import Cloud, Echo, Frames, Grid, Observation, Scan, Sightings

MAX_BEAMS = 50_000
MAX_POINTS = 2_500_000
MAX_CELLS = 100_000_000
MAX_SIGHTINGS = 1000
MAX_MARKERS = 8 * MAX_SIGHTINGS  # a thing may have its label, arrow and trail
ADD = 0  # a marker's action
SOLIDS, LISTS = (1, 2, 3, 10), (6, 7, 8)  # types: cube, sphere, cylinder and mesh; lists of cubes, spheres and points
_POINT_FORMATS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}

Header = tuple[str, float, float, str, Frames]


def observation_from(source: str, type_name: str, message: RosMessage, received: float, frames: Frames) -> Observation:
    """Convert a message of an obstacle source, or raise ``InputError``."""
    converters: dict[str, Callable[[Header, RosMessage], Observation]]
    converters = {"LaserScan": _scan, "PointCloud2": _cloud, "Range": _range, "OccupancyGrid": _grid}
    converters["Costmap"] = lambda header, costmap: _grid(header, as_grid(costmap))
    converters |= {"PoseArray": _poses, "Odometry": _odometry, "Marker": lambda header, one: _markers(header, [one])}
    converters["MarkerArray"] = lambda header, array: _markers(header, array.markers)
    convert = converters.get(type_name.rpartition("/")[2])
    if convert is None:
        raise InputError(f"{type_name} is no obstacle source; those are {', '.join(converters)}")
    check_size(len(getattr(message, "markers", ())), MAX_MARKERS, "markers")
    headed = next((marker for marker in getattr(message, "markers", ()) if marker.action == ADD), message)
    return convert((source, received, stamp_of(headed), frame_of(headed), frames), message)


def check_size(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"it has {count} {what} and the limit is {most}; thin it out first")


def _range_limits(least: float, most: float) -> tuple[float, float]:
    if not (0 <= least <= most and most > 0 and math.isfinite(least)):
        raise InputError(f"its minimum and maximum range are {least:g} and {most:g}")
    return float(least), float(most)


def _scan(header: Header, message: RosMessage) -> Scan:
    count, first, step = len(message.ranges), float(message.angle_min), float(message.angle_increment)
    check_size(count, MAX_BEAMS, "beams")
    if not math.isfinite(first + step) or (step == 0 and count > 1):
        raise InputError(f"its angle_min and angle_increment are {first:g} and {step:g}")
    limits = _range_limits(message.range_min, message.range_max)
    # No laser takes over a second for a sweep; such a figure is in the wrong unit.
    beam_time = float(message.time_increment) if abs(message.time_increment) * count <= 1.0 else 0.0
    scan_time = float(getattr(message, "scan_time", 0.0))
    return Scan(
        *header, np.asarray(message.ranges), first, step, *limits, beam_time, scan_time if 0 < scan_time <= 1 else 0
    )


def _range(header: Header, message: RosMessage) -> Echo:
    cone, distance = float(message.field_of_view), float(message.range)
    if not 0 <= cone <= 2 * math.pi + 1e-3:
        raise InputError(f"its field_of_view is {cone:g}, which is no angle in radians")
    least, most = _range_limits(message.min_range, message.max_range)
    return Echo(*header, -math.inf if 0 < distance < least else distance, cone, least, most)


def _cloud(header: Header, message: RosMessage) -> Cloud:
    rows, columns, size = int(message.height), int(message.width), int(message.point_step)
    check_size(rows * columns, MAX_POINTS, "points")
    if rows * columns == 0:
        return Cloud(*header, lambda: _repacked(np.empty((0, 3))))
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

    def packed() -> tuple[Array, Packing]:
        if all(kind == np.float32 for kind, _ in axes):
            return np.frombuffer(data, np.uint8), Packing(rows, columns, row_size, size, 4, *(at for _, at in axes))
        views = [np.ndarray((rows, columns), kind, data, offset, (row_size, size)) for kind, offset in axes]
        return _repacked(np.stack(views, axis=2).astype(float).reshape(-1, 3))

    return Cloud(*header, packed)


def _repacked(points: Array) -> tuple[Array, Packing]:
    return points.ravel().view(np.uint8), Packing(1, len(points), 0, 24, 8, 0, 8, 16)


def _grid(header: Header, message: RosMessage) -> Grid:
    info = message.info
    rows, columns, resolution = int(info.height), int(info.width), float(info.resolution)
    check_size(rows * columns, MAX_CELLS, "cells")
    if len(message.data) != rows * columns:
        raise InputError(f"it has {len(message.data)} cells for a width of {columns} and a height of {rows}")
    p, q = info.origin.position, info.origin.orientation
    # Many publishers leave the orientation unset, all zero, for a grid that is not turned.
    quaternion = (q.x, q.y, q.z, q.w) if any((q.x, q.y, q.z, q.w)) else (0.0, 0.0, 0.0, 1.0)
    if not (0 < resolution < math.inf and math.isfinite(p.x + p.y) and rigid.is_rotation(*quaternion)):
        raise InputError("its resolution or origin is not valid")
    cells = np.asarray(message.data).astype(np.int8, copy=False).reshape(rows, columns)
    return Grid(*header, cells, resolution, rigid.from_quaternion((p.x, p.y, 0.0), quaternion))


def _sightings(header: Header, things: Sequence[tuple[float, float, float, float]]) -> Sightings:
    """``things`` are x, y, z and a radius."""
    table = np.reshape(np.array(things, float), (-1, 4)).T
    if not np.isfinite(table[:3]).all() or np.isinf(table[3]).any():
        raise InputError("a position or size in it is not finite")
    return Sightings(*header, table[:3], table[3])


def _poses(header: Header, message: RosMessage) -> Sightings:
    check_size(len(message.poses), MAX_SIGHTINGS, "things")
    return _sightings(header, [(p.position.x, p.position.y, p.position.z, math.nan) for p in message.poses])


def _odometry(header: Header, message: RosMessage) -> Sightings:
    place = message.pose.pose.position
    return _sightings(header, [(place.x, place.y, place.z, math.nan)])


def _markers(header: Header, markers: Sequence[RosMessage]) -> Sightings:
    check_size(sum(map(_count, markers)), MAX_SIGHTINGS, "things")
    shown = [(frame_of(marker), _shapes(marker)) for marker in markers if _count(marker)]
    if len({frame for frame, _ in shown}) > 1:
        raise InputError("its markers are in several frames")
    header = (*header[:3], shown[0][0] if shown else header[3], header[4])
    return _sightings(header, [shape for _, shapes in shown for shape in shapes])


def _count(marker: RosMessage) -> int:
    """Return how many bodies a marker shows. Arrows, lines and text are none."""
    return int(marker.action == ADD) and (len(marker.points) if marker.type in LISTS else int(marker.type in SOLIDS))


def _shapes(marker: RosMessage) -> list[tuple[float, float, float, float]]:
    p, q, scale = marker.pose.position, marker.pose.orientation, marker.scale
    # A cube reaches as far as its corners. The scale of a mesh or of points says nothing of the thing's size.
    radius = math.hypot(scale.x, scale.y) / 2 if marker.type in (1, 6) else max(scale.x, scale.y) / 2
    radius = math.nan if marker.type in (8, 10) else radius
    if marker.type in SOLIDS:
        return [(p.x, p.y, p.z, radius)]
    turn = (q.x, q.y, q.z, q.w) if rigid.is_rotation(q.x, q.y, q.z, q.w) else (0.0, 0.0, 0.0, 1.0)
    matrix = rigid.from_quaternion((p.x, p.y, p.z), turn)
    places = ((matrix @ (point.x, point.y, point.z, 1.0)).tolist() for point in marker.points)
    return [(x, y, z, radius) for x, y, z, _ in places]
