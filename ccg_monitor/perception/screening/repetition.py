"""Notices a driver that repeats an old picture under new stamps."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.sensors.scans import MEMORY
from ccg_monitor.perception.sensors.view import FLANKED, View


class Repetition:
    """A noisy sensor never repeats itself. One without noise does so rightly while the picture still fits the pose."""

    def __init__(self) -> None:
        self._picture: Array = np.empty(0)
        self.pose: Pose | None = None  # from which it was first seen
        self._is_noisy = self._is_frozen = False

    def is_frozen(self, view: View, picture: Array, pose: Pose) -> bool:
        """``view`` is on the body, and ``picture`` is the numbers that it was made of."""
        if not np.count_nonzero(view.kinds):
            return False
        if picture.tobytes() != self._picture.tobytes():
            if pose == self.pose and picture.shape == self._picture.shape:
                known = np.isfinite(picture) & (picture != 0)
                self._is_noisy |= known.sum() > MEMORY and (picture != self._picture)[known].mean() > 0.9
            self._picture, self.pose, self._is_frozen = picture, pose, False
        elif self._is_noisy or self.pose is None:
            self._is_frozen, self.pose = self._is_noisy or self._is_frozen, pose
        elif not self._is_frozen:
            places = pose.to(self.pose).apply(view.ends[view.contour])
            traced = view.trace(places, view.heights[view.contour])
            misfits = np.abs(traced.beyond) > 2 * (view.tolerance + view.step * np.abs(places - view.origin))
            seen = traced.flags & FLANKED == FLANKED
            self._is_frozen = seen.sum() > 2 and 3 * misfits[seen].sum() > seen.sum()
        return self._is_frozen
