"""The safety filter on an arm that MuJoCo simulates."""

import pytest

pytest.importorskip("mujoco")

from benchmarks.arm import run


def test_the_filter_keeps_an_arm_off_the_table_and_within_its_limits():
    free, guarded = run("none", 0, goals=4), run("nearest", 0, goals=4)
    assert free.is_hit and not guarded.is_hit
    assert guarded.miss < 0.5 and guarded.stopped == 0
