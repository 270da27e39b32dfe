"""The robot's footprint."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry import polygons
from ccg_monitor.geometry.obstacles import Obstacles

INSET, SPACING, MOST_POINTS = 0.03, 0.08, 48  # of the inner outline, in metres


class Body:
    """A simple polygon in the body frame, or a disc of some radius about its origin."""

    def __init__(self, corners: Array | None = None, radius: float = 0.0) -> None:
        self.round = corners is None
        self.corners: Array = np.zeros(1, complex) if corners is None else corners
        self.radius = radius if corners is None else 0.0
        self.arm = float(np.abs(self.corners).max())  # how far a corner moves per radian of turn
        self.reach = self.arm + self.radius
        parts = [self.corners] if corners is None else polygons.convex_parts(corners)
        self.parts = _padded(parts)  # (P, M) convex polygons whose union is the body
        self.anchor = complex(parts[0].mean())  # some point of the body
        self.outline: Array = radius * np.exp(2j * np.pi * np.arange(48) / 48) if corners is None else corners

    def signed_distance(self, points: Array) -> Array:
        """Return the distance from points in the body frame to the outline; negative inside."""
        return np.abs(points) - self.radius if self.round else kernels.outline(self.corners, points)

    def support(self, directions: Array) -> Array:
        """Return how far the body extends along unit directions of its frame."""
        extent: Array = (directions[..., None].conj() * self.corners).real.max(axis=-1) + self.radius
        return extent

    @cached_property
    def rim(self) -> Array:
        """Points all round the outline, its corners among them."""
        if self.round:
            return self.outline[::2]
        return (
            Obstacles(self.corners, polygons.following(self.corners)).sampled(0j, 2 * self.reach, self.reach / 4).starts
        )

    @cached_property
    def inner_outline(self) -> Array:
        """Points all round the body, ``INSET`` inside its outline where it is thick enough for that."""
        if self.round:
            count = min(max(math.ceil(2 * math.pi * self.radius / SPACING), 12), MOST_POINTS)
            return max(self.radius - INSET, 0.0) * np.exp(2j * np.pi * np.arange(count) / count)
        edges = polygons.following(self.corners) - self.corners
        spacing = max(SPACING, float(np.abs(edges).sum()) / MOST_POINTS)
        points = []
        for corner, edge in zip(self.corners, edges, strict=True):
            ends = min(INSET / abs(edge), 0.5)
            points.append(
                corner
                + edge * (np.linspace(ends, 1 - ends, math.ceil(abs(edge) / spacing) + 1) + 1j * INSET / abs(edge))
            )
        return np.concatenate(points)

    def exits(self, starts: Array, directions: Array) -> Array:
        """Return how far each ray runs until it first leaves the body: 0 if it starts outside."""
        if self.round:
            local = starts * directions.conj()
            lengths = np.sqrt(np.maximum(self.radius**2 - local.imag**2, 0.0)) - local.real
        else:
            a = (self.corners[:, None] - starts) * directions.conj()
            b = (polygons.following(self.corners)[:, None] - starts) * directions.conj()
            outward = (a.imag <= 0) & (b.imag > 0)
            hits = polygons.cross(a, b) / np.where(outward, b.imag - a.imag, 1.0)
            lengths = np.where(outward & (hits >= 0), hits, 2 * self.reach).min(axis=0)
        return np.where(self.signed_distance(starts) < 0, lengths, 0.0)


def _padded(rows: list[Array]) -> Array:
    """Stack rows of different lengths by repeating entries."""
    width = max(len(row) for row in rows)
    return np.array([np.resize(row, width) for row in rows])
