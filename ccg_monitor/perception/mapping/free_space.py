"""The free places: those that a recent beam passed through, or on which the body itself has just stood."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import INSET, Body
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.sensors.view import View

FRESH = 4.0  # seconds for which a place that has left the view stays free
KNOWN = 10.0  # seconds for which the guard still creeps there as if it saw it
SPACING = 0.25  # seconds between the views that are kept; also metres or radians between those kept for longer
SPARSE = 0.25  # metres between two beams up to which a coarse sensor shows the space between them to be free


class Fan:
    """The space that a view shows to be free. It holds none of the view's rays, so that many can be kept."""

    def __init__(self, view: View, blind: float, gap: float) -> None:
        """``blind`` is the range within which silence tells nothing. ``gap`` is as `blind.gap`."""
        self.time, self.origin, self.facing, near = view.time, view.origin, float(view.bearings[0]), view.optics.near
        known, farthest = (view.reach > 0) | view.close, math.inf if view.step <= gap else SPARSE / view.step
        self._beams = view.bearings[known], view.reach[known], view.silent[known]
        self._limits = near, max(blind, near), gap + 0.999 * view.step, farthest, view.closed

    def shows(self, flag: int, places: Array) -> Array:
        """Tell which places have a flag of `kernels.wedges`."""
        return np.asarray(kernels.wedges(self._beams, places, self.origin, self._limits) & flag > 0)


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
        fans = [fan for recent in self._recent.values() for fan in recent if now - fan.time <= age]
        fans += [fan for strides in self._strides.values() for fan in strides if FRESH < now - fan.time <= age]
        left = _not_shown(fans, places, np.arange(len(places)))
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
