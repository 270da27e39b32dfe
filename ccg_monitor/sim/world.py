"""Walls, posts and walkers, and the lasers that see them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ccg_monitor.arrays import Array

WHEELBASE = 0.35  # metres between the points on which a robot stands


@dataclass(frozen=True)
class Laser:
    """A laser that reports −inf for too near and +inf for too far."""

    beams: int = 360
    field_of_view: float = 2 * math.pi
    range_min: float = 0.05
    range_max: float = 12.0
    noise: float = 0.005
    late: float = 0.0  # seconds by which its stamps are later than its measurements
    sweep: float = 0.0  # seconds from its first beam to its last; negative if it turns the other way than it says
    ripple: float = 0.0  # metres by which a surface seems to wave as the view of it changes
    grazing: float = 0.0  # radians; a beam that meets a wall at less is lost, and up to twice that sometimes
    mixed: float = 0.0  # share of the beams just past an edge that end in the air behind it
    fades_at: float = math.inf  # metres at which half of the beams are lost, whatever `range_max` says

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
    wall_height: float = math.inf  # for a camera; a laser sees every wall
    floor: Array = field(default_factory=lambda: np.empty((0, 2)))  # x and height, ascending in x; for a camera too
    boxes: Array = field(default_factory=lambda: np.empty((0, 2, 3)))  # the least and greatest x, y and z; likewise
    walkers: Callable[[float], Array] | None = None  # further posts, by the time
    vehicles: Callable[[float], Array] | None = None  # further walls, likewise

    def at(self, time: float) -> World:
        """Return the world with its walkers and vehicles where they are at a time."""
        if self.walkers is None and self.vehicles is None:
            return self
        posts = np.vstack([self.posts, np.reshape(self.walkers(time) if self.walkers else (), (-1, 3))])
        walls = np.vstack([self.walls, np.reshape(self.vehicles(time) if self.vehicles else (), (-1, 2, 2))])
        return replace(self, posts=posts, walls=walls, walkers=None, vehicles=None)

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
        to_boxes = np.hypot(*(point[:2].clip(self.boxes[:, 0, :2], self.boxes[:, 1, :2]) - point[:2]).T)
        return float(np.concatenate((to_walls, to_posts, to_boxes)).min(initial=math.inf))

    def scan(self, pose: Array, laser: Laser, random: np.random.Generator) -> Array:
        """Return the laser's ranges from a pose, or from a row of poses for each beam."""
        walls, posts, incidence = self._cast(pose, laser.angles)
        if laser.grazing:
            walls[incidence < laser.grazing * random.uniform(1, 2, laser.beams)] = np.inf
        ranges = np.minimum(walls, posts) + random.normal(0.0, laser.noise, laser.beams)
        if laser.ripple:
            ranges += laser.ripple * np.sin(40 * incidence + 5 * np.minimum(ranges, 1e3))
        if laser.mixed:
            edges = np.minimum(np.roll(ranges, 1), np.roll(ranges, -1))
            is_mixed = (ranges > edges + 0.5) & (random.random(laser.beams) < laser.mixed)
            ranges = np.where(is_mixed, edges + random.uniform(0, 0.5, laser.beams), ranges)
        if laser.fades_at < math.inf:
            ranges[ranges > laser.fades_at * random.uniform(0.8, 1.2, laser.beams)] = np.inf
        ranges[ranges > laser.range_max] = np.inf
        ranges[ranges < laser.range_min] = -np.inf
        return np.asarray(ranges, np.float32)

    def stance(self, pose: Array) -> tuple[float, float]:
        """Return the height of a robot that stands on the floor, and by how much it looks down."""
        if not len(self.floor):
            return 0.0, 0.0
        front, rear = np.interp(pose[0] + WHEELBASE / 2 * math.cos(pose[2]) * np.array((1, -1)), *self.floor.T).tolist()
        return (front + rear) / 2, math.asin(max(min((rear - front) / WHEELBASE, 1.0), -1.0))

    def depths(self, eye: Array, rays: Array) -> Array:
        """Return the multiple of each of (N, 3) rays from a point at which it meets something."""
        runs, rises = np.hypot(rays[:, 0], rays[:, 1]), rays[:, 2]
        walls, posts, _ = self._cast(np.array((eye[0], eye[1], 0.0)), np.arctan2(rays[:, 1], rays[:, 0]))
        profile = self.floor if len(self.floor) else np.zeros((1, 2))
        profile = np.vstack([(-1e4, profile[0, 1]), profile, (1e4, profile[-1, 1])])
        with np.errstate(divide="ignore", invalid="ignore"):  # a ray that clears the nearest wall clears all
            depths = np.fmin(np.where(eye[2] + rises * walls / runs <= self.wall_height, walls, np.inf), posts) / runs
            for (x0, z0), (x1, z1) in pairwise(profile):
                normal = np.array((z0 - z1, 0.0, x1 - x0))
                found = (np.array((x0, 0.0, z0)) - eye) @ normal / (rays @ normal)
                is_on = np.abs(2 * (eye[0] + found * rays[:, 0]) - x0 - x1) <= x1 - x0 + 1e-9
                depths = np.where((found > 0) & is_on & (found < depths), found, depths)
            for low, high in self.boxes:
                first, second = (low - eye) / rays, (high - eye) / rays
                found = np.fmin(first, second).max(axis=1)
                depths = np.where(
                    (found > 0) & (found <= np.fmax(first, second).min(axis=1)) & (found < depths), found, depths
                )
        return np.asarray(depths)

    def _cast(self, pose: Array, angles: Array) -> tuple[Array, Array, Array]:
        """Return at each angle the range of the nearest wall and of the nearest post, and the angle to that wall."""
        x0, y0, yaw = np.reshape(pose, (-1, 3)).T[..., None]
        cos, sin = np.cos(yaw + angles[:, None]), np.sin(yaw + angles[:, None])
        x, y, (dx, dy) = self.walls[:, 0, 0] - x0, self.walls[:, 0, 1] - y0, (self.walls[:, 1] - self.walls[:, 0]).T
        px, py = self.posts[:, 0] - x0, self.posts[:, 1] - y0
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = cos * dy - sin * dx
            travel, share = (x * dy - y * dx) / crossing, (x * sin - y * cos) / crossing
            walls = np.where((travel >= 0) & (share >= -1e-9) & (share <= 1 + 1e-9), travel, np.inf)
            entry = cos * px + sin * py - np.sqrt(self.posts[:, 2] ** 2 - (cos * py - sin * px) ** 2)
            posts = np.where(entry >= 0, entry, np.inf)
        nearest = walls.min(axis=1, initial=np.inf)
        sines = np.abs(crossing / np.hypot(dx, dy)).min(axis=1, initial=1.0, where=walls == nearest[:, None])
        return nearest, posts.min(axis=1, initial=np.inf), np.arcsin(sines)
