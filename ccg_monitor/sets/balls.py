"""The product of unit norm balls in which a set's coefficients lie. Everything here is closed form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Real

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.sets.checks import frozen

BOX = -1


class Balls:
    """{β : ‖β_I‖_p ≤ 1 for each group (I, p)}.

    ``labels[i]`` is the group of coefficient i, whose p is ``norms[labels[i]]``; or BOX if it lies in [−1, 1] on its
    own, as all of an ∞-norm group do. No group is empty.
    """

    def __init__(self, labels: Array, norms: Array) -> None:
        self.labels = frozen(labels)
        self.norms = frozen(norms)
        self.size = len(labels)
        self.box = labels == BOX

    @classmethod
    def single(cls, size: int, p: float = np.inf) -> Balls:
        if p == np.inf or size < 2:
            return cls(np.full(size, BOX), np.empty(0))
        return cls(np.zeros(size, dtype=int), np.array([float(p)]))

    @classmethod
    def parse(cls, groups: Iterable[tuple[Iterable[int], float]] | None, size: int) -> Balls:
        """From (indices, p) pairs that partition range(size). None is one ∞-norm group."""
        if groups is None:
            return cls.single(size)
        try:
            pairs = [(np.array(list(indices)), p) for indices, p in groups]
        except (TypeError, ValueError):
            raise InputError("groups must be a list of (indices, p) pairs") from None
        pairs = [pair for pair in pairs if pair[0].size]
        whole = all(indices.ndim == 1 and indices.dtype.kind in "iu" for indices, _ in pairs)
        if not whole or sorted(i for indices, _ in pairs for i in indices.tolist()) != list(range(size)):
            raise InputError(f"groups must name each of the {size} generators exactly once, by its index")
        labels, norms = np.full(size, BOX), list[float]()
        for indices, p in pairs:
            if not isinstance(p, Real) or not float(p) >= 1:
                raise InputError(f"groups must have norms p ≥ 1, not {p!r}")
            if p != np.inf and len(indices) > 1:
                labels[indices] = len(norms)
                norms.append(float(p))
        return cls(labels, np.array(norms))

    @classmethod
    def join(cls, parts: Sequence[Balls]) -> Balls:
        """The Cartesian product."""
        offsets = np.cumsum([0] + [len(part.norms) for part in parts])
        labels = [np.where(part.box, BOX, part.labels + offset) for part, offset in zip(parts, offsets, strict=False)]
        return cls(np.concatenate(labels), np.concatenate([part.norms for part in parts]))

    def take(self, columns: Array) -> Balls:
        """The projection on some coefficients, given by mask or by index."""
        labels = self.labels[columns]
        used = np.unique(labels[labels != BOX])
        return Balls(np.where(labels == BOX, BOX, np.searchsorted(used, labels)), self.norms[used])

    def closure(self, mask: Array) -> Array:
        """The mask, widened to whole groups."""
        return mask | (~self.box & np.isin(self.labels, self.labels[mask]))

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        """The coefficients outside the box, group after group, and where each group starts."""
        order = np.argsort(self.labels, kind="stable")[np.count_nonzero(self.box) :]
        return order, np.searchsorted(self.labels[order], np.arange(len(self.norms)))

    def __iter__(self) -> Iterator[tuple[Array, float]]:
        """(indices, p) of each group but the box."""
        order, starts = self._sorted
        return zip(np.split(order, starts[1:]), self.norms.tolist(), strict=False)

    def group_norms(self, values: Array, *, dual: bool = False) -> Array:
        """‖v_I‖_p, or its dual norm, of each group but the box, along the last axis."""
        if not len(self.norms):
            return np.zeros((*values.shape[:-1], 0))
        order, starts = self._sorted
        labels, sizes = self.labels[order], np.abs(values[..., order])
        with np.errstate(divide="ignore"):
            powers = self.norms / (self.norms - 1) if dual else self.norms
        # Dividing by the peak keeps large powers from overflowing, and makes the formula right for p = ∞.
        peaks = np.maximum.reduceat(sizes, starts, axis=-1)
        sizes /= np.where(peaks > 0, peaks, 1.0)[..., labels]
        sizes **= 2 if (powers == 2).all() else powers[labels]
        return peaks * np.add.reduceat(sizes, starts, axis=-1) ** (1 / powers)

    def support(self, values: Array) -> Array:
        """max v · β along the last axis: the sum of the groups' dual norms."""
        if not len(self.norms):
            return np.abs(values).sum(axis=-1)
        return np.abs(values) @ self.box + self.group_norms(values, dual=True).sum(axis=-1)

    def gauge(self, values: Array) -> Array:
        """The largest of the groups' norms, along the last axis. It is at most 1 inside."""
        sizes = np.concatenate([np.abs(values[..., self.box]), self.group_norms(values)], axis=-1)
        return sizes.max(axis=-1, initial=0.0)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Uniform points: y / (‖y‖_pᵖ + e)^(1/p), for y of density ∝ exp(−|y|ᵖ) and e exponential."""
        points = rng.uniform(-1.0, 1.0, (count, self.size))
        for indices, p in self:
            y = points[:, indices] * rng.gamma(1 + 1 / p, size=(count, len(indices))) ** (1 / p)
            total = (np.abs(y) ** p).sum(axis=1) + rng.exponential(size=count)
            points[:, indices] = y / total[:, None] ** (1 / p)
        return points
