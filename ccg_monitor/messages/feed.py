"""Messages in, live or recorded; samples out, to the monitor."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from ccg_monitor.config import Config
from ccg_monitor.config.surroundings import active_sources
from ccg_monitor.errors import InputError
from ccg_monitor.geometry.rigid import euler_angles
from ccg_monitor.messages import fields
from ccg_monitor.messages import layouts as roles
from ccg_monitor.messages.sensors import observation_from
from ccg_monitor.messages.transforms import Transforms
from ccg_monitor.surroundings.observations import Observation, Unreadable
from ccg_monitor.timeline.samples import Command, State

Role = Literal["state", "input", "source", "tf", "tf_static", "guard"]
_PLANAR_FIELDS = {
    "state": ((3, 4, 6), "x, y and yaw, or x, y and a quaternion's x, y, z, w (or z, w)"),
    "input": ((2, 3), "speed and turn, or forward speed, sideways speed and turn"),
}


@dataclass(frozen=True)
class Topic:
    name: str  # as configured
    role: Role
    key: str  # the parameter that names it; empty for tf


class Sink(Protocol):
    """What a feed needs of the monitor."""

    @property
    def config(self) -> Config: ...
    def add_state(self, state: State, /) -> None: ...
    def add_command(self, command: Command, /) -> None: ...
    def add_observation(self, observation: Observation, /) -> None: ...


class Feed:
    """Hands a monitor the content of messages.

    A message is an rclpy or rosbags object, or a mapping from column name to number, whose own time is ``received``.
    """

    def __init__(self, monitor: Sink) -> None:
        self._monitor = monitor
        self._transforms = Transforms(monitor.config.footprint.frame)
        self._paths: dict[tuple[str, str], tuple[str, ...]] = {}
        for role, (counts, meaning) in _PLANAR_FIELDS.items():
            count = len(getattr(monitor.config, role).fields)
            if monitor.config.model == "planar" and count and count not in counts:
                raise InputError(f"{role}.fields has {count} entries; for the planar model they are {meaning}")

    @property
    def topics(self) -> tuple[Topic, ...]:
        """The topics to listen to."""
        config = self._monitor.config
        sources = active_sources(config)
        topics = [Topic(config.state.topic, "state", "state.topic"), Topic(config.input.topic, "input", "input.topic")]
        topics += [Topic(source.topic, "source", f"{key}.topic") for key, source in sources.items()]
        if any(not source.mount for source in sources.values()):
            topics += [Topic("/tf", "tf", ""), Topic("/tf_static", "tf_static", "")]
        if config.guard.enabled:
            topics.append(Topic(config.guard.topic, "guard", "guard.topic"))
        return tuple(topics)

    def push(self, topic: Topic, type_name: str, message: Any, received: float) -> None:
        """Pass a message on, or raise ``InputError`` if its type or fields cannot be used.

        A command for the guard is not passed on: convert it with ``command``.
        """
        try:
            if topic.role == "state":
                self._push_state(type_name, message, received)
            elif topic.role == "input":
                if not self._is_for_other_joints("input", type_name, message):
                    self._monitor.add_command(self.command(type_name, message, received))
            elif topic.role == "source":
                self._push_observation(topic.key.removesuffix(".topic"), type_name, message, received)
            elif topic.role != "guard":
                if not hasattr(message, "transforms"):
                    raise InputError(f"{type_name} holds no transforms")
                self._transforms.add(message, static=topic.role == "tf_static")
        except InputError as error:
            raise InputError(f"{topic.name} cannot be used: {error}") from error

    def command(self, type_name: str, message: Any, received: float) -> Command:
        """Convert a message of ``input.topic`` or ``guard.topic``."""
        config = self._monitor.config
        paths = self.paths("input", type_name, message)
        values = self._read("input", message, paths)
        if config.model == "linear":
            return Command(received, values, names=() if config.input.fields else paths)
        speed, sideways, turn = values if len(values) == 3 else (values[0], 0.0, values[1])
        steered = config.input.turn == "steering" or (
            config.input.turn == "auto" and paths[-1].lower().endswith("steering_angle")
        )
        if steered:
            turn = speed * math.tan(turn) if abs(turn) < math.pi / 2 else math.nan
        return Command(received, (speed, sideways, turn), steered)

    def paths(self, role: str, type_name: str, message: Any) -> tuple[str, ...]:
        """Return the fields that are read from a "state" or "input" message. A type's first message fixes them."""
        if (role, type_name) not in self._paths:
            config = self._monitor.config
            section = config.state if role == "state" else config.input
            paths = section.fields or roles.default_fields(config.model, role, message, section.time)
            if not paths:
                raise fields.missing(message, f"set {role}.fields to say what to read from this {type_name}")
            self._read(role, message, paths)
            self._paths[role, type_name] = tuple(_pinned(message, path) for path in paths)
        return self._paths[role, type_name]

    def _push_state(self, type_name: str, message: Any, received: float) -> None:
        if self._is_for_other_joints("state", type_name, message):
            return
        config = self._monitor.config
        paths = self.paths("state", type_name, message)
        values = self._read("state", message, paths)
        frame = fields.frame_of(message)
        names = paths if config.model == "linear" and not config.state.fields else ()
        if config.model == "planar":
            if len(values) > 3:
                quaternion = values[2:] if len(values) == 6 else (0.0, 0.0, *values[2:])
                values = (*values[:2], euler_angles(*quaternion)[2])
            child = fields.frame_name(getattr(message, "child_frame_id", ""))
            self._transforms.state_child = "" if child == frame else child
        stamp = received if isinstance(message, Mapping) else fields.stamp_of(message)
        self._monitor.add_state(State(received, stamp, values, frame, names))

    def _push_observation(self, source: str, type_name: str, message: Any, received: float) -> None:
        try:
            observation = observation_from(source, type_name, message, received, self._transforms)
        except InputError as error:
            self._monitor.add_observation(Unreadable(source, received, 0.0, "", None, str(error)))
            raise
        self._monitor.add_observation(observation)

    def _is_for_other_joints(self, role: str, type_name: str, message: Any) -> bool:
        """Tell a message that names none of the joints in use: several drivers often share one topic."""
        joints = fields.joint_names(message)
        if not joints or (role, type_name) not in self._paths:
            return False
        wanted = {name for path in self._paths[role, type_name] for name in re.findall(r"\[(.+?)\]", path)}
        return any(not name.isdecimal() for name in wanted) and wanted.isdisjoint(joints)

    @staticmethod
    def _read(role: str, message: Any, paths: tuple[str, ...]) -> tuple[float, ...]:
        try:
            return fields.read_all(message, paths)
        except InputError as error:
            raise InputError(f"{role}.fields: {error}") from error


def _pinned(message: Any, path: str) -> str:
    """Replace a joint's number by its name, since the order of joints may change from message to message."""
    joints, match = fields.joint_names(message), re.fullmatch(r"(position|velocity|effort)\[(\d+)\]", path)
    if match and int(match[2]) < len(joints) == len(set(joints)):
        named = f"{match[1]}[{joints[int(match[2])]}]"
        if not joints[int(match[2])].isdecimal() and fields.has(message, named):
            return named
    return path
