"""The paper's five-state example: the last hull's volume, and the time to learn, take five steps and get that hull.

Run `python benchmarks/five_state.py`. ZonoOpt is listed if it is installed.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import importlib.util
import time
from functools import partial

import numpy as np
from scipy import sparse

from ccg_monitor import BoundedNoise, learn_model_set, reach
from ccg_monitor.paper.common import matrix_zonotope, table
from ccg_monitor.paper.five_state import INITIAL, INPUTS, NOISE, PLANT, STEPS, THETA, record, true_sets, volume

SEEDS = 100
ROUNDS = 20
START = np.ones(5), np.full(5, 0.1), np.array([10.0]), np.array([0.25])  # as INITIAL and INPUTS
BOX_NOISE = PLANT.bound + 3 * PLANT.sigma


def least_squares_box(states, inputs):
    """The baseline, in bare NumPy: one fit, and a box pushed through that single model. It guarantees nothing."""
    theta = np.linalg.lstsq(np.hstack([states[:-1], inputs]), states[1:], rcond=None)[0].T
    center, radius, u_center, u_radius = START
    for _ in range(STEPS):
        center = theta @ np.concatenate([center, u_center])
        radius = np.abs(theta) @ np.concatenate([radius, u_radius]) + BOX_NOISE
    return center - radius, center + radius


def propagate(models, noise, method="tight"):
    return reach(models, INITIAL, INPUTS, noise, STEPS, method=method)


def ours(states, inputs, method="tight", radius="chi2", every_step=False):
    sets = propagate(learn_model_set(states, inputs, NOISE, radius=radius), NOISE, method)
    return [one.interval_hull() for one in (sets[1:] if every_step else sets[-1:])][-1]


def zonotopes(states, inputs, sigmas):
    bound = PLANT.bound + sigmas * PLANT.sigma
    return propagate(matrix_zonotope(states, inputs, bound), BoundedNoise(bound), "product")[-1].interval_hull()


def known_model(states, inputs):
    return propagate(THETA, BoundedNoise(BOX_NOISE), "product")[-1].interval_hull()


def zonoopt_known_model(states, inputs):
    import zonoopt

    def box(center, radius):
        return zonoopt.Zono(sparse.csc_matrix(np.diag(radius)), center)

    state, command, noise = box(*START[:2]), box(*START[2:]), box(np.zeros(5), np.full(5, BOX_NOISE))
    theta = sparse.csc_matrix(THETA)
    for _ in range(STEPS):
        state = zonoopt.minkowski_sum(zonoopt.affine_map(zonoopt.cartesian_product(state, command), theta), noise)
    hull = state.bounding_box()
    return hull.lower(), hull.upper()


def main():
    methods = {
        "Least squares and a box (baseline)": least_squares_box,
        "Tight tube": ours,
        "Tight tube, hulls of all steps": partial(ours, every_step=True),
        "Tight tube, likelihood": partial(ours, radius="likelihood"),
        "Tight tube, martingale": partial(ours, radius="martingale"),
        "Product": partial(ours, method="product"),
        "Matrix zonotope, 3 sigma box": partial(zonotopes, sigmas=3),
        "Matrix zonotope, 5 sigma box": partial(zonotopes, sigmas=5),
        "Known model, product, 3 sigma box": known_model,
    }
    if importlib.util.find_spec("zonoopt"):
        methods["ZonoOpt, known model, 3 sigma box"] = zonoopt_known_model
    data = [record(seed) for seed in range(SEEDS)]
    volumes, seconds = {name: [] for name in methods}, {name: [] for name in methods}
    # The methods take turns, so that a change in the machine's load meets them all.
    for turn in range(ROUNDS):
        for name, method in methods.items():
            method(*data[0])
            for states, inputs in data[turn::ROUNDS]:
                start = time.perf_counter()
                try:
                    lower, upper = method(states, inputs)
                except ValueError as error:
                    if "refutes" not in str(error):  # `likelihood` is empty in a few percent of the runs.
                        raise
                    continue
                seconds[name].append(time.perf_counter() - start)
                volumes[name].append(np.prod(upper - lower))

    truth, baseline = volume(true_sets()[-1]), np.median(next(iter(seconds.values())))
    rows = []
    for name in methods:
        taken = np.median(seconds[name])
        rows.append([name, f"{np.median(volumes[name]) / truth:.3g}", f"{1e3 * taken:.3f}", f"{taken / baseline:.1f}"])
    print(f"Medians over {SEEDS} data sets. The true model's volume is {truth:.4g}.")
    print(table(["Method", "Volume / true model's", "Milliseconds", "Time / baseline's"], rows))
    print("Targets for the tight tube: volume at most 2.0, time at most 10.")
    if not importlib.util.find_spec("zonoopt"):
        print("ZonoOpt is not installed: pip install zonoopt")


if __name__ == "__main__":
    main()
