"""`ccg-monitor import-nav2`: what it prints is read back as the node would read it."""

import math
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from support.recordings import drive, replay, write_bag

from ccg_monitor.cli import main
from ccg_monitor.config import PARAMETERS, Config
from ccg_monitor.config.file import load_parameters
from ccg_monitor.guard.body_zones import _fits
from ccg_monitor.nav2.conversion import convert

BRING_UP = (Path(__file__).parent / "bring_up.yaml").read_text()
SERVERS, _, MONITOR = BRING_UP.partition("collision_monitor:")


@pytest.fixture
def imported(tmp_path, capsys):
    def run(text, status=0, encoding="utf-8"):
        (tmp_path / "nav2.yaml").write_text(text, encoding=encoding)
        assert main(["import-nav2", str(tmp_path / "nav2.yaml")]) == status
        out, remarks = capsys.readouterr()
        if status:
            assert not out
            return remarks
        (tmp_path / "ours.yaml").write_text(out)
        parameters = load_parameters(tmp_path / "ours.yaml")
        assert not parameters.warnings
        return Config.from_values(parameters.values), remarks

    return run


def test_topics_sources_and_the_body_are_carried_over(imported):
    config, _ = imported(BRING_UP)
    assert (config.guard.enabled, config.guard.topic, config.guard.stop_time) == (True, "wish", 3.0)
    assert (config.state.topic, config.input.topic) == ("odometry/filtered", "wheels/cmd_vel")
    assert (config.nav2.state_topic, config.nav2.toggle_service) == ("brake_state", "collision_monitor/toggle")
    assert {key: (source.topic, source.timeout) for key, source in config.active_sources.items()} == {
        "sources.nose": ("nose/scan", 0.7),
        "sources.eye": ("eye/points", 0.4),
        "sources.costs": ("local_costmap/costmap_raw", 0.7),
    }
    assert (config.sources["eye"].max_height, config.sources["costs"].occupied) == (1.3, 100)
    assert config.footprint.points == (0.45, 0.25, 0.45, -0.25, -0.35, -0.25, -0.35, 0.25)
    assert (config.footprint.frame, config.footprint.topic) == ("cart", "local_costmap/published_footprint")


def test_polygons_become_body_zones_with_the_defaults_of_nav2(imported):
    zones = imported(BRING_UP)[0].body_zones
    assert list(zones) == ["Aisle", "Bumper", "Fields_1_quick", "Fields_2_any", "Ring"]
    aisle, bumper, quick, rest, ring = zones.values()
    assert (aisle.action, aisle.ratio, aisle.min_points, aisle.enabled, len(aisle.points)) == (
        "slow",
        0.35,
        8,
        False,
        8,
    )
    assert (bumper.action, bumper.min_points, bumper.hold, bumper.sources) == ("stop", 2, 0.25, ("nose",))
    assert (ring.action, ring.radius, ring.max_speed, ring.max_turn_rate, ring.min_points) == (
        "limit",
        1.75,
        0.6,
        0.5,
        4,
    )
    assert (quick.group, quick.speeds, quick.turn_rates) == ("Fields", (0.8, 2.0), (-0.7, 0.7))
    assert (quick.directions, rest.directions) == ((-0.4, 0.4), (-math.pi, math.pi))


def test_a_source_keeps_its_switch_and_its_least_range(imported):
    config, _ = imported(BRING_UP.replace("max_height: 1.3", "min_range: 0.25\n      enabled: false"))
    assert (config.sources["eye"].enabled, config.sources["eye"].min_range) == (False, 0.25)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("", "", ["transform_tolerance", "Ahead.time_before_collision", "Spare", "tracker", "treat_unknown"]),
        ("timeout: 0.4", "timeout: 0.0", ["eye.source_timeout"]),
        ("radius: 1.75", "polygon_sub_topic: ring", ["Ring", "NOT KEPT"]),
        ("[nose]", "[tracker]", ["Bumper", "NOT KEPT"]),
        ("release_", "trigger_", ["Bumper.trigger_consecutive_points"]),
        ("max_height: 1.3", "use_global_height: true", ["eye.use_global_height"]),
        ("max_height: 1.3", "exclusion_zones: [Spare]", ["Spare: returns in it count"]),
        ("time_before_collision: 1.5", "points: [1.0, 1.0, 1.0, -1.0, -1.0, 0.0]", ["the shape of Ahead"]),
        ("state_topic: brake_state", "new_in_nav2: 3", ["new_in_nav2"]),
    ],
)
def test_what_has_no_counterpart_is_named(imported, old, new, named):
    _, remarks = imported(BRING_UP.replace(old, new))
    assert [name for name in named if name not in remarks] == []


@pytest.mark.parametrize("heading", ["collision_monitor:", "/**/collision_monitor:", "/cart/brakes:", "/**:"])
def test_the_collision_monitors_own_file_will_do_under_any_heading(imported, heading):
    config, remarks = imported(heading + MONITOR)
    assert len(config.body_zones) == 5
    assert "set footprint.radius" in remarks


def test_an_approach_circle_gives_the_size_if_no_costmap_does(imported):
    circle = MONITOR.replace(
        "polygon\n      action_type: approach", "circle\n      action_type: approach\n      radius: 0.4"
    )
    config, _ = imported("collision_monitor:" + circle)
    assert (config.footprint.radius, config.footprint.topic) == (0.4, "")


def test_a_bring_up_without_a_collision_monitor_gives_the_costmaps_sensors(imported):
    config, remarks = imported(SERVERS.replace('footprint: "[ [', 'footprint: "[]"\n      old: "[ ['))
    assert [source.topic for source in config.active_sources.values()] == ["eye/points", "nose/scan"]
    assert (config.footprint.radius, config.sources["eye"].max_height) == (0.5, 1.4)
    assert "no collision_monitor" in remarks


def test_a_file_means_the_same_however_it_was_saved_or_typed(imported):
    typed = BRING_UP.replace('"[[', "[[").replace(']]"', "]]").replace("type: circle", "type: Circle")
    assert imported(typed.replace("\n", "\r\n"), encoding="utf-16") == imported(BRING_UP)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (BRING_UP, "", "no parameters for collision_monitor"),
        (BRING_UP, "amcl:\n  ros__parameters: {}", "only for amcl"),
        ("type: circle\n      action_type: limit", "type: oval", "Ring.type of collision_monitor is 'oval'"),
        ("type: pointcloud", "type: radar", "eye.type of collision_monitor is 'radar'"),
        (
            "    observation_sources: [nose, eye, costs, tracker]",
            "",
            "observation_sources of collision_monitor is missing",
        ),
        ("radius: 1.75", "", "Ring.radius of collision_monitor is missing"),
        ("radius: 1.75", "radius: wide", "must be a number, not 'wide'"),
        ("ratio: 0.35", "ratio: 35", "Aisle.ratio must be from 0 to 1"),
        ("[0.6, 0.3], [0.6, -0.3]", "[0.6], [0.6, -0.3]", "Bumper.points of collision_monitor must be pairs"),
        ("[nose]", "[ear]", "'ear', which is not in observation_sources"),
        ("topic: wish", "topic: $(var commands)", "only a launch file can fill in"),
        ("collision_monitor:", "/a/collision_monitor:\n  ros__parameters: {}\n/b/collision_monitor:", "several times"),
    ],
)
def test_a_file_that_cannot_work_is_refused_with_the_cause(imported, old, new, cause):
    assert cause in imported(BRING_UP.replace(old, new), status=2)


@pytest.mark.parametrize("published", [False, True])
def test_a_replay_takes_the_logs_footprint_or_else_the_configured_one(tmp_path, published):
    pytest.importorskip("rosbags")
    messages = list(drive(6.0))
    if published:
        corners = [SimpleNamespace(x=x, y=y, z=0.0) for x, y in ((9.0, 9.0), (-9.0, 9.0), (0.0, -9.0))]
        messages.insert(1, ("/outline", "geometry_msgs/msg/Polygon", messages[0][2], SimpleNamespace(points=corners)))
    settings = ["footprint.topic=outline", "footprint.radius=0.2"]
    result = replay(write_bag(tmp_path / "bag", messages), tmp_path / "out", settings=settings)
    assert result.rows()[-1]["status"] == ("unsafe" if published else "safe")
    assert ("the configured one is used" in result.err) != published


def test_the_manual_names_only_parameters_that_exist_and_its_example_works(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "nav2.md").read_text(encoding="utf-8")
    keys = re.findall(r"`((?:guard|footprint|nav2|node|zones|learning|state|input)\.[\w.]+)", page)
    assert len(keys) > 5
    assert set(keys) <= PARAMETERS.keys()
    (tmp_path / "zones.yaml").write_text(re.search("```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert len(Config.from_values(load_parameters(tmp_path / "zones.yaml").values).body_zones) == 4


COSTMAP_ALONE = """
bt_navigator:
  ros__parameters: {odom_topic: /odom}
local_costmap:
  local_costmap:
    ros__parameters:
      robot_radius: 0.3
      footprint_padding: 0.01
      resolution: 0.05
      plugins: [marks, sonars, spare]
      marks:
        observation_sources: eye nose eraser
        eye: {topic: eye, data_type: PointCloud2, min_obstacle_height: 0.2, max_obstacle_height: 1.1}
        nose: {topic: /nose, obstacle_min_range: 0.15, obstacle_max_range: 2.5, max_obstacle_height: 2.0}
        eraser: {topic: far, marking: false}
      sonars: {plugin: "nav2_costmap_2d::RangeSensorLayer", topics: [sonar/left, sonar/right], phi: 1.2}
      spare: {enabled: false, observation_sources: old, old: {topic: old}}
"""


def test_a_costmaps_sonars_and_least_range_are_kept_but_not_its_floor(imported):
    config, remarks = imported(COSTMAP_ALONE)
    assert {source.topic for source in config.active_sources.values()} == {"eye", "/nose", "sonar/left", "sonar/right"}
    assert (config.sources["nose"].min_range, config.sources["eye"].min_height) == (0.15, 0.05)
    assert "min_obstacle_height" in remarks and "/nose, which does not follow a namespace" in remarks
    assert (config.state.topic, config.future.policy) == ("odom", "brake")


def test_the_footprint_of_a_file_for_several_robots_follows_the_namespace(imported):
    absolute = "action_type: approach\n      footprint_topic: /local_costmap/published_footprint"
    text = re.sub(r" *footprint_topic:.*\n", "", BRING_UP).replace("action_type: approach", absolute)
    assert imported(text)[0].footprint.topic == "local_costmap/published_footprint"


@pytest.mark.parametrize(("least", "backing"), [(-1.0, "rest"), (0.0, "ahead")])
def test_a_holonomic_polygon_with_a_negative_bound_compares_the_signed_speed(imported, least, backing):
    part = {"points": "[[1.0, 0.3], [1.0, -0.3], [0.0, 0.0]]", "linear_max": 1.0, "theta_min": -1.0, "theta_max": 1.0}
    field = {
        "type": "velocity_polygon",
        "action_type": "stop",
        "holonomic": True,
        "velocity_polygons": ["ahead", "rest"],
    }
    field |= {"ahead": {**part, "linear_min": 0.0}, "rest": {**part, "linear_min": least}}
    keys = {"polygons": ["field"], "field": field, "observation_sources": ["scan"]}
    zones = imported(yaml.safe_dump({"collision_monitor": {"ros__parameters": keys}}))[0].body_zones
    assert next(name for name, zone in zones.items() if _fits(zone, (-0.4, 0.0, 0.0))).endswith(backing)


def leaves(tree, path=()):
    for key, value in tree.items():
        yield from leaves(value, (*path, key)) if isinstance(value, dict) else [((*path, key), tree)]


def changed(value):
    if isinstance(value, bool | list):
        return (not value) if isinstance(value, bool) else value[1:]
    return value + "x" if isinstance(value, str) else value / 2 + 7


@pytest.mark.parametrize("text", [BRING_UP, SERVERS, COSTMAP_ALONE], ids=["whole", "servers", "costmap"])
def test_every_key_has_an_effect_or_is_named(text, tmp_path):
    def outcome(document):
        (tmp_path / "nav2.yaml").write_text(yaml.safe_dump(document))
        try:
            return convert(tmp_path / "nav2.yaml")
        except ValueError as error:
            return str(error), []

    document, lost = yaml.safe_load(text), []
    usual = outcome(document)
    words = set(re.findall(r"[\w./]*\w", " ".join(usual[1]).replace("/", " ")))
    for path, section in list(leaves(document)):
        value, key = section[path[-1]], path[path.index("ros__parameters") + 1 :]
        section[path[-1]] = changed(value)
        has_effect, section[path[-1]] = outcome(document) != usual, value
        names = {".".join(key[:length]) for length in range(1, len(key) + 1)}
        if not (has_effect or names & words or path[0] in words - {"collision_monitor", "local_costmap"}):
            lost.append(path)
    assert lost == []
