"""A parameter file to start from, for a log. ROS accepts it too: names are quoted and numbers are floats."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from ccg_monitor.config import Config
from ccg_monitor.config.file import HEADING, SECTION
from ccg_monitor.config.root import applies
from ccg_monitor.errors import InputError
from ccg_monitor.logs.columns import listing
from ccg_monitor.logs.stream import Log
from ccg_monitor.replay.selection import READINGS, candidates, find_topic, select, suggested_times

PX4 = {
    "model": "linear",
    "state.topic": "vehicle_local_position",
    "state.fields": ["vx", "vy", "vz"],
    "input.topic": "vehicle_local_position_setpoint",
    "input.fields": ["vx", "vy", "vz"],
}
KEYS = ("model", "state.topic", "state.fields", "input.topic", "input.fields", "input.turn", "scan.topic")
ADVICE = {
    "planar": (
        "# footprint.radius: 0.15  # set it to the robot's, or give footprint.points",
        "# zones.room.keep_in: [-5.0, -5.0, 5.0, -5.0, 5.0, 5.0, -5.0, 5.0]",
    ),
    "linear": ("# Without limits there is nothing to check, and every verdict is unknown. Give one per state field.",),
}


def starting_parameters(log: Log, topics: Mapping[str, Mapping[str, Any]]) -> str:
    """``topics`` are those of an inspection."""
    for guess, remarks in _guesses(log):
        try:
            values = select(log, guess).config.values()
        except InputError:
            continue
        chosen = {key: values[key] for key in KEYS if values[key] not in ((), "auto")}
        if not applies("scan.topic", chosen["model"]):
            del chosen["scan.topic"]
        elif not chosen["scan.topic"] and log.kind == "bag":
            lasers = [topic for topic in topics if topics[topic]["type"].endswith("/LaserScan") and log.count(topic)]
            chosen["scan.topic"] = lasers[0] if lasers else ""
        if rate := topics[chosen["state.topic"]]["rate"]:
            chosen.update(suggested_times(Config(), 1 / rate))
        lines = [*remarks, *(_line(key, value) for key, value in chosen.items())]
        return _text([*lines, *_advice(log, topics, chosen)])
    lines = ["# No topic is plainly the state or the input: fill in the four lines below.", _line("model", "linear")]
    topic = next(iter(topics)) if len(topics) == 1 else "TOPIC"
    for role in ("state", "input"):
        lines += [_line(f"{role}.topic", topic), _line(f"{role}.fields", ["FIELD"])]
    if len(topics) == 1:
        fields = " ".join(f"The fields are {listing(topics[topic]['fields'])}.".split())
        lines += textwrap.wrap(fields, 110, initial_indent="# ", subsequent_indent="# ")
    return _text([*lines, *_advice(log, topics, {"model": "linear", "state.topic": topic})])


def _advice(log: Log, topics: Mapping[str, Mapping[str, Any]], chosen: Mapping[str, Any]) -> Iterator[str]:
    """Yield comment lines, with settings that work once their # is taken away."""
    state = topics.get(chosen["state.topic"], {})
    if log.kind == "table" and state and not state["rate"]:
        yield "# period: 0.1  # there is no time column: set it to the seconds between rows"
    yield from ADVICE[chosen["model"]]
    if applies("limits.lower", chosen["model"]):
        count = len(chosen.get("state.fields", ())) or 1
        yield from (
            f"# {_line(f'limits.{side}', [bound] * count)}" for side, bound in (("lower", -1.0), ("upper", 1.0))
        )


def _guesses(log: Log) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Yield parameters to try, the likeliest first, each with its comment lines."""
    if all(find_topic(log, str(PX4[key])) for key in ("state.topic", "input.topic")):
        yield PX4, []
    for model in READINGS:
        yield {"model": model}, []
        guess, remarks = {"model": model}, []
        for role in ("state", "input"):
            found = sorted(candidates(log, Config(model=model), role), key=log.count, reverse=True)
            if found:
                guess[f"{role}.topic"] = found[0]
            if found[1:]:
                remarks.append(" ".join(f"# {role}.topic could also be {listing(found[1:])}.".split()))
        yield guess, remarks


def _line(key: str, value: object) -> str:
    return f"{key}: {json.dumps(value, ensure_ascii=False)}"


def _text(lines: list[str]) -> str:
    return "".join([f"{HEADING}:\n  {SECTION}:\n", *(f"    {line}\n" for line in lines)])
