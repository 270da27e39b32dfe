"""Where and when one sensor's views were taken, as far as registration bears it out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import unit
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.registering.calibration import ASIDE, LEGS, OFFSETS, MountFit, Timing
from ccg_monitor.perception.registering.registration import LEG, SLIP, Leg, Registration, along
from ccg_monitor.perception.sensors.rules import Mount
from ccg_monitor.timeline.timeline import Timeline

DISAGREEMENT = 0.06  # metres, or twice as many radians, by which the two may differ in a second, beyond some slip


class Agreement:
    """Whether the recent legs sum to what the odometry says. Driving on ends a doubt, once the sums agree again."""

    def __init__(self) -> None:
        self.finding = ""  # how the two last differed; empty while they agree
        self.is_contrary = False  # whether they go different ways, which no slip of the wheels explains
        self.lateness = 0.0  # seconds of travel by which they have lately been apart, whatever the stamps' offset
        self._told, self._seen, self._ways = np.zeros(2, complex), np.zeros(2, complex), np.zeros(2)

    def add(self, leg: Leg, shifts: Array, turns: Array) -> None:
        """``shifts`` and ``turns`` are the odometry's, for each offset of the stamps that is plausible."""
        motion, ways = leg.seen.motion, leg.seen.directions
        errors = np.array([[along(motion.place - shift, ways) for shift in shifts.tolist()], motion.yaw - turns])
        errors[1] *= leg.seen.has_turn
        best = np.abs(errors).sum(axis=0).argmin()
        told = np.array((shifts[best], turns[best]))
        seen, fade, least = told + errors[:, best], 1 - LEG, DISAGREEMENT * np.array((1, 2))
        self._told, self._seen = fade * self._told + told, fade * self._seen + seen
        self._ways = fade * self._ways + np.maximum(np.abs(told), np.abs(seen))
        apart = abs(along(self._seen[0] - self._told[0], (unit(self._seen + self._told)[0],))) - DISAGREEMENT / 2
        self.lateness = max(self.lateness * (1 - 1 / LEGS), min(apart / max(self._ways[0], DISAGREEMENT), 1.0))
        allowed = (least + 3.5 * SLIP * self._ways) / (2 if self.finding else 1)
        is_wrong = np.abs(self._seen - self._told) > allowed
        is_opposed = (self._seen * self._told.conj()).real < np.abs(self._seen * self._told) / 2
        is_opposed &= np.minimum(np.abs(self._seen), np.abs(self._told)) > least
        self.is_contrary = bool((is_wrong & is_opposed).any() or (self.is_contrary and is_wrong.any()))
        self.finding = ""
        if is_wrong.any():
            said, shown = (abs(moves[is_wrong][0]) / (leg.end.stamp - leg.start.stamp) for moves in (told, seen))
            self.finding = f"{said:.2f} {'m/s' if is_wrong[0] else 'rad/s'} where they show {shown:.2f}"


class Alignment:
    def __init__(self, timeline: Timeline, sweep: int) -> None:
        """``sweep`` is as `Timing` takes it."""
        self.registration, self.timing, self.mount, self.agreement = (
            Registration(),
            Timing(sweep),
            MountFit(),
            Agreement(),
        )
        self.legs: deque[Leg] = deque(maxlen=8)  # that wait for the odometry
        self._timeline = timeline

    def restart(self) -> None:
        self.registration.key = None
        self.legs.clear()

    def memory(self, stated: Mount) -> dict[str, list[float]]:
        """Return what a saved model holds of it, given its mount as that is stated."""
        (place, yaw), timing = self.mount.correction, [self.timing.offset, self.timing.sweep]
        correction = [place.real, place.imag, yaw, self.mount.is_mirrored]
        return {"stated": stated.matrix.ravel().tolist(), "timing": timing, "correction": correction}

    def recall(self, memory: Mapping[str, Any], stated: Mount) -> None:
        """Start from that. Registration goes on testing it."""
        self.timing, (x, y, yaw, is_mirrored) = Timing(self.timing.stated, *memory["timing"]), memory["correction"]
        if np.allclose(memory["stated"], stated.matrix.ravel(), atol=1e-3):
            self.mount.correction, self.mount.is_mirrored = Pose(complex(x, y), yaw), bool(is_mirrored)

    def calibrate(self, mount: Mount) -> bool:
        """Compare the legs with the odometry, once that has come. Tell whether the mount has turned out far off."""
        timeline, timing = self._timeline, self.timing
        while self.legs and self.legs[0].end.stamp + timing.plausible[-1] <= timeline.end:
            leg = self.legs.popleft()
            if max(timeline.gap_at(key.stamp + timing.offset) for key in (leg.start, leg.end)) > LEG:
                continue
            start, end = timeline.poses(np.array([[leg.start.stamp], [leg.end.stamp]]) + OFFSETS)
            x, y, turns = (end - start).T  # as the odometry tells them, for each offset of the stamps
            shifts, turns = (x + 1j * y) * np.exp(-1j * start[:, 2]), (turns + math.pi) % math.tau - math.pi
            if leg.seen.has_turn:
                timing.add(leg, shifts, turns)
            plausible = OFFSETS.searchsorted(timing.plausible)
            self.agreement.add(leg, shifts[plausible], turns[plausible])
            if timing.is_mirrored:
                self.mount.mirror(mount)
            told = complex(shifts[OFFSETS.searchsorted(timing.offset)])
            if change := Pose(0j, math.pi) if timing.is_mirrored else self.mount.add(leg, told, mount):
                self.restart()
                if is_far := abs(change.yaw) + abs(change.place) > 3 * ASIDE:
                    self.timing, self.agreement = Timing(timing.stated), Agreement()
                return is_far
        return False
