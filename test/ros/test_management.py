"""The lifecycle, parameters and services of a running node, and its own failures."""

import json
import shutil
import signal

import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger
from support.live import Peer, Saboteur, standing

from ccg_monitor.config import Config
from tools.monitor_process import Heard

AROUND_THE_ROBOT = [1, 1, -1, 1, -1, -1, 1, -1]


def test_a_manager_drives_it_through_its_lifecycle(peer, trained):
    peer.robot(standing)
    monitor = peer.start({**trained, "node.autostart": False})
    peer.status("unknown", "not configured")
    assert not peer.call(Trigger, "reset").success
    assert not peer.change("activate")
    assert peer.change("configure")
    peer.status("unknown", "inactive")
    assert {heard.message for heard in monitor.statuses} == {"unknown"}
    assert peer.change("activate")
    peer.status("safe")
    assert peer.change("deactivate")
    peer.status("unknown", "inactive")

    assert peer.change("cleanup")
    assert peer.set({"state.topic": "bad name"}).successful
    assert not peer.change("configure")
    peer.status("unknown", "state.topic is not a valid topic name")
    assert peer.set({"state.topic": "odom"}).successful
    assert peer.change("configure") and peer.change("activate")
    peer.status("safe")
    assert peer.change("shutdown")
    peer.status("unknown", "shut down")
    assert monitor.stop() == 0


def test_it_starts_itself_and_describes_every_parameter(peer, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("/**/ccg_monitor:\n  ros__parameters:\n    footprint: {radius: 1}\n    scan: {mount: [1, 0, 0]}\n")
    peer.start({"zones.dock.keep_out": AROUND_THE_ROBOT}, ["--params-file", str(file)])
    assert peer.call(GetState, "get_state").current_state.label == "active"
    assert repr(peer.get("footprint.radius")) == "1.0"
    assert list(peer.get("scan.mount")) == [1.0, 0.0, 0.0]

    keys = list(Config.from_values({"zones.dock.keep_out": AROUND_THE_ROBOT}).values())
    assert set(keys) <= set(peer.call(ListParameters, "list_parameters").result.names)
    descriptors = peer.call(DescribeParameters, "describe_parameters", names=keys).descriptors
    assert len(descriptors) == len(keys)
    assert all(descriptor.description and descriptor.additional_constraints for descriptor in descriptors)


def test_parameters_change_while_it_runs_and_bad_ones_are_refused_with_their_reason(peer, trained):
    peer.robot(standing)
    peer.start(trained)
    assert float(peer.status("safe").values["margin"]) > 3
    for values, reason in [
        ({"footprint.radius": -1.0}, "footprint.radius must be from 0"),
        ({"footprint.radius": "wide"}, "must be a number"),
        ({"footprint.raduis": 0.3}, "did you mean 'footprint.radius'"),
        ({"footprint.radius": None}, "cannot be unset"),
        ({"footprint.radius": 4, "period": 0.2}, "period cannot change while"),
    ]:
        result = peer.set(values)
        assert not result.successful and reason in result.reason
    assert peer.get("footprint.radius") == 0.15

    assert peer.set({"zones.new.keep_out": AROUND_THE_ROBOT}).successful
    peer.status("unsafe", "new")
    assert peer.call(DescribeParameters, "describe_parameters", names=["zones.new.keep_out"]).descriptors[0].description
    assert peer.set({"zones.new.keep_out": "", "footprint.radius": 1}).successful
    assert 2 < float(peer.status("safe").values["margin"]) < 2.5


def test_services_save_and_forget_the_model(peer, tmp_path):
    health = peer.collect(DiagnosticArray, "diagnostics", lambda array: int(Heard.now(array).values["window_samples"]))
    peer.robot()
    peer.start({"learning.file": str(tmp_path / "model.json")})
    peer.status("safe")
    peer.until(lambda: health and health[-1] >= 30)
    assert peer.call(Trigger, "save_model").success
    assert (tmp_path / "model.json").stat().st_size > 0

    learned = health[-1]
    assert "obstacles" in peer.call(Trigger, "clear_map").message
    assert peer.call(Trigger, "reset").success
    peer.until(lambda: health[-1] < learned)
    assert "guard.enabled" in peer.call(SetBool, "bypass_guard", data=True).message


def test_an_exception_an_overrun_and_a_stall_each_give_unknown_and_it_goes_on(peer, trained, tmp_path):
    saboteur = Saboteur(tmp_path)
    peer.robot(standing)
    monitor = peer.start(trained, command=saboteur.command)
    peer.status("safe")
    with saboteur.order("raise"):
        peer.status("unknown", "internal error (ZeroDivisionError)")
        assert {heard.message for heard in peer.statuses(10)} == {"unknown"}
    peer.status("safe")
    assert 1 <= monitor.log.count("internal error") <= 2

    with saboteur.order("dawdle"):
        peer.status("unknown", "overrun: the verdict took")
    peer.status("safe")

    monitor.process.send_signal(signal.SIGSTOP)
    peer.idle(0.6)
    monitor.process.send_signal(signal.SIGCONT)
    peer.status("unknown", "overrun")
    peer.status("safe")


def test_two_monitors_in_two_namespaces_do_not_disturb_each_other(peer, trained):
    other = Peer(peer.executor)
    try:
        for each, radius in ((peer, 0.2), (other, 5.0)):
            each.robot(standing)
            each.start({**trained, "footprint.radius": radius}, wait=False)
        other.status("unsafe")
        peer.status("safe")
        assert other.monitor.stop() == 0
        other.status("unknown", "shut down")
        peer.status("safe")
        assert not [heard for heard in peer.monitor.statuses if "shut down" in heard.values["reason"]]
        assert "unsafe" not in {heard.message for heard in peer.monitor.statuses}
    finally:
        other.close()


def test_it_saves_by_itself_and_keeps_its_model_through_a_reset(peer, trained, tmp_path):
    file = tmp_path / "model.json"
    shutil.copy(trained["learning.file"], file)
    peer.robot(standing)
    monitor = peer.start({"learning.file": str(file), "learning.save_period": 0.5, "node.autostart": False})
    assert peer.change("configure") and peer.change("activate")
    peer.until(lambda: json.loads(file.read_text())["robot"] == peer.node.get_namespace().strip("/"))
    assert peer.set({"learning.save_period": 0.0}).successful and peer.change("deactivate") and peer.change("cleanup")
    file.unlink()
    assert peer.set({"learning.save_period": 1000.0}).successful and peer.change("configure") and not file.exists()
    assert monitor.stop() == 0 and len(json.loads(file.read_text())["profiles"][""]["targets"]) > 100


def test_a_latched_name_or_a_parameter_switches_the_profile(peer, trained):
    peer.robot(standing)
    health = peer.collect(DiagnosticArray, "diagnostics", Heard.now)
    latched = peer.node.create_publisher(
        String, "load", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    latched.publish(String(data="unheard of"))
    peer.start({**trained, "profile.topic": "load", "profiles.wide.footprint.radius": 1.15})
    peer.status("unknown", "unknown profile")
    latched.publish(String(data=""))
    margin = float(peer.status("safe").values["margin"])
    peer.until(lambda: health and "0.25: " in health[-1].values["stopping_distance_forwards"])
    assert peer.set({"profile.name": "wide"}).successful
    peer.until(lambda: health[-1].values["profile"] == "wide")
    assert float(peer.status("safe").values["margin"]) == pytest.approx(margin - 1, abs=0.1)


def test_an_impossible_transition_is_refused_and_not_left_unanswered(peer):
    monitor = peer.start()
    for number in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE, Transition.TRANSITION_CLEANUP, 77):
        assert not peer.call(ChangeState, "change_state", transition=Transition(id=number)).success
    assert peer.call(GetState, "get_state").current_state.label == "active"
    peer.until(lambda: "set node.autostart: false" in monitor.log)


def test_the_models_file_can_be_named_while_it_runs_and_no_other_model_is_lost(peer, trained, tmp_path):
    peer.robot(standing)
    peer.start()
    assert peer.set(
        {"learning.file": str(other := shutil.copy(trained["learning.file"], tmp_path / "other.json"))}
    ).successful
    assert peer.set({"learning.file": str(tmp_path / "new.json")}).successful
    assert peer.call(Trigger, "save_model").success and json.loads((tmp_path / "new.json").read_text())
    assert "would be overwritten" in peer.set({"learning.file": str(other)}).reason
