"""Bags that lack the commands, hold more than the defaults read, or show a guard at work."""

import csv
from types import SimpleNamespace

import pytest
from support.recordings import drive, replay, run, write_bag

pytest.importorskip("rosbags")

WALL = "zones.wall.keep_out=[2,-3,3,-3,3,3,2,3]"


def test_a_bag_without_commands_still_has_its_sensors_and_its_path_checked(tmp_path):
    bag = write_bag(tmp_path / "bag", (row for row in drive(30.0, wall_from=9.0) if row[0] != "/cmd_vel"))
    assert run("inspect", bag, "--save-config", tmp_path / "robot.yaml").status == 0
    text = (tmp_path / "robot.yaml").read_text()
    assert 'model: "planar"' in text and "no commands" in text
    result = replay(bag, tmp_path / "out", "--config", tmp_path / "robot.yaml", settings=[WALL], report=True)
    assert result.status == 0 and "no commands" in result.out + result.err
    assert result.summary["violations"]["count"] and result.summary["sensors"]
    assert "safe" not in {row["status"] for row in result.rows() if float(row["time"]) > 1}


def test_a_saved_configuration_has_every_laser(tmp_path):
    rows = [(name, *row[1:]) for row in drive(2.0) for name in [row[0], "/rear/scan"][: 1 + (row[0] == "/scan")]]
    run("inspect", write_bag(tmp_path / "bag", rows), "--save-config", tmp_path / "robot.yaml")
    assert 'sources.rear_scan.topic: "/rear/scan"' in (tmp_path / "robot.yaml").read_text()


@pytest.mark.parametrize("head", [b"#ROSRECORD V1.2\n", b"#ROSBAG V1.2\n"])
def test_an_old_ros_1_format_is_named(tmp_path, head):
    (tmp_path / "old.bag").write_bytes(head + bytes(range(200)))
    result = run("inspect", tmp_path / "old.bag")
    assert result.status and "format 1.2" in result.err and "torn" not in result.err


def test_a_robot_above_its_speed_limit_is_a_violation(tmp_path):
    result = replay(write_bag(tmp_path / "bag", drive(12.0)), tmp_path, settings=["limits.speed=0.1"], report=True)
    assert "limits.speed" in result.summary["violations"]["first"][0]["cause"]
    assert "Not safe: a constraint was broken" in (tmp_path / "report.html").read_text()


def test_what_a_recorded_guard_sent_stands_beside_what_this_one_would(tmp_path):
    def rows():
        for topic, kind, time, message in drive(6.0):
            if topic == "/cmd_vel":
                doubled = SimpleNamespace(linear=SimpleNamespace(x=2 * message.linear.x), angular=message.angular)
                yield "/cmd_vel_raw", kind, time - 1000, doubled
            yield topic, kind, time, message

    result = replay(write_bag(tmp_path / "bag", rows()), tmp_path, settings=["guard.enabled=true"])
    with (tmp_path / "guard.csv").open() as file:
        last = list(csv.DictReader(file))[-2]
    assert result.summary["guard"]["recorded"]["slow"] > 50 and "really" in result.out
    assert float(last["sent_speed"]) == float(last["asked_speed"]) / 2 and float(last["stamp"]) > 1000
    assert last["cause"] and float(last["would_send_speed"]) < float(last["asked_speed"])
