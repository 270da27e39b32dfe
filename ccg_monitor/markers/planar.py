"""A ground robot from above: the space that its body may sweep, and what it must keep clear of."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.markers import shapes
from ccg_monitor.markers.shapes import CULPRIT, LAYER, WHITE, Marker
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.surroundings.finding import Status

SIDES = 20
TURNS = np.arange(SIDES) * math.tau / SIDES
MOST_POINTS = 200


def draw_planar(
    config: Config, verdict: Verdict, state: Sequence[float] | None, names: Sequence[str]
) -> Iterator[Marker]:
    corners = np.reshape(config.footprint.points or (0.0, 0.0), (-1, 2))
    rounding = 0.0 if config.footprint.points else config.footprint.radius
    reach = max(0.1, float(np.hypot(*corners.T).max()) + rounding)
    width, text_size = 0.08 * reach, 0.08 + 0.25 * reach
    top = LAYER * (shapes.MOST_SLICES + 5)

    tube = verdict.tube
    if isinstance(tube, PlanarTube):
        ends = []
        for number, rows, color in shapes.slices(len(tube.times) - 1, verdict.status):
            height = LAYER * (shapes.MOST_SLICES - number)
            yield shapes.filled("tube", number, _swept(tube, rows, corners, rounding), color, height)
            ends.append(shapes.edges(tube.polygons[rows.stop - 1]))
        yield shapes.lines("positions", 0, np.vstack(ends), (*WHITE[:3], 0.6), width / 3, top)
        yield shapes.path(tube.centers[:, :2], width / 2, top)
        state = tube.centers[0].tolist()

    x, y, yaw = (0.0, 0.0, 0.0) if state is None else state
    if state is not None:
        outline = corners if config.footprint.points else rounding * np.column_stack([np.cos(TURNS), np.sin(TURNS)])
        nose = [[0.0, 0.0], [outline[:, 0].max(), 0.0]]
        rotation = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
        body = np.vstack([shapes.edges(outline), nose]) @ rotation + (x, y)
        yield shapes.lines("footprint", 0, body, WHITE, width, top)

    if len(verdict.points):
        shown = shapes.lift(verdict.points[:: math.ceil(len(verdict.points) / MOST_POINTS)], 2 * top)
        kind, color = ("unseen", shapes.UNSEEN) if verdict.status is Status.UNKNOWN else ("obstacles", CULPRIT)
        yield Marker(kind, 0, shapes.SPHERE_LIST, color=color, scale=(3 * width,) * 3, points=shown)
    yield shapes.status_label(verdict, np.array([x, y + reach + 2.5 * text_size]), text_size, 0.3)


def _swept(tube: PlanarTube, rows: slice, corners: Array, rounding: float) -> Array:
    """Return a convex polygon around the body at every position and heading that some rows of the tube allow."""
    steps = slice(rows.start, rows.stop - 1)
    headings = tube.centers[rows, 2]
    angles = TURNS + headings.mean()
    normals = np.stack([np.cos(angles), np.sin(angles)])
    # How far each corner (axis 1) reaches along each normal (axis 2), when turned as far towards it as it may be.
    bearings = headings[:, None] + np.arctan2(corners[:, 1], corners[:, 0])
    apart = np.abs((angles - bearings[:, :, None] + math.pi) % math.tau - math.pi)
    slack = tube.heading_radii[rows] + tube.heading_bulge[steps].max() + np.abs(np.diff(headings)).max() / 2
    body = (np.hypot(*corners.T)[:, None] * np.cos(np.maximum(apart - slack[:, None, None], 0.0))).max(axis=1)
    support = (tube.polygons[rows] @ normals).max(axis=(0, 1)) + body.max(axis=0) + rounding + tube.bulge[steps].max()
    along = (np.roll(support, -1) - support * math.cos(TURNS[1])) / math.sin(TURNS[1])
    return (support * normals + along * np.stack([-normals[1], normals[0]])).T
