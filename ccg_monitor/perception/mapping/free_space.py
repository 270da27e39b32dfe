"""The free places: those that a recent beam passed through, or on which the body itself has just stood."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import INSET, Body
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.sensors.rules import FRESH, SPACING
from ccg_monitor.perception.sensors.view import View

KNOWN = 10.0  # seconds for which the guard still creeps there as if it saw it
SPARSE = 0.25  # metres between two beams up to which a coarse sensor shows the space between them to be free


class Fan:
    """The space that a view shows to be free. It holds none of the view's rays, so that many can be kept."""

    def __init__(self, view: View, blind: float, gap: float) -> None:
        """``blind`` is the range within which silence tells nothing. ``gap`` is as `blind.gap`."""
        self.time, self.origin, self.facing, near = view.time, view.origin, float(view.bearings[0]), view.optics.near
        self._beams, step = (view.bearings, view.reach, view.silent), view.step
        if np.count_nonzero(known := (view.reach > 0) | view.close) < len(known):
            self._beams = view.bearings[known], view.reach[known], view.silent[known]
        self._limits = (
            near,
            max(blind, near),
            gap + 0.999 * step,
            math.inf if step <= gap else SPARSE / step,
            view.closed,
        )

    def shows(self, flag: int, places: Array) -> Array:
        """Tell which places have a flag of `kernels.wedges`."""
        return np.asarray(kernels.wedges(self._beams, places, self.origin, self._limits) & flag > 0)

    @cached_property
    def _least(self) -> Array:
        """The least reach of 1, 2, 4, … wedges from each on, for three turns."""
        (bearings, reach, _), (_, _, widest, farthest, is_closed) = self._beams, self._limits
        is_bridged = np.append(bearings[1:], bearings[0] + math.tau if is_closed else math.inf) - bearings < widest
        table = np.zeros((len(bearings).bit_length() + 1, 3 * len(bearings)), np.float32)
        table[0] = np.tile(np.minimum(np.minimum(reach, np.append(reach[1:], reach[0])), farthest) * is_bridged, 3)
        for level in range(1, len(table)):
            np.minimum(
                table[level - 1, : -(half := 2 ** (level - 1))], table[level - 1, half:], out=table[level, :-half]
            )
        return table

    def holds(self, places: Array, radii: Array | float, exempt: float) -> Array:
        """Tell which discs are free throughout, but for what is within ``exempt`` of the sensor."""
        bearings, nearest = self._beams[0], self._limits[1 if self._beams[2].any() else 0]
        if not len(bearings):
            return np.zeros(places.shape, bool)
        ranges, turned = np.abs(places - self.origin), (np.angle(places - self.origin) - bearings[0]) % math.tau
        half = np.where(ranges > radii, np.arcsin(np.minimum(radii / np.maximum(ranges, 1e-9), 1.0)), math.pi) + 1e-4
        around = (bearings - bearings[0] + math.tau * np.arange(-1, 2)[:, None]).ravel()
        first, end = around.searchsorted(turned - half) - 1, around.searchsorted(turned + half)
        level = np.log2(end - first).astype(int)
        ends = np.minimum(self._least[level, first], self._least[level, end - 2**level])
        return np.asarray(((ranges - radii > nearest) | (nearest <= exempt)) & (ranges + radii < ends))


class FreeSpace:
    """Keeps each sensor's fans of the last seconds, and those of the last metres, however long ago that was."""

    def __init__(self) -> None:
        self._recent: dict[int, deque[Fan]] = {}
        self._strides: dict[int, deque[Fan]] = {}
        self._track: deque[tuple[float, Pose]] = deque(maxlen=round(KNOWN / INSET))

    def add(self, sensor: int, fan: Fan) -> None:
        recent = self._recent.setdefault(sensor, deque())
        strides = self._strides.setdefault(sensor, deque(maxlen=round(KNOWN / SPACING)))
        if len(recent) > 2 and recent[1].time - recent[2].time < SPACING:
            del recent[1]
        recent.appendleft(fan)
        while fan.time - recent[-1].time > FRESH:
            recent.pop()
        if not strides or 2 * abs(fan.origin - strides[0].origin) + abs(fan.facing - strides[0].facing) > SPACING:
            strides.appendleft(fan)

    def drop(self, sensor: int) -> None:
        self._recent.pop(sensor, None)
        self._strides.pop(sensor, None)

    def tread(self, time: float, pose: Pose, body: Body) -> None:
        """Note where the body is."""
        if self._track and abs((step := self._track[-1][1].to(pose)).place) + body.arm * abs(step.yaw) < INSET:
            pose = self._track.pop()[1]
        self._track.append((time, pose))

    def unseen(self, places: Array, body: Body, now: float, age: float) -> Array:
        """Return the indices of the places that nothing has shown to be free within ``age`` seconds."""
        new = (fan for recent in self._recent.values() for fan in recent if now - fan.time <= age)
        old = (fan for strides in self._strides.values() for fan in strides if FRESH < now - fan.time <= age)
        left = _not_shown(itertools.chain(new, old), places, np.arange(len(places)))
        if len(left) and (steps := [pose for time, pose in self._track if now - time <= age]):
            origins, yaws = np.array(steps).T[..., None]
            near = np.abs(origins[:, 0] - places[left[0]]) < body.reach + np.abs(places[left] - places[left[0]]).max()
            left = left[
                (body.signed_distance((places[left] - origins[near]) * np.exp(-1j * yaws[near])) >= 0).all(axis=0)
            ]
        # Nothing gets close to a working sensor without being seen on its way, so what was free there still is.
        for sensor, fan in self._latest(now) if len(left) else ():
            guarded = fan.shows(kernels.GUARDED, places[left])
            left = np.append(left[~guarded], _not_shown(self._strides[sensor], places, left[guarded]))
        return left

    def holds(self, places: Array, radii: Array | float, now: float, body: tuple[Body, Pose]) -> Array:
        """Tell which discs some sensor's latest view shows to be free, wherever they are outside the body."""
        found = np.zeros(places.shape, bool)
        for _, fan in self._latest(now):
            depth = -float(body[0].signed_distance(np.array([body[1].inverse.apply(fan.origin)]))[0])
            found |= fan.holds(places, radii, max(depth, 0.0))
        return found

    def watched(self, places: Array, now: float) -> Array:
        """Tell which places some working beam is aimed at, whatever it meets on its way."""
        return np.asarray(sum((fan.shows(kernels.WATCHED, places) for _, fan in self._latest(now)), 0 * places) != 0)

    def _latest(self, now: float) -> list[tuple[int, Fan]]:
        return [(sensor, recent[0]) for sensor, recent in self._recent.items() if now - recent[0].time < FRESH / 4]


def _not_shown(fans: Iterable[Fan], places: Array, left: Array) -> Array:
    """Return those of some indices whose places no fan shows to be free."""
    for fan in fans:
        if not len(left := left[~fan.shows(kernels.FREE, places[left])]):
            break
    return left
