"""Registration: where the body is, by matching each view against a keyframe of the map."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ccg_monitor import kernels
from ccg_monitor.arrays import Array
from ccg_monitor.geometry.polygons import unit
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.scans import MEMORY
from ccg_monitor.perception.view import GRAZING, RESOLUTION, View

PATCH = 0.2  # metres of surface that are averaged
MOST_PATCHES = 150  # of a view that are matched
SCALES = (0.4, 0.05)  # metres: how far the guess may be off, and how far a patch that fits
SUPPORT = 4.0  # patches that must face a direction for motion along it to be measured
SCENERY = 1.0  # metres, the least deviation of their places: more than the front of any vehicle has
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
        points = points[view.optics.blur * np.abs(points) ** 2 < RESOLUTION]
        if len(points) < SUPPORT:
            return cls(points[:0], points[:0])
        ranges = np.abs(points)
        is_break = np.abs(np.diff(points, prepend=math.inf)) > PATCH / 2 + GRAZING * view.step * ranges
        surfaces, firsts = np.cumsum(is_break) - 1, np.flatnonzero(is_break)
        along = np.abs(points - points[firsts][surfaces]) // PATCH
        starts = np.flatnonzero(is_break | (np.diff(along, prepend=0) != 0))
        counts = np.diff(starts, append=len(points))
        means, joined = np.add.reduceat(points, starts) / counts, ~is_break[starts]
        has_before, has_after = joined, np.append(joined[1:], False)
        before, after = np.where(has_before, np.roll(means, 1), means), np.where(has_after, np.roll(means, -1), means)
        normals = 1j * unit(after - before)
        bends = np.abs(((means - before) * normals.conj()).real)
        is_flat = (bends < 2 * RESOLUTION + view.optics.noise) & (np.abs(after - before) > PATCH / 2)
        # The end of a surface is where it is hidden or fades, so it must not be mistaken for a post.
        is_post = ~(has_before | has_after) & (counts > 1)
        kept = is_flat | is_post
        return cls(view.origin + means[kept], (normals * is_flat)[kept])


@dataclass(frozen=True)
class Match:
    """The motion that takes one view's patches onto another's, as far as still surroundings show it."""

    motion: Pose
    directions: tuple[complex, ...]  # those along which the shift is measured: none, one as in a corridor, or two
    has_turn: bool  # whether the turn is measured
    fit: float  # the mean weight of a patch, from 0 to 1
    residual: float  # metres


def match(patches: Patches, targets: Patches, guess: Pose, slip: Pose) -> Match:
    """Improve a guess. It stays where few patches tell, or they disagree.

    To move it by more than ``slip``, as the odometry may be off, takes patches that cannot all be of one vehicle.
    """
    if min(len(patches.places), len(targets.places)) < SUPPORT:
        return Match(guess, (), False, 0.0, 0.0)
    some = slice(None, None, len(patches.places) // MOST_PATCHES + 1)
    places = patches.places[some]
    shift, turn, leverage, errors, normals = kernels.align((places, patches.normals[some]), targets, guess, SCALES)
    weights = 1 / (1 + (errors / SCALES[1]) ** 2) ** 2
    axis = complex(np.exp(0.5j * np.angle(weights @ normals**2)))
    ways, moved = np.array([[axis], [1j * axis]]), (shift - guess.place) / axis
    facing = np.vstack(((normals / ways).real ** 2 + (normals == 0), np.ones(len(places))))
    votes = facing * (errors < SCALES[1] + RESOLUTION * np.abs(places))
    support = np.maximum(votes.sum(axis=1), 1e-9)
    spread = votes @ np.abs(places) ** 2 / support - np.abs(votes @ places / support) ** 2
    is_small = np.abs((moved.real, moved.imag, turn - guess.yaw)) < (slip.place.real, slip.place.real, slip.yaw)
    is_agreed = (support > SUPPORT) & (support > MAJORITY * (facing @ (errors < SCALES[0])))
    is_agreed[2] &= leverage > SUPPORT * PATCH**2 + SLIP**2 * support[2] * spread[2]  # a round room shows no turn
    *is_measured, has_turn = (is_agreed & (is_small | (spread > SCENERY**2))).tolist()
    directions = tuple(way for way, wanted in zip((axis, 1j * axis), is_measured, strict=True) if wanted and has_turn)
    motion = Pose(guess.place + along(shift - guess.place, directions), turn if has_turn else guess.yaw)
    residual = math.sqrt(weights @ np.minimum(errors, 1.0) ** 2 / max(weights.sum(), 1e-9))
    return Match(motion, directions, has_turn, float(weights.mean()), residual)


def along(shift: complex, directions: tuple[complex, ...]) -> complex:
    """Return the part of a shift along some directions, which are at right angles."""
    return sum(((shift * way.conjugate()).real * way for way in directions), 0j)


@dataclass(frozen=True)
class Keyframe:
    stamp: float  # of the middle of its sweep, on the state's clock, before any offset
    view: View  # on the body, as it was measured
    sweep: Pose  # the body's motion from its first beam to its last, if they took a sweep's time in the stated order
    pose: Pose  # in the map
    patches: Patches
    state: Pose  # by the odometry


@dataclass(frozen=True)
class Leg:
    """The body's motion from one keyframe to the next, as the surroundings show it."""

    start: Keyframe
    end: Keyframe
    seen: Match


class Registration:
    """Follows one sensor's views. A standing robot keeps its keyframe, so that the map cannot wander."""

    def __init__(self) -> None:
        self.residual = 0.0  # metres, lately
        self._key: Keyframe | None = None
        self._last = Pose()

    def restart(self) -> None:
        self._key = None

    def rebase(self, pose: Pose) -> None:
        """The last view was put at another pose than it was found at, so move the keyframe along with it."""
        if self._key is not None:
            self._key, self._last = replace(self._key, pose=pose @ self._last.to(self._key.pose)), pose

    def register(self, frame: Keyframe) -> tuple[Pose | None, Leg | None]:
        """Take a view whose pose is a guess. Return its pose and the leg that ends there, each if it is found."""
        key, stamp, guess = self._key, frame.stamp, frame.pose
        if key is None or stamp <= key.stamp:
            self._key, self._last = frame, guess
            return None, None
        step = self._last.to(guess)
        slip = Pose(
            RESOLUTION / 2 + 2 * SLIP * abs(step.place), RESOLUTION + 4 * SLIP * (abs(step.yaw) + abs(step.place))
        )
        best = match(frame.patches, key.patches, key.pose.to(guess), slip)
        if best.fit < MAJORITY and abs(step.yaw) > SCALES[1]:
            # The odometry may be too far off to start from: the sensor may not have turned at all.
            other = match(frame.patches, key.patches, key.pose.to(Pose(guess.place, self._last.yaw)), slip)
            best = other if other.has_turn and other.fit > 1.5 * best.fit else best
        self._last = pose = key.pose @ best.motion
        if best.has_turn:
            self.residual += (best.residual - self.residual) / MEMORY
        moves = (abs(motion.place) + abs(motion.yaw) for motion in (best.motion, key.state.to(frame.state)))
        has_moved = max(moves) > 2 * RESOLUTION
        leg = None
        if stamp - key.stamp > LEG - 1e-3 and (has_moved or not best.has_turn):
            self._key = replace(frame, pose=pose)
            leg = Leg(key, self._key, best) if has_moved else None
        return pose if best.has_turn else None, leg
