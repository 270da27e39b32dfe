"""The tube of a robot whose controller follows a path, as that controller has done so far: `future.policy: path`.

Two regressions tell how far along the path the robot gets, and how far beside it it is there. The tube covers the
largest of their recent errors, times a factor that rises with each miss, as in `Habits`.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import as_complex, as_xy, unit
from ccg_monitor.geometry.route import STEP, Route
from ccg_monitor.prediction.habits import HEADROOM, REFIT, TRIAL
from ccg_monitor.reach.planar import ANGLES, corners
from ccg_monitor.reach.tubes import PlanarTube

BEHIND = 2.0  # metres of the path behind the robot that are needed
ROUNDING = 4  # places to each side over which corners are rounded
LOOKS = (-14, -7, -3, 3, 7, 14)  # places behind and ahead whose offsets tell of the bend
BENDS = (0.15, 0.6)  # m/s²; the sideways accelerations of a timid and of a brisk controller
SETTLING = ((7, 0.5), (0, 1.0), (-7, 1.0), (-14, 0.5), (-21, 0.2))  # places from a bend, and how much it counts there
BEND = 0.15  # metres by which the path is off its tangent, 0.7 m away, in a bend of the size 1
MEMORY = 400  # audits
ASTRAY = 0.6  # metres or radians from the path at which the robot is not following it
DEBT_STEP, LARGEST_DEBT = 0.001, 1.0  # of the logarithm of the factor. A surprise spoils a whole horizon of tubes
OUTLIERS = 0.004  # share of the errors that a bound leaves out


class Motion(NamedTuple):
    """Along the path, in m/s, m/s² and seconds."""

    speed: float
    command: float
    top: float  # that has been commanded
    acceleration: float
    deceleration: float
    lag: float


class Outlook(NamedTuple):
    """What a prediction rested on, and its audit needs."""

    marks: Array  # (M,)
    curve: Array  # (M,) the rounded path
    headings: Array  # (M,) of the body along it, unwrapped
    normals: Array  # (M,)
    offsets: Array  # (M, 1 + F) what is left of the present offset there, and the regressors of the rest
    bends: Array  # (M,) the size of the bend there, or of one just before
    progress: Array  # (K, 1 + G) that of the usual controller, and the regressors of the rest


class Follower:
    def __init__(self, risk: float) -> None:
        self._risk, self._debt, self._count = risk, 0.0, 0
        self._audits: deque[tuple[Array, ...]] = deque(maxlen=MEMORY)  # along, across, the heading, and the bend
        self._weights = np.zeros(len(BENDS) + 2), np.zeros(len(LOOKS) + 2)
        # By step: short of the progress and beyond it; across and of the heading; and what a bend adds to those two.
        self._bounds, self._bent = np.zeros((6, 1)), 0

    def tube(self, held: PlanarTube, route: Route, limits: Array, motion: Motion) -> tuple[PlanarTube, Outlook] | None:
        """``held`` is the tube of the last command, and ``limits`` the allowed speeds. None if the robot is astray."""
        times, outlook = held.times[1:] - held.times[0], _outlook(held, route, limits, motion)
        if outlook is None:
            return None
        youth, rows = TRIAL / (TRIAL + self._count), np.minimum(np.arange(len(times)), self._bounds.shape[1] - 1)
        assumed = np.array((0.15 * times**2, 0.15 * times**2, 0.04 * np.sqrt(times), 0.15 * np.sqrt(times)))
        assumed = np.vstack((youth * assumed, 3 * assumed[2:] * TRIAL / (TRIAL + 4 * self._bent)))
        short, beyond, *aside = math.exp(self._debt) * np.hypot(HEADROOM * self._bounds[:, rows], assumed)
        least, fastest = held.half_widths()[1, 0], 1.03 * max(motion.top, motion.speed)
        middle = (outlook.progress @ np.append(1.0, self._weights[0])).clip(0.0, fastest * times)
        first, last = np.maximum(middle - short, -least), np.minimum(middle + beyond, fastest * times)
        marks = first[:, None] + (last - first)[:, None] * np.linspace(0.0, 1.0, 9)
        curve = outlook.curve + outlook.normals * (outlook.offsets @ np.append(1.0, self._weights[1]))
        places, bends, yaws = (
            np.interp(marks, outlook.marks, some) for some in (curve, outlook.bends, outlook.headings)
        )
        across, turned = (aside[row][:, None] + aside[row + 2][:, None] * bends for row in (0, 1))
        aims = np.interp(middle, outlook.marks, outlook.headings)
        centers, polygons = _enclosed(places, np.hypot(across, least), aims)
        low, high = (yaws - turned).min(axis=1), (yaws + turned).max(axis=1)
        poses = np.vstack((held.centers[0], np.column_stack((as_xy(centers), (low + high) / 2))))
        steps, way = np.diff(held.times), math.copysign(1.0, held.velocities[:, 0].sum())
        speeds, turns = np.diff(middle, prepend=0.0) / np.maximum(steps, steps[0]), np.diff(poses[:, 2]) / steps[0]
        swings = np.abs(np.diff(np.append(centers[0], np.append(centers, centers[-1])), 2)).clip(0, STEP) / 8
        tube = replace(
            held,
            centers=poses,
            polygons=np.concatenate((held.polygons[:1], polygons)),
            heading_radii=np.append(held.heading_radii[0], (high - low) / 2 + held.heading_radii[1]),
            velocities=np.column_stack((way * speeds, 0 * speeds, turns)),
            velocity_radii=np.column_stack((np.abs(fastest - speeds), 0 * speeds, turned.max(axis=1) / times)),
            bulge=held.bulge[0] + swings,
        )
        return tube, outlook

    def record(self, outlook: Outlook, actual: Array, *, covered: bool) -> None:
        """Take the poses that followed a prediction."""
        self._debt = min(max(self._debt + DEBT_STEP * ((not covered) - self._risk), 0.0), LARGEST_DEBT)
        places = as_complex(actual[1:, :2])
        rows = np.abs(places[:, None] - outlook.curve).argmin(axis=1)
        local = 1j * (places - outlook.curve[rows]) / outlook.normals[rows]
        along = np.column_stack((outlook.marks[rows] + local.real - outlook.progress[:, 0], outlook.progress[:, 1:]))
        across = np.column_stack((local.imag - outlook.offsets[rows, 0], outlook.offsets[rows, 1:]))
        if self._audits and abs(len(rows) - len(self._audits[-1][0])) > 2:  # another horizon
            self._audits.clear()
        self._audits.append((along, across, np.abs(actual[1:, 2] - outlook.headings[rows]), outlook.bends[rows]))
        self._count, self._bent = self._count + 1, self._bent + int(outlook.bends[rows[-1]] > 0.5)
        if not covered or self._count % REFIT == 1:
            self._refit()

    def _refit(self) -> None:
        steps = min(len(audit[0]) for audit in self._audits)
        along, across, turned, bends = (
            np.array([part[:steps] for part in parts]) for parts in zip(*self._audits, strict=True)
        )
        self._weights = _ridge(along, 0.3), _ridge(across, 0.03)
        ahead, aside = (
            rows[..., 0] - rows[..., 1:] @ w for rows, w in zip((along, across), self._weights, strict=True)
        )
        rank = len(ahead) - 1 - int(OUTLIERS * len(ahead))
        errors, is_bent = np.array((-ahead, ahead, np.abs(aside), turned)), bends > 0.3
        straight = np.concatenate((errors[:2], errors[2:] * ~is_bent))
        bounds = np.maximum.accumulate(np.partition(straight, rank, axis=1)[:, rank].clip(0.0), axis=1)
        added = (errors[2:] - bounds[2:, None]) * is_bent / np.maximum(bends, 0.3)
        added = np.maximum.accumulate(np.partition(added, rank, axis=1)[:, rank].clip(0.0), axis=1)
        self._bounds = np.vstack((bounds, added))


def _ridge(rows: Array, noise: float) -> Array:
    """Fit the first column of (N, K, 1 + F) to the others. Tubes overlap, so K² rows count as one."""
    table = rows.reshape(-1, rows.shape[2])
    moments = table.T @ table
    return np.linalg.solve(moments[1:, 1:] + (rows.shape[1] * noise) ** 2 * np.eye(len(moments) - 1), moments[1:, 0])


def _outlook(held: PlanarTube, route: Route, limits: Array, motion: Motion) -> Outlook | None:
    here, marks, (x, y, yaw) = route.here, route.marks, held.centers[0].tolist()
    rounded = replace(route, places=np.mean([route.shifted(n) for n in range(-ROUNDING, ROUNDING + 1)], axis=0))
    normals = 1j * unit(rounded.shifted(1) - rounded.shifted(-1))
    headings = np.unwrap(np.angle(normals / 1j)) + math.pi * (held.velocities[:, 0].sum() < 0)
    headings += math.tau * round((yaw - headings[here]) / math.tau)
    local, askew = 1j * (complex(x, y) - rounded.places[here]) / normals[here], yaw - headings[here]
    bends = np.array([((rounded.shifted(count) - rounded.places) / normals).real for count in LOOKS]).T
    sharpness = np.abs(bends[:, 1] + bends[:, -2]) / 2
    nearby = [share * sharpness.take(np.arange(len(marks)) + n, mode="clip") for n, share in SETTLING]
    sizes = np.sqrt(np.max(nearby, axis=0) / BEND)
    if abs(local.imag) > ASTRAY or abs(askew) > ASTRAY * (1 + min(sizes[here], 1.0)):
        return None
    marks, ahead = marks - local.real, np.maximum(marks, 0.0)
    fading = np.exp(-ahead)[:, None]
    present = fading * np.column_stack((local.imag + 0 * ahead, askew * ahead, local.imag * ahead))
    offsets = np.column_stack((present, bends - fading * bends[here]))
    curvatures = np.maximum(2 * sharpness[here:] / (STEP * LOOKS[-2]) ** 2, 1e-6)
    targets = [
        limits,
        *(np.minimum(np.sqrt(bend / curvatures), limits) for bend in BENDS),
        np.full(len(limits), math.inf),
    ]
    progress = _progress(np.minimum(targets, motion.top), route.length, np.diff(held.times), motion)
    progress[:, 1:] -= progress[:, :1]
    return Outlook(marks, rounded.places, headings, normals, offsets, sizes, progress)


def _progress(targets: Array, length: float, steps: Array, motion: Motion) -> Array:
    """Return the way (K, G + 1) of controllers that aim at speeds (G, M) along a path, and of one that holds on."""
    marks = STEP * np.arange(targets.shape[1])
    energies = np.where(marks < length, targets, 0.0) ** 2 + 2 * motion.deceleration * marks
    speeds = np.sqrt(np.minimum.accumulate(energies[:, ::-1], axis=1)[:, ::-1] - 2 * motion.deceleration * marks + 1e-9)
    found = []
    for table in [*speeds.tolist(), [motion.command]]:
        way, speed, ways = 0.0, motion.speed, []
        for step in steps.tolist():
            target = table[min(max(int((way + speed * motion.lag) / STEP), 0), len(table) - 1)]
            change = (target - speed) * (1 - math.exp(-step / motion.lag))
            change = min(max(change, -motion.deceleration * step), motion.acceleration * step)
            way, speed = way + step * (speed + change / 2), speed + change
            ways.append(way)
        found.append(ways)
    return np.transpose(found)


def _enclosed(places: Array, radii: Array, aims: Array) -> tuple[Array, Array]:
    """Return the centres and the corners of symmetric polygons round rows of discs, which lie along some headings."""
    chords = places[:, -1] - places[:, 0]
    normals = np.where(np.abs(chords) > STEP, unit(chords), np.exp(1j * aims))
    normals = normals * np.where((normals / np.exp(1j * aims)).real < 0, -1, 1)
    normals = normals[:, None] * np.exp(1j * ANGLES)
    along = (places[:, None] / normals[..., None]).real
    low, high = (along - radii[:, None]).min(axis=2), (along + radii[:, None]).max(axis=2)
    square = [0, len(ANGLES) // 2]
    centers = ((low + high)[:, square] / 2 * normals[:, square]).sum(axis=1)
    middles = (centers[:, None] / normals).real
    return centers, as_xy(centers)[:, None] + corners(as_xy(normals), np.maximum(high - middles, middles - low))
