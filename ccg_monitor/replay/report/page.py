"""The page: were there alarms, can the monitor be trusted here, and what did it learn."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ccg_monitor.config import definition
from ccg_monitor.replay import summary_text, terminal
from ccg_monitor.replay.report import from_above, over_time, player
from ccg_monitor.replay.report.braking import braking
from ccg_monitor.replay.report.digest import Digest
from ccg_monitor.replay.report.document import document
from ccg_monitor.replay.report.drawing import styled
from ccg_monitor.replay.report.markup import Html, badge, captioned, moment, quantity, sentence, table, tag
from ccg_monitor.replay.summary_text import Summary, Trust, counted, share

TRUST = {
    Trust.HELD: ("safe", "The model held as stated"),
    Trust.WITHIN_CHANCE: ("safe", "The model held as stated, within chance"),
    Trust.UNTESTED: ("unknown", "Too little motion to tell"),
    Trust.MISSED: ("unsafe", "The tubes missed more often than stated"),
    Trust.FALSE_SAFE: ("unsafe", "No: a violation followed a safe verdict"),
}
PLANAR_UNITS = {"forward": "m/s", "sideways": "m/s", "turn": "rad/s"}


def write_report(path: Path, summary: Summary, digest: Digest, epilogue: Iterable[Html] = ()) -> None:
    name = Path(summary["log"]).name or summary["log"]
    with styled():
        body = [
            *_opening(name, summary),
            *player.of_replay(digest, terminal.next_step(summary, "the player").time),
            *_overview(summary),
            *_alarms(summary, digest),
            *_trust(summary, digest),
            *_learned(summary),
            *braking(summary["brakes"]),
            *epilogue,
            *_parameters(summary),
        ]
    text = document(f"{name}: safety monitor report", body, has_player=digest.row >= 0)
    path.write_text(text, encoding="utf-8", errors="replace")


def _opening(name: str, summary: Summary) -> Iterator[Html]:
    (status, answer), step = summary_text.answer(summary), terminal.next_step(summary, "the player")
    link = tag("a", step.text, href=f"#{step.section}", data_time="" if step.time is None else f"{step.time:.6f}")
    yield tag("h1", name)
    parts = tag("b", answer), terminal.judgement(summary), tag("p", "Next: ", link, ".")
    yield tag("div", *parts, kind=f"card {status}", id="answer")


def _overview(summary: Summary) -> Iterator[Html]:
    settings, counts = summary["parameters"], summary["status_counts"]
    yield tag(
        "p",
        f"{summary['duration']:,.1f} s, {counted(sum(counts.values()), 'verdict')}. The {summary['model']} model, with "
        f"the state from {settings['state.topic']} and the input from {settings['input.topic']}, looking "
        f"{settings['horizon']:g} s ahead. {sentence(summary_text.tube_meaning(summary))}",
        kind="aside",
    )
    worst = next((status for status in ("unsafe", "warning", "safe") if counts[status]), "unknown")
    alarms = "Nothing was judged" if worst == "unknown" else counted(summary["alarms"]["count"], "alarm").capitalize()
    detail = summary_text.unjudged(summary) if worst == "unknown" else summary_text.violations(summary)
    widths = [f"their {summary_text.widths(summary)}"] if summary["audit"]["half_width"] else []
    audit = [*summary_text.coverages(summary), *widths]
    cards = [(worst, alarms, [detail]), (*TRUST[summary_text.trust(summary)], audit)]
    if worst == "unknown":
        cards.reverse()
    if "guard" in summary:
        cards.append(("guard", "The guard", [summary_text.guard(summary)]))
    shown = [
        tag("div", tag("b", head), " ".join(map(sentence, texts)), kind=f"card {color}") for color, head, texts in cards
    ]
    yield tag("div", *shown, kind="cards")
    if summary["warnings"]:
        yield tag("ul", *(tag("li", warning) for warning in summary["warnings"]), kind="remarks", id="remarks")
    if summary["notes"]:
        yield tag("p", f"Chosen from the log: {'; '.join(summary['notes'])}.", kind="aside")


def _alarms(summary: Summary, digest: Digest) -> Iterator[Html]:
    yield tag("h2", "Were there alarms?", id="alarms")
    yield tag("p", sentence(summary_text.alarms(summary)))
    margin = ", and the margin: the tube's least clearance, negative inside a constraint"
    has_margin = bool(np.isfinite(digest.margins.low).any())
    yield captioned(over_time.time_line(digest), f"Status over time{margin * has_margin}.", timed=True)
    names, alarms = summary["state_fields"], summary["alarms"]
    if alarms["count"]:
        rows = [
            (
                number,
                _span(alarm),
                badge(alarm["status"]),
                quantity(alarm["margin"], alarm["unit"]),
                quantity(alarm["time_to_violation"], "s"),
                alarm["reason"],
            )
            for number, alarm in enumerate(alarms["first"], 1)
        ]
        heading = ("No.", "When", "Worst", "Least margin", "First seen ahead", "Why")
        yield from table(heading, rows, alarms["count"])
    if digest.poses.items:
        caption = "The path, coloured by status, with a sample of its tubes. Numbers mark the alarms shown below."
        yield captioned(from_above.path_map(digest), caption if digest.close_ups else caption.partition(" Numbers")[0])
    if digest.states is not None:
        caption = "Each state within the tube that was predicted one horizon earlier, for the commands really sent."
        yield captioned(over_time.states_in_tubes(digest, names), caption, timed=True)
    if digest.close_ups:
        yield from _close_ups(summary, digest)
    if "guard" in summary:
        yield from _guard(summary)


def _span(event: Mapping[str, Any]) -> Html:
    return moment(event["start"], f"{event['start']:.1f} to {event['end']:.1f} s")


def _close_ups(summary: Summary, digest: Digest) -> Iterator[Html]:
    yield tag("h3", "Each alarm, close up")
    planar, total = summary["model"] == "planar", summary["alarms"]["count"]
    legend = (
        "In metres. The outline is the body, the strong colour its origin's tube, the pale one the room that the body "
        "may take, and crosses the points that caused the alarm. The black line is where the robot really went, "
        "and violet is where something that moves may go."
        if planar
        else "The tube in colour, the limit dashed, and in black what the state really did."
    )
    more = f" Shown are {len(digest.close_ups)} of the {total:,} alarms." if total > len(digest.close_ups) else ""
    yield tag("p", legend + more, kind="aside")
    figures = [
        captioned(
            from_above.planar_close_up(close_up, digest.config)
            if planar
            else over_time.linear_close_up(close_up, digest.config, summary["state_fields"]),
            f"No. {close_up.number}, {close_up.verdict.status.value} at {close_up.time:.1f} s: "
            f"{close_up.verdict.reason.headline}",
            at=close_up.time,
        )
        for close_up in digest.close_ups
    ]
    yield tag("div", *figures, kind="grid")


def _guard(summary: Summary) -> Iterator[Html]:
    yield tag("h3", "When the guard would have stepped in")
    is_real = "recorded" in summary["guard"]
    caveat = "Each command is judged anew, from where the recorded robot really was."
    yield tag("p", f"It {summary_text.guard(summary)}. {caveat}")
    found = summary["guard"]["interventions"]
    rows = [
        (
            _span(one),
            one["action"],
            *(", ".join(f"{x:.2f}" for x in one[key] or ()) for key in ("asked", "would_send", "sent")[: 2 + is_real]),
            "; ".join(f"{why} ({count})" for why, count in Counter(one["reasons"]).most_common()),
        )
        for one in found["first"]
    ]
    if rows:
        yield tag("p", "The values are those of the command that is cut most.", kind="aside")
        values = ("Asked", "Would send", "Really sent")[: 2 + is_real]
        yield from table(("When", "Action", *values, "Why (commands)"), rows, found["count"])


def _trust(summary: Summary, digest: Digest) -> Iterator[Html]:
    yield tag("h2", "Can the monitor be trusted on this robot?", id="trust")
    yield tag("p", tag("b", f"{TRUST[summary_text.trust(summary)][1]}."))
    yield tag("ul", *(tag("li", sentence(line)) for line in summary_text.coverages(summary)))
    yield tag(
        "p",
        "To test the model, each tube is made again for the commands that were really sent, and held against the "
        "states that followed. The tube that a verdict was given on had to assume those commands. "
        "The truth here is the log's own state, so errors of that state, such as drift of the odometry, do not show.",
        kind="aside",
    )
    if digest.tally.audits.items:
        caption = f"The tube's width along the horizon; {summary_text.widths(summary)}."
        if (margin := summary["audit"]["projection_margin"]) is not None:
            caption += (
                " Assuming instead that the robot obeys its commands at once would need a margin of "
                f"{margin:.2g} m to be right as often as stated."
            )
        elif summary["model"] == "planar":
            caption += " There is no projection of the command beside it: a steering angle gives no turn rate."
        yield captioned(over_time.widths_ahead(digest, summary["state_fields"]), caption)
    yield tag("h3", "Violations that really happened")
    found = summary["violations"]
    yield tag("p", sentence(summary_text.violations(summary)))
    rows: list[Sequence[object]] = [
        (
            moment(violation["time"], f"{violation['time']:.1f} s"),
            violation["cause"],
            "missed" if violation["lead_time"] is None else "warned",
            quantity(violation["lead_time"], "s"),
            badge(violation["before"]),
        )
        for violation in found["first"]
    ]
    if rows:
        yield from table(("When", "What", "Outcome", "Lead time", "Status just before"), rows, found["count"])
    yield tag("h3", "Time in each status", id="statuses")
    counts, period = summary["status_counts"], summary["parameters"]["period"]
    total = sum(counts.values())
    rows = [(badge(status), share(count, total), f"{count * period:,.1f} s") for status, count in counts.items()]
    yield from table(("Status", "Share", "Time"), rows)
    reasons = digest.tally.unknown_reasons
    if reasons:
        rows = [(share(count, total), reasons[cause]) for cause, count in summary["unknown_reasons"].items()]
        yield from table(("Share", "Why unknown"), rows)


def _learned(summary: Summary) -> Iterator[Html]:
    yield tag("h2", "What was learned?")
    learned = summary["learned"]
    yield from (tag("p", f"The sensor {line}.") for line in summary_text.sensors(summary))
    if "responses" not in learned:
        yield tag("p", "No model: the log ended before there was enough motion to learn from.")
        return
    yield tag("ul", *(tag("li", *_response(response, summary)) for response in learned["responses"]))
    if learned["unexcited"]:
        names = ", ".join(learned["unexcited"])
        yield tag(
            "p", tag("b", f"Too little excited: {names}. "), "The tube is wide when these change; vary them more."
        )
    else:
        yield tag("p", "Every input varied enough to learn its effect.")
    changes = f"The monitor noticed {summary_text.changes(summary)}."
    scale = f"At the end, checks against the real motion set the tube to {learned['scale']:.0%} of the models' width."
    yield tag("p", f"This is the model of the log's last window. {changes} {scale}")


def _response(response: Mapping[str, Any], summary: Summary) -> tuple[Html, str]:
    state, gain = response["state"], response["gain"]
    unit = next((u for word, u in PLANAR_UNITS.items() if word in state and summary["model"] == "planar"), "")
    if response["input"] in summary["learned"]["unexcited"]:
        text = f"{response['input']} varied too little to tell how this answers."
    elif math.isnan(gain):
        text = f"it answers most to {response['input']}, and does not settle after a step, as with an integrator."
    else:
        delay = f"{response['delay']:.2f}"
        begins = f"nothing happens for {delay} s (delay)" if float(delay) else "it answers at once (no delay)"
        text = (
            f"after a step in {response['input']}, {begins}; it then gets two thirds of the way in "
            f"{response['lag']:.2f} s (lag), and settles at {gain:.3g} times the step (gain)."
        )
    return tag("b", f"{state}: "), f"{text} Its noise is {quantity(response['noise'], unit)} per step."


def _parameters(summary: Summary) -> Iterator[Html]:
    changed = [(key, value) for key, value in summary["parameters"].items() if value != definition(key).default]
    lines = "\n".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in changed)
    title = "Parameters that differ from the defaults"
    yield tag("details", tag("summary", title), tag("pre", lines or "none"), id="parameters")
