"""All sources and the one local map that they feed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles, joined
from ccg_monitor.mapping.local_map import LocalMap
from ccg_monitor.mapping.memory import lone_returns
from ccg_monitor.mapping.tracks import MOST_MOVING
from ccg_monitor.mapping.walking import Movers
from ccg_monitor.reasons import NO_REASON, Reason, Unknown, Violation
from ccg_monitor.sensing.observations import Observation, Track
from ccg_monitor.sensing.rules import Rules
from ccg_monitor.sensing.sensor import Sensor
from ccg_monitor.sensing.sources import Source
from ccg_monitor.surroundings.encounters import lurkers
from ccg_monitor.surroundings.hazards import Hazard
from ccg_monitor.surroundings.unseen import BlindCreep, Sight

LONGEST_SILENCE = 60.0  # seconds; after more, it is taken to be the clock that has jumped
STRAY = 0.1  # metres or radians
LEAP = 0.1  # seconds over which the motion before a break is taken


class Perception:
    """Call ``refresh`` before reading anything."""

    def __init__(self, config: Config, body: Body, track: Track) -> None:
        self._track, self.map, self.creep = track, LocalMap(config, body), BlindCreep()
        self.sources: dict[str, Source] = {}
        self._time = math.nan  # on the state's clock
        self._break: tuple[float, Array, Array] | None = None  # the last time before it, the pose, and its rate
        self.reconfigure(config, body)

    def reconfigure(self, config: Config, body: Body) -> None:
        self._config = self.map.config = config
        self._body = self.map.free.body = body
        known, self.sources, self._refreshed = self.sources, {}, math.nan
        for key, settings in config.active_sources.items():
            rules = Rules(settings, config.blind.gap, config.footprint, body)
            if settings.enabled and key in known and known[key].topic == settings.topic:
                self.sources[key] = known.pop(key)
                self.sources[key].configure(rules)
            elif settings.enabled:
                self.sources[key] = Source(key, rules, self._track, self.map)
        for source in known.values():
            source.close()
            self.map.trackers.pop(source.key, None)

    def add(self, observation: Observation) -> None:
        if observation.source in self.sources:
            self.sources[observation.source].add(observation)
            self._refreshed = math.nan

    def forget(self) -> None:
        """The next pose does not continue the last."""
        end = self._track.end
        last, later = self._track.pose(end), self._track.pose(end + LEAP)
        if self._break is None and last is not None and later is not None:
            self._break = end, last, (later - last) / LEAP
        for source in self.sources.values():
            source.forget()
        self.map.restart()
        self.creep.restart()
        self._refreshed = math.nan

    def refresh(self, now: float) -> None:
        """Bring what has arrived into the map."""
        if now == self._refreshed:
            return
        self._refreshed, self._time, end = now, self._track.locate(0.0, now), self._track.end
        pose = self._track.pose(end)
        if self._break is not None and pose is not None:
            (then, last, rate), self._break = self._break, None
            self._bridge(last, rate, end - then, pose)
        for source in self.sources.values():
            source.refresh(now)
        self.map.is_pose_trusted = not self._odometry_doubt()
        for name in ("hazards", "movers"):
            self.__dict__.pop(name, None)
        if pose is not None and self.sources:
            self.creep.advance(pose, self.sight, self._config.blind.creep)

    def _bridge(self, last: Array, rate: Array, silence: float, pose: Array) -> None:
        """Take the obstacles across a break: along with the body, unless it may have driven to its new pose."""
        if not self._config.state.timeout < silence < LONGEST_SILENCE:
            self.map.memory.carry(last + rate * (silence if 0 < silence < LONGEST_SILENCE else 0.0), pose, maybe=False)
        elif np.abs(pose - last).max() > np.abs(rate).max() * silence + STRAY:
            self.map.memory.carry(last, pose, maybe=True)

    def _sensors(self) -> Iterator[tuple[Source, Sensor]]:
        return ((source, sensor) for source in self.sources.values() for sensor in source.sensors.values())

    @property
    def trouble(self) -> Reason:
        """Why some source is of no use."""
        return next((source.trouble for source in self.sources.values() if source.trouble), NO_REASON)

    @property
    def doubt(self) -> Reason:
        """Why the map is good for a creep at most."""
        if self.map.is_crowded(self._time):
            return Unknown.CROWDED(count=MOST_MOVING)
        return self._odometry_doubt() or self.mount_doubt

    @property
    def mount_doubt(self) -> Reason:
        doubts = (sensor.doubt for _, sensor in self._sensors() if not self._config.blind.allow)
        return next(filter(None, doubts), NO_REASON)

    @property
    def lateness(self) -> float:
        return max((sensor.odometry.lateness for _, sensor in self._sensors()), default=0.0)

    def _odometry_doubt(self) -> Reason:
        for source, sensor in self._sensors():
            if finding := sensor.odometry.finding:
                return Unknown.ODOMETRY_WRONG(topic=self._config.state.topic, source=source.topic, finding=finding)
        return NO_REASON

    @property
    def sight(self) -> Sight:
        grids = [source.grid for source in self.sources.values() if source.grid is not None]
        return Sight(self._body, self.map.free, grids, self._time, self._track.pivot)

    @cached_property
    def hazards(self) -> list[Hazard]:
        """What the sensors have returned, and the beams on which something is too close to measure."""
        hazards = []
        for key, source in self.sources.items():
            guesses = [view for sensor in source.sensors.values() for view in sensor.guesses]
            views = [view for sensor in source.sensors.values() for view in sensor.recent] + guesses
            points = [Obstacles(self.map.obstacles(key)), *(Obstacles(v.hits[~lone_returns(v)]) for v in guesses)]
            for cause, obstacles in (
                (Violation.OBSTACLE, joined(points + [view.rest for view in views])),
                (Violation.TOO_CLOSE, joined([view.too_close for view in views])),
            ):
                hazards += [Hazard(cause(topic=source.topic), obstacles)] if len(obstacles) else []
        return hazards

    @cached_property
    def movers(self) -> list[Movers]:
        """The things that move, and with `moving.hidden_speed` those that may be hidden."""
        movers, speed, free = self.map.movers(self._time), self._config.moving.hidden_speed, self.map.free
        for view in free.latest(self._time) if speed and self._config.moving.enabled else ():
            movers.append(lurkers(view, speed))
        return [things for things in movers if things.source in self.sources and len(things.sizes)]
