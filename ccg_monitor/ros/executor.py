"""A single-threaded executor that survives its callbacks and spends less on each message."""

from __future__ import annotations

import contextlib
import time
import traceback
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.subscription import Subscription
from rclpy.timer import Timer

SERVICE_INTERVAL = 0.1  # seconds


class LeanExecutor(SingleThreadedExecutor):
    """Looks at services and events only now and then.

    rclpy builds its wait set anew for every message, and a lifecycle node has some twenty of those to put in it.
    The node must have a timer that wakes it several times a second.
    """

    def __init__(self, node: Any) -> None:
        super().__init__()
        self._node = node
        self._services_due = 0.0
        self._with_services = True
        self.add_node(node)
        # rclpy wakes the executor after every callback, for the sake of other threads. There are none, and each
        # wake-up builds a wait set for nothing.
        with contextlib.suppress(AttributeError):
            self._guard.trigger = lambda: None

    def can_execute(self, entity: Any) -> bool:
        return (self._with_services or isinstance(entity, Subscription | Timer)) and super().can_execute(entity)

    def get_nodes(self) -> list[Any]:
        """rclpy calls this once before it builds each wait set."""
        now = time.monotonic()
        self._with_services = now >= self._services_due
        if self._with_services:
            self._services_due = now + SERVICE_INTERVAL
        return [self._node]

    def spin_once(self, timeout_sec: float | None = None) -> None:
        try:
            super().spin_once(timeout_sec)
        except Exception:  # such as a lifecycle transition that is not possible, before ROS 2 Kilted
            self._node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
