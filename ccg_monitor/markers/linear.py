"""Two or three fields of a state vector, drawn as x, y and z in their own units, with their limits and regions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.surroundings import KeepOutConfig
from ccg_monitor.markers import shapes
from ccg_monitor.markers.shapes import KEEP_IN, WHITE, Marker
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reach.tubes import LinearTube

FAR = 1e4  # a limit this many times the state is a stand-in for none, and would shrink the picture to a dot


def draw_linear(
    config: Config, verdict: Verdict, state: Sequence[float] | None, names: Sequence[str]
) -> Iterator[Marker]:
    """A single field is drawn upward, against the seconds ahead."""
    tube = verdict.tube if isinstance(verdict.tube, LinearTube) else None
    if tube is not None:
        ahead, centers, radii = tube.times - tube.times[0], tube.centers, tube.radii
    elif state is not None:
        ahead, centers, radii = np.zeros(1), np.array([state], dtype=float), np.zeros((1, len(state)))
    else:
        yield shapes.status_label(verdict, np.zeros(2), 0.15)
        return

    # Time becomes a last field without limits, so that it can be an axis like any other.
    count = centers.shape[1]
    centers, radii = np.column_stack([centers, ahead]), np.column_stack([radii, np.zeros_like(ahead)])
    regions = [region for region in config.keep_out.values() if set(region.fields) <= set(names)]
    widest = max((region.fields[:3] for region in regions if len(region.fields) > 1), key=len, default=())
    axes = [names.index(name) for name in config.markers.fields or widest if name in names] or [*range(min(count, 2))]
    axes = [count, *axes] if len(axes) == 1 else axes
    lower, upper = (centers - radii)[:, axes], (centers + radii)[:, axes]
    limits = np.array([_each(config.limits.lower, count, -math.inf), _each(config.limits.upper, count, math.inf)])
    limits = limits[:, axes]
    limits = np.where(np.abs(limits) > FAR * max(1.0, np.abs(upper).max()), [[-math.inf], [math.inf]], limits)
    present = dict(zip(names, centers[0].tolist(), strict=False))
    drawn = [[*names, ""][axis] for axis in axes] if regions else []
    solids = [corners for region in regions if len(corners := _section(region, present, drawn))]
    shown = np.vstack([lower, upper, *solids])
    view = _view(np.where(np.abs(shown) < FAR * max(1.0, np.abs(upper).max()), shown, centers[0, axes]), limits)
    size = float(np.ptp(view, axis=0).max())
    width = size / 200

    if tube is not None and math.isfinite(size):
        for number, rows, color in shapes.slices(len(ahead) - 1, verdict.status):
            yield _hull(number, centers[rows, axes], np.maximum(radii[rows, axes], width), color)
        yield shapes.path(centers[:, axes], width / 2, width)
    now = shapes.lift(centers[:1, axes], width)
    yield Marker("state", 0, shapes.SPHERE_LIST, scale=(3 * width,) * 3, points=now)

    for number, corners in enumerate(solids if math.isfinite(size) else ()):
        if np.ptp(inside := corners.clip(view[0] - size / 10, view[1] + size / 10), axis=0).min() > size * 1e-6:
            yield _solid("keep_out", number, inside, (*shapes.KEEP_OUT[:3], 0.4))

    bounded = np.isfinite(limits)
    frame = np.where(bounded, limits, view)
    walls = [edge for edge in _box_edges(frame) if (bounded & (edge[:, None] == frame).all(axis=0)).any()]
    normals = np.reshape(config.limits.normals, (-1, count))
    for normal, offset in zip(np.pad(normals, ((0, 0), (0, 1))), config.limits.offsets, strict=True):
        # Fields that are not drawn are taken at their present values.
        rest = normal @ centers[0] - normal[axes] @ centers[0, axes]
        walls.extend(_cut(view, normal[axes], offset - rest))
    if walls:
        yield shapes.lines("limits", 0, np.vstack(walls), KEEP_IN, width)

    for number, axis in enumerate(axes):
        where = view[0] - size / 10
        where[number] = view[:, number].mean()
        yield shapes.label("axes", number, [*names, "seconds ahead"][axis], where, WHITE, size / 20)
    above = np.array([view[:, 0].mean(), view[1, 1] + size / 10, *view[1, 2:] + size / 10])
    yield shapes.status_label(verdict, above, size / 15)


def _each(limit: tuple[float, ...], count: int, none: float) -> list[float]:
    """Return a limit for every field, and none for time."""
    return [*np.broadcast_to(limit or none, count), none]


def _view(points: Array, limits: Array) -> Array:
    """Return the lowest and the highest corner of a box around points and the finite limits."""
    shown = np.vstack([points, np.where(np.isfinite(limits), limits, points[0])])
    low, high = shown.min(axis=0), shown.max(axis=0)
    room = (high - low).max() or 1.0
    return np.array([low, high]) + room * np.where(np.isfinite(limits), 0.0, 0.25) * [[-1.0], [1.0]]


def _hull(number: int, centers: Array, radii: Array, color: shapes.Color) -> Marker:
    """Fill the convex hull of some boxes."""
    signs = np.array(list(itertools.product((-1, 1), repeat=centers.shape[1])))
    return _solid("tube", number, np.vstack(list(centers + signs[:, None] * radii)), color)


def _section(region: KeepOutConfig, present: dict[str, float], drawn: Sequence[str]) -> Array:
    """Return points whose hull is a region, with the fields that are not drawn at their present values."""
    own = [region.fields.index(name) for name in drawn if name in region.fields]
    hidden = [(index, present[name]) for index, name in enumerate(region.fields) if name not in drawn]
    if region.center:
        left = region.radius**2 - sum((value - region.center[index]) ** 2 for index, value in hidden)
        grid = np.array(list(itertools.product(np.tan(np.linspace(-1, 1, 7) * np.pi / 4), repeat=len(own))))
        grid = grid[np.abs(grid).max(axis=1, initial=0.0) > 0.99] if own else grid
        grid = grid / np.linalg.norm(grid, axis=1, keepdims=True).clip(1.0)
        points = (np.take(region.center, own) + math.sqrt(left) * grid) if left > 0 else grid[:0]
    else:
        points = np.array(list(itertools.product(*((region.lower[index], region.upper[index]) for index in own))))
        points = points[: len(points) * all(region.lower[i] < value < region.upper[i] for i, value in hidden)]
    for axis, name in enumerate(drawn):
        if name not in region.fields:
            points = np.vstack([np.insert(points, axis, end, axis=1) for end in (-math.inf, math.inf)])
    return points


def _solid(ns: str, number: int, corners: Array, color: shapes.Color) -> Marker:
    from scipy.spatial import ConvexHull  # which would delay the start of a node that never draws this

    hull = ConvexHull(corners - corners[0])
    if corners.shape[1] == 2:
        return shapes.filled(ns, number, corners[hull.vertices], color)
    faces = corners[hull.simplices]
    inward = (np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]) * hull.equations[:, :3]).sum(axis=1) < 0
    faces[inward] = faces[inward, ::-1]  # RViz lights a face by the order of its corners
    return Marker(ns, number, shapes.TRIANGLE_LIST, color=color, points=faces.reshape(-1, 3))


def _box_edges(box: Array) -> Iterator[Array]:
    axes = np.arange(box.shape[1])
    for first, second in itertools.combinations(itertools.product((0, 1), repeat=len(axes)), 2):
        if np.count_nonzero(np.subtract(first, second)) == 1:
            yield box[[first, second], axes]


def _cut(box: Array, normal: Array, offset: float) -> list[Array]:
    """Return the ends of the edges of {x in the box: normal · x = offset}."""
    crossings = []
    for start, end in _box_edges(box):
        before, after = normal @ start - offset, normal @ end - offset
        if (before > 0) != (after > 0):
            crossings.append(start + (end - start) * before / (before - after))
    if len(crossings) < 2:
        return []
    points = np.array(crossings)
    across = np.delete(points - points.mean(axis=0), np.abs(normal).argmax(), axis=1)
    return [shapes.edges(points[np.argsort(np.arctan2(across[:, 0], across[:, -1]))])]
