"""The pieces of the page. Names from a log or a parameter file stay text."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ccg_monitor.replay.report.drawing import WIDE, image

OPEN_ROWS = 12  # of a table; the rest are folded away


class Html(str):
    """Markup of our own. Any other text is escaped on its way into the page."""


def tag(name: str, *children: object, kind: str = "", **attributes: str) -> Html:
    inside = "".join(child if isinstance(child, Html) else html.escape(str(child)) for child in children)
    named = {"class": kind} | {key.replace("_", "-"): value for key, value in attributes.items()}
    spelt = "".join(f' {key}="{html.escape(value)}"' for key, value in named.items() if value)
    return Html(f"<{name}{spelt}>{inside}</{name}>")


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def badge(status: str) -> Html:
    return tag("span", status, kind=f"status {status}")


def quantity(value: float | None, unit: str = "") -> str:
    return "–" if value is None or not math.isfinite(value) else f"{value:.3g} {unit}".strip()


def table(heading: Sequence[str], rows: Sequence[Sequence[object]], total: int = 0) -> Iterator[Html]:
    def block(part: Iterable[Sequence[object]]) -> Html:
        cells = [[tag("td", cell, data_name=name) for name, cell in zip(heading, row, strict=True)] for row in part]
        lines = [tag("tr", *row) for row in cells]
        return tag("div", tag("table", tag("tr", *(tag("th", cell) for cell in heading)), *lines), kind="scroll")

    yield block(rows[:OPEN_ROWS])
    if rows[OPEN_ROWS:]:
        yield tag("details", tag("summary", f"{len(rows) - OPEN_ROWS} more"), block(rows[OPEN_ROWS:]))
    if total > len(rows):
        yield tag("p", f"These are the first {len(rows)} of {total:,}; the CSV files hold every row.", kind="aside")


def moment(time: float, text: str) -> Html:
    """Return a text that takes the player to a time when it is clicked."""
    return Html(f'<button type="button" class="moment" data-time="{time:.6f}" disabled>{html.escape(text)}</button>')


def captioned(figure: Any, caption: str, *, timed: bool = False, at: float | None = None) -> Html:
    """``timed`` says that the figure's axis is the whole log's time, and ``at`` that it shows one moment."""
    words = caption if at is None else moment(at, caption)
    kind = "scroll wide" if figure.get_figwidth() > WIDE / 2 else ""  # shrunk to a phone, its labels could not be read
    return tag("figure", tag("div", Html(image(figure, caption, timed=timed)), kind=kind), tag("figcaption", words))
