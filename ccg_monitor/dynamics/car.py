"""A car: a ground robot whose command holds a steering angle.

It turns by its measured speed times the tangent c of that angle, and not by the commanded speed. Its tyres saturate,
it slips in a bend, and bends and friction slow it. Each of these is a further input, made from the command and the
speed, so the model stays linear in its parameters.
"""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.weighted import PRIOR_LEAK, Prior, following, spans, unit_regressors
from ccg_monitor.learning.online import Lift

LOCK = 1.5  # radians of steering
USUAL_LOCK = 0.8  # the most that is assumed of an angle that is not known
SHARPEST = 2.0  # of c: more comes only from a step in which the speed changes its sign
# The prior's standard deviations, per step.
PRIOR_WHEELBASE, PRIOR_BEND, PRIOR_DRAG, PRIOR_SLIP, PRIOR_TRIM = 1.0, 0.3, 0.05, 0.05, 0.02


def _tangents(inputs: Array, radii: Array) -> tuple[Array, Array]:
    """Return the least and the greatest c behind ranges of the speed and of speed · c. A command to stand has c = 0."""
    speed, turn, spread = np.abs(inputs[..., 0]), inputs[..., 2] * np.where(inputs[..., 0] < 0, -1, 1), radii[..., 2]
    fastest, slowest = speed + radii[..., 0], speed - radii[..., 0]
    ends = np.array([turn - spread, turn + spread])
    ends = np.where(slowest < 0, np.multiply.outer([-1, 1], np.abs(ends).max(axis=0)), ends)
    speeds = np.where([ends[0] < 0, ends[1] > 0], fastest, slowest)  # the end that is further out is the fastest's
    tangents = np.divide(ends, speeds, out=np.zeros_like(ends), where=speeds > 0).clip(-SHARPEST, SHARPEST)
    return tangents.min(axis=0), tangents.max(axis=0)


def _inputs(speed: Array, sideways: Array, c: Array) -> Array:
    """The commands; then the direction d of travel, d·|c| and d·c; then c, c·|c| and 1, which the speed scales."""
    d, size = np.sign(speed), np.abs(c)
    return np.stack([speed, sideways, speed * c, d, d * size, d * c, c, c * size, np.ones_like(c)], axis=-1)


def _exact(commands: Array) -> Array:
    speed, sideways, turn = commands[..., 0], commands[..., 1], commands[..., 2]
    c = np.divide(turn, speed, out=np.zeros_like(turn), where=speed != 0)
    inputs = _inputs(speed, sideways, c.clip(-SHARPEST, SHARPEST))
    inputs[..., 2] = turn
    return inputs


def _ranged(commands: Array, radii: Array) -> tuple[Array, Array]:
    """The inputs move together with the speed and with c, along their chords. The rest has a generator for each."""
    (low, high), (speed, sideways, _), (spread, across, _) = _tangents(commands, radii), commands.T, radii.T
    slow, fast = speed - spread, speed + spread
    corners = np.array([_inputs(u, sideways, c) for u in (slow, fast) for c in (low, high)])
    signs = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, 1]])
    center, by_speed, by_angle, by_both = np.tensordot(signs / 4, corners, axes=1)
    rest, turning = np.abs(by_both), np.sign(slow) != np.sign(fast)
    # d jumps where the speed passes zero, d·|c| has a kink at c = 0, and c·|c| bends by at most 2.
    rest[:, 3:6] += np.abs(by_speed[:, 3:6])
    by_speed[:, 3:6] = 0.0
    kink = np.maximum(-low * high, 0.0) / np.maximum(high - low, 1e-300)
    center[:, 4] -= kink * np.sign(speed) * ~turning
    rest[:, 4] += kink * (1 + turning)
    rest[:, 7] += ((high - low) / 2) ** 2
    rest[:, 1] = across
    # A turn that no angle up to the sharpest explains is still an input.
    sharp = np.maximum(-low, high) >= SHARPEST
    center[sharp, 2], rest[sharp, 2], by_speed[sharp, 2], by_angle[sharp, 2] = commands[sharp, 2], radii[sharp, 2], 0, 0
    generators = np.concatenate([by_speed[..., None], by_angle[..., None], rest[..., None] * np.eye(9)], axis=2)
    certain = ~radii.any(axis=1)
    center[certain], generators[certain] = _exact(commands[certain]), 0.0
    return center, np.where(np.abs(generators) > 1e-12, generators, 0.0)


STEERING = Lift(_exact, _ranged, scaled=np.arange(9) >= 6, lags=3)


def car_prior(state_lags: int, input_lags: int, pull: float) -> Prior:
    """``pull`` is the share of its way to a command that a velocity goes in one step, at the prior's mean."""
    (forward, sideways, turn), inputs = unit_regressors(state_lags, 3, input_lags, len(STEERING.scaled))
    speed, across, commanded, friction, drag, bend, rolled, saturated, trim = inputs

    def row(past: Array, commands: Array, *more: tuple[float, list[Array]]) -> tuple[Array, list[Array]]:
        columns = [deviation * column for deviation, group in more for column in group]
        return past[0] + pull * (commands[1:].mean(axis=0) - past[0]), following(past, commands) + columns

    rows = [
        row(
            forward,
            speed,
            (PRIOR_LEAK, [forward[0]]),
            (PRIOR_WHEELBASE, [speed.mean(axis=0)]),
            (PRIOR_DRAG, [friction.mean(axis=0), *spans(drag)]),
        ),
        row(
            sideways,
            across,
            (PRIOR_LEAK, [sideways[0]]),
            (PRIOR_TRIM, [trim[0]]),
            (PRIOR_SLIP, [*spans(commanded), *spans(rolled), *spans(saturated), *spans(bend)]),
        ),
        row(
            turn,
            rolled,
            (PRIOR_WHEELBASE, [rolled.mean(axis=0)]),
            (PRIOR_TRIM, [trim[0]]),
            (PRIOR_BEND, [*spans(commanded), *spans(saturated), *spans(bend)]),
        ),
    ]
    return Prior.of(rows, STEERING)


def turn_range(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Turn bounds on the speed and the steering angle into bounds on the inputs, which hold speed · c."""
    turns = np.outer([lower[0], upper[0]], np.tan(np.clip([lower[2], upper[2]], -LOCK, LOCK)))
    return np.append(lower[:2], turns.min()), np.append(upper[:2], turns.max())


def turn_tolerance(command: Array, tolerance: Array) -> Array:
    """Likewise for a tolerance. A command to stand does not tell its steering angle, so that may be any usual one."""
    angle, doubt = (np.arctan(command[2] / command[0]), 0.0) if command[0] else (0.0, USUAL_LOCK)
    center, radius = np.append(command[:2], angle), tolerance + np.array([0.0, 0.0, doubt])
    lower, upper = turn_range(center - radius, center + radius)
    return np.maximum(upper - command, command - lower)
