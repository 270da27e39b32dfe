"""With the prior, the weights and the calibration off, the monitor's set and tube are the library's."""

import numpy as np
import pytest
from scipy import stats
from support.drives import Loop

from ccg_monitor import GaussianNoise, learn_model_set, reach
from ccg_monitor.sim.linear_system import Plant

SIGMA, STEPS, RISK = 0.01, 5, 0.01
PLANT = Plant(np.array([[0.9, 0.1], [-0.2, 0.7]]), np.array([[0.0], [0.3]]), 0.1, sigma=SIGMA)
PLAIN = {
    "noise.kind": "gaussian",
    "noise.sigma": SIGMA,
    "learning.calibrate": False,
    "learning.state_lags": 1,
    "learning.input_lags": 1,
    "rebuild_period": 0.1,
}


@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize("radius", ["chi2", "likelihood", "martingale"])
def test_the_monitor_and_the_library_agree_on_the_same_data(radius, offset):
    states, inputs = [], []

    def controller(state):
        states.append(state)
        inputs.append(loop.random.uniform(-1, 1, 1))
        return inputs[-1]

    loop = Loop(PLANT, {**PLAIN, "learning.radius": radius, "learning.offset": offset})
    tube = loop.run(80, controller)[-1].tube
    count = loop.monitor.health().samples
    assert count >= 78

    noise, data = GaussianNoise(SIGMA), (np.array(states[-count - 1 :]), np.array(inputs[-count - 1 : -1]))
    models = learn_model_set(*data, noise, 1 - 0.4 * RISK, radius, offset, per_state=True)
    for ours, theirs in zip(loop.monitor.model_set.interval_hull(), models.interval_hull(), strict=True):
        assert ours[:, : 3 + offset] == pytest.approx(theirs, abs=1e-5)

    # The monitor needs only the states' own directions, so the same cut-off of the noise costs it less risk.
    cut_off = stats.norm.isf(0.5 * RISK / (2 * 2 * STEPS))
    sets = reach(models, states[-1], inputs[-1], noise, STEPS, 1 - STEPS * stats.chi2.sf(cut_off**2, 2))
    lower, upper = np.array([step.interval_hull() for step in sets]).transpose(1, 0, 2)
    assert tube.lower == pytest.approx(lower, abs=1e-5)
    assert tube.upper == pytest.approx(upper, abs=1e-5)
    assert tube.radii[-1].min() > 0.04
