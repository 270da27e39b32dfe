"""A verdict as RViz markers, in plain data that the node and the replay each turn into messages."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ccg_monitor.markers.linear import draw_linear
from ccg_monitor.markers.planar import draw_planar
from ccg_monitor.markers.shapes import DELETE_ALL, Marker, Picture
from ccg_monitor.monitor.verdict import Verdict

if TYPE_CHECKING:
    from ccg_monitor.monitor.monitor import Monitor

__all__ = ["Marker", "Picture", "draw"]

DEFAULT_FRAME = "odom"  # for a state that names none; the fixed frame of config/monitor.rviz


def draw(monitor: Monitor, verdict: Verdict) -> Picture:
    """Return the markers of one period. The first deletes all earlier ones, so that none is left behind."""
    config = monitor.config
    state = monitor.state if monitor.state is not None and np.isfinite(monitor.state).all() else None
    if config.model == "planar":
        markers = draw_planar(config, verdict, state)
    else:
        markers = draw_linear(config, verdict, state, monitor.state_names)
    drawable = [m for m in markers if np.isfinite(m.points).all() and np.isfinite([*m.position, *m.scale]).all()]
    return Picture(
        frame=monitor.state_frame or DEFAULT_FRAME,
        lifetime=max(1.0, 3 * config.period),
        markers=(Marker("", action=DELETE_ALL), *drawable),
    )
