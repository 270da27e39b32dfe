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
# What may be published once, or only when it changes.
SELDOM = (
    "nav_msgs/msg/OccupancyGrid",
    "nav2_msgs/msg/Costmap",
    "geometry_msgs/msg/Polygon",
    "geometry_msgs/msg/PolygonStamped",
    "std_msgs/msg/String",
)
# A best-effort reader loses a whole message with any one of its many fragments.
LARGE = ("sensor_msgs/msg/PointCloud2",)
# Many sensors or things may share a topic, and each send a small message at the same moment.
BURSTY = ("sensor_msgs/msg/Range", "nav_msgs/msg/Odometry", "visualization_msgs/msg/Marker")
BURST = 128  # messages
# The checks of some ROS releases refuse the greatest float32, which drivers use for "no limit" and "no echo".
UNCHECKED = {"sensor_msgs/msg/Range": ("range", "max_range"), "sensor_msgs/msg/LaserScan": ("range_max",)}
BEST_EFFORT = (ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)  # matches every publisher
RELIABLE = (ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)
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
    for field in UNCHECKED.get(type_name, ()):
        setattr(found, field, getattr(found, f"_{field}"))  # the slot itself, in place of the checking property
    return found


def readers_types(node: Any, topic: str) -> set[str]:
    """Return the types in which other nodes read a topic."""
    own = (node.get_namespace(), node.get_name())
    readers = node.get_subscriptions_info_by_topic(topic)
    return {reader.topic_type for reader in readers if (reader.node_namespace, reader.node_name) != own}


class Listener:
    """Hears one topic, of whatever type, from reliable and best-effort publishers alike. ``poll`` keeps it up to date.

    ``hear`` gets the type's name and the message.
    """

    def __init__(self, node: Any, topic: str, hear: Callable[[str, Any], None], depth: int) -> None:
        self.topic = topic
        self.type_name = ""
        self.offered: list[str] = []  # the types of the topic's publishers
        self._node, self._hear, self._depth = node, hear, depth
        self._subscription: Any = None
        self._policies = BEST_EFFORT
        self._subscribed = self._heard = self._polled = -PATIENCE
        self._delivered = ""  # the type of the last message

    def poll(self) -> None:
        """Subscribe, or subscribe anew. Raises ``InputError`` for a type that cannot be loaded."""
        now = time.monotonic()
        flowing = self._heard > self._polled
        if flowing and now - self._polled < self._rest:
            return
        self._polled = now
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        known, self.offered = self.offered, sorted({publisher.topic_type for publisher in publishers})
        wanted = self._choose(self.offered, [] if flowing else [name for name in self.offered if name not in known])
        policies = self._policies_for(wanted, [p.qos_profile for p in publishers if p.topic_type == wanted])
        if wanted and (wanted, policies) != (self.type_name, self._policies):
            self._subscribe(wanted, policies)

    @property
    def _rest(self) -> float:
        """Seconds between looks at the publishers while messages flow."""
        return PATIENCE

    @property
    def _has_waited(self) -> bool:
        return time.monotonic() - max(self._heard, self._subscribed) > PATIENCE

    def _choose(self, types: list[str], new: list[str]) -> str:
        """Return the type to listen in. ``new`` ones have just appeared, during a silence."""
        # A killed publisher stays listed for many seconds, so being listed does not mean being alive.
        others = [name for name in types if name != self.type_name]
        if others and self.type_name not in types:
            return others[0]
        if fresh := [name for name in others if name in new]:
            return fresh[0]
        if others and self._has_waited:
            return next((name for name in others if name > self.type_name), others[0])
        return self.type_name

    def _policies_for(self, type_name: str, offers: list[Any]) -> Policies:
        if type_name in LARGE and offers:
            return RELIABLE if all(offer.reliability == RELIABLE[0] for offer in offers) else BEST_EFFORT
        if type_name not in SELDOM or not offers:
            return self._policies if type_name == self.type_name else BEST_EFFORT
        # It may have been sent long ago, so it is asked for with all that its publishers can give.
        return (
            LATCHED[0] if all(offer.reliability == LATCHED[0] for offer in offers) else BEST_EFFORT[0],
            LATCHED[1] if all(offer.durability == LATCHED[1] for offer in offers) else BEST_EFFORT[1],
        )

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

    def _subscribe(self, type_name: str, policies: Policies) -> None:
        message_type = message_class(type_name)
        self.take()
        self.close()  # a node cannot have one topic in two types
        qos = quality(policies, BURST if type_name in BURSTY and self._depth > 1 else self._depth)
        self._subscription = self._node.create_subscription(message_type, self.topic, self._on_message, qos)
        self.type_name, self._policies, self._subscribed = type_name, policies, time.monotonic()
        self._node.get_logger().info(f"Listening to {self._subscription.topic_name} ({type_name})")

    def _on_message(self, message: RosMessage) -> None:
        self._heard, self._delivered = time.monotonic(), self.type_name
        self._hear(self.type_name, message)


class CommandListener(Listener):
    """Hears commands: reliably if all their publishers offer that, and in the type that the base reads on ``read_on``.

    It subscribes before there is a publisher, so that the first command is not missed. Where the base does not settle
    the type, a ``loyal`` listener stays with the one that last delivered, and tries another only when that appears.
    """

    def __init__(
        self, node: Any, topic: str, hear: Callable[[str, Any], None], depth: int, read_on: str, *, loyal: bool = False
    ) -> None:
        super().__init__(node, topic, hear, depth)
        self._read_on, self._loyal = read_on, loyal

    @property
    def _rest(self) -> float:
        return 0.0  # a reliable subscription is deaf to a best-effort publisher that joins

    def _choose(self, types: list[str], new: list[str]) -> str:
        if types == [self.type_name]:
            return self.type_name
        read = readers_types(self._node, self._read_on)
        if not types:
            return self.type_name if self.type_name in read or not read else min(read)
        types = [name for name in types if name in read] or types
        if self._loyal and self._delivered in types and not set(new) & set(types) - {self._delivered}:
            is_over = self._has_waited or self.type_name not in types or self._delivered in new
            return self._delivered if is_over else self.type_name
        return super()._choose(types, new)

    def _policies_for(self, type_name: str, offers: list[Any]) -> Policies:
        if not offers and type_name == self.type_name:
            return self._policies
        return RELIABLE if all(offer.reliability == RELIABLE[0] for offer in offers) else BEST_EFFORT
