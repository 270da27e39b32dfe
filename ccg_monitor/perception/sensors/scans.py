"""The model of a laser that sweeps a plane."""

from __future__ import annotations

import math
import sys
from functools import lru_cache
from typing import NamedTuple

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
        source, step, origin, height = rules.source, abs(scan.angle_increment), mount.origin, mount.height
        fan = _fan(scan.angle_min, scan.angle_increment, len(scan.ranges), mount.matrix.tobytes())
        ranges, most = scan.ranges[:: fan.order].astype(float), min(scan.range_max, FARTHEST)
        valid, close = ranges >= max(scan.range_min, sys.float_info.min), ranges == -math.inf
        echoed, closed = valid & (ranges < most), step * len(ranges) >= math.tau - rules.gap
        contour, stated_open = echoed.nonzero()[0], valid ^ echoed
        if not len(contour) and stated_open.all() and np.isfinite(ranges).all() and np.ptp(ranges) > 0:
            stated_open[:] = most = False  # measurements in another unit, or under a wrong `range_max`
        ranges[missing := ~echoed] = math.nan
        ranges, silent = self._smoothed(ranges, step), missing ^ close
        if len(contour) < len(ranges):
            at_limit = ranges < 1.05 * scan.range_min + 2 * RESOLUTION + 3 * self._noise
            # A surface dips inside the minimum range.
            for run in runs(silent, closed=closed) if np.count_nonzero(at_limit) else ():
                close[run] = (
                    at_limit[run[0] - 1] and at_limit[(run[-1] + 1) % len(ranges)] and 2 * len(run) < len(ranges)
                )
            ranges[missing] = most
            ranges[close] = scan.range_min

        ends, unheeded = origin + ranges * fan.rays, ranges <= source.min_range
        if source.ignore_angles or rules.has_masks:
            unheeded |= rules.ignores(fan.angles) | ~silent & rules.masks(ends)
        reach, struck = np.minimum(ranges, source.max_range or math.inf), echoed
        if fan.slopes is None:  # lasers that are about as high look through each other's returns
            heights = np.empty(len(ranges))
            heights[:] = height = round(height / (2 * SURFACE)) * 2 * SURFACE
        else:
            (entry, leaving), heights = _band(fan.slopes, height, rules), height + ranges * fan.slopes
            struck, reach = echoed & (ranges >= entry) & (ranges <= leaving), np.minimum(reach, leaving)
            contour = struck.nonzero()[0]
        reach[close] = 0.0
        least = max(scan.range_min, source.min_range)
        view = View(
            Optics(Layer.LASER, min(1.1 * step, LEVEL), least, source.max_range or most, noise=self._noise),
            origin,
            height,
            bearings=fan.bearings,
            closed=closed,
            reach=reach * fan.lengths,
            silent=silent & ~unheeded,
            stated_open=np.ones(len(ranges), bool) if source.invalid == "free" else stated_open,
            close=close,
            ends=ends,
            heights=heights,
            kinds=struck.view(np.uint8) + echoed.view(np.uint8),
            beams=fan.beams,
            contour=contour,
            phases=fan.phases,
        )
        return view.without(unheeded)

    def _smoothed(self, ranges: Array, step: float) -> Array:
        """Learn the noise, and fit the ranges along each surface. The nearest of many noisy returns is too near."""
        rises = ranges[1:] - ranges[:-1]
        bends = np.abs(rises[1:] - rises[:-1])
        bends = bends[bends < MEMORY * SURFACE]
        if len(bends) >= MEMORY:  # the median of |a − 2b + c| is 1.65 deviations
            bends.partition(len(bends) // 2)
            noise = min(float(bends[len(bends) // 2]) / 1.65, 2 * SURFACE)
            self._count = min(self._count + 1, MEMORY)
            self._noise += (noise - self._noise) / self._count
        is_noisy = min(self._noise, step) > RESOLUTION / 10
        return kernels.smooth(ranges, step, self._noise, SURFACE) if is_noisy else ranges


class _Fan(NamedTuple):
    """A laser's beams, anticlockwise on the body."""

    order: int  # −1 if the message has them the other way round
    beams: Array
    phases: Array
    angles: Array  # in the sensor's frame
    rays: Array  # the part of a metre along each that is in the plane
    lengths: Array  # of those
    slopes: Array | None  # the part that is upwards, unless the laser is level
    bearings: Array


@lru_cache(maxsize=16)
def _fan(first: float, step: float, count: int, mount: bytes) -> _Fan:
    axes = np.frombuffer(mount).reshape(4, 4)[:3, :2]
    order = 1 if step * (axes[0, 0] * axes[1, 1] - axes[0, 1] * axes[1, 0]) >= 0 else -1
    beams = np.arange(count)
    angles, phases = first + step * beams[::order], beams[::order] / max(count - 1, 1) - 0.5
    x, y, slopes = axes @ (np.cos(angles), np.sin(angles))
    rays, is_tilted = x + 1j * y, math.hypot(*axes[2]) > math.sin(LEVEL)
    turns = np.concatenate((rays[:1], rays[1:] * rays[:-1].conj()))
    steps = np.arctan2(turns.imag, turns.real)
    np.abs(steps[1:], out=steps[1:])
    return _Fan(order, beams, phases, angles, rays, np.abs(rays), slopes if is_tilted else None, steps.cumsum())


def _band(slopes: Array, height: float, rules: Rules) -> tuple[Array, Array]:
    """Return between which ranges each beam of a tilted scan is at an obstacle's height."""
    floor = rules.source.min_height if height > rules.source.min_height else -math.inf
    slopes = np.where(slopes == 0, 1e-12, slopes)
    ends = (floor - height) / slopes, (rules.source.max_height - height) / slopes
    return np.minimum(*ends), np.maximum(np.maximum(*ends), 0.0)
