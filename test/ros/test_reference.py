"""The docs and the example files agree with the code."""

import re
import signal
from pathlib import Path

import pytest
import yaml

from ccg_monitor.config import PARAMETERS, Config
from ccg_monitor.config.file import load_parameters
from ccg_monitor.monitor.managed import ManagedMonitor
from tools.reference import with_tables

ROOT = Path(__file__).parents[2]
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
GUIDE = (ROOT / "docs" / "robot.md").read_text(encoding="utf-8")


def example(language):
    return re.search(f"```{language}\n(.*?)```", GUIDE, re.DOTALL)[1]


def test_every_parameter_is_documented():
    cure = "run: python -m tools.reference docs/reference.md"
    assert [key for key in PARAMETERS if f" `{key}`" not in REFERENCE] == [], cure
    assert with_tables(REFERENCE) == REFERENCE, cure


@pytest.mark.parametrize("name", ["diff_drive.yaml", "linear.yaml", "nav2.yaml"])
def test_what_an_example_has_in_comments_works_once_uncommented(name, tmp_path):
    text = (ROOT / "config" / name).read_text()
    text = text.replace("policy: hold", "# ").replace("radius: 0.2", "# ")
    (tmp_path / name).write_text(re.sub(r"(?m)^( +)# ( *\w+:)", r"\1\2", text))
    plain, full = load_parameters(ROOT / "config" / name), load_parameters(tmp_path / name)
    assert len(full.values) > len(plain.values) + 4
    for parameters in (plain, full):
        assert not parameters.warnings
        ManagedMonitor(parameters.values)


def test_ros_reads_every_parameter_file(ros, tmp_path):
    import rclpy

    (tmp_path / "guide.yaml").write_text(example("yaml"))
    for path in [tmp_path / "guide.yaml", *(ROOT / "config").glob("*.yaml")]:
        options = {"cli_args": ["--ros-args", "--params-file", str(path)], "namespace": "robot"}
        node = rclpy.create_node("ccg_monitor", automatically_declare_parameters_from_overrides=True, **options)
        expected = load_parameters(path).values
        read = {key: node.get_parameter(key).value for key in expected}
        node.destroy_node()
        assert Config.from_values(read) == Config.from_values(expected)


def test_the_guides_consumer_takes_a_killed_monitor_for_unsafe(peer, trained):
    from support.live import standing

    names = {}
    exec(example("python"), names)
    permission = names["Permission"](peer.node)
    assert not permission
    peer.robot(standing)
    monitor = peer.start(trained)
    peer.until(lambda: bool(permission))
    monitor.stop(signal.SIGKILL)
    peer.until(lambda: not permission, patience=5.0)


def test_the_rviz_view_shows_the_nodes_markers_in_any_namespace():
    view = yaml.safe_load((ROOT / "config" / "monitor.rviz").read_text())["Visualization Manager"]
    topics = {display["Class"]: display.get("Topic", {}).get("Value") for display in view["Displays"]}
    assert topics["rviz_default_plugins/MarkerArray"] == "ccg_monitor/markers"
