"""The pullback theorem: from any CCG of noise sequences to the CMCG of the models that it allows."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array
from ccg_monitor.learning.model_sets import ConstrainedModelSet, ModelSet
from ccg_monitor.learning.regression import Fit
from ccg_monitor.learning.trajectories import stack
from ccg_monitor.sets import CCG, CMCG
from ccg_monitor.sets.cmcg import as_cmcg


def pullback(states: ArrayLike, inputs: ArrayLike | None, region: CMCG, *, offset: bool = False) -> ModelSet:
    """{Θ : X₊ − Θ M ∈ region}, exactly, for a set of (n, T) noise matrices such as `Noise.region` gives.

    It is (X₊ − W) M† for the W in the region with (X₊ − W) M_⊥ = 0. ``states``, ``inputs`` and ``offset`` are those of
    `learn_model_set`, whose structured sets are much faster: this one has n (T − p) dense constraints.
    """
    data = stack(states, inputs, bool(offset))
    fit = data.fit()
    return ConstrainedModelSet(pull_back(fit, as_cmcg("region", region, *data.targets.T.shape)), fit, data.offset)


def pull_back(fit: Fit, region: CMCG) -> CCG:
    """The model set, flattened by rows."""
    models = (region.linear_map(right=-fit.inverse) + fit.estimate).flatten()
    kernel = kernel_basis(fit)
    if not kernel.size:
        return models
    unexplained = region.linear_map(right=kernel).flatten()
    matrix = np.vstack([models.constraints[0], unexplained.generators])
    target = np.concatenate([models.constraints[1], (fit.residuals.T @ kernel).ravel() - unexplained.center])
    # A state without noise must not have its set emptied by the rounding of its residuals.
    noiseless = np.flatnonzero(~unexplained.generators.any(axis=1))
    rounding = fit.rounding[noiseless // kernel.shape[1]] * np.sqrt(len(kernel))
    rows = noiseless + len(models.constraints[1])
    target[rows[np.abs(target[rows]) <= rounding]] = 0.0
    return CCG._of(models.center, models.generators, models._balls, (matrix, target))


def kernel_basis(fit: Fit) -> Array:
    """M_⊥ (T, T − p), with orthonormal columns."""
    return np.linalg.qr(fit.basis, mode="complete")[0][:, fit.basis.shape[1] :]
