"""The monitor with the controls that the node and the replay need. They are no part of the public surface."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.config import Config, definition
from ccg_monitor.errors import InputError
from ccg_monitor.geometry.pose import Pose
from ccg_monitor.guard.decision import Decision
from ccg_monitor.guard.guard import Guard
from ccg_monitor.messages.feed import Topic
from ccg_monitor.messages.fields import RosMessage
from ccg_monitor.messages.paths import NO_PLAN
from ccg_monitor.monitor.contacts import Contacts
from ccg_monitor.monitor.evidence import Evidence, directions, evidence
from ccg_monitor.monitor.monitor import Monitor
from ccg_monitor.monitor.scenery import Scenery, obstacle_points, scenery
from ccg_monitor.monitor.sensor_report import hints, report
from ccg_monitor.monitor.verdict import Health
from ccg_monitor.perception.mapping.local_map import no_pause
from ccg_monitor.perception.observations import Unreadable
from ccg_monitor.prediction.audit import Audit, Coverage
from ccg_monitor.prediction.summary import ModelSummary, summarise
from ccg_monitor.reasons import NO_REASON, Reason, Unknown
from ccg_monitor.surroundings.zones import frame_matrix
from ccg_monitor.timeline.clock import JUMP, Clock

OLDEST = JUMP / 2  # seconds by which a message may be dated back, without the clock seeming to have jumped


class ManagedMonitor(Monitor):
    def __init__(self, parameters: Mapping[str, object] | str | PathLike[str] | None = None, robot: str = "") -> None:
        """``robot`` is its name unless the parameters give one."""
        self._robot, self._contacts = robot, Contacts()
        super().__init__(parameters)

    @property
    def config(self) -> Config:
        return self._config

    @property
    def parameters(self) -> Config:
        """As they were given, without a profile's values."""
        return self._parameters

    @property
    def profile(self) -> str:
        return self._profile

    @property
    def robot(self) -> str:
        return self._robot

    @property
    def config_in_force(self) -> Config:
        """With the footprint that `footprint.topic` last gave."""
        return self._surroundings.perception.config

    @property
    def topics(self) -> tuple[Topic, ...]:
        """The topics to listen to."""
        return self._topics

    def reconfigure(self, config: Config) -> None:
        """Change parameters that are live. If that is refused, nothing changes."""
        for key in config.changes_from(self._parameters):
            if not definition(key).live:
                raise InputError(f"{key} cannot change while the monitor runs")
        file = config.learning.file
        if file != self._parameters.learning.file and file and Path(file).expanduser().exists():
            if self.has_learned:
                raise InputError(
                    f"learning.file: {file} exists and would be overwritten; restart to load it, or name another"
                )
            self._load(file)
        is_chosen = config.profile.name != self._parameters.profile.name or self._profile not in ("", *config.profiles)
        hindrance = NO_REASON if is_chosen else self._unknown_profile
        self._configure(config, config.profile.name if is_chosen else self._profile)
        self._hinder(hindrance)

    def reset(self) -> None:
        """Forget what was learned, in every profile."""
        for predictor in self._predictors.values():
            predictor.forget()

    @property
    def has_learned(self) -> bool:
        return any(predictor.estimator.fit for predictor in self._predictors.values())

    def export(self) -> dict[str, object]:
        """Return what ``save`` writes."""
        return self._export()

    def restore(self, model: Mapping[str, object]) -> None:
        """Take up what ``export`` gave, or raise ``InputError``."""
        self._restore(model)

    def deliver(self, topic: Topic, type_name: str, message: RosMessage, time: float) -> None:
        """As ``receive``, in one role alone: a table can hold both the states and the commands."""
        self._deliver(topic, type_name, message, time)

    def reject(self, topic: Topic, reason: Reason, time: float) -> None:
        """Note a message that could not be decoded. The status is unknown until a good one comes."""
        self._reject(topic, reason, time)

    def refuse(self, topic: Topic, why: str, time: float) -> None:
        """Note a message that is too large to be read."""
        if topic.role == "path":
            self._feed.plan = NO_PLAN
        self._observe(Unreadable(topic.key.removesuffix(".topic"), time, 0.0, "", None, why))
        self._reject(topic, Unknown.UNUSABLE(topic=topic.name, why=why), time)

    def study(self, time: float) -> Iterator[None]:
        """Learn and audit after a verdict, piece by piece. From now on, ``step`` learns only from what is unusual."""
        self._studies_later = True
        self._timeline.advance(time)
        for _ in self._study(time):
            self._prepare_stops()
            yield
        self._prepare_stops()

    def _prepare_stops(self) -> None:
        if self._guard is not None and self._predictor is not None:
            self._predictor.prepare_stops()

    def release_clouds(self) -> bool:
        """Have the clouds that wait used next, and tell whether any do. From now on, a verdict leaves that to this."""
        self._surroundings.perception.map.is_paced = True
        return self._surroundings.perception.release_clouds()

    def digest(self, time: float, pause: Callable[[], None]) -> None:
        """Do the work on the sensors' messages. Commands and verdicts may come in each ``pause``."""
        perception = self._surroundings.perception
        perception.map.pause = pause
        try:
            self._surroundings.trouble(time)
        finally:
            perception.map.pause = no_pause

    def finish(self) -> tuple[Audit, ...]:
        """Return the predictions that are still open, at the end of a log."""
        if self._predictor is not None:
            self._audits += self._predictor.last_audits()
        return self._take_audits()

    # The guard

    @property
    def _enabled_guard(self) -> Guard:
        if self._guard is None:
            raise InputError("there is no guard: set guard.enabled")
        return self._guard

    def advise(self, type_name: str, message: RosMessage, time: float) -> Decision:
        """Tell what the guard would answer to a command. Nothing counts as sent."""
        return self._enabled_guard.advise(self._command(type_name, message, time))

    def halt(self, time: float, reason: Reason) -> Decision:
        return self._enabled_guard.halt(time, reason)

    def altered(self, type_name: str, message: RosMessage, blank: RosMessage, decision: Decision) -> RosMessage | None:
        """Return a command's message with a decision written into it; None if no such message can be made yet."""
        try:
            self._feed.alter(type_name, message, decision)
        except InputError:  # no command has shown the lengths of the message's arrays, so none has passed either
            return blank if self._feed.layout.blank_stops else None
        return message

    # What it knows

    @property
    def state(self) -> Sequence[float] | None:
        """The last measured state."""
        return self._timeline.states.measured

    @property
    def state_names(self) -> tuple[str, ...]:
        return self._timeline.state_names

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._timeline.input_names

    @property
    def command(self) -> tuple[float, ...]:
        """The last that went to the base."""
        return tuple(self._timeline.commands.latest.tolist())

    @property
    def speed_on_path(self) -> tuple[float, float]:
        """The allowed speed on the published path, or NaN; and the greatest that the controller has asked for."""
        return self._allowed, self._feed.fastest

    @property
    def speed(self) -> float:
        """A ground robot's, as lately measured; 0 if there is none."""
        return self._timeline.states.speed

    @property
    def state_frame(self) -> str:
        return self._timeline.frame

    @property
    def clock(self) -> Clock:
        """Relates the caller's clock to the state's, which is that of the tubes."""
        return self._timeline.clock

    def trusted_state(self, time: float) -> Sequence[float] | None:
        return None if self._timeline.state_trouble(time) else self.state

    def violation(self, time: float) -> Reason:
        """Return the constraint that the measured state itself breaks. Ask once per period."""
        if (state := self.trusted_state(time)) is None:
            return NO_REASON
        if self._config.model != "planar":
            return self._surroundings.breach(state)
        touched = self._contacts.look(self._surroundings.perception, self._timeline, Pose.of(np.asarray(state)))
        return touched or self._surroundings.breach(state)

    def obstacle_points(self) -> Array:
        return obstacle_points(self._surroundings.perception, self._timeline.pose(self._timeline.end))

    def scenery(self, *, with_map: bool = True) -> Scenery:
        return scenery(self._surroundings, self._timeline.pose(self._timeline.end), with_map=with_map)

    def pose_in(self, frame: str) -> tuple[float, float, float] | None:
        """Return the last pose in another frame, if tf tells it."""
        pose = self._timeline.pose(self._timeline.end)
        if pose is None or not frame or (matrix := frame_matrix(frame, self._timeline, self._feed.transforms)) is None:
            return None
        place, yaw = Pose(complex(*matrix[:2, 3]), math.atan2(matrix[1, 0], matrix[0, 0])).to(Pose.of(pose))
        return place.real, place.imag, yaw

    @property
    def changes(self) -> int:
        """How many changes of dynamics were noticed."""
        return self._predictor.estimator.changes if self._predictor else 0

    def braking(self) -> dict[str, Evidence]:
        """Return what is known of the brakes, by profile; nothing for a model that has none."""
        known = ("", *self._parameters.profiles)
        return {
            name: evidence(self._parameters.in_profile(name * (name in known)), predictor)
            for name, predictor in self._predictors.items()
            if predictor.dynamics.brakes
        }

    def end_probation(self) -> None:
        """Take a loaded model's braking as it stands, to look at it."""
        for predictor in self._predictors.values():
            if predictor.dynamics.brakes:
                predictor.dynamics.brakes.bound.doubt = 1.0

    def describe_model(self) -> ModelSummary | None:
        return summarise(self._predictor) if self._predictor else None

    def health(self) -> Health:
        predictor, timeline, perception = self._predictor, self._timeline, self._surroundings.perception
        audited, published = (predictor.audited, predictor.published) if predictor else (Coverage(), Coverage())
        return Health(
            state_rate=timeline.state_beat.rate(timeline.now),
            input_rate=timeline.input_beat.rate(timeline.now),
            clock="stamp" if timeline.clock.stamped else "receive",
            samples=predictor.estimator.window.informative if predictor else 0,
            checked=audited.checked,
            covered=audited.covered,
            published_checked=published.checked,
            published_covered=published.covered,
            tracks_checked=sum(tracker.checked for tracker in perception.trackers.values()),
            tracks_covered=sum(tracker.covered for tracker in perception.trackers.values()),
            scale=float(predictor.scale.max()) if predictor else 1.0,
            changes=self.changes,
            profile=self._profile,
            braking=directions(self._config, predictor) if predictor else {},
            sensors=tuple(map(report, perception.sensors)),
            hints=(
                *timeline.hints(),
                *(predictor.hints() if predictor else ()),
                *hints(self._surroundings),
                *filter(None, [self._other_robot]),
            ),
        )
