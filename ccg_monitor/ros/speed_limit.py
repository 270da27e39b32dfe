"""Tells the controller how fast it may follow its path, so that it slows down before the guard has to."""

from __future__ import annotations

import math
from typing import Any

from std_msgs.msg import Float64

from ccg_monitor.config import Config
from ccg_monitor.ros.inputs import check_name
from ccg_monitor.ros.nav2 import installed

NO_LIMIT, LEAST_LIMIT = 0.0, 0.02  # in Nav2's message, zero lifts the limit


class SpeedLimit:
    """Nav2's controllers take any limit as their top speed, even one above their own.

    So a limit is sent only while it is below a speed that has been asked for.
    """

    def __init__(self, node: Any, config: Config) -> None:
        self._node, self._limit, self._last = node, None, NO_LIMIT
        if (topic := config.nav2.speed_limit_topic) and (kind := installed("nav2_msgs/msg/SpeedLimit")):
            self._limit = node.create_publisher(kind, check_name(node, "nav2.speed_limit_topic", topic), 10)
        self._plain = node.create_publisher(Float64, "~/allowed_speed", 10)

    def publish(self, allowed: float, fastest: float) -> None:
        """``allowed`` is NaN without a path, and ``fastest`` is the most that the controller has asked for."""
        self._plain.publish(Float64(data=float(allowed)))
        limit = float(max(allowed, LEAST_LIMIT)) if max(allowed, LEAST_LIMIT) < fastest else NO_LIMIT
        if self._limit is not None and (limit, self._last) != (NO_LIMIT, NO_LIMIT):
            message, self._last = self._limit.msg_type(percentage=False, speed_limit=limit), limit
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._limit.publish(message)

    def close(self) -> None:
        self.publish(math.nan, 0.0)
        for publisher in filter(None, (self._plain, self._limit)):
            self._node.destroy_publisher(publisher)
