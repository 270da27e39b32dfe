"""The report's player, in a real browser."""

import base64
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest
from support.browser import FIREFOX, PROGRAM, Browser, Firefox
from support.recordings import LINEAR, drive, replay, run, write_bag, write_table

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reasons import Reason
from ccg_monitor.replay.report import film
from ccg_monitor.replay.tally import Tally
from ccg_monitor.sim.drivers import DEMO_WORLD, heading_for
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import Sensors, Simulation
from ccg_monitor.sim.world import World
from ccg_monitor.surroundings.finding import Status

Image = pytest.importorskip("PIL.Image")
pytest.importorskip("rosbags")

ZONE = "</script><img src=x onerror=alert(1)>"
RED, GREEN, BLUE = (0xD7, 0x30, 0x1F), (0x2A, 0x9D, 0x5C), (0x1F, 0x6F, 0xB5)
FREE, UNSEEN, OCCUPIED, MOVING = (0xFF, 0xFF, 0xFF), (0xD5, 0xD9, 0xDE), (0x8D, 0x95, 0x9E), (0x6A, 0x4F, 0xD8)


@pytest.fixture(scope="module", params=["Chromium", "Firefox"])
def browser(tmp_path_factory, request):
    program, kind = {"Chromium": (PROGRAM, Browser), "Firefox": (FIREFOX, Firefox)}[request.param]
    if program is None:
        pytest.skip(f"needs {request.param}")
    browser = kind(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("player")
    zones = {ZONE: {"keep_out": [2.0, -3.0, 3.0, -3.0, 3.0, 3.0, 2.0, 3.0]}}
    parameters = {"ccg_monitor": {"ros__parameters": {"zones": zones, "guard": {"enabled": True}}}}
    (folder / "robot.yaml").write_text(json.dumps(parameters))
    bag = write_bag(folder / "bag", drive(30.0, wall_from=9.0))
    result = replay(bag, folder / "out", "--config", folder / "robot.yaml", report=True)
    assert result.rows() == replay(bag, folder / "plain", "--config", folder / "robot.yaml").rows()
    return result


@pytest.fixture
def page(browser, result):
    browser.open(result.folder / "report.html")
    browser.wait(lambda: browser.of("#clock"))
    yield browser
    assert not browser.complaints
    assert not browser.requests or set(browser.requests) == {(result.folder / "report.html").as_uri()}


def seconds(page):
    return float(page.of("#clock").removesuffix(" s"))


def arrives(page, time, within=0.01):
    page.wait(lambda: abs(seconds(page) - time) <= within)


def pixels(page):
    data = page.of("#view", "element.toDataURL()").partition(",")[2]
    return np.array(Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB"), int)


def painted(page, color, opacity=1.0):
    """Count the view's pixels of a colour that was laid over white."""
    return int((np.abs(pixels(page) - (255 - opacity * (255 - np.array(color)))) < 4).all(axis=2).sum())


def test_a_click_on_an_alarm_shows_that_moment_with_names_as_text(page, result):
    alarm = result.summary["alarms"]["first"][0]
    assert page.of("#status").startswith("safe margin") and not painted(page, RED)
    page.click("table .moment")
    arrives(page, alarm["start"])
    row = next(row for row in result.rows() if float(row["time"]) == alarm["start"])
    assert page.of("#status").startswith(f"{row['status']} {row['reason']}") and ZONE in page.of("#status")
    assert page.value("[...document.images].every(image => image.src.startsWith('data:'))")
    assert page.of("#view", "element.getBoundingClientRect().top") >= 0


def test_the_slider_shows_the_tube_in_the_colour_of_the_status_and_what_the_guard_would_do(page, result):
    page.of("#span", "(element.value = 2, element.dispatchEvent(new Event('change')))")
    (violation,) = result.summary["violations"]["first"]
    for time, shown, absent in ((9.0, GREEN, RED), (round(violation["time"] - 0.4, 1), RED, GREEN)):
        page.of("#slider", f"(element.value = {round(time * 10)}, element.dispatchEvent(new Event('input')))")
        arrives(page, time)
        assert painted(page, shown, 0.25) > 1000 and not painted(page, absent)
    assert page.of("#guard").startswith("The guard would stop the robot (keep-out zone")


def test_a_click_on_either_timeline_goes_to_its_time(page, result):
    page.click("#strip", 0.1)
    arrives(page, 0.1 * result.summary["duration"], 0.15)
    left, right = json.loads(page.of("[data-axis]", "element.dataset.axis"))
    page.click("[data-axis]", (left + right) / 2)
    arrives(page, 0.5 * result.summary["duration"], 0.15)


def test_it_plays_pauses_and_stops_at_the_end(page, result):
    began = seconds(page)
    page.click("#play")
    page.wait(lambda: seconds(page) > began)
    page.click("#play")
    assert page.of("#play") == "Play" and seconds(page) < result.summary["duration"]
    page.of("#rate", "element.value = 64")
    page.click("#play")
    arrives(page, result.summary["duration"])
    assert page.of("#play") == "Play"


@pytest.mark.parametrize("browser", ["Chromium"], indirect=True)
def test_without_javascript_the_figures_show_and_the_player_does_not(browser, result):
    browser.open(result.folder / "report.html", scripts=False)
    assert browser.of("#player", "element.offsetHeight") == 0
    assert browser.value("document.images.length > 3 && [...document.images].every(image => image.naturalWidth > 100)")
    assert browser.of("table .moment", "element.disabled && element.offsetWidth > 0")


def test_the_map_and_a_walker_are_drawn_where_they_are(browser, tmp_path):
    def messages():
        simulation = Simulation(Robot(Dynamics()), DEMO_WORLD, Sensors(), heading_for(0.0, 0.0))
        for item in simulation.run(3.0):
            walker = (-1.4, 0.8 * simulation.robot.time - 1.4, 0.2)
            simulation.world = World(DEMO_WORLD.walls, np.array([(1.0, -0.5, 0.3), walker]))
            yield f"/{item.topic}", item.type_name, round(item.time * 1e9), item.message

    def colour_at(x, y):
        height, width, _ = (view := pixels(browser)).shape
        scale = height / float(browser.of("#span", "element.value"))
        return tuple(view[round(height / 2 - y * scale), round(width / 2 + x * scale)])

    replay(write_bag(tmp_path / "bag", messages()), tmp_path, report=True)
    browser.open(tmp_path / "report.html")
    browser.of("#slider", "(element.value = 25, element.dispatchEvent(new Event('input')))")
    browser.wait(lambda: browser.of("#clock") == "2.5 s")
    assert (colour_at(1.7, 0.85), colour_at(1.7, -0.85)) == (FREE, UNSEEN)
    assert painted(browser, OCCUPIED) > 100 and painted(browser, MOVING) > 50
    red, green, blue = colour_at(-1.25, 1.3)  # ahead of the walker
    assert blue > red > green and not browser.complaints


def test_a_linear_log_plays_too(browser, tmp_path):
    result = replay(write_table(tmp_path / "a.csv"), tmp_path, report=True, settings=[*LINEAR, "limits.upper=[0.5]"])
    browser.open(tmp_path / "report.html")
    browser.wait(lambda: browser.of("#clock"))
    browser.click("tr:last-child .moment")
    arrives(browser, result.summary["alarms"]["first"][-1]["start"])
    assert "x above limits.upper" in browser.of("#status") and not browser.complaints


def test_a_long_film_stays_small_and_keeps_the_start_of_every_alarm(monkeypatch):
    monkeypatch.setattr(film, "MOST_BYTES", 60_000)
    tally, monitor = Tally(), ManagedMonitor({"model": "linear"})
    reels = film.Film(monitor, tally)
    for row in range(10_000):
        verdict = Verdict(Status.WARNING, Reason("wall")) if row % 333 in (7, 8, 9) else Verdict(Status.SAFE)
        tally.verdict(row / 10, verdict)
        reels.verdict(row, row / 10, verdict, 0.0)
    assert 20_000 < len(json.dumps(reels.frames, separators=(",", ":"))) <= 60_000
    assert {round(alarm.start, 6) for alarm in tally.alarms.listed} <= {frame.time for frame in reels.frames}
    assert np.diff([frame.row for frame in reels.frames]).max() < 100


def test_an_event_of_a_journal_plays_as_it_really_was(browser, tmp_path):
    journal = Path(__file__).parents[1] / "journal" / "format_1"
    (event,) = json.loads(run("events", journal, "--json").out)["events"]
    run("events", journal, "--open", event["id"], "--out", tmp_path)
    browser.open(next(tmp_path.iterdir()))
    browser.wait(lambda: browser.of("#clock"))
    assert browser.of("#guard").startswith("The guard slowed") and "; sent 0." in browser.of("#guard")
    assert browser.of("h1").startswith("<b>=r1: stop") and painted(browser, BLUE) > 50 and not browser.complaints


def box(page, selector):
    return page.of(selector, "element.getBoundingClientRect().toJSON()")


def test_the_first_screen_has_the_answer_the_next_step_and_the_player(page, result):
    assert "Not safe" in page.of("#answer") and box(page, "#view")["top"] < 600
    page.click("#answer a")
    page.wait(lambda: 0 <= box(page, "#remarks")["top"] < 300)  # they tell how to set the robot's size


def test_a_click_on_a_mark_of_the_guard_shows_what_was_asked_and_sent(page, result):
    row = math.ceil(10 * result.summary["guard"]["interventions"]["first"][-1]["start"])
    page.click("#strip", (row - 0.1) / len(result.rows()), 0.9)  # its very edge
    arrives(page, row / 10)
    assert page.of("#guard").startswith("The guard would s") and "asked 0." in page.of("#guard")


def test_on_a_phone_an_alarm_keeps_its_reason_and_the_robot_stays_in_view(page, result):
    page.resize(390, 750)
    try:
        assert page.value("document.documentElement.scrollWidth <= innerWidth")
        cells = "[...element.closest('tr').cells].map(cell => [cell.textContent, cell.getBoundingClientRect().right])"
        (right,) = (right for text, right in page.of("table .moment", cells) if ZONE in text)
        assert 0 < right <= page.value("innerWidth")
        page.click("table .moment")
        arrives(page, result.summary["alarms"]["first"][0]["start"])
        assert box(page, "#view")["top"] >= 0 and box(page, "#view")["bottom"] <= page.value("innerHeight")
    finally:
        page.resize(1100, 900)


def test_enter_on_an_alarm_moves_the_focus_and_back_keeps_slider_and_picture_together(page, result):
    page.of("table .moment", "element.focus()")
    page.press_enter()
    arrives(page, result.summary["alarms"]["first"][0]["start"])
    assert page.value("document.activeElement.id") == "slider"
    (other := result.folder / "other.html").write_text("<p>Another page")
    page.open(other)
    page.back()
    page.wait(lambda: page.of("#clock") and abs(float(page.of("#slider", "element.value")) / 10 - seconds(page)) < 0.05)
    page.requests = None


def test_an_alarm_on_the_ninth_state_shows_that_state(browser, tmp_path):
    random, states = np.random.default_rng(0), np.zeros((260, 9))
    commands = np.append(random.uniform(-1, 1, 230), np.full(30, 1.0))
    for step in range(259):
        states[step + 1] = (
            np.linspace(0.1, 0.9, 9) * (states[step] - commands[step]) + commands[step] + random.normal(0, 1e-3, 9)
        )
    names = [f"x{index}" for index in range(9)]
    np.savetxt(tmp_path / "a.csv", np.c_[np.arange(260) / 10, states, commands], header=f"time {' '.join(names)} u")
    limits = f"limits.upper=[{'9,' * 8}0.8]"
    settings = ["model=linear", f"state.fields=[{','.join(names)}]", "input.fields=[u]", limits]
    replay(tmp_path / "a.csv", tmp_path, report=True, settings=settings)
    browser.open(tmp_path / "report.html")
    browser.click("table .moment")
    browser.wait(lambda: "x8 above" in browser.of("#status"))
    assert "x8" in browser.of("#view", "element.getAttribute('aria-label')") and not browser.complaints
