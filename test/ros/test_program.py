"""Starting and ending the node."""

import math
import signal
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from std_msgs.msg import Bool, Float64
from support.live import standing

from tools.monitor_process import COMMAND, Heard


def refusal(peer, parameters=None, arguments=()):
    monitor = peer.start(parameters, arguments, wait=False)
    assert monitor.process.wait(60) == 2
    assert "Traceback" not in monitor.log
    return monitor.log


def test_alone_it_says_unknown_on_every_topic_and_publishes_no_command(peer):
    flags, statuses = peer.collect(Bool, "ccg_monitor/safe"), peer.collect(DiagnosticArray, "ccg_monitor/status")
    figures = [peer.collect(Float64, f"ccg_monitor/{name}") for name in ("margin", "time_to_violation")]
    health = peer.collect(DiagnosticArray, "diagnostics", Heard.now)
    peer.start()
    peer.until(lambda: min(map(len, (flags, statuses, *figures))) >= 5 and health)

    assert not any(flag.data for flag in flags)
    assert all(math.isnan(figure.data) for topic in figures for figure in topic)
    assert statuses[-1].header.stamp.sec > 0
    assert statuses[-1].status[0].level == DiagnosticStatus.STALE
    last = peer.status("unknown", "odom")
    expected = {"reason": "", "cause": "no_state", "margin": "nan", "time_to_violation": "nan"}
    assert {**last.values, "reason": ""} == expected
    assert {"verdict_rate", "cycle_ms_max", "state_rate", "audited_coverage"} <= health[-1].values.keys()
    published = dict(peer.node.get_publisher_names_and_types_by_node("ccg_monitor", peer.node.get_namespace()))
    assert f"{peer.node.get_namespace()}/ccg_monitor/safe" in published
    assert not [name for name in published if "cmd_vel" in name]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_a_last_flag_that_is_not_safe(peer, trained, number):
    flags = peer.collect(Bool, "ccg_monitor/safe", lambda flag: flag.data)
    peer.robot(standing)
    monitor = peer.start(trained)
    peer.until(lambda: flags and flags[-1])
    assert monitor.stop(number) == 0
    peer.status("unknown", "shut down")
    peer.until(lambda: not flags[-1])
    assert "Traceback" not in monitor.log


@pytest.mark.parametrize(
    ("parameters", "arguments", "cause"),
    [
        ({"footprint.raduis": 0.3}, [], "did you mean 'footprint.radius'"),
        ({"horizon": 1000}, [], "horizon is 10000 periods"),
        ({"state.topic": "no spaces"}, [], "state.topic is not a valid topic name"),
        ({"scan.mount": [0.5, 0, 0]}, [], "decimal point"),
        ({}, ["--params-file", "missing.yaml"], "missing.yaml"),
        ({}, ["--", "fast"], "unexpected argument 'fast'"),
    ],
)
def test_a_bad_configuration_exits_2_with_its_cause(peer, parameters, arguments, cause):
    assert cause in refusal(peer, parameters, arguments)


def test_a_file_that_ros_would_ignore_in_a_namespace_is_refused(peer, tmp_path):
    (tmp_path / "robot.yaml").write_text("ccg_monitor:\n  ros__parameters:\n    footprint: {radius: 0.6}\n")
    assert "head them '/**/ccg_monitor:'" in refusal(peer, arguments=["--params-file", str(tmp_path / "robot.yaml")])


def test_a_saved_model_that_does_not_fit_is_refused(peer, trained):
    assert "refused" in refusal(peer, {**trained, "period": 0.2})


def test_without_ros_it_says_how_to_get_it():
    script = "import sys; sys.modules['rclpy'] = None; from ccg_monitor.ros.main import main; sys.exit(main([]))"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 2
    assert "Source your ROS" in result.stderr


def test_it_needs_only_what_rosdep_gives_and_keeps_blas_to_one_thread(peer, trained, monkeypatch):
    script = """if True:
        import os, sys
        sys.modules.update(dict.fromkeys(["cvxpy", "rosbags", "pyulog", "tqdm", "matplotlib", "threadpoolctl"]))
        class Watch:
            def find_spec(name, *rest):
                if name == "numpy":
                    print("threads when NumPy loads:", os.environ["OPENBLAS_NUM_THREADS"], flush=True)
        sys.meta_path.insert(0, Watch)
        from ccg_monitor.ros.main import main
        main()
    """
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    peer.robot(standing)
    monitor = peer.start(trained, command=(COMMAND[0], "-c", script))
    peer.status("safe")
    assert "threads when NumPy loads: 1" in monitor.log
