"""A verdict as RViz markers, in plain data that the node and the replay each turn into messages."""

from __future__ import annotations

import numpy as np

from ccg_monitor.markers.body_zones import draw_body_zones
from ccg_monitor.markers.linear import draw_linear
from ccg_monitor.markers.planar import draw_planar
from ccg_monitor.markers.scenery import draw_scenery
from ccg_monitor.markers.shapes import DELETE_ALL, Marker, Picture
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict

__all__ = ["Marker", "Picture", "draw"]

_DRAWINGS = {"planar": draw_planar, "linear": draw_linear}
DEFAULT_FRAME = "odom"  # for a state that names none; the fixed frame of config/monitor.rviz


def draw(monitor: ManagedMonitor, verdict: Verdict) -> Picture:
    """Return the markers of one period. The first deletes all earlier ones, so that none is left behind."""
    config = monitor.config_in_force
    state = monitor.state if monitor.state is not None and np.isfinite(monitor.state).all() else None
    markers = [*_DRAWINGS[config.model](config, verdict, state, monitor.state_names), *draw_body_zones(config, state)]
    markers += draw_scenery(monitor.scenery(), config.horizon)
    drawable = [m for m in markers if np.isfinite(m.points).all() and np.isfinite([*m.position, *m.scale]).all()]
    return Picture(
        frame=monitor.state_frame or DEFAULT_FRAME,
        lifetime=max(1.0, 3 * config.period),
        markers=(Marker("", action=DELETE_ALL), *drawable),
    )
