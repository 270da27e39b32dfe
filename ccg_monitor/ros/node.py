"""The lifecycle node: a shell that hands messages to the monitor and publishes what it answers."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from std_srvs.srv import SetBool, Trigger

from ccg_monitor.config import Config, definition
from ccg_monitor.errors import InputError
from ccg_monitor.markers import draw
from ccg_monitor.messages.feed import Feed
from ccg_monitor.monitor.model_file import load_model, save_model
from ccg_monitor.monitor.monitor import Monitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.ros.health import HealthReport
from ccg_monitor.ros.inputs import Inputs
from ccg_monitor.ros.outputs import Outputs
from ccg_monitor.ros.parameters import NODE_NAME, Parameters
from ccg_monitor.surroundings.finding import Status

if TYPE_CHECKING:
    from ccg_monitor.ros.relay import Relay

POLL_INTERVAL = 0.1  # seconds between looks for new publishers
LONGEST_PAUSE = 0.5  # seconds for which the ROS clock may stand still
LONGEST_STALL = 0.25  # seconds, or a period if that is more, by which a cycle may start late

UNCONFIGURED = "the node is not configured: configure and activate it, or set node.autostart"
INACTIVE = "the node is inactive: activate it"
STARTING = "the node has just started: the first verdict comes after one period"
STOPPED = "the node has shut down: start it again"
NO_CLOCK = "no time on /clock: publish it, or set use_sim_time to false"
PAUSED = "/clock stands still: resume the simulation or the bag"
OVERRUN = "overrun: {}; free the processor, lengthen period, or shorten horizon or window"


@dataclass(frozen=True)
class _Configured:
    """What exists from configuration until clean-up."""

    monitor: Monitor
    inputs: Inputs
    relay: Relay | None


class MonitorNode(LifecycleNode):
    """Configured, it listens and learns. Active, it also gives verdicts and guards. Otherwise it says `unknown`."""

    def __init__(self, arguments: Sequence[str] = ()) -> None:
        """Raise ``InputError`` for parameters that cannot work. ``arguments`` are those that rclpy was given."""
        try:
            super().__init__(NODE_NAME, allow_undeclared_parameters=True)  # zones can be added while it runs
        except RuntimeError as error:
            raise InputError(f"ROS cannot start the node: {error}") from error
        self._parts: _Configured | None = None
        self._idle = UNCONFIGURED  # why there are no verdicts; empty while active
        self._error = ""  # since the last cycle
        self._refusal: InputError | None = None
        self._verdict = Verdict(Status.UNKNOWN, self._idle)
        self._last_cycle = self._clock_moved = self._polled = time.monotonic()
        self._last_now = 0.0

        self._settings = Parameters(self, arguments, self._apply)
        self._outputs = Outputs(self)
        self._health = HealthReport(self)
        self._offer(Trigger, "~/reset", self._reset)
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
        self._stand_down(STOPPED)
        self._outputs.flush()

    def on_configure(self, state: Any) -> Any:
        try:
            self._parts = self._build(self._settings.config)
        except InputError as error:
            self._refusal = error
            self._idle = f"the node cannot be configured: {error}"
            self.get_logger().error(self._idle)
            return TransitionCallbackReturn.FAILURE
        except Exception as error:  # rclpy would swallow it
            self._fail(error)
            return TransitionCallbackReturn.FAILURE
        self._idle = INACTIVE
        for timer in (self._ros_timer, self._steady_timer):
            timer.timer_period_ns = round(self._settings.config.period * 1e9)
            timer.reset()
        self._last_cycle = time.monotonic()
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        self._idle, self._verdict = "", Verdict(Status.UNKNOWN, STARTING)
        if self._relay:
            self._relay.open()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        self._stand_down(INACTIVE)
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        return self._take_apart(UNCONFIGURED)

    def on_error(self, state: Any) -> Any:
        return self._take_apart(UNCONFIGURED)

    def on_shutdown(self, state: Any) -> Any:
        return self._take_apart(STOPPED)

    @property
    def _relay(self) -> Relay | None:
        return self._parts.relay if self._parts else None

    def _build(self, config: Config) -> _Configured:
        monitor = Monitor(config)
        if file := config.learning.file:
            if Path(file).expanduser().exists():
                load_model(monitor, file)
                self.get_logger().info(f"Loaded the model of {file}")
            else:
                self.get_logger().warning(f"There is no {file} yet: learning from scratch. ~/save_model writes it")
        feed = Feed(monitor)
        relay = None
        if monitor.guard:
            from ccg_monitor.ros.relay import Relay

            relay = Relay(self, monitor, monitor.guard, feed, self._fail)
        return _Configured(monitor, Inputs(self, monitor, feed, self._fail), relay)

    def _stand_down(self, reason: str) -> None:
        self._idle = reason
        try:
            if self._relay:
                self._relay.shut(reason)
        finally:
            self._publish(Verdict(Status.UNKNOWN, reason))

    def _take_apart(self, reason: str) -> Any:
        self._stand_down(reason)
        parts, self._parts = self._parts, None
        if parts:
            parts.inputs.close()
            if parts.relay:
                parts.relay.close()
        return TransitionCallbackReturn.SUCCESS

    def _apply(self, config: Config, changed: list[str]) -> None:
        if self._parts is None:
            return
        for key in changed:
            if not definition(key).live:
                raise InputError(f"{key} cannot change while the node is configured: restart it, or clean it up first")
        if changed:
            self._parts.monitor.reconfigure(config)
            self._parts.inputs.subscribe_to_tf()

    def _cycle(self, other_timer: Any) -> None:
        other_timer.reset()
        began = time.monotonic()
        verdict = Verdict(Status.UNKNOWN) if self._parts is None else self._judge(self._parts, began)
        self._publish(Verdict(Status.UNKNOWN, self._idle) if self._idle else verdict)
        self._health.count_cycle(time.monotonic() - began)
        self._last_cycle = began
        if began - self._polled > POLL_INTERVAL / 2:
            self._do_chores()

    def _judge(self, parts: _Configured, began: float) -> Verdict:
        verdict = Verdict(Status.UNKNOWN)
        try:
            if parts.relay:
                parts.monitor.catch_up(self.now())
                parts.relay.serve()
            verdict = parts.monitor.step(self.now())
            if parts.relay:
                parts.relay.serve()
        except Exception as error:
            self._fail(error)
        now = self.now()
        fault = self._clock_fault(began, now)
        fault = self._error or self._overrun(began) or fault
        self._error = ""
        if parts.relay:
            try:
                parts.relay.recheck(now, fault)
            except Exception as error:
                self._fail(error)
                fault = self._error
                parts.relay.recheck(now, fault)
        return Verdict(Status.UNKNOWN, fault) if fault else verdict

    def _clock_fault(self, steady: float, now: float) -> str:
        if now != self._last_now:
            self._last_now, self._clock_moved = now, steady
        if now == 0:
            return NO_CLOCK
        return PAUSED if steady - self._clock_moved > LONGEST_PAUSE else ""

    def _overrun(self, began: float) -> str:
        period = self._settings.config.period
        took, late = time.monotonic() - began, began - self._last_cycle - period
        if took <= period and late <= max(period, LONGEST_STALL):
            return ""
        reason = OVERRUN.format(
            f"the verdict took {took:.3f} s" if took > period else f"the node stalled for {late:.2f} s"
        )
        self._health.trouble(reason)
        return reason

    def _fail(self, error: Exception) -> None:
        """Make the next verdict `unknown`."""
        self._error = f"internal error ({type(error).__name__}): {error}; please report it with the node's log"
        self._health.trouble(self._error, error)

    def _publish(self, verdict: Verdict) -> None:
        self._verdict = verdict
        self._outputs.publish(verdict, self._relay.status() if self._relay else {})
        if self._parts and self._outputs.markers_are_wanted:
            try:
                self._outputs.publish_markers(draw(self._parts.monitor, verdict))
            except Exception as error:
                self._health.trouble(f"the markers cannot be drawn: {error!r}", error)

    def _do_chores(self) -> None:
        self._chore_timer.reset()
        self._polled, parts = time.monotonic(), self._parts
        ends = [end for end in (parts.inputs, parts.relay) if end] if parts else []
        try:
            for end in ends:
                end.poll()
        except Exception as error:
            self._fail(error)
        if self._polled >= self._health_due:
            self._health_due = max(self._health_due + 1.0, self._polled + 0.5)
            self._health.publish(
                parts.monitor if parts else None, self._verdict, [hint for end in ends for hint in end.hints()]
            )

    def _offer(self, service_type: Any, name: str, serve: Callable[[_Configured, Any], str]) -> None:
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

        self.create_service(service_type, name, respond)

    def _reset(self, parts: _Configured, request: Any) -> str:
        parts.monitor.reset()
        return "forgot what was learned"

    def _save_model(self, parts: _Configured, request: Any) -> str:
        if not (file := parts.monitor.config.learning.file):
            raise InputError("set learning.file to say where the model goes")
        save_model(parts.monitor, file)
        return f"saved the model to {file}"

    def _bypass_guard(self, parts: _Configured, request: Any) -> str:
        if parts.relay is None:
            raise InputError("there is no guard: set guard.enabled")
        parts.relay.guard.bypass = request.data
        return "every command passes" if request.data else "guarding"
