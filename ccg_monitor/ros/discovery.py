"""Subscriptions that find out their message type, and follow it when it changes."""

from __future__ import annotations

import importlib
import time
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ccg_monitor.errors import InputError
from ccg_monitor.messages.fields import RosMessage

PATIENCE = 1.0  # seconds of silence after which another of a topic's types is tried
MAP = "nav_msgs/msg/OccupancyGrid"
BEST_EFFORT = (ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)  # matches every publisher
LATCHED = (ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL)

Policies = tuple[Any, Any]


def quality(policies: Policies, depth: int) -> Any:
    return QoSProfile(depth=depth, reliability=policies[0], durability=policies[1])


def message_class(type_name: str) -> Any:
    """Return the class of a type such as ``nav_msgs/msg/Odometry``, or raise ``InputError``."""
    package, kind, name = type_name.split("/")
    try:
        found = getattr(importlib.import_module(f"{package}.{kind}"), name)
        type(found).__import_type_support__()
    except Exception as error:
        raise InputError(f"its type {type_name} cannot be loaded; install {package} and source it ({error})") from error
    return found


class Listener:
    """Hears one topic, of whatever type, from reliable and best-effort publishers alike. ``poll`` keeps it up to date.

    ``hear`` gets the type's name and the message. Until the topic has a publisher, its type is taken from the other
    subscribers of ``read_on``, if given: a base that waits for commands tells their type, so the first is not missed.
    """

    def __init__(self, node: Any, topic: str, hear: Callable[[str, Any], None], depth: int, read_on: str = "") -> None:
        self.topic = topic
        self.type_name = ""
        self.offered: list[str] = []  # the types of the topic's publishers
        self._node, self._hear, self._depth, self._read_on = node, hear, depth, read_on
        self._subscription: Any = None
        self._policies = BEST_EFFORT
        self._subscribed = self._heard = self._polled = -PATIENCE

    def poll(self) -> None:
        """Subscribe, or subscribe anew. Raises ``InputError`` for a type that cannot be loaded."""
        now = time.monotonic()
        flowing = self._heard > self._polled
        if flowing and now - self._polled < PATIENCE:
            return
        self._polled = now
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        known, self.offered = self.offered, sorted({publisher.topic_type for publisher in publishers})
        # A killed publisher stays listed for many seconds, so being listed does not mean being alive.
        others = [name for name in self.offered if name != self.type_name]
        new = [name for name in others if name not in known]
        if others and self.type_name not in self.offered:
            wanted = others[0]
        elif new and not flowing:
            wanted = new[0]
        elif others and now - max(self._heard, self._subscribed) > PATIENCE:
            wanted = next((name for name in others if name > self.type_name), others[0])
        else:
            wanted = self.type_name or self._type_of_readers()
        policies = self._policies if wanted == self.type_name else BEST_EFFORT
        if wanted == MAP and (offers := [p.qos_profile for p in publishers if p.topic_type == MAP]):
            # A map may have been sent once, long ago, so it is asked for with all that its publishers can give.
            policies = (
                LATCHED[0] if all(offer.reliability == LATCHED[0] for offer in offers) else BEST_EFFORT[0],
                LATCHED[1] if all(offer.durability == LATCHED[1] for offer in offers) else BEST_EFFORT[1],
            )
        if wanted and (wanted, policies) != (self.type_name, self._policies):
            self._subscribe(wanted, policies)

    def take(self) -> None:
        """Hear a waiting message now, ahead of the executor."""
        if (subscription := self._subscription) is not None:
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is not None:
                self._on_message(taken[0])

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self.type_name = None, ""

    def _type_of_readers(self) -> str:
        readers = self._node.get_subscriptions_info_by_topic(self._read_on) if self._read_on else []
        return str(readers[0].topic_type) if readers else ""

    def _subscribe(self, type_name: str, policies: Policies) -> None:
        message_type = message_class(type_name)
        self.close()  # a node cannot have one topic in two types
        qos = quality(policies, self._depth)
        self._subscription = self._node.create_subscription(message_type, self.topic, self._on_message, qos)
        self.type_name, self._policies, self._subscribed = type_name, policies, time.monotonic()
        self._node.get_logger().info(f"Listening to {self._subscription.topic_name} ({type_name})")

    def _on_message(self, message: RosMessage) -> None:
        self._heard = time.monotonic()
        self._hear(self.type_name, message)
