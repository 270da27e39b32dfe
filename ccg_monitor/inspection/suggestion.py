"""A parameter file to start from, for a log. ROS accepts it too: names are quoted and numbers are floats."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from ccg_monitor.config import Config
from ccg_monitor.config.file import HEADING, SECTION
from ccg_monitor.config.root import applies
from ccg_monitor.config.surroundings import MAX_SOURCES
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
SENSORS = ("/LaserScan", "/PointCloud2", "/Range")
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
        elif log.kind == "bag":
            remarks = [*remarks, *_add_sources(log, chosen)]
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


def _add_sources(log: Log, chosen: dict[str, Any]) -> Iterator[str]:
    """Choose every laser, and yield a comment on the commands if there are none, and on each other sensor."""
    if not find_topic(log, chosen["input.topic"]):
        yield "# The bag has no commands, so a replay only checks the sensors and the path. Record input.topic too."
    sensors = [topic for topic, kind in log.types.items() if kind.endswith(SENSORS) and log.count(topic)]
    lasers = [topic for topic in sensors if log.types[topic].endswith(SENSORS[0])]
    chosen["scan.topic"] = chosen["scan.topic"] or "".join(lasers[:1])
    names: set[str] = {"scan"}
    for topic in sensors:
        if topic != chosen["scan.topic"]:
            name = re.sub(r"\W", "_", topic.strip("/"), flags=re.ASCII)
            while name in names:
                name += "_"
            names.add(name)
            if topic in lasers and len(names) <= MAX_SOURCES:
                chosen[f"sources.{name}.topic"] = topic
            else:
                yield f"# {_line(f'sources.{name}.topic', topic)}  # a further sensor; take the # away to use it"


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
