"""ROS 2 parameter files and ``--set``, as dotted keys with values.

A value is read as the kind that its parameter has, not as YAML would guess: ``y`` is a field's name and ``1e-4`` a
number. Where ROS would guess otherwise and fail, there is a warning.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from ccg_monitor.config import definition
from ccg_monitor.config.schema import is_corner_text
from ccg_monitor.errors import InputError
from ccg_monitor.files import open_text

NODE = "ccg_monitor"
HEADING = f"/**/{NODE}"
SECTION = "ros__parameters"
OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")  # every node has these
TRUE, FALSE = ("true", "yes", "on", "y"), ("false", "no", "off", "n")
NOTHING = ("", "~", "null", "Null", "NULL")
DEEPEST = 8
# A field such as data[0] in a list. YAML wants it quoted, which is easily lost on the way through a shell.
INDEXED = re.compile(r"((?:^\[|,)\s*)((?:[\w.]+\[[\w/-]+\])+[\w.]*)(?=\s*[,\]])")


@dataclass
class Parameters:
    values: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def load_parameters(file: Path | None = None, settings: Sequence[str] = ()) -> Parameters:
    """Read a parameter file, then ``KEY=VALUE`` settings over it. Each key and value is checked on its own."""
    parameters = _read_file(file) if file else Parameters()
    for setting in settings:
        key, equals, text = (part.strip() for part in re.sub(r"^([\w.]+):=", r"\1=", setting).partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, not {setting!r}")
        if is_corner_text(text) and text.strip("[] "):
            text = f'"{text}"'
        try:
            node = yaml.compose(INDEXED.sub(r'\1"\2"', text), yaml.SafeLoader)
        except (yaml.YAMLError, RecursionError) as error:
            if text.startswith(("[", "{", "'", '"')):
                raise InputError(f"--set {setting}: the value is not valid YAML") from error
            node = None  # such as %time
        for name, value in _flatten(node or yaml.ScalarNode("", text), key):
            if not name.startswith(OF_ROS):
                parameters.values[name] = _value(name, value)
    return parameters


def read_nodes(file: Path) -> dict[str, dict[str, str | list[str]]]:
    """Return the parameters of every node in a file, by its heading, as they are written. Empty ones are left out."""
    nodes: dict[str, dict[str, str | list[str]]] = {}
    for document in _read_documents(file)[1]:
        for name, body in _headings(document, "", 0):
            values = nodes.setdefault(name, {})
            for key, node in _flatten(body, ""):
                if not _is_nothing(node):
                    values[key] = _written(node) if isinstance(node, yaml.ScalarNode) else _items(node)
    return nodes


def _items(node: yaml.Node) -> str | list[str]:
    """A list of lists, which is a polygon that has lost its quotes, becomes the text that it should have been."""
    flat = all(isinstance(item, yaml.ScalarNode) for item in node.value)
    return [_written(item) for item in node.value] if flat else _written(node)


def _written(node: yaml.Node, depth: int = 0) -> str:
    if isinstance(node, yaml.SequenceNode) and depth < 2:
        return f"[{', '.join(_written(item, depth + 1) for item in node.value)}]"
    return str(node.value).strip() if isinstance(node, yaml.ScalarNode) else "..."


def _read_documents(file: Path) -> tuple[str, list[yaml.Node]]:
    try:
        with open_text(file) as stream:
            text = stream.read().replace("\u00a0", " ").rstrip("\x1a\0")
        documents = [node for node in yaml.compose_all(text, yaml.SafeLoader) if not _is_nothing(node)]
    except OSError as error:
        raise InputError(f"the parameter file {file} cannot be read: {error.strerror}") from error
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        advice = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        advice = "; in a list, quote a name that holds brackets" if "got '['" in str(error.problem) else advice
        raise InputError(f"{file}{where}: not valid YAML: {error.problem}{advice}") from error
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{file} is not valid YAML: {' '.join(str(error).split())}") from error
    return text, documents


def _read_file(file: Path) -> Parameters:
    text, documents = _read_documents(file)
    parameters = Parameters()
    faults = list(_file_faults(file, text))
    for _, body in _sections(documents, file, parameters.warnings):
        seen: set[str] = set()
        for key, node in _flatten(body, ""):
            try:
                if key.startswith(OF_ROS):
                    continue
                if key in seen:
                    parameters.warnings.append(f"{file} sets {key} twice; the later value counts")
                seen.add(key)
                parameters.values[key] = _value(key, node)
            except InputError as error:
                raise InputError(f"{file}, line {node.start_mark.line + 1}: {error}") from error
            faults += [f"{key} {fault}" for fault in _value_faults(key, node)]
    parameters.warnings += [f"ROS would reject {file}: {fault}" for fault in faults]
    return parameters


def _sections(documents: Sequence[yaml.Node], file: Path, warnings: list[str]) -> list[tuple[str, yaml.Node]]:
    """Return the headings that apply to the monitor with their parameters, those for every node first."""
    if not documents:
        raise InputError(f"the parameter file {file} is empty")
    if not all(isinstance(document, yaml.MappingNode) for document in documents):
        raise InputError(f"{file} is no parameter file: it should begin with '{HEADING}:' and '  {SECTION}:'")
    found = [section for document in documents for section in _headings(document, "", 0)]
    ours = [(name, body) for name, body in found if re.fullmatch(rf"(.*/)?({NODE}|\*\*?)", name, re.IGNORECASE)]
    if found and not ours:
        names = ", ".join(name for name, _ in found)
        raise InputError(f"{file} has no parameters for {NODE}, only for {names}; head them '{HEADING}:'")
    if not found:
        top = [(str(key.value), value) for key, value in documents[0].value]
        if any(name.lower().endswith((NODE, "**", "parameters")) for name, _ in top):
            raise InputError(f"{file} needs '{SECTION}:' (lower case, two underscores) indented under '{HEADING}:'")
        warnings.append(f"ROS would reject {file}: it lacks the lines '{HEADING}:' and '  {SECTION}:'")
        return [("", document) for document in documents]
    for name, _ in ours:
        if name == NODE:
            warnings.append(f"{file}: a node in a namespace would ignore the heading '{NODE}:'; use '{HEADING}:'")
    if len({name for name, _ in ours if "*" not in name and name.strip("/").count("/")}) > 1:
        raise InputError(f"{file} configures several monitors ({', '.join(name for name, _ in ours)}); keep one")
    stray = [
        str(key.value)
        for document in documents
        for key, value in document.value
        if not any(_headings(yaml.MappingNode("", [(key, value)]), "", 0))
    ]
    if stray:
        raise InputError(f"{file}: {stray[0]} is outside '{SECTION}:'; indent it beneath that line")
    return sorted(ours, key=lambda section: not section[0].endswith("*"))


def _headings(node: yaml.Node, name: str, depth: int) -> Iterator[tuple[str, yaml.Node]]:
    if isinstance(node, yaml.MappingNode) and depth < DEEPEST:
        entries = [(str(key.value), value) for key, value in node.value]
        beside = [key for key, _ in entries if key != SECTION]
        if name and beside and len(beside) < len(entries):
            raise InputError(f"{beside[0]} is beside '{SECTION}:' of {name}; indent it beneath that line")
        for key, value in entries:
            if key == SECTION and name:
                yield name, value
            else:
                yield from _headings(value, f"{name}/{key}" if name else key, depth + 1)


def _flatten(node: yaml.Node, key: str, depth: int = 0) -> Iterator[tuple[str, yaml.Node]]:
    if depth > DEEPEST:
        raise InputError(f"{key} is nested too deeply")
    if isinstance(node, yaml.MappingNode):
        for name, value in node.value:
            inner = key if name.value == "<<" else f"{key}.{name.value}".removeprefix(".").strip()
            yield from _flatten(value, inner, depth + 1)
    elif key:
        yield key, node


def _is_nothing(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value in NOTHING


def _value(key: str, node: yaml.Node) -> Any:
    parameter = definition(key)
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    if not all(isinstance(item, yaml.ScalarNode) for item in items):
        raise InputError(f"{key} must be one flat list, such as [x1, y1, x2, y2], or pairs in quotes")
    value: Any
    if _is_nothing(node):
        if parameter.kind not in ("str", "strs", "floats"):
            raise InputError(f"{key} has no value")
        value = ""
    elif isinstance(node, yaml.SequenceNode):
        if parameter.kind == "floats":
            _check_commas(key, items)
        value = [scalar(item.value, parameter.kind) for item in items]
    elif parameter.kind in ("floats", "strs") and "," in node.value and not getattr(node, "style", None):
        raise InputError(f"{key} is {node.value!r}; write a list in brackets, as [a, b], and decimals with a point")
    else:
        value = scalar(node.value, parameter.kind)
    return parameter.parse(key, value)


def scalar(text: str, kind: str) -> Any:
    """Return the value that a text has as a parameter of some kind, or the text if it has none."""
    word = text.strip().lower().replace("\u2212", "-")
    if kind == "bool":
        return word in TRUE if word in TRUE + FALSE else text
    if kind in ("str", "strs"):
        return text
    if re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", word) and not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", word):
        word = word.replace(",", ".")
    try:
        return float(word.replace(".inf", "inf").replace(".nan", "nan"))
    except ValueError:
        return text


def _check_commas(key: str, items: Sequence[yaml.Node]) -> None:
    """Refuse ``[0,5, 1,5]``, which is either four numbers or two with decimal commas."""
    pairs = [(a.value, b.value) for a, b in pairwise(items) if b.start_mark.index - a.end_mark.index == 1]
    could_be_decimals = all(b.isdecimal() and a.lstrip("-").isdecimal() for a, b in pairs)
    if 0 < len(pairs) < len(items) - 1 and could_be_decimals and not any("." in item.value for item in items):
        a, b = pairs[0]
        raise InputError(f"{key} holds {a},{b}: write {a}.{b} for one number, or put a space after the comma for two")


def _ros_type(node: yaml.Node) -> str:
    """Return the type that the parser of ROS gives a scalar."""
    text = node.value
    if getattr(node, "style", None) in ("'", '"'):
        return "text"
    if text.lower() in TRUE + FALSE and text in (text.lower(), text.upper(), text.capitalize()):
        return "boolean"
    if re.fullmatch(r"[-+]?\d+", text):
        return "integer"
    return "float" if re.fullmatch(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?(inf|nan))", text.lower()) else "text"


def _value_faults(key: str, node: yaml.Node) -> Iterator[str]:
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    kind, types = definition(key).kind, {_ros_type(item) for item in items}
    if _is_nothing(node):
        yield 'has no value; leave it out, or write ""'
    elif kind in ("str", "strs") and "boolean" in types:
        yield "holds a bare y, n, on or off, which is a boolean there; quote it"
    elif kind not in ("str", "strs") and "text" in types and items[0].value and not is_corner_text(items[0].value):
        yield "is text there; write it without quotes, in lower case, and decimals with a point"
    elif len(types) > 1:
        yield f"mixes {' and '.join(sorted(types))} in one list; " + (
            "quote each" if kind == "strs" else "write 0 as 0.0"
        )


def _file_faults(file: Path, text: str) -> Iterator[str]:
    if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, yaml.SafeLoader)):
        yield "it uses a YAML alias; write the value out"
    try:
        list(yaml.scan(file.read_bytes(), yaml.SafeLoader))
    except yaml.YAMLError:
        yield "it holds characters that YAML does not allow; save it as plain UTF-8"
