"""The guard's place between the controller and the base: commands in, what the guard decided out."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.duration import Duration
from rclpy.time import Time

from ccg_monitor.errors import InputError
from ccg_monitor.guard.guard import Decision, Guard
from ccg_monitor.messages import fields
from ccg_monitor.messages.feed import Feed
from ccg_monitor.monitor.monitor import Monitor
from ccg_monitor.ros.discovery import Listener, message_class
from ccg_monitor.ros.inputs import resolved

TWIST_FIELDS = tuple(f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz")
SPEEDS = {
    "geometry_msgs/msg/Twist": TWIST_FIELDS,
    "geometry_msgs/msg/TwistStamped": tuple(f"twist.{name}" for name in TWIST_FIELDS),
}
ZEROS_FOR = 1.0  # seconds for which a lasting fault repeats its zero


class Relay:
    """Exists only with ``guard.enabled``, and publishes only between ``open`` and ``shut``.

    ``fail`` is told of an error inside the guard.
    """

    def __init__(
        self, node: Any, monitor: Monitor, guard: Guard, feed: Feed, fail: Callable[[Exception], None]
    ) -> None:
        self._node, self._monitor, self._feed, self._fail = node, monitor, feed, fail
        self.guard = guard
        topics = {topic.role: topic for topic in feed.topics}
        self._out = topics["input"].name
        if (name := resolved(node, topics["guard"])) == resolved(node, topics["input"]):
            raise InputError(f"guard.topic and input.topic are both {name}: the guard would feed itself")
        self._listener = Listener(node, topics["guard"].name, self._hear, depth=1, read_on=self._out)
        self._publisher: Any = None
        self._type_name = ""
        self._latest: Any = None  # the last command that could be read, and when it came
        self._latest_time = 0.0
        self._open = False
        self._fault, self._fault_began = "", 0.0
        self._problem = ""
        self._decision: Decision | None = None

    def open(self) -> None:
        self._open = True

    def shut(self, reason: str) -> None:
        """Stop the base, and pass nothing on from here."""
        if self._open:
            self._open = False
            self._halt(reason)
            if self._publisher is not None:
                self._publisher.wait_for_all_acked(Duration(seconds=0.3))

    def poll(self) -> None:
        try:
            self._listener.poll()
        except InputError as error:
            self._problem = f"{self._listener.topic} cannot be used: {error}"
        # Made ahead of the first command, so that the base has found it by then.
        if self._listener.type_name not in ("", self._type_name):
            self._destroy_publisher()
            self._publisher = self._node.create_publisher(message_class(self._listener.type_name), self._out, 10)
            self._type_name = self._listener.type_name

    def serve(self) -> None:
        """Answer a command that is waiting. Between the parts of a cycle, this spares it the wait for the rest."""
        self._listener.take()

    def recheck(self, now: float, fault: str) -> None:
        """Call this every period. ``fault`` says why the monitor's verdict cannot be trusted, if so."""
        if fault and not self._fault:
            self._fault_began = time.monotonic()
        self._fault = fault
        if not self._open:
            return
        if fault and not self.guard.bypass:
            if time.monotonic() - self._fault_began < ZEROS_FOR:
                self._halt(fault)
        elif (decision := self.guard.recheck(now)) is not None:
            self._send(decision)

    def status(self) -> dict[str, object]:
        decision = self._decision
        action = "bypass" if self._open and self.guard.bypass else decision.action if decision else "none"
        return {
            "guard_action": action,
            "guard_scale": float(decision.scale) if decision else 0.0,
            "guard_reason": decision.reason if decision else "",
        }

    def hints(self) -> Iterator[str]:
        if self._problem:
            yield self._problem
        if self.guard.bypass:
            yield "the guard is bypassed: every command passes until ~/bypass_guard is called with false"
        if len(self._node.get_publishers_info_by_topic(self._out)) > (self._publisher is not None):
            yield f"another node publishes on {self._out}: its commands are neither guarded nor known to the monitor"
        if self._type_name and any(
            reader.topic_type != self._type_name for reader in self._node.get_subscriptions_info_by_topic(self._out)
        ):
            yield f"{self._out} is read in another type: the guard sends {self._type_name}, as it receives"

    def close(self) -> None:
        self._listener.close()
        self._destroy_publisher()

    def _destroy_publisher(self) -> None:
        if self._publisher is not None:
            self._node.destroy_publisher(self._publisher)
        self._publisher, self._type_name, self._latest = None, "", None

    def _hear(self, type_name: str, message: Any) -> None:
        if not self._open:
            return
        now = self._node.now()
        try:
            command = self._feed.command(type_name, message, now)
            self._latest, self._latest_time, self._problem = message, now, ""
            if self._fault and not self.guard.bypass:
                self._halt(self._fault)
            elif (decision := self.guard.vet(command)).action == "pass":
                self._publisher.publish(message)
                self._decision = decision
            else:
                self._send(decision)
        except InputError as error:
            self._problem = f"{self._listener.topic} cannot be used: {error}"
            self._halt(self._problem)
        except Exception as error:
            self._halt(f"internal error: {error!r}")
            self._fail(error)

    def _halt(self, reason: str) -> None:
        try:
            decision = self.guard.halt(self._node.now(), reason)
        except Exception as error:  # the base must be stopped all the same
            decision = Decision("stop", 0.0, self._monitor.config.guard.fallback, reason)
            self._fail(error)
        self._send(decision)

    def _send(self, decision: Decision) -> None:
        self._decision = decision
        if self._publisher is None or not decision.send:
            return
        blank = self._publisher.msg_type()
        planar = self._monitor.config.model == "planar"
        try:
            message = self._altered(blank if self._latest is None else copy.deepcopy(self._latest), decision)
        except InputError:
            if not planar:
                return  # no command has shown the lengths of the message's arrays, so none has passed either
            message = blank
        # A base may drop a command whose stamp is old. It stays on the controller's clock, and zero stays zero.
        if hasattr(message, "header") and (self._latest is None or fields.stamp_of(self._latest)):
            offset = 0.0 if self._latest is None else fields.stamp_of(self._latest) - self._latest_time
            message.header.stamp = Time(seconds=max(0.0, self._node.now() + offset)).to_msg()
        self._publisher.publish(message)

    def _altered(self, message: Any, decision: Decision) -> Any:
        config = self._monitor.config
        paths = self._feed.paths("input", self._type_name, message)
        if config.model == "linear":
            values = dict(zip(paths, decision.values, strict=False))
        elif decision.action == "stop":
            # Any field may hold NaN. Of a user's own type, the others may be a mode or an id, and so they stay.
            every = fields.numeric_fields(message) if self._type_name in SPEEDS or not config.input.fields else paths
            values = dict.fromkeys(every, 0.0)
        else:
            steered = self._feed.command(self._type_name, message, 0.0).steered
            speeds = [path for path in SPEEDS.get(self._type_name, paths) if not (steered and path == paths[-1])]
            values = {path: fields.read(message, path) * decision.scale for path in speeds}
        for path, value in values.items():
            fields.write(message, path, value)
        return message
