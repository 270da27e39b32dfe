"""The node learns and audits after each verdict, and says when clouds are used. Neither may cost a warning."""

import numpy as np
import pytest

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation, point_cloud, twist_values
from ccg_monitor.sim.world import World

FIELD = {"scan.topic": "", "limits.speed": 5.0}


def drive(simulation, monitor, until):
    for item in simulation.run(until):
        monitor.receive(item.topic, item.type_name, item.message, item.time)
        if item.topic == "cmd_vel":
            simulation.robot.command(twist_values(item.message))


def test_a_change_of_dynamics_is_told_as_soon_and_as_many_tubes_are_audited():
    robot = Robot(Dynamics())
    simulation = Simulation(robot, World.room(-30, -30, 30, 30), Sensors(scan_rate=0.0), roaming(1))
    _, later = monitors = ManagedMonitor(FIELD), ManagedMonitor(FIELD)
    verdicts, changes = [], []
    for step in range(1, 360):
        for item in simulation.run(step / 10):
            for monitor in monitors:
                monitor.receive(item.topic, item.type_name, item.message, item.time)
            if item.topic == "cmd_vel":
                robot.command(np.multiply(twist_values(item.message), 1.0 if step < 280 else -1.0))
        verdicts.append([monitor.step(EPOCH + step / 10) for monitor in monitors])
        changes.append([monitor.changes for monitor in monitors])
        list(later.study(EPOCH + step / 10))
    first = np.argmax(changes, axis=0)
    assert 280 < first[1] <= first[0] and verdicts[first[1]][1].status != "safe"
    audits = [sum(len(verdict.audits) for verdict in own) for own in zip(*verdicts, strict=True)]
    assert audits[0] > 250 and abs(audits[0] - audits[1]) <= 6


def test_a_monitor_that_is_seldom_let_study_audits_a_sample_of_its_newest_tubes():
    robot, monitor, lesson, audits = Robot(Dynamics()), ManagedMonitor(FIELD), iter(()), []
    simulation = Simulation(robot, World.room(-30, -30, 30, 30), Sensors(scan_rate=0.0), roaming(1))
    for step in range(1, 600):
        drive(simulation, monitor, step / 10)
        verdict = monitor.step(now := EPOCH + step / 10)
        audits += [(now - audit.start, audit.covered) for audit in verdict.audits]
        if step % 2 and next(lesson, "over"):
            lesson = monitor.study(now)
    ages, covered = np.transpose(audits)
    assert verdict.status == "safe" and 150 < len(audits) < 300 and ages.max() < 6 and covered.mean() > 0.95


def test_a_monitor_that_keeps_up_audits_every_tube_of_a_short_period():
    robot, monitor, starts = Robot(Dynamics()), ManagedMonitor({**FIELD, "period": 0.02, "horizon": 0.2}), []
    simulation = Simulation(robot, World.room(-30, -30, 30, 30), Sensors(scan_rate=0.0), roaming(1))
    for step in range(1, 400):
        drive(simulation, monitor, step / 50)
        starts += [audit.start for audit in monitor.step(EPOCH + step / 50).published]
        list(monitor.study(EPOCH + step / 50))
    assert len(starts) > 150 and np.diff(starts).max() < 0.03


def stopped_without_studying(has_gap=False):
    robot, monitor = Robot(Dynamics()), ManagedMonitor(FIELD)
    sensors, driver = Sensors(scan_rate=0.0), lambda time, pose: (0.8 * (1 < time < 4), 0.0, 0.0)
    simulation = Simulation(robot, World.room(-30, -30, 30, 30), sensors, driver)
    list(monitor.study(EPOCH))
    for step in range(1, 90):
        for item in simulation.run(step / 10):
            if not (has_gap and 70 < step < 85):
                monitor.receive(item.topic, item.type_name, item.message, item.time)
            if item.topic == "cmd_vel":
                robot.command(twist_values(item.message))
        monitor.step(EPOCH + step / 10)
    return monitor, monitor._predictor.dynamics.brakes


def test_a_stop_from_before_a_change_of_dynamics_does_not_end_the_doubt_of_the_brakes():
    monitor, brakes = stopped_without_studying()
    brakes.doubt(monitor.config)
    list(monitor.study(EPOCH + 9))
    assert len(brakes.bound.stops) == 1 and brakes.bound.doubt == 1.5


@pytest.mark.parametrize("has_gap", [False, True])
def test_a_stop_is_measured_after_the_verdict_unless_the_poses_have_broken_off_by_then(has_gap):
    monitor, brakes = stopped_without_studying(has_gap)
    stops = brakes.bound.stops
    assert not stops
    list(monitor.study(EPOCH + 9))
    assert [stop.speed for stop in stops] == pytest.approx([] if has_gap else [0.8], abs=0.1)


def test_no_verdict_works_on_a_cloud_that_was_not_released_and_its_source_times_out():
    monitor = ManagedMonitor({"scan.topic": "", "blind.allow": True, "sources.camera.topic": "cloud"})
    sensors = Sensors(scan_rate=0.0, command_rate=0.0)
    simulation = Simulation(Robot(Dynamics()), World.room(-9, -9, 9, 9), sensors, roaming())
    wall = np.float32([(2.0, y, z) for y in np.linspace(-1, 1, 60) for z in np.linspace(0.2, 1, 20)])
    causes = []
    for step in range(1, 40):
        now = EPOCH + step / 10
        for item in simulation.run(step / 10):
            monitor.receive(item.topic, item.type_name, item.message, item.time)
        monitor.receive("cloud", "sensor_msgs/msg/PointCloud2", point_cloud(now, wall + step / 1e4), now)
        if not 20 < step < 35 and monitor.release_clouds():
            monitor.digest(now, lambda: None)
        causes.append(monitor.step(now).reason.cause)
    assert causes[19] == causes[-1] == "" and set(causes[30:34]) == {"source_silent"}
    monitor.clear_map()
    assert monitor.step(now).margin < 2.0  # the last cloud is read again at once
