"""Tells when the body has really touched something, as far as its sensors show."""

from __future__ import annotations

from collections import deque

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.moving.detection import CLEARANCE, LINK
from ccg_monitor.perception.perception import Perception
from ccg_monitor.perception.sensors.rules import FRESH, SPACING
from ccg_monitor.reasons import NO_REASON, Reason, Violation
from ccg_monitor.timeline.timeline import Timeline


class Contacts:
    """A contact is a present return inside the body that has come from outside. A part of the robot never has."""

    def __init__(self) -> None:
        self._past: deque[tuple[float, Array, Array]] = deque()  # returns just outside: in the world, and on the body

    def look(self, perception: Perception, timeline: Timeline, pose: Pose) -> Reason:
        body, now, found, outside = perception.body, timeline.end, NO_REASON, []
        while self._past and not 0 <= now - self._past[0][0] < FRESH:
            self._past.popleft()
        for key, view in perception.latest():
            places = view.hit_points[0][np.abs(view.hit_points[0] - pose.place) < body.reach + LINK]
            if not len(places) or (then := timeline.pose(view.time)) is None or now - view.time > 2 * SPACING:
                continue
            local, is_inside = Pose.of(then).inverse.apply(places), body.signed_distance(pose.inverse.apply(places)) < 0
            outside.append((places[~is_inside], local[~is_inside]))
            if is_inside.any() and self._has_come(places[is_inside], local):
                found = Violation.OBSTACLE(topic=perception.rules[key].source.topic)
        if outside and not (self._past and now - self._past[-1][0] < SPACING / 2):
            self._past.append((now, *map(np.concatenate, zip(*outside, strict=True))))  # type: ignore[arg-type]
        return found

    def _has_come(self, inside: Array, local: Array) -> bool:
        """Tell whether earlier returns near some places have since left their places on the body."""
        return any(
            (~kernels.is_near(on_body[kernels.is_near(places, inside, CLEARANCE)], local, CLEARANCE / 2)).sum() > 1
            for _, places, on_body in self._past
        )
