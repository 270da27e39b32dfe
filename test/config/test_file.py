import math
from pathlib import Path

import pytest

from ccg_monitor.config import Config
from ccg_monitor.config.file import load_parameters
from ccg_monitor.errors import InputError

HEAD = "/**/ccg_monitor:\n  ros__parameters:\n"
BODY = "    model: linear\n    period: 0.05\n    noise:\n      kind: gaussian\n      sigma: [0.0001, 2.0]\n"
VALUES = {"model": "linear", "period": 0.05, "noise.kind": "gaussian", "noise.sigma": (1e-4, 2.0)}
CONFIG = Path(__file__).resolve().parents[2] / "config"


def load(tmp_path, content, *settings):
    path = tmp_path / "robot.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_parameters(path, settings)


@pytest.mark.parametrize(
    "content",
    [
        HEAD + BODY,
        "/**:\n  ros__parameters:\n" + BODY,
        "/robot1/ccg_monitor:\n  ros__parameters:\n" + BODY,
        HEAD + BODY + "    use_sim_time: true\n",
        HEAD + BODY + "amcl:\n  ros__parameters:\n    period: 9\n    particles: 2000\n",
        HEAD + BODY + "/**:\n  ros__parameters:\n    period: 9\n",
        HEAD + BODY.replace("noise:\n      kind", "noise.kind").replace("  sigma", "noise.sigma"),
        HEAD + BODY.replace("0.0001", "1e-4").replace("linear", "Linear"),
        ("---\n" + HEAD + "\n" + BODY).replace("\n", "\r\n").encode("utf-8-sig"),
        (HEAD + BODY).encode("utf-16"),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, content):
    parameters = load(tmp_path, content)
    assert (parameters.values, parameters.warnings) == (VALUES, [])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("ccg_monitor:\n  ros__parameters:\n" + BODY, "in a namespace would ignore"),
        (BODY, "lacks the lines"),
        (HEAD + BODY.replace("2.0", "2"), "noise.sigma mixes float and integer"),
        (HEAD + BODY.replace("0.05", "0,05"), "period is text"),
        (HEAD + BODY.replace("0.05", '"0.05"'), "period is text"),
        (HEAD + "    period: 9\n" + BODY, "sets period twice"),
        (HEAD + "    period: &a 0.05\n" + BODY.replace("0.05", "*a"), "alias"),
        (("# café\n" + HEAD + BODY).encode("cp1252"), "UTF-8"),
    ],
)
def test_what_ros_would_not_take_is_read_with_a_warning(tmp_path, content, warning):
    parameters = load(tmp_path, content)
    assert parameters.values == VALUES
    assert warning in " ".join(parameters.warnings)


def test_a_bare_y_is_a_name_here_and_a_boolean_to_ros(tmp_path):
    parameters = load(tmp_path, HEAD + "    state.fields: [x, y, on, 007]\n")
    assert parameters.values == {"state.fields": ("x", "y", "on", "007")}
    assert "boolean" in parameters.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEAD + "    horizn: 2.0\n", "line 3: unknown parameter 'horizn'; did you mean 'horizon'"),
        (HEAD + "    period: -1\n", "line 3: period must be from"),
        (HEAD + "    period:\n", "period has no value"),
        (HEAD + "    window: 1,500\n", "must be a number, not '1,500'"),
        (HEAD + "    limits.upper: [0,5, 1,5]\n", r"write 0\.5 for one number"),
        (HEAD + "    footprint.points: [[0, 0], [1, 1]]\n", "flat list"),
        (HEAD + '    footprint.points: "[[0, 0], [1, 1, 2]]"\n', "must be pairs of numbers"),
        (HEAD + "    body_zones.a.action: slow\n    body_zones.a.ratoi: 1.0\n", "did you mean 'body_zones.a.ratio'"),
        (HEAD + "\tperiod: 0.1\n", "line 3.*not tabs"),
        (HEAD + "  period: 0.1\n", "period is beside 'ros__parameters:'"),
        (HEAD + BODY + "horizon: 2.0\n", "horizon is outside"),
        (HEAD.replace("__", "_") + BODY, "two underscores"),
        (HEAD.replace("ccg_monitor", "amcl") + BODY, "no parameters for ccg_monitor, only for /\\*\\*/amcl"),
        ((HEAD + BODY).replace("**", "a") + (HEAD + BODY).replace("**", "b"), "several monitors"),
        (HEAD + "    zones: &a\n      b: *a\n", "nested too deeply|unknown parameter"),
        ("- a list\n", "no parameter file"),
        ("", "is empty"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, content)


def test_a_polygon_may_be_written_as_in_nav2(tmp_path):
    text, corners = "[ [0.3, 2e-1],[.3,-0.2], [-1, 0] ]", (0.3, 0.2, 0.3, -0.2, -1.0, 0.0)
    parameters = load(tmp_path, HEAD + f'    footprint.points: "{text}"\n    footprint.mask: "[]"\n')
    assert (parameters.values, parameters.warnings) == ({"footprint.points": corners, "footprint.mask": ()}, [])
    assert load_parameters(None, [f"zones.a.keep_out={text}"]).values == {"zones.a.keep_out": corners}
    assert Config.from_values({"footprint.points": text}).footprint.points == corners


def test_settings_are_yaml_and_override_the_file(tmp_path):
    settings = ["period=1e-2", "state.fields=[x,y, 3, 'a[0]']", "state.time=%time", "scan.topic=", "use_sim_time=true"]
    settings += ["limits={lower: [-.inf, 0]}", "guard.enabled:=True", "input.fields=[data[0], position[elbow]]"]
    assert load(tmp_path, HEAD + BODY, *settings).values == {
        **VALUES,
        "period": 0.01,
        "state.fields": ("x", "y", "3", "a[0]"),
        "state.time": ("%time",),
        "scan.topic": "",
        "limits.lower": (-math.inf, 0.0),
        "guard.enabled": True,
        "input.fields": ("data[0]", "position[elbow]"),
    }


@pytest.mark.parametrize(
    ("setting", "cause"),
    [("period", "KEY=VALUE"), ("state.fields=[a", "not valid YAML"), ("state.fields=a,b", "in brackets")],
)
def test_a_faulty_setting_is_refused(setting, cause):
    with pytest.raises(InputError, match=cause):
        load_parameters(None, [setting])


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.name)
def test_the_examples_are_valid_for_ros_and_for_the_monitor(path):
    parameters = load_parameters(path)
    assert Config.from_values(parameters.values) != Config() or path.name == "diff_drive.yaml"
    assert parameters.warnings == []
