"""What a tube is checked against, as the monitor and the guard see it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.perception.observations import Frames, Observation, Track
from ccg_monitor.perception.sensor import SensorReport
from ccg_monitor.reach.tubes import LinearTube, PlanarTube
from ccg_monitor.reasons import NO_REASON, Reason, Unknown
from ccg_monitor.surroundings.finding import ALARMS, Admission, Finding, Scenery, Status

TubeType = TypeVar("TubeType", PlanarTube, LinearTube)


class Surroundings(ABC, Generic[TubeType]):
    """Times are on the caller's clock. A configuration that cannot work raises ``InputError``."""

    def __init__(self, config: Config, track: Track, frames: Frames) -> None:
        self._track, self._frames = track, frames
        self.reconfigure(config)

    @abstractmethod
    def reconfigure(self, config: Config) -> None:
        """Take new parameters, and keep what has been seen. If they are refused, nothing changes."""

    @abstractmethod
    def trouble(self, now: float) -> Reason:
        """Return why no tube can be called safe: a source that fails, or nothing to check against."""

    def doubt(self) -> Reason:
        """Return why, as of the last ``trouble``, nothing is safe and the model is not to be braked by."""
        return NO_REASON

    def digest(self, now: float) -> None:
        """Do the work on sensors' messages that is too long to be done for a command."""

    def check(self, tube: TubeType, now: float) -> Finding:
        """Judge a tube. A violation that is known is reported even if something else is unknown."""
        self.digest(now)
        trouble = self.trouble(now)
        if flaw := self._flaw(tube):
            return Finding(Status.UNKNOWN, flaw)
        finding = self._judge(tube)
        return Finding(Status.UNKNOWN, trouble) if trouble and finding.status not in ALARMS else finding

    def admits(self, tube: TubeType, now: float, padding: float) -> Admission:
        """Tell whether a tube keeps the limits and stays ``padding`` metres clear, or else leaves what is too close."""
        if reason := self.trouble(now) or self._flaw(tube):
            return Admission(False, False, reason)
        return self._admit(tube, padding)

    def nearest(self, state: Sequence[float] | Array) -> tuple[float, Reason]:
        """Return the signed clearance of one state, and what it is from. NaN for an invalid state."""
        values = np.asarray(state, dtype=float)
        return self._nearest(values) if np.isfinite(values).all() else (math.nan, NO_REASON)

    def add(self, observation: Observation) -> None:
        """Take in a message of a source."""

    def forget(self) -> None:
        """Take note that the next pose does not continue the last. Call it while the old poses are still known."""

    def clear(self, now: float) -> None:
        """Forget the obstacles that were seen, and every doubt of the sensors."""

    def in_force(self, config: Config) -> Config:
        """Return a configuration with what topics have changed of it."""
        return config

    def returns(self, center: complex, reach: float) -> dict[str, Array]:
        """Return the points that each source shows now, as of the last ``trouble``: at least those within reach."""
        return {}

    def obstacle_points(self) -> Array:
        """Return (N, 2) points in the state's frame."""
        return np.empty((0, 2))

    def scenery(self) -> Scenery:
        return Scenery()

    def track_audit(self) -> tuple[int, int]:
        """Return how many tubes of moving things were checked against where they went, and how many held."""
        return 0, 0

    def sensors(self) -> tuple[SensorReport, ...]:
        return ()

    def hints(self) -> Iterator[Reason]:
        yield from ()

    def _flaw(self, tube: TubeType) -> Reason:
        """Return why a tube cannot be judged. Every comparison with NaN is false, which would read as clear."""
        finite = np.isfinite(np.concatenate(tuple(vars(tube).values()), axis=None)).all()
        return NO_REASON if finite else Unknown.TUBE_NOT_FINITE()

    @abstractmethod
    def _judge(self, tube: TubeType) -> Finding: ...

    @abstractmethod
    def _admit(self, tube: TubeType, padding: float) -> Admission: ...

    @abstractmethod
    def _nearest(self, state: Array) -> tuple[float, Reason]: ...
