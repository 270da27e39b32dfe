"""One physical sensor: each of its messages is read, registered, screened, and put into the map."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.agreement import Agreement
from ccg_monitor.perception.calibration import ASIDE, OFFSETS, USUAL_OFFSET, MountFit, Timing, odometry_over
from ccg_monitor.perception.clouds import CloudModel
from ccg_monitor.perception.detection import Detector
from ccg_monitor.perception.free_space import Fan, FreeSpace
from ccg_monitor.perception.ground import Ground
from ccg_monitor.perception.local_map import LocalMap
from ccg_monitor.perception.observations import Cloud, Echo, Observation, Scan, Track
from ccg_monitor.perception.own_parts import SelfFilter
from ccg_monitor.perception.rangers import RangerModel
from ccg_monitor.perception.registration import LEG, Keyframe, Leg, Patches, Registration
from ccg_monitor.perception.repetition import Repetition
from ccg_monitor.perception.rules import NEAR, Mount, Rules
from ccg_monitor.perception.scans import LEVEL, LaserModel
from ccg_monitor.perception.silence import Silence
from ccg_monitor.perception.view import RESOLUTION, View
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown
from ccg_monitor.timeline.clock import AGREEMENT, BACKLOG

Returns = Scan | Echo | Cloud
MODELS: dict[type, Callable[[], Any]] = {Scan: LaserModel, Echo: RangerModel, Cloud: CloudModel}


@dataclass(frozen=True)
class SensorReport:
    """What has been learned of a sensor."""

    topic: str
    frame: str
    stamp_offset: float  # seconds that are added to its stamps
    sweep: str  # how its beams are measured: "at once", or one after another "as stated" or "reversed"
    mirrored: bool
    mount_error: tuple[float, float, float]  # x, y and yaw of the correction, in the body frame
    least_range: float  # metres; 0 unless surfaces have vanished beyond the stated one
    noise: float  # metres
    residual: float  # of registration, in metres

    def values(self) -> dict[str, object]:
        return {
            name: np.round(value, 3).tolist() if isinstance(value, float | tuple) else value
            for name, value in vars(self).items()
        }


def stale_by(observation: Observation, track: Track) -> float:
    """Return the age of a stamp that was too old to be believed, if a backlog could explain it; else 0."""
    stamp, arrival = observation.stamp, track.locate(0.0, observation.received)
    if not stamp or track.locate(stamp, observation.received) != arrival:
        return 0.0
    age = min(arrival - stamp, observation.received - stamp, key=abs)
    return age if AGREEMENT < age < BACKLOG else 0.0


def _sweep_times(observation: Returns) -> tuple[float, float]:
    """Return the seconds from the first beam to the last as they are stated, and as they are if they are not 0."""
    if not (isinstance(observation, Scan) and observation.stamp):
        return 0.0, 0.0
    gaps = len(observation.ranges) - 1
    stated = observation.time_increment * gaps
    return stated, stated or observation.scan_time * abs(observation.angle_increment) * gaps / math.tau


class Sensor:
    def __init__(self, key: str, first: Returns, rules: Rules, local_map: LocalMap, track: Track) -> None:
        self.key, self.frame, self.number = key, first.frame, local_map.enrol()
        self.kind, self._map, self._track = type(first), local_map, track
        self.waiting: deque[Returns] = deque(maxlen=2 if isinstance(first, Cloud) else 8)
        self.last: tuple[Returns, Mount] | None = None
        self.views: deque[View] = deque(maxlen=8)  # those that are still new, in the map's frame
        self.heard = -math.inf  # when the last message of use was received
        self.used = -math.inf  # when a message was last worked on
        self.delay = self._stale = 0.0  # seconds from its stamp to its arrival; as ``stale_by``
        self._model, self._silence, self._repetition = MODELS[type(first)](), Silence(), Repetition()
        self._registration, self._timing, self._mount = (
            Registration(),
            Timing(int(_sweep_times(first)[0] != 0)),
            MountFit(),
        )
        self.agreement, self._detector = Agreement(), Detector()
        self._legs: deque[Leg] = deque(maxlen=8)  # that wait for the odometry
        self._rules, self._own = rules, SelfFilter()

    def configure(self, rules: Rules, *, afresh: bool) -> None:
        """``afresh`` tells that other returns are hidden now, so the robot's own parts are looked for anew."""
        self._rules, self._own = rules, SelfFilter() if afresh else self._own

    def restart(self) -> None:
        """Drop what was placed by pose."""
        self.heard, self._detector = -math.inf, Detector()
        for queue in (self.waiting, self.views, self._legs):
            queue.clear()
        for part in (self._registration, self._silence, self._repetition):
            part.restart()

    def pardon(self) -> None:
        """Give up every doubt, and have the last message read again."""
        waiting = [*(self.last or ())[:1], *self.waiting]
        self.restart()
        self.waiting.extend(waiting)
        self.agreement, self._repetition = Agreement(), Repetition()
        self._silence.pardon()
        if isinstance(self._model, CloudModel):
            self._model.ground = Ground()

    def take(self, observation: Returns, stated: Mount, time: float) -> Reason:
        """Put a message into the map, or return why it is of no use. ``time`` is its stamp on the state's clock."""
        rules, track, mount = self._rules, self._track, self._mount.corrected(stated)
        self.last, self._stale = (observation, stated), stale_by(observation, track)
        local = self._model.read(observation, mount, rules)
        if local is None:
            return Unknown.NO_INFORMATION(topic=rules.source.topic, key=self.key)
        stated_sweep, duration = _sweep_times(observation) if mount.is_sensor else (0.0, 0.0)
        stamp = time + stated_sweep / 2
        middle = stamp + (self._timing.offset if mount.is_sensor else 0.0)
        if (state := track.pose(middle)) is None:
            state = track.poses(np.array(middle))
        sweep, guess = self._sweep(middle, duration), self._map.frame @ Pose.of(state)
        if self._repetition.is_frozen(
            local, observation.ranges if isinstance(observation, Scan) else np.abs(local.ends), Pose.of(state)
        ):
            return Unknown.SOURCE_REPEATS(topic=rules.source.topic)
        pose = None
        if local.optics.has_shape:
            local = self._own.filtered(local, mount if isinstance(observation, Scan) else None, rules.body, guess)
        if local.optics.has_shape and mount.is_sensor:
            patches = Patches.of(local.deskewed(sweep, self._timing.sweep))
            pose, leg = self._registration.register(Keyframe(stamp, local, sweep, guess, patches, Pose.of(state)))
            self._legs.extend([leg] if leg else [])
        if pose is not None and self.is_aimed:
            self._map.anchor(middle, pose, track)
        else:
            self._registration.rebase(guess)
        pose = pose if pose is not None and self.is_aimed else guess
        tolerance = 2 * RESOLUTION + 3 * max(local.optics.noise, self._registration.residual)
        view = local.deskewed(sweep, self._timing.sweep).moved(pose, time=middle, tolerance=tolerance)
        view = self._silence.screened(view, local, self._map.grids[view.optics.layer], rules.body)
        if not (view.is_informative or self._silence.is_hidden or (view.edges and self._map.is_at_edge(view))):
            catalogue = Unknown.SOURCE_BLIND if self._silence.is_blind else Unknown.NO_INFORMATION
            return catalogue(topic=rules.source.topic, key=self.key)
        self._add(view, pose)
        self.heard, self.delay = observation.received, track.locate(0.0, observation.received) - time
        self._calibrate(mount)
        return NO_REASON

    def _sweep(self, middle: float, duration: float) -> Pose:
        """Return the body's motion from the beam that is said to be the first to the last."""
        first, last = (self._track.pose(middle + side * duration) if duration else None for side in (-0.5, 0.5))
        return Pose() if first is None or last is None else Pose.of(first).to(Pose.of(last))

    def _add(self, view: View, pose: Pose) -> None:
        local_map, source, tracks = self._map, self._rules.source, np.full(len(view.hits), -1)
        if local_map.config.moving.enabled and view.optics.has_shape and self.is_aimed:
            tracks, local_map.tracked_by = local_map.follow(view, pose, self._detector), self.key
        before = self.views[-1] if self.views else None
        local_map.grids[view.optics.layer].update(
            view, before, self.number, tracks, source.memory, self._silence.blind_range(view)
        )
        for index, edges in enumerate(view.edges):
            earlier = before.edges[index] if before and before.edges else None
            if len(edges.hits) or len(local_map.grids[edges.optics.layer].cells):
                local_map.grids[edges.optics.layer].update(edges, earlier, self.number, edges.hits * 0 - 1, 0.0, 0.0)
        if self.is_aimed:
            blind = max(view.optics.least, self._silence.nearest * self._silence.drops_near)
            local_map.free.add(self.number, Fan(view, blind, self._rules.gap))
        else:
            local_map.free.drop(self.number)
        local_map.advance(view.time, pose)
        self.views.append(view)
        while len(self.views) > 2 and view.time - self.views[0].time > source.memory:
            self.views.popleft()

    def _calibrate(self, mount: Mount) -> None:
        """Compare the legs with the odometry, once that has come."""
        track, timing = self._track, self._timing
        while self._legs and self._legs[0].end.stamp + timing.plausible[-1] <= track.end:
            leg = self._legs.popleft()
            if max(track.gap_at(key.stamp + timing.offset) for key in (leg.start, leg.end)) > LEG:
                continue
            shifts, turns = odometry_over(leg, track, OFFSETS)
            if leg.seen.has_turn:
                timing.add(leg, shifts, turns)
            plausible, best = np.isin(OFFSETS, timing.plausible), int(np.abs(OFFSETS - timing.offset).argmin())
            was_contrary = self.agreement.is_contrary
            self.agreement.add(leg, shifts[plausible], turns[plausible])
            if self.agreement.is_contrary > was_contrary:  # it has led the map astray
                self._map.free = FreeSpace()
            if timing.is_mirrored:
                self._mount.mirror(mount)
                return self._remount(Pose(0j, math.pi))
            if change := self._mount.add(leg, complex(shifts[best]), mount):
                return self._remount(change)
        return None

    def _remount(self, change: Pose) -> None:
        """What was measured under a mount that was far off is not to be kept."""
        self._legs.clear()
        self._registration.restart()
        if abs(change.yaw) + abs(change.place) > 3 * ASIDE:
            self._timing, self.agreement, self._detector, self._silence = (
                Timing(self._timing.stated),
                Agreement(),
                Detector(),
                Silence(),
            )
            self._map.erase(self.number)
            self._map.tracker.restart()
            self.views.clear()
            self.heard = -math.inf

    @property
    def _needs_proof(self) -> bool:
        return bool(self._stale or (self.last and self.last[1].assumed) or self._mount.is_far_off)

    @property
    def is_aimed(self) -> bool:
        """Whether the direction and the time of its views can be relied on."""
        return not self.agreement.is_contrary and (self._mount.is_aimed or not self._needs_proof)

    @property
    def noise(self) -> float:
        """The deviation of its ranges, in metres."""
        return self.views[-1].optics.noise if self.views else 0.0

    @property
    def lateness(self) -> float:
        """The seconds by which its views may be older than they are taken to be."""
        is_timed = bool(self.views) and self.views[-1].optics.has_shape
        return float(self._timing.offset - self._timing.plausible[0]) * is_timed + 2 * self.agreement.lateness

    @property
    def doubt(self) -> Reason:
        """Why it is not known where or when its views were taken."""
        topic, key = self._rules.source.topic, self.key
        if self.agreement.is_contrary or (self._mount.is_far_off and not self._mount.is_aimed):
            return Unknown.SOURCE_CONTRARY(topic=topic, key=key)
        if self._stale and not self._mount.is_aimed:
            return Unknown.STAMPS_UNPROVEN(topic=topic, seconds=self._stale)
        if self.last and self.last[1].assumed and not self._mount.is_placed:
            return Unknown.MOUNT_UNPROVEN(topic=topic, key=key, frame=self.frame)
        return NO_REASON

    def refuses(self, places: Array, heights: Array, pose: Pose) -> Array:
        """Tell which remembered hits would not count under the present rules, as seen from a pose in the map."""
        source, local = self._rules.source, pose.inverse.apply(places)
        refused = self._rules.masks(local)
        if self.last and (mount := self._mount.corrected(self.last[1])).is_sensor:
            offsets = local - mount.origin
            x, y = mount.matrix[:2, :2].T @ (offsets.real, offsets.imag)
            refused |= (np.abs(offsets) < source.min_range) | self._rules.ignores(np.arctan2(y, x)) & (
                np.abs(offsets) < NEAR
            )
        if self.last and self.kind is Cloud:
            refused |= (heights > source.max_height) | (heights < self.last[1].floor(source)) & (heights > 0)
        return refused

    def report(self) -> SensorReport:
        place, yaw = self._mount.correction
        return SensorReport(
            self._rules.source.topic,
            self.frame,
            self._timing.offset,
            ("at once", "as stated", "reversed")[self._timing.sweep],
            self._mount.is_mirrored,
            (place.real, place.imag, math.remainder(yaw, math.tau)),
            self._silence.nearest if self._silence.drops_near else 0.0,
            self.noise,
            self._registration.residual,
        )

    def hints(self) -> Iterator[Reason]:
        if self.last is None:
            return
        (observation, stated), topic, key = self.last, self._rules.source.topic, self.key
        mount = self._mount.corrected(stated)
        if self._mount.is_mirrored:
            yield Hint.SCAN_MIRRORED(topic=topic)
        if self._mount.correction != Pose():
            place = mount.origin.real, mount.origin.imag, math.atan2(mount.matrix[1, 0], mount.matrix[0, 0])
            yield Hint.MOUNT_CORRECTED(topic=topic, key=key, mount=[round(value, 2) + 0.0 for value in place])
        elif stated.assumed:
            yield Hint.MOUNT_ASSUMED(topic=topic, frame=self.frame, key=key)
        if (late := self.agreement.lateness - self._timing.offset) > 3 * USUAL_OFFSET:
            yield Hint.STAMPS_OFF(topic=topic, seconds=late)
        if isinstance(observation, Scan) and abs(mount.level) > LEVEL and mount.height > 0:
            yield Hint.LASER_TILTED(topic=topic, metres=mount.height / abs(mount.level))
        if self._silence.is_blind:
            yield Hint.SECTOR_BLIND(topic=topic)
        if isinstance(observation, Scan):
            setting, value = f"{key}.ignore_angles", self._own.parts.sectors(observation.angle_increment)
        else:
            setting, value = "footprint.mask", self._own.parts.polygon(mount.origin)
        if value:
            yield Hint.OWN_PARTS(topic=topic, setting=setting, value=value)
