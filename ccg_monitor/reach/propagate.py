"""Reachable sets of every model in a set."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.errors import InputError
from ccg_monitor.learning.enclosure import Enclosure, lengths
from ccg_monitor.learning.known import KnownModelSet
from ccg_monitor.learning.model_sets import ModelSet, ProjectedModelSet
from ccg_monitor.learning.noise import Noise, Parts, as_noise
from ccg_monitor.learning.online import OnlineModelSet
from ccg_monitor.reach.reachable import Lags, Propagation, ReachableSet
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
        models: A set from `learn_model_set` or `Monitor.model_set`, any other CMCG of matrices [A B], or one matrix.
        initial: The set of x₀, or one point. A monitor's model may also read earlier states and inputs. Those are then
            anywhere in this set and in the first step's, unless this one stacks the last states, newest first.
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
    offset = isinstance(models, ModelSet) and models.offset
    lags = Lags(models.state_lags, models.input_lags) if isinstance(models, OnlineModelSet) else Lags()
    if isinstance(models, OnlineModelSet) and models.lift:
        raise InputError("models is that of a car, which is not linear in its inputs: use Monitor.check")
    sequence = _input_sequence(inputs, steps, (p - n * lags.states - offset) // lags.inputs)
    initial, history = _history(initial, sequence[:1], n, lags)
    parts = _future_noise(as_noise(noise), n, max(steps, 1), risk)
    if not steps:
        return [initial]

    def tubes(some: CMCG) -> list[Propagation]:
        is_own = isinstance(some, ProjectedModelSet) or (isinstance(some, KnownModelSet) and not some.is_polytope)
        with np.errstate(over="ignore", invalid="ignore"):
            return [
                Propagation(one, None if is_own else some, history, sequence, parts, risk, lags)
                for one in _enclose(some)
            ]

    if isinstance(models, OnlineModelSet) and models.unexplored.size:
        moved = models.unexplored.T @ (tube := tubes(models)[0]).regressors
        if (np.abs(moved[..., 0]) + tube.balls.support(moved[..., 1:])).max() > 1:
            raise InputError("initial and inputs go where the monitor's data have not varied, so no set can be given")
    if method == "product":
        return [initial, *_step_by_step(models, history, sequence, parts, risk, lags)]
    whole, cells = tubes(models), models.cells if isinstance(models, ModelSet) else [models]
    each = [tubes(cell) for cell in cells] if len(cells) > 1 else [whole]
    return [initial, *(ReachableSet(whole[0], each, step) for step in range(1, steps + 1))]


def _history(initial: object, first_input: list[CCG], n: int, lags: Lags) -> tuple[CCG, CCG]:
    """Return the set of x₀, and that of all the states and inputs before the first step which the model reads."""
    try:
        states = [present := _operand("initial", initial, n)] * lags.states
    except InputError as error:
        try:
            states = [_operand("initial", initial, n * lags.states)]
        except InputError:
            raise error from None
        present = states[0].linear_map(np.eye(n, n * lags.states))
    return present, reduce(CCG.cartesian_product, states + first_input * (lags.inputs - 1))


def _operand(name: str, value: object, dimension: int) -> CCG:
    operand = as_ccg(name, value, dimension)
    if operand.is_empty():
        raise InputError(f"{name} is empty")
    return operand


def _input_sequence(inputs: object, steps: int, m: int) -> list[CCG]:
    """A set per step."""
    per_step = inputs if isinstance(inputs, list | tuple) and any(hasattr(one, "to_ccg") for one in inputs) else ()
    if per_step and len(per_step) != steps:
        raise InputError(f"inputs must be one set, or a list of one per step: {steps}, not {len(per_step)}")
    operands = [_operand("inputs", [] if one is None else one, m) for one in per_step or [inputs]]
    return operands if per_step else operands * steps


def _future_noise(noise: Noise, n: int, steps: int, risk: float) -> Parts:
    """The description that adds up to the least. The choice does not depend on the noise, so it costs no risk."""

    def total(parts: Parts) -> float:
        gaussian = ball_radius(n, risk / steps) * np.sqrt(steps) * lengths(parts.gaussian).sum()
        return steps * np.abs(parts.bounded).sum() + gaussian

    candidates = [noise._surrogate(name, n, steps, risk) for name in noise._surrogates]
    return candidates[0] if len(candidates) == 1 else min(candidates, key=total)


def _enclose(models: CMCG) -> tuple[Enclosure, ...]:
    """For a set of unknown structure, a box along the principal axes of its generators' rows."""
    if isinstance(models, ModelSet):
        return models.enclosures
    p = models.shape[1]
    _, spread, frame = np.linalg.svd(np.vstack([*models.generators, np.zeros((p, p))]), full_matrices=False)
    spread = np.maximum(spread / spread[0], 1e-6) if spread[0] else np.ones(p)
    return (Enclosure.around(models, frame.T * spread, frame.T / spread),)


def _step_by_step(models: CMCG, history: CCG, inputs: list[CCG], noise: Parts, risk: float, lags: Lags) -> list[CCG]:
    """X⁺ = models × (X × U) ⊕ W, reduced. A learned set enters as its enclosure, which has the constraints' gain."""
    n, offset = models.shape[0], [CCG([1.0])] if isinstance(models, ModelSet) and models.offset else []
    if isinstance(models, ModelSet):
        models = models.enclosure.to_cmcg()
    disturbance = noise.region(1, risk / len(inputs)).flatten()
    picks = np.eye(history.dimension)[: n * lags.states].reshape(lags.states, n, -1)
    sets, past = [history.linear_map(pick) for pick in picks[::-1]], inputs[:1] * (lags.inputs - 1)
    for step in inputs:
        past.append(step)
        with np.errstate(over="ignore", invalid="ignore"):
            operands = sets[: -lags.states - 1 : -1] + past[: -lags.inputs - 1 : -1] + offset
            image = models @ reduce(CCG.cartesian_product, operands) + disturbance
            if not np.isfinite(np.abs(image.generators).sum() + np.abs(image.center).sum()):
                raise InputError(f"the sets overflow at step {len(sets) + 1 - lags.states}; ask for fewer steps")
        sets.append(image.reduce(ORDER * n))
    return sets[lags.states :]
