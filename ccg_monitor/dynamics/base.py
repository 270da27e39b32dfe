"""What the rest of the monitor asks of a kind of dynamics. Each kind answers in a file of its own."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config
from ccg_monitor.config.root import MAX_HORIZON_STEPS
from ccg_monitor.dynamics.braking.stops import Brakes
from ccg_monitor.dynamics.saturation import Saturation
from ccg_monitor.dynamics.settings import per_field
from ccg_monitor.learning.online import Learned, OnlineModelSet, Risk
from ccg_monitor.learning.samples import Samples
from ccg_monitor.reach.plans import Forecaster, Plan
from ccg_monitor.reach.strays import Strays
from ccg_monitor.reach.tight import Forecast
from ccg_monitor.reach.tubes import Tube
from ccg_monitor.timeline.commands import Future
from ccg_monitor.timeline.timeline import Signals, Timeline

MAX_TUBE_ENTRIES = 1600  # states times steps of a tube


class Learner(Protocol):
    state_lags: int
    input_lags: int
    min_samples: int

    def fit(self, samples: Samples) -> Learned: ...

    def forget(self) -> None: ...


class Origin(NamedTuple):
    """The last measurement, from which a prediction starts."""

    time: float
    until: float  # the end of the horizon
    state: Array  # with angles unwrapped
    measured: Array  # as it came
    signal: Array  # (state lags, n) the learned quantity up to then, newest first
    saturation: Saturation | None  # as it had been seen by then
    stalled: bool  # the base ignores its commands, and may go on so or start at any moment


class Prediction(NamedTuple):
    tube: Tube
    forecast: Forecast
    radii: Array  # (K, n) half-widths of what is scored for each state


class Stop(NamedTuple):
    """How a stop runs, given the model's centre prediction of it."""

    steps: int
    shift: Array  # (steps, n) added to that prediction
    doubt: Array  # (steps, n) how far it may then be off, beyond the model's own error
    motion: Array | None = None  # (steps, n) whose noise is to be expected, if not that prediction's
    weights: Array | float = 1.0  # (n,) on the model's own error of each state


class Dynamics(ABC):
    """The *signal* is the quantity that is learned: linear in its own past and in the commands."""

    learner: Learner
    signal_names: tuple[str, ...]
    lead = 0  # steps by which a command may seem to act before it is received
    extra_states = 0  # a signal of N steps takes N + extra_states states
    least_scale = 1.0  # down to which calibration may narrow the tube
    idle_share = 0.5  # of the window that idle steps may add to it
    stop_lasts_horizon = True  # the fallback need not bring the states to rest, so a stop is followed that long
    brakes: Brakes | None = None  # where a stop has a bound of its own
    has_no_prior = False  # so that the model's form is only as right as the data have shown
    paired = False  # each signal follows the input of the same number

    def __init__(self, config: Config, timeline: Timeline) -> None:
        """The timeline's states and inputs have their names."""
        self.timeline, self.period = timeline, config.period
        self.state_names, self.input_names = timeline.state_names, timeline.input_names
        self.most_steps = min(MAX_HORIZON_STEPS, MAX_TUBE_ENTRIES // len(self.state_names))
        self.risk = Risk(1.0 - config.confidence, config.learning.radius)

    # Settings

    @staticmethod
    @abstractmethod
    def signals(config: Config) -> Signals:
        """Say what the states and the commands are."""

    def check(self, config: Config) -> None:
        """Raise ``InputError`` if the live parameters do not fit the states and inputs."""
        per_field("state.uncertainty", config.state.uncertainty, len(self.state_names))
        for name in ("lower", "upper", "tolerance"):
            self.per_input(f"future.{name}", getattr(config.future, name))
        self.fallback(config)
        self.creep(config)

    def per_input(self, key: str, values: Sequence[float]) -> Array:
        """Return a number for each input from a parameter."""
        return per_field(key, values, len(self.input_names))

    def fallback(self, config: Config) -> Array:
        """Return the input that stops the robot."""
        return self.per_input("guard.fallback", config.guard.fallback)

    def creep(self, config: Config) -> Array:
        """Return how far each input may be from the fallback without a model."""
        return self.per_input("guard.creep", config.guard.creep)

    def input_range(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Turn bounds on commands, as a user gives them, into bounds on the inputs."""
        return lower, upper

    def input_tolerance(self, tolerance: Array) -> Array:
        """Likewise for how far commands may stray from the latest."""
        return tolerance

    # Learning

    @abstractmethod
    def signal(self, states: Array) -> Array: ...

    @abstractmethod
    def idle(self, samples: Samples) -> Array:
        """Tell from their regressors which steps, following on the last call's, add nothing new."""

    def watch(self, config: Config, now: float, fit: Learned | None) -> None:  # noqa: B027
        """Look at the timeline, once per period."""

    def sift(self, samples: Samples, ends: Array) -> Samples | None:
        """Take new steps with the times at which they end, and return those to learn from."""
        return samples

    def fit(self, samples: Samples) -> Learned:
        return self.learner.fit(samples)

    def unexplained(self, fit: Learned, samples: Samples) -> Array:
        """Return the residuals over what the configured noise allows, less what has another cause."""
        return fit.excess

    def forget(self) -> None:
        self.learner.forget()

    # Predicting

    @property
    def stalled(self) -> bool:
        """Whether the base has been ignoring its commands."""
        return False

    @property
    def saturation(self) -> Saturation | None:
        return None

    def require_excitation(self, models: OnlineModelSet, forecast: Forecast, plan: Plan) -> None:  # noqa: B027
        """Raise ``NoTubeError`` if the data say too little about a forecast."""

    @abstractmethod
    def predict(
        self, config: Config, response: Forecaster, origin: Origin, forecast: Forecast, scale: Array
    ) -> Prediction:
        """Turn a forecast of the signal into a tube of the states. ``scale`` is the calibration's."""

    @abstractmethod
    def widened(self, tube: Tube, strays: Strays) -> Tube:
        """Return a tube that also covers some strays of the signal."""

    @abstractmethod
    def stop(self, config: Config, origin: Origin, signal: Array, plan: tuple[float, Future], least: int) -> Stop:
        """Follow the predicted signal of a stop to its standstill, for at least so many steps.

        ``plan`` is the present, and the commands from then on.
        """

    # Auditing

    @abstractmethod
    def score(self, prediction: Prediction, actual: Array) -> tuple[Array, bool, bool]:
        """Return each state's worst error over its half-width, whether the tube held, and whether anything moved."""

    def holds(self, config: Config, tube: Tube, actual: Array) -> bool:
        """Tell whether a published tube held the robot, given the measured states at its first times."""
        return bool(tube.gauge(actual)[1:].max() <= 1)

    @abstractmethod
    def moved(self, actual: Array) -> bool:
        """Tell whether measured states show enough motion to say something about a tube."""

    def naive_errors(self, tube: Tube, commands: Array, actual: Array) -> Array | None:
        """Return by how much a robot that obeys at once would miss the states, given one command or one per step."""
        return None

    # Guarding

    @property
    def gains(self) -> Array:
        """The signal that a unit of each input is taken to cause."""
        return np.ones(len(self.input_names))

    @property
    def settled_gains(self) -> Array:
        """The same as it is best known, and not as it is safest."""
        return self.gains

    def load(self, wanted: Array, limits: Array) -> float:
        """Return how many times too large the sizes of a command are for some limits; at least 1."""
        return float(np.max(loads(wanted, limits), initial=1.0))

    def braking_limits(self, config: Config, values: Array) -> Array | None:
        """Return how large each part of a command may be, by the braking seen; None if the model alone decides."""
        return None

    def creeping_tubes(self, config: Config, values: Array, now: float) -> list[Tube] | None:
        """Return tubes that hold a creep and its stop without a model; None if there are none at present."""
        return None

    def resting_tube(self, config: Config, now: float) -> Tube | None:
        """Return the tube of a robot that stands and is not told to move, which needs no model; else None."""
        return None


def loads(wanted: Array, limits: Array) -> list[float]:
    pairs = zip(wanted.tolist(), limits.tolist(), strict=True)
    return [want / limit if limit > 0 else math.inf if want > 0 else 0.0 for want, limit in pairs]
