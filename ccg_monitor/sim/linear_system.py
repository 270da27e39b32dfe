"""A linear system to monitor, and the five-state example of the paper."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ccg_monitor.arrays import Array


@dataclass(frozen=True)
class Plant:
    """x⁺ = A x + B u + w, where each entry of w is uniform in ±bound plus Gaussian with deviation sigma."""

    A: Array
    B: Array
    period: float
    bound: float = 0.0
    sigma: float = 0.0

    @classmethod
    def sampled(cls, A: Array, B: Array, period: float, *, bound: float = 0.0, sigma: float = 0.0) -> Plant:
        """Sample x' = A x + B u with a zero-order hold."""
        n, m = B.shape
        step = scipy.linalg.expm(np.block([[A, B], [np.zeros((m, n + m))]]) * period)
        return cls(step[:n, :n], step[:n, n:], period, bound, sigma)

    def step(self, state: Array, command: Array, random: np.random.Generator) -> Array:
        n = len(state)
        noise = random.uniform(-self.bound, self.bound, n) + random.normal(0.0, self.sigma, n)
        return self.A @ state + self.B @ command + noise


def five_state_plant() -> Plant:
    """Return the paper's system: it is run from x = 1 ± 0.1 with u = 10 ± 0.25."""
    A = scipy.linalg.block_diag([[-1.0, -4.0], [4.0, -1.0]], [[-3.0, 1.0], [-1.0, -3.0]], [[-2.0]])
    return Plant.sampled(A, np.ones((5, 1)), 0.05, bound=1e-4, sigma=6e-4)
