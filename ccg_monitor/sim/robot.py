"""A ground robot that answers its commands late, slowly and noisily."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccg_monitor.arrays import Array

TICK = 0.01


@dataclass(frozen=True)
class Dynamics:
    """The true behaviour of the base. Each velocity follows v' = clip((gain·u(t − delay) − v) / lag, ±acceleration)."""

    delay: float = 0.1
    lag: float = 0.2
    gain: float = 1.0
    acceleration: float = 1.5  # m/s²
    turn_acceleration: float = 4.0  # rad/s²
    top_speed: float = 2.0
    top_turn: float = 3.0
    speed_noise: float = 0.01  # m/s, on the mean over 0.1 s; it fades out as the robot comes to rest
    turn_noise: float = 0.015  # rad/s, likewise
    watchdog: float = math.inf  # seconds without a command after which the base stops
    holonomic: bool = False
    wheelbase: float = 0.0  # if positive, a car: the third command is a steering angle


class Robot:
    """The true pose (x, y, yaw) and body velocity (forward, sideways, turn). ``dynamics`` may be replaced."""

    def __init__(self, dynamics: Dynamics, pose: Sequence[float] = (0.0, 0.0, 0.0), seed: int = 0) -> None:
        self.dynamics = dynamics
        self.time = 0.0
        self.last_command: tuple[float, ...] = (0.0, 0.0, 0.0)
        self._pose = [float(value) for value in pose]
        self._velocity = [0.0, 0.0, 0.0]
        self._pending: deque[tuple[float, tuple[float, ...]]] = deque()
        self._active: tuple[float, tuple[float, ...]] = (0.0, (0.0, 0.0, 0.0))
        self._random = np.random.default_rng(seed)

    @property
    def pose(self) -> Array:
        return np.array(self._pose)

    @property
    def velocity(self) -> Array:
        return np.array(self._velocity)

    def command(self, values: Sequence[float]) -> None:
        """Send forward speed, sideways speed and turn, now. The base reads what is not finite as zero."""
        self.last_command = tuple(float(v) if math.isfinite(v) else 0.0 for v in values)
        self._pending.append((self.time, self.last_command))

    def advance(self, until: float) -> None:
        while until - self.time > 1e-9:
            self._tick(min(TICK, until - self.time))

    def _target(self) -> tuple[float, float, float]:
        base = self.dynamics
        sent_before = self.time - base.delay + 1e-9
        while self._pending and self._pending[0][0] <= sent_before:
            self._active = self._pending.popleft()
        sent, (forward, sideways, turn) = self._active
        if sent_before - sent > base.watchdog:
            return 0.0, 0.0, 0.0
        if base.wheelbase > 0:
            turn = self._velocity[0] * math.tan(turn) / base.wheelbase
        return (
            _clip(base.gain * forward, base.top_speed),
            _clip(base.gain * sideways, base.top_speed) if base.holonomic else 0.0,
            _clip(base.gain * turn, base.top_turn),
        )

    def _tick(self, seconds: float) -> None:
        base = self.dynamics
        share = 1.0 - math.exp(-seconds / base.lag) if base.lag > 0 else 1.0
        limits = (base.acceleration, base.acceleration, base.turn_acceleration)
        before = self._velocity
        self._velocity = [
            now + _clip(share * (target - now), limit * seconds)
            for now, target, limit in zip(before, self._target(), limits, strict=True)
        ]
        forward, sideways, turn = ((old + new) / 2 for old, new in zip(before, self._velocity, strict=True))
        rolling = min(1.0, math.hypot(forward, sideways) / 0.2 + abs(turn) / 0.5) * math.sqrt(0.1 / seconds)
        noise = (self._random.standard_normal(3) * rolling).tolist()
        forward += noise[0] * base.speed_noise
        sideways += noise[1] * base.speed_noise * base.holonomic
        turn += noise[2] * base.turn_noise
        x, y, yaw = self._pose
        cos, sin = math.cos(yaw + turn * seconds / 2), math.sin(yaw + turn * seconds / 2)
        self._pose = [
            x + (cos * forward - sin * sideways) * seconds,
            y + (sin * forward + cos * sideways) * seconds,
            yaw + turn * seconds,
        ]
        self.time += seconds


def _clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))
