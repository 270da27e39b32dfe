"""Where the robots drive. Each course starts at the origin, facing +x."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ccg_monitor.arrays import Array

POST = 0.075  # radius of a field's posts, which stand on a grid of twice that
FIELD_GOAL, FIELD_HALF_WIDTH = 7.0, 2.175
STRAIGHT = np.array([[0.0, 0.0], [30.0, 0.0]])


@dataclass(frozen=True)
class Obstacles:
    walls: Array = field(default_factory=lambda: np.empty((0, 2, 2)))  # both ends; free space is on the left
    posts: Array = field(default_factory=lambda: np.empty((0, 3)))  # x, y, radius


@dataclass(frozen=True)
class Course:
    obstacles: Obstacles
    route: Array  # (N, 2): what the driver follows
    goal: float | None  # the x to get beyond; None if the route ends in an obstacle, and the goal is to get near it
    look_ahead: float = 2.0  # metres along the route at which the driver aims


def _chain(*corners: tuple[float, float]) -> Array:
    points = np.array(corners, dtype=float)
    return np.stack([points[:-1], points[1:]], axis=1)


def hall(left: float = -9.0, right: float = 9.0, half_width: float = 9.0) -> Array:
    low, high = -half_width, half_width
    return _chain((left, low), (right, low), (right, high), (left, high), (left, low))


def plain_course(name: str, half_width: float, random: np.random.Generator) -> Course:
    """Return the wall, corner, post, corridor or open floor, for a robot of some half width."""
    far, room = random.uniform(4.0, 6.0), hall(-4.0, 14.0, 6.0)
    if name == "wall":
        slant = 5.0 * math.tan(random.uniform(-0.5, 0.5))
        return Course(Obstacles(np.vstack([room, _chain((far - slant, -5.0), (far + slant, 5.0))])), STRAIGHT, None)
    if name == "corner":
        side = random.uniform(-0.2, 0.2)
        walls = _chain((far - 3, side - 3), (far, side), (far - 3, side + 3))
        return Course(Obstacles(np.vstack([room, walls])), STRAIGHT, None)
    if name == "post":
        post = [far, random.uniform(-0.1, 0.1), random.uniform(0.04, 0.15)]
        return Course(Obstacles(room, np.array([post])), STRAIGHT, None)
    if name == "corridor":
        y = half_width + 0.2
        return Course(Obstacles(np.vstack([room, _chain((1, -y), (9, -y)), _chain((9, y), (1, y))])), STRAIGHT, 9.0)
    bends = np.column_stack([4.0 * np.arange(6), np.append([0.0, 0.0], random.uniform(-1.5, 1.5, 4))])
    return Course(Obstacles(room), bends, 10.0)


def field_course(centres: Array) -> Course:
    posts = np.column_stack([centres, np.full(len(centres), POST)])
    return Course(Obstacles(posts=posts), _widest_route(centres), FIELD_GOAL, look_ahead=0.25)


def read_fields(path: Path) -> list[Array]:
    """Read a JSON object that gives the [x, y] of the posts for each field's name."""
    return [np.array(centres, dtype=float) for centres in json.loads(path.read_text()).values()]


def generated_field(seed: int) -> Array:
    """Return the posts of a pen with clumps of clutter between 2 m and 6.5 m, and a way through that is 0.6 m wide."""
    random = np.random.default_rng([seed, 3])
    x, y = np.meshgrid(np.arange(-1.5, 6.55, 2 * POST), np.linspace(-1, 1, 30) * FIELD_HALF_WIDTH, indexing="ij")
    fence = (np.abs(y) == FIELD_HALF_WIDTH) | (x == x.min())
    while True:
        heights = ndimage.gaussian_filter(random.standard_normal(x.shape), random.uniform(0.6, 1.2))
        taken = fence | ((heights > np.quantile(heights, random.uniform(0.8, 0.92))) & (x > 2.0))
        centres = np.column_stack([x[taken], y[taken]])
        if KDTree(centres).query(_widest_route(centres))[0].min() > POST + 0.3:
            return centres


def _widest_route(centres: Array, cell: float = 0.05) -> Array:
    """Return the cheapest way over a grid to beyond the goal, where a metre costs more the nearer it is to a post."""
    rows = round(FIELD_HALF_WIDTH / cell)
    grid = cell * np.mgrid[0 : round((FIELD_GOAL + 0.8) / cell), -rows : rows + 1]
    nodes, index = grid.reshape(2, -1).T, np.arange(grid[0].size).reshape(grid[0].shape)
    room = np.clip(KDTree(centres).query(nodes)[0] - POST, 0.02, None)
    price = 1.0 + (0.5 / room) ** 5
    links = [(index[:-1], index[1:]), (index[:, :-1], index[:, 1:])]
    links += [(index[:-1, :-1], index[1:, 1:]), (index[:-1, 1:], index[1:, :-1])]
    tails, heads = (np.concatenate([link[end].ravel() for link in links]) for end in (0, 1))
    costs = np.linalg.norm(nodes[heads] - nodes[tails], axis=1) * np.maximum(price[tails], price[heads])
    graph = coo_array((costs, (tails, heads)), shape=(len(nodes), len(nodes)))
    _, onward = dijkstra(graph, directed=False, indices=index[-1, rows], return_predecessors=True)
    route = [index[0, rows]]
    while onward[route[-1]] >= 0:
        route.append(onward[route[-1]])
    return ndimage.uniform_filter1d(nodes[route], 5, axis=0, mode="nearest")
