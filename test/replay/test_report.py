import base64
import itertools
import math
from html.parser import HTMLParser
from unittest.mock import Mock
from xml.etree import ElementTree

import numpy as np
import pytest
from support.recordings import LINEAR, drive, first_order, replay, run, write_bag, write_table

from ccg_monitor.config import Config
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reach.tubes import LinearTube, PlanarTube
from ccg_monitor.reasons import Reason
from ccg_monitor.replay.formats import text_cell
from ccg_monitor.replay.report.digest import COLUMNS, LANES, MOST_POINTS, CloseUp, Digest, Envelope, PointMap
from ccg_monitor.replay.tally import MOST_EVENTS, Alarm, Tally, Thinned
from ccg_monitor.surroundings.finding import Status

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
        self.links += [value for name, value in attributes if name in ("src", "href") and not value.startswith("#")]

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
        words in page.text for words in (ODD, "Lead time", "obeys its commands at once", "(lag)", "still learning")
    )
    # The two scripts are the player and its data.
    assert page.tags.count("script") == 2 and all(link.startswith("data:") for link in page.links)
    assert len(page.figures) == 4 + result.summary["alarms"]["count"]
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


def test_a_report_claims_nothing_that_it_did_not_check_or_draw(tmp_path):
    replay(write_table(tmp_path / "a.csv"), tmp_path, report=True, settings=LINEAR[:-1])
    opening, _, rest = Page(tmp_path).text.partition("Were there alarms")
    assert "set limits.lower" in opening and "median half-width" in opening
    assert "nothing was judged either" in rest and "and the margin" not in rest and "0.00 s (delay)" not in rest


def test_a_change_of_dynamics_is_told_with_its_time(tmp_path):
    states, commands = first_order(260)
    states[200:] = 5 * states[200:] + 1
    np.savetxt(tmp_path / "a.csv", np.c_[np.arange(260) / 10, states, commands], header="time x u")
    result = replay(tmp_path / "a.csv", tmp_path, "--set", "future.policy=learned", report=True, settings=LINEAR)
    first, page = result.summary["learned"]["changes_at"][0], Page(tmp_path)
    assert 20 <= first < 22 and not result.err
    assert all(f"of dynamics, at {first:.1f}" in text for text in (result.out, page.text))
    assert "dynamics changed" in "".join(page.figures[0].itertext())


def test_a_close_up_of_a_huge_tube_still_shows_the_limits():
    from ccg_monitor.replay.report.over_time import linear_close_up

    radii = np.array([[0.0], [500.0], [1000.0]])
    tube = LinearTube(np.arange(3.0), np.zeros((3, 1)), radii, np.empty((0, 1)), np.empty((3, 0)))
    verdict, trace = Verdict(Status.WARNING, Reason("x above limits.upper"), tube=tube), [(0.0, np.zeros(1))]
    close_up = CloseUp(Alarm(0, 0, "warning", ""), 1, 0.0, verdict, 0.0, np.empty((0, 2)), trace)
    config = Config.from_values({"model": "linear", "limits.upper": [2.0]})
    low, high = linear_close_up(close_up, config, ["x"]).axes[0].get_ylim()
    assert -3 < low < 0 < 2 < high < 5


def test_the_map_of_a_long_log_keeps_its_alarms_in_sight_and_their_numbers_apart():
    from ccg_monitor.replay.report.from_above import path_map

    monitor = ManagedMonitor()
    digest = Digest(monitor, Tally(), 0.0)
    digest.poses.items = [(math.cos(k), math.sin(k), LANES.index("safe" if k > 9 else "unsafe")) for k in range(3000)]
    tube = Mock(PlanarTube, centers=np.zeros((1, 3)))
    alarm, verdict = Alarm(0, 0, "unsafe", ""), Verdict(Status.UNSAFE, tube=tube)
    digest.close_ups = [CloseUp(alarm, number, 0.0, verdict, 0.0, np.empty((0, 2))) for number in range(1, 25)]
    (plot,) = path_map(digest).axes
    assert min(math.dist(a.xyann, b.xyann) for a, b in itertools.combinations(plot.texts, 2)) > 15
    *_, safe, _, unsafe = plot.collections
    assert len(unsafe.get_segments()) == 9 and unsafe.get_linewidth()[0] > 4 * safe.get_linewidth()[0]


def test_an_alarm_keeps_the_reason_that_its_close_up_shows():
    tally = Tally()
    for step, status in enumerate((Status.WARNING, Status.UNSAFE, Status.UNSAFE, Status.WARNING)):
        tally.verdict(step, Verdict(status, Reason(f"cause {step}"), -step, 1.0))
    assert (tally.alarm.status, tally.alarm.reason, tally.alarm.margin) == ("unsafe", "cause 1", -3)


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
        tally.verdict(step / 10, Verdict(status, Reason(letter.lower()), -step, 1.0))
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
        tally.verdict(row, Verdict(Status.WARNING if row % 2 else Status.UNKNOWN, Reason(f"cause {row}")))
    for seed in range(20):
        points.add(np.random.default_rng(seed).uniform(0, 100, (5000, 2)))
    assert len(envelope.rows) <= COLUMNS and list(np.flatnonzero(envelope.low == -7)) == [4321 // envelope.stride]
    assert thinned.items == list(range(0, 20_000, 256))
    assert len(points.points) <= 2 * MOST_POINTS
    assert (len(tally.alarms.listed), tally.alarms.count, len(tally.unknown_causes)) == (MOST_EVENTS, 10_000, 101)
