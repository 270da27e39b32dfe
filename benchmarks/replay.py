"""Time the replay of a bag against a process that only imports SciPy and rosbags and decodes the same topics.

python benchmarks/replay.py BAG
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TARGET = 4.0
BASELINE = """
import sys
from pathlib import Path
import scipy.linalg, scipy.special
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

path = Path(sys.argv[1])
with AnyReader([next(path.glob("*.bag"), path)], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
    wanted = [c for c in reader.connections if c.topic in ("/odom", "/cmd_vel", "/scan", "/tf", "/tf_static")]
    for connection, _, data in reader.messages(connections=wanted):
        reader.deserialize(data, connection.msgtype)
"""


def seconds(*words):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    began = time.perf_counter()
    subprocess.run([sys.executable, *map(str, words)], cwd=ROOT, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bag", type=Path)
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as out:
        replay = ("-m", "ccg_monitor", "replay", arguments.bag.resolve(), "--out", out)
        commands = {
            "import and decode": ("-c", BASELINE, arguments.bag.resolve()),
            "replay --no-report": (*replay, "--no-report"),
            "replay": replay,
        }
        # In turns, so that a busy moment slows all alike.
        rounds = [[seconds(*command) for command in commands.values()] for _ in range(arguments.runs)]
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    print(f"{arguments.bag.name}, whole processes, median of {arguments.runs}")
    for name, median in zip(commands, medians, strict=True):
        print(f"  {name:<20} {median:5.2f} s  {median / medians[0]:4.1f} times the baseline")
    print(f"The target without the report is at most {TARGET:g} times.")


if __name__ == "__main__":
    main()
