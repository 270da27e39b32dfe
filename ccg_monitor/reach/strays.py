"""Widen a tube by examples of how the robot may stray from its centre prediction.

In each direction the examples give a reach: the mean of the largest of those seen, or the largest of those assumed. It
joins the tube's own half-width as an independent error does, by the root of the sum of squares. Each of these
operations keeps a support function one, so polygons stay convex.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.reach.planar import corners, side_normals
from ccg_monitor.reach.tubes import LinearTube, PlanarTube


@dataclass(frozen=True)
class Strays:
    examples: Array  # (N, K, n) differences from the predicted signal
    assumed: int  # how many of them, at the front, are each to be covered in full
    share: float  # of the others, the largest, whose mean is to be covered

    def reach(self, values: Array) -> Array:
        """From a value for each example, along the last axis, to the size that is to be covered."""
        sizes = np.abs(values)
        seen = sizes[..., self.assumed :]
        count = max(round(self.share * seen.shape[-1]), 1)
        largest = np.partition(seen, -count, axis=-1)[..., -count:].mean(axis=-1)
        return np.asarray(np.maximum(largest, sizes[..., : self.assumed].max(axis=-1)))


def widened_linear(tube: LinearTube, strays: Strays) -> LinearTube:
    examples, start = strays.examples.transpose(1, 2, 0), ((1, 0), (0, 0))
    radii, normal_radii = (np.pad(strays.reach(values), start) for values in (examples, tube.normals @ examples))
    return replace(tube, radii=np.hypot(tube.radii, radii), normal_radii=np.hypot(tube.normal_radii, normal_radii))


def widened_planar(tube: PlanarTube, strays: Strays) -> PlanarTube:
    """Each example is a body velocity, and is integrated as it is, without linearising."""
    dt, examples = np.diff(tube.times)[:, None], np.ascontiguousarray(strays.examples.T)
    forward, sideways, turn = (examples + tube.velocities.T[..., None]) * dt
    heading = tube.centers[0, 2] + turn.cumsum(axis=0) - turn / 2
    cos, sin = np.cos(heading), np.sin(heading)
    ways = np.stack([cos * forward - sin * sideways, sin * forward + cos * sideways], axis=1).cumsum(axis=0)
    ways -= (tube.centers[1:, :2] - tube.centers[0, :2])[..., None]
    units, middle = side_normals(tube.centers), tube.centers[:, None, :2]
    support = (units @ (tube.polygons - middle).transpose(0, 2, 1)).max(axis=2)
    support[1:] = np.hypot(support[1:], strays.reach(units[1:] @ ways))
    turned, speeds = np.append(0.0, strays.reach((examples[2] * dt).cumsum(axis=0))), strays.reach(examples).T
    speed, more = np.hypot(*tube.velocities[:, :2].T), np.hypot(*speeds[:, :2].T)
    swing = more * np.abs(tube.velocities[:, 2]) + (speed + more) * speeds[:, 2]
    changes = strays.reach(np.diff(examples, axis=1, prepend=0.0)) * dt[:, 0] / 4
    return replace(
        tube,
        polygons=middle + corners(units, support),
        heading_radii=np.hypot(tube.heading_radii, turned),
        velocity_radii=np.hypot(tube.velocity_radii, speeds),
        bulge=np.hypot(tube.bulge, dt[:, 0] ** 2 / 8 * swing + np.hypot(*changes[:2])),
        heading_bulge=np.hypot(tube.heading_bulge, changes[2]),
    )
