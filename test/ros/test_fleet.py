"""The journal and the planner's topics, through the real node."""

import json
import signal

import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import Path
from std_msgs.msg import Float64
from support.recordings import run

from ccg_monitor.sim.drivers import heading_for
from ccg_monitor.sim.world import World
from tools.monitor_process import Heard

WORLD = World.room(-4.0, -4.0, 1.5, 4.0)


def test_a_stop_is_logged_counted_snapped_and_outlives_a_killed_node(peer, trained, tmp_path):
    snapshot = pytest.importorskip("rosbag2_interfaces.srv").Snapshot
    transforms, calls = pytest.importorskip("tf2_msgs.msg").TFMessage, []
    peer.node.create_service(snapshot, "snap", lambda _, answer: calls.append(1) or snapshot.Response(success=True))
    journal = {"journal.directory": str(tmp_path), "journal.snapshot_service": "snap", "robot": "r17"}
    monitor = peer.start({**trained, **journal, "guard.enabled": True})
    health = peer.collect(DiagnosticArray, "diagnostics", Heard.now)

    def map_to_odom():
        link = TransformStamped(child_frame_id="odom")
        link.header.frame_id, link.header.stamp = "map", peer.node.get_clock().now().to_msg()
        link.transform.translation.x = 100.0
        return transforms(transforms=[link])

    peer.repeat(transforms, "tf", map_to_odom)
    peer.status(reason="no state")
    peer.robot(heading_for(0.0, 0.5), WORLD, topic="cmd_vel_raw")
    peer.until(lambda: health and health[-1].values.get("events_obstacle") == "1", 30)
    peer.until(lambda: calls)
    peer.idle(0.5)
    monitor.stop(signal.SIGKILL)
    event = json.loads(run("events", tmp_path, "--json", "--cause", "obstacle").out)["events"][-1]
    assert (event["robot"], event["action"], event["asked"][0], event["ended"]) == ("r17", "stop", 0.5, False)
    assert event["map_pose"][0] == pytest.approx(event["pose"][0] + 100.0) and event["pose"][0] > 1.0
    assert monitor.log.count("(obstacle): obstacle on scan") == 1


def test_the_speed_that_a_path_allows_falls_towards_a_wall(peer, trained):
    limit_type = pytest.importorskip("nav2_msgs.msg").SpeedLimit
    peer.start({**trained, "guard.enabled": True, "path.topic": "plan", "nav2.speed_limit_topic": "speed_limit"})
    path = Path(poses=[PoseStamped() for _ in range(30)])
    for number, pose in enumerate(path.poses):
        path.header.frame_id, pose.pose.position.x = "odom", number / 10
    allowed = peer.collect(Float64, "ccg_monitor/allowed_speed", lambda message: message.data)
    limits = peer.collect(limit_type, "speed_limit")
    peer.repeat(Path, "plan", lambda: path, rate=2.0)
    peer.robot(heading_for(0.0, 0.5), WORLD, topic="cmd_vel_raw")
    peer.until(lambda: allowed and allowed[-1] > 0.3)
    peer.until(lambda: allowed[-1] < 0.1 and limits and 0 < limits[-1].speed_limit < 0.1)
    path.poses = []
    peer.until(lambda: limits[-1].speed_limit == 0.0)
    assert not any(limit.percentage or limit.speed_limit > 0.5 for limit in limits)
