"""What this robot's commands tend to do next, and how far it has strayed from such predictions: `learned`."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.regression import least_squares

MEMORY = 600  # periods of commands, and past predictions
SPANS = (2, 5, 15, 50)  # periods over which past commands are averaged
RIDGE = 30.0  # periods of evidence that holding the command counts as
REFIT = 5  # periods
PARKED = 100  # periods without any command, after which none is expected
TRIAL = 60  # predictions after which the assumed strays count half
HEADROOM = 1.15  # on the strays seen, for those not seen yet. It is more by the weight of the assumed ones
VAGUE = 3.0  # times the usual width: a stray within so wide a tube tells of a young model, and not of the commands
STEP = 0.04  # of the logarithm of the factor, per miss
LARGEST_DEBT = math.log(10.0)


class Habits:
    """Each input is predicted from its own past, by a ridge regression for each step ahead that leans to holding it.

    A *stray* is the signal that the robot showed, less the one that was predicted. The tube is widened by the largest
    strays of the past, times a factor that rises with each miss and sinks by the risk's share of that with each tube.
    So the share of misses comes to the risk in the long run, as in `Calibration`.
    """

    def __init__(self, risk: float) -> None:
        self._risk = risk
        self._commands: deque[Array] = deque(maxlen=MEMORY)
        self._gains, self._age, self._parked = np.empty((0, len(SPANS), 0)), 0, 0
        self._strays, self._count, self._debt = np.empty((0, 0, 0)), 0, 0.0
        self._widths: deque[tuple[float, float]] = deque(maxlen=MEMORY)
        self._telling = np.empty(0, dtype=bool)

    @property
    def parked(self) -> bool:
        return self._parked > PARKED

    def note(self, command: Array) -> None:
        """Take the command in force, once per period. A long rest leaves the memory as it is."""
        if np.isnan(command).any():
            return
        self._parked = 0 if command.any() else self._parked + 1
        if self._parked <= SPANS[-1]:
            self._commands.append(command)
            self._age += 1

    def commands(self, latest: Array, steps: int) -> Array:
        """Return the inputs (steps, m) that are expected in the coming periods, within the range that was seen."""
        if len(self._commands) < steps + SPANS[1]:
            return latest + np.zeros((steps, 1))
        past = np.array(self._commands).T
        features = _features(past)
        if self._age >= REFIT or self._gains.shape[2] != steps:
            ahead = np.lib.stride_tricks.sliding_window_view(past, steps + 1, axis=1)
            changes = (ahead[..., 1:] + ahead[..., :-1]) / 2 - ahead[..., :1]
            prior = RIDGE * (past.var(axis=1) + 1e-18)[:, None, None] * np.eye(len(SPANS))
            self._gains = least_squares(features[:, :-steps], changes, prior=prior).estimate.swapaxes(1, 2)
            self._age = 0
        expected = latest + (features[:, -1:] @ self._gains)[:, 0].T
        return np.asarray(expected.clip(past.min(axis=1), past.max(axis=1)))

    def record(self, stray: Array, covered: bool, width: float, expected: bool) -> None:
        """Take a prediction's stray (K, n), and whether its tube held.

        ``width`` is that of the model's own tube, and the stray was ``expected`` if that tube held too.
        """
        self._widths.append((width, width * expected))
        widths, excuses = np.transpose(self._widths)
        self._telling = excuses <= VAGUE * np.median(widths[-TRIAL:])
        steps = max(len(stray), self._strays.shape[1])
        earlier = _lasting(self._strays[1 - MEMORY :], steps) if self._count else np.empty((0, steps, stray.shape[1]))
        self._strays, self._count = np.concatenate([earlier, _lasting(stray[None], steps)]), self._count + 1
        self._debt = min(max(self._debt + STEP * ((not covered) - self._risk), 0.0), LARGEST_DEBT)

    def strays(self, assumed: Array) -> tuple[Array, Array]:
        """Return the past strays (N, K, n) as the tube is to cover them, and ``assumed`` ones as they still count."""
        seen = _lasting(self._strays[self._telling], assumed.shape[1]) if self._count else 0 * assumed[:1]
        youth = TRIAL / (TRIAL + self._count)
        return (HEADROOM + youth) * math.exp(self._debt) * seen, youth * assumed


def _features(past: Array) -> Array:
    """Return (m, T, spans): how far each input's recent means lie from its value, for inputs (m, T)."""
    longest, count = SPANS[-1], past.shape[1]
    sums = np.concatenate([np.repeat(past[:, :1], longest, axis=1), past], axis=1).cumsum(axis=1)
    means = [(sums[:, longest:] - sums[:, longest - span :][:, :count]) / span for span in SPANS]
    return np.asarray(np.stack(means, axis=2) - past[..., None])


def _lasting(strays: Array, steps: int) -> Array:
    """Cut strays off after so many steps, or let their last value go on."""
    return strays if strays.shape[1] == steps else strays[:, np.minimum(np.arange(steps), strays.shape[1] - 1)]
