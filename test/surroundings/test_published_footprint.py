"""A footprint from a topic, and Nav2's costmap as a source."""

import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support.scenes import START, Scene, arc, grid, header, vector

from ccg_monitor.errors import InputError

POSE = (4.0, 1.0, math.pi / 2)
SETTINGS = {"scan.topic": "", "footprint.topic": "outline", "zones.wall.keep_out": [0, 3, 9, 3, 9, 4, 0, 4]}


def outline(nose, frame=None, pose=(0, 0, 0), stamp=START):
    corners = np.array([nose + 0.2j, nose - 0.2j, -0.2 - 0.2j, -0.2 + 0.2j]) * np.exp(1j * pose[2]) + complex(*pose[:2])
    polygon = Fields(points=[vector(corner.real, corner.imag) for corner in corners])
    if frame is None:
        return "geometry_msgs/msg/Polygon", polygon
    return "geometry_msgs/msg/PolygonStamped", Fields(header=header(stamp, frame), polygon=polygon)


def verdict(scene, now=START):
    return scene.surroundings.check(arc(0.0, pose=POSE, width=(0, 0), heading=0), now)


@pytest.mark.parametrize(("frame", "pose"), [(None, (0, 0, 0)), ("base_link", (0, 0, 0)), ("odom", POSE)])
def test_nothing_is_safe_before_the_first_outline_and_then_the_last_one_holds(frame, pose):
    scene = Scene(SETTINGS, lambda time: POSE)
    assert verdict(scene).reason.cause == "no_footprint"
    for nose in (0.3, 1.5, 0.5):
        scene.push("outline", *outline(nose, frame, pose))
        assert verdict(scene).margin == pytest.approx(2.0 - nose, abs=0.01)
    assert verdict(scene, START + 100).status == "safe"


def test_an_outline_in_the_world_is_placed_by_tf_at_its_stamp_where_that_differs_from_the_state():
    scene = Scene(SETTINGS, lambda time: POSE)
    for stamp, x in ((START - 0.2, 7.0), (START, 7.4)):
        scene.tf("odom", "base_link", (x, 0, 0), stamp=stamp, static=False)
    scene.push("outline", *outline(1.0, "odom", (7.2, 0, 0), START - 0.1))
    assert verdict(scene).margin == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize(
    "message", [outline(1.9, "elsewhere"), outline(1.9, "tilted"), outline(1.9, "odom", (9, 9, 0))]
)
def test_an_outline_that_cannot_be_placed_on_the_robot_gives_unknown(message):
    scene = Scene(SETTINGS, lambda time: POSE).push("outline", *outline(0.3))
    scene.tf("base_link", "tilted", angles=(math.pi / 2, 0, 0))
    assert verdict(scene).status == "safe"
    scene.push("outline", *message)
    assert verdict(scene, START + 1).reason.cause == "footprint_unplaced"
    assert verdict(scene.push("outline", *outline(0.3), START + 1), START + 1).status == "safe"


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (outline(math.nan), "not finite"),
        (("geometry_msgs/msg/Polygon", Fields(points=[])), "three different corners"),
        (("std_msgs/msg/String", Fields(data="")), "is no footprint"),
    ],
)
def test_a_message_that_is_no_outline_gives_unknown(message, cause):
    scene = Scene(SETTINGS, lambda time: POSE).push("outline", *outline(0.3))
    with pytest.raises(InputError, match=cause):
        scene.push("outline", *message)
    assert verdict(scene).reason.cause == "unusable"


@pytest.mark.parametrize(("occupied", "margin"), [(65, 1.5), (64, 1.0), (1, 0.5)])
def test_the_inflated_cells_of_a_costmap_count_only_if_asked_for(occupied, margin):
    costs = np.zeros((40, 40), np.uint8)
    costs[:, 25:], costs[:, 30:], costs[:, 35:] = 252, 253, 254
    shape = grid(costs, 0.1, (-2, -2, 0))
    meta = Fields(size_x=40, size_y=40, resolution=0.1, origin=shape.info.origin)
    scene = Scene({"footprint.radius": 0.0, "scan.occupied": occupied})
    scene.push("scan", "nav2_msgs/msg/Costmap", Fields(header=shape.header, metadata=meta, data=costs.ravel()))
    assert scene.surroundings.check(arc(0.0, width=(0, 0)), START).margin == pytest.approx(margin, abs=0.01)
