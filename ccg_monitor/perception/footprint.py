"""The footprint as a topic tells it, for a robot whose outline changes with its load."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.surroundings import FootprintConfig
from ccg_monitor.geometry import rigid
from ccg_monitor.geometry.polygons import as_xy
from ccg_monitor.perception.observations import Observation, Outline, Unreadable
from ccg_monitor.reasons import NO_REASON, Unknown
from ccg_monitor.timeline.timeline import Timeline

SETTLING = 0.5  # seconds for which an outline may wait for the pose at its stamp
CAUGHT_UP = 0.005  # seconds by which a pose may be short of the stamp
SAME_SIZE, SAME_PLACE = 0.002, 0.02  # metres within which two outlines are one, the rest being noise of the pose
ASTRAY = 0.1  # metres by which the body's origin may lie outside an outline that a pose has placed


class PublishedFootprint:
    """The last outline holds until another comes. Nav2 publishes it in the world, so each is moved back to the body."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._corners: Array | None = None
        self._waiting: list[Outline] = []
        self._placed = 0.0  # when the first outline came since the last one that was placed
        self.trouble = Unknown.NO_FOOTPRINT(topic=topic) if topic else NO_REASON

    def add(self, observation: Observation) -> None:
        if isinstance(observation, Unreadable):
            self._waiting.clear()
            self.trouble = Unknown.UNUSABLE(topic=self._topic, why=observation.reason)
        elif isinstance(observation, Outline):
            self._placed = self._placed if self._waiting else observation.received
            self._waiting = [*self._waiting[-31:], observation]

    def applied_to(self, config: Config) -> Config:
        if self._corners is None:
            return config
        points = tuple(as_xy(self._corners).ravel().tolist())
        return replace(config, footprint=replace(config.footprint, points=points, radius=FootprintConfig.radius))

    def refresh(self, track: Timeline, now: float) -> bool:
        """Take up the latest outline that can be placed, and tell whether that changed the footprint."""
        is_due, before = abs(now - self._placed) > SETTLING, self._corners
        for index, outline in reversed(list(enumerate(self._waiting))):
            if (corners := self._on_body(outline, track, is_due=is_due)) is not None:
                self._waiting, self._placed, self.trouble = self._waiting[index + 1 :], now, NO_REASON
                self._corners = before if before is not None and _are_alike(before, corners) else corners
                break
            if is_due:
                self.trouble = Unknown.FOOTPRINT_UNPLACED(topic=self._topic, frame=outline.frame)
                break
        return self._corners is not before

    def _on_body(self, outline: Outline, track: Timeline, *, is_due: bool) -> Array | None:
        frame, frames, stamp = outline.frame, outline.frames, outline.stamp
        if frame in ("", outline.body) or frames is None:
            return outline.corners
        # Its publisher went by tf, which may differ from the state.
        placement, in_state = frames.place(frame, stamp, outline.body), frames.place(frame, stamp, track.frame)
        if placement is not None and placement.lag <= CAUGHT_UP:
            matrix = placement.matrix
        elif in_state is not None and in_state.on_body:
            matrix = in_state.matrix
        elif in_state is not None and (placement is None or is_due):
            time = track.locate(stamp, outline.received)
            if not (time <= track.end + CAUGHT_UP or is_due) or (pose := track.pose(time)) is None:
                return None
            matrix = rigid.inverse(rigid.from_mount(pose)) @ in_state.matrix
        else:
            return None
        if abs(matrix[2, 2]) < 0.5:  # it stands on edge
            return None
        x, y = matrix[:2, :2] @ as_xy(outline.corners).T + matrix[:2, 3:]
        corners: Array = x + 1j * y
        is_astray = not (in_state and in_state.on_body) and kernels.outline(corners, np.zeros(1, complex))[0] > ASTRAY
        return None if is_astray else corners


def _are_alike(one: Array, other: Array) -> bool:
    if len(one) != len(other) or np.abs(one - other).max() > SAME_PLACE:
        return False
    spans = [np.abs(corners[:, None] - corners) for corners in (one, other)]
    return bool(np.abs(spans[0] - spans[1]).max() <= SAME_SIZE)
