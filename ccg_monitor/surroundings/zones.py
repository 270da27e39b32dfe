"""The configured zones, placed in the state's frame."""

from __future__ import annotations

from dataclasses import replace

from ccg_monitor.config import Config
from ccg_monitor.geometry import rigid
from ccg_monitor.geometry.polygons import as_xy, polygon_from
from ccg_monitor.geometry.regions import Zone
from ccg_monitor.perception.observations import Frames, Track
from ccg_monitor.reasons import NO_REASON, Unknown

STALE = 5.0  # seconds by which the transform of a zone's frame may be behind


class Zones:
    """Call ``refresh`` before reading ``trouble``, ``barriers`` or ``docks``."""

    def __init__(self, config: Config) -> None:
        self._drawn = [
            (Zone(name, as_xy(polygon_from(f"zones.{name}.{kind}", corners)), kind == "keep_in"), kind, zone.frame)
            for name, zone in config.zones.items()
            for kind, corners in zone.polygons.items()
            if zone.enabled
        ]
        self.constrain = any(kind != "contact" for _, kind, _ in self._drawn)
        self.trouble = NO_REASON
        self.barriers = [zone for zone, kind, frame in self._drawn if kind != "contact" and not frame]
        self.docks: list[Zone] = []

    def refresh(self, track: Track, frames: Frames) -> None:
        self.trouble, self.barriers, self.docks = NO_REASON, [], []
        for drawn, kind, frame in self._drawn:
            zone = self._placed(drawn, frame, track, frames) if frame else drawn
            if zone is not None:
                (self.docks if kind == "contact" else self.barriers).append(zone)
            elif kind != "contact":  # without a dock's place, the robot only stops short of it
                self.trouble = Unknown.NO_ZONE_TRANSFORM(name=drawn.name, frame=frame)

    @staticmethod
    def _placed(zone: Zone, frame: str, track: Track, frames: Frames) -> Zone | None:
        frame = frame.lstrip("/")
        placement, current = (frames.place(frame, stamp, track.frame) for stamp in (0.0, track.end))
        if placement is None or current is None or current.lag > STALE:
            return None
        matrix = placement.matrix
        if placement.on_body:
            if (pose := track.pose(track.end)) is None:
                return None
            matrix = rigid.from_mount(pose) @ matrix
        return replace(zone, polygon=zone.polygon @ matrix[:2, :2].T + matrix[:2, 3])
