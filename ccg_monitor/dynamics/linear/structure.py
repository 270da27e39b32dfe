"""What the user knows of a linear plant: parts that do not couple, and positions that integrate a velocity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.errors import InputError


class Block(NamedTuple):
    """Rows of the model that are ``fixed`` plus any combination of the columns of ``basis``."""

    rows: list[int]
    fixed: Array  # (len(rows), p)
    basis: Array  # (p, q)
    has_offset: bool  # its last column is then the constant term
    state_columns: int  # how many of them, at the front, belong to states


class Structure:
    def __init__(self, config: Config, states: Sequence[str], inputs: Sequence[str]) -> None:
        self._period, self._sizes = config.period, (len(states), len(inputs))
        labels = config.state.groups or (0.0,) * len(states), config.input.groups or (0.0,) * len(inputs)
        for key, some, names in zip(("state", "input"), labels, (states, inputs), strict=True):
            if len(some) != len(names):
                raise InputError(f"{key}.groups has {len(some)} entries, and there are {len(names)} {key} fields")
        self.groups = [
            tuple(np.flatnonzero(np.equal(some, label)) for some in labels) for label in sorted({*labels[0]})
        ]
        self.is_known = bool(config.state.groups or config.state.rates)
        self._of_state: dict[int, int] = {}  # the velocity of each position, if that is a state
        self._of_input: dict[int, int] = {}
        for position, rate in zip(config.state.rates[::2], config.state.rates[1::2], strict=True):
            if position not in states or rate not in (*states, *inputs) or rate in config.state.rates[::2]:
                raise InputError(
                    f"state.rates pairs {position!r} with {rate!r}: the first must be a state field, and the second a "
                    "state or input field that has no rate of its own"
                )
            known, names = (self._of_state, states) if rate in states else (self._of_input, inputs)
            known[states.index(position)] = names.index(rate)

    def blocks(self, state_lags: int, input_lags: int, *, offset: bool) -> list[Block]:
        """Return the rows that are to be fitted. A position whose velocity is a state is none of them."""
        (n, m), blocks = self._sizes, []
        units = np.eye(n * state_lags + m * input_lags + 1)
        past, commands = (
            units[: n * state_lags].reshape(state_lags, n, -1),
            units[n * state_lags : -1].reshape(input_lags, m, -1),
        )
        for states, inputs in self.groups:
            if rows := [row for row in states.tolist() if row not in self._of_state | self._of_input]:
                basis = np.vstack([*past[:, states], *commands[:, inputs], units[len(units) - offset :]]).T
                blocks.append(Block(rows, 0 * units[: len(rows)], basis, offset, state_lags * len(states)))
        for row, rate in self._of_input.items():  # it moves by its last moves and its input, wherever it is
            basis = np.vstack([np.diff(past[:, row], axis=0), commands[:, rate]]).T
            blocks.append(Block([row], past[0, [row]], basis, False, max(state_lags - 1, 1)))
        return blocks

    def integrate(self, center: Array, whiteners: Array) -> list[int]:
        """Fill in the rows of the other positions by the trapezoid rule, and return them."""
        for row, rate in self._of_state.items():
            center[row], whiteners[row] = self._period / 2 * center[rate], self._period / 2 * whiteners[rate]
            center[row, [row, rate]] += 1.0, self._period / 2
        return list(self._of_state)
