"""What one message of a sensor shows, as a fan of beams. Points of the plane are complex numbers."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import minimum_filter1d

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles

TURN = 2 * math.pi
SAME_RANGE = 0.02  # metres, beyond the noise, within which two returns are of one surface
SPARSE = 0.25  # metres between two beams up to which a coarse sensor shows the space between them to be free
ABOVE = 0.02  # metres above a return at which a beam would still meet the thing
GRAZING = 8.0  # how many times their distance across the beams two returns of one surface may differ in range


@dataclass(frozen=True)
class Optics:
    """Where a sensor can tell that something has gone."""

    near: float  # metres within which it cannot show space to be free
    keep: float  # metres within which a thing may vanish from its messages and still be there
    kind: str = "scan"  # or "range" or "cloud"
    is_tilted: bool = False
    band: tuple[float, float] = (-math.inf, math.inf)  # the heights at which a cloud's points count
    height: float = 0.0
    slopes: tuple[float, float] = (-math.inf, math.inf)  # of a cloud's lowest and highest rays
    noise: float = 0.0  # deviation of a range, in metres

    @property
    def layer(self) -> int:
        """Sensors of one layer see the same things, so each may clear what another has returned."""
        return {"range": -1000, "cloud": -1001}.get(self.kind, -1002 if self.is_tilted else round(self.height / 0.05))


@dataclass(frozen=True)
class View:
    """N beams in anticlockwise order, in the body frame until ``placed`` puts them in the state's."""

    origins: Array  # (N,) they differ if the robot moved during the sweep
    bearings: Array  # (N,) ascending
    reach: Array  # (N,) metres for which each beam met nothing; 0 if it holds no information
    struck: Array  # (N,) whether it ended on an obstacle
    silent: Array  # (N,) whether it returned nothing at all
    close: Array  # (N,) whether something on it is too close to measure
    closed: bool  # whether the beams go all round
    gap: float  # radians; a narrower run of beams without information hides nothing
    optics: Optics
    hits: Array  # (M,) the returns to remember
    beams: Array  # (M,) the beam of each
    heights: Array | float = 0.0
    rise: complex = 0j  # the gradient of the height of a tilted scan's plane
    rest: Obstacles = NOTHING  # further obstacles, which count only while the view is new
    shares: Array | float = 0.0  # the fraction of the sweep at which each beam was measured
    guessed: bool = False  # whether silent beams are only inferred to mean open space
    time: float = math.nan  # on the state's clock
    sensor: tuple[str, str] = field(default=("", ""))  # its source's key, and its frame
    aimed: bool = True  # False while it is a guess which way the sensor looks

    @cached_property
    def origin(self) -> complex:
        return complex(self.origins[len(self.origins) // 2])

    @cached_property
    def step(self) -> float:
        """The mean angle between two beams."""
        return float(self.bearings[-1] - self.bearings[0]) / max(len(self.bearings) - 1, 1)

    @property
    def tolerance(self) -> float:
        return SAME_RANGE + 3 * self.optics.noise

    @property
    def is_informative(self) -> bool:
        return bool(self.reach.any() or self.close.any())

    @property
    def too_close(self) -> Obstacles:
        """The stretches of beams on which something is too close to measure."""
        if not self.close.any():
            return NOTHING
        starts, near = self.origins[self.close], self.optics.near
        width = near * self.step / 2 if self.optics.kind == "range" else 0.0
        return Obstacles(starts, starts + near * np.exp(1j * self.bearings[self.close]), width)

    def placed(self, first: Array, last: Array) -> View:
        """Return the view in the state's frame, given the body's poses at the start and the end of the sweep."""
        yaws = first[2] + math.remainder(last[2] - first[2], TURN) * self.shares
        places = complex(first[0], first[1]) + complex(last[0] - first[0], last[1] - first[1]) * self.shares
        turns = np.exp(1j * yaws)
        own = self.beams if np.ndim(yaws) else ()
        hits = np.asarray(places)[own] + np.asarray(turns)[own] * self.hits
        rest = replace(self.rest, starts=complex(first[0], first[1]) + np.exp(1j * first[2]) * self.rest.starts)
        bearings, rise = np.maximum.accumulate(self.bearings + yaws), self.rise * cmath.exp(1j * first[2])
        return replace(self, origins=places + turns * self.origins, bearings=bearings, hits=hits, rest=rest, rise=rise)

    def blinded(self, beams: Array) -> View:
        """Return the view with no information on some beams."""
        return replace(self, reach=np.where(beams, 0.0, self.reach)) if beams.any() else self

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Return the beam that is just clockwise of each point, and the point's range."""
        offsets = points - self.origin
        beams = self._beams_before(offsets)
        if self.origins[0] != self.origins[-1]:
            offsets = points - self.origins[beams]
            beams = self._beams_before(offsets)
        return beams, np.abs(offsets)

    def _beams_before(self, offsets: Array) -> Array:
        back, starts = self._fan
        turned = offsets * back
        return starts.searchsorted(np.arctan2(turned.imag, turned.real), side="right")

    @cached_property
    def _fan(self) -> tuple[complex, Array]:
        """The turn that takes the first beam to −π, and the bearings of the others after it."""
        return -cmath.exp(-1j * self.bearings[0]), self.bearings[1:] - (self.bearings[0] + math.pi)

    def following(self, values: Array) -> Array:
        """Return for each beam the value of the next; 0 beyond the edge of the fan."""
        return np.concatenate((values[1:], values[:1] * self.closed))

    @cached_property
    def passed(self) -> Array:
        """How far both each beam and the next met nothing, and were close enough together for that to tell."""
        return np.minimum(np.minimum(self.reach, self.following(self.reach)), self._dense)

    @property
    def _dense(self) -> float:
        step = self.step if len(self.reach) > 1 else TURN
        return math.inf if step <= self.gap else SPARSE / step

    @cached_property
    def free(self) -> Array:
        """As ``passed``, but across narrow runs of beams without information."""
        known = np.flatnonzero((self.reach > 0) | self.close)
        if len(known) == len(self.reach) or not len(known):
            return self.passed
        widths = np.diff(self.bearings[known], append=self.bearings[known[0]] + TURN)
        bridged = widths < self.gap + 0.999 * self.step
        bridged[-1] &= self.closed
        reach = self.reach[known]
        spans = np.minimum(reach, np.roll(reach, -1)).clip(None, self._dense) * bridged
        return spans[known.searchsorted(np.arange(len(self.reach)), side="right") - 1]

    def surely_free(self, askew: float) -> Array:
        """Return ``free`` as it holds even if the view's heading is off by an angle."""
        beams = 2 * min(math.ceil(askew / (self.step or 1.0)), len(self.reach)) + 1
        return np.asarray(minimum_filter1d(self.free, beams, mode="wrap" if self.closed else "constant"))

    @cached_property
    def echoed(self) -> Array:
        """Whether each beam and the next came back from something, so that nothing can have blocked them."""
        return ~(self.silent | self.following(self.silent)) & (self.passed > 0)

    def shows_again(self, beams: Array, ranges: Array, tolerance: float) -> Array:
        """Tell which located points lie on a surface that this view has returned."""
        ends = np.where(self.struck, self.reach, math.nan)
        one, other = ends[beams], np.append(ends[1:], ends[0])[beams]
        one, other = one - ranges, other - ranges
        between = (one * other < 0) & (np.abs(one - other) < GRAZING * self.step * ranges)
        return ((np.fmin(np.abs(one), np.abs(other)) < tolerance) | between) & self.within_fan(beams)

    def would_show(self, points: Array, ranges: Array, heights: Array) -> Array | bool:
        """Tell which things that were returned at some heights this view would meet again, if aimed at them."""
        optics = self.optics
        if optics.is_tilted:
            return np.asarray(optics.height + ((points - self.origin) * self.rise.conjugate()).real < heights + ABOVE)
        if optics.kind != "cloud":
            return True
        slopes = (heights - optics.height) / np.maximum(ranges, 1e-3)
        is_in_band = (heights >= optics.band[0]) & (heights <= optics.band[1])
        return np.asarray(is_in_band & (slopes >= optics.slopes[0]) & (slopes <= optics.slopes[1]))

    def within_fan(self, beams: Array) -> Array:
        return (beams < len(self.reach) - 1) | self.closed


def runs(flags: Array, *, closed: bool) -> tuple[Array, Array]:
    """Return the first index and the length of each run of true flags. If ``closed``, one may pass the end."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    if closed and len(starts) > 1 and flags[0] and flags[-1]:
        lengths[-1] += lengths[0]
        return starts[1:], lengths[1:]
    return starts, lengths


def members(start: int, length: int, count: int) -> Array:
    """Return the indices in a run among ``count`` flags, which may pass the end."""
    return np.arange(start, start + length) % count
