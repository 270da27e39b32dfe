"""Tubes and messages made to measure, and surroundings that are fed with them."""

import math
from types import SimpleNamespace as Fields

import numpy as np

from ccg_monitor.config import Config
from ccg_monitor.messages.feed import Feed
from ccg_monitor.monitor.scenery import obstacle_points
from ccg_monitor.monitor.sensor_report import hints
from ccg_monitor.reach.tubes import PlanarTube
from ccg_monitor.sim.simulation import point_cloud
from ccg_monitor.sim.world import Laser, World
from ccg_monitor.surroundings import SURROUNDINGS

START = 100.0
BOX = [0.5, 0.2, -0.5, 0.2, -0.5, -0.2, 0.5, -0.2]
FORK = [-0.3, -0.3, 0.6, -0.3, 0.6, -0.2, 0.1, -0.2, 0.1, 0.2, 0.6, 0.2, 0.6, 0.3, -0.3, 0.3]


def arc(speed, turn=0.0, *, sideways=0.0, pose=(0, 0, 0), width=(0.03, 0.02), heading=0.03, steps=10, braking=None):
    """Return a tube at steps of 0.1 s that widens to ``width``. With ``braking``, its speeds decay at that lag."""
    times = 0.1 * np.arange(steps + 1)
    clock = times if braking is None else braking * (1 - np.exp(-times / braking))
    yaw = pose[2] + turn * clock
    swept = clock * np.sinc(turn * clock / (2 * math.pi)) * np.exp(1j * (pose[2] + turn * clock / 2))
    path = complex(*pose[:2]) + complex(speed, sideways) * swept
    growth, angles = 0.1 + 0.9 * clock / clock[-1], 2 * math.pi * np.arange(16) / 16
    rim = width[0] * np.cos(angles) + 1j * width[1] * np.sin(angles)
    corners = path[:, None] + (growth * np.exp(1j * (yaw + pose[2]) / 2))[:, None] * rim
    rates = np.diff(clock) / 0.1
    return PlanarTube(
        times=START + times,
        centers=np.column_stack([path.real, path.imag, yaw]),
        polygons=np.stack([corners.real, corners.imag], axis=2),
        heading_radii=heading * growth,
        velocities=rates[:, None] * [speed, sideways, turn],
        velocity_radii=np.tile([width[0], 0.0, heading], (steps, 1)),
        bulge=abs(complex(speed, sideways) * turn) * (0.1 * rates) ** 2 / 8,
        heading_bulge=np.zeros(steps),
    )


def header(stamp, frame):
    sec, nanosec = divmod(round(stamp * 1e9), 10**9)
    return Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame)


def vector(x=0.0, y=0.0, z=0.0):
    return Fields(x=x, y=y, z=z)


def quaternion(roll=0.0, pitch=0.0, yaw=0.0):
    from scipy.spatial.transform import Rotation

    return Fields(**dict(zip("xyzw", Rotation.from_euler("xyz", [roll, pitch, yaw]).as_quat().tolist(), strict=True)))


def scan(ranges, stamp=START, *, view=2 * math.pi, frame="base_link", least=0.05, most=12.0, sweep=0.0):
    """Return a LaserScan whose beams spread over ``view`` about its x axis."""
    step = view / (len(ranges) - (view < 2 * math.pi))
    return Fields(
        header=header(stamp, frame),
        ranges=np.asarray(ranges, np.float32),
        angle_min=-view / 2,
        angle_increment=step,
        time_increment=sweep / len(ranges),
        range_min=least,
        range_max=most,
    )


def sees(walls=(), posts=(), pose=(0, 0, 0), beams=720):
    """Return the ranges of an all-round laser among walls ((x, y), (x, y)) and posts (x, y, radius)."""
    world = World(np.reshape(walls, (-1, 2, 2)).astype(float), np.reshape(posts, (-1, 3)).astype(float))
    return world.scan(np.array(pose, float), Laser(beams=beams, noise=0.0), np.random.default_rng(0))


def wall_at(x):
    return [((x, -5), (x, 5))]


def cloud(points, stamp=START, frame="base_link"):
    message = point_cloud(stamp, np.reshape(points, (-1, 3)))
    message.header.frame_id = frame
    return message


def sonar(distance, stamp=START, frame="base_link", cone=0.5, least=0.05, most=4.0):
    return Fields(header=header(stamp, frame), range=distance, field_of_view=cone, min_range=least, max_range=most)


def grid(cells, resolution=0.05, origin=(0, 0, 0), stamp=START, frame="odom"):
    place = Fields(position=vector(*origin[:2]), orientation=quaternion(yaw=origin[2]))
    info = Fields(resolution=resolution, height=cells.shape[0], width=cells.shape[1], origin=place)
    return Fields(header=header(stamp, frame), info=info, data=cells.astype(np.int8).ravel())


def transform(parent, child, xyz=(0, 0, 0), angles=(0, 0, 0), stamp=START):
    moved = Fields(translation=vector(*xyz), rotation=quaternion(*angles))
    return Fields(transforms=[Fields(header=header(stamp, parent), child_frame_id=child, transform=moved)])


class Scene:
    """Surroundings behind a feed, on a track that ``pose`` gives. It also records the states and commands fed."""

    frame, pivot = "odom", 0j

    def __init__(self, values=None, pose=lambda time: (0, 0, 0)):
        self.config = Config.from_values(values or {})
        self.state_names = self.config.state.fields
        self.states, self.commands, self._pose = [], [], pose
        self.feed, self.end = Feed(self, self.add_observation), START
        self.surroundings = SURROUNDINGS[self.config.model](self.config, self, self.feed.transforms)

    def locate(self, stamp, received):
        return stamp or received

    def gap_at(self, time):
        return 0.0 if time <= self.end else math.inf

    def pose(self, time):
        pose = self._pose(time)
        return None if pose is None else np.array(pose, float)

    def poses(self, times):
        return np.reshape([self.pose(time) for time in np.ravel(times)], (*np.shape(times), 3))

    def add_state(self, state):
        self.states.append(state)

    def add_command(self, command):
        self.commands.append(command)

    def add_observation(self, observation):
        self.end = observation.received
        self.surroundings.perception.add(observation)

    def push(self, name, kind, message, received=START):
        self.feed.push(next(topic for topic in self.feed.topics if topic.name == name), kind, message, received)
        return self

    def show(self, message, received=None, topic="scan"):
        """Feed a message of an obstacle source, by default at the time of its stamp."""
        kinds = {"ranges": "LaserScan", "fields": "PointCloud2", "range": "Range", "info": "OccupancyGrid"}
        kind = next(kind for field, kind in kinds.items() if hasattr(message, field))
        stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
        return self.push(topic, f"some_msgs/msg/{kind}", message, stamp if received is None else received)

    def tf(self, *arguments, static=True, **options):
        return self.push("/tf_static" if static else "/tf", "tf2_msgs/msg/TFMessage", transform(*arguments, **options))

    def check(self, tube, now=START, names=()):
        self.state_names = tuple(names) or self.state_names
        return self.surroundings.check(tube, now)

    def status(self, tube, now=START):
        return self.check(tube, now).status.value

    def admits(self, tube, padding=0.05, now=START):
        return self.surroundings.admits(tube, now, padding)

    def points(self, now=START):
        self.surroundings.trouble(now)
        return obstacle_points(self.surroundings.perception, self.pose(self.end))

    def hints(self):
        return hints(self.surroundings)
