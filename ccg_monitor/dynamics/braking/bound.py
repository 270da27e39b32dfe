"""The braking bound: for each direction and speed, the law of the weakest braking that is remembered.

A slowdown shows only that the robot can brake at least so hard. So a gentle one says nothing of a fast stop, if one
with a wider gap accounts for it. One that none accounts for was made under other conditions, such as a load, and counts
up to ``REACH`` times its own drop in speed, which is also how fast the guard lets the robot go.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.braking.laws import distance, stretched
from ccg_monitor.dynamics.braking.slowdowns import DIRECTIONS, FullStop, Measurement, Slowdown

CREEP_LAG = 1.5  # seconds: from a creep, any base is taken to stop at least as fast as this time constant
REACH = 4.0
LONGEST_STOP = 5.5  # seconds, at the deceleration seen
ALIKE = 1.2  # the ratio of two ways or gaps up to which they count as the same
USUAL_SCATTER = 0.04  # of the logarithm of a stop's way, before any is measured. It counts as two stops
MOST_SCATTER = 0.12  # stops that differ by more were made under other conditions, which the weakest covers
MOST_SLOWDOWNS, MOST_STOPS = 80, 1000  # of each direction; of all
SPEEDS = np.geomspace(0.02, 40.0, 100)
_EDGES = SPEEDS[:-1].tolist()  # between the rows of a bound


def _laws(slowdowns: Sequence[Slowdown]) -> tuple[Array, Array, Array, Array]:
    """Return the laws, the drops, the gaps and the errors."""
    table = np.reshape(slowdowns, (-1, len(Slowdown._fields)))
    return table[:, 3:6], table[:, 1], table[:, 2], table[:, 6]


def _accounts_for(slowdowns: Sequence[Slowdown], others: Sequence[Slowdown]) -> Array:
    """Tell [i, j] whether the law of other j makes slowdown i about as long as it was, or longer."""
    (laws, _, gaps, errors), theirs = _laws(slowdowns), _laws(others)[0]
    return np.asarray((distance(laws, gaps) - errors)[:, None] <= ALIKE * distance(theirs, gaps[:, None]))


def _superseded(slowdowns: Sequence[Slowdown]) -> Array:
    """Tell which slowdowns a harder test of the brakes accounts for."""
    laws, _, gaps, _ = _laws(slowdowns)
    hardness = gaps + 0.1 * laws[:, 2]  # a base without lag follows a ramp with no gap at all
    return np.asarray((_accounts_for(slowdowns, slowdowns) & (hardness > hardness[:, None])).any(axis=1))


def _bound(slowdowns: Sequence[Slowdown], confidence: float) -> Array:
    """Return a law for each of ``SPEEDS``."""
    (laws, drops, gaps, errors), is_superseded = _laws(slowdowns), _superseded(slowdowns)
    own = distance(laws, gaps)
    laws = stretched(laws, np.where(is_superseded, np.maximum(1 - errors / own, 0.01), 1.0))
    reaches = np.where(is_superseded, ALIKE * gaps, REACH * drops)
    reaches[~is_superseded & (drops >= drops[~is_superseded].max() / ALIKE)] = math.inf
    ways = distance(laws, SPEEDS[:, None]) * (SPEEDS[:, None] <= np.maximum(reaches, SPEEDS[0]))
    longest = np.maximum.accumulate(ways.max(axis=1))
    # The weakest of n is about the quantile n / (n + 1). The scatter between successive ones gives the rest.
    telling = drops >= drops.max() / REACH
    ratios = np.log(own / np.interp(gaps, SPEEDS, longest))[telling]
    count, measured = len(ratios), float(np.median(np.abs(np.diff(ratios)))) / 0.954 if len(ratios) > 1 else 0.0
    scatter = math.sqrt(((count - 1) * measured**2 + 2 * USUAL_SCATTER**2) / (count + 1))
    margin = math.exp(
        min(max(scatter, USUAL_SCATTER), MOST_SCATTER) * max(ndtri(confidence) - ndtri(count / (count + 1)), 0.5)
    )
    return stretched(laws[ways.argmax(axis=1)], margin * longest / ways.max(axis=1))


class Braking:
    """What a robot has shown of its brakes, in each of ``DIRECTIONS``."""

    def __init__(self, confidence: float) -> None:
        self._confidence = confidence
        self.slowdowns: list[list[Slowdown]] = [[] for _ in DIRECTIONS]
        self.starts: list[list[Slowdown]] = [[] for _ in DIRECTIONS]
        self.stops: deque[FullStop] = deque(maxlen=MOST_STOPS)
        self.driven = 0.0  # seconds in motion
        self.doubt = 1.0  # the factor on each stop. It is above 1 on probation, which a large enough slowdown ends
        self.proven = 0.0  # the speed up to which smaller slowdowns have ended it
        self.since = -math.inf  # earlier slowdowns still bound a stop, but no longer allow a speed
        self._bounds: dict[int, tuple[Array | None, float]] = {}

    def add(self, found: Measurement, memory: float) -> None:
        """Take a measurement, and forget those of its direction that are more than so many seconds of driving old."""
        new = found.slowdown._replace(driven=self.driven)
        lists = self.starts if found.is_start else self.slowdowns
        kept = [old for old in lists[new.direction] if self.driven - old.driven < memory]
        if not found.is_start and self.doubt > 1 and new.direction < 2:
            self.proven = max(self.proven, REACH * new.drop)
            if not _accounts_for([new], kept).any():
                self.doubt, self.since = 1.0, self.driven
            elif self.proven >= self.top_speed(new.direction):
                self.doubt = 1.0
        if len(kept) >= MOST_SLOWDOWNS:
            laws, _, gaps, _ = _laws(kept)
            del kept[int((distance(laws, gaps) * np.linspace(1, 2, len(kept)) + 1e3 * ~_superseded(kept)).argmin())]
        lists[new.direction] = [*kept, new]
        self.stops.extend([found.stop] if found.stop else [])
        self._bounds = {
            way: own for way, own in self._bounds.items() if way != new.direction and self.since < self.driven
        }

    def distrust(self, factor: float) -> None:
        """Go on probation, or stay there with at least this factor."""
        self.doubt, self.proven = max(self.doubt, factor), 0.0

    def top_speed(self, direction: int) -> float:
        """Return the largest change of speed that was seen in a direction."""
        return max((one.drop for one in self.slowdowns[direction] + self.starts[direction]), default=0.0)

    def acceleration(self, direction: int) -> float:
        """Return the hardest at which the robot has sped up in a direction; 0 if that was never seen."""
        return max((start.deceleration for start in self.starts[direction]), default=0.0)

    def _own(self, direction: int) -> tuple[Array | None, float]:
        """Return the bound of a direction's own slowdowns, and the speed that they allow."""
        if direction not in self._bounds:
            own = self.slowdowns[direction]
            allowed = (
                min(REACH * s.drop, LONGEST_STOP * s.deceleration)
                for s in own
                if s.driven >= self.since or direction >= 2
            )
            self._bounds[direction] = _bound(own, self._confidence) if own else None, max(allowed, default=0.0)
        return self._bounds[direction]

    def _mirrored(self, direction: int) -> tuple[int, float, float]:
        """Return the opposite direction, and the deceleration and the speed that it allows in this one.

        The force that starts the robot one way is the one that stops it going the other.
        """
        if direction >= 2 or not (deceleration := self.acceleration(1 - direction)):
            return direction, 0.0, 0.0
        return 1 - direction, deceleration, min(self._own(1 - direction)[1], LONGEST_STOP * deceleration)

    def limit(self, direction: int) -> float:
        """Return the speed up to which the bound rests on something seen."""
        return max(self._own(direction)[1], self._mirrored(direction)[2])

    def start_laws(self, direction: int, gap: float) -> Array | None:
        """Return the laws of the starts at about such a gap or more; without any, that of the stops; else None."""
        if alike := [start for start in self.starts[direction] if ALIKE**2 * start.gap >= gap]:
            return _laws(alike)[0]
        table = self._own(direction)[0]
        return None if table is None else table[None, bisect_left(_EDGES, gap)]

    def law(self, direction: int, speed: float, creep: float) -> Array:
        """Return the law that bounds a stop from a speed."""
        (table, allowed), row = self._own(direction), bisect_left(_EDGES, speed)
        other, deceleration, mirrored = self._mirrored(direction) if speed > allowed else (direction, 0.0, 0.0)
        if mirrored > allowed and (theirs := self._own(other)[0]) is not None:
            law = np.minimum(theirs[row], (math.inf, math.inf, deceleration / ALIKE))
        elif table is not None:
            law = table[row]
        else:
            return np.array((0.0, CREEP_LAG, max(creep, 0.01) / CREEP_LAG))
        return law if self.doubt == 1 or (direction < 2 and speed < self.proven) else stretched(law, self.doubt)
