"""How often the tubes of tracks hold walkers for 1 s, and how wide they are, beside a constant-velocity prediction.

    python benchmarks/tracks.py [RECORDING...] [--seconds 400]

A recording has the columns frame (25 per second), person, x and y. Without one, walkers are generated. A standing
robot in their middle sees them with a laser, once as discs and once as two swinging legs. The monitor is told nothing
else; the baseline is told the true positions.
"""

import argparse
import math
from pathlib import Path

import numpy as np

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.sim.crowds import BODY, Crowd
from ccg_monitor.sim.simulation import EPOCH, laser_scan, odometry
from ccg_monitor.sim.world import Laser, World

LASER, HALL = Laser(noise=0.01, range_max=20.0), World.room(-13, -13, 13, 13).walls
AHEAD = np.linspace(0.1, 1.0, 10)
NEAR, WITHIN = 0.6, 5.0  # metres from the robot between which walkers are judged


def recorded(path):
    table = np.loadtxt(path)
    places = (table[:, 2:4] - np.median(table[:, 2:4], axis=0)) @ (1, 1j)
    people = (table[:, 1] == person for person in np.unique(table[:, 1]))
    return Crowd([((table[rows, 0] - table[0, 0]) / 25, places[rows]) for rows in people])


def judge(crowd, seconds, *, legs):
    """Return a row for each walker near the robot every 0.5 s: tracked, held, radius, and the baseline's error."""
    monitor, random, rows = ManagedMonitor({"footprint.radius": 0.2}), np.random.default_rng(0), []
    for tenth in range(round(10 * min(seconds, crowd.end))):
        time, now = tenth / 10, EPOCH + tenth / 10
        ranges = World(HALL, crowd.legs(time) if legs else crowd.discs(time)).scan(np.zeros(3), LASER, random)
        monitor.receive("odom", "nav_msgs/msg/Odometry", odometry(now, np.zeros(3), np.zeros(3)), now)
        monitor.receive("scan", "sensor_msgs/msg/LaserScan", laser_scan(now, LASER, ranges), now)
        monitor.step(now)
        for times, places in crowd.paths if tenth % 5 == 0 else ():
            if not times[0] + 1 <= time <= times[-1] - 1:
                continue
            before, here, *future = np.interp(time + np.append((-0.4, 0.0), AHEAD), times, places)
            if NEAR < abs(here) < WITHIN and abs(here - before) > 0.4 * 0.3:
                error = np.abs(here + (here - before) / 0.4 * AHEAD - future).max()
                rows.append((*tube_of(monitor, now, here, future), error))
    return np.array(rows)


def tube_of(monitor, now, here, future):
    for movers in monitor._surroundings.perception.movers:
        centers, radii = movers.discs(now + np.append(0.0, AHEAD))
        nearest = np.abs(centers[:, 0] - here).argmin()
        if abs(centers[nearest, 0] - here) < radii[nearest, 0] + BODY:
            beyond = radii[nearest, 1:] - BODY
            return True, (np.abs(centers[nearest, 1:] - future) <= beyond).all(), beyond[-1]
    return False, False, math.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", type=Path)
    parser.add_argument("--seconds", type=float, default=400.0)
    options = parser.parse_args()
    crowds = {path.stem: recorded(path) for path in options.recordings}
    print(f"{'':28}{'judged':>8}{'tracked':>9}{'held':>8}{'radius':>8}   baseline's margin: as many, 97%")
    for name, crowd in (crowds or {"generated": Crowd.generated(0, 8, options.seconds)}).items():
        for legs in (False, True):
            rows = judge(crowd, options.seconds, legs=legs)
            _, held, radii, errors = rows[rows[:, 0] > 0].T
            print(
                f"{name + (', legs' if legs else ', discs'):28}{len(rows):8}{rows[:, 0].mean():9.1%}{held.mean():8.1%}"
                f"{np.median(radii):8.2f}   {np.quantile(errors, held.mean()):.2f}  {np.quantile(errors, 0.97):.2f}"
            )


if __name__ == "__main__":
    main()
