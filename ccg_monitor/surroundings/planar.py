"""Everything that a tube is checked against: obstacle sources, zones and limits."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.surroundings import FootprintConfig, active_sources, check_surroundings
from ccg_monitor.errors import InputError
from ccg_monitor.geometry import paths
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import Obstacles, joined
from ccg_monitor.geometry.polygons import as_xy, contains, polygon_from
from ccg_monitor.geometry.regions import Map, Region, Zone
from ccg_monitor.geometry.sweep import Sweep
from ccg_monitor.reach.tubes import LinearTube, PlanarTube, Tube
from ccg_monitor.surroundings.escape import Escape
from ccg_monitor.surroundings.finding import Finding, Status
from ccg_monitor.surroundings.hazards import Hazard
from ccg_monitor.surroundings.limits import Slacks, linear_slacks, speed_slacks
from ccg_monitor.surroundings.observations import Observation, Track
from ccg_monitor.surroundings.readings import Rules
from ccg_monitor.surroundings.sight import enters_unseen
from ccg_monitor.surroundings.sources import Source

NEARBY = 0.5  # metres round the body within which points that leave the view are kept
HAIR = 1e-6  # the margin of a tube that is shown not to touch, by less than the bound's tolerance
LOOKOUT = 0.1  # metres beyond the padding to which the margin of an admission is worked out
_ADVICE = {
    Status.WARNING: "the tube touches it, so slow down or steer away",
    Status.UNSAFE: "the predicted path violates it, so stop or steer away",
}


@dataclass(frozen=True)
class Admission:
    """Whether the guard may let a tube happen."""

    clear: bool
    unseen: bool  # the tube heads into space that no source sees
    reason: str  # why it is not clear, or else why it is unseen
    margin: float  # least signed clearance; for `planar` a lower bound, capped a little above the padding


class Surroundings:
    """Judges tubes of either model. Raises ``InputError`` for a configuration that cannot work."""

    def __init__(self, config: Config) -> None:
        self._sources: dict[str, Source] = {}
        self._track: Track | None = None
        self._names = config.state.fields
        self._outlines: list[tuple[complex, Obstacles]] = []  # of grids, round the last tube
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        """Take new parameters, and keep what has been seen. If they are refused, nothing changes."""
        check_surroundings(config)
        if config.model == "linear" and self._names:
            config.limits.check_width(len(self._names))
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
        for key, source in active_sources(config).items():
            settings = Rules(source, config.blind.gap, self._masks()), self._body.reach + NEARBY, config.blind.memory
            if key in known and known[key].topic == source.topic:
                known[key].configure(*settings)
                self._sources[key] = known[key]
            else:
                self._sources[key] = Source(key, *settings)

    def add(self, observation: Observation, track: Track) -> None:
        """Take in a message of a source. It is converted when it is first needed."""
        self._track = track
        if observation.source in self._sources:
            self._sources[observation.source].add(observation)

    def forget(self) -> None:
        """After a jump of time or pose, drop what was placed by pose. Maps stay."""
        for source in self._sources.values():
            source.forget()

    def trouble(self, now: float) -> str:
        """Return why no tube can be called safe: a source that fails, or nothing to check against. Else ""."""
        limits = self._config.limits
        bounded = any(math.isfinite(bound) for bound in limits.lower + limits.upper) or limits.offsets
        if self._config.model == "linear":
            return "" if bounded else "nothing to check against: set limits.lower, limits.upper or limits.normals"
        if not (self._sources or self.zones or limits.speed or limits.turn_rate):
            return "nothing to check against: set scan.topic, or add sources, zones or limits"
        for source in self._sources.values():
            source.refresh(now, self._track)
        return next((source.trouble for source in self._sources.values() if source.trouble), "")

    def check(self, tube: Tube, now: float, track: Track, names: Sequence[str] = ()) -> Finding:
        """Judge a tube. A violation that is known is reported even if something else is unknown."""
        self._track, self._names = track, tuple(names) or self._names
        trouble = self.trouble(now)
        if flaw := self._flaw(tube):
            return Finding(Status.UNKNOWN, flaw)
        findings = [_judge_limits(self._slacks(tube))]
        if isinstance(tube, PlanarTube):
            findings.append(self._judge_sweep(tube))
        margin, time = min(f.margin for f in findings), min(f.contact_time for f in findings)
        if time < math.inf:
            worst = min(findings, key=lambda finding: (finding.status is not Status.UNSAFE, finding.contact_time))
            return dataclasses.replace(worst, margin=margin, contact_time=time, points=findings[-1].points)
        reason = trouble or self._unseen(tube)
        return Finding(Status.UNKNOWN, reason) if reason else Finding(Status.SAFE, "", margin, time)

    def admits(self, tube: Tube, now: float, track: Track, padding: float) -> Admission:
        """Tell whether a tube keeps the limits and stays ``padding`` metres clear, or else leaves what is too close."""
        self._track = track
        if reason := self.trouble(now) or self._flaw(tube):
            return Admission(False, False, reason, math.nan)
        margin, slacks = math.inf, self._slacks(tube)
        if slacks is not None:
            margin, refused = float(slacks.tube.min()), slacks.refused()
            reason = slacks.causes[refused.argmax()] if refused.any() else ""
        if isinstance(tube, PlanarTube) and not reason:
            padding = max(padding, HAIR)
            short = paths.merged(tube, self._body.arm)
            sweep = Sweep(self._body, short)
            for hazard in self._hazards(sweep, padding + LOOKOUT):
                clearance = hazard.margin(sweep, padding + LOOKOUT, padding)
                margin = min(margin, clearance)
                if clearance < padding and not Escape(self._body, tube).excuses(hazard, sweep, padding):
                    reason = hazard.cause
                    break
            tube = short
        unseen = self._unseen(tube)
        return Admission(not reason, bool(unseen), reason or unseen, margin)

    def clearance(self, state: Sequence[float] | Array) -> float:
        """Return the signed clearance of one state from the limits, or from zones and the obstacles as last placed."""
        return self.nearest(state)[0]

    def nearest(self, state: Sequence[float] | Array) -> tuple[float, str]:
        """Return that clearance and what it is from, in the words of a reason's cause. NaN for an invalid state."""
        values = np.asarray(state, dtype=float)
        if not np.isfinite(values).all():
            return math.nan, ""
        if self._config.model == "planar":
            sweep = Sweep(self._body, paths.standing(values))
            return min(
                ((hazard.margin(sweep), hazard.cause) for hazard in self._hazards(sweep)), default=(math.inf, "")
            )
        self._config.limits.check_width(len(values))
        normals = np.reshape(self._config.limits.normals, (-1, len(values)))
        tube = LinearTube(np.zeros(1), values[None], np.zeros((1, len(values))), normals, np.zeros((1, len(normals))))
        slacks = self._slacks(tube)
        return (math.inf, "") if slacks is None else (float(slacks.tube.min()), slacks.causes[slacks.tube.argmin()])

    def obstacle_points(self) -> Array:
        """Return (N, 2) points in the state's frame, as last placed; of a grid, the outlines near the robot."""
        sets = [source.points for source in self._sources.values()]
        sets += [Obstacles(source.beams.ends) for source in self._sources.values() if source.beams.ends is not None]
        sets += [edges.sampled(center, 5.0, 0.05) for center, edges in self._outlines]
        return as_xy(joined(sets).starts)

    def hints(self) -> tuple[str, ...]:
        """Return what should be put right but does not stop the verdicts."""
        footprint, hints = self._config.footprint, []
        is_default = footprint.radius == FootprintConfig.radius
        if (self._sources or self.zones) and is_default and not footprint.points:
            hints.append(
                f"the footprint is the default, a circle of radius {footprint.radius:g} m: unless that is the "
                "robot's size, set footprint.radius or footprint.points"
            )
        if footprint.points and not is_default:
            hints.append("footprint.radius has no effect, because footprint.points is set")
        for source in self._sources.values():
            if source.hint:
                hints.append(source.hint)
        return tuple(hints)

    def _masks(self) -> Callable[[Array], Array] | None:
        footprint, body = self._config.footprint, self._body
        if not footprint.mask:
            return (lambda points: body.signed_distance(points) < 0) if footprint.mask_inside else None
        mask = polygon_from("footprint.mask", footprint.mask)
        if footprint.mask_inside:
            return lambda points: contains(mask, points) | (body.signed_distance(points) < 0)
        return lambda points: contains(mask, points)

    def _flaw(self, tube: Tube) -> str:
        """Return why a tube cannot be judged. Every comparison with NaN is false, which would read as clear."""
        if not np.isfinite(np.concatenate(tuple(vars(tube).values()), axis=None)).all():
            return "the tube is not finite: the model does not bound the motion yet"
        if isinstance(tube, LinearTube):
            try:
                self._config.limits.check_width(tube.centers.shape[1])
            except InputError as error:
                return f"the limits do not fit the state: {error}"
            if tuple(tube.normals.ravel()) != self._config.limits.normals:
                return "the limits do not fit the state: the tube was made for other limits.normals"
        return ""

    def _slacks(self, tube: Tube) -> Slacks | None:
        limits = self._config.limits
        if isinstance(tube, PlanarTube):
            return speed_slacks(tube, limits.speed, limits.turn_rate) if limits.speed or limits.turn_rate else None
        names = self._names or [f"state[{index}]" for index in range(tube.centers.shape[1])]
        slacks = linear_slacks(tube, names, (limits.lower, limits.upper), limits.offsets, self._config.state.angles)
        return slacks if slacks.causes else None

    def _hazards(self, sweep: Sweep, within: float | None = None) -> list[Hazard]:
        """Return what is within a distance of the sweep; without one, at least whatever is nearest."""
        hazards = []
        regions: list[tuple[str, Region]] = [
            (f"{'edge of keep-in' if zone.keep_in else 'keep-out'} zone {zone.name}", zone) for zone in self.zones
        ]
        for source in self._sources.values():
            if len(source.points):
                hazards.append(Hazard(f"obstacle on {source.topic}", source.points))
            if len(source.beams):
                hazards.append(Hazard(f"obstacle inside the minimum range of {source.topic}", source.beams))
            if source.map is not None:
                regions.append((f"occupied cell of {source.topic}", source.map))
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
            return Finding(Status.SAFE, "", margin, math.inf)
        touched.sort(key=lambda pair: pair[0])
        center = Sweep(self._body, paths.center_of(tube))
        struck = next((hazard for _, hazard in touched if hazard.margin(center, HAIR, 0.0) <= 0), None)
        status, culprit = (Status.WARNING, touched[0][1]) if struck is None else (Status.UNSAFE, struck)
        advice = _ADVICE[status]
        at_once = struck is not None and struck.region is None and touched[0][0] <= tube.times[0]
        if at_once and culprit.margin(Sweep(self._body, paths.standing(tube.centers[0])), HAIR, 0.0) <= 0:
            advice = "it is at the body already, so move away, or set footprint.mask if it is part of the robot"
        points = np.concatenate([hazard.culprits(sweep) for _, hazard in touched])
        return Finding(status, f"{culprit.cause}: {advice}", margin, touched[0][0], as_xy(points))

    def _unseen(self, tube: Tube) -> str:
        blind, sources = self._config.blind, self._sources.values()
        if blind.allow or not sources or not isinstance(tube, PlanarTube):
            return ""
        views = (view for source in sources for view in source.views())
        maps = [source.map for source in sources if source.map is not None]
        if not enters_unseen(self._body, tube, views, maps, blind.tolerance):
            return ""
        topics = ", ".join(source.topic for source in sources)
        settings = " or ".join(
            [f"{source.key}.field_of_view" for source in sources if source.infers_view] + ["blind.allow"]
        )
        return f"heading into space unseen by {topics}: add a source that looks there, slow down, or set {settings}"


def _judge_limits(slacks: Slacks | None) -> Finding:
    if slacks is None:
        return Finding(Status.SAFE, "", math.inf, math.inf)
    times, margin, struck = slacks.contact_times(), float(slacks.tube.min()), (slacks.center < 0).any(axis=0)
    if times.min() == math.inf:
        return Finding(Status.SAFE, "", margin, math.inf)
    status = Status.UNSAFE if struck.any() else Status.WARNING
    cause = slacks.causes[np.where(struck | ~struck.any(), times, math.inf).argmin()]
    advice = "the prediction crosses" if struck.any() else "the tube touches"
    return Finding(status, f"{cause}: {advice} this limit, so change the command", margin, float(times.min()))
