"""The subscriptions that feed a monitor."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

from ccg_monitor.errors import InputError, MessageError
from ccg_monitor.messages.feed import Topic
from ccg_monitor.messages.fields import RosMessage, frame_name, frame_of
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.perception.mapping.local_map import no_pause
from ccg_monitor.reasons import Hint, Reason, Unknown
from ccg_monitor.ros import backlog
from ccg_monitor.ros.discovery import SCAN, CommandListener, Listener, SourceListener
from ccg_monitor.ros.tf import TF, TfInput

# Every state and command counts, but a queue of old scans would only delay the newest.
DEPTHS = {"state": backlog.DEPTH, "input": backlog.DEPTH, "source": 3, "footprint": 3, "profile": 10, "path": 2}


def resolved(node: Any, topic: Topic) -> str:
    """Return a topic's full name, with the namespace and the remappings applied."""
    return str(node.resolve_topic_name(check_name(node, topic.key, topic.name)))


def check_name(node: Any, key: str, name: str) -> str:
    """Return the name of a topic or a service, or raise ``InputError``."""
    try:
        node.resolve_topic_name(name)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{key} is not a valid topic name: {name!r}") from error
    return name


class Inputs:
    """``fail`` is told of an error that is not the messages' fault."""

    def __init__(self, node: Any, monitor: ManagedMonitor, fail: Callable[[Exception], None]) -> None:
        self._node, self._monitor, self._fail = node, monitor, fail
        self.pause: Callable[[], None] = no_pause  # is called between the stages of the work on a sensor's message
        self._problems: dict[Topic, Reason] = {}
        self._listeners: dict[Listener, list[Topic]] = {}
        self._tf = TfInput(node, lambda topic, message: self._hear([topic], TF, message))
        self._body_frames = {""}  # those that the states name
        self._sensor_frames: dict[Topic, str] = {}
        # The guard itself tells the monitor what it sent.
        roles = DEPTHS.keys() - {"input"} if monitor.config.guard.enabled else DEPTHS.keys()
        shared: dict[str, list[Topic]] = {}
        for topic in monitor.topics:
            if topic.role in roles:
                shared.setdefault(resolved(node, topic), []).append(topic)
        for topics in shared.values():
            first, hear = topics[0], functools.partial(self._hear, topics)
            depth = DEPTHS[first.role]
            if first.role == "input":
                self._listeners[CommandListener(node, first.name, hear, depth, first.name)] = topics
            elif all(topic.role == "source" for topic in topics):
                self._listeners[SourceListener(node, first.name, hear, depth, monitor.config.period)] = topics
            else:
                self._listeners[Listener(node, first.name, hear, depth)] = topics
        self.subscribe_to_tf()

    def subscribe_to_tf(self) -> None:
        """Listen to tf if the configuration needs it. That can come about while the node runs."""
        self._tf.subscribe(self._monitor.topics)

    def poll(self) -> None:
        for listener, topics in self._listeners.items():
            try:
                listener.poll()
            except InputError as error:
                for topic in topics:
                    self._problems[topic] = Unknown.UNUSABLE(topic=topic.name, why=error)
                    self._monitor.reject(topic, self._problems[topic], self._node.now())

    def use_clouds(self) -> bool:
        """Put each source's newest cloud into the map. Tell whether there was any."""
        try:
            for listener in self._listeners:
                if isinstance(listener, SourceListener) and listener.is_skipping:
                    listener.fetch()
                    self.pause()
            if is_waiting := self._monitor.release_clouds():
                self._monitor.digest(self._node.now(), self.pause)
        except Exception as error:
            self._fail(error)
            return False
        return is_waiting

    def hints(self) -> Iterator[Reason]:
        yield from self._problems.values()
        for listener in self._listeners:
            if len(listener.offered) > 1:
                yield Hint.SEVERAL_TYPES(topic=listener.topic, type=listener.type_name)
        yield from self._versioned_names()
        sources = self._monitor.config.active_sources
        unmounted = {f"{key}.topic" for key, source in sources.items() if not source.mount}
        frames = {frame for topic, frame in self._sensor_frames.items() if topic.key in unmounted}
        yield from self._tf.hints(needed=bool(frames - self._body_frames))

    def close(self) -> None:
        for listener in self._listeners:
            listener.close()
        self._tf.close()

    def _versioned_names(self) -> Iterator[Reason]:
        """PX4 ends the name of a topic in ``_v1`` and so on, once its message has changed."""
        missing = [topics[0] for listener, topics in self._listeners.items() if not listener.offered]
        for name, _ in self._node.get_topic_names_and_types() if missing else ():
            for topic in missing:
                own = resolved(self._node, topic)
                if name != own and _unversioned(name) == _unversioned(own) and self._node.count_publishers(name):
                    yield Hint.OTHER_VERSION(topic=topic.name, found=name, key=topic.key)

    def _hear(self, topics: list[Topic], type_name: str, message: RosMessage) -> None:
        received = self._node.arrival or self._node.now()
        for topic in topics:
            if isinstance(message, InputError):
                self._problems[topic] = Unknown.UNUSABLE(topic=topic.name, why=message)
                self._monitor.refuse(topic, str(message), received)
                continue
            if topic.role == "source":
                self._sensor_frames[topic] = frame_of(message)
            elif topic.role == "state":
                self._body_frames = {"", frame_of(message), frame_name(getattr(message, "child_frame_id", ""))}
            try:
                self._monitor.deliver(topic, type_name, message, received)
                if type_name == SCAN:  # at once, so that no command has to wait for it
                    self._monitor.digest(received, self.pause)
            except MessageError as error:
                self._problems[topic] = error.reason
            except Exception as error:
                self._fail(error)
            else:
                if self._problems:
                    self._problems.pop(topic, None)


def _unversioned(name: str) -> str:
    return re.sub(r"_v\d+$", "", name)
