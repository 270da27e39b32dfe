"""Walls and posts, and a laser that sees them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ccg_monitor.arrays import Array


@dataclass(frozen=True)
class Laser:
    """A laser at the body origin, facing forward. It reports −inf for too near and +inf for too far."""

    beams: int = 360
    field_of_view: float = 2 * math.pi
    range_min: float = 0.05
    range_max: float = 12.0
    noise: float = 0.005

    @property
    def angle_increment(self) -> float:
        return self.field_of_view / self.beams

    @property
    def angles(self) -> Array:
        return -self.field_of_view / 2 + self.angle_increment * np.arange(self.beams)


@dataclass(frozen=True)
class World:
    walls: Array = field(default_factory=lambda: np.empty((0, 2, 2)))  # (N, 2, 2) the two ends of each
    posts: Array = field(default_factory=lambda: np.empty((0, 3)))  # (M, 3) x, y, radius

    @classmethod
    def room(cls, left: float, bottom: float, right: float, top: float) -> World:
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=float)
        return cls(np.stack([corners, np.roll(corners, -1, axis=0)], axis=1))

    def distance(self, point: Array) -> float:
        """Return the distance from a point (x, y) to the nearest surface."""
        offset, along = point[:2] - self.walls[:, 0], self.walls[:, 1] - self.walls[:, 0]
        share = np.clip((offset * along).sum(axis=1) / (along**2).sum(axis=1), 0.0, 1.0)
        to_walls = np.hypot(*(offset - share[:, None] * along).T)
        to_posts = np.hypot(*(self.posts[:, :2] - point[:2]).T) - self.posts[:, 2]
        return float(min(to_walls.min(initial=math.inf), to_posts.min(initial=math.inf)))

    def scan(self, pose: Array, laser: Laser, random: np.random.Generator) -> Array:
        """Return the laser's ranges from a pose."""
        angles = pose[2] + laser.angles
        cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
        (x, y), (dx, dy) = (self.walls[:, 0] - pose[:2]).T, (self.walls[:, 1] - self.walls[:, 0]).T
        px, py = (self.posts[:, :2] - pose[:2]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = cos * dy - sin * dx
            travel, share = (x * dy - y * dx) / crossing, (x * sin - y * cos) / crossing
            walls = np.where((travel >= 0) & (share >= -1e-9) & (share <= 1 + 1e-9), travel, np.inf)
            entry = cos * px + sin * py - np.sqrt(self.posts[:, 2] ** 2 - (cos * py - sin * px) ** 2)
            posts = np.where(entry >= 0, entry, np.inf)
        ranges = np.minimum(walls.min(axis=1, initial=np.inf), posts.min(axis=1, initial=np.inf))
        ranges += random.normal(0.0, laser.noise, laser.beams)
        ranges[ranges > laser.range_max] = np.inf
        ranges[ranges < laser.range_min] = -np.inf
        return ranges.astype(np.float32)
