"""A laser's scans, or a ranger's readings, as views."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles
from ccg_monitor.sensing.observations import Scan
from ccg_monitor.sensing.rules import FARTHEST, Mount, Rules
from ccg_monitor.sensing.view import TURN, Optics, View, members, runs

LEVEL = math.sin(math.radians(3))  # slope up to which a scan counts as level, so that no height band applies
SURFACE = 0.025  # metres to each side over which a surface's ranges are fitted
MOST_NEIGHBOURS = 10  # beams to each side
MOST_NOISE = 0.05  # metres
FADING = 0.9  # share of the maximum range beyond which a surface is about to run out of it
FADES = 3  # scans in which a surface must have run out into invalid readings for those to mean open space
AT_THE_LIMIT = 0.02  # metres, beyond the noise, within which a return is at the minimum range
ARC_MEMORY = 1.0  # metres within which a ranger's arc is short enough to be remembered as an obstacle


class ScanReader:
    """Reads one sensor's scans. It learns their noise, and how the driver reports open space."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._noise = math.nan
        self._returned = np.zeros(360, bool)  # the degrees at which there has been a return
        self._reports_open = False  # whether the driver has shown that it has a value for open space
        self._fades = 0

    def read(self, scan: Scan, mount: Mount) -> View | None:
        """Return the view in the body frame; None for a scan without beams."""
        if not len(scan.ranges):
            return None
        source, matrix, ranges = self.rules.source, mount.matrix, scan.ranges.astype(float)
        angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
        step, cosines, sines = abs(scan.angle_increment), np.cos(angles), np.sin(angles)
        rays = complex(*matrix[:2, 0]) * cosines + complex(*matrix[:2, 1]) * sines
        closed = step * len(ranges) >= TURN - self.rules.gap
        valid = (ranges >= scan.range_min) & (ranges > 0)
        # A fixed-distance ranger has no span between its limits, and says "something" with −inf alone.
        struck = valid & (ranges < min(scan.range_max, FARTHEST))
        silent = ~struck & (ranges != -math.inf)
        is_open, guessed = self._open(scan, ranges, angles, valid & ~struck, struck, closed=closed)
        if step and not scan.solid:
            ranges = self._surfaces(ranges, struck, step)
        noise = 0.0 if math.isnan(self._noise) else self._noise
        close = ~(struck | silent) | _dipping(ranges, silent, struck, scan.range_min, noise, closed=closed)
        lengths = np.where(struck, ranges, scan.range_min)
        tips = mount.origin + lengths * rays
        heeded = ~((struck | close) & self.rules.masks(tips)) & ~(struck & (ranges < source.min_range))
        heeded &= ~self.rules.ignores(angles)
        reach = np.where(struck, ranges, min(scan.range_max, FARTHEST)) * ((struck | is_open & ~close) & heeded)
        slopes, is_tilted = matrix[2, 0] * cosines + matrix[2, 1] * sines, math.hypot(*matrix[2, :2]) > LEVEL
        if is_tilted:
            limit = self._band(slopes, mount.height)
            struck, reach = struck & (lengths >= limit[0]) & (lengths <= limit[1]), np.minimum(reach, limit[1])
        struck, close = struck & heeded, close & heeded & (scan.range_min > source.min_range)
        reach = np.minimum(reach, source.max_range or math.inf) * np.abs(rays)
        order = slice(None, None, 1 if scan.angle_increment * np.linalg.det(matrix[:2, :2]) >= 0 else -1)
        rays, tips, struck = rays[order], tips[order], struck[order]
        remembered = struck & (lengths[order] < (ARC_MEMORY if scan.solid else math.inf))
        remembered[[0, -1]] &= not scan.solid  # no later cone would lie to both sides of its very edge
        near = max(scan.range_min * (scan.range_min < scan.range_max or close.any()), source.min_range)
        return View(
            origins=np.full(len(rays), mount.origin),
            bearings=np.angle(rays[0]) + np.cumsum(np.abs(np.angle(rays * np.append(rays[0], rays[:-1]).conj()))),
            reach=reach[order],
            struck=struck,
            silent=(silent & heeded)[order],
            close=close[order],
            closed=closed,
            gap=self.rules.gap,
            optics=Optics(
                near,
                near + AT_THE_LIMIT + 3 * noise,
                "range" if scan.solid else "scan",
                is_tilted and not scan.solid,
                height=mount.height,
                noise=noise,
            ),
            hits=tips[remembered],
            beams=np.flatnonzero(remembered),
            heights=(mount.height + slopes * lengths)[order][remembered],
            rise=-complex(*matrix[:2, 2]) / (matrix[2, 2] or 1e-9),
            rest=Obstacles(tips[struck], None, step / 2 * lengths.max()) if scan.solid else NOTHING,
            shares=np.linspace(0.0, 1.0, len(rays))[order] if scan.time_increment else 0.0,
            guessed=guessed,
        )

    def _open(
        self, scan: Scan, ranges: Array, angles: Array, beyond: Array, struck: Array, *, closed: bool
    ) -> tuple[Array, bool]:
        """Tell which beams report open space, and whether that is a guess. ``beyond`` are those past the maximum.

        A driver without a value for open space gives that away: its surfaces run out of range into NaN or 0. Even
        then, beams that have never returned anything may be blanked, unless such a surface lies to both sides.
        """
        invalid = ~(struck | beyond) & (ranges != -math.inf)
        if self.rules.source.invalid == "free":
            return beyond | invalid, False
        if not scan.solid and beyond.all() and np.isfinite(ranges).all() and np.ptp(ranges) > 0:
            return ~beyond, False  # measurements in another unit, or under a wrong `range_max`
        self._reports_open |= bool(beyond.any())
        if self._reports_open or scan.solid:
            return beyond, False
        degrees = np.degrees(angles).astype(int) % 360
        self._returned[degrees[struck]] = True
        if not invalid.any():
            return beyond, False
        starts, lengths = runs(invalid, closed=closed)
        fading = np.append(struck & (ranges > FADING * scan.range_max), [False, False])
        if closed:
            flanks = fading[(starts - 1) % len(ranges)], fading[(starts + lengths) % len(ranges)]
        else:
            flanks = fading[starts - 1], fading[starts + lengths]
        faded = flanks[0] & flanks[1]
        self._fades += bool((flanks[0] | flanks[1])[lengths > 2].any())
        if self._fades < FADES:
            return beyond, False
        believed = self._returned[degrees]
        for start, length in zip(starts[faded], lengths[faded], strict=True):
            believed[members(start, length, len(ranges))] = True
        return invalid & believed, True

    def _surfaces(self, ranges: Array, struck: Array, step: float) -> Array:
        """Learn the noise, and return ranges that are fitted along each surface, as far as it explains the change.

        The nearest of many noisy returns is too near. A line is fitted to the reciprocal, which is smooth along a wall.
        """
        known = np.where(struck, ranges, math.nan)
        bends = np.abs(np.diff(known, 2))
        bends = bends[bends < 10 * MOST_NOISE]
        if len(bends) >= 20:  # the median of |a − 2b + c| is 1.65 deviations
            noise = min(float(np.partition(bends, len(bends) // 2)[len(bends) // 2]) / 1.65, MOST_NOISE)
            self._noise = noise if math.isnan(self._noise) else self._noise + 0.1 * (noise - self._noise)
        if not self._noise > 1e-3:
            return ranges
        index, known = np.arange(len(ranges)), np.where(struck, ranges, 1.0)
        broken = ~(struck[1:] & struck[:-1] & (np.abs(np.diff(known)) < 7 * self._noise + 2 * step * known[1:]))
        since = index - np.maximum.accumulate(np.where(np.append(True, broken), index, 0))
        until = np.minimum.accumulate(np.where(np.append(broken, True), index, len(index))[::-1])[::-1] - index
        half = np.minimum(SURFACE / (step * known) + 0.5, MOST_NEIGHBOURS).astype(int)
        before = np.minimum(since, np.maximum(half, 2 * half - until))  # at its end, a surface is fitted from one side
        count = before + 1 + np.minimum(until, 2 * half - before)
        first, middle = index - before, index - before + (count - 1) / 2
        sums, moments = (np.append(0.0, np.cumsum(values)) for values in (1 / known, index / known))
        total, moment = sums[first + count] - sums[first], moments[first + count] - moments[first]
        slope = (moment - middle * total) * 12 / np.maximum(count**3 - count, 1)
        fitted = 1 / np.maximum(total / count + slope * (index - middle), 1e-9)
        return np.where(struck & (np.abs(fitted - known) < 4.5 * self._noise), fitted, ranges)

    def _band(self, slopes: Array, height: float) -> tuple[Array, Array]:
        """Return between which ranges each beam of a tilted scan is at an obstacle's height."""
        source = self.rules.source
        floor = source.min_height if height > source.min_height else -math.inf
        slopes = np.where(slopes == 0, 1e-12, slopes)
        ends = (floor - height) / slopes, (source.max_height - height) / slopes
        return np.minimum(*ends), np.maximum(np.maximum(*ends), 0.0)


def _dipping(ranges: Array, silent: Array, struck: Array, least: float, noise: float, *, closed: bool) -> Array:
    """Tell which silent beams lie between two returns at the minimum range: a surface dips inside it there."""
    dipping = np.zeros(len(ranges), bool)
    at_limit = struck & (ranges < 1.05 * least + AT_THE_LIMIT + 3 * noise)
    if at_limit.any():
        starts, lengths = runs(silent, closed=closed)
        flanked = at_limit[starts - 1] & at_limit[(starts + lengths) % len(ranges)] & (2 * lengths < len(ranges))
        for start, length in zip(starts[flanked], lengths[flanked], strict=True):
            dipping[members(start, length, len(ranges))] = True
    return dipping
