"""Tells the way that a predicted stop takes from its swinging to and fro.

A model that has learned the pattern of the stamps' errors, or has seen only smooth commands, rings when a command
steps to zero. The swings cancel. If the robot were taken to brake anew from the top of each, they would add up.
"""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array

OVERSHOOT = 2.0  # times the fastest that the robot went or was told to go a way, up to which it may really go that way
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


def without_ringing(velocities: Array, causes: Array) -> Array:
    """Return predicted velocities (K, 3) with each swing back set off against the next swing forth.

    Back is against the whole way. ``causes`` (·, 3) are the velocities at the start, and those that were commanded.
    """
    forth = np.where(velocities.sum(axis=0) < 0, -1.0, 1.0)
    back = OVERSHOOT * (-forth * causes).max(axis=0, initial=0.0)
    way = np.maximum.accumulate(np.maximum((forth * velocities + back).cumsum(axis=0), 0.0))
    return np.asarray(forth * (np.diff(way, axis=0, prepend=0.0) - back))


def swings(velocities: Array, calm: Array) -> tuple[Array, Array]:
    """Return what to add to the calm velocities, so that their sums stay below and above those of the others."""
    apart = (velocities - calm).cumsum(axis=0)
    below, above = np.minimum.accumulate(np.minimum(apart, 0.0)), np.maximum.accumulate(np.maximum(apart, 0.0))
    return np.diff(below, axis=0, prepend=0.0), np.diff(above, axis=0, prepend=0.0)
