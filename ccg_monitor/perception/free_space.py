"""The free places: those that a recent beam passed through, or on which the body itself has just stood."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import INSET, Body
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.view import View

FRESH = 4.0  # seconds for which a place that has left the view stays free
KNOWN = 10.0  # seconds for which the guard still creeps there as if it saw it
SPACING = 0.25  # seconds between the views that are kept; also metres or radians between those kept for longer
SPARSE = 0.25  # metres between two beams up to which a coarse sensor shows the space between them to be free


class Fan:
    """The space that a view shows to be free. It holds none of the view's rays, so that many can be kept."""

    def __init__(self, view: View, blind: float, gap: float) -> None:
        """``blind`` is the range within which silence tells nothing. ``gap`` is as `blind.gap`."""
        self.time, self.origin, self.near = view.time, view.origin, max(blind, view.optics.near)
        known = np.flatnonzero((view.reach > 0) | view.close)
        self._bearings, self._reach, self._silent = view.bearings[known], view.reach[known], view.silent[known]
        self._limits = view.optics.near, gap + 0.999 * view.step, math.inf if view.step <= gap else SPARSE / view.step
        self.facing, self._closed = float(view.bearings[0]), view.closed

    @cached_property
    def _wedges(self) -> tuple[Array, Array]:
        """From where to where the space between each beam and the next is free."""
        near, widest, farthest = self._limits
        is_bridged = np.diff(self._bearings, append=self._bearings[0] + math.tau) < widest
        is_bridged[-1] &= self._closed
        ends = np.minimum(np.minimum(self._reach, np.roll(self._reach, -1)), farthest) * is_bridged
        return np.where(self._silent | np.roll(self._silent, -1), self.near, near), ends

    def spans(self, places: Array) -> tuple[Array, Array, Array]:
        """Return the range of each place, and from where to where it is free in that direction."""
        offsets = places - self.origin
        if not len(self._bearings):
            return np.abs(offsets), np.zeros(len(places)), np.zeros(len(places))
        turned = (np.angle(offsets) - self._bearings[0]) % math.tau + self._bearings[0]
        wedges = self._bearings.searchsorted(turned, side="right") - 1
        return np.abs(offsets), self._wedges[0][wedges], self._wedges[1][wedges]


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
            local = (places[left] - origins) * np.exp(-1j * yaws)
            under = np.abs(local) < body.reach
            under[under] = body.signed_distance(local[under]) < 0
            left = left[~under.any(axis=0)]
        # Nothing gets close to a working sensor without being seen on its way, so what was free there still is.
        for sensor, fan in self._latest(now) if len(left) else ():
            ranges, _, ends = fan.spans(places[left])
            guarded = (ranges < fan.near) & (ends > 0)
            left = np.append(left[~guarded], _not_shown(self._strides[sensor], places, left[guarded]))
        return left

    def watched(self, places: Array, now: float) -> Array:
        """Tell which places some working beam is aimed at, whatever it meets on its way."""
        return np.asarray(sum((fan.spans(places)[2] for _, fan in self._latest(now)), np.zeros(len(places))) > 0)

    def _latest(self, now: float) -> list[tuple[int, Fan]]:
        return [(sensor, recent[0]) for sensor, recent in self._recent.items() if now - recent[0].time < FRESH / 4]


def _not_shown(fans: Iterable[Fan], places: Array, left: Array) -> Array:
    """Return those of some indices whose places no fan shows to be free."""
    for fan in fans:
        if not len(left):
            break
        ranges, starts, ends = fan.spans(places[left])
        left = left[(ranges < starts) | (ranges >= ends)]
    return left
