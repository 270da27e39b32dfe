"""The size of reports, and the time until their player shows its first frame in a headless Chromium.

python benchmarks/replay_scaling.py --keep out/scaling && python benchmarks/report.py out/scaling/*/report.html
"""

import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from support.browser import Browser


def opening_time(path):
    with tempfile.TemporaryDirectory() as profile, closing(Browser(profile)) as browser:
        began = time.perf_counter()
        browser.open(path.resolve())
        browser.wait(lambda: browser.of("#clock"))
        return time.perf_counter() - began, browser.value("frames.length"), browser.value("film.rows")


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        seconds, (frames, *_), (rows, *_) = zip(*(opening_time(path) for _ in range(5)), strict=True)
        times = f"opens in {statistics.median(seconds):.2f} s (median of 5, at most {max(seconds):.2f} s)"
        print(f"{path}: {path.stat().st_size / 1e6:.1f} MB, {frames} of {rows} verdicts as frames, {times}")
