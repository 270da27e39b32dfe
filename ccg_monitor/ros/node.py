"""The lifecycle node: a shell that hands messages to the monitor and publishes what it answers."""

from __future__ import annotations

import itertools
import math
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from std_srvs.srv import SetBool, Trigger

from ccg_monitor.config import Config, definition
from ccg_monitor.errors import InputError
from ccg_monitor.markers import draw
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.model_file import check_target
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reasons import NO_REASON, Hint, Reason, Unknown, internal_error
from ccg_monitor.ros.executor import fire
from ccg_monitor.ros.health import HealthReport
from ccg_monitor.ros.inputs import Inputs, check_name
from ccg_monitor.ros.journal import Journal
from ccg_monitor.ros.keeper import Keeper
from ccg_monitor.ros.nav2 import Bond, answer_every_transition, installed
from ccg_monitor.ros.outputs import Outputs
from ccg_monitor.ros.pacing import Pacing
from ccg_monitor.ros.parameters import NODE_NAME, Parameters
from ccg_monitor.ros.relay import Relay, stall
from ccg_monitor.ros.speed_limit import SpeedLimit
from ccg_monitor.surroundings.finding import Status

POLL_INTERVAL = 0.1  # seconds between looks for new publishers
LONGEST_PAUSE = 0.5  # seconds for which the ROS clock may stand still


@dataclass(frozen=True)
class _Configured:
    """What exists from configuration until clean-up."""

    monitor: ManagedMonitor
    inputs: Inputs
    relay: Relay | None
    pacing: Pacing
    journal: Journal
    speed_limit: SpeedLimit | None
    toggle: Any  # Nav2's service, or None


class MonitorNode(LifecycleNode):
    """Configured, it listens and learns. Active, it also gives verdicts and guards. Otherwise it says `unknown`."""

    def __init__(self, arguments: Sequence[str] = ()) -> None:
        """Raise ``InputError`` for parameters that cannot work. ``arguments`` are those that rclpy was given."""
        try:
            super().__init__(NODE_NAME, allow_undeclared_parameters=True)  # zones can be added while it runs
        except RuntimeError as error:
            raise InputError(f"ROS cannot start the node: {error}") from error
        self._parts: _Configured | None = None
        self._idle = Unknown.UNCONFIGURED()  # why there are no verdicts; empty while active
        self._error = NO_REASON  # since the last cycle
        self._refusal: InputError | None = None
        self._verdict = Verdict(Status.UNKNOWN, self._idle)
        self._last_cycle = self._clock_moved = self._polled = time.monotonic()
        self._last_now = 0.0
        self.arrival = 0.0  # of the message that is being heard, if the executor knows it
        self.owed: dict[Callable[[], None], None] = {}  # jobs for the executor, in order
        self._is_cycling = False
        self._lesson: Iterator[None] | None = None  # the learning that is under way

        answer_every_transition(self)
        self._settings = Parameters(self, arguments, self._apply)
        self._outputs, self._keeper = Outputs(self), Keeper()
        self._health = HealthReport(self)
        self._bond = None if self._settings.config.node.autostart else Bond(self, POLL_INTERVAL)
        self._offer(Trigger, "~/reset", self._reset)
        self._offer(Trigger, "~/clear_map", self._clear_map)
        self._offer(Trigger, "~/save_model", self._save_model)
        self._offer(SetBool, "~/bypass_guard", self._bypass_guard)

        # Whichever clock first goes on by a period starts a cycle: fast simulations get every verdict, and a
        # paused one still gets an answer.
        steady, period = Clock(clock_type=ClockType.STEADY_TIME), self._settings.config.period
        self._ros_timer: Any = self.create_timer(period, lambda: self._cycle(self._steady_timer))
        self._steady_timer: Any = self.create_timer(period, lambda: self._cycle(self._ros_timer), clock=steady)
        # Waking up costs more than the chores, so they follow a cycle unless the period is too long for that.
        self._chore_timer = self.create_timer(1.5 * POLL_INTERVAL, self._do_chores, clock=steady)

        if self._settings.config.node.autostart:
            if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                raise self._refusal or RuntimeError(self._error)
            self.trigger_activate()
        self._last_cycle = time.monotonic()
        self._health_due = self._last_cycle + 0.5

    def now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def close(self) -> None:
        """Stop the base, if guarding, and publish a last verdict that is not `safe`."""
        self._stand_down(Unknown.SHUT_DOWN())
        self._outputs.flush()
        self._put_away()

    def _put_away(self) -> None:
        if self._parts:
            self._parts.journal.close()
            if self._parts.speed_limit:
                self._parts.speed_limit.close()
            self._keeper.put_away(self._parts.monitor)
            for hint in self._keeper.hints():
                self.get_logger().error(hint)

    def refuse(self, topic: str, error: Exception) -> None:
        """Make the next verdict `unknown`, since a message was lost."""
        self._error = Unknown.UNUSABLE(topic=topic, why=f"rclpy cannot convert a message ({error})")
        self._health.trouble(self._error)

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            self._parts = self._build(self._settings.config)
        except InputError as error:
            self._refusal = error
            self._idle = Unknown.MISCONFIGURED(why=error)
            self.get_logger().error(self._idle)
            return TransitionCallbackReturn.FAILURE
        except Exception as error:  # rclpy would swallow it
            self._fail(error)
            return TransitionCallbackReturn.FAILURE
        self._idle = Unknown.INACTIVE()
        for timer in (self._ros_timer, self._steady_timer):
            timer.timer_period_ns = round(self._settings.config.period * 1e9)
            timer.reset()
        self._last_cycle = time.monotonic()
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._idle, self._verdict = NO_REASON, Verdict(Status.UNKNOWN, Unknown.STARTING())
        if self._relay:
            self._relay.open()
        if self._bond:
            self._bond.form()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._stand_down(Unknown.INACTIVE())
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._take_apart(Unknown.UNCONFIGURED())

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._take_apart(Unknown.UNCONFIGURED())

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._take_apart(Unknown.SHUT_DOWN())

    @property
    def _relay(self) -> Relay | None:
        return self._parts.relay if self._parts else None

    def _build(self, config: Config) -> _Configured:
        monitor = ManagedMonitor(config.values(), robot=self.get_namespace().strip("/") or socket.gethostname())
        if self._keeper.hand_over(monitor):
            self.get_logger().info("Kept the model from before the clean-up")
        elif file := config.learning.file:
            if Path(file).expanduser().exists():
                self.get_logger().info(f"Loaded the model of {file}")
            else:
                self.get_logger().warning(f"There is no {file} yet: learning from scratch")
        if config.model == "linear":
            import_module("scipy.spatial")  # for the markers: now, so that no cycle waits for it
        name = config.guard.enabled and config.nav2.toggle_service
        toggle_type = name and check_name(self, "nav2.toggle_service", name) and installed("nav2_msgs/srv/Toggle")
        with ExitStack() as undo:
            journal = undo.enter_context(closing(Journal(self, monitor)))
            inputs = undo.enter_context(closing(Inputs(self, monitor, self._fail)))
            limit = undo.enter_context(closing(SpeedLimit(self, config))) if config.path.topic else None
            relay = Relay(self, monitor, self._fail, journal.recorder.decision) if config.guard.enabled else None
            undo.pop_all()
        pacing = Pacing(inputs.use_clouds, relay.serve if relay else inputs.pause, self._cycle_if_due)
        inputs.pause = pacing.pause
        toggle = self._offer(toggle_type, config.nav2.toggle_service, self._toggle) if toggle_type else None
        return _Configured(monitor, inputs, relay, pacing, journal, limit, toggle)

    def _stand_down(self, reason: Reason) -> None:
        self._idle = reason
        try:
            if self._relay:
                self._relay.shut(reason)
        finally:
            self._publish(Verdict(Status.UNKNOWN, reason))
            if self._bond:
                self._bond.end()

    def _take_apart(self, reason: Reason) -> TransitionCallbackReturn:
        self._stand_down(reason)
        self._put_away()
        parts, self._parts, self._lesson = self._parts, None, None
        if parts:
            parts.inputs.close()
            if parts.relay:
                parts.relay.close()
            if parts.toggle:
                self.destroy_service(parts.toggle)
        return TransitionCallbackReturn.SUCCESS

    def _apply(self, config: Config, changed: list[str]) -> None:
        if self._parts is None:
            return
        for key in changed:
            if not definition(key).live:
                raise InputError(f"{key} cannot change while the node is configured: restart it, or clean it up first")
        if "learning.file" in changed and config.learning.file:
            self._keeper.wait()
            check_target(Path(config.learning.file))
        if changed:
            self._parts.monitor.reconfigure(config)
            self._parts.inputs.subscribe_to_tf()

    def _cycle(self, other_timer: Any) -> None:
        other_timer.reset()
        began, self._is_cycling = time.monotonic(), True
        try:
            verdict = Verdict(Status.UNKNOWN) if self._parts is None else self._judge(self._parts, began)
        finally:
            self._is_cycling = False
        self._publish(Verdict(Status.UNKNOWN, self._idle) if self._idle else verdict)
        self._health.count_cycle(time.monotonic() - began)
        self._last_cycle = began
        if self._parts:
            self._record(self._parts)
        self.owed |= dict.fromkeys((self._use_clouds, self._study))
        if began - self._polled > POLL_INTERVAL / 2:
            self.owed[self._do_chores] = None

    def _cycle_if_due(self) -> None:
        for timer in () if self._is_cycling else (self._ros_timer, self._steady_timer):
            fire(timer)

    def _study(self) -> None:
        """Do one piece of the learning, and leave the next until the messages and timers have had their turn."""
        lesson, self._lesson = self._lesson, None
        try:
            lesson = lesson or (self._parts.monitor.study(self.now()) if self._parts else None)
            for _ in itertools.islice(lesson or (), 1):
                self._lesson, self.owed[self._study] = lesson, None
        except Exception as error:
            self._fail(error)

    def _use_clouds(self) -> None:
        if self._parts:
            self._parts.pacing.after_verdict(self._parts.monitor.config)

    def _record(self, parts: _Configured) -> None:
        try:
            parts.journal.recorder.verdict(self.now(), self._verdict)
        except Exception as error:  # which is no reason to stop the robot
            self._health.trouble(Hint.NOT_JOURNALED(why=repr(error)), error)

    def _judge(self, parts: _Configured, began: float) -> Verdict:
        verdict, relay = Verdict(Status.UNKNOWN), parts.relay
        try:
            parts.pacing.before_verdict(parts.monitor.config)
            verdict = parts.monitor.step(self.now())
            if relay:
                relay.send_unasked(verdict.decision)
        except Exception as error:
            self._fail(error)
        fault = self._clock_fault(began, self.now())
        fault = self._error or self._overrun(began) or fault
        self._error = NO_REASON
        if relay:
            try:
                relay.note_fault(fault, began)
            except Exception as error:
                self._fail(error)
        return Verdict(Status.UNKNOWN, fault) if fault else verdict

    def _clock_fault(self, steady: float, now: float) -> Reason:
        if now != self._last_now:
            self._last_now, self._clock_moved = now, steady
        if now == 0:
            return Unknown.NO_CLOCK()
        return Unknown.CLOCK_PAUSED() if steady - self._clock_moved > LONGEST_PAUSE else NO_REASON

    def _overrun(self, began: float) -> Reason:
        period = self._settings.config.period
        took = time.monotonic() - began
        if reason := Unknown.OVERRUN(seconds=took) if took > period else stall(began - self._last_cycle, period):
            self._health.trouble(reason)
        return reason

    def _fail(self, error: Exception) -> None:
        """Make the next verdict `unknown`."""
        self._error = internal_error(error)
        self._health.trouble(self._error, error)

    def _publish(self, verdict: Verdict) -> None:
        self._verdict = verdict
        self._outputs.publish(verdict, self._relay.status() if self._relay else {})
        self._outputs.publish_tube(verdict.tube, self._parts.monitor.state_frame if self._parts else "")
        if self._parts and self._parts.speed_limit:
            allowed, fastest = self._parts.monitor.speed_on_path
            self._parts.speed_limit.publish(math.nan if self._idle else allowed, fastest)
        if self._parts and self._outputs.markers_are_wanted:
            try:
                self._outputs.publish_markers(draw(self._parts.monitor, verdict))
            except Exception as error:
                self._health.trouble(Hint.NO_MARKERS(error=error), error)

    def _do_chores(self) -> None:
        self._chore_timer.reset()
        self._polled, parts = time.monotonic(), self._parts
        if self._bond:
            self._bond.beat()
        ends = [end for end in (parts.inputs, parts.relay) if end] if parts else []
        try:
            for end in ends:
                end.poll()
            if parts:
                self._keeper.save_if_due(parts.monitor)
        except Exception as error:
            self._fail(error)
        if self._polled >= self._health_due:
            self._health_due = max(self._health_due + 1.0, self._polled + 0.5)
            self._health.publish(
                parts.monitor if parts else None,
                self._verdict,
                [hint for end in (*ends, self._keeper, *([parts.journal] if parts else [])) for hint in end.hints()],
                parts.journal.recorder.counts if parts else {},
            )

    def _offer(self, service_type: Any, name: str, serve: Callable[[_Configured, Any], str]) -> Any:
        """Offer a service whose answer is what ``serve`` returns, or a failure with what it raises."""

        def respond(request: Any, response: Any) -> Any:
            try:
                if self._parts is None:
                    raise InputError(self._idle)
                response.message, response.success = serve(self._parts, request), True
            except InputError as error:
                response.message = str(error)
            except Exception as error:
                self._fail(error)
                response.message = self._error
            self.get_logger().info(f"{name}: {response.message}")
            return response

        return self.create_service(service_type, name, respond)

    def _reset(self, parts: _Configured, request: Any) -> str:
        parts.monitor.reset()
        return "forgot what was learned"

    def _clear_map(self, parts: _Configured, request: Any) -> str:
        parts.monitor.clear_map()
        return "forgot the obstacles and the doubts"

    def _save_model(self, parts: _Configured, request: Any) -> str:
        if not (file := parts.monitor.config.learning.file):
            raise InputError("set learning.file to say where the model goes")
        self._keeper.wait()
        parts.monitor.save(file)
        return f"saved the model to {file}"

    def _bypass_guard(self, parts: _Configured, request: Any) -> str:
        parts.monitor.bypass = request.data
        return "every command passes" if request.data else "guarding"

    def _toggle(self, parts: _Configured, request: Any) -> str:
        return self._bypass_guard(parts, SetBool.Request(data=not request.enable))
