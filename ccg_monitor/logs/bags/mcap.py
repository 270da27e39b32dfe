"""MCAP files: through their index with rosbags, or record by record where the index is lost."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Collection, Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.rosbag2.storage_mcap import McapReader

from ccg_monitor.logs.bags.storage import Channel, Damaged, Record, Storage, unpack
from ccg_monitor.logs.stream import merge_blocks

MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK = 2, 3, 4, 5, 6
FRAME = struct.Struct("<BQ")  # opcode, length
MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, log time
CHUNK_HEAD = struct.Struct("<16xQI")  # size and checksum of the unpacked records
LENGTH = struct.Struct("<Q")
BLOCK_BYTES = 2**20


class Corrupt(Damaged):
    """A chunk is all there, but its content is not what was written."""


def open_mcap(path: Path) -> Storage:
    try:
        return IndexedMcap(path)
    except Exception:  # rosbags fails in many ways on a file that it cannot index
        return ScannedMcap(path)


class IndexedMcap(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        reader = McapReader(path)
        reader.open()
        try:
            for connection in reader.connections:
                self.channels[connection.id] = Channel(
                    connection.topic,
                    connection.msgtype,
                    getattr(connection.ext, "serialization_format", "cdr"),
                    connection.msgdef.data,
                    connection.msgdef.format == MessageDefinitionFormat.IDL,
                )
            for chunk in reader.chunks:
                self.counts.update(chunk.channel_count)
            if not reader.chunks or self.counts.total() != reader.metadata.message_count:
                raise Damaged("the index does not cover the messages")
            if not self.counts.keys() <= self.channels.keys():
                raise Damaged("the index lacks channels")
            self._span(reader.metadata.start_time, reader.metadata.end_time - 1)
            self._connections, self._chunks = list(reader.connections), list(reader.chunks)
        finally:
            reader.close()

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        reader = McapReader(self.path)
        # Opening it would parse the index again, and each topic's QoS profile, which is slow.
        with self.path.open("rb") as reader.bio:
            reader.chunks = self._chunks
            for connection, time, data in reader.messages([c for c in self._connections if c.id in channels]):
                yield time, connection.id, data


class ScannedMcap(Storage):
    """A file that was never closed, or was written without an index."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, tuple[str, str, str]] = {}
        self._blocks: list[tuple[int, int, int]] = []  # first time, and the range of bytes
        self.torn = True
        size = path.stat().st_size
        with path.open("rb") as file:
            file.seek(len(MAGIC))
            more = True
            while more:
                begin = file.tell()
                times: list[int] = []
                try:
                    for opcode, body in _walk(file, size, begin + BLOCK_BYTES):
                        times.extend(self._note(opcode, body))
                    more = self.torn and begin < file.tell() < size
                except Corrupt as error:
                    more, self.damage = False, str(error)
                except (Damaged, struct.error):
                    more = False
                if times:
                    self._span(min(times), max(times))
                    self._blocks.append((min(times), begin, file.tell()))

    def _note(self, opcode: int, body: bytes) -> Iterator[int]:
        """Take in a record, and yield its time if it is a message."""
        if opcode == MESSAGE:
            channel, time = MESSAGE_HEAD.unpack_from(body)
            if channel in self.channels:
                self.counts[channel] += 1
                yield time
        elif opcode == SCHEMA:
            name, encoding, definition = _strings(body, 2, 3)
            self._schemas[struct.unpack_from("<H", body)[0]] = name, encoding, definition
        elif opcode == CHANNEL:
            number, schema = struct.unpack_from("<HH", body)
            topic, encoding = _strings(body, 4, 2)
            name, language, definition = self._schemas.get(schema, ("", "", ""))
            self.channels[number] = Channel(topic, name, encoding, definition, language.endswith("idl"))
        elif opcode == FOOTER:
            self.torn = False

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        return merge_blocks((first, partial(self._load, begin, end, channels)) for first, begin, end in self._blocks)

    def _load(self, begin: int, end: int, channels: Collection[int]) -> list[Record]:
        records = []
        with self.path.open("rb") as file:
            file.seek(begin)
            try:
                for opcode, body in _walk(file, end, end):
                    if opcode == MESSAGE:
                        channel, time = MESSAGE_HEAD.unpack_from(body)
                        if channel in channels:
                            records.append((time, channel, body[MESSAGE_HEAD.size :]))
            except (Damaged, struct.error):
                pass  # the tear, which the survey has noted
        return sorted(records, key=itemgetter(0))


def _walk(file: BinaryIO, size: int, until: int) -> Iterator[tuple[int, bytes]]:
    """Yield the whole records that begin before ``until``, those inside chunks included."""
    while file.tell() < min(until, size):
        opcode, length = FRAME.unpack(file.read(FRAME.size))
        if opcode == 0:
            raise Damaged("zeros where a record should begin")
        body = file.read(max(0, min(length, size - file.tell())))
        if opcode == CHUNK:
            plain = _chunk_records(body, whole=len(body) == length)
            yield from _walk(io.BytesIO(plain), len(plain), len(plain))
        if len(body) < length:
            raise Damaged("a record is cut short")
        yield opcode, body
        if opcode == FOOTER:
            return


def _chunk_records(body: bytes, *, whole: bool) -> bytes:
    """Return what a chunk holds, without any fields that follow it. One that is cut short cannot be checked."""
    size, checksum = CHUNK_HEAD.unpack_from(body)
    (compression,) = _strings(body, CHUNK_HEAD.size, 1)
    start = CHUNK_HEAD.size + 4 + len(compression) + LENGTH.size
    (length,) = LENGTH.unpack_from(body, start - LENGTH.size)
    plain = unpack(body[start : start + length], compression)
    if whole and len(plain) != size:
        raise Corrupt(f"a chunk holds {len(plain)} bytes in place of {size}")
    if whole and checksum not in (0, zlib.crc32(plain)):  # a writer that computes none gives 0
        raise Corrupt("a chunk fails its checksum")
    return plain


def _strings(body: bytes, offset: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, offset)
        offset += 4 + length
        texts.append(body[offset - length : offset].decode(errors="replace"))
    return texts
