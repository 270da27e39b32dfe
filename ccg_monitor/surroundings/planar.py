"""The surroundings of a ground robot: obstacle sources, zones and limits on its speeds."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.surroundings import FootprintConfig
from ccg_monitor.geometry import paths
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles, joined
from ccg_monitor.geometry.polygons import as_xy, contains, polygon_from
from ccg_monitor.geometry.regions import Map, Region, Zone
from ccg_monitor.geometry.sweep import Sweep
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.reasons import NO_REASON, Advice, Hint, Reason, Unknown, Violation
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.escape import Escape
from ccg_monitor.surroundings.finding import ADMITTED, CLEAR, Admission, Finding, Status
from ccg_monitor.surroundings.hazards import Hazard
from ccg_monitor.surroundings.limits import Slacks, speed_slacks
from ccg_monitor.surroundings.observations import Observation, Track
from ccg_monitor.surroundings.readings import Rules
from ccg_monitor.surroundings.sight import enters_unseen
from ccg_monitor.surroundings.sources import Source

NEARBY = 0.5  # metres round the body within which points that leave the view are kept
HAIR = 1e-6  # the margin of a tube that is shown not to touch, by less than the bound's tolerance
LOOKOUT = 0.1  # metres beyond the padding to which the margin of an admission is worked out


class PlanarSurroundings(Surroundings[PlanarTube]):
    def __init__(self, config: Config, track: Track) -> None:
        self._sources: dict[str, Source] = {}
        self._outlines: list[tuple[complex, Obstacles]] = []  # of grids, round the last tube
        super().__init__(config, track)

    def reconfigure(self, config: Config) -> None:
        footprint = config.footprint
        corners = polygon_from("footprint.points", footprint.points) if footprint.points else None
        self._body, self._config = Body(corners, footprint.radius), config
        self.footprint_outline: Array = as_xy(self._body.outline)
        self.zones = tuple(
            Zone(name, as_xy(polygon_from(f"zones.{name}.{side}", numbers)), keep_in=side == "keep_in")
            for name, zone in config.zones.items()
            for side, numbers in dataclasses.asdict(zone).items()
            if numbers
        )
        known, self._sources = self._sources, {}
        for key, source in config.active_sources.items():
            settings = Rules(source, config.blind.gap, self._masks()), self._body.reach + NEARBY, config.blind.memory
            if key in known and known[key].topic == source.topic:
                known[key].configure(*settings)
                self._sources[key] = known[key]
            else:
                self._sources[key] = Source(key, *settings)

    def add(self, observation: Observation) -> None:
        """Take in a message of a source. It is converted when it is first needed."""
        if observation.source in self._sources:
            self._sources[observation.source].add(observation)

    def forget(self) -> None:
        """After a jump of time or pose, drop what was placed by pose. Maps stay."""
        for source in self._sources.values():
            source.forget()

    def trouble(self, now: float) -> Reason:
        """Return why no tube can be called safe: a source that fails, or nothing to check against. Else ""."""
        limits = self._config.limits
        if not (self._sources or self.zones or limits.speed or limits.turn_rate):
            return Unknown.NOTHING_TO_CHECK()
        for source in self._sources.values():
            source.refresh(now, self._track)
        return next((source.trouble for source in self._sources.values() if source.trouble), NO_REASON)

    def _judge(self, tube: PlanarTube) -> Finding:
        slacks = self._slacks(tube)
        findings = [slacks.finding() if slacks else CLEAR, self._judge_sweep(tube)]
        margin, time = min(f.margin for f in findings), min(f.contact_time for f in findings)
        if time < math.inf:
            worst = min(findings, key=lambda finding: (finding.status is not Status.UNSAFE, finding.contact_time))
            return dataclasses.replace(worst, margin=margin, contact_time=time, points=findings[-1].points)
        unseen = self._unseen(tube)
        return Finding(Status.UNKNOWN, unseen) if unseen else Finding(Status.SAFE, NO_REASON, margin, time)

    def _slacks(self, tube: PlanarTube) -> Slacks | None:
        limits = self._config.limits
        return speed_slacks(tube, limits.speed, limits.turn_rate) if limits.speed or limits.turn_rate else None

    def _admit(self, tube: PlanarTube, padding: float) -> Admission:
        slacks = self._slacks(tube)
        limited = slacks.admission() if slacks else ADMITTED
        margin, reason = limited.margin, limited.reason
        padding, short = max(padding, HAIR), paths.merged(tube, self._body.arm)
        sweep = Sweep(self._body, short)
        for hazard in () if reason else self._hazards(sweep, padding + LOOKOUT):
            clearance = hazard.margin(sweep, padding + LOOKOUT, padding)
            margin = min(margin, clearance)
            if clearance < padding and not Escape(self._body, tube).excuses(hazard, sweep, padding):
                reason = hazard.cause
                break
        unseen = self._unseen(short)
        return Admission(not reason, bool(unseen), reason or unseen, margin)

    def _nearest(self, state: Array) -> tuple[float, Reason]:
        sweep = Sweep(self._body, paths.standing(state))
        clearances = ((hazard.margin(sweep), hazard.cause) for hazard in self._hazards(sweep))
        return min(clearances, default=(math.inf, NO_REASON))

    def obstacle_points(self) -> Array:
        """Return (N, 2) points in the state's frame, as last placed; of a grid, the outlines near the robot."""
        sets = [source.points for source in self._sources.values()]
        sets += [Obstacles(source.beams.ends) for source in self._sources.values() if source.beams.ends is not None]
        sets += [edges.sampled(center, 5.0, 0.05) for center, edges in self._outlines]
        return as_xy(joined(sets).starts)

    def hints(self) -> Iterator[Reason]:
        footprint = self._config.footprint
        is_default = footprint.radius == FootprintConfig.radius
        if (self._sources or self.zones) and is_default and not footprint.points:
            yield Hint.DEFAULT_FOOTPRINT(radius=footprint.radius)
        if footprint.points and not is_default:
            yield Hint.RADIUS_UNUSED()
        yield from (source.hint for source in self._sources.values() if source.hint)

    def _masks(self) -> Callable[[Array], Array] | None:
        footprint, body = self._config.footprint, self._body
        if not footprint.mask:
            return (lambda points: body.signed_distance(points) < 0) if footprint.mask_inside else None
        mask = polygon_from("footprint.mask", footprint.mask)
        if footprint.mask_inside:
            return lambda points: contains(mask, points) | (body.signed_distance(points) < 0)
        return lambda points: contains(mask, points)

    def _hazards(self, sweep: Sweep, within: float | None = None) -> list[Hazard]:
        """Return what is within a distance of the sweep; without one, at least whatever is nearest."""
        hazards = []
        regions: list[tuple[Reason, Region]] = [
            ((Violation.KEEP_IN_ZONE if zone.keep_in else Violation.KEEP_OUT_ZONE)(name=zone.name), zone)
            for zone in self.zones
        ]
        for source in self._sources.values():
            if len(source.points):
                hazards.append(Hazard(Violation.OBSTACLE(topic=source.topic), source.points))
            if len(source.beams):
                hazards.append(Hazard(Violation.TOO_CLOSE(topic=source.topic), source.beams))
            if source.map is not None:
                regions.append((Violation.OCCUPIED_CELL(topic=source.topic), source.map))
        for cause, region in regions:
            # From inside a region, the way out may be beyond any distance given.
            nearest = within is None or bool(region.forbids(sweep.path[:1])[0])
            reach = sweep.reach + (sweep.reach if nearest or within is None else within)
            hazards.append(Hazard(cause, region.edges(sweep.center, reach, nearest), region))
        return hazards

    def _judge_sweep(self, tube: PlanarTube) -> Finding:
        short, margin, touched = paths.merged(tube, self._body.arm), math.inf, []
        sweep = Sweep(self._body, short)
        timed = sweep if short is tube else Sweep(self._body, tube)
        hazards = self._hazards(sweep)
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

    def _unseen(self, tube: PlanarTube) -> Reason:
        blind, sources = self._config.blind, self._sources.values()
        if blind.allow or not sources:
            return NO_REASON
        views = (view for source in sources for view in source.views())
        maps = [source.map for source in sources if source.map is not None]
        if not enters_unseen(self._body, tube, views, maps, blind.tolerance):
            return NO_REASON
        topics = ", ".join(source.topic for source in sources)
        settings = " or ".join(
            [f"{source.key}.field_of_view" for source in sources if source.infers_view] + ["blind.allow"]
        )
        return Unknown.UNSEEN(topics=topics, settings=settings)
