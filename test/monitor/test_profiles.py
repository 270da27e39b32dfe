"""Profiles: each has its own parameters, model and braking."""

from types import SimpleNamespace as Fields

import pytest
from support.brakes import EMPTY, LOADED, Cart, commissioned, true_stop
from support.stage import standing

from ccg_monitor import Monitor
from ccg_monitor.sim.simulation import EPOCH

PROFILES = {"profile.topic": "load", "profiles.shelf.footprint.radius": 0.5, "profiles.shelf.guard.padding": 0.1}


def announce(cart, name):
    cart.monitor.receive("load", "std_msgs/msg/String", Fields(data=name), EPOCH + cart.robot.time)
    return cart


def test_a_new_profile_starts_cautiously_and_each_keeps_its_own_braking_also_in_the_file(tmp_path):
    cart = commissioned(EMPTY, PROFILES)
    empty, cart.robot.dynamics = cart.monitor.stopping_distance(1.0), LOADED
    sent, _ = announce(cart, "shelf").at_wall(1.6, seconds=26.0).T
    assert sent[:15].max() < 0.151 < 0.7 < sent.max()
    assert cart.contact_speed is None and 0.3 + 0.08 < cart.gap < 0.3 + 0.25  # beyond the radius of 0.2 m
    assert cart.monitor.stopping_distance(1.0) > true_stop(LOADED, 1.0) > 1.3 * empty
    assert announce(cart, "").monitor.stopping_distance(1.0) == empty and cart.monitor.config.guard.padding == 0.03

    cart.monitor.save(tmp_path / "model.json")
    again = Cart(LOADED, {**PROFILES, "learning.file": str(tmp_path / "model.json"), "profile.name": "shelf"}).monitor
    again.end_probation()
    assert again.model_set is not None and again.stopping_distance(1.0) > true_stop(LOADED, 1.0)
    again.reconfigure(again.parameters.updated({"profile.name": ""}))
    assert again.stopping_distance(1.0) == pytest.approx(empty)


def test_an_unknown_name_stops_the_robot_until_a_known_one_comes():
    cart = announce(commissioned(EMPTY, PROFILES), "shelve").run(0.5, lambda time, pose: (0.3, 0.0, 0.0))
    assert {decision.action for decision in cart.decisions} == {"stop"} and cart.causes == {"unknown_profile"}
    assert "'shelve'" in cart.verdicts[-1].reason and "shelf" in cart.verdicts[-1].reason
    cart.monitor.reconfigure(cart.monitor.parameters.updated({"horizon": 0.8}))
    assert cart.run(0.2, standing).causes == {"unknown_profile"}
    assert announce(cart, "").run(1.5, lambda time, pose: (0.3, 0.0, 0.0)).decisions[-1].action == "pass"


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"profiles.a.period": 0.2}, "only set what may change"),
        ({"profiles.a.profile.name": "a"}, "only set what may change"),
        ({"profiles.a.guard.paddng": 0.2}, "profile a.*did you mean 'guard.padding'"),
        ({"profiles.a.guard.padding": -1}, "profiles.a.guard.padding must be from 0"),
        ({"profiles.a.footprint.points": [0, 0, 1, 1]}, "in the profile a: footprint.points"),
        ({"profiles.a": 1}, "must be profiles.NAME.KEY"),
        ({"profile.name": "b", "profiles.a.horizon": 1}, "the profiles are a"),
    ],
)
def test_a_profile_that_cannot_work_is_refused_at_the_start(values, cause):
    with pytest.raises(ValueError, match=cause):
        Monitor(values)


@pytest.mark.parametrize("robot", ["", "one", "two"])
def test_the_sensors_calibration_is_taken_from_a_saved_model_unless_that_is_another_robots(robot):
    cart = commissioned()
    model = {**cart.monitor.export(), "robot": "one"}
    model["sensors"][0]["timing"][0] = -0.2
    other = Cart(values={"robot": robot, "scan.topic": "scan"})
    other.monitor = type(other.monitor)(other.monitor.parameters.values())
    other.monitor.restore(model)
    assert other.run(0.5, standing).monitor.health().sensors[0].stamp_offset == (0 if robot == "two" else -0.2)
    assert ("other_robot" in other.hints) == (robot == "two")
