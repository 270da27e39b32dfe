"""Each kernel against its definition, written plainly."""

import math

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from ccg_monitor import kernels

pytestmark = pytest.mark.parametrize("seed", range(4))


def scattered(random, count, size=1.0):
    return random.uniform(-size, size, (count, 2)) @ (1, 1j), random.uniform(-size, size, count) / 3


def test_distinct_keeps_the_last_point_of_each_cell(seed):
    places, heights = scattered(np.random.default_rng(seed), 800)
    cells = [(x // 0.2, y // 0.2, z // 0.1) for x, y, z in zip(places.real, places.imag, heights, strict=True)]
    expected = [cell not in cells[index + 1 :] for index, cell in enumerate(cells)]
    assert kernels.distinct(places, 0.2, heights, 0.1).tolist() == expected


def test_nearest_finds_the_nearest_target_within_its_radius(seed):
    random = np.random.default_rng(seed)
    (places, heights), (targets, theirs) = scattered(random, 300), scattered(random, 400)
    for given, rises in ((None, 0.0), ((heights, theirs), heights[:, None] - theirs)):
        distances = np.hypot(np.abs(places[:, None] - targets), rises)
        expected = np.where(distances.min(axis=1) < 0.09, distances.argmin(axis=1), -1)
        assert 0 < (expected < 0).sum() < 300 and (kernels.nearest(places, targets, 0.09, given) == expected).all()
        assert (kernels.is_near(places, targets, 0.09, given) == (expected >= 0)).all()


def test_cluster_gives_the_connected_components(seed):
    places, _ = scattered(np.random.default_rng(seed), 200)
    components = connected_components(np.abs(places[:, None] - places) < 0.13)[1]
    assert (kernels.cluster(places, 0.13) == (components[:, None] == components).argmax(axis=1)).all()


def test_boxes_are_those_round_the_places_of_each_label(seed):
    places, labels = scattered(np.random.default_rng(seed), 50)[0], np.arange(50) % (seed + 3)
    for label, (middle, radius) in enumerate(zip(*kernels.boxes(places, labels), strict=True)):
        own = places[labels == label]
        low, high = complex(own.real.min(), own.imag.min()), complex(own.real.max(), own.imag.max())
        assert (middle, radius) == pytest.approx(((low + high) / 2, abs(high - low) / 2))
    assert label == seed + 2


def test_smooth_fits_a_line_to_the_reciprocals_of_one_surface(seed):
    random, step, noise = np.random.default_rng(seed), 0.01, 0.01
    ranges = np.append(0.5 / np.cos(step * np.arange(-30, 30)), np.full(40, 1.2)) + random.normal(0, noise, 100)
    ranges[80] = math.nan
    fitted = kernels.smooth(ranges, step, noise, 0.025)
    for start, end in ((0, 60), (60, 80), (81, 100)):
        for index in range(start, end):
            half = int(0.025 / (step * ranges[index]) + 0.5)
            beams = np.arange(2 * half + 1) + np.clip(index - half, start, end - 2 * half - 1)
            assert fitted[index] == pytest.approx(1 / np.polyval(np.polyfit(beams, 1 / ranges[beams], 1), index))
    assert math.isnan(fitted[80])


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_project_keeps_the_nearest_point_of_each_pixel(seed, kind):
    random, size = np.random.default_rng(seed), np.dtype(kind).itemsize
    bearings, elevations = np.radians(
        random.integers(-9, 9, (2, 900)) * [[1], [0.5]] + random.uniform(0.1, 0.4, (2, 900))
    )
    moved = random.uniform(1, 5, 900) * np.array(
        [*np.cos(elevations) * (np.cos(bearings), np.sin(bearings)), np.sin(elevations)]
    )
    matrix = np.column_stack([np.linalg.qr(random.normal(size=(3, 3)))[0], (0.1, 0.2, 0.3)])
    points = (matrix[:, :3].T @ (moved - matrix[:, 3:])).T.astype(kind)
    points[:3] = [(0, 0, 0), (math.nan, 1, 1), (1, math.inf, 1)]
    data = np.frombuffer(b"\0" + points.tobytes(), np.uint8)  # so that no coordinate is aligned
    packing = kernels.Packing(30, 30, 90 * size, 3 * size, size, 1, 1 + size, 1 + 2 * size)
    image, valid = kernels.project(data, packing, matrix, 100.0)
    pixels = ((np.degrees(elevations) + 90) // 0.5 * 360 + (np.degrees(bearings) + 180) // 1)[3:]
    assert valid == 897 and sorted(image.pixels) == sorted(set(pixels))
    for place, rise, count, pixel in zip(*image, strict=True):
        own, point = moved[:, 3:][:, pixels == pixel], (place.real, place.imag, rise)
        assert count == own.shape[1] and point == pytest.approx(own[:, np.linalg.norm(own, axis=0).argmin()], abs=1e-5)


@pytest.mark.parametrize("count", [1500, 2000])  # rays in one row of buckets, and in several
def test_trace_reports_the_rays_in_each_points_window(seed, count):
    random, origin = np.random.default_rng(seed), (0.1, -0.2, 0.05)
    (ends, rises), (places, heights) = scattered(random, count, 3.0), scattered(random, 300, 2.0)
    echoed = random.random(count) < 0.7
    traced = kernels.trace(kernels.aim(origin, ends, rises, echoed), (places, heights), (0.1, 0.07), 0.04, 0.3)
    (rays, ups), (aims, lifts) = (
        (z - complex(*origin[:2]), h - origin[2]) for z, h in ((ends, rises), (places, heights))
    )
    lengths, ranges = np.hypot(np.abs(rays), ups), np.hypot(np.abs(aims), lifts)[:, None]
    left, up = np.angle(rays / aims[:, None]), np.arctan2(ups, np.abs(rays)) - np.arctan2(lifts, np.abs(aims))[:, None]
    window = np.clip(0.1 / ranges, 0.07, math.pi / 4)
    inside, level = np.maximum(np.abs(left), np.abs(up)) <= window, np.abs(up) * ranges <= 0.04
    sides = (left > 0, left < 0, up > 0, up < 0, level, level & ~echoed)
    flags = sum((inside & side).any(axis=1) << bit for bit, side in enumerate(sides))
    beyond = np.where(inside.any(axis=1), np.where(inside, lengths - ranges, math.inf).min(axis=1), math.nan)
    agreeing = (inside & echoed & (np.abs(lengths - ranges) < 0.3)).sum(axis=1)
    # The kernel's angles are good to 1e-4, so it may differ on a ray that is that near a limit.
    edges = (np.abs(left) - window, np.abs(up) - window, left, up, np.abs(up) - 0.04 / ranges)
    plain = ~((np.abs(edges) < 2e-4).any(axis=0) & (np.maximum(np.abs(left), np.abs(up)) < 1.1 * window)).any(axis=1)
    assert plain.sum() > 100 and len(set(flags[plain])) > 8
    assert (traced.flags == flags)[plain].all() and (traced.agreeing == agreeing)[plain].all()
    np.testing.assert_allclose(traced.beyond[plain], beyond[plain], atol=2e-6)


def test_align_recovers_a_motion_despite_outliers_and_keeps_the_guess_along_a_corridor(seed):
    random, along = np.random.default_rng(seed), np.linspace(-3, 3, 31)
    targets, normals = np.concatenate([along + 2j, along - 2j, 3.5 + along * 0.5j]), np.repeat([-1j, 1j, -1], 31)
    shift, turn = complex(*random.uniform(-0.15, 0.15, 2)), random.uniform(-0.1, 0.1)
    places = (targets + 0.07j * normals - shift) * np.exp(-1j * turn)
    places[::9] += 0.5 * normals[::9]
    for count, expected in ((93, shift), (62, complex(0.05, shift.imag))):
        patches = places[:count], normals[:count] * np.exp(-1j * turn)
        found = kernels.align(patches, (targets, normals), (0.05 + 0j, 0.0), (0.4, 0.05), 0.01)
        assert found.shift == pytest.approx(expected, abs=0.003) and found.turn == pytest.approx(turn, abs=0.001)
        assert found.leverage > 100 and abs(math.cos(found.axis)) < 0.01  # most normals are along y
        votes, own = np.arange(count) % 9 > 0, patches[0]
        facing = np.array([normals.imag**2, normals.real**2, np.ones(93)])[:, :count]
        terms = votes * np.array([votes, votes, np.abs(own) ** 2, own.real, own.imag])
        assert np.array(found.sums) == pytest.approx(facing @ terms.T, abs=0.05)
        assert found.weight == pytest.approx(votes.sum(), abs=0.1) and 0 < found.misfit < 0.001


def test_the_ground_follows_a_ramp_and_goes_neither_up_a_box_nor_down_a_stair(seed):
    random = np.random.default_rng(seed)
    ranges, sectors, foot = random.uniform(0.3, 4.0, 3000), random.integers(0, 3, 3000), random.uniform(1.2, 2.0)
    ramp = 0.08 * np.maximum(ranges - foot, 0)
    heights = np.choose(sectors, (ramp, 0.2 * (ranges > foot), -0.2 * (ranges > foot))) + random.normal(0, 0.002, 3000)
    grounds, firsts = kernels.ground((sectors, ranges, heights), np.zeros(3), np.zeros(3), 0.0, 0.15, 0.04)
    assert np.abs(grounds - ramp * (sectors == 0))[ranges < 3.5].max() < 0.04
    assert np.abs(firsts[:, :2]).max() < 0.02


def test_columns_end_where_their_ground_is_missing_for_more_than_the_gap(seed):
    random, kind, ending = np.random.default_rng(seed), kernels.Pixel, kernels.Ending
    ranges = 0.5 + 0.1 * np.arange(30)
    cases = [
        ([kind.FLOOR] * 30, ending.WHOLE, 3.4, 3.4),
        ([kind.FLOOR] * 10 + [kind.VOID] + [kind.FLOOR] * 19, ending.WHOLE, 3.4, 3.4),
        ([kind.FLOOR] * 10 + [kind.VOID] * 5 + [kind.FLOOR] * 15, ending.HOLE, 1.4, 3.4),
        ([kind.FLOOR] * 10 + [kind.VOID] * 20, ending.BRINK, 1.4, 1.4),
        ([kind.FLOOR] * 10 + [kind.BELOW] * 20, ending.DROP, 1.4, 1.4),
        ([kind.FLOOR] * 10 + [kind.OBSTACLE] * 20, ending.WHOLE, 1.4, 1.4),
    ]
    kinds, endings, ends, edges = zip(*cases, strict=True)
    beams, order = random.choice(360, 6, replace=False), random.permutation(180)
    pixels = (beams[:, None] + 360 * np.arange(100, 130)).ravel()
    found = kernels.columns(pixels[order], np.tile(ranges, 6)[order], np.ravel(kinds)[order], 0.25)
    assert found.endings[beams].tolist() == list(endings)
    assert found.ends[beams] == pytest.approx(ends) and found.edges[beams] == pytest.approx(edges)
    assert np.flatnonzero(found.hits >= 0).tolist() == [beams[5]] and order[found.hits[beams[5]]] == 160


def test_outline_is_the_signed_distance_from_a_polygon(seed):
    shapely, random = pytest.importorskip("shapely"), np.random.default_rng(seed)
    corners = random.uniform(0.2, 1.0, 9) * np.exp(2j * np.pi * np.arange(9) / 9)
    places = scattered(random, 300)[0].reshape(3, 100)
    polygon, points = shapely.Polygon(corners.view(float).reshape(-1, 2)), shapely.points(places.real, places.imag)
    expected = shapely.distance(polygon.exterior, points) * np.where(shapely.contains(polygon, points), -1, 1)
    assert kernels.outline(corners, places) == pytest.approx(expected)


def test_patches_are_the_means_of_flat_stretches_and_of_posts(seed):
    random = np.random.default_rng(seed)
    wall, post = 2 + 1j * np.arange(-0.5, 0.49, 0.013), 1 + 1j + 0.03 * np.exp(1j * np.linspace(3, 5, 4))
    zigzag = -1 + 2j - np.arange(60) * 0.013 + 0.12j * np.abs(np.arange(60) % 30 / 7.5 - 2)
    turn = np.exp(1j * random.uniform(0, 7))
    places, normals = kernels.patches(turn * np.concatenate([wall, post, [3j], zigzag]), 0.2, 0.01, 0.02)
    means = [wall[np.abs(wall - wall[0]) // 0.2 == index].mean() for index in range(5)]
    assert places[:6] == pytest.approx(turn * np.array([*means, post.mean()]))
    assert normals[:6] == pytest.approx([-turn] * 5 + [0]) and len(places) <= 8  # of the zigzag, only its two ends


def test_wedges_are_free_between_their_two_beams(seed):
    random = np.random.default_rng(seed)
    bearings, reach, silent = np.sort(random.uniform(2, 8, 60)), random.uniform(0.5, 3, 60), random.random(60) < 0.3
    places, origin, is_closed = scattered(random, 500, 2.0)[0], 0.1 - 0.2j, seed % 2
    found = kernels.wedges((bearings, reach, silent), places, origin, (0.2, 0.6, 0.5, 2.0, is_closed))
    ranges, turned = np.abs(places - origin), (np.angle(places - origin) - bearings[0]) % math.tau + bearings[0]
    right = bearings.searchsorted(turned) - 1
    left = (right + 1) % 60
    is_watched = ((bearings[left] - bearings[right]) % math.tau < 0.5) & ((left > 0) | is_closed)
    start, end = (
        np.where(silent[right] | silent[left], 0.6, 0.2),
        np.minimum(np.minimum(reach[right], reach[left]), 2.0),
    )
    expected = is_watched * (
        kernels.WATCHED + kernels.FREE * ((start <= ranges) & (ranges < end)) + kernels.GUARDED * (ranges < 0.6)
    )
    assert (found == expected)[np.abs(turned[:, None] - bearings).min(axis=1) > 1e-4].all() and len(set(found)) >= 4


@pytest.mark.parametrize("radius", [0.0, 0.25])
def test_probes_are_the_places_of_a_body_along_a_tube(seed, radius):
    random, rule = np.random.default_rng(seed), kernels.Probing(0.06, 9 * seed + 3, 0.05, 0.03, 0.006, 0.05, -0.02)
    corners = np.zeros(1, complex) if radius else np.array([0.3 + 0.2j, -0.1 + 0.2j, -0.1 - 0.2j, 0.3 - 0.2j])
    inner, centers = scattered(random, 9, 0.2)[0], random.normal(0.05, 0.04, (5 + 3 * seed, 3)).cumsum(axis=0)
    path, yaws, arm = centers[:, :2] @ (1, 1j), centers[:, 2], np.abs(corners).max()
    offsets = scattered(random, 12 * len(path), 0.08)[0].reshape(-1, 12)
    travel = np.append(0, np.cumsum(np.abs(np.diff(path)) + arm * np.abs(np.diff(yaws))))
    marks = np.linspace(0, travel[-1], min(math.ceil(travel[-1] / 0.06), rule.poses) + 1)[1:, None]
    along = np.interp(marks, travel, path) + np.exp(1j * np.interp(marks, travel, yaws) * (not radius)) * inner
    rows, ways = slice(None, None, -max(len(path) // 4, 1)), offsets / np.abs(offsets)
    fronts = (corners * (np.exp(1j * yaws)[:, None] / ways)[..., None]).real.max(axis=2) + radius
    rims = (path[:, None] + offsets + (fronts - 0.08) * ways)[rows][np.abs(offsets[rows]) > 0.05]
    every = np.concatenate([along.ravel(), rims, path[0] + 0.05 - 0.02j + np.exp(1j * yaws[0]) * inner])
    is_outside = kernels.outline(corners, (every - path[0]) * np.exp(-1j * yaws[0])) > radius + 0.006
    found = kernels.probes(
        centers, (path[:, None] + offsets).view(float).reshape(-1, 12, 2), (corners, inner, radius), rule
    )
    assert 0 < is_outside.sum() < len(every) and found == pytest.approx(every[is_outside])


def test_an_array_of_another_type_or_layout_is_read_as_its_values(seed):
    square, places = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]), np.random.default_rng(seed).integers(2, 9, 20)
    unaligned = np.zeros(16 * 20 + 1, np.uint8)[1:].view(complex)
    unaligned[:] = places
    for given in (places, places.tolist(), places.astype(">c16"), np.repeat(places + 0j, 2)[::2], unaligned):
        assert kernels.outline(square, given).tolist() == (places - 1).tolist()
