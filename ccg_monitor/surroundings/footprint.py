"""The footprint as a topic tells it, for a robot whose outline changes with its load."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.surroundings import FootprintConfig
from ccg_monitor.geometry import rigid
from ccg_monitor.geometry.polygons import as_xy
from ccg_monitor.perception.observations import Observation, Outline, Track, Unreadable
from ccg_monitor.reasons import NO_REASON, Reason, Unknown

SETTLING = 0.5  # seconds for which an outline may wait for the pose at its stamp
CAUGHT_UP = 0.005  # seconds by which a pose may be short of the stamp
SAME_SIZE, SAME_PLACE = 0.002, 0.02  # metres within which two outlines are one, the rest being noise of the pose
ASTRAY = 0.1  # metres by which the body's origin may lie outside an outline that a pose has placed


class PublishedFootprint:
    """The last outline holds until another comes. Nav2 publishes it in the world, so each is moved back to the body."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._corners: Array | None = None
        self._waiting: deque[Outline] = deque(maxlen=32)
        self._placed = 0.0  # when the first outline came since the last one that was placed
        self.trouble = Unknown.NO_FOOTPRINT(topic=topic) if topic else NO_REASON

    def add(self, observation: Observation) -> None:
        if isinstance(observation, Unreadable):
            self._waiting.clear()
            self.trouble = Unknown.UNUSABLE(topic=self._topic, why=observation.reason)
        elif isinstance(observation, Outline):
            self._placed = self._placed if self._waiting else observation.received
            self._waiting.append(observation)

    def applied_to(self, config: Config) -> Config:
        if self._corners is None:
            return config
        points = tuple(as_xy(self._corners).ravel().tolist())
        return replace(config, footprint=replace(config.footprint, points=points, radius=FootprintConfig.radius))

    def refresh(self, track: Track, now: float) -> bool:
        """Take up the latest outline that can be placed, and tell whether that changed the footprint."""
        for index in reversed(range(len(self._waiting))):
            is_due = abs(now - self._placed) > SETTLING
            corners = self._on_body(self._waiting[index], track, is_due=is_due)
            if isinstance(corners, Reason):
                if is_due:
                    self.trouble = corners
                    return False
                continue
            for _ in range(index + 1):
                self._waiting.popleft()
            self._placed, self.trouble = now, NO_REASON
            if self._corners is not None and _are_alike(self._corners, corners):
                return False
            self._corners = corners
            return True
        return False

    def _on_body(self, outline: Outline, track: Track, *, is_due: bool) -> Array | Reason:
        frame, frames, stamp = outline.frame, outline.frames, outline.stamp
        if frame in ("", outline.body) or frames is None:
            return outline.corners
        unplaced = Unknown.FOOTPRINT_UNPLACED(topic=self._topic, frame=frame)
        # Its publisher went by tf, which may differ from the state.
        placement, in_state = frames.place(frame, stamp, outline.body), frames.place(frame, stamp, track.frame)
        if placement is not None and placement.lag <= CAUGHT_UP:
            matrix = placement.matrix
        elif in_state is not None and in_state.on_body:
            matrix = in_state.matrix
        elif in_state is not None and (placement is None or is_due):
            time = track.locate(stamp, outline.received)
            if not (time <= track.end + CAUGHT_UP or is_due) or (pose := track.pose(time)) is None:
                return unplaced
            matrix = rigid.inverse(rigid.from_mount(pose)) @ in_state.matrix
        else:
            return unplaced
        if abs(matrix[2, 2]) < 0.5:  # it stands on edge
            return unplaced
        x, y = matrix[:2, :2] @ as_xy(outline.corners).T + matrix[:2, 3:]
        corners: Array = x + 1j * y
        is_astray = not (in_state and in_state.on_body) and kernels.outline(corners, np.zeros(1, complex))[0] > ASTRAY
        return unplaced if is_astray else corners


def _are_alike(one: Array, other: Array) -> bool:
    if len(one) != len(other) or np.abs(one - other).max() > SAME_PLACE:
        return False
    spans = [np.abs(corners[:, None] - corners) for corners in (one, other)]
    return bool(np.abs(spans[0] - spans[1]).max() <= SAME_SIZE)
