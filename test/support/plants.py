"""Small plants under `model: linear`, and a loop that closes a monitor round one."""

import numpy as np

from ccg_monitor import Monitor


class Drone:
    """It follows a velocity with a lag, in gusts. The state is its position, and then its velocity."""

    size, most, period = 3, 2.5, 0.1

    def __init__(self, seed=0):
        self.random, self.state, self.push = np.random.default_rng(seed), np.zeros(2 * self.size), np.zeros(self.size)

    def wanted_velocity(self, command):
        return command

    def step(self, command, seconds=None):
        place, speed = np.split(self.state, 2)
        for _ in range(10):
            dt = (seconds or self.period) / 10
            self.push += dt * ((3.0 * (self.wanted_velocity(command) - speed)).clip(-7, 7) - self.push) / 0.1
            speed += dt * self.push + self.random.normal(0, 0.04 * np.sqrt(dt), self.size)
            place += dt * speed

    def measure(self):
        return self.state + self.random.normal(0, 0.003, len(self.state))

    def control(self, goal, last, dither):
        return (1.5 * (goal - self.state[: self.size])).clip(-2, 2) + 0.25 * dither


class PositionDrone(Drone):
    most = 8.0

    def wanted_velocity(self, command):
        return command - self.state[: self.size]

    def control(self, goal, last, dither):
        return last + (0.15 * (goal - last)).clip(-0.2, 0.2) + 0.04 * dither


class Joints(Drone):
    """Servoed joints that follow a velocity. Only their angles are measured."""

    size = 2

    def measure(self):
        return self.state[: self.size] + self.random.normal(0, 3e-4, self.size)


class Pendulum(Drone):
    """It stands upright on a cart, whose acceleration is the input."""

    size, most, period = 1, 12.0, 0.04

    def __init__(self, seed=0):
        self.random, self.state = np.random.default_rng(seed), np.zeros(4)

    def step(self, command, seconds=None):
        for _ in range(10):
            tilt = self.state[1]
            pushes = command[0], 16.0 * np.sin(tilt) - 1.6 * command[0] * np.cos(tilt)
            self.state[2:] += 0.004 * np.array(pushes) + self.random.normal(0, 4e-4, 2)
            self.state[:2] += 0.004 * self.state[2:]

    def measure(self):
        return self.state.copy()

    def control(self, goal, last, dither):
        return np.array([3.0, 33.0, 4.5, 8.3]) @ (self.state - [goal[0], 0, 0, 0]) + 0.4 * dither


class Loop:
    def __init__(self, plant, limit=3.0, **settings):
        """The first states are kept within ± ``limit``. Settings have two underscores for a dot."""
        self.plant, self.time, self.sent = plant, 0.0, np.zeros(plant.size)
        self.asked, self.random = self.sent, np.random.default_rng(7)
        self.states = [f"x{index}" for index in range(len(plant.measure()))]
        self.inputs = [f"u{index}" for index in range(plant.size)]
        upper = [*np.broadcast_to(limit, max(np.size(limit), plant.size)), *[np.inf] * 9][: len(self.states)]
        self.parameters = {
            "model": "linear",
            "period": plant.period,
            "horizon": 10 * plant.period,
            "state.fields": self.states,
            "input.fields": self.inputs,
            "limits.lower": np.negative(upper).tolist(),
            "limits.upper": upper,
            "input.lower": [-plant.most],
            "input.upper": [plant.most],
            "guard.enabled": True,
            "guard.method": "nearest",
        } | {key.replace("__", "."): value for key, value in settings.items()}
        self.monitor, self.is_guarded = Monitor(self.parameters), self.parameters["guard.enabled"]
        self.rows = []

    def learn(self, reach=1.0, goals=8):
        if self.is_guarded:
            self.monitor.bypass = True
        for goal in self.random.uniform(-reach, reach, (goals, self.plant.size)):
            self.head_for(goal, 30, dither=1.0)
        if self.is_guarded:
            self.monitor.bypass = False
        self.rows = []
        return self

    def head_for(self, goal, steps, dither=0.0):
        for _ in range(steps):
            noise = dither * self.random.normal(size=self.plant.size)
            self.asked = self.plant.control(np.array(goal, float), self.asked, noise)
            self.step(self.asked.clip(-self.plant.most, self.plant.most))
        return self

    def step(self, command, measured=True):
        """With a command of None the controller is silent."""
        if measured:
            self.monitor.receive("odom", "table", dict(zip(self.states, self.plant.measure(), strict=True)), self.time)
        answer = None
        if command is not None:
            topic, message = (
                "cmd_vel_raw" if self.is_guarded else "cmd_vel",
                dict(zip(self.inputs, command, strict=False)),
            )
            answer = self.monitor.receive(topic, "table", message, self.time)
        verdict = self.monitor.step(self.time)
        decision = verdict.decision or answer
        self.sent = np.array(
            decision.values if decision and decision.send else self.sent if self.is_guarded else command
        )
        self.plant.step(self.sent)
        self.rows.append(
            {"state": self.plant.state.copy(), "sent": self.sent, "decision": decision, "verdict": verdict}
        )
        self.time += self.plant.period
        return decision

    def all(self, key):
        return np.array([row[key] for row in self.rows])

    def share(self, word):
        """Of the steps, those with this action or status."""
        return np.mean([word in (row["verdict"].status, getattr(row["decision"], "action", "")) for row in self.rows])
