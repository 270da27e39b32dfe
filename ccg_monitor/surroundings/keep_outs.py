"""Regions that a state vector must stay out of: balls, boxes, and where a user's function is negative."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array
from ccg_monitor.config.surroundings import KeepOutConfig
from ccg_monitor.errors import InputError, NoTubeError
from ccg_monitor.reach.tubes import LinearTube
from ccg_monitor.reasons import Unknown, Violation

Constraint = Callable[[Array], tuple[float, ArrayLike]]


class Passage(NamedTuple):
    """A plane for each of a tube's K steps that has the region behind it. The last axis is a step's start and end."""

    normals: Array  # (K, n)
    ahead: Array  # (K, 2) how far the centre is in front of it
    room: Array  # (K, 2) how much of that the tube takes
    clearance: Array  # (K, 3) of the centre from the region itself: at the start, where it is least, and at the end


class KeepOut(ABC):
    def __init__(self, name: str, fields: Sequence[int]) -> None:
        self.name, self.fields, self.cause = name, list(fields), Violation.KEEP_OUT(name=name)

    @abstractmethod
    def clearance(self, points: Array) -> tuple[Array, Array]:
        """Return the signed clearance (T,) of points in the region's fields, and its gradient."""

    def passage(self, tube: LinearTube) -> Passage:
        """Each plane is the tangent where the step comes nearest. For a convex region, any tangent would be sound."""
        points, radii = tube.centers[:, self.fields], tube.radii[:, self.fields]
        (values, slopes), moves = self.clearance(points), np.diff(points, axis=0)
        leaving, arriving = (slopes[:-1] * moves).sum(axis=1), (slopes[1:] * moves).sum(axis=1)
        nearer = np.arange(len(moves)) + (values[1:] < values[:-1])
        share, least, normals = (values[1:] < values[:-1]) * 1.0, values[nearer], slopes[nearer]
        if len(turns := np.flatnonzero((leaving < 0) & (arriving > 0))):
            # The clearance is least where its slope would be zero on a parabola, or where its two tangents meet.
            for guess in (leaving, np.diff(values) - arriving):
                at = (guess[turns] / (leaving - arriving)[turns]).clip(0.0, 1.0)
                found, gradients = self.clearance(points[turns] + at[:, None] * moves[turns])
                is_less = found < least[turns]
                rows = turns[is_less]
                share[rows], least[rows], normals[rows] = at[is_less], found[is_less], gradients[is_less]
        ahead = least[:, None] + (normals * moves).sum(axis=1, keepdims=True) * ([0.0, 1.0] - share[:, None])
        ends = np.column_stack([values[:-1], values[1:]])
        bends = np.abs(np.diff(moves, axis=0, prepend=moves[:1], append=moves[-1:])) / 8  # of the path, off its chord
        widths = np.stack([radii[:-1], radii[1:]], axis=1) + np.maximum(bends[:-1], bends[1:])[:, None]
        room = (widths * np.abs(normals)[:, None]).sum(axis=2)
        room += self._bulge(points[:-1] + share[:, None] * moves, least, normals, widths.max(axis=1))
        whole = np.zeros((len(moves), tube.centers.shape[1]))
        whole[:, self.fields] = normals
        return Passage(whole, np.minimum(ahead, ends), room, np.column_stack([values[:-1], least, values[1:]]))

    def _bulge(self, points: Array, values: Array, normals: Array, radii: Array) -> Array | float:
        """Return how far (K, 1) the region reaches in front of its tangents, within boxes about the points."""
        return 0.0


class Ball(KeepOut):
    def __init__(self, name: str, fields: Sequence[int], center: Sequence[float], radius: float) -> None:
        super().__init__(name, fields)
        self._center, self._radius = np.array(center), radius

    def clearance(self, points: Array) -> tuple[Array, Array]:
        offsets = points - self._center
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        anywhere = np.tile(np.eye(len(self.fields))[0], (len(points), 1))
        return distances[:, 0] - self._radius, np.divide(offsets, distances, out=anywhere, where=distances > 0)


class Box(KeepOut):
    def __init__(self, name: str, fields: Sequence[int], lower: Sequence[float], upper: Sequence[float]) -> None:
        super().__init__(name, fields)
        self._lower, self._upper = np.array(lower), np.array(upper)

    def clearance(self, points: Array) -> tuple[Array, Array]:
        below, above = self._lower - points, points - self._upper
        beyond, signs = np.maximum(below, above), np.where(above > below, 1.0, -1.0)
        distances = np.linalg.norm(np.maximum(beyond, 0.0), axis=1, keepdims=True)
        way_out = np.eye(len(self.fields))[beyond.argmax(axis=1)]
        gradients = signs * np.divide(np.maximum(beyond, 0.0), distances, out=way_out, where=distances > 0)
        return distances[:, 0] + np.minimum(beyond.max(axis=1), 0.0), gradients


class Function(KeepOut):
    """Its curvature is allowed for at the corner of each box towards which it falls."""

    def __init__(self, name: str, count: int, function: Constraint) -> None:
        super().__init__(name, range(count))
        self._function, self.cause = function, Violation.CONSTRAINT(name=name)

    def clearance(self, points: Array) -> tuple[Array, Array]:
        try:
            values, gradients = (
                np.array(part, float) for part in zip(*map(self._function, points.copy()), strict=True)
            )
            if values.shape != points.shape[:1] or gradients.shape != points.shape:
                raise InputError(f"it must return a number, and a gradient of {points.shape[1]} numbers")
            if not np.abs(values).sum() + np.abs(gradients).sum() < math.inf:
                raise InputError("it returned NaN or infinity")
        except Exception as error:  # the user's code may raise anything
            raise NoTubeError(Unknown.CONSTRAINT_FAILED(name=self.name, why=str(error) or repr(error))) from error
        return values, gradients

    def _bulge(self, points: Array, values: Array, normals: Array, radii: Array) -> Array | float:
        corners = self.clearance(points - np.where(normals < 0, -radii, radii))[0]
        return np.maximum(values - (np.abs(normals) * radii).sum(axis=1) - corners, 0.0)[:, None]


def configured(name: str, settings: KeepOutConfig, names: Sequence[str]) -> KeepOut:
    """Return the ball or box of a section `keep_out.NAME`, in a state with these fields."""
    for field in settings.fields:
        if field not in names:
            raise InputError(f"keep_out.{name}.fields names {field!r}, which is none of {', '.join(names)}")
    fields = [names.index(field) for field in settings.fields]
    if settings.center:
        return Ball(name, fields, settings.center, settings.radius)
    return Box(name, fields, settings.lower, settings.upper)
