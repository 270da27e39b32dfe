"""The braking bound in closed loop: loads, stated limits, saved models and smooth stops."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support.brakes import EMPTY, LOADED, Cart, commissioned, true_stop
from support.stage import Stage, laser, standing

from ccg_monitor.sim.world import World


def stops_short(cart, speed=1.6, **options):
    cart.at_wall(speed, **options)
    return cart.contact_speed is None and cart.gap < 0.3


@pytest.mark.parametrize("base", [EMPTY, LOADED])
def test_after_three_stops_it_brakes_late_and_smoothly(base):
    cart = commissioned(base)
    for speed in (0.3, 0.8, 1.6):
        assert 1.0 < cart.monitor.stopping_distance(speed) / true_stop(base, speed) < 1.3
    sent, gaps = cart.at_wall(1.6).T
    first = (np.diff(sent) < -0.02).argmax()
    assert cart.contact_speed is None and gaps[first + 1] < 1.3 * true_stop(base, 1.6) and cart.gap < 0.12
    assert np.diff(sent).max() < 0.145
    assert sum(a.action != b.action for a, b in pairwise(cart.decisions) if "stop" in (a.action, b.action)) <= 3


@pytest.mark.parametrize(("memory", "is_remembered"), [(3600.0, True), (15.0, False)])
def test_the_weakest_braking_is_remembered_for_as_long_as_is_set(memory, is_remembered):
    cart = commissioned(LOADED)
    cart.monitor.reconfigure(cart.monitor.parameters.updated({"guard.braking_memory": memory}))
    cart.robot.dynamics = EMPTY
    cart.shuttle(1.6, 4).robot.dynamics = LOADED
    assert stops_short(cart) == is_remembered


@pytest.mark.parametrize("assumed", [0.0, 0.5])
def test_a_stated_deceleration_covers_a_load_that_was_never_seen(assumed):
    cart = commissioned()
    cart.monitor.reconfigure(cart.monitor.parameters.updated({"guard.assumed_deceleration": assumed}))
    cart.robot.dynamics = LOADED
    assert stops_short(cart) == bool(assumed)
    assert not assumed or cart.monitor.stopping_distance(1.6) > 1.6**2 / (2 * assumed)


def test_a_weak_stop_from_a_low_speed_counts_for_higher_ones_and_a_gentle_one_does_not():
    cart, before = commissioned(), commissioned().monitor.stopping_distance(1.6)
    cart.monitor.bypass, began = True, cart.robot.time
    cart.run(10.0, lambda time, pose: (max(1.0 - 0.3 * abs(time - began - 3.3), 0.0), 0.0, 0.0))
    assert cart.monitor.stopping_distance(1.6) == pytest.approx(before, rel=0.05)
    cart.robot.dynamics = LOADED
    assert cart.shuttle(0.7, 1).monitor.stopping_distance(1.6) > true_stop(LOADED, 1.6)


@pytest.mark.parametrize(
    "changes", [{}, {"acceleration": 0.4}, {"lag": 1.0, "delay": 0.4}, {"lag": 0.6, "acceleration": 0.8}]
)
def test_a_saved_model_is_on_probation_and_no_slower_base_hits_with_it(changes, tmp_path):
    (own := commissioned()).monitor.save(tmp_path / "model.json")
    cart = Cart(replace(EMPTY, **changes), {"learning.file": str(tmp_path / "model.json")})
    assert "on_probation" in cart.hints and cart.monitor.stopping_distance(1.0) > 2 * own.monitor.stopping_distance(1.0)
    assert stops_short(cart, distance=5.0, seconds=22.0 if changes else 8.0, driver=lambda time, pose: (1.6, 0.0, 0.0))
    assert "on_probation" not in cart.hints
    assert cart.monitor.stopping_distance(1.0) > true_stop(cart.robot.dynamics, 1.0)
    assert changes or cart.monitor.stopping_distance(1.0) == pytest.approx(own.monitor.stopping_distance(1.0), rel=0.1)


@pytest.mark.parametrize("base", [LOADED, replace(EMPTY, lag=1.2, delay=0.4)])
def test_a_start_that_is_slower_than_any_before_warns_of_a_longer_stop(base):
    cart = commissioned()
    cart.robot.dynamics = base
    assert stops_short(cart, distance=6.0, seconds=18.0, driver=lambda time, pose: (1.6, 0.0, 0.0))


def test_after_a_change_of_dynamics_it_slows_down():
    cart = commissioned().run(3.0, lambda time, pose: (1.0, 0.0, 0.0))
    cart.robot.dynamics = replace(EMPTY, gain=1.6)
    cart.run(2.0, lambda time, pose: (1.0, 0.0, 0.0))
    scales = [d.scale for d in cart.decisions if d.reason.cause == "dynamics_changed"]
    assert len(scales) >= 5 and max(scales[:5]) <= 0.5


@pytest.mark.parametrize(("setting", "most"), [(0.3, 0.03), (1.4, 0.14), (0.0, 1.0)])
def test_after_a_cut_a_command_rises_no_faster_than_is_set(setting, most):
    cart = commissioned().run(2.5, lambda time, pose: (1.0, 0.0, 0.0)).run(2.0, standing)
    cart.monitor.reconfigure(cart.monitor.parameters.updated({"guard.acceleration": setting}))
    cart.monitor.bypass = True
    cart.run(1.5, lambda time, pose: (-1.0, 0.0, 0.0)).run(2.0, standing).monitor.bypass = False
    began = cart.robot.time
    cart.run(4.5, lambda time, pose: (np.nan if time < began + 0.3 else 1.0, 0.0, 0.0))
    assert np.diff([decision.values[0] for decision in cart.decisions]).max() == pytest.approx(most, rel=0.1)
    assert cart.decisions[-1].action == "pass"


@pytest.mark.parametrize("speed", [np.nan, np.inf, "fast", None])
def test_a_speed_that_is_no_number_is_refused(speed):
    with pytest.raises(ValueError, match="speed must be"):
        commissioned().monitor.stopping_distance(speed)


def test_a_stop_counts_even_if_the_robot_is_sent_back_as_soon_as_it_stands():
    cart = Cart()
    cart.monitor.bypass = True
    for speed in (1.0, -1.0) * 4:
        cart.run(2.2, lambda time, pose, speed=speed: (speed, 0.0, 0.0)).run(1.4, standing)
    stops = cart.run(2.0, standing).monitor.braking()[""].stops
    assert len(stops) >= 7
    assert [stop.distance for stop in stops] == pytest.approx([true_stop(EMPTY, 1.0, 0.0)] * len(stops), abs=0.06)


@pytest.mark.parametrize("noise", [0.0, 0.003])
def test_a_sluggish_robot_with_noisy_odometry_gets_beyond_a_creep(noise):
    base = replace(EMPTY, delay=0.3, lag=0.8, speed_noise=0.018)
    stage = Stage(
        base=base,
        values={"learning.file": ""},
        hall=World.room(-5, -9, 60, 9).walls,
        sensors=laser(beams=90, range_max=70.0),
    )
    stage.simulation.sensors = replace(stage.simulation.sensors, position_noise=noise, yaw_noise=noise)
    stage.run(35.0, lambda time, pose: (1.0, 0.0, 0.0))
    assert stage.decisions[-1].action == "pass"
