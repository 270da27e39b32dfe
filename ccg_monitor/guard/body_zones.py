"""Zones that move with the robot, and stop, slow or limit it by rule, whatever the model says."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config.guard import BodyZoneConfig
from ccg_monitor.geometry.polygons import as_xy, contains, polygon_from
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.perception import Perception
from ccg_monitor.perception.sensors.view import Ray
from ccg_monitor.reasons import NO_REASON, Reason, Restraint
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.finding import Points, no_points
from ccg_monitor.timeline.timeline import Timeline

REASONS = {"stop": Restraint.STOP_ZONE, "slow": Restraint.SLOW_ZONE, "limit": Restraint.LIMIT_ZONE}
Zones = Mapping[str, BodyZoneConfig]


class BodyZones:
    """Commands are forward speed, sideways speed and turn rate. The surroundings must have been refreshed."""

    def __init__(self, timeline: Timeline, surroundings: Surroundings[Any]) -> None:
        self._timeline, self._surroundings = timeline, surroundings
        self._entered: dict[str, float] = {}  # when each zone last had something in it
        self._inside: dict[str, Array] = {}  # and what that was, in the body frame
        self._pose = Pose()
        self.points: Points = no_points  # in the zone that last acted

    def share(self, zones: Zones, command: Sequence[float], now: float) -> tuple[float, Reason]:
        """Return the share of a command that the strictest zone allows, and that zone."""
        shares = {name: _share(zones[name], command) for name in _chosen(zones, command)}
        names = sorted((name for name, share in shares.items() if share < 1), key=shares.__getitem__)
        returns = self._returns(max(_reach(zones[name]) for name in names)) if names else {}
        for name in names:
            inside = None if returns is None else _inside(zones[name], returns)
            if inside is None or len(inside) >= zones[name].min_points:
                self._entered[name], self._inside[name] = now, np.empty(0, complex) if inside is None else inside
        for name in names:
            if 0 <= now - self._entered.get(name, math.nan) <= zones[name].hold:
                self.points = partial(as_xy, self._pose.apply(self._inside[name]))
                return shares[name], REASONS[zones[name].action](name=name)
        return 1.0, NO_REASON

    def _returns(self, reach: float) -> dict[str, Array] | None:
        """Return each source's points in the body frame of this moment; None if the pose is not known."""
        timeline = self._timeline
        if (pose := timeline.pose(max(timeline.locate(0.0, timeline.now), timeline.end))) is None:
            return None
        self._pose = Pose.of(pose)
        found = latest_returns(self._surroundings.perception, self._pose.place, reach)
        return {key.removeprefix("sources."): self._pose.inverse.apply(points) for key, points in found.items()}


def _chosen(zones: Zones, command: Sequence[float]) -> Iterator[str]:
    groups: dict[str, list[str]] = {}
    for name, zone in zones.items():
        if zone.enabled and zone.group:
            groups.setdefault(zone.group, []).append(name)
        elif zone.enabled and _fits(zone, command):
            yield name
    for names in groups.values():
        yield from [name for name in sorted(names) if _fits(zones[name], command)][:1] or names


def _fits(zone: BodyZoneConfig, command: Sequence[float]) -> bool:
    forward, sideways, turn = command
    speed = math.hypot(forward, sideways) if zone.directions else forward
    if zone.directions:
        start, end = zone.directions
        width = end - start if end >= start else (end - start) % math.tau
        if ((math.atan2(sideways, forward) if speed else 0.0) - start) % math.tau > width:
            return False
    ranges = (zone.speeds, speed), (zone.forward_speeds, forward), (zone.turn_rates, turn)
    return all(not ends or ends[0] <= value <= ends[1] for ends, value in ranges)


def _share(zone: BodyZoneConfig, command: Sequence[float]) -> float:
    """One factor serves all parts of the command, so that the robot stays on its curve."""
    if zone.action == "limit":
        asked = ((math.hypot(command[0], command[1]), zone.max_speed), (abs(command[2]), zone.max_turn_rate))
        return min((most / value for value, most in asked if value > most), default=1.0)
    return zone.ratio if zone.action == "slow" else 0.0


def _inside(zone: BodyZoneConfig, returns: Mapping[str, Array]) -> Array:
    sets = [points for source, points in returns.items() if source in zone.sources or not zone.sources]
    near = np.concatenate([np.empty(0, complex), *(points[np.abs(points) <= _reach(zone)] for points in sets)])
    return near[contains(polygon_from("", zone.points), near)] if zone.points else near


def _reach(zone: BodyZoneConfig) -> float:
    return float(np.abs(polygon_from("", zone.points)).max()) if zone.points else zone.radius


def latest_returns(perception: Perception, center: complex, reach: float) -> dict[str, Array]:
    """Return what each source shows at this moment, as points to count: at least those within reach of a centre."""
    found = {key: [np.empty(0, complex)] for key in perception.rules}
    for key, view in perception.latest():
        struck = view.kinds >= Ray.HIT
        hits = np.repeat(view.ends[struck], 1 if view.counts is None else view.counts[struck])
        found[key].append(hits if view.optics.has_shape else view.fleeting.starts)
        found[key].append(view.origin + view.optics.least * np.exp(1j * view.bearings[view.close]))
    for key, grid in perception.map.given.items():
        found[key].append(grid.occupied_cells(center, reach))
    for movers in perception.movers:
        if movers.source in perception.trackers:
            found[movers.source].append(movers.rims())
    return {key: np.concatenate(parts) for key, parts in found.items()}
