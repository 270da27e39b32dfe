"""Trajectories as the two sides of the data equation X₊ = Θ M + W."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeGuard

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.learning.regression import Fit, least_squares
from ccg_monitor.sets import checks


class Data(NamedTuple):
    """A row per transition."""

    regressors: Array  # (T, p): state, input, and 1 if there is an offset
    targets: Array  # (T, n): the next state
    offset: bool

    def rows(self, selection: slice) -> Data:
        return Data(self.regressors[selection], self.targets[selection], self.offset)

    def fit(self) -> Fit:
        """The least-squares fit, or an error that names the fields which the data leave undetermined."""
        fit = least_squares(self.regressors, self.targets)
        if not fit.unexplored.size:
            return fit
        (count, p), n = self.regressors.shape, self.targets.shape[1]
        names = [f"states[:, {i}]" for i in range(n)] + [f"inputs[:, {i}]" for i in range(p - n - self.offset)]
        peaks = np.abs(self.regressors).max(axis=0, initial=0.0)
        open_ = np.linalg.norm(fit.unexplored, axis=1) * (peaks + (peaks == 0)) > 1e-4
        unexcited = np.array([*names, "the offset"][:p])[open_]
        cause = f"{count} transitions are too few for {p} regressors" if count < p else "zero, or tied to each other"
        raise InputError(f"the data cannot determine the model; not excited: {', '.join(unexcited)} ({cause})")


def stack(states: object, inputs: object, offset: bool) -> Data:
    """The transitions of one trajectory, or of a list of them."""
    if not _several(states):
        pieces = [_transitions(states, inputs, "")]
    else:
        inputs = [None] * len(states) if inputs is None else inputs
        if not isinstance(inputs, list | tuple | np.ndarray) or len(inputs) != len(states):
            raise InputError(f"inputs must be a list of {len(states)} trajectories, as states is")
        pieces = [_transitions(x, u, f"[{i}]") for i, (x, u) in enumerate(zip(states, inputs, strict=True))]
        for column, name in ((0, "states"), (1, "inputs")):
            if len({piece[column].shape[1] for piece in pieces}) > 1:
                raise InputError(f"{name} must have the same number of columns in every trajectory")
    regressors = np.concatenate([np.concatenate([x[:-1], u], axis=1) for x, u in pieces])
    if offset:
        regressors = np.column_stack([regressors, np.ones(len(regressors))])
    return Data(regressors, np.concatenate([x[1:] for x, _ in pieces]), offset)


def _several(states: object) -> TypeGuard[Sequence[object]]:
    if isinstance(states, np.ndarray):
        return states.ndim == 3 and len(states) > 0
    return isinstance(states, list | tuple) and len(states) > 0 and checks.numbers("states", states[0]).ndim == 2


def _transitions(states: object, inputs: object, index: str) -> tuple[Array, Array]:
    x = _table(f"states{index}", states)
    if len(x) < 2 or not x.shape[1]:
        raise InputError(f"states{index} must have a row per sample, at least two, not the shape {x.shape}")
    u = np.empty((len(x) - 1, 0)) if inputs is None else _table(f"inputs{index}", inputs)
    if len(u) != len(x) - 1:
        raise InputError(
            f"inputs{index} must have one row fewer than states{index}: rows are samples, (T, m) and (T + 1, n), "
            f"but the shapes are {u.shape} and {x.shape}"
        )
    return x, u


def _table(name: str, value: object) -> Array:
    table = checks.numbers(name, value)
    if table.ndim not in (1, 2):
        raise InputError(f"{name} must have a row per sample, not the shape {table.shape}")
    return table[:, None] if table.ndim == 1 else table
