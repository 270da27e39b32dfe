"""Passes on only the commands from which the robot can still stop."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.root import RECHECK
from ccg_monitor.dynamics.creep import CREEP_STRAY
from ccg_monitor.guard.body_zones import BodyZones
from ccg_monitor.guard.brake_tests import BrakeTests
from ccg_monitor.guard.decision import Decision
from ccg_monitor.guard.pace import Pace
from ccg_monitor.guard.vetting import Vetting
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.reasons import NO_REASON, Reason, Restraint, Unknown
from ccg_monitor.surroundings.base import Surroundings
from ccg_monitor.surroundings.finding import Points, no_points
from ccg_monitor.timeline.samples import Command
from ccg_monitor.timeline.timeline import Timeline

RESUME = 1.5  # seconds; else the noise of a sensor would start and stop a robot at a wall


class Guard:
    """Decides, and writes what was sent into the timeline. It sends anything but a stop only in answer to a command."""

    def __init__(self, config: Config, timeline: Timeline, surroundings: Surroundings[Any]) -> None:
        self.config, self._timeline, self._surroundings = config, timeline, surroundings
        self.predictor: Predictor | None = None  # set once the states and inputs are known
        self._zones = BodyZones(timeline, surroundings)
        self.bypass, self.hindrance = False, NO_REASON  # the latter stops the robot
        self.last: Decision | None = None
        self._ruled_by: Points = no_points  # what the strictest zone or rule last acted on
        self._advised: Decision | None = None
        self._sent: Command | None = None  # the last one that was not a stop, while the base may be following it
        self._steered, self._seen = False, -1  # the latter is the revision of the surroundings that was last vetted in
        self._roomy = math.nan, math.nan  # from when to when a stopped robot has had room to crawl
        self._stop_began = self._vetted = self._answered = math.nan
        self._tests = BrakeTests()

    def vet(self, command: Command) -> Decision:
        """Answer a command from the controller."""
        now, self._steered = command.received, command.steered
        if not 0 <= now - self._vetted <= self.config.guard.stop_time and self._sent is None:
            self._stop_began = math.nan  # a controller that starts anew gets an answer
        if self.bypass:
            decision = Decision("pass", 1.0, tuple(command.values), Restraint.BYPASSED())
        elif self._is_cleared(command):
            return self._commit(self.last or self._stop(NO_REASON), now)
        else:
            decision = self._decide(command, testing=self.config.guard.brake_tests)
        self._vetted, self._seen = now, self._surroundings.perception.revision
        return self._commit(replace(decision, asked=tuple(command.values)), now)

    def _is_cleared(self, command: Command) -> bool:
        """Tell a repeat of what has just passed, with nothing new seen. It is as if the base held the first."""
        last, now = self.last, command.received
        if not (last and last.action == "pass" and not last.reason and last.values == tuple(command.values)):
            return False
        is_fresh = 0 <= now - self._vetted < min(0.75 * self.config.period, self._spare)
        is_fresh = is_fresh and self._seen == self._surroundings.perception.revision
        return is_fresh and not (self.hindrance or self._timeline.state_trouble(now))

    @property
    def _spare(self) -> float:
        """The seconds after a command was vetted in which no recheck is needed."""
        return min(self.config.reaction_time - RECHECK * self.config.period, self.config.period)

    def advise(self, command: Command) -> Decision:
        """Tell what ``vet`` would answer, but for brake tests. Nothing counts as sent."""
        self._advised = replace(self._decide(command, testing=False), asked=tuple(command.values))
        return self._advised

    def recheck(self, now: float) -> Decision | None:
        """Stop a base that may no longer hold its last command, and repeat a recent stop. Call it every period."""
        config = self.config
        if self.bypass:
            return None
        if self._sent is None:
            repeating = self.last is not None and self.last.action == "stop" and self._stop_is_recent(now)
            return self.halt(now, self.last.reason) if repeating and self.last else None
        if reason := self._trouble(now):
            return self.halt(now, reason)
        if reason := self._zone_objection(now):
            return self._commit(replace(self._stop(reason), points=self._ruled_by), now, insist=True)
        if 0 <= now - self._vetted <= self._spare + 1e-3:
            if self.predictor is not None:
                self.predictor.prepare_stops()
            return None  # it was cleared until after the next recheck
        vetting = self._vetting(now, RECHECK * config.period)
        if reason := vetting.objection(np.array(self._sent.values), CREEP_STRAY):
            return self._commit(replace(self._stop(reason), tube=vetting.tube, points=vetting.points), now, insist=True)
        return None

    def halt(self, now: float, reason: Reason) -> Decision:
        """Stop, whatever was sent before."""
        return self._commit(self._stop(reason), now, insist=True)

    def refuse(self, now: float, reason: Reason) -> Decision:
        """Answer a command that cannot be read."""
        return self.halt(now, reason)

    def _zone_objection(self, now: float) -> Reason:
        """A zone that only slows waits for the controller's next command, unless that is overdue."""
        if not self.last:
            return NO_REASON
        asked = [value / self.last.scale for value in self.last.values]
        share, reason = self._ruled(asked, now)
        is_overdue = not 0 <= now - self._vetted <= self.config.reaction_time
        return reason if share == 0 or (is_overdue and share < self.last.scale - 1e-9) else NO_REASON

    def _ruled(self, values: Sequence[float], now: float) -> tuple[float, Reason]:
        """Return the share of a command that the zones and the site's rules allow, and the strictest of them."""
        config, found = self.config, self._zones.share(self.config.body_zones, values, now)
        self._ruled_by = self._zones.points
        if self.predictor and (config.guard.padding_per_speed or self._surroundings.zones.limit_speed):
            pace = Pace(self.predictor, self._surroundings, backwards=values[0] * self.predictor.dynamics.gains[0] < 0)
            share, reason, points = pace.share(np.array(values))
            if share < found[0]:
                found, self._ruled_by = (share, reason), points.copy
        return found

    def _trouble(self, now: float) -> Reason:
        """Return why no command can be judged at this moment."""
        trouble = self.hindrance or self._timeline.state_trouble(now) or self._surroundings.trouble(now)
        return trouble or (NO_REASON if self.predictor else Unknown.NO_STATE(topic=self.config.state.topic))

    def _vetting(self, now: float, hold: float) -> Vetting:
        assert self.predictor is not None
        return Vetting(self.predictor, self._surroundings, now, hold)

    def _fallback(self) -> Array:
        config = self.config
        return np.zeros(len(self._timeline.input_names) or len(config.guard.fallback)) + (config.guard.fallback or 0.0)

    def _stop(self, reason: Reason) -> Decision:
        return Decision("stop", 0.0, tuple(self._fallback().tolist()), reason)

    def _stop_is_recent(self, now: float) -> bool:
        return not abs(now - self._stop_began) > self.config.guard.stop_time

    def _decide(self, command: Command, *, testing: bool) -> Decision:
        if reason := self._timeline.command_fault(command, self.config.guard.topic):
            return self._stop(reason)
        values, fallback = np.array(command.values, dtype=float), self._fallback()
        if (values == fallback).all():
            self._tests.rest()
            return Decision("pass", 1.0, tuple(command.values))
        if reason := self._trouble(command.received):
            return self._stop(reason)
        vetting = self._vetting(command.received, self.config.reaction_time)
        most, limit = vetting.most(values)
        share, zone = self._ruled(command.values, command.received)
        is_unseen = self.last is not None and self.last.reason.cause == Unknown.UNSEEN.word  # more speed is no use
        held_back = most < share and vetting.wants_evidence and not is_unseen
        if share <= most:
            most, limit = share, zone
        if testing and held_back:
            if (cut := self._tests.share(command.received, *vetting.speeds(most * values))) < 1:
                most, limit = cut * most, Restraint.BRAKE_TEST()
        elif testing:
            self._tests.rest()
        if (last := self._last_cut(command.received)) and (rise := vetting.rise(values, last, self._vetted)) < most:
            most, limit = rise, last.reason
        scale, reason = vetting.largest(values, most, self._guess(values - fallback, command.received))
        is_crawl = 0 < scale < min(most, vetting.creep(values) / 3)
        if is_crawl and last and last.action == "stop" and not self._may_resume(command.received):
            scale = 0.0
        if scale >= 1:
            return Decision("pass", 1.0, tuple(command.values), tube=vetting.tube)
        sent = tuple((fallback + scale * (values - fallback)).tolist())
        decision = Decision("slow", scale, sent, reason or limit) if scale > 0 else self._stop(reason or limit)
        return replace(
            decision,
            tube=vetting.tube,
            points=self._ruled_by if zone and decision.reason is zone else vetting.points,
        )

    def _guess(self, wanted: Array, now: float) -> float:
        """Return the scale that gives about what was sent last, if that was cut short a moment ago; else 1."""
        last = self._last_cut(now) or (self._advised if self._advised and self._advised.action == "slow" else None)
        return max(float((last.values - self._fallback()) @ wanted / (wanted @ wanted)), 0.0) if last else 1.0

    def _last_cut(self, now: float) -> Decision | None:
        is_recent = 0 <= now - self._answered <= max(2 * self.config.reaction_time, self.config.input.timeout)
        return self.last if is_recent and self.last is not None and self.last.action != "pass" else None

    def _may_resume(self, now: float) -> bool:
        """After a stop, a mere crawl passes only once there has been room for it for some time."""
        first, last = self._roomy
        self._roomy = first if last == self._vetted else now, now
        return now - self._roomy[0] >= RESUME

    def _commit(self, decision: Decision, now: float, *, insist: bool = False) -> Decision:
        command = Command(now, decision.values, self._steered)
        if decision.action != "stop":
            self._stop_began = math.nan
        elif math.isnan(self._stop_began):
            self._stop_began = now
        elif not (insist or self._stop_is_recent(now)):
            decision = replace(decision, send=False)
        self._sent = None if list(decision.values) == self._fallback().tolist() else command
        self.last, self._answered = decision, now
        if decision.send:
            self._timeline.add_command(command)
        return decision
