"""From serialised messages to objects. Only the types that are asked for are ever parsed."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ccg_monitor.errors import InputError
from ccg_monitor.logs.bags.storage import ZSTD_MAGIC, Channel, unpack

# Bags from before Iron hold no definitions, and rosbags does not ship these two.
ACKERMANN = {
    "ackermann_msgs/msg/AckermannDrive": "\n".join(
        f"float32 {name}" for name in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    ),
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
}
# Humble is the last release without definitions; a few standard types have gained fields since.
RELEASES = (Stores.ROS2_HUMBLE, Stores.LATEST, Stores.ROS2_FOXY)


def full_name(type_name: str) -> str:
    """Spell ``nav_msgs/Odometry`` of ROS 1 and early ROS 2 as ``nav_msgs/msg/Odometry``."""
    return type_name.replace("/", "/msg/") if type_name.count("/") == 1 else type_name


class Decoder:
    """Decodes the messages of one channel. Raises ``InputError`` if their type cannot be had."""

    def __init__(self, channel: Channel, folder: Path) -> None:
        self.type = full_name(channel.type)
        if channel.encoding not in ("cdr", "ros1"):
            raise InputError(f"{channel.topic} is encoded as {channel.encoding!r}; only CDR and ROS 1 can be read")
        self._ros1 = channel.encoding == "ros1"
        self._untried = self._stores(channel, folder)
        first = next(self._untried, None)
        if first is None:
            raise InputError(
                f"{channel.topic} has the type {self.type}, and the bag holds no usable definition of it: source the "
                f"workspace that has it, or copy its definition to {folder / (self.type + '.msg')}"
            )
        self._tried = [first]

    def __call__(self, data: bytes) -> Any:
        """Return the message, or None if the bytes are not one."""
        for store in self._candidates():
            with suppress(Exception):  # generated code fails on wrong bytes in every way
                if self._ros1:
                    return store.deserialize_ros1(data, self.type)
                return store.deserialize_cdr(unpack(data, "zstd") if data[:4] == ZSTD_MAGIC else data, self.type)
        return None

    def _candidates(self) -> Iterator[Typestore]:
        yield from self._tried
        for store in self._untried:
            self._tried.append(store)
            yield store

    def _stores(self, channel: Channel, folder: Path) -> Iterator[Typestore]:
        """Yield the type stores that know the type: the bag's own definition, or else each release's."""
        choices = [(Stores.EMPTY, channel.definition)] if channel.definition else []
        choices += [(release, "") for release in ((Stores.ROS1_NOETIC,) if self._ros1 else RELEASES)]
        for release, definition in choices:
            store = get_typestore(release)
            try:
                if definition:
                    store.register(_parse(definition, self.type, channel.idl))
                _complete(store, self.type, folder)
            except Exception:  # a definition that rosbags cannot parse
                continue
            yield store
            if definition:
                return


def _parse(definition: str, name: str, idl: bool) -> Any:
    if not idl:
        return get_types_from_msg(definition, name)
    types = {}
    for part in re.split(r"^=+\nIDL: .*\n", definition, flags=re.MULTILINE):
        if part.strip():
            types.update(get_types_from_idl(part))
    return types


def _complete(store: Typestore, name: str, folder: Path) -> None:
    """Add the definitions that the type still needs, from .msg files beside the bag or in a sourced workspace."""
    roots = [folder, *(Path(prefix, "share") for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))]
    while True:
        try:
            store.get_msgdef(name)
        except KeyError as error:
            missing = error.args[0]
            if missing in store.fielddefs or not re.fullmatch(r"\w+/msg/\w+", missing):
                raise
            files = [file for root in roots if (file := root / f"{missing}.msg").is_file()]
            text = files[0].read_text(encoding="utf-8") if files else ACKERMANN[missing]
            store.register(get_types_from_msg(text, missing))
        else:
            return
