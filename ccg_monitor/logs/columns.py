"""Finding a column from what a user calls it, and the columns of a pose and a command from their names."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Sequence

from ccg_monitor.errors import InputError

MOST_LISTED = 60
UNIT = re.compile(r"\s*[\[(]([^\d\[\]()][^\[\]()]*)[\])]\s*$")
UNIT_SUFFIX = re.compile(r"[_ ](m|mm|cm|rad|deg|mps|m_s|rad_s|radps|deg_s|dps|s|ms|us|ns)$")
DEGREE = math.pi / 180
TO_METRIC = {"mm": 1e-3, "cm": 1e-2, "mm/s": 1e-3, "cm/s": 1e-2, "km/h": 1 / 3.6} | dict.fromkeys(
    ("deg", "degree", "degrees", "°", "deg/s", "°/s", "deg_s", "dps"), DEGREE
)
TO_METRIC |= dict.fromkeys(("m", "rad", "m/s", "rad/s"), 1.0)

# Each is tried in turn on the ends of the names, and must fit exactly one column.
X, Y = ((rf"position.{a}", rf"translation.{a}", rf"pos(e)?.?{a}", rf"[pt]{a}", a) for a in "xy")
YAW = ("yaw(.angle|.rad)?", "theta|heading|psi|orientation", "th|phi")
QUATERNION = [(rf"(orientation|rotation).{a}", rf"q(uat(ernion)?)?.?{a}") for a in "xyzw"]
SPEED = (
    "cmd.vel.*linear.x",
    "(cmd|command(ed)?).?(v|vx|vel|speed|linear)|(v|vx|vel|speed|linear).?(cmd|command|ref|des)",
    "(?<!twist.twist.)linear.x",
    "throttle",
    "v|speed|(forward|linear).(velocity|speed)|linear",
    "vx|vel(ocity)?",
)
STEERING = "steer(ing)?(.angle)?|delta"
TURN = (
    "cmd.vel.*angular.z",
    "(cmd|command(ed)?).?(w|wz|omega|turn|angular)|(w|wz|omega|turn|angular).?(cmd|command|ref|des)",
    "(?<!twist.twist.)angular.z",
    STEERING,
    "omega|(turn|yaw).?rate|turn|angular(.(velocity|speed))?",
    "(?<!orientation.)(?<!q.)w|wz",
)


def plain(name: str) -> str:
    """Return a name without its unit, case and punctuation: ``pose.x`` for ``/Pose/X [m]``."""
    name = UNIT.sub("", unicodedata.normalize("NFKC", name)).casefold()
    return re.sub(r"[\W_]+", ".", name).strip(".")


def unit_of(name: str) -> str:
    """Return the unit that a name ends in, as in ``yaw [deg]`` or ``t_ms``."""
    found = UNIT.search(name.lower()) or UNIT_SUFFIX.search(name.lower())
    return found[1].strip() if found else ""


def split_unit(field: str, columns: Sequence[str]) -> tuple[str, str]:
    """Return the column and the unit of a field written as ``heading:deg``; of any other, no unit."""
    name, _, unit = field.rpartition(":")
    return (name, unit) if name and unit in TO_METRIC and field not in columns else (field, "")


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more if names else "none"


def find_column(columns: Sequence[str], wanted: str, key: str, topic: str) -> str:
    """Return the one column meant: by name, by number from 0, or by the end of its name in any case and punctuation."""
    if wanted in columns:
        return wanted
    if wanted.isdecimal() and int(wanted) < len(columns):
        return columns[int(wanted)]
    end, inside = plain(wanted), plain(topic)
    for matches in (
        [name for name in columns if name.casefold() == wanted.casefold()],
        [name for name in columns if plain(name) == end],
        [name for name in columns if plain(name) == f"{inside}.{end}"],
        [name for name in columns if plain(name).endswith(f".{end}") and _is_path(name) and not end.isdecimal()],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{key} names {wanted!r}, which could be any of {listing(matches)} in {topic}")
    near = difflib.get_close_matches(wanted, columns, n=1)
    raise InputError(
        f"{key} names {wanted!r}, which {topic} does not have{f' (did you mean {near[0]!r}?)' if near else ''}; "
        f"its fields are {listing(columns)}"
    )


def pose_columns(columns: Sequence[str]) -> tuple[str, ...]:
    """Return x, y and yaw, or x, y and a quaternion; nothing if the names leave any doubt."""
    quaternion = [_only(columns, patterns) for patterns in QUATERNION]
    for heading in ([_only(columns, YAW)], quaternion, quaternion[2:]):
        kin = [column for column in columns if plain(column).split(".")[0] == plain(heading[0]).split(".")[0]]
        position = [_only(columns, axis) or _only(kin, axis) for axis in (X, Y)]  # "vicon x" goes with "vicon yaw"
        if all((*position, *heading)):
            return (*position, *heading)
    return ()


def command_columns(columns: Sequence[str]) -> tuple[str, ...]:
    """Return speed and turn; nothing if the names leave any doubt."""
    found = _only(columns, SPEED), _only(columns, TURN)
    return found if all(found) else ()


def seems_measured(column: str) -> bool:
    """Tell whether a speed's name is one that odometry has more often than a command."""
    name = plain(UNIT_SUFFIX.sub("", column.lower()))
    return bool(re.search(r"(^|\.)(vx|vel(ocity)?)$", name)) and not re.search("cmd|command|ref|des|set", name)


def is_steering(column: str) -> bool:
    return bool(re.search(rf"(^|\.)({STEERING})($|\.)", plain(column)))


def _is_path(name: str) -> bool:
    return "/" in UNIT.sub("", name) or "." in name


def _only(columns: Sequence[str], patterns: Sequence[str]) -> str:
    names = {column: plain(UNIT_SUFFIX.sub("", column.lower())) for column in columns}
    for pattern in patterns:
        for start in ("^", r"(^|\.)"):
            matches = [column for column, name in names.items() if re.search(rf"{start}({pattern})$", name)]
            if len(matches) == 1:
                return matches[0]
        if matches:
            break
    return ""
