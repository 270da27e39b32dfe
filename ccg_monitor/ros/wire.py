"""Messages that are taken as bytes, since rclpy's conversion would cost more than all else that is done with them."""

from __future__ import annotations

import struct
from collections.abc import Callable
from types import SimpleNamespace as Fields
from typing import Any

from rclpy.serialization import deserialize_message

from ccg_monitor.messages.sensors import MAX_MARKERS, check_size

PLAIN_CDR = b"\x00\x01"  # little-endian; the encodings of DDS-XTypes align their fields in other ways
START = 4  # bytes before the fields, from whose end they are aligned
MAX_BYTES = 300 * MAX_MARKERS
_ODOMETRY = struct.Struct("<85d")


def _text(data: bytes, at: int) -> tuple[str, int]:
    """Return the string at an offset, and where it ends."""
    at += -at % 4
    end = at + 4 + int.from_bytes(data[at : at + 4], "little")
    return data[at + 4 : end - 1].decode(errors="replace"), end


def _vector(x: float, y: float, z: float) -> Fields:
    return Fields(x=x, y=y, z=z)


def _odometry(data: bytes, message_type: Any) -> Any:
    if not data.startswith(PLAIN_CDR):
        return deserialize_message(data, message_type)
    sec, nanosec = struct.unpack_from("<iI", data, START)
    frame, at = _text(data, START + 8)
    child, at = _text(data, at)
    numbers = _ODOMETRY.unpack_from(data, at + (START - at) % 8)
    x, y, z, w = numbers[3:7]
    pose = Fields(position=_vector(*numbers[:3]), orientation=Fields(x=x, y=y, z=z, w=w))
    twist = Fields(linear=_vector(*numbers[43:46]), angular=_vector(*numbers[46:49]))
    return Fields(
        header=Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame),
        child_frame_id=child,
        pose=Fields(pose=pose, covariance=numbers[7:43]),
        twist=Fields(twist=twist, covariance=numbers[49:]),
    )


def _bounded(data: bytes, message_type: Any) -> Any:
    """Each point and pose in it becomes several Python objects, so a million take seconds."""
    check_size(len(data), MAX_BYTES, "bytes")
    return deserialize_message(data, message_type)


def _markers(data: bytes, message_type: Any) -> Any:
    if data.startswith(PLAIN_CDR):
        check_size(struct.unpack_from("<I", data, START)[0], MAX_MARKERS, "markers")
    return _bounded(data, message_type)


# Each takes the bytes and the message's class, and may raise ``InputError``.
READERS: dict[str, Callable[[bytes, Any], Any]] = {
    "nav_msgs/msg/Odometry": _odometry,
    "visualization_msgs/msg/MarkerArray": _markers,
    "visualization_msgs/msg/Marker": _bounded,
    "geometry_msgs/msg/PoseArray": _bounded,
    "nav_msgs/msg/Path": _bounded,
}
