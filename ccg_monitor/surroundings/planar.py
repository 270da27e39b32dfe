"""The surroundings of a ground robot: what its sources show, zones, and limits on its speeds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.geometry import paths
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles, joined
from ccg_monitor.geometry.polygons import as_complex, as_xy
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.geometry.regions import Map, Region
from ccg_monitor.geometry.sweep import Sweep
from ccg_monitor.perception.observations import Frames
from ccg_monitor.perception.sensors.view import RESOLUTION
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.reasons import NO_REASON, Advice, Reason, Restraint, Unknown, Violation
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.encounters import describe, encounter, not_left_behind, rest_time
from ccg_monitor.surroundings.escape import Clearance, keeps_clear, lookout
from ccg_monitor.surroundings.finding import CLEAR, Admission, Finding, Status, alarm
from ccg_monitor.surroundings.hazards import Hazard
from ccg_monitor.surroundings.limits import Slacks, speed_slacks
from ccg_monitor.timeline.timeline import Timeline

THINNED = 0.03  # metres between the points that speeds are planned by
HAIR = 1e-6  # the margin of a tube that is shown not to touch, by less than the bound's tolerance


class PlanarSurroundings(Surroundings[PlanarTube]):
    def __init__(self, config: Config, track: Timeline, frames: Frames) -> None:
        super().__init__(config, track, frames)
        self._clearances = Clearance(), Clearance()  # from everything, and from those who have walked
        self._floors: dict[tuple[bool, float], float] = {}  # what a tube must keep now from either, by padding

    def trouble(self, now: float) -> Reason:
        perception = self.perception
        if perception.refresh(now):
            self._floors = {}
            if perception.rules and (pose := self._track.pose(self._track.end)) is not None:
                self.sight.advance(pose)
        if not (perception.rules or self.zones.constrain or self._limits.speed or self._limits.turn_rate):
            return Unknown.NOTHING_TO_CHECK()
        unplaced = self.zones.refresh(self._track, self._frames)
        return perception.trouble or unplaced

    # Verdicts

    def _judge(self, tube: PlanarTube) -> Finding:
        slacks, sweep = self._slacks(tube), Sweep(self.perception.body, tube)
        findings = [slacks.finding() if slacks else CLEAR, self._judge_sweep(sweep)]
        findings += [encounter(sweep, movers, self._topic(movers.source)) for movers in self.perception.movers]
        margin, time = min(f.margin for f in findings), min(f.contact_time for f in findings)
        unit = min(findings, key=lambda finding: finding.margin).unit
        if time < math.inf:
            points = np.vstack([finding.points for finding in findings])
            worst = min(findings, key=lambda finding: (finding.status is not Status.UNSAFE, finding.contact_time))
            return worst._replace(margin=margin, contact_time=time, points=points, unit=unit)
        if doubt := self.perception.doubt:
            return Finding(Status.UNKNOWN, doubt)
        reason, unseen = self._unseen(tube)
        return (
            Finding(Status.UNKNOWN, reason, points=as_xy(unseen))
            if reason
            else CLEAR._replace(margin=margin, unit=unit)
        )

    def _judge_sweep(self, sweep: Sweep) -> Finding:
        tube, margin, touched = sweep.tube, math.inf, []
        # What lies beyond the end of the ground is unseen, which is no alarm.
        for hazard in filter(lambda hazard: hazard.cause.cause != Violation.NO_GROUND.word, self._hazards(sweep)):
            if (clearance := hazard.margin(sweep, max(margin, HAIR))) <= 0 and (
                time := hazard.contact_time(sweep)
            ) < math.inf:
                touched.append((time, hazard))
            else:
                clearance = max(clearance, HAIR)
            margin = min(margin, clearance)
        if not touched:
            return CLEAR._replace(margin=margin)
        touched.sort(key=lambda pair: pair[0])
        (time, first), center = touched[0], Sweep(sweep.body, paths.center_of(tube))
        struck = next((hazard for _, hazard in touched if hazard.margin(center, HAIR, 0.0) <= 0), None)
        points = as_xy(np.concatenate([hazard.culprits(sweep) for _, hazard in touched]))
        at_once = struck and struck.region is None and time <= tube.times[0]
        if at_once and struck and struck.margin(Sweep(sweep.body, paths.standing(tube.centers[0])), HAIR, 0.0) <= 0:
            return Finding(Status.UNSAFE, struck.cause.advising(Advice.AT_THE_BODY), margin, time, points)
        return alarm((struck or first).cause, margin, time, points, is_struck=struck is not None)

    # The guard's questions

    def _admit(self, tube: PlanarTube, padding: float) -> Admission:
        limited = slacks.refusal() if (slacks := self._slacks(tube)) else NO_REASON
        padding, tube = max(padding, HAIR), paths.overrunning(tube, self.perception.overrun)
        if not limited and (meeting := self._meeting(tube, padding)):
            return meeting
        if reason := limited or self._disorientation(tube, padding):
            return Admission(False, False, reason)
        sweep, docking = Sweep(self.perception.body, tube), NO_REASON
        for hazard in self._hazards(sweep, lookout(padding)):
            if not (self._keeps_clear(hazard, sweep, padding) or (docking := self._docking(hazard, sweep, padding))):
                return Admission(False, False, hazard.cause, partial(_culprits, hazard, sweep, lookout(padding)))
        if (wider := self.perception.config.guard.walker_padding) > padding and len(self.perception.walkers):
            hazard = Hazard(Restraint.WALKER_NEAR(), self.perception.walkers)
            if not self._keeps_clear(hazard, sweep, wider):
                return Admission(False, False, hazard.cause, partial(_culprits, hazard, sweep, 1.5 * wider))
        if not docking and self._has_crept_enough(tube):
            return Admission(False, True, Restraint.CREPT_ENOUGH(metres=self.perception.config.blind.creep))
        reason, unseen = (docking, np.empty(0, complex)) if docking else self._unseen(tube)
        return Admission(True, bool(reason), reason, partial(as_xy, unseen))

    def _keeps_clear(self, hazard: Hazard, sweep: Sweep, padding: float) -> bool:
        if hazard.margin(sweep, padding, padding) >= padding:
            return True
        if (key := (is_walker := hazard.cause.cause == Restraint.WALKER_NEAR.word, padding)) not in self._floors:
            pose = sweep.tube.centers[0]
            present = hazard.margin(Sweep(sweep.body, paths.standing(pose))) if is_walker else self._nearest(pose)[0]
            noise = max([RESOLUTION, *(one.views[-1].optics.noise for one in self.perception.sensors if one.views)])
            self._floors[key] = self._clearances[is_walker].floor(present, padding, noise * (1 + 4 * is_walker))
        return keeps_clear(hazard, sweep, self._floors[key], padding)

    def _disorientation(self, tube: PlanarTube, padding: float) -> Reason:
        """Where a sensor's returns may lie in any direction, the robot must stay short of the nearest of them."""
        if not ((doubt := self.perception.sensor_doubt) and self.sight.way(tube.centers)):
            return NO_REASON
        way = np.abs(as_complex(tube.polygons) - complex(*tube.centers[0, :2])).max()
        return doubt if way + padding + self.perception.body.arm > self._nearest(tube.centers[0])[0] else NO_REASON

    def _has_crept_enough(self, tube: PlanarTube) -> bool:
        """Without odometry to rely on, there is no telling how far the robot has crept."""
        is_spent = self.sight.crept >= self.perception.config.blind.creep
        is_spent |= bool(self.perception.odometry_doubt and not self.perception.sensor_doubt)
        way = self.sight.way(tube.centers, 1e-3) if is_spent and self.needs_sight else 0j
        return bool(way) and self.sight.is_blind(tube.centers[0], way)

    def _meeting(self, tube: PlanarTube, padding: float) -> Admission | None:
        """Refuse a tube that a moving thing may reach before the robot is at rest."""
        for everything in self.perception.movers:
            body = self.perception.body
            sweep, movers = (
                Sweep(body, paths.lasting(tube, rest_time(body, tube))),
                not_left_behind(body, tube, everything),
            )
            if (margins := sweep.of_discs(*movers.discs(sweep.tube.times), padding)).min(initial=padding) < padding:
                reason = describe(movers, index := int(margins.argmin()), tube.centers[0], self._topic(movers.source))
                return Admission(False, False, reason, partial(as_xy, movers.motions["place"][[index]]))
        return None

    def _docking(self, hazard: Hazard, sweep: Sweep, padding: float) -> Reason:
        """Return the contact zone that holds all of a hazard that is in the way."""
        for dock in self.zones.placed("contact") if hazard.region is None or isinstance(hazard.region, Map) else ():
            obstacles = hazard.obstacles.sampled(sweep.center, sweep.reach + padding, RESOLUTION)
            if hazard.is_on_beams:  # nothing is inside the body
                local = Pose.of(sweep.tube.centers[0]).inverse.apply(obstacles.starts)
                obstacles = obstacles[sweep.body.signed_distance(local) > 0]
            if self._keeps_clear(Hazard(NO_REASON, obstacles[~dock.forbids(obstacles.starts)]), sweep, padding):
                return Restraint.DOCKING(name=dock.name)
        return NO_REASON

    # For planners

    def outlines(self, center: complex, reach: float, spacing: float) -> list[Obstacles]:
        """Return points that cover the obstacles and the regions' edges within reach of a centre."""
        disc = Sweep(Body(radius=reach), paths.standing(np.array((center.real, center.imag, 0.0))))
        found = (hazard.obstacles.sampled(center, reach, spacing) for hazard in self._hazards(disc, 0.0))
        return [some[some.distances(center) < reach] for some in found]

    def points_near(self, center: complex, reach: float) -> list[tuple[Array, float]]:
        guard, still = self.perception.config.guard, joined(self.outlines(center, reach, THINNED)).starts
        sets = (still, guard.padding), (self.perception.walkers.starts, max(guard.walker_padding, guard.padding))
        return [(points[kernels.distinct(points, THINNED)], padding) for points, padding in sets]

    # What both rest on

    def _topic(self, key: str) -> str:
        return self.perception.rules[key].source.topic

    def _slacks(self, tube: PlanarTube) -> Slacks | None:
        limits = self._limits
        return speed_slacks(tube, limits.speed, limits.turn_rate) if limits.speed or limits.turn_rate else None

    def _hazards(self, sweep: Sweep, within: float | None = None) -> Iterator[Hazard]:
        """Yield what is within a distance of the sweep; without one, at least whatever is nearest."""
        yield from (Hazard(*pair) for pair in self.perception.obstacles)
        if not (self.zones.constrain or self.perception.map.given):
            return
        zones = self.zones.placed("keep_in") + self.zones.placed("keep_out", sweep.center, sweep.reach, within)
        regions: list[tuple[Reason, Region]] = [
            ((Violation.KEEP_IN_ZONE if zone.keep_in else Violation.KEEP_OUT_ZONE)(name=zone.name), zone)
            for zone in zones
        ]
        regions += [
            (Violation.OCCUPIED_CELL(topic=self._topic(key)), grid) for key, grid in self.perception.map.given.items()
        ]
        for cause, region in regions:
            # From inside a region, the way out may be beyond any distance given.
            nearest = within is None or bool(region.forbids(sweep.path[:1])[0])
            reach = sweep.reach + (sweep.reach if nearest or within is None else within)
            yield Hazard(cause, region.edges(sweep.center, reach, nearest), region)

    @property
    def needs_sight(self) -> bool:
        return not self.perception.config.blind.allow and bool(self.perception.watching)

    def _unseen(self, tube: PlanarTube) -> tuple[Reason, Array]:
        """Return places of a tube that no source has shown to be free, and the reason if there are any."""
        places = self.sight.beyond(tube) if self.needs_sight else np.empty(0, complex)
        return Unknown.UNSEEN(topics=", ".join(self.perception.watching)) if len(places) else NO_REASON, places

    def breach(self, state: Sequence[float]) -> Reason:
        sweep, states = Sweep(self.perception.body, paths.standing(np.asarray(state))), self._track.states
        for hazard in self._hazards(sweep, 0.0):
            if hazard.region is not None and hazard.margin(sweep) < 0:
                return hazard.cause
        if 0 < self._limits.speed < states.speed:
            return Violation.SPEED_LIMIT()
        return Violation.TURN_RATE_LIMIT() if 0 < self._limits.turn_rate < states.turn_rate else NO_REASON

    def _nearest(self, state: Array) -> tuple[float, Reason]:
        sweep = Sweep(self.perception.body, paths.standing(state))
        return min(
            ((hazard.margin(sweep), hazard.cause) for hazard in self._hazards(sweep)), default=(math.inf, NO_REASON)
        )


def _culprits(hazard: Hazard, sweep: Sweep, distance: float) -> Array:
    return as_xy(hazard.culprits(sweep, distance))
