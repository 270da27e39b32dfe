"""Rigid motions of the plane."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple, TypeVar

from ccg_monitor.arrays import Array

Places = TypeVar("Places", complex, Array)


class Pose(NamedTuple):
    """Where a frame is in another: the motion z ↦ place + z·e^(i·yaw) from its coordinates to the other's."""

    place: complex = 0j
    yaw: float = 0.0

    @classmethod
    def of(cls, state: Array) -> Pose:
        x, y, yaw = state.tolist()
        return cls(complex(x, y), yaw)

    @property
    def heading(self) -> complex:
        return cmath.exp(1j * self.yaw)

    @property
    def inverse(self) -> Pose:
        return Pose(-self.place / self.heading, -self.yaw)

    def apply(self, places: Places) -> Places:
        return self.place + self.heading * places

    def __matmul__(self, other: Pose) -> Pose:
        return Pose(self.apply(other.place), self.yaw + other.yaw)

    def to(self, other: Pose) -> Pose:
        """Return another pose as seen from this one, by the shorter turn."""
        return Pose((other.place - self.place) / self.heading, math.remainder(other.yaw - self.yaw, math.tau))
