"""The constraints on a first input and its backup plan, as linear inequalities on the unknowns y."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ccg_monitor.arrays import Array
from ccg_monitor.guard.least_distance import least_distance
from ccg_monitor.learning.enclosure import lengths
from ccg_monitor.reasons import NO_REASON, Advice, Reason, Restraint
from ccg_monitor.surroundings.linear import Sides

RESERVE = 1.15  # times the tube that a solution leaves room for, since its own tube is only known afterwards
SPARE = 0.05  # of a large deviation of the state, left free by the horizon for what a linear model cannot foresee
SOON = 0.1  # of its most sway over a constraint within the horizon, below which an input has not yet taken effect
ALMOST = 0.02  # of an input's range. If the nearest input is this near, the one asked for is tried as it is
# Without a clear plan, these count beside changing the first input by its whole range:
NARROWING = 10.0  # giving up the whole tube at one constraint
BREACH = 300.0  # and breaking a constraint by a large deviation of the state
NARROWEST = 0.9  # of a tube that may be given up before that counts as a breach
LASTING = 0.2  # a breach at the end of a plan counts as much as one that is 1 / this as large at its start


class Frame(NamedTuple):
    """What stays the same while a solution is refined. The first unknowns are the first input's change, in ranges."""

    states: Array  # (K, n, 1 + unknowns) after each step
    inputs: Array  # (K, m, 1 + unknowns) during each step
    held: int  # steps before the feedback begins
    horizon: int  # steps
    asked: Array
    planned: Array  # what the last plan would send now
    bounds: tuple[Array, Array]  # of every input
    near: tuple[Array, Array]  # further bounds of the first
    rates: Array  # the most that the backup changes an input in a step
    sizes: Array  # what counts as a large deviation of each state


class Problem:
    """Each column of a block is one constraint, and each row a step."""

    def __init__(self, frame: Frame, centers: Array, sides: Sides, input_radii: Array) -> None:
        """``sides`` are those of a tube with these ``centers``."""
        self._frame, self._causes, (lower, upper), m = frame, sides.causes, frame.bounds, len(frame.asked)
        moved, later = frame.states.copy(), frame.inputs[frame.held :]
        moved[..., 0] -= centers[1:]
        states = sides.normals[1:] @ moved
        sizes = lengths(sides.normals[1:] * frame.sizes).max(axis=0)
        growth = np.sqrt(np.minimum(np.arange(1, len(states) + 1) / frame.horizon, 1.0))
        kept = RESERVE * sides.room[1:] + SPARE * np.outer(growth, sizes)
        states[..., 0] += sides.center[1:] - kept
        # Too soon for the input to help, a constraint is only kept from getting worse than the last plan had it.
        sway = lengths(states[..., 1 : 1 + m])
        is_soon = np.maximum.accumulate(sway) <= SOON * sway[: frame.held + frame.horizon].max(axis=0)
        planned = states[..., : 1 + m] @ np.append(1.0, (frame.planned - frame.asked) / (upper - lower))
        self._excused = is_soon & (planned < 0)
        states[..., 0] -= self._excused * planned * (1 + 1e-6)

        changes, room = np.diff(frame.inputs[frame.held - 1 :], axis=0), RESERVE * input_radii[frame.held :]
        inputs = np.concatenate([later, -later, changes, -changes], axis=1)
        inputs[..., 0] += np.hstack([-lower - room, upper - room, np.tile(frame.rates, (len(room), 2))])
        inputs[-1, 2 * m :, 0] = np.inf  # the last step stands for many

        least, most = frame.near[0].clip(lower, upper), frame.near[1].clip(lower, upper)
        self._range = (least - frame.asked) / (upper - lower), (most - frame.asked) / (upper - lower)
        first = np.vstack([np.eye(m, 1 + 3 * m, 1), -np.eye(m, 1 + 3 * m, 1)])
        first[:, 0] = np.append(-self._range[0], self._range[1])
        self._rows = np.concatenate([block.reshape(-1, 1 + 3 * m) for block in (states, inputs, first)])
        self._rooms = kept, np.hstack([room, room, 0 * room, 0 * room])
        self._sizes = sizes, np.tile(upper - lower, 4) / 2

    def solve(self) -> tuple[Array, Reason] | None:
        """Return the unknowns of the best plan that keeps everything, and what decides its first input."""
        return self._solved(self._rows)

    def least_bad(self) -> tuple[Array, Reason]:
        """Return the same for the plan that keeps the most of its tube clear, or else breaks the constraints least."""
        narrowings = block_diag(*(_each(rooms / NARROWING) for rooms in self._rooms))
        fadings = (np.linspace(1.0, LASTING, len(rooms)) / BREACH for rooms in self._rooms)
        breaches = block_diag(*(_each(np.outer(*pair)) for pair in zip(fadings, self._sizes, strict=True)))
        given, (count, width) = np.hstack([narrowings, breaches]), self._rows.shape
        rows = np.hstack([self._rows, np.pad(given, ((0, count - len(given)), (0, 0)))])
        most = -np.eye(narrowings.shape[1], rows.shape[1], width)
        most[:, 0] = NARROWEST * NARROWING
        unknowns = np.pad(np.clip(0.0, *self._range), (0, 2 * len(self._frame.asked)))
        found, reason = self._solved(np.insert(rows, len(given), most, axis=0)) or (unknowns, NO_REASON)
        return found[: len(unknowns)], reason

    def is_kept(self, sides: Sides, inputs: Array, input_radii: Array) -> bool:
        """Tell whether a solution's own tube keeps the constraints, wherever the inputs have a say."""
        lower, upper = self._frame.bounds
        spare = (np.minimum(inputs - lower, upper - inputs) - input_radii)[self._frame.held :]
        changes = np.abs(np.diff(inputs[self._frame.held - 1 : -1], axis=0))
        is_inside = (spare >= -1e-6 * (upper - lower)).all() and (changes <= RESERVE * self._frame.rates).all()
        return bool(is_inside and ((sides.center - sides.room)[1:][~self._excused] >= 0).all())

    def _solved(self, rows: Array) -> tuple[Array, Reason] | None:
        m, (least, most) = len(self._frame.asked), self._range
        if (least == most).all():  # the first input is given
            return self._after(least, rows)
        if (found := least_distance(rows[:, 1:], rows[:, 0])) is None:
            return None
        unknowns, pressures = found
        if 0 < np.abs(unknowns[:m]).max() < ALMOST and rows is self._rows:
            exact = self._after(np.zeros(m), rows) if (least <= 0).all() and (most >= 0).all() else None
            if exact is not None:
                return exact[0], NO_REASON
        return unknowns, self._reason(pressures)

    def _after(self, first: Array, rows: Array) -> tuple[Array, Reason] | None:
        m = len(first)
        found = least_distance(rows[: -2 * m, 1 + m :], rows[: -2 * m, : 1 + m] @ np.append(1.0, first))
        return found and (np.append(first, found[0]), self._reason(found[1]))

    def _reason(self, pressures: Array) -> Reason:
        """Name the constraint of the states that presses hardest; else the inputs' own are at fault."""
        if not pressures.any():
            return NO_REASON
        on_states = pressures[: self._excused.size].reshape(self._excused.shape).sum(axis=0)
        if on_states.any():
            return self._causes[int(on_states.argmax())].advising(Advice.NO_ROOM)
        (lower, upper), asked = self._frame.bounds, self._frame.asked
        return Restraint.INPUT_RANGE() if ((asked < lower) | (asked > upper)).any() else Restraint.NO_JUMP()


def _each(amounts: Array) -> Array:
    """Return a column for each constraint that has any ``amounts`` (steps, constraints), with a row for each entry."""
    count = amounts.shape[1]
    return np.asarray((amounts[..., None] * np.eye(count)).reshape(-1, count)[:, amounts.any(axis=0)])
