"""Nav2's observation sources as our sources."""

from __future__ import annotations

from ccg_monitor.messages.costmap import LETHAL, occupancy
from ccg_monitor.nav2.draft import Draft
from ccg_monitor.nav2.reading import Section

TYPES = ("scan", "pointcloud", "range", "polygon", "costmap")


def convert_sources(monitor: Section, draft: Draft) -> dict[str, str | None]:
    """Return our name for each source of the collision monitor; None for one that is lost."""
    timeout = monitor.number("source_timeout", 2.0)
    names: dict[str, str | None] = {}
    for name in monitor.names("observation_sources"):
        source = monitor[name]
        kind = source.choice("type", TYPES, "scan")
        if kind == "polygon":
            draft.drop(source, "", "polygons are no source here, so ITS OBSTACLES ARE NOT SEEN; publish a cloud")
            names[name] = None
            continue
        key = _begin(draft, name, f"The {kind} source {name}.", source.topic("topic", "scan"))
        names[name] = key.removeprefix("sources.")
        if not source.flag("enabled", True):
            draft.set(f"{key}.enabled", False)
        if (seconds := source.number("source_timeout", timeout)) > 0:
            draft.set(f"{key}.timeout", seconds, "seconds of silence that stop the robot")
        else:
            draft.drop(
                source, "source_timeout", f"0 lets a dead sensor pass; here it stops the robot: set {key}.timeout"
            )
        if kind == "pointcloud":
            _cloud(source, draft, key)
        elif kind == "costmap":
            _costmap(source, draft, key)
        for zone in source.names("exclusion_zones", ""):
            if zone not in names and monitor[zone].unread():
                draft.drop(monitor[zone], "", "returns in it count; see footprint.mask and zones.NAME.contact")
    return _end(draft, names)


def convert_costmap_sources(costmap: Section, draft: Draft) -> None:
    """Take the sensors that mark the local costmap, for a file that has no collision monitor."""
    topics: dict[str, str | None] = {}
    for layer in (costmap[name] for name in costmap.names("plugins", "obstacle_layer")):
        if not layer.flag("enabled", True):
            draft.drop(layer, "", "the layer is off")
            continue
        for topic in layer.topics("topics"):
            name = "_".join(topic.strip("/").split("/")[-2:])
            if topic not in topics.values():
                topics[_begin(draft, name, f"A ranger of the local costmap's {layer.name()}.", topic)] = topic
        for name in layer.names("observation_sources", ""):
            source = layer[name]
            if not source.flag("marking", True) or (topic := source.topic("topic", name)) in topics.values():
                draft.drop(source, "", "it marks nothing, or its topic is a source already")
                continue
            key = _begin(draft, name, f"The source {name} of the local costmap.", topic)
            topics[key] = topic
            if least := source.number("obstacle_min_range", 0.0):
                draft.set(f"{key}.min_range", least)
            if source.choice("data_type", ("laserscan", "pointcloud2"), "LaserScan") == "pointcloud2":
                _global_floor(source, "min_obstacle_height", draft, key)
                if (height := source.number("max_obstacle_height", 0.0)) > 0:
                    draft.set(f"{key}.max_height", height)
    _end(draft, topics)


def _global_floor(source: Section, theirs: str, draft: Draft, key: str) -> None:
    if theirs in source:
        why = "it is a height in the global frame, which could hide a kerb here; all that stands 5 cm above the ground"
        draft.drop(source, theirs, f"{why} counts, or set {key}.min_height")


def _begin(draft: Draft, name: str, comment: str, topic: str) -> str:
    is_scan = name == "scan" and "scan.topic" not in draft.values
    key = "scan" if is_scan else f"sources.{draft.free_name('sources', name + '_' * (name == 'scan'))}"
    draft.paragraph(comment)
    draft.set(f"{key}.topic", topic)
    return key


def _end(draft: Draft, names: dict[str, str | None]) -> dict[str, str | None]:
    if not any(names.values()):
        draft.remarks.append("no source is carried over, so the default stands: a laser on scan; check scan.topic")
    elif "scan.topic" not in draft.values:
        draft.paragraph("No source is named scan, so the default one is off.")
        draft.set("scan.topic", "")
    return names


def _cloud(source: Section, draft: Draft, key: str) -> None:
    if source.flag("use_global_height", False):
        draft.drop(source, "use_global_height", f"heights are above the ground; check {key}.max_height")
        _global_floor(source, "min_height", draft, key)
    else:
        draft.set(f"{key}.min_height", source.number("min_height", 0.05))
    draft.set(f"{key}.max_height", source.number("max_height", 0.5))
    if least := source.number("min_range", 0.0):
        draft.set(f"{key}.min_range", least)
    if source.text("transport_type", "raw") != "raw":
        draft.drop(source, "transport_type", "the plain PointCloud2 is read")


def _costmap(source: Section, draft: Draft, key: str) -> None:
    cost = round(min(max(source.number("cost_threshold", LETHAL - 1), 0), LETHAL))
    note = "lethal cells" if cost == LETHAL else "inflated cells count too; 100 counts only lethal ones"
    draft.set(f"{key}.occupied", max(occupancy(cost), 1), f"a cost of {cost}: {note}")
    if source.flag("treat_unknown_as_obstacle", True):
        why = "an unknown cell is unseen space, which the guard lets the robot creep into, and no point in a zone"
        draft.drop(source, "treat_unknown_as_obstacle", why)
