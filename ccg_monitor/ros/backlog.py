"""Small messages that all count, such as states: they wait in DDS, and are taken together before any other work.

So a slow computer never judges by an old state while newer ones queue, and a fast one does not wake for each.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

from ccg_monitor.monitor.managed import OLDEST

DEPTH = 256  # messages; enough for 1 kHz, since the node wakes at least every 0.1 s
CREDIBLE = 60.0  # seconds; an arrival that is longer ago was noted on another clock

Refuse = Callable[[str, Exception], None]


def fetch(subscription: Any, refuse: Refuse) -> tuple[Any, int] | None:
    """Return a waiting message, and the nanoseconds at which it arrived. One that cannot be converted is None."""
    with subscription.handle:
        try:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        except Exception as error:
            refuse(subscription.topic_name, error)
            return None, 0
    return taken and (taken[0], taken[1].get("received_timestamp") or 0)


def waiting(subscriptions: list[Any], refuse: Refuse, *, is_wall_clock: bool) -> list[tuple[float, Any, Any]]:
    """Return each message with its subscription, in the order of their arrival. That is 0 where it is not known.

    Some middlewares note no arrival, or only the moment of taking. Their subscriptions go on waking the node.
    """
    found = []
    for subscription in subscriptions:
        for arrival, message in _drain(subscription, refuse):
            subscription.is_resting = is_wall_clock and arrival > 0
            found.append((arrival * is_wall_clock, subscription, message))
    return sorted(found, key=lambda one: one[0])


def _drain(subscription: Any, refuse: Refuse) -> Iterator[tuple[float, Any]]:
    for _ in range(DEPTH):
        now = time.time_ns()
        if (taken := fetch(subscription, refuse)) is None:
            return
        if taken[0] is not None:
            age = 1e-9 * (now - taken[1])
            yield 1e-9 * now - min(age, OLDEST) if 0 < age < CREDIBLE else 0.0, taken[0]
