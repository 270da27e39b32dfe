"""The subscriptions to tf, and what to say when nothing comes on them."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ccg_monitor.errors import InputError
from ccg_monitor.messages.feed import Topic
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.reasons import Hint, Reason
from ccg_monitor.ros import backlog
from ccg_monitor.ros.discovery import BEST_EFFORT, LATCHED, message_class, quality

TF = "tf2_msgs/msg/TFMessage"
POLICIES = {"tf": BEST_EFFORT, "tf_static": LATCHED}
PATIENCE = 2.0  # seconds without any transform before that is told


class TfInput:
    def __init__(self, node: Any, hear: Callable[[Topic, RosMessage], None]) -> None:
        self._node, self._hear = node, hear
        self._subscriptions: dict[Topic, Any] = {}
        self._since = 0.0
        self._heard = False

    def subscribe(self, topics: Iterable[Topic]) -> None:
        """Listen to those of the topics that carry transforms, unless that is done already."""
        for topic in topics:
            if topic.role in POLICIES and topic not in self._subscriptions:
                try:
                    message_type = message_class(TF)
                except InputError:
                    self._node.get_logger().info("Not listening to tf: tf2_msgs is not installed", once=True)
                    return
                hear, qos = functools.partial(self._on_message, topic), quality(POLICIES[topic.role], backlog.DEPTH)
                self._subscriptions[topic] = self._node.create_subscription(message_type, topic.name, hear, qos)
                self._subscriptions[topic].is_backlog = True
                self._since = time.monotonic()

    def hints(self, *, needed: bool) -> Iterator[Reason]:
        """Tell of a silence if a transform is ``needed``, or if the namespace has transforms that are not heard."""
        if self._heard or not self._subscriptions or time.monotonic() - self._since < PATIENCE:
            return
        ours = self._node.resolve_topic_name("/tf")
        inside = f"{self._node.get_namespace().rstrip('/')}/tf"
        other, value = (inside, "true") if ours == "/tf" else ("/tf", "false")
        published = other != ours and any(self._node.count_publishers(other + end) for end in ("", "_static"))
        if published and (needed or other == inside):
            yield Hint.TF_ELSEWHERE(topic=ours, found=other, value=value)
        elif needed:
            yield Hint.TF_SILENT(topic=ours)

    def close(self) -> None:
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)

    def _on_message(self, topic: Topic, message: RosMessage) -> None:
        self._heard = True
        self._hear(topic, message)
