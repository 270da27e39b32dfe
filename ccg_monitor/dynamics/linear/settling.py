"""How long a command moves the states of a linear plant, and where they end up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.online import Learned
from ccg_monitor.reach.response import Response, convolve

STILL = 0.1  # of its fastest answer to a pulse, below which a state has all but come to rest
KEPT = 0.5  # of its largest answer that a state must have left by then to count as an integrator


class Effect(NamedTuple):
    steps: int  # after a pulse, by which the states have been still for half as long as they moved
    integrates: Array  # (n,) whether the state stays where the pulse took it


def effect_of_pulses(learned: Learned, sizes: Array, most: int) -> Effect:
    """Follow a pulse of each input, of the given size, for at most so many steps."""
    models, ahead = learned.models, np.arange(most)
    lags, pushes = models.input_lags, np.zeros((most + models.input_lags, len(learned.noise), len(sizes)))
    pushes[:lags] = models.center[:, models.feedback.shape[1] : -1].reshape(-1, lags, len(sizes)).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        pulses = convolve(Response(models.enclosure, models.state_lags, most).impulse, pushes[:most] * sizes)
        moves = np.abs(np.diff(pulses, axis=0, prepend=0.0)).max(axis=2)
        is_still = (moves <= STILL * np.maximum(np.maximum.accumulate(moves), learned.noise)).all(axis=1)
    last_moved = np.maximum.accumulate(np.where(is_still & (ahead >= lags), 0, ahead + 1))
    steps = int(np.append(ahead >= 1.5 * last_moved, True).argmax())
    answers = np.abs(pulses[:steps]).max(axis=2)
    return Effect(steps, (answers[-1] > KEPT * answers.max(axis=0)) & (steps < most))


def settled(states: Array, slowest: float) -> Array:
    """Return where states (K, n) end up if they die away as in their second half, by at least a factor per quarter."""
    quarter = max(len(states) // 4, 1)
    first, second = np.diff(states[np.maximum(len(states) - 1 - quarter * np.array([2, 1, 0]), 0)], axis=0)
    ratio = np.minimum(np.abs(second) / np.maximum(np.abs(first), 1e-300), slowest)
    return np.asarray(states[-1] + second * ratio / (1 - ratio))
