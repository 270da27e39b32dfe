"""Clearance that grows with speed, more of it from people, and zones that limit the speed."""

import numpy as np
import pytest
from support.stage import RADIUS, Stage, across, ahead

from ccg_monitor.sim.crowds import Crowd

ZONE = {"zones.canteen.slow": [3.0, -1.0, 5.0, -1.0, 5.0, 1.0, 3.0, 1.0], "zones.canteen.max_speed": 0.3}


def speeds(stage, seconds, speed):
    """Drive, and return the robot's x and its speed in each period."""
    return np.array([(stage.run(0.1, ahead(speed)).x, stage.robot.velocity[0]) for _ in range(round(10 * seconds))]).T


@pytest.mark.parametrize(("clearance", "least", "most"), [(0.2, 0.45, 0.6), (0.6, 0.95, 1.05)])
def test_a_close_thing_is_passed_slowly_and_a_far_one_is_not(clearance, least, most):
    post = np.array([(3.0, RADIUS + clearance + 0.2, 0.2)])
    x, speed = speeds(Stage(posts=post, values={"guard.padding_per_speed": 0.3}), 7.0, 1.0)
    assert least < speed[np.abs(x - 3.0) < 0.1].max() < most and x[-1] > 4.5 and speed[-1] > 0.9


def test_somebody_who_has_stopped_keeps_the_wider_padding_and_a_wall_does_not_get_it():
    person = Crowd([(np.array([0.0, 4.0, 99.0]), np.array([3.0 - 4.0j, 3.0, 3.0]))]).legs
    values = {"guard.walker_padding": 0.5}
    waiting = Stage(walkers=person, values=values, warm_up=9.0).run(7.0, ahead(0.7))
    assert 0.45 < waiting.gap < 0.7 and waiting.decisions[-1].reason.cause == "walker_near"
    assert waiting.run(2.0, ahead(-0.3)).gap > 0.9
    assert Stage(across(3.0), values=values).run(7.0, ahead(0.7)).gap < 0.12


def test_a_speed_zone_is_entered_already_slowed_and_left_at_full_speed():
    x, speed = speeds(Stage(values=ZONE), 14.0, 1.0)
    inside = (x > 3.0 - RADIUS) & (x < 5.0 + RADIUS)
    assert speed[inside].min() > 0.27 and speed[inside].max() < 0.33
    assert speed[x < 2.0].max() > 0.9 and speed[-1] > 0.9


def test_a_speed_zone_beside_the_way_changes_nothing():
    assert Stage(values=ZONE, pose=(0.0, 1.5, 0.0)).run(5.0, lambda time, pose: (0.9, 0, 0)).is_undisturbed(after=5)
