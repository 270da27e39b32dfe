"""A Nav2 parameter file in; ours out, with a remark on all that is not carried over."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ccg_monitor.config import Config
from ccg_monitor.config.file import OF_ROS
from ccg_monitor.config.guard import GuardConfig
from ccg_monitor.errors import InputError
from ccg_monitor.nav2.draft import Draft
from ccg_monitor.nav2.polygons import Approach, convert_polygons
from ccg_monitor.nav2.reading import Nav2File, Section
from ccg_monitor.nav2.sources import convert_costmap_sources, convert_sources

# Why a parameter that nothing has read is not needed, by the last part of its key.
NEEDLESS = {
    "the frame is that of state.topic": ("odom_frame_id",),
    "sensors are always placed at their stamps, and nothing waits for tf": (
        "transform_tolerance",
        "base_shift_correction",
    ),
    "the guard learns how far the robot needs to stop": ("time_before_collision", "simulation_time_step"),
    "the guard's own stop heeds every point of every source": (
        "min_points",
        "max_points",
        "sources_names",
        "trigger_consecutive_points",
        "release_consecutive_points",
    ),
    "everything is drawn on ~/markers": ("visualize", "polygon_pub_topic", "collision_points_marker_3d"),
    "Nav2 reads heights only for a pointcloud": ("min_height", "max_height"),
    "commands leave in the type that they came in": ("enable_stamped_cmd_vel",),
    "the whole cone of a Range counts, with a point every half degree": ("obstacles_angle",),
    "start the node with chrt": ("use_realtime_priority",),
}
ODOMETRY_READERS = ("controller_server", "velocity_smoother", "bt_navigator")


def convert(path: Path) -> tuple[str, list[str]]:
    """Return the text of our parameter file, and the remarks. A file that cannot work raises ``InputError``."""
    draft = Draft()
    try:
        _fill(Nav2File(path), draft)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from error
    try:
        Config.from_values(draft.values)
    except InputError as error:
        raise InputError(f"{path} gives parameters that cannot work: {error}") from error
    title = f"Made from {path.name} by `ccg-monitor import-nav2`. docs/nav2.md tells how to wire the node in."
    return draft.text(title), draft.remarks


def _fill(file: Nav2File, draft: Draft) -> None:
    monitor = file.monitor
    _commands(file, draft)
    approach = Approach()
    if monitor:
        rate = file.node("velocity_smoother").number("smoothing_frequency", 20.0)
        approach = convert_polygons(monitor, draft, convert_sources(monitor, draft), rate if rate > 0 else 20.0)
    else:
        draft.remarks.append(
            "there is no collision_monitor, so the sensors are the local costmap's; "
            "have the velocity smoother publish on cmd_vel_smoothed, and not on cmd_vel"
        )
        convert_costmap_sources(file.costmap, draft)
    _body(file, approach, draft)
    draft.paragraph("The status tells whether the robot could still stop. docs/fleet.md has more for planners.")
    draft.set("future.policy", "brake")
    draft.paragraph("Without a saved model, the robot creeps for some seconds after each start and tests its brakes.")
    draft.suggest("learning.file", "~/.ros/ccg_model.json", "loaded at the start, and written every minute")
    draft.suggest("node.autostart", False, "if a lifecycle manager lists ccg_monitor")
    _remark_on_the_rest(monitor, draft)
    if keys := file.costmap.unread():
        draft.remarks.append(f"left to the local costmap, which goes on running: {', '.join(keys)}")
    if file.others:
        names = ", ".join(file.others)
        draft.remarks.append(
            f"left to their own nodes, but for odom_topic and smoothing_frequency: all keys of {names}"
        )
    for key, value in draft.values.items():
        if key.endswith("topic") and value.startswith("/"):
            draft.remarks.append(f"{key} is {value}, which does not follow a namespace: check it if the robot has one")


def _commands(file: Nav2File, draft: Draft) -> None:
    monitor = file.monitor
    draft.paragraph("Commands come in on guard.topic, and what passes goes to the base on input.topic.")
    draft.set("guard.enabled", True)
    draft.set("guard.topic", monitor.topic("cmd_vel_in_topic", "cmd_vel_smoothed"))
    if monitor and "cmd_vel_in_topic" not in monitor:
        draft.remarks.append(
            "cmd_vel_in_topic is not set, and its default was cmd_vel_raw in Humble: check guard.topic"
        )
    draft.set("input.topic", monitor.topic("cmd_vel_out_topic", "cmd_vel"))
    draft.set("guard.stop_time", monitor.number("stop_pub_timeout", 1.0), "seconds for which a stop is repeated")
    if not monitor.flag("enabled", True):
        draft.drop(monitor, "enabled", "the guard starts switched on; call its toggle service")
    named = [node.topic("odom_topic") for node in map(file.node, ODOMETRY_READERS) if "odom_topic" in node]
    named.sort(key=lambda name: name.startswith("/"))
    draft.own_topic(
        "state.topic", named[0] if named else "odom", "odometry" if named else "odometry; Nav2's file names none"
    )
    if len({name.lstrip("/") for name in named}) > 1:
        draft.remarks.append(f"the servers read odometry from {' and '.join(dict.fromkeys(named))}: check state.topic")
    if topic := monitor.topic("state_topic", ""):
        draft.set("nav2.state_topic", topic)
    draft.set("nav2.toggle_service", "collision_monitor/toggle", "where Nav2's clients look for it")
    if "use_sim_time" in monitor or "use_sim_time" in file.costmap:
        draft.suggest("use_sim_time", True, "or give it to the launch file, as Nav2's bring-up does")


def _body(file: Nav2File, approach: Approach, draft: Draft) -> None:
    costmap, shapes = file.costmap, dict(approach.shapes)
    shape: dict[str, Any]
    if points := costmap.polygon("footprint"):
        shape, origin = {"points": points}, "the local costmap"
    elif "robot_radius" in costmap:
        shape, origin = {"radius": costmap.number("robot_radius")}, "the local costmap"
    elif shapes:
        shape = shapes.pop(origin := next(iter(shapes)))
    else:
        shape, origin = {}, ""
    draft.paragraph(f"The robot's body, from {origin}." if shape else "The robot's body. Set its size here.")
    for key, value in shape.items():
        draft.set(f"footprint.{key}", value)
    if not shape:
        draft.suggest("footprint.radius", 0.3, "or footprint.points")
        draft.remarks.append("the file does not give the robot's size: set footprint.radius or footprint.points")
    for name, other in shapes.items():
        if other != shape:
            draft.remarks.append(f"no counterpart for the shape of {name}: the footprint is that of {origin}")
    if approach.topic:
        draft.own_topic("footprint.topic", approach.topic, "it replaces that size, and the robot waits for it")
    elif (padding := costmap.number("footprint_padding", 0.0)) > GuardConfig.padding:
        draft.set("guard.padding", padding, "the costmap's footprint_padding")
    elif "footprint_padding" in costmap:
        draft.drop(costmap, "footprint_padding", "guard.padding is at least as large")
    if frame := file.monitor.text("base_frame_id", "") or costmap.text("robot_base_frame", ""):
        draft.set("footprint.frame", frame)


def _remark_on_the_rest(monitor: Section, draft: Draft) -> None:
    listed = {*monitor.names("polygons", ""), *monitor.names("observation_sources", "")}
    reasons: dict[str, list[str]] = {}
    for key in monitor.unread():
        head, end = key.partition(".")[0], key.rpartition(".")[2]
        if head in OF_ROS:
            why = "it is ROS's own; give it to the launch file"
        elif head != key and head not in listed:
            key, why = head, "not listed in polygons or observation_sources, so Nav2 does not use it either"
        else:
            why = next((why for why, ends in NEEDLESS.items() if end in ends), "it has no use here")
        if key not in reasons.setdefault(why, []):
            reasons[why].append(key)
    draft.remarks += [f"no counterpart for {', '.join(keys)}: {why}" for why, keys in reasons.items()]
