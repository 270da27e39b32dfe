"""Message types, qualities of service and clocks, over DDS."""

import math
import subprocess
import sys
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, PointCloud2, PointField, Range
from std_msgs.msg import Float64, Header, String
from visualization_msgs.msg import Marker, MarkerArray

from ccg_monitor.messages.fields import stamp_of, write
from tools.monitor_process import Heard

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# The robot stands at the origin, so whatever makes it move forward raises an alarm.
ZONE_AHEAD = {
    "scan.topic": "",
    "zones.ahead.keep_out": [0.4, -1.0, 2.0, -1.0, 2.0, 1.0, 0.4, 1.0],
    "input.silence": "hold",
}


def header(seconds, frame="odom"):
    return Header(stamp=Time(seconds=seconds).to_msg(), frame_id=frame)


def at_the_origin(peer, message_type=Odometry, clock=time.time, topic="odom", qos=10):
    extra = {"child_frame_id": "base_link"} if message_type is Odometry else {}
    return peer.repeat(message_type, topic, lambda: message_type(header=header(clock()), **extra), qos=qos)


def command(message_type, path, speed):
    message = message_type()
    write(message, path, speed)
    return message


def scan_with_a_post_ahead():
    ranges = [math.inf] * 360
    ranges[180] = 2.0
    angles = {"angle_min": -math.pi, "angle_max": math.radians(179), "angle_increment": math.radians(1)}
    return LaserScan(header=header(time.time(), "laser"), range_min=0.1, range_max=10.0, ranges=ranges, **angles)


def until_margin(peer, expected, tolerance=0.1):
    peer.until(lambda: abs(float(peer.status("safe").values["margin"]) - expected) < tolerance)


def obeys(peer, message_type, path, qos=10):
    """The verdict follows commands of this type. The publisher comes late and leaves again."""
    speed = 1.0
    stop = peer.repeat(message_type, "cmd_vel", lambda: command(message_type, path, speed), qos=qos)
    peer.status("unsafe", "ahead")
    speed = 0.0
    peer.status("safe")
    stop()


def test_publishers_that_start_late_restart_or_change_type_are_picked_up(peer, trained):
    peer.start({**trained, **ZONE_AHEAD}, ["-r", "odom:=pose", "-r", "pose:=elsewhere"])
    for message_type, qos in ((Odometry, 10), (PoseStamped, qos_profile_sensor_data), (PoseWithCovarianceStamped, 10)):
        peer.status("unknown", "odom")
        stop = at_the_origin(peer, message_type, topic="pose", qos=qos)
        peer.status("safe")
        stop()


@pytest.mark.parametrize(
    ("package", "name", "path"),
    [
        ("geometry_msgs", "TwistStamped", "twist.linear.x"),
        ("ackermann_msgs", "AckermannDriveStamped", "drive.speed"),
    ],
)
def test_commands_of_any_type_move_the_tube(peer, trained, package, name, path):
    message_type = getattr(pytest.importorskip(f"{package}.msg"), name)
    at_the_origin(peer)
    peer.start({**trained, **ZONE_AHEAD})
    peer.status("safe")
    obeys(peer, message_type, path, qos_profile_sensor_data)


def test_a_killed_publisher_does_not_hide_its_successor_of_another_type(peer, trained):
    script = f"""if True:
        import rclpy, geometry_msgs.msg as m
        rclpy.init(); node = rclpy.create_node("old", namespace={peer.node.get_namespace()!r})
        publisher = node.create_publisher(m.Twist, "cmd_vel", 10)
        node.create_timer(0.05, lambda: publisher.publish(m.Twist())); rclpy.spin(node)
    """
    at_the_origin(peer)
    with subprocess.Popen([sys.executable, "-c", script]) as old:
        try:
            monitor = peer.start({**trained, **ZONE_AHEAD})
            peer.until(lambda: "(geometry_msgs/msg/Twist)" in monitor.log)
        finally:
            old.kill()
    peer.repeat(TwistStamped, "cmd_vel", lambda: command(TwistStamped, "twist.linear.x", 1.0))
    peer.status("unsafe", "ahead")
    peer.until(lambda: "published in several types" in monitor.log)  # the dead one is still listed


def test_it_listens_for_commands_in_the_type_of_the_base_before_any_is_sent(peer):
    peer.collect(TwistStamped, "cmd_vel")
    peer.start()
    peer.until(lambda: len(peer.node.get_subscriptions_info_by_topic("cmd_vel")) == 2)
    readers = peer.node.get_subscriptions_info_by_topic("cmd_vel")
    assert {reader.topic_type for reader in readers} == {"geometry_msgs/msg/TwistStamped"}


def test_a_type_that_holds_no_state_is_named_in_the_reason(peer):
    peer.repeat(String, "odom", String)
    peer.start()
    assert "std_msgs/msg/String" in peer.status("unknown", "state.fields").values["reason"]


def test_a_latched_map_a_cloud_and_a_range_each_count(peer, trained):
    at_the_origin(peer)
    grid = OccupancyGrid(header=header(time.time()), data=([0] * 80 + [100] * 20) * 100)
    grid.info.resolution, grid.info.width, grid.info.height = 0.1, 100, 100
    grid.info.origin.position.x = grid.info.origin.position.y = -5.0
    peer.node.create_publisher(OccupancyGrid, "map", LATCHED).publish(grid)
    distances = {"cloud": 8.0, "sonar": 8.0}

    def cloud():
        axes = [PointField(name=n, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, n in enumerate("xyz")]
        data = np.float32([[distances["cloud"], 0.0, 0.5], [0.3, 0.0, 0.0]]).tobytes()  # the second is floor
        shape = {"height": 1, "width": 2, "point_step": 12, "row_step": 24}
        return PointCloud2(header=header(time.time(), "base_link"), fields=axes, data=data, **shape)

    def sonar():
        limits = {"field_of_view": 0.2, "min_range": 0.05, "max_range": 9.0}
        return Range(header=header(time.time(), "base_link"), range=distances["sonar"], **limits)

    peer.repeat(PointCloud2, "cloud", cloud, 10.0, qos_profile_sensor_data)
    stop_sonar = peer.repeat(Range, "sonar", sonar, 10.0)
    sources = {f"sources.{name}.topic": name for name in ("map", "cloud", "sonar")}
    peer.start({**trained, **sources, "scan.topic": "", "footprint.radius": 0.0, "blind.allow": True})
    until_margin(peer, 3.0, 0.2)
    distances["cloud"] = 2.0
    until_margin(peer, 2.0)
    distances["sonar"] = 1.0
    until_margin(peer, 1.0)
    stop_sonar()
    peer.status("unknown", "sonar")


def test_a_laser_is_placed_by_tf_static_from_before_the_start_and_by_tf(peer, trained):
    tf_message = pytest.importorskip("tf2_msgs.msg").TFMessage

    def transform(parent, child, x):
        placed = TransformStamped(header=header(time.time(), parent), child_frame_id=child)
        placed.transform.translation.x = x
        return tf_message(transforms=[placed])

    peer.node.create_publisher(tf_message, "tf_static", LATCHED).publish(transform("mast", "laser", 0.5))
    peer.repeat(tf_message, "tf", lambda: transform("base_link", "mast", -1.5))
    peer.repeat(LaserScan, "scan", scan_with_a_post_ahead, 10.0, qos_profile_sensor_data)
    at_the_origin(peer)
    peer.start({**trained, "footprint.radius": 0.0, "scan.mount": [0.0, 0.0, 0.0]})
    until_margin(peer, 2.0)
    assert peer.set({"scan.mount": ""}).successful
    until_margin(peer, 1.0)


def test_an_infinite_margin_arrives_as_infinity(peer, trained):
    figures = [peer.collect(Float64, f"ccg_monitor/{name}") for name in ("margin", "time_to_violation")]

    def empty_scan():
        scan = scan_with_a_post_ahead()
        scan.ranges[180] = math.inf
        return scan

    peer.repeat(LaserScan, "scan", empty_scan, 10.0)
    at_the_origin(peer)
    peer.start({**trained, "scan.mount": [0, 0, 0]})
    peer.status("safe", margin="inf", time_to_violation="inf")
    peer.until(lambda: all(topic and topic[-1].data == math.inf for topic in figures))


def test_markers_arrive_whole_and_a_shorter_tube_leaves_no_ghosts(peer, trained):
    shown = {}  # as RViz keeps them

    def show(array):
        for marker in array.markers:
            if marker.action == Marker.DELETEALL:
                shown.clear()
            else:
                shown[marker.ns, marker.id] = marker

    def slices():
        return sum(ns == "tube" for ns, _ in shown)

    peer.collect(MarkerArray, "ccg_monitor/markers", show)
    stop = at_the_origin(peer)
    peer.start({**trained, **ZONE_AHEAD, "footprint.radius": 1})
    peer.until(lambda: slices() == 10 and shown["status", 0].text.startswith("unsafe"))
    assert max(point.x for point in shown["footprint", 0].points) == pytest.approx(1.0)
    assert {marker.header.frame_id for marker in shown.values()} == {"odom"}
    assert shown["tube", 0].color.r == 1.0 and len(shown["tube", 0].points) % 3 == 0
    assert peer.set({"horizon": 0.3}).successful
    peer.until(lambda: 0 < slices() <= 6)
    stop()
    peer.until(lambda: slices() == 0)


def test_stamps_of_zero_work_and_stamps_on_another_clock_give_one_hint(peer, trained):
    health = peer.collect(DiagnosticArray, "diagnostics", Heard.now)
    monitor = peer.start({**trained, **ZONE_AHEAD})
    stop = at_the_origin(peer, clock=lambda: 0.0)
    peer.status("safe")
    obeys(peer, Twist, "linear.x")
    stop()

    began = time.time()
    stop = at_the_origin(peer, clock=lambda: time.time() - began + 50.0)
    peer.until(lambda: sum("use_sim_time" in str(heard.values) for heard in health) >= 3)
    peer.status("safe")
    assert monitor.log.count("use_sim_time") == 1
    stop()
    at_the_origin(peer, clock=lambda: 55.0)
    peer.status("unknown", "odom")


class SimulatedTime:
    def __init__(self, peer, rate):
        self.now, self.speed, self._wall = 100.0, 1.0, time.monotonic()
        self.end = peer.repeat(Clock, "clock", self._tick, rate)

    def _tick(self):
        before, self._wall = self._wall, time.monotonic()
        self.now += self.speed * (self._wall - before)
        return Clock(clock=Time(seconds=self.now).to_msg())


def test_it_follows_a_clock_of_1_khz_that_starts_late_pauses_and_jumps(peer, trained):
    stamps = peer.collect(DiagnosticArray, "ccg_monitor/status", stamp_of)
    peer.start({**trained, **ZONE_AHEAD, "use_sim_time": True})
    peer.status("unknown", "no time on /clock")
    clock = SimulatedTime(peer, 1000.0)
    at_the_origin(peer, clock=lambda: clock.now)
    peer.status("safe")
    peer.statuses(30)
    assert np.median(np.diff(stamps[-25:])) == pytest.approx(0.1, abs=0.02)
    peer.until(lambda: clock.now - stamps[-1] < 0.1, patience=5.0)  # no backlog

    clock.speed = 0.0
    peer.status("unknown", "/clock stands still")
    assert {heard.message for heard in peer.statuses(5)} == {"unknown"}
    clock.speed = 1.0
    for jump in (-50.0, 1000.0):
        peer.status("safe")
        clock.now += jump
        peer.until(lambda: abs(clock.now - stamps[-1]) < 1.0)
    peer.status("safe")

    clock.speed = 3.0
    peer.statuses(40)
    assert np.median(np.diff(stamps[-25:])) < 0.2  # a verdict per simulated period, not per period of the wall clock
