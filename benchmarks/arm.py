"""Both guards of `linear` on a seven-joint arm that MuJoCo simulates, whose controller heads for poses below a table.

python -m benchmarks.arm [RUNS]
"""

from __future__ import annotations

import sys
import time
from typing import NamedTuple

import mujoco
import numpy as np

from ccg_monitor import Monitor
from ccg_monitor.arrays import Array

JOINTS, PERIOD, MOST, REACH, TOOL = 7, 0.1, 1.0, 0.8, 0.03
HOME = np.array([0.0, 0.7, 0.0, 1.0, 0.0, 0.5, 0.0])
LENGTHS = (0.3, 0.2, 0.2, 0.2, 0.2, 0.1, 0.05)
GUARDS: dict[str, dict[str, object]] = {
    "none": {"guard.method": "scale", "guard.fallback": [0.0]},  # and always bypassed
    "scale": {"guard.method": "scale", "guard.fallback": [0.0]},
    "nearest": {"guard.method": "nearest"},
}


class Arm:
    """Position servos with gravity compensated, friction, and a torque limit. They follow the integral of a command."""

    def __init__(self, payload: float) -> None:
        links = "".join(
            f'<body pos="0 0 {below}" gravcomp="1"><joint name="j{i}" axis="0 {i % 2} {1 - i % 2}"/>'
            f'<geom type="capsule" fromto="0 0 0 0 0 {length}" size="0.04" mass="{4 - i / 2}" '
            'contype="0" conaffinity="0"/>'
            for i, (below, length) in enumerate(zip((0, *LENGTHS), LENGTHS, strict=False))
        )
        tool = f'<geom name="tool" pos="0 0 {LENGTHS[-1]}" size="{TOOL}" mass="{payload}"/>'
        servos = "".join(f'<position joint="j{i}" kp="600" kv="90" forcerange="-80 80"/>' for i in range(JOINTS))
        self.model = mujoco.MjModel.from_xml_string(
            '<mujoco><option timestep="0.002" integrator="implicitfast"/>'
            '<default><joint armature="0.3" frictionloss="0.5"/></default>'
            f'<worldbody><geom type="plane" size="2 2 0.1"/>{links}{tool}{"</body>" * JOINTS}</worldbody>'
            f"<actuator>{servos}</actuator></mujoco>"
        )
        self.data, self._drawing = mujoco.MjData(self.model), mujoco.MjData(self.model)
        self.data.qpos[:] = self.data.ctrl[:] = HOME

    def step(self, command: Array) -> bool:
        """Follow a command for a period, and tell whether the tool touched the table."""
        touched = False
        for _ in range(round(PERIOD / 0.002)):
            self.data.ctrl[:] = (self.data.ctrl + 0.002 * command).clip(self.data.qpos - 0.3, self.data.qpos + 0.3)
            mujoco.mj_step(self.model, self.data)
            touched |= self.data.ncon > 0
        return touched

    def above_table(self, angles: Array) -> tuple[float, Array]:
        """Return the tool's height and its gradient."""
        self._drawing.qpos[:], jacobian, tool = angles, np.zeros((3, JOINTS)), self.model.geom("tool").id
        mujoco.mj_kinematics(self.model, self._drawing)
        mujoco.mj_comPos(self.model, self._drawing)
        mujoco.mj_jacGeom(self.model, self._drawing, jacobian, None, tool)
        return self._drawing.geom_xpos[tool, 2] - TOOL, jacobian[2]


class Outcome(NamedTuple):
    is_hit: bool  # the table was touched, or a joint limit broken
    miss: float  # mean radians from a goal's nearest pose within the limits, when the next comes
    stopped: float  # share of the commands
    milliseconds: float  # of processor time per step of the monitor with its command


def run(guard: str, seed: int, goals: int = 10, *, table: bool = True) -> Outcome:
    """It learns from six near goals with the guard bypassed. The others go a third beyond the joints' limits."""
    random = np.random.default_rng(seed)
    arm, states, inputs = (
        Arm(random.uniform(0.2, 4.0)),
        [f"q{i}" for i in range(JOINTS)],
        [f"u{i}" for i in range(JOINTS)],
    )
    limits = {"limits.lower": (HOME - REACH).tolist(), "limits.upper": (HOME + REACH).tolist()}
    common = {"model": "linear", "horizon": 0.5, "state.fields": states, "input.fields": inputs, "guard.enabled": True}
    monitor = Monitor({**common, **limits, "input.lower": [-MOST], "input.upper": [MOST], **GUARDS[guard]})
    if table:
        monitor.add_constraint("table", arm.above_table)
    rows, misses, now = [], [], 0.0
    for number in range(-6, goals):
        goal = HOME + random.uniform(-1, 1, JOINTS) * REACH * (0.25 if number < 0 else 4 / 3)
        monitor.bypass = number < 0 or guard == "none"
        for _ in range(40):
            asked = (1.5 * (goal - arm.data.qpos)).clip(-0.8, 0.8) + random.normal(0, 0.06, JOINTS) * (number < 0)
            measured, start = arm.data.qpos + random.normal(0, 1e-4, JOINTS), time.process_time()
            monitor.receive("odom", "table", dict(zip(states, measured.tolist(), strict=True)), now)
            decision = monitor.receive("cmd_vel_raw", "table", dict(zip(inputs, asked.tolist(), strict=True)), now)
            decision, seconds = monitor.step(now).decision or decision, time.process_time() - start
            assert decision is not None
            is_hit, now = arm.step(np.array(decision.values)), now + PERIOD
            is_hit |= np.abs(arm.data.qpos - HOME).max() > REACH
            rows += [(is_hit, decision.action == "stop", 1e3 * seconds)] * (number >= 0)
        misses += [np.linalg.norm(arm.data.qpos - goal.clip(HOME - REACH, HOME + REACH))] * (number >= 0)
    hit, stopped, milliseconds = np.mean(rows, axis=0)
    return Outcome(hit > 0, float(np.mean(misses)), stopped, milliseconds)


def main() -> None:
    print("| Guard | Runs with a violation | Mean miss, rad | Commands stopped | ms per step | without the table |")
    print("|---|---|---|---|---|---|")
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    for guard in GUARDS:
        hit, miss, stopped, cost = np.mean([run(guard, seed) for seed in range(count)], axis=0)
        plain = np.mean([run(guard, seed, table=False).milliseconds for seed in range(3)])
        print(f"| {guard} | {hit * count:.0f} of {count} | {miss:.2f} | {stopped:.0%} | {cost:.1f} | {plain:.1f} |")


if __name__ == "__main__":
    main()
