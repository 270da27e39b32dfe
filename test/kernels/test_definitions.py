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
    rows, valid = kernels.project(data, packing, matrix, 100.0)
    pixels = ((np.degrees(elevations) + 90) // 0.5 * 360 + (np.degrees(bearings) + 180) // 1)[3:]
    assert valid == 897 and sorted(rows[:, 4]) == sorted(set(pixels))
    for *point, count, pixel in rows:
        own = moved[:, 3:][:, pixels == pixel]
        assert count == own.shape[1] and point == pytest.approx(own[:, np.linalg.norm(own, axis=0).argmin()], abs=1e-5)


def test_trace_reports_the_rays_in_each_points_window(seed):
    random, origin = np.random.default_rng(seed), (0.1, -0.2, 0.05)
    (ends, rises), (places, heights) = scattered(random, 1500, 3.0), scattered(random, 200, 2.0)
    echoed = random.random(1500) < 0.7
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
    np.testing.assert_allclose(traced.beyond[plain], beyond[plain])


def test_align_recovers_a_motion_despite_outliers_and_keeps_the_guess_along_a_corridor(seed):
    random, along = np.random.default_rng(seed), np.linspace(-3, 3, 31)
    targets, normals = np.concatenate([along + 2j, along - 2j, 3.5 + along * 0.5j]), np.repeat([-1j, 1j, -1], 31)
    shift, turn = complex(*random.uniform(-0.15, 0.15, 2)), random.uniform(-0.1, 0.1)
    places = (targets + 0.07j * normals - shift) * np.exp(-1j * turn)
    places[::9] += 0.5 * normals[::9]
    for count, expected in ((93, shift), (62, complex(0.05, shift.imag))):
        patches = places[:count], normals[:count] * np.exp(-1j * turn)
        found, turned, leverage, errors, _ = kernels.align(patches, (targets, normals), (0.05 + 0j, 0.0), (0.4, 0.05))
        assert found == pytest.approx(expected, abs=0.003) and turned == pytest.approx(turn, abs=0.001)
        assert ((errors > 0.3) == (np.arange(count) % 9 == 0)).all() and leverage > 100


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


def test_weaken_counts_the_misses_and_tells_each_cells_fate(seed):
    random, cells = np.random.default_rng(seed), np.zeros(3000, kernels.CELLS)
    cells["place"], cells["height"] = scattered(random, 3000, 3.0)
    for name, low, high in (
        ("evidence", -0.5, 0.8),
        ("blur", 0, 0.03),
        ("time", 7, 10),
        ("lapse", 0, 0.6),
        ("born", 6, 7),
    ):
        cells[name] = random.uniform(low, high, 3000)
    cells["weight"], cells["sensor"] = random.choice([0.4, 1.0], 3000), random.integers(1, 3, 3000)
    cells["missed"], cells["blocking"], sheltered = random.random((3, 3000)) < 0.3
    traced = kernels.Traced(
        random.uniform(-0.1, 0.3, 3000), random.integers(64, size=3000, dtype=np.uint8), random.integers(2, size=3000)
    )
    rule = kernels.Weakening(0.0, 0.0, 1, 10.0, 0.05, 0.6, 3.5, -0.8, 0.9, 0.1, 2.0, -0.45, -0.5, 0.02, 1.0, 3.0)
    old, fates = cells.copy(), kernels.weaken(cells, traced, sheltered, rule)
    ranges, ages, is_solid, is_silent = (
        np.abs(old["place"]),
        10 - old["time"],
        old["weight"] == 1,
        traced.flags & kernels.SILENT > 0,
    )
    is_inside, was_occupied = ranges < 0.65, old["evidence"] > 0
    is_missed = (
        (traced.flags & kernels.PIERCED > 0) & (traced.beyond > 0.05) & (ranges < 3.5) & ~(is_silent & sheltered)
    )
    is_missed &= (old["height"] >= -0.8) & (old["height"] <= 0.9) & (old["blocking"] | ~is_inside)
    patience = np.clip(4 * old["lapse"], np.minimum(old["time"] - old["born"], 0.5), 2.0) * (is_silent | ~is_solid)
    lowered = old["evidence"] - 0.45 * old["weight"] * is_missed
    evidence = np.where(was_occupied & (ages <= np.maximum(patience, 0.1)), np.maximum(lowered, 1e-6), lowered)
    assert cells["evidence"] == pytest.approx(evidence) and (cells["missed"] == old["missed"] | is_missed).all()
    is_gone = (evidence <= 0) & (is_solid & is_missed | (lowered <= -0.5) | (ages > 2))
    is_gone |= cells["missed"] & ((old["blur"] > 0.02) | ~is_solid) & (ages > 1)
    is_far, is_amid = (
        (ranges > 3) & ((old["sensor"] == 1) | (ages > 2)),
        (traced.flags & 15 == 15) & (traced.agreeing > 0),
    )
    flags = (is_gone | is_far, is_gone & was_occupied, is_amid & ~is_inside, is_inside)
    assert (fates == sum(flag << bit for bit, flag in enumerate(flags))).all() and min(map(sum, flags)) > 20
