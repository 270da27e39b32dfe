"""Measured stops beside the way that the guard allows for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ccg_monitor.replay import braking_text
from ccg_monitor.replay.braking_text import Evidence
from ccg_monitor.replay.report.drawing import label, new_figure
from ccg_monitor.replay.report.markup import Html, captioned, table, tag

CAPTION = (
    "Dots are full stops, from the zero command to the standstill. A line is the way that the guard allows for, "
    "which includes its own reaction."
)
MOST_NAMED = 10


def draw_stops(plot: Any, named: Mapping[str, Evidence]) -> None:
    """Draw the stops forwards and backwards against their speed, in a colour for each name."""
    for number, (name, evidence) in enumerate(named.items()):
        for direction, line, dot in (("forwards", "-", "o"), ("backwards", "--", "v")):
            own = evidence["directions"][direction]
            stops = [(stop["speed"], stop["distance"]) for stop in evidence["stops"] if stop["direction"] == direction]
            count = sum(speed < own["top_speed"] for speed, _ in own["assumed"]) + 1
            if own["top_speed"]:
                words = f"{label(name)}, {direction}".removeprefix(", ") if number < MOST_NAMED else None
                plot.plot(*zip((0, 0), *own["assumed"][:count], strict=True), line, color=f"C{number}", label=words)
            if stops:
                plot.plot(*zip(*stops, strict=True), dot, color=f"C{number}", markersize=4)
    plot.set(xlabel="speed (m/s)", ylabel="stopping distance (m)", xlim=(0, None), ylim=(0, None))
    if lines := [line for line in plot.lines if line.get_linestyle() != "None" and "wards" in line.get_label()]:
        plot.legend(lines, [line.get_label() for line in lines], loc="upper left")


def braking(profiles: Mapping[str, Evidence]) -> Iterator[Html]:
    if not any(way["top_speed"] for own in profiles.values() for way in own["directions"].values()):
        return
    yield tag("h3", "How far does it need to stop?")
    figure = new_figure(7.0, 3.2)
    draw_stops(figure.subplots(), profiles)
    yield captioned(figure, CAPTION)
    for name, evidence in profiles.items():
        if name or len(profiles) > 1:
            yield tag("p", tag("b", f"With {braking_text.title(name)}"))
        yield from table(braking_text.HEADING, list(braking_text.rows(evidence)))
        yield from (tag("p", remark) for remark in braking_text.remarks(evidence))
