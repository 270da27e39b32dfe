"""The other end of the wire: a ROS node, in a namespace of its own, that starts the monitor and talks to it."""

import contextlib
import sys
import time

import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python

from ccg_monitor.ros.simulated_robot import SimulatedRobot
from ccg_monitor.sim.drivers import DEMO_WORLD, roaming
from ccg_monitor.sim.isolation import private_namespace
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import Sensors, Simulation
from ccg_monitor.sim.world import World
from tools.monitor_process import COMMAND, MonitorProcess

PATIENCE = 15.0  # seconds; it is only ever used up by a test that fails
GLOBAL_TOPICS = ("clock", "diagnostics", "tf", "tf_static")

ROOM = World(DEMO_WORLD.walls)  # without the demo's walker


def standing(time, pose):
    return 0.0, 0.0, 0.0


class Peer:
    """All peers of a test share one executor, so that waiting for one keeps the others' robots running."""

    def __init__(self, executor=None):
        self.executor = executor or SingleThreadedExecutor()
        self.node = rclpy.create_node("peer", namespace=private_namespace("test"), start_parameter_services=False)
        self.executor.add_node(self.node)
        self.monitor = None

    def start(self, parameters=None, arguments=(), command=COMMAND, *, wait=True):
        private = [word for name in GLOBAL_TOPICS for word in ("-r", f"/{name}:={name}")]
        self.monitor = MonitorProcess(self.node, parameters, [*private, *arguments], command)
        if wait:
            self.until(lambda: self.monitor.statuses)
        return self.monitor

    def robot(self, driver=None, world=ROOM, dynamics=None, sensors=None, topic="cmd_vel", obeys=True):
        simulation = Simulation(Robot(dynamics or Dynamics()), world, sensors or Sensors(), driver or roaming())
        SimulatedRobot(self.node, simulation, topic, obeys=obeys)
        return simulation

    def collect(self, message_type, topic, convert=lambda message: message):
        messages = []
        self.node.create_subscription(message_type, topic, lambda message: messages.append(convert(message)), 100)
        return messages

    def repeat(self, message_type, topic, make, rate=20.0, qos=10):
        """Publish ``make()`` over and over, and return the function that ends it."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        timer = self.node.create_timer(1 / rate, lambda: publisher.publish(make()))
        return lambda: (self.node.destroy_timer(timer), self.node.destroy_publisher(publisher))

    def until(self, condition, patience=PATIENCE):
        deadline = time.monotonic() + patience
        while not (result := condition()):
            assert time.monotonic() < deadline, f"waited in vain\n{self._evidence()}"
            self.executor.spin_once(0.02)
        return result

    def idle(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() >= end, seconds + PATIENCE)

    def statuses(self, count):
        """Wait for the next so many."""
        first = len(self.monitor.statuses)
        self.until(lambda: len(self.monitor.statuses) >= first + count)
        return self.monitor.statuses[first : first + count]

    def status(self, word=None, reason="", **values):
        """Wait for a new status that has this word, whose reason holds this text, and which has these values."""
        first = len(self.monitor.statuses)

        def fits(heard):
            has_values = values.items() <= heard.values.items()
            return word in (None, heard.message) and reason in heard.values["reason"] and has_values

        return self.until(lambda: next(filter(fits, self.monitor.statuses[first:]), None))

    def call(self, service_type, name, **fields):
        client = self.node.create_client(service_type, f"ccg_monitor/{name}")
        self.until(client.service_is_ready)
        future = client.call_async(service_type.Request(**fields))
        self.until(future.done)
        return future.result()

    def change(self, transition):
        return self.call(ChangeState, "change_state", transition=Transition(label=transition)).success

    def set(self, values):
        parameters = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        return self.call(SetParametersAtomically, "set_parameters_atomically", parameters=parameters).result

    def get(self, key):
        return parameter_value_to_python(self.call(GetParameters, "get_parameters", names=[key]).values[0])

    def close(self):
        if self.monitor:
            self.monitor.stop()
        self.executor.remove_node(self.node)
        self.node.destroy_node()

    def _evidence(self):
        return f"{self.monitor.statuses[-3:]}\n{self.monitor.log[-3000:]}" if self.monitor else ""


class Saboteur:
    """Runs the real node with a monitor whose step fails, or takes too long, on order."""

    def __init__(self, folder):
        self._folder = folder
        script = f"""if True:
            import pathlib, sys, time
            from ccg_monitor import Monitor
            from ccg_monitor.ros.main import main
            def step(self, now, real=Monitor.step, orders=pathlib.Path({str(folder)!r})):
                time.sleep(0.15 * (orders / "dawdle").exists())
                return 1 / 0 if (orders / "raise").exists() else real(self, now)
            Monitor.step = step
            sys.exit(main())
        """
        self.command = (sys.executable, "-c", script)

    @contextlib.contextmanager
    def order(self, what):
        (self._folder / what).touch()
        yield
        (self._folder / what).unlink()
