"""Whether a sensor's still surroundings move as the odometry says."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.perception.registration import Leg, along

DISAGREEMENT = (0.06, 0.12)  # metres and radians by which the two may differ in a second or so,
SHARE = 0.35  # and this share of the way and the turn on top
FADE = 0.7  # of the sums, per leg


class Agreement:
    """Sums the recent legs. A doubt ends once the sums agree again, so driving on is always a way out."""

    def __init__(self) -> None:
        self.finding = ""  # how the two last differed; empty while they agree
        self.is_contrary = False  # whether they go different ways, which no slip of the wheels explains
        self._told, self._seen, self._ways = np.zeros(2, complex), np.zeros(2, complex), np.zeros(2)

    def add(self, leg: Leg, shifts: Array, turns: Array) -> None:
        """``shifts`` and ``turns`` are the odometry's, for each offset of the stamps that is plausible."""
        motion, ways = leg.seen.motion, leg.seen.directions
        errors = np.array([[along(motion.place - shift, ways) for shift in shifts.tolist()], motion.yaw - turns])
        errors[1] *= leg.seen.has_turn
        best = np.abs(errors).sum(axis=0).argmin()
        told = np.array((shifts[best], turns[best]))
        seen = told + errors[:, best]
        self._told, self._seen = FADE * self._told + told, FADE * self._seen + seen
        self._ways = FADE * self._ways + np.maximum(np.abs(told), np.abs(seen))
        allowed = (DISAGREEMENT + SHARE * self._ways) / (2 if self.finding else 1)
        is_wrong = np.abs(self._seen - self._told) > allowed
        is_opposed = (self._seen * self._told.conj()).real < np.abs(self._seen * self._told) / 2
        is_opposed &= np.minimum(np.abs(self._seen), np.abs(self._told)) > DISAGREEMENT
        self.is_contrary = bool((is_wrong & is_opposed).any() or (self.is_contrary and is_wrong.any()))
        self.finding = ""
        if is_wrong.any():
            said, shown = (abs(moves[is_wrong][0]) / (leg.end.stamp - leg.start.stamp) for moves in (told, seen))
            self.finding = f"{said:.2f} {'m/s' if is_wrong[0] else 'rad/s'} where they show {shown:.2f}"
