"""Zones on the body, in closed loop with a simulated robot."""

import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support.drives import SENSORS
from support.scenes import START, Scene, cloud, header, vector

from ccg_monitor import Monitor
from ccg_monitor.guard.body_zones import latest_returns
from ccg_monitor.sim.courses import Guarded, drive
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import Simulation
from ccg_monitor.sim.world import World

RADIUS = 0.2


class Hall:
    """A robot with no model yet, and a wall some way ahead."""

    def __init__(self, wall, **zones):
        values = {f"body_zones.{name}.{key}": value for name, zone in zones.items() for key, value in zone.items()}
        self.guarded = Guarded({"footprint.radius": RADIUS, "guard.brake_tests": False, **values})
        self.robot, self.wall = Robot(Dynamics(), seed=1), wall
        self.simulation = Simulation(self.robot, World.room(-6, -6, wall, 6), SENSORS, lambda time, pose: None)
        self.run(0.5, None)

    def run(self, seconds, command):
        """Return the last answer to the command."""
        self.simulation.driver = lambda time, pose: command
        drive(self.simulation, self.guarded, seconds)
        return self.guarded.decisions[-1][1] if self.guarded.decisions else None

    @property
    def distance(self):
        return self.wall - self.robot.pose[0]


def test_a_stop_zone_stops_the_robot_long_before_the_guard_would():
    hall = Hall(2.0, rule={"radius": 1.5})
    decision = hall.run(6.0, (0.14, 0.0, 0.0))
    assert (decision.action, decision.reason.cause) == ("stop", "stop_zone")
    assert 1.4 < hall.distance < 1.52


def test_the_guard_still_stops_a_robot_that_a_zone_only_slows():
    hall = Hall(1.5, rule={"radius": 2.0, "action": "slow", "ratio": 0.5})
    assert hall.run(1.0, (0.2, 0.0, 0.0)).values == (0.1, 0.0, 0.0)
    assert hall.run(12.0, (0.8, 0.0, 0.0)).reason.cause == "obstacle"
    assert RADIUS < hall.simulation.least_distance < RADIUS + 0.15


@pytest.mark.parametrize("rule", [{"action": "stop"}, {"action": "limit", "max_speed": 0.05}])
def test_a_base_that_holds_its_command_is_stopped_in_a_zone_when_the_controller_has_died(rule):
    hall = Hall(2.0, rule={"radius": 1.7, **rule})
    assert hall.run(1.0, (0.14, 0.0, 0.0)).action == "pass"
    hall.run(5.0, None)
    assert abs(hall.robot.velocity[0]) < 0.01
    assert 1.6 < hall.distance < 1.72


def test_a_slowed_command_is_not_slowed_again_or_stopped_between_commands():
    hall = Hall(2.0, rule={"radius": 3.0, "action": "slow", "ratio": 0.5})
    hall.run(1.0, (0.2, 0.0, 0.0))
    hall.run(1.0, None)
    assert hall.robot.velocity[0] == pytest.approx(0.1, abs=0.02)


def test_too_few_points_do_nothing_and_a_hold_outlasts_them():
    assert Hall(1.0, rule={"radius": 1.02, "min_points": 200}).run(0.2, (0.01, 0.0, 0.0)).action == "pass"
    hall = Hall(1.0, rule={"radius": 1.5, "hold": 1.0})
    assert hall.run(0.2, (0.01, 0.0, 0.0)).action == "stop"
    hall.simulation.world = World.room(-6, -6, 6, 6)
    assert hall.run(0.8, (0.01, 0.0, 0.0)).action == "stop"
    assert hall.run(0.6, (0.01, 0.0, 0.0)).action == "pass"


@pytest.mark.parametrize(
    ("directions", "stopped"), [([-1.0, 1.0], [0]), ([1.0, -1.0], [1, 2, 3]), ([-math.pi, math.pi], [0, 1, 2, 3])]
)
def test_a_zone_may_count_for_some_directions_alone(directions, stopped):
    hall = Hall(1.0, rule={"radius": 1.5, "directions": directions, "speeds": [0.02, np.inf]})
    commands = [(0.03, 0.0, 0.0), (0.0, 0.03, 0.0), (-0.03, 0.0, 0.0), (0.0, -0.03, 0.0), (0.01, 0.0, 0.0)]
    assert [n for n, command in enumerate(commands) if hall.run(0.2, command).action == "stop"] == stopped


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"action": "slow"}, "needs points or a radius"),
        ({"radius": 1, "points": [0, 0, 1, 0, 1, 1]}, "both points and a radius"),
        ({"points": [0, 0, 1, 1]}, "points needs at least three"),
        ({"radius": 1, "speeds": [1, 0]}, "speeds must be two numbers"),
        ({"radius": 1, "sources": ["lidar"]}, "names 'lidar'; the sources are scan"),
    ],
)
def test_a_zone_that_cannot_work_is_refused(values, cause):
    with pytest.raises(ValueError, match=f"body_zones.a.*{cause}"):
        Monitor({f"body_zones.a.{key}": value for key, value in values.items()})


def test_each_point_of_a_cloud_counts_once_and_a_tracked_thing_by_its_outline():
    scene = Scene({"sources.people.topic": "people"})
    points = [(1.0, 0.01 * number, 0.5) for number in range(7)]
    for step in range(5):
        now = START + 0.1 * step
        people = Fields(header=header(now, "odom"), poses=[Fields(position=vector(0.0, 2.0))])
        scene.show(cloud([*points, (0.5, 0.0, 2.5)], now)).push("people", "geometry_msgs/msg/PoseArray", people, now)
        scene.surroundings.trouble(now)
    returns = latest_returns(scene.surroundings.perception, 0j, 3.0)
    assert len(returns["scan"]) == len(points)
    assert np.abs(returns["sources.people"]).min() == pytest.approx(1.7, abs=0.02)
