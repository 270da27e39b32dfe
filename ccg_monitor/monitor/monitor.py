"""The monitor: messages in; verdicts and the guard's decisions out."""

from __future__ import annotations

import functools
import math
import numbers
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.file import load_parameters
from ccg_monitor.dynamics import KINDS
from ccg_monitor.errors import InputError, MessageError, NoTubeError
from ccg_monitor.geometry.polygons import as_complex
from ccg_monitor.geometry.route import Route
from ccg_monitor.guard.decision import Decision
from ccg_monitor.guard.guard import Guard
from ccg_monitor.guard.safety_filter import SafetyFilter
from ccg_monitor.messages.feed import Feed, Topic
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.monitor import planning
from ccg_monitor.monitor.alarm import Alarm
from ccg_monitor.monitor.model_file import check_target, read_model, write_model
from ccg_monitor.monitor.planning import Verdicts
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.perception.observations import Observation
from ccg_monitor.prediction import saved
from ccg_monitor.prediction.audit import Audit
from ccg_monitor.prediction.policy import check_length, commanded_tube, foresee
from ccg_monitor.prediction.predictor import Predictor
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown
from ccg_monitor.sets import CMCG, checks
from ccg_monitor.surroundings import SURROUNDINGS
from ccg_monitor.surroundings.finding import Finding, Status
from ccg_monitor.surroundings.keep_outs import Constraint
from ccg_monitor.surroundings.linear import LinearSurroundings
from ccg_monitor.timeline.samples import Command
from ccg_monitor.timeline.timeline import Timeline


class Monitor:
    """Learns from states and commands, and judges once per period where the robot can get.

    It has no clock of its own: every time that is passed in is seconds on the caller's. It is not thread-safe.
    What a caller can put right raises a ``ValueError`` that names the cause.
    """

    _robot, _studies_later = "", False

    def __init__(self, parameters: Mapping[str, object] | str | PathLike[str] | None = None) -> None:
        """``parameters`` are dotted keys with their values, or the path of a parameter file."""
        if isinstance(parameters, str | PathLike):
            parameters = load_parameters(Path(parameters).expanduser()).values
        self._parameters = Config.from_values(parameters or {})
        self._profile, self._robot = self._parameters.profile.name, self._parameters.robot or self._robot
        self._config = config = self._parameters.in_profile(self._profile)
        self._timeline = Timeline(config, KINDS[config.model].signals(config), self._break_off)
        self._feed = Feed(self._timeline, self._observe)
        self._surroundings = SURROUNDINGS[config.model](config, self._timeline, self._feed.transforms)
        self._topics = self._feed.topics
        self._guard: Guard | None = None
        if config.is_filtered and isinstance(self._surroundings, LinearSurroundings):
            self._guard = SafetyFilter(config, self._timeline, self._surroundings)
        elif config.guard.enabled:
            self._guard = Guard(config, self._timeline, self._surroundings)
        self._predictor: Predictor | None = None  # once the states and the inputs have their names
        self._predictors: dict[str, Predictor] = {}  # of every profile that has been in force, or was loaded
        self._unknown_profile = self._other_robot = NO_REASON
        self._alarm, self._allowed = Alarm(), math.nan  # the latter is the speed on the published path
        self._audits: list[Audit] = []
        self._start_predictor()
        if config.learning.file and Path(config.learning.file).expanduser().exists():
            self._load(config.learning.file)

    def receive(self, topic: str, type_name: str, message: RosMessage, time: float) -> Decision | None:
        """Take a message. For one of `guard.topic`, return what is to go to the base in its place.

        A message that cannot be read gives `unknown` and raises the error; one for the guard is answered with a stop.
        """
        routes = [route for route in self._topics if route.name == topic]
        decision = None
        for route in routes or [route for route in self._topics if route.name.lstrip("/") == topic.lstrip("/")]:
            if self._guard is not None and route.role == "guard":
                decision = self._vet(self._guard, type_name, message, time)
            else:
                self._deliver(route, type_name, message, time)
        return decision

    def step(self, time: float) -> Verdict:
        """Learn from what has come, audit the tubes that are due, and judge the future. Call it once per period."""
        self._timeline.advance(time)
        if self._predictor is not None:
            self._predictor.watch(self._timeline.clock.state_time(time))
            if self._studies_later:
                self._predictor.react(time)
            else:
                deque(self._study(time), maxlen=0)
        path = self._path(time)
        self._allowed = float(path[1][0]) if path else math.nan
        guard, decision = self._guard, None
        if is_filtered := isinstance(guard, SafetyFilter) and not guard.bypass:
            decision, verdict = guard.recheck(time), self._judge(time, guard.foresee)
            verdict = Verdict(Status.UNKNOWN, guard.doubt) if guard.doubt and verdict.status is Status.SAFE else verdict
        else:
            may_rest = self._config.future.policy != "bounds"
            verdict = self._judge(time, functools.partial(foresee, path=path), may_rest=may_rest)
        verdict = self._alarm.steadied(verdict, time, self._config.quiet_time)
        self._timeline.acknowledge()
        if guard and not is_filtered:
            decision = guard.recheck(time)
        due = self._take_audits()
        audits, published = (tuple(audit for audit in due if audit.published is kind) for kind in (False, True))
        return replace(verdict, audits=audits, published=published, decision=decision)

    def check(self, commands: ArrayLike) -> Verdict:
        """Return the verdict if these commands were sent from now on, a row per period. Nothing changes."""
        timeline = self._timeline
        return self._checked(self._feed.layout.inputs(commands, len(timeline.input_names), timeline.commands.steered))

    def check_many(self, candidates: ArrayLike) -> Verdicts:
        """Judge (N, periods, inputs) commands at once. It is more cautious than ``check``, and never less."""
        timeline, predictor, margins = self._timeline, self._predictor, None
        inputs = self._feed.layout.sequences(candidates, len(timeline.input_names), timeline.commands.steered)
        if predictor is not None and not (timeline.trouble(timeline.now) or self._unknown_profile):
            check_length(predictor, inputs.shape[1])
            margins = planning.bundled_margins(predictor, self._surroundings, timeline.now, inputs)
        if margins is not None:
            return Verdicts(margins > 0, margins)
        verdicts = [self._checked(one) for one in inputs]
        return Verdicts(
            np.array([one.status == "safe" for one in verdicts], bool), np.array([one.margin for one in verdicts])
        )

    def allowed_speed(self, path: ArrayLike) -> float:
        """Return the m/s from which the robot can still stop along (N, 2) points of the state's frame."""
        if self._predictor is None or self._predictor.dynamics.brakes is None:
            raise InputError("allowed_speed is for the planar model")
        points, now = checks.numbers("path", path), self._timeline.now
        if points.ndim != 2 or points.shape[1] != 2 or not len(points) or np.abs(points).max() > 1e8:
            raise InputError(f"path must be rows of x and y in metres, and has the shape {points.shape}")
        if self._timeline.state_trouble(now) or self._unknown_profile or not len(self._timeline.states.series):
            return 0.0
        route = planning.route_of(as_complex(points), self._predictor)
        return float(planning.speeds_along(route, self._predictor, self._surroundings, now)[0])

    def stopping_distance(self, speed: float) -> float:
        """Return the metres that the guard allows for a straight stop, with its reaction. A negative speed reverses."""
        if self._predictor is None or self._predictor.dynamics.brakes is None:
            raise InputError("stopping_distance is for the planar model")
        if isinstance(speed, bool) or not isinstance(speed, numbers.Real) or not abs(speed) < 1e6:
            raise InputError(f"speed must be a finite number of m/s, not {speed!r}")
        creep = self._predictor.dynamics.creep(self._config)
        return self._predictor.dynamics.brakes.distance(self._config, int(speed < 0), abs(float(speed)), creep)

    def add_constraint(self, name: str, function: Constraint) -> None:
        """Keep a smooth function of the state at 0 or above, in verdicts and in the guard (`linear`).

        It takes the state's fields as an array, and returns its value and its gradient. A name replaces its last one.
        """
        if not isinstance(self._surroundings, LinearSurroundings):
            raise InputError("add_constraint is for the linear model; for planar use zones")
        if not callable(function):
            raise InputError(f"the constraint {name} must be a function of the state, not {function!r}")
        self._surroundings.constraints[str(name)] = function

    @property
    def bypass(self) -> bool:
        """While this is true the guard passes every command, and learning goes on."""
        return self._guard is not None and self._guard.bypass

    @bypass.setter
    def bypass(self, value: bool) -> None:
        if self._guard is None:
            raise InputError("there is no guard: set guard.enabled")
        self._guard.bypass = bool(value)

    def clear_map(self) -> None:
        """Forget the obstacles and every doubt of the sensors and the odometry. The model stays."""
        self._surroundings.perception.clear(self._timeline.now)
        self._surroundings.sight.crept = 0.0

    @property
    def model_set(self) -> CMCG | None:
        """The set of models in use; None while learning."""
        fit = self._predictor and self._predictor.estimator.fit
        return fit.models if fit else None

    def save(self, path: str | PathLike[str]) -> None:
        """Write what was learned, for the parameter `learning.file`. Only a saved model is ever replaced."""
        model = self._export()
        check_target(Path(path))
        write_model(model, Path(path))

    def _checked(self, inputs: Array) -> Verdict:
        return self._judge(self._timeline.now, lambda predictor, time: commanded_tube(predictor, time, inputs))

    def _path(self, time: float) -> tuple[Route, Array] | None:
        """Return the published path and the speeds that are allowed along it, if the robot is on one."""
        if self._predictor is None or not len(self._feed.plan.points) or self._timeline.state_trouble(time):
            return None
        route = planning.placed(self._feed.plan, self._predictor, self._feed.transforms)
        return (route, planning.speeds_along(route, self._predictor, self._surroundings, time)) if route else None

    def _start_predictor(self) -> None:
        if self._predictor is None and self._timeline.state_names and self._timeline.input_names:
            self._predictor = self._predictors[self._profile] = (
                self._predictors.get(self._profile) or self._new_predictor()
            )
            self._predictor.resume()
            if self._guard is not None:
                self._guard.predictor = self._predictor

    def _new_predictor(self) -> Predictor:
        return Predictor(self._config, KINDS[self._config.model](self._config, self._timeline))

    def _deliver(self, topic: Topic, type_name: str, message: RosMessage, time: float) -> None:
        try:
            self._feed.push(topic, type_name, message, time)
            if topic.role == "profile":
                self._hear_profile(getattr(message, "data", None), type_name)
        except MessageError as error:
            self._reject(topic, error.reason, time)
            raise
        try:
            self._start_predictor()
        except InputError as error:
            self._reject(topic, reason := Unknown.UNUSABLE(topic=topic.name, why=error), time)
            raise MessageError(reason) from error

    def _hear_profile(self, name: object, type_name: str) -> None:
        topic, known = self._config.profile.topic, self._parameters.profile_names
        if not isinstance(name, str):
            raise MessageError(Unknown.UNUSABLE(topic=topic, why=f"{type_name} is no std_msgs/String"))
        if name.strip() not in ("", *self._parameters.profiles):
            self._hinder(Unknown.UNKNOWN_PROFILE(topic=topic, name=name[:80], known=known))
        elif name.strip() != self._profile or self._unknown_profile:
            self._configure(self._parameters, name.strip())

    def _hinder(self, reason: Reason) -> None:
        self._unknown_profile = reason
        if self._guard is not None:
            self._guard.hindrance = reason

    def _configure(self, parameters: Config, profile: str) -> None:
        """Put parameters and one of their profiles in force. If that is refused, nothing changes."""
        config = parameters.in_profile(profile)
        if self._predictor is not None:
            self._predictor.dynamics.check(config)
        self._surroundings.reconfigure(config)
        self._timeline.reconfigure(config)
        if profile != self._profile and self._predictor is not None:
            self._audits += self._predictor.last_audits()
            self._predictor = None
        self._parameters, self._profile, self._config, self._topics = parameters, profile, config, self._feed.topics
        self._start_predictor()
        for part in (self._predictor, self._guard):
            if part is not None:
                part.config = config
        self._hinder(NO_REASON)

    def _reject(self, topic: Topic, reason: Reason, time: float) -> None:
        if topic.role == "state":
            self._timeline.reject_state(reason, time)
        elif topic.role == "input":
            self._timeline.reject_command(reason, time)
        elif topic.role == "profile":
            self._hinder(reason)

    def _observe(self, observation: Observation) -> None:
        self._timeline.advance(observation.received)
        self._surroundings.perception.add(observation)

    def _command(self, type_name: str, message: RosMessage, time: float) -> Command:
        """Read a command for the guard, which has not been sent."""
        self._timeline.advance(time)
        command = self._feed.command(type_name, message, time)
        self._timeline.name(inputs=command.names)
        self._start_predictor()
        return command

    def _vet(self, guard: Guard, type_name: str, message: RosMessage, time: float) -> Decision:
        try:
            command = self._command(type_name, message, time)
        except InputError as error:
            return guard.refuse(time, Unknown.UNUSABLE(topic=self._config.guard.topic, why=error))
        return guard.vet(command)

    def _break_off(self) -> None:
        """What comes next does not continue what came before. The model stays."""
        if self._predictor is not None:
            self._audits += self._predictor.last_audits()
        self._surroundings.perception.forget()
        self._surroundings.sight.last = None

    def _study(self, time: float) -> Iterator[None]:
        """Do the work that comes in batches, and yield between its pieces. Anything else may be done meanwhile."""
        if (predictor := self._predictor) is None:
            return
        yield from predictor.measure_brakes()
        if predictor.learn() and not predictor.estimator.is_outdated:
            yield
        predictor.rebuild(time)
        for audits in predictor.audits(self._timeline.clock.state_time(time), may_skip=self._studies_later):
            self._audits += audits
            yield
            yield from predictor.measure_brakes()

    def _take_audits(self) -> tuple[Audit, ...]:
        audits, self._audits = self._audits, []
        return tuple(audits)

    def _judge(self, time: float, predict: Callable[[Predictor, float], Tube], *, may_rest: bool = False) -> Verdict:
        clock, predictor = self._timeline.clock, self._predictor
        if trouble := self._timeline.trouble(time) or self._unknown_profile:
            return Verdict(Status.UNKNOWN, trouble)
        if predictor is None:
            reason = Unknown.NO_COMMAND(topic=self._config.input.topic)
            return Verdict(Status.UNKNOWN, reason.and_also(self._surroundings.trouble(time)))
        try:
            tube = predict(predictor, clock.state_time(time))
        except NoTubeError as error:
            if not (may_rest and (resting := predictor.dynamics.resting_tube(self._config, clock.state_time(time)))):
                return Verdict(Status.UNKNOWN, error.reason.and_also(self._surroundings.trouble(time)))
            tube = resting
        finding = self._surroundings.check(tube, time)
        if finding.status is Status.SAFE and (doubt := predictor.doubt(time)):
            finding = Finding(Status.UNKNOWN, doubt)
        ahead = float(finding.contact_time - clock.state_time(time) - clock.latency)
        figures = float(finding.margin), 0.0 if ahead < 0 else ahead
        return Verdict(finding.status, finding.reason, *figures, tube, finding.points, finding.unit, finding.states)

    def _export(self) -> dict[str, object]:
        if not any(predictor.estimator.fit for predictor in self._predictors.values()):
            raise InputError("there is no model to save: the monitor is still learning")
        perception = self._surroundings.perception
        sensors = perception.map.recalled | {
            (sensor.key, sensor.frame): {"name": [sensor.key, sensor.frame], **sensor.alignment.memory(sensor.last[1])}
            for sensor in perception.sensors
            if sensor.last and sensor.views and sensor.views[-1].optics.has_shape
        }
        return saved.export(self._robot, self._predictors, list(sensors.values()))

    def _load(self, path: str) -> None:
        model = read_model(path)
        try:
            self._restore(model)
        except InputError as error:
            raise InputError(f"the saved model {path} is refused: {error}") from error

    def _restore(self, model: Mapping[str, object]) -> None:
        """Profiles that the parameters do not name are kept too, so that the next save loses nothing."""
        content = saved.read(model, self._config)
        self._timeline.name(content.state_names, content.input_names)
        predictors = {name: self._new_predictor() for name in content.profiles}
        for name, predictor in predictors.items():
            saved.restore(content, name, predictor)
        self._predictors, self._predictor, self._robot = predictors, None, self._robot or content.robot
        self._start_predictor()
        self._other_robot = NO_REASON if content.robot in ("", self._robot) else Hint.OTHER_ROBOT(name=content.robot)
        sensors = () if self._other_robot else content.sensors
        self._surroundings.perception.map.recalled = {tuple(sensor["name"]): sensor for sensor in sensors}
