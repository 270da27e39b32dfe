"""The marker record, the colours, and the shapes that both models draw with."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.surroundings.finding import Status

# The constants of visualization_msgs/Marker.
ADD, DELETE_ALL = 0, 3
LINE_STRIP, LINE_LIST, CUBE_LIST, SPHERE_LIST, TEXT, TRIANGLE_LIST = 4, 5, 6, 7, 9, 11

Color = tuple[float, float, float, float]
WHITE: Color = (1.0, 1.0, 1.0, 1.0)
CULPRIT: Color = (0.2, 1.0, 1.0, 1.0)  # stands out against a tube of any status
KEEP_OUT: Color = (0.85, 0.35, 0.95, 1.0)
KEEP_IN: Color = (0.3, 0.65, 1.0, 1.0)
CONTACT: Color = (0.55, 0.9, 0.75, 1.0)
SLOW: Color = (1.0, 0.85, 0.3, 1.0)
UNSEEN: Color = (0.65, 0.45, 1.0, 1.0)
MOVING: Color = (1.0, 0.45, 0.75, 1.0)
STATUS_COLORS: dict[Status, Color] = {
    Status.SAFE: (0.15, 0.85, 0.3, 1.0),
    Status.WARNING: (1.0, 0.7, 0.05, 1.0),
    Status.UNSAFE: (1.0, 0.15, 0.12, 1.0),
    Status.UNKNOWN: (0.7, 0.7, 0.7, 1.0),
}
MOST_SLICES = 10
LAYER = 0.002  # metres between flat shapes, so that they do not flicker through each other


@dataclass(frozen=True)
class Marker:
    """The fields of a ``visualization_msgs/Marker`` that vary. Its orientation is the identity."""

    ns: str
    id: int = 0
    type: int = 0
    action: int = ADD
    color: Color = WHITE
    scale: tuple[float, ...] = (1.0, 1.0, 1.0)
    position: tuple[float, ...] = (0.0, 0.0, 0.0)
    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    text: str = ""


@dataclass(frozen=True)
class Picture:
    """Markers to publish frame-locked. They expire, so that a dead monitor leaves no green tube on the screen."""

    frame: str
    lifetime: float  # seconds
    markers: tuple[Marker, ...]


def slices(steps: int, status: Status) -> Iterator[tuple[int, slice, Color]]:
    """Cut a tube into runs of rows. Yield each one's number, its rows and its colour, which fades with time."""
    count = min(steps, MOST_SLICES)
    cuts = [round(steps * part / count) for part in range(count + 1)]
    for number, (first, last) in enumerate(pairwise(cuts)):
        yield number, slice(first, last + 1), (*STATUS_COLORS[status][:3], 0.42 - 0.28 * number / count)


def lift(points: Array, height: float = 0.0) -> Array:
    """Return points in three dimensions; flat ones are put at a height."""
    if points.shape[-1] == 3:
        return points
    return np.column_stack([points, np.full(len(points), height)])


def filled(ns: str, number: int, polygon: Array, color: Color, height: float = 0.0) -> Marker:
    """Fill a convex, anticlockwise polygon with a fan of triangles."""
    fan = np.arange(1, len(polygon) - 1)
    corners = np.column_stack([np.zeros_like(fan), fan, fan + 1]).ravel()
    return Marker(ns, number, TRIANGLE_LIST, color=color, points=lift(polygon[corners], height))


def edges(polygon: Array) -> Array:
    """Return the two ends of each edge, one after the other."""
    return np.stack([polygon, np.roll(polygon, -1, axis=0)], axis=1).reshape(-1, polygon.shape[1])


def lines(ns: str, number: int, ends: Array, color: Color, width: float, height: float = 0.0) -> Marker:
    return Marker(ns, number, LINE_LIST, color=color, scale=(width, 1.0, 1.0), points=lift(ends, height))


def path(points: Array, width: float, height: float = 0.0) -> Marker:
    return Marker("path", 0, LINE_STRIP, scale=(width, 1.0, 1.0), points=lift(points, height))


def label(ns: str, number: int, text: str, position: Array, color: Color, size: float, height: float = 0.0) -> Marker:
    # RViz2 takes scale.x as the width of a space, and its font has little beyond ASCII.
    plain = text.encode("ascii", "replace").decode()
    where = tuple(lift(position[None], height)[0].tolist())
    return Marker(ns, number, TEXT, color=color, scale=(0.3 * size, size, size), position=where, text=plain)


def status_label(verdict: Verdict, position: Array, size: float, height: float = 0.0) -> Marker:
    """Write the status with its figures, and below it the cause."""
    headline = [verdict.status.value]
    if math.isfinite(verdict.margin):
        headline.append(
            f"margin {verdict.margin:.2f}" if abs(verdict.margin) >= 0.1 else f"margin {verdict.margin:.2g}"
        )
    if math.isfinite(verdict.time_to_violation):
        headline.append(f"contact in {verdict.time_to_violation:.1f} s")
    cause = textwrap.wrap(verdict.reason.headline, 48, max_lines=3)
    text = "\n".join([", ".join(headline), *cause])
    return label("status", 0, text, position, STATUS_COLORS[verdict.status], size, height)
