"""Still surroundings as a second odometer. Where the two disagree, the odometry or the sensor's mount is wrong."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sensing.matching import Match, Patches, match
from ccg_monitor.sensing.view import View

BASELINE, LONGEST = 0.39, 1.5  # seconds between two views that are compared
SLIP, SLIP_SHARE = 0.05, 0.15  # metres, and share of the way, by which good odometry may be off
TWIST, TWIST_SHARE = 0.08, 0.25  # the same for the turn, in radians
SKEW = 0.1  # seconds by which the stamps of the two may be askew
MOVING = 0.02  # metres between two views
FIRST_DEBT, MOST_DEBT = 1.0, 60.0  # seconds of driving in agreement that restore trust
FORGIVING = 0.3  # seconds by which each such second shortens the next distrust
LATENESS = 0.2  # seconds per second of distrust
LEAST_WAY, LEAST_TURN = 0.005, 0.03  # sums of squared moves that tell a mount's direction, and the whole of it
ON_BODY = 1e-3  # the weight of the prior that the sensor is near the origin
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
    """Distrusts odometry that the surroundings contradict, for longer each time, until it has been right for a while."""

    def __init__(self) -> None:
        self.finding = ""  # how the odometry was last wrong; empty while it is trusted
        self._debt = self._penalty = 0.0
        self._last: tuple[complex, float] = (0j, 0.0)

    def add(self, leg: Leg) -> None:
        seen, (speed, rate) = leg.seen, self._last
        self._last = leg.shift / leg.seconds, leg.turn / leg.seconds
        errors = ((seen.shift - leg.shift) * seen.directions.conj()).real
        way = abs(leg.shift + (errors * seen.directions).sum())
        slip = SLIP + SLIP_SHARE * max(way, abs(leg.shift)) + SKEW * abs(self._last[0] - speed)
        twist = TWIST + TWIST_SHARE * max(abs(seen.turn), abs(leg.turn)) + SKEW * abs(self._last[1] - rate)
        if np.linalg.norm(errors) > slip:
            self._distrust(f"{abs(leg.shift) / leg.seconds:.2f} m/s where they show {way / leg.seconds:.2f}")
        elif abs(seen.turn - leg.turn) > twist:
            self._distrust(f"{leg.turn / leg.seconds:.2f} rad/s where they show {seen.turn / leg.seconds:.2f}")
        elif np.linalg.norm((leg.shift * seen.directions.conj()).real) > MOVING or abs(leg.turn) > TWIST:
            self._debt = max(self._debt - leg.seconds, 0.0)
            if not self._debt:
                self.finding, self._penalty = "", max(self._penalty - FORGIVING * leg.seconds, 0.0)

    @property
    def lateness(self) -> float:
        """Seconds of travel that the guard allows for on top, while it remembers that the odometry was wrong."""
        return min(LATENESS * self._penalty, 1.0)

    def _distrust(self, finding: str) -> None:
        self.finding = finding
        self._debt = self._penalty = min(2 * self._penalty + FIRST_DEBT, MOST_DEBT)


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
