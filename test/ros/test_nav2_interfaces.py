"""What Nav2's lifecycle manager and behaviour trees use, through the real node."""

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("bond.msg")
pytest.importorskip("nav2_msgs.msg")

from bond.msg import Status
from geometry_msgs.msg import Twist, Vector3
from nav2_msgs import srv
from nav2_msgs.msg import CollisionMonitorState


def test_it_guards_and_bonds_only_while_it_is_active_and_bonds_anew_each_time(peer):
    beats = peer.collect(Status, "bond")
    out = peer.collect(Twist, "cmd_vel")
    peer.repeat(Twist, "cmd_vel_raw", Twist)
    monitor = peer.start({"node.autostart": False, "guard.enabled": True})
    assert peer.change("configure")
    peer.until(lambda: "Listening to" in monitor.log)
    peer.statuses(3)
    assert not beats
    assert not out
    for _ in range(2):
        first = len(beats)
        assert peer.change("activate")
        peer.until(lambda first=first: out and len(beats) > first + 3)
        assert all(beat.active for beat in beats[first:])
        assert peer.change("deactivate")
        peer.until(lambda: not beats[-1].active)
        peer.statuses(3)
        assert not beats[-1].active
    assert {beat.id for beat in beats} == {"ccg_monitor"}
    assert len({beat.instance_id for beat in beats}) == 2


@pytest.mark.skipif(not hasattr(srv, "Toggle"), reason="this nav2_msgs has no Toggle")
def test_the_toggle_turns_the_guard_off_and_on_and_the_state_tells_each_change(peer):
    states = peer.collect(CollisionMonitorState, "state", lambda state: (state.action_type, state.polygon_name))
    out = peer.collect(Twist, "cmd_vel", lambda message: message.linear.x)
    peer.start({"guard.enabled": True, "nav2.state_topic": "state"})
    peer.until(lambda: peer.node.count_publishers("state"))
    peer.statuses(3)
    peer.repeat(Twist, "cmd_vel_raw", lambda: Twist(linear=Vector3(x=0.5)))
    peer.until(lambda: out and states[-1:] == [(1, "no_state")])
    assert peer.call(srv.Toggle, "toggle", enable=False).success
    peer.until(lambda: out[-1] == 0.5 and states[-1] == (0, ""))
    assert peer.call(srv.Toggle, "toggle", enable=True).success
    peer.until(lambda: out[-1] == 0.0 and states[-1] == (1, "no_state"))
    assert all(map(tuple.__ne__, states, states[1:]))
