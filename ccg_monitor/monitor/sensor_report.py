"""What has been learned of the sensors, and what their user should put right."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccg_monitor.config.surroundings import FootprintConfig
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.perception.observations import Scan
from ccg_monitor.perception.registering.calibration import USUAL_OFFSET
from ccg_monitor.perception.sensor import Sensor
from ccg_monitor.perception.sensors.scans import LEVEL
from ccg_monitor.reasons import Hint, Reason
from ccg_monitor.surroundings.base import Surroundings


@dataclass(frozen=True)
class SensorReport:
    """What has been learned of a sensor."""

    topic: str
    frame: str
    stamp_offset: float  # seconds that are added to its stamps
    sweep: str  # how its beams are measured: "at once", or one after another "as stated" or "reversed"
    mirrored: bool
    mount_error: tuple[float, float, float]  # x, y and yaw of the correction, in the body frame
    least_range: float  # metres; 0 unless surfaces have vanished beyond the stated one
    noise: float  # metres
    residual: float  # of registration, in metres

    def values(self) -> dict[str, object]:
        return {
            name: np.round(value, 3).tolist() if isinstance(value, float | tuple) else value
            for name, value in vars(self).items()
        }


def report(sensor: Sensor) -> SensorReport:
    timing, fit = sensor.alignment.timing, sensor.alignment.mount
    place, yaw = fit.correction
    return SensorReport(
        sensor.rules.source.topic,
        sensor.frame,
        timing.offset,
        ("at once", "as stated", "reversed")[timing.sweep],
        fit.is_mirrored,
        (place.real, place.imag, math.remainder(yaw, math.tau)),
        sensor.silence.least_range,
        sensor.views[-1].optics.noise if sensor.views else 0.0,
        sensor.alignment.registration.residual,
    )


def hints(surroundings: Surroundings[Any]) -> Iterator[Reason]:
    perception = surroundings.perception
    footprint = perception.config.footprint
    is_default = footprint.radius == FootprintConfig.radius
    if (perception.rules or surroundings.zones.constrain) and is_default and not (footprint.points or footprint.topic):
        yield Hint.DEFAULT_FOOTPRINT(radius=footprint.radius)
    if footprint.points and not is_default:
        yield Hint.RADIUS_UNUSED()
    for key, grid in perception.map.given.items():
        if grid.occupied < (source := perception.rules[key].source).occupied:
            yield Hint.BINARY_GRID(topic=source.topic, key=key)
    for sensor in perception.sensors:
        yield from _of_sensor(sensor)


def _of_sensor(sensor: Sensor) -> Iterator[Reason]:
    if sensor.last is None:
        return
    (observation, stated), topic, key = sensor.last, sensor.rules.source.topic, sensor.key
    mount = sensor.alignment.mount.corrected(stated)
    if sensor.alignment.mount.is_mirrored:
        yield Hint.SCAN_MIRRORED(topic=topic)
    if sensor.alignment.mount.correction != Pose():
        place = mount.origin.real, mount.origin.imag, math.atan2(mount.matrix[1, 0], mount.matrix[0, 0])
        yield Hint.MOUNT_CORRECTED(topic=topic, key=key, mount=[round(value, 2) + 0.0 for value in place])
    elif stated.assumed:
        yield Hint.MOUNT_ASSUMED(topic=topic, frame=sensor.frame, key=key)
    if (late := sensor.alignment.agreement.lateness - sensor.alignment.timing.offset) > 3 * USUAL_OFFSET:
        yield Hint.STAMPS_OFF(topic=topic, seconds=late)
    if isinstance(observation, Scan) and abs(mount.level) > LEVEL and mount.height > 0:
        yield Hint.LASER_TILTED(topic=topic, metres=mount.height / abs(mount.level))
    if sensor.silence.blind.any():
        yield Hint.SECTOR_BLIND(topic=topic)
    if isinstance(observation, Scan):
        setting, value = f"{key}.ignore_angles", sensor.own.parts.sectors(observation.angle_increment)
    else:
        setting, value = "footprint.mask", sensor.own.parts.polygon(mount.origin)
    if value:
        yield Hint.OWN_PARTS(topic=topic, setting=setting, value=value)
