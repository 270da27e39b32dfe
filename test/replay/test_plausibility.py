from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rosbags")
pytest.importorskip("tqdm")
from support.recordings import drive, replay, write_bag

from ccg_monitor.replay.batch import Outcome, parts_advice

TIMES = np.arange(60) / 10
ROOM = ["scan.topic=''", "limits.speed=9"]


def circling(path, yaw, turn_rate=0.5):
    """Write a robot that drives round the unit circle; ``yaw`` spells its heading, given in radians."""
    angle = turn_rate * TIMES
    rows = np.c_[TIMES, np.sin(angle), -np.cos(angle), yaw(angle), np.full((len(TIMES), 2), turn_rate)]
    np.savetxt(path, rows, header="time x y heading v omega")
    return path


def test_a_yaw_in_degrees_gets_a_warning_whose_cure_works(tmp_path):
    log = circling(tmp_path / "a.csv", np.degrees)
    assert "name it 'heading:deg' in state.fields" in replay(log, tmp_path / "bare", settings=ROOM).err
    cured = replay(log, tmp_path / "cured", settings=[*ROOM, "state.fields=[x:m, y, Heading:deg]"])
    clean = replay(circling(tmp_path / "b.csv", np.array), tmp_path / "clean", settings=ROOM)
    assert cured.err == clean.err == ""
    assert cured.summary["status_counts"] == clean.summary["status_counts"]
    assert cured.summary["audit"]["half_width"] == pytest.approx(clean.summary["audit"]["half_width"], rel=1e-3)


@pytest.mark.parametrize("yaw", [lambda angle: angle + 100, lambda angle: angle % (2 * np.pi)])
def test_a_fast_turn_in_radians_gets_none_wrapped_or_not(tmp_path, yaw):
    assert replay(circling(tmp_path / "a.csv", yaw, turn_rate=5.5), tmp_path, settings=ROOM).err == ""


@pytest.mark.parametrize(("names", "warned"), [("vx wz", True), ("cmd_vx cmd_wz", False)])
def test_measured_speeds_are_not_silently_taken_for_commands(tmp_path, names, warned):
    log = circling(tmp_path / "a.csv", np.array)
    log.write_text(log.read_text().replace("v omega", names))
    assert ("may be measured speeds" in replay(log, tmp_path, "--until", 0).err) == warned
    assert "may be measured" not in replay(log, tmp_path, "--until", 0, settings=["input.fields=[4, 5]"]).err


def test_the_parts_of_one_log_named_one_by_one_get_advice(tmp_path):
    parts = [Outcome(tmp_path / name, tmp_path) for name in ("a.csv", "b.csv")]
    for part in parts:
        part.log.touch()
    assert not list(parts_advice(parts))
    assert "name the folder" in next(parts_advice([parts[0], replace(parts[1], error="set state.fields")]))
    (tmp_path / "metadata.yaml").touch()
    assert len(list(parts_advice(parts))) == 1


@pytest.mark.parametrize(("shift", "warned"), [(-20, True), (3, False), (20, True)])
def test_tables_that_share_no_moment_get_a_warning(tmp_path, shift, warned):
    still = np.zeros((len(TIMES), 3))
    np.savetxt(tmp_path / "pose.csv", np.c_[TIMES, still], header="time x y yaw")
    np.savetxt(tmp_path / "command.csv", np.c_[TIMES + shift, still[:, :2]], header="time v omega")
    assert ("share no moment" in replay(tmp_path, tmp_path / "out").err) == warned


@pytest.mark.parametrize(("late", "words"), [(-22, "are 22.00 s ahead of bag time"), (1.6e9, "another origin")])
def test_stamps_on_another_clock_ask_nothing_of_the_replay(tmp_path, late, words):
    messages = [(topic, kind, time + round(late * 1e9), message) for topic, kind, time, message in drive(2.0)]
    result = replay(write_bag(tmp_path / "bag", messages), tmp_path / "out")
    (warning,) = (warning for warning in result.summary["warnings"] if "stamps" in warning)
    assert words in warning and "The replay allows for it" in warning
