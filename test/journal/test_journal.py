"""Episodes, the journal's files, and `ccg-monitor events`."""

import gzip
import json
import shutil
import signal
import subprocess
import sys
import threading
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest
from support.journals import Journaled, stop_at_a_wall
from support.recordings import run
from support.stage import ahead, standing

from ccg_monitor.journal import store
from ccg_monitor.sim.crowds import Crowd

FORMAT_1 = Path(__file__).parent / "format_1"


def events(*words):
    result = run("events", *words, "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)["events"]


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet") / "r17"
    return stop_at_a_wall(folder), folder


def test_a_stop_at_a_wall_is_one_event_with_its_cause_and_its_points(wall):
    stage, folder = wall
    (event,) = events(folder)
    assert (event["robot"], event["cause"], event["action"], event["ended"]) == ("r17", "obstacle", "stop", True)
    assert abs(datetime.fromisoformat(event["time"]) - datetime.now(timezone.utc)) < timedelta(hours=1)
    assert event["pose"][0] == pytest.approx(1.72, abs=0.08) and event["map_pose"] is None
    assert event["asked"][0] == 0.7 and event["sent"] == [0, 0, 0]
    assert event["points"] and all(abs(x - 2.0) < 0.06 for x, _ in event["points"])
    assert event["lost"]["obstacle"] == pytest.approx(6.0 - 1.75 / 0.7, abs=0.3)
    assert len(stage.lines) == len(stage.snaps) == 1 and "obstacle on scan" in stage.lines[0]
    assert stage.recorder.counts == {"obstacle": 1}


def test_an_event_holds_ten_seconds_before_and_two_after(wall):
    event, *frames = store.read_lines(next(wall[1].iterdir()))
    times = [frame[0] - event["stamp"] for frame in frames]
    assert times[0] <= -9.9 and times[-1] >= event["duration"] + 1.9
    assert len(times) == pytest.approx(10 * (times[-1] - times[0]), abs=2)


def test_a_calm_drive_leaves_no_event(tmp_path):
    stage = Journaled(tmp_path).run(4.0, ahead(0.6)).run(2.0, standing)
    stage.recorder.close()
    assert not stage.lines and run("events", tmp_path).out.strip() == "There are no events."


def test_a_walker_is_named_as_a_track(tmp_path):
    stage = Journaled(tmp_path, walkers=Crowd.straight(2.2 - 4.4j, 1.1j).legs).run(6.0, ahead(0.8))
    stage.recorder.close()
    (event,) = events(tmp_path, "--cause", "moving_thing")
    assert event["track"]["velocity"] == pytest.approx([0, 1.1], abs=0.25)


def test_the_events_of_a_fleet_are_filtered_summed_and_drawn(wall, tmp_path):
    pytest.importorskip("matplotlib")
    fleet = [wall[1].parent, FORMAT_1, shutil.copytree(wall[1], tmp_path / "a copy")]
    old, new = sorted(events(*fleet), key=lambda event: event["robot"] == "r17")
    assert events(*fleet, "--robot", "r17") == [new] and not events(*fleet, "--cause", "drop")
    assert events(*fleet, "--since", new["time"], "--until", new["time"], "--robot", "r17") == [new]
    assert not events(*fleet, "--until", "2020-01-01T03:12")
    result = run("events", *fleet, "--plot", tmp_path / "where.png")
    lost = old["lost"]["obstacle"] + new["lost"]["obstacle"]
    assert ["obstacle", "2", f"{lost:.1f}"] in [line.split() for line in result.out.splitlines()]
    assert (tmp_path / "where.png").read_bytes().startswith(b"\x89PNG")


def test_a_journal_of_format_1_opens_whole(tmp_path):
    pytest.importorskip("matplotlib")
    (event,) = events(FORMAT_1)
    assert (event["format"], event["robot"], event["action"], event["asked"][0]) == (1, "<b>=r1", "stop", 0.7)
    assert run("events", FORMAT_1, "--open", event["id"], "--out", tmp_path).status == 0
    page = next(tmp_path.iterdir()).read_text()
    assert "<b>=r1" not in page and "&lt;b&gt;=r1" in page


@pytest.mark.parametrize("words", [["--since", "yesterday"], ["--open", "nobody"], ["/no/such/journal"]])
def test_a_bad_question_is_an_error_that_names_it(words):
    result = run("events", *[FORMAT_1] * words[0].startswith("-"), *words)
    assert result.status == 2 and words[-1] in result.err


def test_a_torn_file_or_a_later_format_is_named_and_costs_no_other_event(tmp_path):
    whole = Path(shutil.copy(next(FORMAT_1.iterdir()), tmp_path))
    (tmp_path / "8-torn.event.gz").write_bytes(whole.read_bytes()[:40])
    (tmp_path / "9-later.event.gz").write_bytes(gzip.compress(b'{"format": 99}'))
    result = run("events", tmp_path, "--json")
    assert len(json.loads(result.out)["events"]) == 1 and "8-torn" in result.err and "format 99" in result.err


def test_the_oldest_events_go_first_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for name in "abcdefgh":  # a writer each, as after restarts
        writer = store.Writer(tmp_path, 2500)
        writer.put(name, [str(3**3000)])
        writer.close()
    assert sorted(path.name[7:9] for path in tmp_path.iterdir()) == ["-f", "-g", "-h", "xt"]


def test_a_disk_that_hangs_keeps_nobody_waiting_and_is_reported(tmp_path, monkeypatch):
    mended, write = threading.Event(), store.write_atomically
    monkeypatch.setattr(store, "write_atomically", lambda *given: mended.wait() and write(*given))
    writer = store.Writer(tmp_path, 1e6)
    for number in range(100):
        writer.put(f"e{number}", ["{}"])
    assert "too slow" in writer.trouble and not list(tmp_path.iterdir())
    mended.set()
    writer.close(60)
    assert "e99" in max(tmp_path.iterdir()).name and not writer.trouble


def test_a_folder_that_cannot_be_written_is_reported_and_the_guard_goes_on(tmp_path):
    (tmp_path / "file").touch()
    stage = stop_at_a_wall(tmp_path / "file" / "journal", waiting=0.1)
    assert "Not a directory" in stage.recorder.writer.trouble and len(stage.lines) == 1 and stage.contact_speed is None


def test_a_writer_that_is_killed_leaves_only_whole_events(tmp_path):
    script = """if True:
        import itertools, json, os, pathlib, sys, time
        from ccg_monitor.journal.store import Writer
        writer = Writer(pathlib.Path(sys.argv[1]), 1e9)
        for number in itertools.count():
            writer.put(f"e{number // 2}", ['{"format": 1}', json.dumps(os.urandom(100_000).hex())])
            time.sleep(0.002)
            if len(os.listdir(sys.argv[1]) if os.path.isdir(sys.argv[1]) else ()) > 8:
                os.kill(os.getpid(), 9)
    """
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == -signal.SIGKILL
    lengths = [len(list(store.read_lines(path))[1]) for path in store.event_files(tmp_path)]
    assert len(lengths) >= 8 and set(lengths) == {200_000}
