"""A single-threaded executor that survives its callbacks and spends little on each message."""

from __future__ import annotations

import contextlib
import time
import traceback
from collections.abc import Callable
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription
from rclpy.timer import Timer

from ccg_monitor.ros import backlog

EVENT_INTERVAL = 1.0  # seconds between looks for what only rclpy waits for, such as a publisher that does not match
LONGEST_WAIT = 0.1  # seconds, so that a signal is noticed
FRESH = 0.01  # seconds for which the backlog is not looked at again


def take(subscription: Any, refuse: backlog.Refuse) -> None:
    """Hand a waiting message to a subscription's callback."""
    if (taken := backlog.fetch(subscription, refuse)) and taken[0] is not None:
        subscription.callback(taken[0])


def fire(timer: Any) -> None:
    """Call a timer's callback if it is due. An earlier callback may have reset it."""
    with timer.handle:
        if not timer.handle.is_timer_ready():
            return
        timer.handle.call_timer()
    timer.callback()


class LeanExecutor(SingleThreadedExecutor):
    """Waits for messages and timers itself, and leaves requests and events to rclpy.

    rclpy builds a wait set and a task for every message, and never frees a callback group whose message it could not
    convert. ``refuse`` is told of the topic and the error of such a message. A subscription is left alone while its
    attribute ``is_resting`` is true. Those with ``is_backlog`` are emptied before each other callback, and meanwhile
    ``node.arrival`` tells when the present message came, if that is known. The keys of ``node.owed`` are jobs,
    which are done after the messages and timers.
    """

    def __init__(self, node: Any, refuse: backlog.Refuse) -> None:
        super().__init__()
        self._node, self._refuse = node, refuse
        self._events_due = self._requests_due = self._caught_up = 0.0
        self._counts = (0, 0)
        self._wait_set: Any = None
        self.add_node(node)
        # rclpy wakes the executor after every callback, for the sake of other threads. There are none.
        with contextlib.suppress(AttributeError):
            self._guard.trigger = lambda: None

    def can_execute(self, entity: Any) -> bool:
        return not isinstance(entity, Subscription | Timer) and super().can_execute(entity)

    def spin_once(self, timeout_sec: float | None = None) -> None:
        owed, seconds = self._node.owed, LONGEST_WAIT if timeout_sec is None else timeout_sec
        subscriptions, timers = self._wait(0.0 if owed else seconds)
        self._attempt(self._catch_up)
        for subscription in subscriptions:
            if not getattr(subscription, "is_backlog", False):
                self._run(take, subscription, self._refuse)
        for timer in timers:
            self._run(fire, timer)
        for job in list(owed):
            del owed[job]
            self._run(job)
        if (now := time.monotonic()) >= self._events_due or self._is_asked(now):
            self._events_due = now + EVENT_INTERVAL
            self._attempt(self._serve, now + LONGEST_WAIT / 4)

    def shutdown(self, timeout_sec: float | None = None) -> bool:
        self._wait_set = None
        return bool(super().shutdown(timeout_sec))

    def _wait(self, seconds: float) -> tuple[list[Any], list[Any]]:
        """Return the subscriptions and the timers that are ready."""
        subscriptions = [one for one in self._node.subscriptions if not getattr(one, "is_resting", False)]
        timers = list(self._node.timers)
        if self._wait_set is None or self._counts != (len(subscriptions), len(timers)):
            self._counts = len(subscriptions), len(timers)
            self._wait_set = rclpy_implementation.WaitSet(
                len(subscriptions), 0, len(timers), 0, 0, 0, self.context.handle
            )
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        wait_set.wait(round(seconds * 1e9))
        return (
            [one for index, one in enumerate(subscriptions) if wait_set.is_ready("subscription", index)],
            [one for index, one in enumerate(timers) if wait_set.is_ready("timer", index)],
        )

    def _run(self, work: Callable[..., object], *arguments: Any) -> None:
        if time.monotonic() - self._caught_up > FRESH:
            self._attempt(self._catch_up)
        self._attempt(work, *arguments)

    def _catch_up(self) -> None:
        node, is_wall_clock = self._node, not self._node.get_clock().ros_time_is_active
        subscriptions = [one for one in node.subscriptions if getattr(one, "is_backlog", False)]
        for arrival, subscription, message in backlog.waiting(subscriptions, self._refuse, is_wall_clock=is_wall_clock):
            node.arrival = arrival
            self._attempt(subscription.callback, message)
        node.arrival, self._caught_up = 0.0, time.monotonic()

    def _is_asked(self, now: float) -> bool:
        """Tell whether a service has a request. They are many, so they are looked at only now and then."""
        if now < self._requests_due:
            return False
        services = list(self._node.services)
        requests = rclpy_implementation.WaitSet(0, 0, 0, 0, len(services) + 1, 0, self.context.handle)
        requests.clear_entities()
        for service in services:
            requests.add_service(service.handle)
        if services:
            requests.wait(0)
        is_asked = any(requests.is_ready("service", index) for index in range(len(services)))
        self._requests_due = now + LONGEST_WAIT * (not is_asked)
        return is_asked

    def _attempt(self, work: Callable[..., object], *arguments: Any) -> None:
        try:
            work(*arguments)
        except InvalidHandle:  # an earlier callback has destroyed it
            pass
        except Exception:
            self._node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)

    def _serve(self, deadline: float) -> None:
        with contextlib.suppress(TimeoutException):
            while time.monotonic() < deadline:
                handler = self.wait_for_ready_callbacks(timeout_sec=0.0)[0]
                handler()
                handler.result()
