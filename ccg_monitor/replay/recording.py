"""The files of a replay, written as the results come."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ccg_monitor.logs.stream import SECOND
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.prediction.audit import Audit
from ccg_monitor.replay.folder import SUMMARY
from ccg_monitor.replay.formats import text_cell, to_json, tube_line
from ccg_monitor.replay.options import Options
from ccg_monitor.replay.plausibility import hints
from ccg_monitor.replay.player import Advice
from ccg_monitor.replay.tables import Table
from ccg_monitor.replay.tally import Tally

if TYPE_CHECKING:
    from ccg_monitor.replay.marker_bag import MarkerBag
    from ccg_monitor.replay.report.digest import Digest
    from ccg_monitor.replay.report.markup import Html

FORMAT = 1
MOST_WARNINGS = 50


class Recording:
    """A player's listener. ``files`` closes what it opens; ``start`` is the log's first time, in nanoseconds."""

    def __init__(self, monitor: ManagedMonitor, folder: Path, files: ExitStack, options: Options, start: int) -> None:
        self._monitor, self._folder, self._files, self._start = monitor, folder, files, start
        self.tally = Tally()
        self.warnings: list[str] = []
        self.progress: Callable[[float], None] = lambda time: None
        own, sent = ("status", "reason", "margin", "time_to_violation"), ("asked", "sent")
        self._verdicts = Table(self._open("verdicts.csv"), monitor, start, own, sent)
        self._asked: Sequence[float] | None = None  # of the guard, lately
        self._tubes = self._open("tubes.jsonl") if options.save_tubes else None
        self._published = self._open("published.jsonl") if options.save_tubes else None
        self._decisions = None
        if monitor.config.guard.enabled:
            groups = "asked", "would_send", "sent"
            self._decisions = Table(self._open("guard.csv"), monitor, start, ("action", "scale", "reason"), groups)
        self._digest: Digest | None = None
        self._markers: MarkerBag | None = None
        if options.report:
            from ccg_monitor.replay.report import digest

            self._digest = digest.Digest(monitor, self.tally, start / SECOND)
        if options.save_markers:
            from ccg_monitor.replay import marker_bag

            self._markers = files.enter_context(closing(marker_bag.MarkerBag(folder / "markers.mcap", monitor, start)))

    def _open(self, name: str) -> TextIO:
        return self._files.enter_context(
            (self._folder / name).open("w", encoding="utf-8", errors="replace", newline="")
        )

    def verdict(self, time: int, verdict: Verdict) -> None:
        figures = f"{verdict.margin:.6g}", f"{verdict.time_to_violation:.6g}"
        cells, sent = (verdict.status.value, text_cell(verdict.reason), *figures), self._monitor.command
        self._verdicts.add(time, cells, verdict.cause, (self._monitor.state, self._asked or sent, sent))
        violation = self._monitor.violation((self._start + time) / SECOND)
        if violation:
            config = self._monitor.config  # successive periods are one violation, however short the quiet time
            self.tally.contact(time / SECOND, violation, max(config.quiet_time, 1.5 * config.period))
        self.tally.verdict(time / SECOND, verdict)
        changed = self._monitor.changes > self.tally.changes.count
        if changed:
            self.tally.changes.add(time / SECOND)
        if self._digest:
            self._digest.verdict(time / SECOND, verdict, bool(violation))
            if changed:
                self._digest.mark("change")
        if self._markers:
            self._markers.write(time, verdict)
        self.progress(time / SECOND)

    def audit(self, audit: Audit) -> None:
        self.tally.audit(audit)
        if file := self._published if audit.published else self._tubes:
            file.write(tube_line(audit))
        if self._digest and not audit.published:
            self._digest.audit(audit)

    def decision(self, advice: Advice) -> None:
        time, decision, state, sent, is_guarded = advice
        self._asked, recorded = decision.asked, sent if is_guarded else None
        self.tally.decision(time / SECOND, decision, recorded)
        if self._digest:
            self._digest.decision(time / SECOND, decision, recorded)
        if self._decisions:
            cells = decision.action, f"{decision.scale:.4g}", text_cell(decision.reason)
            self._decisions.add(time, cells, decision.reason.cause, (state, decision.asked, decision.values, sent))

    def warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < MOST_WARNINGS:
            self.warnings.append(text)

    def finish(self, about: dict[str, Any], epilogue: Iterable[Html] = ()) -> dict[str, Any]:
        """Write the report and the summary, and return the latter. ``about`` adds to it, or overrides."""
        for table in filter(None, (self._verdicts, self._decisions)):
            table.flush()
        self._files.close()
        monitor, config = self._monitor, self._monitor.config
        health, model = monitor.health(), monitor.describe_model()
        summary = {
            "format": FORMAT,
            "log": "",
            "model": config.model,
            "clock": health.clock,
            "confidence": config.confidence,
            "state_fields": list(monitor.state_names),
            **self.tally.summary(config.confidence),
            "learned": {
                "changes": health.changes,
                "changes_at": self.tally.changes.listed,
                "scale": health.scale,
                **(asdict(model) if model else {}),
            },
            "brakes": {name: asdict(evidence) for name, evidence in monitor.braking().items()},
            "sensors": [sensor.values() for sensor in health.sensors],
            **({"guard": self.tally.guard_summary()} if config.guard.enabled else {}),
            "notes": [],
            **about,
            "warnings": list(dict.fromkeys([*about.get("warnings", ()), *self.warnings, *hints(monitor)])),
            "parameters": monitor.parameters.values(),
        }
        if self._digest:
            from ccg_monitor.replay.report.page import write_report

            write_report(self._folder / "report.html", summary, self._digest, epilogue)
        summary["files"] = sorted([SUMMARY, *(file.name for file in self._folder.iterdir())])
        (self._folder / SUMMARY).write_text(to_json(summary), encoding="utf-8")
        return summary
