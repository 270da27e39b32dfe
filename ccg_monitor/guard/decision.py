"""The guard's answer."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from ccg_monitor.reach.tubes import Tube
from ccg_monitor.reasons import NO_REASON, Reason
from ccg_monitor.surroundings.finding import Points, no_points


@dataclass(frozen=True)
class Decision:
    """What goes to the base: the command times ``scale``, which for `linear` means that far from the fallback.

    A command that was corrected is no multiple of anything. Its scale is 1 less its largest change, in input ranges.
    """

    action: Literal["pass", "slow", "correct", "stop"]
    scale: float
    values: tuple[float, ...]
    reason: Reason = NO_REASON
    send: bool = True  # False once a stop has been repeated for `guard.stop_time`: publish nothing
    # The evidence. What was asked is empty for a stop that answers no command.
    asked: tuple[float, ...] = field(default=(), compare=False, repr=False)
    tube: Tube | None = field(default=None, compare=False, repr=False)  # of the stop that was last vetted
    points: Points = field(default=no_points, compare=False, repr=False)  # gives the places that caused a cut
