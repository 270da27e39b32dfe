"""Learn a linear system with no prior: least squares over the directions that the data have explored."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.linear.axes import AxesLearner
from ccg_monitor.dynamics.linear.structure import Structure
from ccg_monitor.learning.enclosure import Enclosure
from ccg_monitor.learning.online import OUTLIER, ConstantNoise, KnownNoise, Learned, OnlineModelSet, Risk, noise_excess
from ccg_monitor.learning.radii import row_balls
from ccg_monitor.learning.regression import Fit, least_squares
from ccg_monitor.learning.samples import Samples, regressors

INPUT_MEMORY = 0.6  # seconds of delay that the choice of lags can find
MOST_PAST_INPUTS = 120  # values, of all inputs together, that it looks at
STATE_LAGS = 3  # the most that it chooses
RESOLUTION = 1e-6  # a variation below this share of a field's spread counts as none


class LinearLearner:
    """Chooses the numbers of past states and inputs by the Bayesian information criterion, unless they are given."""

    def __init__(
        self,
        period: float,
        risk: Risk,
        known: KnownNoise | None,
        structure: Structure,
        *,
        sizes: tuple[int, int],
        lags: tuple[int, int],
        offset: bool,
        by_axis: bool,
    ) -> None:
        """``sizes`` counts the states and the inputs, and ``lags`` their past values, with 0 for "choose".

        With ``by_axis``, the criterion may also choose the model in which each state follows its own input.
        """
        self.state_lags = lags[0] or STATE_LAGS
        most = min(max(MOST_PAST_INPUTS // sizes[1], 13), 60)
        self.input_lags = lags[1] or min(max(math.ceil(INPUT_MEMORY / period - 1e-6) + 1, 3), most)
        self._least = (lags[0] or 1, lags[1] or 1)
        parameters = self._least[0] * sizes[0] + self._least[1] * sizes[1] + 1
        self.min_samples = parameters + max(parameters, 15)
        self._risk, self._known, self._offset, self._structure = risk, known, offset, structure
        self._axes = AxesLearner(risk, offset=offset) if by_axis else None
        self.forget()

    def forget(self) -> None:
        self._lags, self._fits, self.by_axis = self._least, 0, False
        if self._axes:
            self._axes.forget()

    def fit(self, samples: Samples) -> Learned:
        known, n = self._known, samples.targets.shape[1]
        targets = samples.targets - (0.0 if known is None else known.mean)
        if self._fits % 4 == 0:
            scores, lags = zip(
                *(self._best_lags(part, targets[:, group]) for group, part in self._parts(samples)), strict=True
            )
            self._lags = max(lag[0] for lag in lags), max(lag[1] for lag in lags)
            plain = self._lags[0] == 1
            self.by_axis = self._axes is not None and self._axes.score(samples, RESOLUTION, plain=plain) < scores[0]
        self._fits += 1
        if self._axes and self.by_axis:
            return self._axes.fit(samples)
        state_lags, input_lags = self._lags
        z = regressors(samples.states[:, :state_lags], samples.inputs[:, :input_lags])
        floor = np.maximum(0.1 * RESOLUTION * targets.std(axis=0), 1e-9 * np.abs(targets).max(axis=0)) + 1e-12
        blocks = self._structure.blocks(state_lags, input_lags, offset=self._offset)
        fits = [
            _robust_fit(
                z @ block.basis,
                targets[:, block.rows] - z @ block.fixed.T,
                samples.trust,
                floor[block.rows],
                block.has_offset,
            )
            for block in blocks
        ]

        center, squares, degrees = np.zeros((n, z.shape[1])), np.zeros(n), np.full(n, max(samples.trust.sum(), 1.0))
        for block, (fit, weights) in zip(blocks, fits, strict=True):
            center[block.rows], squares[block.rows] = (
                block.fixed + fit.estimate @ block.basis.T,
                weights @ fit.residuals**2,
            )
            degrees[block.rows] = max(samples.trust.sum() - samples.trust @ fit.leverage, 1.0)
        whiteners = np.zeros((*center.shape, max(fit.whitener.shape[1] for fit, _ in fits)))
        rows = self._structure.integrate(center, whiteners)
        squares[rows] = samples.trust @ (targets[:, rows] - z @ center[rows].T) ** 2

        sigma = np.maximum(np.sqrt(squares / degrees), floor)
        if known is None:
            spread = future = sigma * self._risk.sigma_factor(degrees)
            bound = excess = np.zeros(n)
        else:
            excess = noise_excess(squares / np.maximum(known.spread, floor) ** 2, degrees)
            factor = np.maximum(excess, 1.0)
            spread, future = (np.maximum(part * factor, floor) for part in (known.spread, known.sigma))
            bound = known.bound * factor
        shares, radii = np.ones(n), np.ones(n)
        for block, (fit, _) in zip(blocks, fits, strict=True):
            rows, rank = block.rows, fit.whitener.shape[1]
            risk, misfit = self._risk.models * len(rows) / n, squares[rows] / spread[rows] ** 2
            balls, shares[rows], radii[rows] = row_balls(
                fit, self._risk.radius, risk, spread[rows], block.state_columns, degrees[rows] + rank, misfit
            )
            whiteners[rows, :, :rank] = block.basis @ balls
        radii[self._structure.integrate(center, whiteners)] = radii.max()
        center[:, -1] += 0.0 if known is None else known.mean
        unexplored = [block.basis @ fit.unexplored for block, (fit, _) in zip(blocks, fits, strict=True)]
        models = OnlineModelSet(
            Enclosure.of_rows(center, whiteners, n * state_lags, shares),
            radii,
            input_lags,
            sigma=ConstantNoise(future),
            bound=bound,
            unexplored=np.hstack(unexplored) / (100 * RESOLUTION),
        )
        return Learned(models, np.max([fit.leverage for fit, _ in fits], axis=0), sigma, excess)

    def _parts(self, samples: Samples) -> Iterator[tuple[Array, Samples]]:
        """Yield the states of each group, and the steps as far as they concern it."""
        for states, inputs in self._structure.groups:
            yield states, replace(samples, states=samples.states[..., states], inputs=samples.inputs[..., inputs])

    def _best_lags(self, samples: Samples, targets: Array) -> tuple[float, tuple[int, int]]:
        """Score each pair of lags. The inputs come last in one QR factorisation, which then serves all their lags."""
        n, m, count = targets.shape[1], samples.inputs.shape[2], samples.trust.sum()
        least_states, least_inputs = self._least
        most_inputs = int(np.clip((count / 4 - n) // max(m, 1), least_inputs, self.input_lags))
        best, root = (math.inf, *self._least), np.sqrt(samples.trust)[:, None]
        for state_lags in range(least_states, self.state_lags + 1):
            # Each further lag of a state adds directions that only the noise explores, and errors compound in those.
            if state_lags > least_states and n * state_lags > count / 20:
                break
            z = regressors(samples.states[:, :state_lags], samples.inputs[:, :most_inputs])
            z = z if self._offset else z[:, :-1]
            design = np.roll(z @ _scaling(z, self._offset), int(self._offset), axis=1)
            spread = np.maximum(targets.std(axis=0), 1e-9 * np.abs(targets).max(axis=0)) + 1e-12
            ridge = RESOLUTION * np.eye(design.shape[1] + n)
            upper = np.asarray(np.linalg.qr(np.vstack([np.hstack([design, targets / spread]) * root, ridge]), "r"))
            left = np.cumsum(upper[::-1, -n:] ** 2, axis=0)[::-1] + count * RESOLUTION**2
            for input_lags in range(least_inputs, most_inputs + 1):
                used = n * state_lags + m * input_lags + int(self._offset)
                score = count * np.log(left[used]).sum() + n * used * math.log(max(count, 2.0))
                best = min(best, (score, state_lags, input_lags))
        return best[0], best[1:]


def _robust_fit(z: Array, targets: Array, trust: Array, floor: Array, offset: bool) -> tuple[Fit, Array]:
    """Return a fit in which wild steps count for less, and its weights. ``floor`` is the least noise."""
    weights, scaling = trust, _scaling(z, offset)
    for remaining in (2, 1, 0):
        fit = least_squares(z, targets, weights, scaling=scaling, tolerance=RESOLUTION)
        sigma = np.maximum(np.sqrt(weights @ fit.residuals**2 / max(trust.sum() - trust @ fit.leverage, 1.0)), floor)
        # Leave-one-out residuals, since a wild measurement is a regressor too and would pull the fit onto itself.
        worst = np.abs(fit.residuals / sigma).max(axis=1) / np.sqrt(np.maximum(1.0 - fit.leverage, 0.01))
        if not remaining or worst.max() <= OUTLIER + 1:
            break
        weights = weights * (OUTLIER + 1) ** 2 / np.maximum(worst, OUTLIER + 1) ** 2
    return fit, weights


def _scaling(z: Array, offset: bool) -> Array:
    """Return the matrix that takes z to columns of unit spread. With an offset, the last, they are centred too."""
    mean = z.mean(axis=0) * offset
    spread = np.maximum(np.sqrt(((z - mean) ** 2).mean(axis=0)), 1e-6 * np.abs(mean))
    spread[spread < 1e-30] = 1e-6
    scaling = np.diag(1.0 / spread)
    if offset:
        scaling[-1] = np.append(-mean[:-1] / spread[:-1], 1.0)
    return scaling
