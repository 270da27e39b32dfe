"""The monitor itself."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ccg_monitor.config import Config, definition
from ccg_monitor.dynamics.base import LinearPlant, PlanarPlant, Plant
from ccg_monitor.errors import InputError
from ccg_monitor.guard.guard import Guard
from ccg_monitor.monitor.alarm import Alarm
from ccg_monitor.monitor.verdict import Audit, Health, ModelSummary, Verdict
from ccg_monitor.prediction import saved
from ccg_monitor.prediction.policy import check_policy, foresee
from ccg_monitor.prediction.predictor import NoTubeError, Predictor, stall_reason
from ccg_monitor.prediction.summary import summarise
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.sets import CMCG
from ccg_monitor.surroundings.finding import Finding, Status
from ccg_monitor.surroundings.observations import Observation
from ccg_monitor.surroundings.planar import Surroundings
from ccg_monitor.timeline.clock import JUMP, Clock, Tick
from ccg_monitor.timeline.commands import CommandHistory, Silence
from ccg_monitor.timeline.heartbeat import Pulse
from ccg_monitor.timeline.samples import Command, State
from ccg_monitor.timeline.states import StateHistory

LARGEST_VALUE = 1e12  # beyond this a number is taken for garbage
KEEP = 25.0  # seconds of states and commands, at least
DOUBT_STEPS = 10  # periods after a change of dynamics in which nothing is called safe
CHANGE_HINT_STEPS = 100
REFUTED = 1.5  # residuals this far above what the configured noise allows refute it


class Monitor:
    """Learns from states and commands, and judges once per period where the robot can get.

    Every time that is passed in is on the caller's one clock. Nothing here blocks, and nothing is thread-safe.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.surroundings = Surroundings(config)
        self.state_names, self.input_names = config.state.fields, config.input.fields
        self.clock = Clock(config.state.timeout)
        self.predictor: Predictor | None = None  # once the numbers of states and inputs are known
        self.guard = Guard(self) if config.guard.enabled else None
        self._pulses = {"state": Pulse(), "input": Pulse()}
        self._alarm = Alarm()
        self._audits: list[Audit] = []
        self._early_command: Command | None = None
        self._now = math.nan
        self._changes, self._changed_at = 0, -math.inf
        if config.model == "planar" or (self.state_names and self.input_names):
            self._start()

    def _start(self) -> None:
        config, planar = self.config, self.config.model == "planar"
        plant: Plant = PlanarPlant(config) if planar else LinearPlant(config, self.state_names, self.input_names)
        self._check(config, plant)
        self.state_names, self.input_names = plant.state_names, plant.input_names
        keep = max(KEEP, 300 * config.period)
        states = StateHistory(len(plant.state_names), plant.angles, self.clock, keep, planar=planar)
        setting = "hold" if config.input.silence == "auto" and not planar else config.input.silence
        silence = Silence(setting, config.input.timeout)
        commands = CommandHistory(len(plant.input_names), 0.0 if planar else math.nan, silence, keep)
        self.predictor = Predictor(config, plant, states, commands)

    @staticmethod
    def _check(config: Config, plant: Plant) -> None:
        plant.check(config)
        check_policy(config, len(plant.input_names))

    def reconfigure(self, config: Config) -> None:
        """Change parameters that are live. If that is refused, nothing changes."""
        old = self.config.values()
        for key, value in config.values().items():
            if value != old.get(key, definition(key).default) and not definition(key).live:
                raise InputError(f"{key} cannot change while the monitor runs")
        if self.predictor is not None:
            self._check(config, self.predictor.plant)
        self.surroundings.reconfigure(config)
        self.config, self.clock.timeout = config, config.state.timeout

    def add_state(self, state: State) -> None:
        self._advance(state.received)
        self.state_names = self.state_names or state.names
        pulse, predictor = self._pulses["state"], self._ready()
        if predictor is None:
            pulse.good(state.received)
            return
        fault = _fault(self.config.state.topic, state.values, state.names, self.state_names)
        if fault:
            pulse.bad(state.received, fault)
            return
        states, had_clock = predictor.states, not math.isnan(self.clock.last)
        command_age = self.clock.state_time(state.received) - predictor.commands.latest_time
        tick = self.clock.observe(state.received, state.stamp)
        if tick is Tick.REPEAT:
            pulse.last_heard = state.received
            return
        time = self.clock.last
        if tick is Tick.JUMP or time - states.end > self.patience or (had_clock and state.frame != states.frame):
            self._break_off()
            states.clear()
        if tick is Tick.JUMP or not had_clock:
            command_age = command_age if had_clock else state.received - self._pulses["input"].last_heard
            predictor.commands.restart(time - (command_age if command_age >= 0 else 0.0))
        jumped = states.jumps_to(time, state.values)
        if jumped:
            self._break_off()
        states.frame = state.frame
        states.add(time, state.values, afresh=jumped)
        pulse.good(state.received)

    def add_command(self, command: Command) -> None:
        self.introduce(command)
        pulse, predictor = self._pulses["input"], self.predictor
        if predictor is None:
            self._early_command = command
            return
        fault = self.command_fault(command, self.config.input.topic)
        if fault:
            self.reject("input", fault, command.received)
            return
        if isinstance(predictor.plant, PlanarPlant):
            predictor.plant.learner.steered = command.steered
        predictor.commands.add(self.clock.state_time(command.received), command.values)
        pulse.good(command.received)

    def introduce(self, command: Command) -> None:
        """Take note of a command's time and fields, though not yet that it was sent."""
        self._advance(command.received)
        self.input_names = self.input_names or command.names
        self._ready()

    def command_fault(self, command: Command, topic: str) -> str:
        """Return why a command cannot be used, or nothing."""
        return _fault(topic, command.values, command.names, self.input_names)

    def add_observation(self, observation: Observation) -> None:
        self._advance(observation.received)
        if self.predictor is not None:
            self.surroundings.add(observation, self.predictor.states)

    def reject(self, role: str, reason: str, received: float) -> None:
        """Note a "state" or "input" message that could not be read. The status is unknown until a good one comes."""
        self._pulses[role].bad(received, reason)
        if role == "input" and self.predictor is not None:
            self.predictor.commands.add(self.clock.state_time(received), [math.nan] * len(self.input_names))

    def _ready(self) -> Predictor | None:
        if self.predictor is None and self.state_names and self.input_names:
            self._start()
            if self._early_command is not None:
                self.add_command(self._early_command)
        return self.predictor

    def _advance(self, now: float) -> None:
        """Start the clocks afresh if the caller's has gone back, as when a bag loops."""
        if now < self._now - JUMP:
            self._break_off()
            self.clock.restart()
            self._pulses = {role: Pulse() for role in self._pulses}
            self._changed_at = -math.inf
            if self.predictor is not None:
                self.predictor.states.clear()
        elif now < self._now:
            return
        self._now = now

    def _break_off(self) -> None:
        """What comes next does not continue what came before. The model stays."""
        if self.predictor is not None:
            self._audits += self.predictor.audit(None)
        self.surroundings.forget()

    def catch_up(self, now: float) -> None:
        """Learn from what has come, and audit the predictions that are due. ``step`` does whatever of this is left."""
        self._advance(now)
        if self.predictor is not None:
            self.predictor.learn(self.clock.state_time(now))
            self._audits += self.predictor.audit(self.clock.state_time(now))

    def step(self, now: float) -> Verdict:
        """Catch up, rebuild the model set if that is due, and judge the future."""
        self.catch_up(now)
        config, predictor = self.config, self.predictor
        tube: Tube | None = None
        if predictor is not None:
            predictor.estimator.rebuild_if_due(now, config.rebuild_period)
            if predictor.estimator.changes != self._changes:
                self._changes, self._changed_at = predictor.estimator.changes, now
        faults = [pulse.take_fault() for pulse in self._pulses.values()]
        reason = faults[0] or self.state_trouble(now) or faults[1]
        try:
            if reason or predictor is None:
                raise NoTubeError(reason or f"no command on {config.input.topic} yet: check input.topic")
            tube = foresee(predictor, config, self.clock.state_time(now))
            finding = self.surroundings.check(tube, now, predictor.states, self.state_names)
            if finding.status is Status.SAFE and (doubt := self._doubt(predictor, now)):
                finding = Finding(Status.UNKNOWN, doubt)
        except NoTubeError as error:
            source = "" if reason else self.surroundings.trouble(now)
            finding = Finding(Status.UNKNOWN, f"{error}; also {source}" if source else str(error))
        ahead = finding.contact_time - self.clock.state_time(now) - self.clock.latency
        verdict = Verdict(
            finding.status,
            finding.reason,
            float(finding.margin),
            0.0 if ahead < 0 else float(ahead),
            tube,
            finding.points,
            self._take_audits(),
        )
        return self._alarm.steadied(verdict, now, config.quiet_time)

    @property
    def patience(self) -> float:
        """The longest gap between states that is bridged."""
        return max(self.config.state.timeout, 1.5 * self.config.period)

    def state_trouble(self, now: float) -> str:
        """Return why the last state cannot be relied on, or nothing."""
        pulse, topic, timeout = self._pulses["state"], self.config.state.topic, self.config.state.timeout
        if pulse.fault:
            return pulse.fault
        if math.isnan(pulse.last_good):
            return f"no state on {topic} yet: check state.topic"
        if now - pulse.last_good >= timeout + 1e-9:
            if pulse.last_heard > pulse.last_good + timeout / 2:
                return f"the stamps on {topic} are frozen: check its publisher and its clock"
            return f"{topic} is silent: no state for state.timeout, {timeout:g} s"
        if self.clock.backlog:
            return f"{topic} arrives too late: {self.clock.offset:.1f} s after its stamps"
        return ""

    def refutation(self) -> str:
        """Return how the data contradict the configured noise, or nothing."""
        fit = self.predictor.estimator.fit if self.predictor else None
        if self.predictor is None or fit is None or fit.excess.max() <= REFUTED:
            return ""
        excess = fit.excess
        if self.config.model == "linear":  # messages that come early or late look like noise, which is no fault of it
            samples = self.predictor.estimator.window.samples
            motion = np.sqrt(((samples.targets - samples.states[:, 0]) ** 2).mean(axis=0))
            timing = motion * self._pulses["state"].jitter / self.config.period
            excess = excess / np.hypot(1.0, excess * timing / fit.noise)
        if excess.max() <= REFUTED:
            return ""
        return (
            f"the data refute the configured noise of {self.predictor.plant.signal_names[excess.argmax()]}: make "
            f"it {fit.excess[excess.argmax()]:.2g} times as large, or set noise.kind to auto"
        )

    def _doubt(self, predictor: Predictor, now: float) -> str:
        """Return why a tube that is clear does not yet mean safe, or nothing."""
        if now - self._changed_at < DOUBT_STEPS * self.config.period:
            return (
                f"the dynamics of {predictor.plant.signal_names[predictor.estimator.changed_state]} changed: relearning"
            )
        return self.refutation()

    def _take_audits(self) -> tuple[Audit, ...]:
        audits, self._audits = self._audits, []
        return tuple(audits)

    def finish(self) -> tuple[Audit, ...]:
        """Return the predictions that are still open, at the end of a log."""
        if self.predictor is not None:
            self._audits += self.predictor.audit(None)
        return self._take_audits()

    def reset(self) -> None:
        """Forget what was learned."""
        if self.predictor is not None:
            self.predictor.forget(self.config)

    def state_time(self, now: float) -> float:
        """Return a time of the caller's on the state's clock, which is that of the tubes."""
        return self.clock.state_time(now)

    @property
    def state(self) -> Sequence[float] | None:
        """The last measured state."""
        return self.predictor.states.measured if self.predictor else None

    @property
    def state_frame(self) -> str:
        return self.predictor.states.frame if self.predictor else ""

    @property
    def model_set(self) -> CMCG | None:
        fit = self.predictor.estimator.fit if self.predictor else None
        return fit.models.to_cmcg() if fit else None

    def describe_model(self) -> ModelSummary | None:
        return summarise(self.predictor) if self.predictor else None

    def health(self) -> Health:
        predictor = self.predictor
        return Health(
            state_rate=self._pulses["state"].rate(self._now),
            input_rate=self._pulses["input"].rate(self._now),
            clock="stamp" if self.clock.stamped else "receive",
            samples=predictor.estimator.window.informative if predictor else 0,
            checked=predictor.checked if predictor else 0,
            covered=predictor.covered if predictor else 0,
            scale=float(predictor.scale(self.config).max()) if predictor else 1.0,
            changes=self._changes,
            hints=(*self._hints(), *self.surroundings.hints()),
        )

    def _hints(self) -> list[str]:
        hints = []
        if self.clock.differs:
            hints.append(
                f"the stamps on {self.config.state.topic} are on another clock: {-self.clock.offset:+.2f} s off, at "
                f"{self.clock.rate:.2f} times the rate. In a simulation or on a bag, set use_sim_time; else synchronise"
            )
        if self._now - self._changed_at < CHANGE_HINT_STEPS * self.config.period:
            hints.append("the dynamics changed: the tube is wider while the monitor relearns")
        if self.predictor and self.predictor.stall.lasts:
            hints.append(stall_reason(self.config))
        if self.predictor and self.predictor.estimator.fit and self.predictor.estimator.fit.excess.max() > 1:
            hints.append("the data are noisier than the configured noise: the tube is widened to fit them")
        return hints

    def export_model(self) -> dict[str, Any]:
        """Return what was learned, as plain JSON data."""
        if self.predictor is None or self.predictor.estimator.fit is None:
            raise InputError("there is no model to save: the monitor is still learning")
        return saved.export(self.config, self.predictor)

    def import_model(self, model: Mapping[str, Any]) -> None:
        """Go on from an exported model. If it is refused, nothing changes."""
        content = saved.read(model, self.config)
        if self.predictor is None:
            trial = Monitor(self.config)
            trial.state_names = self.state_names or content.state_names
            trial.input_names = self.input_names or content.input_names
            trial._start()
            trial.import_model(model)
            self.state_names, self.input_names = trial.state_names, trial.input_names
        predictor = self._ready()
        assert predictor is not None
        saved.restore(content, self.config, predictor)


def _fault(topic: str, values: Sequence[float], names: tuple[str, ...], expected: tuple[str, ...]) -> str:
    if len(values) != len(expected) or (names and names != expected):
        return f"the fields on {topic} changed: expected {', '.join(expected)}"
    for name, value in zip(expected, values, strict=True):
        if not abs(value) <= LARGEST_VALUE:
            return f"{name} on {topic} is not a usable number: it is {value}; check its publisher"
    return ""
