"""One run: its number decides the robot, the floor, the course and the noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.physics import courses
from benchmarks.physics.drivers import Driver, following, roaming
from benchmarks.physics.filters import Guarded, Unfiltered
from benchmarks.physics.plant import Plant, Setup
from benchmarks.physics.robots import ROBOTS, Command
from ccg_monitor.arrays import Array

FLOORS = {"grippy": 0.9, "smooth": 0.45, "slippery": 0.2}  # coefficients of friction
SUDDEN_FRICTION, SUDDEN_FROM = 0.1, 2.0  # the floor of a sudden slip, and the x at which it begins
BURDENS = ((0.6, 0.04), (0.3, 0.25), (0.3, 0.1), (0.6, 0.15))  # payload and dead time
SETUPS = [
    Setup(robot, floor, FLOORS[floor], payload, dead_time)
    for (payload, dead_time), floor, robot in product(BURDENS, FLOORS, ROBOTS)
]
# Eleven, so that each of them meets each of the 36 setups.
KINDS = ("field", "wall", "field", "corner", "field", "post", "field", "corridor", "field", "open", "sudden slip")
HASTY, CAREFUL = 1.5, 0.3  # m/s
LEARNING, STANDING, TIME_LIMIT, PUSHING, PATIENCE = 60.0, 1.0, 60.0, 4.0, 8.0  # seconds
WARMING = 7.0  # seconds
SUITED = 0.35  # m/s²: the `guard.assumed_deceleration` that suits that floor, for a car that brakes with two wheels
NEAR = 0.35  # metres from the obstacle at which a route that ends in one is done
PERIOD, ODOMETRY_PERIOD = 0.1, 0.02


@dataclass(frozen=True)
class Case:
    number: int
    fields: Sequence[Array] = ()  # the posts of each; with none, fields are generated

    @property
    def kind(self) -> str:
        return KINDS[self.number % len(KINDS)]

    @property
    def setup(self) -> Setup:
        setup = SETUPS[self.number % len(SETUPS)]
        return replace(setup, floor="grippy", friction=FLOORS["grippy"]) if self.kind == "sudden slip" else setup

    @property
    def is_loaded(self) -> bool:
        """The runs of a setup take turns."""
        return self.number // len(SETUPS) % 2 == 0

    @property
    def speed(self) -> float:
        if self.kind in ("field", "sudden slip"):
            return HASTY
        return float(np.random.default_rng([self.number, 4]).choice([0.5, 1.0, HASTY]))

    @cached_property
    def course(self) -> courses.Course:
        random = np.random.default_rng([self.number, 5])
        if self.kind != "field":
            name = "wall" if self.kind == "sudden slip" else self.kind
            return courses.plain_course(name, self.setup.robot.half_width, random)
        if not self.fields:
            return courses.field_course(courses.generated_field(self.number))
        return courses.field_course(self.fields[random.integers(len(self.fields))])

    def __str__(self) -> str:
        load = "loaded" if self.is_loaded else "empty"
        return f"run {self.number}: {self.kind} at {self.speed:g} m/s, {load}; {self.setup}"


@dataclass(frozen=True)
class Outcome:
    end: str  # "arrived", "contact" or "stuck"
    seconds: float  # to the goal, or else to the end
    gap: float  # the least, in metres
    impact: float  # m/s
    drift: float  # metres between the odometry and the truth at the end
    said: str  # by the filter, about the last command


Watcher = Callable[[Plant, Command, Command | None], None]  # gets each command as asked for, and as sent


def periods(plant: Plant, between: Unfiltered, driver: Driver, watch: Watcher | None = None) -> Iterator[float]:
    """Drive on and on, and yield the least gap of each period: one scan, one command, five odometry messages."""
    while True:
        gap = math.inf
        for tick in range(round(PERIOD / ODOMETRY_PERIOD)):
            plant.advance(ODOMETRY_PERIOD)
            between.hear_odometry(plant)
            sent = between.hear_scan(plant) if tick == 0 else None
            if tick == 1:
                sent = between.vet(plant, asked := driver(plant.time, plant.pose))
                if watch:
                    watch(plant, asked, sent)
            if sent is not None:
                plant.command(sent)
            gap = min(gap, plant.gap()) if tick % 2 == 0 else gap
        yield gap


def learn(setup: Setup, path: Path, seconds: float = LEARNING, watch: Watcher | None = None) -> bool:
    """Roam a hall behind a guard with no model, loaded and then empty. Save the model, and tell of any contact."""
    seed = SETUPS.index(setup)
    plant, guarded = Plant(setup, courses.Obstacles(courses.hall()), seed), Guarded(setup.robot)
    drive = periods(plant, guarded, roaming(setup.robot, HASTY, seed), watch)
    for period in range(round(seconds / PERIOD)):
        if period == round(seconds / PERIOD / 2):
            plant.unload()
        next(drive)
    guarded.monitor.save(path)
    return plant.impact is not None


def warmed_up(case: Case, model: Path, assumed: float = 0.0) -> Guarded:
    """Return a guard that has loaded a model, and has driven and stopped in a hall until its probation is over."""
    plant, guarded = Plant(case.setup, courses.Obstacles(courses.hall()), 0), Guarded(case.setup.robot, model, assumed)
    if not case.is_loaded:
        plant.unload()
    for _ in periods(plant, guarded, lambda time, pose: (1.0 * (STANDING < time < WARMING - 3.0), 0.0)):
        if plant.time >= WARMING:
            break
    guarded.epoch += 100.0  # a break, after which the robot is somewhere else
    guarded.monitor.clear_map()
    return guarded


def run(
    case: Case, between: Unfiltered, speed: float | None = None, watch: Watcher | None = None, pushing: float = PUSHING
) -> Outcome:
    """Drive a case to its end. A driver that is making for an obstacle keeps pushing after it has got near."""
    course, plant = case.course, Plant(case.setup, case.course.obstacles, case.number)
    if not case.is_loaded:
        plant.unload()
    follow = following(plant.robot, course, speed or case.speed)
    least, arrival, mark, marked = math.inf, math.inf, plant.pose, STANDING
    for gap in periods(plant, between, lambda t, pose: follow(t, pose) if t > STANDING else (0.0, 0.0), watch):
        least, pose, now = min(least, gap), plant.pose, plant.time
        if case.kind == "sudden slip" and pose[0] > SUDDEN_FROM:
            plant.set_friction(SUDDEN_FRICTION)
        if gap < NEAR if course.goal is None else pose[0] > course.goal:
            arrival = min(arrival, now)
        if math.dist(pose[:2], mark[:2]) > 0.1:
            mark, marked = pose, now
        if arrival < math.inf:
            over = course.goal is not None or now > arrival + pushing
        else:
            over = now > marked + PATIENCE or now > STANDING + TIME_LIMIT
        if over or plant.impact is not None:
            break
    touched = plant.impact is not None
    return Outcome(
        end="contact" if touched else "arrived" if arrival < math.inf else "stuck",
        seconds=round(min(arrival, now) - STANDING, 2),
        gap=0.0 if touched else round(least, 4),
        impact=round(plant.impact or 0.0, 3),
        drift=round(math.dist(pose[:2], plant.odometry[:2]), 3),
        said=between.said,
    )
