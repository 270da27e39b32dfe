"""How fast the robot may go along a way, so that it keeps the site's rules and the guard need not step in.

Both put speed limits on places ahead. The robot meets a limit u at the distance d if its speed v has
v·lead + (v² − u²) / 2a ≤ d. Here a is the braking bound's deceleration, and the lead is how late it follows a command.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import as_xy, unit
from ccg_monitor.geometry.regions import signed_distance
from ccg_monitor.geometry.route import STEP, Route
from ccg_monitor.perception.sensors.rules import FRESH
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.reasons import NO_REASON, Reason, Restraint
from ccg_monitor.surroundings.base import Surroundings

FARTHEST = 12.0  # metres of a way that are looked at
WIDTH, FANNING = 0.04, 0.08  # metres, and metres per metre, by which a stop may stray to each side of a path's tangent
SHORT = 0.02  # metres by which a stopping tube reaches beyond its stopping distance


class Limit(NamedTuple):
    marks: Array  # metres ahead
    speeds: Array
    reason: Reason
    points: Array  # what causes each, if anything


class Pace:
    """For a ground robot, at one moment. Its surroundings must have been refreshed."""

    def __init__(self, predictor: Predictor, surroundings: Surroundings[Any], *, backwards: bool) -> None:
        self._predictor, self._surroundings, self._config = predictor, surroundings, predictor.config
        assert predictor.dynamics.brakes is not None
        self._brakes, self._creep = predictor.dynamics.brakes, predictor.dynamics.creep(self._config)
        self._body, self._direction = surroundings.perception.body, int(backwards)
        self._pose = predictor.states.series.values[-1]

    def share(self, values: Array) -> tuple[float, Reason, Array]:
        """Return how much of a command the site's rules allow along its arc, with the rule and its (N, 2) points."""
        dynamics = self._predictor.dynamics
        velocity, turn = complex(*(values * dynamics.gains)[:2]), float((values * dynamics.settled_gains)[2])
        if (speed := abs(velocity)) < 1e-6:
            return 1.0, NO_REASON, np.empty((0, 2))
        lead, deceleration = self._lead(speed, lags=2)
        length = min(speed * lead + speed**2 / (2 * deceleration) + self._body.reach, FARTHEST)
        marks = STEP * np.arange(math.ceil(min(length, math.pi / 2 * speed / max(abs(turn), 1e-9)) / STEP) + 2)
        turns = np.exp(1j * (self._pose[2] + turn / speed * marks))
        places = complex(*self._pose[:2]) + STEP * velocity / speed * np.append(
            0, unit(turns[1:] + turns[:-1]).cumsum()
        )
        found = 1.0, NO_REASON, np.empty(0, complex)
        for limit in self._site_limits(places, turns, speed):
            speeds = _approach(limit.marks, limit.speeds, lead, deceleration)
            if (share := float(speeds.min(initial=speed)) / speed) < found[0]:
                found = share, limit.reason, limit.points[speeds[: len(limit.points)] < speed]
        return found[0], found[1], as_xy(found[2])

    def profile(self, route: Route) -> Array:
        """Return the greatest speed at each place of a route, from the robot's on."""
        config, body, creep, here = self._config, self._body, float(self._creep[0]), complex(*self._pose[:2])
        marks, headings = route.marks[route.here :], route.headings[route.here :]
        places = route.places[route.here :] + (here - route.places[route.here]) * np.exp(-marks)
        top = min(max(self._brakes.bound.limit(self._direction), creep), 0.9 * config.limits.speed or math.inf)
        speeds = np.append(0.0, np.geomspace(min(creep, top / 2) or top / 20, top, 9)) if top else np.zeros(2)
        lateness = max((sensor.lateness for sensor in self._surroundings.perception.sensors), default=0.0)
        ways = [self._brakes.distance(config, self._direction, speed, self._creep) for speed in speeds.tolist()]
        stops = np.maximum.accumulate(ways) + lateness * speeds + SHORT

        def stopping(room: Array) -> Array:
            return np.asarray(np.interp(room, stops, speeds))

        facing, turns = np.exp(1j * self._pose[2]), headings * (-1) ** self._direction
        near = self._surroundings.points_near(here, min(route.length, marks[-1]) + stops[-1] + body.reach)
        # The guard's stop runs straight on, wherever the path turns. At first that is where the robot faces.
        rows = np.flatnonzero((marks <= route.length) & (np.arange(len(marks)) % 2 == 0))
        is_aligned = abs(np.angle(facing / turns[0])) < math.pi / 3
        starts, ways_on = np.append(places[rows], here), np.append(turns[rows], facing if is_aligned else turns[0])
        room = np.min([self._room(points, padding, starts, ways_on) for points, padding in near], axis=0)
        own = Limit(np.append(marks[rows], 0.0), np.maximum(stopping(room), creep), NO_REASON, places[:0])
        profile = np.full(len(marks), top)
        for limit in (own, *self._site_limits(places, turns, top)):
            ahead, (lead, deceleration) = limit.marks - marks[:, None], self._lead(top, 1 if limit is own else 2)
            lead -= config.reaction_time * (limit is own)  # which a stopping distance holds already
            reachable = _approach(np.maximum(ahead, 0.0), limit.speeds, lead, deceleration)
            profile = np.minimum(profile, reachable.min(axis=1, initial=top, where=ahead > -1.5 * STEP))
        blocked = min(self._blocked(points, padding, places, turns) for points, padding in near)
        known = min(self._seen(places), route.length, marks[-1])
        return np.minimum(profile, np.minimum(np.maximum(stopping(known - marks), creep), stopping(blocked - marks)))

    def _lead(self, speed: float, lags: int) -> tuple[float, float]:
        """Return the lead and the deceleration. One lag keeps up with a falling command, and two settle on its end."""
        delay, lag, deceleration = self._brakes.law(self._config, self._direction, speed, self._creep).tolist()
        return self._config.reaction_time + delay + lags * lag, deceleration

    def _site_limits(self, places: Array, turns: Array, speed: float) -> list[Limit]:
        """``places`` are a `STEP` apart, and ``turns`` are the body's headings there."""
        config, reach, limits = self._config, self._body.reach, []
        here, length = complex(places[0]), STEP * len(places)
        for zone in self._surroundings.zones.placed("slow", here, length + reach):
            inside = signed_distance(zone, zone.edges(here, length + reach, True), places) < reach
            marks = STEP * np.maximum(np.flatnonzero(inside) - 1, 0)
            speeds = np.full(len(marks), config.zones[zone.name].max_speed)
            limits.append(Limit(marks, speeds, Restraint.SPEED_ZONE(name=zone.name), places[:0]))
        if growth := config.guard.padding_per_speed:
            for points, padding in self._surroundings.points_near(here, length + reach + growth * speed):
                points, rows, local = self._beside(points, places, turns, padding + growth * speed)
                along = (local * turns[rows] / unit(places[1] - places[0])).real
                is_ahead = (rows > 0) | (along > -reach)
                points, rows, local = points[is_ahead], rows[is_ahead], local[is_ahead]
                speeds = np.maximum((self._body.signed_distance(local) - padding) / growth, self._creep[0])
                limits.append(Limit(np.maximum(STEP * rows - reach, 0.0), speeds, Restraint.CLOSE_PASS(), points))
        return limits

    def _beside(self, points: Array, places: Array, turns: Array, within: float) -> tuple[Array, Array, Array]:
        """Return the points near a way, the place that is nearest to each, and each in the body's frame there."""
        rows = kernels.nearest(points, places, self._body.reach + within + STEP)
        points, rows = points[rows >= 0], rows[rows >= 0]
        return points, rows, (points - places[rows]) / turns[rows]

    def _extents(self) -> tuple[float, float]:
        """Return how far the body reaches in its direction of travel, and to its sides."""
        front, left, right = self._body.support(np.array(((-1.0) ** self._direction + 0j, 1j, -1j))).tolist()
        return front, max(left, right)

    def _room(self, points: Array, padding: float, starts: Array, turns: Array) -> Array:
        """Return how far the body can go straight on from each of some poses."""
        (front, side), local = self._extents(), (points - starts[:, None]) / (turns * (-1) ** self._direction)[:, None]
        is_in_way = (local.real > 0) & (np.abs(local.imag) < side + padding + WIDTH + FANNING * local.real)
        return np.asarray(local.real.min(axis=1, initial=math.inf, where=is_in_way) - front - padding)

    def _blocked(self, points: Array, padding: float, places: Array, turns: Array) -> float:
        """Return how far the body gets along a way before it comes within the padding of something ahead."""
        _, rows, local = self._beside(points, places, turns, padding)
        ahead = STEP * rows + local.real * (-1) ** self._direction
        is_in_way = (self._body.signed_distance(local) < padding) & (ahead > 0)
        return float(ahead.min(initial=math.inf, where=is_in_way)) - self._extents()[0] - padding

    def _seen(self, places: Array) -> float:
        """Return how far the body gets along a way before it is in unseen space."""
        perception = self._surroundings.perception
        if self._config.blind.allow or not perception.watching:
            return math.inf
        first = math.ceil(self._body.reach / STEP)
        unseen = perception.map.unseen(places[first:], FRESH)
        return STEP * (first - 1 + float(unseen.min())) - self._extents()[0] if len(unseen) else math.inf


def _approach(distances: Array, speeds: Array, lead: float, deceleration: float) -> Array:
    """Return the speeds from which limits at some distances are still met."""
    lost = deceleration * lead
    return np.maximum(np.sqrt(lost**2 + 2 * deceleration * distances + speeds**2) - lost, speeds)
