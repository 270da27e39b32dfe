"""Cuts verdicts and the guard's decisions into episodes of slowing, stopping or alarm."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ccg_monitor.guard.decision import Decision
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reasons import Reason
from ccg_monitor.surroundings.finding import ALARMS

ACTIONS = ("warning", "unsafe", "slow", "correct", "stop")  # from the mildest
PAUSE = 1.0  # seconds of calm that end an episode
ONSET = 5.0  # seconds after which something graver, or of another cause, is an episode of its own
LONGEST_COMMAND = 0.5  # seconds for which a command counts as wanted


@dataclass(eq=False)
class Episode:
    """Times are the caller's. Its action is the gravest, and its reason and facts are those of that action's start."""

    start: float
    end: float
    action: str
    reason: Reason
    facts: dict[str, Any]
    lost: dict[str, float] = field(default_factory=dict)  # by cause: seconds of the wanted motion that were cut
    is_over: bool = False

    @property
    def is_guarded(self) -> bool:
        return self.action not in ALARMS


class Episodes:
    """``describe`` gives the facts of a moment. ``report`` is told as each episode begins, worsens and ends."""

    def __init__(
        self, describe: Callable[[Verdict | Decision], dict[str, Any]], report: Callable[[Episode], None]
    ) -> None:
        self._describe, self._report = describe, report
        self._open: Episode | None = None
        self._causes: set[str] = set()  # that the open episode has had
        self._told: set[str] = set()  # of an alarm that has outlasted the guard's episode, and is no news
        self._cut: tuple[float, float, str] = (math.nan, 0.0, "")  # the last decision's time, lost share and cause
        self._is_moving = False  # whether the base may be following a command
        self._wanted = -math.inf  # when the controller last asked for motion

    def decision(self, time: float, decision: Decision) -> None:
        then, share, cause = self._cut
        if self._open and share and time > then:
            self._open.lost[cause] = self._open.lost.get(cause, 0.0) + share * min(time - then, LONGEST_COMMAND)
        if decision.asked:
            self._wanted = time if any(decision.asked) or decision.action != "pass" else -math.inf
        # A base that is told nothing is stopped too, at each fault and at shutdown. That restrains nobody.
        is_cut = decision.action != "pass" and (self._is_moving or abs(time - self._wanted) < PAUSE)
        self._is_moving = decision.action != "stop" and any(decision.values)
        self._cut = time, (1.0 - decision.scale) * is_cut, decision.reason.cause
        if is_cut:
            self._note(time, decision.action, decision)

    def verdict(self, time: float, verdict: Verdict) -> None:
        if self._open and abs(time - self._open.end) > PAUSE:
            self._told = self._causes if self._open.is_guarded else set()
            self.close()
        if verdict.status not in ALARMS:
            self._told = set()
        elif self._open and self._open.is_guarded:
            self._causes.add(verdict.cause)
        elif verdict.cause not in self._told:
            self._note(time, verdict.status.value, verdict)

    def close(self) -> None:
        episode, self._open = self._open, None
        if episode is not None:
            episode.is_over = True
            self._report(episode)

    def _note(self, time: float, action: str, source: Verdict | Decision) -> None:
        episode, cause = self._open, source.reason.cause
        is_graver = episode is not None and ACTIONS.index(action) > ACTIONS.index(episode.action)
        if episode and time - episode.start > ONSET and (is_graver or cause not in self._causes):
            self.close()
        if (episode := self._open) is None:
            episode = self._open = Episode(time, time, action, source.reason, self._describe(source))
            self._causes = set()
            self._report(episode)
        elif is_graver:
            episode.action, episode.reason, episode.facts = action, source.reason, self._describe(source)
            episode.end = time
            self._report(episode)
        episode.end = time
        self._causes.add(cause)
