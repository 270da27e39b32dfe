"""The states and commands that the monitor is handed.

``received`` is seconds on the caller's clock, the one that ``Monitor.step`` is told too: the node's clock, or a
log's own. ``stamp`` is the message's header stamp, and 0 where it has none. Values may be NaN.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class State(NamedTuple):
    """x, y and yaw for `planar`; the configured fields for `linear`."""

    received: float
    stamp: float
    values: Sequence[float]
    frame: str = ""
    names: tuple[str, ...] = ()  # of the values, where the message type chose them and not `state.fields`
    pivot: complex = 0j  # where on the body the frame is that the odometry tells of, which the robot may turn about


class Command(NamedTuple):
    """Forward speed, sideways speed and turn for `planar`; the configured fields for `linear`.

    With ``steered``, the turn is speed · tan(steering angle), which is the turn rate times an unknown wheelbase.
    """

    received: float
    values: Sequence[float]
    steered: bool = False
    names: tuple[str, ...] = ()
