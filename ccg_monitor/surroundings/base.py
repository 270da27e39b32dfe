"""What a tube is checked against, as the monitor and the guard see it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.perception.observations import Frames
from ccg_monitor.perception.perception import Perception
from ccg_monitor.reach.tubes import LinearTube, PlanarTube
from ccg_monitor.reasons import NO_REASON, Reason, Unknown
from ccg_monitor.surroundings.finding import ALARMS, Admission, Finding, Status
from ccg_monitor.surroundings.unseen import Sight
from ccg_monitor.surroundings.zones import Zones
from ccg_monitor.timeline.timeline import Timeline

TubeType = TypeVar("TubeType", PlanarTube, LinearTube)


class Surroundings(ABC, Generic[TubeType]):
    """Times are on the caller's clock. A configuration that cannot work raises ``InputError``, and changes nothing."""

    def __init__(self, config: Config, track: Timeline, frames: Frames) -> None:
        self._track, self._frames, self.perception = track, frames, Perception(config, track)
        self.sight = Sight(self.perception.map, track)
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        """Take new parameters, and keep what has been seen."""
        self.perception.reconfigure(config)
        self._limits, self.zones = config.limits, Zones(config)

    @abstractmethod
    def trouble(self, now: float) -> Reason:
        """Use what has arrived. Return why no tube can be called safe: a source fails, or there is nothing to check."""

    def take_in(self) -> None:
        """Have the clouds that wait for a verdict used next, unless the caller says when."""
        if not self.perception.map.is_paced:
            self.perception.release_clouds()

    def points_near(self, center: complex, reach: float) -> list[tuple[Array, float]]:
        """Return sets of points that stand for all that is in the way near a place, each with the guard's padding."""
        return []

    def check(self, tube: TubeType, now: float) -> Finding:
        """Judge a tube. A violation that is known is reported even if something else is unknown."""
        self.take_in()
        trouble = self.trouble(now)
        if flaw := self._flaw(tube):
            return Finding(Status.UNKNOWN, flaw)
        finding = self._judge(tube)
        return Finding(Status.UNKNOWN, trouble) if trouble and finding.status not in ALARMS else finding

    def admits(self, tube: TubeType, now: float, padding: float) -> Admission:
        """Tell whether a tube keeps the limits and stays ``padding`` metres clear, or else leaves what is too close."""
        reason = self.trouble(now) or self._flaw(tube)
        return Admission(False, False, reason) if reason else self._admit(tube, padding)

    def is_no_worse(self, tube: TubeType, instead: TubeType) -> bool:
        """Tell whether a tube that is not admitted heads for nothing more than the one that would replace it."""
        return False

    def nearest(self, state: Sequence[float] | Array) -> tuple[float, Reason]:
        """Return the signed clearance of one state, and what it is from. NaN for an invalid state."""
        values = np.asarray(state, dtype=float)
        return self._nearest(values) if np.abs(values).max(initial=0.0) < 1e90 else (math.nan, NO_REASON)

    def breach(self, state: Sequence[float]) -> Reason:
        """Return the limit, zone or map that the present state breaks. What sensors remember proves no breach."""
        clearance, cause = self.nearest(state)
        return cause if clearance < 0 else NO_REASON

    def _flaw(self, tube: TubeType) -> Reason:
        """Return why a tube cannot be judged. Every comparison with NaN is false, which would read as clear."""
        numbers = np.concatenate(tuple(vars(tube).values()), axis=None)
        return NO_REASON if np.vdot(numbers, numbers) < 1e180 else Unknown.TUBE_NOT_FINITE()

    @abstractmethod
    def _judge(self, tube: TubeType) -> Finding: ...

    @abstractmethod
    def _admit(self, tube: TubeType, padding: float) -> Admission: ...

    @abstractmethod
    def _nearest(self, state: Array) -> tuple[float, Reason]: ...
