"""What the three containers have in common."""

from __future__ import annotations

import bz2
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}

Record = tuple[int, int, bytes]  # time, channel number, serialised message


class Damaged(Exception):
    """The bytes are not what the container's format says."""


@dataclass(frozen=True)
class Channel:
    topic: str
    type: str
    encoding: str = "cdr"  # or "ros1"
    definition: str = ""
    idl: bool = False


class Storage(ABC):
    """One file of a bag, surveyed when it is opened."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.start = 2**63
        self.end = -(2**63)
        self.torn = False
        self.damage = ""  # what ended the survey, if that was no tear

    @abstractmethod
    def records(self, channels: Collection[int]) -> Iterator[Record]:
        """Yield the messages of these channels in order of time, and among equal times in order of writing."""

    def _span(self, first: int, last: int) -> None:
        self.start, self.end = min(self.start, first), max(self.end, last)


def unpack(data: bytes, compression: str) -> bytes:
    """Decompress a chunk. Of one that is cut short, return as much as can be had."""
    if compression in ("", "none"):
        return data
    try:
        return bytes(DECOMPRESSORS[compression]().decompress(data))
    except (KeyError, OSError, RuntimeError, zstd.ZstdError) as error:
        raise Damaged(f"a chunk compressed with {compression!r} cannot be unpacked") from error


def unpack_file(source: Path, target: Path) -> bool:
    """Decompress a zstd file as far as it goes, and tell whether it was whole."""
    with zstd.open(source, "rb") as packed, target.open("wb") as plain:
        try:
            while piece := packed.read1(2**17):
                plain.write(piece)
        except (EOFError, zstd.ZstdError):
            return False
    return True
