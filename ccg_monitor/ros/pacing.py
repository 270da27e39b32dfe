"""When the node works on clouds, so that a slow computer skips some and misses no verdict."""

from __future__ import annotations

import time
from collections.abc import Callable

from ccg_monitor.config import Config

SHARE = 0.2  # of the time, that clouds may take


class Pacing:
    """Work that fits into its share of a period comes just before each verdict. Longer work comes after some."""

    def __init__(self, work: Callable[[], bool]) -> None:
        """``work`` tells whether there was any."""
        self._work, self._began, self._seconds = work, 0.0, 0.0

    def before_verdict(self, config: Config) -> None:
        if self._seconds <= SHARE * config.period:
            self._run()

    def after_verdict(self, config: Config) -> None:
        """However slow the work, no source is left to time out."""
        longest = min((source.timeout for source in config.active_sources.values()), default=0.0) / 2 - config.period
        rested = time.monotonic() - self._began
        if self._seconds > SHARE * config.period and rested > min(self._seconds / SHARE, longest):
            self._run()

    def _run(self) -> None:
        began = time.monotonic()
        if self._work():
            self._began, self._seconds = began, (self._seconds + time.monotonic() - began) / 2
