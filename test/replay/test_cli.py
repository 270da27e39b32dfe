import contextlib
import gzip
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.recordings import LINEAR, START, counting, drive, replay, run, write_bag, write_table, write_ulog

from ccg_monitor.config.file import load_parameters
from ccg_monitor.inspection.survey import inspect_log

pytest.importorskip("rosbags")
pytest.importorskip("tqdm")

ROOT = Path(__file__).resolve().parents[2]
SETS = [f"--set={setting}" for setting in LINEAR]


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder, messages = tmp_path_factory.mktemp("logs"), list(drive(3.0))
    write_bag(folder / "bag", messages)
    write_bag(folder / "empty", [])
    write_bag(folder / "chatter", counting(5))
    write_bag(folder / "garbled", [(*m[:3], b"\0\1\0\0") if m[0] == "/odom" else m for m in messages])
    write_bag(folder / "two", [(f"/{robot}{topic}", *rest) for robot in "ab" for topic, *rest in messages])
    write_table(folder / "table.csv")
    write_table(folder / "slow.csv", times=[1.7e9 + 500 * step for step in range(150)])
    (folder / "photo.jpg").write_bytes(bytes(range(256)))
    (folder / "junk.mcap").write_bytes(bytes(range(256)))
    (folder / "stub.db3").write_bytes(b"SQLite format 3\0")
    (folder / "nothing").mkdir()
    (folder / "table.csv.gz").write_bytes(gzip.compress((folder / "table.csv").read_bytes()))
    (folder / "book.xlsx").write_bytes(b"PK\3\4")
    (folder / "console.log").write_text("[INFO] started\n[INFO] stopped\n")
    return folder


def start(*words, **options):
    return subprocess.Popen([sys.executable, "-m", "ccg_monitor", *map(str, words)], cwd=ROOT, **options)


@pytest.mark.parametrize(
    ("log", "words", "cause"),
    [
        ("absent", [], "does not exist"),
        ("photo.jpg", [], "is no log"),
        ("table.csv.gz", [], "unpack it first"),
        ("book.xlsx", [], "save its sheet as CSV"),
        ("console.log", [], "is no table"),
        ("junk.mcap", [], "is no bag"),
        ("stub.db3", [], "is no bag"),
        ("nothing", [], "holds no log"),
        ("empty", [], "empty bag"),
        ("chatter", [], "set state.topic; its topics are /count (std_msgs/msg/Float64MultiArray)"),
        ("garbled", [], "no message of /odom can be decoded"),
        ("two", [], "several candidates for the state: /a/odom, /b/odom"),
        ("bag", ["--set=state.topic=odmo"], "its topics are /cmd_vel"),
        ("bag", ["--set=scan.topic=lidar"], "scan.topic is 'lidar'"),
        ("bag", ["--set=state.topic=scan"], "angle_min"),
        ("bag", ["--set=state.fields=[a, b, c]"], "pose.pose.position.x"),
        ("bag", ["--set=horizen=2"], "did you mean 'horizon'"),
        ("bag", ["--set=confidence=7"], "confidence must be"),
        ("bag", ["--set=horizon=1e9"], "horizon is"),
        ("bag", ["--set=learning.file=absent.json"], "absent.json cannot be read"),
        ("bag", ["--config=absent.yaml"], "absent.yaml cannot be read"),
        ("bag", ["--until=-1"], "--until"),
        ("bag", ["--fail-on=bad"], "--fail-on"),
        ("table.csv", [], "its fields are time, x, u. If this is no ground robot, set model=linear"),
        ("table.csv", [*SETS, "--set=state.fields=[z]"], "its fields are time, x, u"),
        ("slow.csv", SETS, "--set period=500"),
    ],
)
def test_bad_input_gives_exit_2_one_message_and_no_result(logs, tmp_path, log, words, cause):
    result = replay(logs / log, tmp_path / "new" / "out", *words)
    assert (result.status, result.err.count("error:")) == (2, 1)
    assert cause in result.err
    assert not list(tmp_path.iterdir())


def test_an_out_that_is_a_file_is_refused(logs):
    assert "cannot be written" in replay(logs / "bag", logs / "photo.jpg").err


def test_no_output_replaces_a_log(tmp_path):
    log = write_table(tmp_path / "a.csv", steps=60)
    before = log.read_bytes()
    assert "is the log itself" in replay(tmp_path, tmp_path, settings=LINEAR).err
    for target in (log, tmp_path):
        assert "not a saved model" in replay(log, tmp_path / "out", "--save-model", target, settings=LINEAR).err
    assert (list(tmp_path.iterdir()), log.read_bytes()) == ([log], before)
    for _ in range(2):
        assert replay(log, tmp_path / "out", "--save-model", tmp_path / "model.json", settings=LINEAR).status == 0


def test_a_model_that_cannot_be_saved_costs_no_other_result(logs, tmp_path):
    result = replay(logs / "bag", tmp_path, "--until", 1, "--save-model", tmp_path / "model.json")
    assert (result.status, len(result.rows())) == (2, 11)
    assert "still learning; the other results are in" in result.err


def test_a_table_may_be_named_as_a_log_file(tmp_path):
    assert len(replay(write_table(tmp_path / "run.log", steps=30), tmp_path, settings=LINEAR).rows()) == 30


def test_choosing_the_state_of_one_robot_chooses_its_other_topics(logs, tmp_path):
    chosen = replay(logs / "two", tmp_path, settings=["state.topic=/b/odom"]).summary["parameters"]
    assert (chosen["input.topic"], chosen["scan.topic"]) == ("/b/cmd_vel", "/b/scan")


@pytest.mark.parametrize(
    ("limit", "level", "status"), [(1e6, "unsafe", 0), (1e6, "warning", 0), (1e6, "unknown", 1), (0.3, "warning", 1)]
)
def test_fail_on_trips_at_its_status_or_a_worse_one(logs, tmp_path, limit, level, status):
    result = replay(logs / "table.csv", tmp_path, "--fail-on", level, settings=[*LINEAR, f"limits.upper=[{limit}]"])
    assert (result.status, "--fail-on" in result.err) == (status, bool(status))
    assert result.summary["format"] == 1


def test_a_check_that_could_not_trip_says_so_and_the_summary_gives_the_cure(logs, tmp_path):
    result = replay(logs / "table.csv", tmp_path, "--fail-on", "unsafe", settings=LINEAR[:-1])
    assert result.status == 0 and "--fail-on unsafe says nothing" in result.err
    assert "every verdict is unknown (nothing to check against: set limits.lower" in result.out


def test_several_logs_give_an_overview_and_a_bad_one_stops_no_other(logs, tmp_path):
    twin = write_table(tmp_path / "table.csv", steps=100)
    result = run("replay", logs / "table.csv", "=absent", twin, *SETS, "--no-report", folder=tmp_path / "out")
    rows = result.rows("overview.csv")
    assert result.status == 2
    assert [(row["folder"], row["seconds"]) for row in rows] == [("table", "14.9"), ("", ""), ("table-2", "9.9")]
    assert (rows[1]["log"], rows[1]["error"]) == ("'=absent", "'=absent does not exist")
    assert result.rows("table/verdicts.csv") == replay(logs / "table.csv", tmp_path / "alone", *SETS).rows()
    assert "failed" in result.out and "error: =absent does not exist" in result.err


def test_a_new_result_replaces_all_of_the_earlier_one_and_nothing_else(logs, tmp_path):
    (tmp_path / "notes.txt").touch()
    replay(logs / "table.csv", tmp_path, "--save-tubes", settings=LINEAR)
    replay(logs / "bag", tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["notes.txt", "summary.json", "verdicts.csv"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_the_earlier_result(logs, tmp_path, number):
    out = tmp_path / "out"
    replay(logs / "bag", out)
    before = {file.name: file.read_bytes() for file in out.iterdir()}
    process = start("replay", write_table(tmp_path / "long.csv", 20_000), *SETS, "--out", out, stderr=subprocess.PIPE)
    while process.poll() is None and not any(file.stat().st_size for file in out.glob(".*/verdicts.csv")):
        time.sleep(0.02)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode in (128 + number, -signal.SIGKILL)
    assert {file.name: file.read_bytes() for file in out.iterdir() if file.is_file()} == before
    assert number == signal.SIGKILL or len(list(out.iterdir())) == len(before)


def test_a_terminal_gets_a_progress_bar(logs, tmp_path):
    termios, fcntl = pytest.importorskip("termios"), pytest.importorskip("fcntl")
    ours, theirs = os.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, bytes([24, 0, 80, 0, 0, 0, 0, 0]))
    process = start("replay", logs / "bag", "--no-report", "--out", tmp_path, stderr=theirs, stdout=subprocess.DEVNULL)
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
        while piece := terminal.read(4096):
            shown += piece
    assert process.wait() == 0
    assert b"%|" in shown and "%|" not in replay(logs / "bag", tmp_path).err


def test_inspect_counts_topics_and_names_their_fields_and_clock_trouble(tmp_path):
    late = [
        (topic, kind, time - 22 * 10**9, m) for topic, kind, time, m in drive(9.0) if not 3 < (time - START) / 1e9 < 5
    ]
    bag = write_bag(tmp_path / "bag", late)
    odometry = json.loads(run("inspect", bag, "--json").out)["topics"]["/odom"]
    assert (odometry["type"], odometry["count"]) == ("nav_msgs/msg/Odometry", sum(m[0] == "/odom" for m in late))
    assert "twist.twist.linear.x" in odometry["fields"]
    assert odometry["trouble"] == ["silent for 2 s from 3.0 s on", "stamps are 22.00 s ahead of bag time"]
    assert "! stamps are 22.00 s ahead" in run("inspect", bag).out


def test_inspect_takes_an_empty_bag_a_table_and_a_ulog(logs, tmp_path):
    assert json.loads(run("inspect", logs / "empty", "--json").out)["topics"] == {}
    table = json.loads(run("inspect", logs / "table.csv", "--json").out)["topics"]["table"]
    assert (table["count"], table["fields"], table["rate"]) == (150, ["time", "x", "u"], pytest.approx(10))
    ulog = write_ulog(tmp_path / "a.ulg", {("speed", 0): (["vx"], [(2_000_000, 1.0), (2_500_000, 1.0)])})
    assert json.loads(run("inspect", ulog, "--json").out)["topics"]["speed"]["rate"] == 2


def test_inspect_makes_up_no_rate_for_a_table_without_times(tmp_path):
    (tmp_path / "a.csv").write_text("x,u\n" + "1.5,2\n0.5,3\n" * 10)
    shown = run("inspect", tmp_path / "a.csv").out
    assert "table, 20 messages" in shown and "Hz" not in shown and "# period:" in shown


def test_inspect_gives_the_indices_the_joints_and_limits_that_fit(tmp_path):
    joints = SimpleNamespace(name=["hip", "knee"], position=[0.0, 1.0], velocity=[0.0, 1.0])
    messages = [*counting(1), ("/joints", "sensor_msgs/msg/JointState", START, joints)]
    shown = run("inspect", write_bag(tmp_path / "bag", messages)).out
    assert all(words in shown for words in ("data[0..40]", "position[0..1], velocity[0..1]", "joints: hip, knee"))
    rows = ["vx", "vy", "vz"], [(2_000_000 + 100_000 * step, 0.0, 0.0, 0.0) for step in range(3)]
    ulog = write_ulog(tmp_path / "a.ulg", {(f"vehicle_local_position{end}", 0): rows for end in ("", "_setpoint")})
    config = tmp_path / "a.yaml"
    run("inspect", ulog, "--save-config", config)
    config.write_text(config.read_text().replace("# limits.", "limits."))
    assert replay(ulog, tmp_path / "out", "--config", config).summary["parameters"]["limits.upper"] == [1, 1, 1]


def test_inspect_writes_parameters_that_replay_and_overwrites_none(logs, tmp_path):
    config = tmp_path / "robot.yaml"
    assert run("inspect", logs / "two", "--save-config", config).status == 0
    assert load_parameters(config).warnings == []
    assert "could also be /b/odom" in config.read_text()
    assert replay(logs / "two", tmp_path / "out", "--config", config).status == 0
    assert run("inspect", logs / "bag", "--save-config", config).status == 2
    assert "/a/odom" in config.read_text()


@pytest.mark.parametrize("part", [True, False])
def test_inspect_gives_the_setting_that_masks_the_robots_own_parts(tmp_path, part):
    def with_mast(topic, type_name, time, message):
        if topic == "/scan" and part:
            message.ranges[10:13] = 0.12  # from −140° to −132°
        return topic, type_name, time, message

    write_bag(tmp_path / "bag", (with_mast(*item) for item in drive(20)))
    told = [text for text in inspect_log(tmp_path / "bag")["topics"]["/scan"]["trouble"] if "ignore_angles" in text]
    assert [json.loads(text.rpartition(": ")[2]) for text in told] == [pytest.approx([-2.52, -2.23], abs=0.02)] * part
