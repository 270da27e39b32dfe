"""Several logs, each in a process of its own, and their overview."""

from __future__ import annotations

import csv
import io
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ccg_monitor.errors import InputError
from ccg_monitor.files import write_atomically
from ccg_monitor.logs.opening import TABLE_ENDINGS
from ccg_monitor.replay.folder import OVERVIEW, folder_names
from ccg_monitor.replay.formats import text_cell
from ccg_monitor.replay.options import Options
from ccg_monitor.replay.run import replay_log

COUNTS = ("safe", "warning", "unsafe", "unknown", "alarms", "missed")
COLUMNS = ("log", "seconds", *COUNTS, "coverage", "folder", "error", "published")


@dataclass(frozen=True)
class Outcome:
    log: Path
    out: Path
    summary: dict[str, Any] | None = None
    error: str = ""

    def complaint(self) -> str:
        """Return the error, with the log's name unless it begins with that."""
        return self.error if self.error.startswith(str(self.log)) else f"{self.log}: {self.error}"

    def cells(self) -> list[str]:
        if self.summary is None:
            return [str(self.log), *[""] * (len(COLUMNS) - 3), self.error, ""]
        summary, violations = self.summary, self.summary["violations"]
        counts = (
            *summary["status_counts"].values(),
            summary["alarms"]["count"],
            violations["count"] - violations["warned"],
        )
        audits = summary["audit"], summary["published"]
        audited, published = (f"{one['covered'] / one['checked']:.4f}" if one["checked"] else "" for one in audits)
        return [str(self.log), f"{summary['duration']:.1f}", *map(str, counts), audited, self.out.name, "", published]


def replay_many(logs: Sequence[Path], out: Path, options: Options, jobs: int | None = None) -> list[Outcome]:
    """Replay each log into a folder of its own in ``out``, and write the overview. A bad log stops no other."""
    tasks = [Outcome(log, out / name) for log, name in zip(logs, folder_names(logs), strict=True)]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    finished = _run_all(tasks, replace(options, progress=False), jobs or cores)
    done = {o.out: o for o in tqdm(finished, total=len(tasks), unit="log", leave=False, disable=not options.progress)}
    outcomes = [done[task.out] for task in tasks]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([COLUMNS, *(map(text_cell, o.cells()) for o in outcomes)])
    write_atomically(out / OVERVIEW, text.getvalue())
    return outcomes


def parts_advice(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Point out files that may have been meant as one log: those of a split bag, or tables that fail alone."""
    folders: dict[Path, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.log.is_file():
            folders.setdefault(outcome.log.parent, []).append(outcome)
    for folder, parts in folders.items():
        lacking = any(part.error and part.log.suffix.lower() in TABLE_ENDINGS for part in parts)
        if len(parts) > 1 and (lacking or (folder / "metadata.yaml").is_file()):
            yield f"each file of {folder} was replayed on its own; if they are parts of one log, name the folder"


def overview_lines(outcomes: Sequence[Outcome]) -> list[str]:
    rows = [[*row[:-3], row[-1]] for row in (COLUMNS, *(outcome.cells() for outcome in outcomes))]
    for row, outcome in zip(rows[1:], outcomes, strict=True):
        row[1] = row[1] if outcome.summary else "failed"
    sizes = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(sizes[0]), *map(str.rjust, row[1:], sizes[1:])]).rstrip() for row in rows]


def _run_all(tasks: Sequence[Outcome], options: Options, jobs: int) -> Iterator[Outcome]:
    """Yield outcomes as they come. A process per log, unlike a pool, survives one that is killed for its memory."""
    context = multiprocessing.get_context("spawn")
    waiting = list(reversed(tasks))
    running: dict[Any, tuple[Outcome, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                task, (receiver, sender) = waiting.pop(), context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(task, options, sender))
                process.start()
                running[receiver] = task, process
                sender.close()
            ready: Any
            for ready in wait(list(running)):
                task, process = running[ready]
                outcome = None
                with suppress(EOFError):
                    outcome = ready.recv()
                process.join()
                del running[ready]
                yield outcome or replace(task, error=f"its process ended with status {process.exitcode}")
    finally:
        for _, process in running.values():
            process.terminate()
        for _, process in running.values():
            process.join()


def _work(task: Outcome, options: Options, sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes an interruption on as SIGTERM
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        sender.send(replace(task, summary=replay_log(task.log, task.out, options)))
    except (InputError, OSError) as error:
        sender.send(replace(task, error=str(error)))
