"""Checks of the library's arguments. Every error names the argument."""

from __future__ import annotations

from numbers import Integral, Real

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError


def frozen(values: Array) -> Array:
    """The same array, made read-only."""
    values.setflags(write=False)
    return values


def numbers(name: str, value: object) -> Array:
    """A new array of finite floats, of any shape."""
    try:
        values = np.asarray(value)
        if values.dtype.kind not in "biufO" or value is None:
            raise TypeError
        values = values.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers, with rows of equal length") from None
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries")
    if np.count_nonzero(np.isfinite(values)) < values.size:
        where = f" at index {np.argwhere(~np.isfinite(values))[0].tolist()}" if values.ndim else ""
        raise InputError(f"{name} has NaN or infinity{where}")
    return values


def shaped(name: str, value: object, *shape: int | None) -> Array:
    """A new array of finite floats of this shape; None is any length. A number counts as a vector of one."""
    values = numbers(name, value)
    if values.ndim == 0 and len(shape) == 1:
        values = values.reshape(1)
    if values.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, values.shape, strict=True)):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{name} must have shape ({wanted}{',' * (len(shape) == 1)}), not {values.shape}")
    return values


def one_or_many(name: str, value: object, shape: tuple[int, ...]) -> tuple[Array, bool]:
    """A stack of arrays of this shape, and whether a single one was given. A first axis of length 1 may be left out."""
    values = numbers(name, value)
    if values.shape == shape or (shape[0] == 1 and values.shape == shape[1:]):
        return values.reshape(1, *shape), True
    if values.shape[1:] != shape:
        raise InputError(f"{name} must have shape {shape}, or be a stack of those, not {values.shape}")
    return values, False


def nonnegative(name: str, value: object) -> Array:
    values = numbers(name, value)
    if (values < 0).any():
        raise InputError(f"{name} must not be negative")
    return values


def probability(name: str, value: object) -> float:
    if not isinstance(value, (float, Real)) or not 0.0 < float(value) < 1.0:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return float(value)


def whole(name: str, value: object, least: int = 0) -> int:
    if not isinstance(value, (int, Integral)) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def choice(name: str, value: object, *options: str) -> None:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def square_root(name: str, value: object, size: int | None = None) -> Array:
    """F of full column rank with F Fᵀ equal to a symmetric positive semidefinite matrix."""
    matrix = shaped(name, value, size, size)
    if matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be square, not {matrix.shape}")
    # Judged as a correlation matrix, so that a state in small units is not mistaken for rounding.
    spread = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.where(spread > 0, spread, 1.0)
    matrix = matrix / scale / scale[:, None]
    values, vectors = np.linalg.eigh(matrix)
    if np.abs(matrix - matrix.T).max() > 1e-9 or values[0] < -1e-9:
        raise InputError(f"{name} must be symmetric and positive semidefinite")
    kept = values > 1e-15 * len(values)
    return spread[:, None] * vectors[:, kept] * np.sqrt(values[kept])
