"""The clock of a replay: messages go in as they were recorded, and a verdict is asked for every period."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ccg_monitor.errors import InputError
from ccg_monitor.guard.decision import Decision
from ccg_monitor.logs.stream import SECOND, Message, Stream
from ccg_monitor.messages.feed import Topic
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.prediction.audit import Audit
from ccg_monitor.reasons import Unknown, internal_error
from ccg_monitor.surroundings.finding import Status

LONGEST_ANSWER = SECOND // 5  # that a recorded guard is taken to need for a command
LONGEST_SILENCE = 36_000  # periods that get a verdict; the rest of a longer gap is skipped


class Advice(NamedTuple):
    """What the guard would have answered to a command of the log."""

    time: int
    decision: Decision
    state: Sequence[float] | None
    sent: Sequence[float]  # what really went to the base
    is_guarded: (
        bool  # whether the log has both a guard's input and its output, so that this may differ from the command
    )


class Listener(Protocol):
    """Takes the results. ``time`` is nanoseconds since the log's first message."""

    def verdict(self, time: int, verdict: Verdict) -> None: ...
    def audit(self, audit: Audit) -> None: ...
    def decision(self, advice: Advice) -> None: ...
    def warn(self, text: str) -> None: ...


class Player:
    """Plays one stream. A verdict sees every message up to its time, and none after."""

    def __init__(self, monitor: ManagedMonitor, topics: Sequence[Topic], listener: Listener) -> None:
        self._monitor, self._topics, self._listener = monitor, topics, listener
        self._period = round(monitor.config.period * SECOND)
        self._vetted = "guard" if any(topic.role == "guard" for topic in topics) else "input"
        self._read: set[Topic] = set()
        self._unread: set[Topic] = set()
        self._start = self._due = 0
        self._advice: Advice | None = None  # that waits for what was really sent

    def play(self, stream: Stream, until: float | None = None) -> None:
        self._start = self._due = last = stream.start
        stop = 2**80 if until is None else stream.start + round(until * SECOND)
        for message in stream.messages:
            last = message.time
            if last > stop:
                break
            self._step_through(last - 1)
            self._deliver(message)
        self._step_through(min(max(last, stream.end or last), stop))
        self._hand_over()
        for topic in self._topics:
            if topic in self._unread - self._read and topic.key:
                raise InputError(f"no message of {topic.name} can be decoded: they do not match their type")
        for audit in self._monitor.finish():
            self._listener.audit(audit)

    def _step_through(self, end: int) -> None:
        if end < self._due:
            return
        steps = (end - self._due) // self._period + 1
        for _ in range(min(steps, LONGEST_SILENCE)):
            self._step()
            self._due += self._period
        if steps > LONGEST_SILENCE:
            skipped = (steps - LONGEST_SILENCE) * self._period
            self._listener.warn(
                f"the log's time jumps: there are no verdicts for {skipped / SECOND:.6g} s of silence from "
                f"{(self._due - self._start) / SECOND:.1f} s on"
            )
            self._due += skipped

    def _hand_over(self) -> None:
        advice, self._advice = self._advice, None
        if advice is not None:
            self._listener.decision(advice._replace(sent=self._monitor.command))

    def _step(self) -> None:
        if self._advice and self._due - self._start - self._advice.time > LONGEST_ANSWER:
            self._hand_over()
        try:
            verdict = self._monitor.step(self._due / SECOND)
        except InputError:
            raise
        except Exception as error:  # as in the node: a fault gives unknown, and the next period is tried afresh
            verdict = Verdict(Status.UNKNOWN, internal_error(error))
            self._listener.warn(f"an internal error gave unknown: {type(error).__name__}: {error}")
        self._listener.verdict(self._due - self._start, verdict)
        for audit in verdict.audits + verdict.published:
            self._listener.audit(audit)

    def _deliver(self, message: Message) -> None:
        topic, received = self._topics[message.request], message.time / SECOND
        if message.data is None:
            self._monitor.reject(topic, reason := Unknown.UNDECODABLE(topic=topic.name), received)
            self._warn_of(topic, reason, received)
            return
        try:
            try:
                if self._monitor.config.guard.enabled and topic.role == self._vetted:
                    self._hand_over()
                    decision, time = (
                        self._monitor.advise(message.type, message.data, received),
                        message.time - self._start,
                    )
                    self._advice = Advice(time, decision, self._monitor.state, (), self._vetted == "guard")
            finally:
                self._monitor.deliver(topic, message.type, message.data, received)
                if topic.role == "input":
                    self._hand_over()
        except InputError as error:
            if topic not in self._read:
                raise
            self._warn_of(topic, str(error), received)
        self._read.add(topic)

    def _warn_of(self, topic: Topic, reason: str, received: float) -> None:
        if topic not in self._unread:
            self._listener.warn(f"{reason} (first at {received - self._start / SECOND:.1f} s)")
        self._unread.add(topic)
