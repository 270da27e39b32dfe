"""The public `Monitor`, used as docs/python.md describes it."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.drives import Loop, send, steady, trained

from ccg_monitor import CMCG, Monitor
from ccg_monitor.sim.linear_system import Plant

ROOT = Path(__file__).resolve().parents[2]
LINEAR = {"model": "linear", "state.fields": ["x0"], "input.fields": ["u0"]}


def first_order(values=None):
    return Loop(
        Plant(np.array([[0.8]]), np.array([[0.2]]), 0.1, sigma=0.002), {"limits.upper": [1.5], **(values or {})}
    )


def test_check_judges_the_commands_that_it_is_given():
    watch = trained()
    watch.build_wall(0.35)
    watch.run(0.5)
    ahead, back = (watch.monitor.check([[speed, 0.0]] * 10) for speed in (0.5, 0.0))
    assert (ahead.status, ahead.cause, back.status, back.cause) == ("unsafe", "obstacle", "safe", "")
    assert 0.3 < ahead.time_to_violation < 1.0
    late = watch.monitor.check([[0.0, 0.0]] * 20 + [[0.5, 0.0]] * 10)
    assert late.status == "unsafe" and late.time_to_violation == pytest.approx(2 + ahead.time_to_violation, abs=0.15)


def test_check_changes_nothing():
    checked = trained()
    checked.build_wall(0.8)
    plain = copy.deepcopy(checked)
    for _ in range(15):
        for commands in ([[2.0, 0.0]], [[0.0, 0.0, 1.0]] * 40):
            checked.monitor.check(commands)
        ours, theirs = (watch.run(0.1, steady(0.3))[0] for watch in (checked, plain))
        assert (ours.status, ours.reason, len(ours.audits)) == (theirs.status, theirs.reason, len(theirs.audits))
        assert ours.tube.polygons == pytest.approx(theirs.tube.polygons, abs=1e-12)
    assert checked.monitor.health() == plain.monitor.health()


@pytest.mark.parametrize("commands", [[], [[1.0, 2.0]], [[np.nan]], "fast", [[0.0]] * 1000])
def test_check_names_commands_that_are_malformed(commands):
    loop = first_order()
    loop.run(40)
    with pytest.raises(ValueError, match="commands"):
        loop.monitor.check(commands)


def test_a_new_monitor_knows_nothing_and_says_why(tmp_path):
    monitor = Monitor()
    for verdict in (monitor.check([[0.1, 0.0]]), monitor.step(1.0)):
        assert (verdict.status, verdict.cause, verdict.tube, verdict.decision) == ("unknown", "no_state", None, None)
        assert "odom" in verdict.reason
    assert monitor.model_set is None
    with pytest.raises(ValueError, match="still learning"):
        monitor.save(tmp_path / "model.json")


@pytest.mark.parametrize("spell", [str, Path])
def test_the_parameters_may_be_a_file(spell, tmp_path):
    (tmp_path / "robot.yaml").write_text("/**/ccg_monitor:\n  ros__parameters:\n    state: {topic: pose}\n")
    assert "no state on pose" in Monitor(spell(tmp_path / "robot.yaml")).step(1.0).reason
    with pytest.raises(ValueError, match=r"missing\.yaml"):
        Monitor(spell(tmp_path / "missing.yaml"))


def test_a_misspelt_parameter_suggests_the_right_one():
    with pytest.raises(ValueError, match=r"footprint\.radius"):
        Monitor({"footprint.raduis": 0.2})


def test_other_topics_are_ignored():
    loop = first_order()
    loop.run(40)
    for topic in ("imu", "robot2/odom", "cmd_vel_raw"):
        assert loop.monitor.receive(topic, "table", {"x0": np.nan}, loop.time + 50) is None
    assert loop.run(1)[0].status == "safe"


def test_a_message_that_cannot_be_read_raises_and_gives_unknown():
    loop = first_order()
    loop.run(40)
    with pytest.raises(ValueError, match="x0"):
        loop.monitor.receive("/odom", "table", {"y": 1.0}, loop.time)
    assert loop.monitor.step(loop.time).cause == "unusable"


def test_the_guard_answers_a_command_and_stops_one_that_is_held_for_too_long():
    loop = first_order({"guard.enabled": True, "guard.fallback": [0.0], "guard.creep": [0.3]})
    loop.run(100, guarded=True)
    loop.run(15, lambda x: [0.0], guarded=True)
    assert send(loop.monitor, "cmd_vel_raw", "v", [1.0], loop.time - 0.1).action == "stop"
    decision = send(loop.monitor, "cmd_vel_raw", "u", [2.0], loop.time - 0.1)
    assert (decision.send, decision.action, decision.values, decision.reason) == (True, "pass", (2.0,), "")
    unasked = None
    while unasked is None and loop.state[0] < 1.5:
        loop.state = loop.plant.step(loop.state, np.array([2.0]), loop.random)
        assert send(loop.monitor, "odom", "x", loop.state, loop.time) is None
        unasked = loop.monitor.step(loop.time).decision
        loop.time += 0.1
    assert (unasked.send, unasked.action, unasked.values) == (True, "stop", (0.0,))
    assert unasked.reason.cause == "upper_limit" and loop.state[0] < 1.5


def test_a_saved_model_gives_the_same_set_and_replaces_no_other_file(tmp_path):
    loop = first_order({"rebuild_period": 0.1})
    loop.run(60)
    loop.monitor.save(str(tmp_path / "model.json"))
    models = Monitor({**LINEAR, "learning.file": str(tmp_path / "model.json")}).model_set
    assert isinstance(models, CMCG)
    assert models.center == pytest.approx(loop.monitor.model_set.center)
    assert pickle.loads(pickle.dumps(models)).contains([[0.8, 0.2, 0.0]])
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match="not a saved model"):
        loop.monitor.save(tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_running_it_imports_no_ros_and_no_heavy_library():
    code = (
        "import sys; from ccg_monitor import Monitor; Monitor({'guard.enabled': True}).step(1.0)\n"
        "print(*{'rclpy', 'rosbags', 'matplotlib', 'cvxpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).strip() == ""
