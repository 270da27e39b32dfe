"""The folder of a result. Its files are drafted out of sight, and appear only when all are whole."""

from __future__ import annotations

import json
import shutil
import signal
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ccg_monitor.errors import InputError

SUMMARY = "summary.json"
OVERVIEW = "overview.csv"
OPTIONAL = ("tubes.jsonl", "published.jsonl", "guard.csv", "report.html", "markers.mcap")


def folder_names(logs: Sequence[Path]) -> list[str]:
    """Name a folder after each log, with a number where two logs have one name."""
    names: list[str] = []
    for log in logs:
        log = log.resolve()
        stem = (log.parent.name if log.name == "metadata.yaml" else log.name if log.is_dir() else log.stem) or "log"
        name, number = stem, 1
        while name.lower() in (OVERVIEW, *map(str.lower, names)):
            number += 1
            name = f"{stem}-{number}"
        names.append(name)
    return names


@contextmanager
def drafting(out: Path) -> Iterator[Path]:
    """Give a folder to write in. If the block ends well, its files replace the earlier result in ``out``."""
    made = [folder for folder in (out, *out.parents) if not folder.exists()]
    try:
        out.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
    except OSError as error:
        raise InputError(f"--out {out} cannot be written: {error.strerror}") from error
    try:
        yield draft
        with _uninterrupted():
            _publish(draft, out)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        for folder in made:
            with suppress(OSError):
                folder.rmdir()  # only if it stayed empty


def _publish(draft: Path, out: Path) -> None:
    """The summary goes first and comes back last, so that it never describes another run's files."""
    earlier: list[str] = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = list(json.loads((out / SUMMARY).read_text(encoding="utf-8"))["files"])
    (out / SUMMARY).unlink(missing_ok=True)
    for name in OPTIONAL:
        if name in earlier:
            (out / name).unlink(missing_ok=True)
    for file in sorted(draft.iterdir(), key=lambda file: file.name == SUMMARY):
        file.replace(out / file.name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block has ended."""
    caught: list[int] = []
    handlers = {}
    with suppress(ValueError):  # only the main thread has signals
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers[number] = signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
