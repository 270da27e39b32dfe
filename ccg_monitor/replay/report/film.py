"""The frames of the report's player, in a number of bytes that does not grow with the log.

A frame is one period as compressed JSON, which the page unpacks only when it shows it.
"""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.scenery import Scenery
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reach.tubes import LinearTube, PlanarTube
from ccg_monitor.replay.report.drawing import label
from ccg_monitor.replay.tally import MOST_EVENTS, Tally
from ccg_monitor.surroundings.finding import ALARMS

MOST_BYTES = 7_000_000
MOST_STEPS, MOST_STATES, MOST_POINTS, MOST_TRACKS = 6, 8, 300, 30
CELL = 0.02  # metres to which obstacles are rounded
DECISION_LASTS = 1.0  # seconds for which the guard's answer is shown if no other command comes


class Frame(NamedTuple):
    row: int
    time: float
    status: str
    state: list[float] | None
    content: str

    @property
    def size(self) -> int:
        """The most bytes that it takes in the page."""
        return len(self.content) + 40 + 13 * len(self.state or ())


class Reel:
    """Evenly spaced frames."""

    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self.bytes, self._stride, self._seen = 0, 1, 0

    def wants(self) -> bool:
        self._seen += 1
        return (self._seen - 1) % self._stride == 0

    def add(self, frame: Frame) -> None:
        self.frames.append(frame)
        self.bytes += frame.size

    def halve(self) -> None:
        self.frames, self._stride = self.frames[::2], 2 * self._stride
        self.bytes = sum(frame.size for frame in self.frames)


class Film:
    """Calm periods, eventful ones, and those that the page links to are thinned apart: calm ones crowd out no alarm."""

    def __init__(self, monitor: ManagedMonitor, tally: Tally) -> None:
        self._monitor, self._tally = monitor, tally
        self._calm, self._eventful, self._linked = Reel(), Reel(), Reel()
        self._links = 0
        self._decision: dict[str, Any] | None = None
        self._decided, self._shown = -math.inf, True

    @property
    def frames(self) -> list[Frame]:
        return sorted(self._calm.frames + self._eventful.frames + self._linked.frames, key=lambda frame: frame.row)

    def decision(self, time: float, action: str, scale: float, reason: str) -> None:
        """Of several answers in one period, the most restrictive is shown."""
        if self._shown or self._decision is None or scale < self._decision["scale"]:
            self._decision = {"action": action, "scale": round(scale, 2), "reason": reason}
        self._decided, self._shown = time, False

    def verdict(self, row: int, time: float, verdict: Verdict, state: Sequence[float] | None, now: float) -> None:
        """``now`` is this moment on the tube's clock."""
        tally, self._shown = self._tally, True
        guard = self._decision if time - self._decided <= DECISION_LASTS else None
        links = sum(min(events.count, MOST_EVENTS) for events in (tally.alarms, tally.violations, tally.interventions))
        eventful = verdict.status in ALARMS or (guard is not None and guard["action"] != "pass")
        reel = self._linked if links > self._links else self._eventful if eventful else self._calm
        self._links = links
        if not reel.wants():
            return
        figures = [round(x, 4) if math.isfinite(x) else None for x in (verdict.margin, verdict.time_to_violation)]
        content = {"reason": verdict.reason, "margin": figures[0], "ahead": figures[1], "guard": guard}
        if self._monitor.config.model == "linear":
            content |= _linear(verdict.tube, now) if isinstance(verdict.tube, LinearTube) else {}
            kept = None if state is None else _digits(np.array(state[:MOST_STATES]))
        else:
            if state is not None:
                origin, times = np.array(state[:2]), now + np.linspace(0, self._monitor.config.horizon, MOST_STEPS)
                content |= _planar(verdict, self._monitor.obstacle_points(), origin)
                content |= _scenery(self._monitor.scenery(), origin, times)
            kept = None if state is None else [round(float(x), 3) for x in state]
        packed = zlib.compress(json.dumps(content, separators=(",", ":")).encode())
        reel.add(Frame(row, round(time, 6), verdict.status.value, kept, base64.b64encode(packed).decode()))
        reels = self._calm, self._eventful, self._linked
        if sum(each.bytes for each in reels) > MOST_BYTES:
            max(reels, key=lambda each: each.bytes).halve()


def _steps(count: int) -> Array:
    return np.linspace(0, count - 1, min(count, MOST_STEPS)).round().astype(int)


def _whole(values: Array, per_unit: float = 1000.0) -> Any:
    return np.nan_to_num(values * per_unit).clip(-1e9, 1e9).round().astype(int).tolist()


def _digits(values: Array) -> list[float]:
    return [float(f"{value:.6g}") for value in np.nan_to_num(values).clip(-1e30, 1e30)]


def _nearest(points: Array, origin: Array) -> Any:
    """Return the nearest points on a grid, each as the cells from the one before: that compresses well."""
    cells = np.unique(np.round((points - origin) @ (1, 1j) / CELL))
    kept = np.diff(np.sort(cells[np.argsort(np.abs(cells))[:MOST_POINTS]]), prepend=0)
    return _whole(np.column_stack([kept.real, kept.imag]), 1.0)


def _planar(verdict: Verdict, obstacles: Array, origin: Array) -> dict[str, Any]:
    """A tube's step is x, y, yaw, the yaw's half-width and half the polygon's corners, in mm and mrad."""
    content = {"obstacles": _nearest(obstacles, origin), "culprits": _nearest(verdict.points, origin)}
    if isinstance(tube := verdict.tube, PlanarTube):
        steps = _steps(len(tube.times))
        centers, half = tube.centers[steps], tube.polygons[steps, : tube.polygons.shape[1] // 2]
        corners = (half - centers[:, None, :2]).reshape(len(steps), -1)
        content["tube"] = _whole(np.column_stack([centers - (*origin, 0.0), tube.heading_radii[steps], corners]))
    return content


def _scenery(scenery: Scenery, origin: Array, times: Array) -> dict[str, Any]:
    """In mm. A track is a disc (x, y, radius) per time, and the map a letter per cell, row by row from the bottom."""
    tracks = [
        np.column_stack([(center - complex(*origin)).real, (center - complex(*origin)).imag, radii])
        for movers in scenery.movers
        for center, radii in zip(*movers.discs(times), strict=True)
    ]
    tracks.sort(key=lambda discs: math.hypot(*discs[0, :2]))
    content = {
        "zones": [(label(name), kind, _whole(corners - origin)) for name, kind, corners in scenery.zones],
        "tracks": [_whole(discs) for discs in tracks[:MOST_TRACKS]],
    }
    if not any(map(len, scenery.cells.values())):
        return content
    first = np.vstack(list(scenery.cells.values())).min(axis=0)
    places = {name: np.rint((middles - first) / scenery.cell).astype(int) for name, middles in scenery.cells.items()}
    letters = np.full(np.vstack(list(places.values())).max(axis=0)[::-1] + 1, ord("u"), np.uint8)
    for name, (columns, rows) in ((name, cells.T) for name, cells in places.items()):
        letters[rows, columns] = ord(name[0])
    corner, lines = _whole(first - scenery.cell / 2 - origin), [row.tobytes().decode() for row in letters]
    return {**content, "map": {"corner": corner, "cell": round(1000 * scenery.cell), "rows": lines}}


def _linear(tube: LinearTube, now: float) -> dict[str, Any]:
    steps = _steps(len(tube.times))
    lower, upper = ([_digits(column) for column in side[steps, :MOST_STATES].T] for side in (tube.lower, tube.upper))
    return {"times": _digits(tube.times[steps] - now), "lower": lower, "upper": upper}
