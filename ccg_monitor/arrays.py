"""The array type that the package passes around, and what old versions of NumPy lack."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = "np.ndarray[Any, Any]"


def kron(left: Array, right: Array) -> Array:
    """The Kronecker product of two matrices. That of NumPy 1.21 fails on an empty one."""
    return np.einsum("ij,kl->ikjl", left, right).reshape(len(left) * len(right), left.shape[1] * right.shape[1])


def is_among(numbers: Array, wanted: Array | list[int]) -> Array:
    """As ``np.isin``, which takes several times as long for a few numbers."""
    if len(wanted) < 2:
        return numbers == wanted[0] if len(wanted) else np.zeros(numbers.shape, bool)
    ordered = np.array(wanted)
    ordered.sort()
    return np.asarray(ordered.take(ordered.searchsorted(numbers), mode="clip") == numbers)


def ranks(labels: Array) -> Array:
    """Number small labels from 0 in their order, as ``np.unique`` does in several times as long."""
    return np.asarray((np.bincount(labels) > 0).cumsum()[labels] - 1)


Seed: TypeAlias = "np.random.Generator | int | None"
