"""The subscriptions that feed a monitor."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

from ccg_monitor.errors import InputError, MessageError
from ccg_monitor.messages.feed import Topic
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.reasons import Hint, Reason, Unknown
from ccg_monitor.ros.discovery import BEST_EFFORT, LATCHED, Listener, message_class, quality

TF = "tf2_msgs/msg/TFMessage"
TF_POLICIES = {"tf": BEST_EFFORT, "tf_static": LATCHED}
# Every state and command counts, but a queue of old scans would only delay the newest.
DEPTHS = {"state": 50, "input": 50, "source": 3}


def resolved(node: Any, topic: Topic) -> str:
    """Return a topic's full name, with the namespace and the remappings applied."""
    try:
        return str(node.resolve_topic_name(topic.name))
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{topic.key} is not a valid topic name: {topic.name!r}") from error


class Inputs:
    """``fail`` is told of an error that is not the messages' fault."""

    def __init__(self, node: Any, monitor: ManagedMonitor, fail: Callable[[Exception], None]) -> None:
        self._node, self._monitor, self._fail = node, monitor, fail
        self._problems: dict[Topic, Reason] = {}
        self._listeners: dict[Listener, list[Topic]] = {}
        self._tf_subscriptions: dict[Topic, Any] = {}
        # The guard itself tells the monitor what it sent.
        roles = ("state", "source") if monitor.config.guard.enabled else ("state", "input", "source")
        shared: dict[str, list[Topic]] = {}
        for topic in monitor.topics:
            if topic.role in roles:
                shared.setdefault(resolved(node, topic), []).append(topic)
        for topics in shared.values():
            first, hear = topics[0], functools.partial(self._hear, topics)
            read_on = first.name if first.role == "input" else ""
            self._listeners[Listener(node, first.name, hear, DEPTHS[first.role], read_on)] = topics
        self.subscribe_to_tf()

    def subscribe_to_tf(self) -> None:
        """Listen to tf if the configuration needs it. That can come about while the node runs."""
        for topic in self._monitor.topics:
            if topic.role in TF_POLICIES and topic not in self._tf_subscriptions:
                try:
                    message_type = message_class(TF)
                except InputError:
                    self._node.get_logger().info("Not listening to tf: tf2_msgs is not installed", once=True)
                    return
                self._tf_subscriptions[topic] = self._node.create_subscription(
                    message_type,
                    topic.name,
                    functools.partial(self._hear, [topic], TF),
                    quality(TF_POLICIES[topic.role], depth=100),
                )

    def poll(self) -> None:
        for listener, topics in self._listeners.items():
            try:
                listener.poll()
            except InputError as error:
                for topic in topics:
                    self._problems[topic] = Unknown.UNUSABLE(topic=topic.name, why=error)
                    self._monitor.reject(topic, self._problems[topic], self._node.now())

    def hints(self) -> Iterator[Reason]:
        yield from self._problems.values()
        for listener in self._listeners:
            if len(listener.offered) > 1:
                yield Hint.SEVERAL_TYPES(topic=listener.topic, type=listener.type_name)

    def close(self) -> None:
        for listener in self._listeners:
            listener.close()
        for subscription in self._tf_subscriptions.values():
            self._node.destroy_subscription(subscription)

    def _hear(self, topics: list[Topic], type_name: str, message: RosMessage) -> None:
        received = self._node.now()
        for topic in topics:
            try:
                self._monitor.deliver(topic, type_name, message, received)
            except MessageError as error:
                self._problems[topic] = error.reason
            except Exception as error:
                self._fail(error)
            else:
                if self._problems:
                    self._problems.pop(topic, None)
