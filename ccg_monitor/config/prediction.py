"""Parameters of the data, of what is learned from it, and of the future that is predicted."""

from __future__ import annotations

from dataclasses import dataclass

from ccg_monitor.config.schema import setting
from ccg_monitor.errors import InputError

MAX_FIELDS = 32
Floats = tuple[float, ...]


@dataclass(frozen=True)
class StateConfig:
    topic: str = setting("str", "odom", "Topic, ULog topic or table that carries the state. Its type is discovered.")
    fields: tuple[str, ...] = setting(
        "strs",
        (),
        "Dotted paths or columns. Empty: by message type. For `planar`: x, y and yaw, or x, y and a quaternion's "
        "x, y, z, w (or z, w).",
        longest=MAX_FIELDS,
    )
    time: tuple[str, ...] = setting(
        "strs", (), "A table's time column, or its seconds and nanoseconds columns. Empty: detected.", longest=2
    )
    timeout: float = setting("float", 1.0, "Seconds of silence that give `unknown`.", low=1e-3, high=1e6, live=True)
    angles: tuple[str, ...] = setting(
        "strs", (), "Those of `state.fields` that are angles in radians and wrap (`linear`).", longest=MAX_FIELDS
    )
    uncertainty: Floats = setting(
        "floats",
        (),
        "Bound on how far the true state is from the measured one, beyond the jitter that is learned: one number, "
        "or one per field (x, y, yaw for `planar`). It widens the tube.",
        low=0.0,
        longest=MAX_FIELDS,
        live=True,
    )
    noise_sigma: Floats = setting(
        "floats",
        (),
        "Standard deviation of the noise with which the state is measured (`linear`): one number, or one per field. "
        "The model set then allows for it.",
        low=0.0,
        longest=MAX_FIELDS,
    )
    noise_bound: Floats = setting(
        "floats", (), "Likewise, a bound on that noise, or on a further part of it.", low=0.0, longest=MAX_FIELDS
    )
    groups: Floats = setting(
        "floats",
        (),
        "A number per field (`linear`). A state depends only on the states and inputs that have its number, as with "
        "joints that do not couple.",
        longest=MAX_FIELDS,
    )
    rates: tuple[str, ...] = setting(
        "strs",
        (),
        "Pairs `[position, velocity, ...]` (`linear`): a state field, and the state or input field that it integrates.",
        longest=2 * MAX_FIELDS,
    )

    def __post_init__(self) -> None:
        if len(self.rates) % 2 or len(set(self.rates[::2])) < len(self.rates) // 2:
            raise InputError("state.rates must be pairs [position, velocity, ...], with each position once")


@dataclass(frozen=True)
class InputConfig:
    topic: str = setting("str", "cmd_vel", "Topic, ULog topic or table that carries the commands.")
    fields: tuple[str, ...] = setting(
        "strs",
        (),
        "Dotted paths or columns. Empty: by message type. For `planar`: speed and turn, or forward speed, sideways "
        "speed and turn.",
        longest=MAX_FIELDS,
    )
    time: tuple[str, ...] = setting("strs", (), "As `state.time`.", longest=2)
    turn: str = setting(
        "str",
        "auto",
        "What the turn input of `planar` is: a `rate` in rad/s, or a `steering` angle. `auto`: steering for "
        "Ackermann messages, else a rate.",
        choices=("auto", "rate", "steering"),
    )
    silence: str = setting(
        "str",
        "auto",
        "What the base does when commands cease: `hold` the last one, or `stop` after `input.timeout`. `auto`: "
        "`planar` covers both until it has seen which; `linear` holds.",
        choices=("auto", "hold", "stop"),
    )
    timeout: float = setting("float", 0.5, "Seconds of silence after which a base that stops does.", low=1e-3, high=1e6)
    groups: Floats = setting("floats", (), "As `state.groups`, which needs it.", longest=MAX_FIELDS)
    lower: Floats = setting(
        "floats",
        (),
        "The least input that the plant accepts: one number, or one per field (`linear`).",
        longest=MAX_FIELDS,
        live=True,
    )
    upper: Floats = setting("floats", (), "Likewise, the greatest.", longest=MAX_FIELDS, live=True)

    def __post_init__(self) -> None:
        if len(self.lower) != len(self.upper):
            raise InputError(f"input.lower has {len(self.lower)} entries and input.upper has {len(self.upper)}")
        for index, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            if low >= high:
                raise InputError(f"input.lower is not below input.upper at entry {index}: {low:g} and {high:g}")


@dataclass(frozen=True)
class NoiseConfig:
    kind: str = setting(
        "str",
        "auto",
        "Noise per step: on the state for `linear`, on the body velocity (forward, sideways, turn) for `planar`. "
        "`auto` estimates it.",
        choices=("auto", "gaussian", "bounded", "mixed", "mixture"),
    )
    sigma: Floats = setting(
        "floats", (), "Standard deviation: one number, or one per state. For `mixture`, of each component.", low=0.0
    )
    bound: Floats = setting("floats", (), "Bound for `bounded` and `mixed`: one number, or one per state.", low=0.0)
    weights: Floats = setting("floats", (), "Weight of each component of a `mixture`.", low=1e-12, longest=64)
    means: Floats = setting(
        "floats", (), "Mean of each component of a `mixture`, one after another: a number each, or one per state."
    )

    def __post_init__(self) -> None:
        needs = {
            "auto": (),
            "gaussian": ("sigma",),
            "bounded": ("bound",),
            "mixed": ("sigma", "bound"),
            "mixture": ("sigma", "weights", "means"),
        }[self.kind]
        for name in ("sigma", "bound", "weights", "means"):
            if name in needs and not getattr(self, name):
                raise InputError(f"noise.kind {self.kind} needs noise.{name}")
            if name not in needs and getattr(self, name):
                raise InputError(f"noise.{name} has no effect with noise.kind {self.kind}; choose the kind that fits")


@dataclass(frozen=True)
class LearningConfig:
    radius: str = setting(
        "str",
        "chi2",
        "How the model set's size follows from `confidence`.",
        choices=("chi2", "likelihood", "martingale"),
    )
    state_lags: int = setting(
        "int", 0, "States that a step depends on, the latest included. 0: chosen.", low=0, high=10
    )
    input_lags: int = setting(
        "int", 0, "Inputs that a step depends on, the latest included. 0: chosen.", low=0, high=60
    )
    offset: bool = setting("bool", True, "Learn a constant term (`linear`).")
    calibrate: bool = setting(
        "bool", True, "Fit the tube's width to its audit. Off, it is the worst case over the model set.", live=True
    )
    least_radius: float = setting(
        "float",
        0.015,
        "Least half-width of a `planar` tube, in metres and in radians: room for bumps that no data foretell.",
        low=0.0,
        high=10.0,
        live=True,
    )
    file: str = setting(
        "str",
        "",
        "Saved model: loaded at the start, and written by the node. If it is set later, the node "
        "takes up the file only if it has learned nothing yet.",
        live=True,
    )
    save_period: float = setting(
        "float",
        60.0,
        "Seconds between the node's saves to `learning.file`. It also saves as it ends. 0: only on `~/save_model`.",
        low=0.0,
        live=True,
    )


@dataclass(frozen=True)
class FutureConfig:
    policy: str = setting(
        "str",
        "hold",
        "The input over the horizon. `hold`: the last command. `brake`: that command for `future.reaction_time`, "
        "then zero until standstill. `bounds`: anything from `future.lower` to `future.upper`. `learned`: what "
        "this robot's commands have tended to do next. "
        "`path`: following that of `path.topic`; without one, as `learned`.",
        choices=("hold", "brake", "bounds", "learned", "path"),
        live=True,
    )
    lower: Floats = setting("floats", (), "Least value of each input, for `bounds`.", longest=MAX_FIELDS, live=True)
    upper: Floats = setting("floats", (), "Greatest value of each input, for `bounds`.", longest=MAX_FIELDS, live=True)
    tolerance: Floats = setting(
        "floats",
        (),
        "How far later commands may stray from a held one: one number, or one per input.",
        low=0.0,
        longest=MAX_FIELDS,
        live=True,
    )
    reaction_time: float = setting(
        "float", 0.2, "Seconds until braking is commanded, for `brake` and the guard.", low=0.0, high=60.0, live=True
    )

    def __post_init__(self) -> None:
        if self.policy == "bounds" and not (self.lower and self.upper):
            raise InputError("future.policy bounds needs future.lower and future.upper")
        if self.lower and self.upper:
            if len(self.lower) != len(self.upper):
                raise InputError("future.lower and future.upper differ in length")
            if any(low > high for low, high in zip(self.lower, self.upper, strict=True)):
                raise InputError("future.lower is above future.upper")


@dataclass(frozen=True)
class PathConfig:
    topic: str = setting(
        "str", "", "The `nav_msgs/Path` that the controller follows, for `~/allowed_speed` and `future.policy: path`."
    )
