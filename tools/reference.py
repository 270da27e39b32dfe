"""Writes the tables of the reference anew, from the definitions of the parameters and the reasons.

python -m tools.reference docs/reference.md
"""

from __future__ import annotations

import re
import sys
from pathlib import Path

from ccg_monitor.config import PARAMETERS
from ccg_monitor.reasons import Catalogue, Hint, Restraint, Unknown, Violation


def with_tables(page: str) -> str:
    """Return the page with today's tables, each between its two marks."""
    tables = {
        "parameters": _parameters(),
        "violations": _reasons(Violation),
        "unknown": _reasons(Unknown),
        "restraints": _reasons(Restraint),
        "hints": _reasons(Hint),
    }
    for name, (head, *body) in tables.items():
        start, end = f"<!-- {name} -->\n", f"<!-- end of {name} -->\n"
        rows = [[cell.replace("|", "\\|") for cell in row] for row in (head, ["---"] * len(head), *body)]
        table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
        page = page[: page.index(start)] + start + table + page[page.index(end) :]
    return page


def _parameters() -> list[list[str]]:
    rows = [["Parameter", "Default", "Meaning"]]
    twins = {key: key.replace("scan.", "sources.NAME.") for key in PARAMETERS if key.startswith("scan.")}
    del twins["scan.topic"]  # the others are one definition
    for key, parameter in PARAMETERS.items():
        if key in twins:
            continue
        keys = [*(twin for twin, same in twins.items() if same == key), key]
        values = [f"`{choice}`" for choice in parameter.choices if f"`{choice}`" not in parameter.description]
        choices = f" One of {', '.join(f'`{choice}`' for choice in parameter.choices)}." if values else ""
        names = ", ".join(f"`{name}`{'*' * parameter.live}" for name in keys)
        rows.append([names, _shown(parameter.default), parameter.description + choices])
    rows.append(["`profiles.NAME.KEY`*", "none", "The value of a live parameter in that profile."])
    return rows


def _reasons(catalogue: type[Catalogue]) -> list[list[str]]:
    rows = [["Cause", "Text"]]
    for entry in catalogue:
        text = re.sub(r"\{(\w+)[^}]*\}", lambda blank: blank[1].upper(), entry.template)
        rows.append([f"`{entry.word}`", f"{text}. {entry.note}" if entry.note else text])
    return rows


def _shown(value: object) -> str:
    if value in ("", ()):
        return "none"
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    return f"`{list(value) if isinstance(value, tuple) else value}`"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
