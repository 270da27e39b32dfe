"""The look of the figures, and their way into the page."""

from __future__ import annotations

import base64
import html
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from ccg_monitor.errors import InputError

COLORS = {
    "safe": "#2a9d5c",
    "warning": "#eda100",
    "unsafe": "#d7301f",
    "unknown": "#a3a9b0",
    "violation": "#1b1f24",
    "miss": "#8e44ad",
    "guard": "#1f6fb5",
    "change": "#8c5a2b",
}
ZONES = {"keep_out": "#b03fc4", "keep_in": "#1f8fb5", "contact": "#8c5a2b", "slow": "#c98a00"}
INK, TUBE, MOVING = "#1b1f24", "#1f6fb5", "#6a4fd8"
WIDE = 10.0  # inches
STYLE: Any = {
    "font.size": 9.5,
    "text.parse_math": False,  # a name with dollar signs is no formula
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#7a828a",
    "axes.titlesize": 9.5,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "axes.grid": True,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "ccg_monitor",  # the same run gives the same page
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw with our style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of glyphs that only the browser has, and of cramped axes
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path)
    except (OSError, ValueError) as error:
        raise InputError(f"--plot {path} is not written: {error}") from error


def label(name: str, most: int = 34) -> str:
    """Fit a name to an axis, keeping its end, where fields differ."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= most else f"…{name[1 - most :]}"


def image(figure: Figure, description: str, *, timed: bool = False) -> str:
    """If it is ``timed``, tell the player between which shares of its width the time axis runs."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    data = base64.b64encode(drawn.getvalue()).decode()
    box = figure.axes[0].get_position()
    axis = f' data-axis="[{box.x0:.4f}, {box.x1:.4f}]"' * timed
    return f'<img{axis} alt="{html.escape(description)}" src="data:image/svg+xml;base64,{data}">'
