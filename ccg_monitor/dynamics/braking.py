"""How hard a ground robot has been seen to brake.

A linear model scales a stop with the speed. A base with an acceleration limit does not, so a fast stop is longer than
a model learned at low speed says. What holds for both is that the deceleration is a concave, rising function of the
gap between velocity and command. So a deceleration a, seen at a gap g, is available at every larger gap, and the share
a · gap / g of it at smaller ones.
"""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.envelope import TO_SPEED
from ccg_monitor.dynamics.velocity import COMMAND_MEMORY
from ccg_monitor.reach.planar import body_velocities
from ccg_monitor.timeline.commands import CommandHistory
from ccg_monitor.timeline.states import StateHistory

SPANS = (0.2, 0.4, 0.8)  # seconds over which speeds are averaged: short for quick bases, long for noisy poses
CERTAINTY = 2.0  # standard deviations taken off each measured deceleration
MEMORY = 600  # observations
CREEP_LAG = 1.5  # seconds: from a creep, any base is taken to stop at least as fast as this time constant
REACH = 3.0  # a speed is allowed up to this multiple of the largest gap that was seen to close
STILL = 2e-3  # m/s and rad/s
LONGEST_STOP = 4.5  # seconds, at the deceleration seen


def _assumed(creep: float) -> tuple[float, float]:
    return max(creep, 0.01), max(creep, 0.01) / CREEP_LAG


def _spans(period: float) -> Array:
    return np.maximum(SPANS, period)


def drop_deviations(noise: Array, period: float) -> Array:
    """Return for each span the standard deviation (3,) of the difference between two successive mean velocities.

    ``noise`` is (K, 3): how a typical step's noise acts on each velocity after it.
    """
    deviations = []
    for steps in np.rint(_spans(period) / period).astype(int):
        total = np.concatenate([np.zeros((2 * steps, 3)), noise.cumsum(axis=0)])
        effect = (total[2 * steps :] - 2 * total[steps:-steps] + total[: -2 * steps]) / steps
        deviations.append(np.minimum(np.linalg.norm(effect, axis=0), np.abs(noise[0]) * np.sqrt(2 / steps)))
    return np.array(deviations)


class Braking:
    """The evidence, as rows of (velocity's index, gap, deceleration)."""

    def __init__(self) -> None:
        self.restore(np.empty((0, 3)))

    def restore(self, evidence: Array) -> None:
        self.evidence = evidence[-MEMORY:]
        self._best: list[list[tuple[float, float]]] | None = None

    def weaken(self) -> None:
        """The dynamics have changed, so count on half of what was seen until more is seen again."""
        self.restore(self.evidence * (1.0, 1.0, 0.5))

    def observe(
        self, states: StateHistory, commands: CommandHistory, deviations: Array, scatter: float, period: float
    ) -> None:
        """Look at the latest motion. ``deviations`` are those of ``drop_deviations``, ``scatter`` is the jitter's."""
        spans = _spans(period)[:, None] * (1 + scatter)  # or jitter would hide every drop
        # The delay is not known here, so take the widest gap that any recent command can have left.
        extremes = [commands.extremes(states.end - 2 * span - COMMAND_MEMORY, states.end) for span in spans.flat]
        least, most = np.swapaxes(extremes, 0, 1)
        telling = ((most - least) * TO_SPEED > 0.03) & (2 * spans <= states.span)
        if not telling.any():
            return
        times = states.end - spans * (2, 1, 0)
        moves = body_velocities(states.series.interpolate(times.ravel()), 1.0)
        before, after = moves[0::3] / spans, moves[1::3] / spans
        gaps = np.where(before > 0, before - least, most - before)
        # The errors of three stamps go into a drop, with the weights 1, 2 and 1; those of two into the scatter.
        askew = np.sqrt(6 / 2) * scatter * period / spans * np.abs(before)
        drops = np.sign(before) * (before - after) - CERTAINTY * np.maximum(deviations, askew)
        seen = telling & (drops > 0) & (drops < 1.5 * gaps) & (gaps * TO_SPEED > 0.03)
        if seen.any():
            seen &= ~states.has_gap(times[:, 0], times[:, 2], period)[:, None]
            rows = np.column_stack([seen.nonzero()[1], gaps[seen], (np.minimum(drops, gaps) / spans)[seen]])
            self.restore(np.concatenate([self.evidence, rows]))

    def _corners(self) -> list[list[tuple[float, float]]]:
        """Return per velocity the observations that no other beats in both deceleration and its ratio to the gap."""
        if self._best is None:
            self._best = []
            for index in range(3):
                _, gaps, rates = self.evidence[self.evidence[:, 0] == index].T
                order = np.argsort(-rates, kind="stable")
                ratios = rates[order] / gaps[order]
                kept = order[ratios >= 1.02 * np.append(0.0, np.maximum.accumulate(ratios)[:-1])[: len(order)]]
                self._best.append(list(zip(gaps[kept].tolist(), rates[kept].tolist(), strict=True)))
        return self._best

    def limits(self, creep: Array) -> Array:
        """Return how large each velocity may be commanded."""
        limits = creep.copy()
        for index in range(3):
            _, gaps, rates = self.evidence[self.evidence[:, 0] == index].T
            if len(gaps):
                gaps, rates = np.column_stack([(gaps, rates), _assumed(creep[index])])
                limits[index] = max(limits[index], np.minimum(REACH * gaps, LONGEST_STOP * rates).max())
        return limits

    def slowest(self, start: Array, velocities: Array, creep: Array, period: float) -> Array:
        """Return predicted velocities (K, 3), changed so that none falls faster than the evidence allows."""
        slowest, moving = velocities.copy(), np.abs(velocities) >= STILL
        ends = (moving * np.arange(1, len(moving) + 1)[:, None]).max(axis=0).tolist()
        for index, seen in enumerate(self._corners()):
            corners = [*seen, _assumed(creep[index])]
            column, velocity = velocities[:, index].tolist(), float(start[index])
            for step, predicted in enumerate(column):
                speed = abs(velocity)
                if speed < STILL and step >= ends[index]:
                    break
                if speed >= STILL:
                    left = speed - period * max([rate if speed >= gap else rate * speed / gap for gap, rate in corners])
                    if left > 0 and (predicted if velocity > 0 else -predicted) < left:
                        slowest[step, index] = predicted = left if velocity > 0 else -left
                velocity = predicted
        return slowest
