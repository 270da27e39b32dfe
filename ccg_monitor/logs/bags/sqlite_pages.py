"""Rows straight from the leaf pages of an SQLite file, after https://www.sqlite.org/fileformat2.html."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

TABLE_LEAF = b"\x0d"
INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
CONSTANTS = {0: None, 8: 0, 9: 1}

Value = int | float | str | bytes | None


class Pages:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        size, reserved = struct.unpack_from(">H2xB", file.read(100).ljust(100, b"\0"), 16)
        self._size = size if size >= 512 else 65536
        self._usable = self._size - reserved
        self.count = -(-file.seek(0, io.SEEK_END) // self._size)

    def rows(self, number: int) -> Iterator[tuple[int, list[Value]]]:
        """Yield the row id and the values of the rows on a table's leaf, up to the first that is broken."""
        page = self._page(number)
        # A page fills from its end, so one that is cut short has lost its first rows.
        if not page.startswith(TABLE_LEAF) or len(page) < self._usable:
            return
        with suppress(IndexError, ValueError, struct.error):
            for offset in struct.unpack_from(f">{struct.unpack_from('>H', page, 3)[0]}H", page, 8):
                length, offset = _varint(page, offset)
                row_id, offset = _varint(page, offset)
                yield row_id, _values(self._payload(page, offset, length))

    def _page(self, number: int) -> bytes:
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._usable)

    def _payload(self, page: bytes, offset: int, length: int) -> bytes:
        """Gather a row from its page and from the chain of pages that it overflows into."""
        if length > self.count * self._size:
            raise ValueError("longer than the file")
        most, least = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        local = length if length <= most else least + (length - least) % (self._usable - 4)
        local = local if local <= most else least
        payload = bytearray(page[offset : offset + local])
        link = page[offset + local : offset + local + 4]
        while len(payload) < length:
            (number,) = struct.unpack(">I", link)
            page = self._page(number) if number else b""
            if len(page) <= 4:
                raise ValueError("the rest of the row is lost")
            payload += page[4:]
            link = page[:4]
        return bytes(payload[:length])


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for end in range(offset, offset + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[offset + 8], offset + 9


def _values(payload: bytes) -> list[Value]:
    header_end, offset = _varint(payload, 0)
    values: list[Value] = []
    position = header_end
    while offset < header_end:
        serial, offset = _varint(payload, offset)
        if serial in CONSTANTS:
            values.append(CONSTANTS[serial])
            continue
        length = (serial - 12) // 2 if serial >= 12 else INTEGER_BYTES.get(serial, 8)
        field, position = payload[position : position + length], position + length
        if serial in INTEGER_BYTES:
            values.append(int.from_bytes(field, "big", signed=True))
        elif serial < 12:
            values.append(struct.unpack(">d", field)[0])
        else:
            values.append(field.decode(errors="replace") if serial % 2 else field)
    if position != len(payload):
        raise ValueError("not a row")
    return values
