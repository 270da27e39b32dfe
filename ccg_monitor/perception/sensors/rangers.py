"""The model of a sonar or an infrared ranger."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ccg_monitor.geometry.obstacles import Obstacles
from ccg_monitor.perception.observations import Echo
from ccg_monitor.perception.sensors.ground import edge_view
from ccg_monitor.perception.sensors.rules import FARTHEST, NEAR, Mount, Rules
from ccg_monitor.perception.sensors.view import RESOLUTION, Layer, Optics, Ray, View

_ROUND = np.radians(np.arange(-180, 180, 15))


class RangerModel:
    """The echo can come from anywhere across the cone, so it is an arc. Only a short arc is worth remembering."""

    def read(self, echo: Echo, mount: Mount, rules: Rules) -> View:
        """Return the view in the body frame."""
        source, axis, most = rules.source, complex(*mount.matrix[:2, 0]), min(echo.range_max, FARTHEST)
        angles = np.linspace(-0.5, 0.5, math.ceil(echo.cone * NEAR / RESOLUTION) + 5) * max(echo.cone, 4 * RESOLUTION)
        step, beams, every = float(angles[1] - angles[0]), np.arange(len(angles)), np.ones(len(angles), bool)
        # A fixed-distance ranger has no span between its limits, and says "something" with −inf alone.
        is_echo, is_close = 0 < echo.distance < most, echo.distance == -math.inf
        length = echo.distance if is_echo else echo.range_min if is_close else most
        least = max(echo.range_min * (is_close or echo.range_min < most), source.min_range)
        ends = mount.origin + length * axis * np.exp(1j * angles)
        height = mount.height + length * mount.matrix[2, 0]
        is_floor = height < min(source.min_height, mount.height - RESOLUTION)
        cliff = _floor_range(mount, echo.cone, most)
        is_obstacle = is_echo and not is_floor and height <= max(source.max_height, mount.height)
        heeded = ~rules.ignores(angles) & ~(rules.masks(ends) & (is_echo or is_close)) & (length > source.min_range)
        view = View(
            Optics(Layer.RANGER, step, least, source.max_range or most, has_shape=False),
            mount.origin,
            0.0,
            bearings=cmath.phase(axis) + angles,
            closed=False,
            reach=every * min(length, source.max_range or math.inf) * abs(axis) * (not is_close),
            silent=heeded & (not (is_echo or is_close)),
            stated_open=every & (echo.distance >= most or source.invalid == "free"),
            close=every & is_close,
            ends=ends,
            heights=np.zeros(len(beams)),
            kinds=np.full(
                len(beams), Ray.HIT if is_obstacle and length < NEAR else Ray.PASSED if is_echo else Ray.OPEN, np.uint8
            ),
            beams=beams,
            contour=beams[:0],
            fleeting=Obstacles(ends[heeded & is_obstacle], None, step / 2 * length),
        )
        if cliff and (is_echo or view.stated_open.all()):
            # The ground may bend away by its slope, and step down.
            run, sine = cliff * abs(axis), -mount.matrix[2, 0]
            is_drop = (length - cliff) * sine > rules.ground.max_step + run * math.tan(rules.ground.max_slope)
            spot, radius = mount.origin + axis * (cliff if is_drop else length), RESOLUTION * (1 if is_drop else 8)
            edges = (edge_view(spot, _ROUND, Layer.DROP, np.full(len(_ROUND), radius), is_drop, 0.0),)
            view.reach, view.silent = np.minimum(view.reach, run) + 1e-6, ~every
            view.edges = edges * bool(2 * length > cliff)
        # Unlike a laser's, the driver's NaN or 0 is never open space by itself.
        return view.without(~heeded | view.silent & ~view.stated_open)


def _floor_range(mount: Mount, cone: float, most: float) -> float:
    """Return the range of the floor for a cliff sensor, whose whole cone looks down at it from within range; else 0."""
    sine = -float(mount.matrix[2, 0])
    is_cliff_sensor = mount.has_height and sine > max(math.sin(cone), 0.25) and 0 < mount.height < sine * most
    return mount.height / sine if is_cliff_sensor else 0.0
