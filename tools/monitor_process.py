"""Starts the monitor as a process of its own and listens to it, for the demo, the tests and the benchmarks."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from ccg_monitor.messages.fields import stamp_of

COMMAND = (sys.executable, "-m", "ccg_monitor", "node")


@dataclass(frozen=True)
class Heard:
    """A message of ``~/status`` or ``/diagnostics``."""

    time: float  # time.monotonic()
    stamp: float
    message: str
    values: dict[str, str]

    @classmethod
    def now(cls, array: Any) -> Heard:
        (entry,) = array.status
        return cls(time.monotonic(), stamp_of(array), entry.message, {pair.key: pair.value for pair in entry.values})


class MonitorProcess:
    """A monitor in the namespace of ``node``, which must be spun for ``statuses`` to fill."""

    def __init__(
        self,
        node: Any,
        parameters: Mapping[str, object] | None = None,
        arguments: Sequence[str] = (),
        command: Sequence[str] = COMMAND,
    ) -> None:
        self.statuses: list[Heard] = []
        node.create_subscription(
            DiagnosticArray, "ccg_monitor/status", lambda array: self.statuses.append(Heard.now(array)), 100
        )
        options = ["-r", f"__ns:={node.get_namespace()}", *arguments]
        for key, value in (parameters or {}).items():
            options += ["-p", f"{key}:={json.dumps(value)}"]
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (it is read after the process has ended)
        self.process = subprocess.Popen([*command, "--ros-args", *options], stdout=self._log, stderr=self._log)

    @property
    def log(self) -> str:
        file = self._log.fileno()  # the process shares its position, which must not move
        return os.pread(file, os.fstat(file).st_size, 0).decode(errors="replace")

    def stop(self, number: int = signal.SIGTERM) -> int:
        """End the process, and return its exit status."""
        self.process.send_signal(number)
        try:
            return self.process.wait(20)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()
