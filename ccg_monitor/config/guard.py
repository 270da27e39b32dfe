"""Parameters of the guard."""

from __future__ import annotations

from dataclasses import dataclass

from ccg_monitor.config.schema import setting


@dataclass(frozen=True)
class GuardConfig:
    enabled: bool = setting("bool", False, "Vet the commands of `guard.topic` and publish them on `input.topic`.")
    topic: str = setting("str", "cmd_vel_raw", "The commands to vet.")
    padding: float = setting(
        "float", 0.03, "Metres that the stopping tube must stay clear (`planar`).", low=0.0, high=100.0, live=True
    )
    creep: tuple[float, ...] = setting(
        "floats",
        (),
        "What may pass without a model, and into unseen space. `planar`: speed and turn; empty is 0.15 m/s and "
        "0.5 rad/s. `linear`: how far each input may be from the fallback; empty is not at all.",
        low=0.0,
        live=True,
    )
    brake_tests: bool = setting(
        "bool",
        True,
        "While a command is held back for lack of braking evidence, slow down briefly now and then to get it.",
        live=True,
    )
    stop_time: float = setting(
        "float", 2.0, "Seconds for which the guard keeps sending its stop.", low=0.0, high=1e6, live=True
    )
    fallback: tuple[float, ...] = setting(
        "floats", (), "The input that replaces a refused one, and that `brake` ends in (`linear`).", live=True
    )
