"""A summary in words, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ccg_monitor.reasons import Reason

Summary = Mapping[str, Any]
MOST_TIMES = 5


def counted(count: int, noun: str) -> str:
    return f"{count or 'no':{',' if count else ''}} {noun}{'' if count == 1 else 's'}"


def share(part: float, whole: float) -> str:
    """Spell a share so that only none is 0% and only all is 100%."""
    if part in (0, whole):
        return "100%" if part else "0%"
    return f"{min(max(100 * part / whole, 0.1), 99.9):.1f}%"


def statuses(summary: Summary) -> str:
    counts = summary["status_counts"]
    return ", ".join(f"{status} {share(count, sum(counts.values()))}" for status, count in counts.items())


def is_judged(summary: Summary) -> bool:
    return any(count for status, count in summary["status_counts"].items() if status != "unknown")


def unjudged(summary: Summary) -> str:
    """Say why every verdict is unknown, with the commonest reason's advice."""
    cause = next(iter(summary["unknown_reasons"]), None)
    return "every verdict is unknown" + (f" ({summary['unknown_examples'][cause]})" if cause else "")


def changes(summary: Summary) -> str:
    count, times = summary["learned"]["changes"], summary["learned"]["changes_at"]
    when = ", ".join(f"{time:.1f}" for time in times[:MOST_TIMES])
    which = "the first " if count > MOST_TIMES else ""
    return f"{counted(count, 'change')} of dynamics" + (f", {which}at {when} s" if times else "")


def alarms(summary: Summary) -> str:
    found = summary["alarms"]
    if not found["count"]:
        return "no alarms" if is_judged(summary) else f"no alarms, because {unjudged(summary)}"
    first = found["first"][0]
    which = "the first " if found["count"] > 1 else ""
    return f"{counted(found['count'], 'alarm')}, {which}at {first['start']:.1f} s ({Reason(first['reason']).headline})"


def violations(summary: Summary) -> str:
    found = summary["violations"]
    if not found["count"]:
        return "no violation was seen" if is_judged(summary) else "no violation was seen, but nothing was judged either"
    leads = [violation["lead_time"] for violation in found["first"] if violation["lead_time"] is not None]
    lead = f", {'at least ' * (len(leads) > 1)}{min(leads):.3g} s ahead" if leads else ""
    missed = found["count"] - found["warned"]
    unknown = sum(violation["before"] == "unknown" for violation in found["first"])
    which = f" ({unknown} while the status was unknown)" if unknown else ""
    return f"{counted(found['count'], 'violation')} happened: {found['warned']} warned of{lead}; {missed} missed{which}"


def coverage(summary: Summary) -> str:
    audit = summary["audit"]
    if not audit["checked"]:
        return "no tube could be audited"
    held = share(audit["covered"], audit["checked"])
    moving = ""
    if 0 < audit["checked_moving"] < audit["checked"]:
        moving = f", {share(audit['covered_moving'], audit['checked_moving'])} of those in motion"
    return f"{held} of {counted(audit['checked'], 'tube')} held{moving} (stated: {100 * summary['confidence']:g}%)"


def audit(summary: Summary) -> str:
    """Give coverage and width together: a tube that is wide enough always holds."""
    return coverage(summary) + (f"; {widths(summary)}" if summary["audit"]["half_width"] else "")


def widths(summary: Summary) -> str:
    found, horizon = summary["audit"]["half_width"], summary["parameters"]["horizon"]
    if summary["model"] == "planar":
        return f"median radius {found[0]:.2g} m at {horizon:g} s"
    named = [f"{name} {width:.3g}" for name, width in zip(summary["state_fields"], found, strict=False)]
    return f"median half-width at {horizon:g} s: {', '.join(named[:4])}{', ...' * (len(named) > 4)}"


def guard(summary: Summary) -> str:
    commands, found = summary["guard"]["commands"], summary["guard"]["interventions"]
    if not found["count"]:
        return f"would have passed all {counted(commands['pass'], 'command')}"
    times = "once," if found["count"] == 1 else f"{counted(found['count'], 'time')}, first"
    return (
        f"would have stepped in {times} at {found['first'][0]['start']:.1f} s; "
        f"{share(commands['pass'], sum(commands.values()))} of the commands pass unchanged"
    )


def summary_lines(summary: Summary) -> list[str]:
    total = sum(summary["status_counts"].values())
    rows = [("status", statuses(summary)), ("alarms", alarms(summary))]
    if summary["violations"]["count"]:
        rows.append(("outcome", violations(summary)))
    rows.append(("audit", audit(summary)))
    if summary["learned"]["changes"]:
        rows.append(("model", f"noticed {changes(summary)}"))
    if summary["unknown_reasons"]:
        causes = list(summary["unknown_reasons"].items())[:2]
        rows.append(("unknown", "; ".join(f"{cause} ({share(count, total)})" for cause, count in causes)))
    if "guard" in summary:
        rows.append(("guard", guard(summary)))
    rows += [("" if number else "chosen", note) for number, note in enumerate(summary["notes"])]
    heading = f"{summary['log']}: {summary['duration']:.1f} s, {counted(total, 'verdict')}"
    return [heading, *(f"  {name:<8} {text}" for name, text in rows)]
