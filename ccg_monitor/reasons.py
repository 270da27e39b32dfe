"""Everything that the monitor says about a status, a decision or its own health.

Programs go by a reason's ``cause``, which never changes. Its text is made here and nowhere else, and so are the tables
of docs/reference.md.
"""

from __future__ import annotations

from enum import Enum


class Reason(str):
    """The text "headline: advice". The empty reason means that nothing is wrong."""

    cause = ""  # the stable word

    @property
    def headline(self) -> str:
        """What is wrong and where. It holds no changing numbers, so that reasons can be counted by it."""
        return self.partition(": ")[0]

    def advising(self, advice: Advice) -> Reason:
        return _reason(self.cause, f"{self}{'; ' if ': ' in self else ': '}{advice.value}")

    def in_the_past(self) -> Reason:
        """Return the reason of an alarm that is only held, without the advice that no longer applies."""
        return _reason(self.cause, self.headline).advising(Advice.HELD)

    def and_also(self, other: Reason) -> Reason:
        return _reason(self.cause, f"{self}; also {other}") if other else self


NO_REASON = Reason()


def _reason(cause: str, text: str) -> Reason:
    reason = Reason(text)
    reason.cause = cause
    return reason


class Catalogue(Enum):
    """Each member has a template for its text, and may have a note for the reference. Calling it gives the reason."""

    def __init__(self, template: str, note: str = "") -> None:
        self.template, self.note, self.word = template, note, self._name_.lower()

    def __call__(self, **details: object) -> Reason:
        return _reason(self.word, self.template.format(**details))


class Violation(Catalogue):
    """What a tube can touch: the causes of `warning` and `unsafe`, and of the guard's refusals."""

    OBSTACLE = "obstacle on {topic}"
    TOO_CLOSE = "obstacle inside the minimum range of {topic}"
    DROP = "drop on {topic}", "The ground ends, and something lower is seen beyond it"
    NO_GROUND = (
        "end of the ground on {topic}",
        "Nothing returns beyond it, as over a deep drop or a black floor. The status is `unknown`, and the guard stops",
    )
    GLASS = "glass on {topic}", "A glint slides along with the robot, which shows a pane that returns nothing else"
    MOVING_THING = "something moving on {topic}: it is {distance:.1f} m {side}, and goes {way} at {speed:.1f} m/s"
    HIDDEN_THING = "blind corner on {topic}", "Somebody could step out of it at `moving.hidden_speed`"
    OCCUPIED_CELL = "occupied cell of {topic}"
    KEEP_OUT_ZONE = "keep-out zone {name}"
    KEEP_IN_ZONE = "edge of keep-in zone {name}"
    SPEED_LIMIT = "speed above limits.speed"
    TURN_RATE_LIMIT = "turn rate above limits.turn_rate"
    LOWER_LIMIT = "{field} below limits.lower"
    UPPER_LIMIT = "{field} above limits.upper"
    HALF_SPACE = "state beyond half-space {row} of limits.normals"
    KEEP_OUT = "state in keep_out.{name}"
    CONSTRAINT = "state breaks the constraint {name}", "A function that `Monitor.add_constraint` was given"


class Advice(Enum):
    """What follows the name of a violation."""

    TUBE_TOUCHES = "the tube touches it, so slow down or steer away"
    PATH_VIOLATES = "the predicted path violates it, so stop or steer away"
    AT_THE_BODY = "it is at the body already, so move away, or set footprint.mask if it is part of the robot"
    TUBE_TOUCHES_LIMIT = "the tube touches this limit, so change the command"
    PATH_CROSSES_LIMIT = "the prediction crosses this limit, so change the command"
    HELD = "that was a moment ago, and the alarm stays for quiet_time"
    NO_ROOM = "no room to stop"
    END_THE_DELAY = "end the delay, or raise state.timeout above it"


class Unknown(Catalogue):
    """The causes of `unknown`."""

    # States and commands
    NO_STATE = "no state on {topic} yet: check state.topic", "Check the namespace and the publisher too"
    NO_COMMAND = "no command on {topic} yet: check input.topic"
    STATE_SILENT = "{topic} is silent: no state for state.timeout, {seconds:g} s", "Check the publisher, or raise that"
    STATE_FROZEN = "the stamps on {topic} are frozen: check its publisher and its clock", "Check its `use_sim_time`"
    STATE_LATE = (
        "{topic} arrives too late: {seconds:.1f} s after its stamps",
        "Look for a backlog in the network or the publisher",
    )
    STATE_MAY_BE_LATE = (
        "{topic} may be arriving late: its stamps have fallen behind; start, stop or turn, which shows whether only "
        "its clock is off, or synchronise the clocks",
        "The guard creeps meanwhile; `linear` needs a `guard.creep` for that",
    )
    STATE_ANSWERS_LATE = (
        "{topic} answers the commands too late: after {seconds:.1f} s",
        "Its stamps are on another clock too. It clears once the motion answers in time",
    )
    STATE_JUMPED = (
        "{topic} has just started or jumped: wait a moment",
        "If it recurs, take the pose from odometry and not from a localiser",
    )
    NOT_A_NUMBER = "{field} on {topic} is not a usable number: it is {value}; check its publisher"
    INVALID_COMMAND = (
        "no valid command on {topic}: a recent one is missing or not finite",
        "It clears once the last 0.7 s of commands are valid",
    )
    FIELDS_CHANGED = "the fields on {topic} changed: expected {fields}", "Set `state.fields` or `input.fields`"
    UNUSABLE = "{topic} cannot be used: {why}", "The text goes on to name the type, field or limit"
    UNDECODABLE = "{topic} has messages that cannot be decoded", "In a replay: they do not match their type"

    # The model
    LEARNING = (
        "still learning: it needs commands on {topic} and the motion that follows ({count} of {needed} steps so far)",
        "Drive for a few seconds, or load a saved model. If the count stays at 0, the base reads another topic",
    )
    STALLED = (
        "the robot does not follow {topic}: check its motors and its emergency stop, and with the guard, raise "
        "guard.creep if the base ignores so small a command"
    )
    UNEXCITED = (
        "too little excited, {field}: vary it more, and on its own",
        "Pure feedback, or a constant, tells nothing of an input's effect",
    )
    LOST_IN_NOISE = (
        "{field} varies too little for its measurement noise: drive with larger and more varied commands",
        "Or lengthen `window`. Check `state.noise_sigma` and `state.noise_bound`",
    )
    MODEL_TOO_WIDE = (
        "the model set is too wide to bound the future: drive with more varied commands",
        "Or shorten `horizon`",
    )
    TUBE_NOT_FINITE = "the tube is not finite: the model does not bound the motion yet", "Drive on with varied commands"
    DYNAMICS_CHANGED = (
        "the dynamics of {field} changed: relearning",
        "Wait ten periods. If it recurs, look for slip, a loose part or a second source of commands",
    )
    NOISE_REFUTED = (
        "the data refute the configured noise of {field}: make it {factor:.2g} times as large, or set noise.kind to "
        "auto"
    )
    NO_STANDSTILL = (
        "no standstill in sight: the robot has not been seen to brake hard enough to stop in {steps} periods; let it "
        "brake more, or lengthen period"
    )

    # The surroundings
    NOTHING_TO_CHECK = "nothing to check against: set scan.topic, or add sources, zones or limits"
    NO_LIMITS = "nothing to check against: set limits.lower, limits.upper, limits.normals or a keep_out"
    CONSTRAINT_FAILED = "the constraint {name} cannot be evaluated: {why}"
    NO_BACKUP = (
        "no backup plan keeps to input.lower and input.upper: slow down, or check those bounds",
        "The plan's states are clear, but it would need larger or faster inputs than the plant is known to take",
    )
    LIMITS_DO_NOT_FIT = "the limits do not fit the state: {why}", "Give one entry per state field"
    NO_MESSAGE = (
        "no message on {topic} yet: check its publisher, or {key}.topic",
        'Set `scan.topic: ""` if there is no laser',
    )
    SOURCE_SILENT = "{topic} is silent: check its publisher, or raise {key}.timeout"
    SENSOR_SILENT = (
        "{topic} is silent for the frame {frame}: check that sensor; if it is gone for good, call ~/clear_map"
    )
    SOURCE_FROZEN = "the stamps of {topic} are frozen: check its driver and its clock"
    SOURCE_LATE = (
        "{topic} arrives too late: {seconds:.1f} s after its stamps; synchronise its clock with the state's, or raise "
        "{key}.timeout if it really takes that long"
    )
    NO_INFORMATION = "{topic} holds no information: check the sensor, or set {key}.invalid to free"
    SOURCE_BLIND = (
        "{topic} has gone blind: all that it saw vanished at once; check the sensor, and if it works, let it see "
        "something or call ~/clear_map"
    )
    SOURCE_REPEATS = "{topic} repeats an old picture under new stamps: check the sensor and its driver"
    MOUNT_UNPROVEN = (
        "it is not known where {topic} is mounted: publish a transform for its frame {frame!r}, or set {key}.mount; "
        "if it is at the body's origin, drive a little and turn"
    )
    SOURCE_CONTRARY = (
        "{topic} moves against the odometry: check its transform or {key}.mount, and its driver; then drive and turn "
        "a little where there is room, or call ~/clear_map",
        "The guard creeps for `blind.creep`, and no further than the nearest return in any direction",
    )
    STAMPS_UNPROVEN = (
        "the stamps of {topic} are too old to be believed: {seconds:.0f} s; clear its backlog or synchronise its "
        "clock, or if only the clock is off, drive a little",
        "The guard creeps as for `source_contrary`",
    )
    ODOMETRY_WRONG = (
        "{topic} disagrees with the surroundings on {source}: it said {finding}; look for spinning wheels, and for "
        "odometry that is frozen or only echoes the command; then drive on slowly, or call ~/clear_map",
        "The guard creeps until the two agree again",
    )
    CROWDED = "too many things move: more than {count}", "The guard creeps until there are fewer"
    GRID_BLANK = "{topic} holds no information: every cell is unknown"
    GRID_NOT_LEVEL = "the grid of {topic} is not level: check its origin and the transform of its frame"
    NO_POSE = (
        "no pose for the stamps of {topic}: check that it and the state share a clock",
        "It shows briefly after a jump",
    )
    NO_TRANSFORM = "no transform for {topic}: publish one from its frame {frame} to the robot on /tf", "Or set `mount`"
    NO_BODY_TRANSFORM = "no transform from the odometry's frame {child} to footprint.frame, {body}: publish one on /tf"
    NO_ZONE_TRANSFORM = "no fresh transform for the zone {name}: publish one from {frame} to the state's frame on /tf"
    STALE_TRANSFORM = "the transform for {topic} is stale: check who publishes the frame {frame} on /tf"
    NO_FOOTPRINT = "no footprint on {topic} yet: check its publisher, or footprint.topic"
    FOOTPRINT_UNPLACED = (
        "the footprint on {topic} cannot be placed on the robot: check its stamps, and the transform from its frame "
        "{frame}"
    )
    UNSEEN = "heading into space unseen by {topics}: slow down, add a source that looks there, or set blind.allow"

    # The node
    UNCONFIGURED = "the node is not configured: configure and activate it, or set node.autostart"
    MISCONFIGURED = "the node cannot be configured: {why}"
    INACTIVE = "the node is inactive: activate it"
    STARTING = "the node has just started: the first verdict comes after one period"
    SHUT_DOWN = "the node has shut down: start it again"
    NO_CLOCK = "no time on /clock: publish it, or set use_sim_time to false"
    CLOCK_PAUSED = "/clock stands still: resume the simulation or the bag"
    OVERRUN = (
        "overrun: the verdict took {seconds:.3f} s; free the processor, lengthen period, or shorten horizon or window"
    )
    NODE_STALLED = "overrun: the node stalled for {seconds:.2f} s; free the processor, or lengthen period"
    INTERNAL_ERROR = "internal error ({kind}): {error}; please report it with the log", "The monitor goes on"
    UNKNOWN_PROFILE = "unknown profile on {topic}: it names {name!r}, and the profiles are {known}"


class Restraint(Catalogue):
    """The guard's own reasons. It also gives those of a violation or an `unknown`."""

    BYPASSED = "bypassed", "`~/bypass_guard` was called with true"
    BRAKING_UNSEEN = (
        "braking not yet seen from such a speed: the limit rises as the robot drives and slows",
        "Drive on, or load a saved model",
    )
    CREPT_ENOUGH = (
        "no source looks that way: the robot has crept blind.creep, {metres:g} m; turn it to look, or add a source"
    )
    DOCKING = "creeping in the contact zone {name}"
    STOP_ZONE = "stop zone {name}: something is inside", "One of `body_zones`, as are the next two"
    SLOW_ZONE = "slow zone {name}: something is inside"
    LIMIT_ZONE = "limit zone {name}: something is inside"
    SPEED_ZONE = "speed limit of the zone {name}"
    CLOSE_PASS = "too close for this speed: the clearance grows by guard.padding_per_speed"
    WALKER_NEAR = (
        "something that has moved is within guard.walker_padding",
        "It counts until it leaves, or `~/clear_map`",
    )
    INPUT_RANGE = "input beyond input.lower or input.upper"
    NO_JUMP = "input too far from the last: it is approached no faster than the controller has been seen to change it"
    CONTROLLER_SILENT = "no command on {topic}: the guard follows its backup plan", "After `input.timeout`"
    BRAKE_TEST = "testing the brakes: the speed limit rises with what they show", "`guard.brake_tests` turns it off"


class Hint(Catalogue):
    """What should be put right, but does not stop the verdicts."""

    OTHER_CLOCK = (
        "the stamps on {topic} are on another clock: {seconds:+.2f} s off, at {rate:.2f} times the rate. In a "
        "simulation or on a bag, set use_sim_time; else synchronise"
    )
    RELEARNING = "the dynamics changed: the tube is wider while the monitor relearns"
    NOISIER_THAN_SET = "the data are noisier than the configured noise: the tube is widened to fit them"
    COMMANDS_UNFORESEEN = (
        "the published tubes miss far more often than confidence allows: the commands change in ways that "
        "future.policy {policy} does not cover; set it to learned, or to bounds that hold them all"
    )
    DEFAULT_FOOTPRINT = (
        "the footprint is the default, a circle of radius {radius:g} m: unless that is the robot's size, set "
        "footprint.radius or footprint.points"
    )
    RADIUS_UNUSED = "footprint.radius has no effect, because footprint.points is set"
    MOUNT_ASSUMED = (
        "no transform from the frame {frame!r} of {topic} to the body, so the sensor is taken to be at the body's "
        "origin: publish one, or set {key}.mount"
    )
    OWN_PARTS = "returns on {topic} travel with the robot: if they are parts of it, set {setting}: {value}"
    MOUNT_CORRECTED = (
        "{topic} is not mounted as stated: its motion shows about {key}.mount: {mount}, which is used; measure it, and "
        "correct that or its transform"
    )
    STAMPS_OFF = (
        "{topic} shows the motion long after the odometry: {seconds:.1f} s, which is allowed for; look for a driver "
        "that stamps late, and for odometry that only echoes the command"
    )
    LASER_TILTED = (
        "the robot is tilted, so {topic} may take the ground for an obstacle: from about {metres:.1f} m on; a level "
        "laser cannot tell a ramp from a wall, but a depth camera can"
    )
    SCAN_MIRRORED = (
        "{topic} is mirrored: it turns against the odometry, so it is read the other way round; check whether the "
        "sensor is upside down, its driver's inversion, and the sign of the odometry's yaw"
    )
    SECTOR_BLIND = (
        "a sector of {topic} went blind: what it saw vanished at once; check the sensor and its filters, and if they "
        "work, turn the robot until that sector sees something, or call ~/clear_map"
    )
    BINARY_GRID = (
        "the grid of {topic} holds only 0 and 1, so 1 is taken as occupied: set {key}.occupied to 1 to confirm"
    )
    SEVERAL_TYPES = "{topic} is published in several types: only {type} is heard; use one"
    OTHER_VERSION = "nothing publishes {topic}, but there is {found}: set {key} to that"
    TF_SILENT = "no transform has come on {topic}: publish the sensors' frames there, or set their mount"
    TF_ELSEWHERE = "no transform has come on {topic}, but {found} is published: launch with namespaced_tf:={value}"
    GUARD_BYPASSED = "the guard is bypassed: every command passes until ~/bypass_guard is called with false"
    OTHER_PUBLISHER = "another node publishes on {topic}: its commands are neither guarded nor known to the monitor"
    READ_IN_OTHER_TYPE = "{topic} is read in another type: the guard sends {type}, as it receives"
    NO_MARKERS = "the markers cannot be drawn: {error!r}"
    ON_PROBATION = (
        "the braking is on probation: the guard allows for longer stops until the robot has slowed down once",
        "After a model was loaded, the dynamics changed, or a start was slower than any before",
    )
    OTHER_ROBOT = "the saved model is that of the robot {name}: its calibration of the sensors is not used"
    NOT_JOURNALED = "the journal cannot be written: {why}"
    NO_SNAPSHOT = (
        "{name} takes no snapshots: record with ros2 bag record --snapshot-mode, or clear journal.snapshot_service"
    )
    NOT_SAVED = "the model was not saved: {why}"


def internal_error(error: Exception) -> Reason:
    return Unknown.INTERNAL_ERROR(kind=type(error).__name__, error=error)
