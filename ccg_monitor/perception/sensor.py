"""One physical sensor: each of its messages is read, registered, screened, and put into the map."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.mapping.free_space import Fan, FreeSpace
from ccg_monitor.perception.mapping.local_map import LocalMap
from ccg_monitor.perception.moving.detection import Detector
from ccg_monitor.perception.observations import Cloud, Echo, Observation, Returns, Scan
from ccg_monitor.perception.registering.alignment import Agreement, Alignment
from ccg_monitor.perception.registering.registration import Keyframe, Patches
from ccg_monitor.perception.screening.own_parts import SelfFilter
from ccg_monitor.perception.screening.repetition import Repetition
from ccg_monitor.perception.screening.silence import Silence
from ccg_monitor.perception.sensors.clouds import CloudModel
from ccg_monitor.perception.sensors.ground import Ground
from ccg_monitor.perception.sensors.rangers import RangerModel
from ccg_monitor.perception.sensors.rules import NEAR, Mount, Rules
from ccg_monitor.perception.sensors.scans import LaserModel
from ccg_monitor.perception.sensors.view import RESOLUTION, View
from ccg_monitor.reasons import NO_REASON, Reason, Unknown
from ccg_monitor.timeline.clock import AGREEMENT, BACKLOG
from ccg_monitor.timeline.timeline import Timeline

MODELS: dict[type, Callable[[], Any]] = {Scan: LaserModel, Echo: RangerModel, Cloud: CloudModel}


def stale_by(observation: Observation, track: Timeline) -> float:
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
    def __init__(self, key: str, first: Returns, rules: Rules, local_map: LocalMap, track: Timeline) -> None:
        self.key, self.frame, self.kind, self.number = key, first.frame, type(first), local_map.enrol()
        self.rules, self._map, self._track = rules, local_map, track
        self.waiting: deque[Returns] = deque(maxlen=2 if isinstance(first, Cloud) else 8)
        self.last: tuple[Returns, Mount] | None = None
        self.views: deque[View] = deque(maxlen=8)  # those that are still new, in the map's frame
        self.heard = self.used = -math.inf  # when the last message of use was received, and when any was worked on
        self.stamp = self.delay = self._stale = 0.0  # its last; the seconds from that to its arrival; as ``stale_by``
        self.alignment = Alignment(track, int(_sweep_times(first)[0] != 0))
        self.own, self.silence, self._repetition = SelfFilter(), Silence(), Repetition()
        self._model, self._detector = MODELS[self.kind](), Detector()

    def restart(self) -> None:
        """Drop what was placed by pose."""
        self.heard, self._detector, self.silence.before, self._repetition.pose = -math.inf, Detector(), None, None
        self.waiting.clear()
        self.views.clear()
        self.alignment.restart()

    def pardon(self) -> None:
        """Give up every doubt, and have the last message read again."""
        waiting = [*(self.last or ())[:1], *self.waiting]
        self.restart()
        self.waiting.extend(waiting)
        self.used = -math.inf
        self.alignment.agreement, self._repetition, self.silence.blind[:] = Agreement(), Repetition(), False
        if isinstance(self._model, CloudModel):
            self._model.ground = Ground()

    def take(self, observation: Returns, stated: Mount, time: float) -> Reason:
        """Put a message into the map, or return why it is of no use. ``time`` is its stamp on the state's clock."""
        if self.last is None and (memory := self._map.recalled.pop((self.key, self.frame), None)):
            self.alignment.recall(memory, stated)
        rules, track, timing = self.rules, self._track, self.alignment.timing
        mount = self.alignment.mount.corrected(stated)
        self.last, self._stale = (observation, stated), stale_by(observation, track)
        if (local := self._model.read(observation, mount, rules)) is None:
            return Unknown.NO_INFORMATION(topic=rules.source.topic, key=self.key)
        self._map.give_way()
        stated_sweep, duration = _sweep_times(observation) if mount.is_sensor else (0.0, 0.0)
        stamp = time + stated_sweep / 2
        middle = stamp + timing.offset * mount.is_sensor
        state = Pose.of(track.poses(np.array(middle)) if (known := track.pose(middle)) is None else known)
        first, last = (track.pose(middle + side * duration) if duration else None for side in (-0.5, 0.5))
        sweep = Pose() if first is None or last is None else Pose.of(first).to(Pose.of(last))
        pose, registration = self._map.frame @ state, self.alignment.registration
        if local.optics.has_shape:
            if self._repetition.is_frozen(local, getattr(observation, "ranges", local.ends), state):
                return Unknown.SOURCE_REPEATS(topic=rules.source.topic)
            local = self.own.filtered(local, mount if self.kind is Scan else None, rules.body, pose)
        view = local.deskewed(sweep, timing.sweep)
        if local.optics.has_shape and mount.is_sensor:
            found, leg = registration.register(Keyframe(stamp, local, sweep, pose, Patches.of(view), state))
            self.alignment.legs.extend([leg] if leg else [])
            if found is not None and self.is_aimed:
                self._map.anchor(middle, pose := found, track)
            else:
                registration.rebase(pose)
        view = view.moved(
            pose, time=middle, tolerance=2 * RESOLUTION + 3 * max(local.optics.noise, registration.residual)
        )
        view = self.silence.screened(view, local, self._map.grids[view.optics.layer].cells, rules.body)
        if not (view.is_informative or self.silence.is_hidden or (view.edges and self._map.is_at_edge(view))):
            catalogue = Unknown.SOURCE_BLIND if self.silence.blind.any() else Unknown.NO_INFORMATION
            return catalogue(topic=rules.source.topic, key=self.key)
        self._map.give_way()
        self._add(view, pose)
        self.heard, self.delay = observation.received, track.locate(0.0, observation.received) - time
        self._calibrate(mount)
        return NO_REASON

    def _add(self, view: View, pose: Pose) -> None:
        local_map, memory, tracks = self._map, self.rules.source.memory, None
        if local_map.config.moving.enabled and view.optics.has_shape and self.is_aimed:
            tracks, local_map.tracked_by = local_map.follow(view, pose, self._detector), self.key
        local_map.give_way()
        before, blind = self.views[-1] if self.views else None, self.silence.blind_range(view)
        local_map.grids[view.optics.layer].update(view, before, self.number, tracks, memory, blind)
        for edges, earlier in zip(view.edges, before.edges if before and before.edges else (None, None), strict=False):
            local_map.grids[edges.optics.layer].update(edges, earlier, self.number)
        if self.is_aimed:
            local_map.free.add(self.number, Fan(view, max(view.optics.least, self.silence.least_range), self.rules.gap))
        else:
            local_map.free.drop(self.number)
        local_map.advance(view.time, pose)
        self.views.append(view)
        while len(self.views) > 2 and view.time - self.views[0].time > memory:
            self.views.popleft()

    def _calibrate(self, mount: Mount) -> None:
        agreement = self.alignment.agreement
        was_contrary = agreement.is_contrary
        if self.alignment.calibrate(mount):  # what was measured under that mount is not to be kept
            self.heard, self._detector, self.silence = -math.inf, Detector(), Silence()
            self._map.erase(self.number)
            self._map.tracker.restart()
            self.views.clear()
        if agreement.is_contrary > was_contrary:  # it has led the map astray
            self._map.free = FreeSpace()

    @property
    def is_aimed(self) -> bool:
        """Whether the direction and the time of its views can be relied on."""
        fit = self.alignment.mount
        needs_proof = self._stale or (self.last and self.last[1].assumed) or fit.is_far_off
        return not self.alignment.agreement.is_contrary and (fit.is_aimed or not needs_proof)

    @property
    def lateness(self) -> float:
        """The seconds by which its views may be older than they are taken to be."""
        is_timed, timing = bool(self.views) and self.views[-1].optics.has_shape, self.alignment.timing
        return float(timing.offset - timing.plausible[0]) * is_timed + 2 * self.alignment.agreement.lateness

    @property
    def doubt(self) -> Reason:
        """Why it is not known where or when its views were taken."""
        topic, fit = self.rules.source.topic, self.alignment.mount
        if self.alignment.agreement.is_contrary or (fit.is_far_off and not fit.is_aimed):
            return Unknown.SOURCE_CONTRARY(topic=topic, key=self.key)
        if self._stale and not fit.is_aimed:
            return Unknown.STAMPS_UNPROVEN(topic=topic, seconds=self._stale)
        if self.last and self.last[1].assumed and not (fit.is_placed or self._map.config.blind.allow):
            return Unknown.MOUNT_UNPROVEN(topic=topic, key=self.key, frame=self.frame)
        return NO_REASON

    @property
    def odometry_doubt(self) -> Reason:
        finding, topics = self.alignment.agreement.finding, (self._map.config.state.topic, self.rules.source.topic)
        return Unknown.ODOMETRY_WRONG(finding=finding, topic=topics[0], source=topics[1]) if finding else NO_REASON

    def refuses(self, pose: Pose, places: Array, heights: Array) -> Array:
        """Tell which remembered hits would not count under the present rules, as seen from a pose in the map."""
        source, local = self.rules.source, pose.inverse.apply(places)
        refused = self.rules.masks(local)
        if self.last and (mount := self.alignment.mount.corrected(self.last[1])).is_sensor:
            offsets = local - mount.origin
            refused |= np.abs(offsets) < np.maximum(source.min_range, NEAR * self.rules.ignores(mount.angles(offsets)))
        if self.last and self.kind is Cloud:
            refused |= (heights > source.max_height) | (heights < self.last[1].floor(source)) & (heights > 0)
        return refused
