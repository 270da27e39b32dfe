"""The surroundings of a state vector: its limits."""

from __future__ import annotations

import math

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.errors import InputError
from ccg_monitor.reach.tubes import LinearTube
from ccg_monitor.reasons import NO_REASON, Reason, Unknown
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.finding import CLEAR, Admission, Finding
from ccg_monitor.surroundings.limits import Slacks, linear_slacks


class LinearSurroundings(Surroundings[LinearTube]):
    def reconfigure(self, config: Config) -> None:
        if self._track.state_names:
            config.limits.check_width(len(self._track.state_names))
        super().reconfigure(config)

    def trouble(self, now: float) -> Reason:
        limits = self._limits
        bounded = any(math.isfinite(bound) for bound in limits.lower + limits.upper) or limits.offsets
        return NO_REASON if bounded else Unknown.NO_LIMITS()

    def _flaw(self, tube: LinearTube) -> Reason:
        try:
            self._limits.check_width(tube.centers.shape[1])
        except InputError as error:
            return Unknown.LIMITS_DO_NOT_FIT(why=error)
        if tuple(tube.normals.ravel()) != self._limits.normals:
            return Unknown.LIMITS_DO_NOT_FIT(why="the tube was made for other limits.normals")
        return super()._flaw(tube)

    def _judge(self, tube: LinearTube) -> Finding:
        slacks = self._slacks(tube)
        return slacks.finding() if slacks.causes else CLEAR

    def _admit(self, tube: LinearTube, padding: float) -> Admission:
        return Admission(not (reason := self._slacks(tube).refusal()), False, reason)

    def _nearest(self, state: Array) -> tuple[float, Reason]:
        self._limits.check_width(len(state))
        normals = np.reshape(self._limits.normals, (-1, len(state)))
        exact = LinearTube(np.zeros(1), state[None], np.zeros((1, len(state))), normals, np.zeros((1, len(normals))))
        slacks = self._slacks(exact)
        return min(zip(slacks.tube[0].tolist(), slacks.causes, strict=True), default=(math.inf, NO_REASON))

    def _slacks(self, tube: LinearTube) -> Slacks:
        names = self._track.state_names or [f"state[{index}]" for index in range(tube.centers.shape[1])]
        return linear_slacks(tube, names, self._limits, self.perception.config.state.angles)
