"""The subscriptions that feed a monitor."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

from ccg_monitor.errors import InputError
from ccg_monitor.messages.feed import Feed, Topic
from ccg_monitor.monitor import Monitor
from ccg_monitor.ros.discovery import BEST_EFFORT, LATCHED, Listener, message_class, quality

TF = "tf2_msgs/msg/TFMessage"
# Every state and command counts, but a queue of old scans would only delay the newest.
DEPTHS = {"state": 50, "input": 50, "source": 3, "tf": 100, "tf_static": 100}


def resolved(node: Any, topic: Topic) -> str:
    """Return a topic's full name, with the namespace and the remappings applied."""
    try:
        return str(node.resolve_topic_name(topic.name))
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{topic.key} is not a valid topic name: {topic.name!r}") from error


class Inputs:
    """``fail`` is told of an error that is not the messages' fault."""

    def __init__(self, node: Any, monitor: Monitor, feed: Feed, fail: Callable[[Exception], None]) -> None:
        self._node, self._monitor, self._feed, self._fail = node, monitor, feed, fail
        self._problems: dict[Topic, str] = {}
        self._listeners: dict[Listener, list[Topic]] = {}
        self._tf_subscriptions: list[Any] = []
        # The guard itself tells the monitor what it sent.
        ignored = ("guard", "input") if monitor.config.guard.enabled else ("guard",)
        shared: dict[str, list[Topic]] = {}
        for topic in feed.topics:
            if topic.role not in ignored:
                shared.setdefault(resolved(node, topic), []).append(topic)
        for topics in shared.values():
            first, hear = topics[0], functools.partial(self._hear, topics)
            if first.role in ("tf", "tf_static"):
                self._subscribe_to_tf(first, hear)
            else:
                read_on = first.name if first.role == "input" else ""
                self._listeners[Listener(node, first.name, hear, DEPTHS[first.role], read_on)] = topics

    def poll(self) -> None:
        for listener, topics in self._listeners.items():
            try:
                listener.poll()
            except InputError as error:
                for topic in topics:
                    self._refuse(topic, f"{topic.name} cannot be used: {error}", self._node.now())

    def hints(self) -> Iterator[str]:
        yield from self._problems.values()
        for listener in self._listeners:
            if len(listener.offered) > 1:
                yield f"{listener.topic} is published in several types: only {listener.type_name} is heard; use one"

    def close(self) -> None:
        for listener in self._listeners:
            listener.close()
        for subscription in self._tf_subscriptions:
            self._node.destroy_subscription(subscription)

    def _subscribe_to_tf(self, topic: Topic, hear: Callable[[str, Any], None]) -> None:
        try:
            message_type = message_class(TF)
        except InputError:
            self._node.get_logger().info(f"Not listening to {topic.name}: tf2_msgs is not installed")
            return
        qos = quality(LATCHED if topic.role == "tf_static" else BEST_EFFORT, DEPTHS[topic.role])
        self._tf_subscriptions.append(
            self._node.create_subscription(message_type, topic.name, lambda message: hear(TF, message), qos)
        )

    def _hear(self, topics: list[Topic], type_name: str, message: Any) -> None:
        received = self._node.now()
        for topic in topics:
            try:
                self._feed.push(topic, type_name, message, received)
            except InputError as error:
                self._refuse(topic, str(error), received)
            except Exception as error:
                self._fail(error)
            else:
                if self._problems:
                    self._problems.pop(topic, None)

    def _refuse(self, topic: Topic, reason: str, received: float) -> None:
        self._problems[topic] = reason
        if topic.role in ("state", "input"):
            self._monitor.reject(topic.role, reason, received)
