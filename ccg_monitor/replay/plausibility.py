"""Signs that a log was misread or needs attention, which no single message shows."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ccg_monitor.config import Config
from ccg_monitor.logs.stream import SECOND, Log, Message
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.reasons import Hint
from ccg_monitor.replay.selection import READINGS

STATE, INPUT = 0, 1  # positions among the requests
TURN_STEP = SECOND // 5  # a turn is measured over at least this long, so that jitter does not count
FEW_TURNS = 5
LIVE_HINTS = (Hint.OTHER_CLOCK.word, Hint.RELEARNING.word)  # their advice is for a running node


def watched(messages: Iterator[Message], log: Log, config: Config) -> Iterator[Message]:
    """Pass on a table's messages, and warn of a yaw in degrees and of files that share no moment."""
    meanings, fields = READINGS[config.model].columns.get("state", ()), config.state.fields
    yaw = fields[meanings.index("yaw")] if "yaw" in meanings and len(fields) == len(meanings) else ""
    spans: dict[int, tuple[int, int]] = {}
    before, fast = (0, math.nan), 0
    for message in messages:
        if message.request in (STATE, INPUT):
            spans[message.request] = spans.get(message.request, (message.time,))[0], message.time
        if yaw and message.request == STATE and (math.isnan(before[1]) or message.time - before[0] >= TURN_STEP):
            angle, seconds = message.data[yaw], (message.time - before[0]) / SECOND
            # Radians that wrap take large steps, and those that do not grow large, but neither do both.
            fast += abs(angle) > math.tau + 1 and abs(angle - before[1]) > math.tau * seconds
            before = message.time, angle
            if fast >= FEW_TURNS:
                log.warn(
                    f"{yaw!r} seems to be in degrees, but is read as radians, in which the robot spins more than once "
                    f"a second; if so, name it '{yaw}:deg' in state.fields"
                )
                yaw = ""
        yield message
    if len(spans) == 2 and spans[INPUT][0] < spans[INPUT][1]:
        (state_first, state_last), (input_first, input_last) = spans[STATE], spans[INPUT]
        if input_first > state_last or input_last < state_first:
            log.warn(
                f"the states ({state_first / SECOND:.1f} to {state_last / SECOND:.1f} s) and the commands "
                f"({input_first / SECOND:.1f} to {input_last / SECOND:.1f} s) share no moment; put both on one clock, "
                "or set state.time and input.time"
            )


def clock_offset(ahead: float) -> str:
    """Say how stamps lie to bag time, given the seconds by which they are ahead."""
    if abs(ahead) > 86400:
        return "count from another origin than bag time, as in a simulation"
    return f"are {abs(ahead):.2f} s {'ahead of' if ahead > 0 else 'behind'} bag time"


def hints(monitor: ManagedMonitor) -> Iterator[str]:
    """Yield the monitor's hints, as they apply to a log."""
    clock = monitor.clock
    if clock.differs:
        how = clock_offset(-clock.offset) if clock.rate == 1 else f"run at {clock.rate:.2f} times the rate of bag time"
        yield (
            f"the stamps on {monitor.config.state.topic} {how}. The replay allows for it; for the node, synchronise "
            "the clocks, or set use_sim_time in a simulation"
        )
    yield from (hint for hint in monitor.health().hints if hint.cause not in LIVE_HINTS)
