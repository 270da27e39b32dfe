"""The free places: those that a recent beam passed through, or on which the body itself has just stood."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry.body import Body
from ccg_monitor.sensing.view import View

FRESH = 4.0  # seconds for which a place that has left the view stays free
KNOWN = 10.0  # seconds for which the guard still creeps there as if it saw it
WATCHING = 1.0  # seconds for which a sensor's last view tells where it looks
SPACING = 0.25  # seconds between the views that are kept, beside the last two
STRIDE, SWING, MOST_STRIDES = 0.15, 0.3, 40  # metres or radians between those that are kept for longer, and how many
FOOTSTEP = 0.03  # metres between the poses of the body's track


class Views:
    """What one sensor saw: over the last seconds, and over the last metres, however long ago that was."""

    def __init__(self) -> None:
        self.recent: deque[View] = deque()
        self.strides: deque[View] = deque(maxlen=MOST_STRIDES)

    def add(self, view: View) -> None:
        recent, last = self.recent, self.strides[-1] if self.strides else None
        if len(recent) >= 3 and recent[-2].time - recent[-3].time < SPACING:
            del recent[-2]
        recent.append(view)
        while view.time - recent[0].time > FRESH:
            recent.popleft()
        if last is None or abs(view.origin - last.origin) > STRIDE or abs(view.bearings[0] - last.bearings[0]) > SWING:
            self.strides.append(view)


class FreeSpace:
    def __init__(self, body: Body) -> None:
        self.body = body
        self.sensors: dict[tuple[str, str], Views] = {}
        self._track: deque[tuple[float, complex, complex]] = deque(maxlen=400)  # time, place and heading

    def add(self, view: View) -> None:
        self.sensors.setdefault(view.sensor, Views()).add(view)

    def tread(self, time: float, pose: Array) -> None:
        """Note where the body is."""
        place, heading, track = complex(pose[0], pose[1]), complex(np.exp(1j * pose[2])), self._track
        if track and abs(place - track[-1][1]) + self.body.arm * abs(heading - track[-1][2]) < FOOTSTEP:
            _, place, heading = track.pop()
        track.append((time, place, heading))

    def latest(self, now: float) -> list[View]:
        views = (views.recent[-1] for views in self.sensors.values())
        return [view for view in views if view.aimed and now - view.time < WATCHING]

    def unseen(self, points: Array, now: float, age: float = FRESH) -> Array:
        """Return the indices of the points that nothing has shown to be free within ``age`` seconds."""
        left = _not_shown(self._views(now, age), points, np.arange(len(points)))
        if len(left) and (steps := [step[1:] for step in self._track if now - step[0] <= age]):
            places, headings = np.array(steps).T[..., None]
            local = (points[left] - places) * headings.conj()
            under = np.abs(local) < self.body.reach
            under[under] = self.body.signed_distance(local[under]) < 0
            left = left[~under.any(axis=0)]
        # Nothing gets close to a working sensor without being seen on its way, so what was free there still is.
        for view in self.latest(now) if len(left) else ():
            beams, ranges = view.locate(points[left])
            guarded = (ranges < view.optics.near) & (view.free[beams] > 0)
            left = np.append(left[~guarded], _not_shown(self.sensors[view.sensor].strides, points, left[guarded]))
        return left

    def watched(self, points: Array, now: float) -> Array:
        """Tell which points some working beam is aimed at, whatever it meets on its way."""
        watched = np.zeros(len(points), bool)
        for view in self.latest(now):
            watched |= view.free[view.locate(points)[0]] > 0
        return watched

    def _views(self, now: float, age: float) -> Iterator[View]:
        """Yield the views of up to an age, the most telling first."""
        sensors = self.sensors.values()
        yield from (views.recent[-1] for views in sensors if now - views.recent[-1].time <= age)
        for views in sensors:
            yield from (view for view in list(views.recent)[:-1] if now - view.time <= age)
            yield from (view for view in views.strides if FRESH < now - view.time <= age)


def _not_shown(views: Iterable[View], points: Array, left: Array) -> Array:
    """Return those of some indices whose points no view shows to be free."""
    for view in views:
        if not len(left):
            break
        if view.aimed:
            beams, ranges = view.locate(points[left])
            # A beam that came back was not blocked on its way. A camera's rays may have passed over something.
            is_beyond = (ranges >= view.optics.near) | view.echoed[beams] & (view.optics.kind != "cloud")
            left = left[~(is_beyond & (ranges < view.free[beams]))]
    return left
