"""Tells a model that rings when a command steps, as one may that has learned the pattern of the stamps' errors."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array

# A pole beyond this angle and this radius swings within eight steps, and outlasts the longest stop.
FAST, LASTING = np.pi / 4, 0.95


def rings_on(feedback: Array) -> Array:
    """Tell for each state whether it swings fast and for long, given the coefficients (n, lags · n) of past states."""
    n = len(feedback)
    own = feedback.reshape(n, -1, n)[range(n), :, range(n)]
    companions = np.tile(np.eye(own.shape[1], k=-1), (n, 1, 1))
    companions[:, 0] = own
    poles = np.linalg.eigvals(companions)
    return np.asarray(((np.abs(poles) > LASTING) & (np.abs(np.angle(poles)) > FAST)).any(axis=1))
