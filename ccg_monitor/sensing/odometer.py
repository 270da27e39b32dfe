"""Still surroundings as a second odometer. Where the two disagree, the odometry or the sensor's mount is wrong."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sensing.matching import Match, Patches, match
from ccg_monitor.sensing.view import View

BASELINE, LONGEST = 0.39, 1.5  # seconds between two views that are compared
# Good odometry may be off by so many metres and radians, by these shares of the way and the turn, and by this time.
SLIP, SLIP_SHARE, SKEW = np.array((0.05, 0.08)), np.array((0.15, 0.25)), 0.25
TWIST = 0.08  # radians of turn that count as one
MOVING = 0.02  # metres or radians between two views
FIRST_DEBT, MOST_DEBT = 1.0, 60.0  # seconds of driving in agreement that restore trust
FORGIVING = 0.3  # seconds by which each such second shortens the next distrust
MOST_LATENESS, FORGETTING = 1.0, 20.0  # seconds, and those of agreement in which it fades
LEAST_WAY, LEAST_TURN = 0.003, 0.03  # sums of squared moves that tell a mount's direction, and the whole of it
ON_BODY = 5e-3  # the weight of the prior that the sensor is near the origin
ASKEW, ASIDE = 0.12, 0.07  # radians and metres by which a mount may differ from the assumed one


@dataclass(frozen=True)
class Leg:
    """The body's motion between two views, in its frame at the first: by the odometry, and by the surroundings."""

    seconds: float
    shift: complex
    turn: float
    seen: Match


class Odometer:
    """Matches each view against one that is a little older."""

    def __init__(self) -> None:
        self._key: tuple[float, Array, Patches] | None = None

    def restart(self) -> None:
        self._key = None

    def leg(self, view: View, pose: Array) -> Leg | None:
        """Take a view in the state's frame and the body's pose then. Return a leg whenever one could be measured."""
        key = self._key
        if key is not None and 0 <= view.time - key[0] < BASELINE:
            return None
        found, back = Patches.of(view), np.exp(-1j * pose[2])
        patches = Patches((found.places - complex(pose[0], pose[1])) * back, found.normals * back)
        self._key = view.time, pose, patches
        if key is None or not 0 < view.time - key[0] < LONGEST:
            return None
        then, start, earlier = key
        shift = complex(*(pose - start)[:2]) * complex(np.exp(-1j * start[2]))
        turn = math.remainder(pose[2] - start[2], math.tau)
        best = match(earlier, patches, shift, turn)
        if best is None or len(best.directions) < 2 or 2 * best.fitting < len(patches.places):
            # The odometry may be too far off to start from: the sensor may not have moved at all.
            other = match(earlier, patches, 0j, 0.0) if abs(turn) > TWIST else None
            best = other if other and other.fitting > 1.5 * (best.fitting if best else 0) else best
        return None if best is None else Leg(view.time - then, shift, turn, best)


class OdometryCheck:
    """Distrusts odometry that the surroundings contradict twice in a row, for longer each time.

    Odometry that is only a little early or late is trusted, but the guard allows for that time on top.
    """

    def __init__(self) -> None:
        self.finding = ""  # how the odometry was last wrong; empty while it is trusted
        self.lateness = 0.0  # seconds for which the robot may roll on beyond what the odometry shows
        self._debt = self._penalty = 0.0
        self._rates = np.zeros((2, 2), complex)  # the odometry's velocity and turn rate in the two legs before
        self._errors = self._ways = np.zeros(2)  # of the shift and the turn in the leg before

    def add(self, leg: Leg) -> None:
        seen, told = leg.seen, np.array((leg.shift, leg.turn))
        slip = (((seen.shift - leg.shift) * seen.directions.conj()).real * seen.directions).sum()
        errors = np.array((slip, seen.turn - leg.turn))
        ways = np.maximum(np.abs(told), np.abs(told + errors))
        changes = np.abs(told / leg.seconds - self._rates).max(axis=0)
        is_off = np.abs(errors) > SLIP + SLIP_SHARE * ways
        is_wrong = np.abs(errors + self._errors) > SLIP + SLIP_SHARE * (ways + self._ways) + SKEW * changes
        is_wrong &= (errors * self._errors.conj()).real > SLIP**2 / 2
        self._rates, self._errors, self._ways = np.array((told / leg.seconds, self._rates[0])), errors, ways
        if is_wrong.any():
            said, shown = (abs(moves[is_wrong][0]) / leg.seconds for moves in (told, told + errors))
            self.finding = f"{said:.2f} {'m/s' if is_wrong[0] else 'rad/s'} where they show {shown:.2f}"
            self._penalty = self._penalty if self._debt else min(2 * self._penalty + FIRST_DEBT, MOST_DEBT)
            self._debt = self._penalty
        elif (np.abs(told) > MOVING).any() and not is_off.any():
            self._debt = max(self._debt - leg.seconds, 0.0)
            self.finding = self.finding if self._debt else ""
            if not self._debt and np.linalg.norm((leg.shift * seen.directions.conj()).real) > MOVING:
                self._penalty = max(self._penalty - FORGIVING * leg.seconds, 0.0)
                self.lateness *= math.exp(-leg.seconds / FORGETTING)
        if is_off[0] or is_wrong[0]:
            self.lateness = min(max(self.lateness, SKEW * (1 + self._penalty)), MOST_LATENESS)


class MountCheck:
    """Estimates where a sensor is that was taken to be at the body's origin.

    If the body moves by d and turns by θ, a sensor at b that is turned by φ moves by a·d + c·(e^(iθ) − 1) in its own
    frame, with a = e^(−iφ) and c = a·b. That is linear in a and c.
    """

    def __init__(self) -> None:
        self._normal, self._moment = np.diag((1e-9, 1e-9, ON_BODY, ON_BODY)), np.zeros(4)
        self._mirrored = 0.0  # the sum of the products of the two turns
        self.aimed = self.proven = False  # whether its direction is borne out, and whether its place is too
        self.other: tuple[float, ...] = ()  # the mount that the views show, if it is not the assumed one

    def add(self, leg: Leg) -> None:
        self._mirrored += leg.turn * leg.seen.turn
        swing = complex(np.exp(1j * leg.turn)) - 1
        for direction in leg.seen.directions.conj():
            row = (np.array((leg.shift, 1j * leg.shift, swing, 1j * swing)) * direction).real
            self._normal += np.outer(row, row)
            self._moment += row * (leg.seen.shift * direction).real
        spreads = np.linalg.inv(self._normal).diagonal()
        if spreads[:2].max() > 1 / LEAST_WAY:
            return
        a, c = np.linalg.solve(self._normal, self._moment).view(complex)
        place, yaw = c / a, -float(np.angle(a))
        is_plausible, is_exact = abs(abs(a) - 1) < 0.3 and self._mirrored > -TWIST, spreads.max() < 1 / LEAST_TURN
        self.aimed = is_plausible and abs(yaw) < 3 * ASKEW
        self.proven = self.aimed and is_exact and abs(yaw) < ASKEW and abs(place) < ASIDE
        if is_plausible and not self.proven and (is_exact or not self.aimed):
            self.other = tuple(round(float(value), 2) + 0.0 for value in (place.real, place.imag, yaw))
        else:
            self.other = ()
