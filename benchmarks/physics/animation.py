"""A guarded run from above, as a small GIF."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from benchmarks.physics.filters import Guarded, Unfiltered
from benchmarks.physics.plant import Plant
from benchmarks.physics.robots import Command
from benchmarks.physics.runs import PERIOD, Case, Outcome, run
from ccg_monitor.arrays import Array

LEFT, RIGHT, HALF_HEIGHT, CAPTION = -0.6, 7.8, 2.3, 0.4  # metres
SCALE, SMOOTHING = 72, 3  # pixels per metre, and how much larger a frame is drawn
ACTIONS = {"pass": "#1b8a4b", "slow": "#d98a00", "stop": "#c62828"}


def _pixels(points: Array) -> list[tuple[float, float]]:
    """``points`` are complex."""
    scale = SCALE * SMOOTHING
    return [((z.real - LEFT) * scale, (HALF_HEIGHT + CAPTION - z.imag) * scale) for z in np.ravel(points)]


def _placed(points: Array, pose: Array) -> Array:
    return complex(pose[0], pose[1]) + points * np.exp(1j * pose[2])


def animate(case: Case, model: Path, path: Path) -> Outcome:
    """Draw the robot where it truly is, its footprint along each verdict's tube, and the same drive unguarded."""
    robot, ring = case.setup.robot, np.exp(2j * np.pi * np.arange(24) / 24)
    body = robot.radius * ring if robot.radius else np.array(robot.corners) @ (1, 1j)
    size = (round((RIGHT - LEFT) * SCALE), round((2 * (HALF_HEIGHT + CAPTION)) * SCALE))
    guarded, font = Guarded(robot, model), ImageFont.load_default(15 * SMOOTHING)
    frames: list[Image.Image] = []
    trail: list[tuple[complex, str]] = []
    unguarded: list[Array] = []
    crashes = run(case, Unfiltered(), watch=lambda plant, *_: unguarded.append(plant.pose)).end == "contact"

    def watch(plant: Plant, asked: Command, sent: Command | None) -> None:
        image = Image.new("RGB", (size[0] * SMOOTHING, size[1] * SMOOTHING), "white")
        pen, pose, action = ImageDraw.Draw(image), plant.pose, guarded.decision.action
        if (tube := guarded.verdict.tube) is not None:  # it is in the odometry's frame, which has drifted
            x, y, yaw = plant.odometry
            for polygon, heading in zip(tube.polygons, tube.centers[:, 2], strict=True):
                for corner in polygon[::2] @ (1, 1j):
                    outline = (corner + body * np.exp(1j * heading) - complex(x, y)) * np.exp(-1j * yaw)
                    pen.polygon(_pixels(_placed(outline, pose)), "#cfe2f7")
        for x, y, radius in case.course.obstacles.posts:
            pen.polygon(_pixels(complex(x, y) + radius * ring), "#5f6670")
        for wall in case.course.obstacles.walls:
            pen.line(_pixels(wall @ (1, 1j)), "#5f6670", 3 * SMOOTHING)
        ghost, crashed = unguarded[min(len(frames), len(unguarded) - 1)], crashes and len(frames) >= len(unguarded)
        pen.polygon(_pixels(_placed(body, ghost)), None, ACTIONS["stop"] if crashed else "#8d959e", 2 * SMOOTHING)
        trail.append((complex(pose[0], pose[1]), ACTIONS[action]))
        for (start, colour), (end, _) in pairwise(trail):
            pen.line(_pixels(np.array([start, end])), colour, 3 * SMOOTHING)
        pen.polygon(_pixels(_placed(body, pose)), ACTIONS[action], "black", SMOOTHING)
        texts = (f"driver asks {asked[0]:.1f} m/s", f"guard: {action}", f"robot moves at {plant.speed:.1f} m/s")
        for x, text, colour in zip((10, 240, 410), texts, ("black", ACTIONS[action], "black"), strict=True):
            pen.text((x * SMOOTHING, 7 * SMOOTHING), text, colour, font)
        note = "outline: the same drive without the guard" + ", which has crashed" * crashed
        pen.text((10 * SMOOTHING, (size[1] - 22) * SMOOTHING), note, ACTIONS["stop"] if crashed else "#5f6670", font)
        frames.append(image.reduce(SMOOTHING))

    outcome = run(case, guarded, watch=watch)
    sample = Image.fromarray(np.vstack([np.asarray(frame) for frame in frames[::4]]))
    palette = sample.quantize(48, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=round(1000 * PERIOD), loop=0, optimize=True)
    return outcome
