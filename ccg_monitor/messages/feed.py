"""Messages in, live or recorded; samples out, to the monitor."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

from ccg_monitor.config import Config
from ccg_monitor.errors import InputError, MessageError
from ccg_monitor.guard.decision import Decision
from ccg_monitor.messages import fields
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.messages.layouts import LAYOUTS
from ccg_monitor.messages.outline import outline_from
from ccg_monitor.messages.paths import NO_PLAN, plan_from
from ccg_monitor.messages.sensors import observation_from
from ccg_monitor.messages.transforms import BODY_FRAMES, Transforms
from ccg_monitor.perception.observations import FOOTPRINT, Observation, Unreadable
from ccg_monitor.reasons import Reason, Unknown
from ccg_monitor.timeline.samples import Command, State

Role = Literal["state", "input", "source", "footprint", "tf", "tf_static", "guard", "profile", "path"]


@dataclass(frozen=True)
class Topic:
    name: str  # as configured
    role: Role
    key: str  # the parameter that names it; empty for tf


class Sink(Protocol):
    """What a feed needs of the timeline."""

    @property
    def config(self) -> Config: ...
    def add_state(self, state: State, /) -> None: ...
    def reject_state(self, reason: Reason, received: float, /) -> None: ...
    def add_command(self, command: Command, /) -> None: ...


class Feed:
    """Hands the content of messages to a timeline, and what sources report to ``observe``.

    A message is an rclpy or rosbags object, or a mapping from column name to number, whose own time is ``received``.
    """

    def __init__(self, timeline: Sink, observe: Callable[[Observation], None]) -> None:
        self._timeline, self._observe = timeline, observe
        self.layout = LAYOUTS[timeline.config.model](timeline.config)
        self.transforms = Transforms(timeline.config.footprint.frame)
        self.plan = NO_PLAN
        self.fastest = 0.0  # of the first input, in any command
        self._paths: dict[tuple[str, str], tuple[str, ...]] = {}

    @property
    def topics(self) -> tuple[Topic, ...]:
        """The topics to listen to."""
        config = self._timeline.config
        sources = config.active_sources
        topics = [Topic(config.state.topic, "state", "state.topic"), Topic(config.input.topic, "input", "input.topic")]
        topics += [Topic(source.topic, "source", f"{key}.topic") for key, source in sources.items()]
        if config.footprint.topic:
            topics.append(Topic(config.footprint.topic, "footprint", f"{FOOTPRINT}.topic"))
        if config.profile.topic:
            topics.append(Topic(config.profile.topic, "profile", "profile.topic"))
        if config.path.topic:
            topics.append(Topic(config.path.topic, "path", "path.topic"))
        has_frames = (
            config.footprint.frame or config.footprint.topic or any(zone.frame for zone in config.zones.values())
        )
        has_frames = has_frames or any(key.endswith(".frame") for own in config.profiles.values() for key in own)
        has_frames = has_frames or config.journal.directory or config.path.topic
        if has_frames or any(not source.mount for source in sources.values()):
            topics += [Topic("/tf", "tf", ""), Topic("/tf_static", "tf_static", "")]
        if config.guard.enabled:
            topics.append(Topic(config.guard.topic, "guard", "guard.topic"))
        return tuple(topics)

    def push(self, topic: Topic, type_name: str, message: RosMessage, received: float) -> None:
        """Pass a message on, or raise ``MessageError`` if its type or fields cannot be used.

        A command for the guard is not passed on: convert it with ``command``.
        """
        try:
            if topic.role == "state":
                self._push_state(type_name, message, received)
            elif topic.role == "input":
                if not self._is_for_other_joints("input", type_name, message):
                    self._timeline.add_command(self.command(type_name, message, received))
            elif topic.role in ("source", "footprint"):
                self._push_observation(topic.key.removesuffix(".topic"), type_name, message, received)
            elif topic.role == "path":
                self.plan = NO_PLAN
                self.plan = plan_from(type_name, message)
            elif topic.role in ("tf", "tf_static"):
                if not hasattr(message, "transforms"):
                    raise InputError(f"{type_name} holds no transforms")
                self.transforms.add(message, static=topic.role == "tf_static")
        except InputError as error:
            raise MessageError(Unknown.UNUSABLE(topic=topic.name, why=error)) from error

    def command(self, type_name: str, message: RosMessage, received: float) -> Command:
        """Convert a message of ``input.topic`` or ``guard.topic``."""
        paths = self._paths_of("input", type_name, message)
        command = self.layout.command(self._read("input", message, paths), paths, received)
        self.fastest = abs(command.values[0]) if self.fastest < abs(command.values[0]) < 100 else self.fastest
        return command

    def alter(self, type_name: str, message: RosMessage, decision: Decision) -> None:
        """Write a decision into a message of ``guard.topic``."""
        paths = self._paths_of("input", type_name, message)
        for path, value in self.layout.altered(type_name, message, paths, decision).items():
            fields.write(message, path, value)

    def _paths_of(self, role: str, type_name: str, message: RosMessage) -> tuple[str, ...]:
        """Return the fields that are read from a "state" or "input" message. A type's first message fixes them."""
        if (role, type_name) not in self._paths:
            config = self._timeline.config
            section = config.state if role == "state" else config.input
            paths = section.fields or self.layout.default_fields(role, message, section.time)
            if not paths:
                raise fields.missing(message, f"set {role}.fields to say what to read from this {type_name}")
            self._read(role, message, paths)
            self._paths[role, type_name] = tuple(fields.pinned(message, path) for path in paths)
        return self._paths[role, type_name]

    def _push_state(self, type_name: str, message: RosMessage, received: float) -> None:
        if self._is_for_other_joints("state", type_name, message):
            return
        paths = self._paths_of("state", type_name, message)
        values, names = self.layout.state(self._read("state", message, paths), paths)
        frame, child = fields.frame_of(message), fields.frame_name(getattr(message, "child_frame_id", ""))
        self.transforms.state_child = "" if child == frame else child
        stamp = received if isinstance(message, Mapping) else fields.stamp_of(message)
        pose = getattr(message, "pose", None)
        if (q := getattr(getattr(pose, "pose", pose), "orientation", None)) is not None:
            self.transforms.add_attitude(stamp, (q.x, q.y, q.z, q.w))
        if isinstance(body := self.transforms.of_body(values, stamp), Reason):
            self._timeline.reject_state(body, received)
        else:
            self._timeline.add_state(State(received, stamp, body[0], frame, names, body[1]))

    def _push_observation(self, source: str, type_name: str, message: RosMessage, received: float) -> None:
        observation: Observation
        try:
            if source == FOOTPRINT:
                body = self._timeline.config.footprint.frame or self.transforms.state_child or BODY_FRAMES[0]
                observation = outline_from(type_name, message, received, self.transforms, fields.frame_name(body))
            else:
                observation = observation_from(source, type_name, message, received, self.transforms)
        except InputError as error:
            self._observe(Unreadable(source, received, 0.0, "", None, str(error)))
            raise
        self._observe(observation)

    def _is_for_other_joints(self, role: str, type_name: str, message: RosMessage) -> bool:
        """Tell a message that names none of the joints in use: several drivers often share one topic."""
        joints = fields.joint_names(message)
        if not joints or (role, type_name) not in self._paths:
            return False
        wanted = {name for path in self._paths[role, type_name] for name in re.findall(r"\[(.+?)\]", path)}
        return any(not name.isdecimal() for name in wanted) and wanted.isdisjoint(joints)

    @staticmethod
    def _read(role: str, message: RosMessage, paths: tuple[str, ...]) -> tuple[float, ...]:
        try:
            return fields.read_all(message, paths)
        except InputError as error:
            raise InputError(f"{role}.fields: {error}") from error
