"""Three robots as MuJoCo models, and the firmware that turns a command into the targets of their motors.

The body's origin is that of the odometry: x forward, at the height of the axles. The geom `shell` is the footprint
raised to a prism, and the wheels lie within it. Motors are velocity servos with a torque limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

Command = tuple[float, float]  # forward speed; turn rate, or steering angle for a car


@dataclass(frozen=True)
class Robot:
    name: str
    parts: str  # MJCF within the body, but for the shell and the payload
    motors: str  # MJCF actuators
    targets: Callable[[float, float], tuple[float, ...]]  # a command's target for each actuator
    encoders: tuple[str, ...]  # the wheels whose mean turn is the odometry's distance
    wheel_radius: float
    mass: float  # kg, without the wheels
    load_at: tuple[float, float]  # x and z of the payload's centre
    field_of_view: float
    radius: float = 0.0  # of a round footprint
    box: tuple[float, float, float] = (0.0, 0.0, 0.0)  # rear, front and half width of a rectangular one
    laser_x: float = 0.0
    wheelbase: float = 0.0  # of a car
    ramp: float = math.inf  # m/s² by which the firmware lets the commanded speed change
    most_turn: float = 1.2  # rad/s, or rad of steering

    @property
    def half_width(self) -> float:
        return self.radius or self.box[2]

    @property
    def corners(self) -> list[tuple[float, float]]:
        rear, front, side = self.box
        return [(front, side), (rear, side), (rear, -side), (front, -side)]

    @property
    def shell(self) -> str:
        rear, front, side = self.box
        if self.radius:
            return f'type="cylinder" size="{self.radius} 0.05" pos="0 0 0.05"'
        return f'type="box" size="{(front - rear) / 2} {side} 0.05" pos="{(front + rear) / 2} 0 0.05"'


def _wheel(name: str, x: float, y: float, radius: float, mass: float, rotor: float, z: float = 0.0) -> str:
    """``rotor`` is the inertia of motor and gears, as the axle feels it."""
    return f"""<body pos="{x} {y} {z}">
      <joint name="{name}" axis="0 1 0" armature="{rotor}" damping="{rotor / 10}"/>
      <geom class="tyre" size="{radius}" mass="{mass}"/></body>"""


def _chassis(x: float, z: float, size: str, mass: float) -> str:
    return f'<geom type="box" pos="{x} 0 {z}" size="{size}" mass="{mass}"/>'


def _servos(joints: tuple[str, ...], gain: float, torque: float) -> str:
    return "".join(f'<velocity joint="{joint}" kv="{gain}" forcerange="{-torque} {torque}"/>' for joint in joints)


def _differential() -> Robot:
    radius, half_track, mass, wheels = 0.06, 0.15, 12.0, ("left", "right")
    caster = f"""<body pos="-0.14 0 0"><joint axis="0 0 1" damping="0.004" armature="0.0002"/>
      <geom size="0.015" mass="0.1"/>{_wheel("caster", -0.02, 0, 0.03, 0.1, 0.0001, z=0.03 - radius)}</body>"""
    return Robot(
        name="differential",
        parts=_chassis(-0.05, 0.03, "0.12 0.12 0.04", mass)
        + _wheel("left", 0, half_track, radius, 0.4, 0.006)
        + _wheel("right", 0, -half_track, radius, 0.4, 0.006)
        + caster,
        motors=_servos(wheels, 1.0, 1.5),
        targets=lambda speed, turn: ((speed - turn * half_track) / radius, (speed + turn * half_track) / radius),
        encoders=wheels,
        wheel_radius=radius,
        mass=mass,
        load_at=(-0.05, 0.1),
        field_of_view=2 * math.pi,
        radius=0.2,
        ramp=1.5,
    )


def _skid_steer() -> Robot:
    radius, half_track, half_base, mass = 0.09, 0.145, 0.115, 15.0
    places = {"left_front": (1, 1), "left_rear": (-1, 1), "right_front": (1, -1), "right_rear": (-1, -1)}
    lever = 1.5 * half_track  # the wheels scrub in a turn, which such firmware makes up for with a wider track

    def targets(speed: float, turn: float) -> tuple[float, ...]:
        return tuple((speed - side * turn * lever) / radius for _, side in places.values())

    return Robot(
        name="skid-steer",
        parts=_chassis(0, 0.02, "0.19 0.12 0.05", mass)
        + "".join(_wheel(name, x * half_base, y * half_track, radius, 0.5, 0.04) for name, (x, y) in places.items()),
        motors=_servos(tuple(places), 10.0, 5.0),
        targets=targets,
        encoders=tuple(places),
        wheel_radius=radius,
        mass=mass,
        load_at=(0.0, 0.08),
        field_of_view=1.5 * math.pi,
        box=(-0.21, 0.21, 0.165),
    )


def _car() -> Robot:
    radius, half_track, wheelbase, mass, lock = 0.045, 0.1, 0.26, 3.0, 0.55
    sides = {"left": half_track, "right": -half_track}
    knuckles = "".join(
        f"""<body pos="{wheelbase} {y} 0"><joint name="steer_{side}" axis="0 0 1" damping="0.25" armature="0.002"/>
        <geom size="0.01" mass="0.05"/>{_wheel(f"front_{side}", 0, 0, radius, 0.1, 0.0001)}</body>"""
        for side, y in sides.items()
    )

    def targets(speed: float, steering: float) -> tuple[float, ...]:
        curvature = math.tan(max(-lock, min(lock, steering))) / wheelbase
        rolling = (speed * (1 - curvature * y) / radius for y in sides.values())
        return *rolling, *(math.atan2(wheelbase * curvature, 1 - curvature * y) for y in sides.values())

    return Robot(
        name="car",
        parts=_chassis(0.11, 0.015, "0.15 0.07 0.025", mass)
        + "".join(_wheel(side, 0, y, radius, 0.1, 0.0005) for side, y in sides.items())
        + knuckles,
        motors=_servos(tuple(sides), 0.05, 0.25)
        + "".join(f'<position joint="steer_{side}" kp="4" forcerange="-1 1"/>' for side in sides),
        targets=targets,
        encoders=tuple(sides),
        wheel_radius=radius,
        mass=mass,
        load_at=(0.1, 0.06),
        field_of_view=1.5 * math.pi,
        box=(-0.07, 0.33, 0.125),
        laser_x=0.15,
        wheelbase=wheelbase,
        most_turn=lock,
    )


ROBOTS = (_differential(), _skid_steer(), _car())
