"""Time the check of a tube against a scan, conversion included, beside a plain check of the centre's rows alone."""

import math
import time
from types import SimpleNamespace

import numpy as np

from ccg_monitor.config import Config
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.sensing.observations import Scan
from ccg_monitor.sim.world import Laser, World
from ccg_monitor.surroundings.base import Surroundings

ROUNDS = 200
LASER = Laser(beams=720, noise=0.01)
TRACK = SimpleNamespace(frame="odom", locate=lambda stamp, received: stamp, pose=lambda time: np.zeros(3))
BODIES = {
    "round": {"footprint.radius": 0.25},
    "box": {"footprint.points": [0.5, 0.2, -0.5, 0.2, -0.5, -0.2, 0.5, -0.2]},
}
SCENES = {  # the room's left, bottom, right and top; speed; turn rate
    "open room, curving": ((-4, -3, 4, 3), 0.5, 0.5),
    "corridor": ((-9, -0.45, 9, 0.45), 1.0, 0.0),
    "turning on the spot": ((-3, -0.7, 3, 3), 0.0, 1.0),
    "into a wall": ((-3, -3, 0.8, 3), 0.8, 0.2),
}


def tube_of(speed: float, turn: float, clock: np.ndarray) -> PlanarTube:
    """Return a tube whose rows are as far along an arc as the clock says."""
    yaw, steps = turn * clock, len(clock) - 1
    path = speed * clock * np.sinc(yaw / (2 * math.pi)) * np.exp(0.5j * yaw)
    growth, angles = 0.1 + 0.9 * clock / clock[-1], np.arange(16) * math.pi / 8
    corners = path[:, None] + (growth * np.exp(0.5j * yaw))[:, None] * (0.08 * np.cos(angles) + 0.05j * np.sin(angles))
    centers, polygons = np.column_stack([path.real, path.imag, yaw]), np.stack([corners.real, corners.imag], axis=2)
    still, none = np.zeros((steps, 3)), np.zeros(steps)
    return PlanarTube(0.1 * np.arange(steps + 1), centers, polygons, 0.08 * growth, still, still, none + 1e-3, none)


def rows_alone(ranges: np.ndarray, tube: PlanarTube) -> float:
    points = (ranges * np.exp(1j * LASER.angles))[np.isfinite(ranges)]
    return np.abs(points - (tube.centers[:, :1] + 1j * tube.centers[:, 1:2])).min()


def main() -> None:
    print(f"median ms of {ROUNDS} cycles, each with a new scan of {LASER.beams} beams")
    print(f"{'body':6}{'scene':22}{'status':9}{'check, 11 steps':>16}{'admits, 80 steps':>18}{'rows alone':>12}")
    for body, values in BODIES.items():
        for scene, (room, speed, turn) in SCENES.items():
            surroundings, random, timings = Surroundings(Config.from_values(values)), np.random.default_rng(0), []
            tube = tube_of(speed, turn, 0.1 * np.arange(12))
            braking = tube_of(speed, turn, 1 - np.exp(-0.1 * np.arange(81)))
            for now in 1 + 0.1 * np.arange(ROUNDS):
                ranges = World.room(*room).scan(np.zeros(3), LASER, random)
                scan = Scan("scan", now, now, "", None, ranges, -math.pi, LASER.angle_increment, 0.05, 12.0)
                marks = [time.thread_time()]
                surroundings.add(scan, TRACK)
                finding = surroundings.check(tube, now, TRACK)
                marks.append(time.thread_time())
                surroundings.admits(braking, now, TRACK, 0.05)
                marks.append(time.thread_time())
                rows_alone(ranges, tube)
                timings.append(np.diff([*marks, time.thread_time()]))
            check, admits, plain = 1e3 * np.median(timings, axis=0)
            print(f"{body:6}{scene:22}{finding.status.value:9}{check:16.2f}{admits:18.2f}{plain:12.2f}")


if __name__ == "__main__":
    main()
