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
from ccg_monitor.geometry.polygons import polygon_from
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.footprint import PublishedFootprint
from ccg_monitor.perception.mapping.local_map import LocalMap
from ccg_monitor.perception.moving.tracks import COASTING, MOST_MOVING, Tracker
from ccg_monitor.perception.moving.walking import LEAST_SIZE, Movers, lurkers
from ccg_monitor.perception.observations import FOOTPRINT, Cloud, Observation, Unreadable
from ccg_monitor.perception.sensor import Sensor
from ccg_monitor.perception.sensors.rules import SPACING, Rules
from ccg_monitor.perception.sensors.view import Layer, View
from ccg_monitor.perception.sources import SOURCES, Source, TrackerSource
from ccg_monitor.reasons import NO_REASON, Reason, Unknown, Violation
from ccg_monitor.timeline.timeline import Timeline

LONGEST_GAP = 60.0  # seconds between states; after more, it is taken to be the clock that has jumped


class Perception:
    """Call ``refresh`` before reading anything."""

    def __init__(self, config: Config, track: Timeline) -> None:
        self._track, self.map = track, LocalMap(config, Body())
        self._footprint = PublishedFootprint(config.footprint.topic)
        self.revision = 0  # rises with all that may change the picture, but for the passing of time
        self.trouble = self.sensor_doubt = self.odometry_doubt = NO_REASON
        self._sources: dict[str, Source] = {}  # of those that have been heard
        self._unreadable: dict[str, Reason] = {}
        self._break: tuple[float, Array, Array] | None = None  # the last time before it, the pose, and its rate
        self._gathered: list[tuple[Reason, Obstacles]] = []  # in the map's frame
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        own = (config := self._footprint.applied_to(config)).footprint
        self.body = body = Body(polygon_from("footprint.points", own.points) if own.points else None, own.radius)
        self.config, self.map.config, self.map.body, self.map.is_changed = config, config, body, True
        self._outdate()
        sources = {key: source for key, source in config.active_sources.items() if source.enabled}
        self.rules = {key: Rules(one, config.blind.gap, own, body, config.ground) for key, one in sources.items()}
        for key, source in list(self._sources.items()):
            if key in sources and sources[key].topic == source.topic:
                source.configure(self.rules[key])
            else:
                self._close(key)

    def _outdate(self) -> None:
        self._refreshed, self.revision = math.nan, self.revision + 1

    def _close(self, key: str) -> None:
        self.map.given.pop(key, None)
        if source := self._sources.pop(key, None):
            source.drop(list(source.sensors))

    def add(self, observation: Observation) -> None:
        self._outdate()
        self._unreadable[key := observation.source] = NO_REASON
        if key == FOOTPRINT:
            self._footprint.add(observation)
        elif key in self.rules and isinstance(observation, Unreadable):
            self._unreadable[key] = Unknown.UNUSABLE(topic=self.rules[key].source.topic, why=observation.reason)
        elif key in self.rules:
            if type(self._sources.get(key)) is not (kind := SOURCES[type(observation)]):
                self._close(key)
                self._sources[key] = kind(key, self.rules[key], self._track, self.map)
            self._sources[key].add(observation)

    def forget(self) -> None:
        """Take note that the next pose does not continue the last. Call it while the old poses are still known."""
        self._outdate()
        end, leap = self._track.end, self.config.period
        last, later = self._track.pose(end), self._track.pose(end + leap)
        if self._break is None and last is not None and later is not None:
            self._break = end, last, (later - last) / leap
        for source in self._sources.values():
            source.forget()
        self.map.restart()

    def clear(self, now: float) -> None:
        """Forget the obstacles, every doubt, and the sensors that are silent while others on their topic live."""
        self.refresh(now)
        for source in self._sources.values():
            source.drop(dead if len(dead := source.dead(now)) < len(source.sensors) else [])
        for sensor in self.sensors:
            sensor.pardon()
        self.map.grids.clear()
        self.map.tracker.restart()
        self.map.is_changed = True
        self._outdate()

    def release_clouds(self) -> bool:
        """Have the next ``refresh`` use the clouds that wait for a verdict. Tell whether any do."""
        waiting = [sensor for sensor in self.sensors if sensor.waiting and sensor.kind is Cloud]
        for sensor in waiting:
            sensor.used = -math.inf
            self._outdate()
        return bool(waiting)

    def refresh(self, now: float) -> bool:
        """Bring what has arrived into the map. Tell whether anything may have changed."""
        if not self.map.is_busy and self._footprint.refresh(self._track, now):
            self.reconfigure(self.config)
        if now == self._refreshed and not self.map.is_busy:
            return False
        self._refreshed = math.nan if self.map.is_busy else now
        self.map.time, end = self._track.locate(0.0, now), self._track.end
        if self._break is not None and (pose := self._track.pose(end)) is not None:
            (then, last, rate), self._break = self._break, None
            self._bridge(last, rate, end - then, pose)
        self.map.settle(self._track)
        troubles = [self._trouble_of(key, now) for key in self.rules]
        if now != self._refreshed:  # it was read in a pause, before all was in
            self._outdate()
        self.trouble, sensors = next(filter(None, troubles), self._footprint.trouble), self.sensors
        self.sensor_doubt = next(filter(None, (sensor.doubt for sensor in sensors)), NO_REASON)
        self.odometry_doubt = next(filter(None, (sensor.odometry_doubt for sensor in sensors)), NO_REASON)
        self.map.is_pose_trusted = not self.odometry_doubt
        for name in ("obstacles", "movers", "walkers", "overrun"):
            self.__dict__.pop(name, None)
        return True

    def _trouble_of(self, key: str, now: float) -> Reason:
        source = self._sources.get(key)
        trouble = source.refresh(now) if source else Unknown.NO_MESSAGE(topic=self.rules[key].source.topic, key=key)
        return self._unreadable.get(key) or trouble

    def _bridge(self, last: Array, rate: Array, silence: float, pose: Array) -> None:
        """Take the obstacles across a break: along with the body, unless it may have driven to its new pose."""
        is_gap = 0 < silence < LONGEST_GAP
        if not (is_gap and silence > self.config.state.timeout):
            self.map.carry(Pose.of(last + rate * (silence if is_gap else 0.0)), Pose.of(pose), maybe=False)
        elif np.abs(pose - last).max() > np.abs(rate).max() * silence + LEAST_SIZE / 2:
            self.map.carry(Pose.of(last), Pose.of(pose), maybe=True)

    @property
    def sensors(self) -> list[Sensor]:
        return [sensor for source in self._sources.values() for sensor in source.sensors.values()]

    @property
    def trackers(self) -> dict[str, Tracker]:
        """Those of other programs' sightings, by their source's key; and under an empty key the sensors' own."""
        sources = self._sources.items()
        return {"": self.map.tracker} | {key: s.tracker for key, s in sources if type(s) is TrackerSource}

    @property
    def watching(self) -> list[str]:
        """The topics that can show space to be free."""
        return [rules.source.topic for key, rules in self.rules.items() if key not in self.trackers]

    @property
    def doubt(self) -> Reason:
        """Why the map is good for a creep at most: nothing is safe then, and the model is not to be braked by."""
        if any(0 <= self.map.time - tracker.overflowed < COASTING for tracker in self.trackers.values()):
            return Unknown.CROWDED(count=MOST_MOVING)
        return self.sensor_doubt or self.odometry_doubt

    @functools.cached_property
    def overrun(self) -> list[complex]:
        """The shifts by which the robot may get beyond the odometry's path, if that is ahead of the sensors in time."""
        if not (lateness := max((sensor.lateness for sensor in self.sensors), default=0.0)):
            return []
        poses = self._track.poses(self._track.end - np.array((0.0, SPACING, lateness, 1.5 * lateness))).tolist()
        now, *earlier = (complex(x, y) for x, y, _ in poses)
        return [(now - then) * factor for then, factor in zip(earlier, (lateness / SPACING, 1.0, 1 / 1.5), strict=True)]

    def latest(self) -> list[tuple[str, View]]:
        """Return each living sensor's last view, with its source's key."""
        return [(sensor.key, sensor.views[-1].moved(self.map.frame.inverse)) for sensor in self.sensors if sensor.views]

    @functools.cached_property
    def obstacles(self) -> list[tuple[Reason, Obstacles]]:
        """What the sensors have hit, the ground's edges, the beams that read "too close", and panes of glass."""
        if self.map.is_changed:
            self._gathered = [(cause(topic=topic), found) for cause, topic, found in self._gather() if len(found)]
        self.map.is_changed, back = False, self.map.frame.inverse
        return [(cause, found.moved(back)) for cause, found in self._gathered]

    def _gather(self) -> Iterator[tuple[Violation, str, Obstacles]]:
        for key, source in self._sources.items():
            views = [view for sensor in source.sensors.values() for view in sensor.views]
            occupied = functools.partial(self.map.occupied, [sensor.number for sensor in source.sensors.values()])
            points = occupied(Layer.LASER, Layer.CLOUD, Layer.RANGER)
            yield Violation.OBSTACLE, source.topic, joined([points, *(view.fleeting for view in views)])
            yield Violation.DROP, source.topic, occupied(Layer.DROP)
            yield Violation.NO_GROUND, source.topic, NOTHING if self.config.blind.allow else occupied(Layer.BRINK)
            yield Violation.TOO_CLOSE, source.topic, joined([view.too_close for view in views])
            yield Violation.GLASS, source.topic, self.map.tracker.panes() if key == self.map.tracked_by else NOTHING

    @functools.cached_property
    def walkers(self) -> Obstacles:
        """Points on whatever has been seen to move, whether it still does or stands."""
        told = [movers.rims() for movers in self.movers if movers.source in self.trackers]
        return Obstacles(np.concatenate([self.map.frame.inverse.apply(self.map.walked()), *told]))

    @functools.cached_property
    def movers(self) -> list[Movers]:
        """The things that move, and with `moving.hidden_speed` those that may be hidden."""
        settings, movers = self.config.moving, []
        for key, tracker in self.trackers.items():
            if len(tracker.tracks) and len(tracks := tracker.moving(self.map.time)) and (key or settings.enabled):
                sizes = np.maximum(tracks["size"], LEAST_SIZE)
                things = Movers(key or self.map.tracked_by, tracks["motion"], sizes, tracker.scale)
                movers.append(things if key else things.moved(self.map.frame.inverse))
        for key, view in self.latest() if settings.hidden_speed and settings.enabled else ():
            movers.append(lurkers(key, view, settings.hidden_speed))
        return [things for things in movers if things.source in self.rules and len(things.sizes)]
