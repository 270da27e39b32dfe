"""All sources and the one local map that they feed. What it gives out is in the state's frame."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles, joined
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.geometry.regions import Map
from ccg_monitor.perception.free_space import SPACING
from ccg_monitor.perception.local_map import LocalMap
from ccg_monitor.perception.observations import Cloud, Observation, Track, Unreadable
from ccg_monitor.perception.rules import Rules
from ccg_monitor.perception.sensor import Sensor
from ccg_monitor.perception.sources import SOURCES, GridSource, SensorSource, Source, TrackerSource
from ccg_monitor.perception.tracks import COASTING, MOST_MOVING, Tracker
from ccg_monitor.perception.view import Layer, View
from ccg_monitor.perception.walking import LEAST_SIZE, Movers, lurkers
from ccg_monitor.reasons import NO_REASON, Reason, Unknown, Violation

LONGEST_GAP = 60.0  # seconds between states; after more, it is taken to be the clock that has jumped


class Perception:
    """Call ``refresh`` before reading anything."""

    def __init__(self, config: Config, body: Body, track: Track) -> None:
        self._track, self._map = track, LocalMap(config, body)
        self.rules: dict[str, Rules] = {}  # of each source that is enabled, by its key
        self.trouble = NO_REASON  # why one of them is of no use
        self._sources: dict[str, Source] = {}  # of those that have been heard
        self._unreadable: dict[str, Reason] = {}
        self._time = math.nan  # on the state's clock
        self._break: tuple[float, Array, Array] | None = None  # the last time before it, the pose, and its rate
        self.reconfigure(config, body)

    def reconfigure(self, config: Config, body: Body) -> None:
        self._map.config, self._map.body, self._refreshed = config, body, math.nan
        sources = {key: source for key, source in config.active_sources.items() if source.enabled}
        self.rules = {
            key: Rules(source, config.blind.gap, config.footprint, body, config.ground)
            for key, source in sources.items()
        }
        for key, source in list(self._sources.items()):
            if key in sources and sources[key].topic == source.topic:
                source.configure(self.rules[key])
            else:
                self._close(key)

    def _close(self, key: str) -> None:
        if isinstance(source := self._sources.pop(key, None), SensorSource):
            source.drop(list(source.sensors))

    def add(self, observation: Observation) -> None:
        if (key := observation.source) not in self.rules:
            return
        self._refreshed, self._unreadable[key] = math.nan, NO_REASON
        if isinstance(observation, Unreadable):
            self._unreadable[key] = Unknown.UNUSABLE(topic=self.rules[key].source.topic, why=observation.reason)
            return
        if type(self._sources.get(key)) is not (kind := SOURCES[type(observation)]):
            self._close(key)
            self._sources[key] = kind(key, self.rules[key], self._track, self._map)
        self._sources[key].add(observation)

    def forget(self) -> None:
        """The next pose does not continue the last."""
        end, leap = self._track.end, self._map.config.period
        last, later = self._track.pose(end), self._track.pose(end + leap)
        if self._break is None and last is not None and later is not None:
            self._break = end, last, (later - last) / leap
        for source in self._sources.values():
            source.forget()
        self._map.restart()
        self._refreshed = math.nan

    def clear(self, now: float) -> None:
        """Forget the obstacles and every doubt. What each sensor shows now is seen again at once."""
        for source in self._sources.values():
            if isinstance(source, SensorSource):
                source.clear(now)
        self._map.grids.clear()
        self._map.tracker.restart()
        self._refreshed = math.nan

    def release_clouds(self) -> bool:
        """Have the next ``refresh`` use the clouds that wait for a verdict. Tell whether there are any."""
        held = [sensor for sensor in self.sensors if sensor.waiting and sensor.kind is Cloud]
        for sensor in held:
            sensor.used, self._refreshed = -math.inf, math.nan
        return bool(held)

    def refresh(self, now: float) -> bool:
        """Bring what has arrived into the map. Tell whether anything may have changed."""
        if now == self._refreshed:
            return False
        self._refreshed, self._time, end = now, self._track.locate(0.0, now), self._track.end
        if self._break is not None and (pose := self._track.pose(end)) is not None:
            (then, last, rate), self._break = self._break, None
            self._bridge(last, rate, end - then, pose)
        self._map.settle(self._track)
        troubles = [self._trouble_of(key, now) for key in self.rules]
        self.trouble = next(filter(None, troubles), NO_REASON)
        self._map.is_pose_trusted = not self.odometry_doubt
        for name in ("obstacles", "movers", "overrun"):
            self.__dict__.pop(name, None)
        return True

    def _trouble_of(self, key: str, now: float) -> Reason:
        source = self._sources.get(key)
        trouble = source.refresh(now) if source else Unknown.NO_MESSAGE(topic=self.rules[key].source.topic, key=key)
        return self._unreadable.get(key) or trouble

    def _bridge(self, last: Array, rate: Array, silence: float, pose: Array) -> None:
        """Take the obstacles across a break: along with the body, unless it may have driven to its new pose."""
        is_gap = 0 < silence < LONGEST_GAP
        if not (is_gap and silence > self._map.config.state.timeout):
            self._map.carry(Pose.of(last + rate * (silence if is_gap else 0.0)), Pose.of(pose), maybe=False)
        elif np.abs(pose - last).max() > np.abs(rate).max() * silence + LEAST_SIZE / 2:
            self._map.carry(Pose.of(last), Pose.of(pose), maybe=True)

    @property
    def sensors(self) -> list[Sensor]:
        sources = (source for source in self._sources.values() if isinstance(source, SensorSource))
        return [sensor for source in sources for sensor in source.sensors.values()]

    @property
    def grids(self) -> dict[str, Map]:
        """The occupancy grids, by their source's key."""
        sources = self._sources.items()
        return {key: source.grid for key, source in sources if isinstance(source, GridSource) and source.grid}

    @property
    def trackers(self) -> dict[str, Tracker]:
        """Those of other programs' sightings, by their source's key; and under an empty key the sensors' own."""
        sources = self._sources.items()
        return {"": self._map.tracker} | {key: s.tracker for key, s in sources if isinstance(s, TrackerSource)}

    @property
    def watching(self) -> list[str]:
        """The topics that can show space to be free."""
        return [
            r.source.topic for key, r in self.rules.items() if not isinstance(self._sources.get(key), TrackerSource)
        ]

    def hints(self) -> Iterator[Reason]:
        for source in self._sources.values():
            yield from source.hints()

    # Doubts

    @property
    def doubt(self) -> Reason:
        """Why the map is good for a creep at most."""
        if any(0 <= self._time - tracker.overflowed < COASTING for tracker in self.trackers.values()):
            return Unknown.CROWDED(count=MOST_MOVING)
        return self.sensor_doubt or self.odometry_doubt

    @property
    def sensor_doubt(self) -> Reason:
        """Why it is not known in which direction some sensor's returns lie."""
        is_lenient = self._map.config.blind.allow
        doubts = (doubt for sensor in self.sensors if (doubt := sensor.doubt))
        return next((d for d in doubts if not (is_lenient and d.cause == Unknown.MOUNT_UNPROVEN.word)), NO_REASON)

    @property
    def odometry_doubt(self) -> Reason:
        for sensor in self.sensors:
            if finding := sensor.agreement.finding:
                topics = {"topic": self._map.config.state.topic, "source": self.rules[sensor.key].source.topic}
                return Unknown.ODOMETRY_WRONG(finding=finding, **topics)
        return NO_REASON

    @functools.cached_property
    def overrun(self) -> Array:
        """The shifts by which the robot may be beyond its place in the map, if the sensors' timing is off."""
        lateness = max((sensor.lateness for sensor in self.sensors), default=0.0)
        times = self._track.end - SPACING * np.arange(8.0 if lateness else 0.0)
        return np.diff(self._track.poses(times)[:, :2] @ (-1, -1j)) * lateness / SPACING if lateness else times

    # What it shows

    def unseen(self, places: Array, age: float) -> Array:
        """Return the indices of the places that nothing has shown to be free within ``age`` seconds."""
        left = self._map.free.unseen(self._map.frame.apply(places), self._map.body, self._time, age)
        for grid in self.grids.values():
            left = left[~grid.knows(places[left])]
        return left

    def watched(self, places: Array) -> Array:
        return self._map.free.watched(self._map.frame.apply(places), self._time)

    def latest(self) -> list[tuple[str, View]]:
        """Return each living sensor's last view, with its source's key."""
        back = self._map.frame.inverse
        return [(sensor.key, sensor.views[-1].moved(back)) for sensor in self.sensors if sensor.views]

    @functools.cached_property
    def obstacles(self) -> list[tuple[Reason, Obstacles]]:
        """What the sensors have hit, the ground's edges, the beams that read "too close", and panes of glass."""
        found, back = [], self._map.frame.inverse
        for key, source in self._sources.items():
            sensors = list(source.sensors.values()) if isinstance(source, SensorSource) else []
            views = [view for sensor in sensors for view in sensor.views]
            occupied = functools.partial(self._map.occupied, [sensor.number for sensor in sensors])
            points = [Obstacles(occupied((Layer.LASER, Layer.CLOUD, Layer.RANGER))), *(view.fleeting for view in views)]
            for cause, obstacles in (
                (Violation.OBSTACLE, joined(points)),
                (Violation.DROP, Obstacles(occupied((Layer.DROP,)))),
                (Violation.NO_GROUND, Obstacles(occupied(() if self._map.config.blind.allow else (Layer.BRINK,)))),
                (Violation.TOO_CLOSE, joined([view.too_close for view in views])),
                (Violation.GLASS, self._map.tracker.panes() if key == self._map.tracked_by else NOTHING),
            ):
                found += [(cause(topic=source.topic), obstacles.moved(back))] if len(obstacles) else []
        return found

    @functools.cached_property
    def movers(self) -> list[Movers]:
        """The things that move, and with `moving.hidden_speed` those that may be hidden."""
        settings, movers = self._map.config.moving, []
        for key, tracker in self.trackers.items():
            if len(tracks := tracker.moving(self._time)) and (key or settings.enabled):
                sizes = np.maximum(tracks["size"], LEAST_SIZE)
                things = Movers(key or self._map.tracked_by, tracks["motion"], sizes, tracker.scale)
                movers.append(things if key else things.moved(self._map.frame.inverse))
        for key, view in self.latest() if settings.hidden_speed and settings.enabled else ():
            movers.append(lurkers(key, view, settings.hidden_speed))
        return [things for things in movers if things.source in self.rules and len(things.sizes)]
