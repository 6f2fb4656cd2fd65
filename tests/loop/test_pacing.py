"""The choice between spinning and sleeping, on simulated computers that behave as measured ones do."""

import os
import random
import sys
import threading
from unittest.mock import Mock

import pytest

from hilbench import load_bench, open_session, run
from hilbench.bench.loop import Loop
from hilbench.clock import WallClock
from hilbench.loop.pacing import Pacer
from hilbench.loop.priority import Thread, WindowsThread, this_thread

SLICE_S = 3e-3


class Computer(Thread):
    """Its own clock and thread. Beside a rival, a spinner gets every other slice; an idle one wakes late."""

    oversleep = 100e-6

    def __init__(self, busy=lambda time: False, grants="real-time", pauses=()):
        self.time, self.busy, self.grants, self.pauses = 0.0, busy, grants, list(pauses)
        self.priority, self.taken, self.ran, self.longest_real_time_spin = "normal", 0, 0.0, 0.0
        self.chance = random.Random(1).random

    def now(self):
        self.work(20e-6)
        return self.time

    def work(self, seconds):
        self.time += seconds
        self.ran += seconds
        if self.priority == "real-time":
            self.longest_real_time_spin = max(self.longest_real_time_spin, self.ran)
        elif self.ran > SLICE_S and self.busy(self.time):
            self.time, self.taken, self.ran = self.time + SLICE_S, self.taken + 1, 0.0
        if self.pauses and self.time > self.pauses[0]:
            self.time += SLICE_S
            del self.pauses[0]

    def sleep(self, seconds):
        late_share = {"real-time": 0.0, "short-slice": 0.002, "normal": 0.02}[self.priority]
        late = self.chance() < (late_share if self.busy(self.time) else 0.005)
        self.time, self.ran = self.time + seconds + late * 2.5e-3, 0.0

    def hasten(self, real_time):
        self.priority = self.grants if real_time or self.grants == "normal" else "short-slice"
        return self.priority

    def relax(self):
        self.priority = "normal"

    def preemptions(self):
        return self.taken


def loop(computer, seconds=10, work=50e-6, period=1e-3, **keys):
    """The per cent of deadlines missed, and the summary."""
    number = missed = 0
    with Pacer(period, Loop(**keys), computer, computer) as pacer, pacer.ticking():
        while (number := number + 1) < seconds / period:
            woke = pacer.wait(number * period)
            assert woke >= number * period
            skipped = int((woke - number * period) / period)
            number, missed = number + skipped, missed + skipped
            computer.work(work)
    assert computer.priority == "normal"
    return 100 * missed / number, pacer.summary


def always(time):
    return True


def test_on_an_idle_computer_it_spins_and_pauses_of_the_whole_computer_do_not_change_that():
    _, pacing = loop(Computer(pauses=[1 + 0.01 * each for each in range(30)]))
    assert (pacing.sleeping_percent, pacing.changes, str(pacing)) == (0, 0, "spinning between ticks")


@pytest.mark.parametrize(("grants", "most_percent"), [("real-time", 0.2), ("short-slice", 1), ("normal", 6)])
def test_beside_busy_programs_it_sleeps_with_what_it_is_granted(grants, most_percent):
    missed_percent, pacing = loop(Computer(always, grants))
    assert missed_percent < most_percent and pacing.sleeping_percent > 95 and pacing.priority == grants


def test_it_spins_again_once_the_other_programs_have_ended():
    _, pacing = loop(Computer(lambda time: 2 < time < 4))
    assert 20 <= pacing.sleeping_percent < 35 and pacing.changes == 2


def test_real_time_priority_is_given_up_when_the_ticks_leave_no_time_to_sleep():
    computer = Computer(always)
    loop(computer, work=1.1e-3)
    assert 0 < computer.longest_real_time_spin < 0.45


def test_a_rate_too_high_to_sleep_at_never_takes_real_time_priority():
    computer = Computer(always)
    assert loop(computer, seconds=1, work=5e-6, period=50e-6)[1].sleeping_percent == 0
    assert computer.longest_real_time_spin < 1e-3


def test_high_priority_is_held_throughout_and_a_stated_false_declines_it():
    assert loop(Computer(), high_priority=True)[1].sleeping_percent == 100
    assert loop(Computer(always), high_priority=False)[1].priority == "short-slice"
    refused = loop(Computer(grants="short-slice"), high_priority=True)[1]
    assert (refused.priority, refused.sleeping_percent) == ("short-slice", 0)


def test_other_threads_may_ask_for_the_interpreter_within_a_tick_and_afterwards_as_usual():
    usual, computer = sys.getswitchinterval(), Computer()
    with Pacer(1e-3, Loop(), computer, computer):
        assert sys.getswitchinterval() < 0.5e-3
    assert sys.getswitchinterval() == pytest.approx(usual, abs=2e-6)


def test_a_thread_that_was_started_at_real_time_priority_never_spins():
    (computer := Computer()).always_real_time = True
    assert loop(computer)[1].sleeping_percent == 100


def test_a_new_file_takes_priority_and_an_override_declines_it(cli):
    cli("init", "new.toml")
    assert (bench := load_bench("new.toml")).loop.auto_priority
    assert not load_bench(bench, ["loop.high_priority=false"]).loop.auto_priority


@pytest.mark.parametrize(("keys", "taken"), [({}, True), ({"loop.high_priority": False}, False)])
def test_the_choice_of_priority_survives_the_log(keys, taken):
    bench = load_bench(None, keys)
    assert bench.loop.auto_priority is load_bench(bench.to_dict()).loop.auto_priority is taken
    assert bench.to_dict()["loop"]["high_priority"] is False


@pytest.mark.parametrize(("busy", "low", "high"), [(True, 99, 100), (False, 0, 30)])
def test_a_server_polls_only_where_that_is_quicker_and_loses_no_message(busy, low, high):
    computer, heard, due = Computer(lambda time: busy), [], list(range(1, 5000))

    def read(timeout):
        if timeout > 0:
            computer.sleep(max(min(timeout, due[0] * 1e-3 - computer.time), 0.0))
        return [due.pop(0)] if due[0] * 1e-3 <= computer.time else []

    with Pacer(1e-3, Loop(), computer, computer) as pacer, pacer.ticking(asleep=True):
        while due:
            heard += pacer.listen(read, 0.7e-3)
    assert heard == list(range(1, 5000)) and low <= pacer.summary.sleeping_percent <= high


@pytest.mark.skipif(sys.platform != "linux", reason="Linux's scheduler")
@pytest.mark.parametrize("auto_priority", [True, False])
def test_the_system_is_really_asked_and_the_thread_is_left_as_it_was(auto_priority):
    seen = []

    def state():
        with open("/proc/thread-self/sched") as file:  # noqa: PTH123
            slices = [int(line.split()[-1]) for line in file if line.startswith("se.slice")]
        return os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK, os.nice(0), slices

    def pace():
        os.nice(1)
        seen.append(state())
        with Pacer(1e-3, Loop(auto_priority=auto_priority), WallClock()) as pacer:
            seen.extend([pacer.summary.priority, state()])
        seen.append(state())

    if not os.access("/proc/thread-self/sched", os.R_OK):
        pytest.skip("this kernel does not show a thread's scheduling")
    (thread := threading.Thread(target=pace)).start()
    thread.join()
    before, priority, (policy, nice, slices), after = seen
    assert after == before and nice == before[1]
    assert (policy == os.SCHED_FIFO) == (priority == "real-time") and (
        auto_priority or priority != "real-time"
    )
    assert (slices == [100_000]) == (priority == "short-slice")


@pytest.mark.skipif(sys.platform != "linux", reason="Linux's scheduler")
def test_a_refusal_of_priority_falls_back(monkeypatch):
    monkeypatch.setattr(os, "sched_setscheduler", Mock(side_effect=PermissionError))
    thread = this_thread()
    assert thread.hasten(True) in ("short-slice", "normal")
    thread.relax()


def test_on_windows_the_timer_is_quickened_once_and_given_back():
    libraries = Mock()
    thread = WindowsThread(libraries)
    assert (thread.hasten(True), thread.hasten(True)) == ("real-time", "real-time")
    thread.relax()
    thread.relax()
    libraries.winmm.timeBeginPeriod.assert_called_once_with(1)
    libraries.winmm.timeEndPeriod.assert_called_once_with(1)
    assert [call.args[1] for call in libraries.kernel32.SetThreadPriority.call_args_list] == [15, 15, 0]


def test_the_log_says_how_the_loop_waited(cli, tmp_path):
    keys = {"move.kind": "dwell", "move.duration_s": 0.1, "loop.overrun_budget_percent": 100}
    session = run(None, keys, realtime=True, log=tmp_path)
    pacing = open_session(session.path).result.ending.pacing
    assert pacing == session.result.ending.pacing and 0 <= pacing.sleeping_percent <= 100
    assert cli("show", session.path, "--json").json["pacing"]["priority"] == pacing.priority
    assert str(pacing) in cli("show", session.path).out
    assert run(None, keys).result.ending.pacing is None
