"""The factor on the tube's width that its audits call for."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array

MEMORY = 300  # scores
QUANTILE = 0.9
EARNING = 100  # scores that it takes to reach the least factor
STEP = 0.03  # of the logarithm of the factor, per miss
LARGEST = 1000.0


class Calibration:
    """Online conformal calibration, per state.

    A score is the least factor with which a tube would have held. A minute of driving has too few independent scores
    for a 99% quantile, so their 90% quantile is extended to the confidence as an exponential tail would be. On top of
    that comes a debt, a logarithm that rises with each miss and sinks by the risk's share of that with each audit.
    While the debt stays below a bound D, the share of misses in N audits is at most risk + D / (STEP · N), whatever the
    data, and since the tube grows as e^D, it does stay below one.
    """

    def __init__(self, size: int, confidence: float, least: float) -> None:
        """``least`` is the factor down to which a long run of small scores may narrow the tube."""
        self._risk, self._least = 1.0 - confidence, least
        self._headroom = max(math.log(self._risk) / math.log(1.0 - QUANTILE), 1.2)
        self.restore(np.empty((0, size)), np.zeros(size))

    def record(self, scores: Array, missed: Array) -> None:
        """Take an audit's score for each state, and which of the states caused a miss."""
        debt = self.debt + STEP * missed
        owing = debt > 0  # all the states together have one budget of misses
        debt -= STEP * self._risk * owing / max(owing.sum(), 1)
        self.restore(
            np.concatenate([self.scores[1 - MEMORY :], np.minimum(scores, LARGEST)[None]]),
            debt.clip(0, math.log(LARGEST)),
        )

    def restore(self, scores: Array, debt: Array) -> None:
        self.scores, self.debt = scores, debt
        rank = int(QUANTILE * len(scores))
        level = self._headroom * np.partition(scores, rank, axis=0)[rank] if len(scores) else 1.0
        least = 1.0 - (1.0 - self._least) * min(len(scores) / EARNING, 1.0)
        self.scale = np.maximum(level, least) * np.exp(debt)
