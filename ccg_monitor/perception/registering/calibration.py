"""What registration shows of a sensor: how late its stamps are, which way it sweeps, and how it is mounted."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.registering.registration import SCALES, SLIP, Leg, Patches, match
from ccg_monitor.perception.sensors.rules import Mount
from ccg_monitor.perception.sensors.view import RESOLUTION

OFFSETS = np.arange(-50, 11) / 50  # seconds that may have to be added to a stamp
SWEEPS = (1, -1, 0)  # the beams are measured in the stated order, in the other, or all at once
USUAL_OFFSET = 0.15  # seconds, the deviation before any evidence
DECISIVE = 4.0  # twice the logarithm of the odds at which one explanation beats another
LEGS = 100  # that tell something, and are remembered
BATCH = 0.04  # of the rows that a mount has been fitted to: fewer new legs cannot move it
ASIDE = 0.05  # metres or radians to which a mount must be known, and by which it must be off to be corrected
_PRIOR = np.diag((1e-9, 1e-9, 1, 1)) / (2 * ASIDE) ** 2  # on the correction of a mount


class Timing:
    """The offset of the stamps under which the legs fit the odometry best, and the direction of the sweep."""

    def __init__(self, stated: int, offset: float | None = None, sweep: int | None = None) -> None:
        """``stated`` is 1 if the driver says that the beams are measured in turn. The others are as last known."""
        self._costs = np.zeros((3, len(OFFSETS)))  # of the shifts, the turns, and the turns as a mirror shows them
        self._sweeps = DECISIVE * (np.array(SWEEPS) == (stated if sweep is None else sweep))  # the evidence for each
        self.stated, self._prior = stated, (OFFSETS / USUAL_OFFSET) ** 2
        if offset is not None:
            self._prior = np.minimum(self._prior + 2 * DECISIVE, (5 * (OFFSETS - offset) / USUAL_OFFSET) ** 2)
        self._settle()

    @property
    def sweep(self) -> int:
        return SWEEPS[self._sweeps.argmax()]

    @property
    def is_mirrored(self) -> bool:
        return bool(self._costs[2].min() + 2 * DECISIVE < self._costs[1].min())

    def add(self, leg: Leg, shifts: Array, turns: Array) -> None:
        """``shifts`` and ``turns`` are the odometry's, for each of ``OFFSETS``."""
        seen = leg.seen.motion
        slips = sum(((shifts - seen.place) * way.conjugate()).real ** 2 for way in leg.seen.directions) + 0 * turns
        sizes = RESOLUTION + SLIP * np.array([[abs(seen.place)], [abs(seen.yaw)], [abs(seen.yaw)]])
        costs = np.log1p(np.array([slips, (turns - seen.yaw) ** 2, (turns + seen.yaw) ** 2]) / sizes**2)
        both = (costs[0] + costs[1]).tolist()
        self._costs = self._costs * (1 - 2 / LEGS if max(both) - min(both) > 1 else 1.0) + costs
        self._compare_sweeps(leg)
        self._settle()

    def _settle(self) -> None:
        costs = self._costs[0] + self._costs[1] + self._prior
        self.offset = float(OFFSETS[best := costs.argmin()])
        self.plausible = OFFSETS[costs < costs[best] + DECISIVE]

    def _compare_sweeps(self, leg: Leg) -> None:
        """The wrong direction bends a scan by as much as the robot turns during it. That shows where this changes."""
        if leg.end.view.phases is None or abs(leg.end.sweep.yaw - leg.start.sweep.yaw) < SCALES[1] / 2:
            return
        gains = np.zeros(len(SWEEPS))
        for index, factor in enumerate(SWEEPS):
            if factor != self.sweep:
                start, end = (Patches.of(key.view.deskewed(key.sweep, factor)) for key in (leg.start, leg.end))
                gains[index] = (match(end, start, leg.seen.motion).fit - leg.seen.fit) / SLIP
        self._sweeps = np.maximum(self._sweeps + gains - (self._sweeps + gains).max(), -3 * DECISIVE)


class MountFit:
    """Estimates by how much a sensor's mount is off, and corrects it where that is certain.

    If the body moves by d and turns by θ, a sensor that is off by the shift b and the turn φ seems to move by
    a·d + c·(e^(iθ) − 1), with a = e^(−iφ) and c = a·b. That is linear in a and c.
    """

    def __init__(self) -> None:
        self.correction, self.is_mirrored = Pose(), False
        self.is_aimed = self.is_placed = False  # whether its direction is borne out, and whether its place is too
        self._unfitted = 0  # legs since the last fit
        self._legs = np.empty((0, 4), complex)  # d, e^(iθ), the shift seen, and a direction in which that is measured

    @property
    def is_far_off(self) -> bool:
        return self.is_mirrored or abs(self.correction.yaw) > 3 * ASIDE

    def corrected(self, mount: Mount) -> Mount:
        if not mount.is_sensor or (self.correction == Pose() and not self.is_mirrored):
            return mount
        matrix = mount.matrix * (1, -1 if self.is_mirrored else 1, 1, 1)
        columns = self.correction.heading * (matrix[0] + 1j * matrix[1]) + (0, 0, 0, self.correction.place)
        matrix[:2] = columns.real, columns.imag
        return mount._replace(matrix=matrix)

    def mirror(self, mount: Mount) -> None:
        """Read the sensor, whose corrected mount this is, the other way round from now on."""
        self.is_mirrored, self.is_aimed, self.is_placed = not self.is_mirrored, False, False
        flip = cmath.exp(2j * math.atan2(mount.matrix[1, 0], mount.matrix[0, 0]))
        self._legs[:, 1:] = self._legs[:, 1:].conj()
        self._change(mount.origin - flip * mount.origin.conjugate(), flip)

    def _change(self, shift: complex, turn: complex) -> None:
        """Make the legs what they would have been, had the views been moved by z ↦ shift + turn·z."""
        self._legs[:, 2:] *= turn
        self._legs[:, 2] += shift * (1 - self._legs[:, 1])

    def add(self, leg: Leg, told: complex, mount: Mount) -> Pose | None:
        """Take a leg and the odometry's shift in it. Return the further correction that they call for, if any."""
        seen = leg.seen.motion
        if rows := [(told, seen.heading, seen.place, way) for way in leg.seen.directions]:
            self._legs = np.concatenate((self._legs, rows))[-2 * LEGS :]
        self._unfitted += 1
        if self.is_placed and self._unfitted < BATCH * len(self._legs):
            return None
        self._unfitted = 0
        d, turns, shifts, ways = self._legs.T
        columns = (np.array((d, 1j * d, turns - 1, 1j * (turns - 1), shifts)) / ways).real
        columns /= RESOLUTION / 2 + SLIP * (np.abs(d) + ASIDE * np.abs(turns - 1))
        estimate = np.array((1.0, 0.0, 0.0, 0.0))
        for _ in range(3):  # one skid in a sharp turn would outweigh all other legs, so those that misfit count less
            squares = (columns[4] - estimate @ columns[:4]) ** 2
            weighted = columns[:4] / (1 + squares / (DECISIVE * (1 + np.sort(squares)[len(d) // 2 :][:1].sum())))
            inverse = np.linalg.inv(weighted @ columns[:4].T + _PRIOR)
            estimate = inverse @ (weighted @ columns[4])
        scatter = max((((columns[4] - estimate @ columns[:4]) ** 2).sum() + 4) / max(len(d), 1), SLIP)
        scatter *= max(4 * scatter, 1.0)  # errors that are larger than slip come in runs
        askew, aside = np.sqrt(scatter * inverse.diagonal().reshape(2, 2).max(axis=1))
        a, c = estimate.view(complex).tolist()
        if not (abs(abs(a) - 1) < 3 * SLIP and askew < 5 * ASIDE):
            return None
        yaw, place = -cmath.phase(a), c / a
        self.is_aimed, self.is_placed = True, self.is_placed or max(askew, aside) < ASIDE
        turn = Pose(0j, yaw)
        change = Pose(mount.origin - turn.apply(mount.origin), yaw)
        # A base that skids does not turn about its origin, which looks like a mount that is a little off.
        if abs(place - change.place) > 2 * aside + ASIDE * (0.5 if mount.assumed else 2) and aside < ASIDE:
            change = Pose(place, yaw)
        elif abs(yaw) < 3 * askew + ASIDE / 2:
            return None
        self.correction = change @ self.correction
        self._change(change.place, change.heading)
        return change
