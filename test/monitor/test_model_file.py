import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.drives import send
from support.recordings import first_order

from ccg_monitor.errors import InputError
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.model_file import read_model
from ccg_monitor.monitor.monitor import Monitor

CONFIG = {"model": "linear", "state.fields": ["x0"], "input.fields": ["u0"]}


@pytest.fixture(scope="module")
def trained():
    monitor = Monitor(CONFIG)
    for step, (state, command) in enumerate(zip(*first_order(120), strict=True), 1):
        send(monitor, "odom", "x", state, step / 10)
        send(monitor, "cmd_vel", "u", command, step / 10)
        monitor.step(step / 10)
    return monitor


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_model_is_loaded_also_after_an_editor_saved_it(trained, tmp_path, encoding):
    path = tmp_path / "new folder" / "model.json"
    trained.save(path)
    path.write_text(path.read_text(), encoding=encoding)
    fresh = ManagedMonitor({**CONFIG, "learning.file": str(path)})
    np.testing.assert_allclose(fresh.describe_model().responses[0].gain, 1.0, atol=0.1)


def test_a_save_that_fails_leaves_the_earlier_file_and_no_draft(trained, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "model.json"
    trained.save(path)
    path.write_text(earlier := path.read_text() + " ")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        trained.save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == (earlier, [path])


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "cannot be read"), ('{"a', "not a saved"), ("[]", "not a saved")]
)
def test_what_is_no_model_is_refused(tmp_path, content, cause):
    if content:
        (tmp_path / "model.json").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_model(tmp_path / "model.json")


def test_a_model_for_another_configuration_is_refused_with_the_reason(trained, tmp_path):
    trained.save(tmp_path / "model.json")
    with pytest.raises(InputError, match=r"model\.json is refused.*period"):
        Monitor({**CONFIG, "period": 0.2, "learning.file": str(tmp_path / "model.json")})


def test_what_the_node_imports_needs_no_log_library():
    code = (
        "import sys, ccg_monitor.cli; assert 'numpy' not in sys.modules\n"
        "import ccg_monitor.monitor.managed\n"
        "print({'rosbags', 'pyulog', 'matplotlib', 'tqdm', 'cvxpy'} & set(sys.modules))"
    )
    root = Path(__file__).resolve().parents[2]
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=root).strip() == "set()"
