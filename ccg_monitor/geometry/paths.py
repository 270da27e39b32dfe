"""Tubes made from other tubes, for the checks."""

from __future__ import annotations

import dataclasses

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import as_complex, as_xy
from ccg_monitor.reach.tubes import PlanarTube

NEGLIGIBLE = 0.004  # metres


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


def overrunning(tube: PlanarTube, shifts: list[complex]) -> PlanarTube:
    """Return the tube of a robot that gets further along its way, by as much as the furthest of some shifts leads."""
    if max(map(abs, shifts), default=0.0) < NEGLIGIBLE:
        return tube
    path = as_complex(tube.centers[:, :2])
    chord = complex(path[-1] - path[0])
    way = chord / abs(chord) if abs(chord) > 1e-12 else 1.0
    if (metres := max((shift / way).real for shift in shifts)) < NEGLIGIBLE:
        return tube
    progress = np.abs(path[1:] - path[:-1]).cumsum()
    if (length := float(progress[-1])) < NEGLIGIBLE:
        return tube
    added, centers, corners = progress * (metres * way / length), tube.centers.copy(), as_complex(tube.polygons.copy())
    centers[1:, :2] += as_xy(added)
    corners[1:] += added[:, None]
    return dataclasses.replace(tube, centers=centers, polygons=as_xy(corners))


def standing(pose: Array, time: float = 0.0) -> PlanarTube:
    """Return the tube of a robot that is exactly at a pose."""
    centers, still = np.array([pose, pose], dtype=float), np.zeros((1, 3))
    return PlanarTube(
        np.full(2, time), centers, centers[:, None, :2], np.zeros(2), still, still, np.zeros(1), np.zeros(1)
    )


def lasting(tube: PlanarTube, until: float) -> PlanarTube:
    """Return the steps that begin before a time. If the tube ends sooner, the robot stands at its end until then."""
    last = len(tube.bulge)
    if (steps := max(int(tube.times.searchsorted(until)), 1)) <= last:
        fields = [values[: steps + len(values) - last] for values in vars(tube).values()]
    else:
        fields = [np.concatenate((values, values[-1:])) for values in vars(tube).values()]
    times = fields[0].copy()
    times[-1] = max(times[-1], until)
    return PlanarTube(times, *fields[1:])
