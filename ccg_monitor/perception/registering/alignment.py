"""Where and when one sensor's views were taken, as far as registration bears it out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.registering.calibration import ASIDE, LEGS, OFFSETS, MountFit, Timing
from ccg_monitor.perception.registering.registration import LEG, SLIP, Leg, Registration, along
from ccg_monitor.perception.sensors.rules import Mount
from ccg_monitor.timeline.timeline import Timeline

DISAGREEMENT = 0.06  # metres, or twice as many radians, by which the two may differ in a second, beyond some slip


class _Sums(NamedTuple):
    """Of the shifts or the turns of recent legs, which fade."""

    told: complex = 0j  # by the odometry
    seen: complex = 0j
    way: float = 0.0

    def plus(self, told: complex, seen: complex) -> _Sums:
        fade = 1 - LEG
        return _Sums(fade * self.told + told, fade * self.seen + seen, fade * self.way + max(abs(told), abs(seen)))

    def differ(self, least: float, strictness: float) -> bool:
        return abs(self.seen - self.told) > (least + 3.5 * SLIP * self.way) / strictness

    def oppose(self, least: float) -> bool:
        product = self.seen * self.told.conjugate()
        return product.real < abs(product) / 2 and min(abs(self.seen), abs(self.told)) > least


class Agreement:
    """Whether the recent legs sum to what the odometry says. Driving on ends a doubt, once the sums agree again."""

    def __init__(self) -> None:
        self.finding = ""  # how the two last differed; empty while they agree
        self.is_contrary = False  # whether they go different ways, which no slip of the wheels explains
        self.lateness = 0.0  # seconds of travel by which they have lately been apart, whatever the stamps' offset
        self._shift, self._turn = _Sums(), _Sums()

    def add(self, leg: Leg, shifts: Array, turns: Array) -> None:
        """``shifts`` and ``turns`` are the odometry's, for each offset of the stamps that is plausible."""
        motion, ways = leg.seen.motion, leg.seen.directions
        options = [
            (shift, along(motion.place - shift, ways), turn, (motion.yaw - turn) * leg.seen.has_turn)
            for shift, turn in zip(shifts.tolist(), turns.tolist(), strict=True)
        ]
        shift, slip, turn, skid = min(options, key=lambda option: abs(option[1]) + abs(option[3]))
        self._shift, self._turn = self._shift.plus(shift, shift + slip), self._turn.plus(turn, turn + skid)
        told, seen, way = self._shift
        apart = abs(along(seen - told, ((seen + told) / abs(seen + told) if seen + told else 1,))) - DISAGREEMENT / 2
        self.lateness = max(self.lateness * (1 - 1 / LEGS), min(apart / max(way, DISAGREEMENT), 1.0))
        both = (self._shift, DISAGREEMENT), (self._turn, 2 * DISAGREEMENT)
        wrong = [(sums, least) for sums, least in both if sums.differ(least, 2 if self.finding else 1)]
        self.is_contrary = bool(wrong) and (self.is_contrary or any(sums.oppose(least) for sums, least in wrong))
        self.finding = ""
        if wrong:
            said, error, name = (shift, slip, "m/s") if wrong[0][0] is self._shift else (turn, skid, "rad/s")
            seconds = leg.end.stamp - leg.start.stamp
            self.finding = f"{abs(said) / seconds:.2f} {name} where they show {abs(said + error) / seconds:.2f}"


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
