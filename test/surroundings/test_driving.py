"""The surroundings under the tubes that a monitor really learns, in simulation and on public logs."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support.scenes import BOX

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation
from ccg_monitor.sim.world import Laser, World

LOGS = Path(__file__).resolve().parents[3] / "shared" / "logs"


class Drive:
    """A robot that has roamed in the open for 20 s, and then stood for 2 s."""

    def __init__(self, values=None, view=2 * math.pi):
        self.monitor = ManagedMonitor(values or {})
        self.robot = Robot(Dynamics())
        sensors = Sensors(odometry_rate=20.0, laser=Laser(field_of_view=view))
        self.simulation = Simulation(self.robot, World(), sensors, roaming(1))
        self.run(20.0)
        self.hold(0.0, 0.0, 2.0)

    def run(self, seconds):
        statuses = []
        for until in self.robot.time + np.arange(1, round(10 * seconds) + 1) / 10:
            for sent in self.simulation.run(until):
                self.monitor.receive(sent.topic, sent.type_name, sent.message, sent.time)
                if sent.topic == "cmd_vel":
                    self.robot.command((sent.message.linear.x, 0.0, sent.message.angular.z))
            statuses.append(self.monitor.step(EPOCH + until).status.value)
        return statuses

    def hold(self, speed, turn, seconds):
        self.simulation.driver = lambda time, pose: (speed, 0.0, turn)
        return self.run(seconds)

    def beside(self, x, y):
        """Return where a point of the body frame is."""
        point = complex(*self.robot.pose[:2]) + complex(x, y) * np.exp(1j * self.robot.pose[2])
        return point.real, point.imag


@pytest.mark.parametrize(("speed", "statuses"), [(0.3, {"safe"}), (-0.3, {"unsafe"})])
def test_a_wall_ten_centimetres_behind(speed, statuses):
    drive = Drive()
    drive.simulation.world = World(np.array([[drive.beside(-0.25, -2), drive.beside(-0.25, 2)]]))
    assert set(drive.hold(0.0, 0.0, 0.5)) == {"safe"}
    assert set(drive.hold(speed, 0.0, 0.5)) == statuses


def test_a_long_body_turning_towards_a_post():
    drive = Drive({"footprint.points": BOX})
    drive.simulation.world = World(posts=np.array([[*drive.beside(0.0, 0.49), 0.01]]))
    start, statuses = drive.robot.pose[2], []
    while math.remainder(drive.robot.pose[2] - start, math.tau) < math.acos(0.21 / 0.49):
        statuses += drive.hold(0.0, 0.4, 0.1)
    assert set(statuses[:10]) == {"safe"}
    assert "safe" not in statuses[-9:]


def test_a_half_view_is_unknown_in_reverse_alone():
    drive = Drive({"scan.mount": [0.12, 0, 0]}, view=math.pi)
    for speed, turn in [(0.5, 0), (0, 0), (0, 1), (0.2, -1), (0, -1), (0.1, 0), (0, 0)]:
        assert set(drive.hold(speed, turn, 2.0)) == {"safe"}
    drive.hold(0.0, 0.0, 4.0)  # until what is behind was seen too long ago
    assert set(drive.hold(-0.2, 0.0, 1.0)) == {"unknown"}


@pytest.mark.skipif(not LOGS.exists(), reason="the public logs are not here")
@pytest.mark.parametrize("name", ["turtlebot3", "neato-gazebo", "small-robot-ros1/before1.bag"])
def test_real_scans_leave_few_verdicts_unknown(name):
    highlevel, typesys = pytest.importorskip("rosbags.highlevel"), pytest.importorskip("rosbags.typesys")
    monitor = ManagedMonitor()
    counts, due = Counter(), 0.0
    topics = {"/" + topic.name.lstrip("/") for topic in monitor.topics}
    with highlevel.AnyReader([LOGS / name], default_typestore=typesys.get_typestore(typesys.Stores.LATEST)) as reader:
        for connection, time, raw in reader.messages([c for c in reader.connections if c.topic in topics]):
            message, now = reader.deserialize(raw, connection.msgtype), time / 1e9
            monitor.receive(connection.topic, connection.msgtype, message, now)
            if now >= due:
                verdict, due = monitor.step(now), now + 0.2
                counts[verdict.status.value] += verdict.tube is not None and verdict.cause != "no_message"
    assert counts["unknown"] < 0.05 * counts.total()
    assert counts["safe"] > 0.5 * counts.total() > 40
