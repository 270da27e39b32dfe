"""States and commands from messages and table rows."""

import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support.scenes import START, Scene, header, quaternion, vector

from ccg_monitor.errors import InputError
from ccg_monitor.guard.decision import Decision
from ccg_monitor.messages import fields

POSE = Fields(position=vector(1.0, 2.0, 3.0), orientation=quaternion(0.1, -0.2, 2.5))
TWIST = Fields(linear=vector(0.5, 0.1), angular=vector(z=-0.3))
DRIVE = Fields(steering_angle=0.3, steering_angle_velocity=0.0, speed=-2.0)
HEADER = header(7.5, "/map")


def state_of(message, values=None, kind="some/msg/Type"):
    return Scene(values).push("odom", kind, message).states[0]


def command_of(message, values=None):
    return Scene(values).push("cmd_vel", "some/msg/Type", message).commands[0]


def joints(**positions):
    values = np.array(list(positions.values()), float)
    return Fields(header=HEADER, name=list(positions), position=values, velocity=-values, effort=np.empty(0))


@pytest.mark.parametrize(
    "message",
    [
        Fields(header=HEADER, child_frame_id="base", pose=Fields(pose=POSE), twist=Fields(twist=TWIST)),
        Fields(header=HEADER, pose=Fields(pose=POSE, covariance=np.zeros(36))),
        Fields(header=HEADER, pose=POSE),
        Fields(header=HEADER, transform=Fields(translation=POSE.position, rotation=POSE.orientation)),
        Fields(header=HEADER, x=1, y=np.float32(2), theta=2.5),
    ],
)
def test_every_shape_of_pose_gives_the_same_state(message):
    state = state_of(message)
    assert state.values == pytest.approx((1, 2, 2.5))
    assert (state.received, state.stamp, state.frame) == (START, 7.5, "map")


@pytest.mark.parametrize("w", [0.0, 7.0, math.nan, math.inf])
def test_an_invalid_quaternion_gives_no_yaw(w):
    assert math.isnan(state_of(Fields(position=vector(), orientation=Fields(x=0.0, y=0.0, z=0.0, w=w))).values[2])


def test_twists_and_ackermann_drives_are_commands():
    for message in (TWIST, Fields(header=HEADER, twist=TWIST)):
        assert (command_of(message).values, command_of(message).steered) == ((0.5, 0.1, -0.3), False)
    for message in (DRIVE, Fields(header=HEADER, drive=DRIVE)):
        assert (command_of(message).values, command_of(message).steered) == ((-2, 0, -2 * math.tan(0.3)), True)
    assert command_of(TWIST, {"input.turn": "steering"}).values[2] == pytest.approx(0.5 * math.tan(-0.3))
    assert math.isnan(command_of(Fields(speed=1.0, steering_angle=30.0)).values[2])


@pytest.mark.parametrize("names", [["east", "NORTH", "a (rad)"], [1, 2, 3], ["east", "north", "qz", "qw"]])
def test_columns_go_by_name_or_number_and_yaw_may_be_a_quaternion(names):
    row = {"t": 0.0, "east": 1.0, "north": 2.0, "a (rad)": 0.6, "qz": math.sin(0.3), "qw": math.cos(0.3)}
    state = state_of(row, {"state.fields": names}, "table")
    assert state.values == pytest.approx((1, 2, 0.6)) and state.stamp == START


def test_columns_are_guessed_only_where_there_is_one_answer():
    assert state_of({"Yaw": 3, "speed": 9, "X": 1, "Y": 2}).values == (1, 2, 3)
    assert command_of({"time": 0, "a": 1, "b": 2}).values == (1, 0, 2)
    with pytest.raises(InputError, match=r"set input\.fields.*the fields are time, a, b, c"):
        command_of({"time": 0, "a": 1, "b": 2, "c": 3})


@pytest.mark.parametrize("path", ["linear.w", "linear", "linear.x[0]", "linear..x", "__class__", "linear.x.real.q"])
def test_a_missing_field_lists_those_that_exist(path):
    with pytest.raises(InputError, match=r"odom cannot be used: state\.fields: .* the fields are linear\.x, linear\.y"):
        state_of(TWIST, {"model": "linear", "state.fields": [path]})


def test_planar_fields_must_be_of_a_number_that_has_a_meaning():
    with pytest.raises(InputError, match=r"state\.fields has 2 entries"):
        Scene({"state.fields": ["x", "y"]})


def test_linear_reads_any_numeric_field():
    message = Fields(poses=[POSE], on=True, counts=np.array([4, 5], np.uint8))
    paths = ["poses[0].position.z", "poses[0].orientation.pitch", "on", "counts[1]"]
    assert state_of(message, {"model": "linear", "state.fields": paths}).values == pytest.approx((3, -0.2, 1, 5))


@pytest.mark.parametrize(
    ("paths", "expected"), [([], (1, 2, -1, -2)), (["position[1]"], (2,)), (["velocity[hip/1.a]"], (-1,))]
)
def test_joints_keep_their_meaning_when_their_order_changes(paths, expected):
    scene = Scene({"model": "linear", "state.fields": paths})
    for message in (joints(**{"hip/1.a": 1}, knee=2), joints(finger=9), joints(knee=2, toe=5, **{"hip/1.a": 1})):
        scene.push("odom", "sensor_msgs/msg/JointState", message)
    assert [state.values for state in scene.states] == [expected] * 2
    assert scene.states[0].names[:1] == (() if paths else ("position[hip/1.a]",))


@pytest.mark.parametrize("paths", [[], ["points[0].positions[0]", "points[0].positions[knee]"]])
def test_a_trajectory_is_read_and_written_by_its_joint_names(paths):
    def trajectory(**aims):
        point = Fields(positions=list(aims.values()), velocities=[], time_from_start=Fields(sec=1, nanosec=0))
        return Fields(header=HEADER, joint_names=list(aims), points=[point])

    kind, scene = "trajectory_msgs/msg/JointTrajectory", Scene({"model": "linear", "input.fields": paths})
    for message in (trajectory(hip=1.0, knee=2.0), trajectory(finger=9.0), turned := trajectory(knee=2.0, hip=1.0)):
        scene.push("cmd_vel", kind, message)
    assert [command.values for command in scene.commands] == [(1.0, 2.0)] * 2
    scene.feed.alter(kind, turned, Decision("slow", 0.5, (0.5, 1.0)))
    assert turned.points[0].positions == [1.0, 0.5]
    with pytest.raises(InputError, match="knee"):
        scene.push("cmd_vel", kind, trajectory(hip=1.0, toe=2.0))


def test_a_written_field_keeps_its_type():
    message = Fields(gear=1, on=False, gains=[0.5, 0.5], drive=Fields(speed=1.0))
    for path in ("gear", "on", "gains[1]", "drive.speed"):
        fields.write(message, path, np.float32(2))
    assert [(type(v), v) for v in (message.gear, message.on, message.gains[1], message.drive.speed)] == [
        (int, 2),
        (bool, True),
        (float, 2.0),
        (float, 2.0),
    ]


def test_topics_are_only_those_in_use():
    def names(values):
        return [topic.name for topic in Scene(values).feed.topics]

    assert names({}) == ["odom", "cmd_vel", "scan", "/tf", "/tf_static"]
    assert names({"scan.mount": [0, 0, 0], "guard.enabled": True}) == ["odom", "cmd_vel", "scan", "cmd_vel_raw"]
    assert names({"model": "linear"}) == names({"scan.topic": ""}) == ["odom", "cmd_vel"]


def test_real_message_classes_are_read_like_any_other():
    typesys = pytest.importorskip("rosbags.typesys")
    for store in (typesys.Stores.ROS1_NOETIC, typesys.Stores.LATEST):
        types = typesys.get_typestore(store).types
        three = types["geometry_msgs/msg/Vector3"]
        twist = types["geometry_msgs/msg/Twist"](three(1.0, 0.0, 0.0), three(0.0, 0.0, 2.0))
        assert fields.numeric_fields(twist) == [f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"]
        assert command_of(twist).values == (1, 0, 2)
