"""Limits on numbers: the bounds and half-spaces of a state vector, and a ground robot's speeds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config.surroundings import LimitsConfig
from ccg_monitor.reach.tubes import LinearTube, PlanarTube
from ccg_monitor.reasons import NO_REASON, Advice, Reason, Violation
from ccg_monitor.surroundings.finding import Finding, Status

UNITS = {Violation.SPEED_LIMIT.word: "m/s", Violation.TURN_RATE_LIMIT.word: "rad/s"}


@dataclass(frozen=True)
class Slacks:
    """How far a tube and its centre are from breaking each of L limits, at T times between which they are linear."""

    causes: list[Reason]
    times: Array  # (T,)
    tube: Array  # (T, L)
    center: Array  # (T, L)
    states: Sequence[tuple[int, ...]] = ()  # that each limit of a state vector is about, the weightiest first

    def joined(self, cause: Reason, tube: Array, center: Array, states: tuple[int, ...]) -> Slacks:
        """Return these with one more limit."""
        columns = np.column_stack([self.tube, tube]), np.column_stack([self.center, center])
        return Slacks([*self.causes, cause], self.times, *columns, [*self.states, states])

    def contact_times(self) -> Array:
        """Return when the tube first breaks each limit; infinite if it does not."""
        broken, columns = self.tube < 0, np.arange(self.tube.shape[1])
        row = broken.argmax(axis=0)
        earlier = np.maximum(row - 1, 0)
        before, after = self.tube[earlier, columns], self.tube[row, columns]
        share = np.divide(before, before - after, out=np.zeros(len(row)), where=row > 0)
        times = self.times[earlier] + share * (self.times[row] - self.times[earlier])
        return np.where(broken.any(axis=0), times, math.inf)

    def finding(self) -> Finding:
        times, margin, struck = self.contact_times(), float(self.tube.min()), (self.center < 0).any(axis=0)
        unit = UNITS.get(self.causes[self.tube.min(axis=0).argmin()].cause, "")
        if times.min() == math.inf:
            return Finding(Status.SAFE, NO_REASON, margin, math.inf, unit=unit)
        first = int(np.where(struck | ~struck.any(), times, math.inf).argmin())
        status = Status.UNSAFE if struck.any() else Status.WARNING
        reason = self.causes[first].advising(Advice.PATH_CROSSES_LIMIT if struck.any() else Advice.TUBE_TOUCHES_LIMIT)
        states = self.states[first] if self.states else ()
        return Finding(status, reason, margin, float(times.min()), unit=unit, states=states)

    def refusal(self, instead: Slacks | None = None) -> Reason:
        """A limit that the tube starts beyond is excused if the centre gets no further beyond it.

        So is one that the centre comes no nearer to than it would in the stop that is sent ``instead``.
        """
        recovering = (self.tube[0] < 0) & (self.center >= self.center[0] - 1e-12).all(axis=0)
        if instead is not None:
            recovering |= self.center.min(axis=0) >= instead.center.min(axis=0) - 1e-12
        refused = (self.tube < 0).any(axis=0) & ~recovering
        return self.causes[refused.argmax()] if refused.any() else NO_REASON


def linear_limits(
    tube: LinearTube, names: Sequence[str], limits: LimitsConfig, angles: Sequence[str]
) -> tuple[list[Reason], Array, Array, Array, list[tuple[int, ...]]]:
    """Return for the finite bounds, and the half-spaces ``tube.normals · state ≤ offsets``: their causes, their inward
    normals (L, n), the centre's slacks (T, L), the tube's half-widths along them, and the states that each is about.

    A half-space's slack is the distance from its plane. An angle counts in the turn that is nearest its bounds.
    """
    centers, offsets = tube.centers.copy(), limits.offsets
    lower, upper = np.array(limits.lower or [-math.inf] * len(names)), np.array(limits.upper or [math.inf] * len(names))
    for index, name in enumerate(names):
        if name in angles and upper[index] - lower[index] < 2 * math.pi:
            middle = (lower[index] + upper[index]) / 2
            centers[:, index] -= 2 * math.pi * round((centers[0, index] - middle) / (2 * math.pi))
    lengths = np.linalg.norm(tube.normals, axis=1)
    center = np.hstack((centers - lower, upper - centers, (np.array(offsets) - centers @ tube.normals.T) / lengths))
    radii = np.hstack((tube.radii, tube.radii, tube.normal_radii / lengths))
    causes = [limit(field=name) for limit in (Violation.LOWER_LIMIT, Violation.UPPER_LIMIT) for name in names]
    causes += [Violation.HALF_SPACE(row=row) for row in range(len(offsets))]
    states = [(index,) for index in range(len(names))] * 2
    states += [tuple(np.argsort(-np.abs(row))[: np.count_nonzero(row)].tolist()) for row in tube.normals]
    kept = np.flatnonzero(np.isfinite(center[0]))
    normals = np.vstack([np.eye(len(names)), -np.eye(len(names)), -tube.normals / lengths[:, None]])
    return [causes[i] for i in kept], normals[kept], center[:, kept], radii[:, kept], [states[i] for i in kept]


def linear_slacks(tube: LinearTube, names: Sequence[str], limits: LimitsConfig, angles: Sequence[str]) -> Slacks:
    """Return the slacks of `linear_limits` at the tube's times, and half way between them."""
    causes, _, center, radii, states = linear_limits(tube, names, limits, angles)
    times, below = np.interp(np.arange(2 * len(center) - 1) / 2, np.arange(len(center)), tube.times), dips(center)
    return Slacks(causes, times, _halved(center - radii, below), _halved(center, below), states)


def dips(slacks: Array) -> Array:
    """Return how far each slack may fall below its values at the ends of each step, as a smooth signal would.

    It follows a parabola with the lesser of the curvatures at the two ends, so a signal that levels off has no dip.
    """
    if len(slacks) < 3:
        return np.full((len(slacks) - 1, slacks.shape[1]), -math.inf)
    bends = np.pad(np.diff(slacks, 2, axis=0), ((1, 1), (0, 0)), mode="reflect")
    curvature = np.minimum(bends[:-1], bends[1:])
    excess = curvature / 2 - np.abs(np.diff(slacks, axis=0))
    return np.divide(excess**2, 2 * curvature, out=np.full(excess.shape, -math.inf), where=excess > 0)


def _halved(slacks: Array, below: Array) -> Array:
    """Return the slacks at the rows and half way between them."""
    result = np.repeat(slacks, 2, axis=0)[:-1]
    result[1::2] = np.minimum((slacks[:-1] + slacks[1:]) / 2, np.minimum(slacks[:-1], slacks[1:]) - below)
    return result


def speed_slacks(tube: PlanarTube, speed: float, turn_rate: float) -> Slacks:
    """Return the slacks of the limits that are not 0. A step's speed counts from the step's start."""
    both = np.abs(tube.velocities) + np.array([tube.velocity_radii, np.zeros_like(tube.velocity_radii)])
    columns = np.stack((speed - np.hypot(both[..., 0], both[..., 1]), turn_rate - both[..., 2]), axis=2)
    outer, center = np.repeat(columns[..., [speed > 0, turn_rate > 0]], 2, axis=1)
    causes = [Violation.SPEED_LIMIT()] * (speed > 0) + [Violation.TURN_RATE_LIMIT()] * (turn_rate > 0)
    return Slacks(causes, np.repeat(tube.times, 2)[1:-1], outer, center)
