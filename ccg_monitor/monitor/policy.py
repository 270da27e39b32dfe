"""The inputs that a verdict assumes for the future."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.monitor.commands import Future
from ccg_monitor.monitor.config import Config
from ccg_monitor.monitor.fitting import per_input
from ccg_monitor.monitor.predictor import Predictor
from ccg_monitor.monitor.stopping import creep_of, stopping_tube
from ccg_monitor.reach.tubes import Tube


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


def foresee(predictor: Predictor, config: Config, now: float) -> Tube:
    """Return the tube under the configured policy, and have the prediction audited."""
    size = len(predictor.plant.input_names)
    future = predictor.commands.held(now)
    future = replace(future, radius=future.radius + _inputs(config, "future.tolerance", size))
    if config.future.policy == "bounds":
        lower, upper = (_inputs(config, f"future.{end}", size) for end in ("lower", "upper"))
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
