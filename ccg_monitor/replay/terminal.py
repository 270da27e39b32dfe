"""What a replay prints: a judgement, the figures behind it, and the next thing to do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ccg_monitor.reasons import Hint
from ccg_monitor.replay import summary_text as text
from ccg_monitor.replay.summary_text import Summary, Trust, counted, is_judged, share

MOST_RESPONSES = 4


def judgement(summary: Summary) -> str:
    """Say in one line whether the result is good."""
    trust, violations, alarms = text.trust(summary), summary["violations"], summary["alarms"]["count"]
    if trust is Trust.FALSE_SAFE:
        return "Do not rely on the monitor here: it said safe just before the robot broke a constraint."
    held = "its model held, but the commands were often not as assumed" if text.is_misassumed(summary) else trust.value
    if not is_judged(summary) and not violations["count"]:
        why = next(iter(summary["unknown_reasons"]), "the log is empty")
        if not summary["audit"]["checked"]:
            return f"No result: the monitor could neither predict nor judge ({why})."
        return f"The monitor learned this robot, and {held}. It did not judge safety ({why})."
    if missed := violations["count"] - violations["warned"]:
        found = f"The monitor gave no warning of {counted(missed, 'violation')}"
    elif alarms:
        warned = "the one violation" if violations["count"] == 1 else "every violation"
        found = f"The monitor raised {counted(alarms, 'alarm')}" + f", in time for {warned}" * bool(violations["count"])
    else:
        found = "The monitor found no danger"
    if _is_mostly_unknown(summary):
        found += f", but could not judge {share(summary['status_counts']['unknown'], _total(summary))} of the log"
    return f"{found}; {held}."


class Step(NamedTuple):
    text: str
    section: str  # of the report that tells more
    time: float | None = None  # to look at


def next_step(summary: Summary, where: str = "") -> Step:
    """Name the one thing that is most worth doing. ``where`` is the place to look, if not in one of the files."""
    trust, violations, alarms = text.trust(summary), summary["violations"]["first"], summary["alarms"]["first"]
    where = where or ("the report" if "report.html" in summary["files"] else "verdicts.csv")
    if trust is Trust.FALSE_SAFE:
        time = next(violation["time"] for violation in violations if violation["before"] == "safe")
        advice = "check the footprint, and whether something came that was not seen"
        return Step(f"look at {time:.1f} s in {where}; {advice}", "player", time)
    if summary["unknown_reasons"] and _is_mostly_unknown(summary):
        cause, topic = next(iter(summary["unknown_reasons"])), summary["parameters"]["input.topic"]
        reason = summary["unknown_examples"][cause]
        if cause == "still learning":
            reason = f"replay a longer log, in which the robot follows commands on {topic}"
        elif cause == "nothing to check against":
            reason = f"to get verdicts, {reason.partition(': ')[2]}"
        return Step(reason, "statuses")
    if Hint.DEFAULT_FOOTPRINT(radius=summary["parameters"]["footprint.radius"]) in summary["warnings"]:
        size = "replay with the robot's real size, such as --set footprint.radius=0.22; every margin depends on it"
        return Step(size, "remarks")
    if trust is Trust.MISSED:
        when = "replay with the report to see when" if where == "verdicts.csv" else "see in the report when"
        return Step(
            f"{when} the tubes missed, and look there for slip, a bump or a second source of commands", "alarms"
        )
    if unwarned := [violation["time"] for violation in violations if violation["lead_time"] is None]:
        return Step(f"look at {unwarned[0]:.1f} s in {where}, to see why the status was unknown", "player", unwarned[0])
    if alarms:
        worst = next((alarm for alarm in alarms if alarm["status"] == "unsafe"), alarms[0])
        which = "first alarm" if worst is alarms[0] else "first unsafe alarm"
        return Step(f"look at {worst['start']:.1f} s in {where}, where the {which} begins", "player", worst["start"])
    if text.is_misassumed(summary) and summary["parameters"]["future.policy"] == "hold":
        policy = "replay with --set future.policy=learned, so that the verdicts allow for commands that change"
        return Step(policy, "trust")
    if trust is Trust.UNTESTED:
        return Step("replay a log with more motion, to test the predictions", "trust")
    start = "ccg-monitor inspect LOG --save-config robot.yaml writes a parameter file to start from"
    return Step(f"run it on the robot; {start}", "parameters")


def _total(summary: Summary) -> int:
    return int(sum(summary["status_counts"].values()))


def _is_mostly_unknown(summary: Summary) -> bool:
    return bool(2 * summary["status_counts"]["unknown"] > _total(summary))


def _verdict_rows(summary: Summary) -> Iterator[tuple[str, list[str]]]:
    if is_judged(summary):
        yield "status", [text.statuses(summary)]
        causes = list(summary["unknown_reasons"].items())[:2]
        yield "unknown", [f"{cause} ({share(count, _total(summary))})" for cause, count in causes]
        yield "alarms", [text.alarms(summary)]
    else:
        yield "safety", [f"not judged: {text.unjudged(summary)}"]
    yield "outcome", [text.violations(summary)] if summary["violations"]["count"] else []


def _model_rows(summary: Summary) -> Iterator[tuple[str, list[str]]]:
    responses = summary["learned"].get("responses", ())
    learned = [text.response(response, summary) for response in responses[:MOST_RESPONSES]]
    if responses[MOST_RESPONSES:]:
        learned.append(f"and {len(responses) - MOST_RESPONSES} more in summary.json")
    if summary["learned"]["changes"]:
        learned.append(f"noticed {text.changes(summary)}")
    yield "learned", learned
    yield "sensors", text.sensors(summary)
    if summary["audit"]["checked"]:
        widths = [text.widths(summary)] if summary["audit"]["half_width"] else []
        yield "tubes", [text.tube_meaning(summary), *text.coverages(summary), *widths]


def figure_lines(summary: Summary) -> list[str]:
    """Without verdicts, what was learned comes first."""
    verdicts, model = list(_verdict_rows(summary)), list(_model_rows(summary))
    rows = verdicts + model if is_judged(summary) else model + verdicts
    rows += [("guard", [text.guard(summary)] if "guard" in summary else []), ("chosen", summary["notes"])]
    lines = [f"  {'' if number else name:<8} {cell}" for name, cells in rows for number, cell in enumerate(cells)]
    return [f"{summary['log']}: {summary['duration']:.1f} s, {counted(_total(summary), 'verdict')}", *lines]


def summary_lines(summary: Summary, out: Path) -> list[str]:
    files = f"  report   {out / 'report.html'}" if "report.html" in summary["files"] else f"  files    {out}"
    return [judgement(summary), "", *figure_lines(summary), files, "", f"Next: {next_step(summary).text}"]


def batch_lines(summaries: Sequence[Summary], failed: int, table: Sequence[str]) -> list[str]:
    """Put a judgement of several logs before their table, and the next step for the worst of them after it."""
    kinds = {
        "with a violation that no alarm preceded": lambda s: s["violations"]["count"] > s["violations"]["warned"],
        "with predictions that missed too often": lambda s: text.trust(s) is Trust.MISSED,
        "with alarms": lambda s: s["alarms"]["count"] > 0,
        "mostly not judged": _is_mostly_unknown,
        "with no danger found": lambda s: True,
    }
    groups: dict[str, list[Summary]] = {kind: [] for kind in kinds}
    for summary in summaries:
        groups[next(kind for kind, applies in kinds.items() if applies(summary))].append(summary)
    parts = [f"{failed} failed"] * bool(failed) + [f"{len(some)} {kind}" for kind, some in groups.items() if some]
    worst = next((some[0] for some in groups.values() if some), None)
    step = "mend the errors above" if failed or worst is None else f"for {worst['log']}, {next_step(worst).text}"
    return [f"Of {counted(len(summaries) + failed, 'log')}: {', '.join(parts)}.", "", *table, "", f"Next: {step}"]
