"""The findings on the brakes as text and as a plot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ccg_monitor.brakes.fleet import NOTABLE, lengths
from ccg_monitor.replay import braking_text

Findings = Mapping[str, Any]


def lines(found: Findings) -> Iterator[str]:
    for name, log in found["logs"].items():
        for profile, evidence in log["profiles"].items():
            about = [
                name,
                *[f"robot {log['robot']}"] * bool(log["robot"]),
                *[braking_text.title(profile)] * bool(profile),
            ]
            yield f"{', '.join(about)}: {evidence['driven']:.0f} s of driving, confidence {evidence['confidence']:g}"
            if rows := list(braking_text.rows(evidence)):
                widths = [max(map(len, column)) for column in zip(braking_text.HEADING, *rows, strict=True)]
                for row in (braking_text.HEADING, *rows):
                    yield "  " + "   ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
            yield from (f"  {remark}" for remark in braking_text.remarks(evidence))
            yield ""
    for trend in found["trends"]:
        way = "longer" if trend["change"] > 0 else "shorter"
        advice = " Check the brakes, the tyres and the load." * (trend["change"] > NOTABLE)
        change = f"{abs(trend['change']):.0%} {way}"
        yield f"Trend{_of(trend)}: of {trend['stops']} stops, the latest are {change} than the first.{advice}"
    for outlier in found["outliers"]:
        yield f"The stops{_of(outlier)} stand out: they are {outlier['excess']:.0%} longer than the others'."
    if len(found["logs"]) > 1 and not found["outliers"]:
        yield "No robot stands out."


def _of(finding: Mapping[str, Any]) -> str:
    return f" of {finding['robot']}" * bool(finding["robot"]) + f" in {braking_text.title(finding['profile'])}" * bool(
        finding["profile"]
    )


def plot(found: Findings, path: Path) -> None:
    from ccg_monitor.replay.report.braking import draw_stops
    from ccg_monitor.replay.report.drawing import new_figure, save, styled

    logs, stops = found["logs"], lengths(found["logs"])
    named = {
        (log["robot"] or name, profile): evidence
        for name, log in logs.items()
        for profile, evidence in log["profiles"].items()
    }
    with styled():
        figure = new_figure(11.0, 4.2)
        by_speed, by_time = figure.subplots(1, 2)
        draw_stops(by_speed, {" ".join(key).strip(): evidence for key, evidence in named.items()})
        by_speed.set_title("Measured stops (dots), and what the guard allows for")
        span = stops[-1]["stamp"] - stops[0]["stamp"] if stops else 0.0
        unit, seconds = ("days", 86400) if span > 172_800 else ("hours", 3600) if span > 7200 else ("minutes", 60)
        for number, key in enumerate(named):
            own = [stop for stop in stops if (stop["who"], stop["profile"]) == key]
            times = [(stop["stamp"] - stops[0]["stamp"]) / seconds for stop in own]
            by_time.plot(times, [stop["length"] for stop in own], "o", color=f"C{number}", markersize=4)
        by_time.set(
            xlabel=f"{unit} since the first stop",
            ylabel="distance over the usual one",
            ylim=(0, None),
            title="Over time",
        )
        save(figure, path)
