"""One physical sensor: each of its messages is read, placed, and checked against those before."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.obstacles import Obstacles, joined
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown
from ccg_monitor.sensing.blindness import Blindness, Repetition
from ccg_monitor.sensing.clouds import CloudReader
from ccg_monitor.sensing.observations import Cloud, Scan, Track
from ccg_monitor.sensing.odometer import MountCheck, Odometer, OdometryCheck
from ccg_monitor.sensing.own_parts import NEAR, OwnParts
from ccg_monitor.sensing.rules import Mount, Rules
from ccg_monitor.sensing.scans import ScanReader
from ccg_monitor.sensing.view import View

EARLY = 0.03  # seconds by which a stamp may be after the arrival
SAMPLE_TURN, SAMPLES = 0.4, 6  # radians between the views that are searched for the robot's own parts, and how many
SAMPLE_TIME = 0.5  # seconds between those that are searched for returns inside the footprint


@dataclass(eq=False)
class Reading:
    """A message on its way into the map."""

    observation: Scan | Cloud
    time: float = math.nan  # on the state's clock
    arrival: float = math.nan  # likewise
    mount: Mount | None = None
    local: View | None = None  # in the body frame

    @property
    def sweep(self) -> float:
        """Seconds from the first beam to the last."""
        scan = self.observation
        return scan.time_increment * (len(scan.ranges) - 1) if isinstance(scan, Scan) and scan.stamp else 0.0

    @property
    def is_early(self) -> bool:
        return self.time > self.arrival + EARLY

    def is_timed(self, track: Track) -> bool:
        """Tell whether its pose is measured, at a time that is not just guessed from when it came."""
        stamp = self.observation.stamp
        is_guessed = stamp != 0 and self.time == self.arrival and abs(self.time - stamp) > EARLY
        return not (is_guessed or self.is_early) and track.is_measured(self.time)

    def placed(self, track: Track) -> View | None:
        """Return the view in the state's frame, by the poses as they are known so far."""
        first = track.pose(self.time)
        if first is None or self.local is None or self.mount is None:
            return None
        last = track.pose(self.time + self.sweep) if self.sweep and self.mount.is_sensor else None
        view = replace(self.local.placed(first, first if last is None else last), time=self.time)
        # A stamp after the arrival means that the states come late, or else that the two clocks differ. Both count.
        if self.mount.is_sensor and self.is_early and (pose := track.pose(self.arrival)) is not None:
            other = self.local.placed(pose, pose)
            view = replace(view, rest=joined([view.rest, other.rest, Obstacles(other.hits)]))
        return view


class Sensor:
    def __init__(self, name: tuple[str, str], rules: Rules) -> None:
        """``name`` is the source's key and the sensor's frame."""
        self.name, self._rules = name, rules
        self.waiting: deque[Reading] = deque()
        self.last: Reading | None = None  # the last that was read
        self.heard = -math.inf  # when the last of use was received
        self.delay = 0.0  # from its stamp to its arrival
        self.recent: deque[View] = deque(maxlen=8)
        self.guesses: list[View] = []  # of the readings that wait for the state to catch up
        self.odometry, self._odometer = OdometryCheck(), Odometer()
        self._mount: MountCheck | None = None  # if the mount is assumed
        self._scans, self._clouds = ScanReader(rules), CloudReader(rules)
        self._blindness, self._repetition = Blindness(rules.body), Repetition()
        self._carried, self._inside = OwnParts(SAMPLES), OwnParts(SAMPLES)
        self._sampled_yaw = self._sampled_time = math.inf

    def configure(self, rules: Rules) -> None:
        self._carried, self._inside = OwnParts(SAMPLES), OwnParts(SAMPLES)
        self._rules = self._scans.rules = self._clouds.rules = rules
        self._blindness.body = rules.body

    def refuses(self, places: Array, heights: Array, pose: Array) -> Array:
        """Tell which remembered returns would not count under the present rules, as seen from a pose."""
        mount, source = self.last and self.last.mount, self._rules.source
        local = (places - complex(pose[0], pose[1])) * np.exp(-1j * pose[2])
        refused = self._rules.masks(local)
        if mount and mount.is_sensor:
            offsets = local - mount.origin
            x, y = mount.matrix[:2, :2].T @ (offsets.real, offsets.imag)
            refused |= (np.abs(offsets) < source.min_range) | self._rules.ignores(np.arctan2(y, x)) & (
                np.abs(offsets) < NEAR
            )
        if mount and self.last and isinstance(self.last.observation, Cloud):
            refused |= (heights > source.max_height) | (heights < mount.floor(source)) & (heights != mount.height)
        return refused

    def restart(self) -> None:
        """Drop what was placed by pose."""
        self.waiting.clear()
        self.recent.clear()
        self.guesses, self.heard = [], -math.inf
        for part in (self._odometer, self._blindness, self._repetition):
            part.restart()

    def read(self, reading: Reading, mount: Mount) -> None:
        observation, reading.mount = reading.observation, mount
        view = (
            self._scans.read(observation, mount)
            if isinstance(observation, Scan)
            else self._clouds.read(observation, mount)
        )
        self._mount = (self._mount or MountCheck()) if mount.assumed else None
        reading.local = view and replace(view, sensor=self.name, aimed=self._mount is None or self._mount.aimed)

    def screen(self, reading: Reading, view: View, pose: Array, *, timed: bool) -> View | Reason:
        """Return what can be believed of a placed view, or why none of it can. ``timed`` is as ``Reading.is_timed``."""
        self.last, local, observation = reading, reading.local, reading.observation
        assert local is not None
        if self._repetition.is_frozen(view, observation.ranges if isinstance(observation, Scan) else local.reach):
            return Unknown.SOURCE_REPEATS(topic=self._rules.source.topic)
        view = self._blindness.screened(view, local)
        self._sample(local, reading, pose)
        leg = None if view.optics.kind == "range" or not timed else self._odometer.leg(view, pose)
        if leg is not None and self._mount is not None:
            self._mount.add(leg)
        if leg is not None and not self.doubt:
            self.odometry.add(leg)
        return view

    def uninformative(self) -> Reason:
        """Return why a view of this sensor shows nothing."""
        catalogue = Unknown.SOURCE_BLIND if self._blindness.is_blind else Unknown.NO_INFORMATION
        return catalogue(topic=self._rules.source.topic, key=self.name[0])

    @property
    def refutation(self) -> Reason:
        if self._mount is None or not self._mount.other:
            return NO_REASON
        return Unknown.MOUNT_REFUTED(topic=self._rules.source.topic, key=self.name[0], mount=list(self._mount.other))

    @property
    def doubt(self) -> Reason:
        if self._mount is None or self._mount.proven:
            return NO_REASON
        return Unknown.MOUNT_UNPROVEN(topic=self._rules.source.topic, key=self.name[0], frame=self.name[1])

    def hints(self) -> Iterator[Reason]:
        topic, (key, frame) = self._rules.source.topic, self.name
        if self._mount is not None:
            yield Hint.MOUNT_ASSUMED(topic=topic, frame=frame, key=key)
        if self._blindness.is_blind:
            yield Hint.SECTOR_BLIND(topic=topic)
        if self.last is None or self.last.local is None:
            return
        for parts in (self._carried, self._inside):
            if isinstance(scan := self.last.observation, Scan):
                setting, value = f"{key}.ignore_angles", parts.sectors(scan.angle_increment)
            else:
                setting, value = "footprint.mask", parts.polygon(self.last.local.origin)
            if value:
                yield Hint.OWN_PARTS(topic=topic, setting=setting, value=value)
                return

    def _sample(self, local: View, reading: Reading, pose: Array) -> None:
        """Look for the robot's own parts: returns that turn with it, and lasting ones inside its footprint."""
        has_turned = not abs(pose[2] - self._sampled_yaw) < SAMPLE_TURN
        if local.optics.kind == "range" or not (has_turned or abs(reading.time - self._sampled_time) > SAMPLE_TIME):
            return
        beams = local.struck | local.close
        angles, ranges = local.bearings[beams], local.reach[beams]
        inside = self._rules.body.signed_distance(local.origin + ranges * np.exp(1j * angles)) < 0
        inside &= ranges > 0
        if isinstance(reading.observation, Scan) and reading.mount is not None:
            axes = reading.mount.matrix[:2, :2].T @ (np.cos(angles), np.sin(angles))
            angles = np.arctan2(axes[1], axes[0])
        self._inside.add(angles[inside], ranges[inside])
        self._sampled_time = reading.time
        if has_turned:
            self._carried.add(angles, ranges)
            self._sampled_yaw = pose[2]
