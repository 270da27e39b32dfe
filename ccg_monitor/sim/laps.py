"""A ring corridor with four corners and a door, and a controller that follows a path round it."""

from __future__ import annotations

import math
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import as_xy
from ccg_monitor.sim.drivers import Twist
from ccg_monitor.sim.world import World

LENGTH, BREADTH, HALF_WIDTH, DOOR = 14.0, 8.0, 1.2, 1.2  # metres
_JAMBS = [[(5.0, side * DOOR / 2), (5.0, side * HALF_WIDTH)] for side in (-1, 1)]
RING = World(
    np.vstack(
        [World.room(-4 - side, -side, LENGTH - 4 + side, BREADTH + side).walls for side in (HALF_WIDTH, -HALF_WIDTH)]
        + [_JAMBS]
    )
)


def lap(radius: float) -> Array:
    """Return the middle of the corridor from the origin, anticlockwise, every 5 cm, with corners of some radius."""
    corners = np.array((LENGTH - 4, LENGTH - 4 + 1j * BREADTH, -4 + 1j * BREADTH, -4))
    ways, quarter = 1j ** np.arange(4), np.exp(1j * np.linspace(0, math.pi / 2, 12))
    bends = corners[:, None] + radius * ways[:, None] * (1j - 1 - 1j * quarter)
    points = np.concatenate(([0], bends.ravel(), [0]))
    marks = np.append(0.0, np.abs(np.diff(points)).cumsum())
    return np.asarray(np.interp(np.arange(0.0, marks[-1], 0.05), marks, points))


class Pursuit:
    """Pure pursuit that slows down in bends, as Nav2's regulated one does. It obeys its ``limit``."""

    def __init__(self, path: Array, speed: float, look_ahead: float) -> None:
        """``look_ahead`` is in seconds."""
        self.limit = math.inf
        self._path, self._speed, self._look_ahead = path, speed, look_ahead
        self._last, self._pace = (0.0, 0j), 0.0  # the last time and place, and the speed of late
        self.progress = 0  # points of the path, over all laps

    def __call__(self, time: float, pose: Array) -> Twist:
        place, near = complex(*pose[:2]), self._path.take(self.progress + np.arange(40), mode="wrap")
        self.progress += int(np.abs(near - place).argmin())
        self._pace += 0.3 * (abs(place - self._last[1]) / max(time - self._last[0], 1e-3) - self._pace)
        self._last, ahead = (time, place), round(max(0.7, self._look_ahead * self._pace) / 0.05)
        target = (self._path[(self.progress + ahead) % len(self._path)] - place) * np.exp(-1j * pose[2])
        curvature = float(2 * target.imag / abs(target) ** 2)
        speed = min(self._speed / max(1.0, 2.0 * abs(curvature)), self.limit)
        return speed, 0.0, speed * curvature

    @property
    def laps(self) -> float:
        return self.progress / len(self._path)

    def plan(self) -> Any:
        """Return the next 20 m as a ``nav_msgs/Path`` would hold them."""
        points = as_xy(self._path.take(self.progress + np.arange(0, 400, 2), mode="wrap")).tolist()
        poses = [Fields(pose=Fields(position=Fields(x=x, y=y))) for x, y in points]
        return Fields(header=Fields(frame_id="odom"), poses=poses)
