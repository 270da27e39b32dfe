"""Figures of a ground robot seen from above: its path with tubes, obstacles and zones."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy.spatial import ConvexHull, QhullError

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.monitor.scenery import Scenery
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.replay.report.digest import LANES, CloseUp, Digest
from ccg_monitor.replay.report.drawing import COLORS, INK, MOVING, WIDE, ZONES, label, new_figure

OBSTACLE = "#59626b"
NUMBER_SIZE = 17.0  # points


def path_map(digest: Digest) -> Figure:
    poses = np.array(digest.poses.items)
    path = poses[:, :2]
    spread = np.ptp(path, axis=0) + 3.0
    figure = new_figure(WIDE, float(np.clip(WIDE * spread[1] / spread[0], 3.5, 6.5)))
    plot = figure.subplots()
    _surroundings(plot, digest.scenery, digest.obstacles.points, 2.0)
    sizes = [np.ptp(tube.polygons.reshape(-1, 2), axis=0).prod() for tube, _ in digest.tubes.items]
    for (tube, status), size in zip(digest.tubes.items, sizes, strict=True):
        alpha = 0.25 * min(1.0, 0.01 * spread.prod() / max(size, 1e-9))  # a huge tube must not hide the rest
        plot.add_artist(_swept(tube.polygons, facecolor=COLORS[status.value], alpha=alpha, rasterized=True))
    steps = np.stack([path[:-1], path[1:]], axis=1)
    lengths = np.hypot(*np.diff(path, axis=0).T)
    driven = lengths <= max(10 * np.quantile(lengths, 0.9), 0.5) if len(lengths) else lengths > 0  # the rest are jumps
    fine = float(np.clip(25 * spread.max() / max(lengths[driven].sum(), 1e-9), 0.25, 1.6))  # or a long path is a blot
    for name, width in (("unknown", fine), ("safe", fine), ("warning", 1.6), ("unsafe", 1.6)):  # alarms on top
        lines = steps[driven & (poses[1:, 2] == LANES.index(name))]
        plot.add_collection(LineCollection(lines, color=COLORS[name], lw=width, capstyle="round", rasterized=True))
    plot.plot(*path[0], "o", color=INK, markerfacecolor="white")
    _frame(plot, path, max(1.5, 0.1 * spread.max()))
    keys = [Line2D([], [], color=COLORS[name], linewidth=3, label=name) for name in LANES[:4]]
    keys.append(Line2D([], [], color=INK, marker="o", markerfacecolor="white", linestyle="", label="start"))
    if len(digest.obstacles.points):
        keys.append(Line2D([], [], color=OBSTACLE, marker=".", linestyle="", label="obstacles"))
    figure.legend(handles=keys, loc="outside upper right", ncols=len(keys))
    plot.set(xlabel="x (m)", ylabel="y (m)")
    _numbers(plot, digest.close_ups)
    return figure


def _numbers(plot: Any, close_ups: list[CloseUp]) -> None:
    """Point at each alarm with its number, from the nearest place that no other number has."""
    if not close_ups:
        return
    plot.figure.draw_without_rendering()  # settles the scale
    offsets = [radius * np.exp(1j * (0.9 + turn * np.pi / 6)) for radius in (18, 36, 54, 72) for turn in range(12)]
    taken: list[complex] = []
    for close_up in close_ups:
        assert isinstance(close_up.verdict.tube, PlanarTube)
        place = tuple(close_up.verdict.tube.centers[0, :2])
        point = complex(*plot.transData.transform(place)) * 72 / plot.figure.dpi
        free = (offset for offset in offsets if all(abs(point + offset - other) > NUMBER_SIZE for other in taken))
        offset = next(free, offsets[-1])
        taken.append(point + offset)
        plot.annotate(
            str(close_up.number),
            place,
            (offset.real, offset.imag),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            bbox={"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": COLORS[close_up.alarm.status]},
            arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.6},
            zorder=4 + 1 / len(taken),  # the lines of later numbers, which lie farther out, pass beneath
        )


def planar_close_up(close_up: CloseUp, config: Config) -> Figure:
    verdict, tube = close_up.verdict, close_up.verdict.tube
    assert isinstance(tube, PlanarTube)
    figure = new_figure(3.3, 3.0)
    plot, color = figure.subplots(), COLORS[verdict.status.value]
    _surroundings(plot, close_up.scenery, close_up.obstacles, 5.0)
    for movers in close_up.scenery.movers:
        for centers, radii in zip(*movers.discs(tube.times), strict=True):
            discs = centers[:, None] + radii[:, None] * np.exp(2j * np.pi * np.arange(24) / 24)
            plot.add_artist(_swept(np.stack([discs.real, discs.imag], axis=2), facecolor=MOVING, alpha=0.2))
    bodies = np.array([body(config, pose) for pose in tube.centers])
    swept = (bodies - tube.centers[:, None, :2])[:, :, None] + tube.polygons[:, None]
    swept = swept.reshape(len(bodies), -1, 2)
    plot.add_artist(_swept(swept, facecolor=color, alpha=0.25))
    plot.add_artist(_swept(tube.polygons, facecolor=color))
    plot.fill(*bodies[0].T, fill=False, edgecolor=INK, linewidth=1.1)
    if close_up.trace:
        plot.plot(*np.array([state[:2] for _, state in close_up.trace]).T, color=INK, linewidth=0.9)
    plot.plot(*verdict.points[:500].T, "x", color=INK, markersize=3.5, markeredgewidth=0.7)
    points = swept.reshape(-1, 2)
    _frame(plot, points, 0.15 + 0.3 * np.ptp(points, axis=0).max())
    plot.locator_params(nbins=4)
    return figure


def body(config: Config, pose: Array) -> Array:
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    outline = np.reshape(config.footprint.points, (-1, 2))
    if not len(outline):
        outline = config.footprint.radius * np.c_[np.cos(angles), np.sin(angles)]
    cos, sin = np.cos(pose[2]), np.sin(pose[2])
    return pose[:2] + outline @ np.array([[cos, sin], [-sin, cos]])


def _swept(polygons: Array, **style: Any) -> PathPatch:
    """Return the hulls of each two successive sets of points as one shape, so that overlaps are no darker."""
    pieces = []
    for points in np.concatenate([polygons[:-1], polygons[1:]], axis=1):
        with suppress(QhullError, ValueError):  # all on one line
            corners = points[ConvexHull(points).vertices]
            pieces.append(Path(np.vstack([corners, corners[:1]]), closed=True))
    return PathPatch(Path.make_compound_path(*pieces), linewidth=0, **style)


def _surroundings(plot: Any, scenery: Scenery, obstacles: Array, size: float) -> None:
    plot.scatter(*obstacles.T, s=size, color=OBSTACLE, linewidths=0, rasterized=True)
    for name, kind, polygon in scenery.zones:
        color = ZONES[kind]
        plot.fill(*polygon.T, facecolor=f"{color}22" if kind == "keep_out" else "none", edgecolor=color, linestyle="--")
        plot.text(*polygon[0], f" {label(name)}", color=color, va="bottom", clip_on=True, in_layout=False)


def _frame(plot: Any, points: Array, border: float) -> None:
    """Show the points with a border, at one scale in both directions, whatever else was drawn."""
    plot.ignore_existing_data_limits = True
    plot.update_datalim([points.min(axis=0) - border, points.max(axis=0) + border])
    plot.margins(0)
    plot.set_aspect("equal", adjustable="datalim")
    plot.autoscale_view()
