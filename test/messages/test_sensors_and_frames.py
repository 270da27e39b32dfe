"""Decoding of sensor messages, and their placement through tf."""

import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support.scenes import START, Scene, arc, cloud, grid, scan, sonar

from ccg_monitor.errors import InputError


def one_return(stamp=START, frame="laser"):
    """Return a scan with a single return, 2 m to its left."""
    return scan([math.inf, math.inf, math.inf, 2.0], stamp, frame=frame)


def only_point(scene, now=START):
    (point,) = scene.points(now)
    return pytest.approx(tuple(point), abs=1e-6)


def test_a_chain_with_leading_slashes_and_an_upside_down_laser():
    scene = Scene(pose=lambda time: (10, 0, math.pi / 2)).show(one_return(frame="/laser"))
    scene.tf("/base_link", "mast", (0.3, 0, 1)).tf("mast", "/laser", (0, 0.1, 0), (math.pi, 0, 0))
    assert only_point(scene) == (11.9, 0.3)


def test_a_transform_that_comes_late_replaces_the_body_origin():
    scene = Scene({"footprint.radius": 0.2}).show(one_return())
    assert only_point(scene) == (0, 2) and "scan.mount" in next(iter(scene.hints()))
    scene.tf("base_link", "laser", (0.3, 0, 0))
    assert only_point(scene, START + 0.1) == (0.3, 2) and not list(scene.hints())


def test_a_configured_mount_outranks_tf():
    scene = Scene({"scan.mount": [0.1, 0, math.pi / 2], "sources.other.topic": "other"})
    assert only_point(scene.tf("base_link", "laser", (5, 5, 5)).show(one_return())) == (-1.9, 0)


def test_the_body_is_the_odometrys_child_frame_and_its_pose_is_not_taken_from_tf():
    scene = Scene().push("odom", "Odometry", Fields(child_frame_id="axle", x=0, y=0, yaw=0))
    scene.tf("odom", "base_link", (9, 9, 0), static=False).tf("base_link", "axle", (-1, 0, 0))
    assert only_point(scene.tf("base_link", "laser", (0.5, 0, 0)).show(one_return())) == (1.5, 2)


def test_a_moving_mount_is_interpolated_and_must_stay_fresh():
    scene = Scene()
    for time, yaw in ((-0.1, math.pi - 0.2), (0.1, 0.2 - math.pi)):
        scene.tf("base_link", "laser", angles=(0, 0, yaw), static=False, stamp=START + time)
    assert only_point(scene.show(one_return())) == (0, -2)
    assert "transform for scan is stale" in scene.show(one_return(START + 2)).check(arc(0.0), START + 2).reason


def test_a_tilted_laser_does_not_take_the_floor_for_a_wall_nor_see_beyond_it():
    def scene(distance):
        ranges = np.minimum(distance / np.cos(np.linspace(-1, 1, 101)), 20)
        return (
            Scene().tf("base_link", "laser", (0, 0, 0.5), (0, math.pi / 6, 0)).show(scan(ranges, view=2, frame="laser"))
        )

    assert [scene(1.0).status(arc(speed)) for speed in (0.5, 1.0)] == ["safe", "unknown"]
    assert scene(0.6).points()[:, 0] == pytest.approx(0.6 * math.cos(math.pi / 6), abs=1e-5)


def test_clouds_in_an_optical_or_a_world_frame_need_their_transform():
    scene = Scene().show(cloud([(0.1, 0.2, 2.0)], frame="camera_optical"))
    assert scene.check(arc(0.0)).reason.startswith("no transform for scan")
    scene.tf("base_link", "camera_optical", (0, 0, 0.5), (-math.pi / 2, 0, -math.pi / 2))
    assert only_point(scene, START + 0.1) == (2.0, -0.1)
    scene = Scene(pose=lambda time: (3, 4, 1)).tf("map", "odom", (1, 0, 0), static=False)
    scene.tf("odom", "base_link", (3, 4, 0), static=False)
    assert only_point(scene.show(cloud([(7, 7, 1)], frame="map"))) == (6, 7)


def test_loops_and_invalid_transforms_are_survived():
    scene = Scene().tf("a", "laser").tf("laser", "a").tf("base_link", "laser", (math.nan, 0, 0))
    assert only_point(scene.show(one_return())) == (0, 2)


def test_a_cloud_is_decoded_whatever_its_layout():
    layout = np.dtype({"names": list("zyx"), "formats": [">f8", ">i2", ">f4"], "offsets": [1, 9, 12], "itemsize": 20})
    rows = np.zeros((2, 3), layout)  # the last column is padding
    rows[:, :2] = [[(1, 2, 3), (1, 4, 5)], [(1, 6, 7), (1, 8, 9)]]
    message = cloud([])
    vars(message).update(height=2, width=2, is_bigendian=True, point_step=20, row_step=60, data=rows.tobytes())
    message.fields = [
        Fields(name=n, offset=o, datatype=d) for n, o, d in zip("zyx", (1, 9, 12), (8, 3, 7), strict=True)
    ]
    assert Scene().show(message).points().tolist() == [[3, 2], [5, 4], [7, 6], [9, 8]]


@pytest.mark.parametrize(
    ("message", "change", "text"),
    [
        (cloud([(1, 1, 1)]), {"width": 2}, "shorter"),
        (cloud([(1, 1, 1)]), {"fields": []}, "x, y and z"),
        (one_return(), {"angle_increment": 0.0}, "angle_increment"),
        (one_return(), {"range_max": math.nan}, "maximum range"),
        (sonar(1.0), {"field_of_view": 30.0}, "radians"),
        (grid(np.zeros((2, 2))), {"data": [0]}, "1 cells"),
        (grid(np.zeros((2, 2)), resolution=0.0), {}, "resolution"),
    ],
)
def test_a_malformed_message_is_refused_and_gives_unknown(message, change, text):
    scene = Scene()
    with pytest.raises(InputError, match=text):
        scene.show(Fields(**{**vars(message), **change}))
    assert text in scene.check(arc(0.0)).reason


def test_another_type_is_refused_with_those_that_serve():
    with pytest.raises(InputError, match="LaserScan, PointCloud2, Range, OccupancyGrid"):
        Scene().push("scan", "sensor_msgs/msg/Image", Fields())
