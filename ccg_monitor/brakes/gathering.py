"""The evidence on the brakes in a log or a saved model, as plain data."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ccg_monitor.config import Config
from ccg_monitor.errors import InputError
from ccg_monitor.logs.opening import open_log
from ccg_monitor.logs.stream import SECOND
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.model_file import is_model, read_model
from ccg_monitor.replay.player import Player
from ccg_monitor.replay.run import prepare


class _Warnings:
    """A player's listener that keeps nothing else."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def warn(self, text: str) -> None:
        self.texts.append(text)

    def verdict(self, *_: Any) -> None:
        pass

    audit = decision = verdict


def gather(path: Path, values: Mapping[str, Any]) -> dict[str, Any]:
    """A stop's ``time`` is seconds since a log's first message. In a saved model it is the stamp."""
    if (config := Config.from_values(values)).model != "planar":
        raise InputError("stopping distances are for the planar model")
    values = {**values, "learning.file": "", "scan.topic": "", "guard.enabled": False}
    values = {key: value for key, value in values.items() if not {"sources", "body_zones"} & set(key.split("."))}
    if is_model(path):
        model, start, warnings = read_model(path), 0.0, []
        try:
            monitor = ManagedMonitor({**values, "period": model.get("period"), "robot": ""})
            monitor.restore(model)
        except InputError as error:
            raise InputError(f"the saved model {path} is refused: {error}") from error
        monitor.end_probation()
    else:
        with closing(open_log(path, config.period)) as log:
            (_, monitor, topics, stream), heard = prepare(log, values), _Warnings()
            Player(monitor, topics, heard).play(stream)
            start, warnings = stream.start / SECOND - monitor.clock.offset, [*log.warnings, *heard.texts]
    profiles = {name: asdict(evidence) for name, evidence in monitor.braking().items()}
    stops = [
        {"time": stop["stamp"] - start, **stop, "profile": name}
        for name, own in profiles.items()
        for stop in own["stops"]
    ]
    stops.sort(key=lambda stop: stop["time"])
    return {
        "robot": monitor.robot,
        "stops": [stop for stop in stops if stop["direction"] != "turning"],
        "profiles": profiles,
        "warnings": warnings,
    }
