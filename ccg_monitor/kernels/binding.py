"""The compiled module, and arrays as it takes them."""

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


def flat(values: object, kind: type = float) -> Array:
    array: Array = np.ascontiguousarray(values, kind)
    return array if array.flags.aligned else array.copy()


def with_heights(places: Array, heights: Array | None) -> tuple[Array, Array]:
    return flat(places, complex), np.zeros(len(places)) if heights is None else flat(heights)
