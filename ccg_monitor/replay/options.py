"""What a user can ask of a replay."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from ccg_monitor.config.file import Parameters


@dataclass(frozen=True)
class Options:
    parameters: Parameters = field(default_factory=Parameters)
    until: float | None = None
    report: bool = True
    save_tubes: bool = False
    save_markers: bool = False
    save_model: Path | None = None
    progress: bool = False
