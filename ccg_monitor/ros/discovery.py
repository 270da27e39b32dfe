"""Subscriptions that find out their message type, and follow it when it changes."""

from __future__ import annotations

import importlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ccg_monitor.errors import InputError
from ccg_monitor.messages.fields import RosMessage, frame_of, stamp_of
from ccg_monitor.ros import backlog
from ccg_monitor.ros.executor import take
from ccg_monitor.ros.wire import READERS

PATIENCE = 1.0  # seconds of silence after which another of a topic's types is tried
SCAN = "sensor_msgs/msg/LaserScan"
# What may be published once, or only when it changes.
SELDOM = (
    "nav_msgs/msg/OccupancyGrid",
    "nav2_msgs/msg/Costmap",
    "geometry_msgs/msg/Polygon",
    "geometry_msgs/msg/PolygonStamped",
    "std_msgs/msg/String",
    "nav_msgs/msg/Path",
)
# A best-effort reader loses a whole message with any one of its many fragments.
LARGE = ("sensor_msgs/msg/PointCloud2",)
# Many sensors or things may share a topic, and each send a small message at the same moment.
BURSTY = ("sensor_msgs/msg/Range", "nav_msgs/msg/Odometry", "visualization_msgs/msg/Marker")
BURST = 128  # messages
MISSES = 2  # fetches in a row that find a cloud still in transit, on a computer that is slow to receive them
QUICK = 0.05  # of a period; if taking a cloud costs more, a newer one is left for next time
# The checks of some ROS releases refuse the greatest float32, which drivers use for "no limit" and "no echo".
UNCHECKED = {"sensor_msgs/msg/Range": ("range", "max_range"), SCAN: ("range_max",)}
BEST_EFFORT = (ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)  # matches every publisher
LATCHED = (ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL)

Policies = tuple[Any, Any]


def quality(policies: Policies, depth: int) -> Any:
    return QoSProfile(depth=depth, reliability=policies[0], durability=policies[1])


def _best(offers: list[Any], *, latched: bool = False) -> Policies:
    """Return the most that can be asked of all of some publishers."""
    return (
        LATCHED[0] if all(offer.reliability == LATCHED[0] for offer in offers) else BEST_EFFORT[0],
        LATCHED[1] if latched and all(offer.durability == LATCHED[1] for offer in offers) else BEST_EFFORT[1],
    )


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

    ``hear`` gets the type's name and the message, or the ``InputError`` for one that is too large to be read.
    With the ``depth`` of a backlog, its messages are one.
    """

    _readers = READERS

    def __init__(self, node: Any, topic: str, hear: Callable[[str, Any], None], depth: int) -> None:
        self.topic = topic
        self.type_name = ""
        self.offered: list[str] = []  # the types of the topic's publishers
        self._node, self._hear, self._depth = node, hear, depth
        self._subscription: Any = None
        self._policies = BEST_EFFORT
        self._subscribed = self._heard = self._polled = -PATIENCE
        self._delivered = ""  # the type of the last message
        self._publishers = 0

    def poll(self) -> None:
        """Subscribe, or subscribe anew. Raises ``InputError`` for a type that cannot be loaded."""
        now = time.monotonic()
        flowing = self._heard > self._polled
        if flowing and now - self._polled < PATIENCE and not self._has_new_publisher:
            return
        self._polled = now
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self._publishers = len(publishers)
        known, self.offered = self.offered, sorted({publisher.topic_type for publisher in publishers})
        wanted = self._choose(self.offered, [] if flowing else [name for name in self.offered if name not in known])
        policies = self._policies_for(wanted, [p.qos_profile for p in publishers if p.topic_type == wanted])
        if wanted and (wanted, policies) != (self.type_name, self._policies):
            self._subscribe(wanted, policies)

    @property
    def _has_new_publisher(self) -> bool:
        """A reliable subscription is deaf to a best-effort publisher that joins. Counting them is cheap."""
        is_reliable = self._policies[0] != BEST_EFFORT[0]
        return is_reliable and self._node.count_publishers(self._subscription.topic_name) != self._publishers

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
        if offers and type_name in LARGE + SELDOM:  # the latter may have been sent long ago
            return _best(offers, latched=type_name in SELDOM)
        return self._policies if type_name == self.type_name else BEST_EFFORT

    def take(self) -> None:
        """Hear a waiting message now, ahead of the executor."""
        if self._subscription is not None:
            take(self._subscription, self._node.refuse)

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self.type_name, self._policies = None, "", BEST_EFFORT

    def _subscribe(self, type_name: str, policies: Policies) -> None:
        message_type = message_class(type_name)
        self.take()
        self.close()  # a node cannot have one topic in two types
        qos = quality(policies, max(BURST, self._depth) if type_name in BURSTY and self._depth > 1 else self._depth)
        hear = self._on_bytes if type_name in self._readers else self._on_message
        self._subscription = self._node.create_subscription(
            message_type, self.topic, hear, qos, raw=type_name in self._readers
        )
        self._subscription.is_backlog = self._depth == backlog.DEPTH
        self.type_name, self._policies, self._subscribed = type_name, policies, time.monotonic()
        self._node.get_logger().info(f"Listening to {self._subscription.topic_name} ({type_name})")

    def _on_bytes(self, data: bytes) -> None:
        try:
            message = self._readers[self.type_name](data, self._subscription.msg_type)
        except InputError as error:
            message = error
        except Exception as error:
            self._node.refuse(self._subscription.topic_name, error)
            return
        self._on_message(message)

    def _on_message(self, message: RosMessage) -> None:
        self._heard, self._delivered = time.monotonic(), self.type_name
        self._hear(self.type_name, message)


class SourceListener(Listener):
    """Hears an obstacle source. Clouds that come faster than verdicts are left in DDS, which keeps only the newest.

    That is only for one publisher of one frame, with stamps: else a sensor could go unheard, or be misplaced.
    Where each is pushed out by the next before it can be taken, DDS keeps two. A scan is dropped if a newer one waits.
    """

    def __init__(self, node: Any, topic: str, hear: Callable[[str, Any], None], depth: int, period: float) -> None:
        super().__init__(node, topic, hear, depth)
        self._period, self._usual_depth = period, depth
        self._kept, self._misses = depth, 0  # clouds that DDS keeps; fetches since one came
        self._clouds: deque[tuple[float, str]] = deque(maxlen=30)  # the stamps and frames of the last

    @property
    def is_skipping(self) -> bool:
        return hasattr(self._subscription, "is_resting")

    def fetch(self) -> None:
        """Take the newest cloud. If that is still in transit, it has pushed out the last, so the executor takes it."""
        self._subscription.is_resting, self._misses, began = False, self._misses + 1, time.monotonic()
        self.take()
        if self._kept > 1 and time.monotonic() - began < QUICK * self._period:
            self.take()

    def poll(self) -> None:
        super().poll()
        stamps, frames = (stamp for stamp, _ in self._clouds), {frame for _, frame in self._clouds}
        is_single = self.type_name in LARGE and self._publishers == len(frames) == 1 and all(stamps)
        if not is_single and self.is_skipping:
            self._clouds.clear()
            self._subscribe(self.type_name, self._policies)
        elif is_single and not self.is_skipping and self._is_fast:
            self._keep_only(1)
        elif self.is_skipping and self._kept == 1 and self._misses >= MISSES:
            self._keep_only(2)

    def _keep_only(self, count: int) -> None:
        self._depth = self._kept = count
        self._subscribe(self.type_name, self._policies)
        self._subscription.is_resting, self._depth, self._misses = False, self._usual_depth, 0

    @property
    def _is_fast(self) -> bool:
        clouds = self._clouds
        return len(clouds) == clouds.maxlen and 0 < clouds[-1][0] - clouds[0][0] < 0.8 * len(clouds) * self._period

    def _on_message(self, message: RosMessage) -> None:
        if self.type_name in LARGE:
            self._clouds.append((stamp_of(message), frame_of(message)))
        if self.is_skipping:
            self._subscription.is_resting, self._misses = True, 0
        if self.type_name == SCAN and self._publishers == 1:
            message = self._newest(message)
        super()._on_message(message)

    def _newest(self, scan: RosMessage) -> RosMessage:
        """Return the last scan that waits. One that is followed by another sensor's is heard on the way."""
        for _ in range(self._depth):
            if not (newer := backlog.fetch(self._subscription, self._node.refuse)) or newer[0] is None:
                break
            if frame_of(newer[0]) != frame_of(scan):
                super()._on_message(scan)
            scan = newer[0]
        return scan


class CommandListener(Listener):
    """Hears commands: reliably if all their publishers offer that, and in the type that the base reads on ``read_on``.

    It subscribes before there is a publisher, so that the first command is not missed. Where the base does not settle
    the type, a ``loyal`` listener stays with the one that last delivered, and tries another only when that appears.
    """

    def __init__(
        self, node: Any, topic: str, hear: Callable[[str, Any], None], depth: int, read_on: str, *, loyal: bool = False
    ) -> None:
        super().__init__(node, topic, hear, depth)
        self._read_on, self._loyal, self._readers = read_on, loyal, {}  # a command may have to be sent on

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
        return _best(offers)
