"""The configured zones, placed in the state's frame."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.geometry.polygons import as_complex, as_xy, polygon_from
from ccg_monitor.geometry.regions import Zone
from ccg_monitor.perception.observations import Frames
from ccg_monitor.perception.sensors.placing import to_state
from ccg_monitor.reasons import NO_REASON, Reason, Unknown
from ccg_monitor.timeline.timeline import Timeline

STALE = 5.0  # seconds by which the transform of a zone's frame may be behind


class Zones:
    """Call ``refresh`` before reading anything else. Only the zones that are asked for are placed."""

    def __init__(self, config: Config) -> None:
        self._groups: dict[tuple[str, str], list[Zone]] = {}  # by kind and frame
        for name, zone in config.zones.items():
            for kind, corners in zone.polygons.items() if zone.enabled else ():
                polygon = as_xy(polygon_from(f"zones.{name}.{kind}", corners))
                self._groups.setdefault((kind, zone.frame), []).append(Zone(name, polygon, kind == "keep_in"))
        self._discs = {key: np.array([zone.disc for zone in zones]).T for key, zones in self._groups.items()}
        self._matrices = {frame: None if frame else np.eye(4) for _, frame in self._groups}  # into the state's frame
        self.limit_speed = any(kind == "slow" for kind, _ in self._groups)
        self.constrain = any(kind.startswith("keep") for kind, _ in self._groups)

    def refresh(self, track: Timeline, frames: Frames) -> Reason:
        """Return why some zone cannot be placed. Without a dock's place, the robot only stops short of it."""
        self._matrices |= {frame: frame_matrix(frame, track, frames) for frame in self._matrices if frame}
        for (kind, frame), zones in self._groups.items():
            if self._matrices[frame] is None and kind != "contact":
                return Unknown.NO_ZONE_TRANSFORM(name=zones[-1].name, frame=frame)
        return NO_REASON

    def placed(
        self, kind: str, center: complex = 0j, reach: float = math.inf, within: float | None = 0.0
    ) -> list[Zone]:
        """Return those that may be within a distance of something inside a disc; with None, that may be nearest."""
        found = []
        for (own, frame), zones in self._groups.items():
            if own == kind and (matrix := self._matrices[frame]) is not None:
                turn, shift, discs = matrix[:2, :2].T, matrix[:2, 3], self._discs[own, frame]
                apart = np.abs(as_complex(discs[:2].T @ turn + shift) - center)
                limit = reach + (reach + (apart + discs[2]).min() if within is None else within)
                near = np.flatnonzero(apart - discs[2] <= limit)
                found += [replace(zones[index], polygon=zones[index].polygon @ turn + shift) for index in near]
        return found


def frame_matrix(frame: str, track: Timeline, frames: Frames) -> Array | None:
    """Return the latest motion from a frame to the state's; None if that is not known, or stale."""
    placement, current = (frames.place(frame.lstrip("/"), stamp, track.frame) for stamp in (0.0, track.end))
    if placement is None or current is None or current.lag > STALE:
        return None
    return to_state(placement, track.pose(track.end))
