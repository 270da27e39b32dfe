"""The live demo: two simulated robots make the same drive at a wall, one only watched and one guarded.

Each has a real monitor node in a process of its own, and talks to it over DDS.
"""

from __future__ import annotations

import argparse
import functools
import math
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from ccg_monitor.config.file import load_parameters
from ccg_monitor.errors import InputError
from ccg_monitor.replay.options import Options
from ccg_monitor.replay.run import replay_log
from ccg_monitor.ros.discovery import message_class
from ccg_monitor.ros.simulated_robot import RADIUS, TYPES, SimulatedRobot
from ccg_monitor.sim.drivers import DEMO_ROAMING, DEMO_WORLD, demo_driver
from ccg_monitor.sim.isolation import isolate, private_namespace
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import Sensors, Simulation
from tools.monitor_process import Heard, MonitorProcess

PARAMETERS = {"footprint.radius": RADIUS}
COLORS = {"safe": 32, "warning": 33, "unsafe": 31, "unknown": 90}
LONGEST = 50.0  # seconds
COLUMN = 31
WHY = {
    "learning": "it is still learning",
    "braking_unseen": "it has not seen it brake from more",
    "brake_test": "to test the brakes",
    "overrun": "this machine is too busy",
    "node_stalled": "this machine is too busy",
    "moving_thing": "somebody walks nearby",
    "obstacle": "to keep room to stop",
}
OVERLOAD = ("overrun", "node_stalled", "state_late", "state_may_be_late")
LEGEND = """The status tells what would happen within a second if the robot kept its present command, and the margin is
the room that would be left. The guard steps in later: only when the robot could otherwise no longer stop.
"""


class Drive:
    """One robot with its monitor."""

    def __init__(self, *, guarded: bool) -> None:
        self.node = rclpy.create_node("simulated_robot", namespace=private_namespace("ccg_demo"))
        self.monitor = MonitorProcess(self.node, {**PARAMETERS, "guard.enabled": guarded})
        self.simulation = Simulation(Robot(Dynamics()), DEMO_WORLD, Sensors(), demo_driver())
        self.crash: tuple[float, float] | None = None  # time.monotonic() and speed
        self._driver_topic = "cmd_vel_raw" if guarded else "cmd_vel"

    def start(self) -> None:
        SimulatedRobot(self.node, self.simulation, self._driver_topic, self._feel_contact)

    @property
    def gap(self) -> float:
        return DEMO_WORLD.distance(self.simulation.robot.pose) - RADIUS

    @property
    def speed(self) -> float:
        return float(self.simulation.robot.velocity[0])

    @property
    def over(self) -> bool:
        return self.crash is not None or (self.gap < 1.0 and abs(self.speed) < 0.01)

    def column(self) -> str:
        if self.crash:
            return _colored("hit the wall".ljust(COLUMN), "unsafe")
        heard = self.monitor.statuses[-1]
        margin, action = float(heard.values["margin"]), _deed(heard)
        figures = f"{'' if math.isnan(margin) else f'{margin:.2f} m':>8} {round(self.speed, 2) + 0.0:5.2f} m/s"
        return _colored(f"{heard.message:8}", heard.message) + f"{figures}  {action}".ljust(COLUMN - 8)

    def outcome(self) -> str:
        if self.crash is None:
            return f"{'came to rest' if self.over else 'is still moving'} {self.gap:.2f} m from the wall"
        when, speed = self.crash
        last_safe = max(
            (heard.time for heard in self.monitor.statuses if heard.message == "safe" and heard.time < when),
            default=None,
        )
        notice = "it was never safe" if last_safe is None else f"the last `safe` came {when - last_safe:.1f} s before"
        return f"hit the wall at {speed:.2f} m/s; {notice}"

    def _feel_contact(self, odometry: Any) -> None:
        if self.crash is None and self.gap <= 0:
            self.crash = (time.monotonic(), self.speed)


def _deed(heard: Heard) -> str:
    """Say what the guard did, and why."""
    action = heard.values.get("guard_action")
    if action in ("slow", "stop"):
        return f"{action}s it: {WHY.get(heard.values['guard_cause'], heard.values['guard_reason'].partition(':')[0])}"
    if action == "pass":
        return "lets it drive" + (": there is still room to stop" if heard.message in ("warning", "unsafe") else "")
    return ""


def _colored(text: str, status: str) -> str:
    return f"\033[{COLORS[status]}m{text}\033[0m" if sys.stdout.isatty() and "NO_COLOR" not in os.environ else text


def _record(drive: Drive, bag: Writer) -> None:
    def write(connection: Any, data: bytes) -> None:
        if drive.crash is None:
            bag.write(connection, time.time_ns(), data)

    types = get_typestore(Stores.ROS2_HUMBLE)
    for topic, type_name in TYPES.items():
        connection = bag.add_connection(f"/{topic}", type_name, typestore=types)
        drive.node.create_subscription(
            message_class(type_name), topic, functools.partial(write, connection), 50, raw=True
        )


def _watch(drives: Sequence[Drive]) -> None:
    executor = SingleThreadedExecutor()
    for drive in drives:
        executor.add_node(drive.node)

    def spin_until(condition: Callable[[], bool], seconds: float) -> bool:
        end = time.monotonic() + seconds
        while not condition() and time.monotonic() < end:
            executor.spin_once(0.02)
            for drive in drives:
                if drive.monitor.process.poll() is not None:
                    raise InputError(f"a monitor node ended:\n{drive.monitor.log}")
        return condition()

    print("Starting two monitor nodes, which know nothing about the robot ...", flush=True)
    if not spin_until(lambda: all(drive.monitor.statuses for drive in drives), 60.0):
        raise InputError(
            "the monitor nodes cannot be heard; check that no firewall blocks UDP on the loopback interface"
        )
    print(f"Two robots roam for {DEMO_ROAMING:g} s, then their drivers make for a wall. Somebody strolls by.\n{LEGEND}")
    print(f"{'':8}{'Without the guard':{COLUMN}}With the guard")
    print(f"{'time':>6}  {'status    margin     speed':{COLUMN}}status    margin     speed  the guard")
    for drive in drives:
        drive.start()
    robot, over = drives[0].simulation.robot, False
    while not over and robot.time < LONGEST:
        near = any(drive.gap < 1.0 and not drive.over for drive in drives)
        over = spin_until(lambda: all(drive.over for drive in drives), 0.25 if near else 1.0)
        print(f"{robot.time:4.1f} s  {''.join(drive.column() for drive in drives)}".rstrip(), flush=True)


def run(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    isolate(os.environ)
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    drives: list[Drive] = []
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "live_demo"
        try:
            drives.extend(Drive(guarded=guarded) for guarded in (False, True))
            with Writer(log, version=8) as bag:
                _record(drives[0], bag)
                _watch(drives)
        finally:
            for drive in drives:
                drive.monitor.stop()
            rclpy.shutdown()
        print(f"\nWithout the guard, the robot {drives[0].outcome()}.")
        print(f"With the guard, it {drives[1].outcome()}.", flush=True)
        causes = [heard.values["cause"] for drive in drives for heard in drive.monitor.statuses]
        if sum(cause in OVERLOAD for cause in causes) > len(causes) / 10:
            print("This machine was too busy to show the monitor at work. Run the demo again when it is idle.")
        settings = [f"{key}={value}" for key, value in PARAMETERS.items()]
        replay_log(log, out, Options(load_parameters(None, settings)))
    print(f"\nThe report on the drive without the guard: {(out / 'report.html').resolve()}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/live"), metavar="DIR", help="default: out/live")
    out = parser.parse_args().out
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the nodes are ended too
    try:
        run(out)
    except (InputError, OSError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0


if __name__ == "__main__":
    sys.exit(main())
