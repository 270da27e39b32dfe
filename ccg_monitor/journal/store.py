"""A journal's folder. Each event is a file of its own, which is replaced in one step, so a crash tears none.

A file is gzipped lines of JSON: the event, and then a line for each frame.
"""

from __future__ import annotations

import gzip
import json
import re
import threading
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ccg_monitor.errors import InputError
from ccg_monitor.files import write_atomically

FORMAT = 1
ENDING = ".event.gz"
MOST_WAITING = 32  # events, for a disk that is slow
MOST_BYTES = 200_000_000  # of an event, unpacked
_OURS = re.compile(rf"(\d+)-\w+{re.escape(ENDING)}")


class Writer:
    """Writes in a thread of its own. Files are numbered, since a robot's clock may be set back."""

    def __init__(self, folder: Path, most_bytes: float) -> None:
        self.trouble = ""  # why the last event was lost
        self._folder, self._most_bytes = folder, most_bytes
        self._waiting: dict[str, Sequence[str]] = {}
        self._files: dict[str, tuple[Path, int]] | None = None  # by their events, oldest first, with their sizes
        self._change, self._is_closed = threading.Condition(), False
        self._thread = threading.Thread(target=self._run, daemon=True)  # a disk that hangs must not keep the node alive
        self._thread.start()

    def put(self, name: str, lines: Sequence[str]) -> None:
        """Have an event written, in place of an earlier one of that name."""
        with self._change:
            self._waiting[name] = lines
            if len(self._waiting) > MOST_WAITING:
                del self._waiting[next(iter(self._waiting))]
                self.trouble = "the disk is too slow"
            self._change.notify()

    def close(self, seconds: float = 3.0) -> None:
        with self._change:
            self._is_closed = True
            self._change.notify()
        self._thread.join(seconds)

    def _run(self) -> None:
        self._attempt(None, ())
        while True:
            with self._change:
                self._change.wait_for(lambda: self._waiting or self._is_closed)
                if not self._waiting:
                    return
                lines = self._waiting.pop(name := next(iter(self._waiting)))
            self._attempt(name, lines)

    def _attempt(self, name: str | None, lines: Sequence[str]) -> None:
        try:
            files = self._files = self._survey() if self._files is None else self._files
            if name is not None:
                self._write(files, name, gzip.compress("\n".join(lines).encode(errors="replace"), 6))
            self.trouble = ""
        except OSError as error:
            self.trouble = f"{self._folder}: {error.strerror or error}"

    def _survey(self) -> dict[str, tuple[Path, int]]:
        self._folder.mkdir(parents=True, exist_ok=True)
        for draft in self._folder.glob(f".*{ENDING}.*.part"):
            draft.unlink(missing_ok=True)
        ours = sorted((path for path in self._folder.iterdir() if _OURS.fullmatch(path.name)), key=_number)
        return {path.name: (path, path.stat().st_size) for path in ours}

    def _write(self, files: dict[str, tuple[Path, int]], name: str, data: bytes) -> None:
        number = 1 + (_number(next(reversed(files.values()))[0]) if files else 0)
        path = files[name][0] if name in files else self._folder / f"{number:07d}-{name}{ENDING}"
        total = len(data) + sum(size for other, (_, size) in files.items() if other != name)
        for oldest in [other for other in files if other != name]:
            if total <= self._most_bytes:
                break
            files[oldest][0].unlink(missing_ok=True)
            total -= files.pop(oldest)[1]
        write_atomically(path, data)
        files[name] = path, len(data)


def _number(path: Path) -> int:
    return int(path.name.partition("-")[0])


def event_files(folder: Path) -> list[Path]:
    """Return those of a journal, or of a folder of journals."""
    if not folder.exists():
        raise InputError(f"{folder} does not exist")
    return sorted(folder.rglob(f"[!.]*{ENDING}")) if folder.is_dir() else [folder]


def read_lines(path: Path) -> Iterator[Any]:
    """Yield the event, and then its frames. Raises ``InputError``."""
    try:
        with gzip.open(path, "rt", encoding="utf-8") as file:
            event = json.loads(file.readline(MOST_BYTES))
            if not isinstance(event, dict) or event.get("format") != FORMAT:
                found = event.get("format") if isinstance(event, dict) else None
                raise InputError(f"{path} has the format {found!r}, and this release reads journals of format {FORMAT}")
            yield event
            yield from map(json.loads, file.read(MOST_BYTES).splitlines())
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, RecursionError) as error:
        raise InputError(f"{path} is no whole event of a journal: {error}") from error
