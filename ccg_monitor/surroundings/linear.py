"""The surroundings of a state vector: its limits, and the regions that it must keep out of."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.errors import InputError, NoTubeError
from ccg_monitor.perception.observations import Frames
from ccg_monitor.reach.tubes import LinearTube
from ccg_monitor.reasons import NO_REASON, Reason, Unknown
from ccg_monitor.surroundings import keep_outs
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.finding import CLEAR, Admission, Finding, Status
from ccg_monitor.surroundings.keep_outs import Constraint, KeepOut
from ccg_monitor.surroundings.limits import Slacks, dips, linear_limits, linear_slacks
from ccg_monitor.timeline.timeline import Timeline


@dataclass(frozen=True)
class Sides:
    """L planes at each of a tube's T times. A tube near that one is clear if it is in front of them all."""

    causes: list[Reason]
    normals: Array  # (T, L, n)
    center: Array  # (T, L) how far the centre is in front of each
    room: Array  # (T, L) how much of that the tube takes


class LinearSurroundings(Surroundings[LinearTube]):
    def __init__(self, config: Config, track: Timeline, frames: Frames) -> None:
        self.constraints: dict[str, Constraint] = {}
        super().__init__(config, track, frames)

    def reconfigure(self, config: Config) -> None:
        if names := self._track.state_names:
            config.limits.check_width(len(names))
            for name, settings in config.keep_out.items():
                keep_outs.configured(name, settings, names)
        super().reconfigure(config)

    def trouble(self, now: float) -> Reason:
        limits = self._limits
        bounded = any(math.isfinite(bound) for bound in limits.lower + limits.upper) or limits.offsets
        return NO_REASON if bounded or self.perception.config.keep_out or self.constraints else Unknown.NO_LIMITS()

    def sides(self, tube: LinearTube) -> Sides:
        """A region has two planes at each time: that of the step before, and that of the step after."""
        if flaw := self._flaw(tube):
            raise NoTubeError(flaw)
        names, count = self._names(tube), len(tube.times)
        causes, normals, center, room, _ = linear_limits(tube, names, self._limits, self.perception.config.state.angles)
        parts = [
            (np.broadcast_to(normals, (count, *normals.shape)), center, room + dips(center).max(axis=0, initial=0))
        ]
        steps = (np.arange(count)[:, None] - np.array([1, 0], int)).clip(0, count - 2)
        ends = np.arange(count)[:, None] - steps
        for region in self._regions(tube):
            passage = region.passage(tube)
            parts.append((passage.normals[steps], passage.ahead[steps, ends], passage.room[steps, ends]))
            causes += [region.cause] * 2
        return Sides(causes, *(np.concatenate(part, axis=1) for part in zip(*parts, strict=True)))

    def _flaw(self, tube: LinearTube) -> Reason:
        try:
            self._limits.check_width(tube.centers.shape[1])
            self._regions(tube)
        except InputError as error:
            return Unknown.LIMITS_DO_NOT_FIT(why=error)
        if tuple(tube.normals.ravel()) != self._limits.normals:
            return Unknown.LIMITS_DO_NOT_FIT(why="the tube was made for other limits.normals")
        return super()._flaw(tube)

    def _judge(self, tube: LinearTube) -> Finding:
        try:
            slacks = self._slacks(tube)
        except NoTubeError as error:
            return Finding(Status.UNKNOWN, error.reason)
        return slacks.finding() if slacks.causes else CLEAR

    def _admit(self, tube: LinearTube, padding: float) -> Admission:
        try:
            reason = self._slacks(tube).refusal()
        except NoTubeError as error:
            reason = error.reason
        return Admission(not reason, False, reason)

    def is_no_worse(self, tube: LinearTube, instead: LinearTube) -> bool:
        return not (self._flaw(tube) or self._flaw(instead) or self._slacks(tube).refusal(self._slacks(instead)))

    def _nearest(self, state: Array) -> tuple[float, Reason]:
        self._limits.check_width(len(state))
        normals = np.reshape(self._limits.normals, (-1, len(state)))
        twice = np.array([state, state])
        try:
            slacks = self._slacks(LinearTube(np.arange(2.0), twice, 0 * twice, normals, np.zeros((2, len(normals)))))
        except NoTubeError:
            return math.nan, NO_REASON
        return min(zip(slacks.tube[0].tolist(), slacks.causes, strict=True), default=(math.inf, NO_REASON))

    def _names(self, tube: LinearTube) -> list[str]:
        return list(self._track.state_names) or [f"state[{index}]" for index in range(tube.centers.shape[1])]

    def _regions(self, tube: LinearTube) -> list[KeepOut]:
        names, sections = self._names(tube), self.perception.config.keep_out
        regions = [keep_outs.configured(name, settings, names) for name, settings in sections.items()]
        return regions + [keep_outs.Function(name, len(names), function) for name, function in self.constraints.items()]

    def _slacks(self, tube: LinearTube) -> Slacks:
        slacks = linear_slacks(tube, self._names(tube), self._limits, self.perception.config.state.angles)
        for region in self._regions(tube):
            passage = region.passage(tube)
            spare = passage.ahead - passage.room
            spare = np.column_stack([spare[:, 0], spare.mean(axis=1), spare[:, 1]])
            slacks = slacks.joined(region.cause, _in_turn(spare), _in_turn(passage.clearance), tuple(region.fields))
        return slacks


def _in_turn(steps: Array) -> Array:
    """Lay values (K, 3) at each step's start, middle and end out in time. Where two steps meet, the lesser counts."""
    result = np.append(steps[:, :2], steps[-1, 2])
    result[2::2] = np.minimum(result[2::2], steps[:, 2])
    return result
