"""Parameters of the guard."""

from __future__ import annotations

from dataclasses import dataclass

from ccg_monitor.monitor.config.schema import setting


@dataclass(frozen=True)
class GuardConfig:
    enabled: bool = setting("bool", False, "Vet the commands of `guard.topic` and publish them on `input.topic`.")
    topic: str = setting("str", "cmd_vel_raw", "The commands to vet.")
    fallback: tuple[float, ...] = setting("floats", (), "The input that replaces a refused one (`linear`).", live=True)
