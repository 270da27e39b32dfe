"""The guard's answer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ccg_monitor.reasons import NO_REASON, Reason


@dataclass(frozen=True)
class Decision:
    """What goes to the base: the command times ``scale``, which for `linear` means that far from the fallback."""

    action: Literal["pass", "slow", "stop"]
    scale: float
    values: tuple[float, ...]
    reason: Reason = NO_REASON
    send: bool = True  # False once a stop has been repeated for `guard.stop_time`: publish nothing
