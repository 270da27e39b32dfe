"""The model of a laser that sweeps a plane."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.perception.observations import Scan
from ccg_monitor.perception.sensors.rules import FARTHEST, Mount, Rules
from ccg_monitor.perception.sensors.view import RESOLUTION, Layer, Optics, View, runs

LEVEL = math.radians(3)  # tilt up to which a scan counts as level; also the widest angle that one ray speaks for
SURFACE = 0.025  # metres to each side over which a surface's ranges are fitted
MEMORY = 20  # messages over which a sensor's noise and habits are averaged


class LaserModel:
    """Turns one laser's scans into views, and learns their noise."""

    def __init__(self) -> None:
        self._noise, self._count = 0.0, 0

    def read(self, scan: Scan, mount: Mount, rules: Rules) -> View | None:
        """Return the view in the body frame; None for a scan without beams."""
        if not len(scan.ranges):
            return None
        source, matrix, step = rules.source, mount.matrix, abs(scan.angle_increment)
        beams, phases, angles, rays, slopes, bearings = _beams(
            scan.angle_min, scan.angle_increment, len(scan.ranges), tuple(matrix[:3, :2].ravel().tolist())
        )
        ranges, closed = (
            scan.ranges[:: -1 if phases[0] > 0 else 1].astype(float),
            step * len(beams) >= math.tau - rules.gap,
        )
        most = min(scan.range_max, FARTHEST)
        valid = (ranges >= scan.range_min) & (ranges > 0)
        echoed, close = valid & (ranges < most), ranges == -math.inf
        silent, stated_open = ~(echoed | close), valid & ~echoed
        if stated_open.all() and np.isfinite(ranges).all() and np.ptp(ranges) > 0:
            stated_open[:] = most = False  # measurements in another unit, or under a wrong `range_max`
        ranges = self._smoothed(np.where(echoed, ranges, math.nan), step)
        at_limit = ranges < 1.05 * scan.range_min + 2 * RESOLUTION + 3 * self._noise
        for run in runs(silent, closed=closed) if at_limit.any() else ():  # a surface dips inside the minimum range
            close[run] = at_limit[run[0] - 1] and at_limit[(run[-1] + 1) % len(ranges)] and 2 * len(run) < len(ranges)
        ranges = np.where(echoed, ranges, np.where(close, scan.range_min, most))

        ends = mount.origin + ranges * rays
        unheeded = rules.ignores(angles) | ~silent & rules.masks(ends)
        unheeded |= (ranges <= source.min_range) | (ranges == 0) & ~close
        reach, struck, height = np.minimum(ranges, source.max_range or math.inf) * ~close, echoed, mount.height
        if math.hypot(*matrix[2, :2]) > math.sin(LEVEL):
            entry, leaving = _band(slopes, height, rules)
            struck, reach = echoed & (ranges >= entry) & (ranges <= leaving), np.minimum(reach, leaving)
        else:  # lasers that are about as high look through each other's returns
            slopes, height = 0 * slopes, round(height / (2 * SURFACE)) * 2 * SURFACE
        least = max(scan.range_min, source.min_range)
        view = View(
            Optics(Layer.LASER, min(1.1 * step, LEVEL), least, source.max_range or most, noise=self._noise),
            mount.origin,
            height,
            bearings=bearings,
            closed=closed,
            reach=reach * np.abs(rays),
            silent=silent & ~unheeded,
            stated_open=stated_open | (source.invalid == "free"),
            close=close,
            ends=ends,
            heights=height + ranges * slopes,
            kinds=np.add(struck, echoed, dtype=np.uint8),
            beams=beams,
            contour=beams[struck],
            phases=phases,
        )
        return view.without(unheeded)

    def _smoothed(self, ranges: Array, step: float) -> Array:
        """Learn the noise, and fit the ranges along each surface. The nearest of many noisy returns is too near."""
        bends = np.abs(ranges[2:] - 2 * ranges[1:-1] + ranges[:-2])
        bends = bends[bends < MEMORY * SURFACE]
        if len(bends) >= MEMORY:  # the median of |a − 2b + c| is 1.65 deviations
            noise = min(float(np.partition(bends, len(bends) // 2)[len(bends) // 2]) / 1.65, 2 * SURFACE)
            self._count = min(self._count + 1, MEMORY)
            self._noise += (noise - self._noise) / self._count
        is_noisy = min(self._noise, step) > RESOLUTION / 10
        return kernels.smooth(ranges, step, self._noise, SURFACE) if is_noisy else ranges


@lru_cache(maxsize=16)
def _beams(first: float, step: float, count: int, axes: tuple[float, ...]) -> tuple[Array, ...]:
    """Return the beams' numbers, phases, own angles, rays, slopes and bearings, anticlockwise on the body."""
    order = np.arange(count)[:: 1 if step * (axes[0] * axes[3] - axes[1] * axes[2]) >= 0 else -1]
    angles = first + step * order
    x, y, slopes = np.reshape(axes, (3, 2)) @ (np.cos(angles), np.sin(angles))
    rays = x + 1j * y
    bearings = np.angle(rays[0]) + np.cumsum(np.abs(np.angle(rays * np.append(rays[0], rays[:-1]).conj())))
    return np.arange(count), np.linspace(-0.5, 0.5, count)[order], angles, rays, slopes, bearings


def _band(slopes: Array, height: float, rules: Rules) -> tuple[Array, Array]:
    """Return between which ranges each beam of a tilted scan is at an obstacle's height."""
    floor = rules.source.min_height if height > rules.source.min_height else -math.inf
    slopes = np.where(slopes == 0, 1e-12, slopes)
    ends = (floor - height) / slopes, (rules.source.max_height - height) / slopes
    return np.minimum(*ends), np.maximum(np.maximum(*ends), 0.0)
