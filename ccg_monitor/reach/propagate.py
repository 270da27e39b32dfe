"""Reachable sets of every model in a set."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.errors import InputError
from ccg_monitor.learning.enclosure import Enclosure, lengths
from ccg_monitor.learning.model_sets import ModelSet, ProjectedModelSet
from ccg_monitor.learning.noise import Noise, Parts, as_noise
from ccg_monitor.reach.reachable import Propagation, ReachableSet
from ccg_monitor.sets import CCG, CMCG, checks
from ccg_monitor.sets.ccg import as_ccg
from ccg_monitor.sets.cmcg import as_cmcg
from ccg_monitor.sets.probabilistic import ball_radius

ORDER = 20  # generators per state that the product method keeps after each step


def reach(
    models: CMCG,
    initial: CCG | ArrayLike,
    inputs: CCG | Sequence[CCG] | ArrayLike | None,
    noise: Noise,
    steps: int,
    confidence: float = 0.95,
    method: str = "tight",
) -> list[CCG | ReachableSet]:
    """Outer sets of x⁺ = A x + B u (+ offset) + w at the steps 0 to ``steps``, for every model of a set.

    Args:
        models: A set from `learn_model_set`, any other CMCG of matrices [A B], or one such matrix.
        initial: The set of x₀, or one point.
        inputs: The set in which u may vary from step to step, or one point; a list of sets, one per step; or None.
        noise: The model of w.
        steps: How many steps to take.
        confidence: The chance that the future noise of all steps stays within what the sets allow for. The model
            set's own risk adds to this one.
        method: ``"tight"`` keeps the model the same at every step, and gives a `ReachableSet` per step.
            ``"product"`` is the paper's CMCG × CCG product, step by step, and gives a CCG per step.

    Returns:
        ``steps`` + 1 sets. The first is the initial set.

    Raises:
        ValueError: An argument is malformed or an empty set. The text names it.
    """
    checks.choice("method", method, "tight", "product")
    steps, risk = checks.whole("steps", steps), 1 - checks.probability("confidence", confidence)
    models = as_cmcg("models", models)
    n, p = models.shape
    if not 0 < n <= p:
        raise InputError(f"models must be matrices [A B] with at least as many columns as rows, not {models.shape}")
    if models.is_empty():
        raise InputError("models is empty: no model fits the data, which refutes the noise model")
    initial = _operand("initial", initial, n)
    offset = isinstance(models, ModelSet) and models.offset
    sequence = _input_sequence(inputs, steps, p - n - offset, offset)
    parts = _future_noise(as_noise(noise), n, max(steps, 1), risk)
    if not steps:
        return [initial]
    if method == "product":
        return [*_step_by_step(models, initial, sequence, parts, risk)]
    exact = None if isinstance(models, ProjectedModelSet) else models
    with np.errstate(over="ignore", invalid="ignore"):
        propagation = Propagation(_enclose(models), exact, initial, sequence, parts, risk)
    return [initial, *(ReachableSet(propagation, step) for step in range(1, steps + 1))]


def _operand(name: str, value: object, dimension: int) -> CCG:
    operand = as_ccg(name, value, dimension)
    if operand.is_empty():
        raise InputError(f"{name} is empty")
    return operand


def _input_sequence(inputs: object, steps: int, m: int, offset: bool) -> list[CCG]:
    """A set per step. The offset is one more input, always 1."""
    per_step = inputs if isinstance(inputs, list | tuple) and any(hasattr(one, "to_ccg") for one in inputs) else ()
    if per_step and len(per_step) != steps:
        raise InputError(f"inputs must be one set, or a list of one per step: {steps}, not {len(per_step)}")
    operands = [_operand("inputs", [] if one is None else one, m) for one in per_step or [inputs]]
    if offset:
        operands = [operand.cartesian_product([1.0]) for operand in operands]
    return operands if per_step else operands * steps


def _future_noise(noise: Noise, n: int, steps: int, risk: float) -> Parts:
    """The description that adds up to the least. The choice does not depend on the noise, so it costs no risk."""

    def total(parts: Parts) -> float:
        gaussian = ball_radius(n, risk / steps) * np.sqrt(steps) * lengths(parts.gaussian).sum()
        return steps * np.abs(parts.bounded).sum() + gaussian

    candidates = [noise._surrogate(name, n, steps, risk) for name in noise._surrogates]
    return candidates[0] if len(candidates) == 1 else min(candidates, key=total)


def _enclose(models: CMCG) -> Enclosure:
    """For a set of unknown structure, a box along the principal axes of its generators' rows."""
    if isinstance(models, ModelSet):
        return models.enclosure
    p = models.shape[1]
    _, spread, frame = np.linalg.svd(np.vstack([*models.generators, np.zeros((p, p))]), full_matrices=False)
    spread = np.maximum(spread / spread[0], 1e-6) if spread[0] else np.ones(p)
    return Enclosure.around(models, frame.T * spread, frame.T / spread)


def _step_by_step(models: CMCG, initial: CCG, inputs: list[CCG], noise: Parts, risk: float) -> list[CCG]:
    """X⁺ = models × (X × U) ⊕ W, reduced. A learned set enters as its enclosure, which has the constraints' gain."""
    if isinstance(models, ModelSet):
        models = models.enclosure.to_cmcg()
    disturbance = noise.region(1, risk / len(inputs)).flatten()
    sets = [initial]
    for step in inputs:
        with np.errstate(over="ignore", invalid="ignore"):
            image = models @ sets[-1].cartesian_product(step) + disturbance
            if not np.isfinite(np.abs(image.generators).sum() + np.abs(image.center).sum()):
                raise InputError(f"the sets overflow at step {len(sets)}; ask for fewer steps")
        sets.append(image.reduce(ORDER * initial.dimension))
    return sets
