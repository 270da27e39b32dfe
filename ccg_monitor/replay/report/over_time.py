"""Figures along time: status and margin, each state within its tube, and the tube's width along the horizon."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.reach.tubes import LinearTube
from ccg_monitor.replay.report.digest import LANES, CloseUp, Digest
from ccg_monitor.replay.report.drawing import COLORS, INK, TUBE, WIDE, label, new_figure

LANE_NAMES = {
    "violation": "violation happened",
    "miss": "tube missed",
    "guard": "guard steps in",
    "change": "dynamics changed",
}


def time_line(digest: Digest) -> Figure:
    period, lanes = digest.config.period, digest.lanes
    shown = [i for i, name in enumerate(LANES) if name not in LANE_NAMES or (lanes.high[:, i] > 0).any()]
    margins = digest.margins.low[:, 0]
    heights = [0.24 * len(shown), 1.7] if np.isfinite(margins).any() else [0.24 * len(shown)]
    figure = new_figure(WIDE, sum(heights) + 0.6)
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, gridspec_kw={"height_ratios": heights})[:, 0]
    for place, lane in enumerate(shown):
        edges = np.flatnonzero(np.diff(np.r_[False, lanes.high[:, lane] > 0, False])).reshape(-1, 2)
        spans = [(begin, end - begin) for begin, end in edges * lanes.stride * period]
        axes[0].broken_barh(spans, (place - 0.38, 0.76), color=COLORS[LANES[lane]], linewidth=0.8)
    axes[0].set_yticks(range(len(shown)), [LANE_NAMES.get(LANES[lane], LANES[lane]) for lane in shown])
    axes[0].set_ylim(len(shown) - 0.5, -0.5)
    axes[0].grid(False, axis="y")
    axes[0].spines["left"].set_visible(False)  # it would hide the first seconds of a long log
    axes[0].tick_params(axis="y", length=0)
    if len(axes) > 1:
        times = digest.margins.rows * period
        axes[1].plot(times, margins, color=INK, linewidth=1.0)
        axes[1].fill_between(times, margins, 0, where=margins < 0, color=COLORS["unsafe"], alpha=0.3, linewidth=0)
        axes[1].axhline(0, color=COLORS["unsafe"], linewidth=0.8)
        top = max(np.nanmax(margins), 0.0)
        depth = max(top, -np.nanquantile(margins, 0.5))  # one very wide tube must not flatten the rest
        if np.nanmin(margins) < -depth < 0:
            axes[1].set_ylim(-1.05 * depth, top + 0.05 * depth)
        axes[1].set_ylabel(f"margin ({' or '.join(sorted(digest.units))})" if any(digest.units) else "margin")
    _time_axis(axes[-1], digest)
    return figure


def _time_axis(axes: Any, digest: Digest) -> None:
    period = digest.config.period
    axes.set_xlim(0, (digest.row + 1) * period)
    axes.set_xlabel("seconds since the log's first message")
    if digest.tally.duration > (digest.row + 1) * period:
        places, times = digest.times.rows * period, digest.times.low[:, 0]

        def spell(place: float, _: int) -> str:
            run = max(int(np.searchsorted(places, place, side="right")) - 1, 0)
            return f"{times[run] + place - places[run]:.0f}"

        axes.xaxis.set_major_formatter(spell)
        axes.set_xlabel("seconds since the log's first message; jumps of its clock are cut out")


def states_in_tubes(digest: Digest, names: list[str]) -> Figure:
    """Draw each measured state, and around it the tube that was predicted one horizon earlier."""
    states, bounds, period, count = digest.states, digest.bounds, digest.config.period, len(names)
    assert states is not None
    figure = new_figure(WIDE, (1.7 if count < 5 else 1.15) * count + 0.8)
    axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for index, (plot, name) in enumerate(zip(axes, names, strict=True)):
        low, high = states.low[:, index], states.high[:, index]
        plot.fill_between(states.rows * period, low, high, color=INK, linewidth=0.9, zorder=3)
        plot.plot([], [], color=INK, label="measured")
        extent = [np.nanmin(low), np.nanmax(high)]
        if bounds is not None:
            times, lower, upper = bounds.rows * period, bounds.low[:, index], bounds.high[:, count + index]
            known = np.isfinite(lower)
            drawn = known | ~(np.roll(known, 1) & np.roll(known, -1))  # uneven states leave single periods out
            plot.fill_between(times[drawn], lower[drawn], upper[drawn], color=TUBE, alpha=0.25, lw=0, label="tube")
            plot.plot(
                times, bounds.high[:, 2 * count + index], "x", color=COLORS["miss"], zorder=4, label="outside a tube"
            )
            extent += [np.nanquantile(lower, 0.2), np.nanquantile(upper, 0.8)]
        _limits(plot, digest.config, index, extent)
        plot.set_title(label(name, 100), loc="left", pad=2)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    _time_axis(axes[-1], digest)
    return figure


def _finite_limits(config: Config, index: int) -> list[float]:
    return [side[index] for side in (config.limits.lower, config.limits.upper) if side and math.isfinite(side[index])]


def _limits(plot: Any, config: Config, index: int, extent: list[float], reach: float = 2.0) -> None:
    """Draw a state's limits, and frame the extent together with those within ``reach`` times its size."""
    low, high = min(extent), max(extent)
    reach *= max(high - low, 1e-9)
    limits = _finite_limits(config, index)
    for number, limit in enumerate(limits):
        plot.axhline(limit, color=COLORS["unsafe"], linestyle="--", linewidth=1, label=None if number else "limit")
    low, high = (
        min([low, *(x for x in limits if x > low - reach)]),
        max([high, *(x for x in limits if x < high + reach)]),
    )
    if math.isfinite(high - low) and high > low:
        plot.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def linear_close_up(close_up: CloseUp, config: Config, names: list[str]) -> Figure:
    tube = close_up.verdict.tube
    assert isinstance(tube, LinearTube)
    index = next(iter(close_up.verdict.states), 0)
    figure = new_figure(3.3, 2.7)
    plot, color = figure.subplots(), COLORS[close_up.verdict.status.value]
    times = tube.times - close_up.state_time + close_up.time
    plot.fill_between(times, tube.lower[:, index], tube.upper[:, index], color=color, alpha=0.35, linewidth=0)
    plot.plot(times, tube.centers[:, index], color=color)
    measured = [state[index] for _, state in close_up.trace]
    plot.plot([time for time, _ in close_up.trace], measured, color=INK, linewidth=1.1)
    near = max(len(times) // 2, 1)
    extent = [*measured, *tube.centers[:, index], tube.lower[near, index], tube.upper[near, index]]
    limits = _finite_limits(config, index)
    if limits and measured:  # a very wide tube must not flatten the state and its limits
        low, high = min(*measured, *limits), max(*measured, *limits)
        extent = list(np.clip(extent, low - (high - low) / 2, high + (high - low) / 2))
    _limits(plot, config, index, extent, reach=math.inf)
    plot.set(xlabel="seconds", title=label(names[index]))
    return figure


def widths_ahead(digest: Digest, names: list[str]) -> Figure:
    """Draw the tube's half-width along the horizon; for a ground robot, beside the error of projecting the command."""
    audits, config = digest.tally.audits.items, digest.config
    ahead = np.linspace(0, config.horizon, 21)

    def quantiles(curves: list[tuple[Array, Array]], *levels: float) -> Array:
        return np.quantile([np.interp(ahead, times, values) for times, values in curves], levels, axis=0)

    count = audits[0][1].shape[1]
    columns = min(count, 4)
    rows = math.ceil(count / columns)
    figure = new_figure(WIDE, 3.0 if rows == 1 else 1.9 * rows)
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for index, plot in enumerate(axes[:count]):
        low, median, high = quantiles([(times, widths[:, index]) for times, widths, _ in audits], 0.1, 0.5, 0.9)
        plot.plot(ahead, median, color=TUBE, linewidth=2, label="tube, median")
        plot.fill_between(ahead, low, high, color=TUBE, alpha=0.2, linewidth=0, label="tube, 10% to 90%")
        plot.set(xlim=(0, config.horizon), title=label(names[index]) if config.model == "linear" else "")
    for plot in axes[count:]:
        plot.remove()
    if errors := [(times, naive) for times, _, naive in audits if naive is not None]:
        usual, needed = quantiles(errors, 0.5, config.confidence)
        axes[0].plot(ahead, needed, "--", color=INK, label=f"projection's error, {100 * config.confidence:g}% quantile")
        axes[0].plot(ahead, usual, ":", color=INK, label="projection's error, median")
    for plot in axes[:count]:
        plot.set_ylim(bottom=0)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    figure.supxlabel("seconds ahead", fontsize="medium")
    figure.supylabel("mean radius (m)" if config.model == "planar" else "half-width", fontsize="medium")
    return figure
