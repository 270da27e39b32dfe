"""Several types on one topic, reliability, tf under a namespace and versioned names, over DDS."""

import math

import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import TransformStamped, Twist, TwistStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header
from std_srvs.srv import SetBool

from tools.monitor_process import MonitorProcess

GUARD = {"guard.enabled": True}


def forward(speed):
    return Twist(linear=Vector3(x=float(speed)))


@pytest.fixture
def neighbour(peer):
    """Makes nodes beside the peer, each in a context of its own, since one context has a topic in one type only."""
    import rclpy

    nodes = []

    def make():
        context = rclpy.Context()
        context.init(args=[], initialize_logging=False)
        nodes.append(rclpy.create_node(f"other{len(nodes)}", namespace=peer.node.get_namespace(), context=context))
        return nodes[-1]

    yield make
    for node in nodes:
        node.destroy_node()
        node.context.shutdown()


@pytest.mark.parametrize("both_are_read", [False, True])
def test_an_idle_publisher_of_the_other_type_costs_no_command(peer, neighbour, both_are_read):
    teleop = neighbour()
    teleop.create_publisher(TwistStamped, "cmd_vel_raw", 10)
    if both_are_read:
        teleop.create_subscription(TwistStamped, "cmd_vel", lambda message: None, 10)
    out = peer.collect(Twist, "cmd_vel", lambda message: message.linear.x)
    controller = peer.node.create_publisher(Twist, "cmd_vel_raw", 10)
    monitor = peer.start(GUARD)
    assert peer.call(SetBool, "bypass_guard", data=True).success
    peer.until(lambda: controller.publish(forward(0.5)) or 0.5 in out)
    peer.until(lambda: "cmd_vel_raw is published in several types" in monitor.log)
    peer.until(lambda: controller.publish(forward(0.6)) or 0.6 in out)  # a type that is found late is tried once
    subscriptions = monitor.log.count("Listening to")
    peer.statuses(15)
    for speed in range(1, 21):
        controller.publish(forward(speed))
        peer.until(lambda speed=speed: out[-1] == speed)
    assert monitor.log.count("Listening to") == subscriptions
    assert monitor.stop() == 0
    peer.until(lambda: out[-1] == 0.0)


def test_the_base_keeps_its_type_when_only_an_idle_publisher_is_left(peer, neighbour):
    neighbour().create_publisher(TwistStamped, "cmd_vel_raw", 10)
    out = peer.collect(Twist, "cmd_vel", lambda message: message.linear.x)
    end = peer.repeat(Twist, "cmd_vel_raw", lambda: forward(0.5))
    monitor = peer.start(GUARD)
    assert peer.call(SetBool, "bypass_guard", data=True).success
    peer.until(lambda: 0.5 in out)
    end()
    peer.until(lambda: monitor.log.rpartition("cmd_vel_raw (")[2].startswith("geometry_msgs/msg/TwistStamped"))
    peer.statuses(2)
    assert out[-1] == 0.5
    assert monitor.stop() == 0
    peer.until(lambda: out[-1] == 0.0)


@pytest.mark.parametrize(("parameters", "topic"), [({}, "cmd_vel"), (GUARD, "cmd_vel_raw")])
def test_commands_are_read_reliably_unless_a_publisher_cannot(peer, parameters, topic):
    def is_read(reliability):
        readers = peer.node.get_subscriptions_info_by_topic(topic)
        return [reader.qos_profile.reliability for reader in readers] == [reliability]

    peer.repeat(Twist, topic, Twist)
    peer.start(parameters)
    peer.until(lambda: is_read(ReliabilityPolicy.RELIABLE))
    end = peer.repeat(Twist, topic, Twist, qos=qos_profile_sensor_data)
    peer.until(lambda: is_read(ReliabilityPolicy.BEST_EFFORT))
    end()
    peer.until(lambda: is_read(ReliabilityPolicy.RELIABLE))


def test_a_silent_tf_is_told_and_so_are_transforms_and_versions_under_other_names(peer):
    tf_message = pytest.importorskip("tf2_msgs.msg").TFMessage
    shape = {"range_max": 9.0, "angle_increment": 0.1, "ranges": [math.inf] * 9}
    peer.repeat(LaserScan, "scan", lambda: LaserScan(header=Header(frame_id="laser"), **shape), 5.0)
    peer.node.create_publisher(Odometry, "odom_v1", 10)
    monitor = peer.monitor = MonitorProcess(peer.node)  # with no remapping of /tf
    peer.until(lambda: "no transform has come on /tf: publish" in monitor.log)
    inside = peer.node.get_namespace()
    assert f"there is {inside}/odom_v1: set state.topic" in monitor.log
    peer.repeat(tf_message, "tf", lambda: tf_message(transforms=[TransformStamped()]), 5.0)
    peer.until(lambda: f"{inside}/tf is published: launch with namespaced_tf:=true" in monitor.log)
