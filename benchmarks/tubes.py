"""Coverage and width of the planar tube on simulated robots with the traits of real ones.

The baseline is a projection of the command, with the margin that it needs to be right 99% of the time.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

import numpy as np
from support.drives import Watch, coverage, median_radius, size_ratio

from ccg_monitor.sim.traits import TRAITS

SEEDS = range(100, 105)


def scores(name):
    trait, is_car, rows = TRAITS[name], TRAITS[name].dynamics.wheelbase > 0, []
    for seed in SEEDS:
        watch = Watch(trait.simulation(seed), {"scan.topic": "", "input.turn": "steering" if is_car else "auto"})
        verdicts = watch.run(trait.seconds)
        rows.append((coverage(verdicts), median_radius(verdicts), np.nan if is_car else size_ratio(verdicts)))
    return *np.mean(rows, axis=0), np.min(rows, axis=0)[0]


if __name__ == "__main__":
    print(f"{f'Means of {len(SEEDS)} runs':18}coverage   least  radius   ratio")
    with ProcessPoolExecutor() as pool:
        for name, (covered, radius, ratio, least) in zip(TRAITS, pool.map(scores, TRAITS), strict=True):
            print(f"{name:18}{covered:8.3f}{least:8.3f}{radius:8.3f}{ratio:8.2f}", flush=True)
