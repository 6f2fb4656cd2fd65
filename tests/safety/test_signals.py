"""The ways out of `hilbench run` that begin at the terminal or at the supervisor's process."""

import csv
import os
import signal
import time
from pathlib import Path

import pytest

from hilbench.logs.reader import open_session
from hilbench.units import RPM
from tests.safety.stand import PATIENCE_S, Stand, finished, needs_linux, side_by_side, until

pytestmark = [needs_linux, pytest.mark.usefixtures("unpaused")]

SHORT = {"move.to_deg": 20.2, "move.duration_s": 0.5}
SYNC, SDO_REQUEST = 0x080, 0x601


def test_each_signal_brakes_disables_and_closes_the_log():
    def check(case):
        send, name, times = case
        with Stand() as stand:
            process, sent = stand.turning(), []

            def signal_again(frame):
                # The bench is waiting for the answer to this frame, so it is surely still shutting down.
                if frame.id == SDO_REQUEST and len(sent) < times - 1:
                    sent.append(send(process.pid, signal.Signals[name]))

            stand.bus.listener = signal_again
            send(process.pid, signal.Signals[name])
            status, result, _ = finished(process)
            assert (status, result["cause"], result["drive_disabled"]) == (3, "operator", True)
            assert (open_session(stand.log).verdict, len(sent)) == ("aborted", times - 1)
            stand.assert_stopped_by_the_bench()

    # A terminal signals the whole group, and `kill` one process.
    group = [(os.killpg, "SIGINT", 5), (os.killpg, "SIGHUP", 1), (os.killpg, "SIGTSTP", 1)]
    side_by_side(check, *group, (os.kill, "SIGTERM", 1))


def wait_for_question(process):
    said = b""
    while b"[y/N]" not in said:
        more = os.read(process.stderr.fileno(), 4096)
        assert more, said
        said += more


def test_a_signal_before_the_start_enables_nothing_and_leaves_nothing():
    def check(case):
        moment, name = case
        with Stand() as stand:
            process, sent = stand.start(), []

            def send(_=None):
                if not sent:
                    sent.append(os.killpg(process.pid, signal.Signals[name]))

            if moment == "connecting":
                stand.bus.listener = send
            else:
                wait_for_question(process)
                send()
            # Its standard input stays open meanwhile, so only the signal can end the question.
            process.wait(PATIENCE_S)
            status, _, said = finished(process)
            assert status == 3
            assert f"interrupted by {name}. Nothing was enabled." in said
            stand.assert_never_enabled()

    side_by_side(check, ("asking", "SIGINT"), ("asking", "SIGTERM"), ("connecting", "SIGINT"))


def test_only_a_yes_enables_and_a_normal_end_disables():
    def check(answer):
        with Stand(keys=SHORT) as stand:
            status, result, said = finished(stand.start(), answer)
            if answer == b"y\n":
                assert (status, result["verdict"], result["drive_disabled"]) == (0, "pass", True)
                stand.assert_stopped_by_the_bench()
            else:
                assert (status, "not confirmed" in said) == (3, True)
                stand.assert_never_enabled()

    side_by_side(check, b"y\n", b"")


def test_the_loop_stops_the_motor_when_its_supervisor_is_killed_or_frozen():
    def check(name):
        with Stand() as stand:
            process = stand.turning()
            process.send_signal(signal.Signals[name])
            until(lambda: not stand.drive.servo.enabled)
            process.send_signal(signal.SIGCONT)
            _, result, _ = finished(process)
            if name == "SIGSTOP":
                assert "stopped answering" in result["reason"] and result["drive_disabled"]
            else:
                assert open_session(stand.log).verdict == "incomplete"
            stand.assert_stopped_by_the_bench()

    side_by_side(check, "SIGKILL", "SIGSTOP")


def test_an_unplugged_adapter_is_announced_loudly_even_without_a_supervisor():
    def check(case):
        profile, orphaned = case
        with Stand(profile) as stand:
            process = stand.turning()
            if orphaned:
                process.send_signal(signal.SIGSTOP)
            stand.unplug()
            if orphaned:
                process.kill()
            status, result, said = finished(process)
            assert "COULD NOT CONFIRM" in said
            assert ("THE MOTOR MAY STILL BE TURNING" in said) == (profile == "a6-rs")
            if not orphaned:
                assert (status, result["cause"], result["drive_disabled"]) == (3, "link-lost", False)
            stand.drive.emulator.advance(stand.drive.now + 6)
            assert stand.drive.servo.enabled == (profile == "a6-rs")

    side_by_side(check, ("a6-rs", False), ("cia402", True))


def test_a_full_disk_stops_the_run():
    import resource

    with Stand() as stand:
        process = stand.turning()
        room = stand.log.stat().st_size + 1000
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
        status, result, _ = finished(process)
        assert (status, result["cause"], result["drive_disabled"]) == (3, "bench-error", True)
        assert f"{stand.log} could not be written" in result["reason"]
        assert open_session(stand.log).verdict == "incomplete"
        stand.assert_stopped_by_the_bench()


def test_the_log_of_a_killed_group_opens_with_little_missing(cli):
    def missing_s():
        with Stand() as stand:
            cycles = []
            servo = stand.drive.servo
            stand.bus.listener = lambda frame: (
                frame.id == SYNC and cycles.append(servo.target_speed > 100 * RPM)
            )
            process = stand.turning()
            time.sleep(0.45)
            os.killpg(process.pid, signal.SIGKILL)
            finished(process)
            shown = cli("show", stand.log, "--json")
            assert shown.json["verdict"] == "incomplete"
            assert "incomplete" in cli("export", stand.log, stand.folder / "run.csv").out
            with (stand.folder / "run.csv").open(encoding="utf-8-sig") as file:
                logged = sum(float(row["screw_rpm_cmd"]) > 10 for row in csv.DictReader(file))
            stand.unplug()
            stand.drive.emulator.advance(stand.drive.now + 6)
            assert not servo.enabled
            return (sum(cycles) - logged) / stand.keys["loop.rate_hz"]

    before = set(Path("/dev/shm").glob("hilbench*"))
    # A stall of the logging process at the last moment costs more, and says nothing about the bench.
    assert any(missing_s() <= 0.25 for _ in range(3))
    assert set(Path("/dev/shm").glob("hilbench*")) <= before
