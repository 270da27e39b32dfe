"""The tree of frames that /tf and /tf_static describe. A look-up never waits."""

from __future__ import annotations

import bisect
import functools
import math
from dataclasses import dataclass, field

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.geometry import rigid
from ccg_monitor.messages.fields import RosMessage, frame_name, stamp_of
from ccg_monitor.perception.observations import Placement
from ccg_monitor.reasons import Reason, Unknown

MAX_FRAMES = 4096
MAX_SAMPLES = 2000  # per link
HISTORY = 10.0  # seconds
BODY_FRAMES = ("base_link", "base_footprint")  # the usual names
REWIND = 1.0  # seconds that a stamp must go back for the clock to count as restarted


@dataclass
class _Link:
    """A frame's place in its parent over time: x, y, z and a quaternion for each stamp."""

    parent: str
    static: bool
    stamps: list[float] = field(default_factory=list)
    values: list[tuple[float, ...]] = field(default_factory=list)
    moves: bool = False

    def add(self, stamp: float, value: tuple[float, ...]) -> None:
        if self.stamps and not self.static and value != self.values[-1]:
            self.moves = True
        if self.stamps and (not self.moves or stamp == 0 or stamp < self.stamps[-1] - REWIND):
            self.stamps, self.values = [], []
        at = bisect.bisect_right(self.stamps, stamp)
        self.stamps.insert(at, stamp)
        self.values.insert(at, value)
        if len(self.stamps) > MAX_SAMPLES or stamp - self.stamps[0] > 2 * HISTORY:
            old = max(bisect.bisect_left(self.stamps, stamp - HISTORY) - 1, len(self.stamps) - MAX_SAMPLES // 2)
            del self.stamps[:old], self.values[:old]

    def matrix(self, stamp: float) -> Array:
        """Interpolate between the samples round a stamp; beyond them, take the nearest."""
        at = bisect.bisect_right(self.stamps, stamp) if stamp else len(self.stamps)
        if at in (0, len(self.stamps)):
            value = self.values[-1 if at else 0]
            return rigid.from_quaternion(value[:3], value[3:])
        before, after = np.array(self.values[at - 1]), np.array(self.values[at])
        after[3:] *= math.copysign(1.0, before[3:] @ after[3:])
        share = (stamp - self.stamps[at - 1]) / (self.stamps[at] - self.stamps[at - 1])
        blend = (before + share * (after - before)).tolist()
        return rigid.from_quaternion(blend[:3], blend[3:])

    def lag(self, stamp: float) -> float:
        """Return the seconds from a stamp to the span of the samples, if the link moves."""
        if not (self.moves and stamp and self.stamps[-1]):
            return 0.0
        return max(stamp - self.stamps[-1], self.stamps[0] - stamp, 0.0)


class Transforms:
    """Tells where sensor and map frames are, relative to the body or to the state's frame."""

    def __init__(self, body: str) -> None:
        self.state_child = ""  # the frame whose pose the state says it is
        self._configured_body = frame_name(body)
        self._links: dict[str, _Link] = {}
        self._attitude = _Link("", static=False)

    def add_attitude(self, stamp: float, quaternion: tuple[float, float, float, float]) -> None:
        """Take the orientation that a state has."""
        if rigid.is_rotation(*quaternion) and (self._attitude.stamps or quaternion[0] or quaternion[1]):
            self._attitude.add(stamp, (0.0, 0.0, 0.0, *quaternion))

    def level(self, stamp: float) -> complex:
        x, y, z = self._attitude.matrix(stamp)[2, :3].tolist() if self._attitude.stamps else (0.0, 0.0, 1.0)
        return -complex(x, y) / z if z > 0.5 else 0j

    def add(self, message: RosMessage, *, static: bool) -> None:
        """Take in a TFMessage. Transforms that are not finite or hold no rotation are dropped."""
        for stamped in message.transforms:
            child, parent = frame_name(stamped.child_frame_id), frame_name(stamped.header.frame_id)
            t, q = stamped.transform.translation, stamped.transform.rotation
            if child == parent or not (math.isfinite(t.x + t.y + t.z) and rigid.is_rotation(q.x, q.y, q.z, q.w)):
                continue
            link = self._links.get(child)
            if link is None and len(self._links) >= MAX_FRAMES:
                continue
            if link is None or (link.parent, link.static) != (parent, static):
                link = self._links[child] = _Link(parent, static)
            link.add(stamp_of(stamped), (t.x, t.y, t.z, q.x, q.y, q.z, q.w))

    def place(self, frame: str, stamp: float, state_frame: str) -> Placement | None:
        """Return where a frame was at a stamp (0: lately), or None if no chain of transforms tells.

        What rides on the robot is placed on the body, so that its pose comes from the state and not from tf.
        """
        state_frame, body = frame_name(state_frame), self._body(frame)
        if frame and frame in (state_frame, body):
            return Placement(rigid.IDENTITY, on_body=frame != state_frame)
        to_body = self._chain(frame, body)
        # A moving link above the body in the chain is the robot's own motion: the frame is then part of the world.
        rides = to_body is not None and all(link.static for link in to_body[1])
        chain = to_body if rides else self._chain(frame, state_frame)
        if chain is None:
            return None
        lag = max(link.lag(stamp) for link in chain[0] + chain[1])
        return Placement(self._along(chain, stamp), on_body=rides, lag=lag)

    def of_body(self, pose: tuple[float, ...], stamp: float) -> tuple[tuple[float, ...], complex] | Reason:
        """Return the pose of `footprint.frame` for that of the state's child frame, and where that is on the body."""
        child, body = self.state_child, self._configured_body
        if not (child and body) or child == body:
            return pose, 0j
        chain = self._chain(body, child)
        if chain is None and all(name.rpartition("/")[2] in BODY_FRAMES for name in (child, body)):
            return pose, 0j  # by convention, one is above the other
        if chain is None:
            return Unknown.NO_BODY_TRANSFORM(child=child, body=body)
        matrix = self._along(chain, stamp)
        offset, turn = complex(*matrix[:2, 3]), math.atan2(matrix[1, 0], matrix[0, 0])
        place = complex(*pose[:2]) + offset * complex(np.exp(1j * pose[2]))
        return (place.real, place.imag, pose[2] + turn), -offset * complex(np.exp(-1j * turn))

    def _body(self, frame: str) -> str:
        """Return the body's frame: as configured, else as the state names it, else a usual one above the frame."""
        if self._configured_body or frame == self.state_child or self._chain(frame, self.state_child):
            return self._configured_body or self.state_child
        usual = (name for end in BODY_FRAMES for name in self._ancestors(frame) if name.rpartition("/")[2] == end)
        return next(usual, BODY_FRAMES[0])

    def _ancestors(self, frame: str) -> list[str]:
        """Return the frame and those above it. A loop ends the list."""
        names = [frame]
        while names[-1] in self._links and self._links[names[-1]].parent not in names:
            names.append(self._links[names[-1]].parent)
        return names

    def _chain(self, frame: str, target: str) -> tuple[list[_Link], list[_Link]] | None:
        """Return the links from each of two frames up to their first common ancestor."""
        ours, theirs = self._ancestors(frame), self._ancestors(target)
        common = next((name for name in ours if name in theirs), None)
        if common is None or frame == target:
            return None
        up, down = ([self._links[name] for name in names[: names.index(common)]] for names in (ours, theirs))
        return up, down

    @staticmethod
    def _along(chain: tuple[list[_Link], list[_Link]], stamp: float) -> Array:
        """Return the motion up the first links of a chain, and down the others."""
        up, down = chain
        steps = [link.matrix(stamp) for link in up] + [rigid.inverse(link.matrix(stamp)) for link in reversed(down)]
        return functools.reduce(lambda matrix, step: step @ matrix, steps)
