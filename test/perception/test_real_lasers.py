"""A laser with the habits of cheap real ones: the robot is left alone, and still stops for what is there."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.scenes import START, Scene, arc, grid, scan
from support.stage import NO_HALL, SENSORS, Stage, across, ahead, block, laser, standing

from ccg_monitor.sim import faults
from ccg_monitor.sim.crowds import Crowd

CHEAP = replace(
    laser(noise=0.015, late=0.2, sweep=-0.15, ripple=0.03, grazing=0.15, mixed=0.5, fades_at=4.0),
    scan_rate=1 / 0.15,
    stamp_jitter=0.01,
    drift=0.005,
    scale=1.03,
)
AISLE = [[(-3, y), (14, y)] for y in (-1.6, 1.4)] + block(3, 0.9, 3.6, 1.4) + block(7, -1.6, 8, -1.0)
LEGS = np.array([(x + dx, -1.0 - dy, 0.015) for x in (1.5, 4.5, 9.5) for dx in (0, 0.4) for dy in (0, 0.4)])


def slalom(time, pose):
    return 0.55 + 0.15 * math.sin(time), 0.0, 0.6 * math.cos(2 * time) - 0.7 * pose[1] - 0.5 * pose[2]


def office(spelling, **world):
    return Stage(AISLE, hall=NO_HALL, sensors=CHEAP, faults=[faults.respelt(math.inf, spelling)], **world)


@pytest.mark.parametrize("spelling", [math.inf, math.nan, 0.0])
def test_a_cheap_laser_in_an_aisle_of_furniture_raises_no_alarm(spelling):
    stage = office(spelling, posts=LEGS).run(5.5, slalom)
    assert stage.run(12.0, slalom).is_undisturbed() and stage.x > 8


@pytest.mark.parametrize("thing", [{"posts": np.array([[4.0, 0.0, 0.03]])}, {"walkers": Crowd.straight(11, -1.2).legs}])
def test_the_same_laser_stops_for_a_post_and_for_a_walker(thing):
    stage = office(0.0, **thing).run(2.5, slalom).run(7.0, ahead(0.6))
    assert (stage.contact_speed or 0.0) < 0.03 and stage.decisions[-1].action != "pass" and stage.x > 1.5


@pytest.mark.parametrize("hall", [{}, {"hall": NO_HALL}])
def test_somebody_who_stood_in_the_way_is_forgotten_within_a_second_of_leaving(hall):
    stage = Stage(walkers=lambda time: [(1.0, max(1.2 * (time - 4), 0.0), 0.2)], **hall)
    assert stage.run(3.0, standing).monitor.check([[1.0, 0.0]]).status == "unsafe"
    assert not (np.abs(stage.run(1.2, standing).monitor.obstacle_points() - (1.0, 0.0)).max(axis=1) < 0.3).any()


@pytest.mark.parametrize("least", [0.9, 0.1])
def test_a_driver_that_drops_more_than_it_states_keeps_the_post_and_is_found_out(least):
    dropping = faults.spoilt_ranges(lambda angles, ranges: np.where(ranges < least, math.inf, ranges))
    stage = Stage(sensors=laser(range_min=0.0), faults=[dropping], posts=np.array([[2.0, 0.0, 0.1]]))
    assert stage.run(10.0, ahead(0.3)).contact_speed is None and stage.gap < 0.15
    assert stage.monitor.health().sensors[0].least_range == pytest.approx(0.9 * (least > 0.5), abs=0.05)


@pytest.mark.parametrize(("slope", "is_in_the_way"), [(1.0, True), (0.0, False)])
def test_a_glint_on_glass_stops_the_robot_only_if_the_pane_is_in_its_way(slope, is_in_the_way):
    pane = [(-1, -0.6 - 3.5 * slope), (7, -0.6 + 4.5 * slope)]
    stage = Stage()
    behind, stage.simulation.world = stage.simulation.world, replace(stage.simulation.world, walls=np.array([pane]))

    def glass(angles, ranges):
        is_square = np.abs(angles + stage.robot.pose[2] - math.atan(slope) + math.pi / 2) < 0.035
        return np.where(
            is_square, ranges, behind.scan(stage.robot.pose, SENSORS.laser, np.random.default_rng(len(stage.verdicts)))
        )

    stage.simulation.faults.append(faults.spoilt_ranges(glass))
    assert stage.run(8.0, ahead(0.6)).contact_speed is None and stage.is_undisturbed() != is_in_the_way


@pytest.mark.parametrize("rides_along", [True, False])
def test_a_return_inside_the_footprint_is_left_out_once_it_has_ridden_along(rides_along):
    stage = Stage(faults=[faults.sector(2.0, 2.05, 0.15)], guarded=False)
    assert stage.run(3.0, ahead(0.4 * rides_along)).statuses[-1] == ("safe" if rides_along else "unsafe")


@pytest.mark.parametrize("dies", [True, False])
def test_each_laser_on_a_shared_topic_must_live_until_the_map_is_cleared(dies):
    scene = Scene({"blind.allow": True}).tf("base_link", "front").tf("base_link", "rear", angles=(0, 0, math.pi))
    for now in START + np.arange(20) / 10:
        for frame in ("front", "rear")[bool(dies and now > START + 0.5) :]:
            scene.show(scan(np.full(180, math.inf), now, view=math.pi, frame=frame)).points(now)
    assert scene.check(arc(0.5), now).reason.cause == ("sensor_silent" if dies else "")
    scene.surroundings.perception.clear(now)
    assert scene.status(arc(0.5), now) == "safe"


@pytest.mark.parametrize(("times", "status"), [((0, 2, 4), "unknown"), ((0, 2, 60), "safe"), ((0,), "safe")])
def test_a_slow_stream_of_grids_times_out_and_a_map_that_was_reloaded_does_not(times, status):
    scene = Scene()
    for time in times:
        scene.show(grid(np.zeros((80, 80)), origin=(-2, -2, 0), stamp=START + time))
    assert [scene.status(arc(0.5), START + time + wait) for wait in (2.2, 3.1, 500)] == ["safe", status, status]


def test_clearing_the_map_forgets_what_is_gone_and_keeps_what_is_in_view():
    stage = Stage(across(1.0, 0.3) + across(-1.0, 0.3))
    stage.simulation.sensors = laser(field_of_view=math.pi)
    stage.run(0.5, standing).monitor.clear_map()
    x = stage.run(0.1, standing).monitor.obstacle_points()[:, 0]
    assert (np.abs(x - 1.0) < 0.05).any() and not (x < -0.5).any() and stage.monitor.model_set is not None
