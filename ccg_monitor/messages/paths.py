"""A planner's path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.messages.fields import RosMessage, frame_of
from ccg_monitor.messages.sensors import check_size

MAX_POSES = 100_000


@dataclass(frozen=True)
class Plan:
    frame: str
    points: Array  # (N, 2); none if there is no path at present


NO_PLAN = Plan("", np.empty((0, 2)))


def plan_from(type_name: str, message: RosMessage) -> Plan:
    """Read a ``nav_msgs/Path``, or raise ``InputError``."""
    if not type_name.endswith("/Path"):
        raise InputError(f"{type_name} is no nav_msgs/Path")
    check_size(len(message.poses), MAX_POSES, "poses")
    points = np.reshape([(one.pose.position.x, one.pose.position.y) for one in message.poses], (-1, 2))
    if not (np.abs(points) < 1e8).all():
        raise InputError("a position in it is not finite")
    return Plan(frame_of(message), points.astype(float))
