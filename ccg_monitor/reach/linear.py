"""The tube of a state vector."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ccg_monitor.arrays import Array
from ccg_monitor.reach.response import Forecast, Response, toeplitz


def linear_radii(response: Response, forecast: Forecast, normals: Array, risk: float, most: float) -> Array:
    """Return half-widths (K, n + H) about the forecast, of each state and of each normal · state.

    They hold for every model of the set, and for the Gaussian noise but for ``risk`` over all steps and directions,
    unless they are cut off at ``most`` times their first-order part.
    """
    steps, n = forecast.states.shape
    directions = np.vstack([np.eye(n), normals])

    def on_disturbances(blocks: Array) -> Array:
        return toeplitz(blocks[:steps]).transpose(3, 0, 2, 1).reshape(n, -1, steps)

    gains = on_disturbances(directions @ response.impulse)
    excess = on_disturbances(np.abs(directions) @ response.impulse_excess)
    radius = -float(ndtri(risk / (2 * steps * len(directions))))
    whole, first = (forecast.spread(gains, part, radius) for part in (excess, None))
    return np.fmin(whole, most * first).reshape(steps, -1)
