"""The rays of a cloud that used to return something, and now do not."""

from __future__ import annotations

import numpy as np

from ccg_monitor.kernels import PIXELS, Projected
from ccg_monitor.perception.sensors.rules import FARTHEST, Mount
from ccg_monitor.perception.sensors.scans import MEMORY


class Voids:
    """A sensor that never repeats its rays has none: an empty pixel is then only one that it did not look at."""

    def __init__(self) -> None:
        self._matrix, self._repeats = np.eye(4), 0.0  # the last mount, and the share of pixels that return again
        self._last = Projected(*np.empty((4, 0), int))
        self._empty = Projected(np.empty(0, complex), np.empty(0), *np.empty((2, 0), int))  # with their far ends
        self._is_filled = np.zeros(PIXELS, bool)

    def added(self, image: Projected, mount: Mount) -> Projected:
        """Return a range image with its voids after its returns, as pixels without points."""
        last, empty, is_filled, self._last = self._last, self._empty, self._is_filled, image
        if not np.array_equal(mount.matrix, self._matrix):
            self._matrix, self._empty = mount.matrix, Projected(*(part[:0] for part in empty))
            return image
        is_filled[image.pixels] = True
        lost, stays = (~is_filled[last.pixels]).nonzero()[0], (~is_filled[empty.pixels]).nonzero()[0]
        is_filled[image.pixels] = False
        if len(last.pixels):
            self._repeats += (1 - len(lost) / len(last.pixels) - self._repeats) * 4 / MEMORY
        places, rises = last.places[lost], last.rises[lost]
        longer = FARTHEST / 100 / np.hypot(np.abs(places), rises)
        new = places * longer, rises * longer, 0 * lost, last.pixels[lost]
        self._empty = Projected(*(np.concatenate((old[stays], part)) for old, part in zip(empty, new, strict=True)))
        if self._repeats <= 0.7 or not len(self._empty.pixels):
            return image
        return Projected(*map(np.concatenate, zip(image, self._empty, strict=True)))
