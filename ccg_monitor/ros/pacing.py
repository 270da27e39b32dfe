"""What comes first on a computer that cannot do everything: a verdict that is due, then a command, then the rest."""

from __future__ import annotations

import time
from collections.abc import Callable

from ccg_monitor.config import Config

SHARE = 0.2  # of the time, that clouds may take; and commands, while other work waits


class Pacing:
    """Clouds that fit into their share of a period come just before each verdict. Slower ones come after some."""

    def __init__(self, clouds: Callable[[], bool], command: Callable[[], None], cycle: Callable[[], None]) -> None:
        """Each does the work of its name if there is any. ``clouds`` also tells whether there was."""
        self._clouds, self._command, self._cycle = clouds, command, cycle
        self._began = self._seconds = 0.0  # of the work on clouds
        self._command_due = self._period = 0.0
        self._is_pausing = self._are_clouds_done = False

    def pause(self) -> None:
        """Call this between the stages of long work."""
        if self._is_pausing:
            return
        self._is_pausing = True
        try:
            self._cycle()
            if (began := time.monotonic()) >= self._command_due:
                self._command()
                self._command_due = began + min((time.monotonic() - began) / SHARE, self._period)
        finally:
            self._is_pausing = False

    def before_verdict(self, config: Config) -> None:
        self._period = config.period
        self._are_clouds_done = not self._is_pausing and self._seconds <= SHARE * config.period
        if self._are_clouds_done:
            self._use_clouds()
        self.pause()

    def after_verdict(self, config: Config) -> None:
        """However slow the work, no source is left to time out."""
        if self._are_clouds_done:
            return
        longest = min((source.timeout for source in config.active_sources.values()), default=0.0) / 2 - config.period
        if time.monotonic() - self._began > min(self._seconds / SHARE, longest):
            self._use_clouds()

    def _use_clouds(self) -> None:
        began = time.monotonic()
        if self._clouds():
            self._began, self._seconds = began, (self._seconds + time.monotonic() - began) / 2
