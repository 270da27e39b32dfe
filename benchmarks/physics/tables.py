"""The benchmark's figures, as Markdown tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from statistics import mean, median

from benchmarks.physics.results import Results
from benchmarks.physics.robots import ROBOTS
from benchmarks.physics.runs import FLOORS, SUITED, Case, Outcome

HARDEST = "skid-steer", 0.2, 0.25
Contender = Callable[[Case], Outcome]


def contenders(results: Results, cases: Sequence[Case]) -> dict[str, Contender]:
    """The approach rule is tuned with hindsight, on the runs that judge it, but for those of a sudden slip."""
    steady = [case for case in cases if case.kind != "sudden slip"]
    setups = dict.fromkeys(case.setup for case in cases)
    own = {setup: results.tuned([case for case in steady if case.setup == setup]) for setup in setups}
    span = f"{min(own.values())} to {max(own.values())} s"
    return {
        "The guard": lambda case: results.outcome(case, "guard"),
        "No filter": lambda case: results.outcome(case, "hasty"),
        "Approach rule, as in Nav2's bring-up": lambda case: results.outcome(case, "bring-up"),
        "Approach rule, 2.0 s": lambda case: results.outcome(case, 2.0),
        f"Approach rule, tuned per setup ({span})": lambda case: results.outcome(case, own[case.setup]),
    }


def _table(*rows: Sequence[object]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]]) + "\n"


def _arrivals(outcomes: Sequence[Outcome]) -> str:
    arrived = sum(outcome.end == "arrived" for outcome in outcomes)
    return f"{arrived} of {len(outcomes)} ({arrived / len(outcomes):.0%})" if outcomes else "none run"


def _contacts(outcomes: Sequence[Outcome]) -> tuple[int, str]:
    impacts = [outcome.impact for outcome in outcomes if outcome.end == "contact"]
    return len(impacts), f"{max(impacts):.2f} m/s" if impacts else "none"


def tables(results: Results, cases: Sequence[Case], *, guard: bool = True) -> Iterator[str]:
    rivals = {name: each for name, each in contenders(results, cases).items() if guard or name != "The guard"}
    steady = [case for case in cases if case.kind != "sudden slip"]
    sudden = [case for case in cases if case.kind == "sudden slip"]
    plain = [case for case in steady if case.kind != "field"]
    fields = [case for case in steady if case.kind == "field"]
    passable = [case for case in fields if results.outcome(case, "careful").end == "arrived"]

    declared = {f"The guard, told of {SUITED} m/s²": lambda case: results.outcome(case, "declared")} if guard else {}

    def pace(each: Contender, among: Sequence[Case]) -> str:
        """The median of the time over the careful driver's. A run that does not arrive counts as endless."""
        ratios = [
            each(case).seconds / results.outcome(case, "careful").seconds if each(case).end == "arrived" else 1e9
            for case in among
        ]
        return "none run" if not ratios else f"{median(ratios):.2f}" if median(ratios) < 1e8 else "most fail"

    def in_fields(each: Contender, among: Sequence[Case]) -> list[str]:
        by_floor = ([case for case in among if case.setup.floor == floor] for floor in FLOORS)
        return [_arrivals([each(case) for case in among]), *(pace(each, some) for some in by_floor)]

    def on_plain(each: Contender) -> tuple[str, str]:
        seconds = [each(case).seconds for case in plain if each(case).end == "arrived"]
        return _arrivals([each(case) for case in plain]), f"{mean(seconds):.2f} s" if seconds else "none"

    yield _table(
        ("", f"Contacts in {len(steady)} runs", "Hardest", "Plain courses: arrived", "Their mean time"),
        *((name, *_contacts([each(case) for case in steady]), *on_plain(each)) for name, each in rivals.items()),
    )
    yield f"The careful driver passes {len(passable)} of {len(fields)} fields. In those:\n"
    head = ("", "Arrived", *(f"Time, {floor}" for floor in FLOORS))
    rows = [(name, *in_fields(each, passable)) for name, each in rivals.items()]
    for robot in ROBOTS if guard else ():
        own = [case for case in passable if case.setup.robot is robot]
        rows.append((f"The guard, {robot.name} only", *in_fields(rivals["The guard"], own)))
    yield _table(head, *rows)
    worst = [case for case in passable if (case.setup.robot.name, case.setup.friction, case.setup.dead_time) == HARDEST]
    yield "The {} at a friction of {} with {} s of dead time:".format(*HARDEST)
    yield "".join(f"  {name}: {pace(each, worst)}\n" for name, each in rivals.items())
    yield _table(
        ("Sudden slip", f"Contacts in {len(sudden)} runs", "Hardest"),
        *((name, *_contacts([each(case) for case in sudden])) for name, each in (rivals | declared).items()),
    )
    if guard and steady:
        guarded = rivals["The guard"]
        cold = [results.outcome(case, "cold") for case in plain[::5]]
        later = mean(one.seconds - guarded(case).seconds for one, case in zip(cold, plain[::5], strict=True))
        yield f"With its model just loaded: {_contacts(cold)[0]} contacts on {len(cold)} courses, {later:.2f} s later."
        gaps = sorted(guarded(case).gap for case in steady)
        yield f"The guard's least gap: {gaps[0]:.3f} m; 1% of runs came within {gaps[len(gaps) // 100]:.3f} m."
        drifts = [guarded(case).drift for case in steady]
        yield f"Odometry's error at the end: median {median(drifts):.2f} m, most {max(drifts):.2f} m."
        yield "Learning drives: {}, of which {} had a contact.".format(*results.learning_drives())
