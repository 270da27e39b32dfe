import shutil
import sqlite3
import struct
import zlib
from contextlib import closing
from types import SimpleNamespace as Fields

import pytest
from support.recordings import SHARED_LOGS, START, counting, write_bag

from ccg_monitor.errors import InputError
from ccg_monitor.logs.opening import open_log
from ccg_monitor.logs.stream import Request

pytest.importorskip("rosbags")

KINDS = [
    ("mcap", None),
    ("mcap", "storage"),
    ("mcap", "file"),
    ("mcap", "message"),
    ("sqlite3", None),
    ("sqlite3", "file"),
    ("sqlite3", "message"),
    ("ros1", None),
    ("ros1", "lz4"),
    ("ros1", "bz2"),
]


def read(path, topic="/count"):
    with closing(open_log(path)) as log:
        return [message.data for message in log.read([Request(topic)]).messages], log


def numbers(path):
    messages, log = read(path)
    assert log.count("/count") == len(messages)
    return [int(message.data[0]) for message in messages], log.warnings


def storage_file(bag):
    return bag if bag.is_file() else next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def snapshot(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def drop_definitions(bag):
    with closing(sqlite3.connect(storage_file(bag))) as database:
        database.execute("DROP TABLE message_definitions")


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_every_container_is_read_as_a_folder_and_as_a_file_and_stays_unchanged(tmp_path, storage, compression):
    bag = write_bag(tmp_path / "a.bag", counting(50), storage=storage, compression=compression)
    bag = bag.rename(tmp_path / "run #1? 100%.bag")
    before = snapshot(tmp_path)
    assert numbers(bag) == numbers(storage_file(bag)) == (list(range(50)), [])
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(("storage", "compression"), [kind for kind in KINDS if kind[1] != "message"])
def test_a_torn_recording_is_read_up_to_the_tear_with_a_warning(tmp_path, storage, compression):
    file = storage_file(write_bag(tmp_path / "a.bag", counting(2000), storage=storage, compression=compression))
    whole = file.read_bytes()
    for share, tail in ((0.41, b""), (0.77, b"" if compression else bytes(5000))):
        file.write_bytes(whole[: int(share * len(whole))] + tail)
        found, warnings = numbers(file)
        assert found[:-1] == list(range(len(found) - 1))
        assert len(found) > (share - 0.2) * 2000
        assert "torn" in warnings[0]


def test_a_torn_database_whose_tree_points_past_the_tear_keeps_its_large_messages(tmp_path):
    messages = [(t, k, time, Fields(data=[m.data[0]] * 700)) for t, k, time, m in counting(900)]
    file = storage_file(write_bag(tmp_path / "a", messages, storage="sqlite3"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 4])
    found, _ = read(file)
    assert len(found) > 200
    assert all(list(message.data) == [number] * 700 for number, message in enumerate(found))


def test_messages_that_are_only_in_the_write_ahead_log_are_read_without_touching_it(tmp_path):
    file = storage_file(write_bag(tmp_path / "live", counting(5), storage="sqlite3"))
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT id + 5, topic_id, timestamp + 1000000000, data FROM messages")
        database.commit()
        cut = shutil.copytree(file.parent, tmp_path / "cut")
    before = snapshot(cut)
    assert numbers(cut)[0] == [*range(5)] * 2
    assert snapshot(cut) == before


def test_a_ros1_bag_that_was_never_closed_keeps_its_open_chunk(tmp_path):
    bag = write_bag(tmp_path / "a.bag", counting(20), storage="ros1")
    data = bytearray(bag.read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    (header_length,) = struct.unpack_from("<I", data, 4096 + 13)
    at = 4096 + 13 + 4 + header_length
    (chunk_length,) = struct.unpack_from("<I", data, at)
    active = tmp_path / "b.bag.active"
    active.write_bytes(data[:at] + bytes(4) + data[at + 4 : at + 4 + chunk_length])
    assert numbers(active)[0] == list(range(20))


def test_an_mcap_file_without_chunks_or_an_index_is_read(tmp_path):
    file = storage_file(write_bag(tmp_path / "a", list(counting(20))[::-1]))
    data = file.read_bytes()
    chunk = 17 + struct.unpack_from("<Q", data, 9)[0]
    records = data[chunk + 49 : chunk + 9 + struct.unpack_from("<Q", data, chunk + 1)[0]]
    file.write_bytes(data[:chunk] + records + struct.pack("<BQ4xBQ20x", 15, 4, 2, 20) + data[:8])
    assert numbers(file) == (list(range(20)), [])


def write_in_two_chunks(folder, *, extra=b"", compression=b"", flipped=None):
    """Write 20 messages as an MCAP file without an index, with checksums, and ``extra`` fields in each chunk."""
    from ccg_monitor.logs.bags.storage import zstd

    chunks = []
    for part in range(2):
        data = storage_file(write_bag(folder / str(part), list(counting(20))[10 * part :][:10])).read_bytes()
        at = 17 + struct.unpack_from("<Q", data, 9)[0]
        records = bytearray(data[at + 49 : at + 9 + struct.unpack_from("<Q", data, at + 1)[0]])
        head = struct.pack("<16xQII", len(records), zlib.crc32(records), len(compression)) + compression
        records[-1] ^= part == flipped
        packed = zstd.compress(records) if compression else records
        body = head + struct.pack("<Q", len(packed)) + packed + extra
        chunks.append(struct.pack("<BQ", 6, len(body)) + body)
    file = folder / "a.mcap"
    file.write_bytes(data[:at] + b"".join(chunks) + struct.pack("<BQ4xBQ20x", 15, 4, 2, 20) + data[:8])
    return file


@pytest.mark.parametrize("compression", [b"", b"zstd"])
def test_fields_that_a_later_mcap_adds_to_a_chunk_are_passed_over(tmp_path, compression):
    assert numbers(write_in_two_chunks(tmp_path, extra=b"\5later", compression=compression)) == (list(range(20)), [])


@pytest.mark.parametrize("compression", [b"", b"zstd"])
def test_a_chunk_that_fails_its_checksum_is_not_believed_without_an_index_either(tmp_path, compression):
    found, warnings = numbers(write_in_two_chunks(tmp_path, compression=compression, flipped=1))
    assert found == list(range(10))
    assert "checksum" in warnings[0]
    with pytest.raises(InputError, match="checksum"):
        open_log(write_in_two_chunks(tmp_path / "first", compression=compression, flipped=0))


def test_the_copy_that_reindexing_leaves_is_read_only_if_it_is_alone(tmp_path):
    bag = write_bag(tmp_path / "run.bag", counting(20), storage="ros1")
    shutil.copy(bag, tmp_path / "run.orig.bag")
    assert numbers(tmp_path) == (list(range(20)), [])
    bag.unlink()
    assert numbers(tmp_path) == (list(range(20)), [])


def test_damage_in_the_middle_of_a_closed_file_is_a_warning(tmp_path):
    file = storage_file(write_bag(tmp_path / "a", counting(7000), compression="storage"))
    data = bytearray(file.read_bytes())
    second = data.index(b"\x28\xb5\x2f\xfd", len(data) // 3)
    data[second : second + 4] = b"junk"
    file.write_bytes(data)
    messages, log = read(file)
    assert 2000 < len(messages) < 7000
    assert "damaged" in log.warnings[0]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_topics_written_one_after_another_come_in_order_of_time(tmp_path, storage):
    bag = write_bag(tmp_path / "a.bag", [*counting(300, "/a"), *counting(300, "/b")], storage=storage)
    with closing(open_log(bag)) as log:
        stream = log.read([Request("/a"), Request("/b")])
        assert [message.request for message in stream.messages] == [0, 1] * 300
    assert (stream.start, stream.end) == (START, START + 299 * 10**7)


@pytest.mark.parametrize("listed", [None, "{{{", "run_0.db3", "gone_0.db3"])
def test_a_split_bag_is_read_whole_whatever_its_metadata_says(tmp_path, listed):
    bag, messages = tmp_path / "run", list(counting(33))
    bag.mkdir()
    for part in range(11):
        written = write_bag(tmp_path / str(part), messages[3 * part : 3 * part + 3], storage="sqlite3")
        storage_file(written).rename(bag / f"run_{part}.db3")
    (bag / "run_11.db3").touch()
    if listed:
        (bag / "metadata.yaml").write_text(f"rosbag2_bagfile_information:\n  relative_file_paths: [old/{listed}]\n")
    found, warnings = numbers(bag)
    assert found == list(range(33))
    assert any("run_11.db3" in warning for warning in warnings)


def test_standard_and_ackermann_types_need_no_definitions(tmp_path):
    types = {
        "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle\nfloat32 a\nfloat32 speed\nfloat32 b\nfloat32 c",
        "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
    }
    drive = ("/drive", "ackermann_msgs/msg/AckermannDriveStamped", START, Fields(drive=Fields(speed=2.0)))
    bag = write_bag(tmp_path / "a", [*counting(3), drive], storage="sqlite3", types=types)
    drop_definitions(bag)
    assert numbers(bag)[0] == [0, 1, 2]
    assert read(bag, "/drive")[0][0].drive.speed == 2.0


def test_a_custom_type_without_a_definition_matters_only_if_it_is_needed(tmp_path, monkeypatch):
    custom = ("/level", "tank_msgs/msg/Level", START, Fields(height=1.5))
    bag = write_bag(tmp_path / "a", [*counting(3), custom], storage="sqlite3", types={custom[1]: "float64 height"})
    drop_definitions(bag)
    assert numbers(bag) == ([0, 1, 2], [])
    with pytest.raises(InputError, match=r"/level has the type tank_msgs/msg/Level.*Level\.msg"):
        read(bag, "/level")
    definition = tmp_path / "install/share/tank_msgs/msg/Level.msg"
    definition.parent.mkdir(parents=True)
    definition.write_text("float64 height\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    assert read(bag, "/level")[0][0].height == 1.5


def test_an_unparsable_definition_of_a_standard_type_is_replaced(tmp_path):
    bag = write_bag(tmp_path / "a", counting(3), storage="sqlite3")
    with closing(sqlite3.connect(storage_file(bag))) as database:
        database.execute("UPDATE message_definitions SET encoded_message_definition = '%% nonsense ['")
        database.commit()
    assert numbers(bag) == ([0, 1, 2], [])


@pytest.mark.skipif(not SHARED_LOGS.is_dir(), reason="the public logs are not here")
@pytest.mark.parametrize(
    ("name", "count"),
    {
        "sqlite3-talker": 20,
        "sqlite3-split": 6074,
        "mcap-split": 6074,
        "sqlite3-split-nometa": 3177,
        "sqlite3-empty": 0,
        "mcap-v6": 5,
        "mcap-v8-services": 10,
        "zstd-file-split": 775,
        "sqlite3-dashing": 7,
    }.items(),
)
def test_the_samples_of_rosbag2_give_their_counts(name, count):
    with closing(open_log(SHARED_LOGS / "rosbag2-formats" / name)) as log:
        assert sum(map(log.count, log.types)) == sum(1 for _ in log.survey()) == count
