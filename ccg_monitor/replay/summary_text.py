"""A summary in words, for the terminal and the report alike."""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import Enum
from typing import Any

from ccg_monitor.reasons import Reason

Summary = Mapping[str, Any]
MOST_TIMES = 5
FEW_AUDITS = 10  # horizons of motion, below which an audit says little
ASSUMPTIONS = {
    "hold": "assuming that the last command goes on",
    "brake": "taking the robot to brake",
    "bounds": "for any command within future.lower and future.upper",
    "learned": "for the commands that tend to follow",
    "path": "for a controller that follows the path",
}


class Trust(Enum):
    """Whether the predictions can be believed on this robot."""

    HELD = "its predictions held as often as stated"
    WITHIN_CHANCE = "its predictions held as often as stated, within chance"
    UNTESTED = "there was too little motion to test its predictions"
    MISSED = "its predictions missed more often than stated"
    FALSE_SAFE = "a violation followed a safe verdict"


def trust(summary: Summary) -> Trust:
    if any(violation["before"] == "safe" for violation in summary["violations"]["first"]):
        return Trust.FALSE_SAFE
    return _tested(summary, summary["audit"]["checked_moving"], summary["audit"]["covered_moving"])


def is_misassumed(summary: Summary) -> bool:
    """Tell whether the model is right, but the published tubes miss because they assume the wrong commands."""
    published, trusted = summary["published"], trust(summary) in (Trust.HELD, Trust.WITHIN_CHANCE)
    settings = summary["parameters"]
    if settings["future.policy"] == "brake" or (
        settings["guard.enabled"] and settings.get("guard.method") == "nearest"
    ):
        return False  # those are tubes of a stop, which seldom follows
    return trusted and _tested(summary, published["checked"], published["covered"]) is Trust.MISSED


def _tested(summary: Summary, checked: int, covered: int) -> Trust:
    """Chance is two standard deviations. Tubes overlap in time, so one surprise spoils a horizon's worth of them."""
    steps = max(1.0, summary["parameters"]["horizon"] / summary["parameters"]["period"])
    expected = (1 - summary["confidence"]) * checked
    if checked < FEW_AUDITS * steps:
        return Trust.UNTESTED
    if covered >= summary["confidence"] * checked:
        return Trust.HELD
    return Trust.WITHIN_CHANCE if checked - covered <= expected + 2 * math.sqrt(expected * steps) else Trust.MISSED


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
    if not found["count"] and summary["status_counts"]["unsafe"]:
        return "the log shows no violation itself, but few sensors can see a contact"
    if not found["count"]:
        return "no violation was seen" if is_judged(summary) else "no violation was seen, but nothing was judged either"
    count, warned, first = found["count"], found["warned"], found["first"]
    leads = [violation["lead_time"] for violation in first if violation["lead_time"] is not None]
    lead = f", {'at least ' * (len(leads) > 1)}{min(leads):.3g} s ahead" if leads else ""
    happened = f"the robot really broke a constraint {'once' if count == 1 else counted(count, 'time')}"
    if warned == count:
        return f"{happened}, and the monitor warned {'of it' if count == 1 else 'each time'}{lead}"
    unknown = sum(violation["before"] == "unknown" for violation in first)
    missed = f"{happened}; the monitor missed {'it' if count == 1 else count - warned}"
    missed += f" ({'' if count == 1 else f'{unknown} '}while the status was unknown)" * bool(unknown)
    return missed + f", and warned of {warned}{lead}" * bool(warned)


def answer(summary: Summary) -> tuple[str, str]:
    """Say whether the drive was safe, with the status whose colour that has."""
    counts, found, period = summary["status_counts"], summary["violations"], summary["parameters"]["period"]
    total = sum(counts.values())
    ending = ", and the log ends in an alarm" * (summary["last_status"] in ("warning", "unsafe"))
    if found["count"]:
        times = "once" if found["count"] == 1 else f"{counted(found['count'], 'time')}, first"
        first = found["first"][0]
        return "unsafe", f"Not safe: a constraint was broken {times} at {first['time']:.1f} s ({first['cause']})."
    if counts["unsafe"]:
        return "unsafe", f"Not safe: a violation lay straight ahead for {counts['unsafe'] * period:,.1f} s{ending}."
    if counts["warning"]:
        return "warning", f"Close: a violation was possible for {counts['warning'] * period:,.1f} s{ending}."
    if 2 * counts["safe"] < total or not total:
        return "unknown", f"Not known: {share(counts['unknown'], total)} of the log could not be judged."
    return "safe", f"Safe in the {share(counts['safe'], total)} of the log that could be judged."


def tube_meaning(summary: Summary) -> str:
    horizon, what = summary["parameters"]["horizon"], "robot" if summary["model"] == "planar" else "state"
    return f"a tube is everywhere the {what} may be in the next {horizon:g} s; it holds if the {what} stays inside"


def coverages(summary: Summary) -> list[str]:
    """Say how many tubes held: those for the commands that followed, and those that the verdicts were given on."""
    audit, published = summary["audit"], summary["published"]
    if not audit["checked"]:
        return ["no tube could be audited"]
    stated = f"the stated {100 * summary['confidence']:g}%"
    words = {
        Trust.HELD: f"which meets {stated}",
        Trust.WITHIN_CHANCE: f"within chance of {stated}",
        Trust.UNTESTED: f"too little motion to test {stated}",
        Trust.MISSED: f"below {stated} by more than chance",
    }
    moving = audit["checked_moving"], audit["covered_moving"]
    held = f"{share(audit['covered'], audit['checked'])} of {counted(audit['checked'], 'tube')} held"
    if 0 < moving[0] < audit["checked"]:
        held += f", {share(moving[1], moving[0])} of those in motion"
    lines = [f"for the commands really sent: {held}, {words[_tested(summary, *moving)]}"]
    if checked := published["checked"]:
        policy, found = summary["parameters"]["future.policy"], _tested(summary, checked, published["covered"])
        note = "because other commands followed" if is_misassumed(summary) else words[found]
        held = f"{share(published['covered'], checked)} of {checked:,} in motion held"
        lines.append(f"as published, {ASSUMPTIONS[policy]}: {held}, {note}")
    return lines


def response(found: Mapping[str, Any], summary: Summary) -> str:
    state, command = found["state"], found["input"]
    if command in summary["learned"]["unexcited"]:
        return f"{state}: not known, since {command} varied too little"
    if not math.isfinite(found["gain"]):
        return f"{state}: answers most to {command}, and does not settle"
    figures = f"delay {found['delay']:.2f} s, lag {found['lag']:.2f} s, gain {found['gain']:.3g}"
    return f"{state}: follows {command} with {figures}"


def widths(summary: Summary) -> str:
    """Give this with the coverage: a tube that is wide enough always holds."""

    def spelt(found: list[float]) -> str:
        if summary["model"] == "planar":
            return f"{found[0]:.2g} m"
        named = [f"{name} {width:.3g}" for name, width in zip(summary["state_fields"], found, strict=False)]
        return f"{', '.join(named[:4])}{', ...' * (len(named) > 4)}"

    what, published = "radius" if summary["model"] == "planar" else "half-width", summary["published"]["half_width"]
    text = f"median {what} at {summary['parameters']['horizon']:g} s: {spelt(summary['audit']['half_width'])}"
    return text + (f" (as published: {spelt(published)})" if published else "")


def guard(summary: Summary) -> str:
    if not (real := summary["guard"].get("recorded")):
        return _advice(summary)
    did = f"passed {real['pass']:,}, slowed {real['slow']:,} and stopped {real['stop']:,}"
    if summary["parameters"].get("guard.method") == "nearest":
        did = f"passed {real['pass']:,} and corrected {real['slow'] + real['stop']:,}"
    return f"{_advice(summary)}. The guard that was recorded really {did}"


def _advice(summary: Summary) -> str:
    commands, found = summary["guard"]["commands"], summary["guard"]["interventions"]
    if not found["count"]:
        return f"would have passed all {counted(commands['pass'], 'command')}"
    times = "once," if found["count"] == 1 else f"{counted(found['count'], 'time')}, first"
    return (
        f"would have stepped in {times} at {found['first'][0]['start']:.1f} s; "
        f"{share(commands['pass'], sum(commands.values()))} of the commands pass unchanged"
    )


def sensors(summary: Summary) -> list[str]:
    """Say what matching each sensor against the map has shown, where that differs from what its driver states."""
    lines = []
    for sensor in summary.get("sensors", ()):
        offset, (x, y, yaw) = sensor["stamp_offset"], sensor["mount_error"]
        findings = {
            f"its stamps are {abs(offset):.2f} s {'late' if offset < 0 else 'early'}": abs(offset) > 0.03,
            "it sweeps the other way than it says": sensor["sweep"] == "reversed",
            "it is mirrored": sensor["mirrored"],
            f"its mount is off by {math.hypot(x, y):.2f} m and {math.degrees(yaw):.0f}°": x or y or yaw,
            f"it has returned nothing within {sensor['least_range']:.2f} m": sensor["least_range"],
        }
        if found := [text for text, holds in findings.items() if holds]:
            lines.append(f"{sensor['topic']} ({sensor['frame']}): {', '.join(found)}, which is allowed for")
    return lines
