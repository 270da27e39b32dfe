"""The rolling map round the robot that all sources feed: occupied, free and unseen places, and what moves."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.geometry.body import Body
from ccg_monitor.mapping.free_space import FreeSpace
from ccg_monitor.mapping.groups import find_groups
from ccg_monitor.mapping.memory import Memory
from ccg_monitor.mapping.tracks import COASTING, LINGERING, Tracker
from ccg_monitor.mapping.walking import Movers
from ccg_monitor.sensing.view import View

TIDYING = 0.5  # seconds
TRACKING = 0.06  # seconds between the views of one sensor that are searched for moving things
NEARBY = 0.5  # metres round the body within which somebody who has left the view may still stand
SENSED = ""  # the key of the tracker that lasers and clouds share


class LocalMap:
    """Everything is in the state's frame and on its clock."""

    def __init__(self, config: Config, body: Body) -> None:
        self.config, self.free, self.memory = config, FreeSpace(body), Memory()
        self.trackers: dict[str, Tracker] = {}
        self.is_pose_trusted = True
        self._sensors: dict[tuple[str, str], int] = {}
        self._numbered = 0
        self._tracked: dict[tuple[str, str], float] = {}
        self._tidied = -math.inf
        self._sensed_by = ""

    def add(self, view: View, pose: Array, memory: float) -> None:
        """Take a view, and the body's pose then. ``memory`` is the least time for which a return counts."""
        if view.sensor not in self._sensors:
            self._sensors[view.sensor] = self._numbered = self._numbered + 1
        hidden = np.zeros(len(view.reach), bool)
        hidden[self.memory.hiding(view)] = True
        view = view.blinded(hidden & view.silent)
        earlier = list(views.recent) if (views := self.free.sensors.get(view.sensor)) else []
        lone, dust = self.memory.sift(view, earlier[-1] if earlier else None)
        self.memory.clear(view, memory)
        self.memory.add(view, self._sensors[view.sensor], lone, dust, self._track(view, earlier, dust))
        self.free.add(view)
        self._advance(view.time, pose)

    def _track(self, view: View, earlier: list[View], dust: Array) -> Array:
        """Follow what moves in a view. Return the track of each return that stands where space was free, or −1."""
        is_due = not 0 <= view.time - self._tracked.get(view.sensor, -math.inf) < TRACKING
        if (
            not (self.config.moving.enabled and is_due and view.aimed and self.is_pose_trusted)
            or view.optics.kind == "range"
        ):
            return np.full(len(view.hits), -1)
        self._tracked[view.sensor], self._sensed_by = view.time, view.sensor[0]
        if dust.any():
            struck = view.struck.copy()
            struck[view.beams[dust]] = False
            view = replace(view, struck=struck)
        tracker = self._tracker(SENSED)
        groups = find_groups(view, earlier, following=len(tracker.tracks) > 0)
        if not (len(groups.places) or len(tracker.tracks)):
            return np.full(len(view.hits), -1)
        numbers = tracker.update(view.time, groups.places, groups.radii, groups.novel)
        tracker.refute(view)
        moving = tracker.tracks["number"][tracker.tracks["moved"] == view.time]
        if len(moving):  # they are no longer where they were
            points = self.memory.points
            self.memory.keep(~np.isin(points["track"], moving) | (points["layer"] != view.optics.layer))
        return np.append(numbers, -1)[groups.of_beams[view.beams]]

    def add_sightings(self, key: str, time: float, places: Array, radii: Array) -> None:
        radii = np.where(np.isnan(radii), self.config.moving.radius, radii)
        self._tracker(key).update(time, places, radii, np.ones(len(places), bool), certain=True)

    def _tracker(self, key: str) -> Tracker:
        if key not in self.trackers:
            self.trackers[key] = Tracker(self.config.moving.confidence)
        return self.trackers[key]

    def blocks(self, view: View) -> bool:
        """Tell whether something remembered is too close for a view's sensor, which explains why it shows nothing."""
        return len(self.memory.hiding(view)) > 0

    def erase(self, sensor: tuple[str, str], is_unwanted: Callable[[Array, Array], Array]) -> None:
        """Forget those returns of a sensor that a function of their places and heights picks."""
        points = self.memory.points
        self.memory.keep(
            (points["sensor"] != self._sensors.get(sensor, 0)) | ~is_unwanted(points["place"], points["height"])
        )

    def drop(self, sensor: tuple[str, str]) -> None:
        """Forget all that a sensor has told."""
        self.memory.keep(self.memory.points["sensor"] != self._sensors.pop(sensor, 0))
        self.free.sensors.pop(sensor, None)
        self._tracked.pop(sensor, None)

    def _advance(self, time: float, pose: Array) -> None:
        self.free.tread(time, pose)
        if abs(time - self._tidied) >= TIDYING:
            self._tidied = time
            newest = min((view.time for view in self.free.latest(time)), default=time - 1.0)
            self.memory.tidy(self.free.body, pose, min(newest, time - TIDYING), trusted=self.is_pose_trusted)
            self._release(time, pose)

    def _release(self, time: float, pose: Array) -> None:
        """Drop the last returns of things that walked out of the view. Near the body, wait for `blind.memory`."""
        if SENSED not in self.trackers:
            return
        tracks, points = self.trackers[SENSED].tracks, self.memory.points
        walking = tracks["number"][tracks["moved"] >= tracks["motion"]["time"]]
        points["walked"] |= np.isin(points["track"], walking)
        is_near = np.abs(points["place"] - complex(pose[0], pose[1])) < self.free.body.reach + NEARBY
        patience = np.where(is_near, max(self.config.blind.memory, COASTING), COASTING)
        self.memory.keep(~points["walked"] | points["blocking"] | (time - points["time"] < patience))

    def restart(self) -> None:
        """Go on after a break in the poses. Obstacles stay."""
        self.free = FreeSpace(self.free.body)
        self.memory.age()
        for tracker in self.trackers.values():
            tracker.restart()

    def obstacles(self, key: str) -> Array:
        """Return the occupied places that a source has returned."""
        points = self.memory.points
        numbers = [number for sensor, number in self._sensors.items() if sensor[0] == key]
        return (
            points["place"].copy()
            if len(numbers) == len(self._sensors)
            else points["place"][np.isin(points["sensor"], numbers)]
        )

    def movers(self, now: float) -> list[Movers]:
        moving = ((key, tracker, tracker.moving(now)) for key, tracker in self.trackers.items())
        return [
            Movers(key or self._sensed_by, tracks["motion"], tracks["size"], tracker.scale)
            for key, tracker, tracks in moving
            if len(tracks) and (key or self.config.moving.enabled)
        ]

    def is_crowded(self, now: float) -> bool:
        return any(0 <= now - tracker.overflowed < LINGERING for tracker in self.trackers.values())
