"""Recognises returns that travel with the robot, and works out the setting that masks them."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sensing.view import runs

NEAR = 1.0  # metres from the sensor within which a return may be a part of the robot
SAME = 0.03  # metres
SHARE = 0.7  # of the samples in which a part must show
MOST_SAMPLES = 24
BINS = 720
BIN = math.tau / BINS


class OwnParts:
    """Is shown one sensor's ranges from different poses. What stays at one range and angle in them is the robot."""

    def __init__(self, needed: int) -> None:
        """``needed`` is how many samples it takes to be sure."""
        self._needed = needed
        self._samples: list[Array] = []

    def add(self, angles: Array, ranges: Array) -> None:
        """Take the angles and ranges of returns. One that is too close to measure has the range 0."""
        sample = np.full(BINS, math.nan)
        near = ranges < NEAR
        sample[np.rint(angles[near] / BIN).astype(int) % BINS] = ranges[near]
        self._samples = [*self._samples[1 - MOST_SAMPLES :], sample]

    def ranges(self) -> Array:
        """Return the range of the robot's own part in each bin of angle; NaN where there is none."""
        if len(self._samples) < self._needed:
            return np.full(BINS, math.nan)
        samples = np.array(self._samples)
        usual = np.sort(samples, axis=0)[len(samples) // 3]
        return np.where((np.abs(samples - usual) < SAME).mean(axis=0) >= SHARE, usual, math.nan)

    def sectors(self, step: float) -> list[float]:
        """Return the parts as `ignore_angles`, for beams that are ``step`` radians apart."""
        own, spare = ~np.isnan(self.ranges()), math.ceil(abs(step) / BIN) + 1
        grown = np.convolve(np.tile(own, 3), np.ones(2 * spare + 1), "same")[BINS : 2 * BINS] > 0
        starts, lengths = runs(grown, closed=True)
        edges = np.column_stack((starts, starts + lengths - 1)).ravel() * BIN
        return [round(math.remainder(edge, math.tau), 3) for edge in edges]

    def polygon(self, origin: complex) -> list[float]:
        """Return a rectangle round the parts as `footprint.mask`, if the angles are the body's."""
        ranges = self.ranges()
        points = (origin + ranges * np.exp(1j * BIN * np.arange(BINS)))[~np.isnan(ranges)]
        if not len(points):
            return []
        (x0, x1), (y0, y1) = ((axis.min() - SAME, axis.max() + SAME) for axis in (points.real, points.imag))
        return [round(float(value), 2) for value in (x0, y0, x1, y0, x1, y1, x0, y1)]
