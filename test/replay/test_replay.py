import math
import shutil
from pathlib import Path
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support.recordings import (
    LINEAR,
    SHARED_LOGS,
    START,
    drive,
    first_order,
    replay,
    run,
    write_bag,
    write_table,
    write_ulog,
)

from ccg_monitor.monitor.monitor import Monitor
from ccg_monitor.sim.robot import Dynamics

pytest.importorskip("rosbags")

CONFIG = Path(__file__).resolve().parents[2] / "config"


@pytest.fixture(scope="module")
def messages():
    return list(drive(30.0, wall_from=12.0))


@pytest.fixture(scope="module")
def bag(tmp_path_factory, messages):
    return write_bag(tmp_path_factory.mktemp("logs") / "crash", messages)


@pytest.fixture(scope="module")
def whole(tmp_path_factory, bag):
    out = tmp_path_factory.mktemp("out")
    return replay(bag, out, "--save-tubes", "--save-model", out.parent / "model.json")


def test_a_bag_gives_a_row_per_period_and_warns_of_the_wall(whole, messages):
    rows, summary = whole.rows(), whole.summary
    assert whole.status == 0
    assert list(rows[0])[:5] == ["time", "status", "reason", "margin", "time_to_violation"]
    assert [row["time"] for row in rows] == [str(k / 10) for k in range((messages[-1][2] - START) // 10**8 + 1)]
    assert (rows[0]["status"], rows[0]["margin"], rows[-1]["status"]) == ("unknown", "nan", "unsafe")
    assert all(bool(row["reason"]) != (row["status"] == "safe") for row in rows)
    assert (summary["format"], summary["clock"]) == (1, "stamp")
    assert summary["status_counts"] == {s: sum(row["status"] == s for row in rows) for s in summary["status_counts"]}
    assert 50 < summary["audit"]["covered"] <= summary["audit"]["checked"]
    assert 0.03 < summary["audit"]["projection_margin"] < 0.4  # up to 0.5 m/s, answered 0.3 s late
    (violation,) = summary["violations"]["first"]
    assert violation["lead_time"] > 0.7
    assert "once, and the monitor warned of it" in whole.out


def test_the_published_tubes_are_those_of_the_verdicts_and_miss_more_often(whole):
    published, audited = whole.tubes("published.jsonl"), whole.tubes()
    assert [tube["start"] for tube in published] == [tube["start"] for tube in audited]
    assert published[0].keys() == audited[0].keys() and published != audited
    ours, theirs = whole.summary["published"], whole.summary["audit"]
    assert 50 < ours["covered"] < theirs["covered_moving"] <= ours["checked"] + 5


def test_saved_tubes_lie_ahead_of_their_start_and_hold_the_recorded_path(whole, messages):
    odometry = [(time / 1e9, m.pose.pose.position) for topic, _, time, m in messages if topic == "/odom"]
    times, path = [time for time, _ in odometry], np.array([(p.x, p.y) for _, p in odometry])
    tubes, held = whole.tubes(), []
    assert len(tubes) == whole.summary["audit"]["tubes"] > whole.summary["audit"]["checked"]
    for tube in tubes:
        assert tube["start"] < tube["times"][0] and tube["times"][-1] - tube["start"] > 0.95
        if tube["times"][-1] <= times[-1]:
            points = np.transpose([np.interp(tube["times"], times, axis) for axis in path.T])
            corners = np.array(tube["polygons"]) - points[:, None]
            following = np.roll(corners, -1, axis=1)
            held.append((corners[..., 0] * following[..., 1] >= corners[..., 1] * following[..., 0] - 1e-9).all())
    assert np.mean(held) > 0.9


def test_two_replays_are_identical_whatever_else_they_write(whole, bag, tmp_path):
    pytest.importorskip("matplotlib")
    replay(bag, tmp_path, "--save-tubes", "--save-markers", report=True)
    for name in ("verdicts.csv", "tubes.jsonl"):
        assert (tmp_path / name).read_bytes() == (whole.folder / name).read_bytes()


def test_cutting_the_end_off_changes_no_earlier_verdict(whole, bag, messages, tmp_path):
    assert replay(bag, tmp_path / "until", "--until", 8.3).rows() == whole.rows()[:84]
    short = write_bag(tmp_path / "short", [m for m in messages if m[2] <= START + 8.35e9], storage="sqlite3")
    assert replay(short, tmp_path / "cut").rows() == whole.rows()[:84]
    torn = shutil.copy(bag / "crash.mcap", tmp_path)
    Path(torn).write_bytes(Path(torn).read_bytes()[: Path(torn).stat().st_size // 2])
    result = replay(torn, tmp_path / "torn")
    assert 60 < len(result.rows()) < 120 and result.rows() == whole.rows()[: len(result.rows())]
    assert "torn" in result.err


def test_a_ros1_bag_in_a_namespace_gives_the_same_verdicts(whole, messages, tmp_path):
    bag = write_bag(tmp_path / "a.bag", [(f"/r1{topic}", *rest) for topic, *rest in messages], storage="ros1")
    result = replay(bag, tmp_path / "out", "--until", 8)
    assert [(r["status"], r["margin"]) for r in result.rows()] == [
        (r["status"], r["margin"]) for r in whole.rows()[:81]
    ]
    assert "state.topic is /r1/odom" in result.out


def test_a_saved_model_spares_the_next_replay_its_learning(whole, bag, tmp_path):
    warm = replay(bag, tmp_path, "--until", 2, settings=[f"learning.file={whole.folder.parent / 'model.json'}"])
    assert (whole.rows()[16]["status"], warm.rows()[16]["status"]) == ("unknown", "safe")


def test_verdicts_go_on_while_other_topics_do(messages, tmp_path):
    kept = [m for m in messages if m[2] < START + (9e9 if m[0] == "/scan" else 6e9)]
    bag = write_bag(tmp_path / "a", [(topic.replace("scan", "lidar"), *rest) for topic, *rest in kept])
    result = replay(bag, tmp_path / "out")
    assert "no topic 'scan'" in result.err and "/lidar" in result.err
    assert float(result.rows()[-1]["time"]) > 8.5 and "/odom" in result.rows()[-1]["reason"]


def test_one_garbled_message_is_a_warning_and_never_safe(messages, tmp_path):
    garbled = ("/odom", "nav_msgs/msg/Odometry", START + 7_990_000_000, b"\0\1\0\0junk")
    result = replay(write_bag(tmp_path / "a", [*messages, garbled]), tmp_path / "out", "--until", 9)
    assert [result.rows()[row]["status"] for row in (79, 80, 90)] == ["safe", "unknown", "safe"]
    assert "/odom has messages that cannot be decoded" in result.err


def test_an_error_inside_the_monitor_gives_unknown_and_the_replay_goes_on(tmp_path, monkeypatch):
    step = Monitor.step
    monkeypatch.setattr(Monitor, "step", lambda self, now: step(self, now) if now != 12.0 else 1 / 0)
    result = replay(write_table(tmp_path / "a.csv"), tmp_path / "out", settings=LINEAR)
    assert [row["status"] for row in result.rows()[119:122]] == ["safe", "unknown", "safe"]
    assert "ZeroDivisionError" in result.err


def test_a_folder_of_tables_needs_no_parameters(messages, tmp_path):
    poses = [(t, m.pose.pose.position, m.pose.pose.orientation) for topic, _, t, m in messages if topic == "/odom"]
    (tmp_path / "log").mkdir()
    (tmp_path / "log/notes.txt").write_text("A sunny day.\n")
    rows = [(t / 1e9, p.x, p.y, 2 * math.atan2(q.z, q.w)) for t, p, q in poses]
    np.savetxt(tmp_path / "log/truth.dat", rows)
    rows = [(t / 1e9, m.linear.x, m.angular.z) for topic, _, t, m in messages if topic == "/cmd_vel"]
    np.savetxt(tmp_path / "log/commands.tsv", rows, delimiter="\t", header="Time\tSpeed\tTurn rate")
    result = replay(tmp_path / "log", tmp_path / "out", "--until", 10, "--save-tubes")
    assert result.summary["audit"]["covered"] > 30
    assert START / 1e9 < result.tubes()[0]["start"] < START / 1e9 + 8
    assert "nothing to check against" in result.rows()[-1]["reason"]


def test_rows_seconds_apart_get_a_hint_that_works(tmp_path):
    log = write_table(tmp_path / "tank.csv", spacing=4.0)
    hint = replay(log, tmp_path / "first", "--until", 30, settings=LINEAR).err.partition("try ")[2].partition(",")[0]
    assert hint == "--set period=4 --set horizon=40 --set window=1200 --set state.timeout=12"
    result = replay(
        log, tmp_path / "second", *hint.split(), "--save-tubes", "--set", "future.policy=learned", settings=LINEAR
    )
    assert (len(result.rows()), result.rows()[-1]["status"], result.err) == (150, "safe", "")
    assert set(result.tubes()[0]) == {"start", "times", "lower", "upper"}


@pytest.mark.parametrize(("period", "quiet_time"), [(4.0, 0.5), (0.1, 0.0)])
def test_a_violation_that_lasts_counts_once(tmp_path, period, quiet_time):
    times = {"period": period, "horizon": 5 * period, "window": 99 * period, "state.timeout": 3 * period}
    settings = [*LINEAR, "limits.upper=[-5]", f"quiet_time={quiet_time}", *(f"{k}={v}" for k, v in times.items())]
    result = replay(write_table(tmp_path / "a.csv", steps=20, spacing=period), tmp_path, settings=settings)
    assert result.summary["violations"]["count"] == 1


def test_a_jump_of_the_clock_is_skipped_after_a_while(tmp_path, monkeypatch):
    monkeypatch.setattr("ccg_monitor.replay.player.LONGEST_SILENCE", 50)
    log = write_table(tmp_path / "a.csv", times=np.arange(150) / 10 + 1e6 * (np.arange(150) >= 100))
    result = replay(log, tmp_path / "out", settings=LINEAR)
    assert [row["time"] for row in result.rows()[148:150]] == ["14.8", "1000010.0"]
    assert (len(result.rows()), result.rows()[-1]["status"]) == (199, "safe")
    assert "time jumps" in result.err


def test_the_multicopter_example_replays_a_ulog(tmp_path):
    pytest.importorskip("pyulog")
    topics = {
        (name, 0): (["vx", "vy", "vz"], [(2_000_000 + 100_000 * step, *row) for step, row in enumerate(values)])
        for name, values in zip(
            ("vehicle_local_position", "vehicle_local_position_setpoint"), first_order(250, inputs=3), strict=True
        )
    }
    result = replay(
        write_ulog(tmp_path / "a.ulg", topics), tmp_path / "out", "--config", CONFIG / "px4_multicopter.yaml"
    )
    assert (result.rows()[-1]["status"], result.summary["clock"]) == ("safe", "stamp")


def test_the_arm_example_replays_joint_states(tmp_path):
    velocities, commands = first_order(300, inputs=3)
    messages = []
    for step, (position, velocity) in enumerate(zip(0.02 * velocities.cumsum(axis=0), velocities, strict=True)):
        state = Fields(name=["wrist", "elbow", "shoulder"], position=position[::-1], velocity=velocity[::-1])
        command, time = Fields(data=commands[step]), START + step * 10**8
        messages.append(("/joint_states", "sensor_msgs/msg/JointState", time, state))
        messages.append(("/forward_velocity_controller/commands", "std_msgs/msg/Float64MultiArray", time, command))
    result = replay(write_bag(tmp_path / "arm", messages), tmp_path / "out", "--config", CONFIG / "arm.yaml")
    assert (result.rows()[-1]["status"], result.summary["clock"]) == ("safe", "receive")
    assert result.summary["learned"]["responses"][3]["input"] == "data[0]"


def test_the_car_example_replays_ackermann_commands(tmp_path):
    name = "ackermann_msgs/msg/AckermannDrive"
    messages = [
        ("/drive", name, time, Fields(speed=m.linear.x, steering_angle=m.angular.z))
        if topic == "/cmd_vel"
        else (topic, kind, time, m)
        for topic, kind, time, m in drive(12.0, dynamics=Dynamics(wheelbase=0.33))
    ]
    bag = write_bag(tmp_path / "car", messages, types={name: "float32 steering_angle\nfloat32 speed"})
    result = replay(bag, tmp_path / "out", "--config", CONFIG / "car.yaml")
    assert result.summary["status_counts"]["safe"] > 30


def test_the_marker_bag_holds_the_flags_and_tubes_on_the_time_of_the_log(whole, bag, tmp_path):
    from rosbags.highlevel import AnyReader

    replay(bag, tmp_path, "--save-markers", "--until", 7)
    with AnyReader([tmp_path / "markers.mcap"]) as reader:
        topics = {}
        for connection, time, data in reader.messages():
            topics.setdefault(connection.topic, []).append((time, reader.deserialize(data, connection.msgtype)))
    expected = [(START + k * 10**8, row["status"]) for k, row in enumerate(whole.rows()[:71])]
    assert [(time, m.status[0].message) for time, m in topics["/ccg_monitor/status"]] == expected
    assert [m.data for _, m in topics["/ccg_monitor/safe"]] == [status == "safe" for _, status in expected]
    last = topics["/ccg_monitor/markers"][-1][1].markers
    assert {(m.header.frame_id, m.header.stamp.sec) for m in last} <= {("odom", 1007), ("odom", 1006)}
    assert any(m.type == m.TRIANGLE_LIST and m.points for m in last)


@pytest.mark.parametrize("topic", ["/cmd_vel", "/cmd_vel_raw"])
def test_a_replay_tells_when_the_guard_would_have_stepped_in(whole, messages, tmp_path, topic):
    raw = [(topic, *rest) for name, *rest in messages if name == "/cmd_vel" != topic][::2]
    result = replay(write_bag(tmp_path / "a", messages + raw), tmp_path / "out", settings=["guard.enabled=true"])
    decisions, contact = result.rows("guard.csv"), whole.summary["violations"]["first"][0]["time"]
    assert len(decisions) == (len(raw) or sum(m[0] == "/cmd_vel" for m in messages))
    assert {row["action"] for row in decisions if contact - 0.3 < float(row["time"])} <= {"slow", "stop"}
    assert result.summary["guard"]["commands"]["pass"] > 0 < result.summary["guard"]["interventions"]["count"]
    # A command may have a scan placed before the next state has come, which moves it by a hair.
    for ours, theirs in zip(result.rows(), whole.rows(), strict=True):
        assert (ours["status"], ours["reason"]) == (theirs["status"], theirs["reason"])
        assert float(ours["margin"]) == pytest.approx(float(theirs["margin"]), abs=0.005, nan_ok=True)


@pytest.mark.skipif(not SHARED_LOGS.is_dir(), reason="the public logs are not here")
@pytest.mark.parametrize(
    ("name", "words"),
    [
        *(
            (name, ["--until", 30])
            for name in ("turtlebot3", "neato-gazebo", "small-robot-ros1", "f1tenth", "jetracer")
        ),
        ("px4-quadrotor", ["--until", 20, "--config", CONFIG / "px4_multicopter.yaml"]),
        (
            "cascaded-tanks",
            [
                *("--until=800", "--set=model=linear", "--set=state.fields=[yEst]", "--set=input.fields=[uEst]"),
                *("--set=period=4", "--set=horizon=20", "--set=window=1200", "--set=state.timeout=12"),
            ],
        ),
    ],
)
def test_the_public_logs_replay(tmp_path, name, words):
    result = run("replay", SHARED_LOGS / name, "--no-report", *words, folder=tmp_path)
    assert result.summary["audit"]["covered"] > 10
    assert "internal error" not in result.err
