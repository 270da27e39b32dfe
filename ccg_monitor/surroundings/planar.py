"""The surroundings of a ground robot: what its sources show, zones, and limits on its speeds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.surroundings import FootprintConfig
from ccg_monitor.geometry import paths
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles, joined
from ccg_monitor.geometry.polygons import as_complex, as_xy, polygon_from
from ccg_monitor.geometry.regions import Map, Region
from ccg_monitor.geometry.sweep import Sweep
from ccg_monitor.perception.free_space import FRESH
from ccg_monitor.perception.observations import FOOTPRINT, Frames, Observation, Track
from ccg_monitor.perception.perception import Perception
from ccg_monitor.perception.sensor import SensorReport
from ccg_monitor.perception.view import RESOLUTION
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.reasons import NO_REASON, Advice, Hint, Reason, Restraint, Unknown, Violation
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.encounters import describe, encounter, may_meet, not_left_behind, rest_time
from ccg_monitor.surroundings.escape import Clearance, keeps_clear, lookout
from ccg_monitor.surroundings.finding import ADMITTED, CLEAR, Admission, Finding, Scenery, Status
from ccg_monitor.surroundings.footprint import PublishedFootprint
from ccg_monitor.surroundings.hazards import Hazard
from ccg_monitor.surroundings.limits import Slacks, speed_slacks
from ccg_monitor.surroundings.returns import latest_returns
from ccg_monitor.surroundings.unseen import BlindCreep, Sight
from ccg_monitor.surroundings.zones import Zones

HAIR = 1e-6  # the margin of a tube that is shown not to touch, by less than the bound's tolerance
SHOWN, SHOWN_CELL = 2.0, 0.1  # metres round the body, and between the places, at which the map is drawn


class PlanarSurroundings(Surroundings[PlanarTube]):
    def __init__(self, config: Config, track: Track, frames: Frames) -> None:
        self._perception = Perception(config, _body_of(config), track)
        self._creep, self._clearance = BlindCreep(), Clearance()
        self._floors: dict[float, float] = {}  # the clearance that a tube must keep now, by padding
        self._outlines: list[tuple[complex, Obstacles]] = []  # of grids, round the last tube
        self._footprint = PublishedFootprint(config.footprint.topic)
        super().__init__(config, track, frames)

    def reconfigure(self, config: Config) -> None:
        config = self.in_force(config)
        self._body, self._zones, self._config = _body_of(config), Zones(config), config
        self.footprint_outline: Array = as_xy(self._body.outline)
        self._perception.reconfigure(config, self._body)

    def add(self, observation: Observation) -> None:
        (self._footprint if observation.source == FOOTPRINT else self._perception).add(observation)

    def in_force(self, config: Config) -> Config:
        return self._footprint.applied_to(config)

    def returns(self, center: complex, reach: float) -> dict[str, Array]:
        return latest_returns(self._perception, center, reach)

    def forget(self) -> None:
        self._perception.forget()
        self._creep.restart()

    def clear(self, now: float) -> None:
        self._perception.clear(now)
        self._creep = BlindCreep()

    def trouble(self, now: float) -> Reason:
        if self._footprint.refresh(self._track, now):
            self.reconfigure(self._config)
        limits = self._config.limits
        if self._perception.refresh(now):
            self._floors = {}
            if self._perception.rules and (pose := self._track.pose(self._track.end)) is not None:
                self._creep.advance(pose, self._sight, self._config.blind.creep)
        self._zones.refresh(self._track, self._frames)
        if not (self._perception.rules or self._zones.constrain or limits.speed or limits.turn_rate):
            return Unknown.NOTHING_TO_CHECK()
        return self._perception.trouble or self._zones.trouble or self._footprint.trouble

    def digest(self, now: float) -> None:
        if self._perception.release_clouds():
            self.trouble(now)

    def doubt(self) -> Reason:
        return self._perception.doubt

    # Verdicts

    def _judge(self, tube: PlanarTube) -> Finding:
        slacks, swept = self._slacks(tube), self._judge_sweep(tube)
        findings = [slacks.finding() if slacks else CLEAR, swept, *self._judge_movers(tube)]
        margin, time = min(f.margin for f in findings), min(f.contact_time for f in findings)
        if time < math.inf:
            worst = min(findings, key=lambda finding: (finding.status is not Status.UNSAFE, finding.contact_time))
            return replace(worst, margin=margin, contact_time=time, points=np.vstack([f.points for f in findings]))
        if doubt := self.doubt():
            return Finding(Status.UNKNOWN, doubt)
        if len(unseen := self._unseen(tube)):
            return Finding(Status.UNKNOWN, self._unseen_reason(), points=as_xy(unseen))
        return Finding(Status.SAFE, NO_REASON, margin, time)

    def _judge_sweep(self, tube: PlanarTube) -> Finding:
        short, margin, touched = paths.merged(tube, self._body.arm), math.inf, []
        sweep = Sweep(self._body, short)
        timed = sweep if short is tube else Sweep(self._body, tube)
        # What lies beyond the end of the ground is unseen, which is no alarm.
        hazards = [hazard for hazard in self._hazards(sweep) if hazard.cause.cause != Violation.NO_GROUND.word]
        self._outlines = [(sweep.center, h.obstacles) for h in hazards if isinstance(h.region, Map)]
        for hazard in hazards:
            clearance = hazard.margin(sweep, max(margin, HAIR))
            if clearance <= 0 and (time := hazard.contact_time(timed)) < math.inf:
                touched.append((time, hazard))
            else:
                clearance = max(clearance, HAIR)
            margin = min(margin, clearance)
        if not touched:
            return Finding(Status.SAFE, NO_REASON, margin, math.inf)
        touched.sort(key=lambda pair: pair[0])
        center = Sweep(self._body, paths.center_of(tube))
        struck = next((hazard for _, hazard in touched if hazard.margin(center, HAIR, 0.0) <= 0), None)
        status, culprit = (Status.WARNING, touched[0][1]) if struck is None else (Status.UNSAFE, struck)
        advice = Advice.TUBE_TOUCHES if struck is None else Advice.PATH_VIOLATES
        at_once = struck is not None and struck.region is None and touched[0][0] <= tube.times[0]
        if at_once and culprit.margin(Sweep(self._body, paths.standing(tube.centers[0])), HAIR, 0.0) <= 0:
            advice = Advice.AT_THE_BODY
        points = np.concatenate([hazard.culprits(sweep) for _, hazard in touched])
        return Finding(status, culprit.cause.advising(advice), margin, touched[0][0], as_xy(points))

    def _judge_movers(self, tube: PlanarTube) -> Iterator[Finding]:
        for movers in self._perception.movers:
            met = encounter(self._body, tube, movers)
            if met.time == math.inf:
                yield replace(CLEAR, margin=met.margin)
                continue
            status, advice = (
                (Status.UNSAFE, Advice.PATH_VIOLATES) if met.head_on else (Status.WARNING, Advice.TUBE_TOUCHES)
            )
            reason = describe(movers, met.index, tube.centers[0], self._perception.rules[movers.source].source.topic)
            yield Finding(
                status, reason.advising(advice), met.margin, met.time, as_xy(movers.motions["place"][[met.index]])
            )

    # The guard's questions

    def _admit(self, tube: PlanarTube, padding: float) -> Admission:
        slacks = self._slacks(tube)
        limited = slacks.admission() if slacks else ADMITTED
        padding, tube = max(padding, HAIR), paths.overrunning(tube, self._perception.overrun)
        short = paths.merged(tube, self._body.arm)
        if reason := limited.reason or self._meeting(tube, padding) or self._disorientation(tube, padding):
            return Admission(False, False, reason)
        sweep, docking = Sweep(self._body, short), NO_REASON
        for hazard in self._hazards(sweep, lookout(padding)):
            if self._keeps_clear(hazard, tube, sweep, padding):
                continue
            if not (docking := self._docking(hazard, tube, sweep, padding)):
                return Admission(False, False, hazard.cause)
        if docking:
            return Admission(True, True, docking)
        if self._has_crept_enough(tube):
            return Admission(False, True, Restraint.CREPT_ENOUGH(metres=self._config.blind.creep))
        is_unseen = len(self._unseen(short)) > 0
        return Admission(True, is_unseen, self._unseen_reason() if is_unseen else NO_REASON)

    def _keeps_clear(self, hazard: Hazard, tube: PlanarTube, sweep: Sweep, padding: float) -> bool:
        if hazard.margin(sweep, padding, padding) >= padding:
            return True
        if padding not in self._floors:
            noise = max([RESOLUTION, *(sensor.noise for sensor in self._perception.sensors)])
            self._floors[padding] = self._clearance.floor(self._nearest(tube.centers[0])[0], padding, noise)
        return keeps_clear(hazard, tube, sweep, self._floors[padding], padding)

    def _disorientation(self, tube: PlanarTube, padding: float) -> Reason:
        """Where a sensor's returns may lie in any direction, the robot must stay short of the nearest of them."""
        if not ((doubt := self._perception.sensor_doubt) and self._sight.way(tube.centers)):
            return NO_REASON
        way = np.abs(as_complex(tube.polygons) - complex(*tube.centers[0, :2])).max()
        return doubt if way + padding + self._body.arm > self._nearest(tube.centers[0])[0] else NO_REASON

    def _has_crept_enough(self, tube: PlanarTube) -> bool:
        """Without odometry to rely on, there is no telling how far the robot has crept."""
        is_spent = self._creep.metres >= self._config.blind.creep
        is_spent |= bool(self._perception.odometry_doubt and not self._perception.sensor_doubt)
        way = self._sight.way(tube.centers, 1e-3) if is_spent and self._needs_sight else 0j
        return bool(way) and self._sight.is_blind(tube.centers[0], way)

    def _meeting(self, tube: PlanarTube, padding: float) -> Reason:
        """Return the moving thing that may reach the robot before it is at rest."""
        for everything in self._perception.movers:
            until, movers = rest_time(self._body, tube), not_left_behind(self._body, tube, everything)
            if (
                may_meet(self._body, tube, movers, until, padding)
                and (met := encounter(self._body, tube, movers, until)).margin < padding
            ):
                return describe(movers, met.index, tube.centers[0], self._perception.rules[movers.source].source.topic)
        return NO_REASON

    def _docking(self, hazard: Hazard, tube: PlanarTube, sweep: Sweep, padding: float) -> Reason:
        """Return the contact zone that holds all of a hazard that is in the way."""
        obstacles = hazard.obstacles.sampled(sweep.center, sweep.reach + padding, 0.01)
        if hazard.is_on_beams:  # nothing is inside the body
            local = (obstacles.starts - sweep.path[0]) * np.exp(-1j * tube.centers[0, 2])
            obstacles = obstacles[self._body.signed_distance(local) > 0]
        for dock in self._zones.docks if hazard.region is None or isinstance(hazard.region, Map) else ():
            others = Hazard(NO_REASON, obstacles[~dock.forbids(obstacles.starts)])
            if self._keeps_clear(others, tube, sweep, padding):
                return Restraint.DOCKING(name=dock.name)
        return NO_REASON

    # What both rest on

    def _slacks(self, tube: PlanarTube) -> Slacks | None:
        limits = self._config.limits
        return speed_slacks(tube, limits.speed, limits.turn_rate) if limits.speed or limits.turn_rate else None

    def _hazards(self, sweep: Sweep, within: float | None = None) -> list[Hazard]:
        """Return what is within a distance of the sweep; without one, at least whatever is nearest."""
        hazards = [Hazard(*pair) for pair in self._perception.obstacles]
        regions: list[tuple[Reason, Region]] = [
            ((Violation.KEEP_IN_ZONE if zone.keep_in else Violation.KEEP_OUT_ZONE)(name=zone.name), zone)
            for zone in self._zones.barriers_near(sweep.center, sweep.reach, within)
        ]
        for key, grid in self._perception.grids.items():
            regions.append((Violation.OCCUPIED_CELL(topic=self._perception.rules[key].source.topic), grid))
        for cause, region in regions:
            # From inside a region, the way out may be beyond any distance given.
            nearest = within is None or bool(region.forbids(sweep.path[:1])[0])
            reach = sweep.reach + (sweep.reach if nearest or within is None else within)
            hazards.append(Hazard(cause, region.edges(sweep.center, reach, nearest), region))
        return hazards

    @property
    def _needs_sight(self) -> bool:
        return not self._config.blind.allow and bool(self._perception.watching)

    @property
    def _sight(self) -> Sight:
        return Sight(self._body, self._perception, self._track.pivot)

    def _unseen(self, tube: PlanarTube) -> Array:
        """Return places of a tube that no source has shown to be free."""
        if not self._needs_sight:
            return np.empty(0, complex)
        return self._sight.beyond(tube, self._config.blind.tolerance)

    def _unseen_reason(self) -> Reason:
        return Unknown.UNSEEN(topics=", ".join(self._perception.watching))

    def _nearest(self, state: Array) -> tuple[float, Reason]:
        sweep = Sweep(self._body, paths.standing(state))
        clearances = ((hazard.margin(sweep), hazard.cause) for hazard in self._hazards(sweep))
        return min(clearances, default=(math.inf, NO_REASON))

    # For people to look at

    def obstacle_points(self) -> Array:
        """Return (N, 2) points in the state's frame, as last placed; of a grid, the outlines near the robot."""
        found = (obstacles for _, obstacles in self._perception.obstacles)
        sets = [obstacles if obstacles.ends is None else Obstacles(obstacles.ends) for obstacles in found]
        sets += [edges.sampled(center, 5.0, 0.05) for center, edges in self._outlines]
        return as_xy(joined(sets).starts)

    def scenery(self) -> Scenery:
        zones = [(zone.name, "keep_in" if zone.keep_in else "keep_out", zone.polygon) for zone in self._zones.barriers]
        zones += [(zone.name, "contact", zone.polygon) for zone in self._zones.docks]
        scenery = Scenery(tuple(zones), tuple(m for m in self._perception.movers if not m.is_imagined))
        pose = self._track.pose(self._track.end)
        if pose is None or not self._perception.watching:
            return scenery
        cell = SHOWN_CELL * max(math.ceil(self._body.reach), 1)
        ticks = np.arange(-round(SHOWN / SHOWN_CELL), round(SHOWN / SHOWN_CELL) + 1)
        cells = (ticks + 1j * ticks[:, None]).ravel() + np.round(complex(pose[0], pose[1]) / cell)
        words = (Violation.DROP.word, Violation.NO_GROUND.word)
        edges = joined([found for cause, found in self._perception.obstacles if cause.cause in words]).starts
        states = np.isin(np.arange(len(cells)), self._perception.unseen(cell * cells, FRESH)).astype(int)
        states[np.isin(cells, np.round(as_complex(self.obstacle_points()) / cell))] = 2
        states[np.isin(cells, np.round(edges / cell))] = 3
        names = enumerate(("free", "unseen", "occupied", "drop"))
        return replace(scenery, cell=cell, cells={name: as_xy(cell * cells[states == state]) for state, name in names})

    def track_audit(self) -> tuple[int, int]:
        trackers = self._perception.trackers.values()
        return sum(tracker.checked for tracker in trackers), sum(tracker.covered for tracker in trackers)

    def hints(self) -> Iterator[Reason]:
        footprint, sources = self._config.footprint, self._perception.rules
        is_default = footprint.radius == FootprintConfig.radius
        if (sources or self._zones.constrain) and is_default and not (footprint.points or footprint.topic):
            yield Hint.DEFAULT_FOOTPRINT(radius=footprint.radius)
        if footprint.points and not is_default:
            yield Hint.RADIUS_UNUSED()
        yield from self._perception.hints()

    def sensors(self) -> tuple[SensorReport, ...]:
        return tuple(sensor.report() for sensor in self._perception.sensors)


def _body_of(config: Config) -> Body:
    footprint = config.footprint
    return Body(polygon_from("footprint.points", footprint.points) if footprint.points else None, footprint.radius)
