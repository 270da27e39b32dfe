"""Tubes: what the monitor predicts, step by step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.sets import CCG


@dataclass(frozen=True)
class PlanarTube:
    """Where a ground robot can be at K + 1 times, in the state's frame. Row 0 is the last measurement.

    At the fraction s of step k, the body origin is within ``bulge[k]`` of (1 − s)·polygons[k] ⊕ s·polygons[k + 1],
    and the heading within ``heading_bulge[k]`` of the same blend of the two heading intervals.
    """

    times: Array  # (K + 1,) seconds on the state's clock
    centers: Array  # (K + 1, 3) x, y and unwrapped yaw of the centre prediction
    polygons: Array  # (K + 1, D, 2) convex, anticlockwise, symmetric about the centre; corners may coincide
    heading_radii: Array  # (K + 1,) half-width of the heading, radians
    velocities: Array  # (K, 3) centre of the forward, sideways and turning speed during each step
    velocity_radii: Array  # (K, 3) their half-widths
    bulge: Array  # (K,) metres
    heading_bulge: Array  # (K,) radians

    def gauge(self, poses: Array) -> Array:
        """Return for a pose at each of the first times the least factor on the tube's width with which it holds it."""
        return kernels.gauge(self.centers, self.polygons, self.heading_radii, poses)

    def half_widths(self) -> Array:
        """Return (K + 1, 1) mean radii: each polygon's perimeter over 2π."""
        edges = self.polygons - np.roll(self.polygons, 1, axis=1)
        return np.asarray(np.hypot(edges[..., 0], edges[..., 1]).sum(axis=1, keepdims=True) / (2 * np.pi))

    def bounds(self) -> dict[str, Array]:
        """Return what bounds the state at each time, by its name in the files of tubes."""
        return {"polygons": self.polygons}

    def table(self) -> Array:
        """Return records with a row per time and a column per corner, as `~/tube` carries them."""
        x, y, yaw = self.centers.T[..., None]
        around = {"center_x": x, "center_y": y, "yaw": yaw, "yaw_radius": self.heading_radii[:, None]}
        return _records(self.times, corner_x=self.polygons[..., 0], corner_y=self.polygons[..., 1], **around)

    def ccg(self, step: int) -> CCG:
        """Return the poses (x, y, yaw) of a step. A symmetric polygon is the zonotope of half of its sides."""
        corners = self.polygons[step, : self.polygons.shape[1] // 2 + 1]
        generators = scipy.linalg.block_diag(np.diff(corners, axis=0).T / 2, self.heading_radii[step])
        return CCG.zonotope(self.centers[step], generators)


@dataclass(frozen=True)
class LinearTube:
    """Bounds on a state vector at K + 1 times. Row 0 is the last measurement.

    An angle starts at its measured value and runs on from there without wrapping.
    """

    times: Array  # (K + 1,) seconds on the state's clock
    centers: Array  # (K + 1, n)
    radii: Array  # (K + 1, n) half-widths
    normals: Array  # (H, n) further directions, those of the configured half-spaces
    normal_radii: Array  # (K + 1, H) half-widths of normal · state

    @property
    def lower(self) -> Array:
        return self.centers - self.radii

    @property
    def upper(self) -> Array:
        return self.centers + self.radii

    def gauge(self, states: Array) -> Array:
        """As that of a `PlanarTube`."""
        rows = slice(len(states))
        return np.asarray((np.abs(states - self.centers[rows]) / np.maximum(self.radii[rows], 1e-300)).max(axis=1))

    def half_widths(self) -> Array:
        return self.radii

    def bounds(self) -> dict[str, Array]:
        return {"lower": self.lower, "upper": self.upper}

    def table(self) -> Array:
        """Return records with a row per time and a column per state."""
        return _records(self.times, lower=self.lower, center=self.centers, upper=self.upper)

    def ccg(self, step: int) -> CCG:
        """Return the box of a step."""
        return CCG.box(self.lower[step], self.upper[step])


class Bundle(NamedTuple):
    """Outer bounds on N planar tubes with the same times."""

    times: Array  # (K + 1,)
    centers: Array  # (N, K + 1, 3)
    radii: Array  # (N, K) metres from the centre path throughout each step
    heading_radii: Array  # (N, K)
    speeds: Array  # (N, K, 3) the greatest size of each velocity
    is_bounded: Array  # (N,) whether these bounds hold

    def of(self, rows: Array) -> Bundle:
        return Bundle(self.times, *(part[rows] for part in self[1:]))


def _records(times: Array, **fields: Array) -> Array:
    columns = np.broadcast_arrays((times - times[0])[:, None], *fields.values())
    return np.stack(columns, axis=2).astype("<f8").view([(name, "<f8") for name in ("time", *fields)])[..., 0]


Tube = PlanarTube | LinearTube
