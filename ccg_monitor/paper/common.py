"""What the experiments share: data, the zonotope baseline and tables. The text is ASCII, for any terminal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.learning.noise import BoundedNoise, Noise
from ccg_monitor.sets import CCG, CMCG

CONFIDENCE = 0.95
SCALAR_MODEL = np.array([[0.8, 0.5]])  # The paper does not give its scalar system.
SCALAR_SAMPLES = 30


def simulate(theta: Array, initial: CCG, inputs: CCG, noise: Noise, count: int, seed: int) -> tuple[Array, Array]:
    """States and inputs of one trajectory, with the start and the inputs drawn from their sets."""
    rng = np.random.default_rng(seed)
    states, commands = [initial.sample(1, rng)[0]], inputs.sample(count, rng)
    for command, disturbance in zip(commands, noise.sample(len(theta), count, rng), strict=True):
        states.append(theta @ np.concatenate([states[-1], command]) + disturbance)
    return np.array(states), commands


def scalar_data(noise: Noise, seed: int) -> tuple[Array, Array]:
    return simulate(SCALAR_MODEL, CCG.box(-1, 1), CCG.box(-1, 1), noise, SCALAR_SAMPLES, seed)


def matrix_zonotope(states: Array, inputs: Array, bound: float) -> CMCG:
    """(X₊ − W) M† for every W in a box: the CMZ without its kernel constraint."""
    inverse = np.linalg.pinv(np.hstack([states[:-1], inputs]).T)
    return BoundedNoise(bound).region(states.shape[1], len(inputs)).linear_map(right=-inverse) + states[1:].T @ inverse


def median(values: Sequence[float], form: str = ".3g") -> str:
    """The median over the runs that have a value, which an empty model set does not."""
    present = [value for value in values if not np.isnan(value)]
    if not present:
        return "empty"
    missing = len(values) - len(present)
    return format(np.median(present), form) + (f" ({missing} empty)" if missing else "")


def tally(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A Markdown table that also lines up as plain text."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
