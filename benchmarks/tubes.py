"""Coverage and width of the tubes on simulated robots: with the traits of real ones, and fast cars and drones.

python benchmarks/tubes.py

The baseline is a projection, with the margin that it needs to be right 99% of the time. For the audit's tubes it
projects the commands that followed. For the published ones, under `learned`, it projects the last command.
"""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

import numpy as np
from support.drives import Watch, audits, published
from support.fast_robots import ROBOTS, ride

from ccg_monitor.sim.traits import TRAITS

SEEDS = range(100, 105)
LEARNED = {"future.policy": "learned"}


def verdicts(name, seed):
    if name in ROBOTS:
        return ride(name, 60.0, seed, LEARNED)[1]
    trait = TRAITS[name]
    values = {**LEARNED, "scan.topic": "", "input.turn": "steering" if trait.dynamics.wheelbase else "auto"}
    return Watch(trait.simulation(seed), values).run(trait.seconds)


def scores(checked):
    """The coverage, the median half-width of the widest state, and that over the projection's margin."""
    width = np.median([audit.tube.half_widths()[-1] for audit in checked], axis=0).max()
    errors = [audit.naive_errors[-1] for audit in checked if audit.naive_errors is not None]
    return np.mean([audit.covered for audit in checked]), width, width / np.quantile(errors or [np.nan], 0.99)


if __name__ == "__main__":
    print(f"{f'Means of {len(SEEDS)} runs':24}   audit   least   width   ratio learned   least   width   ratio")
    for name in sys.argv[1:] or [*TRAITS, *ROBOTS]:
        runs = np.array([(scores(audits(run)), scores(published(run))) for run in (verdicts(name, s) for s in SEEDS)])
        figures = np.insert(runs.mean(axis=0), 1, runs[..., 0].min(axis=0), axis=1)
        print(f"{name:24}" + "".join(f"{figure:8.3f}" for figure in figures.ravel()), flush=True)
