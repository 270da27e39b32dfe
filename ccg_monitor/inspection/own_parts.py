"""Finds the robot's own parts in the scans of a log, without its odometry."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.perception.screening.own_parts import OwnParts
from ccg_monitor.perception.sensors.scans import MEMORY

CHANGED, CHANGED_SHARE = 0.15, 0.6  # metres by which this share of the ranges must change to show another pose
SAMPLES = 10


class OwnPartsOfLog:
    """Samples a scan whenever the picture has changed, ever more rarely, so that the samples span the log."""

    def __init__(self) -> None:
        self._parts, self._last, self._step = OwnParts(SAMPLES), np.empty(0), 0.0
        self._changes = 0

    def add(self, scan: RosMessage) -> None:
        ranges = np.asarray(scan.ranges, float)
        ranges = np.where(ranges == -math.inf, 0.0, np.where(ranges >= max(scan.range_min, 1e-9), ranges, math.nan))
        angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
        if not np.isfinite(angles).all() or not self._has_changed(ranges):
            return
        self._last, self._step, self._changes = ranges, scan.angle_increment, self._changes + 1
        if self._changes % (self._changes // MEMORY + 1) == 0:
            self._parts.add(angles, ranges)

    def sectors(self) -> list[float]:
        return self._parts.sectors(self._step)

    def _has_changed(self, ranges: Array) -> bool:
        count = min(len(ranges), len(self._last))
        now, before = (np.minimum(values[:count], 1e3) for values in (ranges, self._last))
        known = np.minimum(now, before) < 1e3
        return not known.any() or bool((np.abs(now - before)[known] > CHANGED).mean() > CHANGED_SHARE)
