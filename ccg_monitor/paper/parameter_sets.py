"""Experiment 1: the model sets of a scalar system with Gaussian noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import chdtri

from ccg_monitor.arrays import Array
from ccg_monitor.learning.learn import learn_model_set
from ccg_monitor.learning.noise import BoundedNoise, GaussianNoise
from ccg_monitor.paper.common import CONFIDENCE, SCALAR_MODEL, SCALAR_SAMPLES, median, scalar_data, table, tally
from ccg_monitor.sets import CCG, CMCG, box_radius

SIGMA = 0.02
MLE = "MLE ellipse"


class Outcome(NamedTuple):
    outline: Array
    holds_truth: bool
    holds_ellipse: bool


def measure(seed: int) -> dict[str, Outcome]:
    noise = GaussianNoise(SIGMA)
    states, inputs = scalar_data(noise, seed)
    # The textbook ellipse, made without the library's learning.
    regressors = np.hstack([states[:-1], inputs])
    covariance = SIGMA**2 * np.linalg.inv(regressors.T @ regressors)
    estimate = np.linalg.lstsq(regressors, states[1:, 0], rcond=None)[0]
    root = np.linalg.cholesky(chdtri(2, 1 - CONFIDENCE) * covariance)
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    rim = estimate + np.column_stack([np.cos(angles), np.sin(angles)]) @ root.T

    sets = {MLE: CMCG.from_flat(CCG.ellipsoid(estimate, root), (1, 2))}
    for radius in ("chi2", "likelihood", "martingale"):
        sets[f"CMCG, {radius}"] = learn_model_set(states, inputs, noise, CONFIDENCE, radius)
    equal = box_radius(SCALAR_SAMPLES, CONFIDENCE)
    for name, sigmas in (("5 sigma box (the paper's)", 5.0), (f"{equal:.2f} sigma box (equal confidence)", equal)):
        sets[f"CMZ, {name}"] = learn_model_set(states, inputs, BoundedNoise(sigmas * SIGMA))
    return {
        name: Outcome(models.outline(sides=192), models.contains(SCALAR_MODEL), models.contains(rim[:, None]).all())
        for name, models in sets.items()
    }


def draw(outcomes: dict[str, Outcome]) -> Figure:
    figure = Figure(figsize=(9, 5), layout="constrained")
    ax = figure.subplots()
    styles = [("tab:blue", "--", 3), ("tab:green", "-", 2), ("tab:olive", ":", 1), ("tab:cyan", ":", 1)]
    styles += [("tab:red", "-.", 1), ("tab:orange", "-.", 1)]
    for (name, outcome), (color, line, order) in zip(outcomes.items(), styles, strict=True):
        ax.fill(
            *outcome.outline.T, fill=False, edgecolor=color, linestyle=line, linewidth=1.8, zorder=order, label=name
        )
    ellipse = outcomes[MLE].outline
    ax.plot(*(ellipse.min(axis=0) + ellipse.max(axis=0)) / 2, "k+", label="least squares")
    ax.plot(*SCALAR_MODEL[0], "rx", label="true model")
    ax.set(title=f"Model sets from {SCALAR_SAMPLES} samples, σ = {SIGMA}", xlabel="a", ylabel="b")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _area(corners: Array) -> float:
    if not len(corners):
        return np.nan
    x, y = (corners - corners[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def report(runs: list[dict[str, Outcome]]) -> str:
    rows = [
        [
            name,
            median([_area(run[name].outline) / _area(run[MLE].outline) for run in runs]),
            tally([run[name].holds_truth for run in runs]),
            tally([run[name].holds_ellipse for run in runs]),
        ]
        for name in runs[0]
    ]
    return (
        "## Experiment 1: model sets\n\nThe paper finds that the CMCG is the MLE ellipse, inside the CMZ.\n\n"
        + table(["Set", "Area / MLE's", "Holds the true model", "Holds the MLE ellipse"], rows)
    )
