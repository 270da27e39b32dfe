"""Broken data and broken clocks: never safe while they last, and back soon after."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.drives import SENSORS, audits, coverage, fresh, median_radius, restamped, statuses, steady, trained

from ccg_monitor.errors import InputError
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.simulation import EPOCH


def only(topic, change):
    return lambda item: change(item) if item.topic == topic else item


def setting(path, value):
    def change(item):
        *parents, last = path.split(".")
        part = item.message
        for name in parents:
            part = getattr(part, name)
        setattr(part, last, value)
        return item

    return change


def assert_recovers(watch, usual):
    """Within three seconds, with the model that it had."""
    watch.run(2.9, roaming(7))
    verdicts = watch.run(5.0)
    assert statuses(verdicts) == {"safe"}
    assert coverage(verdicts) == 1
    assert median_radius(verdicts) < 1.5 * usual
    assert watch.monitor.health().changes == 0


@pytest.fixture(scope="module")
def usual():
    return median_radius(trained().run(8.0, roaming(7)))


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e300])
@pytest.mark.parametrize(("topic", "path"), [("cmd_vel", "linear.x"), ("odom", "pose.pose.position.y")])
def test_a_value_that_is_no_number_is_unknown_and_not_learned(topic, path, value, usual):
    watch = trained()
    watch.run(1.0, steady(0.3))
    watch.tamper = only(topic, setting(path, value))
    verdicts = watch.run(1.5)
    assert statuses(verdicts) == {"unknown"}
    assert all(topic in verdict.reason and math.isnan(verdict.margin) for verdict in verdicts)
    watch.tamper = None
    assert_recovers(watch, usual)
    assert np.abs(watch.monitor.export()["profiles"][""]["inputs"]).max() <= 1


def test_one_bad_state_between_two_verdicts_still_shows():
    watch, values = trained(), iter([math.nan])
    watch.tamper = only("odom", lambda item: setting("pose.pose.position.x", next(values, watch.robot.pose[0]))(item))
    assert [verdict.status.value for verdict in watch.run(1.0)][::9] == ["unknown", "safe"]


@pytest.mark.parametrize(
    ("topic", "change", "words"),
    [
        ("odom", lambda item: None, "odom is silent"),
        ("scan", lambda item: None, "scan is silent"),
        ("odom", lambda item: restamped(item, EPOCH + 28.0), "stamps on odom are frozen"),
    ],
)
def test_a_topic_that_stops_or_freezes_is_unknown_within_its_timeout(topic, change, words, usual):
    watch = trained()
    watch.tamper = only(topic, change)
    verdicts = watch.run(4.0)[10:]
    assert statuses(verdicts) == {"unknown"}
    assert all(words in verdict.reason for verdict in verdicts)
    watch.tamper = None
    assert_recovers(watch, usual)


def test_prediction_and_audit_go_on_without_a_scan():
    watch = fresh()
    watch.tamper = only("scan", lambda item: None)
    verdicts = watch.run(10.0)
    assert statuses(verdicts) == {"unknown"}
    assert all("scan" in verdict.reason for verdict in verdicts)
    assert len(audits(verdicts)) > 40


def test_stamped_commands_and_stamps_of_zero_give_the_same_verdicts():
    def stamped(item):
        header = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0), frame_id="")
        message = SimpleNamespace(header=header, twist=item.message)
        return restamped(replace(item, type_name="geometry_msgs/msg/TwistStamped", message=message), item.time)

    runs = []
    for tamper in (None, only("cmd_vel", stamped), lambda item: restamped(item, 0.0)):
        watch = fresh()
        watch.tamper = tamper
        verdicts = watch.run(10.0)
        watch.build_wall(1.2)
        runs.append(verdicts + watch.run(2.0, steady(0.5)))
    assert statuses(runs[0]) >= {"unknown", "safe", "unsafe"}
    for run in runs[1:]:
        assert [verdict.status for verdict in run] == [verdict.status for verdict in runs[0]]
        assert [v.margin for v in run] == pytest.approx([v.margin for v in runs[0]], abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(("shift", "rate"), [(22.0, 1.0), (-22.0, 1.0), (1.7e9, 1 / 0.27), (1.7e9, 0.25)])
def test_stamps_on_another_clock_work_and_give_a_hint(shift, rate):
    watch = fresh()
    watch.shift, watch.rate = shift, rate
    verdicts = watch.run(30.0)[120:]
    assert statuses(verdicts) == {"safe"}
    assert coverage(verdicts) >= 0.99
    assert median_radius(verdicts) < 0.12
    assert any("use_sim_time" in hint for hint in watch.monitor.health().hints)


def test_states_that_fall_behind_by_more_than_the_timeout_are_unknown():
    watch = trained()
    watch.run(1.0, steady(0.2))
    watch.shift = 1.5
    assert statuses(watch.run(2.0)) == {"unknown"}


@pytest.mark.parametrize("jump", [-500.0, -28.0, -2.0, 2.0, 3600.0])
@pytest.mark.parametrize("stamps_alone", [False, True])
def test_a_jump_of_time_is_not_learned(jump, stamps_alone, usual):
    watch = trained()
    watch.run(1.0, steady(0.4))
    watch.shift = 0.0 if stamps_alone else jump
    watch.tamper = lambda item: restamped(item, item.time + jump)
    assert_recovers(watch, usual)


@pytest.mark.parametrize("jump", [(0.3, 0.0, 0.0), (-4.0, 2.0, 2.0), (0.0, 0.0, 0.5)])
def test_a_jump_of_the_pose_is_not_learned(jump, usual):
    watch = trained()
    watch.run(1.0, steady(0.4))
    watch.robot._pose = (watch.robot.pose + jump).tolist()
    assert "safe" not in statuses(watch.run(0.3))
    assert_recovers(watch, usual)


@pytest.mark.parametrize("watchdog", [math.inf, 0.5])
def test_one_command_and_then_silence_is_covered_whether_the_base_holds_or_stops(watchdog):
    watch = trained(watchdog=watchdog)
    watch.build_wall(1.5)
    verdicts = watch.run(0.1, steady(0.5))
    while watch.gap > 0 and len(verdicts) < 60:
        verdicts += watch.run(0.1, lambda time, pose: None)
    assert coverage(verdicts) == 1
    if watchdog == math.inf:
        assert watch.gap <= 0
        assert "safe" not in statuses(verdicts[-10:])
    else:
        assert statuses(verdicts[-10:]) == {"safe"}


def test_a_base_that_stopped_once_is_not_trusted_to_stop_again():
    watch = trained(watchdog=0.5)
    watch.run(0.1, steady(0.5))
    watch.run(4.0, lambda time, pose: None)
    watch.robot.dynamics = replace(watch.robot.dynamics, watchdog=math.inf)
    watch.build_wall(0.9)
    verdicts = watch.run(0.1, steady(0.5))
    while watch.gap > 0:
        verdicts += watch.run(0.1, lambda time, pose: None)
    assert "safe" not in statuses(verdicts[-9:])


def test_an_alarm_rises_at_once_and_clears_after_the_quiet_time():
    watch = trained({"quiet_time": 1.5})
    watch.run(1.0, steady(0.3))
    room = watch.simulation.world
    watch.build_wall(0.25)
    assert statuses(watch.run(0.1)) == {"unsafe"}
    watch.simulation.world = room
    verdicts = watch.run(2.5)
    assert statuses(verdicts[:15]) == {"unsafe"}
    assert statuses(verdicts[20:]) == {"safe"}


def test_a_robot_that_is_pushed_without_a_command_is_not_safe_at_the_wall():
    watch = trained()
    watch.build_wall(1.5)
    watch.tamper = only("cmd_vel", setting("linear.x", 0.0))
    verdicts = []
    while watch.gap > 0:
        verdicts += watch.run(0.1, steady(0.5))
    assert "safe" not in statuses(verdicts[-9:])


def test_a_base_that_ignores_its_commands_does_not_teach_that_they_are_harmless(usual):
    watch = trained()
    working, room = watch.robot.dynamics, watch.simulation.world
    watch.robot.dynamics = replace(working, gain=0.0)
    watch.build_wall(0.3)
    verdicts = watch.run(12.0, steady(0.6))
    assert "safe" not in statuses(verdicts)
    assert any("does not follow cmd_vel" in hint for hint in watch.monitor.health().hints)
    watch.simulation.world = room
    assert statuses(watch.run(2.0)[10:]) == {"safe"}
    watch.robot.dynamics = working
    assert all(audit.covered for verdict in watch.run(1.0) for audit in verdict.audits)
    watch.run(4.0, roaming(7))
    assert median_radius(watch.run(5.0)) < 2.5 * usual


def test_a_robot_that_has_never_obeyed_says_so():
    assert "does not follow cmd_vel" in fresh(gain=0.0).run(6.0, steady(0.3))[-1].reason


@pytest.mark.parametrize("watchdog", [math.inf, 0.5])
@pytest.mark.parametrize("rate", [0.7, 1.0, 1.5])
def test_commands_at_about_1_hz_are_learned_from_whether_the_base_holds_or_stops(rate, watchdog):
    watch = fresh(sensors=replace(SENSORS, command_rate=rate), watchdog=watchdog)
    verdicts = watch.run(25.0)[150:]
    assert statuses(verdicts) == {"safe"}
    assert coverage(verdicts) >= 0.98
    assert watch.monitor.describe_model().responses[0].gain == pytest.approx(1.0, abs=0.2)


def test_a_laser_whose_clock_is_seconds_behind_is_unknown():
    watch = trained()
    watch.tamper = only("scan", lambda item: restamped(item, item.time - 3.0))
    verdicts = watch.run(2.0, steady(0.0, 0.8))[5:]
    assert statuses(verdicts) == {"unknown"}
    assert "scan arrives too late: 3.0 s" in verdicts[-1].reason


def test_reset_forgets_and_a_refused_change_leaves_all_as_it_was():
    watch = trained()
    for values, words in [({"period": 0.2}, "period cannot change"), ({"future.tolerance": [1, 1, 1, 1]}, "4 numbers")]:
        with pytest.raises(InputError, match=words):
            watch.configure({"footprint.radius": 50.0, **values})
    assert statuses(watch.run(0.5)) == {"safe"}
    watch.monitor.reset()
    assert all("still learning" in verdict.reason for verdict in watch.run(1.0, steady(0.3)))
