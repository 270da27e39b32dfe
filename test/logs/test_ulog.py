import pytest
from support.recordings import write_ulog

from ccg_monitor.errors import InputError
from ccg_monitor.logs.opening import open_log
from ccg_monitor.logs.stream import Request

pytest.importorskip("pyulog")

ROWS = [(2_000_000 + 100_000 * step, step, -step) for step in range(200)]


def speeds(log, topic="speed"):
    return [(message.time // 1000, message.data["vx"]) for message in log.read([Request(topic, ("vx",))]).messages]


def test_each_instance_is_a_topic_however_the_file_is_sliced(tmp_path, monkeypatch):
    monkeypatch.setattr("ccg_monitor.logs.ulog.SLICE_BYTES", 300)
    fields = ["vx", "vy"]
    log = open_log(write_ulog(tmp_path / "a.ulg", {("speed", 0): (fields, ROWS), ("speed", 1): (fields, ROWS[:7])}))
    assert (log.count("speed"), log.count("speed_1"), log.columns("speed")) == (200, 7, ["timestamp", "vx", "vy"])
    assert speeds(log) == [row[:2] for row in ROWS]
    assert not log.warnings


def test_a_torn_file_is_read_up_to_the_tear(tmp_path):
    path = write_ulog(tmp_path / "a.ulg", {("speed", 0): (["vx", "vy"], ROWS)})
    path.write_bytes(path.read_bytes()[:-30])
    log = open_log(path)
    assert speeds(log) == [row[:2] for row in ROWS[:-2]]
    assert "torn" in log.warnings[0]


def test_a_leftover_stamped_zero_does_not_move_the_start(tmp_path):
    late = [(time + 10**9, *values) for time, *values in ROWS]
    topics = {("speed", 0): (["vx", "vy"], late), ("mission", 0): (["item"], [(0, 1.0)])}
    log = open_log(write_ulog(tmp_path / "a.ulg", topics, started=10**9))
    assert log.read([]).start == late[0][0] * 1000


def test_another_file_with_that_ending_is_refused(tmp_path):
    (tmp_path / "a.ulg").write_text("Some notes about the flight, and nothing more")
    with pytest.raises(InputError, match="no ULog"):
        open_log(tmp_path / "a.ulg")


@pytest.mark.parametrize(("byte", "bits", "readable"), [(0, 0xFF, True), (8, 1, True), (8, 2, False), (15, 128, False)])
def test_only_an_unknown_incompatibility_flag_makes_a_file_unreadable(tmp_path, byte, bits, readable):
    path = write_ulog(tmp_path / "a.ulg", {("speed", 0): (["vx", "vy"], ROWS)})
    data = bytearray(path.read_bytes())
    data[19 + byte] = bits
    path.write_bytes(data)
    if readable:
        assert open_log(path).count("speed") == 200
    else:
        with pytest.raises(InputError, match="incompatibility flags"):
            open_log(path)
