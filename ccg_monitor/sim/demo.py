"""The demo: a simulated robot roams a room and then drives at its wall, first only watched, then guarded."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ccg_monitor.config import Config
from ccg_monitor.logs.stream import SECOND, Message, Stream
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.replay.folder import drafting
from ccg_monitor.replay.options import Options
from ccg_monitor.replay.player import Player
from ccg_monitor.replay.recording import Recording
from ccg_monitor.replay.report.drawing import COLORS, WIDE, new_figure
from ccg_monitor.replay.report.markup import Html, captioned, sentence, tag
from ccg_monitor.replay.terminal import figure_lines, judgement
from ccg_monitor.sim.courses import Guarded
from ccg_monitor.sim.drivers import DEMO_ROAMING, DEMO_WORLD, demo_driver
from ccg_monitor.sim.robot import Dynamics, Robot
from ccg_monitor.sim.simulation import EPOCH, Published, Sensors, Simulation, twist_values

RADIUS = 0.2
LONGEST = DEMO_ROAMING + 25.0  # seconds
AT_REST = 1.5  # seconds that a guarded robot must stand near the wall for its drive to end

Say = Callable[[Iterable[str]], None]


@dataclass
class Drive:
    """The robot under the demo's driver, until it has hit the wall or stands before it."""

    robot: Robot = field(default_factory=lambda: Robot(Dynamics()))
    approach: list[tuple[float, float]] = field(default_factory=list)  # true clearance and speed

    def published(self) -> Iterator[Published]:
        moved = end = LONGEST
        for item in Simulation(self.robot, DEMO_WORLD, Sensors(), demo_driver()).run(LONGEST):
            time, clearance = self.robot.time, DEMO_WORLD.distance(self.robot.pose) - RADIUS
            if time > min(end, moved + AT_REST):
                return
            if time > DEMO_ROAMING and item.topic == "odom" and end == LONGEST:
                self.approach.append((clearance, speed := float(self.robot.velocity[0])))
                moved = time if abs(speed) > 0.01 or clearance > 1.0 else moved
                end = time + 0.15 if clearance <= 0 else end
            yield item

    def outcome(self) -> str:
        clearance, speed = min(self.approach)
        return f"it hits the wall at {speed:.2f} m/s" if clearance <= 0 else f"it stops {clearance:.2f} m from the wall"


class Narrated(Recording):
    """Says each change of status as it comes."""

    say: Say

    def verdict(self, time: int, verdict: Verdict) -> None:
        if not time or verdict.status is not self.tally.status:
            ahead = verdict.time_to_violation
            detail = f"margin {verdict.margin:.2f} m" if not verdict.reason else verdict.reason.headline
            detail += f", {ahead:.1f} s ahead" if math.isfinite(ahead) else ""
            self.say([f"  {time / SECOND:5.1f} s  {verdict.status.value:<8} {detail}"])
        super().verdict(time, verdict)


def run_demo(out: Path, say: Say) -> None:
    """Write the files of a replay of the unguarded drive, with both drives at the end of the report."""
    config = Config.from_values({"footprint.radius": RADIUS, "guard.enabled": True})
    monitor, start = ManagedMonitor(config.values()), round(EPOCH * SECOND)
    with drafting(out) as draft, ExitStack() as files:
        say([f"A robot that the monitor knows nothing about roams for {DEMO_ROAMING:g} s, then drives at a wall."])
        say(["The monitor only watches at first. Its status, each time that it changes:"])
        recording = Narrated(monitor, draft, files, Options(save_tubes=True), start)
        recording.say = say
        topics, watched = [topic for topic in monitor.topics if topic.role != "guard"], Drive()  # it only advises
        stream = Stream(start, None, _watch(watched, [topic.name for topic in topics]))
        Player(monitor, topics, recording).play(stream)
        drives = {"without the guard": watched, "with the guard": _guard(config)}
        summary = recording.finish({"log": "demo"}, _comparison(drives))
    outcomes = [f"  {name:<18} {drive.outcome()}" for name, drive in drives.items()]
    say(["", judgement(summary), "", *figure_lines(summary), "", "The same drive:", *outcomes, ""])
    say([f"Next: open {out / 'report.html'} and press Play; then try a log of your own: ccg-monitor replay BAG"])


def _watch(drive: Drive, topics: list[str]) -> Iterator[Message]:
    for item in drive.published():
        if item.topic == "cmd_vel":
            drive.robot.command(twist_values(item.message))
        yield Message(round(item.time * SECOND), topics.index(item.topic), item.type_name, item.message)


def _guard(config: Config) -> Drive:
    """Drive again from a cold start, with the guard between the driver and the base."""
    drive, guarded = Drive(), Guarded(config.values())
    for item in drive.published():
        if (command := guarded.hear(item)) is not None:
            drive.robot.command(command)
    return drive


def _comparison(drives: dict[str, Drive]) -> Iterator[Html]:
    yield tag("h2", "The same drive, with and without the guard")
    yield tag("p", " ".join(sentence(f"{name}, {drive.outcome()}") for name, drive in drives.items()))
    figure = new_figure(WIDE, 2.8)
    plot = figure.subplots()
    for (name, drive), color in zip(drives.items(), (COLORS["unsafe"], COLORS["guard"]), strict=True):
        plot.plot(*np.array(drive.approach).T, color=color, linewidth=2, label=name)
    plot.axvspan(-0.1, 0, color=COLORS["unknown"], label="wall")
    plot.set(xlim=(1.5, -0.1), xlabel="distance from the body to the wall (m)", ylabel="speed (m/s)")
    plot.legend(loc="lower left")
    yield captioned(figure, "True speed on the way to the wall. The driver asks for the same speed in both.")
