"""The tubes that verdicts are given on: their audit, and the policy that learns what the commands do next."""

import numpy as np
import pytest
from support.drives import Loop, Watch, coverage, fresh, published, radius, statuses, steady, trained

from ccg_monitor.prediction.habits import Habits
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.linear_system import Plant
from ccg_monitor.sim.traits import TRAITS

LEARNED = {"future.policy": "learned"}


def held(verdicts):
    return np.mean([audit.covered for audit in published(verdicts)])


def hints(watch):
    return {hint.cause for hint in watch.monitor.health().hints}


def test_hold_misses_when_commands_change_and_a_hint_names_the_cure_until_it_is_taken():
    watch = fresh({"scan.topic": ""})
    verdicts = watch.run(20.0)
    assert held(verdicts) < 0.7 < 0.98 < coverage(verdicts)
    given = {id(verdict.tube) for verdict in verdicts}
    assert all(id(audit.tube) in given for audit in published(verdicts))
    health = watch.monitor.health()
    assert health.published_covered / health.published_checked == pytest.approx(held(verdicts))
    assert any("set it to learned" in hint for hint in health.hints)
    watch.configure(LEARNED)
    assert held(watch.run(15.0)[12:]) >= 0.95
    assert "commands_unforeseen" not in hints(watch)


def test_hold_is_right_for_a_command_that_stays():
    watch = fresh({"scan.topic": ""})
    assert held(watch.run(16.0, steady(0.3, 0.5))) >= 0.99
    assert "commands_unforeseen" not in hints(watch)


@pytest.mark.parametrize(("name", "widest"), [("bang-bang", 0.5), ("controller", 0.2)])
def test_learned_tubes_hold_the_whole_body_and_stay_convex(name, widest):
    body = {"footprint.points": [0.3, 0.2, -0.3, 0.2, -0.3, -0.2, 0.3, -0.2], "scan.topic": ""}
    verdicts = Watch(TRAITS[name].simulation(seed=5), {**LEARNED, **body}).run(45.0)
    assert held(verdicts) >= 0.96
    assert np.median([radius(audit.tube) for audit in published(verdicts)]) < widest
    for audit in published(verdicts):
        sides = np.diff(audit.tube.polygons @ (1, 1j), axis=1)
        assert ((sides[:, :-1].conj() * sides[:, 1:]).imag >= -1e-12).all()


def test_a_learned_tube_holds_the_path_of_the_held_command():
    watch = trained(LEARNED)
    for verdict in watch.run(6.0, roaming(4))[-1:] + watch.run(0.1, steady(0.5, 1.0)):
        assert verdict.status == "safe"
    ahead = watch.monitor.check([[0.5, 1.0]]).tube
    assert verdict.tube.gauge(ahead.centers).max() <= 1


def test_a_robot_that_may_start_is_warned_of_a_wall_until_it_has_parked():
    watch = trained(LEARNED)
    watch.build_wall(0.1)
    assert "safe" not in statuses(watch.run(1.0)[2:])
    assert statuses(watch.run(9.0)[-10:]) == {"safe"}


def test_commands_that_follow_a_pattern_are_foreseen():
    habits, wave = Habits(0.01), np.sin(0.3 * np.arange(306))[:, None]
    for command in wave[:300]:
        habits.note(command)
    coming = (wave[299:304] + wave[300:305]) / 2
    assert np.abs(habits.commands(wave[299], 5) - coming).max() < 0.5 * np.abs(wave[299] - coming).max()


@pytest.mark.parametrize(("width", "expected", "kept"), [(90.0, True, 1), (90.0, False, 50), (0.2, False, 50)])
def test_a_stray_within_a_young_models_wide_tube_is_left_out(width, expected, kept):
    habits = Habits(0.01)
    habits.record(np.full((5, 1), 50.0), True, width, expected)
    for _ in range(9):
        habits.record(np.ones((5, 1)), True, 0.2, False)
    seen, _ = habits.strays(np.zeros((1, 5, 1)))
    assert seen.max() / seen.min() == pytest.approx(kept)


@pytest.mark.parametrize("confidence", [0.8, 0.99])
def test_learned_tubes_of_a_linear_system_hold_as_often_as_stated(confidence):
    limits = {"limits.normals": [2.0], "limits.offsets": [9.0], "confidence": confidence}
    loop = Loop(Plant(np.array([[0.8]]), np.array([[0.2]]), 0.1, sigma=0.002), {**LEARNED, **limits})
    verdicts = loop.run(600)
    assert confidence - 0.01 <= held(verdicts) <= confidence + 0.18
    tube = verdicts[-1].tube
    assert tube.normal_radii == pytest.approx(2 * tube.radii)
    assert np.array_equal(tube.table()["upper"], tube.upper)
