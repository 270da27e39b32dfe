"""The inputs that a verdict assumes for the future."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.dynamics.base import PlanarPlant
from ccg_monitor.dynamics.settings import per_input
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.prediction.stopping import creep_of, stopping_tube
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.timeline.commands import Future

USUAL_LOCK, LOCK = 0.8, 1.5  # radians of steering


def _inputs(config: Config, key: str, size: int) -> Array:
    section, name = key.split(".")
    return per_input(key, getattr(getattr(config, section), name), size, planar=config.model == "planar")


def check_policy(config: Config, size: int) -> None:
    for key in ("future.lower", "future.upper", "future.tolerance", "guard.fallback"):
        _inputs(config, key, size)
    creep_of(config, size)


def brake_input(config: Config, size: int) -> Array:
    """Return the input that stops the system: zero, unless `guard.fallback` gives another."""
    return _inputs(config, "guard.fallback", size)


def _as_turns(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Turn bounds on a steering angle into bounds on what a command holds in its place: speed · tan(angle)."""
    turns = np.outer([lower[0], upper[0]], np.tan(np.clip([lower[2], upper[2]], -LOCK, LOCK)))
    return np.append(lower[:2], turns.min()), np.append(upper[:2], turns.max())


def _steered_tolerance(command: Array, tolerance: Array) -> Array:
    """A command to stand does not tell its steering angle, so that may be any usual one."""
    angle, doubt = (math.atan(command[2] / command[0]), 0.0) if command[0] else (0.0, USUAL_LOCK)
    center, radius = np.append(command[:2], angle), tolerance + np.array([0.0, 0.0, doubt])
    lower, upper = _as_turns(center - radius, center + radius)
    return np.maximum(upper - command, command - lower)


def foresee(predictor: Predictor, config: Config, now: float) -> Tube:
    """Return the tube under the configured policy, and have the prediction audited."""
    size = len(predictor.plant.input_names)
    future = predictor.commands.held(now)
    steered = isinstance(predictor.plant, PlanarPlant) and predictor.plant.learner.steered
    tolerance = _inputs(config, "future.tolerance", size)
    if steered and tolerance.any():
        tolerance = _steered_tolerance(predictor.commands.latest, tolerance)
    future = replace(future, radius=future.radius + tolerance)
    if config.future.policy == "bounds":
        lower, upper = (_inputs(config, f"future.{end}", size) for end in ("lower", "upper"))
        if steered:
            lower, upper = _as_turns(lower, upper)
        # A command that is in force counts even if it is out of bounds.
        lower, upper = np.fmin(lower, future.center), np.fmax(upper, future.center)
        future = Future((lower + upper) / 2, (upper - lower) / 2)
    basis = predictor.basis(config, now, config.horizon)
    if config.future.policy == "brake":
        future = replace(future, duration=config.future.reaction_time, afterwards=brake_input(config, size))
        tube = stopping_tube(predictor, basis, future)
        predictor.expect(basis, predictor.plan(basis, future), None)
        return tube
    plan = predictor.plan(basis, future)
    prediction = predictor.predict(basis, predictor.forecast(basis, plan))
    predictor.expect(basis, plan, prediction)
    return prediction.tube
