"""What Nav2 expects of a collision monitor: its state, and a bond. Each exists only where its package is installed."""

from __future__ import annotations

import uuid
from typing import Any

from ccg_monitor.config import Config
from ccg_monitor.errors import InputError
from ccg_monitor.guard.decision import Decision
from ccg_monitor.reasons import Restraint, Violation
from ccg_monitor.ros.discovery import message_class
from ccg_monitor.ros.inputs import check_name

# The values of CollisionMonitorState.action_type.
DO_NOTHING, STOP, SLOWDOWN, APPROACH, LIMIT = range(5)
ZONE_ACTIONS = {Restraint.STOP_ZONE: STOP, Restraint.SLOW_ZONE: SLOWDOWN, Restraint.LIMIT_ZONE: LIMIT}
BOND_TIMEOUT = 4.0  # seconds; it only informs, since the manager goes by its own


def installed(type_name: str) -> Any:
    """Return the class of a message or a service, or None."""
    try:
        return message_class(type_name)
    except InputError:
        return None


class StateReport:
    """Publishes what the guard does, whenever that changes."""

    def __init__(self, node: Any, config: Config) -> None:
        self._node, self._last = node, (DO_NOTHING, "")
        topic, self._type = config.nav2.state_topic, installed("nav2_msgs/msg/CollisionMonitorState")
        self._publisher = None
        if topic and self._type:
            self._publisher = node.create_publisher(self._type, check_name(node, "nav2.state_topic", topic), 10)

    def tell(self, decision: Decision, config: Config) -> None:
        if self._publisher is not None and (state := _state(decision, config)) != self._last:
            self._last = state
            self._publisher.publish(self._type(action_type=state[0], polygon_name=state[1]))

    def close(self) -> None:
        if self._publisher is not None:
            self._node.destroy_publisher(self._publisher)


def _state(decision: Decision, config: Config) -> tuple[int, str]:
    if decision.action == "pass":
        return DO_NOTHING, ""
    cause, is_stop = decision.reason.cause, decision.action == "stop"
    for entry, action in ZONE_ACTIONS.items():
        for name, zone in config.body_zones.items() if cause == entry.word else ():
            if decision.reason == entry(name=name):
                return action, zone.group or name
    # As in Nav2, an approach stays one when it has come down to a standstill.
    return STOP if is_stop and cause.upper() not in Violation.__members__ else APPROACH, cause


def answer_every_transition(node: Any) -> None:
    """Have an impossible transition refused. Before Kilted, rclpy raises and never replies, so its caller hangs."""
    service = next(service for service in node.services if service.srv_name.endswith("change_state"))
    change = service.callback

    def answer(request: Any, response: Any) -> Any:
        state = node._state_machine.current_state[1]
        try:
            response = change(request, response)
        except Exception:
            response.success = False
        if not response.success and state == node._state_machine.current_state[1] != "unconfigured":
            advice = "; for a lifecycle manager, set node.autostart: false" * node.get_parameter("node.autostart").value
            name = request.transition.label or request.transition.id
            node.get_logger().error(f"Refused the transition {name} in the state {state}{advice}")
        return response

    service.callback = answer


class Bond:
    """The heartbeat by which a lifecycle manager knows that the node is alive.

    It beats from the thread that gives the verdicts, so a node that hangs is noticed too. As with Nav2's own servers,
    the loss of the manager changes nothing, and so its half of the bond is not read.
    """

    def __init__(self, node: Any, period: float) -> None:
        self._node, self._period, self._type = node, period, installed("bond/msg/Status")
        self._publisher = node.create_publisher(self._type, "bond", 5) if self._type else None
        self._instance = ""  # empty while there is no bond

    def form(self) -> None:
        self._instance = str(uuid.uuid4())
        self.beat()

    def beat(self, *, active: bool = True) -> None:
        if self._publisher is not None and self._instance:
            status = self._type(id=self._node.get_name(), instance_id=self._instance, active=active)
            status.heartbeat_timeout, status.heartbeat_period = BOND_TIMEOUT, self._period
            status.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(status)

    def end(self) -> None:
        self.beat(active=False)
        self._instance = ""
