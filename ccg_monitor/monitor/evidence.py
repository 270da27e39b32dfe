"""What is known of a robot's brakes in one profile, for people and for files."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccg_monitor.config import Config
from ccg_monitor.dynamics.braking.slowdowns import DIRECTIONS
from ccg_monitor.prediction.predictor import Predictor

SPEEDS = (0.1, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.8, 2.0, 2.5, 3.0, 4.0, 5.0, 7.5, 10.0, 15.0, 20.0)  # m/s or rad/s
WANTED_STOPS = 3  # in each direction, from about the top speed
NEARLY = 0.7  # share of the top speed that counts as that


@dataclass(frozen=True)
class MeasuredStop:
    stamp: float  # of the zero command, on the state's clock
    direction: str
    speed: float
    distance: float  # from then to the standstill; radians for `turning`
    assumed: float  # what the guard now allows for at that speed


@dataclass(frozen=True)
class Direction:
    slowdowns: int  # that are remembered
    top_speed: float  # the largest change of speed among them and the starts
    allowed_speed: float
    assumed: tuple[tuple[float, float], ...]  # speeds, each with the way that the guard allows for


@dataclass(frozen=True)
class Evidence:
    confidence: float
    on_probation: bool
    driven: float  # seconds
    directions: dict[str, Direction]
    stops: tuple[MeasuredStop, ...]
    lacking: tuple[str, ...]  # manoeuvres


def directions(config: Config, predictor: Predictor) -> dict[str, Direction]:
    """Return the bound in each direction; nothing for a model that has none."""
    brakes, creep, found = predictor.dynamics.brakes, predictor.dynamics.creep(config), {}
    for number, name in enumerate(DIRECTIONS if brakes else ()):
        assert brakes is not None
        bound = brakes.bound
        top = bound.top_speed(number)
        allowed = max(bound.limit(number), float(creep[max(number - 1, 0)]))
        speeds = SPEEDS[: np.searchsorted(SPEEDS, allowed, "right")]
        assumed = tuple((speed, brakes.distance(config, number, speed, creep)) for speed in speeds)
        found[name] = Direction(len(bound.slowdowns[number]), top, allowed, assumed)
    return found


def evidence(config: Config, predictor: Predictor) -> Evidence:
    brakes, creep, found = predictor.dynamics.brakes, predictor.dynamics.creep(config), directions(config, predictor)
    assert brakes is not None
    stops = tuple(
        MeasuredStop(time, DIRECTIONS[number], speed, distance, brakes.distance(config, number, speed, creep))
        for time, number, speed, distance in brakes.bound.stops
    )
    lacking = []
    for name, top in ((name, direction.top_speed) for name, direction in found.items()):
        wanted = WANTED_STOPS - sum(stop.direction == name and stop.speed >= NEARLY * top for stop in stops)
        if wanted > 0 and (top or name != "sideways"):  # most robots cannot go sideways
            speed = f"{top:.1f} {units(name)[0]}" if top else "the top speed"
            lacking.append(f"{wanted} full stop{'s' * (wanted > 1)} {name}, from {speed}")
    is_doubted = brakes.bound.doubt > 1
    return Evidence(config.confidence, is_doubted, brakes.bound.driven, found, stops, tuple(lacking))


def units(direction: str) -> tuple[str, str]:
    """Return those of a speed and of a way."""
    return ("rad/s", "rad") if direction == "turning" else ("m/s", "m")
