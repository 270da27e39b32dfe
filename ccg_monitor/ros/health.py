"""What the node says about itself: /diagnostics, and the log."""

from __future__ import annotations

import math
import time
import traceback
from collections.abc import Iterable, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reasons import Reason
from ccg_monitor.ros.outputs import diagnostic
from ccg_monitor.surroundings.finding import Status

REPEAT_AFTER = 5.0  # seconds between log lines about the same trouble
MOST_REMEMBERED = 1000


class HealthReport:
    def __init__(self, node: Any) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._since = time.monotonic()
        self._cycle_times: list[float] = []
        self._troubles = 0
        self._logged: dict[str, float] = {}
        self._last_verdict = ("", "")

    def count_cycle(self, seconds: float) -> None:
        self._cycle_times.append(seconds)

    def trouble(self, reason: Reason, error: Exception | None = None) -> None:
        """Count an error or an overrun, and log it unless one with the same cause has just been logged."""
        self._troubles += 1
        if self._is_news(reason, REPEAT_AFTER):
            self._node.get_logger().error(
                "\n".join([reason, *(traceback.format_tb(error.__traceback__) if error else ())])
            )

    def publish(
        self, monitor: ManagedMonitor | None, verdict: Verdict, hints: Iterable[Reason], events: Mapping[str, int]
    ) -> None:
        now, times, hints = time.monotonic(), self._cycle_times, list(hints)
        values: dict[str, object] = {
            "status": verdict.status.value,
            "verdict_rate": f"{len(times) / (now - self._since):.1f}",
            "cycle_ms_mean": f"{1e3 * sum(times) / max(len(times), 1):.2f}",
            "cycle_ms_max": f"{1e3 * max(times, default=0.0):.2f}",
            "errors": self._troubles,
        }
        self._since, self._cycle_times = now, []
        if monitor is not None:
            health = monitor.health()
            hints += health.hints
            values |= {
                "state_rate": f"{health.state_rate:.1f}",
                "input_rate": f"{health.input_rate:.1f}",
                "clock": health.clock,
                "window_samples": health.samples,
                "confidence": monitor.config.confidence,
                "audited_coverage": f"{health.covered / health.checked if health.checked else math.nan:.4f}",
                "audit_checked": health.checked,
                "audit_covered": health.covered,
                "published_coverage": f"{health.published_covered / (health.published_checked or math.nan):.4f}",
                "published_checked": health.published_checked,
                "published_covered": health.published_covered,
                "tracks_coverage": f"{health.tracks_covered / (health.tracks_checked or math.nan):.4f}",
                "tracks_checked": health.tracks_checked,
                "calibration_scale": f"{health.scale:.2f}",
                "changes_of_dynamics": health.changes,
            }
            values |= {"profile": health.profile} if monitor.config.profiles else {}
            for name, direction in health.braking.items():
                values[f"allowed_speed_{name}"] = f"{direction.allowed_speed:.2f}"
                values[f"stopping_distance_{name}"] = ", ".join(
                    f"{speed:g}: {way:.3f}" for speed, way in direction.assumed
                )
            for number, sensor in enumerate(health.sensors, 1):
                values |= {f"sensor_{number}_{name}": value for name, value in sensor.values().items()}
        values |= {f"events_{cause}": count for cause, count in events.items()}
        values |= {f"hint_{number}": hint for number, hint in enumerate(hints, 1)}
        worries = ([verdict.reason] if verdict.status is Status.UNKNOWN else []) + hints
        level, message = (DiagnosticStatus.WARN, worries[0]) if worries else (DiagnosticStatus.OK, "monitoring")
        self._publisher.publish(diagnostic(self._node, "health", level, message, values))

        for hint in hints:
            if self._is_news(hint, math.inf):
                self._node.get_logger().warning(hint)
        if (summary := (verdict.status.value, verdict.reason.headline)) != self._last_verdict:
            self._last_verdict = summary
            self._node.get_logger().info(f"{verdict.status.value}: {verdict.reason}".removesuffix(": "))

    def _is_news(self, text: Reason, repeat_after: float) -> bool:
        now, cause = time.monotonic(), text.headline
        if cause in self._logged and now - self._logged[cause] < repeat_after:
            return False
        if len(self._logged) >= MOST_REMEMBERED:
            self._logged.clear()
        self._logged[cause] = now
        return True
