"""The truncation picture: a probabilistic zonotope cut off by a ball and by a box."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from scipy.special import chdtr

from ccg_monitor.arrays import Array
from ccg_monitor.paper.common import table
from ccg_monitor.sets import CCG, ProbabilisticZonotope, box_to_ball_ratio, plot

BOUNDED = np.array([[1.0, 0.3], [0.2, 0.6]])
GAUSSIAN = np.array([[0.45, 0.1], [-0.1, 0.35]])
PAPER_RATIOS = {2: "1.27", 5: "6.08", 10: "310"}


def measure(seed: int) -> Array:
    """Draws of the bounded part, over which the picture's density is averaged."""
    return CCG([0, 0], BOUNDED).sample(2000, seed)


def draw(centers: Array) -> Figure:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    grid = np.stack(np.meshgrid(np.linspace(-3, 3, 50), np.linspace(-2.4, 2.4, 50)), axis=-1)
    offsets = (grid[:, :, None] - centers) @ np.linalg.inv(GAUSSIAN).T
    density = np.exp(-(offsets**2).sum(axis=-1) / 2).mean(axis=-1) / (2 * np.pi * abs(np.linalg.det(GAUSSIAN)))
    surface = figure.add_subplot(1, 2, 1, projection="3d")
    surface.plot_surface(grid[..., 0], grid[..., 1], density, cmap="viridis")
    surface.set(title="Density of bounded plus Gaussian noise", xlabel="$w_1$", ylabel="$w_2$")

    ax, noise = figure.add_subplot(1, 2, 2), ProbabilisticZonotope([0, 0], BOUNDED, GAUSSIAN)
    for sigmas, color in ((1, "tab:blue"), (2, "tab:green"), (3, "tab:red")):
        plot(noise.truncate(chdtr(2, sigmas**2)), ax=ax, sides=128, edgecolor=color, label=f"CCG, {sigmas}σ")
        plot(noise.truncate_box(sigmas), ax=ax, sides=512, edgecolor=color, linestyle="--", label=f"box, {sigmas}σ")
    ax.set(title="Truncation by a ball and by a box", xlabel="$w_1$", ylabel="$w_2$", aspect="equal")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncol=3)
    return figure


def report(_: list[Array]) -> str:
    rows = [[str(q), f"{box_to_ball_ratio(q):.4g}", ratio] for q, ratio in PAPER_RATIOS.items()]
    return "## Truncation\n\n" + table(["Dimension", "Volume of box / ball", "Paper"], rows)
