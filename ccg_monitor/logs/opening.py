"""Tell what kind of log a path is, and open it."""

from __future__ import annotations

from pathlib import Path

from ccg_monitor.errors import InputError
from ccg_monitor.logs.stream import Log

BAG_ENDINGS = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd", ".bag.active")
BAG_MAGICS = (b"\x89MCAP", b"SQLite format", b"#ROSBAG", b"#ROSRECORD", b"#ROSLOG", b"\x28\xb5\x2f\xfd")
TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat")
ARCHIVE_MAGICS = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf")
WORKBOOK_ENDINGS = (".xlsx", ".xls", ".ods")
ULOG_MAGIC = b"ULog\x01\x12\x35"
KINDS = "a ROS 2 bag (folder, .mcap, .db3), a ROS 1 .bag, a PX4 .ulg, or tables (.csv, .tsv, .txt, .dat)"


def open_log(path: Path, period: float = 0.1) -> Log:
    """Open a log, to be closed after use. ``period`` is the seconds between the rows of a table without times."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if path.name == "metadata.yaml":
        path = path.parent
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
        bags, ulogs, tables = (_ending(files, endings) for endings in (BAG_ENDINGS, (".ulg",), TABLE_ENDINGS))
        if len(ulogs) > 1 and not bags:
            raise InputError(f"{path} holds {len(ulogs)} ULog files; name the one to read, as {ulogs[0]}")
    else:
        with path.open("rb") as file:
            head = file.read(16)
        if not head:
            raise InputError(f"{path} is empty")
        if _ending([path], WORKBOOK_ENDINGS):
            raise InputError(f"{path} is a workbook: save its sheet as CSV")
        if head.startswith(ARCHIVE_MAGICS):
            raise InputError(f"{path} is an archive: unpack it first")
        bags = [path] if head.startswith(BAG_MAGICS) else _ending([path], BAG_ENDINGS)
        ulogs = [path] if head.startswith(ULOG_MAGIC) else _ending([path], (".ulg",))
        tables = _ending([path], (*TABLE_ENDINGS, ".log"))  # in a folder, a .log is more often a console's output
    # Each reader brings its own library, which the others need not wait for.
    if bags:
        from ccg_monitor.logs.bags.bag import Bag

        return Bag(path, bags)
    if ulogs:
        from ccg_monitor.logs.ulog import ULogFile

        return ULogFile(ulogs[0])
    if tables:
        from ccg_monitor.logs.tables.tables import Tables

        return Tables(path, tables, period)
    inside = path.is_dir() and next((file.parent for file in sorted(path.glob("*/metadata.yaml"))), None)
    advice = f"name the bags in it, as {inside}" if inside else f"expected {KINDS}"
    raise InputError(f"{path} {'holds' if path.is_dir() else 'is'} no log: {advice}")


def _ending(files: list[Path], endings: tuple[str, ...]) -> list[Path]:
    return [file for file in files if file.name.lower().endswith(endings)]
