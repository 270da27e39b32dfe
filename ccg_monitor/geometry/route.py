"""A planned path, from where the robot is on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import segment_distance, unit

STEP = 0.1  # metres between a route's places
SAME = 0.15  # metres within which a path that passes the robot twice is as near both times; the first time counts


@dataclass(frozen=True)
class Route:
    """Places a `STEP` apart. Before the path's start and beyond its end, they go straight on."""

    places: Array
    here: int  # the one that is beside the robot
    length: float  # metres from there to the path's end

    @classmethod
    def along(cls, points: Array, place: complex, behind: float, ahead: float) -> Route:
        """A path that starts ahead of the robot is joined to it."""
        points = points[np.append(True, np.abs(np.diff(points)) > 1e-6)]
        if len(points) == 1 or ((place - points[0]) / (points[1] - points[0])).real < -STEP / abs(
            points[1] - points[0]
        ):
            points = np.append(place - 1e-6 * (place == points[0]), points)
        steps = np.diff(points)
        marks, apart = (
            np.append(0.0, np.abs(steps).cumsum()),
            segment_distance(np.asarray(place), points[:-1], points[1:]),
        )
        near = np.append(apart <= apart.min() + SAME, False)
        first = int(near.argmax())
        first += int(apart[first : first + near[first:].argmin()].argmin())
        start = marks[first] + min(max(((place - points[first]) / steps[first]).real, 0.0), 1.0) * abs(steps[first])
        ends = unit(
            np.interp((3 * STEP, marks[-1]), marks, points) - np.interp((0, marks[-1] - 3 * STEP), marks, points)
        )
        wanted = start + STEP * np.arange(-(here := round(behind / STEP)), round(ahead / STEP) + 1)
        beyond = np.minimum(wanted, 0.0) * ends[0] + np.maximum(wanted - marks[-1], 0.0) * ends[1]
        return cls(np.interp(wanted, marks, points) + beyond, here, float(marks[-1] - start))

    @cached_property
    def marks(self) -> Array:
        """How far ahead each place is."""
        return STEP * (np.arange(len(self.places)) - self.here)

    def shifted(self, count: int) -> Array:
        """Return the place that is so many further on than each, as far as there is one."""
        return self.places.take(np.arange(len(self.places)) + count, mode="clip")

    @cached_property
    def headings(self) -> Array:
        """Unit vectors, smoothed, since a planner on a grid zigzags."""
        return unit(self.shifted(3) - self.shifted(-3))
