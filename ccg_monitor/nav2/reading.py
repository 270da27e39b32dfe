"""A Nav2 parameter file: which nodes it configures, and their values by type."""

from __future__ import annotations

import math
import re
from pathlib import Path

from ccg_monitor.config.file import read_nodes, scalar
from ccg_monitor.config.schema import corners_in
from ccg_monitor.errors import InputError

Values = dict[str, str | list[str]]


class Section:
    """The parameters of one node, or those beneath one of its keys. It notes which of them were asked for.

    A default of None means that Nav2 has none, so that the parameter must be there.
    """

    def __init__(self, node: str, values: Values, prefix: str = "", unread: dict[str, None] | None = None) -> None:
        self._node, self._values, self._prefix = node, values, prefix
        self._unread = dict.fromkeys(values) if unread is None else unread

    def __bool__(self) -> bool:
        return any(key.startswith(self._prefix) for key in self._values)

    def __contains__(self, key: str) -> bool:
        return self._prefix + key in self._values

    def __getitem__(self, name: str) -> Section:
        return Section(self._node, self._values, f"{self._prefix}{name}.", self._unread)

    def name(self, key: str = "") -> str:
        return (self._prefix + key).removesuffix(".")

    def unread(self) -> list[str]:
        """Return the keys that nothing has asked for, and count them as read."""
        keys = [key for key in self._unread if key.startswith(self._prefix)]
        for key in keys:
            del self._unread[key]
        return [key.removeprefix(self._prefix) for key in keys]

    def fault(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.name(key)} of {self._node} {problem}")

    def text(self, key: str, default: str | None = None) -> str:
        value = self._get(key, default)
        if isinstance(value, list):
            raise self.fault(key, "must be one value, not a list")
        return value

    def choice(self, key: str, choices: tuple[str, ...], default: str | None = None) -> str:
        if (word := self.text(key, default).lower()) not in choices:
            raise self.fault(key, f"is {word!r}; Nav2 has {', '.join(choices)}")
        return word

    def topic(self, key: str, default: str | None = None) -> str:
        return _relative(self.text(key, default))

    def topics(self, key: str) -> list[str]:
        return [_relative(topic) for topic in self.names(key, "")]

    def flag(self, key: str, default: bool) -> bool:
        value = scalar(self.text(key, str(default)), "bool")
        if not isinstance(value, bool):
            raise self.fault(key, f"must be true or false, not {value!r}")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        return self._number(key, self.text(key, None if default is None else repr(default)))

    def names(self, key: str, default: str | None = None) -> list[str]:
        """The collision monitor has lists of names; a costmap has them in one text, between spaces."""
        value = self._get(key, default)
        return list(dict.fromkeys(filter(None, value if isinstance(value, list) else re.split(r"[,\s]+", value))))

    def polygon(self, key: str) -> list[float]:
        """Return ``[x1, y1, ...]``, from the flat list of Humble and Iron or the later text. Empty if there is none."""
        value = self._get(key, "")
        if isinstance(value, list):
            return [self._number(key, item) for item in value]
        return corners_in(f"{self.name(key)} of {self._node}", value) if value else []

    def _get(self, key: str, default: str | None) -> str | list[str]:
        self._unread.pop(self._prefix + key, None)
        value = self._values.get(self._prefix + key, default)
        if value is None:
            raise self.fault(key, "is missing")
        if "$(" in str(value):
            raise self.fault(key, f"is {value!r}, which only a launch file can fill in; write its value there")
        return value

    def _number(self, key: str, text: str) -> float:
        value = scalar(text, "float")
        if not isinstance(value, float) or math.isnan(value):
            raise self.fault(key, f"must be a number, not {text!r}")
        return value


def _relative(topic: str) -> str:
    """Older bring-ups write out the namespace with a placeholder; a relative name does the same."""
    return re.sub(r"^/?<robot_namespace>/", "", topic)


class Nav2File:
    def __init__(self, path: Path) -> None:
        self._nodes = read_nodes(path)
        self._taken: set[str] = set()
        self.monitor = self.node("collision_monitor") or self._renamed_monitor()
        self.costmap = self.node("local_costmap")
        self.others = [heading for heading in self._nodes if heading not in self._taken]
        if not (self.monitor or self.costmap):
            found = f"only for {', '.join(self._nodes)}" if self._nodes else "nor a line 'ros__parameters:'"
            raise InputError(f"it has no parameters for collision_monitor or local_costmap, {found}")

    def node(self, name: str) -> Section:
        """Return a node's parameters, over those for every node; none if the file does not name it."""
        return self._merged(name, [heading for heading in self._nodes if heading.split("/")[-1].lower() == name])

    def _renamed_monitor(self) -> Section:
        headings = [
            heading
            for heading, values in self._nodes.items()
            if "polygons" in values and "detector" not in heading and "frequency" not in values
        ]
        return self._merged("the collision monitor", headings)

    def _merged(self, name: str, headings: list[str]) -> Section:
        if len({heading.strip("/") for heading in headings if "*" not in heading}) > 1:
            raise InputError(f"it configures {name} several times ({', '.join(headings)}); keep one")
        own: Values = {}
        self._taken.update(headings)
        for heading in sorted(headings, key=lambda heading: "*" not in heading):
            own |= self._nodes[heading]
        shared = self._nodes.get("/**", {}) if own else {}
        return Section(name, {**shared, **own}, unread=dict.fromkeys(own))
