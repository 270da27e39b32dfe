"""The topics that carry a verdict. Every number is cast here: rclpy silently corrupts a field of another type."""

from __future__ import annotations

from array import array
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point
from rclpy.duration import Duration
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Bool, Float64
from visualization_msgs.msg import Marker, MarkerArray

from ccg_monitor.markers import Picture
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.surroundings.finding import Status

LEVELS = {
    Status.SAFE: DiagnosticStatus.OK,
    Status.WARNING: DiagnosticStatus.WARN,
    Status.UNSAFE: DiagnosticStatus.ERROR,
    Status.UNKNOWN: DiagnosticStatus.STALE,
}
DEPTH = 10


def diagnostic(node: Any, name: str, level: bytes, message: str, values: Mapping[str, object]) -> Any:
    """Return a stamped ``DiagnosticArray`` with one entry."""
    owner = node.get_fully_qualified_name()
    entry = DiagnosticStatus(level=level, name=f"{owner.lstrip('/')}: {name}", message=message, hardware_id=owner)
    entry.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    report = DiagnosticArray(status=[entry])
    report.header.stamp = node.get_clock().now().to_msg()
    return report


class Outputs:
    """These are not lifecycle publishers: an inactive monitor says so, rather than leave a last `safe` standing."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._safe = node.create_publisher(Bool, "~/safe", DEPTH)
        self._status = node.create_publisher(DiagnosticArray, "~/status", DEPTH)
        self._margin = node.create_publisher(Float64, "~/margin", DEPTH)
        self._time_to_violation = node.create_publisher(Float64, "~/time_to_violation", DEPTH)
        self._tube = node.create_publisher(PointCloud2, "~/tube", DEPTH)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 1)
        # Making these objects costs several times as much as filling them.
        self._marker_pool: list[Any] = []
        self._point_pool: list[Any] = []

    def publish(self, verdict: Verdict, further_values: Mapping[str, object]) -> None:
        margin, time_to_violation = float(verdict.margin), float(verdict.time_to_violation)
        values = {**verdict.values(), **further_values}
        if self._safe.get_subscription_count():
            self._safe.publish(Bool(data=verdict.status is Status.SAFE))
        self._status.publish(diagnostic(self._node, "verdict", LEVELS[verdict.status], verdict.status.value, values))
        for publisher, number in ((self._margin, margin), (self._time_to_violation, time_to_violation)):
            if publisher.get_subscription_count():
                publisher.publish(Float64(data=number))

    def publish_tube(self, tube: Tube | None, frame: str) -> None:
        """The stamp is that of the state which the tube starts from. Without a tube, the cloud is empty."""
        if not self._tube.get_subscription_count():
            return
        cloud = PointCloud2(is_dense=True)
        cloud.header.frame_id, cloud.header.stamp = frame, self._node.get_clock().now().to_msg()
        if tube is not None:
            table = tube.table()
            cloud.header.stamp = Time(seconds=max(float(tube.times[0]), 0.0)).to_msg()
            (cloud.height, cloud.width), (cloud.row_step, cloud.point_step) = table.shape, table.strides
            cloud.fields = [
                PointField(name=name, offset=8 * index, datatype=PointField.FLOAT64, count=1)
                for index, name in enumerate(table.dtype.names or ())
            ]
            cloud.data = array("B", table.tobytes())
        self._tube.publish(cloud)

    def flush(self) -> None:
        """Wait, briefly, until the subscribers have the last flag and status."""
        for publisher in (self._safe, self._status):
            publisher.wait_for_all_acked(Duration(seconds=0.3))

    @property
    def markers_are_wanted(self) -> bool:
        return bool(self._markers.get_subscription_count())

    def publish_markers(self, picture: Picture) -> None:
        count = len(picture.markers)
        self._marker_pool += [Marker(frame_locked=True) for _ in range(count - len(self._marker_pool))]
        needed = sum(len(marker.points) for marker in picture.markers)
        self._point_pool += [Point() for _ in range(needed - len(self._point_pool))]
        points = iter(self._point_pool)
        stamp, lifetime = self._node.get_clock().now().to_msg(), Duration(seconds=picture.lifetime).to_msg()
        for message, marker in zip(self._marker_pool, picture.markers, strict=False):
            message.header.frame_id, message.header.stamp, message.lifetime = picture.frame, stamp, lifetime
            message.ns, message.id, message.text = marker.ns, marker.id, marker.text
            message.type, message.action = marker.type, marker.action
            message.color.r, message.color.g, message.color.b, message.color.a = map(float, marker.color)
            _place(message.scale, *map(float, marker.scale))
            _place(message.pose.position, *map(float, marker.position))
            message.points = [_place(next(points), *row) for row in marker.points.astype(float).tolist()]
        self._markers.publish(MarkerArray(markers=self._marker_pool[:count]))


def _place(point: Any, x: float, y: float, z: float) -> Any:
    point.x, point.y, point.z = x, y, z
    return point
