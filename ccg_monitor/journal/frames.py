"""One period as plain data: what the player of a report shows, and what a journal keeps of it.

Journals outlast releases, so a key may be added here, but none may change its meaning.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.geometry.polygons import as_complex, as_xy
from ccg_monitor.guard.decision import Decision
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.scenery import Scenery
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reach.tubes import LinearTube, PlanarTube

MOST_STEPS, MOST_POINTS, MOST_TRACKS, MOST_ZONES = 6, 300, 30, 30
CELL = 0.02  # metres to which obstacles are rounded
DECISION_LASTS = 1.0  # seconds for which the guard's answer is shown if no other command comes


class Answers:
    """Keeps the guard's answer that a frame is to show: of several in one period, the most restrictive."""

    def __init__(self) -> None:
        self._kept: tuple[Decision, Sequence[float] | None] | None = None
        self._time, self._is_shown = -math.inf, True

    def add(self, time: float, decision: Decision, recorded: Sequence[float] | None = None) -> None:
        """``recorded`` is what a log says was really sent."""
        if self._is_shown or self._kept is None or decision.scale < self._kept[0].scale:
            self._kept = decision, recorded
        self._time, self._is_shown = time, False

    def take(self, time: float) -> tuple[Decision, Sequence[float] | None] | None:
        self._is_shown = True
        return self._kept if abs(time - self._time) <= DECISION_LASTS else None


def setting(config: Config, states: Sequence[str], inputs: Sequence[str]) -> dict[str, Any]:
    """Return what all frames of a run share."""
    shared = {"model": config.model, "period": config.period, "horizon": config.horizon, "inputs": list(inputs)}
    if config.model == "planar":
        circle = as_xy(config.footprint.radius * np.exp(2j * np.pi * np.arange(32) / 32))
        outline = np.reshape(config.footprint.points, (-1, 2)) if config.footprint.points else circle
        return {**shared, "body": outline.round(4).tolist(), "cell": CELL, "speed_limit": config.limits.speed}
    sides = [side for side in (config.limits.lower, config.limits.upper) if len(side) == len(states)]
    limits = [[side[i] for side in sides if math.isfinite(side[i])] for i in range(len(states))]
    return {**shared, "names": list(states), "limits": limits}


def rounded_state(config: Config, state: Sequence[float] | None) -> list[float] | None:
    if state is None:
        return None
    return [round(float(x), 3) for x in state] if config.model == "planar" else digits(state)


def content(
    monitor: ManagedMonitor,
    verdict: Verdict,
    answer: tuple[Decision, Sequence[float] | None] | None,
    time: float,
    *,
    with_map: bool,
) -> dict[str, Any]:
    """``time`` is on the caller's clock. Places are relative to the state."""
    margin, ahead = (round(x, 4) if math.isfinite(x) else None for x in (verdict.margin, verdict.time_to_violation))
    found: dict[str, Any] = {
        "reason": verdict.reason,
        "margin": margin,
        "unit": verdict.unit,
        "ahead": ahead,
        "guard": None,
    }
    state, now = monitor.trusted_state(time), monitor.clock.state_time(time)
    origin = np.array(state[:2]) if state is not None and monitor.config.model == "planar" else None
    if answer is not None:
        found["guard"] = _guard(*answer, origin)
    if isinstance(verdict.tube, LinearTube):
        return found | _linear(verdict.tube, now) | {"states": list(verdict.states)}
    if origin is not None:
        obstacles, culprits = (_nearest(points, origin) for points in (monitor.obstacle_points(), verdict.points))
        found |= {"obstacles": obstacles, "culprits": culprits, "speed": round(monitor.speed, 3)}
        found |= {"tube": _planar(verdict.tube, origin)} if isinstance(verdict.tube, PlanarTube) else {}
        times = now + np.linspace(0, monitor.config.horizon, MOST_STEPS)
        found |= _scenery(monitor.scenery(with_map=with_map), origin, times)
    return found


def digits(values: Array | Sequence[float]) -> list[float]:
    """Return numbers as strict JSON can hold them. What is not a number becomes 0."""
    return [float(f"{value:.6g}") for value in np.nan_to_num(np.asarray(values, float)).clip(-1e30, 1e30)]


def _guard(decision: Decision, recorded: Sequence[float] | None, origin: Array | None) -> dict[str, Any]:
    found: dict[str, Any] = {
        "action": decision.action,
        "scale": round(float(decision.scale), 2),
        "reason": decision.reason,
    }
    found |= {"asked": digits(decision.asked), "sent": digits(decision.values)}
    found |= {} if recorded is None else {"recorded": digits(recorded)}
    if origin is not None and decision.action != "pass":
        found["culprits"] = _nearest(decision.points(), origin)
    if origin is not None and isinstance(decision.tube, PlanarTube):
        found["tube"] = _planar(decision.tube, origin)
    return found


def _steps(count: int) -> Array:
    return (np.arange(min(count, MOST_STEPS)) * (count - 1) / (min(count, MOST_STEPS) - 1)).round().astype(int)


def _whole(values: Array, per_unit: float = 1000.0) -> Any:
    return np.fmin(np.fmax(values * per_unit, -1e9), 1e9).round().astype(int).tolist()


def _nearest(points: Array, origin: Array) -> Any:
    """Return the nearest points on a grid, each as the cells from the one before: that compresses well."""
    if not len(points):
        return []
    cells = np.round(as_complex(points - origin) / CELL)
    cells = cells[kernels.distinct(cells, 1.0)]
    kept = np.sort(cells[np.abs(cells).argsort()[:MOST_POINTS]])
    return _whole(as_xy(kept - np.append(0, kept[:-1])), 1.0)


def _planar(tube: PlanarTube, origin: Array) -> Any:
    """A step is x, y, yaw, the yaw's half-width and half the polygon's corners, in mm and mrad."""
    steps = _steps(len(tube.times))
    centers, half = tube.centers[steps], tube.polygons[steps, : tube.polygons.shape[1] // 2]
    corners = (half - centers[:, None, :2]).reshape(len(steps), -1)
    return _whole(np.column_stack([centers - (*origin, 0.0), tube.heading_radii[steps], corners]))


def _scenery(scenery: Scenery, origin: Array, times: Array) -> dict[str, Any]:
    """In mm. A track is a disc (x, y, radius) per time, and the map a letter per cell, row by row from the bottom."""
    tracks = [
        np.column_stack([as_xy(center) - origin, radii])
        for movers in scenery.movers
        for center, radii in zip(*movers.discs(times), strict=True)
    ]
    tracks.sort(key=lambda discs: math.hypot(*discs[0, :2]))
    found = {
        "zones": [(name, kind, _whole(corners - origin)) for name, kind, corners in scenery.zones[:MOST_ZONES]],
        "tracks": [_whole(discs) for discs in tracks[:MOST_TRACKS]],
    }
    if not any(map(len, scenery.cells.values())):
        return found
    first = np.vstack(list(scenery.cells.values())).min(axis=0)
    places = {name: np.rint((middles - first) / scenery.cell).astype(int) for name, middles in scenery.cells.items()}
    letters = np.full(np.vstack(list(places.values())).max(axis=0)[::-1] + 1, ord("u"), np.uint8)
    for name, (columns, rows) in ((name, cells.T) for name, cells in places.items()):
        letters[rows, columns] = ord(name[0])
    corner, lines = _whole(first - scenery.cell / 2 - origin), [row.tobytes().decode() for row in letters]
    return {**found, "map": {"corner": corner, "cell": round(1000 * scenery.cell), "rows": lines}}


def _linear(tube: LinearTube, now: float) -> dict[str, Any]:
    steps = _steps(len(tube.times))
    lower, upper = ([digits(column) for column in side[steps].T] for side in (tube.lower, tube.upper))
    return {"times": digits(tube.times[steps] - now), "lower": lower, "upper": upper}
