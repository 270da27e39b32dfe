"""The calibration keeps its rate of misses whatever the scores are."""

import numpy as np
import pytest

from ccg_monitor.prediction.calibration import STEP, Calibration

COUNT = 6000
SCORES = {
    "heavy tails": lambda random: np.abs(random.standard_t(2, (COUNT, 2))),
    "a slow rise": lambda random: random.random((COUNT, 2)) * np.geomspace(0.1, 30, COUNT)[:, None],
    "rare bursts": lambda random: random.random((COUNT, 2)) * np.where(np.arange(COUNT) % 200 < 10, 3.0, 1.0)[:, None],
}


def misses(calibration, scores):
    missed = []
    for score in scores:
        missed.append(score > calibration.scale)
        calibration.record(score, missed[-1])
    return np.any(missed, axis=1)


@pytest.mark.parametrize("kind", SCORES)
def test_the_share_of_misses_comes_to_the_risk(kind):
    calibration = Calibration(2, 0.99, 0.6)
    missed = misses(calibration, SCORES[kind](np.random.default_rng(0)))
    assert missed.mean() <= 0.01 + calibration.debt.sum() / (STEP * COUNT) < 0.02


@pytest.mark.parametrize("least", [0.6, 1.0])
def test_small_scores_narrow_the_tube_slowly_and_only_so_far(least):
    calibration = Calibration(1, 0.99, least)
    misses(calibration, np.full((10, 1), 0.01))
    assert calibration.scale > 0.95
    misses(calibration, np.full((500, 1), 0.01))
    assert calibration.scale == pytest.approx(least)
