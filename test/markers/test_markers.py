import math
from types import SimpleNamespace

import numpy as np
import pytest
from support.stage import Stage, across, ahead, laser

from ccg_monitor.config import Config
from ccg_monitor.markers import draw, shapes
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.verdict import Verdict
from ccg_monitor.reach.tubes import LinearTube, PlanarTube
from ccg_monitor.reasons import Reason
from ccg_monitor.sim.crowds import Crowd
from ccg_monitor.surroundings.finding import Status

BOX = [0.5, 0.2, -0.5, 0.2, -0.5, -0.2, 0.5, -0.2]
SQUARE = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])


def planar_tube(steps=10):
    times = np.linspace(0.0, 1.0, steps + 1)
    centers = np.column_stack([np.sin(times), 1 - np.cos(times), times])
    polygons = centers[:, None, :2] + 0.05 * times[:, None, None] * SQUARE
    still = np.zeros((steps, 3))
    return PlanarTube(times, centers, polygons, 0.2 * times, still, still, np.zeros(steps), np.zeros(steps))


def linear_tube(fields):
    times = np.linspace(0.0, 0.5, 6)
    centers = np.arange(1.0, fields + 1) + times[:, None]
    return LinearTube(times, centers, 0.1 * times[:, None] + 0 * centers, np.empty((0, fields)), np.empty((6, 0)))


def picture(verdict, values=(), state=None, names=(), frame="odom", scenery=None):
    config = Config.from_values(dict(values))
    scenery = scenery or ManagedMonitor(dict(values)).scenery()
    monitor = SimpleNamespace(
        config_in_force=config, state=state, state_names=names, state_frame=frame, scenery=lambda: scenery
    )
    drawn = draw(monitor, verdict)
    assert_rviz_accepts(drawn)
    return drawn


def linear_picture(fields, values):
    names = tuple("abcd"[:fields])
    verdict = Verdict(Status.SAFE, margin=1.0, time_to_violation=math.inf, tube=linear_tube(fields))
    return picture(verdict, {"model": "linear", "state.fields": names, **values}, names=names)


def named(drawn, ns):
    return [marker for marker in drawn.markers if marker.ns == ns]


def assert_rviz_accepts(drawn):
    assert drawn.frame
    assert drawn.markers[0].action == shapes.DELETE_ALL
    assert len({(marker.ns, marker.id) for marker in drawn.markers}) == len(drawn.markers)
    for marker in drawn.markers[1:]:
        assert np.isfinite([*marker.points.ravel(), *marker.position, *marker.scale, *marker.color]).all()
        assert min(marker.scale) > 0 and marker.color[3] > 0 and marker.text.isascii()
        multiple = {shapes.LINE_LIST: 2, shapes.TRIANGLE_LIST: 3}.get(marker.type)
        assert multiple is None or (len(marker.points) and len(marker.points) % multiple == 0)


def covers(markers, point):
    triangles = np.vstack([marker.points[:, :2] for marker in markers]).reshape(-1, 3, 2)
    along, towards = np.roll(triangles, -1, axis=1) - triangles, point - triangles
    sides = along[..., 0] * towards[..., 1] - along[..., 1] * towards[..., 0]
    return ((sides >= -1e-9).all(axis=1) & (sides.sum(axis=1) > 1e-9)).any()


@pytest.mark.parametrize("steps", [1, 10, 100])
def test_the_filled_tube_holds_the_body_at_every_position_and_heading(steps):
    tube, random = planar_tube(steps), np.random.default_rng(0)
    filled = named(picture(Verdict(Status.SAFE, tube=tube), {"footprint.points": BOX}), "tube")
    for _ in range(200):
        row = random.integers(steps + 1)
        yaw = tube.centers[row, 2] + random.choice([-1, 0, 1]) * tube.heading_radii[row]
        x, y = random.choice(np.reshape(BOX, (-1, 2)))
        corner = [x * math.cos(yaw) - y * math.sin(yaw), x * math.sin(yaw) + y * math.cos(yaw)]
        assert covers(filled, random.choice(tube.polygons[row]) + corner)
    assert not covers(filled, np.array([-0.9, 0.0]))


@pytest.mark.parametrize("status", Status)
def test_the_tube_has_the_colour_of_the_status_and_fades_with_time(status):
    colors = [marker.color for marker in named(picture(Verdict(status, tube=planar_tube())), "tube")]
    assert {color[:3] for color in colors} == {shapes.STATUS_COLORS[status][:3]}
    assert np.all(np.diff([color[3] for color in colors]) < 0)


def test_an_alarm_shows_its_points_zones_and_cause():
    verdict = Verdict(Status.UNSAFE, Reason("zone Küche: slow down"), -0.25, 0.4, planar_tube(), np.array([[1.0, 0.5]]))
    drawn = picture(verdict, {"zones.stairs.keep_out": BOX, "zones.floor.keep_in": list(10 * np.array(BOX))})
    assert named(drawn, "obstacles")[0].points[0, :2].tolist() == [1.0, 0.5]
    assert [marker.text for marker in named(drawn, "zone_names")] == ["floor\nkeep in", "stairs\nkeep out"]
    assert named(drawn, "status")[0].text == "unsafe, margin -0.25, contact in 0.4 s\nzone K?che"


def test_without_a_tube_the_body_and_the_reason_still_show():
    drawn = picture(Verdict(Status.UNKNOWN, Reason("learning: drive")), {"footprint.radius": 1}, state=(5.0, 2.0, 0.3))
    assert np.hypot(*(named(drawn, "footprint")[0].points[:-2, :2] - (5.0, 2.0)).T) == pytest.approx(1.0)
    assert named(drawn, "status")[0].text == "unknown\nlearning"
    assert not named(drawn, "tube")


@pytest.mark.parametrize("model", ["planar", "linear"])
@pytest.mark.parametrize("state", [None, (math.nan, math.inf, math.nan)])
def test_a_missing_or_invalid_state_leaves_the_status(model, state):
    drawn = picture(Verdict(Status.UNKNOWN, Reason("no state")), {"model": model}, state, ("a", "b", "c"), frame="")
    assert [marker.ns for marker in drawn.markers] == ["", "status"]


def test_two_chosen_fields_are_drawn_with_their_finite_limits():
    drawn = linear_picture(3, {"markers.fields": ["c", "a"], "limits.upper": [4, 5, 1e9]})
    assert covers(named(drawn, "tube"), np.array([3.54, 1.54]))
    assert not covers(named(drawn, "tube"), np.array([3.56, 1.56]))
    assert named(drawn, "limits")[0].points[:, 1].tolist() == [4.0, 4.0]
    assert [marker.text for marker in named(drawn, "axes")] == ["c", "a"]


def test_three_fields_are_boxes_and_a_half_space_is_cut_at_the_present_value_of_the_rest():
    values = {"markers.fields": ["a", "b", "c"], "limits.normals": [1, 1, 1, 1], "limits.offsets": [11.0]}
    drawn = linear_picture(4, values)
    last = named(drawn, "tube")[-1]
    assert last.points.max(axis=0) == pytest.approx([1.55, 2.55, 3.55])
    assert named(drawn, "limits")[0].points.sum(axis=1) == pytest.approx(11.0 - 4.0)


def test_a_single_field_is_drawn_against_time():
    drawn = linear_picture(1, {"limits.upper": [2.0]})
    assert named(drawn, "path")[0].points[-1, :2].tolist() == [0.5, 1.5]
    assert named(drawn, "limits")[0].points[:, 1].tolist() == [2.0, 2.0]


def test_the_map_the_tracks_and_the_unseen_place_are_drawn():
    walker = Crowd.straight(1.0 - 3j, 0.8j).discs
    stage = Stage(across(1.6, 0.5), sensors=laser(field_of_view=math.pi), walkers=walker).run(0.5, ahead(-0.2))
    drawn = draw(stage.monitor, stage.verdicts[-1])
    assert_rviz_accepts(drawn)
    occupied, free, unseen = (named(drawn, f"map_{state}")[0].points for state in ("occupied", "free", "unseen"))
    assert (np.abs(occupied[:, :2] - (1.6, 0)).max(axis=1) < 0.01).any() and free[:, 0].min() > -0.3
    assert {(-1.0, 0.0), (1.8, 0.0)} <= {(x, y) for x, y, _ in unseen.round(3).tolist()}
    assert (named(drawn, "unseen")[0].points[:, 0] < -0.1).all()
    assert named(drawn, "tracks")[0].points[:, :2] == pytest.approx(np.array([[1, -1.8], [1, -1.0]]), abs=0.15)
    assert len(named(drawn, "track_tubes")[0].points) > 30
