import os

import pytest

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.sim.drivers import DEMO_WORLD, roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation, twist_values


@pytest.fixture(scope="session")
def ros(tmp_path_factory):
    rclpy = pytest.importorskip("rclpy")
    os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("ros_logs"))
    rclpy.init(args=[], signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def peer(ros):
    from support.live import Peer

    peer = Peer()
    yield peer
    peer.close()


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """Parameters with which the node starts from a model of the simulated robot, so that no test waits for one."""
    monitor = ManagedMonitor({"scan.topic": ""})
    simulation = Simulation(Robot(Dynamics()), DEMO_WORLD, Sensors(scan_rate=0.0), roaming(1))
    for step in range(1, 400):
        for published in simulation.run(step / 10):
            monitor.receive(published.topic, published.type_name, published.message, published.time)
            if published.topic == "cmd_vel":
                simulation.robot.command(twist_values(published.message))
        monitor.step(EPOCH + step / 10)
    path = tmp_path_factory.mktemp("model") / "model.json"
    monitor.save(path)
    return {"learning.file": str(path), "learning.save_period": 0.0}
