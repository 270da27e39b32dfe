"""Tubes made from other tubes, for the checks."""

from __future__ import annotations

import dataclasses

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import as_complex, as_xy, unit
from ccg_monitor.reach.tubes import PlanarTube

MERGED_STEPS = 10
MERGE_ERROR = 0.004  # metres


def center_of(tube: PlanarTube) -> PlanarTube:
    """Return the tube's centre prediction, as a tube without width."""
    none = np.zeros(len(tube.bulge))
    return dataclasses.replace(
        tube,
        polygons=tube.centers[:, None, :2],
        heading_radii=np.zeros(len(tube.times)),
        velocity_radii=np.zeros_like(tube.velocity_radii),
        bulge=none,
        heading_bulge=none,
    )


def overrunning(tube: PlanarTube, shifts: Array) -> PlanarTube:
    """Return the tube of a robot that gets further along its way, by as much as the furthest of some shifts leads."""
    path = as_complex(tube.centers[:, :2])
    progress, way = np.append(0.0, np.cumsum(np.abs(np.diff(path)))), unit(path[-1:] - path[0])
    if (metres := (shifts / way).real.max(initial=0.0)) < MERGE_ERROR or progress[-1] < MERGE_ERROR:
        return tube
    added = as_xy(metres * way * progress / progress[-1])
    centers = tube.centers + np.column_stack((added, 0 * progress))
    return dataclasses.replace(tube, centers=centers, polygons=tube.polygons + added[:, None])


def standing(pose: Array, time: float = 0.0) -> PlanarTube:
    """Return the tube of a robot that is exactly at a pose."""
    centers, still = np.array([pose, pose], dtype=float), np.zeros((1, 3))
    return PlanarTube(
        np.full(2, time), centers, centers[:, None, :2], np.zeros(2), still, still, np.zeros(1), np.zeros(1)
    )


def merged(tube: PlanarTube, arm: float) -> PlanarTube:
    """Return a tube of fewer steps that covers the same poses, though not at the same times or speeds.

    What the skipped rows stray from the blend of the kept ones goes into the bulges. ``arm`` is metres per radian.
    """
    count = MERGED_STEPS
    if len(tube.bulge) < 2 * count:
        return tube
    corners = as_complex(tube.polygons)
    sides = tube.centers[:, 2:] + tube.heading_radii[:, None] * (-1, 1)
    change = np.abs(np.diff(corners, axis=0)).max(axis=1) + arm * np.abs(np.diff(sides, axis=0)).max(axis=1)
    progress = np.concatenate(([0.0], np.cumsum(change + 1e-9)))
    while 2 * count <= len(change):
        inner = np.searchsorted(progress, progress[-1] * np.arange(count) / count)
        rows = np.union1d(inner, [len(change)])
        group = np.repeat(np.arange(len(rows) - 1), np.diff(rows))
        first, last = rows[group], rows[group + 1]
        share = ((progress[:-1] - progress[first]) / (progress[last] - progress[first]))[:, None]
        strays = [
            np.maximum.reduceat(np.abs(x[:-1] - x[first] - share * (x[last] - x[first])).max(axis=1), rows[:-1])
            for x in (corners, sides)
        ]
        if (strays[0] + arm * strays[1]).max() <= MERGE_ERROR:
            return PlanarTube(
                times=tube.times[rows],
                centers=tube.centers[rows],
                polygons=tube.polygons[rows],
                heading_radii=tube.heading_radii[rows],
                velocities=tube.velocities[rows[:-1]],
                velocity_radii=tube.velocity_radii[rows[:-1]],
                bulge=np.maximum.reduceat(tube.bulge, rows[:-1]) + strays[0],
                heading_bulge=np.maximum.reduceat(tube.heading_bulge, rows[:-1]) + strays[1],
            )
        count *= 2
    return tube
