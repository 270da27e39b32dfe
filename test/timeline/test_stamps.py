"""Stamps that jitter, and states that are late or only seem so."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from support.drives import SENSORS, Loop, audits, coverage, fresh, median_radius, radius, restamped, statuses, steady

from ccg_monitor.dynamics.ringing import rings_on
from ccg_monitor.sim.linear_system import Plant
from ccg_monitor.sim.simulation import EPOCH, twist
from ccg_monitor.timeline.samples import State

BLIND = {"scan.topic": "", "limits.speed": 9.0}


def watching(tamper=None, values=None, rate=20.0, **dynamics):
    watch = fresh({**BLIND, **(values or {})}, sensors=replace(SENSORS, scan_rate=0, odometry_rate=rate), **dynamics)
    watch.tamper = tamper and (lambda item: tamper(item) if item.topic == "odom" else item)
    return watch


def polled(interval):
    """A driver that stamps the newest pose whenever it looks, which is less often than the base reports."""
    state = {"due": EPOCH, "newest": None}

    def tamper(item):
        newest, state["newest"] = state["newest"], item
        if newest is None or item.time <= state["due"]:
            return None
        state["due"] += interval
        return replace(restamped(newest, state["due"] - interval), time=item.time)

    return tamper


class Delayed:
    """Holds each message back. Its stamp stays true, unless its clock is also ``behind``."""

    def __init__(self, seconds, behind=0.0):
        self.seconds, self.behind, self._queue = seconds, behind, deque()

    def __call__(self, item):
        self._queue.append(restamped(item, item.time - self.behind))
        due = [self._queue.popleft() for old in list(self._queue) if old.time <= item.time - self.seconds + 1e-6]
        return replace(due[-1], time=item.time) if due else None


def causes(verdicts):
    return {verdict.reason.cause for verdict in verdicts}


def test_a_pose_that_is_stamped_when_polled_gives_a_tube_of_the_size_of_its_error():
    true, askew = (watching(tamper, rate=10.0) for tamper in (None, polled(0.119)))
    exact, verdicts = true.run(22.0)[100:], askew.run(22.0)[100:]
    assert statuses(verdicts) == statuses(exact) == {"safe"}
    assert min(coverage(verdicts), coverage(exact)) >= 0.98
    assert median_radius(exact) < 0.03
    assert median_radius(verdicts) < 0.15
    assert max(radius(audit.tube) for audit in audits(verdicts)) < 0.5
    assert true.monitor._predictor.dynamics.learner.scatter < 0.05 < askew.monitor._predictor.dynamics.learner.scatter


def test_states_in_bursts_are_learned_from():
    watch, held = watching(rate=10.0), []

    def in_bursts(item):
        if item.topic != "odom":
            return item
        held.append(item)
        if len(held) == 4:
            for index, old in enumerate(held):
                time = item.time + 5e-4 * index
                watch.monitor.receive("odom", old.type_name, restamped(old, time).message, time)
            held.clear()
        return None

    watch.tamper = in_bursts
    verdicts = watch.run(16.0)[80:]
    assert all(verdict.tube is not None for verdict in verdicts)
    assert coverage(verdicts) >= 0.95


def test_one_dropout_is_still_a_gap():
    watch = watching(lambda item: None if 3.0 < item.time - EPOCH < 3.4 else item, rate=10.0)
    watch.run(4.0)
    assert [watch.monitor._timeline.gap_at(EPOCH + time) < 0.3 for time in (2.85, 3.2, 3.65)] == [True, False, True]


def test_the_first_tubes_hold_and_are_narrow():
    first = [audit for seed in range(3) for audit in audits(watching(seed=seed).run(6.0))[:15]]
    assert all(audit.covered for audit in first)
    assert np.median([radius(audit.tube) for audit in first]) < 0.17


def test_a_slow_base_does_not_count_as_ringing():
    assert rings_on(np.diag([-0.99, 0.99, -0.5])).tolist() == [True, False, False]


@pytest.mark.parametrize(("late", "behind"), [(1.1, 0.0), (1.5, 0.0), (14.0, 0.0), (1.5, 22.0)])
def test_states_that_are_late_from_the_start_are_never_safe_nor_learned_from(late, behind):
    watch = watching(Delayed(late, behind))
    verdicts = watch.run(late + 12.0)
    assert statuses(verdicts) == {"unknown"}
    assert causes(verdicts) <= {"no_state", "state_may_be_late", "state_late"}
    assert late > 10 or "state.timeout" in verdicts[-1].reason
    assert watch.monitor.health().samples == 0


@pytest.mark.parametrize(("behind", "dynamics"), [(1.1, {}), (1.5, {"delay": 0.5}), (900.0, {"lag": 1.0})])
def test_a_clock_that_is_only_behind_is_trusted_after_a_short_drive(behind, dynamics):
    watch = watching(Delayed(0.0, behind), **dynamics)
    assert statuses(watch.run(2.0, steady())[-5:]) == {"safe"}
    assert causes(watch.run(0.1, steady(0.3))) == {"state_may_be_late"}
    assert statuses(watch.run(6.0)[35:]) == {"safe"}


def test_late_states_on_a_clock_that_is_ahead_are_found_out():
    assert causes(watching(Delayed(1.5, -22.0)).run(10.0)[70:]) == {"state_answers_late"}
    assert statuses(watching(Delayed(0.0, -22.0)).run(10.0)[70:]) == {"safe"}


@pytest.mark.parametrize("behind", [0.0, 22.0])
def test_a_delay_that_comes_and_goes_is_unknown_while_it_lasts(behind):
    watch = watching(delayed := Delayed(0.0, behind))
    assert statuses(watch.run(8.0)[-10:]) == {"safe"}
    delayed.seconds = 1.5
    assert statuses(watch.run(8.0)[10:]) == {"unknown"}
    delayed.seconds = 0.0
    assert statuses(watch.run(8.0)[-10:]) == {"safe"}


def test_raising_the_timeout_makes_a_delay_a_latency():
    watch = watching(Delayed(1.5))
    assert causes(watch.run(8.0)[-5:]) == {"state_late"}
    watch.configure({"state.timeout": 2.0})
    assert causes(watch.run(0.5)).isdisjoint({"state_late", "state_may_be_late"})


@pytest.mark.parametrize("late", [False, True])
def test_the_guard_creeps_until_the_states_are_seen_to_be_on_time(late):
    watch = watching(Delayed(1.5, 0.0) if late else Delayed(0.0, 1.5), {"guard.enabled": True})
    watch.simulation.driver, sent = lambda time, pose: None, []
    for step in range(110):
        watch.run(0.1)
        asked = twist((0.5 * (step >= 30), 0.0, 0.0))
        decision = watch.monitor.receive("cmd_vel_raw", "geometry_msgs/msg/Twist", asked, EPOCH + watch.robot.time)
        watch.robot.command(decision.values)
        sent.append(decision.values[0])
    assert max(sent) == pytest.approx(0.15) if late else max(sent) > 0.3


def test_a_late_creep_allows_for_the_way_that_the_states_have_not_shown():
    widths = []
    for tamper in (None, Delayed(1.5)):
        watch = watching(tamper)
        watch.run(5.0, steady(0.1))
        monitor = watch.monitor
        now = monitor.clock.state_time(EPOCH + watch.robot.time)
        tube = monitor._predictor.dynamics.creeping_tubes(monitor.config, np.array([0.1, 0.0, 0.0]), now)[0]
        widths.append(radius(tube, 0))
        assert np.hypot(*(watch.robot.pose - tube.centers[0])[:2]) < widths[-1]
    assert widths[0] < 0.03 < widths[1]


@pytest.mark.parametrize("late", [False, True])
def test_a_linear_system_under_feedback_shows_whether_its_states_are_late(late):
    loop = Loop(Plant(np.array([[0.8]]), np.array([[0.5]]), 0.1, sigma=0.01))
    timeline, queue = loop.monitor._timeline, deque(maxlen=16 if late else 1)
    add = timeline.add_state

    def restamp(state):
        queue.append(state.values)
        add(State(state.received, state.received - 1.5, queue[0]))

    timeline.add_state = restamp
    verdicts = loop.run(100, lambda state: loop.random.uniform(-1, 1, 1) - 0.3 * queue[0][0])
    assert statuses(verdicts) == {"unknown"} if late else statuses(verdicts[-20:]) == {"safe"}


@pytest.mark.parametrize("late", [False, True])
def test_a_late_answer_that_falls_on_the_next_command_does_not_pass_for_a_timely_one(late):
    watch = watching(Delayed(1.5) if late else Delayed(0.0, 1.5))
    watch.run(2.0, steady())
    verdicts = watch.run(1.6, steady(0.0, -0.8)) + watch.run(4.0, steady(0.3))
    assert watch.monitor.health().samples == 0 if late else statuses(verdicts[-10:]) == {"safe"}
