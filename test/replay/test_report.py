import base64
import math
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from support.recordings import LINEAR, drive, replay, run, write_bag, write_table

from ccg_monitor.monitor.results import Verdict
from ccg_monitor.replay.formats import text_cell
from ccg_monitor.replay.report.digest import COLUMNS, MOST_POINTS, Envelope, PointMap
from ccg_monitor.replay.tally import MOST_EVENTS, Tally, Thinned
from ccg_monitor.safety.finding import Status

pytest.importorskip("matplotlib")
pytest.importorskip("rosbags")

ODD = "=<script>$_^$&'"


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.text, self.links = [], "", []
        self.feed((folder / "report.html").read_text())
        self.figures = [ElementTree.fromstring(base64.b64decode(link.partition(",")[2])) for link in self.links]

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_answers_in_order_stands_alone_and_keeps_names_as_text(tmp_path):
    bag = write_bag(tmp_path / "bag", drive(30.0, wall_from=9.0)).rename(tmp_path / ODD)
    result = replay(
        bag, tmp_path / "out", report=True, settings=[f"zones.{ODD.replace('=', '')}.keep_out=[2,-3,3,-3,3,3,2,3]"]
    )
    page = Page(result.folder)
    places = [page.text.index(words) for words in ("Were there alarms", "be trusted", "What was learned")]
    assert places == sorted(places)
    assert all(
        words in page.text for words in (ODD, "Lead time", "projection of the command", "(lag)", "still learning")
    )
    assert "script" not in page.tags and all(link.startswith("data:") for link in page.links)
    assert len(page.figures) == 3 + result.summary["alarms"]["count"]
    assert ODD[1:] in "".join(page.figures[1].itertext())


def test_a_linear_report_shows_each_state_and_each_alarm(tmp_path):
    result = replay(write_table(tmp_path / "a.csv"), tmp_path, report=True, settings=[*LINEAR, "limits.upper=[0.5]"])
    page = Page(tmp_path)
    assert "Each state within the tube" in page.text
    assert len(page.figures) == 3 + result.summary["alarms"]["count"] > 3


@pytest.mark.parametrize("until", [0, 1])
def test_a_log_that_is_too_short_to_judge_is_not_called_clear(tmp_path, until):
    replay(write_bag(tmp_path / "bag", drive(2.0)), tmp_path, "--until", until, report=True)
    assert all(words in Page(tmp_path).text for words in ("Nothing was judged", "Too little motion", "No model"))


def test_the_demo_flags_the_wall_and_the_guard_stops_short_of_it(tmp_path):
    result = run("demo", folder=tmp_path)
    (violation,) = result.summary["violations"]["first"]
    assert {row["status"] for row in result.rows() if 12 < float(row["time"]) < 20} == {"safe"}
    assert "safe" not in {row["status"] for row in result.rows() if float(row["time"]) > violation["time"] - 0.8}
    assert "without the guard  it hits the wall" in result.out and "with the guard     it stops 0." in result.out
    assert "with and without the guard" in Page(tmp_path).text and result.tubes()


@pytest.mark.parametrize("text", ["=1+1", "+1", "-cmd", " @SUM(A1)"])
def test_a_cell_is_never_a_formula(text):
    assert text_cell(text) == f"'{text}"


def test_a_violation_counts_as_warned_only_if_the_alarm_came_first():
    tally = Tally()
    for step, letter in enumerate("sswuUUssssssssUu"):
        if letter.isupper():
            tally.contact(step / 10, "wall", 0.5)
        status = {"s": Status.SAFE, "w": Status.WARNING, "u": Status.UNSAFE}[letter.lower()]
        tally.verdict(step / 10, Verdict(status, letter.lower(), -step, 1.0))
    assert [(v.time, v.before, v.lead_time) for v in tally.violations.listed] == [
        (0.4, "unsafe", 0.2),
        (1.4, "safe", None),
    ]
    assert [(a.start, a.end, a.status, a.margin) for a in tally.alarms.listed] == [
        (0.2, 0.5, "unsafe", -5),
        (1.4, 1.5, "unsafe", -15),
    ]


def test_the_digest_stays_small_and_keeps_a_single_spike():
    envelope, thinned, points, tally = Envelope(1), Thinned(100), PointMap(), Tally()
    for row in range(20_000):
        envelope.add(row, [-7.0 if row == 4321 else math.nan if row % 2 else 1.0])
        if thinned.wants():
            thinned.add(row)
        tally.verdict(row, Verdict(Status.WARNING if row % 2 else Status.UNKNOWN, f"cause {row}"))
    for seed in range(20):
        points.add(np.random.default_rng(seed).uniform(0, 100, (5000, 2)))
    assert len(envelope.rows) <= COLUMNS and list(np.flatnonzero(envelope.low == -7)) == [4321 // envelope.stride]
    assert thinned.items == list(range(0, 20_000, 256))
    assert len(points.points) <= 2 * MOST_POINTS
    assert (len(tally.alarms.listed), tally.alarms.count, len(tally.unknown_causes)) == (MOST_EVENTS, 10_000, 101)
