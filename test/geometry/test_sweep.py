"""The swept check against its definition: dense poses of the tube, measured by Shapely."""

import math

import numpy as np
import pytest
from support.scenes import BOX, FORK, START, Scene, arc, grid

from ccg_monitor.geometry import paths
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles
from ccg_monitor.geometry.polygons import as_complex, as_xy, convex_parts, polygon_from
from ccg_monitor.geometry.sweep import Sweep

shapely = pytest.importorskip("shapely")

TRAILER = [0.2, -0.15, 0.9, -0.15, 0.9, 0.15, 0.2, 0.15]  # the origin is outside it
BODIES = {
    "round": (Body(radius=0.25), [[0, 0]]),
    "box": (Body(polygon_from("", tuple(BOX))), [BOX]),
    "trailer": (Body(polygon_from("", tuple(TRAILER))), [TRAILER]),
    "fork": (
        Body(polygon_from("", tuple(FORK))),
        [
            [-0.3, -0.3, 0.1, -0.3, 0.1, 0.3, -0.3, 0.3],
            [0.1, -0.3, 0.6, -0.3, 0.6, -0.2, 0.1, -0.2],
            [0.1, 0.3, 0.6, 0.3, 0.6, 0.2, 0.1, 0.2],
        ],
    ),
}


def random_tube(random):
    speed, turn = random.uniform(-2, 2) * random.integers(2), random.uniform(-2, 2) * random.integers(2)
    pose, width = random.uniform(-3, 3, 3), random.uniform(0, 0.2, 2)
    return arc(
        speed, turn, sideways=random.normal(0, 0.1), pose=pose, width=width, heading=random.uniform(0, 0.3), steps=4
    )


def random_obstacles(random, tube, segments):
    count = random.choice([1, 3, 5] if segments else [1, 4, 60])
    starts = complex(*tube.centers[-1, :2]) + random.uniform(random.uniform(0, 1), 1.8, count) * np.exp(
        7j * random.random(count)
    )
    return Obstacles(
        starts, starts + random.normal(0, 0.7, count) * np.exp(7j * random.random(count)) if segments else None
    )


def brute_force(name, tube, obstacles):
    """Return dense times, and the least distance at each: that of the tube's polygon ⊕ the body at dense headings."""
    body, parts = BODIES[name]
    if obstacles.ends is None:
        targets = shapely.multipoints(as_xy(obstacles.starts))
    else:
        targets = shapely.multilinestrings(as_xy(np.column_stack([obstacles.starts, obstacles.ends])))
    rows = np.linspace(0, len(tube.bulge), 25 * len(tube.bulge) + 1)
    step = np.minimum(rows.astype(int), len(tube.bulge) - 1)

    def blend(values):
        return (values[step].T + (rows - step) * (values[step + 1] - values[step]).T).T

    offsets = np.zeros(1) if body.round else np.linspace(-1, 1, 15)
    turns = np.exp(1j * (blend(tube.centers[:, 2])[:, None] + blend(tube.heading_radii)[:, None] * offsets))
    origins, distances = blend(as_complex(tube.polygons)), []
    for part in parts:
        sums = origins[:, None, :, None] + turns[..., None, None] * as_complex(np.reshape(part, (-1, 2)))
        hulls = shapely.convex_hull(shapely.linestrings(as_xy(sums.reshape(*turns.shape, -1))))
        distances.append(shapely.distance(hulls, targets).min(axis=1))
    return blend(tube.times), np.min(distances, axis=0) - body.radius - tube.bulge[step]


@pytest.mark.parametrize("segments", [False, True])
@pytest.mark.parametrize("name", BODIES)
def test_margin_and_contact_time_are_sound_and_within_a_centimetre_or_so(name, segments):
    random, outcomes = np.random.default_rng([len(name), segments]), set()
    for _ in range(20):
        tube = random_tube(random)
        obstacles, sweep = random_obstacles(random, tube, segments), Sweep(BODIES[name][0], tube)
        times, distances = brute_force(name, tube, obstacles)
        margin, contact = sweep.margin(obstacles), sweep.contact_time(obstacles)
        assert margin <= distances.min() + 1e-9
        assert contact <= times[distances <= 0].min(initial=math.inf) + 1e-9
        assert contact >= times[distances <= 0.012].min(initial=math.inf) - 0.005
        if distances.min() > 0:
            assert margin >= distances.min() - 0.012
        outcomes.add(distances.min() > 0)
    assert outcomes == {True, False}


@pytest.mark.parametrize("name", BODIES)
def test_a_thin_post_is_not_jumped_between_steps(name):
    body, tube = BODIES[name][0], arc(20.0, width=(0, 0), heading=0)
    front = {"round": 0.25, "box": 0.5, "trailer": 0.9, "fork": 0.1}[name]
    post = Obstacles(np.array([5.2 + 0j]))
    assert Sweep(body, tube).margin(post) < 0
    assert Sweep(body, tube).contact_time(post) == pytest.approx(START + (5.2 - front) / 20, abs=1e-4)


def test_a_fork_may_take_a_post_between_its_tines():
    margin = Sweep(BODIES["fork"][0], arc(0.5, width=(0, 0), heading=0)).margin(Obstacles(np.array([0.9 + 0j])))
    assert margin == pytest.approx(0.2, abs=0.002)


def test_a_corner_that_swings_past_between_steps_is_covered():
    body, random = BODIES["box"][0], np.random.default_rng(0)
    for speed, turn, share, bearing in random.uniform((-1, -3, 0, -3), (1, 3, 1, 3), (300, 4)):
        tube = arc(speed, turn, width=(0, 0), heading=0, steps=1)
        tube.bulge[:] = 0
        x, y, yaw = share * tube.centers[1]
        post = complex(x, y) + np.exp(1j * yaw) * (0.5 + 0.2j) * (1.2 + 0.01j * bearing)
        there = body.signed_distance(np.array([(post - complex(x, y)) * np.exp(-1j * yaw)]))[0]
        assert Sweep(body, tube).margin(Obstacles(np.array([post]))) <= there + 1e-12


def test_bulges_widen_the_sweep():
    tube, post = arc(0.0, width=(0, 0), heading=0), Obstacles(np.array([0.45 + 0.3j]))
    assert Sweep(BODIES["box"][0], tube).margin(post) == pytest.approx(0.1)
    tube.bulge[3] = 0.04
    assert Sweep(BODIES["box"][0], tube).margin(post) == pytest.approx(0.06)
    tube.heading_bulge[3] = 0.2
    assert Sweep(BODIES["box"][0], tube).margin(post) < 0


@pytest.mark.parametrize("heading", [2.0, 50.0, 1e9])
def test_an_unknown_heading_sweeps_the_whole_turning_circle(heading):
    sweep = Sweep(BODIES["box"][0], arc(0.0, width=(0, 0), heading=heading))
    assert sweep.margin(Obstacles(np.array([1j]))) == pytest.approx(1 - math.hypot(0.5, 0.2), abs=0.01)


def test_polygons_are_measured_and_cut_as_shapely_says():
    random = np.random.default_rng(1)
    for _ in range(40):
        count = random.integers(4, 20)
        star = random.uniform(0.2, 1, count) * np.exp(
            2j * np.pi * (np.arange(count) + random.random(count) / 2) / count
        )
        corners = polygon_from("", tuple(as_xy(star[:: random.choice([-1, 1])]).ravel()))
        whole, parts = shapely.Polygon(as_xy(corners)), [shapely.Polygon(as_xy(part)) for part in convex_parts(corners)]
        assert shapely.union_all(parts).symmetric_difference(whole).area < 1e-12
        assert all(part.convex_hull.area - part.area < 1e-12 for part in parts)
        points = random.uniform(-1, 1, (30, 2))
        sign = np.where(shapely.contains_xy(whole, *points.T), -1, 1)
        expected = sign * shapely.distance(whole.exterior, shapely.points(points))
        assert Body(corners).signed_distance(as_complex(points)) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["round", "box"])
def test_a_turned_grid_is_as_good_as_its_squares(name):
    random, values = (
        np.random.default_rng(5),
        {"footprint.points": BOX} if name == "box" else {"footprint.radius": 0.25},
    )
    for _ in range(12):
        tube, cells, yaw = random_tube(random), 100 * (random.random((30, 40)) < 0.01), random.uniform(-3, 3)
        origin = complex(*tube.centers[0, :2]) - (4 + 3j) * np.exp(1j * yaw)
        rows, columns = np.nonzero(cells)
        squares = origin + 0.2 * np.exp(1j * yaw) * ((columns + 1j * rows)[:, None] + np.array([0, 1, 1 + 1j, 1j]))
        least = brute_force(name, tube, Obstacles(squares.ravel(), np.roll(squares, 1, axis=1).ravel()))[1].min()
        scene = Scene({**values, "blind.allow": True}).show(grid(cells, 0.2, (origin.real, origin.imag, yaw)))
        margin = scene.check(tube).margin
        assert margin <= least + 1e-9
        assert least <= 0 or margin >= least - 0.012


@pytest.mark.parametrize("name", BODIES)
def test_each_obstacle_alone_gives_what_all_together_do(name):
    random = np.random.default_rng(2)
    for _ in range(10):
        sweep = Sweep(BODIES[name][0], tube := random_tube(random))
        posts = random_obstacles(random, tube, False)
        margins = np.array([sweep.margin(posts[index : index + 1]) for index in range(len(posts))])
        assert sweep.margin(posts) == pytest.approx(margins.min(), abs=0.007 + 0.06 * max(-margins.min(), 0))
        assert (
            set(posts.starts[margins < 0.29])
            <= set(sweep.within(posts, 0.3).starts)
            <= set(posts.starts[margins < 0.31])
        )


def test_a_tube_is_cut_short_or_stands_until_a_time():
    tube = arc(1.0)
    assert paths.lasting(tube, START + 0.25).times == pytest.approx(START + np.arange(4) / 10)
    longer = paths.lasting(tube, START + 3)
    assert (
        longer.times[-1] == START + 3 and (longer.polygons[-2:] == tube.polygons[-1]).all() and len(longer.bulge) == 11
    )
