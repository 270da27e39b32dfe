"""How a sensor has moved between two views, by the flat surfaces that both show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ccg_monitor.arrays import Array
from ccg_monitor.sensing.view import View

CELL = 0.25  # metres; the returns in one such square are averaged
FLAT = 0.02  # metres by which the middle of a patch may stand out
GATES = (0.7, 0.35, 0.15, 0.06)  # metres from a surface within which a patch counts, round by round
FITS = 0.04  # metres
PARALLEL = 0.85  # cosine between the normals of two patches of one surface
LEAST_PATCHES = 8
SUPPORT = 3.0  # patches that must face a direction for motion along it to be measured
CONSENSUS = 0.7  # share of them that must agree
ARM = 3.0  # metres by which an angle is weighed against a distance


@dataclass(frozen=True)
class Patches:
    """Short stretches of flat surface. People and legs of furniture have none."""

    places: Array
    normals: Array  # towards the sensor

    @classmethod
    def of(cls, view: View) -> Patches:
        points = (view.origins + view.reach * np.exp(1j * view.bearings))[view.struck]
        _, firsts, cells = np.unique(((points - view.origin) / CELL).round(), return_index=True, return_inverse=True)
        sums = np.bincount(cells, points.real) + 1j * np.bincount(cells, points.imag)
        means = (sums / np.bincount(cells))[firsts.argsort()]
        chords = means[2:] - means[:-2]
        lengths = np.maximum(np.abs(chords), 1e-9)
        normals = 1j * chords / lengths
        flat = np.abs(((means[1:-1] - means[:-2]) * normals.conj()).real) < FLAT + view.optics.noise
        flat &= (lengths > 1.2 * CELL) & (lengths < 4 * CELL + 6 * view.step * np.abs(means[1:-1] - view.origin))
        return cls(means[1:-1][flat], normals[flat])


@dataclass(frozen=True)
class Match:
    """The motion that takes the later patches onto the earlier ones: z ↦ shift + z·e^(i·turn)."""

    shift: complex
    turn: float
    directions: Array  # those in which the shift is measured: none, one as in a corridor, or two
    fitting: int  # patches


def match(earlier: Patches, later: Patches, shift: complex, turn: float) -> Match | None:
    """Improve a guess by point-to-line least squares. Where the surfaces tell nothing, the guess stays."""
    if min(len(earlier.places), len(later.places)) < LEAST_PATCHES:
        return None
    tree = cKDTree(np.column_stack((earlier.places.real, earlier.places.imag)))
    for gate in (*GATES, FITS):
        arms = later.places * np.exp(1j * turn)
        distances, nearest = tree.query((shift + arms).view(float).reshape(-1, 2))
        normals = earlier.normals[nearest]
        errors = ((earlier.places[nearest] - shift - arms) * normals.conj()).real
        paired = ((later.normals * np.exp(1j * turn) * normals.conj()).real > PARALLEL) & (distances < 1.0)
        used = paired & (np.abs(errors) < gate)
        if used.sum() < LEAST_PATCHES:
            return None
        rows = np.column_stack((normals.real, normals.imag, (1j * arms * normals.conj()).real / ARM))[used]
        strengths, axes = np.linalg.eigh(rows.T @ rows)
        change = axes @ (axes.T @ (rows.T @ errors[used]) / np.where(strengths > 0.5, strengths, np.inf))
        shift, turn = shift + complex(change[0], change[1]), turn + change[2] / ARM
    information = rows.T @ rows
    apart = information[:2, :2] - np.outer(information[2, :2], information[2, :2]) / (information[2, 2] + 1e-9)
    strengths, axes = np.linalg.eigh(apart)
    directions = axes[0] + 1j * axes[1]
    facing = (normals[:, None] * directions.conj()).real ** 2
    agreed = facing[used].sum(axis=0) > CONSENSUS * facing[paired].sum(axis=0)
    return Match(shift, turn, directions[(strengths > SUPPORT) & agreed], int(used.sum()))
