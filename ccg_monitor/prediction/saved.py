"""What a monitor has learned, as plain JSON data: the window's steps, the calibration and the braking seen.

The model set is not stored but fitted again, so a file outlives changes to how the fit is made.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.root import MAX_WINDOW_STEPS
from ccg_monitor.errors import InputError
from ccg_monitor.learning.samples import Samples
from ccg_monitor.prediction.calibration import LARGEST, MEMORY
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.timeline.commands import SHARES

KIND, FORMAT = "ccg_monitor model", 1


@dataclass(frozen=True)
class Content:
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    samples: Samples
    idle: Array
    scores: Array
    debt: Array
    braking: Array
    steered: bool
    silence: str


def export(predictor: Predictor) -> dict[str, object]:
    config, dynamics, window = predictor.config, predictor.dynamics, predictor.estimator.window
    steered, braking = dynamics.memory()
    return {
        "kind": KIND,
        "format": FORMAT,
        "model": config.model,
        "period": config.period,
        "state_names": list(dynamics.state_names),
        "input_names": list(dynamics.input_names),
        "steered": steered,
        "silence": predictor.commands.silence.seen,
        **{name: getattr(window.samples, name).tolist() for name in ("states", "inputs", "targets", "trust")},
        "idle": window.idle.tolist(),
        "scores": predictor.calibration.scores.tolist(),
        "debt": predictor.calibration.debt.tolist(),
        "braking": braking.tolist(),
    }


def read(model: Mapping[str, object], config: Config) -> Content:
    """Check saved data, and that they were learned with the same model and period."""
    if model.get("kind") != KIND:
        raise InputError("it is not a model that ccg_monitor saved")
    if model.get("format") != FORMAT:
        raise InputError(f"its format is {model.get('format')!r}, and this version reads format {FORMAT}")
    for key in ("model", "period"):
        if model.get(key) != getattr(config, key):
            raise InputError(f"it was learned with {key} {model.get(key)!r}, not {getattr(config, key)!r}")
    state_names, input_names = _names(model, "state_names"), _names(model, "input_names")
    targets = _numbers(model, "targets", None, len(state_names))
    count, n = targets.shape
    if count > 2 * MAX_WINDOW_STEPS:
        raise InputError(f"it holds {count} steps; the limit is {2 * MAX_WINDOW_STEPS}")
    samples = Samples(
        _numbers(model, "states", count, None, n),
        _numbers(model, "inputs", count, None, len(input_names)),
        targets,
        _numbers(model, "trust", count, low=1e-9, high=1.0),
    )
    scores = np.empty((0, n)) if model.get("scores") == [] else _numbers(model, "scores", None, n, low=0, high=LARGEST)
    braking = np.empty((0, 3)) if model.get("braking") == [] else _numbers(model, "braking", None, 3, low=0.0)
    if not braking[:, 1].all():
        raise InputError("its entry 'braking' is damaged")
    if not isinstance(model.get("silence"), str) or model["silence"] not in SHARES:
        raise InputError("its entry 'silence' is damaged")
    return Content(
        state_names,
        input_names,
        samples,
        _numbers(model, "idle", count) > 0,
        scores[-MEMORY:],
        _numbers(model, "debt", n, low=0.0, high=np.log(LARGEST)),
        braking,
        bool(_numbers(model, "steered")),
        model["silence"],
    )


def restore(content: Content, predictor: Predictor) -> None:
    dynamics, learner, samples = predictor.dynamics, predictor.dynamics.learner, content.samples
    for what, theirs, ours in (
        ("states", content.state_names, dynamics.state_names),
        ("inputs", content.input_names, dynamics.input_names),
    ):
        if theirs != ours:
            raise InputError(f"its {what} are {', '.join(theirs)}, not {', '.join(ours)}")
    for key, stored, needed in (
        ("learning.state_lags", samples.states.shape[1], learner.state_lags),
        ("learning.input_lags", samples.inputs.shape[1], learner.input_lags),
    ):
        if stored < needed:
            raise InputError(f"it holds {stored} lags where {needed} are needed: set {key} to {stored}")
    if (~content.idle).sum() < learner.min_samples:
        raise InputError(f"it holds {(~content.idle).sum()} informative steps where {learner.min_samples} are needed")
    predictor.forget()
    dynamics.recall(content.steered, content.braking)
    predictor.commands.silence.recall(content.silence)
    predictor.calibration.restore(content.scores, content.debt)
    states, inputs = samples.states[:, : learner.state_lags], samples.inputs[:, : learner.input_lags]
    predictor.estimator.add(Samples(states, inputs, samples.targets, samples.trust), content.idle)
    predictor.estimator.rebuild()


def _names(model: Mapping[str, object], key: str) -> tuple[str, ...]:
    names = model.get(key)
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"its entry {key!r} is damaged")
    return tuple(names)


def _numbers(
    model: Mapping[str, object], key: str, *shape: int | None, low: float = -1e15, high: float = 1e15
) -> Array:
    try:
        array = np.array(model[key], dtype=float)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"its entry {key!r} is missing or damaged") from error
    fits = array.ndim == len(shape) and all(want in (None, have) for want, have in zip(shape, array.shape, strict=True))
    if not fits or not array.size or not ((array >= low) & (array <= high)).all():
        raise InputError(f"its entry {key!r} is damaged")
    return array
