"""`ccg-monitor brakes`, on bags and saved models."""

import json
import re
from dataclasses import replace

import pytest
from support.brakes import EMPTY, commissioned, true_stop
from support.recordings import replay, run, write_bag

from ccg_monitor.sim.robot import Robot
from ccg_monitor.sim.simulation import Sensors, Simulation, twist_values
from ccg_monitor.sim.world import World

pytest.importorskip("rosbags")
WORN = replace(EMPTY, acceleration=0.7)


def stops(bases):
    """Yield the messages of a full stop from 1.2 m/s with each base, 8 s apart."""
    robot = Robot(bases[0])
    sensors = Sensors(odometry_rate=20.0, scan_rate=0.0, command_rate=10.0)
    simulation = Simulation(robot, World(), sensors, lambda time, pose: (1.2 * (0.95 < time % 8 < 4.45), 0.0, 0.0))
    for number, robot.dynamics in enumerate(bases):
        for item in simulation.run(8.0 * number + 8):
            if item.topic == "cmd_vel":
                robot.command(twist_values(item.message))
            yield f"/{item.topic}", item.type_name, round(item.time * 1e9), item.message


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    for name, bases in (
        ("a", [EMPTY] * 3),
        ("b", [EMPTY] * 3),
        ("worn", [WORN] * 3),
        ("wearing", [EMPTY] * 3 + [WORN] * 3),
    ):
        write_bag(folder / name, stops(bases))
    return folder


def test_it_measures_each_stop_and_finds_the_robot_that_stands_out(fleet):
    names = [str(fleet / name) for name in ("a", "b", "worn")]
    found = json.loads(run("brakes", *names, "--json").out)
    for name, base in zip(names, (EMPTY, EMPTY, WORN), strict=True):
        measured = [(stop["time"], stop["speed"], stop["distance"]) for stop in found["logs"][name]["stops"]]
        assert measured == [pytest.approx((8 * n + 4.5, 1.2, true_stop(base, 1.2, 0.0)), abs=0.07) for n in range(3)]
        assert all(stop["assumed"] > stop["distance"] for stop in found["logs"][name]["stops"])
    assert [outlier["robot"] for outlier in found["outliers"]] == names[2:]


def test_it_tells_the_trend_and_what_is_lacking_and_draws_a_plot(fleet, tmp_path):
    text = run("brakes", fleet / "wearing", "--plot", tmp_path / "stops.png").out
    assert "longer than the first. Check the brakes" in text and "3 full stops backwards" in text
    assert "stops forwards" not in text and (tmp_path / "stops.png").read_bytes().startswith(b"\x89PNG")


def test_a_saved_model_gives_the_figures_of_its_monitor_and_a_bad_path_does_not_hide_them(tmp_path):
    (monitor := commissioned().monitor).save(tmp_path / "model.json")
    done = run("brakes", tmp_path / "model.json", tmp_path / "missing", "--json")
    (log,) = json.loads(done.out)["logs"].values()
    assert done.status == 2 and "missing" in done.err and len(log["stops"]) == 3
    assumed = log["profiles"][""]["directions"]["forwards"]["assumed"]
    assert assumed == [[speed, pytest.approx(monitor.stopping_distance(speed))] for speed, _ in assumed] != []


def test_the_replay_gives_the_same_figures(fleet, tmp_path):
    (log,) = json.loads(run("brakes", fleet / "a", "--json").out)["logs"].values()
    replay(fleet / "a", tmp_path, report=True)
    assert json.loads((tmp_path / "summary.json").read_text())["brakes"] == log["profiles"]
    way = dict(log["profiles"][""]["directions"]["forwards"]["assumed"])[1.25]
    cells = re.sub(r"<td[^>]*>", "", (tmp_path / "report.html").read_text())
    assert f"1.25 m/s</td>{way:.2f} m</td>3</td>" in cells
