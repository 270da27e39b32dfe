"""A footprint's message as an observation."""

from __future__ import annotations

import math

from ccg_monitor.config.surroundings import MAX_FOOTPRINT_CORNERS
from ccg_monitor.errors import InputError
from ccg_monitor.geometry.polygons import polygon_from
from ccg_monitor.messages.fields import RosMessage, frame_of, stamp_of
from ccg_monitor.perception.observations import FOOTPRINT, Frames, Outline

LONGEST = 200.0  # metres between two corners


def outline_from(type_name: str, message: RosMessage, received: float, frames: Frames, body: str) -> Outline:
    """Convert a Polygon, which is in the frame ``body``, or a PolygonStamped. Raises ``InputError`` for others."""
    if type_name.rpartition("/")[2] not in ("Polygon", "PolygonStamped"):
        raise InputError(f"{type_name} is no footprint; those are Polygon and PolygonStamped")
    points = (message.polygon if hasattr(message, "polygon") else message).points
    if len(points) > MAX_FOOTPRINT_CORNERS:
        raise InputError(f"it has {len(points)} corners and the limit is {MAX_FOOTPRINT_CORNERS}")
    if not all(math.hypot(point.x - points[0].x, point.y - points[0].y) <= LONGEST for point in points):
        raise InputError(f"its corners are not finite, or over {LONGEST:g} m apart")
    corners = polygon_from("it", tuple(float(value) for point in points for value in (point.x, point.y)))
    return Outline(FOOTPRINT, received, stamp_of(message), frame_of(message), frames, corners, body)
