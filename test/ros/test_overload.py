"""A computer that cannot do everything, over DDS."""

import sys
import time

import pytest

pytest.importorskip("rclpy")

from std_msgs.msg import Int32

from ccg_monitor.ros import backlog
from ccg_monitor.sim.simulation import Sensors

# The real node, whose work on each scan takes 0.45 s in nine stages, and which notes what it does in its log.
SLOW_SCANS = """if True:
    import os, sys, time
    from ccg_monitor.monitor.monitor import Monitor
    from ccg_monitor.perception.mapping.local_map import LocalMap
    from ccg_monitor.perception.sensor import Sensor
    from ccg_monitor.ros.main import main
    def give_way(self, real=LocalMap.give_way):
        for _ in range(3):
            time.sleep(0.05), real(self)
    def step(self, now, real=Monitor.step):
        os.write(1, b"<amid>" if self._surroundings.perception.map.is_busy else b"<verdict>")
        return real(self, now)
    stamps = [0.0]
    def take(self, scan, *rest, real=Sensor.take):
        os.write(1, b"<next>" if scan.stamp - stamps[-1] < 0.15 else b"<skipped>"), stamps.append(scan.stamp)
        os.write(1, b"<old>" * (self._track.end - scan.stamp > 0.17))
        return real(self, scan, *rest)
    LocalMap.give_way, Monitor.step, Sensor.take = give_way, step, take
    sys.exit(main())
"""


def test_slow_work_on_scans_uses_the_newest_and_holds_up_neither_verdicts_nor_states(peer, trained):
    peer.robot(sensors=Sensors(command_rate=0.0))
    values = {**trained, "scan.timeout": 3.0, "state.timeout": 1.5}
    monitor = peer.start(values, command=(sys.executable, "-c", SLOW_SCANS))
    peer.status("safe")
    start = len(monitor.log)
    heard = peer.statuses(50)
    log = monitor.log[start:]
    assert sum(one.message == "safe" for one in heard) > 25
    assert log.count("<amid>") > log.count("<verdict>")
    assert log.count("<skipped>") > 2 * max(log.count("<next>"), log.count("<old>"))


@pytest.fixture
def queued(peer):
    """Two subscriptions that nobody spins, the numbers 0 to 5 waiting in them by turns, and when each was sent."""
    import rclpy

    node = rclpy.create_node("reader", namespace=peer.node.get_namespace())
    readers = [node.create_subscription(Int32, topic, lambda _: None, backlog.DEPTH) for topic in "ab"]
    writers, sent = [node.create_publisher(Int32, topic, 10) for topic in "ab"], []
    peer.until(lambda: all(writer.get_subscription_count() for writer in writers))
    for number in range(6):
        sent.append(time.time())
        writers[number % 2].publish(Int32(data=number))
        time.sleep(0.01)
    yield readers, sent
    node.destroy_node()


def test_waiting_messages_come_in_the_order_and_with_the_times_of_their_arrival(queued, monkeypatch):
    monkeypatch.setattr(backlog, "OLDEST", 30.0)
    readers, sent = queued
    found = backlog.waiting(readers, pytest.fail, is_wall_clock=True)
    if not found[0][0]:
        assert not any(reader.is_resting for reader in readers)
        pytest.skip("this middleware does not note arrivals")
    assert [message.data for _, _, message in found] == list(range(6))
    assert all(sent[i] <= arrival + 1e-6 < sent[i + 1] for i, (arrival, _, _) in enumerate(found[:-1]))
    assert all(reader.is_resting for reader in readers) and not backlog.waiting(readers, print, is_wall_clock=True)


def test_a_message_is_never_dated_back_so_far_that_the_clock_would_seem_to_jump(queued):
    time.sleep(0.6)
    now = time.time()
    found = backlog.waiting(queued[0], pytest.fail, is_wall_clock=True)
    assert len(found) == 6 and all(arrival == 0 or arrival > now - 0.3 for arrival, _, _ in found)


def test_under_simulated_time_no_arrival_is_known_and_each_message_wakes_the_node(queued):
    found = backlog.waiting(queued[0], pytest.fail, is_wall_clock=False)
    assert [(arrival, message.data) for arrival, _, message in found] == [(0, n) for n in (0, 2, 4, 1, 3, 5)]
    assert not any(reader.is_resting for reader in queued[0])
