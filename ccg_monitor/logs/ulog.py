"""PX4 ULog files. pyulog reads all that it is given at once, so it is given the file in slices."""

from __future__ import annotations

import contextlib
import heapq
import io
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO

from pyulog import ULog

from ccg_monitor.errors import InputError
from ccg_monitor.logs.stream import Log, Message, Request, Stream

HEADER_BYTES = 16
SLICE_BYTES = 2**21
FRAME = struct.Struct("<Hc")  # length, kind
SYNC = b"\x2f\x73\x13\x20\x25\x0c\xbb\x12"
INCOMPATIBLE_FLAGS = slice(FRAME.size + 8, FRAME.size + 16)  # of the frame of flags
DATA_APPENDED = 1  # the only such flag that is defined
MICROSECOND = 1000
STALE = 60 * 10**6  # a message stamped this many µs before the logger started is a leftover, often stamped zero
WILD = 7 * 86400 * 10**6  # and one this long after it is corrupt


class ULogFile(Log):
    """The second instance of a topic is named ``topic_1``, and so on."""

    kind = "ulog"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._counts: Counter[str] = Counter()
        self._columns: dict[str, list[str]] = {}
        self._numbers: dict[str, int] = {}
        self._start, self._end = 2**63, 0
        for ulog in self._slices(None):
            for data in ulog.data_list:
                topic = _topic(data)
                self.types[topic] = "ulog"
                self._numbers[topic] = data.msg_id
                self._columns[topic] = [name for name in data.data if "_padding" not in name]
                times = data.data["timestamp"]
                self._counts[topic] += len(times)
                times = times[_plausible(times, ulog)]
                if len(times):
                    self._start, self._end = min(self._start, int(times.min())), max(self._end, int(times.max()))

    def count(self, topic: str) -> int:
        return self._counts[topic]

    def columns(self, topic: str) -> list[str]:
        return self._columns[topic]

    def read(self, requests: Sequence[Request]) -> Stream:
        if self._start > self._end:
            raise InputError(f"{self.path} is an empty log: it holds no messages")
        streams = [self._messages(position, request) for position, request in enumerate(requests)]
        return Stream(self._start * MICROSECOND, self._end * MICROSECOND, heapq.merge(*streams, key=itemgetter(0)))

    def survey(self) -> Iterator[tuple[str, int, Any]]:
        for ulog in self._slices(None):
            for data in ulog.data_list:
                times = data.data["timestamp"]
                yield from (
                    (_topic(data), time * MICROSECOND, None) for time in times[_plausible(times, ulog)].tolist()
                )

    def _messages(self, position: int, request: Request) -> Iterator[Message]:
        names, latest = request.columns, 0
        for ulog in self._slices(self._numbers[request.topic]):
            for data in ulog.data_list:
                times = data.data["timestamp"]
                for row in _plausible(times, ulog).nonzero()[0]:
                    if times[row] < latest:
                        self.warn(f"{request.topic}: messages whose time runs backwards are left out")
                        continue
                    latest = int(times[row])
                    values = {name: float(data.data[name][row]) for name in names}
                    yield Message(latest * MICROSECOND, position, "ulog", values)

    def _slices(self, only: int | None) -> Iterator[ULog]:
        """Yield small logs, each with every definition so far and the next part of the data."""
        with self.path.open("rb") as file:
            definitions, data = bytearray(file.read(HEADER_BYTES)), bytearray()
            for kind, frame in self._frames(file):
                if kind == b"B" and file.tell() == HEADER_BYTES + len(frame):
                    self._check_flags(frame)
                elif kind in b"FA":
                    definitions += frame
                elif kind == b"D" and only in (None, int.from_bytes(frame[3:5], "little")):
                    data += frame
                if len(data) > SLICE_BYTES:
                    yield self._parse(definitions + data)
                    data.clear()
            yield self._parse(definitions + data)

    def _check_flags(self, frame: bytes) -> None:
        if unknown := int.from_bytes(frame[INCOMPATIBLE_FLAGS], "little") & ~DATA_APPENDED:
            raise InputError(
                f"{self.path} is in a later ULog format that cannot be read: it sets the incompatibility flags "
                f"{unknown:#x}"
            )

    def _frames(self, file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
        while head := file.read(FRAME.size):
            length, kind = FRAME.unpack(head.ljust(FRAME.size, b"D"))
            if not kind.isupper() or not length:
                self.warn(f"{self.path.name} is damaged or torn; the parts that are whole are read")
                _skip_to_sync(file)
                continue
            body = file.read(length)
            if len(body) < length:
                self.warn(f"{self.path.name} is torn, as by a power cut; it is read up to the tear")
                return
            yield kind, head + body

    def _parse(self, content: bytearray) -> ULog:
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints its complaints
                ulog = ULog(io.BytesIO(content))
        except Exception as error:  # its errors differ from release to release
            raise InputError(f"{self.path} is no ULog file: {error}") from error
        if ulog.file_corruption:
            self.warn(f"{self.path.name} is damaged or torn; the parts that are whole are read")
        return ulog


def _topic(data: Any) -> str:
    return f"{data.name}_{data.multi_id}" if data.multi_id else str(data.name)


def _plausible(times: Any, ulog: ULog) -> Any:
    started = ulog.start_timestamp
    return (times >= max(0, started - STALE)) & (times <= started + WILD) if started else times >= 0


def _skip_to_sync(file: BinaryIO) -> None:
    """Move past the next of the marks that the logger writes for finding one's place, or to the end."""
    while len(piece := file.read(2**16)) >= len(SYNC):
        found = piece.find(SYNC)
        file.seek(found + len(SYNC) - len(piece) if found >= 0 else 1 - len(SYNC), io.SEEK_CUR)
        if found >= 0:
            return
