"""How a source's messages are to be read."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config.surroundings import FootprintConfig, GroundConfig, SourceConfig
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.polygons import contains, polygon_from

FARTHEST = 1e4  # metres; a coordinate beyond it is a driver's mark for no return
FRESH = 4.0  # seconds for which a place that has left the view stays free
SPACING = 0.25  # seconds between the views that are kept; also metres or radians between those kept for longer
FADING = 0.9  # share of the sensor's reach beyond which a surface may just have left it
NEAR = 1.0  # metres within which a sensor may be blind without saying so, and a return may be a part of the robot


@dataclass(frozen=True)
class Rules:
    source: SourceConfig
    gap: float  # as `blind.gap`
    footprint: FootprintConfig
    body: Body
    ground: GroundConfig

    @property
    def hiding(self) -> tuple[object, ...]:
        """All that decides which returns do not count."""
        source, footprint = self.source, self.footprint
        outline = (footprint.radius, footprint.points) if footprint.mask_inside else None
        return source.ignore_angles, source.min_range, source.min_height, source.max_height, footprint.mask, outline

    @property
    def has_masks(self) -> bool:
        return bool(self.footprint.mask_inside or self.footprint.mask)

    def ignores(self, angles: Array) -> Array:
        """Tell which angles of a scan the user has declared to carry no information."""
        ignored, edges = np.zeros(angles.shape, bool), self.source.ignore_angles
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            ignored |= (angles - first) % math.tau <= (last - first) % math.tau
        return ignored

    def masks(self, points: Array) -> Array:
        """Tell which points of the body frame the user has declared to be the robot's own."""
        own = self.body.signed_distance(points) < 0 if self.footprint.mask_inside else np.zeros(points.shape, bool)
        if self.footprint.mask:
            own |= contains(polygon_from("footprint.mask", self.footprint.mask), points)
        return own


class Mount(NamedTuple):
    matrix: Array  # (4, 4) from the message's frame to the body's
    has_height: bool  # False if the sensor's height is only assumed
    is_sensor: bool = True  # False for a frame of the world, which says nothing of where the sensor is
    assumed: bool = False  # True if nothing says where the sensor is
    level: complex = 0j  # the gradient of a level plane's height in the body frame, as the state's attitude has it

    @property
    def origin(self) -> complex:
        return complex(self.matrix[0, 3], self.matrix[1, 3])

    @property
    def height(self) -> float:
        return float(self.matrix[2, 3])

    def angles(self, rays: Array) -> Array:
        """Return the angles that the sensor gives to directions of the body frame."""
        x, y = self.matrix[:2, :2].T @ (rays.real, rays.imag)
        return np.asarray(np.arctan2(y, x))

    def floor(self, source: SourceConfig) -> float:
        """Return the height below which points are floor. The default would hide obstacles from an unknown height."""
        known = self.has_height or source.min_height != SourceConfig.min_height
        return source.min_height if known else -math.inf
