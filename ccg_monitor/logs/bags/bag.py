"""A bag of one file or many. The files are believed, not the metadata."""

from __future__ import annotations

import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from ccg_monitor.errors import InputError
from ccg_monitor.logs.bags import mcap, ros1, sqlite
from ccg_monitor.logs.bags.decoding import Decoder, full_name
from ccg_monitor.logs.bags.storage import ZSTD_MAGIC, Channel, Record, Storage, unpack_file
from ccg_monitor.logs.stream import Log, Message, Request, Stream, merge_blocks


class Bag(Log):
    kind = "bag"

    def __init__(self, path: Path, files: Sequence[Path]) -> None:
        super().__init__(path)
        self._folder = path if path.is_dir() else path.parent
        self._scratch = tempfile.TemporaryDirectory(prefix="ccg-monitor-")
        self._decoders: dict[Channel, Decoder] = {}
        self._counts: Counter[str] = Counter()
        self._storages: list[Storage] = []
        try:
            for file in self._choose(files):
                self._add(file, alone=len(files) == 1)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._scratch.cleanup()

    def count(self, topic: str) -> int:
        return self._counts[topic]

    def _choose(self, files: Sequence[Path]) -> list[Path]:
        """Return the files that belong to the recording, in the order in which they were written."""
        names = {file.name for file in files}
        files = sorted((file for file in files if _twin(file.name) not in names), key=_numbered)
        listed = {name.removesuffix(".zstd") for name in self._listed()}
        missing = listed - {file.name.removesuffix(".zstd") for file in files}
        if missing:
            self.warn(f"metadata.yaml lists {', '.join(sorted(missing))}, which is not there; reading what is")
        series = {_series(name) for name in listed}
        chosen = [file for file in files if _series(file.name) in series] or files
        for file in files:
            if file not in chosen:
                self.warn(f"{file.name} is left out: metadata.yaml describes another recording")
        return chosen

    def _listed(self) -> list[str]:
        metadata = self.path / "metadata.yaml"
        if not metadata.is_file():
            return []
        try:
            information = yaml.load(metadata.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
            return [Path(name).name for name in information["rosbag2_bagfile_information"]["relative_file_paths"]]
        except (yaml.YAMLError, KeyError, TypeError):
            self.warn("metadata.yaml cannot be read; reading the files without it")
            return []

    def _add(self, file: Path, alone: bool) -> None:
        source, whole = file, True
        if _head(file).startswith(ZSTD_MAGIC):
            source = Path(self._scratch.name, f"unpacked-{file.stem}")
            whole = unpack_file(file, source)
        storage = self._open(source)
        damage = f"is damaged ({storage.damage})" if storage and storage.damage else ""
        if storage is None or (storage.torn and not storage.channels):
            fault = f"{damage or 'is no bag, or is torn'} before its first message"
            if (head := _head(source)).startswith(
                (b"#ROSBAG V", b"#ROSRECORD V", b"#ROSLOG V")
            ) and b"V2.0" not in head:
                version = head.partition(b"V")[2][:3].decode(errors="replace")
                fault = f"has ROS 1's bag format {version}, and only 2.0 is read: convert it with `rosbag fix`"
            if alone:
                raise InputError(f"{file} {fault}")
            self.warn(f"{file.name} is left out: it {fault}")
            return
        if damage:
            self.warn(f"{file.name} {damage}; it is read up to there")
        elif storage.torn or not whole:
            self.warn(f"{file.name} is torn, as by a power cut; its {storage.counts.total()} whole messages are read")
        self._storages.append(storage)
        for number, channel in storage.channels.items():
            if not self._counts[channel.topic]:
                self.types[channel.topic] = full_name(channel.type)
            self._counts[channel.topic] += storage.counts[number]

    def _open(self, file: Path) -> Storage | None:
        head = _head(file)
        if head.startswith(mcap.MAGIC):
            return mcap.open_mcap(file)
        if head.startswith(sqlite.MAGIC):
            return sqlite.open_sqlite(file, Path(self._scratch.name))
        return ros1.Ros1Bag(file) if head.startswith(ros1.MAGIC) else None

    def read(self, requests: Sequence[Request]) -> Stream:
        filled = [storage for storage in self._storages if storage.counts.total()]
        if not filled:
            raise InputError(f"{self.path} is an empty bag: it holds no messages")
        blocks = []
        for storage in filled:
            routes = {
                number: (self._decoder(channel), positions)
                for number, channel in storage.channels.items()
                if storage.counts[number]
                and (positions := [i for i, request in enumerate(requests) if request.topic == channel.topic])
            }
            blocks.append((storage.start, partial(self._messages, storage, routes)))
        return Stream(min(s.start for s in filled), max(s.end for s in filled), merge_blocks(blocks))

    def survey(self) -> Iterator[tuple[str, int, Any]]:
        for storage in sorted(self._storages, key=lambda storage: storage.start):
            decoders = {}
            for number, channel in storage.channels.items():
                with suppress(InputError):
                    decoders[number] = self._decoder(channel) if storage.counts[number] else None
            for time, number, data in self._records(storage, storage.channels):
                decoder = decoders.get(number)
                yield storage.channels[number].topic, time, decoder(data) if decoder else None

    def _decoder(self, channel: Channel) -> Decoder:
        if channel not in self._decoders:
            self._decoders[channel] = Decoder(channel, self._folder)
        return self._decoders[channel]

    def _messages(self, storage: Storage, routes: dict[int, tuple[Decoder, list[int]]]) -> Iterator[Message]:
        for time, number, data in self._records(storage, routes):
            decoder, positions = routes[number]
            message = decoder(data)
            for position in positions:
                yield Message(time, position, decoder.type, message)

    def _records(self, storage: Storage, channels: Collection[int]) -> Iterator[Record]:
        try:
            yield from storage.records(channels)
        except Exception as error:  # each container's library has errors of its own for damaged bytes
            self.warn(f"{storage.path.name} is damaged ({error}); it is read up to there")


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(16)


def _twin(name: str) -> str | None:
    """Return the file that would hold the same messages: the unpacked one, or what ``rosbag reindex`` made of it."""
    twin = re.sub(r"\.orig(?=\.bag$)|\.zstd$", "", name)
    return None if twin == name else twin


def _series(name: str) -> str:
    """Return what the files of a split recording share: ``run`` for ``run_12.db3.zstd``."""
    return re.sub(r"(_\d+)?\.(db3|mcap|bag)(\.\w+)?$", "", name)


def _numbered(file: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", file.name)]
