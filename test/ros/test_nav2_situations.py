"""The situations that Nav2 tests its collision monitor in, put to the real node. docs/nav2.md lists the differences.

One node serves them all, started from an imported Nav2 file. Its robot stands still, and the commands are so small that
the guard's own stop has no say unless something is right beside the body.
"""

import math
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("nav2_msgs.msg")

from geometry_msgs.msg import Point32, Polygon, PolygonStamped, Twist, Vector3
from nav2_msgs.msg import CollisionMonitorState, Costmap
from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import LaserScan, Range
from std_msgs.msg import Header
from support.live import Peer
from visualization_msgs.msg import MarkerArray

from ccg_monitor.nav2.conversion import convert

NOTHING, STOP, SLOWDOWN, APPROACH, LIMIT = range(5)
NAV2 = """
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    cmd_vel_in_topic: wish
    state_topic: doing
    stop_pub_timeout: 0.3
    polygons: [Near, Middle, Far, Echo, Fields, Body]
    Near: {type: circle, action_type: stop, radius: 1.0, sources_names: [scan, costs]}
    Middle:
      {type: polygon, action_type: slowdown, slowdown_ratio: 0.25, points: "[[2, 2], [2, -2], [-2, -2], [-2, 2]]"}
    Far: {type: circle, action_type: limit, radius: 3.0, linear_limit: 0.02, angular_limit: 0.05}
    Echo: {type: circle, action_type: stop, radius: 1.5, sources_names: [sonar]}
    Fields:
      type: velocity_polygon
      action_type: stop
      velocity_polygons: [ahead, astern]
      ahead:
        points: "[[5, 1], [5, -1], [4, -1], [4, 1]]"
        linear_min: 0.0
        linear_max: 0.5
        theta_min: -1.0
        theta_max: 1.0
      astern:
        points: "[[-5, 1], [-5, -1], [-4, -1], [-4, 1]]"
        linear_min: -0.5
        linear_max: 0.0
        theta_min: -1.0
        theta_max: 1.0
    Body: {type: polygon, action_type: approach, footprint_topic: outline}
    observation_sources: [scan, sonar, costs]
    scan: {type: scan}
    sonar: {type: range, topic: sonar, source_timeout: 0.6}
    costs: {type: costmap, topic: costs, cost_threshold: 254, source_timeout: 5.0}
"""
HERE = 3.0, -2.0  # the robot's place in `odom`


def header(frame):
    return Header(stamp=Time(seconds=time.time()).to_msg(), frame_id=frame)


class Yard:
    def __init__(self, peer, parameters, file):
        self.peer, self.command = peer, Twist()
        self.clear()
        self.out = peer.collect(Twist, "cmd_vel", lambda twist: (twist.linear.x, twist.angular.z))
        self.states = [(NOTHING, "")]
        peer.collect(CollisionMonitorState, "doing", lambda s: self.states.append((s.action_type, s.polygon_name)))
        peer.start({**parameters, "moving.enabled": False}, ["--params-file", str(file)])
        peer.repeat(Odometry, "odom", self._odometry)
        peer.repeat(LaserScan, "scan", self._scan, 10.0)
        peer.repeat(Costmap, "costs", self._costmap, 5.0)
        peer.repeat(PolygonStamped, "outline", self._outline, 5.0)
        peer.repeat(Twist, "wish", lambda: self.command)
        self.start_sonar()

    def clear(self):
        self.board, self.echo, self.cost, self.nose = None, math.inf, 0, 0.3

    def start_sonar(self):
        limits = {"field_of_view": 0.2, "min_range": 0.05, "max_range": 9.0}
        self.end_sonar = self.peer.repeat(
            Range, "sonar", lambda: Range(header=header("base_link"), range=self.echo, **limits), 10.0
        )

    def _odometry(self):
        odometry = Odometry(header=header("odom"), child_frame_id="base_link")
        odometry.pose.pose.position.x, odometry.pose.pose.position.y = HERE
        return odometry

    def _scan(self):
        """``board`` is a range and a bearing in degrees, at which eleven beams end. The others meet a far wall."""
        ranges = np.full(360, 8.0)
        if self.board:
            ranges[(np.arange(-5, 6) + self.board[1] + 180) % 360] = self.board[0]
        angles = {"angle_min": -math.pi, "angle_increment": math.radians(1)}
        return LaserScan(header=header("base_link"), range_min=0.05, range_max=10.0, ranges=ranges.tolist(), **angles)

    def _costmap(self):
        """``cost`` is that of a patch 0.7 m to the left."""
        cells, costmap = np.zeros((20, 20), np.uint8), Costmap(header=header("odom"))
        cells[17:19, 9:11] = self.cost
        meta, costmap.data = costmap.metadata, cells.tobytes()
        meta.size_x, meta.size_y, meta.resolution = 20, 20, 0.1
        meta.origin.position.x, meta.origin.position.y = HERE[0] - 1.0, HERE[1] - 1.0
        return costmap

    def _outline(self):
        corners = ((self.nose, 0.2), (self.nose, -0.2), (-0.2, -0.2), (-0.2, 0.2))
        points = [Point32(x=HERE[0] + x, y=HERE[1] + y) for x, y in corners]
        return PolygonStamped(header=header("odom"), polygon=Polygon(points=points))

    def answers(self, speed, turn, share, *state):
        """Send a command until that share of it comes out and the state is as given."""
        self.command, first = Twist(linear=Vector3(x=speed), angular=Vector3(z=turn)), len(self.out)
        expected = pytest.approx((share * speed, share * turn))
        self.peer.until(lambda: self.out[first if share else 0 :][-1:] == [expected] and self.states[-1] == state)

    def passes(self, speed=0.04, turn=0.04):
        self.answers(speed, turn, 1.0, NOTHING, "")

    def stops(self, name, speed=0.04, turn=0.04):
        self.answers(speed, turn, 0.0, STOP, name)

    def set(self, key, value):
        assert self.peer.set({key: value}).successful


@pytest.fixture(scope="module")
def running(ros, trained, tmp_path_factory):
    folder, peer = tmp_path_factory.mktemp("nav2"), Peer()
    (folder / "nav2.yaml").write_text(NAV2)
    (folder / "ours.yaml").write_text(convert(folder / "nav2.yaml")[0])
    try:
        yield Yard(peer, trained, folder / "ours.yaml")
    finally:
        peer.close()


@pytest.fixture
def yard(running):
    running.clear()
    running.passes()
    return running


def test_an_obstacle_that_comes_nearer_limits_then_slows_then_stops(yard):
    yard.board = 2.5, 0
    yard.answers(0.04, 0.04, 0.5, LIMIT, "Far")
    yard.answers(0.0, 0.125, 0.4, LIMIT, "Far")
    yard.passes(0.015, 0.04)
    yard.board = 1.8, 0
    yard.answers(0.04, 0.04, 0.25, SLOWDOWN, "Middle")
    yard.answers(0.1, 0.0, 0.2, LIMIT, "Far")  # the stricter of the two
    yard.board = 0.9, 0
    yard.stops("Near")
    yard.clear()
    yard.passes()


def test_a_zone_heeds_only_its_own_sources(yard):
    yard.board = 1.3, 0
    yard.answers(0.04, 0.04, 0.25, SLOWDOWN, "Middle")
    yard.echo = 1.3
    yard.stops("Echo")


def test_the_command_chooses_among_velocity_polygons_and_all_count_if_none_fits(yard):
    yard.board = 4.5, 0
    yard.stops("Fields")
    yard.passes(-0.04, 0.0)
    yard.board = 4.5, 180
    yard.stops("Fields", -0.04, 0.0)
    yard.passes()
    yard.stops("Fields", 0.04, 1.5)


def test_only_the_lethal_cells_of_a_costmap_count(yard):
    yard.cost = 254
    yard.stops("Near")
    for yard.cost in (253, 255):
        yard.peer.statuses(4)
        yard.passes()


def test_zones_sources_and_near_returns_are_switched_off_while_it_runs(yard):
    yard.board = 2.5, 0
    for key, off, on in (
        ("body_zones.Far.enabled", False, True),
        ("scan.enabled", False, True),
        ("scan.min_range", 2.6, 0.0),
    ):
        yard.answers(0.04, 0.04, 0.5, LIMIT, "Far")
        yard.set(key, off)
        yard.passes()
        yard.set(key, on)


def test_a_silent_source_stops_the_robot_until_it_is_switched_off(yard):
    yard.end_sonar()
    yard.stops("source_silent")
    assert not yard.peer.set({"sources.sonar.timeout": 0.0}).successful
    yard.set("sources.sonar.enabled", False)
    yard.passes()
    yard.start_sonar()
    yard.set("sources.sonar.enabled", True)


def test_the_zeros_of_a_stop_end_and_the_next_stop_is_sent_again(yard):
    def is_quiet():
        count = len(yard.out)
        yard.peer.statuses(4)
        return len(yard.out) == count

    for _ in range(2):
        yard.board = 0.9, 0
        yard.stops("Near")
        yard.peer.until(is_quiet)
        yard.clear()
        yard.passes()


def test_the_guards_own_stop_follows_the_published_footprint_and_outdoes_a_slow_zone(yard):
    yard.board = 1.6, 0
    yard.answers(0.04, 0.0, 0.25, SLOWDOWN, "Middle")
    yard.nose = 1.58  # it has picked up a beam
    yard.answers(0.04, 0.0, 0.0, APPROACH, "obstacle")
    yard.answers(-0.04, 0.0, 0.25, SLOWDOWN, "Middle")

    yard.board = 1.4, 14  # beside the beam
    yard.command = Twist(angular=Vector3(z=0.2))
    yard.peer.until(lambda: yard.states[-1] in ((STOP, "obstacle"), (APPROACH, "obstacle")) and yard.out[-1][1] < 0.05)


def test_the_markers_show_the_zones_and_the_published_footprint(yard):
    shown = {}
    yard.peer.collect(MarkerArray, "ccg_monitor/markers", lambda a: shown.update({(m.ns, m.id): m for m in a.markers}))
    yard.nose = 0.8

    def front(name):
        return max((p.x - HERE[0] for (ns, _), m in shown.items() if ns == name for p in m.points), default=0.0)

    yard.peer.until(lambda: (front("footprint"), front("body_zones")) == pytest.approx((0.8, 5.0), abs=0.01))
