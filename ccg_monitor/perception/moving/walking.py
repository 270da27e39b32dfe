"""Where a moving thing may go: the set of motions that fit its recent steps, under a prior for walking.

A motion is z(t) = place + velocity·t + a manoeuvre. Sightings are taken to be off by Gaussian noise, and the velocity
has a Gaussian prior, so the places and velocities that fit form an ellipsoid, of two deviations. The manoeuvre is
bounded. The tube is the image of that set, and its width is calibrated on where the things really went.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.sensors.view import GRAZING, View

WINDOW = 0.85  # seconds of sightings that a fit uses
SLOWEST = 0.2  # m/s
SPEED = 1.5  # m/s, the prior's deviation of the velocity
NOISE, MOST_NOISE = 0.03, 0.08  # metres, the deviation of a sighting
BIAS = 0.2  # metres by which all sightings may be off alike, as when a body is half hidden
SWERVE = 0.12  # m/s by which a step may differ from those before it at once
ACCELERATION = 0.3  # m/s², which a walker keeps up for a window
LEAST_SIZE = 0.2  # metres of radius: a laser sees only the legs of a person

_RIM = np.append(0.0, np.exp(2j * np.pi * np.arange(32) / 32))

MOTION = np.dtype(
    [
        *(("time", float), ("place", complex), ("velocity", complex), ("offset", float), ("drift", float)),
        *(("edge", complex), ("normal", complex), ("sway", float)),  # of a vehicle's `Lane`; else 0
    ],
    align=True,
)


def fit(times: Array, places: Array) -> tuple[Array, Array]:
    """Return the ``MOTION`` of each row of sightings, whose last is the newest, and whether it is steady motion."""
    found, motions = kernels.lines(times, places, WINDOW, (NOISE / SPEED) ** 2), np.zeros(len(times), MOTION)
    noise = np.minimum(np.maximum(found.scatter, NOISE), MOST_NOISE)
    deviation = noise * found.slope_error
    motions["time"], motions["place"], motions["velocity"] = times[:, -1], found.places, found.velocities
    motions["offset"] = BIAS + 2 * noise * found.place_error
    motions["drift"] = np.minimum(2 * deviation + SWERVE, SPEED / 2)
    return motions, (np.abs(found.velocities) > np.maximum(SLOWEST, 3 * deviation)) & (noise < MOST_NOISE)


def reach(motions: Array, times: Array) -> tuple[Array, Array]:
    """Return the centres and radii of the discs that hold each thing's middle at some times."""
    ahead = times - motions["time"]
    elapsed = np.maximum(ahead, 0.0)
    pushed = np.minimum(elapsed, WINDOW)
    radii = motions["offset"] + motions["drift"] * elapsed + ACCELERATION * pushed * (elapsed - pushed / 2)
    return motions["place"] + motions["velocity"] * ahead, radii


@dataclass(frozen=True)
class Movers:
    """The moving things that one source tells of."""

    source: str  # its key
    motions: Array  # (T,) of MOTION
    sizes: Array  # (T,) radii of their bodies
    scale: float  # the calibration's factor
    is_imagined: bool = False  # True for those that only may be hidden somewhere

    def moved(self, pose: Pose) -> Movers:
        motions = self.motions.copy()
        motions["place"], motions["velocity"] = pose.apply(motions["place"]), pose.heading * motions["velocity"]
        motions["edge"], motions["normal"] = pose.apply(motions["edge"]), pose.heading * motions["normal"]
        return replace(self, motions=motions)

    def rims(self) -> Array:
        """Return the middle of each, and points round it."""
        return np.asarray((self.motions["place"][:, None] + self.sizes[:, None] * _RIM).ravel())

    def discs(self, times: Array) -> tuple[Array, Array]:
        """Return the (T, K) centres and radii of discs that hold each body at K times. A vehicle keeps its lane."""
        centers, radii = reach(motions := self.motions[:, None], times)
        radii = self.scale * radii + self.sizes[:, None]
        if not motions["normal"].any():
            return centers, radii
        allowed = BIAS / 2 + motions["sway"] * np.maximum(times - motions["time"], 0.0)
        beyond = ((centers - motions["edge"]) * motions["normal"].conjugate()).real + radii - allowed
        return centers - motions["normal"] * np.maximum(beyond, 0.0), radii


def lurkers(source: str, view: View, speed: float) -> Movers:
    """Return somebody who may step out at a speed, for each place along the edges of a view's shadows."""
    known, struck = np.flatnonzero(view.reach > 0), np.isin(np.arange(len(view.reach)), view.beams[view.contour])
    pairs = np.array((known, np.roll(known, -1)))[:, : len(known) - (not view.closed)]
    short, long = np.take_along_axis(pairs, view.reach[pairs].argsort(axis=0), axis=0)
    near, depth, marks = view.reach[short], view.reach[long] - view.reach[short], LEAST_SIZE * np.arange(1, 8, 2)
    is_edge = struck[short] & (depth > np.maximum(2 * LEAST_SIZE, GRAZING * view.step * near))
    short, near, depth = short[is_edge, None], near[is_edge, None], depth[is_edge, None]
    places = (view.origin + (near + marks) * np.exp(1j * view.bearings[short]))[depth > marks]
    motions = np.zeros(len(places), MOTION)
    motions["time"], motions["place"], motions["drift"] = view.time, places, speed
    return Movers(source, motions, np.zeros(len(places)), 1.0, is_imagined=True)
