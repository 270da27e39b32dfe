"""Answers for a planner: which of many commands are safe, and how fast a path may be driven."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import NoTubeError
from ccg_monitor.geometry.polygons import as_complex
from ccg_monitor.geometry.route import Route
from ccg_monitor.guard.pace import FARTHEST, Pace
from ccg_monitor.messages.paths import Plan
from ccg_monitor.perception.observations import Frames
from ccg_monitor.prediction.candidates import bundle
from ccg_monitor.prediction.following import BEHIND
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.bundles import margins
from ccg_monitor.surroundings.planar import PlanarSurroundings
from ccg_monitor.surroundings.zones import frame_matrix

CHUNK = 2000  # candidates that are worked on at once
OFF_PATH = 1.5  # metres from the published path at which it no longer counts


@dataclass(frozen=True)
class Verdicts:
    """For each candidate. A positive ``margin`` is never above that of ``check``. It is NaN where it is not known."""

    safe: Array
    margin: Array


def bundled_margins(predictor: Predictor, surroundings: Surroundings[Any], time: float, inputs: Array) -> Array | None:
    """Return None if the candidates have to be checked one by one."""
    if not isinstance(surroundings, PlanarSurroundings):
        return None
    surroundings.take_in()
    found, now = np.full(len(inputs), math.nan), predictor.timeline.clock.state_time(time)
    if surroundings.trouble(time) or surroundings.perception.doubt or predictor.doubt(time):
        return found
    for first in range(0, len(inputs), CHUNK):
        try:
            with np.errstate(all="ignore"):
                tubes = bundle(predictor, now, inputs[first : first + CHUNK])
        except NoTubeError:
            break
        if tubes is None:
            return None
        found[first : first + CHUNK] = margins(surroundings, tubes)
    return found


def route_of(points: Array, predictor: Predictor) -> Route:
    x, y, _ = predictor.states.series.values[-1]
    return Route.along(points, complex(x, y), BEHIND, FARTHEST)


def placed(plan: Plan, predictor: Predictor, frames: Frames) -> Route | None:
    """Return a published path in the state's frame; None if it cannot be placed, or the robot is not on it."""
    timeline = predictor.timeline
    is_own = not (plan.frame and timeline.frame) or plan.frame == timeline.frame
    matrix = np.eye(4) if is_own else frame_matrix(plan.frame, timeline, frames)
    if matrix is None or not len(plan.points) or not len(timeline.states.series):
        return None
    points = as_complex(plan.points @ matrix[:2, :2].T + matrix[:2, 3])
    route, place = route_of(points, predictor), complex(*timeline.states.series.values[-1, :2])
    is_near = (
        abs(route.places[route.here] - place) < OFF_PATH
        and np.abs(points - place).min() < OFF_PATH + np.abs(np.diff(points)).max(initial=0) / 2
    )
    return route if is_near else None


def speeds_along(route: Route, predictor: Predictor, surroundings: Surroundings[Any], time: float) -> Array:
    """Return the allowed speed at each place of a route, from the robot's on."""
    timeline, creep = predictor.timeline, float(predictor.dynamics.creep(predictor.config)[0])
    if surroundings.trouble(time):
        return np.zeros(len(route.places) - route.here)
    is_behind = (route.headings[route.here] / np.exp(1j * timeline.states.series.values[-1, 2])).real < 0
    speeds = Pace(predictor, surroundings, backwards=bool(is_behind and timeline.commands.latest[0] <= 0)).profile(
        route
    )
    is_sure = predictor.estimator.fit and not (
        surroundings.perception.doubt or predictor.refutation() or timeline.lateness.seconds
    )
    return speeds if is_sure else np.minimum(speeds, creep)
