"""The compiled module. It converts the arrays that it reads, if their type or layout is not the one it needs."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array

try:
    from ccg_monitor.kernels import _loops  # type: ignore[attr-defined]
except ImportError as error:
    raise ImportError(
        "ccg_monitor's C kernels are not built for this Python: run pip install or colcon build"
    ) from error

loops = _loops


def with_heights(places: Array, heights: Array | None) -> tuple[Array, Array]:
    return places, np.zeros(len(places)) if heights is None else heights


def indices(found: Array) -> Array:
    """Return a kernel's 64-bit integers as NumPy counts with them, which on a 32-bit processor is narrower."""
    return found.astype(np.intp, copy=False)
