"""The node's episodes: a line in the log for each, the journal, and rosbag2's snapshots."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ccg_monitor.errors import InputError
from ccg_monitor.journal.recorder import Recorder
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.reasons import Hint, Reason
from ccg_monitor.ros.discovery import message_class
from ccg_monitor.ros.inputs import check_name


class Journal:
    def __init__(self, node: Any, monitor: ManagedMonitor) -> None:
        self._node, self._client, self._call = node, None, None
        if name := monitor.config.journal.snapshot_service:
            try:
                service_type = message_class("rosbag2_interfaces/srv/Snapshot")
            except InputError as error:
                raise InputError(f"journal.snapshot_service cannot be called: {error}") from error
            self._client = node.create_client(service_type, check_name(node, "journal.snapshot_service", name))
        self.recorder = Recorder(monitor, lambda line: node.get_logger().info(line), self._snap)

    def hints(self) -> Iterator[Reason]:
        if self.recorder.writer and self.recorder.writer.trouble:
            yield Hint.NOT_JOURNALED(why=self.recorder.writer.trouble)
        answer = self._call.result() if self._call is not None and self._call.done() else None
        if self._client and not (self._client.service_is_ready() and (answer is None or answer.success)):
            yield Hint.NO_SNAPSHOT(name=self._client.srv_name)

    def close(self) -> None:
        self.recorder.close()
        if self._client:
            self._node.destroy_client(self._client)

    def _snap(self) -> None:
        if self._client and self._client.service_is_ready():
            if self._call is not None:
                self._client.remove_pending_request(self._call)
            self._call = self._client.call_async(self._client.srv_type.Request())
