"""Keeps an alarm steady."""

from __future__ import annotations

import math
from dataclasses import replace

from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.surroundings.finding import Status

SEVERITY = (Status.UNSAFE, Status.WARNING, Status.UNKNOWN)


class Alarm:
    """A status rises at once, and gives way to a milder one only when its cause has been gone for the quiet time."""

    def __init__(self) -> None:
        self._last: dict[Status, tuple[float, Verdict]] = {}

    def steadied(self, verdict: Verdict, now: float, quiet_time: float) -> Verdict:
        self._last[verdict.status] = (now, verdict)
        for status in SEVERITY:
            if status is verdict.status:
                break
            then, held = self._last.get(status, (-math.inf, verdict))
            if then > now:  # the clock went back: count from here
                self._last[status] = (then := now, held)
            if now - then < quiet_time - 1e-6:
                # An unknown must show at once: it says that what the alarm rests on is no longer there.
                if verdict.status is Status.UNKNOWN:
                    return verdict
                reason = held.reason if status is Status.UNKNOWN else held.reason.in_the_past()
                return replace(held, reason=reason, tube=verdict.tube)
        return verdict
