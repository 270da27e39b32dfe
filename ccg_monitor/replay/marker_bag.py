"""The node's topics as an MCAP file, on the log's own time, to play beside the log."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ccg_monitor.logs.stream import SECOND
from ccg_monitor.markers import Marker, draw
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.surroundings.finding import Status

TOPICS = {
    "safe": "std_msgs/msg/Bool",
    "status": "diagnostic_msgs/msg/DiagnosticArray",
    "margin": "std_msgs/msg/Float64",
    "time_to_violation": "std_msgs/msg/Float64",
    "markers": "visualization_msgs/msg/MarkerArray",
}
LEVELS = {Status.SAFE: 0, Status.WARNING: 1, Status.UNSAFE: 2, Status.UNKNOWN: 3}
NO_BYTES = np.empty(0, np.uint8)


class MarkerBag:
    """The file appears on ``close``. ``start`` is the log's first time, in nanoseconds."""

    def __init__(self, path: Path, monitor: ManagedMonitor, start: int) -> None:
        self._path, self._monitor, self._start = path, monitor, start
        self._store = get_typestore(Stores.ROS2_HUMBLE)
        self._folder = path.with_suffix("")
        self._writer = Writer(self._folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.open()
        self._connections = {
            name: self._writer.add_connection(f"/ccg_monitor/{name}", type_name, typestore=self._store)
            for name, type_name in TOPICS.items()
        }

    def close(self) -> None:
        self._writer.close()
        (self._folder / self._path.name).replace(self._path)
        (self._folder / "metadata.yaml").unlink()
        self._folder.rmdir()

    def write(self, time: int, verdict: Verdict) -> None:
        now = self._start + time
        stamp = self._monitor.clock.state_time(now / SECOND)
        stamp = now / SECOND if math.isnan(stamp) else stamp
        picture = draw(self._monitor, verdict)
        header, lifetime = self._header(stamp, picture.frame), self._time("Duration", picture.lifetime)
        pairs = [self._make("diagnostic_msgs/KeyValue", key, str(value)) for key, value in verdict.values().items()]
        entry = LEVELS[verdict.status], "ccg_monitor", verdict.status.value, "", pairs
        contents = {
            "safe": (verdict.status is Status.SAFE,),
            "status": (self._header(stamp, ""), [self._make("diagnostic_msgs/DiagnosticStatus", *entry)]),
            "margin": (float(verdict.margin),),
            "time_to_violation": (float(verdict.time_to_violation),),
            "markers": ([self._marker(marker, header, lifetime) for marker in picture.markers],),
        }
        for name, fields in contents.items():
            data = self._store.serialize_cdr(self._store.types[TOPICS[name]](*fields), TOPICS[name])
            self._writer.write(self._connections[name], max(now, 0), data)

    def _make(self, name: str, *fields: Any, **named: Any) -> Any:
        return self._store.types[name.replace("/", "/msg/")](*fields, **named)

    def _time(self, kind: str, seconds: float) -> Any:
        return self._make(
            f"builtin_interfaces/{kind}", *divmod(round(min(max(seconds, 0), 2**31 - 1) * SECOND), SECOND)
        )

    def _header(self, stamp: float, frame: str) -> Any:
        return self._make("std_msgs/Header", self._time("Time", stamp), frame)

    def _marker(self, marker: Marker, header: Any, lifetime: Any) -> Any:
        point = self._store.types["geometry_msgs/msg/Point"]
        upright = self._make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
        return self._make(
            "visualization_msgs/Marker",
            header=header,
            ns=marker.ns,
            id=marker.id,
            type=marker.type,
            action=marker.action,
            pose=self._make("geometry_msgs/Pose", point(*marker.position), upright),
            scale=self._make("geometry_msgs/Vector3", *marker.scale),
            color=self._make("std_msgs/ColorRGBA", *marker.color),
            lifetime=lifetime,
            frame_locked=True,
            points=[point(*row) for row in marker.points.tolist()],
            colors=[],
            texture_resource="",
            texture=self._make("sensor_msgs/CompressedImage", self._header(0.0, ""), "", NO_BYTES),
            uv_coordinates=[],
            text=marker.text,
            mesh_resource="",
            mesh_file=self._make("visualization_msgs/MeshFile", "", NO_BYTES),
            mesh_use_embedded_materials=False,
        )
