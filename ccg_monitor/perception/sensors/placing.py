"""Where a message's frame is: on the body, or in the state's frame."""

from __future__ import annotations

from functools import lru_cache

from ccg_monitor.arrays import Array
from ccg_monitor.config.surroundings import SourceConfig
from ccg_monitor.geometry import rigid
from ccg_monitor.perception.observations import Grid, Observation, Placement, Sightings
from ccg_monitor.perception.sensors.rules import Mount
from ccg_monitor.reasons import Reason, Unknown
from ccg_monitor.timeline.timeline import Timeline

MOUNT_LAG = 0.2  # seconds by which the transform of a moving mount may miss a stamp
WORLD_FRAMES = ("map", "odom", "world", "earth")
_matrix = lru_cache(maxsize=64)(rigid.from_mount)


def placement_of(observation: Observation, source: SourceConfig, track: Timeline) -> Placement | Reason:
    if source.mount:
        return Placement(_matrix(source.mount), on_body=True)
    # A map stands still, so the latest correction of the robot's place in it is the best.
    stamp, frame = 0.0 if isinstance(observation, Grid) else observation.stamp, observation.frame
    placement = observation.frames.place(frame, stamp, track.frame) if observation.frames else None
    if placement is None:
        if isinstance(observation, Grid | Sightings) and not (frame and track.frame):
            return Placement(rigid.IDENTITY, on_body=False)
        return Unknown.NO_TRANSFORM(topic=source.topic, frame=frame)
    is_fresh = placement.lag <= (MOUNT_LAG if placement.on_body else source.timeout)
    return placement if is_fresh else Unknown.STALE_TRANSFORM(topic=source.topic, frame=frame)


def mount_of(observation: Observation, source: SourceConfig, track: Timeline, pose: Array) -> Mount | Reason:
    """Return where a sensor's frame is on the body. Without a transform, it is guessed to be at the origin."""
    placement, frame = placement_of(observation, source, track), observation.frame
    if isinstance(placement, Placement):
        matrix = placement.matrix if placement.on_body else rigid.inverse(rigid.from_mount(pose)) @ placement.matrix
        level = observation.frames.level(observation.stamp) if observation.frames and placement.on_body else 0j
        return Mount(matrix, len(source.mount) != 3, placement.on_body, level=level)
    may_be_at_origin = "optical" not in frame and frame.rpartition("/")[2] not in WORLD_FRAMES
    if placement.cause == Unknown.NO_TRANSFORM.word and may_be_at_origin:
        return Mount(rigid.IDENTITY, has_height=False, assumed=True)
    return placement


def to_state(placement: Placement, pose: Array | None) -> Array | None:
    """Return the motion from a frame to the state's; None if that takes the body's pose, and there is none."""
    if not placement.on_body:
        return placement.matrix
    return None if pose is None else rigid.from_mount(pose) @ placement.matrix
