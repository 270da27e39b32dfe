"""What a monitor has learned, as plain JSON data: for each profile the window's steps, the calibration and the braking.

The model set is not stored but fitted again, so a file outlives changes to how the fit is made.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.guard import GuardConfig
from ccg_monitor.config.root import MAX_PROFILES, MAX_WINDOW_STEPS
from ccg_monitor.dynamics.braking.bound import MOST_SLOWDOWNS, Braking
from ccg_monitor.dynamics.braking.slowdowns import DIRECTIONS, FullStop, Slowdown
from ccg_monitor.dynamics.velocity import COMMAND_MEMORY
from ccg_monitor.errors import InputError
from ccg_monitor.learning.samples import Samples
from ccg_monitor.prediction.calibration import LARGEST, MEMORY
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.timeline.commands import SHARES

KIND, FORMAT = "ccg_monitor model", 2
WINDOW = ("states", "inputs", "targets", "trust")
MIGRATED_LIFE = 120.0  # seconds of driving for which the coarser braking evidence of format 1 is remembered

Data = Mapping[str, Any]


@dataclass(frozen=True)
class Profile:
    samples: Samples | None
    idle: Array
    scores: Array
    debt: Array
    braking: Braking


@dataclass(frozen=True)
class Content:
    robot: str
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    steered: bool
    silence: str
    profiles: dict[str, Profile]
    sensors: list[Data]


def export(robot: str, predictors: Mapping[str, Predictor], sensors: list[Data]) -> dict[str, object]:
    first = next(iter(predictors.values()))
    return {
        "kind": KIND,
        "format": FORMAT,
        "robot": robot,
        "model": first.config.model,
        "period": first.config.period,
        "state_names": list(first.dynamics.state_names),
        "input_names": list(first.dynamics.input_names),
        "steered": first.commands.steered,
        "silence": first.commands.silence.seen,
        "sensors": sensors,
        "profiles": {name: _export_profile(predictor) for name, predictor in predictors.items()},
    }


def _export_profile(predictor: Predictor) -> dict[str, object]:
    window, brakes = predictor.estimator.window, predictor.dynamics.brakes
    braking = brakes.bound if brakes else Braking(predictor.config.confidence)
    return {
        **{name: getattr(window.samples, name).tolist() if len(window) else [] for name in WINDOW},
        "idle": window.idle.tolist(),
        "scores": predictor.calibration.scores.tolist(),
        "debt": predictor.calibration.debt.tolist(),
        "driven": braking.driven,
        "slowdowns": [list(row) for own in braking.slowdowns for row in own],
        "starts": [list(row) for own in braking.starts for row in own],
        "stops": [list(row) for row in braking.stops],
    }


def upgraded(model: Data) -> Data:
    """Return saved data in the present format."""
    if model.get("kind") != KIND:
        raise InputError("it is not a model that ccg_monitor saved")
    if model.get("format") not in (1, FORMAT):
        raise InputError(f"its format is {model.get('format')!r}, and this version reads formats 1 to {FORMAT}")
    if model["format"] == FORMAT:
        return model
    # Format 1 had one profile, and rows of a velocity's index, a gap and the deceleration seen at it, but no delay.
    rows, slowdowns, age = _table(model, "braking", 3, low=0.0), [], GuardConfig.braking_memory - MIGRATED_LIFE
    if not rows[:, 1].all():
        raise InputError("its entry 'braking' is damaged")
    for direction in range(len(DIRECTIONS)):
        _, gaps, rates = rows[(rows[:, 0] == max(direction - 1, 0)) & (rows[:, 2] > 0)].T
        if len(gaps):
            slowdowns.append(
                [direction, gaps.max(), gaps.max(), COMMAND_MEMORY / 2, (gaps / rates).min(), rates.max(), 0, -age]
            )
    profile = {**model, "driven": 0.0, "slowdowns": slowdowns, "starts": [], "stops": []}
    return {**model, "format": FORMAT, "robot": "", "sensors": [], "profiles": {"": profile}}


def read(model: Data, config: Config) -> Content:
    """Check saved data, and that they were learned with the same model and period."""
    model = upgraded(model)
    for key in ("model", "period"):
        if model.get(key) != getattr(config, key):
            raise InputError(f"it was learned with {key} {model.get(key)!r}, not {getattr(config, key)!r}")
    state_names, input_names = _names(model, "state_names"), _names(model, "input_names")
    profiles, sensors = model.get("profiles"), model.get("sensors")
    for key, is_sound in (
        ("robot", isinstance(model.get("robot"), str)),
        ("silence", isinstance(model.get("silence"), str) and model["silence"] in SHARES),
        (
            "profiles",
            isinstance(profiles, dict) and 0 < len(profiles) <= 4 * MAX_PROFILES and _are_objects(profiles.values()),
        ),
        ("sensors", isinstance(sensors, list) and _are_objects(sensors)),
    ):
        if not is_sound:
            raise InputError(f"its entry {key!r} is damaged")
    for sensor in model["sensors"]:
        _names(sensor, "name")
        for key, size, most in (("stated", 16, 1e4), ("timing", 2, 2.0), ("correction", 4, 1e4)):
            _numbers(sensor, key, size, low=-most, high=most)
    sizes = len(state_names), len(input_names)
    found = {name: _read_profile(own, *sizes, config.confidence) for name, own in model["profiles"].items()}
    return Content(
        model["robot"],
        state_names,
        input_names,
        bool(_numbers(model, "steered")),
        model["silence"],
        found,
        model["sensors"],
    )


def _read_profile(own: Data, n: int, m: int, confidence: float) -> Profile:
    count, samples, idle = len(targets := _table(own, "targets", n)), None, np.empty(0, bool)
    if count > 2 * MAX_WINDOW_STEPS:
        raise InputError(f"it holds {count} steps; the limit is {2 * MAX_WINDOW_STEPS}")
    if count:
        lagged = _numbers(own, "states", count, None, n), _numbers(own, "inputs", count, None, m)
        samples, idle = (
            Samples(*lagged, targets, _numbers(own, "trust", count, low=1e-9, high=1.0)),
            _numbers(own, "idle", count) > 0,
        )
    braking = Braking(confidence)
    braking.driven = float(_numbers(own, "driven", low=0.0))
    for key, lists in (("slowdowns", braking.slowdowns), ("starts", braking.starts)):
        for direction, *values in _table(own, key, len(Slowdown._fields), low=-1e9, high=1e9).tolist():
            found = Slowdown(int(direction), *values)
            if (
                direction not in range(len(DIRECTIONS))
                or min(found[:-1]) < 0
                or min(found.drop, found.gap, found.deceleration) < 1e-6
            ):
                raise InputError(f"its entry {key!r} is damaged")
            lists[found.direction] = [*lists[found.direction][1 - MOST_SLOWDOWNS :], found]
    for time, direction, speed, distance in _table(own, "stops", len(FullStop._fields)).tolist():
        if direction not in range(len(DIRECTIONS)) or speed <= 0 or distance < 0:
            raise InputError("its entry 'stops' is damaged")
        braking.stops.append(FullStop(time, int(direction), speed, distance))
    scores, debt = (
        _table(own, "scores", n, low=0, high=LARGEST),
        _numbers(own, "debt", n, low=0.0, high=np.log(LARGEST)),
    )
    return Profile(samples, idle, scores[-MEMORY:], debt, braking)


def restore(content: Content, name: str, predictor: Predictor) -> None:
    """Give a new predictor what was saved of a profile."""
    dynamics, learner, profile = predictor.dynamics, predictor.dynamics.learner, content.profiles[name]
    for what, theirs, ours in (
        ("states", content.state_names, dynamics.state_names),
        ("inputs", content.input_names, dynamics.input_names),
    ):
        if theirs != ours:
            raise InputError(f"its {what} are {', '.join(theirs)}, not {', '.join(ours)}")
    predictor.commands.steered = content.steered
    predictor.commands.silence.recall(content.silence)
    predictor.calibration.restore(profile.scores, profile.debt)
    if dynamics.brakes:
        dynamics.brakes.recall(profile.braking)
    if (samples := profile.samples) is None:
        return
    for key, stored, needed in (
        ("learning.state_lags", samples.states.shape[1], learner.state_lags),
        ("learning.input_lags", samples.inputs.shape[1], learner.input_lags),
    ):
        if stored < needed:
            raise InputError(f"it holds {stored} lags where {needed} are needed: set {key} to {stored}")
    states, inputs = samples.states[:, : learner.state_lags], samples.inputs[:, : learner.input_lags]
    predictor.estimator.add(Samples(states, inputs, samples.targets, samples.trust), profile.idle)
    if (~profile.idle).sum() >= learner.min_samples:
        predictor.estimator.rebuild()


def _are_objects(values: Any) -> bool:
    return all(isinstance(value, dict) for value in values)


def _table(model: Data, key: str, width: int, **limits: float) -> Array:
    return np.empty((0, width)) if model.get(key) == [] else _numbers(model, key, None, width, **limits)


def _names(model: Data, key: str) -> tuple[str, ...]:
    names = model.get(key)
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"its entry {key!r} is damaged")
    return tuple(names)


def _numbers(model: Data, key: str, *shape: int | None, low: float = -1e15, high: float = 1e15) -> Array:
    try:
        array = np.array(model[key], dtype=float)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"its entry {key!r} is missing or damaged") from error
    fits = array.ndim == len(shape) and all(want in (None, have) for want, have in zip(shape, array.shape, strict=True))
    if not fits or not array.size or not ((array >= low) & (array <= high)).all():
        raise InputError(f"its entry {key!r} is damaged")
    return array
