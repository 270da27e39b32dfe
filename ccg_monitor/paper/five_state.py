"""Experiment 2: five steps of a five-state system with mixed noise."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ccg_monitor.arrays import Array
from ccg_monitor.learning.learn import learn_model_set
from ccg_monitor.learning.noise import BoundedNoise, MixedNoise, Noise
from ccg_monitor.paper.common import CONFIDENCE, matrix_zonotope, median, simulate, table, tally
from ccg_monitor.reach.propagate import reach
from ccg_monitor.sets import CCG, CMCG, box_radius, plot
from ccg_monitor.sets.convex import ConvexSet
from ccg_monitor.sim.linear_system import five_state_plant

PLANT = five_state_plant()
THETA = np.hstack([PLANT.A, PLANT.B])
NOISE = MixedNoise(PLANT.bound, PLANT.sigma)
INITIAL = CCG.box([0.9] * 5, [1.1] * 5)
INPUTS = CCG.box(9.75, 10.25)
SAMPLES, STEPS = 120, 5

TRUE, PRODUCT, TIGHT = "True model", "CMCG, product", "CMCG, tight tube"
ZONOTOPE, CMZ = "Matrix zonotope, 5 sigma box", "CMZ, 5 sigma box"
PAPER = {TRUE: (1.12e-3, 0.01), CMZ: (8.85e-1, 275.8), PRODUCT: (3.99e-3, 0.20)}  # volume, seconds


class Outcome(NamedTuple):
    sets: Sequence[ConvexSet]
    volume: float
    seconds: float
    holds_truth: bool


def record(seed: int) -> tuple[Array, Array]:
    return simulate(THETA, INITIAL, INPUTS, NOISE, SAMPLES, seed)


def true_sets() -> list[CCG]:
    """The paper's reference: the true model, with a 95% ball of Gaussian noise at each step."""
    sets, noise = [INITIAL], NOISE.region(len(THETA), 1, CONFIDENCE).flatten()
    for _ in range(STEPS):
        sets.append(sets[-1].cartesian_product(INPUTS).linear_map(THETA) + noise)
    return sets


def volume(region: ConvexSet) -> float:
    """Of the interval hull."""
    lower, upper = region.interval_hull()
    return float(np.prod(upper - lower))


def _timed(learn: Callable[[], CMCG], noise: Noise, method: str) -> Outcome:
    start = time.perf_counter()
    models = learn()
    if models.is_empty():
        return Outcome([], np.nan, time.perf_counter() - start, False)
    sets = reach(models, INITIAL, INPUTS, noise, STEPS, CONFIDENCE, method)
    return Outcome(sets, volume(sets[-1]), time.perf_counter() - start, models.contains(THETA))


def measure(seed: int) -> dict[str, Outcome]:
    states, inputs = record(seed)
    start, sets = time.perf_counter(), true_sets()
    outcomes = {TRUE: Outcome(sets, volume(sets[-1]), time.perf_counter() - start, True)}
    equal = box_radius(5 * SAMPLES, CONFIDENCE), box_radius(5 * STEPS, CONFIDENCE)
    for box, sigmas in (("5 sigma box", (5, 5)), ("3 sigma box", (3, 3)), ("equal confidence", equal)):
        past, future = (PLANT.bound + PLANT.sigma * count for count in sigmas)
        for name, learn in (
            ("Matrix zonotope", partial(matrix_zonotope, states, inputs, past)),
            ("CMZ", partial(learn_model_set, states, inputs, BoundedNoise(past))),
        ):
            outcomes[f"{name}, {box}"] = _timed(learn, BoundedNoise(future), "product")
    learn = partial(learn_model_set, states, inputs, NOISE, CONFIDENCE)
    outcomes[PRODUCT], outcomes[TIGHT] = _timed(learn, NOISE, "product"), _timed(learn, NOISE, "tight")
    for radius in ("likelihood", "martingale"):
        outcomes[f"{TIGHT}, {radius}"] = _timed(partial(learn, radius), NOISE, "tight")
    return outcomes


def draw(outcomes: dict[str, Outcome]) -> Figure:
    figure = Figure(figsize=(16, 5), layout="constrained")
    styles: dict[str, dict[str, Any]] = {
        ZONOTOPE: {"edgecolor": "tab:gray", "linestyle": ":"},
        CMZ: {"edgecolor": "tab:red"},
        PRODUCT: {"edgecolor": "tab:olive", "linestyle": "--"},
        TIGHT: {"edgecolor": "tab:green"},
        TRUE: {"edgecolor": "tab:blue", "facecolor": (0.5, 0.5, 0.5, 0.25)},
    }
    for ax, axes in zip(figure.subplots(1, 3), ((0, 1), (2, 3), (3, 4)), strict=True):
        plot(INITIAL, axes, ax=ax, edgecolor="black", label="Initial set")
        for name, style in styles.items():
            for step, region in enumerate(outcomes[name].sets[1:]):
                plot(region, axes, ax=ax, label=None if step else name, **style)
        ax.set(xlabel=f"$x_{axes[0] + 1}$", ylabel=f"$x_{axes[1] + 1}$")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.suptitle(f"Reachable sets over {STEPS} steps")
    return figure


def report(runs: list[dict[str, Outcome]]) -> str:
    rows = []
    for name in runs[0]:
        outcomes = [run[name] for run in runs]
        paper = ["", "", ""]
        if name in PAPER:
            paper = [f"{PAPER[name][0]:.2e}", f"{PAPER[name][0] / PAPER[TRUE][0]:.3g}", f"{PAPER[name][1]:g}"]
        rows.append(
            [
                name,
                median([outcome.volume for outcome in outcomes], ".2e"),
                median([outcome.volume / runs[0][TRUE].volume for outcome in outcomes]),
                median([outcome.seconds for outcome in outcomes], ".2g"),
                tally([outcome.holds_truth for outcome in outcomes]),
                *paper,
            ]
        )
    header = ["Method", "Volume", "Ratio", "Seconds", "Holds the true model", "Paper: volume", "ratio", "seconds"]
    return (
        "## Experiment 2: five states\n\n"
        "Volume of the last interval hull, its ratio to the true model's, and the time to learn and get that hull.\n"
        "The zonotope rows use the product. A CMZ is a matrix zonotope with the kernel constraint, which here also\n"
        "tightens the product. Equal confidence means boxes that hold all past noise, and all future noise, at 95%.\n"
        "The paper's times are from its authors' machine.\n\n" + table(header, rows)
    )
