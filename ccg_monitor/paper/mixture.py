"""Experiment 3: a scalar system with bimodal noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ccg_monitor.arrays import Array
from ccg_monitor.learning.learn import learn_model_set
from ccg_monitor.learning.noise import BoundedNoise, GaussianNoise, MixtureNoise, Noise
from ccg_monitor.paper.common import CONFIDENCE, SCALAR_MODEL, SCALAR_SAMPLES, median, scalar_data, table, tally
from ccg_monitor.reach.propagate import reach
from ccg_monitor.sets import CCG, CMCG

MEAN, SIGMA, STEPS = 0.15, 0.05, 5
TRUE = "True model"


class Outcome(NamedTuple):
    hulls: Array  # (STEPS + 1, 2); NaN if the model set is empty
    holds_truth: bool


def _mixture(surrogate: str = "tighter") -> MixtureNoise:
    return MixtureNoise([0.5, 0.5], [-MEAN, MEAN], SIGMA, surrogate=surrogate)


def _outcome(models: CMCG, noise: Noise) -> Outcome:
    if models.is_empty():
        return Outcome(np.full((STEPS + 1, 2), np.nan), False)
    sets = reach(models, CCG.box(0.9, 1.1), CCG.box(0.4, 0.6), noise, STEPS, CONFIDENCE)
    return Outcome(np.array([np.ravel(one.interval_hull()) for one in sets]), models.contains(SCALAR_MODEL))


def measure(seed: int) -> dict[str, Outcome]:
    states, inputs = scalar_data(_mixture(), seed)
    surrogates = {
        "MVEE, 95% per step (the paper's)": BoundedNoise(_mixture().highest_density_region(1).intervals[-1, 1]),
        "MVEE, 95% over all steps": _mixture("mvee"),
        "Bounded means plus Gaussian": _mixture("mixed"),
        "The tighter of those two": _mixture(),
        "One Gaussian of equal variance": GaussianNoise(np.hypot(MEAN, SIGMA)),
        "One Gaussian, sigma = 0.15 + 0.05": GaussianNoise(MEAN + SIGMA),
    }
    outcomes = {TRUE: _outcome(CMCG(SCALAR_MODEL), _mixture())}
    for name, noise in surrogates.items():
        outcomes[name] = _outcome(learn_model_set(states, inputs, noise, CONFIDENCE), noise)
    return outcomes


def draw(outcomes: dict[str, Outcome]) -> Figure:
    figure = Figure(figsize=(12, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    region = _mixture().highest_density_region(1, CONFIDENCE)
    grid = np.linspace(-0.4, 0.4, 801)[:, None]
    left.plot(grid, region.density(grid), "k", label="density")
    left.fill_between(grid[:, 0], region.density(grid), where=region.contains(grid), alpha=0.3, label="95% HDR")
    ends = np.ravel(region.enclosing_ellipsoid().interval_hull())
    left.vlines(ends, 0, region.density(MEAN), "tab:red", "--", label="MVEE")
    left.set(title="Noise", xlabel="w")
    left.legend(loc="upper center", fontsize="small")
    colors = ("tab:blue", "tab:gray", "tab:green", "tab:orange", "black", "tab:red", "tab:purple")
    lines = ("--", "-.", "-", "-", ":", "-", "-")
    for (name, outcome), color, line in zip(outcomes.items(), colors, lines, strict=True):
        label = name + (": empty" if np.isnan(outcome.hulls).any() else "")
        right.plot(outcome.hulls, color=color, linestyle=line)[0].set_label(label)
    right.set(title="Bounds of the reachable sets", xlabel="step", ylabel="x")
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def report(runs: list[dict[str, Outcome]]) -> str:
    rows = []
    for name in runs[0]:
        widths = np.array([np.ptp(run[name].hulls[-1]) for run in runs])
        ratios = widths / np.ptp(runs[0][TRUE].hulls[-1])
        rows.append([name, median(list(widths)), median(list(ratios)), tally([run[name].holds_truth for run in runs])])
    return (
        "## Experiment 3: bimodal noise\n\n"
        "The paper finds the MVEE tighter than one Gaussian, and gives no numbers. Its 95% per step holds\n"
        f"all {SCALAR_SAMPLES} samples only about {CONFIDENCE**SCALAR_SAMPLES:.0%} of the time. "
        "It does not say which Gaussian it used; two are tried.\n\n"
        + table(["Noise surrogate", "Last width", "Ratio", "Holds the true model"], rows)
    )
