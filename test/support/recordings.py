"""Small real logs in every format, most of them of the simulated robot."""

import contextlib
import csv
import dataclasses
import io
import json
import math
import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from ccg_monitor.cli import main
from ccg_monitor.sim.drivers import DEMO_WORLD, heading_for, roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Sensors, Simulation, twist_values
from ccg_monitor.sim.world import Laser

SHARED_LOGS = Path(__file__).resolve().parents[3] / "shared" / "logs"
START = round(EPOCH * 1e9)
LINEAR = ["model=linear", "state.fields=[x]", "input.fields=[u]", "limits.upper=[5]"]
LIGHT = Sensors(odometry_rate=20.0, scan_rate=5.0, command_rate=10.0, laser=Laser(beams=90))


def drive(seconds, *, wall_from=math.inf, sensors=LIGHT, dynamics=None):
    """Yield (topic, type, nanoseconds, message) of a robot that roams, and from some time on drives at a wall."""
    robot, first, then = Robot(dynamics or Dynamics()), roaming(), heading_for(0.0, 0.8)
    simulation = Simulation(robot, DEMO_WORLD, sensors, lambda t, pose: (first if t < wall_from else then)(t, pose))
    for item in simulation.run(seconds):
        if item.topic == "cmd_vel":
            robot.command(twist_values(item.message))
        if simulation.least_distance < 0.05:
            return
        yield f"/{item.topic}", item.type_name, round(item.time * 1e6) * 1000, item.message


def build(store, type_name, given=None):
    """Make a rosbags message from an object with some of its fields. The others are zero or empty."""
    from rosbags.interfaces import Nodetype

    def make(kind, detail, value):
        if kind == Nodetype.NAME:
            return build(store, detail, value)
        if kind == Nodetype.BASE:
            return value if value is not None else "" if detail[0] == "string" else 0
        (inner, name), length = detail
        value = value if value is not None else [None] * (length if kind == Nodetype.ARRAY else 0)
        if inner == Nodetype.NAME or name[0] == "string":
            return [make(inner, name, item) for item in value]
        return np.array(value, name[0]) if len(value) and value[0] is not None else np.zeros(len(value), name[0])

    fields = store.fielddefs[type_name][1]
    return store.types[type_name](*(make(*kind, getattr(given, name, None)) for name, kind in fields))


def write_bag(path, messages, *, storage="mcap", compression=None, types=None):
    """Write a bag. ``storage`` is "mcap", "sqlite3" or "ros1"; ``types`` maps further type names to definitions."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_HUMBLE)
    for name, definition in (types or {}).items():
        store.register(get_types_from_msg(definition, name))
    if storage == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 2**15
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        serialize = store.serialize_cdr
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, type_name, time, message in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, type_name, typestore=store)
            data = message if isinstance(message, bytes) else serialize(build(store, type_name, message), type_name)
            writer.write(connections[topic], time, data)
    return path


def counting(count, topic="/count"):
    """Messages of a few hundred bytes, 10 ms apart, whose first number counts up."""
    for number in range(count):
        data = np.r_[number, np.random.default_rng(number).random(40)]
        yield topic, "std_msgs/msg/Float64MultiArray", START + number * 10**7, SimpleNamespace(data=data)


def write_ulog(path, topics, *, started=1_000_000):
    """Write a ULog. ``topics`` maps (name, instance) to (field names, rows of microseconds and floats)."""

    def frame(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    formats = {name: "".join(f"float {field};" for field in fields) for (name, _), (fields, _) in topics.items()}
    content = [b"ULog\x01\x12\x35\x01", struct.pack("<Q", started), frame(b"B", bytes(40))]
    content += [frame(b"F", f"{name}:uint64_t timestamp;{fields}".encode()) for name, fields in formats.items()]
    content += [frame(b"A", struct.pack("<BH", copy, i) + name.encode()) for i, (name, copy) in enumerate(topics)]
    rows = sorted((row[0], i, row[1:]) for i, (_, rows) in enumerate(topics.values()) for row in rows)
    content += [frame(b"D", struct.pack(f"<HQ{len(values)}f", i, time, *values)) for time, i, values in rows]
    path.write_bytes(b"".join(content))
    return path


def first_order(steps, *, inputs=1, seed=0):
    """Return the states and inputs of x' = 0.8 x + 0.2 u + noise, with inputs that change now and then."""
    random = np.random.default_rng(seed)
    commands = np.repeat(random.uniform(-1, 1, (steps // 7 + 1, inputs)), 7, axis=0)[:steps]
    states = np.zeros((steps, inputs))
    for step in range(1, steps):
        states[step] = 0.8 * states[step - 1] + 0.2 * commands[step - 1] + random.normal(0, 0.003, inputs)
    return states, commands


def write_table(path, steps=150, spacing=0.1, times=None):
    """Write a table for the parameters ``LINEAR``."""
    states, commands = first_order(steps)
    times = np.arange(steps) * spacing if times is None else times
    np.savetxt(path, np.c_[times, states, commands], delimiter=",", header="time,x,u", comments="")
    return path


@dataclasses.dataclass
class Result:
    """What a command of ccg-monitor gave."""

    status: int
    out: str
    err: str
    folder: Path

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    def rows(self, name="verdicts.csv"):
        with (self.folder / name).open(newline="") as file:
            return list(csv.DictReader(file))

    def tubes(self, name="tubes.jsonl"):
        return [json.loads(line) for line in (self.folder / name).read_text().splitlines()]


def run(*words, folder=None):
    """Run ccg-monitor in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(word) for word in (*words, *(("--out", folder) if folder else ()))])
        except SystemExit as stop:
            status = stop.code
    return Result(status, out.getvalue(), err.getvalue(), folder)


def replay(log, folder, *words, report=False, settings=()):
    sets = [word for setting in settings for word in ("--set", setting)]
    return run("replay", log, *words, *sets, *(() if report else ("--no-report",)), folder=folder)
