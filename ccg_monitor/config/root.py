"""The whole configuration, and the checks that span its sections."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ccg_monitor.config import schema
from ccg_monitor.config.guard import MAX_BODY_ZONES, BodyZoneConfig, GuardConfig
from ccg_monitor.config.node import JournalConfig, MarkersConfig, Nav2Config, NodeConfig, ProfileConfig
from ccg_monitor.config.prediction import (
    FutureConfig,
    InputConfig,
    LearningConfig,
    NoiseConfig,
    PathConfig,
    StateConfig,
)
from ccg_monitor.config.schema import Parameter, named_sections, overrides, section, setting
from ccg_monitor.config.surroundings import (
    MAX_SOURCES,
    MAX_ZONES,
    BlindConfig,
    FootprintConfig,
    GroundConfig,
    KeepOutConfig,
    LimitsConfig,
    MovingConfig,
    ScanConfig,
    SourceConfig,
    ZoneConfig,
)
from ccg_monitor.errors import InputError
from ccg_monitor.geometry.polygons import polygon_from

RECHECK = 1.25  # periods that a command is cleared for at a recheck: until the next one, if that is a little late
MAX_HORIZON_STEPS = 100
MAX_PROFILES = 32
MAX_KEEP_OUTS = 64
MIN_WINDOW_STEPS = 20
MAX_WINDOW_STEPS = 20_000
# The keys, or the beginnings of keys, that a model has no use for.
_FOREIGN = {
    "planar": (
        "limits.lower",
        "limits.upper",
        "limits.normals",
        "limits.offsets",
        "keep_out",
        "input.lower",
        "input.upper",
        "guard.method",
        "state.groups",
        "input.groups",
        "state.rates",
    ),
    "linear": (
        "guard.assumed_deceleration",
        "guard.padding_per_speed",
        "guard.walker_padding",
        "path",
        "limits.speed",
        "limits.turn_rate",
        "footprint",
        "scan",
        "sources",
        "zones",
        "body_zones",
        "blind",
        "moving",
        "ground",
    ),
}
_NEEDS_OTHER_MODEL = {
    "planar": "needs model: linear; for planar use zones, limits.speed and limits.turn_rate",
    "linear": "needs model: planar; for linear use limits.lower, limits.upper and limits.normals",
}


def applies(key: str, model: str) -> bool:
    """Tell whether a model has a use for a parameter."""
    return not key.startswith(_FOREIGN[model])


@dataclass(frozen=True)
class Config:
    """Every parameter, validated. Make one with ``Config.from_values``."""

    model: str = setting(
        "str", "planar", "`planar`: a ground robot's pose. `linear`: any state vector.", choices=("planar", "linear")
    )
    period: float = setting("float", 0.1, "Seconds per model step and per verdict.", low=1e-3, high=3600.0)
    horizon: float = setting(
        "float", 1.0, f"Seconds to look ahead; at most {MAX_HORIZON_STEPS} periods.", low=1e-3, live=True
    )
    window: float = setting(
        "float",
        30.0,
        f"Seconds of informative data to learn from; {MIN_WINDOW_STEPS} to {MAX_WINDOW_STEPS} periods.",
        low=1e-3,
    )
    rebuild_period: float = setting("float", 0.5, "Seconds between rebuilds of the model set.", low=1e-3, live=True)
    confidence: float = setting(
        "float", 0.99, "Chance that one tube holds the true trajectory throughout.", low=0.5, high=0.999999
    )
    quiet_time: float = setting(
        "float", 0.5, "Seconds without a cause after which an alarm clears.", low=0.0, high=3600.0, live=True
    )
    robot: str = setting(
        "str", "", "The robot's name, for saved models. The node's default is its namespace, or the host."
    )
    state: StateConfig = section(StateConfig)
    input: InputConfig = section(InputConfig)
    noise: NoiseConfig = section(NoiseConfig)
    learning: LearningConfig = section(LearningConfig)
    future: FutureConfig = section(FutureConfig)
    path: PathConfig = section(PathConfig)
    limits: LimitsConfig = section(LimitsConfig)
    keep_out: Mapping[str, KeepOutConfig] = named_sections(KeepOutConfig)
    footprint: FootprintConfig = section(FootprintConfig)
    scan: ScanConfig = section(ScanConfig)
    sources: Mapping[str, SourceConfig] = named_sections(SourceConfig)
    zones: Mapping[str, ZoneConfig] = named_sections(ZoneConfig)
    blind: BlindConfig = section(BlindConfig)
    moving: MovingConfig = section(MovingConfig)
    ground: GroundConfig = section(GroundConfig)
    guard: GuardConfig = section(GuardConfig)
    body_zones: Mapping[str, BodyZoneConfig] = named_sections(BodyZoneConfig)
    profile: ProfileConfig = section(ProfileConfig)
    profiles: Mapping[str, Mapping[str, Any]] = overrides()
    journal: JournalConfig = section(JournalConfig)
    node: NodeConfig = section(NodeConfig)
    nav2: Nav2Config = section(Nav2Config)
    markers: MarkersConfig = section(MarkersConfig)

    @classmethod
    def from_values(cls, values: Mapping[str, object]) -> Config:
        """Make a configuration from dotted keys. A bad key or value raises ``InputError``."""
        parsed = {key: definition(key).parse(key, value) for key, value in values.items()}
        config: Config = schema.build(cls, parsed)
        if len(config.profiles) > MAX_PROFILES:
            raise InputError(f"there are {len(config.profiles)} profiles; the limit is {MAX_PROFILES}")
        if config.profile.name not in ("", *config.profiles):
            raise InputError(f"profile.name is {config.profile.name!r}; the profiles are {config.profile_names}")
        for name in config.profiles:
            config.in_profile(name)
        return config

    @property
    def profile_names(self) -> str:
        return ", ".join(self.profiles) or "none"

    def in_profile(self, name: str) -> Config:
        """Return the configuration with a profile's values in force."""
        try:
            config: Config = schema.build(Config, {**self.values(), **self.profiles[name]}) if name else self
        except InputError as error:
            raise InputError(f"in the profile {name}: {error}") from error
        return config

    def values(self) -> dict[str, Any]:
        """Return every dotted key with its value."""
        return dict(schema.flatten(self))

    def changes_from(self, earlier: Config) -> list[str]:
        """Return the keys whose values differ from those of an earlier configuration."""
        before = earlier.values()
        changed = (key for key, value in self.values().items() if value != before.get(key, definition(key).default))
        return list(
            dict.fromkeys([*changed, *(key for key in self.values().keys() - before if key.startswith("profiles."))])
        )

    def updated(self, values: Mapping[str, object]) -> Config:
        """Return a copy with some values changed."""
        return self.from_values({**self.values(), **values})

    def __post_init__(self) -> None:
        self._check_steps("horizon", self.horizon, 1, MAX_HORIZON_STEPS)
        self._check_steps("window", self.window, MIN_WINDOW_STEPS, MAX_WINDOW_STEPS)
        for key, topic in (("state.topic", self.state.topic), ("input.topic", self.input.topic)):
            if not topic:
                raise InputError(f"{key} is empty")
        if self.guard.enabled and self.guard.topic == self.input.topic:
            raise InputError(f"guard.topic and input.topic are both {self.input.topic!r}: the guard would feed itself")
        if self.model == "linear":
            if self.guard.enabled and self.guard.method == "scale" and not self.guard.fallback:
                raise InputError(
                    "guard.fallback is needed with the linear model: the input that replaces a refused one. "
                    "guard.method nearest needs none"
                )
            if self.is_filtered and not self.input.lower:
                raise InputError("guard.method nearest needs input.lower and input.upper: what the plant accepts")
        elif self.guard.fallback:
            raise InputError("guard.fallback is for the linear model; a planar robot is stopped with zero")
        regions = {f"keep_out.{name}.fields": region.fields for name, region in self.keep_out.items()}
        for key, names in {"state.angles": self.state.angles, "markers.fields": self.markers.fields, **regions}.items():
            for name in names:
                if self.state.fields and name not in self.state.fields:
                    raise InputError(f"{key} names {name!r}, which is not in state.fields")
        if bool(self.state.groups) != bool(self.input.groups) or not {*self.input.groups} <= {*self.state.groups}:
            raise InputError("state.groups and input.groups need each other, and each input a number that a state has")
        if self.future.policy == "path" and not self.path.topic:
            raise InputError("future.policy path needs path.topic, and the planar model")
        self._check_model()
        self._check_surroundings()
        self._check_body_zones()

    @property
    def reaction_time(self) -> float:
        """The seconds for which the guard clears a command: enough that one which the next follows needs no recheck."""
        return max(self.future.reaction_time, RECHECK * self.period + min(self.period, self.future.reaction_time / 2))

    @property
    def is_filtered(self) -> bool:
        """Whether the guard corrects inputs, so that a verdict is about its backup plan."""
        return self.guard.enabled and self.guard.method == "nearest"

    @property
    def active_sources(self) -> dict[str, SourceConfig]:
        """The sources that are on, by their section's key: ``scan`` or ``sources.NAME``."""
        sections = {"scan": self.scan, **{f"sources.{name}": source for name, source in self.sources.items()}}
        return {key: source for key, source in sections.items() if source.topic and applies("scan", self.model)}

    def _check_model(self) -> None:
        """Refuse a setting that would have no effect with this model."""
        for key, value in self.values().items():
            section = (
                ".".join(key.split(".")[:2])
                if key.startswith(("sources.", "zones.", "body_zones.", "keep_out."))
                else ""
            )
            if not applies(key, self.model) and (section or value not in (definition(key).default, "")):
                raise InputError(f"{section or key} {_NEEDS_OTHER_MODEL[self.model]}")

    def _check_surroundings(self) -> None:
        for key, most in (("sources", MAX_SOURCES), ("zones", MAX_ZONES), ("keep_out", MAX_KEEP_OUTS)):
            if (count := len(getattr(self, key))) > most:
                raise InputError(f"there are {count} {key}; the limit is {most}")
        for name, region in self.keep_out.items():
            region.check(f"keep_out.{name}", self.state.angles)
        if self.state.fields:
            self.limits.check_width(len(self.state.fields))
        for name, source in self.sources.items():
            if not source.topic and source != SourceConfig():
                raise InputError(f"sources.{name} has settings but no sources.{name}.topic")
        for key, source in self.active_sources.items():
            if len(source.mount) not in (0, 3, 6):
                raise InputError(f"{key}.mount must be [x, y, yaw] or [x, y, z, roll, pitch, yaw]")
            if len(source.ignore_angles) % 2:
                raise InputError(f"{key}.ignore_angles must be pairs [from, to, ...]")
            if source.min_height >= source.max_height:
                raise InputError(f"{key}.min_height must be below {key}.max_height")
        polygons = {"footprint.points": self.footprint.points, "footprint.mask": self.footprint.mask}
        for name, zone in self.zones.items():
            polygons.update({f"zones.{name}.{side}": corners for side, corners in zone.polygons.items()})
        for key, corners in polygons.items():
            if corners:
                polygon_from(key, corners)

    def _check_body_zones(self) -> None:
        if len(self.body_zones) > MAX_BODY_ZONES:
            raise InputError(f"there are {len(self.body_zones)} body_zones; the limit is {MAX_BODY_ZONES}")
        sources = [name for name, source in (("scan", self.scan), *self.sources.items()) if source.topic]
        for name, zone in self.body_zones.items():
            zone.check(f"body_zones.{name}", sources)

    def _check_steps(self, key: str, seconds: float, least: int, most: int) -> None:
        steps = seconds / self.period
        if not least - 1e-9 <= steps <= most + 1e-9:
            raise InputError(
                f"{key} is {steps:g} periods of {self.period:g} s; it must be {least} to {most} of them "
                f"({least * self.period:g} to {most * self.period:g} s)"
            )


PARAMETERS: Mapping[str, Parameter] = dict(schema.parameters_of(Config))


def definition(key: str) -> Parameter:
    """Return the definition of a dotted key, also of ``zones.dock.keep_out``. A misspelt key raises ``InputError``."""
    if not key.startswith("profiles."):
        return schema.look_up(PARAMETERS, key)
    _, name, rest = (*key.split(".", 2), "")[:3]
    if not (name and rest):
        raise InputError(f"{key} must be profiles.NAME.KEY, with the key of a live parameter")
    try:
        parameter = schema.look_up(PARAMETERS, rest)
    except InputError as error:
        raise InputError(f"in the profile {name}: {error}") from error
    if not parameter.live or rest.startswith(("profile.", "learning.file")):
        raise InputError(f"{key}: a profile can only set what may change while the monitor runs")
    return parameter
