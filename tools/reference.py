"""The parameters in words, for their descriptors and for the docs.

``python -m tools.reference docs/reference.md`` writes the table of that page anew.
"""

from __future__ import annotations

import sys
from pathlib import Path

from ccg_monitor.config import PARAMETERS, Parameter

START, END = "<!-- parameters -->\n", "<!-- end of parameters -->\n"
KINDS = {
    "bool": "true or false",
    "int": "whole number",
    "float": "number",
    "str": "text",
    "floats": "numbers",
    "strs": "names",
}


def allowed(parameter: Parameter) -> str:
    """Say which values a parameter takes."""
    if parameter.choices:
        return ", ".join(parameter.choices)
    words = KINDS[parameter.kind]
    if parameter.longest < Parameter.longest:
        words = f"up to {parameter.longest} {words}"
    if parameter.low > Parameter.low:
        words += f" from {parameter.low:g}"
    if parameter.high < Parameter.high:
        words += f" to {parameter.high:g}"
    return words


def with_table(page: str) -> str:
    """Return the page with today's table of parameters between its two marks."""
    rows = [("Parameter", "Default", "Values", "Live", "Meaning"), ("---",) * 5]
    for key, parameter in PARAMETERS.items():
        live = "yes" if parameter.live else ""
        meaning = parameter.description.replace("|", "\\|")
        rows.append((f"`{key}`", _shown(parameter.default), allowed(parameter), live, meaning))
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return page[: page.index(START)] + START + table + page[page.index(END) :]


def _shown(value: object) -> str:
    if value in ("", ()):
        return "none"
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    return f"`{list(value) if isinstance(value, tuple) else value}`"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_table(path.read_text(encoding="utf-8")), encoding="utf-8")
