"""One definition per parameter, from which its validation, ROS descriptor and row in the docs follow."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ccg_monitor.errors import InputError

Kind = Literal["bool", "int", "float", "str", "floats", "strs"]
PLACEHOLDER = "NAME"
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_KIND_WORDS = {
    "bool": "true or false",
    "int": "whole number",
    "float": "number",
    "str": "text",
    "floats": "numbers",
    "strs": "names",
}


@dataclass(frozen=True)
class Parameter:
    """A setting. ``low`` and ``high`` bound a number or each number of a list; ``live`` ones can change at run time."""

    kind: Kind
    default: Any
    description: str
    choices: tuple[str, ...] = ()
    low: float = -1e12
    high: float = 1e12
    longest: int = 4096
    live: bool = False

    def parse(self, key: str, value: object) -> Any:
        """Return the value in its canonical type, or raise an error that names the key."""
        if self.kind in ("floats", "strs"):
            items: Sequence[object] = (
                corners_in(key, value) if self.kind == "floats" and is_corner_text(value) else _as_list(value)
            )
            if len(items) > self.longest:
                raise InputError(f"{key} has {len(items)} entries; the limit is {self.longest}")
            return tuple(self._number(key, v) if self.kind == "floats" else _field_name(key, v) for v in items)
        if self.kind == "bool":
            if not isinstance(value, bool):
                raise InputError(f"{key} must be true or false, not {value!r}")
            return value
        if self.kind == "str":
            return self._word(key, value)
        number = self._number(key, value)
        if self.kind == "int" and number != int(number):
            raise InputError(f"{key} must be a whole number, not {value!r}")
        return int(number) if self.kind == "int" else number

    def _number(self, key: str, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
            raise InputError(f"{key} must be {'numbers' if self.kind == 'floats' else 'a number'}, not {value!r}")
        if not self.low <= float(value) <= self.high:
            raise InputError(f"{key} must be from {self.low:g} to {self.high:g}, not {float(value):g}")
        return float(value)

    def _word(self, key: str, value: object) -> str:
        word = _field_name(key, value)
        if self.choices and word.lower() not in self.choices:
            raise InputError(f"{key} must be one of {', '.join(self.choices)}, not {value!r}")
        return word.lower() if self.choices else word


def is_corner_text(value: object) -> bool:
    """Tell Nav2's way to write a polygon, since ROS has no lists of lists: the text ``"[[x1, y1], ...]"``."""
    return isinstance(value, str) and re.match(r"\s*\[\s*[][]", value) is not None


def corners_in(key: str, text: object) -> list[float]:
    """Return ``[x1, y1, ...]`` for such a text."""
    pair = rf"\[\s*{_NUMBER}\s*,\s*{_NUMBER}\s*\]"
    if not re.fullmatch(rf"\s*\[\s*({pair}\s*(,\s*)?)*\]\s*", str(text)):
        raise InputError(
            f'{key} must be pairs of numbers with decimal points, "[[x1, y1], [x2, y2], ...]", not {text!r}'
        )
    return [float(number) for number in re.findall(_NUMBER, str(text))]


def _as_list(value: object) -> list[object]:
    if value is None or (isinstance(value, str) and not value):
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return list(value)
    return [value]


def _field_name(key: str, value: object) -> str:
    """Accept text, or a whole number, which is how a table's column can be named."""
    if isinstance(value, bool):
        raise InputError(f"{key} must be text, not {value!r}; YAML reads a bare y, n, on or off as a boolean: quote it")
    if not isinstance(value, str | numbers.Integral):
        raise InputError(f"{key} must be text, not {value!r}")
    return str(value).strip()


def setting(kind: Kind, default: Any, description: str, **options: Any) -> Any:
    """Declare a dataclass field as a parameter."""
    return dataclasses.field(default=default, metadata={"parameter": Parameter(kind, default, description, **options)})


def section(group: type) -> Any:
    """Declare a dataclass field as a group of parameters, ``field.key``."""
    return dataclasses.field(default_factory=group, metadata={"section": group})


def named_sections(group: type) -> Any:
    """Declare a dataclass field as any number of groups that the user names, ``field.NAME.key``."""
    return dataclasses.field(default_factory=dict, metadata={"named": group})


def overrides() -> Any:
    """Declare a dataclass field as any number of named sets of other parameters' values, ``field.NAME.other.key``."""
    return dataclasses.field(default_factory=dict, metadata={"overrides": True})


def parameters_of(group: type, prefix: str = "") -> Iterator[tuple[str, Parameter]]:
    """Yield every dotted key with its definition. A name that the user chooses shows as ``NAME``."""
    for field in dataclasses.fields(group):
        if "parameter" in field.metadata:
            yield prefix + field.name, field.metadata["parameter"]
        elif "section" in field.metadata:
            yield from parameters_of(field.metadata["section"], f"{prefix}{field.name}.")
        elif "named" in field.metadata:
            yield from parameters_of(field.metadata["named"], f"{prefix}{field.name}.{PLACEHOLDER}.")


def look_up(known: Mapping[str, Parameter], key: str) -> Parameter:
    """Return a key's definition, or raise an error that suggests the nearest key."""
    parts = key.split(".")
    name = parts[1] if len(parts) == 3 else PLACEHOLDER
    spelt = {candidate.replace(PLACEHOLDER, name): definition for candidate, definition in known.items()}
    if key in spelt:
        return spelt[key]
    same_end = [candidate for candidate in spelt if candidate.split(".")[-1] == parts[-1].lower()]
    nearest = difflib.get_close_matches(key.lower(), spelt, n=1, cutoff=0.7) or same_end
    nearest = nearest or difflib.get_close_matches(key.lower(), spelt, n=1, cutoff=0.45)
    raise InputError(f"unknown parameter {key!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else ""))


def build(group: type, values: Mapping[str, Any], prefix: str = "") -> Any:
    """Make a dataclass from parsed values with dotted keys."""
    arguments: dict[str, Any] = {}
    for field in dataclasses.fields(group):
        key = prefix + field.name
        if "section" in field.metadata:
            arguments[field.name] = build(field.metadata["section"], values, f"{key}.")
        elif "named" in field.metadata:
            names = sorted({other.split(".")[1] for other in values if other.startswith(f"{key}.")})
            arguments[field.name] = {name: build(field.metadata["named"], values, f"{key}.{name}.") for name in names}
        elif "overrides" in field.metadata:
            arguments[field.name] = {}
            for whole in sorted(other for other in values if other.startswith(f"{key}.")):
                _, name, rest = whole.split(".", 2)
                arguments[field.name].setdefault(name, {})[rest] = values[whole]
        elif key in values:
            arguments[field.name] = values[key]
    return group(**arguments)


def flatten(instance: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every dotted key of a dataclass with its value."""
    for field in dataclasses.fields(instance):
        key, value = prefix + field.name, getattr(instance, field.name)
        if "section" in field.metadata:
            yield from flatten(value, f"{key}.")
        elif "named" in field.metadata:
            for name, member in value.items():
                yield from flatten(member, f"{key}.{name}.")
        elif "overrides" in field.metadata:
            yield from ((f"{key}.{name}.{rest}", own) for name, values in value.items() for rest, own in values.items())
        else:
            yield key, value


def allowed(parameter: Parameter) -> str:
    """Say which values a parameter takes."""
    if parameter.choices:
        return ", ".join(parameter.choices)
    words = _KIND_WORDS[parameter.kind]
    if parameter.longest < Parameter.longest:
        words = f"up to {parameter.longest} {words}"
    if parameter.low > Parameter.low:
        words += f" from {parameter.low:g}"
    if parameter.high < Parameter.high:
        words += f" to {parameter.high:g}"
    return words
