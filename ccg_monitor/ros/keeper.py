"""Keeps what a node's monitor has learned: in its file, and through a lifecycle reset."""

from __future__ import annotations

import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from ccg_monitor.errors import InputError
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.model_file import check_target, write_model
from ccg_monitor.reasons import Hint, Reason


def _write(model: dict[str, object], path: Path) -> None:
    check_target(path)
    write_model(model, path)


class Keeper:
    """The file is written by a thread of its own, so that a slow disk delays no command."""

    def __init__(self) -> None:
        self._writer, self._saved = ThreadPoolExecutor(1), time.monotonic()
        self._writing: Future[None] | None = None
        self._kept: tuple[str, dict[str, object]] | None = None  # with the file that it belongs to

    def save_if_due(self, monitor: ManagedMonitor) -> None:
        period, is_idle = monitor.config.learning.save_period, self._writing is None or self._writing.done()
        if is_idle and 0 < period < time.monotonic() - self._saved:
            self._saved = time.monotonic()
            self._save(monitor)

    def put_away(self, monitor: ManagedMonitor) -> None:
        """Keep the model of a monitor that is about to end, and wait until it is in its file."""
        self._kept = self._save(monitor, is_kept=True)
        self.wait()

    def wait(self) -> None:
        if self._writing is not None:
            self._writing.exception()

    def hand_over(self, monitor: ManagedMonitor) -> bool:
        """Give a new monitor the model that was put away. Tell whether it fits its parameters."""
        kept, self._kept = self._kept, None
        if kept is not None and kept[0] == monitor.config.learning.file:
            with suppress(InputError):
                monitor.restore(kept[1])
                return True
        return False

    def hints(self) -> Iterator[Reason]:
        if self._writing is not None and self._writing.done() and (error := self._writing.exception()):
            yield Hint.NOT_SAVED(why=error)

    def _save(self, monitor: ManagedMonitor, *, is_kept: bool = False) -> tuple[str, dict[str, object]] | None:
        settings = monitor.config.learning
        is_written = bool(settings.file and settings.save_period)
        if not ((is_written or is_kept) and monitor.has_learned):
            return None
        model = monitor.export()
        if is_written:
            self._writing = self._writer.submit(_write, model, Path(settings.file))
        return settings.file, model
