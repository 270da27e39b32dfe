"""How often a model set holds the true model when states are measured with noise, with and without allowing for it.

python benchmarks/measurement.py
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from ccg_monitor import BoundedNoise, GaussianNoise, learn_model_set, reach
from ccg_monitor.paper.common import table
from ccg_monitor.sim.linear_system import Plant, five_state_plant

SEEDS, STEPS, CONFIDENCE = 100, 5, 0.95
INTEGRATOR = Plant(np.array([[1.0]]), np.array([[0.1]]), 0.1, sigma=0.002)
FIVE = five_state_plant()
# The plant, the steps recorded, the range of the inputs, and the noise of measuring.
CASES = {
    "Integrator, 300 steps, σ 0.05": (INTEGRATOR, 300, (-1, 1), GaussianNoise(0.05)),
    "Integrator, 300 steps, ±0.02": (INTEGRATOR, 300, (-1, 1), BoundedNoise(0.02)),
    "Integrator, 3000 steps, σ 0.3": (INTEGRATOR, 3000, (-1, 1), GaussianNoise(0.3)),
    "Five states, 1000 steps, σ 0.003": (FIVE, 1000, (-10, 10), GaussianNoise(0.003)),
    "Five states, 5000 steps, σ 0.02": (FIVE, 5000, (-10, 10), GaussianNoise(0.02)),
    "Five states, the paper's data, σ 0.0002": (FIVE, 120, (9.75, 10.25), GaussianNoise(0.0002)),
    "Five states, the paper's data, σ 0.002": (FIVE, 120, (9.75, 10.25), GaussianNoise(0.002)),
}


def record(plant, count, span, random):
    """From a state of ones. Each input is held for five steps, but for the paper's data."""
    hold = 1 if span[0] > 0 else 5
    inputs, states = np.repeat(random.uniform(*span, (count // hold, 1)), hold, axis=0), [np.ones(len(plant.A))]
    for command in inputs:
        states.append(plant.step(states[-1], command, random))
    return np.array(states), inputs


def outcomes(plant, count, span, measurement, seed):
    """For each way to learn: whether the set holds the true model, and the half-width after some steps from a state."""
    random, noise = np.random.default_rng(seed), GaussianNoise(np.hypot(plant.sigma, plant.bound))
    states, inputs = record(plant, count, span, random)
    measured = states + measurement.sample(states.shape[1], len(states), random)
    z = np.hstack([measured[:-1], inputs])
    residuals = measured[1:] - z @ np.linalg.lstsq(z, measured[1:], rcond=None)[0]
    for options in (
        {"noise": noise},
        {"noise": GaussianNoise(residuals.std(axis=0))},
        {"noise": noise, "measurement": measurement},
    ):
        try:
            models = learn_model_set(measured, inputs, confidence=CONFIDENCE, radius="martingale", **options)
        except ValueError:
            yield np.nan, np.nan
            continue
        lower, upper = reach(models, states[-1], inputs[-1], options["noise"], STEPS)[-1].interval_hull()
        yield models.contains(np.hstack([plant.A, plant.B])), (upper - lower).max() / 2


def cell(held, widths):
    return "" if np.isnan(held).all() else f"{np.nanmean(held):.2f}; {np.nanmedian(widths):.3f}"


def main():
    rows = []
    for name, case in CASES.items():
        held, widths = np.array([list(outcomes(*case, seed)) for seed in range(SEEDS)], dtype=float).T
        cells = [cell(*pair) for pair in zip(held, widths, strict=True)]
        rows.append([name, *cells, str(np.isnan(held[-1]).sum())])
    print(f"Of {SEEDS} data sets, the share whose set held the true model; the half-width after {STEPS} steps")
    print(table(["System and noise", "Ignored", "Taken as process noise", "As `measurement`", "Refused"], rows))


if __name__ == "__main__":
    main()
