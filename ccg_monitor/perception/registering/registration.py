"""Registration: where the body is, by matching each view against a keyframe of the map."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.sensors.scans import MEMORY
from ccg_monitor.perception.sensors.view import GRAZING, RESOLUTION, View

PATCH = 0.2  # metres of surface that are averaged
MOST_PATCHES = 150  # of a view that are matched
SCALES = (0.4, 0.05)  # metres: how far the guess may be off, and how far a patch that fits
SUPPORT = 4.0  # patches that must face a direction for motion along it to be measured
SCENERY = 1.0  # metres, the least deviation of their places: more than the front of any vehicle has
CROWD = 3 * SUPPORT  # more patches than people who walk in step have
MAJORITY = 0.6  # share of them that must agree
SLIP = 0.1  # share of the way and the turn by which good odometry is off
LEG = 0.3  # seconds between keyframes, while the robot moves


class Patches(NamedTuple):
    """Short stretches of flat surface with their normals, and posts, whose normal is 0."""

    places: Array
    normals: Array

    @classmethod
    def of(cls, view: View) -> Patches:
        points = view.ends[view.contour] - view.origin
        if view.optics.blur:
            points = points[view.optics.blur * np.abs(points) ** 2 < RESOLUTION]
        # The end of a surface is where it is hidden or fades, so only a whole small surface is a post.
        places, normals = kernels.patches(points, PATCH, GRAZING * view.step, 2 * RESOLUTION + view.optics.noise)
        return cls(view.origin + places, normals)


class Match(NamedTuple):
    """The motion that takes one view's patches onto another's, as far as still surroundings show it."""

    motion: Pose
    directions: tuple[complex, ...]  # those along which the shift is measured: none, one as in a corridor, or two
    has_turn: bool  # whether the turn is measured
    fit: float  # the mean weight of a patch, from 0 to 1
    residual: float  # metres


def match(patches: Patches, targets: Patches, guess: Pose, slip: tuple[float, ...] = (0.0, 0.0, 0.0)) -> Match:
    """Improve a guess. It stays where few patches tell, or they disagree.

    The odometry may be off by ``slip`` (x, y, yaw). More takes patches that cannot all be of one vehicle or group.
    """
    if min(len(patches.places), len(targets.places)) < SUPPORT:
        return Match(guess, (), False, 0.0, 0.0)
    some = slice(None, None, len(patches.places) // MOST_PATCHES + 1)
    places = patches.places[some]
    found = kernels.align((places, patches.normals[some]), targets, guess, SCALES, RESOLUTION)
    axis, shift, turn = cmath.exp(1j * found.axis), found.shift, found.turn
    moved, measured = (shift - guess.place) / axis, []
    for sums, change, usual in zip(found.sums, (moved.real, moved.imag, turn - guess.yaw), slip, strict=True):
        support, near, squares, x, y = sums
        spread = (squares - (x * x + y * y) / max(support, 1e-9)) / max(support, 1e-9)
        is_scenery = spread > SCENERY**2 and support > CROWD
        measured.append(support > max(SUPPORT, MAJORITY * near) and (abs(change) < usual or is_scenery))
    # A round room shows no turn.
    has_turn = measured[2] and found.leverage > SUPPORT * PATCH**2 + SLIP**2 * support * spread
    directions = tuple(way for way, wanted in zip((axis, 1j * axis), measured, strict=False) if wanted and has_turn)
    motion = Pose(guess.place + along(shift - guess.place, directions), turn if has_turn else guess.yaw)
    residual = math.sqrt(found.misfit / max(found.weight, 1e-9))
    return Match(motion, directions, has_turn, found.weight / len(places), residual)


def along(shift: complex, directions: tuple[complex, ...]) -> complex:
    """Return the part of a shift along some directions, which are at right angles."""
    return sum(((shift * way.conjugate()).real * way for way in directions), 0j)


class Keyframe(NamedTuple):
    stamp: float  # of the middle of its sweep, on the state's clock, before any offset
    view: View  # on the body, as it was measured
    sweep: Pose  # the body's motion from its first beam to its last, if they took a sweep's time in the stated order
    pose: Pose  # in the map
    patches: Patches
    state: Pose  # by the odometry


class Leg(NamedTuple):
    """The body's motion from one keyframe to the next, as the surroundings show it."""

    start: Keyframe
    end: Keyframe
    seen: Match


class Registration:
    """Follows one sensor's views. A standing robot keeps its keyframe, so that the map cannot wander."""

    def __init__(self) -> None:
        self.residual = 0.0  # metres, lately
        self.key: Keyframe | None = None
        self._last = Pose()

    def rebase(self, pose: Pose) -> None:
        """The last view was put at another pose than it was found at, so move the keyframe along with it."""
        if self.key is not None:
            self.key, self._last = self.key._replace(pose=pose @ self._last.to(self.key.pose)), pose

    def register(self, frame: Keyframe) -> tuple[Pose | None, Leg | None]:
        """Take a view whose pose is a guess. Return its pose and the leg that ends there, each if it is found."""
        key, stamp, guess = self.key, frame.stamp, frame.pose
        if key is None or stamp <= key.stamp:
            self.key, self._last = frame, guess
            return None, None
        step = self._last.to(guess)
        aside = RESOLUTION / 2 + 2 * SLIP * abs(step.place)
        slip = aside, aside, RESOLUTION + 4 * SLIP * (abs(step.yaw) + abs(step.place))
        best = match(frame.patches, key.patches, key.pose.to(guess), slip)
        if best.fit < MAJORITY and abs(step.yaw) > SCALES[1]:
            # The odometry may be too far off to start from: the sensor may not have turned at all.
            other = match(frame.patches, key.patches, key.pose.to(Pose(guess.place, self._last.yaw)), slip)
            # A room looks much the same after a quarter turn, so a fit that is just that far off proves nothing.
            quarters = abs(other.motion.yaw - key.pose.to(guess).yaw) / (math.pi / 2)
            is_alias = round(quarters) > 0 and abs(quarters - round(quarters)) < SLIP
            best = other if other.has_turn and other.fit > 1.5 * best.fit and not is_alias else best
        self._last = pose = key.pose @ best.motion
        if best.has_turn:
            self.residual += (best.residual - self.residual) / MEMORY
        moves = (abs(motion.place) + abs(motion.yaw) for motion in (best.motion, key.state.to(frame.state)))
        has_moved = max(moves) > 2 * RESOLUTION
        leg = None
        if stamp - key.stamp > LEG - 1e-3 and (has_moved or not best.has_turn):
            self.key = frame._replace(pose=pose)
            leg = Leg(key, self.key, best) if has_moved else None
        return pose if best.has_turn else None, leg
