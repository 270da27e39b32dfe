"""The guard's place between the controller and the base: commands in, what the guard decided out."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.duration import Duration
from rclpy.time import Time

from ccg_monitor.errors import InputError
from ccg_monitor.guard.decision import Decision
from ccg_monitor.messages import fields
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown, internal_error
from ccg_monitor.ros.discovery import CommandListener, message_class, readers_types
from ccg_monitor.ros.inputs import resolved
from ccg_monitor.ros.nav2 import StateReport

LONGEST_STALL = 0.25  # seconds, or a period if that is more, by which a cycle may start late
ZEROS_FOR = 1.0  # seconds for which a lasting fault repeats its zero


def stall(seconds: float, period: float) -> Reason:
    """Judge the time since a cycle began."""
    return (
        Unknown.NODE_STALLED(seconds=seconds - period) if seconds - period > max(period, LONGEST_STALL) else NO_REASON
    )


class Relay:
    """Exists only with ``guard.enabled``, and publishes only between ``open`` and ``shut``.

    ``fail`` is told of an error inside the guard, and ``tell`` of each decision once it has been sent.
    """

    def __init__(
        self,
        node: Any,
        monitor: ManagedMonitor,
        fail: Callable[[Exception], None],
        tell: Callable[[float, Decision], None],
    ) -> None:
        self._node, self._monitor, self._fail, self._tell = node, monitor, fail, tell
        topics = {topic.role: topic for topic in monitor.topics}
        self._out = topics["input"].name
        if (name := resolved(node, topics["guard"])) == resolved(node, topics["input"]):
            raise InputError(f"guard.topic and input.topic are both {name}: the guard would feed itself")
        self._listener = CommandListener(node, topics["guard"].name, self._hear, 1, self._out, loyal=True)
        self._report = StateReport(node, monitor.config)
        self._publisher: Any = None
        self._type_name = ""
        self._latest: Any = None  # the last command that could be read, and when it came
        self._latest_time = 0.0
        self._commanded = False  # whether a command has come in the publisher's type
        self._open = False
        self._fault, self._fault_began = NO_REASON, 0.0
        self._cycle_began = time.monotonic()
        self._problem = NO_REASON
        self._decision: Decision | None = None

    def open(self) -> None:
        self._open = True

    def shut(self, reason: Reason) -> None:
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
            self._problem = Unknown.UNUSABLE(topic=self._listener.topic, why=error)
        # The publisher is made ahead of the first command, so that the base has found it by then. Once commands
        # have come, only one of another type changes it, or a base that reads no other.
        heard = self._listener.type_name
        if heard not in ("", self._type_name) and (
            not self._commanded or readers_types(self._node, self._out) == {heard}
        ):
            self._publish_in(heard)

    def serve(self) -> None:
        """Answer a command that is waiting. Between the parts of a cycle, this spares it the wait for the rest."""
        self._listener.take()

    def send_unasked(self, decision: Decision | None) -> None:
        if self._open and decision is not None:
            self._send(decision)

    def note_fault(self, fault: Reason, began: float) -> None:
        """Call this every period, with why the verdict cannot be trusted, if so, and when the cycle began."""
        self._cycle_began = began
        if fault and not self._fault:
            self._fault_began = time.monotonic()
        self._fault = fault
        if fault and self._open and not self._monitor.bypass and time.monotonic() - self._fault_began < ZEROS_FOR:
            self._halt(fault)

    def status(self) -> dict[str, object]:
        decision = self._decision
        action = "bypass" if self._open and self._monitor.bypass else decision.action if decision else "none"
        return {
            "guard_action": action,
            "guard_scale": float(decision.scale) if decision else 0.0,
            "guard_reason": decision.reason if decision else "",
            "guard_cause": decision.reason.cause if decision else "",
        }

    def hints(self) -> Iterator[Reason]:
        if self._problem:
            yield self._problem
        if self._monitor.bypass:
            yield Hint.GUARD_BYPASSED()
        if len(self._node.get_publishers_info_by_topic(self._out)) > (self._publisher is not None):
            yield Hint.OTHER_PUBLISHER(topic=self._out)
        if len(self._listener.offered) > 1:
            yield Hint.SEVERAL_TYPES(topic=self._listener.topic, type=self._listener.type_name)
        if self._type_name and readers_types(self._node, self._out) - {self._type_name}:
            yield Hint.READ_IN_OTHER_TYPE(topic=self._out, type=self._type_name)

    def close(self) -> None:
        self._listener.close()
        self._report.close()
        self._destroy_publisher()

    def _publish_in(self, type_name: str) -> None:
        if self._open and self._commanded:  # or a base that reads the old type would be left with its last command
            self._halt(Hint.SEVERAL_TYPES(topic=self._listener.topic, type=type_name))
            self._publisher.wait_for_all_acked(Duration(seconds=0.03))
        self._destroy_publisher()
        self._publisher = self._node.create_publisher(message_class(type_name), self._out, 10)
        self._type_name = type_name

    def _destroy_publisher(self) -> None:
        if self._publisher is not None:
            self._node.destroy_publisher(self._publisher)
        self._publisher, self._type_name, self._latest, self._commanded = None, "", None, False

    def _hear(self, type_name: str, message: RosMessage) -> None:
        if not self._open:
            return
        if type_name != self._type_name:
            self._publish_in(type_name)
        self._commanded = True
        if fault := self._distrust():
            self._halt(fault)
            return
        now = self._node.now()
        try:
            decision = self._monitor.receive(self._listener.topic, type_name, message, now)
            assert decision is not None
            if decision.reason.cause == Unknown.UNUSABLE.word:
                self._problem = decision.reason
            else:
                self._latest, self._latest_time, self._problem = message, now, NO_REASON
            if fault := self._distrust():
                self._halt(fault)
            elif decision.action == "pass":
                self._publisher.publish(message)
                self._note(decision)
            else:
                self._send(decision)
        except Exception as error:
            self._halt(internal_error(error))
            self._fail(error)

    def _distrust(self) -> Reason:
        """Return why no command may pass. One that has waited through a stall comes before the cycle that notices."""
        if self._monitor.bypass:
            return NO_REASON
        return self._fault or stall(time.monotonic() - self._cycle_began, self._monitor.config.period)

    def _halt(self, reason: Reason) -> None:
        try:
            decision = self._monitor.halt(self._node.now(), reason)
        except Exception as error:  # the base must be stopped all the same
            config = self._monitor.config
            is_known = bool(config.guard.fallback) or not config.is_filtered
            decision = Decision("stop", 0.0, config.guard.fallback, reason, send=is_known)
            self._fail(error)
        self._send(decision)

    def _note(self, decision: Decision) -> None:
        self._decision = decision
        try:
            self._report.tell(decision, self._monitor.config)
            self._tell(self._node.now(), decision)
        except Exception as error:
            self._fail(error)

    def _send(self, decision: Decision) -> None:
        self._publish(decision)
        self._note(decision)

    def _publish(self, decision: Decision) -> None:
        if self._publisher is None or not decision.send:
            return
        blank = self._publisher.msg_type()
        message = blank if self._latest is None else copy.deepcopy(self._latest)
        if (message := self._monitor.altered(self._type_name, message, blank, decision)) is None:
            return
        # A base may drop a command whose stamp is old. It stays on the controller's clock, and zero stays zero.
        if hasattr(message, "header") and (self._latest is None or fields.stamp_of(self._latest)):
            offset = 0.0 if self._latest is None else fields.stamp_of(self._latest) - self._latest_time
            message.header.stamp = Time(seconds=max(0.0, self._node.now() + offset)).to_msg()
        self._publisher.publish(message)
