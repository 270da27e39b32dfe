"""People who walk their own ways, whatever the robot does."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array

BODY, LEG, HIPS = 0.2, 0.06, 0.09  # metres: the radii of a body and of a leg, and half the distance between the legs
RIM = 7.0  # metres from the origin at which generated walkers come and go


@dataclass(frozen=True)
class Crowd:
    paths: Sequence[tuple[Array, Array]]  # each person's times, and places as complex numbers

    @classmethod
    def straight(cls, start: complex, velocity: complex) -> Crowd:
        """Return one person who is at ``start`` at time zero."""
        times = np.array([-1.0, 1e3])
        return cls([(times, start + velocity * times)])

    @classmethod
    def generated(cls, seed: int, count: int, seconds: float) -> Crowd:
        """Return people who cross a circle on gently winding ways, about ``count`` of them at any time."""
        random, paths = np.random.default_rng(seed), []
        for start in random.uniform(-10.0, seconds, round(count * (seconds + 10) / 10)):
            bearing, speed = random.uniform(0, math.tau), random.uniform(0.8, 1.6)
            steps = round(2 * RIM / speed / 0.4)
            headings = bearing + math.pi + random.uniform(-0.5, 0.5) + random.normal(0, 0.07, steps).cumsum()
            strides = 0.4 * speed * random.normal(1, 0.06, steps) * np.exp(1j * headings)
            paths.append((start + 0.4 * np.arange(steps), RIM * np.exp(1j * bearing) + strides.cumsum()))
        return cls(paths)

    @property
    def end(self) -> float:
        return max(float(times[-1]) for times, _ in self.paths)

    def discs(self, time: float) -> Array:
        """Return x, y and the radius of everybody who is there at a time."""
        places = self._places(time, time)
        return np.column_stack([places.real, places.imag, np.full(len(places), BODY)])

    def legs(self, time: float) -> Array:
        """Return the same of their legs, each of which swings to and fro once a second."""
        places = self._places(time, time)
        paces = (self._places(time, time + 0.1) - self._places(time, time - 0.1)) / 0.2
        offsets = paces * math.sin(math.tau * time) / math.tau + 1j * HIPS * np.exp(1j * np.angle(paces))
        legs = np.append(places + offsets, places - offsets)
        return np.column_stack([legs.real, legs.imag, np.full(len(legs), LEG)])

    def _places(self, present: float, time: float) -> Array:
        return np.array(
            [np.interp(time, *path) for path in self.paths if path[0][0] <= present <= path[0][-1]], complex
        )
