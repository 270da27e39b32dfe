"""Rigid motions of space, as 4 × 4 matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ccg_monitor.arrays import Array

IDENTITY = np.eye(4)
IDENTITY.flags.writeable = False


def is_rotation(x: float, y: float, z: float, w: float) -> bool:
    """Tell whether a quaternion is of unit length, give or take coarse rounding."""
    return 0.8 < x * x + y * y + z * z + w * w < 1.2


def euler_angles(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    """Return a quaternion's roll, pitch and yaw; NaN if it is no rotation."""
    if not is_rotation(x, y, z, w):
        return math.nan, math.nan, math.nan
    sine = 2 * (w * y - z * x) / (x * x + y * y + z * z + w * w)
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(max(-1.0, min(1.0, sine))),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def from_quaternion(translation: Sequence[float], quaternion: Sequence[float]) -> Array:
    """Return the motion that rotates by a quaternion (x, y, z, w) of any length but zero, and then translates."""
    x, y, z, w = quaternion
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), translation[0]],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), translation[1]],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), translation[2]],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def from_mount(mount: Sequence[float] | Array) -> Array:
    """Return the motion of ``[x, y, yaw]`` or ``[x, y, z, roll, pitch, yaw]``, with angles about fixed axes."""
    x, y, z, *angles = mount if len(mount) == 6 else (mount[0], mount[1], 0.0, 0.0, 0.0, mount[2])
    (cr, cp, cy), (sr, sp, sy) = ([function(angle / 2) for angle in angles] for function in (math.cos, math.sin))
    quaternion = (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
    return from_quaternion((x, y, z), quaternion)


def inverse(motion: Array) -> Array:
    result = IDENTITY.copy()
    result[:3, :3] = motion[:3, :3].T
    result[:3, 3] = -result[:3, :3] @ motion[:3, 3]
    return result
