"""Nav2's polygons as our body zones. Its `approach` polygons are what the guard does by itself."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ccg_monitor.nav2.draft import Draft
from ccg_monitor.nav2.reading import Section

TYPES = ("polygon", "circle", "velocity_polygon")
ACTIONS = {"stop": "stop", "slowdown": "slow", "limit": "limit", "approach": "", "none": ""}


@dataclass
class Approach:
    """What the `approach` polygons say of the body."""

    topic: str = ""
    shapes: dict[str, dict[str, Any]] = field(default_factory=dict)  # by name, with `points` or `radius`


def convert_polygons(monitor: Section, draft: Draft, sources: Mapping[str, str | None], rate: float) -> Approach:
    """``sources`` are our names for Nav2's, and ``rate`` is that of the commands, in Hz."""
    approach = Approach()
    for name in monitor.names("polygons", ""):
        polygon = monitor[name]
        kind, action = polygon.choice("type", TYPES), polygon.choice("action_type", tuple(ACTIONS))
        if action == "none":
            draft.drop(polygon, "", "it has no action")
        elif action == "approach":
            _approach(polygon, kind, draft, approach)
        elif kind == "velocity_polygon":
            _by_speed(polygon, draft, _rule(polygon, ACTIONS[action], draft, sources, rate))
        elif shape := _shape(polygon, kind):
            _write(
                draft,
                name,
                f"The {action} {kind} {name}.",
                shape,
                _rule(polygon, ACTIONS[action], draft, sources, rate),
            )
        else:
            topic = polygon.text("polygon_sub_topic", "")
            if not topic:
                raise polygon.fault("radius" if kind == "circle" else "points", "is missing")
            draft.drop(polygon, "", f"its shape comes from {topic}, so THIS ZONE IS NOT KEPT; add it under body_zones")
    return approach


def _shape(polygon: Section, kind: str) -> dict[str, Any]:
    if kind == "circle":
        return {"radius": polygon.number("radius")} if "radius" in polygon else {}
    return {"points": points} if (points := polygon.polygon("points")) else {}


def _approach(polygon: Section, kind: str, draft: Draft, approach: Approach) -> None:
    if kind == "velocity_polygon":
        draft.drop(polygon, "", "the guard checks the one footprint at every speed")
        return
    if not polygon.flag("enabled", True):
        draft.drop(polygon, "enabled", "the guard always keeps room to stop")
    if shape := _shape(polygon, kind):
        approach.shapes[polygon.name()] = shape
    elif kind == "polygon" and not approach.topic:
        approach.topic = polygon.topic("footprint_topic", "local_costmap/published_footprint")


def _rule(
    polygon: Section, action: str, draft: Draft, sources: Mapping[str, str | None], rate: float
) -> dict[str, Any] | None:
    """Return what a zone does and when, apart from its shape; None if it watches only sources that are lost."""
    rule: dict[str, Any] = {"action": action}
    if action == "slow":
        rule["ratio"] = polygon.number("slowdown_ratio", 0.5)
    elif action == "limit":
        rule["max_speed"] = polygon.number("linear_limit", 0.5)
        rule["max_turn_rate"] = polygon.number("angular_limit", 0.5)
    least = polygon.number("min_points", 4)
    if "max_points" in polygon:  # the most that do nothing, in Humble; it wins in later versions too
        least = polygon.number("max_points") + 1
    rule["min_points"] = int(least) if least.is_integer() else least
    if polygon.number("trigger_consecutive_points", 1) > 1:
        draft.drop(polygon, "trigger_consecutive_points", "the zone acts at once")
    if (count := polygon.number("release_consecutive_points", 1)) > 1:
        rule["hold"] = round(count / rate, 3)
    if not polygon.flag("enabled", True):
        rule["enabled"] = False
    if watched := polygon.names("sources_names", ""):
        if strangers := [name for name in watched if name not in sources]:
            raise polygon.fault("sources_names", f"has {strangers[0]!r}, which is not in observation_sources")
        rule["sources"] = [sources[name] for name in watched if sources[name]]
        if not rule["sources"]:
            draft.drop(polygon, "", "none of its sources is carried over, so THIS ZONE IS NOT KEPT")
            return None
    return rule


def _by_speed(polygon: Section, draft: Draft, rule: dict[str, Any] | None) -> None:
    """Nav2 takes the first of the list that fits the command, and we the first by name, so the names are numbered."""
    holonomic, names = polygon.flag("holonomic", False), polygon.names("velocity_polygons")
    # A negative bound shows a file for the Nav2 that compares the forward speed, and not the size of the velocity.
    is_signed = holonomic and any(polygon[name].number("linear_min") < 0 for name in names)
    if holonomic:
        draft.remarks.append(
            f"linear_min and linear_max of {polygon.name()} are taken as "
            + ("signed forward speeds, as in Kilted and older Jazzy" if is_signed else "speeds along the motion")
            + "; for the other meaning, exchange the zones' speeds and forward_speeds"
        )
    for number, name in enumerate(names, 1):
        part = polygon[name]
        if not (shape := _shape(part, "polygon")):
            raise part.fault("points", "is missing")
        shape["group"] = polygon.name()
        shape["forward_speeds" if is_signed else "speeds"] = [part.number("linear_min"), part.number("linear_max")]
        shape["turn_rates"] = [part.number("theta_min"), part.number("theta_max")]
        if holonomic:
            ends = (("direction_start_angle", -math.pi), ("direction_end_angle", math.pi))
            shape["directions"] = [part.number(key, default) for key, default in ends]
        numbered = f"{polygon.name()}_{number:0{len(str(len(names)))}}_{name}"
        _write(draft, numbered, f"{name}, of the velocity polygon {polygon.name()}.", shape, rule)


def _write(draft: Draft, name: str, comment: str, shape: dict[str, Any], rule: dict[str, Any] | None) -> None:
    if rule is not None:
        key = f"body_zones.{draft.free_name('body_zones', name)}"
        draft.paragraph(comment)
        for setting, value in {**shape, **rule}.items():
            draft.set(f"{key}.{setting}", value)
