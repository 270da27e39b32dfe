"""The monitor: stamped samples in, verdicts out. It has no ROS, no files and no clock of its own."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ccg_monitor.monitor.core import Monitor

__all__ = ["Monitor"]


def __getattr__(name: str) -> object:
    """Import on first use, so that the configuration can be read without NumPy."""
    if name != "Monitor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ccg_monitor.monitor.core import Monitor

    return Monitor
