"""Notices a driver that repeats an old picture under new stamps."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.scans import MEMORY
from ccg_monitor.perception.view import FLANKED, Ray, View


class Repetition:
    """A noisy sensor never repeats itself. One without noise does so rightly while the picture still fits the pose."""

    def __init__(self) -> None:
        self._picture: Array = np.empty(0)
        self._pose: Pose | None = None  # from which it was first seen
        self._is_noisy = self._is_frozen = False

    def restart(self) -> None:
        self._pose = None

    def is_frozen(self, view: View, picture: Array, pose: Pose) -> bool:
        """``view`` is on the body, and ``picture`` is the numbers that it was made of."""
        returned = view.kinds != Ray.OPEN
        if not (view.optics.has_shape and returned.any()):
            return False
        if not np.array_equal(picture, self._picture, equal_nan=True):
            if pose == self._pose and picture.shape == self._picture.shape:
                known = np.isfinite(picture) & (picture > 0)
                self._is_noisy |= known.sum() > MEMORY and (picture != self._picture)[known].mean() > 0.9
            self._picture, self._pose, self._is_frozen = picture, pose, False
        elif self._is_noisy or self._pose is None:
            self._is_frozen, self._pose = self._is_noisy or self._is_frozen, pose
        elif not self._is_frozen:
            places = pose.to(self._pose).apply(view.ends[view.contour])
            traced = view.trace(places, view.heights[view.contour])
            misfits = np.abs(traced.beyond) > 2 * (view.tolerance + view.step * np.abs(places - view.origin))
            seen = traced.flags & FLANKED == FLANKED
            self._is_frozen = seen.sum() > 2 and 3 * misfits[seen].sum() > seen.sum()
        return self._is_frozen
