"""ROS 1 bags, chunk by chunk.

The reader of rosbags refuses a bag that was never closed, and keeps an index entry for every message in memory.
So only its record parser is used here.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag1.reader import Header, ReaderError, RecordType, read_uint32

from ccg_monitor.logs.bags.storage import Channel, Damaged, Record, Storage, unpack
from ccg_monitor.logs.stream import merge_blocks

MAGIC = b"#ROSBAG V2.0\n"
BROKEN = (Damaged, ReaderError, ValueError, struct.error)


class Ros1Bag(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size = path.stat().st_size
        self._chunks: list[tuple[int, int]] = []  # first time, position
        with path.open("rb") as file:
            try:
                self._read_index(file)
            except BROKEN:
                self.torn = True
                self.counts.clear()
                self._chunks.clear()
                with suppress(*BROKEN):
                    self._scan(file)

    def _read_index(self, file: BinaryIO) -> None:
        file.seek(len(MAGIC))
        top, _ = _record(file, self._size)
        if not 0 < top.get_uint64("index_pos") <= self._size:
            raise Damaged("no index")
        file.seek(top.get_uint64("index_pos"))
        for _ in range(top.get_uint32("conn_count")):
            self._connect(*_record(file, self._size))
        spans = []
        for _ in range(top.get_uint32("chunk_count")):
            header, body = _record(file, self._size)
            self.counts.update(dict(struct.iter_unpack("<II", body)))
            if body:
                spans.append((header.get_time("start_time"), header.get_time("end_time")))
                self._chunks.append((spans[-1][0], header.get_uint64("chunk_pos")))
        for span in spans:
            self._span(*span)

    def _scan(self, file: BinaryIO) -> None:
        file.seek(len(MAGIC))
        while file.tell() < self._size:
            position, times = file.tell(), []
            for header, body in self._contents(file):
                if header.get_uint8("op") == RecordType.CONNECTION:
                    self._connect(header, body)
                elif header.get_uint32("conn") in self.channels:
                    self.counts[header.get_uint32("conn")] += 1
                    times.append(header.get_time("time"))
            if times:
                self._span(min(times), max(times))
                self._chunks.append((min(times), position))

    def _connect(self, header: Header, body: bytes) -> None:
        details = Header.read(io.BytesIO(struct.pack("<I", len(body)) + body))
        self.channels[header.get_uint32("conn")] = Channel(
            header.get_string("topic"),
            details.get_string("type"),
            "ros1",
            details["message_definition"].decode(errors="replace") if "message_definition" in details else "",
        )

    def _contents(self, file: BinaryIO) -> Iterator[tuple[Header, bytes]]:
        """Read one record, and if it is a chunk, yield the whole records in it."""
        header = Header.read(file)
        length, left = read_uint32(file), self._size - file.tell()
        is_chunk = header.get_uint8("op") == RecordType.CHUNK
        # The recorder writes a chunk's length only when it closes the chunk.
        body = file.read(left if is_chunk and not length and self.torn else min(length, left))
        if is_chunk:
            plain = unpack(body, header.get_string("compression"))
            inside = io.BytesIO(plain)
            with suppress(*(BROKEN if self.torn else ())):
                while inside.tell() < len(plain):
                    yield _record(inside, len(plain))

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        return merge_blocks((first, partial(self._load, position, channels)) for first, position in self._chunks)

    def _load(self, position: int, channels: Collection[int]) -> list[Record]:
        with self.path.open("rb") as file:
            file.seek(position)
            records = [
                (header.get_time("time"), header.get_uint32("conn"), body)
                for header, body in self._contents(file)
                if header.get_uint8("op") == RecordType.MSGDATA and header.get_uint32("conn") in channels
            ]
        return sorted(records, key=itemgetter(0))


def _record(file: BinaryIO, size: int) -> tuple[Header, bytes]:
    header = Header.read(file)
    length = read_uint32(file)
    if "op" not in header or length > size - file.tell():
        raise Damaged("a record is cut short")
    return header, file.read(length)
