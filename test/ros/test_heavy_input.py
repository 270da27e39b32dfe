"""Large, bursty and unreadable messages, and a node that is paused, over DDS."""

import array
import math
import signal
import sys
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import Point, Twist
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rclpy.time import Time
from sensor_msgs.msg import LaserScan, PointCloud2, PointField, Range
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ccg_monitor.messages import fields
from ccg_monitor.ros.wire import READERS
from ccg_monitor.sim.simulation import Sensors

GUARD = {"guard.enabled": True}
FLT_MAX = float(np.finfo(np.float32).max)
BLIND = {"scan.topic": "", "blind.allow": True, "footprint.radius": 0.1}


def header(frame):
    return Header(stamp=Time(seconds=time.time()).to_msg(), frame_id=frame)


def sonar(frame="base_link", **unchecked):
    message = Range(header=header(frame), range=3.0, field_of_view=0.2, min_range=0.05, max_range=4.0)
    for field, value in unchecked.items():
        setattr(message, f"_{field}", value)
    return message


def parked(peer):
    peer.robot(sensors=Sensors(command_rate=0.0, scan_rate=0.0))


def test_clouds_of_ten_megabytes_arrive_from_a_reliable_publisher(peer, trained):
    axes = [PointField(name=n, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, n in enumerate("xyz")]
    points = np.zeros((480, 640, 8), np.float32)
    points[..., 0], points[..., 1], points[..., 2] = 2.0, np.linspace(-1, 1, 640), np.linspace(0.2, 1, 480)[:, None]
    cloud = PointCloud2(fields=axes, height=480, width=640, point_step=32, row_step=32 * 640)
    cloud.data = array.array("B", points.tobytes())

    def stamped():
        cloud.header = header("base_link")
        return cloud

    parked(peer)
    peer.repeat(PointCloud2, "cloud", stamped, 4.0, qos=2)
    peer.start({**trained, **BLIND, "sources.camera.topic": "cloud", "sources.camera.timeout": 2.0})
    assert float(peer.status("safe").values["margin"]) == pytest.approx(1.9, abs=0.1)
    assert not [heard for heard in peer.statuses(30) if "cloud" in heard.values["reason"]]


def test_twelve_sonars_in_one_burst_are_all_heard(peer, trained):
    parked(peer)
    publisher, ranges = peer.node.create_publisher(Range, "sonar", 20), [1.0] + [3.0] * 11
    peer.node.create_timer(0.1, lambda: [publisher.publish(sonar(f"s{i}", range=r)) for i, r in enumerate(ranges)])
    peer.start({**trained, **BLIND, "sources.ring.topic": "sonar", "sources.ring.mount": [0.0, 0.0, 0.0]})
    peer.until(lambda: abs(float(peer.status("safe").values["margin"]) - 0.9) < 0.1)
    assert not [heard for heard in peer.statuses(30) if "sonar" in heard.values["reason"]]


def test_a_sonar_may_read_the_greatest_float(peer, trained):
    parked(peer)
    peer.repeat(Range, "sonar", lambda: sonar(range=FLT_MAX), 10.0)
    peer.start({**trained, **BLIND, "sources.front.topic": "sonar"})
    assert float(peer.status("safe").values["margin"]) > 3.0


def test_a_message_that_rclpy_cannot_convert_stops_the_robot_and_not_the_node(peer, trained):
    parked(peer)
    spoilt, out = {}, peer.collect(Twist, "cmd_vel", lambda message: message.angular.z)
    command = Twist()
    command.angular.z = 0.1
    peer.repeat(Twist, "cmd_vel_raw", lambda: command)
    peer.repeat(Range, "sonar", lambda: sonar(**spoilt), 20.0)
    monitor = peer.start({**trained, **GUARD, **BLIND, "sources.front.topic": "sonar"})
    peer.until(lambda: out[-1:] == [0.1])
    spoilt["min_range"] = FLT_MAX
    peer.status("unknown", "rclpy cannot convert")
    peer.until(lambda: out[-1] == 0.0)
    spoilt.clear()
    peer.until(lambda: out[-1] == 0.1)
    assert monitor.stop(signal.SIGTERM) == 0


def test_no_command_from_before_the_end_of_a_pause_is_passed_on(peer, trained):
    parked(peer)
    command, out = Twist(), peer.collect(Twist, "cmd_vel", lambda message: message.angular.z)
    publisher = peer.node.create_publisher(Twist, "cmd_vel_raw", 10)
    monitor = peer.start({**trained, **GUARD, **BLIND, "limits.speed": 1.0})
    for _ in range(4):
        command.angular.z = 0.1
        out.clear()
        peer.until(lambda: publisher.publish(command) or 0.1 in out)
        peer.idle(0.1)
        monitor.process.send_signal(signal.SIGSTOP)
        command.angular.z = 0.05
        peer.idle(0.05)
        publisher.publish(command)
        peer.idle(0.7)
        monitor.process.send_signal(signal.SIGCONT)
        peer.status("unknown", "overrun")
        peer.idle(0.3)
        assert 0.05 not in out


def test_it_goes_on_after_a_scan_of_fifty_thousand_beams_of_rain(peer, trained):
    random, beams = np.random.default_rng(0), [50_000]

    def scan():
        ranges = random.uniform(0.3, 9.0, beams[0]) if beams[0] > 360 else random.normal(3.0, 0.002, 360)
        angles = {"angle_min": -math.pi, "angle_increment": math.tau / len(ranges), "range_max": 10.0}
        return LaserScan(header=header("base_link"), ranges=array.array("f", ranges), **angles)

    parked(peer)
    peer.repeat(LaserScan, "scan", scan, 4.0)
    peer.start({**trained, "footprint.radius": 0.1, "scan.timeout": 2.0})
    peer.until(lambda: "scan" not in peer.status().values["reason"] or "obstacle" in peer.status().values["reason"])
    peer.idle(1.0)
    beams[0] = 360
    peer.status("safe")
    assert "internal error" not in peer.monitor.log


def test_too_many_markers_are_refused_by_their_count(peer, trained):
    crowd = Marker(header=header("odom"), type=Marker.SPHERE_LIST, points=[Point()] * 3000)
    parked(peer)
    peer.repeat(MarkerArray, "people", lambda: MarkerArray(markers=[crowd]), 2.0)
    peer.start({**trained, **BLIND, "sources.people.topic": "people"})
    assert "3000" in peer.status("unknown", "things").values["reason"].replace(",", "")


def test_a_great_many_markers_are_refused_before_they_are_converted(peer, trained):
    parked(peer)
    one = serialize_message(MarkerArray(markers=[Marker()]))
    peer.repeat(MarkerArray, "people", lambda: one[:4] + (10**6).to_bytes(4, "little") + one[8:], 5.0)
    peer.start({**trained, **BLIND, "sources.people.topic": "people"})
    peer.status("unknown", "it has 1000000 markers")


@pytest.mark.parametrize("letters", range(9))
def test_odometry_is_read_from_its_bytes_as_rclpy_would(letters):
    message, random = (
        Odometry(header=header("é" + "o" * letters), child_frame_id="b" * (letters * 3 % 7)),
        np.random.default_rng(0),
    )
    for path in (paths := fields.numeric_fields(message)):
        fields.write(message, path, random.normal())
    read = READERS["nav_msgs/msg/Odometry"](serialize_message(message), Odometry)
    assert fields.numeric_fields(read) == paths and fields.read_all(read, tuple(paths)) == fields.read_all(
        message, tuple(paths)
    )
    assert (read.header.frame_id, read.child_frame_id) == (message.header.frame_id, message.child_frame_id)
    assert fields.stamp_of(read) == fields.stamp_of(message)


def wall_cloud(frame="base_link"):
    axes = [PointField(name=n, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, n in enumerate("xyz")]
    points = np.float32([(2.0, y, z) for y in np.linspace(-1, 1, 60) for z in np.linspace(0.2, 1, 20)])
    layout = {"height": 1, "width": len(points), "point_step": 12, "row_step": points.nbytes}
    return PointCloud2(header=header(frame), fields=axes, data=array.array("B", points.tobytes()), **layout)


# The real node, whose work on each cloud takes 0.12 s in three stages, and which notes what it does in its log.
SLOW_CLOUDS = """if True:
    import os, sys, time
    from ccg_monitor.guard.guard import Guard
    from ccg_monitor.perception.mapping.local_map import LocalMap
    from ccg_monitor.ros.inputs import Inputs
    from ccg_monitor.ros.main import main
    def give_way(self, real=LocalMap.give_way):
        os.write(1, b"<stage>"), time.sleep(0.04), real(self)
    def vet(self, command, real=Guard.vet):
        os.write(1, b"<amid>" if self._surroundings.perception.map.is_busy else b"<command>")
        return real(self, command)
    def hear(self, topics, type_name, message, real=Inputs._hear):
        os.write(1, b"<cloud>" * ("Cloud" in type_name)), real(self, topics, type_name, message)
    LocalMap.give_way, Guard.vet, Inputs._hear = give_way, vet, hear
    sys.exit(main())
"""


def test_slow_work_on_clouds_skips_most_of_them_and_holds_up_neither_commands_nor_verdicts(peer, trained):
    parked(peer)
    command, sent = Twist(), []
    command.angular.z = 0.1
    peer.repeat(Twist, "cmd_vel_raw", lambda: command, 40.0)
    peer.repeat(PointCloud2, "cloud", lambda: sent.append(1) or wall_cloud(), 30.0)
    values = {**trained, **GUARD, **BLIND, "sources.camera.topic": "cloud", "sources.camera.timeout": 2.0}
    monitor = peer.start(values, command=(sys.executable, "-c", SLOW_CLOUDS))
    peer.until(lambda: monitor.log.count("Listening to") == 4)
    start, _ = len(monitor.log), sent.clear()
    causes = [heard.values["cause"] for heard in peer.statuses(30)]
    log = monitor.log[start:]
    assert "source_silent" not in causes and causes.count("overrun") < 3
    assert 0 < log.count("<stage>") / 3 < 10 and log.count("<cloud>") < len(sent) / 3 and "<amid>" in log


# The real node, for which each cloud is pushed out by the next while DDS keeps only one, as on a slow computer.
LOST_CLOUDS = """if True:
    import sys
    from ccg_monitor.ros import backlog
    from ccg_monitor.ros.main import main
    def fetch(subscription, refuse, real=backlog.fetch):
        taken = real(subscription, refuse)
        return None if subscription.topic_name.endswith("cloud") and subscription.qos_profile.depth == 1 else taken
    backlog.fetch = fetch
    sys.exit(main())
"""


def test_a_node_that_finds_no_whole_cloud_has_dds_keep_two(peer, trained):
    parked(peer)
    peer.repeat(PointCloud2, "cloud", wall_cloud, 30.0)
    values = {**trained, **BLIND, "sources.camera.topic": "cloud", "sources.camera.timeout": 2.0}
    monitor = peer.start(values, command=(sys.executable, "-c", LOST_CLOUDS))
    peer.until(lambda: monitor.log.count("/cloud (") == 3)
    assert "source_silent" not in [heard.values["cause"] for heard in peer.statuses(40)[-15:]]
    assert monitor.log.count("/cloud (") == 3


def test_two_cameras_of_one_publisher_are_both_heard(peer, trained):
    parked(peer)
    publisher = peer.node.create_publisher(PointCloud2, "cloud", 5)
    peer.node.create_timer(0.05, lambda: [publisher.publish(wall_cloud(frame)) for frame in ("left", "right")])
    mount = {"sources.camera.mount": [0.0, 0.0, 0.5, 0.0, 0.0, 0.0], "sources.camera.timeout": 2.0}
    monitor = peer.start({**trained, **BLIND, "sources.camera.topic": "cloud", **mount})
    peer.status("safe")
    assert "sensor_silent" not in [heard.values["cause"] for heard in peer.statuses(45)]
    assert monitor.log.count("/cloud (") == 1
