"""Nav2's own collision monitor in the monitor's place, with the parameters of its bring-up."""

import json
import subprocess
import tempfile

from geometry_msgs.msg import TransformStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState

from ccg_monitor.ros.discovery import LATCHED, message_class, quality

PARAMETERS = {
    "base_frame_id": "base_link",
    "cmd_vel_in_topic": "cmd_vel_raw",
    "transform_tolerance": 0.2,
    "source_timeout": 1.0,
    "polygons": ["approach"],
    "approach.type": "circle",
    "approach.radius": 0.15,
    "approach.action_type": "approach",
    "approach.time_before_collision": 1.2,
    "approach.simulation_time_step": 0.1,
    "approach.min_points": 6,
    "scan.type": "scan",
    "scan.topic": "scan",
    "cloud.type": "pointcloud",
    "cloud.topic": "points",
    "cloud.min_height": 0.05,
    "cloud.max_height": 2.0,
}


class CollisionMonitor:
    statuses = ()

    def __init__(self, node, executable, sources):
        options = ["--ros-args", "-r", f"__ns:={node.get_namespace()}"]
        for key, value in {**PARAMETERS, "observation_sources": sources}.items():
            options += ["-p", f"{key}:={json.dumps(value)}"]
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        self.process = subprocess.Popen([executable, *options], stdout=self._log, stderr=self._log)
        self._client = node.create_client(ChangeState, "collision_monitor/change_state")
        mount = TransformStamped(child_frame_id="cloud")
        mount.header.frame_id, mount.transform.translation.z = "base_link", 0.5
        static = node.create_publisher(message_class("tf2_msgs/msg/TFMessage"), "/tf_static", quality(LATCHED, 1))
        static.publish(static.msg_type(transforms=[mount]))

    def activate(self, executor):
        self._client.wait_for_service(20.0)
        for number in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            answer = self._client.call_async(ChangeState.Request(transition=Transition(id=number)))
            executor.spin_until_future_complete(answer, 20.0)
            if not (answer.done() and answer.result().success):
                self._log.seek(0)
                raise SystemExit(f"Nav2's collision monitor does not start:\n{self._log.read().decode()}")

    def stop(self):
        self.process.kill()
        self.process.wait()
