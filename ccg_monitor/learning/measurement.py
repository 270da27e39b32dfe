"""Model sets from states that are measured with noise: y = x + v.

The data then obey y⁺ = Θz + w + v⁺ − A v, with y in the regressors z. Least squares is biased, since z and v are
correlated. So the equation is multiplied by a matrix P, with ‖P‖ ≤ 1, for which the size of Pᵀ(each noise) is known:

- *Instruments*, the step before and the present input, are independent of v. P is their basis, and Pᵀv does not grow
  with the data. The input must not depend on the measurement of its own step, which is tested.
- Otherwise P is the basis of the regressors, and Pᵀv is no longer than v. That holds under any feedback.

With G = PᵀM, the error of row i then has ‖G Δ_i‖ ≤ c_i + h(a_i), where c_i bounds its own noise and the norm h bounds
what v does through its true coefficients a_i. As h(a_i) ≤ h(â_i) + κ‖G Δ_i‖, the row lies within
‖G Δ_i‖ ≤ (c_i + h(â_i)) / (1 − κ), unless κ ≥ 1: then the noise could explain all that the data show of some direction.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtri

from ccg_monitor.arrays import Array
from ccg_monitor.learning.enclosure import Enclosure, lengths
from ccg_monitor.learning.noise import Parts
from ccg_monitor.learning.radii import confidence_ball
from ccg_monitor.learning.regression import least_squares

PAST = 12  # steps, as far as there are data for them, that the test for feedback looks back
FALSE_ALARM = 1e-3  # the chance that inputs which ignore the measurement are taken to answer it


class MeasuredFit:
    """The fit of targets (T, n) to regressors (T, p) that begin with the measured state. Noise has no mean here."""

    def __init__(
        self,
        regressors: Array,
        targets: Array,
        instruments: Array,
        measurement: Parts,
        radius: str,
        risk: float,
        weights: Array | None = None,
    ) -> None:
        count, n = targets.shape
        random = bool(measurement.gaussian.size)
        self.is_fed_back = random and radius != "likelihood" and _is_fed_back(regressors, instruments, n, weights)
        radius = "likelihood" if self.is_fed_back else radius
        first = least_squares(instruments if random and radius != "likelihood" else regressors, targets, weights)
        ball = confidence_ball(first, radius, 1, risk / n / (1 + random), count, 0.0, None)
        root = np.ones((count, 1)) if weights is None else np.sqrt(weights)[:, None]
        projection = np.linalg.solve(first.dual.T @ ball.whitener, (first.basis * root).T)
        self.fit = least_squares(projection @ regressors, projection @ targets)
        self.residuals = targets - regressors @ self.fit.estimate.T
        self.leverage = first.leverage
        self._gaussian, self._bounded = math.sqrt(ball.squared), math.sqrt(count)  # ‖Pᵀ noise‖ per unit of each kind
        self._measurement, self._on_states = measurement, self.fit.whitener[:n]

    @property
    def blur(self) -> float:
        """κ. The data determine a set only if it is below 1."""
        if self.fit.unexplored.size:
            return math.inf
        gaussian, bounded = (
            part.T @ self._on_states for part in (self._measurement.gaussian, self._measurement.bounded)
        )
        boxed = min(lengths(bounded).sum(), math.sqrt(len(bounded)) * _norm(bounded))
        return float(self._gaussian * _norm(gaussian) + self._bounded * boxed)

    @property
    def blurred_state(self) -> int:
        """The state whose noise counts most in `blur`."""
        _, bounded, gaussian = self._measurement
        sizes = self._gaussian * lengths(gaussian) + self._bounded * np.abs(bounded).sum(axis=1)
        return int((sizes * lengths(self._on_states)).argmax())

    def passed_on(self) -> tuple[Array, Array]:
        """The deviation and the bound (n,) of Â v."""
        a = self.fit.estimate[:, : len(self._on_states)]
        return lengths(a @ self._measurement.gaussian), np.abs(a @ self._measurement.bounded).sum(axis=1)

    def enclosure(self, sigma: Array, bound: Array) -> Enclosure:
        """The set, for process noise with this deviation and bound on each state."""
        (_, bounded, gaussian), (passed_sigma, passed_bound) = self._measurement, self.passed_on()
        radii = self._gaussian * (np.hypot(sigma, lengths(gaussian)) + passed_sigma)
        radii += self._bounded * (bound + np.abs(bounded).sum(axis=1) + passed_bound + self.fit.rounding)
        whiteners = self.fit.whitener * (radii / (1 - self.blur))[:, None, None]
        return Enclosure.of_rows(self.fit.estimate, whiteners, len(radii))


def _is_fed_back(regressors: Array, instruments: Array, n: int, weights: Array | None) -> bool:
    """Tell whether some present input goes with the part of the present measurement that the steps before left open.

    A dependence too weak to show moves Pᵀv by no more than a few of its own standard deviations.
    """
    present = regressors[:, n:]
    is_present = np.array([(present == column[:, None]).all(axis=0).any() for column in instruments.T])
    is_present &= np.ptp(instruments, axis=0) > 0
    if not is_present.any():
        return False
    # Both may also go with the earlier past, which is no feedback of this measurement.
    past = [instruments[:, ~is_present]]
    past += [np.roll(past[0], ago, axis=0) for ago in range(1, min(PAST, len(instruments) // (20 * len(is_present))))]
    news = least_squares(np.hstack(past), np.hstack([regressors[:, :n], instruments[:, is_present]]), weights)
    parts = news.residuals * (1.0 if weights is None else np.sqrt(weights)[:, None])
    states, inputs = (least_squares(part, part).basis for part in (parts[:, :n], parts[:, n:]))
    count, shared = len(parts) if weights is None else weights.sum(), states.T @ inputs
    return bool(shared.size and count * (shared**2).sum() > chdtri(shared.size, FALSE_ALARM))


def _norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0
