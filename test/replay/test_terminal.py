"""What a replay prints: a judgement first, and the next thing to do last."""

import copy
from pathlib import Path

import pytest
from support.recordings import LINEAR, replay, run, write_table

from ccg_monitor.replay import summary_text, terminal

pytest.importorskip("rosbags")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return replay(write_table(folder / "a.csv", steps=250), folder / "out", settings=LINEAR)


def changed(result, *, misses=0, violations=()):
    """Return the summary with 1,000 audited tubes, and with violations that followed these statuses."""
    summary = copy.deepcopy(result.summary)
    summary["audit"].update(checked=1000, checked_moving=1000, covered=1000 - misses, covered_moving=1000 - misses)
    summary["published"].update(checked=1000, covered=700)
    leads = [0.8 if before == "unsafe" else None for before in violations]
    first = [{"time": 5.0, "before": before, "lead_time": lead} for before, lead in zip(violations, leads, strict=True)]
    summary["violations"] = {"count": len(first), "warned": leads.count(0.8), "first": first}
    return summary


def test_a_replay_begins_with_a_judgement_explains_the_tube_and_ends_with_the_next_step(clean):
    first, *between, last = clean.out.splitlines()
    assert first == "The monitor found no danger; its model held, but the commands were often not as assumed."
    assert any("a tube is everywhere the state may be in the next 1 s" in line for line in between)
    assert last.startswith("Next: replay with --set future.policy=learned")


def test_a_result_with_nothing_wrong_says_so(clean):
    summary = changed(clean)
    summary["published"]["covered"] = 995
    assert terminal.judgement(summary) == "The monitor found no danger; its predictions held as often as stated."
    assert terminal.next_step(summary).text.startswith("run it on the robot")


@pytest.mark.parametrize(
    ("misses", "words"), [(10, "meets the stated 99%"), (12, "within chance of the"), (40, "by more than chance")]
)
def test_coverage_says_whether_a_shortfall_is_within_chance(clean, misses, words):
    summary = changed(clean, misses=misses)
    sent, published = summary_text.coverages(summary)
    assert words in sent and "70.0% of 1,000" in published
    assert ("other commands followed" in published) == (misses < 40)
    assert ("missed more often" in terminal.judgement(summary)) == (misses == 40)


@pytest.mark.parametrize(
    ("before", "judgement", "outcome"),
    [
        (["unsafe", "safe"], "Do not rely on the monitor", "2 times; the monitor missed 1, and warned of 1, 0.8 s"),
        (["unknown"], "gave no warning of 1 violation", "once; the monitor missed it (while the status was unknown)"),
    ],
)
def test_a_violation_without_a_warning_is_the_first_thing_said(clean, before, judgement, outcome):
    lines = terminal.summary_lines(changed(clean, violations=before), Path("out"))
    assert judgement in lines[0] and outcome in "\n".join(lines) and "look at 5.0 s" in lines[-1]


def test_a_log_with_nothing_to_check_against_leads_with_what_was_learned(tmp_path):
    out = replay(write_table(tmp_path / "a.csv", steps=250), tmp_path, settings=LINEAR[:-1]).out
    assert out.startswith("The monitor learned this robot") and "unknown 100%" not in out
    assert out.index("x: follows u with delay") < out.index("tubes held") < out.index("not judged")
    assert out.splitlines()[-1].startswith("Next: to get verdicts, set limits.lower")


def test_a_log_that_is_too_short_gets_no_praise(tmp_path):
    result = run("replay", write_table(tmp_path / "a.csv", steps=9), *(f"--set={s}" for s in LINEAR), folder=tmp_path)
    assert result.out.startswith("No result") and "Next: replay a longer log" in result.out


def test_several_logs_are_judged_together_and_the_worst_is_named(clean):
    bad = {**changed(clean, violations=["safe"]), "log": "tuesday"}
    lines = terminal.batch_lines([clean.summary, bad], 0, ["table"])
    assert lines[0] == "Of 2 logs: 1 with a violation that no alarm preceded, 1 with no danger found."
    assert lines[-1].startswith("Next: for tuesday, look at 5.0 s")
