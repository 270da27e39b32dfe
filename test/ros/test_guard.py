"""The guard between a controller and a base, through the real node."""

import math
import signal
import sys

import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool
from support.live import Saboteur

from ccg_monitor.messages.fields import numeric_fields, read, stamp_of, write
from ccg_monitor.sim.drivers import heading_for
from ccg_monitor.sim.simulation import Sensors
from ccg_monitor.sim.world import World

GUARD = {"guard.enabled": True}
NO_DRIVER = Sensors(command_rate=0.0)


def is_zero(message):
    return all(read(message, path) == 0.0 for path in numeric_fields(message))


class Controller:
    """Publishes one command over and over on the guard's topic, and keeps what comes out on another."""

    def __init__(self, peer, message_type=Twist, out="cmd_vel", **values):
        self.peer, self.command = peer, message_type()
        self.set(**values)
        self.out = peer.collect(message_type, out)
        self.end = peer.repeat(message_type, "cmd_vel_raw", lambda: self.command)

    def set(self, **values):
        for path, value in values.items():
            write(self.command, path.replace("__", "."), value)

    def sees(self, condition):
        first = len(self.out)
        return self.peer.until(lambda: [message for message in self.out[first:] if condition(message)])[0]

    def sees_it_pass(self):
        self.sees(lambda message: message == self.command)


def test_it_stops_a_robot_that_is_driven_at_a_wall_and_lets_it_back_away(peer, trained):
    world = World.room(-4.0, -4.0, 2.0, 4.0)
    monitor = peer.start({**trained, **GUARD})
    simulation = peer.robot(heading_for(0.0, 0.5), world, topic="cmd_vel_raw")
    robot = simulation.robot
    peer.until(lambda: robot.velocity[0] > 0.45)
    peer.until(lambda: robot.pose[0] > 1.5 and robot.velocity[0] < 0.02)
    peer.idle(1.5)
    assert simulation.least_distance > 0.15
    actions = {heard.values["guard_action"]: heard.values for heard in monitor.statuses}
    assert {"pass", "slow"} <= actions.keys()
    assert "scan" in actions["slow"]["guard_reason"]
    assert 0 < float(actions["slow"]["guard_scale"]) < 1

    simulation.driver = lambda time, pose: (-0.3, 0.0, 0.0)
    peer.until(lambda: robot.pose[0] < 1.3)
    readers = peer.node.get_subscriptions_info_by_topic("cmd_vel")
    assert [reader.node_name for reader in readers] == ["peer"]


@pytest.mark.parametrize(
    ("package", "name", "speed", "turn"),
    [
        ("geometry_msgs", "TwistStamped", "twist.linear.x", "twist.angular.z"),
        ("ackermann_msgs", "AckermannDriveStamped", "drive.speed", "drive.steering_angle"),
    ],
)
def test_commands_leave_in_the_type_they_came_in_and_keep_their_curvature(peer, trained, package, name, speed, turn):
    message_type = getattr(pytest.importorskip(f"{package}.msg"), name)
    robot = peer.robot(sensors=NO_DRIVER, obeys=False).robot
    controller = Controller(peer, message_type, **{speed: 0.015625, turn: 0.0625})
    controller.command.header.frame_id, controller.command.header.stamp.sec = "base_link", 77
    peer.start({**trained, **GUARD})
    controller.sees_it_pass()

    controller.set(**{speed: 64.0})
    slowed = controller.sees(lambda message: 0.015625 < read(message, speed) < 64.0)
    curvature_kept = 0.0625 * (1.0 if "steering" in turn else read(slowed, speed) / 64.0)
    assert read(slowed, turn) == pytest.approx(curvature_kept)
    assert slowed.header.frame_id == "base_link"
    assert stamp_of(slowed) == pytest.approx(77.0, abs=1.0)

    controller.set(**{turn: math.nan})
    controller.sees(is_zero)
    assert not robot.pose.any()


def test_an_error_deactivation_and_shutdown_each_send_zero(peer, trained, tmp_path):
    saboteur = Saboteur(tmp_path)
    peer.robot(sensors=NO_DRIVER)
    controller = Controller(peer, angular__z=0.1)
    monitor = peer.start({**trained, **GUARD}, command=saboteur.command)
    controller.sees_it_pass()
    with saboteur.order("raise"):
        assert "internal error" in peer.status("unknown", "internal error", guard_action="stop").values["guard_reason"]
        controller.sees(is_zero)
        first = len(controller.out)
        peer.until(lambda: len(controller.out) > first + 10)
        assert all(map(is_zero, controller.out[first:]))
    controller.sees_it_pass()

    assert peer.change("deactivate")
    peer.statuses(3)
    peer.until(lambda: is_zero(controller.out[-1]))
    count = len(controller.out)
    peer.statuses(5)
    assert len(controller.out) == count
    assert peer.change("activate")
    controller.sees_it_pass()

    assert monitor.stop(signal.SIGINT) == 0
    peer.idle(0.5)
    peer.until(lambda: is_zero(controller.out[-1]))


def test_a_command_that_waits_during_a_cycle_is_answered_within_it(peer, trained):
    deaf_between_cycles = """if True:
        import sys
        from ccg_monitor.ros.executor import LeanExecutor
        from ccg_monitor.ros.main import main
        def wait(self, seconds, real=LeanExecutor._wait):
            subscriptions, timers = real(self, seconds)
            return [one for one in subscriptions if not one.topic.endswith("cmd_vel_raw")], timers
        LeanExecutor._wait = wait
        sys.exit(main())
    """
    peer.robot(sensors=NO_DRIVER)
    controller = Controller(peer, angular__z=0.1)
    peer.start({**trained, **GUARD}, command=(sys.executable, "-c", deaf_between_cycles))
    controller.sees_it_pass()
    controller.set(angular__z=math.nan)
    controller.sees(is_zero)


def test_without_a_state_it_sends_zero_unless_it_is_bypassed(peer):
    controller = Controller(peer, TwistStamped, out="base", twist__linear__x=0.5)
    peer.node.create_publisher(TwistStamped, "base", 10)
    monitor = peer.start(GUARD, ["-r", "cmd_vel:=base"])
    controller.sees(is_zero)
    assert "odom" in peer.status(guard_action="stop").values["guard_reason"]
    assert all(map(is_zero, controller.out))

    assert peer.call(SetBool, "bypass_guard", data=True).success
    controller.sees_it_pass()
    peer.status(guard_action="bypass")
    assert peer.call(SetBool, "bypass_guard", data=False).success
    controller.sees(is_zero)
    peer.until(lambda: "another node publishes on cmd_vel" in monitor.log)


def test_a_silent_controller_is_not_repeated_and_the_zeros_end(peer, trained):
    peer.robot(sensors=NO_DRIVER)
    controller = Controller(peer, angular__z=0.1)
    peer.start({**trained, **GUARD})
    controller.sees_it_pass()
    controller.end()
    peer.statuses(5)
    first = len(controller.out)
    assert peer.set({"footprint.radius": 5.0}).successful

    def quiet():
        count = len(controller.out)
        peer.statuses(10)
        return len(controller.out) == count

    peer.until(quiet)
    assert all(map(is_zero, controller.out[first:]))


def test_a_linear_guard_sends_its_fallback(peer):
    fields = {"state.fields": ["data[0]"], "input.fields": ["data[1]"], "limits.upper": [1.0], "guard.fallback": [-2]}
    out = peer.collect(Float64MultiArray, "cmd_vel", lambda message: list(message.data))
    peer.repeat(Float64MultiArray, "cmd_vel_raw", lambda: Float64MultiArray(data=[7.0, 3.0]))
    peer.start({"model": "linear", **fields, **GUARD})
    peer.until(lambda: len(out) > 3)
    assert out[-1] == [7.0, -2.0]


@pytest.mark.parametrize("by", ["remapping", "namespace"])
def test_equal_topics_are_refused_however_they_come_to_be_equal(peer, by):
    if by == "remapping":
        monitor = peer.start(GUARD, ["-r", "cmd_vel_raw:=cmd_vel"], wait=False)
    else:
        monitor = peer.start({**GUARD, "guard.topic": f"{peer.node.get_namespace()}/cmd_vel"}, wait=False)
    assert monitor.process.wait(60) == 2
    assert "the guard would feed itself" in monitor.log
