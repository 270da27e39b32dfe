"""Which topics and columns of a log serve the monitor."""

from __future__ import annotations

import difflib
import itertools
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ccg_monitor.config import PARAMETERS, Config
from ccg_monitor.errors import InputError
from ccg_monitor.logs.columns import (
    command_columns,
    find_column,
    is_steering,
    listing,
    plain,
    pose_columns,
    seems_measured,
    split_unit,
)
from ccg_monitor.logs.stream import SECOND, Log, Request
from ccg_monitor.logs.tables.tables import Tables
from ccg_monitor.messages.feed import Topic
from ccg_monitor.messages.layouts import types_for

NOT_THE_STATE = ("goal", "initialpose", "setpoint", "target")  # in a pose topic's name
MOST_PERIODS_APART = 1000
NO_COMMANDS = (
    "the bag has no commands, so nothing is learned or predicted, and only the sensors and where the robot really went "
    "are checked; record {topic} too"
)


@dataclass(frozen=True)
class Reading:
    """How a model's "state" and "input" are found in a log."""

    types: Mapping[str, tuple[str, ...]]  # of topics that can serve, beside those of a ground robot
    columns: Mapping[str, tuple[str, ...]]  # what a table's columns mean; none if only the user can tell
    otherwise: str = ""  # advice for a table in which they are not found


READINGS = {
    "planar": Reading(
        {},
        {"state": ("x", "y", "yaw"), "input": ("speed", "turn rate")},
        ". If this is no ground robot, set model=linear; `ccg-monitor inspect` writes parameters to start from",
    ),
    "linear": Reading(
        {
            "state": ("sensor_msgs/msg/JointState",),
            "input": ("std_msgs/msg/Float64MultiArray", "std_msgs/msg/Float64", "control_msgs/msg/JointJog"),
        },
        {},
    ),
}


@dataclass(frozen=True)
class Selection:
    """A configuration whose topics and columns are spelt as in the log, and a line on each choice that was made."""

    config: Config
    notes: tuple[str, ...]


def select(log: Log, values: Mapping[str, Any]) -> Selection:
    """Complete the user's parameters from the log, or raise an error that lists what there is to choose from."""
    config = Config.from_values(values)
    if log.kind == "bag" and not any(map(log.count, log.types)):
        raise InputError(f"{log.path} is an empty bag: it holds no messages")
    chosen: dict[str, Any] = {}
    notes: list[str] = []
    for role, section in (("state", config.state), ("input", config.input)):
        key, namespace = f"{role}.topic", _namespace(chosen.get("state.topic", ""))
        topic = find_topic(log, section.topic, namespace)
        if role == "input" and not topic and _lacks_commands(log, config):
            chosen[key] = section.topic
            log.warn(NO_COMMANDS.format(topic=section.topic))
            continue
        if key not in values and not (topic and (log.kind != "bag" or log.count(topic))):
            topic = _only_candidate(log, config, role, chosen.get("state.topic"), topic)
            if len(log.types) > 1 and topic != find_topic(log, section.topic, namespace):
                notes.append(f"{key} is {topic}, the only candidate")
        chosen[key] = topic = topic or _inside_only_table(log, section.topic, key)
        if log.kind == "bag" and not log.count(topic):
            if role == "state":
                raise InputError(f"{topic} ({key}) has no messages in {log.path}; {_offer(log)}")
            log.warn(f"{topic} ({key}) has no messages")
        if log.kind != "bag":
            chosen.update(_columns(log, config, role, topic, notes))
    guessed = () if config.input.fields else chosen.get("input.fields", ())
    if guessed and chosen["input.topic"] == chosen["state.topic"] and seems_measured(guessed[0]):
        log.warn(
            f"{listing(guessed)} are taken as the commands, but may be measured speeds, with which the tubes look "
            "better than they are; set input.fields to what the robot was told to do"
        )
    namespace = _namespace(chosen["state.topic"])
    for section_key, source in config.active_sources.items():
        key = f"{section_key}.topic"
        topic = find_topic(log, source.topic, namespace) if log.kind == "bag" else None
        if topic is None and (section_key, source.topic) != ("scan", PARAMETERS["scan.topic"].default):
            raise _missing(log, source.topic, key)
        if topic is None:
            others = [name for name, kind in log.types.items() if kind in types_for("source")]
            advice = f"; set scan.topic to use {listing(others)}" if others else ""
            log.warn(f"the log has no topic {source.topic!r}, so no laser is checked{advice}")
        chosen[key] = topic or ""
    if name := config.footprint.topic:
        topic = find_topic(log, name, namespace) if log.kind == "bag" else None
        chosen["footprint.topic"] = topic if topic and log.count(topic) else ""
        if not chosen["footprint.topic"]:
            log.warn(f"the log has no footprint on {name!r}, so the configured one is used")
    if name := config.profile.topic:
        topic = find_topic(log, name, namespace) if log.kind == "bag" else None
        chosen["profile.topic"] = topic or ""
        if not topic:
            log.warn(f"the log has no topic {name!r}, so the profile never changes")
    if name := config.path.topic:
        topic = find_topic(log, name, namespace) if log.kind == "bag" else None
        chosen["path.topic"] = topic or name
        if not topic:
            log.warn(f"the log has no topic {name!r}, so no path is followed")
    return Selection(config.updated(chosen), tuple(notes))


def route(log: Log, config: Config, topics: Sequence[Topic]) -> list[tuple[Topic, Request]]:
    """Return what to read for each of a feed's topics that the log has, the state first."""
    routes = []
    for topic in topics:
        name = find_topic(log, topic.name.lstrip("/") if not topic.key else topic.name, _namespace(config.state.topic))
        if topic.role in ("tf", "tf_static") and log.types.get(name or "") not in types_for("tf"):
            continue
        if name is not None and (topic.role != "guard" or log.count(name)):
            section = config.state if topic.role == "state" else config.input
            held, metric = topic.role != "state", bool(READINGS[config.model].columns)
            routes.append((topic, Request(name, section.fields, section.time, held, metric)))
    return routes


def check_spacing(log: Log, config: Config, requests: Sequence[Request]) -> None:
    """Say how to set the times if the states come too seldom for them."""
    first = (message.time for message in log.read(requests).messages if message.request == 0)
    steps = [b - a for a, b in itertools.pairwise(itertools.islice(first, 12)) if b > a]
    spacing = statistics.median(steps) / SECOND if steps else 0.0
    settings = suggested_times(config, spacing)
    if not settings:
        return
    text = (
        f"the states in {config.state.topic} are {spacing:.3g} s apart, but period is {config.period:g} s and "
        f"state.timeout {config.state.timeout:g} s; try "
        + " ".join(f"--set {key}={value:g}" for key, value in settings.items())
    )
    if log.kind == "table" and "period" in settings:
        text += ", or, if the time is not in seconds, --set state.time=COLUMN:ms"
    if spacing > MOST_PERIODS_APART * config.period:
        raise InputError(text)
    log.warn(text)


def suggested_times(config: Config, spacing: float) -> dict[str, float]:
    """Return the parameters that states so many seconds apart call for; none if the configured ones will do."""
    if spacing < min(config.state.timeout, 5 * config.period):
        return {}
    step = float(f"{spacing:.3g}")
    periods = {"period": 1, "horizon": 10, "window": 300} if spacing > 1.5 * config.period else {}
    return {key: round(count * step, 9) for key, count in {**periods, "state.timeout": 3}.items()}


def find_topic(log: Log, name: str, namespace: str = "") -> str | None:
    """Return the log's spelling of a topic. A relative name is tried in the namespace, and then above it."""
    bare = name.strip("/")
    parts = [] if name.startswith("/") else namespace.split("/")
    spellings = ["/".join([*filter(None, parts[:depth]), bare]) for depth in range(len(parts), -1, -1)]
    for spelling in spellings:
        for topic in (f"/{spelling}", spelling):
            if topic in log.types:
                return topic
    if log.kind == "bag":
        return None
    stem = plain(name.lower().removesuffix(".csv").removesuffix(".tsv").removesuffix(".txt").removesuffix(".dat"))
    alike = [topic for topic in log.types if plain(topic) == stem or plain(f"{topic}_0") == stem]
    return alike[0] if len(alike) == 1 else None


def candidates(log: Log, config: Config, role: str) -> list[str]:
    """Return the topics that could carry the "state" or the "input"."""
    if log.kind != "bag":
        return [topic for topic in log.types if _serves(log, config, role, topic)]
    types = types_for(role) + READINGS[config.model].types.get(role, ())
    unlikely = NOT_THE_STATE if role == "state" else ()
    return [
        topic
        for topic, type_name in log.types.items()
        if type_name in types and log.count(topic) and not any(word in topic.lower() for word in unlikely)
    ]


def _lacks_commands(log: Log, config: Config) -> bool:
    """Tell a ground robot's bag that holds nothing like a command. Its sensors and its path can still be checked."""
    return log.kind == "bag" and bool(READINGS[config.model].columns) and not candidates(log, config, "input")


def _namespace(topic: str) -> str:
    return topic.strip("/").rpartition("/")[0]


def _only_candidate(log: Log, config: Config, role: str, state: str | None, silent: str | None) -> str:
    if log.kind != "bag" and len(log.types) == 1:
        return next(iter(log.types))
    found = candidates(log, config, role)
    if len(found) > 1:
        found = [topic for topic in found if topic != state]
    if len(found) == 1:
        return found[0]
    if silent:
        return silent
    if found:
        raise InputError(
            f"{log.path} has several candidates for the {role}: {listing(found)}; set {role}.topic to one"
            + _other_model(log, config)
        )
    example = "; `ccg-monitor inspect` writes parameters to start from"
    raise InputError(f"{log.path} has no topic that is plainly the {role}: set {role}.topic; {_offer(log)}{example}")


def _other_model(log: Log, config: Config) -> str:
    """Return advice for a log that may not be a ground robot's at all."""
    return "" if log.kind == "bag" else READINGS[config.model].otherwise


def _inside_only_table(log: Log, name: str, key: str) -> str:
    """Return the table that holds a topic as columns ``/topic/field``, as PlotJuggler exports them."""
    if log.kind == "table" and len(log.types) == 1:
        (table,) = log.types
        if _under(log.columns(table), name):
            return table
    raise _missing(log, name, key)


def _under(columns: Sequence[str], topic: str) -> list[str]:
    return [column for column in columns if plain(column).startswith(f"{plain(topic)}.")]


def _missing(log: Log, name: str, key: str) -> InputError:
    if isinstance(log, Tables) and name in log.refused:
        return log.refused[name]
    near = difflib.get_close_matches(name, log.types, n=1)
    guess = f" (did you mean {near[0]!r}?)" if near else ""
    return InputError(f"{key} is {name!r}, which {log.path} does not have{guess}; {_offer(log)}")


def _offer(log: Log) -> str:
    topics = [f"{topic} ({kind})" if log.kind == "bag" else topic for topic, kind in sorted(log.types.items())]
    refused = "".join(f"; {error}" for error in log.refused.values()) if isinstance(log, Tables) else ""
    return f"its topics are {listing(topics)}{refused}"


def _serves(log: Log, config: Config, role: str, topic: str) -> bool:
    try:
        _columns(log, config, role, topic, [])
    except InputError:
        return False
    return True


def _columns(log: Log, config: Config, role: str, topic: str, notes: list[str]) -> dict[str, Any]:
    """Return the parameters that name a table's or a ULog topic's columns, with the columns' own spelling."""
    section, columns, key = getattr(config, role), log.columns(topic), f"{role}.fields"
    own = _under(columns, section.topic)
    named = [split_unit(name, columns) if log.kind == "table" else (name, "") for name in section.fields]
    fields = tuple(_column(columns, own, name, key, topic) + f":{unit}" * bool(unit) for name, unit in named)
    meanings = READINGS[config.model].columns.get(role, ())
    if not fields and meanings:
        by_name = pose_columns if role == "state" else command_columns
        fields = by_name(own) or by_name(columns) or _by_position(log, topic, section.time, len(meanings))
        notes.append(f"{key} are {', '.join(fields)}")
    if not fields:
        meaning = f" ({', '.join(meanings)})" if meanings else ""
        raise InputError(
            f"set {key}{meaning} to say what to read from {topic}; its fields are {listing(columns)}"
            + (_other_model(log, config) if role == "state" else "")
        )
    chosen: dict[str, Any] = {key: fields}
    if role == "state" and section.fields:
        spelling = dict(zip(section.fields, fields, strict=True))
        chosen["state.angles"] = [spelling[name] for name in section.angles]
        chosen["markers.fields"] = [spelling[name] for name in config.markers.fields]
    if "turn rate" in meanings and section.turn == "auto" and is_steering(fields[-1]):
        chosen["input.turn"] = "steering"
        notes.append(f"{fields[-1]} is taken as a steering angle (input.turn)")
    return chosen


def _column(columns: Sequence[str], own: Sequence[str], name: str, key: str, topic: str) -> str:
    ends = [column for column in own if plain(column).endswith(f".{plain(name)}")]
    exact = name in columns or name.isdecimal()
    return ends[0] if len(ends) == 1 and not exact else find_column(columns, name, key, topic)


def _by_position(log: Log, topic: str, time: tuple[str, ...], count: int) -> tuple[str, ...]:
    """Return the columns beside the time, if their names say nothing and they are just as many as are needed."""
    if not isinstance(log, Tables) or pose_columns(log.columns(topic)) or command_columns(log.columns(topic)):
        return ()
    times = log.timing(Request(topic, time=time)).columns
    rest = tuple(name for index, name in enumerate(log.columns(topic)) if index not in times)
    return rest if times and len(rest) == count else ()
