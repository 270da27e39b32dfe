"""The kernels on an evidence grid's cells against their definitions."""

import math

import numpy as np
import pytest

from ccg_monitor import kernels

pytestmark = pytest.mark.parametrize("seed", range(4))


def random_cells(random, count):
    cells = np.zeros(count, kernels.CELLS)
    cells["place"], cells["height"] = random.uniform(-3, 3, (count, 2)) @ (1, 1j), random.uniform(-1, 1, count)
    ranges = {"evidence": (-0.5, 0.8), "blur": (0, 0.03), "time": (7, 10), "lapse": (0, 0.6), "born": (6, 7)}
    for name, (low, high) in ranges.items():
        cells[name] = random.uniform(low, high, count)
    cells["weight"], cells["sensor"] = random.choice([0.4, 1.0], count), random.integers(1, 3, count)
    cells["missed"], cells["blocking"], cells["walked"] = random.random((3, count)) < 0.3
    return cells


def test_weaken_counts_the_misses_and_tells_each_cells_fate(seed):
    random = np.random.default_rng(seed)
    cells, sheltered = random_cells(random, 3000), random.random(3000) < 0.3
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


def test_strengthen_renews_the_cell_of_each_hit_or_makes_one(seed):
    random = np.random.default_rng(seed)
    cells, hits, found = random_cells(random, 9), random_cells(random, 200), random.integers(-1, 9, 200)
    company, rule = random.integers(1, 4, 200), kernels.Strengthening(0.5, -1.0, 10.0, 0.01, 0.4, 0.95, 0.8)
    expected = np.append(cells, np.zeros(1, kernels.CELLS))[found]
    waited = (10 - expected["time"]) * (expected["missed"] & (expected["evidence"] > 0))
    expected["lapse"], expected["born"][found < 0] = np.maximum(0.95 * expected["lapse"], waited), 10.0
    expected["place"], expected["height"], expected["time"] = hits["place"], hits["height"], 10.0
    expected["weight"], expected["blur"] = np.minimum(0.4 * company, 1), 0.01 * np.abs(hits["place"] - 0.5 + 1j) ** 2
    expected["evidence"] = np.minimum(expected["evidence"] + expected["weight"], 0.8)
    expected["missed"], expected["blocking"], expected["expiry"] = False, False, math.inf
    renewed = kernels.strengthen(cells, found, (hits["place"], hits["height"], company), rule)
    for name in kernels.CELLS.names:
        assert renewed[name].tolist() == pytest.approx(expected[name].tolist()), name


def test_merge_keeps_the_last_cell_of_each_place(seed):
    random = np.random.default_rng(seed)
    cells, hits, is_gone = random_cells(random, 500), random_cells(random, 100 * seed), random.random(500) < 0.3
    every = np.append(cells[~is_gone], hits)
    expected = every[kernels.distinct(every["place"], 0.5, every["height"], 0.7)]
    assert len(expected) < len(every) and kernels.merge(cells, is_gone, hits, 0.5, 0.7).tolist() == expected.tolist()
