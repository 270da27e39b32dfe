"""Parameters that only the node and the markers read."""

from __future__ import annotations

from dataclasses import dataclass

from ccg_monitor.config.schema import setting


@dataclass(frozen=True)
class NodeConfig:
    autostart: bool = setting(
        "bool", True, "Configure and activate without a lifecycle manager. If false, it bonds with one."
    )


@dataclass(frozen=True)
class Nav2Config:
    state_topic: str = setting(
        "str", "~/collision_monitor_state", "Where the guard publishes `CollisionMonitorState`. Empty: nowhere."
    )
    speed_limit_topic: str = setting(
        "str", "~/speed_limit", "Where the allowed speed goes as a `SpeedLimit`, given `path.topic`. Empty: nowhere."
    )
    toggle_service: str = setting("str", "~/toggle", "The guard's `nav2_msgs/Toggle` service. Empty: none.")


@dataclass(frozen=True)
class MarkersConfig:
    fields: tuple[str, ...] = setting(
        "strs", (), "Two or three of `state.fields` to draw (`linear`). Empty: the first two.", longest=3, live=True
    )


@dataclass(frozen=True)
class ProfileConfig:
    """Each profile has its own model and braking. `profiles.NAME.KEY` sets a live parameter in one, and so makes it."""

    topic: str = setting("str", "", "A `std_msgs/String` that names the profile in force.")
    name: str = setting(
        "str", "", "The profile in force until that names another. Empty: none of `profiles`.", live=True
    )


@dataclass(frozen=True)
class JournalConfig:
    directory: str = setting("str", "", "Where the node keeps its events. Empty: they only go to the log.")
    megabytes: float = setting("float", 100.0, "The journal's size. The oldest events go first.", low=0.01)
    frame: str = setting("str", "map", "The tf frame in which an event's pose is also given.", live=True)
    snapshot_service: str = setting(
        "str", "", "Called 2 s after each event begins, such as `/rosbag2_recorder/snapshot`. Empty: none."
    )
