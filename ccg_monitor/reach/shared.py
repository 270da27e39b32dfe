"""The tight tube, in which the model error Δ = Θ − Θ̂ is the same matrix at every step.

With z̄_j(β) the nominal regressors, affine in the coefficients β of the initial set and the inputs, with e_j the
distance of the state from the nominal one, and with g_j = (Âᵀ)^(K−1−j) h, exactly

    h · x_K = h · x̄_K(β) + ⟨Δ, Σ_j g_j z̄_j(β)ᵀ⟩ + Σ_j g_j · w_j + Σ_j g_jᵀ Δ_A e_j.

`Propagation.support` bounds the first two terms together, then the third, then the last.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.learning.enclosure import Enclosure, lengths
from ccg_monitor.learning.noise import Parts
from ccg_monitor.sets import CCG, CMCG, checks
from ccg_monitor.sets.balls import Balls
from ccg_monitor.sets.convex import ConvexSet
from ccg_monitor.sets.probabilistic import ball_radius

ENUMERATED = 6  # coefficients of unknown best sign whose corners are all tried
CHUNK_ENTRIES = 4_000_000  # size of the largest array for one batch of directions


class Propagation:
    """What all steps and directions share.

    ``exact`` is the model set itself where the enclosure is only an outer set of it. ``noise`` is truncated so that
    all steps together have the ``risk``.
    """

    def __init__(
        self, models: Enclosure, exact: CMCG | None, initial: CCG, inputs: list[CCG], noise: Parts, risk: float
    ) -> None:
        self.models, self.exact, self.noise = models, exact, noise
        self.operands = [initial, *inputs]
        n, p = models.center.shape
        steps = len(inputs)
        self.radius = ball_radius(min(n, noise.gaussian.shape[1] * steps), risk / steps)

        # Column 0 is the constant; the coefficients of operand k end at column ends[k].
        self.ends = np.cumsum([operand.generators.shape[1] for operand in self.operands]) + 1
        self.nominal = np.zeros((steps + 1, p, self.ends[-1]))
        self.nominal[0, :n, 0], self.nominal[0, :n, 1 : self.ends[0]] = initial.center, initial.generators
        self.powers = np.empty((steps, n, n))
        self.powers[0] = np.eye(n)
        for k, step in enumerate(inputs):
            z = self.nominal[k]
            z[n:, 0], z[n:, self.ends[k] : self.ends[k + 1]] = step.center, step.generators
            self.nominal[k + 1, :n] = models.center @ z
            self.nominal[k + 1, :n, 0] += noise.mean
            if k:
                self.powers[k] = models.center[:, :n] @ self.powers[k - 1]
        self.whitened = models.whitener.T @ self.nominal[:steps]

        # A coefficient is plain if it may be anything in [−1, 1] whatever the others are.
        self.plain = np.concatenate([operand._plain for operand in self.operands])
        self.balls = Balls.single(len(self.plain))
        if not self.plain.all():
            self.balls = Balls.join([operand._balls for operand in self.operands])
        self.gains = models.gains()
        self.errors = self._error_norms()

    def _error_norms(self) -> Array:
        """ε_j ≥ ‖L e_j‖ for j < K, where L is the state's part of Wᵀ.

        e_j = Σ_i Â^(j−1−i) (Δ z_i + w_i), and ‖L Â^k Δ z‖ ≤ μ_k ‖Wᵀ z‖, and ‖Wᵀ z_i‖ ≤ ζ_i + ε_i.
        """
        steps, n, _ = self.powers.shape
        errors = np.zeros(steps)
        if steps == 1:
            return errors
        mapped = self.models.whitener[:n].T @ self.powers[:-1]
        ball, gaussian = mapped @ self.models.ball, mapped @ self.noise.gaussian
        shapes = np.concatenate([_gram(ball), _gram(gaussian).cumsum(axis=0)])
        if not np.isfinite(shapes).all():
            return errors + np.inf
        largest = np.sqrt(np.linalg.eigvalsh(shapes)[:, -1]).reshape(2, -1)
        mu = largest[0] + _zonotope_radii(mapped @ self.gains)
        errors[1:] = self.radius * largest[1] + _zonotope_radii(mapped @ self.noise.bounded).cumsum()
        z = self.whitened[:-1].transpose(0, 2, 1)
        sizes = np.sqrt(self._largest_squares(z[:, :1], z[:, 1:], self.balls)[:, 0])
        for j in range(1, steps):
            errors[j] += mu[j - 1 :: -1] @ (sizes[:j] + errors[:j])
        return errors

    @staticmethod
    def _largest_squares(starts: Array, moves: Array, balls: Balls) -> Array:
        """A bound on ‖s + Σ β_i f_i‖² over the balls, for each row s of starts; the f_i are the rows of moves."""
        cross = balls.support(starts @ moves.transpose(0, 2, 1))
        return lengths(starts) ** 2 + 2 * cross + balls.support(balls.support(_gram(moves)))[:, None]

    def support(self, step: int, directions: Array) -> Array:
        """An upper bound on h · x_step for each row h."""
        adjoints = directions @ self.powers[step - 1 :: -1]  # g_j, as (step, directions, n)
        values = self._first_order(step, directions, adjoints) + self._noise(adjoints) + self._second_order(adjoints)
        return np.where(np.isnan(values), np.inf, values)  # NaN comes only from an overflow.

    def _noise(self, adjoints: Array) -> Array:
        gaussian = adjoints @ self.noise.gaussian
        deviation = np.sqrt(np.einsum("jdr,jdr->d", gaussian, gaussian))
        return np.abs(adjoints @ self.noise.bounded).sum(axis=(0, 2)) + self.radius * deviation

    def _second_order(self, adjoints: Array) -> Array:
        gains = lengths(adjoints @ self.models.ball) + np.abs(adjoints @ self.gains).sum(axis=2)
        return self.errors[: len(adjoints)] @ gains

    def _first_order(self, step: int, directions: Array, adjoints: Array) -> Array:
        """max over β and Δ of c₀ + c · β + ⟨Δ, F₀ + Σ β_i F_i⟩, which is convex in β.

        Where |c_i| is at least the support of F_i, β_i = sign c_i is best and is folded into F₀. Of the other plain
        coefficients the largest are enumerated. What is left is split off.
        """
        models, (count, n), columns = self.models, directions.shape, self.ends[step]
        plain = self.plain[: columns - 1]
        linear = directions @ self.nominal[step, :n, :columns]
        base, linear = linear[:, 0], linear[:, 1:]
        # F W, as (directions, columns, n, p)
        terms = adjoints.reshape(step, -1).T @ self.whitened[:step, :, :columns].reshape(step, -1)
        terms = np.ascontiguousarray(terms.reshape(count, n, -1, columns).transpose(0, 3, 1, 2))
        fixed, moves = terms[:, 0], terms[:, 1:]

        sizes = lengths(models.ball_part(moves)) + lengths(self.gains.T @ moves).sum(axis=2)
        folded = plain & (np.abs(linear) >= sizes)
        fixed = fixed + np.einsum("di,dinp->dnp", np.sign(linear) * folded, moves)
        undecided = plain & ~folded
        base = base + (np.abs(linear) * plain).sum(axis=1) + self._other_linear(step, linear)

        width = min(ENUMERATED, undecided.sum(axis=1).max())
        picked = np.arange(count)[:, None], np.argsort(-sizes * undecided, axis=1)[:, :width]
        chosen, signs = undecided[picked], _corners(width)
        shifts = signs @ (moves[picked].reshape(count, width, fixed[0].size) * chosen[..., None])
        corners = fixed[:, None] + shifts.reshape(count, len(signs), n, -1)
        slopes = linear[picked] * chosen
        values = slopes @ signs.T - np.abs(slopes).sum(axis=1)[:, None] + models.box_support(corners)

        left = ~folded
        left[picked] &= ~chosen
        if left.any():
            used = left.any(axis=0)
            rest, balls = (moves * left[..., None, None])[:, used], self.balls.take(np.flatnonzero(used))
            values += np.sqrt(self._largest_squares(models.ball_part(corners), models.ball_part(rest), balls))
            values += balls.support(models.box_support(rest))[:, None]
        else:
            values += lengths(models.ball_part(corners))
        best = values.max(axis=1)
        if self.exact is not None and np.isfinite(best).all():
            best = np.minimum(best, self._constrained(step, adjoints, np.sign(linear) * folded, ~folded, moves))
        return base + best

    def _other_linear(self, step: int, linear: Array) -> Array | float:
        """max c · β over the coefficients that are not plain, with their constraints."""
        if self.plain.all():
            return 0.0
        blocks = np.split(linear, self.ends[:step] - 1, axis=1)
        return sum(one._maximize(block * ~one._plain) for one, block in zip(self.operands, blocks, strict=False))

    def _constrained(self, step: int, adjoints: Array, signs: Array, unfolded: Array, moves: Array) -> Array:
        """The same term with the model set's own support for F₀, and the enclosure's for each F_i not folded."""
        assert self.exact is not None
        z = self.nominal[:step, :, : self.ends[step]] @ np.column_stack([np.ones(len(signs)), signs]).T
        fixed = np.einsum("jdn,jpd->dnp", adjoints, z)
        rest = self.balls.take(np.arange(unfolded.shape[1])).support(self.models.spread(moves) * unfolded)
        return self.exact._support(fixed) - np.tensordot(fixed, self.models.center) + rest

    def to_ccg(self, step: int) -> CCG:
        """The same four terms as one CCG. The product β_i Δ gets fresh coefficients, so nothing is folded."""
        (n, p), columns = self.models.center.shape, self.ends[step]
        powers, nominal = self.powers[step - 1 :: -1], self.nominal[: step + 1, :, :columns]
        if not (np.isfinite(self.errors[:step]).all() and np.isfinite(nominal).all()):
            raise InputError(f"the set of step {step} has overflowed, and a CCG cannot be unbounded")
        operands = self.operands[0]
        for operand in self.operands[1 : step + 1]:
            operands = operands.cartesian_product(operand)
        result = CCG._of(nominal[step, :n, 0], nominal[step, :n, 1:], operands._balls, operands.constraints)

        # Σ_j Â^(K−1−j) Δ z̄_j is [Â^(K−1) Δ W⁻ᵀ, …, Δ W⁻ᵀ] times the stacked Wᵀ z̄_j.
        deviations = self.models.deviations(np.eye(p))
        blocks = np.einsum("jab,bpk->ajpk", powers, deviations.generators.reshape(n, p, -1)).reshape(n * step * p, -1)
        matrices = CMCG.from_flat(CCG._of(np.zeros(len(blocks)), blocks, deviations._balls), (n, step * p))
        stacked = self.whitened[:step, :, :columns].reshape(step * p, -1)
        result += matrices @ CCG._of(stacked[:, 0], stacked[:, 1:], operands._balls)

        origin = np.zeros(n)
        result += CCG.ellipsoid(origin, self.radius * np.hstack(list(powers @ self.noise.gaussian)))
        for power, error in zip(powers, self.errors, strict=False):
            result += CCG(origin, power @ np.hstack([self.noise.bounded, error * self.gains]))
            result += CCG.ellipsoid(origin, error * power @ self.models.ball)
        return result


class ReachableSet(ConvexSet):
    """One step of the tight tube. `support` is an upper bound in any direction, computed when it is asked for."""

    def __init__(self, propagation: Propagation, step: int) -> None:
        self._propagation, self._step = propagation, step

    @property
    def dimension(self) -> int:
        return len(self._propagation.models.center)

    @property
    def center(self) -> Array:
        """The nominal prediction, from the centres of the initial set and the inputs."""
        return self._propagation.nominal[self._step, : self.dimension, 0].copy()

    def __repr__(self) -> str:
        return f"ReachableSet(dimension={self.dimension}, step={self._step})"

    def _support(self, directions: Array) -> Array:
        tube = self._propagation
        columns = tube.ends[self._step]
        entries = max(2**ENUMERATED, columns) * max(tube.models.extents.size, tube.models.center.size, columns)
        chunk = max(1, CHUNK_ENTRIES // entries)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = [tube.support(self._step, directions[i : i + chunk]) for i in range(0, len(directions), chunk)]
        return np.concatenate(parts)

    def to_ccg(self) -> CCG:
        """A CCG that holds every reachable state, for the set algebra. It is somewhat wider than `support`."""
        return self._propagation.to_ccg(self._step)

    @cached_property
    def _outer(self) -> tuple[Array, Array, CCG | None]:
        lower, upper = self.interval_hull()
        bounded = np.isfinite(upper - lower).all()
        return lower, upper, self.to_ccg().reduce(50 * self.dimension) if bounded else None

    def contains(self, point: Any) -> Any:
        """Whether ``point`` lies in the interval hull and in an outer CCG: False means that it is not reachable.

        A bool, or an array for a row each.
        """
        points, single = checks.one_or_many("point", point, (self.dimension,))
        lower, upper, ccg = self._outer
        slack = 1e-9 * (upper - lower) + 1e-13 * np.abs(points)
        found = ((lower - slack <= points) & (points <= upper + slack)).all(axis=1)
        if ccg is not None:
            found[found] = ccg.contains(points[found])
        return bool(found[0]) if single else found


def _gram(rows: Array) -> Array:
    return rows @ rows.transpose(0, 2, 1)


def _zonotope_radii(generators: Array) -> Array:
    """A bound on ‖G β‖₂ over ‖β‖_∞ ≤ 1, for a stack of G."""
    return np.sqrt(np.abs(generators.transpose(0, 2, 1) @ generators).sum(axis=(1, 2)))


@cache
def _corners(count: int) -> Array:
    """Every row of ``count`` signs."""
    return checks.frozen(1.0 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1))
