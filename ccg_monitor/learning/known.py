"""Model sets that also keep bounds which the user knows on the entries of [A B]."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.learning.enclosure import Enclosure, lengths
from ccg_monitor.learning.model_sets import ConstrainedModelSet, ModelSet, ProjectedModelSet
from ccg_monitor.learning.trajectories import Data
from ccg_monitor.sets import CCG


class Known(NamedTuple):
    lower: Array  # (n, p)
    upper: Array

    @staticmethod
    def of(known: object, shape: tuple[int, int], offset: bool) -> Known:
        """Read the argument of `learn_model_set`. It need not have a column for the offset."""
        try:
            lower, upper = (np.array(side, dtype=float) for side in known)  # type: ignore[attr-defined]
        except (TypeError, ValueError):
            raise InputError("known must be a pair (lower, upper) of matrices or numbers") from None
        sides = []
        for side, none in ((lower, -np.inf), (upper, np.inf)):
            if offset and side.shape == (shape[0], shape[1] - 1):
                sides.append(np.pad(side, ((0, 0), (0, 1)), constant_values=none))
            elif side.shape in ((), shape):
                sides.append(np.broadcast_to(side, shape))
            else:
                raise InputError(f"known must have bounds of the shape of [A B], {shape}, not {side.shape}")
        lower, upper = sides
        if len(wrong := np.argwhere(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))):
            at = tuple(wrong[0].tolist())
            raise InputError(f"known allows no value at {at}: the bounds are {lower[at]:g} and {upper[at]:g}")
        return Known(lower, upper)

    def holds(self, theta: Array) -> bool:
        slack = 1e-9 * np.abs(theta) + 1e-12
        return bool(((self.lower - slack <= theta) & (theta <= self.upper + slack)).all())


class KnownModelSet(ModelSet):
    """The models of a learned set within known bounds. Each question costs a convex program, but for membership."""

    def __init__(self, learned: ModelSet, known: Known) -> None:
        self._learned, self._known = learned, known
        self._sliced, self._frames = _sliced(learned.enclosure, known)
        super().__init__(self._sliced.center.clip(*known), learned.offset)

    @cached_property
    def _flat(self) -> CCG:  # type: ignore[override]
        """An infinite bound becomes one that the set does not reach."""
        learned, entries = self._learned.flatten(), np.eye(self._center.size)
        most, least = (
            sign * self._learned.enclosure.support(sign * entries.reshape(-1, *self.shape)) for sign in (1, -1)
        )
        lower, upper = (side.ravel() for side in self._known)
        cuts = (lower > least) | (upper < most)
        lower, upper = np.maximum(lower, 2 * least - most), np.minimum(upper, 2 * most - least)
        if (lower > upper).any():
            return CCG.empty(len(entries)) + learned.center
        return learned.intersection(CCG.box(lower[cuts], upper[cuts]), entries[cuts]) if cuts.any() else learned

    def _contains(self, theta: Array) -> bool:
        return self._known.holds(theta) and self._learned._contains(theta)

    def is_empty(self) -> bool:
        """Whether no model within the bounds fits the data, which refutes the bounds or the noise model."""
        return not self._contains(self._center) and self._flat.is_empty()

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        """A polytope gets the smallest box in the coordinates of each row's slice."""
        if not self.is_polytope:
            return self._sliced
        (n, p), duals = self.shape, np.linalg.inv(self._frames)
        directions = np.einsum("ik,ipj->ijkp", np.eye(n), duals).reshape(-1, n, p)
        below, above = self._support(np.concatenate([-directions, directions])).reshape(2, n, p)
        center, extents = ((above - below)[:, None] / 2 @ self._frames)[:, 0], np.abs(above + below) / 2
        return Enclosure.of_box(center, np.eye(n), block_diag(*extents), np.vstack(list(self._frames)))

    @property
    def is_polytope(self) -> bool:
        return self._learned.is_polytope

    @cached_property
    def enclosures(self) -> tuple[Enclosure, ...]:
        learned = self._learned
        if isinstance(learned, ConstrainedModelSet) and learned.left is not None:  # the noise ties the rows together
            return self.enclosure, Enclosure.fitted(self, learned.whitener, learned.left)
        return self.enclosure, learned.enclosure


def _sliced(outer: Enclosure, known: Known) -> tuple[Enclosure, Array]:
    """Return an outer set in which the entries that are known better than they were learned are within their bounds.

    A row is c + W u + b, with ‖u‖ ≤ 1 and b in a zonotope. Let S pick those entries, let them be m + δ, and let
    K = W (S W)†. Then the row equals c + K (m − S c) + K δ + (I − K S)(W u + b), whichever entries were picked.
    Also returns for each row the axes (p, p) of δ and of the rest.
    """
    (n, p), rows = outer.center.shape, []
    for i, (center, lower, upper) in enumerate(zip(outer.center, *known, strict=True)):
        ball = outer.whiteners[i] if outer.ball is None else outer.whiteners[0] * np.linalg.norm(outer.ball[i])
        box = (np.abs(outer.box[i]) @ outer.extents)[:, None] * outer.inverse
        box, reach = box[box.any(axis=1)], lengths(ball) + np.abs(box).sum(axis=0)
        lower, upper = np.maximum(lower, center - reach), np.minimum(upper, center + reach)
        picked = upper - lower < reach
        shape = np.hstack([ball, box.T]) / np.maximum(reach, 1e-150)[:, None]
        gain = reach[:, None] * (shape @ np.linalg.pinv(shape[picked], 1e-9)) / np.maximum(reach[picked], 1e-150)
        gain[picked] = np.eye(picked.sum())
        rest = np.eye(p) - gain @ np.eye(p)[picked]
        middle, half = (lower + upper)[picked] / 2, np.abs(upper - lower)[picked] / 2
        axes, sizes, _ = np.linalg.svd(
            (rest @ np.hstack([ball, box.T, np.zeros((p, p))]))[~picked], full_matrices=False
        )
        free = (axes * np.maximum(sizes, 1e-6 * sizes.max(initial=1e-9))).T @ np.eye(p)[~picked]
        generators = np.vstack([(gain * half).T, box @ rest.T])
        rows.append((center + gain @ (middle - center[picked]), rest @ ball, generators, np.vstack([gain.T, free])))
    centers, balls, boxes, frames = zip(*rows, strict=True)
    extents = block_diag(*(np.ones((1, len(box))) for box in boxes))
    return Enclosure(np.array(centers), np.array(balls), None, np.eye(n), extents, np.vstack(boxes)), np.array(frames)


def row_by_row(data: Data, known: Known, learn: Callable[[int, Data], Enclosure]) -> ModelSet:
    """Return a set for data that leave open only what is fixed. ``learn`` encloses one row from its own data.

    The fixed entries' effect is taken off the targets. A made-up step for each then tells that it is zero.
    """
    (n, p), rows = known.lower.shape, []
    for i, fixed in enumerate(known.lower == known.upper):
        values, made_up = np.where(fixed, known.lower[i], 0.0), np.eye(p)[fixed]
        regressors = np.vstack([data.regressors * ~fixed, made_up])
        Data(regressors, np.zeros((len(regressors), n)), data.offset).fit()  # It names the fields that are not excited.
        targets = np.append(data.targets[:, i] - data.regressors @ values, np.zeros(len(made_up)))
        row = learn(i, Data(regressors, targets[:, None], data.offset))
        box = (np.abs(row.box[0]) @ row.extents)[:, None] * row.inverse
        ball = np.pad(row.whiteners[0], ((0, 0), (0, p - row.whiteners.shape[2])))
        rows.append((np.where(fixed, values, row.center[0]), ball * ~fixed[:, None], box * ~fixed))
    centers, balls, boxes = zip(*rows, strict=True)
    extents = block_diag(*(np.ones((1, len(box))) for box in boxes))
    outer = Enclosure(np.array(centers), np.array(balls), None, np.eye(n), extents, np.vstack(boxes))
    return ProjectedModelSet(outer, data.offset)
