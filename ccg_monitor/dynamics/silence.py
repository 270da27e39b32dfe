"""Finds out from a ground robot's motion what its base does while no command comes."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.dynamics.units import TO_SPEED
from ccg_monitor.kernels import body_velocities
from ccg_monitor.learning.samples import lagged
from ccg_monitor.timeline.commands import SETTLING, CommandHistory, Silence
from ccg_monitor.timeline.states import StateHistory

SPAN, STEP, LAGS = 5.0, 0.1, 8  # seconds of short silences that are judged together, on what grid, with what memory
FEWEST = 3  # silences
STOPS, HOLDS = 0.6, 0.85  # the misfit of stopping over that of holding, below and above which the matter is settled
MOVING = 0.02  # m/s


def watch_silence(states: StateHistory, commands: CommandHistory) -> None:
    """Judge a silence that goes on."""
    age = states.end - commands.latest_time
    if not age > commands.silence.timeout or states.span < 1.0:
        return
    command = commands.latest * TO_SPEED
    if command @ command > MOVING**2:
        velocities = body_velocities(states.series.interpolate(states.end - np.array([1.0, 0.5, 0.0])), 0.5)
        before, now = velocities * TO_SPEED @ command / (command @ command)
        commands.silence.watch(age, now, before)


def compare_silences(states: StateHistory, commands: CommandHistory) -> None:
    """Judge silences that are each too short to tell, as between commands at 1 Hz, by which reading fits the motion."""
    silence = commands.silence
    if silence.is_fixed or silence.seen == "hold" or states.span < SPAN:
        return
    lengths = commands.intervals(states.end - SPAN, states.end)
    lengths = lengths[(lengths > silence.timeout) & (lengths < silence.timeout + 1.5 * SETTLING)]
    if len(lengths) < FEWEST:
        return
    edges = states.end - STEP * np.arange(round(SPAN / STEP) + LAGS)[::-1]
    velocities = body_velocities(states.series.interpolate(edges[LAGS - 1 :]), STEP) * TO_SPEED
    hold, stop = (commands.means(edges, silence=Silence(kind, silence.timeout))[0] for kind in ("hold", "stop"))
    if np.isnan(hold).any() or np.abs(velocities).mean(axis=0).max() < MOVING:
        return
    ratio = _misfit(velocities, stop) / _misfit(velocities, hold)
    if ratio < STOPS:
        silence.recall("stop")
    elif ratio > HOLDS:
        silence.timeout = 1.1 * float(lengths.max())  # of longer ones, nothing more is known than before


def _misfit(velocities: Array, inputs: Array) -> float:
    """Return the variance that is left when each velocity is explained by its last value and its past commands."""
    total = 1e-8
    for own, commands in zip(velocities.T, lagged(inputs, LAGS).transpose(2, 0, 1), strict=True):
        design = np.column_stack([own[:-1], commands[1:]])
        solution, _, rank, _ = np.linalg.lstsq(design, own[1:], rcond=1e-6)
        total += ((own[1:] - design @ solution) ** 2).sum() / (len(design) - rank)
    return total
