"""A depth camera in a world with a floor that is not flat."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry import rigid
from ccg_monitor.sim.world import World


@dataclass(frozen=True)
class Camera:
    """A pinhole camera. Its cloud leaves out what is nearer than ``least_depth`` or beyond ``most_depth``."""

    height: float = 0.35
    pitch: float = 0.0  # radians by which it really looks down
    pixels: tuple[int, int] = (60, 40)
    field_of_view: tuple[float, float] = (1.4, 0.95)
    least_depth: float = 0.28
    most_depth: float = 4.5
    noise: float = 0.004  # metres
    blur: float = 0.0  # further noise, per square metre of depth
    flying: float = 0.0  # share of the pixels just past an edge that end in the air between it and the background
    holes: float = 0.0  # share of the picture that returns nothing, in patches of 2 × 2 pixels

    def cloud(self, world: World, body: Array, mount: tuple[float, float, float], random: np.random.Generator) -> Array:
        """Return (N, 3) points, with x along the axis and z up. ``body`` is a pose, ``mount`` x, y and yaw on it."""
        across, up = (
            math.tan(angle / 2) * np.linspace(-1.0, 1.0, count)
            for angle, count in zip(self.field_of_view, self.pixels, strict=True)
        )
        rays = np.stack(np.broadcast_arrays(1.0, across[:, None], up), axis=-1)
        height, pitch = world.stance(body)
        matrix = rigid.from_mount((body[0], body[1], height, 0.0, pitch, body[2]))
        matrix = matrix @ rigid.from_mount((mount[0], mount[1], self.height, 0.0, self.pitch, mount[2]))
        depths = (
            world.depths(matrix[:3, 3], rays.reshape(-1, 3) @ matrix[:3, :3].T).reshape(self.pixels).clip(None, 1e3)
        )
        if self.flying:
            padded = np.pad(depths, 1, mode="edge")
            nearest = np.min([padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2]], axis=0)
            is_flying = (depths > 1.3 * nearest) & (random.random(self.pixels) < self.flying)
            depths = np.where(is_flying, nearest + random.random(self.pixels) * np.minimum(depths - nearest, 2), depths)
        valid = depths < 2 * self.most_depth
        depths = depths + random.normal(0.0, 1.0, self.pixels) * (self.noise + self.blur * depths**2)
        if self.holes:
            patches = random.random([count // 2 + 1 for count in self.pixels]) >= self.holes
            valid &= patches.repeat(2, axis=0).repeat(2, axis=1)[: self.pixels[0], : self.pixels[1]]
        valid &= (depths >= self.least_depth) & (depths <= self.most_depth)
        return np.asarray(rays[valid] * depths[valid, None])
