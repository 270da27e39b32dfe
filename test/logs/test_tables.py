import math

import pytest

from ccg_monitor.errors import InputError
from ccg_monitor.logs.columns import command_columns, find_column, pose_columns
from ccg_monitor.logs.opening import open_log
from ccg_monitor.logs.stream import Request

STEPS = range(30)
VALUES = [(1200.5 + 0.125 * step, -0.25 * step - 0.5) for step in STEPS]
CLEAN = "time,x,y\n" + "".join(f"{step / 20},{x},{y}\n" for step, (x, y) in enumerate(VALUES))
EXPECTED = [(step * 50_000_000, values) for step, values in enumerate(VALUES)]
EPOCH = 1_709_632_800  # 2024-03-05 10:00:00 UTC


def read(tmp_path, content, fields=("x", "y"), **options):
    path = tmp_path / "run.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    log = open_log(path)
    columns = tuple(find_column(log.columns("run"), name, "state.fields", "run") for name in fields)
    messages = log.read([Request("run", columns, **options)]).messages
    return [(message.time, tuple(message.data.values())) for message in messages], log.warnings


def timed(header, spell):
    return f"{header},x,y\n" + "".join(f"{spell(step)},{x},{y}\n" for step, (x, y) in enumerate(VALUES))


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "tabs and spaces": CLEAN.replace(",", " \t "),
    "space after commas": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas between spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) + "\n" for line in CLEAN.splitlines()
    ),
    "grouped digits": CLEAN.replace(",", ";").replace(".", ",").replace(";120", ";1.20"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": ("# café\n" + CLEAN).encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "no last line end": CLEAN.rstrip(),
    "upper case and units": CLEAN.replace("time,x,y", "TIME (s),X [m],Y [m]"),
    "a row of units": CLEAN.replace("time,x,y", "time,x,y\ns,m,m"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "title and comments": "sep=,\nRun 3 of 2024,,\nRate,20\n# x, y\n" + CLEAN.replace("\n0.5,", "\n# lap 2\n0.5,"),
    "header in a comment": "# Robot 1\n" + CLEAN.replace("time,x,y", "# Time [s]   x [m]  y [m]").replace(",", " \t"),
    "repeated header": CLEAN.replace("\n0.5,", "\ntime,x,y\n0.5,"),
    "index column": "".join(f"{i - 1 if i else ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "text column": CLEAN.replace("\n", ',"a, ""b""\nc"\n'),
    "typographic minus": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == (EXPECTED, [])


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_columns_without_a_header_go_by_number(tmp_path, separator):
    assert read(tmp_path, CLEAN.partition("\n")[2].replace(",", separator), ("1", "2")) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("stamp", lambda step: f"{EPOCH + step / 20:.9f}"),
        ("timestamp", lambda step: EPOCH * 10**3 + step * 50),
        ("timestamp", lambda step: EPOCH * 10**6 + step * 50_000),
        ("%time", lambda step: EPOCH * 10**9 + step * 50_000_000),
        ("tijd", lambda step: f"{EPOCH + step / 20:.3f}"),
        ("s,ns", lambda step: f"{EPOCH + step // 20},{step % 20 * 50_000_000}"),
        ("header.stamp.sec,header.stamp.nanosec", lambda step: f"{EPOCH + step // 20},{step % 20 * 50_000_000}"),
        ("sec,usec", lambda step: f"{EPOCH + step // 20},{step % 20 * 50_000}"),
        ("when", lambda step: f"2024-03-05T10:00:{step / 20:06.3f}Z"),
        ("when", lambda step: f"2024-03-05 11:30:{step / 20:012.9f}+01:30"),
        ("when", lambda step: f"2024/03/05/10:00:{step / 20:06.3f}"),
        ("when", lambda step: f"05.03.2024 10:00:{step / 20:06.3f}"),
        ("when", lambda step: f"5 Mar 2024 10:00:{step / 20:06.3f} AM"),
        ("date,time", lambda step: f"2024-03-05,10:00:{step / 20:06.3f}"),
        ("sensor time,camera time", lambda step: f"{step // 10},{EPOCH + step / 20}"),
    ],
)
def test_time_is_found_in_every_spelling(tmp_path, header, spell):
    assert read(tmp_path, timed(header, spell)) == ([(EPOCH * 10**9 + time, values) for time, values in EXPECTED], [])


@pytest.mark.parametrize(
    ("header", "step", "warns"),
    [("t_ms", 50, False), ("Time [µs]", 50_000, False), ("TimeUS", 50_000, False), ("t", 50, True), ("t", 5e7, True)],
)
def test_the_unit_of_time_since_boot_is_named_or_else_guessed_aloud(tmp_path, header, step, warns):
    rows, warnings = read(tmp_path, timed(header, lambda row: row * step))
    assert (rows, bool(warnings)) == (EXPECTED, warns)


def test_the_unit_of_time_can_be_stated(tmp_path):
    rows, warnings = read(tmp_path, timed("t", lambda row: row * 50), time=("t:us",))
    assert (rows[1][0], warnings) == (50_000, [])


def test_a_time_of_day_runs_on_past_midnight(tmp_path):
    rows, _ = read(tmp_path, timed("clock", lambda row: f"23:59:{50 + row}" if row < 10 else f"00:00:{row - 10:02}"))
    assert [time // 10**9 for time, _ in rows] == [86390 + row for row in STEPS]


def test_rows_without_a_time_are_one_period_apart(tmp_path):
    rows, warnings = read(tmp_path, timed("index", str))
    assert [time for time, _ in rows] == [step * 10**8 for step in STEPS]
    assert "no time column" in warnings[0]


@pytest.mark.parametrize(("header", "spell"), [("T", lambda row: 20 + row // 10), ("h", lambda row: row / 7)])
def test_a_temperature_or_a_height_is_not_taken_for_the_time(tmp_path, header, spell):
    content = "".join(f"0,{line}\n" for line in timed(header, spell).splitlines()).replace("0,", "u,", 1)
    assert "no time column" in read(tmp_path, content)[1][0]


def test_dates_that_can_be_read_in_two_ways_are_warned_of(tmp_path):
    assert "month/day/year" in read(tmp_path, timed("when", lambda row: f"05/03/2024 10:00:{row:02}"))[1][0]


def test_sparse_cells_give_a_state_when_all_are_new_and_a_command_when_any_is(tmp_path):
    content = "__time,/odom/x,/odom/y,/cmd/v,/cmd/w\n1.0,1,,,\n1.1,,2,5,\n1.2,,,,6\n1.3,3,4,,\n1.4,,,7,\n1.5,nan,8,,\n"
    states, _ = read(tmp_path, content)
    assert states[:2] == [(1_100_000_000, (1, 2)), (1_300_000_000, (3, 4))]
    assert math.isnan(states[2][1][0])
    assert read(tmp_path, content, ("v", "w"), held=True)[0] == [(1_200_000_000, (5, 6)), (1_400_000_000, (7, 6))]


def test_swapped_rows_are_sorted_and_wild_times_are_left_out(tmp_path):
    lines = CLEAN.splitlines()
    lines[3], lines[4] = lines[4], lines[3]
    rows, warnings = read(tmp_path, "\n".join([*lines[:9], "4e9,0,0", *lines[9:], "Total,1,2", "1.5,12"]))
    assert rows == EXPECTED
    assert all(word in " ".join(warnings) for word in ("years", "line 10", "no readable time", "torn"))


def test_rows_after_the_clock_starts_again_are_left_out_with_their_line(tmp_path):
    rows, warnings = read(tmp_path, "t,x,y\n" + "".join(f"{step % 200 / 10},{step},0\n" for step in range(220)))
    assert [values[0] for _, values in rows] == list(range(200))
    assert "line 202" in warnings[0]


def test_degrees_and_millimetres_are_converted_for_a_pose(tmp_path):
    rows, _ = read(tmp_path, "t,x_mm,yaw [deg]\n0,1500,90\n1,1500,90\n", ("x_mm", "yaw"), metric=True)
    assert rows[0][1] == pytest.approx((1.5, math.pi / 2))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("1200.5,", "about 1200,"), r"line 2, column 'x': 'about 1200' is not a number"),
        (CLEAN.replace(".", ","), "decimal commas"),
        (CLEAN.replace(",", ";").replace(".", ",").replace(";1201,5;", ";1.201;"), r"'1\.201' could be a fraction"),
        ("\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]), "oldest first"),
        (timed("time", lambda row: "about noon"), "'about noon', cannot be read"),
        ("time,x,y\n", "no rows of numbers"),
        (bytes(range(256)) * 9, "not a text file"),
        (CLEAN.replace("time,x,y", "time,xx,y"), "did you mean 'xx'.*time, xx, y"),
        (CLEAN.replace("time,x,y", "time,a/x,b/x"), "could be any of a/x, b/x"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_tables_on_different_clocks_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    (tmp_path / "b.csv").write_text(timed("time", lambda step: EPOCH + step))
    with pytest.raises(InputError, match="not on one clock"):
        open_log(tmp_path).read([Request("a", ("x",)), Request("b", ("x",))])


ODOMETRY = [f"pose.pose.position.{a}" for a in "xyz"] + [f"pose.pose.orientation.{a}" for a in "xyzw"]
ODOMETRY += [f"twist.twist.{kind}.{a}" for kind in ("linear", "angular") for a in "xyz"]


@pytest.mark.parametrize(
    ("columns", "pose", "command"),
    [
        (["%time", *(f"field.{name}" for name in ODOMETRY)], [1, 2, 4, 5, 6, 7], []),
        (["%time", *(f"field.{kind}.{a}" for kind in ("linear", "angular") for a in "xyz")], [], [1, 6]),
        (
            [*(f"/odom/{name.replace('.', '/')}" for name in ODOMETRY), "/cmd_vel/linear/x", "/cmd_vel/angular/z"],
            [0, 1, 3, 4, 5, 6],
            [13, 14],
        ),
        (["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"], [1, 2, 4, 5, 6, 7], []),
        (["X [m]", "Y [m]", "Heading (deg)", "v", "omega", "v_cmd", "omega_cmd"], [0, 1, 2], [5, 6]),
        (["acc x", "acc y", "vicon x", "vicon y", "vicon yaw", "throttle", "steering"], [2, 3, 4], [5, 6]),
        (["a x", "a y", "a yaw", "b x", "b y", "b yaw"], [], []),
    ],
)
def test_a_pose_and_a_command_are_told_by_name_unless_in_doubt(columns, pose, command):
    assert pose_columns(columns) == tuple(columns[index] for index in pose)
    assert command_columns(columns) == tuple(columns[index] for index in command)
