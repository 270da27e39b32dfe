"""The three kinds of topic that tell of the surroundings: sensors, grids, and somebody else's tracker."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.geometry.regions import Map
from ccg_monitor.perception.local_map import LocalMap
from ccg_monitor.perception.observations import Cloud, Grid, Observation, Placement, Sightings, Track
from ccg_monitor.perception.placing import mount_of, placement_of, to_state
from ccg_monitor.perception.rules import Rules
from ccg_monitor.perception.sensor import MODELS, Returns, Sensor, stale_by
from ccg_monitor.perception.tracks import MOST_MOVING, Tracker
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown

MOST_SENSORS = 64  # frames on one topic


class Source(ABC):
    """One topic. ``add`` only takes a message; ``refresh`` uses what has come."""

    def __init__(self, key: str, rules: Rules, track: Track, local_map: LocalMap) -> None:
        self.key, self.topic, self._rules, self._track, self._map = key, rules.source.topic, rules, track, local_map
        self._fault = NO_REASON  # why the latest message was of no use

    @abstractmethod
    def add(self, observation: Observation) -> None: ...

    @abstractmethod
    def refresh(self, now: float) -> Reason:
        """Return why the source cannot be relied on."""

    @abstractmethod
    def forget(self) -> None:
        """Drop what was placed by the robot's pose."""

    def configure(self, rules: Rules) -> None:
        self._rules = rules

    def hints(self) -> Iterator[Reason]:
        yield from ()

    def _silent(self) -> Reason:
        return self._fault or Unknown.SOURCE_SILENT(topic=self.topic, key=self.key)

    def _no_pose(self) -> Reason:
        return Unknown.NO_POSE(topic=self.topic, key=self.key)


class SensorSource(Source):
    """Lasers, cameras or rangers. Those that share the topic are told apart by their frames, and each must live."""

    def __init__(self, key: str, rules: Rules, track: Track, local_map: LocalMap) -> None:
        super().__init__(key, rules, track, local_map)
        self.sensors: dict[str, Sensor] = {}
        self._stamps: dict[str, float] = {}
        self._frozen = NO_REASON

    def add(self, observation: Observation) -> None:
        assert isinstance(observation, Returns)
        frame = observation.frame
        if observation.stamp and observation.stamp == self._stamps.get(frame):
            self._frozen = Unknown.SOURCE_FROZEN(topic=self.topic, key=self.key)
            return
        if frame not in self.sensors or self.sensors[frame].kind is not type(observation):
            self.drop([frame] if len(self.sensors) < MOST_SENSORS else [frame, next(iter(self.sensors))])
            self.sensors[frame] = Sensor(self.key, observation, self._rules, self._map, self._track)
        self._stamps[frame], self._frozen = observation.stamp, NO_REASON
        self.sensors[frame].waiting.append(observation)

    def drop(self, frames: list[str]) -> None:
        for frame in frames:
            self._stamps.pop(frame, None)
            if sensor := self.sensors.pop(frame, None):
                self._map.erase(sensor.number)

    def configure(self, rules: Rules) -> None:
        """Under another mount nothing stays; else only the hits go that the rules now hide."""
        before, self._rules, state = self._rules, rules, self._track.pose(self._track.end)
        for sensor in list(self.sensors.values()):
            if rules.source.mount != before.source.mount:
                self._start_again(sensor)
            elif rules.hiding != before.hiding and state is not None:
                sensor.configure(rules, afresh=True)
                self._map.erase(sensor.number, functools.partial(sensor.refuses, pose=self._map.frame @ Pose.of(state)))
            else:
                sensor.configure(rules, afresh=False)

    def _start_again(self, sensor: Sensor) -> None:
        self.drop([sensor.frame])
        for observation in (*(sensor.last or ())[:1], *sensor.waiting):
            self.add(observation)

    def forget(self) -> None:
        for sensor in self.sensors.values():
            sensor.restart()

    def clear(self, now: float) -> None:
        """Give up every doubt, and the sensors that have fallen silent while others on the topic live."""
        self.refresh(now)
        self.drop(dead if len(dead := self._dead(now)) < len(self.sensors) else [])
        for sensor in self.sensors.values():
            sensor.pardon()

    def refresh(self, now: float) -> Reason:
        source = self._rules.source
        for sensor in list(self.sensors.values()):
            is_assumed = sensor.last is not None and sensor.last[1].assumed
            if is_assumed and sensor.last and isinstance(placement_of(sensor.last[0], source, self._track), Placement):
                self._start_again(sensor)
        for sensor in self.sensors.values():
            self._use(sensor, now)
        dead = self._dead(now)
        if len(dead) == len(self.sensors):
            return self._frozen or self._silent()
        if dead:
            return Unknown.SENSOR_SILENT(topic=self.topic, frame=dead[0])
        delay = max(sensor.delay for sensor in self.sensors.values())
        return (
            Unknown.SOURCE_LATE(topic=self.topic, key=self.key, seconds=delay) if delay > source.timeout else NO_REASON
        )

    def _dead(self, now: float) -> list[str]:
        timeout = self._rules.source.timeout
        return [frame for frame, sensor in self.sensors.items() if not abs(now - sensor.heard) < timeout]

    def _use(self, sensor: Sensor, now: float) -> None:
        """A message without a pose or a transform waits for them, until it is too old.

        A cloud takes long, so only the newest is used, and it waits for the next verdict unless that is overdue.
        """
        track, source, is_cloud = self._track, self._rules.source, sensor.kind is Cloud
        patience = min(1.5 * self._map.config.period, source.timeout / 2)
        if is_cloud and 0 <= now - sensor.used < patience and abs(now - sensor.heard) < source.timeout:
            return
        messages = [message for message in sensor.waiting if abs(now - message.received) < source.timeout]
        sensor.waiting.clear()
        for observation in reversed(messages) if is_cloud else messages:
            time = track.locate(observation.stamp, observation.received)
            pose = None if math.isnan(time) else track.pose(time)
            mount = self._no_pose() if pose is None else mount_of(observation, source, track, pose)
            if isinstance(mount, Reason):
                self._fault = mount
                sensor.waiting.insert(0 if is_cloud else len(sensor.waiting), observation)
                continue
            self._fault, sensor.used = sensor.take(observation, mount, time), now
            if is_cloud:
                break
        if not abs(now - sensor.heard) < source.timeout:
            sensor.views.clear()

    def hints(self) -> Iterator[Reason]:
        for sensor in self.sensors.values():
            yield from sensor.hints()


class GridSource(Source):
    """A map, which lasts, or a costmap, which times out. A grid is streamed once three have come at a steady pace."""

    def __init__(self, key: str, rules: Rules, track: Track, local_map: LocalMap) -> None:
        super().__init__(key, rules, track, local_map)
        self.grid: Map | None = None
        self._message: Grid | None = None
        self._pose: Array | None = None  # by which a grid on the body was placed
        self._times: deque[float] = deque(maxlen=3)
        self._interval = math.inf

    def add(self, observation: Observation) -> None:
        assert isinstance(observation, Grid)
        if self._message is None or not observation.stamp or observation.stamp != self._message.stamp:
            self._times.append(observation.received)
        self._message, self._pose = observation, None
        if len(self._times) == 3:
            shorter, longer = sorted(np.diff(self._times).tolist())
            self._interval = longer if longer <= max(self._rules.source.timeout, 2 * shorter) else self._interval

    def forget(self) -> None:
        self._times.clear()
        if self._pose is not None:
            self._message = self._pose = None

    def refresh(self, now: float) -> Reason:
        message, source, track, self.grid = self._message, self._rules.source, self._track, None
        self._times.extend([] if self._times else [now])
        if message is None or abs(now - self._times[-1]) >= max(source.timeout, 1.5 * self._interval):
            return self._silent()
        if isinstance(placement := placement_of(message, source, track), Reason):
            return placement
        if placement.on_body and (pose := track.pose(track.locate(message.stamp, message.received))) is not None:
            self._pose = pose
        if (matrix := to_state(placement, self._pose)) is None:
            return self._no_pose()
        matrix = matrix @ message.origin
        if message.is_blank or abs(matrix[2, 2]) < 0.5:
            return (Unknown.GRID_BLANK if message.is_blank else Unknown.GRID_NOT_LEVEL)(topic=self.topic)
        across, up = (message.resolution * complex(*matrix[:2, axis]) for axis in (0, 1))
        self.grid = Map(
            message.cells, 1 if message.is_binary else source.occupied, complex(*matrix[:2, 3]), (across, up)
        )
        return NO_REASON

    def hints(self) -> Iterator[Reason]:
        if self._message is not None and self._message.is_binary and self._rules.source.occupied > 1:
            yield Hint.BINARY_GRID(topic=self.topic, key=self.key)


class TrackerSource(Source):
    """People or other robots, in the state's frame. It cannot show space to be free."""

    def __init__(self, key: str, rules: Rules, track: Track, local_map: LocalMap) -> None:
        super().__init__(key, rules, track, local_map)
        self.tracker = Tracker(local_map.config.moving.confidence)
        self._waiting: deque[Sightings] = deque(maxlen=16 * MOST_MOVING)  # each thing may come in a message of its own
        self._heard = -math.inf

    def add(self, observation: Observation) -> None:
        assert isinstance(observation, Sightings)
        self._waiting.append(observation)

    def forget(self) -> None:
        self._waiting.clear()
        self.tracker.restart()

    def refresh(self, now: float) -> Reason:
        while self._waiting:
            sightings = self._waiting.popleft()
            self._fault = self._use(sightings)
            self._heard = self._heard if self._fault else sightings.received
        return NO_REASON if abs(now - self._heard) < self._rules.source.timeout else self._silent()

    def _use(self, sightings: Sightings) -> Reason:
        track, source = self._track, self._rules.source
        time = track.locate(sightings.stamp, sightings.received)
        if (delay := stale_by(sightings, track) or track.locate(0.0, sightings.received) - time) > source.timeout:
            return Unknown.SOURCE_LATE(topic=self.topic, key=self.key, seconds=delay)
        if not len(sightings.radii):
            return NO_REASON
        if isinstance(placement := placement_of(sightings, source, track), Reason):
            return placement
        if math.isnan(time) or (matrix := to_state(placement, track.pose(time))) is None:
            return self._no_pose()
        x, y = matrix[:2, :3] @ sightings.places + matrix[:2, 3:]
        radii = np.where(np.isnan(sightings.radii), self._map.config.moving.radius, sightings.radii)
        self.tracker.update(time, x + 1j * y, radii, np.ones(len(radii), bool), None)
        return NO_REASON


SOURCES: dict[type, type[Source]] = {Grid: GridSource, Sightings: TrackerSource, **dict.fromkeys(MODELS, SensorSource)}
