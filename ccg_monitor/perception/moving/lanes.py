"""A vehicle cannot step aside as a walker can. It shows in its flat faces, and keeps to the line of its near side."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array, is_among
from ccg_monitor.perception.moving.walking import LEAST_SIZE, NOISE, SLOWEST, SWERVE

_AXES = np.exp(1j * np.linspace(0, math.pi / 2, 90, endpoint=False))


class Returns(NamedTuple):
    """Those of one view that belong to tracks."""

    time: float
    places: Array
    tracks: Array


class Lane(NamedTuple):
    tracks: Array  # the numbers of the vehicle's pieces
    edge: complex  # a point of its near side
    normal: complex  # of that side, towards the sensor
    sway: float  # m/s at which that side may come closer


def lanes(now: Returns, earlier: list[Returns], moving: Array, sensor: complex) -> Iterator[Lane]:
    """Yield the lane of each boxy thing whose near side has stayed on its line. ``earlier`` has the oldest first."""
    groups = kernels.cluster(now.places, LEAST_SIZE)
    for group in sorted(set(groups[is_among(now.tracks, moving)].tolist())):
        if not (axis := _box_axis(places := now.places[groups == group])):
            continue
        own = np.unique(now.tracks[groups == group])
        if (then := next((returns for returns in earlier if is_among(returns.tracks, own).any()), None)) is None:
            continue
        parts = kernels.cluster(then.places, LEAST_SIZE)
        before = then.places[is_among(parts, parts[is_among(then.tracks, own)])]
        for normal in axis * 1j ** np.arange(4):
            edge = places[(places / normal).real.argmax()]
            rate = -((edge - before) / normal).real.min() / (then.time - now.time)
            if ((sensor - edge) / normal).real > 0 and abs(rate) < SLOWEST:
                # A side that is seen at a slant falls apart into fragments, which all lie on its line.
                astray = now.tracks[np.abs(((now.places - edge) / normal).real) > LEAST_SIZE / 2]
                yield Lane(np.union1d(own, np.setdiff1d(now.tracks, astray)), edge, normal, SWERVE + max(rate, 0.0))


def _box_axis(places: Array) -> complex:
    """Return the direction of a side of the box that some places outline; 0 if they are too few, or rounded."""
    if len(places) < 6 or not np.count_nonzero(np.abs(places - places.sum() / len(places)) >= 1.5 * LEAST_SIZE):
        return 0j
    local = places / _AXES[:, None]
    insets = [side - side.min(axis=1, keepdims=True) for side in (local.real, -local.real, local.imag, -local.imag)]
    scatter = np.min(insets, axis=0).std(axis=1) + np.min(insets, axis=0).mean(axis=1) / 2
    return complex(_AXES[scatter.argmin()]) if scatter.min() < NOISE else 0j
