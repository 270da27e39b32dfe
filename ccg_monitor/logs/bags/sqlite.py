"""The SQLite files of rosbag2, of every schema version."""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from ccg_monitor.logs.bags.sqlite_pages import Pages
from ccg_monitor.logs.bags.storage import Channel, Record, Storage
from ccg_monitor.logs.stream import merge_blocks

MAGIC = b"SQLite format 3\x00"
BLOCK_PAGES = 256


def open_sqlite(path: Path, scratch: Path) -> Storage:
    """Open a file. One whose recorder left a journal is copied to ``scratch``, because applying a journal writes."""
    journals = [Path(f"{path}{end}") for end in ("-wal", "-journal")]
    journals = [journal for journal in journals if journal.is_file() and journal.stat().st_size]
    if journals:
        for file in (path, *journals):
            shutil.copyfile(file, scratch / file.name)
        path = scratch / path.name
        with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
    storage: Storage
    try:
        storage = WholeSqlite(path)
    except sqlite3.DatabaseError:
        storage = TornSqlite(path)
    storage.torn |= bool(journals)
    return storage


def _connect(path: Path) -> closing[sqlite3.Connection]:
    database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)
    database.text_factory = partial(bytes.decode, errors="replace")
    return closing(database)


def _rows(database: sqlite3.Connection, query: str) -> Iterator[Any]:
    """Yield the rows that can be read, of a table that may be missing or torn."""
    with suppress(sqlite3.DatabaseError):
        yield from database.execute(query)


def _channels(database: sqlite3.Connection) -> dict[int, Channel]:
    query = "SELECT topic_type, encoded_message_definition, encoding FROM message_definitions"
    definitions = {name: (text or "", language == "ros2idl") for name, text, language in _rows(database, query)}
    return {
        number: Channel(topic, name, encoding or "cdr", *definitions.get(name, ("", False)))
        for number, topic, name, encoding in _rows(database, "SELECT id, name, type, serialization_format FROM topics")
    }


class WholeSqlite(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with _connect(path) as database:
            ((pages, page_size),) = database.execute("SELECT * FROM pragma_page_count, pragma_page_size")
            if pages * page_size > path.stat().st_size:
                raise sqlite3.DatabaseError("the last page is cut short")
            self.channels = _channels(database)
            query = "SELECT topic_id, count(*), min(timestamp), max(timestamp) FROM messages GROUP BY topic_id"
            for channel, count, first, last in database.execute(query):
                if channel in self.channels:
                    self.counts[channel] = count
                    self._span(first, last)

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        marks = ", ".join("?" * len(channels))
        query = f"SELECT timestamp, topic_id, data FROM messages WHERE topic_id IN ({marks}) ORDER BY timestamp, id"
        with _connect(self.path) as database:
            yield from database.execute(query, tuple(channels))


class TornSqlite(Storage):
    """A file that has lost pages. Its tree may point at them, so the messages are taken from the leaves directly."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.torn = True
        with _connect(path) as database, suppress(sqlite3.DatabaseError):
            database.execute("PRAGMA writable_schema = ON")  # lets SQLite open a file shorter than its header says
            self.channels = _channels(database)
        self._blocks: list[tuple[int, int]] = []  # first time, first page
        with path.open("rb") as file:
            page_count = Pages(file).count
        for page in range(2, page_count + 1, BLOCK_PAGES):
            records = self._load(page, self.channels)
            if records:
                self.counts.update(record[1] for record in records)
                self._span(records[0][0], records[-1][0])
                self._blocks.append((records[0][0], page))

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        return merge_blocks((first, partial(self._load, page, channels)) for first, page in self._blocks)

    def _load(self, first_page: int, channels: Collection[int]) -> list[Record]:
        found = []
        with self.path.open("rb") as file:
            pages = Pages(file)
            for page in range(first_page, first_page + BLOCK_PAGES):
                for number, row in pages.rows(page):
                    match row:
                        case [None, int(channel), int(time), bytes(data)] if channel in channels:
                            found.append((time, number, channel, data))
        return [(time, channel, data) for time, _, channel, data in sorted(found, key=itemgetter(0, 1))]
