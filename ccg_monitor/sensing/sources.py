"""One topic that tells of the surroundings: whether it is alive, and where its frames are."""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry import rigid
from ccg_monitor.geometry.regions import Map
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown
from ccg_monitor.sensing.observations import Cloud, Grid, Observation, Placement, Scan, Sightings, Track, Unreadable
from ccg_monitor.sensing.rules import Mount, Rules
from ccg_monitor.sensing.sensor import Reading, Sensor
from ccg_monitor.sensing.view import View

MOST_SCANS, MOST_CLOUDS = 8, 2  # read per sensor and cycle
MOST_SIGHTINGS = 1024  # messages of a tracker per cycle, far more than there can be tracks
MOST_SENSORS = 64  # frames on one topic
SETTLING = 0.5  # seconds for which a message waits for the state to catch up with it
MOUNT_LAG = 0.2  # seconds by which the transform of a moving mount may miss a stamp
WORLD_FRAMES = ("map", "odom", "world", "earth")


class Sink(Protocol):
    """What a source needs of the local map."""

    def add(self, view: View, pose: Array, memory: float) -> None: ...
    def add_sightings(self, key: str, time: float, places: Array, radii: Array) -> None: ...
    def drop(self, sensor: tuple[str, str]) -> None: ...
    def erase(self, sensor: tuple[str, str], is_unwanted: Callable[[Array, Array], Array]) -> None: ...
    def blocks(self, view: View) -> bool: ...


class Source:
    """Call ``refresh`` before reading ``trouble``, ``sensors`` or ``grid``."""

    def __init__(self, key: str, rules: Rules, track: Track, sink: Sink) -> None:
        self.key, self.topic, self._rules, self._track, self._sink = key, rules.source.topic, rules, track, sink
        self.trouble = NO_REASON
        self.sensors: dict[str, Sensor] = {}
        self.grid: Map | None = None
        self._stamps: dict[str, float] = {}
        self._latest: Observation | None = None
        self._is_latest_refused = False  # on arrival, so that an earlier message which is read later clears nothing
        self._fault = NO_REASON  # why the latest message was of no use
        self._sightings: deque[Sightings] = deque(maxlen=MOST_SIGHTINGS)
        self._sighted = -math.inf
        self._grid: Grid | None = None
        self._grid_pose: Array | None = None
        self._grid_times: deque[float] = deque(maxlen=3)
        self._grid_interval = math.inf

    @property
    def watches(self) -> bool:
        """Whether it can show space to be free, as a tracker cannot."""
        return not isinstance(self._latest, Sightings)

    def configure(self, rules: Rules) -> None:
        """Take new rules. Under another mount nothing stays; else only the returns go that the rules now hide."""
        before, self._rules, pose = self._rules, rules, self._track.pose(self._track.end)
        for frame, sensor in self.sensors.items():
            sensor.configure(rules)
            if rules.source.mount != before.source.mount:
                self._start_again(frame)
            elif rules.hiding != before.hiding and pose is not None:
                self._sink.erase(sensor.name, functools.partial(sensor.refuses, pose=pose))

    def close(self) -> None:
        for sensor in self.sensors.values():
            self._sink.drop(sensor.name)

    def _start_again(self, frame: str) -> Sensor:
        old = self.sensors[frame]
        self._sink.drop(old.name)
        self.sensors[frame] = sensor = Sensor(old.name, self._rules)
        sensor.waiting.extend(Reading(r.observation) for r in (old.last, *old.waiting) if r is not None)
        return sensor

    def add(self, observation: Observation) -> None:
        """Take a message. It is read when it is first needed."""
        self._latest, self._is_latest_refused = observation, True
        if isinstance(observation, Unreadable):
            self._fault = Unknown.UNUSABLE(topic=self.topic, why=observation.reason)
        elif isinstance(observation, Grid):
            self._add_grid(observation)
        elif isinstance(observation, Sightings):  # several may share a stamp, and frozen ones show as late
            self._fault = NO_REASON
            self._sightings.append(observation)
        elif observation.stamp and observation.stamp == self._stamps.get(observation.frame):
            self._fault = Unknown.SOURCE_FROZEN(topic=self.topic, key=self.key)
        elif isinstance(observation, Scan | Cloud):
            self._add_returns(observation)

    def _add_returns(self, observation: Scan | Cloud) -> None:
        self._grid, self._is_latest_refused, frame = None, False, observation.frame
        if frame not in self.sensors:
            if len(self.sensors) >= MOST_SENSORS:
                self._stamps.pop(oldest := next(iter(self.sensors)), None)
                self._sink.drop(self.sensors.pop(oldest).name)
            self.sensors[frame] = Sensor((self.key, frame), self._rules)
        self._stamps[frame], waiting = observation.stamp, self.sensors[frame].waiting
        waiting.append(Reading(observation))
        unread = [reading for reading in waiting if reading.mount is None]
        if len(unread) > (MOST_SCANS if isinstance(observation, Scan) else MOST_CLOUDS):
            waiting.remove(unread[0])

    def _add_grid(self, grid: Grid) -> None:
        """Take a grid. It can time out only once three in a row have come within the time-out of each other."""
        is_repeat = self._grid is not None and grid.stamp != 0 and grid.stamp == self._grid.stamp
        self._grid, self._grid_pose, self._fault = grid, None, NO_REASON
        if not is_repeat:
            self._grid_times.append(grid.received)
        if len(self._grid_times) == 3 and (interval := np.diff(self._grid_times).max()) <= self._rules.source.timeout:
            self._grid_interval = float(interval)

    def forget(self) -> None:
        """Drop what was placed by the robot's pose. A map stays."""
        for sensor in self.sensors.values():
            sensor.restart()
        self._sightings.clear()
        self._grid_times.clear()
        if self._grid_pose is not None:
            self._grid = self._grid_pose = None

    def refresh(self, now: float) -> None:
        """Hand what has arrived to the map, and find out whether the source can be relied on."""
        topic, key, timeout = self.topic, self.key, self._rules.source.timeout
        if self._latest is None:
            self.trouble = Unknown.NO_MESSAGE(topic=topic, key=key)
            return
        for frame in self.sensors:
            self._refresh_sensor(frame, now)
        while self._sightings:
            self._place_sightings(self._sightings.popleft())
        self.grid = None if self._grid is None else self._place_grid(self._grid, now)
        alive = {frame: sensor for frame, sensor in self.sensors.items() if abs(now - sensor.heard) < timeout}
        is_ranger = isinstance(self._latest, Scan) and self._latest.solid
        if isinstance(self._latest, Unreadable) or not (alive or self.grid or abs(now - self._sighted) < timeout):
            self.trouble = self._fault or Unknown.SOURCE_SILENT(topic=topic, key=key)
        elif is_ranger and (dead := [frame for frame in self.sensors if frame not in alive]):
            self.trouble = Unknown.SENSOR_SILENT(topic=topic, frame=dead[0])
        elif (delay := min((sensor.delay for sensor in alive.values()), default=0.0)) > timeout:
            self.trouble = Unknown.SOURCE_LATE(topic=topic, key=key, seconds=delay)
        else:
            self.trouble = next((sensor.refutation for sensor in alive.values() if sensor.refutation), NO_REASON)

    def hints(self) -> Iterator[Reason]:
        for sensor in self.sensors.values():
            yield from sensor.hints()
        if self._grid is not None and self._grid.is_binary and self._rules.source.occupied > 1:
            yield Hint.BINARY_GRID(topic=self.topic, key=self.key)

    def _refresh_sensor(self, frame: str, now: float) -> None:
        sensor, last = self.sensors[frame], self.sensors[frame].last
        if last and last.mount and last.mount.assumed and self._placement(last.observation) is not None:
            sensor = self._start_again(frame)
        readings, sensor.waiting, sensor.guesses = sensor.waiting, deque(), []
        for reading in readings:
            age = abs(now - reading.observation.received)
            if age >= self._rules.source.timeout:
                continue
            view = self._view(sensor, reading)
            if view is None:
                sensor.waiting.extend([reading] if reading.mount is None or reading.local else [])
            elif reading.time + reading.sweep > self._track.end + 1e-6 and age < SETTLING:
                sensor.waiting.append(reading)
                sensor.guesses.append(view)
                if sensor.last is None and view.is_informative:
                    sensor.heard = reading.observation.received
            else:
                self._use(sensor, reading, view)
        memory = self._rules.source.memory
        while len(sensor.recent) > 2 and sensor.recent[-1].time - sensor.recent[0].time > memory:
            sensor.recent.popleft()
        if abs(now - sensor.heard) >= self._rules.source.timeout:
            sensor.recent.clear()

    def _view(self, sensor: Sensor, reading: Reading) -> View | None:
        """Return a reading in the state's frame; or None, having noted why."""
        observation, track = reading.observation, self._track
        if math.isnan(reading.time):
            reading.time = track.locate(observation.stamp, observation.received)
            reading.arrival = track.locate(0.0, observation.received)
        pose = None if math.isnan(reading.time) else track.pose(reading.time)
        if pose is None:
            self._fault = Unknown.NO_POSE(topic=self.topic, key=self.key)
            return None
        if reading.mount is None:
            if (mount := self._mount(observation, pose)) is None:
                return None
            sensor.read(reading, mount)
        if reading.local is None:
            self._fault = sensor.uninformative()
        return reading.placed(track)

    def _use(self, sensor: Sensor, reading: Reading, placed: View) -> None:
        pose = self._track.pose(reading.time)
        assert pose is not None
        view = sensor.screen(reading, placed, pose, timed=reading.is_timed(self._track))
        if isinstance(view, Reason):
            self._fault = view
        elif view.is_informative or self._sink.blocks(view):
            self._sink.add(view, pose, self._rules.source.memory)
            sensor.recent.append(view)
            self._fault = self._fault if self._is_latest_refused else NO_REASON
            sensor.heard, sensor.delay = reading.observation.received, reading.arrival - reading.time
        else:
            self._fault = sensor.uninformative()

    def _placement(self, observation: Observation) -> Placement | None:
        if mount := self._rules.source.mount:
            return Placement(rigid.from_mount(mount), on_body=True)
        # A map stands still, so the latest correction of the robot's place in it is the best.
        stamp = 0.0 if isinstance(observation, Grid) else observation.stamp
        return observation.frames.place(observation.frame, stamp, self._track.frame) if observation.frames else None

    def _fresh_placement(self, observation: Observation) -> Placement | Reason:
        placement, frame = self._placement(observation), observation.frame
        if placement is None:
            if isinstance(observation, Grid | Sightings) and not (frame and self._track.frame):
                return Placement(np.eye(4), on_body=False)
            return Unknown.NO_TRANSFORM(topic=self.topic, frame=frame)
        is_fresh = placement.lag <= (MOUNT_LAG if placement.on_body else self._rules.source.timeout)
        return placement if is_fresh else Unknown.STALE_TRANSFORM(topic=self.topic, frame=frame)

    def _mount(self, observation: Scan | Cloud, pose: Array) -> Mount | None:
        """Return where a message's frame is on the body; or None, having noted why."""
        placement, frame = self._fresh_placement(observation), observation.frame
        if isinstance(placement, Placement):
            matrix = placement.matrix if placement.on_body else rigid.inverse(rigid.from_mount(pose)) @ placement.matrix
            return Mount(matrix, len(self._rules.source.mount) != 3, placement.on_body)
        may_be_at_origin = "optical" not in frame and frame.rpartition("/")[2] not in WORLD_FRAMES
        if placement.cause == Unknown.NO_TRANSFORM.word and may_be_at_origin:
            return Mount(np.eye(4), has_height=False, assumed=True)
        self._fault = placement
        return None

    def _to_state(self, observation: Grid | Sightings, pose: Array | None) -> tuple[Array, bool] | None:
        """Return the motion from a message's frame to the state's, and whether it took the pose."""
        placement = self._fresh_placement(observation)
        if isinstance(placement, Reason):
            self._fault = placement
        elif not placement.on_body:
            return placement.matrix, False
        elif pose is not None:
            return rigid.from_mount(pose) @ placement.matrix, True
        else:
            self._fault = Unknown.NO_POSE(topic=self.topic, key=self.key)
        return None

    def _place_sightings(self, sightings: Sightings) -> None:
        time = self._track.locate(sightings.stamp, sightings.received)
        delay = self._track.locate(0.0, sightings.received) - time
        if delay > self._rules.source.timeout:
            self._fault = Unknown.SOURCE_LATE(topic=self.topic, key=self.key, seconds=delay)
        elif not len(sightings.radii):
            self._sighted = sightings.received
        elif not math.isnan(time) and (found := self._to_state(sightings, self._track.pose(time))):
            x, y = found[0][:2, :3] @ sightings.places + found[0][:2, 3:]
            self._sink.add_sightings(self.key, time, x + 1j * y, sightings.radii)
            self._sighted = sightings.received

    def _place_grid(self, grid: Grid, now: float) -> Map | None:
        if not self._grid_times:
            self._grid_times.append(now)
        pose = self._track.pose(self._track.locate(grid.stamp, grid.received))
        pose = self._grid_pose if pose is None else pose
        found = self._to_state(grid, pose)
        if found is None or abs(now - self._grid_times[-1]) >= max(self._rules.source.timeout, 2 * self._grid_interval):
            return None
        matrix, self._grid_pose = found[0] @ grid.origin, pose if found[1] else None
        if grid.is_blank or abs(matrix[2, 2]) < 0.5:
            self._fault = (Unknown.GRID_BLANK if grid.is_blank else Unknown.GRID_NOT_LEVEL)(
                topic=self.topic, key=self.key
            )
            return None
        across, up = (grid.resolution * complex(*matrix[:2, axis]) for axis in (0, 1))
        return Map(
            grid.cells, 1 if grid.is_binary else self._rules.source.occupied, complex(*matrix[:2, 3]), (across, up)
        )
