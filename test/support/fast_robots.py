"""A car with tyres and a drone with a tilt limit. Neither is linear, and neither is what the monitor assumes."""

import math
from collections import deque

import numpy as np

from ccg_monitor.monitor.managed import ManagedMonitor

PERIOD, TICKS, GRAVITY = 0.1, 10, 9.81
AXES = ("vx", "vy", "vz")


class Car:
    """A single-track model with saturating tyres and a slow servo, under a speed controller or a bare throttle."""

    def __init__(self, random, *, wheelbase=0.33, top_speed=3.0, grip=0.8, throttle=False, pose_noise=0.0):
        self.random, self.length, self.top, self.grip = random, wheelbase, top_speed, grip
        self.throttle, self.pose_noise = throttle, pose_noise
        self.pose, self.velocity, self.angle = np.zeros(3), np.zeros(3), 0.0
        self.values = {"scan.topic": "", "input.fields": ["speed", "steering_angle"]}
        self.lock = min(0.4, 0.9 * grip * GRAVITY * wheelbase / top_speed**2)

    def pick(self):
        speed = self.random.uniform(0.3, 1.0) * (1.0 if self.throttle else self.top)
        return np.array([speed, self.random.choice([0.0, 1.0, 1.0]) * self.random.uniform(-self.lock, self.lock)])

    def tick(self, command, dt):
        (v, slip, turn), half, most = self.velocity, self.length / 2, self.grip * GRAVITY / 2
        self.angle += dt * np.clip((command[1] + 0.005 - self.angle) / 0.08, -3.0, 3.0)
        rolling = max(v, 1.0)
        front = most * math.tanh(7 * (v * self.angle - slip - half * turn) / rolling)
        rear = most * math.tanh(10 * (half * turn - slip) / rolling)
        push = 1.2 * (1.1 * self.top * command[0] - v) if self.throttle else np.clip(4 * (command[0] - v), -4.0, 3.0)
        push += slip * turn - front * math.sin(self.angle) - 0.2 * math.tanh(10 * v)
        change = np.array([push, front + rear - v * turn, (front - rear) / half])
        self.velocity = self.velocity + dt * change + self.random.normal(0, 0.02, 3) * v * math.sqrt(dt)
        way = complex(v, slip) * np.exp(1j * self.pose[2])
        self.pose = self.pose + dt * np.array([way.real, way.imag, turn])

    def columns(self, command):
        pose = self.pose + self.random.normal(0, self.pose_noise, 3)
        return dict(zip(("x", "y", "yaw"), pose, strict=True)), {"speed": command[0], "steering_angle": command[1]}


class Drone:
    """A PI controller of the velocity sets a thrust that lags and is limited, against drag and gusts."""

    def __init__(self, random, *, top_speed=5.0, gain=1.8, lag=0.15, gusts=0.3):
        self.random, self.top, self.gain, self.lag, self.gusts = random, top_speed, gain, lag, gusts
        self.velocity, self.thrust, self.integral, self.wind = np.zeros((4, 3))
        self.values = {"model": "linear", "state.fields": AXES, "input.fields": AXES, "limits.upper": [99.0] * 3}

    def pick(self):
        return self.random.uniform(-1, 1, 3) * (1, 1, 0.3) * self.top * self.random.choice([0.1, 1.0, 1.0])

    def tick(self, command, dt):
        error = command - self.velocity
        self.integral = np.clip(self.integral + 0.3 * dt * error, -1, 1)
        wanted = self.gain * error * (1, 1, 2) + self.integral
        wanted[:2] /= max(1.0, math.hypot(*wanted[:2]) / (GRAVITY * math.tan(0.6)))
        self.thrust = self.thrust + dt * (wanted - self.thrust) / self.lag
        self.wind = self.wind * (1 - dt) + self.random.normal(0, self.gusts * math.sqrt(2 * dt), 3)
        drag = 0.03 * np.linalg.norm(self.velocity) * self.velocity
        self.velocity = self.velocity + dt * (self.thrust + self.wind - drag)

    def columns(self, command):
        measured = self.velocity + self.random.normal(0, 0.01, 3)
        return dict(zip(AXES, measured, strict=True)), dict(zip(AXES, command, strict=True))


ROBOTS = {
    "small car": (Car, {}),
    "small car, throttle": (Car, {"throttle": True, "grip": 0.5}),
    "small car, noisy pose": (Car, {"top_speed": 5.0, "pose_noise": 0.02}),
    "large car": (Car, {"wheelbase": 2.5, "top_speed": 10.0}),
    "drone": (Drone, {}),
    "slow drone in gusts": (Drone, {"top_speed": 2.0, "gain": 1.0, "lag": 0.3, "gusts": 0.8}),
}


def ride(name, seconds, seed, values=None, monitor_type=ManagedMonitor):
    """Return the monitor and its verdicts. The commands head for a new value every few seconds, and act a step late."""
    kind, options = ROBOTS[name]
    robot = kind(np.random.default_rng(seed), **options)
    monitor, verdicts = monitor_type({**robot.values, **(values or {})}), []
    goal, until = robot.pick(), 0.0
    sent = deque([0 * goal] * 2, maxlen=2)
    for now in PERIOD * np.arange(round(seconds / PERIOD)):
        if now >= until:
            goal, until = robot.pick(), now + robot.random.uniform(1.0, 4.0)
        sent.append(sent[-1] + 0.4 * (goal - sent[-1]))
        for topic, columns in zip(("odom", "cmd_vel"), robot.columns(sent[-1]), strict=True):
            monitor.receive(topic, "table", columns, now)
        verdicts.append(monitor.step(now))
        for _ in range(TICKS):
            robot.tick(sent[0], PERIOD / TICKS)
    return monitor, verdicts
