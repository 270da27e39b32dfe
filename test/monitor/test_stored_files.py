"""What users have stored must open whole in every later version. The files in format_*/ are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.drives import coverage, fresh, median_radius, statuses, steady, trained

from ccg_monitor.config.file import load_parameters
from ccg_monitor.errors import InputError
from ccg_monitor.monitor.managed import ManagedMonitor

STORED = Path(__file__).parent / "format_1"
SECOND = STORED.with_name("format_2")
LINEAR = {"model": "linear", "state.fields": ["x0"], "input.fields": ["u0"]}


@pytest.mark.parametrize(("name", "values", "gain"), [("planar.json", {}, 1.0), ("linear.json", LINEAR, 1.5)])
def test_a_model_of_format_1_opens_whole(name, values, gain):
    monitor = ManagedMonitor({**values, "learning.file": str(STORED / name)})
    assert monitor.describe_model().responses[0].gain == pytest.approx(gain, abs=0.1)
    stored, saved = json.loads((STORED / name).read_text()), monitor.export()
    saved, braking = {**saved, **saved["profiles"][""]}, np.reshape(stored.pop("braking"), (-1, 3))
    assert {key: saved[key] for key in stored} == {**stored, "format": 2}
    hardest = {direction: deceleration for direction, *_, deceleration, _, _ in saved["slowdowns"]}
    assert hardest == {way: own.max() for way in range(4) if len(own := braking[braking[:, 0] == max(way - 1, 0), 2])}


def test_a_model_of_format_2_opens_whole_whatever_profiles_the_parameters_name():
    monitor = ManagedMonitor({"learning.file": str(SECOND / "planar.json")})
    assert monitor.export() == json.loads((SECOND / "planar.json").read_text())
    assert monitor.robot == "cart 7" and set(monitor.braking()) == {"", "loaded"}


@pytest.mark.parametrize("key", ["robot", "profiles", "sensors", "slowdowns", "starts", "stops", "driven", "timing"])
@pytest.mark.parametrize("damage", [None, [[-1.0] * 8], [[9.0] * 4], float("nan")])
def test_a_damaged_entry_of_format_2_is_named(key, damage, tmp_path):
    model = json.loads((SECOND / "planar.json").read_text())
    next(part for part in (model, model["profiles"]["loaded"], model["sensors"][0]) if key in part)[key] = damage
    (tmp_path / "model.json").write_text(json.dumps(model))
    with pytest.raises(InputError, match=f"'{key}'"):
        ManagedMonitor({"learning.file": str(tmp_path / "model.json")})


def test_a_file_with_every_parameter_opens_whole():
    values = load_parameters(STORED / "parameters.yaml").values
    config = ManagedMonitor(values).config
    assert len(values) > 80
    for key, value in values.items():
        assert np.array_equal(config.values()[key], value) or not (value or config.values()[key])


def test_a_robot_with_a_saved_model_starts_with_narrow_tubes(tmp_path):
    trained().monitor.save(tmp_path / "model.json")
    watch = fresh({"learning.file": str(tmp_path / "model.json")}, seed=2)
    verdicts = watch.run(1.5, steady()) + watch.run(3.0, steady(0.4, 0.3))
    assert statuses(verdicts[15:]) == {"safe"}
    assert coverage(verdicts) == 1
    assert median_radius(verdicts) < 0.1


@pytest.mark.parametrize("key", ["states", "inputs", "targets", "trust", "idle", "scores", "debt", "braking"])
@pytest.mark.parametrize("damage", [lambda value: None, lambda value: (np.array(value) * np.nan).tolist()])
def test_a_damaged_entry_is_named_and_the_monitor_keeps_its_model(key, damage, tmp_path):
    model, monitor = json.loads((STORED / "planar.json").read_text()), ManagedMonitor()
    monitor._load(STORED / "planar.json")
    before = monitor.export()
    (tmp_path / "model.json").write_text(json.dumps({**model, key: damage(model[key])}))
    with pytest.raises(InputError, match=f"'{key}'"):
        monitor._load(tmp_path / "model.json")
    assert monitor.export() == before
