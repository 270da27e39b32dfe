"""The tight tube, in which the model error Δ = Θ − Θ̂ is the same matrix at every step.

With z̄_j(β) the nominal regressors, affine in the coefficients β of the initial set and the inputs, with e_j the
distance of the state from the nominal one, and with g_j = (Âᵀ)^(K−1−j) h, exactly

    h · x_K = h · x̄_K(β) + ⟨Δ, Σ_j g_j z̄_j(β)ᵀ⟩ + Σ_j g_j · w_j + Σ_j g_jᵀ Δ_A e_j.

`Propagation.support` bounds the first two terms together, then the third, then the last.
"""

from __future__ import annotations

from functools import cache, cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.learning.enclosure import Enclosure, lengths
from ccg_monitor.learning.noise import Parts
from ccg_monitor.reach.second_order import deviations, zonotope_radii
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

        # Column 0 is the constant, and the coefficients of operand k end at column ends[k].
        # The last n columns start as the identity, so that the same products give the powers of Â.
        self.ends = list(accumulate((operand._balls.size for operand in self.operands), initial=1))[1:]
        columns = self.ends[-1]
        z = np.zeros((steps + 1, p, columns + n))
        z[0, :n, 0], z[0, :n, 1 : self.ends[0]], z[0, :n, columns:] = initial.center, initial.generators, np.eye(n)
        biased = np.count_nonzero(noise.mean)
        for k, step in enumerate(inputs):
            z[k, n:, 0], z[k, n:, self.ends[k] : self.ends[k + 1]] = step.center, step.generators
            models.center.dot(z[k], out=z[k + 1, :n])
            if biased:
                z[k + 1, :n, 0] += noise.mean
        self.nominal, self.powers = z[:, :, :columns], z[:steps, :n, columns:]
        self.whitened = models.whitener.T @ self.nominal[:steps]

        # A column is plain if it is the constant, or may be anything in [−1, 1] whatever the others are.
        self.plain = np.concatenate([[True], *(operand._plain for operand in self.operands)])
        balls = None if np.count_nonzero(self.plain) == columns else self.balls
        self.deviations = deviations(models, self.powers, self.whitened, balls, noise, self.radius)

    @cached_property
    def balls(self) -> Balls:
        """Of all columns, without their constraints."""
        return Balls.join([Balls.single(1), *(operand._balls for operand in self.operands)])

    def support(self, step: int, directions: Array) -> Array:
        """An upper bound on h · x_step for each row h."""
        adjoints = directions @ self.powers[step - 1 :: -1]  # g_j, as (step, directions, n)
        ball, box, gaussian = adjoints @ self.models.ball, adjoints @ self.models.box, adjoints @ self.noise.gaussian
        values = self._first_order(directions, adjoints, np.concatenate([ball, box], axis=2))
        values += np.einsum("jdg->d", np.abs(adjoints @ self.noise.bounded))
        values += self.radius * np.sqrt(np.einsum("jdr,jdr->d", gaussian, gaussian))
        values += self.deviations.ball[:step] @ lengths(ball)
        values += np.einsum("jg,jdg->d", self.deviations.box[:step], np.abs(box))
        return np.fmin(values, np.inf)  # An overflow leaves NaN.

    def _first_order(self, directions: Array, adjoints: Array, weights: Array) -> Array:
        """max over β and Δ of c₀ + c · β + ⟨Δ, F₀ + Σ β_i F_i⟩, which is convex in β. The weights are g_jᵀ [R G].

        Where |c_i| is at least the support of F_i, β_i = sign c_i is best whatever the others are. Of the other plain
        coefficients the largest are enumerated, and what is left is split off.
        """
        (step, count, n), rank = adjoints.shape, self.models.ball.shape[1]
        p, columns = len(self.models.whitener), self.ends[step]
        plain, linear = self.plain[:columns], directions @ self.nominal[step, :n, :columns]
        # [R G]ᵀ F_i W, as (directions, r + γ, p, columns)
        terms = weights.reshape(step, -1).T @ self.whitened[:step, :, :columns].reshape(step, -1)
        terms = terms.reshape(count, -1, p, columns)
        squares = np.einsum("dapi,dapi->dai", terms, terms)
        sizes = np.sqrt(np.einsum("dai->di", squares[:, :rank]))  # At least the support of each F_i.
        sizes += lengths(self.models.extents) @ np.sqrt(squares[:, rank:])
        terms = terms.reshape(count, -1, columns).transpose(0, 2, 1)

        undecided = np.abs(linear) < sizes
        undecided[:, 0] = False
        chosen = undecided & plain
        places = chosen.cumsum(axis=1)
        width = int(places[:, -1].max())
        if width > ENUMERATED:
            width, places = ENUMERATED, np.argsort(np.argsort(-sizes * chosen, axis=1), axis=1) + 1
            chosen &= places <= width
        settled = np.copysign(plain > undecided, linear)
        settled[:, 0] = 1.0
        betas = (_corners(width)[places * chosen] + settled[..., None]).transpose(0, 2, 1)
        corners = betas @ terms
        ball, box = corners[..., : rank * p], corners[..., rank * p :].reshape(count, 2**width, -1, p)
        values = (betas @ linear[..., None])[..., 0] + self.models.box_support(box)

        split: Array | float = 0.0
        left = (undecided | ~plain) > chosen
        if np.count_nonzero(left):
            used = left.any(axis=0)
            rest, balls = (terms * left[..., None])[:, used], self.balls.take(np.flatnonzero(used))
            values += _longest(ball, rest[..., : rank * p], balls)
            split = self._other_linear(step, linear)
            values += (split + np.abs(linear * left) @ plain + balls.support(self._box_spread(rest)))[:, None]
        else:
            values += lengths(ball)
        best = values.max(axis=1)
        if self.exact is None or not np.isfinite(best).all():
            return best

        # The model set's own support for the settled part, and the enclosure's for each of the other terms.
        fixed = np.einsum("jdn,jpd->dnp", adjoints, self.nominal[:step, :, :columns] @ settled.T)
        spreads = lengths(terms[..., : rank * p]) + self._box_spread(terms)
        split += self.balls.take(np.arange(columns)).support((spreads + np.abs(linear) * plain) * (settled == 0))
        constrained = self.exact._support(fixed) - np.tensordot(fixed, self.models.center)
        return np.minimum(best, (linear * settled).sum(axis=1) + constrained + split)

    def _box_spread(self, terms: Array) -> Array:
        p = len(self.models.whitener)
        return self.models.box_support(terms[..., self.models.ball.shape[1] * p :].reshape(*terms.shape[:2], -1, p))

    def _other_linear(self, step: int, linear: Array) -> Array | float:
        """max c · β over the coefficients that are not plain, with their constraints."""
        blocks = np.split(linear, self.ends[:step], axis=1)
        blocks[0] = blocks[0][:, 1:]
        return sum(one._maximize(block * ~one._plain) for one, block in zip(self.operands, blocks, strict=False))

    def to_ccg(self, step: int) -> CCG:
        """The same four terms as one CCG. The product β_i Δ gets fresh coefficients, so nothing is folded."""
        (n, p), columns = self.models.center.shape, self.ends[step]
        powers, nominal = self.powers[step - 1 :: -1], self.nominal[: step + 1, :, :columns]
        if not (np.isfinite(self.deviations.ball[:step]).all() and np.isfinite(nominal).all()):
            raise InputError(f"the set of step {step} has overflowed, and a CCG cannot be unbounded")
        operands = self.operands[0]
        for operand in self.operands[1 : step + 1]:
            operands = operands.cartesian_product(operand)
        result = CCG._of(nominal[step, :n, 0], nominal[step, :n, 1:], operands._balls, operands.constraints)

        # Σ_j Â^(K−1−j) Δ z̄_j is [Â^(K−1) Δ W⁻ᵀ, …, Δ W⁻ᵀ] times the stacked Wᵀ z̄_j.
        errors = self.models.deviations(np.eye(p))
        blocks = np.einsum("jab,bpk->ajpk", powers, errors.generators.reshape(n, p, -1)).reshape(n * step * p, -1)
        matrices = CMCG.from_flat(CCG._of(np.zeros(len(blocks)), blocks, errors._balls), (n, step * p))
        stacked = self.whitened[:step, :, :columns].reshape(step * p, -1)
        result += matrices @ CCG._of(stacked[:, 0], stacked[:, 1:], operands._balls)

        origin = np.zeros(n)
        result += CCG.ellipsoid(origin, self.radius * np.hstack(list(powers @ self.noise.gaussian)))
        for power, ball, box in zip(powers, *self.deviations, strict=False):
            result += CCG(origin, power @ np.hstack([self.noise.bounded, self.models.box * box]))
            result += CCG.ellipsoid(origin, ball * power @ self.models.ball)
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


def _longest(starts: Array, moves: Array, balls: Balls) -> Array:
    """A bound on ‖s + Σ β_i f_i‖₂ over the balls, for each row s of starts; the f_i are the rows of moves."""
    moves = moves.transpose(0, 2, 1)
    return np.sqrt(
        lengths(starts) ** 2 + 2 * balls.support(starts @ moves) + zonotope_radii(moves, balls)[:, None] ** 2
    )


@cache
def _corners(count: int) -> Array:
    """A row of zeros, then ``count`` rows whose columns are every choice of signs."""
    signs = 1.0 - 2 * (np.arange(2**count) >> np.arange(count)[:, None] & 1)
    return checks.frozen(np.vstack([np.zeros(2**count), signs]))
