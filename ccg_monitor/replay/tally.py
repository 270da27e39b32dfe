"""What is counted during a replay, in memory that does not grow with the log."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.guard.decision import Decision
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.prediction.audit import Audit, Coverage
from ccg_monitor.surroundings.finding import ALARMS, Status

MOST_EVENTS = 500
MOST_CAUSES = 100
MOST_AUDITS = 2048
PAUSE = 0.5  # seconds of passing commands that end one intervention of the guard

Item = TypeVar("Item")
Sizes: TypeAlias = "tuple[Array, Array, Array | None]"  # of a tube: seconds ahead, half-widths, and naive errors


class Thinned(Generic[Item]):
    """Evenly spaced items of a stream: whenever there are too many, every other one goes."""

    def __init__(self, most: int) -> None:
        self.items: list[Item] = []
        self._most, self._stride, self._seen = most, 1, 0

    def wants(self) -> bool:
        """Count an item, and tell whether it is one to ``add``."""
        self._seen += 1
        return (self._seen - 1) % self._stride == 0

    def add(self, item: Item) -> None:
        self.items.append(item)
        if len(self.items) > self._most:
            self.items, self._stride = self.items[::2], 2 * self._stride


@dataclass
class Events(Generic[Item]):
    """The first events, and how many there were in all."""

    listed: list[Item] = field(default_factory=list)
    count: int = 0

    def add(self, event: Item) -> Item:
        self.count += 1
        if len(self.listed) < MOST_EVENTS:
            self.listed.append(event)
        return event


@dataclass
class Alarm:
    """An unbroken run of warning and unsafe. Its status is the worst, and its reason the first with that status."""

    start: float
    end: float
    status: str
    reason: str
    margin: float = math.inf
    time_to_violation: float = math.inf  # when it was raised
    unit: str = "m"  # of the margin


@dataclass
class Violation:
    """The measured state broke a constraint. ``before`` is the status in the period before that."""

    time: float
    cause: str
    before: str
    lead_time: float | None  # how long an alarm had been on; None if none was


@dataclass
class Intervention:
    """A run of commands that the guard would not have passed. Action, reason and values go with the least scale."""

    start: float
    end: float
    action: str
    scale: float
    reason: str
    asked: Sequence[float]
    would_send: Sequence[float]
    sent: Sequence[float] | None  # by a guard that was recorded
    reasons: dict[str, int] = field(default_factory=dict)  # how many commands had each headline


class Tally:
    """Times are seconds since the log's first message."""

    def __init__(self) -> None:
        self.duration = 0.0
        self.statuses = dict.fromkeys(Status, 0)
        self.unknown_causes: Counter[str] = Counter()
        self.unknown_reasons: dict[str, str] = {}  # the last example of each cause, with its advice
        self.alarms: Events[Alarm] = Events()
        self.alarm: Alarm | None = None  # the one that is on
        self.violations: Events[Violation] = Events()
        self.warned = 0
        self.changes: Events[float] = Events()  # of dynamics
        self.tubes = 0
        self.checked: Counter[bool] = Counter()  # by whether the robot moved
        self.covered: Counter[bool] = Counter()
        self.audits: Thinned[Sizes] = Thinned(MOST_AUDITS)
        self.published = Coverage()  # while the robot moved
        self._published: Thinned[Sizes] = Thinned(MOST_AUDITS)
        self.actions = {"pass": 0, "slow": 0, "stop": 0}
        self.recorded = dict(self.actions)  # what a guard in the log really did
        self.interventions: Events[Intervention] = Events()
        self._intervention: Intervention | None = None
        self.status = Status.UNKNOWN
        self._last_contact = -math.inf

    def contact(self, time: float, cause: str, quiet_time: float) -> None:
        """Note that the state breaks a constraint. Call it before ``verdict``: an alarm raised now is too late."""
        if time - self._last_contact > quiet_time:
            lead_time = None if self.alarm is None else round(time - self.alarm.start, 9)
            self.violations.add(Violation(time, cause, self.status.value, lead_time))
            self.warned += lead_time is not None
        self._last_contact = time

    def verdict(self, time: float, verdict: Verdict) -> None:
        self.duration, self.status = time, verdict.status
        self.statuses[verdict.status] += 1
        if verdict.status is Status.UNKNOWN:
            cause = verdict.reason.headline
            if cause not in self.unknown_causes and len(self.unknown_causes) >= MOST_CAUSES:
                cause = "other causes"
            self.unknown_causes[cause] += 1
            self.unknown_reasons[cause] = verdict.reason
        if verdict.status not in ALARMS:
            self.alarm = None
            return
        status = verdict.status.value
        alarm = self.alarm = self.alarm or self.alarms.add(
            Alarm(time, time, status, verdict.reason, time_to_violation=verdict.time_to_violation)
        )
        if status == "unsafe" != alarm.status:
            alarm.status, alarm.reason = status, verdict.reason
        if verdict.margin < alarm.margin:
            alarm.margin, alarm.unit = verdict.margin, verdict.unit
        alarm.end = time

    def audit(self, audit: Audit) -> None:
        if audit.published:
            if audit.actual is not None and audit.moving:
                self.published.count(bool(audit.covered))
                if self._published.wants():
                    self._published.add(_sizes(audit, len(audit.actual)))
            return
        self.tubes += 1
        if audit.covered is None:
            return
        self.checked[bool(audit.moving)] += 1
        self.covered[bool(audit.moving)] += bool(audit.covered)
        if audit.moving and self.audits.wants():
            self.audits.add(_sizes(audit, len(audit.tube.times)))

    def decision(self, time: float, decision: Decision, recorded: Sequence[float] | None) -> None:
        action, headline = decision.action, decision.reason.headline
        self.actions[action] = self.actions.get(action, 0) + 1
        if recorded is not None:
            is_same = len(recorded) == len(decision.asked) and np.allclose(recorded, decision.asked, atol=1e-6)
            self.recorded["pass" if is_same else "slow" if any(recorded) else "stop"] += 1
        current = self._intervention
        if action == "pass":
            if current and time - current.end > PAUSE:
                self._intervention = None
            return
        values = decision.asked, decision.values, recorded
        latest = Intervention(time, time, action, float(decision.scale), decision.reason, *values)
        if current is None:
            current = self._intervention = self.interventions.add(latest)
        if latest.scale < current.scale:
            vars(current).update(vars(latest), start=current.start, reasons=current.reasons)
        current.reasons[headline] = current.reasons.get(headline, 0) + 1
        current.end = time

    def summary(self, confidence: float) -> dict[str, Any]:
        return {
            "duration": self.duration,
            "status_counts": {status.value: count for status, count in self.statuses.items()},
            "unknown_reasons": dict(self.unknown_causes.most_common()),
            "unknown_examples": self.unknown_reasons,
            "audit": {
                "tubes": self.tubes,
                "checked": self.checked.total(),
                "covered": self.covered.total(),
                "checked_moving": self.checked[True],
                "covered_moving": self.covered[True],
                **_at_the_horizon(self.audits.items, confidence),
            },
            "published": {
                "checked": self.published.checked,
                "covered": self.published.covered,
                **_at_the_horizon(self._published.items, confidence),
            },
            "last_status": self.status.value,
            "alarms": _listed(self.alarms),
            "violations": {"warned": self.warned, **_listed(self.violations)},
        }

    def guard_summary(self) -> dict[str, Any]:
        recorded = {"recorded": self.recorded} if any(self.recorded.values()) else {}
        return {"commands": self.actions, "interventions": _listed(self.interventions), **recorded}


def _sizes(audit: Audit, rows: int) -> Sizes:
    return audit.tube.times[:rows] - audit.start, audit.tube.half_widths()[:rows], audit.naive_errors


def _at_the_horizon(tubes: list[Sizes], confidence: float) -> dict[str, object]:
    ends, errors = [widths[-1] for _, widths, _ in tubes], [naive[-1] for _, _, naive in tubes if naive is not None]
    return {
        "half_width": np.median(ends, axis=0).tolist() if ends else [],
        "projection_margin": float(np.quantile(errors, confidence)) if errors else None,
    }


def _listed(events: Events[Any]) -> dict[str, Any]:
    return {"count": events.count, "first": [asdict(event) for event in events.listed]}
