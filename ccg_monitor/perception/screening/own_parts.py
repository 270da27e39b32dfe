"""Recognises returns that travel with the robot, and works out the setting that masks them."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.polygons import as_xy
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.sensors.rules import NEAR, Mount
from ccg_monitor.perception.sensors.scans import MEMORY
from ccg_monitor.perception.sensors.view import RESOLUTION, View, runs

BINS = 720
STRIDE = 0.4  # radians or metres over which a return must keep its place on the body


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
        sample[np.rint(angles[near] * BINS / math.tau).astype(int) % BINS] = ranges[near]
        self._samples = [*self._samples[1 - MEMORY :], sample]

    def ranges(self) -> Array:
        """Return the range of the robot's own part in each bin of angle; NaN where there is none."""
        if len(self._samples) < self._needed:
            return np.full(BINS, math.nan)
        samples = np.array(self._samples)
        usual = np.sort(samples, axis=0)[len(samples) // 3]
        return np.where((np.abs(samples - usual) < 3 * RESOLUTION).mean(axis=0) > 2 / 3, usual, math.nan)

    def sectors(self, step: float) -> list[float]:
        """Return the parts as `ignore_angles`, for beams that are ``step`` radians apart."""
        own, spare = ~np.isnan(self.ranges()), math.ceil(abs(step) * BINS / math.tau) + 1
        grown = np.convolve(np.tile(own, 3), np.ones(2 * spare + 1), "same")[BINS : 2 * BINS] > 0
        edges = (edge * math.tau / BINS for run in runs(grown, closed=True) for edge in run[[0, -1]].tolist())
        return [round(math.remainder(edge, math.tau), 3) for edge in edges]

    def polygon(self, origin: complex) -> list[float]:
        """Return a rectangle round the parts as `footprint.mask`, if the angles are the body's."""
        ranges = self.ranges()
        points = (origin + ranges * np.exp(1j * math.tau * np.arange(BINS) / BINS))[~np.isnan(ranges)]
        if not len(points):
            return []
        (x0, y0), (x1, y1) = as_xy(points).min(axis=0) - 3 * RESOLUTION, as_xy(points).max(axis=0) + 3 * RESOLUTION
        return [round(float(value), 2) for value in (x0, y0, x1, y0, x1, y1, x0, y1)]


class SelfFilter:
    """Watches one sensor for the robot's own parts. Those inside the footprint that ride along are left out."""

    def __init__(self) -> None:
        self.parts = OwnParts(6)  # sampled as the robot turns, or while something is inside the footprint
        self._carried = np.zeros(BINS)  # how far a return inside the footprint has travelled, by bearing
        self._pose: Pose | None = None
        self._sampled_yaw = math.inf

    def filtered(self, view: View, mount: Mount | None, body: Body, pose: Pose) -> View:
        """Take a view on the body. With a ``mount``, the samples have the angles of the sensor's own frame."""
        has_turned = not abs(pose.yaw - self._sampled_yaw) < STRIDE
        step, self._pose = (self._pose or pose).to(pose), pose
        way = abs(step.place) + abs(step.yaw)
        way *= way > RESOLUTION / 2  # the noise of a standing robot's pose is no travel
        if np.count_nonzero(self._carried):
            self._carried = np.maximum(self._carried - way / 4, 0.0)
        beams = np.concatenate((view.beams[view.contour], view.close.nonzero()[0]))
        beams = beams[view.reach[beams] < NEAR * has_turned + body.reach + abs(view.origin)]
        if not (len(beams) or has_turned):
            return view
        rays, ranges = np.exp(1j * view.bearings[beams]), view.reach[beams]
        inside = body.signed_distance(view.origin + np.where(ranges > 0, ranges, view.optics.least) * rays) < 0
        if not (has_turned or np.count_nonzero(inside)):
            return view
        self.parts.add((mount.angles if mount else np.angle)(rays[inside | has_turned]), ranges[inside | has_turned])
        self._sampled_yaw = pose.yaw if has_turned else self._sampled_yaw
        bins = np.rint(np.angle(rays[inside]) * BINS / math.tau).astype(int)
        around = (bins[:, None] + (-1, 0, 1)) % BINS
        self._carried[around] = np.minimum(self._carried[around] + way, 3 * STRIDE)
        return view.without(np.bincount(beams[inside], self._carried[bins] > STRIDE, len(view.reach)) > 0)
