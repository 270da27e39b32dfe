"""The planar tube on simulated robots: it holds, it is narrow, and it stays so."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import (
    SENSORS,
    Watch,
    audits,
    coverage,
    fresh,
    median_radius,
    radius,
    size_ratio,
    statuses,
    steady,
    trained,
)

from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.traits import TRAITS


@pytest.mark.parametrize("name", TRAITS)
def test_each_trait_of_real_robots_is_covered_by_a_narrow_tube(name):
    trait = TRAITS[name]
    watch = Watch(trait.simulation(seed=11), {"scan.topic": "", "input.turn": "steering" if name == "car" else "auto"})
    verdicts = watch.run(trait.seconds)
    assert coverage(verdicts) >= 0.98
    assert np.mean([verdict.tube is not None for verdict in verdicts[100:]]) > 0.97
    assert median_radius(verdicts) < 0.4 if name == "car" else size_ratio(verdicts) < 0.8


@pytest.mark.parametrize("kind", ["chi2", "likelihood", "martingale"])
def test_without_calibration_a_linear_base_is_covered_as_stated(kind):
    values = {"learning.calibrate": False, "learning.least_radius": 0.0, "learning.radius": kind, "confidence": 0.9}
    verdicts = fresh(values, acceleration=99.0, turn_acceleration=99.0).run(40.0)
    assert len(audits(verdicts)) > 300
    assert coverage(verdicts) >= 0.9
    assert kind != "chi2" or median_radius(verdicts[200:]) < 0.3


@pytest.mark.parametrize(("delay", "lag", "gain"), [(0.0, 0.1, 1.0), (0.5, 0.2, 0.8), (0.2, 1.0, 1.2)])
def test_delay_lag_and_gain_are_found(delay, lag, gain):
    watch = fresh(delay=delay, lag=lag, gain=gain, acceleration=99.0, turn_acceleration=99.0)
    watch.run(40.0)
    for response in watch.monitor.describe_model().responses:
        assert (response.delay, response.lag, response.gain) == pytest.approx((delay, lag, gain), abs=0.08, rel=0.15)


def test_a_turn_that_was_never_commanded_is_named_and_gets_a_wide_tube_that_holds():
    watch, varied = fresh(delay=0.4, lag=0.6), roaming(3, reach=1e9)
    watch.run(20.0, lambda time, pose: (0.3 * varied(time, pose)[0], 0.0, 0.0))
    assert watch.monitor.describe_model().unexcited == ("turn",)
    verdicts = watch.run(3.0, steady(0.15, 1.0))
    assert verdicts[0].tube.heading_radii[-1] > 0.5
    assert coverage(verdicts) == 1


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_when_the_lag_triples_it_says_so_and_is_right_again_within_three_seconds(seed):
    watch = trained()
    watch.run(10.0, roaming(seed))
    watch.robot.dynamics = replace(watch.robot.dynamics, lag=0.6)
    first = watch.run(4.0)  # the audits come a second late
    later = watch.run(20.0)
    assert coverage(later) >= 0.97
    assert np.mean([verdict.tube is not None for verdict in first + later]) == 1
    assert median_radius(later) < 0.15
    assert watch.monitor.health().changes >= 1
    assert any("changed" in verdict.reason for verdict in first + later)


def test_one_wild_pose_leaves_the_model_as_it_was():
    def spoil(item):
        if item.topic == "odom" and not spoiled:
            spoiled.append(item)
            item.message.pose.pose.position.x += 0.06
        return item

    clean, dirty, spoiled = trained(), trained(), []
    for watch in (clean, dirty):
        watch.run(2.0, roaming(5))
    dirty.tamper = spoil
    widths = [median_radius(watch.run(10.0)[50:]) for watch in (clean, dirty)]
    assert widths[1] < 1.25 * widths[0]
    assert dirty.monitor.health().changes == 0


@pytest.mark.parametrize("noise", [0.0, 0.003])
def test_ten_minutes_parked_cost_nothing(noise):
    sensors = replace(SENSORS, odometry_rate=10.0, scan_rate=0, position_noise=noise, yaw_noise=noise)
    widths = []
    for parked in (4.0, 600.0):
        watch = fresh({"scan.topic": ""}, sensors=sensors)
        watch.run(30.0)
        watch.run(parked, steady())
        verdicts = watch.run(3.0, steady(0.5))
        assert coverage(verdicts) == 1
        widths.append(radius(verdicts[0].tube))
    assert widths[1] == pytest.approx(widths[0], rel=0.3)


def test_the_model_set_and_each_step_are_sets_of_the_library():
    pytest.importorskip("cvxpy")
    watch = trained()
    tube = watch.run(1.0, steady(0.4, 0.6))[-1].tube
    models = watch.monitor.model_set
    direction = np.zeros(models.center.shape)
    direction[0, -2 * models.input_lags] = 1.0
    reach = np.linalg.norm(direction[0] @ models.enclosure.whiteners[0])
    assert 0.3 * reach < models.support(direction) - (direction * models.center).sum() <= reach * (1 + 1e-5)
    for step in (0, 5, len(tube.times) - 1):
        low, high = tube.ccg(step).interval_hull()
        assert low[:2] == pytest.approx(tube.polygons[step].min(axis=0))
        assert high == pytest.approx(
            [*tube.polygons[step].max(axis=0), tube.centers[step, 2] + tube.heading_radii[step]]
        )


def test_a_robot_that_coasts_towards_a_wall_is_not_safe():
    watch = trained(speed=1.0, delay=0.2, lag=1.0)
    watch.run(4.0, steady(1.0))
    watch.build_wall(0.7)
    assert "safe" not in statuses(watch.run(0.5, steady()))


def test_a_stop_from_a_new_speed_allows_for_an_acceleration_limit():
    watch = trained(acceleration=1.0, lag=0.05, delay=0.05, speed_noise=0.0, turn_noise=0.0)
    watch.run(3.0, steady(1.5))
    watch.build_wall(1.0)
    verdicts = watch.run(1.0, steady())
    assert watch.gap < 0
    assert "safe" not in statuses(verdicts)
    assert coverage(watch.run(1.0)) == 1


def test_brake_follows_the_robot_to_its_standstill():
    watch = trained({"future.policy": "brake"}, speed=1.0, delay=0.3, lag=0.8)
    tube = watch.run(4.0, steady(0.8))[-1].tube
    watch.run(0.2)
    start = watch.robot.pose
    watch.run(8.0, steady())
    assert np.hypot(*(watch.robot.pose - start)[:2]) > 0.7
    assert tube.gauge(np.tile(watch.robot.pose, (len(tube.times), 1)))[-1] <= 1
    assert radius(tube) < 0.6


@pytest.mark.parametrize(
    "values",
    [
        {"future.policy": "bounds", "future.lower": [0.1, -0.5], "future.upper": [0.5, 0.5]},
        {"future.tolerance": [0.2, 0.5]},
    ],
)
def test_a_range_of_commands_gives_a_tube_that_holds_its_extremes(values):
    for speed, turn in [(0.1, 0.5), (0.5, -0.5), (0.5, 0.0), (0.1, 0.0)]:
        watch = trained()
        held = watch.run(2.0, steady(0.3))[-1].tube
        watch.configure(values)
        tube = watch.run(0.1)[-1].tube
        watch.run(1.0, steady(speed, turn))
        poses = np.tile(watch.robot.pose, (len(tube.times), 1))
        assert 0.3 < tube.gauge(poses)[-1] <= 1
        assert radius(tube) > 2 * radius(held)


@pytest.mark.parametrize(
    "values",
    [
        {"future.policy": "bounds", "future.lower": [3.9, -0.1], "future.upper": [4.0, 0.1]},
        {"future.tolerance": [0.0, 0.1]},
    ],
)
def test_a_cars_range_of_commands_is_one_of_steering_angles(values):
    car = {"wheelbase": 1.0, "top_speed": 5.0, "acceleration": 9.0, "turn_acceleration": 20.0}
    watch, varied = fresh({"scan.topic": "", "input.turn": "steering"}, **car), roaming(2, turn=0.15, reach=1e9)
    watch.run(20.0, lambda time, pose: (3.0 + 2 * varied(time, pose)[0], 0.0, varied(time, pose)[2]))
    watch.run(2.0, steady(4.0))
    watch.configure(values)
    tube = watch.run(0.1)[-1].tube
    watch.run(1.0, steady(4.0, 0.1))
    assert 0.3 < tube.gauge(np.tile(watch.robot.pose, (len(tube.times), 1)))[-1] <= 1
