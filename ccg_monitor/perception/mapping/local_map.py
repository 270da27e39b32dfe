"""The rolling map round the robot that all sensors feed: occupied, free and unseen places, and what moves."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array, is_among
from ccg_monitor.config import Config
from ccg_monitor.geometry.body import Body
from ccg_monitor.geometry.obstacles import NOTHING, Obstacles
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.geometry.regions import Map
from ccg_monitor.perception.mapping.free_space import FreeSpace
from ccg_monitor.perception.mapping.grid import LAYER, EvidenceGrid
from ccg_monitor.perception.moving.detection import LINK, Detector
from ccg_monitor.perception.moving.tracks import COASTING, Tracker
from ccg_monitor.perception.sensors.rules import NEAR, SPACING
from ccg_monitor.perception.sensors.view import RESOLUTION, Layer, View
from ccg_monitor.timeline.timeline import Timeline


def no_pause() -> None:
    pass


class LocalMap:
    """It has a frame of its own, which registration keeps still while the odometry's drifts. Times are the state's."""

    def __init__(self, config: Config, body: Body) -> None:
        self.config, self.body = config, body
        self.free, self.tracker = FreeSpace(), Tracker(config.moving.confidence)
        self.grids: defaultdict[Layer, EvidenceGrid] = defaultdict(EvidenceGrid)
        self.frame = Pose()  # of the state's frame in the map's
        self.tracked_by = ""  # the source in which things were last followed
        self.given: dict[str, Map] = {}  # the occupancy grids of other programs, by their source's key
        self.recalled: dict[tuple[str, ...], Any] = {}  # saved calibrations of sensors not yet heard, by key and frame
        self.time, self.is_pose_trusted = math.nan, True
        self.is_changed = True  # since its obstacles were last gathered
        self.pause: Callable[[], None] = no_pause
        self.is_busy = False  # during a pause
        self.is_paced = False  # whether the caller says when clouds are used
        self._anchor: tuple[float, Pose] | None = None
        self._sensors, self._tidied = 0, -math.inf

    def give_way(self) -> None:
        """Let others read the map as it stands, between two stages of the work on a view."""
        self.is_busy = True
        try:
            self.pause()
        finally:
            self.is_busy = False

    def enrol(self) -> int:
        """Return a number for a new sensor."""
        self._sensors += 1
        return self._sensors

    def anchor(self, time: float, pose: Pose, track: Timeline) -> None:
        """Take the body's pose in the map at a time, as registration has found it."""
        if self._anchor is None or time >= self._anchor[0]:
            self._anchor = time, pose
            self.settle(track)

    def settle(self, track: Timeline) -> None:
        """Relate the two frames anew, since the state at the last registration may have been only a guess then."""
        if self._anchor is not None and (state := track.pose(self._anchor[0])) is not None:
            self.frame = self._anchor[1] @ Pose.of(state).inverse

    def follow(self, view: View, pose: Pose, detector: Detector) -> tuple[Array, Array]:
        """Track what moves in a view. Return the track of each of its hits or −1, and whether that has moved."""
        tracker, numbers = self.tracker, np.full(len(view.hits), -1)
        if found := detector.detect(view, pose, list(tracker.movers), is_tracking=len(tracker.tracks) > 0):
            numbers = np.concatenate((tracker.update(view.time, *found[:3], detector.departed(view)), (-1,)))[
                found.of_hits
            ]
            tracker.review(view, detector.velocity(view))
            grid, moved = self.grids[view.optics.layer], tracker.tracks["number"][tracker.tracks["moved"] == view.time]
            if len(moved):  # they are no longer where they were
                grid.keep(~is_among(grid.cells["track"], moved))
            if len(moving := tracker.moving(view.time)["number"]):
                for lane in detector.lanes(view, numbers, moving):
                    tracker.confine(lane)
        detector.remember(view, pose, numbers)
        return numbers, is_among(numbers, list(tracker.movers))

    def advance(self, time: float, pose: Pose) -> None:
        """Note where the body is. Drop what it has driven over, and the last returns of things that walked off."""
        self.free.tread(time, pose, self.body)
        if abs(time - self._tidied) < SPACING:
            return
        self._tidied, tracks = time, self.tracker.tracks
        walking = tracks["number"][tracks["moved"] >= tracks["motion"]["time"]]
        for grid in filter(lambda grid: len(grid.cells), self.grids.values()):
            cells = grid.cells
            distances = np.abs(cells["place"] - pose.place) - self.body.reach
            if len(walking):  # near the body, somebody who has left the view may still stand there
                walked = is_among(cells["track"], walking)
                patience = np.where(distances[walked] < LINK, max(self.config.blind.memory, COASTING), COASTING)
                cells["expiry"][walked] = cells["time"][walked] + patience
            kept = (time < cells["expiry"]) | cells["blocking"]
            if self.is_pose_trusted and len(under := (distances < 0).nonzero()[0]):
                under = under[time - cells["time"][under] > 2 * SPACING]
                kept[under] &= self.body.signed_distance(pose.inverse.apply(cells["place"][under])) >= -LAYER
            grid.keep(kept)

    def erase(self, sensor: int, is_unwanted: Callable[[Array, Array], Array] | None = None) -> None:
        """Forget all that a sensor has told, or those of its hits that a function of places and heights picks."""
        for grid in self.grids.values():
            unwanted = is_unwanted is None or is_unwanted(grid.cells["place"], grid.cells["height"])
            grid.keep(~((grid.cells["sensor"] == sensor) & unwanted))
        self.is_changed = True
        if is_unwanted is None:
            self.free.drop(sensor)

    def restart(self) -> None:
        """Go on after a break in the poses. Obstacles stay."""
        self.free, self._anchor, self.is_changed = FreeSpace(), None, True
        self.tracker.restart()
        for cells in (grid.cells for grid in self.grids.values()):
            cells["time"], cells["born"], cells["expiry"], cells["track"] = -1e18, -2e18, math.inf, -1

    def carry(self, start: Pose, end: Pose, *, maybe: bool) -> None:
        """Keep the obstacles round a body whose pose has jumped. If it ``maybe`` only drove there, keep both places."""
        carried = self.frame @ start @ end.inverse
        for grid in self.grids.values() if maybe else ():
            copies, self.is_changed = grid.cells.copy(), True
            copies["place"] = (carried @ self.frame.inverse).apply(copies["place"])
            grid.cells = np.concatenate((grid.cells, copies))
        self.frame = carried

    def is_at_edge(self, view: View) -> bool:
        """Tell whether the ground ends close to a sensor, which explains why it shows nothing."""
        cells = np.concatenate([self.grids[edges.optics.layer].cells for edges in view.edges])
        return bool(((cells["evidence"] > 0) & (np.abs(cells["place"] - view.origin) < NEAR + view.optics.near)).any())

    def occupied(self, sensors: list[int], *layers: Layer) -> Obstacles:
        """Return the places that some sensors have hit in some layers."""
        found = []
        for layer in layers:
            if layer in self.grids and len(cells := self.grids[layer].cells):
                is_wanted = cells["evidence"] > 0
                if len(sensors) < self._sensors:
                    is_wanted &= (
                        cells["sensor"] == sensors[0] if len(sensors) == 1 else is_among(cells["sensor"], sensors)
                    )
                places = cells["place"][is_wanted]
                found.append(places[kernels.distinct(places, RESOLUTION / 2)] if layer is Layer.CLOUD else places)
        return Obstacles(found[0] if len(found) == 1 else np.concatenate(found)) if found else NOTHING

    def walked(self) -> Array:
        """Return the occupied places of things that have been seen to move."""
        cells = [grid.cells for grid in self.grids.values()]
        return np.concatenate([NOTHING.starts, *(own["place"][own["walked"] & (own["evidence"] > 0)] for own in cells)])

    def unseen(self, places: Array, age: float) -> Array:
        """Return the indices of the places of the state's frame that nothing has shown to be free within an age."""
        left = self.free.unseen(self.frame.apply(places), self.body, self.time, age)
        for grid in self.given.values():
            left = left[~grid.knows(places[left])]
        return left
