"""Replay an hour's bag with camera images, and a tenth of it: time should grow tenfold, and memory hardly at all.

    python benchmarks/replay_scaling.py [--minutes 60] [--storage mcap] [--keep DIR]

The hour takes a few minutes and about 1 GB of temporary disk. The bags are written by this script.
"""

import argparse
import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace as Fields

ROOT = Path(__file__).resolve().parents[1]


def write(path, seconds, storage):
    """Write odometry at 20 Hz, and commands, a 360-beam scan and a 160 by 120 image at 10 Hz."""
    sys.path[:0] = [str(ROOT), str(ROOT / "test")]
    import numpy as np
    from support.recordings import LIGHT, drive, write_bag

    from ccg_monitor.sim.world import Laser

    def with_camera():
        pixels = np.random.default_rng(0).integers(0, 256, 160 * 120, dtype=np.uint8)
        for topic, kind, moment, message in drive(
            seconds, sensors=dataclasses.replace(LIGHT, scan_rate=10.0, laser=Laser())
        ):
            yield topic, kind, moment, message
            if topic == "/scan":
                image = Fields(header=message.header, height=120, width=160, encoding="mono8", step=160, data=pixels)
                yield "/camera/image_raw", "sensor_msgs/msg/Image", moment, image

    write_bag(Path(path), with_camera(), storage=storage)


def measure(*words):
    """Return a process's seconds and peak megabytes. This process stays small, since a child inherits its peak."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, words)], cwd=ROOT, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{words} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=60.0)
    parser.add_argument("--storage", choices=("mcap", "sqlite3", "ros1"), default="mcap")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the results here, to look at the reports")
    arguments = parser.parse_args()
    figures = []
    with tempfile.TemporaryDirectory() as scratch:
        for minutes in (arguments.minutes / 10, arguments.minutes):
            bag, out = Path(scratch, f"{minutes:g}-minutes.bag"), (arguments.keep or Path(scratch)).resolve()
            call = f"write({str(bag)!r}, {60 * minutes}, {arguments.storage!r})"
            measure("-c", f"from benchmarks.replay_scaling import write; {call}")
            size = sum(file.stat().st_size for file in (bag, *bag.glob("*"))) / 2**20
            # The post is in the robot's way, so that the report has alarms to keep.
            settings = ("--set=footprint.radius=0.2", "--set=zones.post.keep_out=[1.6, 0, 1.8, 0, 1.8, 0.2, 1.6, 0.2]")
            seconds, peak = measure("-m", "ccg_monitor", "replay", bag, *settings, "--out", out / bag.stem)
            report = (out / bag.stem / "report.html").stat().st_size / 2**20
            print(
                f"{minutes:5g} min, {size:4.0f} MB: {seconds:6.1f} s, peak {peak:4.0f} MB, report {report:.1f} MB",
                flush=True,
            )
            figures.append((seconds, peak))
    short, long = figures
    print(f"Ten times the log: {long[0] / short[0]:.1f} times the time, {long[1] / short[1]:.2f} times the memory.")


if __name__ == "__main__":
    main()
