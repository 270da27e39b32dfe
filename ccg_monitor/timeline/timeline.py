"""States and commands as they arrive, put on one clock, and whether they can be relied on."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown
from ccg_monitor.timeline.clock import JUMP, Clock, Tick
from ccg_monitor.timeline.commands import CommandHistory, Silence
from ccg_monitor.timeline.heartbeat import Heartbeat
from ccg_monitor.timeline.lateness import Lateness
from ccg_monitor.timeline.samples import Command, State
from ccg_monitor.timeline.states import StateHistory

LARGEST_VALUE = 1e12  # beyond this a number is taken for garbage
KEEP = 25.0  # seconds of states, at least
COMMANDS_KEPT = 3  # times as long, since late states answer old commands


@dataclass(frozen=True)
class Signals:
    """What a robot's states and commands are. Names that are empty are taken from the first message."""

    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    angles: tuple[str, ...]  # the states that wrap
    history: type[StateHistory]
    first_command: float  # what is in force before any command has come; NaN if that is not known
    silence: str  # as `input.silence`


class Timeline:
    """Every time that is passed in is on the caller's clock.

    ``on_break`` is called when what comes next does not continue what came before, while the history is still whole.
    """

    def __init__(self, config: Config, signals: Signals, on_break: Callable[[], None]) -> None:
        self.config, self._signals, self._on_break = config, signals, on_break
        self.clock = Clock(config.state.timeout)
        self.lateness = Lateness(self.clock)
        self.now = math.nan  # the latest time that was passed in
        self._began = math.inf
        self.state_beat, self.input_beat = Heartbeat(), Heartbeat()
        self._keep = max(KEEP, 300 * config.period)
        self._name_states(signals.state_names)
        self._name_inputs(signals.input_names)

    def reconfigure(self, config: Config) -> None:
        self.config, self.clock.timeout = config, config.state.timeout

    def name(self, states: tuple[str, ...] = (), inputs: tuple[str, ...] = ()) -> None:
        """Give the states and the inputs their names, unless they have some."""
        if states and not self.state_names:
            self._name_states(states)
        if inputs and not self.input_names:
            self._name_inputs(inputs)

    def _name_states(self, names: tuple[str, ...]) -> None:
        angles = [index for index, name in enumerate(names) if name in self._signals.angles]
        self.state_names, self.states = names, self._signals.history(len(names), angles, self.clock, self._keep)

    def _name_inputs(self, names: tuple[str, ...]) -> None:
        silence = Silence(self._signals.silence, self.config.input.timeout)
        self.input_names = names
        self.commands = CommandHistory(len(names), self._signals.first_command, silence, COMMANDS_KEPT * self._keep)

    def advance(self, now: float) -> None:
        """Start the clocks afresh if the caller's has gone back, as when a bag loops."""
        if now < self.now - JUMP:
            self._on_break()
            self.clock.restart()
            self.states.clear()
            self.commands.restart(now)
            self._began = now
            self.state_beat, self.input_beat = Heartbeat(), Heartbeat()
        elif now < self.now:
            return
        self.now, self._began = now, min(now, self._began)

    @property
    def age(self) -> float:
        """Seconds for which commands have been listened to."""
        return self.now - self._began

    def add_state(self, state: State) -> None:
        self.advance(state.received)
        self.name(states=state.names)
        if fault := _fault(self.config.state.topic, state.values, state.names, self.state_names):
            self.state_beat.bad(state.received, fault)
            return
        states, had_clock = self.states, not math.isnan(self.clock.last)
        expected = self._command_time(state.received)
        tick = self.clock.observe(state.received, state.stamp)
        if tick is Tick.REPEAT:
            self.state_beat.last_heard = state.received
            return
        time, longest_gap = self.clock.last, max(self.config.state.timeout, 1.5 * self.config.period)
        self.lateness.follow(tick, self.commands.latest_time)
        if had_clock and (tick is Tick.JUMP or time - states.end > longest_gap or state.frame != states.frame):
            self._on_break()
            states.clear()
        if tick is Tick.JUMP:
            self.commands.shift(time - max(expected, self.commands.latest_time))
        jumped = states.jumps_to(time, state.values)
        if jumped:
            self._on_break()
        states.frame, states.pivot = state.frame, state.pivot
        states.add(time, state.values, afresh=jumped)
        self.state_beat.good(state.received)

    def reject_state(self, reason: Reason, received: float) -> None:
        self.state_beat.bad(received, reason)

    def add_command(self, command: Command) -> None:
        """Note a command that went to the base."""
        self.advance(command.received)
        self.name(inputs=command.names)
        if fault := self.command_fault(command, self.config.input.topic):
            self.reject_command(fault, command.received)
            return
        self._note_command(command.received, command.values)
        self.commands.steered = command.steered
        self.input_beat.good(command.received)

    def command_fault(self, command: Command, topic: str) -> Reason:
        return _fault(topic, command.values, command.names, self.input_names)

    def reject_command(self, reason: Reason, received: float) -> None:
        """Note that the base got a command which is not known."""
        self.input_beat.bad(received, reason)
        self._note_command(received, [math.nan] * len(self.input_names))

    def _note_command(self, received: float, values: Sequence[float]) -> None:
        is_first = math.isnan(self.clock.last) and not self.commands.has_any
        self.commands.add(self._command_time(received), values)
        if is_first and self.age < self.config.input.timeout:  # it may have been in force before anything was heard
            self.commands.restart(received)

    def _command_time(self, received: float) -> float:
        """Until a state has shown its clock, commands are kept on the caller's."""
        return received if math.isnan(self.clock.last) else self.clock.state_time(received)

    @property
    def frame(self) -> str:
        return self.states.frame

    @property
    def end(self) -> float:
        return self.states.end

    @property
    def pivot(self) -> complex:
        return self.states.pivot

    def locate(self, stamp: float, received: float) -> float:
        return self.clock.locate(stamp, received)

    def gap_at(self, time: float) -> float:
        times = self.states.series.times
        after = int(times.searchsorted(time - 1e-6))
        return float(times[after] - times[after - 1]) if 0 < after < len(times) else math.inf

    def pose(self, time: float) -> Array | None:
        return self.states.pose(time)

    def poses(self, times: Array) -> Array:
        return self.states.series.interpolate(times)

    def state_trouble(self, now: float) -> Reason:
        """Return why the last state cannot be relied on."""
        beat, topic, timeout = self.state_beat, self.config.state.topic, self.config.state.timeout
        if beat.fault:
            return beat.fault
        if math.isnan(beat.last_good):
            return Unknown.NO_STATE(topic=topic)
        if now - beat.last_good >= timeout + 1e-9:
            if beat.last_heard > beat.last_good + timeout / 2:
                return Unknown.STATE_FROZEN(topic=topic)
            return Unknown.STATE_SILENT(topic=topic, seconds=timeout)
        return NO_REASON

    def trouble(self, now: float) -> Reason:
        """Return what is wrong with the states or the commands, or has been since ``acknowledge``."""
        state, command = self.state_beat, self.input_beat
        return state.passing_fault or self.state_trouble(now) or command.fault or command.passing_fault

    def acknowledge(self) -> None:
        self.state_beat.acknowledge()
        self.input_beat.acknowledge()

    def hints(self) -> Iterator[Reason]:
        if self.clock.differs:
            yield Hint.OTHER_CLOCK(topic=self.config.state.topic, seconds=-self.clock.offset, rate=self.clock.rate)


def _fault(topic: str, values: Sequence[float], names: tuple[str, ...], expected: tuple[str, ...]) -> Reason:
    if len(values) != len(expected) or (names and names != expected):
        return Unknown.FIELDS_CHANGED(topic=topic, fields=", ".join(expected))
    for name, value in zip(expected, values, strict=True):
        if not abs(value) <= LARGEST_VALUE:
            return Unknown.NOT_A_NUMBER(field=name, topic=topic, value=value)
    return NO_REASON
