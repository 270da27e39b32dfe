"""A step of the tight tube as a convex set, for any initial set and any sets of inputs."""

from __future__ import annotations

from functools import cache, cached_property, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array
from ccg_monitor.errors import InputError
from ccg_monitor.learning.enclosure import Enclosure
from ccg_monitor.learning.noise import Parts
from ccg_monitor.learning.samples import lagged
from ccg_monitor.reach.response import CHUNK_ENTRIES, HUGE, Response
from ccg_monitor.reach.tight import Coefficients, Forecast
from ccg_monitor.sets import CCG, CMCG, checks
from ccg_monitor.sets.balls import Balls
from ccg_monitor.sets.convex import ConvexSet
from ccg_monitor.sets.probabilistic import ball_radius

MOST_REFINED = 300  # terms for which a flat polytope's own support is worked out, at two linear programs each
ENUMERATED = 6  # coefficients of unknown best sign whose corners are all tried


class Lags(NamedTuple):
    """How many of the last states and inputs a model reads."""

    states: int = 1
    inputs: int = 1


class Propagation:
    """What all steps and directions share.

    ``initial`` is the set of the last states, newest first, and then the earlier inputs, oldest first.
    ``exact`` is the model set itself where the enclosure is only an outer set of it. The Gaussian noise that has
    accumulated by each step is cut off at a χ² ellipsoid, so that all steps together have the ``risk``.
    """

    def __init__(
        self,
        models: Enclosure,
        exact: CMCG | None,
        initial: CCG,
        inputs: list[CCG],
        noise: Parts,
        risk: float,
        lags: Lags,
    ) -> None:
        self.exact, self.noise, self.operands = exact, noise, [initial, *inputs]
        (n, p), steps = models.center.shape, len(inputs)
        self.radius = ball_radius(min(n, noise.gaussian.shape[1] * steps), risk / steps)
        self.response = Response(models, lags.states, steps)

        # Column 0 is the centre, and the coefficients of operand k end at column ends[k].
        self.ends = list(accumulate((operand._balls.size for operand in self.operands), initial=1))[1:]
        m, width, earlier = inputs[0].dimension, lags.states * n, lags.inputs - 1
        first, bias = np.zeros((initial.dimension, self.ends[-1])), np.zeros((1, n, self.ends[-1]))
        first[:, 0], first[:, 1 : self.ends[0]], bias[0, :, 0] = initial.center, initial.generators, noise.mean
        series, others = np.zeros((earlier + steps, m, self.ends[-1])), np.zeros((steps, p - width, self.ends[-1]))
        start, series[:earlier] = (
            first[:width].reshape(lags.states, n, -1),
            first[width:].reshape(series[:earlier].shape),
        )
        for k, step in enumerate(inputs):
            series[earlier + k, :, 0], series[earlier + k, :, self.ends[k] : self.ends[k + 1]] = (
                step.center,
                step.generators,
            )
        others[:, : lags.inputs * m] = lagged(series, lags.inputs).reshape(steps, -1, self.ends[-1])
        others[:, lags.inputs * m :, 0] = 1.0  # the offset
        pushes, self.states, self.regressors = self.response.run(start, others, bias)

        # A coefficient is plain if it may be anything in [−1, 1], whatever the others are.
        self.plain = np.concatenate([operand._plain for operand in self.operands])
        boxed = np.count_nonzero(self.plain) == len(self.plain)
        self.balls = Balls.single(len(self.plain)) if boxed else Balls.join([one._balls for one in self.operands])
        coefficients = Coefficients(pushes[..., 1:], self.regressors[..., 1:], self.balls)
        sigma, bound = (np.ones((steps, axes.shape[1])) for axes in (noise.gaussian, noise.bounded))
        path = self.states[..., 0], self.regressors[..., 0]
        self.forecast = Forecast(models, *path, coefficients, sigma, bound, noise.gaussian, noise.bounded)

    def support(self, step: int, directions: Array) -> Array:
        """An upper bound on h · x_step for each row h."""
        if not np.abs(self.response.impulse[:step]).max() < HUGE:
            return np.full(len(directions), np.inf)
        gains, excess = self.response.gains(directions, np.array([step]))
        nominal = directions @ self.states[step - 1]
        first = np.fmin(self.forecast.first_order(gains), self._by_corners(gains, nominal[:, 1:]))
        return np.fmin(nominal[:, 0] + first + self.forecast.remainder(gains, excess, self.radius), np.inf)  # no NaN

    def _by_corners(self, gains: Array, linear: Array) -> Array:
        """`Forecast.first_order` with one Δ for β too: the largest c · β + ⟨Δ, F₀ + Σ β_i F_i⟩, which is convex in β.

        Where |c_i| is at least the support of F_i, β_i = sign c_i is best whatever the others are. Of the other plain
        coefficients the largest are enumerated, and what is left is split off.
        """
        (n, count, step), models = gains.shape, self.forecast.models
        identity = np.eye(models.center.shape[1])

        def spread(matrices: Array) -> Array:
            return models.spread(matrices.reshape(n, -1, len(identity)), identity).sum(axis=0).reshape(count, -1)

        regressors = self.regressors[:step].transpose(0, 2, 1)
        terms = (gains @ regressors.reshape(step, -1)).reshape(n, count, *regressors.shape[1:])  # F₀ and the F_i
        sizes = spread(terms)[:, 1:]
        settled = np.copysign(self.plain & (np.abs(linear) >= sizes), linear)
        chosen = self.plain & (settled == 0)
        places = np.argsort(np.argsort(-sizes * chosen, axis=1), axis=1) + 1
        chosen &= places <= ENUMERATED
        betas = (_corners(int(chosen.sum(axis=1).max()))[places * chosen] + settled[..., None]).transpose(0, 2, 1)
        corners = (betas @ linear[..., None])[..., 0] + spread(terms[:, :, :1] + betas @ terms[:, :, 1:])

        apart, tied = sizes + np.abs(linear) * self.plain, self._not_plain(linear)
        best = corners.max(axis=1) + self.balls.support(apart * ((settled == 0) > chosen)) + tied
        if self.exact is None or not np.isfinite(best).all():
            return best
        # The model set's own support for the settled part, and the enclosure's for each of the other terms.
        if models.frame is not None and 0 < np.count_nonzero(open_ := self.plain & (settled == 0)) <= MOST_REFINED:
            each = terms[:, :, 1:].transpose(1, 2, 0, 3)[open_]
            both = np.concatenate([each, -each])
            sizes[open_] = (self.exact._support(both) - np.tensordot(both, models.center)).reshape(2, -1).max(axis=0)
            settled = np.copysign(self.plain & (np.abs(linear) >= sizes), linear)
            apart = sizes + np.abs(linear) * self.plain
        fixed = (terms[:, :, :1] + settled[:, None] @ terms[:, :, 1:])[:, :, 0].transpose(1, 0, 2)
        own = self.exact._support(fixed) - np.tensordot(fixed, models.center) + (linear * settled).sum(axis=1)
        return np.minimum(best, own + self.balls.support(apart * (settled == 0)) + tied)

    def _not_plain(self, linear: Array) -> Array | float:
        """max c · β over the coefficients that are not plain, with their constraints."""
        if self.plain.all():
            return 0.0
        blocks = np.split(linear * ~self.plain, np.subtract(self.ends, 1), axis=1)
        return sum(one._maximize(block) for one, block in zip(self.operands, blocks, strict=False) if block.any())

    def to_ccg(self, step: int) -> CCG:
        """The same terms as one CCG. The product β_i Δ gets fresh coefficients, so nothing is folded."""
        models, columns = self.forecast.models._replace(shares=None), self.ends[step]
        n, p = models.center.shape
        powers, nominal = self.response.impulse[step - 1 :: -1], self.states[step - 1, :, :columns]
        with np.errstate(over="ignore", invalid="ignore"):
            gains, excess = self.response.gains(np.eye(n), np.array([step]))
            second = self.forecast.remainder(0 * gains, excess, self.radius)
        if not (np.abs(powers).max() < HUGE and np.isfinite(second).all() and np.isfinite(nominal).all()):
            raise InputError(f"the set of step {step} has overflowed, and a CCG cannot be unbounded")
        operands = reduce(CCG.cartesian_product, self.operands[: step + 1])
        result = CCG._of(nominal[:, 0], nominal[:, 1:], operands._balls, operands.constraints)

        # Σ_k Â^(K−1−k) Δ z̄_k is [Â^(K−1) Δ, …, Δ] times the stacked z̄_k.
        errors = models.deviations(np.eye(p))
        blocks = np.einsum("jab,bpk->ajpk", powers, errors.generators.reshape(n, p, -1)).reshape(n * step * p, -1)
        matrices = CMCG.from_flat(CCG._of(np.zeros(len(blocks)), blocks, errors._balls), (n, step * p))
        stacked = self.regressors[:step, :, :columns].reshape(step * p, -1)
        result += matrices @ CCG._of(stacked[:, 0], stacked[:, 1:], operands._balls)
        result += CCG.ellipsoid(np.zeros(n), self.radius * np.hstack(list(powers @ self.noise.gaussian)))
        return result + CCG(np.zeros(n), np.hstack([*(powers @ self.noise.bounded), np.diag(second)]))


class ReachableSet(ConvexSet):
    """One step of the tight tube. `support` is an upper bound in any direction, computed when it is asked for."""

    def __init__(self, whole: Propagation, cells: list[list[Propagation]], step: int) -> None:
        """``cells`` has a list for each part of the model set, with a propagation for each of its enclosures."""
        self._propagation, self._cells, self._step = whole, cells, step

    @property
    def dimension(self) -> int:
        return len(self.center)

    @property
    def center(self) -> Array:
        """The nominal prediction, from the centres of the initial set and the inputs."""
        return self._propagation.states[self._step - 1, :, 0].copy()

    def __repr__(self) -> str:
        return f"ReachableSet(dimension={self.dimension}, step={self._step})"

    def _support(self, directions: Array) -> Array:
        bounds = [np.min([self._support_of(tube, directions) for tube in cell], axis=0) for cell in self._cells]
        return np.asarray(np.max(bounds, axis=0))

    def _support_of(self, tube: Propagation, directions: Array) -> Array:
        models = tube.forecast.models
        entries = max(2**ENUMERATED, tube.ends[-1]) * max(models.extents.size, models.center.size, 2**ENUMERATED)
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

    def contains(self, point: ArrayLike) -> bool | Array:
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


@cache
def _corners(count: int) -> Array:
    """A row of zeros, then ``count`` rows whose columns are every choice of signs."""
    signs = 1.0 - 2 * (np.arange(2**count) >> np.arange(count)[:, None] & 1)
    return checks.frozen(np.vstack([np.zeros(2**count), signs]))
