"""Fit the parameters that are lists to the numbers of states and inputs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config.prediction import NoiseConfig, StateConfig
from ccg_monitor.errors import InputError
from ccg_monitor.learning.noise import BoundedNoise, GaussianNoise, MixedNoise, MixtureNoise, Noise
from ccg_monitor.learning.online import KnownNoise


def per_field(key: str, values: Sequence[float], size: int) -> Array:
    """Return a number for each field, from none (zeros), one for all, or one each. The array is shared."""
    return _per_field(key, tuple(values), size)


@lru_cache(maxsize=256)
def _per_field(key: str, values: tuple[float, ...], size: int) -> Array:
    if len(values) not in (0, 1, size):
        raise InputError(f"{key} has {len(values)} numbers; it needs one, or {size}")
    numbers = np.zeros(size) + (values or 0.0)
    numbers.flags.writeable = False
    return numbers


def known_noise(config: NoiseConfig, size: int) -> KnownNoise | None:
    """Return the configured noise on each state, or None if it is to be estimated."""
    if config.kind == "auto":
        return None
    if config.kind == "mixture":
        return _mixture(config, size)
    sigma, bound = per_field("noise.sigma", config.sigma, size), per_field("noise.bound", config.bound, size)
    noise: Noise = MixedNoise(bound=bound, sigma=sigma)
    if config.kind != "mixed":
        noise = GaussianNoise(sigma=sigma) if config.kind == "gaussian" else BoundedNoise(bound=bound)
    return KnownNoise(*noise.envelope(size))


def measurement_noise(config: StateConfig, size: int) -> KnownNoise | None:
    """Return the noise with which each state is measured, or None if it is taken to be exact."""
    bound = per_field("state.noise_bound", config.noise_bound, size)
    sigma = per_field("state.noise_sigma", config.noise_sigma, size)
    return KnownNoise(np.zeros(size), bound, sigma) if bound.any() or sigma.any() else None


def _mixture(config: NoiseConfig, size: int) -> KnownNoise:
    count = len(config.weights)
    if len(config.means) not in (count, count * size):
        raise InputError(f"noise.means has {len(config.means)} numbers; {count} weights need {count} or {count * size}")
    weights = np.array(config.weights) / sum(config.weights)
    means = np.reshape(config.means, (count, -1)) + np.zeros(size)
    sigma = per_field("noise.sigma", config.sigma, count)
    middle, bound, sigma = MixtureNoise(weights, means, sigma.max()).envelope(size)
    mean = weights @ means
    return KnownNoise(mean, bound + np.abs(mean - middle), sigma)
