"""The three kinds of topic that tell of the surroundings: sensors, grids, and somebody else's tracker."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.geometry.regions import Map
from ccg_monitor.perception.mapping.local_map import LocalMap
from ccg_monitor.perception.moving.tracks import MOST_MOVING, Tracker
from ccg_monitor.perception.observations import Cloud, Grid, Placement, Returns, Sightings
from ccg_monitor.perception.screening.own_parts import SelfFilter
from ccg_monitor.perception.sensor import MODELS, Sensor, stale_by
from ccg_monitor.perception.sensors.placing import mount_of, placement_of, to_state
from ccg_monitor.perception.sensors.rules import Rules
from ccg_monitor.reasons import NO_REASON, Reason, Unknown
from ccg_monitor.timeline.timeline import Timeline

MOST_SENSORS = 64  # frames on one topic


class Source(ABC):
    """One topic. ``add`` only takes a message; ``refresh`` uses what has come."""

    def __init__(self, key: str, rules: Rules, track: Timeline, local_map: LocalMap) -> None:
        self.key, self.topic, self._rules, self._track, self._map = key, rules.source.topic, rules, track, local_map
        self.sensors: dict[str, Sensor] = {}  # by their frames
        self._fault = NO_REASON  # why the latest message was of no use

    @abstractmethod
    def add(self, observation: Any) -> None: ...

    @abstractmethod
    def refresh(self, now: float) -> Reason:
        """Return why the source cannot be relied on."""

    @abstractmethod
    def forget(self) -> None:
        """Drop what was placed by the robot's pose."""

    def configure(self, rules: Rules) -> None:
        self._rules = rules

    def dead(self, now: float) -> list[str]:
        return [frame for frame, one in self.sensors.items() if not abs(now - one.heard) < self._rules.source.timeout]

    def drop(self, frames: list[str]) -> None:
        for frame in self.sensors.keys() & frames:
            self._map.erase(self.sensors.pop(frame).number)

    def _because(self, cause: Unknown, **details: object) -> Reason:
        return cause(topic=self.topic, key=self.key, **details)


class SensorSource(Source):
    """Lasers, cameras or rangers. Those that share the topic are told apart by their frames, and each must live."""

    _is_frozen = False

    def add(self, observation: Returns) -> None:
        frame, sensor = observation.frame, self.sensors.get(observation.frame)
        self._is_frozen = sensor is not None and observation.stamp == sensor.stamp != 0
        if sensor is None or sensor.kind is not type(observation):
            self.drop([frame] if len(self.sensors) < MOST_SENSORS else [frame, next(iter(self.sensors))])
            sensor = self.sensors[frame] = Sensor(self.key, observation, self._rules, self._map, self._track)
        if not self._is_frozen:
            sensor.stamp = observation.stamp
            sensor.waiting.append(observation)

    def configure(self, rules: Rules) -> None:
        """Under another mount nothing stays; else only the hits go that the rules now hide."""
        before, self._rules, state = self._rules, rules, self._track.pose(self._track.end)
        for sensor in list(self.sensors.values()):
            sensor.rules = rules
            if rules.source.mount != before.source.mount:
                self._start_again(sensor)
            elif rules.hiding != before.hiding and state is not None:
                sensor.own = SelfFilter()
                self._map.erase(sensor.number, functools.partial(sensor.refuses, self._map.frame @ Pose.of(state)))

    def _start_again(self, sensor: Sensor) -> None:
        self.drop([sensor.frame])
        for observation in (*(sensor.last or ())[:1], *sensor.waiting):
            self.add(observation)

    def forget(self) -> None:
        for sensor in self.sensors.values():
            sensor.restart()

    def refresh(self, now: float) -> Reason:
        source = self._rules.source
        for sensor in [] if self._map.is_busy else list(self.sensors.values()):
            last = sensor.last
            if last and last[1].assumed and isinstance(placement_of(last[0], source, self._track), Placement):
                self._start_again(sensor)
            if not self._is_put_off(sensor := self.sensors[sensor.frame], now):
                self._use(sensor, now)
            if sensor.views and not abs(now - sensor.heard) < source.timeout:
                sensor.views.clear()
                self._map.is_changed = True
        if len(dead := self.dead(now)) == len(self.sensors):
            silent = self._fault or self._because(Unknown.SOURCE_SILENT)
            return self._because(Unknown.SOURCE_FROZEN) if self._is_frozen else silent
        if dead:
            return Unknown.SENSOR_SILENT(topic=self.topic, frame=dead[0])
        delay = max(sensor.delay for sensor in self.sensors.values())
        return self._because(Unknown.SOURCE_LATE, seconds=delay) if delay > source.timeout else NO_REASON

    def _is_put_off(self, sensor: Sensor, now: float) -> bool:
        """A cloud takes long, so it waits until it is released: by the caller, or by a verdict unless it is overdue."""
        if sensor.kind is not Cloud:
            return False
        if self._map.is_paced:
            return sensor.used > -math.inf
        timeout = self._rules.source.timeout
        patience = min(1.5 * self._map.config.period, 0.75 * timeout)
        return 0 <= now - sensor.used < patience and abs(now - sensor.heard) < timeout

    def _use(self, sensor: Sensor, now: float) -> None:
        """A message without a pose or a transform waits for them, until it is too old. Of clouds, the newest counts."""
        track, source, ready = self._track, self._rules.source, []
        messages = [message for message in sensor.waiting if abs(now - message.received) < source.timeout]
        sensor.waiting.clear()
        for message in messages:
            time = track.locate(message.stamp, message.received)
            pose = None if math.isnan(time) else track.pose(time)
            mount = self._because(Unknown.NO_POSE) if pose is None else mount_of(message, source, track, pose)
            if isinstance(mount, Reason):
                self._fault = mount
                sensor.waiting.append(message)
            else:
                ready.append((message, mount, time))
        for placed in ready[-1:] if sensor.kind is Cloud else ready:
            self._fault, sensor.used, self._map.is_changed = sensor.take(*placed), now, True
        if self._map.is_paced:
            sensor.used = now


class GridSource(Source):
    """A map, which lasts, or a costmap, which times out. A grid is streamed once three have come at a steady pace."""

    _message: Grid | None = None
    _pose: Array | None = None  # by which a grid on the body was placed
    _times: tuple[float, ...] = ()  # when the last three came
    _interval = math.inf

    def add(self, observation: Grid) -> None:
        if self._message is None or not observation.stamp or observation.stamp != self._message.stamp:
            self._times = (*self._times[-2:], observation.received)
        self._message, self._pose = observation, None
        if len(self._times) == 3:
            shorter, longer = sorted(np.diff(self._times).tolist())
            self._interval = longer if longer <= max(self._rules.source.timeout, 2 * shorter) else self._interval

    def forget(self) -> None:
        self._times, self._message, self._pose = (), self._message if self._pose is None else None, None

    def refresh(self, now: float) -> Reason:
        message, source, track, self._times = self._message, self._rules.source, self._track, self._times or (now,)
        self._map.given.pop(self.key, None)
        if message is None or abs(now - self._times[-1]) >= max(source.timeout, 1.5 * self._interval):
            return self._because(Unknown.SOURCE_SILENT)
        if isinstance(placement := placement_of(message, source, track), Reason):
            return placement
        if placement.on_body and (pose := track.pose(track.locate(message.stamp, message.received))) is not None:
            self._pose = pose
        if (matrix := to_state(placement, self._pose)) is None:
            return self._because(Unknown.NO_POSE)
        if abs((matrix := matrix @ message.origin)[2, 2]) < 0.5 or message.greatest < 0:
            return self._because(Unknown.GRID_BLANK if message.greatest < 0 else Unknown.GRID_NOT_LEVEL)
        across, up = (message.resolution * complex(*matrix[:2, axis]) for axis in (0, 1))
        occupied = 1 if message.greatest == 1 else source.occupied
        self._map.given[self.key] = Map(message.cells, occupied, complex(*matrix[:2, 3]), (across, up))
        return NO_REASON


class TrackerSource(Source):
    """People or other robots, in the state's frame. It cannot show space to be free."""

    def __init__(self, key: str, rules: Rules, track: Timeline, local_map: LocalMap) -> None:
        super().__init__(key, rules, track, local_map)
        self.tracker, self._heard = Tracker(local_map.config.moving.confidence), -math.inf
        self._waiting: deque[Sightings] = deque(maxlen=16 * MOST_MOVING)  # each thing may come in a message of its own

    def add(self, observation: Sightings) -> None:
        self._waiting.append(observation)

    def forget(self) -> None:
        self._waiting.clear()
        self.tracker.restart()

    def refresh(self, now: float) -> Reason:
        while self._waiting:
            self._fault = self._use(sightings := self._waiting.popleft())
            self._heard = self._heard if self._fault else sightings.received
        is_alive = abs(now - self._heard) < self._rules.source.timeout
        return NO_REASON if is_alive else self._fault or self._because(Unknown.SOURCE_SILENT)

    def _use(self, sightings: Sightings) -> Reason:
        track, source, time = self._track, self._rules.source, self._track.locate(sightings.stamp, sightings.received)
        if (delay := stale_by(sightings, track) or track.locate(0.0, sightings.received) - time) > source.timeout:
            return self._because(Unknown.SOURCE_LATE, seconds=delay)
        if not len(sightings.radii):
            return NO_REASON
        if isinstance(placement := placement_of(sightings, source, track), Reason):
            return placement
        if math.isnan(time) or (matrix := to_state(placement, track.pose(time))) is None:
            return self._because(Unknown.NO_POSE)
        x, y = matrix[:2, :3] @ sightings.places + matrix[:2, 3:]
        radii = np.where(np.isnan(sightings.radii), self._map.config.moving.radius, sightings.radii)
        self.tracker.update(time, x + 1j * y, radii, np.ones(len(radii), bool), None)
        return NO_REASON


SOURCES: dict[type, type[Source]] = {Grid: GridSource, Sightings: TrackerSource, **dict.fromkeys(MODELS, SensorSource)}
