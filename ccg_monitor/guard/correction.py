"""At one moment: the input nearest to the one asked for, after which the backup keeps every constraint."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.base import Origin
from ccg_monitor.dynamics.linear.kind import Linear
from ccg_monitor.errors import NoTubeError
from ccg_monitor.guard.backup import Backup
from ccg_monitor.guard.problem import Frame, Problem
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.reach.plans import Plan
from ccg_monitor.reach.tight import Forecast
from ccg_monitor.reach.tubes import LinearTube
from ccg_monitor.reasons import NO_REASON, Reason, Unknown
from ccg_monitor.surroundings.linear import LinearSurroundings
from ccg_monitor.timeline.commands import Future

ATTEMPTS = 3
HEADROOM = 0.125  # of an input's range: the most that a plan leaves to its feedback at either end
EFFORT = 0.03  # what a change of the backup's inputs counts for, beside the same change of the first input


@dataclass(frozen=True)
class Course:
    """A first input, and the backup plan after it."""

    backup: Backup
    first: Array
    terms: Array  # (2, m) the backup's r and d
    begins: float  # when the feedback takes over, on the state's clock
    inputs: Array  # (K, m) as the centre model has them
    input_radii: Array  # (K, m) left for the feedback: its tube, up to the headroom
    forecast: Forecast
    tube: LinearTube
    reason: Reason  # what keeps the first input from the one asked for, or why the plan is not clear
    is_clear: bool

    def input_at(self, time: float) -> Array:
        """Return the input that the centre model has for the period from a time on."""
        step = (time - self.tube.times[0]) / (self.tube.times[1] - self.tube.times[0]) + 0.5
        return np.asarray(self.inputs[int(step) if 0 <= step < len(self.inputs) else -1])


class Moment:
    """What is known when an input is due. Every path of the closed loop is affine in the first input, r and d."""

    def __init__(self, backup: Backup, predictor: Predictor, now: float, scale: Array, assumed: Array) -> None:
        """``now`` is on the state's clock, and ``scale`` the calibration's factor on each state.

        Inputs from before the first command are ``assumed``.
        """
        assert isinstance(predictor.dynamics, Linear)
        self._backup, self._config, self._dynamics, self._scale = backup, predictor.config, predictor.dynamics, scale
        states, period, m = predictor.states, predictor.config.period, len(backup.rates)
        self._states = states.series.interpolate(states.end - period * np.arange(backup.models.state_lags)[::-1])
        self._origin = Origin(
            states.end, math.inf, self._states[-1], np.array(states.measured), self._states, None, False
        )
        self._now, self._late = now, max((now - states.end) / period, 0.0)  # steps
        self._held = math.ceil(self._late + 1 - 0.02)  # the steps until the next input is due
        edges = states.end + period * np.arange(-backup.past_inputs, self._held + 1)
        sent = predictor.commands.means(edges, now, Future(np.zeros(m), np.zeros(m)))[0]
        shares = np.clip(self._late - np.arange(-backup.past_inputs, self._held), 0.0, 1.0)[:, None]
        sent = np.where(np.isnan(sent), shares * assumed, sent)
        self._inputs = sent[: backup.past_inputs]
        self._lower, self._upper = self._dynamics.input_bounds(self._config)

        # The columns are 1, the first input, r and d.
        state, rows, self._steps = np.zeros((len(backup.a), 1 + 3 * m)), [], []
        state[:, 0], state[-2 * m :, 1 + m :] = backup.start(self._states, self._inputs), np.eye(2 * m)
        for step, known in enumerate(sent[backup.past_inputs :]):
            self._steps.append(state)
            applied = np.eye(m, 1 + 3 * m, 1) * min(max(step + 1 - self._late, 0.0), 1.0)
            applied[:, 0] = known
            state = backup.a @ state + backup.b @ applied
            rows.append(np.vstack([state[: len(scale)], applied]))
        self._steps.append(state)
        self._path = np.concatenate([rows, backup.path @ state])
        if not np.abs(self._path).max() < 1e15:
            raise NoTubeError(Unknown.MODEL_TOO_WIDE())

    def feedback(self, course: Course, now: float, latest: Array) -> Array:
        """Return what a plan of the same backup sends now, if the ``latest`` input has been in force."""
        backup, whole = self._backup, int(self._late)
        before, after = (state[:, : 1 + len(latest)] @ np.append(1.0, latest) for state in self._steps[whole:][:2])
        state = before + (self._late - whole) * (after - before)
        age = max((now - course.begins) / self._config.period, 0.0)
        wanted = backup.gain @ state + course.terms[0] + course.terms[1] * backup.fading**age
        return np.asarray(wanted.clip(self._lower, self._upper))

    def nearest(
        self,
        surroundings: LinearSurroundings,
        asked: Array,
        near: tuple[Array, Array],
        rates: Array,
        guess: Course | None,
    ) -> Course:
        """Return the clear course whose first input is nearest, within the bounds ``near``; else the least bad one.

        The backup changes no input by more than ``rates`` in a step. The tube and the curved constraints are
        linearised about a ``guess``, and then about each solution.
        """
        units = self._units(asked)
        path, n = self._path @ units, len(self._scale)
        path[:, :n, 0] += self._origin.measured - self._origin.state
        bounds, horizon = (self._lower, self._upper), math.ceil(self._config.horizon / self._config.period)
        planned = (guess.input_at(self._now) if guess else self._inputs[-1]).clip(*near)
        frame = Frame(
            path[:, :n], path[:, n:], self._held, horizon, asked, planned, bounds, near, rates, self._backup.sizes
        )
        course = self._adapted(guess) if guess else self._course(units[:, 0], NO_REASON)
        sides, input_radii = surroundings.sides(course.tube), course.input_radii
        for attempt in range(ATTEMPTS):
            problem = Problem(frame, course.tube.centers, sides, input_radii)
            found = problem.solve()
            unknowns, reason = found or problem.least_bad()
            course = self._course(units @ np.append(1.0, unknowns), reason)
            sides, earlier = surroundings.sides(course.tube), sides
            if problem.is_kept(sides, course.inputs, course.input_radii):
                return self._checked(course)
            if attempt and not found:
                break
            if found:  # else the guess may have been out of date
                sides = replace(sides, room=np.maximum(sides.room, earlier.room))
            input_radii = np.maximum(course.input_radii, input_radii * bool(found))
        return replace(course, is_clear=False, reason=course.reason or Unknown.NO_BACKUP())

    def _units(self, asked: Array) -> Array:
        """Return the matrix that takes 1 and unknowns y to the columns. The cost is |y|², so y = 0 is the best course.

        That passes what was asked, and goes on with the least change of the inputs.
        """
        m, spans = len(asked), self._upper - self._lower
        effort = (np.diff(self._path[self._held - 1 :, -m:], axis=0) / spans[:, None]).reshape(-1, 1 + 3 * m)
        square = effort[:, 1 + m :].T @ effort
        own = square[:, 1 + m :] + np.diag(1e-9 * square[:, 1 + m :].diagonal())
        root = np.linalg.inv(np.linalg.cholesky(own)).T
        units = np.eye(1 + 3 * m)
        units[1 : 1 + m, : 1 + m] = np.column_stack([asked, np.diag(spans)])
        units[1 + m :, : 1 + m] = -root @ (root.T @ square[:, : 1 + m]) @ units[: 1 + m, : 1 + m]
        units[1 + m :, 1 + m :] = root / EFFORT
        return units

    def _course(self, columns: Array, reason: Reason) -> Course:
        backup, config, n, path = self._backup, self._config, len(self._scale), self._path @ columns
        first, *terms = columns[1:].reshape(3, -1)
        forecast = backup.forecast(self._states, self._inputs, path)
        normals = np.reshape(config.limits.normals, (-1, n))
        radii = backup.radii(forecast, normals, self._dynamics.risk.future_noise, calibrated=config.learning.calibrate)
        if not radii.max() < 1e15:
            raise NoTubeError(Unknown.MODEL_TOO_WIDE())
        own, inputs = radii[:, : -len(first)], radii[:, -len(first) :] * self._scale.max()
        inputs = np.minimum(inputs, HEADROOM * (self._upper - self._lower))
        tube = self._dynamics.tube(config, backup.models, self._origin, path[:, :n], own, self._scale)
        return Course(
            backup, first, np.array(terms), tube.times[self._held], path[:, n:], inputs, forecast, tube, reason, True
        )

    def _adapted(self, guess: Course) -> Course:
        """Return an earlier course with as many steps as the present ones have."""
        tube, rows = guess.tube, np.minimum(np.arange(len(self._path) + 1), len(guess.inputs))
        times = self._origin.time + self._config.period * np.arange(len(rows))
        centers = np.vstack([self._origin.measured, tube.centers[rows[1:]]])
        tube = LinearTube(times, centers, tube.radii[rows], tube.normals, tube.normal_radii[rows])
        return replace(guess, tube=tube, input_radii=guess.input_radii[rows[1:] - 1])

    def _checked(self, course: Course) -> Course:
        """A course is not clear if it goes where the data say nothing."""
        models, inputs = self._backup.models, np.vstack([self._inputs, course.inputs])
        inputs = inputs[1 - models.input_lags - len(course.inputs) :]
        try:
            self._dynamics.require_excitation(models, course.forecast, Plan(self._states[::-1], inputs, 0 * inputs))
        except NoTubeError as error:
            return replace(course, reason=error.reason, is_clear=False)
        return course
