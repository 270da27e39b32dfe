"""Whole runs in real time, from a cold start."""

import time
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray

from ccg_monitor.sim.drivers import DEMO_ROAMING, DEMO_WORLD, demo_driver
from ccg_monitor.sim.linear_system import five_state_plant

CONFIG = Path(__file__).parents[2] / "config"


def share_safe(statuses, begin, end):
    """Overruns are left out: they tell of the load on this machine."""
    heard = [s for s in statuses if begin <= s.time <= end and not s.values["reason"].startswith("overrun")]
    return np.mean([status.message == "safe" for status in heard])


def test_with_defaults_it_is_safe_in_the_open_and_never_just_before_the_wall(peer):
    monitor = peer.start()
    clouds = peer.collect(PointCloud2, "ccg_monitor/tube")
    health = peer.collect(
        DiagnosticArray, "diagnostics", lambda array: {v.key: v.value for v in array.status[0].values}
    )
    simulation, began = peer.robot(demo_driver()), time.monotonic()
    peer.until(lambda: DEMO_WORLD.distance(simulation.robot.pose) <= 0.15, patience=120.0)
    contact = time.monotonic()

    assert simulation.robot.velocity[0] == pytest.approx(0.5, abs=0.02)
    assert share_safe(monitor.statuses, began + DEMO_ROAMING, contact - 2.5) >= 0.9
    assert share_safe(monitor.statuses, contact - 0.8, contact) == 0.0
    assert "unsafe" in [heard.message for heard in monitor.statuses[-8:]]
    assert np.median(np.diff([heard.time for heard in monitor.statuses])) < 1 / 9

    assert 0.1 < float(health[-1]["published_coverage"]) < float(health[-1]["audited_coverage"])
    cloud = next(cloud for cloud in reversed(clouds) if cloud.width)
    table = np.frombuffer(cloud.data, [(field.name, "<f8") for field in cloud.fields]).reshape(cloud.height, 12)
    assert (clouds[0].width, cloud.header.frame_id, cloud.row_step) == (0, "odom", table.strides[0])
    assert table["time"][-1, 0] == pytest.approx(1.0, abs=0.3)
    assert table["center_x"][0, 0] == pytest.approx(simulation.robot.pose[0], abs=0.3)
    assert table["corner_x"][-1].min() < table["center_x"][-1, 0] < table["corner_x"][-1].max()


def test_a_linear_monitor_flags_a_limit_of_the_five_state_system_before_it_is_crossed(peer):
    """The node runs on the plant's own clock, so that a busy machine does not change the dynamics."""
    monitor = peer.start({"use_sim_time": True}, ["--params-file", str(CONFIG / "linear.yaml")])
    clock = peer.node.create_publisher(Clock, "clock", 10)
    state_out, input_out = (peer.node.create_publisher(Float64MultiArray, name, 10) for name in ("state", "input"))
    peer.until(lambda: all(out.get_subscription_count() for out in (clock, state_out, input_out)))
    plant, random, state = five_state_plant(), np.random.default_rng(0), np.ones(5)
    said = []
    while state[4] < 7.0:
        command = np.array([random.uniform(8.0, 12.0) if len(said) < 200 else min(16.0, len(said) / 10 - 10)])
        now = Time(seconds=100 + len(said) * plant.period)
        clock.publish(Clock(clock=now.to_msg()))
        peer.until(lambda: monitor.statuses[-1].stamp >= now.nanoseconds / 1e9 - 1e-6)  # noqa: B023
        said.append(monitor.statuses[-1].message)
        state_out.publish(Float64MultiArray(data=state.tolist()))
        input_out.publish(Float64MultiArray(data=command.tolist()))
        peer.idle(0.015)
        state = plant.step(state, command, random)

    assert said[150:200].count("safe") >= 40
    assert "safe" not in said[-4:]
    assert {"warning", "unsafe"} & set(said[-4:])
