"""The tubes for what the commands may do next."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.units import COMMANDED
from ccg_monitor.errors import InputError
from ccg_monitor.geometry.route import Route
from ccg_monitor.prediction.following import Motion
from ccg_monitor.prediction.predictor import Basis, Predictor
from ccg_monitor.reach.plans import Plan
from ccg_monitor.reach.strays import Strays, widened_linear
from ccg_monitor.reach.tubes import LinearTube, PlanarTube, Tube
from ccg_monitor.timeline.commands import Future


def foresee(predictor: Predictor, now: float, path: tuple[Route, Array] | None = None) -> Tube:
    """Return the tube under `future.policy`, and have it audited. ``path`` comes with its allowed speeds."""
    config, dynamics = predictor.config, predictor.dynamics
    future = predictor.commands.held(now)
    predictor.habits.note(future.center)
    tolerance = dynamics.input_tolerance(dynamics.per_input("future.tolerance", config.future.tolerance))
    future = Future(future.center, future.radius + tolerance)
    if config.future.policy == "bounds":
        lower, upper = dynamics.input_range(
            dynamics.per_input("future.lower", config.future.lower),
            dynamics.per_input("future.upper", config.future.upper),
        )
        # A command that is in force counts even if it is out of bounds.
        lower, upper = np.fmin(lower, future.center), np.fmax(upper, future.center)
        future = Future((lower + upper) / 2, (upper - lower) / 2)
    basis = predictor.basis(now, config.horizon)
    if config.future.policy == "brake":
        future = replace(future, duration=config.future.reaction_time, afterwards=dynamics.fallback(config))
        tube = stopping_tube(predictor, basis, future)
        predictor.expect(basis, predictor.plan(basis, future), None, tube)
        return tube
    if config.future.policy == "path" and path and abs(future.center[0]) > COMMANDED / 4:
        plan = predictor.plan(basis, future)
        prediction = predictor.predict(basis, predictor.forecast(basis, plan))
        assert isinstance(prediction.tube, PlanarTube)
        if found := predictor.follower.tube(prediction.tube, *path, _motion(predictor, basis, future.center[0])):
            predictor.expect(basis, plan, prediction, *found)
            return found[0]
    habitual, held = config.future.policy in ("learned", "path") and not predictor.habits.parked, future
    if habitual:
        rows = predictor.habits.commands(held.center, round((basis.origin.until - now) / config.period) + 2)
        future = Future(rows, held.radius, config.period, rows[-1])
    plan = predictor.plan(basis, future)
    prediction = predictor.predict(basis, predictor.forecast(basis, plan))
    tube = prediction.tube
    if habitual and isinstance(tube, LinearTube):
        tube = _regulated(predictor, basis, held, tube, prediction.forecast.states)
    elif habitual:
        tube = dynamics.widened(tube, _strays(predictor, basis, held, prediction.forecast.states))
    predictor.expect(basis, plan, prediction, tube)
    return tube


def _regulated(predictor: Predictor, basis: Basis, held: Future, own: LinearTube, expected: Array) -> LinearTube:
    """Move a tube to where the plant's controller tends to take it, and widen it by the strays from that."""
    origin, regulation = basis.origin, predictor.regulation
    shift = regulation.correction(origin.time, origin.signal, held.center, expected)
    moved = replace(own, centers=own.centers + np.pad(shift, ((1, 0), (0, 0))))
    wide = widened_linear(moved, _strays(predictor, basis, held, expected + shift))
    return regulation.confined(wide, own, origin.state, basis.config.limits)


def _motion(predictor: Predictor, basis: Basis, command: float) -> Motion:
    dynamics, direction = predictor.dynamics, int(command < 0)
    assert dynamics.brakes is not None
    gain, speed = abs(float(dynamics.settled_gains[0])), abs(float(basis.origin.signal[:2, 0].mean()))
    top = gain * max(np.abs(predictor.estimator.window.samples.inputs[:, 0, 0]).max(), abs(command))
    delay, lag, deceleration = dynamics.brakes.law(basis.config, direction, top, dynamics.creep(basis.config)).tolist()
    acceleration = dynamics.brakes.bound.acceleration(direction) or deceleration
    return Motion(speed, gain * abs(command), top, acceleration, deceleration, max(delay + lag, basis.config.period))


def _strays(predictor: Predictor, basis: Basis, held: Future, expected: Array) -> Strays:
    """Those seen, and two that are assumed: the command is held, or, at first, it jumps to an end of its range.

    The assumed ones count less the more a controller has been seen to answer the state.
    """
    sent = predictor.estimator.window.samples.inputs[:, 0]
    futures = held, *(replace(held, center=end) for end in (sent.min(axis=0), sent.max(axis=0)))
    paths = np.array([basis.response.center(predictor.plan(basis, future), basis.steps) for future in futures])
    each_alone = (paths[1:, None] - expected) * np.eye(expected.shape[1])[:, None]
    seen, jumps = predictor.habits.strays(each_alone.reshape(-1, *expected.shape))
    assumed = np.concatenate([paths[:1] - expected, jumps]) * np.square(predictor.regulation.unexplained)
    return Strays(np.concatenate([assumed, seen]), len(assumed), 1.0 - basis.config.confidence)


def check_length(predictor: Predictor, periods: int) -> None:
    if periods > predictor.dynamics.most_steps:
        raise InputError(f"commands has {periods} rows; the limit is {predictor.dynamics.most_steps}")


def commanded_tube(predictor: Predictor, now: float, commands: Array) -> Tube:
    """Return the tube for inputs that last a period each. The last is held to the horizon, if that is further."""
    period = predictor.config.period
    check_length(predictor, len(commands))
    basis = predictor.basis(now, max(predictor.config.horizon, len(commands) * period))
    plan = predictor.plan(basis, Future(commands, np.zeros(commands.shape[1]), period, commands[-1]))
    return predictor.predict(basis, predictor.forecast(basis, plan)).tube


def stopping_tube(predictor: Predictor, basis: Basis, future: Future) -> Tube:
    """Return the tube for a future that ends in braking, up to the standstill. ``basis`` sets its least length."""
    longest = predictor.lengthened(basis)
    plan = predictor.plan(longest, future)
    predictor.require_inputs(longest, plan)
    signal = longest.response.center(plan, longest.steps)
    seconds = basis.now + future.duration - basis.origin.time
    # Without a bound of its own, a stop cannot be seen to have begun before the model's memory of commands is over.
    braking = math.ceil(seconds / basis.config.period) + (
        0 if predictor.dynamics.brakes else longest.response.models.input_lags
    )
    stop = predictor.dynamics.stop(basis.config, basis.origin, signal, (basis.now, future), max(basis.steps, braking))
    rows = len(plan.inputs) - longest.steps + stop.steps
    basis = longest._replace(steps=stop.steps, scale=basis.scale * stop.weights)
    forecast = predictor.forecast(basis, Plan(plan.states, plan.inputs[:rows], plan.input_radii[:rows]), stop.motion)
    forecast.states, forecast.drift, forecast.audited = forecast.states + stop.shift, stop.doubt, False
    return predictor.predict(basis, forecast).tube
