"""Kernels on motion: from commands to a forecast, and from that to a tube."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.kernels.binding import loops

WAYS = 6  # directions in which a tube's positions are bounded


def means(
    edges: Array,
    sent: tuple[Array, Array],
    future: tuple[Array, Array],
    times: tuple[float, ...],
    shares: tuple[float, ...],
) -> tuple[Array, Array]:
    """Return the centre and the half-width of the mean command between each two edges.

    ``sent`` is when each command came, and its values. ``times`` are now, the duration of a future row, and a time-out.
    A command lasts until the next or until now. Beyond the time-out, the first two ``shares`` of it are its centre and
    its half-width; for the last command, the other two. From now on come the rows of the ``future``, with its radius,
    but for the last row, which lasts for ever and is exact. Where a command that is NaN has a part, the mean is NaN.
    """
    centers, radii = np.empty(shape := (len(edges) - 1, len(future[1]))), np.empty(shape)
    loops.means(edges, *sent, *future, centers, radii, *times, *shares)
    return centers, radii


def simulate(model: Array, start: Array, inputs: Array, scaled: Array, averaged: int) -> tuple[Array, Array]:
    """Run x⁺ = model · [past states, past inputs, 1]. Return the states (K, n) and those regressors (K, p).

    ``start`` has the last states, newest first, and ``inputs`` (lags − 1 + K, m) has the oldest first. The ``scaled``
    ones are multiplied by the mean of the first state's last ``averaged`` values. States are cut off at 10¹⁰⁰.
    """
    n, p = model.shape
    steps = len(inputs) + 1 - (p - start.size - 1) // len(scaled)
    states, regressors = np.empty((steps, n)), np.empty((steps, p))
    loops.simulate(model, start, inputs, scaled, states, regressors, n, averaged)
    return states, regressors


def manoeuvres(states: Array, inputs: Array, scales: tuple[Array, Array], explained: float, least: float) -> Array:
    """Return 8 squares for each of three velocities and T steps, from lagged states and inputs (T, ·, 3).

    ``scales`` turn velocities into m/s, and inputs into velocities. The squares are: 1; the largest command over
    ``least``, up to 1; the mean of this velocity's last three; the same of the others; its distance from the last three
    commands, and from all; the latter of the others; and that distance's square. For the distances, the velocity is
    moved towards its mean by up to the share ``explained`` of that.
    """
    squares = np.empty((3, len(states), 8))
    loops.manoeuvres(states, inputs, *scales, squares, explained, least)
    return squares


def deviations(
    centers: Array,
    gains: tuple[Array, Array],
    errors: tuple[Array, Array],
    noise: tuple[Array, Array],
    scale: Array,
    numbers: tuple[float, float, bool],
) -> Array:
    """Return what the model's error and the noise do along a path, to first order: (K, 12).

    The last axis has the position along the `WAYS` normals of a step, its velocities, and their sums up to it.
    ``gains`` are each velocity's own impulse response (≥ K, 3), and nothing or else the (3, K, K) gains of all three on
    the first. ``errors`` are each step's error per axis of a unit ball (3, K, q), and nothing or else (3, K, 12) more.
    ``noise`` is two (K, 3) deviations: of a step's noise, and of the part of it that the next step takes back.
    ``scale`` (3,) multiplies the balls and the noise. ``numbers`` are the period, the deviations of noise that count,
    and whether a velocity's error and its noise add as squares; else they add in full.

    With coupled gains, what the three velocities cause adds as squares. Without, the first two add in full, and so do
    error and noise in the last six columns.
    """
    found = np.empty((len(centers) - 1, WAYS + 6))
    loops.deviations(centers, *gains, errors[0], *noise, scale, errors[1], found, *numbers)
    return found


def tube(
    centers: Array, steps: tuple[Array, Array, Array], start: tuple[Array, Array], numbers: tuple[float, ...]
) -> tuple[Array, ...]:
    """Return the centres, polygons, heading radii, velocity radii, radii of the velocities' integrals, and bulges.

    ``steps`` are the velocities, bounds as in `deviations`, and a further error of each velocity. ``start`` is the
    velocity before, and the uncertainty of the first pose. ``numbers`` are the period, the share of the last step that
    is wanted, the four of a `Slack`, and 1 if a step's error is its velocity's and not its integral's growth.
    """
    count = len(centers) - 1
    rows = np.array(centers, float, order="C"), np.empty((count + 1, 2 * WAYS, 2)), np.empty(count + 1)
    found = *rows, np.empty((count, 3)), np.empty((count, 3)), np.empty((2, count))
    loops.tube(*steps, *start, *found, *numbers)
    return found


def brake(laws: Array, targets: Array, rising: Array, step: float, parts: int, lead: int) -> Array:
    """Return the mean speeds (N, K) of N bases that follow targets, over K steps of so many ``parts`` each.

    A row of ``laws`` is a delay, a lag, a deceleration, and the speed at the start. ``targets`` has a value for each
    part, of ``step`` seconds; ``lead`` of them are from before the start, and the last one lasts. Above its delayed
    target, a speed closes the gap at the lesser of the deceleration and gap / lag, down to 0. Below, it goes up to the
    lesser of the target and ``rising`` (K). Those two have a row for each base, or are one vector for all.
    """
    speeds = np.empty((len(laws), rising.shape[-1]))
    loops.brake(laws, targets, rising, speeds, step, parts, lead, targets.ndim == 1)
    return speeds


def envelope(signal: Array, limits: Array, units: Array, period: float, *, confined: bool) -> tuple[Array, Array]:
    """Bound velocities that lie anywhere between a ``signal`` (K, 3) and ``limits`` (6, K), three forth and three back.

    A limit of 0 is none. If ``confined``, the first velocity of the signal is cut to its limits first. Return four
    (K, 3): that signal, the bounds' middle less the given signal, their half-width, and the longest way from each step
    to the end, which is infinite before a NaN. Return too the greatest (K,) of those ways times their ``units``.
    """
    found, left = np.empty((4, len(signal), 3)), np.empty(len(signal))
    loops.envelope(signal, limits, units, found, left, period, confined)
    return found, left


def gauge(centers: Array, polygons: Array, heading_radii: Array, poses: Array) -> Array:
    """Return for each pose the least factor on that row's polygon and heading radius with which they hold it."""
    found = np.empty(len(poses))
    loops.gauge(centers, polygons, heading_radii, poses, found)
    return found
