"""The parameter file that is being written, and the remarks that go with it."""

from __future__ import annotations

import json
import math
import re
import textwrap
from typing import Any

from ccg_monitor.config.file import HEADING, SECTION
from ccg_monitor.nav2.reading import Section

WIDTH = 116


class Draft:
    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.remarks: list[str] = []
        self._lines: list[str] = []

    def paragraph(self, comment: str) -> None:
        self._lines += ["", *_comment(comment)]

    def set(self, key: str, value: Any, comment: str = "") -> None:
        self.values[key] = value
        self._lines.append(f"{key}: {_yaml(value)}" + (f" # {_printable(comment)}" if comment else ""))

    def own_topic(self, key: str, topic: str, comment: str) -> None:
        """Set a topic that each robot has for itself. Nav2's files for several robots name some without a namespace."""
        if re.fullmatch(r"/(odom|odometry/\w+|local_costmap/\w+)", topic):
            self.remarks.append(f"{key} is {topic[1:]} and not {topic}, so that it follows the robot's namespace")
            topic = topic[1:]
        self.set(key, topic, comment)

    def suggest(self, key: str, value: Any, comment: str) -> None:
        self._lines.append(f"# {key}: {_yaml(value)} # {comment}")

    def drop(self, section: Section, key: str, why: str) -> None:
        """Remark that a parameter, or with no key the whole section, is not carried over."""
        self.remarks.append(f"no counterpart for {section.name(key)}: {why}")
        if not key:
            section.unread()

    def free_name(self, family: str, wanted: str) -> str:
        """Return a name for one of our sections that ROS accepts and that no other has."""
        name = re.sub(r"\W", "_", wanted, flags=re.ASCII)
        while any(key.startswith(f"{family}.{name}.") for key in self.values):
            name += "_"
        return name

    def text(self, title: str) -> str:
        body = [f"    {line}".rstrip() for line in self._lines[1:]]
        return "\n".join([*_comment(title), f"{HEADING}:", f"  {SECTION}:", *body, ""])


def _printable(text: str) -> str:
    return re.sub(r"[^ -~]", "?", text)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(_printable(text), WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def _yaml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, float) and math.isinf(value):
        return repr(value).replace("inf", ".inf")
    return json.dumps(value)
