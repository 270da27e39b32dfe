"""What a camera and many zones add to a verdict, in processor time.

    python benchmarks/loads.py

The robot of `surroundings.py` drives through the same posts. The camera's baseline is one NumPy rotation of its points.
"""

import functools
import os
import tempfile
import time
import timeit
from dataclasses import replace
from types import SimpleNamespace as Fields

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from surroundings import BODY, HALL, SENSORS, along_lane, field, run

from ccg_monitor import Monitor
from ccg_monitor.sim.camera import Camera
from ccg_monitor.sim.drivers import roaming
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Simulation, point_cloud
from ccg_monitor.sim.world import World

CAMERA = replace(Camera(0.4, 0.2), pixels=(640, 480), blur=0.004)
WITH_CAMERA = {"sources.camera.topic": "points", "sources.camera.mount": [0.2, 0, CAMERA.height, 0, CAMERA.pitch, 0]}
SQUARE = np.array([0, 0, 0.5, 0, 0.5, 0.5, 0, 0.5])
ZONES = {
    f"zones.z{index}.{key}": value
    for index, corner in enumerate(np.mgrid[-10:10, 3:13].reshape(2, -1).T)
    for key, value in (("keep_out", (SQUARE + np.tile(corner, 4)).tolist()), ("frame", "map"))
}
TURN = np.float32([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
PERIODS = 60


def located(stamp):
    header = Fields(stamp=Fields(sec=int(stamp), nanosec=round(stamp % 1 * 1e9)), frame_id="map")
    still = Fields(translation=Fields(x=0.0, y=0.0, z=0.0), rotation=Fields(x=0.0, y=0.0, z=0.0, w=1.0))
    return Fields(transforms=[Fields(header=header, child_frame_id="odom", transform=still)])


def measure(values, model):
    """Yield for each period the seconds of all that it asks of the monitor, those of a rotation, and the way so far."""
    monitor = Monitor({"footprint.points": BODY, "guard.enabled": True, "learning.file": model, **values})
    world, robot, random = World(HALL, field()), Robot(Dynamics()), np.random.default_rng(0)
    simulation, rotation = Simulation(robot, world, SENSORS, lambda time, pose: (0.0, 0.0, 0.0)), 0.0
    for step in range(PERIODS):
        simulation.driver = along_lane if step > 15 else simulation.driver
        now, arrivals = EPOCH + robot.time, []
        if values is ZONES:
            arrivals.append(("/tf", "tf2_msgs/msg/TFMessage", located(now)))
        if values is WITH_CAMERA:
            points = CAMERA.cloud(world, robot.pose, (0.2, 0.0, 0.0), random).astype(np.float32)
            points = np.vstack([points, np.full((640 * 480 - len(points), 3), np.nan, np.float32)])
            arrivals.append(("points", "sensor_msgs/msg/PointCloud2", point_cloud(now, points)))
            rotation = timeit.timeit(functools.partial(np.matmul, points, TURN), timer=time.thread_time, number=1)
        began = time.thread_time()
        for arrival in arrivals:
            monitor.receive(*arrival, now)
        received, costs = time.thread_time() - began, run(monitor, simulation, 0.1)
        yield received + sum(costs["verdict"] + costs["command"]), rotation, robot.pose[0]


def main():
    trained = Monitor({"footprint.points": BODY, "guard.enabled": True})
    run(trained, Simulation(Robot(Dynamics()), World(HALL), SENSORS, roaming(1, speed=1.5, reach=3.0)), 25.0)
    with tempfile.TemporaryDirectory() as folder:
        trained.save(model := f"{folder}/model.json")
        # In turns, so that a busy moment slows all alike.
        rows = np.array(list(zip(*(measure(values, model) for values in ({}, WITH_CAMERA, ZONES)), strict=True)))
    (plain, _, _), (camera, rotation, _), (zones, _, _) = np.median(rows[25:], axis=0)
    far, near, _ = rows[-1, :, 2]
    print(f"A laser alone: {1e3 * plain:.1f} ms a period; drove {far:.1f} m")
    added = camera - plain
    print(f"640 × 480 points add {1e3 * added:.1f} ms, {added / rotation:.1f} × a rotation; drove {near:.1f} m")
    print(f"200 zones in `map` add {1e3 * (zones - plain):.1f} ms, {1e3 * (zones - plain):.1f}% of a core at 10 Hz")


if __name__ == "__main__":
    main()
