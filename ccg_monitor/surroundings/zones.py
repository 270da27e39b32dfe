"""The configured zones, placed in the state's frame."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.geometry import rigid
from ccg_monitor.geometry.polygons import as_complex, as_xy, polygon_from
from ccg_monitor.geometry.regions import Zone
from ccg_monitor.perception.observations import Frames, Track
from ccg_monitor.reasons import NO_REASON, Unknown

STALE = 5.0  # seconds by which the transform of a zone's frame may be behind


class _Group:
    """The zones of one kind in one frame, each within a disc. Only those that are asked for are placed."""

    def __init__(self, zones: list[Zone]) -> None:
        self.zones = zones
        self.matrix: Array | None = None  # of their frame in the state's
        self._middles = np.array([zone.polygon.mean(axis=0) for zone in zones])
        self.radii = np.array([np.hypot(*(zone.polygon - zone.polygon.mean(axis=0)).T).max() for zone in zones])

    def distances(self, place: complex) -> Array:
        return np.abs(as_complex(self._moved(self._middles)) - place)

    def placed(self, chosen: Array | None = None) -> list[Zone]:
        zones = self.zones if chosen is None else [self.zones[index] for index in np.flatnonzero(chosen)]
        return [replace(zone, polygon=self._moved(zone.polygon)) for zone in zones]

    def _moved(self, points: Array) -> Array:
        assert self.matrix is not None
        return np.asarray(points @ self.matrix[:2, :2].T + self.matrix[:2, 3])


class Zones:
    """Call ``refresh`` before reading anything else."""

    def __init__(self, config: Config) -> None:
        drawn: dict[tuple[str, str], list[Zone]] = {}
        for name, zone in config.zones.items():
            for kind, corners in zone.polygons.items() if zone.enabled else ():
                polygon = as_xy(polygon_from(f"zones.{name}.{kind}", corners))
                drawn.setdefault((kind, zone.frame), []).append(Zone(name, polygon, kind == "keep_in"))
        self._groups = {key: _Group(zones) for key, zones in drawn.items()}
        for (_, frame), group in self._groups.items():
            group.matrix = None if frame else np.eye(4)
        self.constrain = any(kind != "contact" for kind, _ in drawn)
        self.trouble = NO_REASON

    def refresh(self, track: Track, frames: Frames) -> None:
        self.trouble = NO_REASON
        for (kind, frame), group in self._groups.items():
            group.matrix = _matrix(frame.lstrip("/"), track, frames) if frame else group.matrix
            if group.matrix is None and kind != "contact":  # without a dock's place, the robot only stops short of it
                self.trouble = Unknown.NO_ZONE_TRANSFORM(name=group.zones[-1].name, frame=frame)

    @property
    def barriers(self) -> list[Zone]:
        return self._all("keep_in") + self._all("keep_out")

    @property
    def docks(self) -> list[Zone]:
        return self._all("contact")

    def barriers_near(self, center: complex, reach: float, within: float | None) -> list[Zone]:
        """Return those that may be within a distance of something inside a disc; without one, that may be nearest."""
        groups = [(group, group.distances(center)) for group in self._placed("keep_out")]
        if within is None:
            within = reach + min(((apart + group.radii).min() for group, apart in groups), default=math.inf)
        near = (group.placed(apart - group.radii <= reach + within) for group, apart in groups)
        return self._all("keep_in") + [zone for zones in near for zone in zones]

    def _placed(self, kind: str) -> list[_Group]:
        return [group for (own, _), group in self._groups.items() if own == kind and group.matrix is not None]

    def _all(self, kind: str) -> list[Zone]:
        return [zone for group in self._placed(kind) for zone in group.placed()]


def _matrix(frame: str, track: Track, frames: Frames) -> Array | None:
    placement, current = (frames.place(frame, stamp, track.frame) for stamp in (0.0, track.end))
    if placement is None or current is None or current.lag > STALE:
        return None
    if not placement.on_body:
        return placement.matrix
    pose = track.pose(track.end)
    return None if pose is None else rigid.from_mount(pose) @ placement.matrix
