"""The tight tube on Alanwar and others' example, in which 30 transitions are all the data.

    python -m benchmarks.few_data [DRAWS]

Data-Driven Reachability Analysis From Noisy Data, IEEE Transactions on Automatic Control 68(5), 2023, section VII.
A volume is that of the interval hull at step 6, over that of the true system.
"""

from __future__ import annotations

import sys
import time

import numpy as np

from ccg_monitor import CCG, BoundedNoise, learn_model_set, reach
from ccg_monitor.arrays import Array
from ccg_monitor.sim.linear_system import five_state_plant

STEPS, NOISE = 6, np.full((5, 1), 0.005)
INITIAL, INPUTS = CCG.box(np.full(5, 0.9), np.full(5, 1.1)), CCG.box([9.75], [10.25])
PLANT = five_state_plant()
TRUTH = np.hstack([PLANT.A, PLANT.B])


def side_information() -> tuple[Array, Array]:
    """The entries of A outside its blocks are within ±0.001."""
    most = np.where(TRUTH == 0, 0.001, np.inf)
    return -most, most


def draw(seed: int) -> tuple[list[Array], list[Array]]:
    """Return ten trajectories of three steps, and their inputs."""
    random, states = np.random.default_rng(seed), []
    inputs = list(random.uniform(9.75, 10.25, (10, 3, 1)))
    for commands in inputs:
        path = [random.uniform(0.9, 1.1, 5)]
        for command in commands:
            path.append(PLANT.A @ path[-1] + PLANT.B @ command + NOISE @ random.uniform(-1, 1, 1))
        states.append(np.array(path))
    return states, inputs


def excess(seed: int, known: tuple[Array, Array] | None) -> tuple[float, bool]:
    """Return the tube's volume, and whether it holds the true system's."""
    noise = BoundedNoise(generators=NOISE)
    models = learn_model_set(*draw(seed), noise, known=known)
    ours, true = (np.array(reach(one, INITIAL, INPUTS, noise, STEPS)[-1].interval_hull()) for one in (models, TRUTH))
    return float(np.prod(np.diff(ours, axis=0) / np.diff(true, axis=0))), bool(
        (ours[0] <= true[0]).all() and (ours[1] >= true[1]).all()
    )


def main() -> None:
    for name, known in (("data alone", None), ("with side information", side_information())):
        rows = []
        for seed in range(int(sys.argv[1]) if sys.argv[1:] else 20):
            start = time.process_time()
            rows.append((*excess(seed, known), time.process_time() - start))
        volumes, held, seconds = np.transpose(rows)
        print(
            f"{name}: volume {np.median(volumes):.1f} in the median and {volumes.max():.1f} at most, "
            f"sound in {held.sum():.0f} of {len(held)}, at most {seconds.max():.1f} s"
        )


if __name__ == "__main__":
    main()
