"""One obstacle source: its recent messages, where they put obstacles, and whether it can be trusted."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry import rigid
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles, distinct, joined
from ccg_monitor.geometry.regions import Map
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown
from ccg_monitor.surroundings.observations import Cloud, Grid, Observation, Placement, Scan, Track, Unreadable
from ccg_monitor.surroundings.readings import BINS, CloudReturns, Mount, Rules, ScanReturns, placed
from ccg_monitor.surroundings.sight import View

MOST_SCANS = 8  # kept per sensor
MOST_CLOUDS = 2  # decoded per sensor and cycle
MOST_SENSORS = 64  # frames on one topic
SETTLING = 0.5  # seconds after which a message's pose no longer changes
MOUNT_LAG = 0.2  # seconds by which the transform of a moving mount may miss a stamp
EARLY = 0.03  # seconds by which a stamp may be after the arrival
WORLD_FRAMES = ("map", "odom", "world", "earth")


@dataclass
class _Reading:
    observation: Scan | Cloud
    time: float = math.nan  # on the state's clock
    arrival: float = math.nan  # likewise
    mount: Mount | None = None
    returns: ScanReturns | CloudReturns | None = None
    poses: tuple[Array, ...] = ()  # of the body at the first and last beam, and maybe at arrival; none until placed
    points: Obstacles = NOTHING  # in the state's frame
    beams: Obstacles = NOTHING
    final: bool = False


@dataclass
class _Sensor:
    """The messages of one frame. Several sensors may share a topic."""

    pending: deque[Scan | Cloud]
    is_ranger: bool
    stamp: float = 0.0
    readings: list[_Reading] = field(default_factory=list)  # oldest first
    covered: Array = field(default_factory=lambda: np.zeros(BINS, bool))
    hidden: Array = field(default_factory=lambda: np.empty(0, complex))  # seen earlier, and out of view now
    hidden_times: Array = field(default_factory=lambda: np.empty(0))


class Source:
    """Call ``refresh`` before reading ``trouble``, ``points``, ``beams``, ``map`` or ``views``."""

    def __init__(self, key: str, rules: Rules, keep_within: float, keep_for: float) -> None:
        self.key = key
        self.trouble = NO_REASON
        self.hint = NO_REASON
        self.points = NOTHING
        self.beams = NOTHING  # along which something is too close to measure
        self.map: Map | None = None
        self._sensors: dict[str, _Sensor] = {}
        self._grid: Grid | None = None
        self._grid_pose: Array | None = None
        self._grid_times: deque[float] = deque(maxlen=3)
        self._grid_interval = math.inf
        self._fault = NO_REASON  # why the latest message was of no use
        self._unreadable = False
        self._heard = False
        self.configure(rules, keep_within, keep_for)

    def configure(self, rules: Rules, keep_within: float, keep_for: float) -> None:
        """Set how messages are read, and within what distance and for how long points out of view are kept."""
        self._rules, self._keep_within, self._keep_for = rules, keep_within, keep_for
        self.topic = rules.source.topic
        self._refreshed = math.nan
        for sensor in self._sensors.values():
            for reading in sensor.readings:
                reading.mount, reading.final = None, False

    def add(self, observation: Observation) -> None:
        self._heard, self._refreshed = True, math.nan
        self._unreadable = isinstance(observation, Unreadable)
        if isinstance(observation, Unreadable):
            self._fault = Unknown.UNUSABLE(topic=self.topic, why=observation.reason)
        elif isinstance(observation, Grid):
            self._add_grid(observation)
        elif isinstance(observation, Scan | Cloud):
            self._add_returns(observation)

    def _add_returns(self, observation: Scan | Cloud) -> None:
        self._grid = None
        if observation.frame not in self._sensors and len(self._sensors) >= MOST_SENSORS:
            del self._sensors[next(iter(self._sensors))]
        if observation.frame not in self._sensors:
            most = MOST_SCANS if isinstance(observation, Scan) else MOST_CLOUDS
            self._sensors[observation.frame] = _Sensor(
                deque(maxlen=most), isinstance(observation, Scan) and observation.solid
            )
        sensor = self._sensors[observation.frame]
        if observation.stamp and observation.stamp == sensor.stamp:
            self._fault = Unknown.SOURCE_FROZEN(topic=self.topic, key=self.key)
        else:
            sensor.stamp, self._fault = observation.stamp, NO_REASON
            sensor.pending.append(observation)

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
        self._sensors = {
            frame: _Sensor(deque(maxlen=sensor.pending.maxlen), sensor.is_ranger, sensor.stamp, covered=sensor.covered)
            for frame, sensor in self._sensors.items()
        }
        self._grid_times.clear()
        if self._grid_pose is not None:
            self._grid = self._grid_pose = None
        self.points, self.beams, self._refreshed = NOTHING, NOTHING, math.nan

    @property
    def infers_view(self) -> bool:
        """Whether it is a cloud whose field of view is taken from its points."""
        readings = (reading for sensor in self._sensors.values() for reading in sensor.readings)
        return not self._rules.source.field_of_view and any(isinstance(r.observation, Cloud) for r in readings)

    def views(self) -> Iterator[tuple[View, Array]]:
        """Yield what each recent message saw, with the body's pose then; the latest of each sensor first."""
        for sensor in self._sensors.values():
            for reading in reversed(sensor.readings):
                if reading.returns is not None and reading.poses:
                    yield reading.returns.view, reading.poses[0]

    def refresh(self, now: float, track: Track) -> None:
        """Convert and place what has arrived, and drop what is too old."""
        if not self._heard:
            self.trouble = Unknown.NO_MESSAGE(topic=self.topic, key=self.key)
            return
        if now == self._refreshed:
            return
        self._refreshed = now
        for sensor in self._sensors.values():
            self._refresh_sensor(sensor, now, track)
        alive = [(s, [r for r in s.readings if r.poses]) for s in self._sensors.values()]
        readings = [reading for _, ready in alive for reading in ready]
        hidden = [Obstacles(sensor.hidden) for sensor, ready in alive if ready]
        self.points = joined([reading.points for reading in readings] + hidden)
        self.beams = joined([reading.beams for reading in readings])
        self.map = None if self._grid is None else self._place_grid(self._grid, now, track)
        self.trouble = NO_REASON
        if self._unreadable or not (readings or self.map):
            self.trouble = self._fault or Unknown.SOURCE_SILENT(topic=self.topic, key=self.key)
        elif dead := [frame for frame, sensor in self._sensors.items() if sensor.is_ranger and not sensor.readings]:
            self.trouble = Unknown.SENSOR_SILENT(topic=self.topic, frame=dead[0])
        elif readings and (age := min(r.arrival - r.time for r in readings)) > self._rules.source.timeout:
            self.trouble = Unknown.SOURCE_LATE(topic=self.topic, key=self.key, seconds=age)

    def _refresh_sensor(self, sensor: _Sensor, now: float, track: Track) -> None:
        source = self._rules.source
        while sensor.pending:
            reading = _Reading(sensor.pending.popleft())
            if isinstance(reading.observation, Cloud) or ScanReturns.is_informative(reading.observation, source):
                sensor.readings.append(reading)
            else:
                self._fault = self._uninformative()
        recent = [r for r in sensor.readings[-4 * MOST_SCANS :] if abs(now - r.observation.received) < source.timeout]
        kept: list[_Reading] = []
        ready: list[_Reading] = []
        for reading in reversed(recent):
            age = ready[0].observation.received - reading.observation.received if ready else 0.0
            if len(ready) >= MOST_SCANS or (len(ready) >= 2 and age > source.memory):
                self._remember(sensor, reading, ready[0])
            elif reading.final or self._place(sensor, reading, now, track):
                kept.append(reading)
                ready += [reading] if reading.poses else []
        sensor.readings = kept[::-1]

    def _uninformative(self) -> Reason:
        return Unknown.NO_INFORMATION(topic=self.topic, key=self.key)

    def _place(self, sensor: _Sensor, reading: _Reading, now: float, track: Track) -> bool:
        """Place a reading as well as is possible so far. Return False if it never will be of use."""
        observation = reading.observation
        if math.isnan(reading.time):
            reading.time = track.locate(observation.stamp, observation.received)
            reading.arrival = track.locate(0.0, observation.received)
        first = None if math.isnan(reading.time) else track.pose(reading.time)
        if first is None:
            if not reading.poses:
                self._fault = Unknown.NO_POSE(topic=self.topic, key=self.key)
            first = reading.poses[0] if reading.poses else None
        found = self._mount(observation, track)
        if first is None or found is None:
            return True
        placement, has_height = found
        matrix = placement.matrix if placement.on_body else rigid.inverse(rigid.from_mount(first)) @ placement.matrix
        if reading.mount is None or not np.array_equal(matrix, reading.mount.matrix):
            reading.mount = Mount(matrix, has_height, placement.on_body)
            reading.returns, reading.poses = self._convert(sensor, observation, reading.mount), ()
        returns, last = reading.returns, None
        if returns is None:
            self._fault = self._uninformative()
            return False
        if isinstance(observation, Scan) and observation.time_increment and observation.stamp and placement.on_body:
            last = track.pose(reading.time + observation.time_increment * (len(observation.ranges) - 1))
        poses: tuple[Array, ...] = (first, first if last is None else last)
        # A stamp after the arrival means that the states come late, or else that the two clocks differ. Both count.
        if placement.on_body and reading.time > reading.arrival + EARLY:
            poses += (first if (pose := track.pose(reading.arrival)) is None else pose,)
        if not reading.poses or not np.array_equal(poses, reading.poses):
            shares: tuple[Array | float, ...] = (0.0, 0.0)
            if last is not None and isinstance(returns, ScanReturns):
                shares = returns.shares
            reading.points, reading.beams = (
                joined([placed(part, poses[0], poses[1], share), *(placed(part, p, p, 0.0) for p in poses[2:])])
                for part, share in zip((returns.points, returns.beams), shares, strict=True)
            )
            reading.poses = poses
        reading.final = now - observation.received > SETTLING
        return True

    def _convert(self, sensor: _Sensor, observation: Scan | Cloud, mount: Mount) -> ScanReturns | CloudReturns | None:
        if isinstance(observation, Scan):
            return ScanReturns(observation, mount, self._rules)
        coordinates = observation.points()
        if not CloudReturns.is_informative(coordinates, self._rules.source):
            return None
        return CloudReturns(observation, coordinates, mount, self._rules, sensor.covered)

    def _mount(self, observation: Observation, track: Track) -> tuple[Placement, bool] | None:
        """Return where the message's frame is and whether its height is known; or None, having noted why."""
        source, frame, is_grid = self._rules.source, observation.frame, isinstance(observation, Grid)
        self.hint = NO_REASON
        if source.mount:
            return Placement(rigid.from_mount(source.mount), on_body=True), len(source.mount) == 6
        # A map stands still, so the latest correction of the robot's place in it is the best.
        stamp = 0.0 if is_grid else observation.stamp
        placement = observation.frames.place(frame, stamp, track.frame) if observation.frames else None
        if placement is not None and placement.lag <= (MOUNT_LAG if placement.on_body else source.timeout):
            return placement, True
        if placement is not None:
            self._fault = Unknown.STALE_TRANSFORM(topic=self.topic, frame=frame)
        elif is_grid and not (frame and track.frame):
            return Placement(np.eye(4), on_body=False), True
        elif is_grid or "optical" in frame or frame.rpartition("/")[2] in WORLD_FRAMES:
            self._fault = Unknown.NO_TRANSFORM(topic=self.topic, frame=frame)
        else:
            self.hint = Hint.MOUNT_ASSUMED(topic=self.topic, frame=frame, key=self.key)
            return Placement(np.eye(4), on_body=True), False
        return None

    def _remember(self, sensor: _Sensor, old: _Reading, latest: _Reading) -> None:
        """Keep the points near the body that the latest scan cannot see: beside its fan, or inside its least range."""
        returns, scan = latest.returns, latest.observation
        if not (self._keep_for and isinstance(returns, ScanReturns) and isinstance(scan, Scan)) or scan.solid:
            return
        x, y, yaw = latest.poses[0]
        points = np.concatenate((old.points.starts, sensor.hidden))
        near = np.abs(points - complex(x, y)) < self._keep_within + scan.range_min
        times = np.concatenate((np.full(len(old.points), old.observation.received), sensor.hidden_times))[near]
        points = points[near]
        if len(points):
            hidden, lost = returns.hides((points - complex(x, y)) * np.exp(-1j * yaw))
            kept = lost | (hidden & (scan.received - times < self._keep_for))
            points, times = points[kept], times[kept]
        chosen = distinct(points)
        sensor.hidden, sensor.hidden_times = points[chosen], times[chosen]

    def _place_grid(self, grid: Grid, now: float, track: Track) -> Map | None:
        if not self._grid_times:
            self._grid_times.append(now)
        found = self._mount(grid, track)
        if found is None or abs(now - self._grid_times[-1]) >= max(self._rules.source.timeout, 2 * self._grid_interval):
            return None
        if grid.is_blank:
            self._fault = Unknown.GRID_BLANK(topic=self.topic, key=self.key)
            return None
        matrix = found[0].matrix @ grid.origin
        if found[0].on_body:
            pose = track.pose(track.locate(grid.stamp, grid.received))
            self._grid_pose = self._grid_pose if pose is None else pose
            if self._grid_pose is None:
                self._fault = Unknown.NO_POSE(topic=self.topic, key=self.key)
                return None
            matrix = rigid.from_mount(self._grid_pose) @ matrix
        if abs(matrix[2, 2]) < 0.5:
            self._fault = Unknown.GRID_NOT_LEVEL(topic=self.topic, key=self.key)
            return None
        across, up = (grid.resolution * complex(*matrix[:2, axis]) for axis in (0, 1))
        return Map(grid.cells, self._rules.source.occupied, complex(*matrix[:2, 3]), (across, up))
