"""The shutdown on simulated time, where it can be broken into at a chosen moment."""

import io
from dataclasses import replace

import numpy as np
import pytest

from hilbench.cli.drive_flags import ask_to_enable
from hilbench.control.halt import Halt
from hilbench.drives.odrive.axis import SavedConfig
from hilbench.drives.odrive_ascii.emulator import OdriveAsciiEmulator
from hilbench.logs.reader import read_traffic
from hilbench.runs.run import job_for, run_job
from tests.safety.watched import Drives, events, job, scripted

TARGETS = ["native-can", "cia402 offset", "cia402 dyno", "odrive-0.5", "odrive-ascii", "a6-rs", "asda-b2"]
EMERGENCY = Halt("operator", "emergency stop")


def failing_once(error, when):
    """Drives of which the tested one raises into the bench, at the first message after `when(drive)`."""
    drives, pending = Drives(), [error]
    make = drives.make

    def failing(profile, servo):
        emulator = make(profile, servo)
        receive = emulator.receive

        def fail_or_receive(message, now):
            if pending and when(drives[0]):
                raise pending.pop()
            return receive(message, now)

        if len(drives) == 1:
            emulator.receive = fail_or_receive
        return emulator

    drives.make = failing
    return drives, pending


def assert_off(session, drives, cause):
    assert (session.result.ending.cause, session.result.ending.drive_disabled) == (cause, True)
    assert [[switch.on for switch in drive.switches] for drive in drives] == [[True, False]] * len(drives)


@pytest.mark.parametrize("target", TARGETS)
def test_an_exception_as_the_drive_comes_on_disables_it(target):
    drives, _ = failing_once(ZeroDivisionError("oops"), lambda drive: drive.servo.enabled)
    session = run_job(job(target, drives=drives))
    assert_off(session, drives, "bench-error")
    assert "ZeroDivisionError: oops" in session.result.reason


@pytest.mark.parametrize("target", ["cia402 dyno", "odrive-0.6", "a6-rs"])
def test_an_interrupt_while_braking_does_not_stop_the_disabling(target):
    def braking(drive):
        return drive.servo.shaft.speed > 50 and drive.servo.target_speed == 0

    drives, pending = failing_once(KeyboardInterrupt(), braking)
    session = scripted(job(target, drives=drives), (0.3, EMERGENCY))
    assert not pending
    assert_off(session, drives, "operator")


@pytest.mark.parametrize("target", TARGETS)
def test_a_stop_before_the_start_enables_nothing(target):
    drives = Drives()
    session = scripted(job(target, drives=drives), (-np.inf, EMERGENCY))
    assert session.result.ending.drive_disabled
    assert [drive.switches for drive in drives] == [[]] * len(drives)


@pytest.mark.parametrize("target", ["cia402", "a6-rs"])
def test_traffic_outside_the_ticks_has_its_own_times(target, tmp_path):
    log = tmp_path / "run.mcap"
    session = scripted(job(target, {"session.record_traffic": True}), (0.3, EMERGENCY), log=log)
    times = np.array([each.time_s for each in read_traffic(log)])
    assert (np.diff(times) >= 0).all()
    assert len(set(times[times < session["time_s"][0]])) > 5
    assert len(set(times[times > session["time_s"][-1] + 0.001])) > 5
    assert events(session, "state")[-1][0] == pytest.approx(times[-1], abs=0.01)


def test_the_operator_hears_of_an_odrive_watchdog_error_that_will_be_cleared():
    def saved_watchdog(watchdog_time):
        saved = SavedConfig(watchdog_time=watchdog_time)
        return Drives(lambda profile, servo: OdriveAsciiEmulator(profile, servo, saved=saved))

    def warned(target, drives=None):
        info = scripted(job(target, drives=drives), (-np.inf, EMERGENCY)).info
        return any("watchdog error is cleared" in warning for warning in info.warnings)

    assert warned("odrive-0.5") and warned("odrive-0.6") and warned("odrive-ascii", saved_watchdog(0.25))
    assert not warned("odrive-ascii", saved_watchdog(None))


@pytest.mark.parametrize("answer", ["y", " YES ", "", "n", "no", "yy", "1"])
def test_the_question_takes_only_a_yes(monkeypatch, answer):
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{answer}\n"))
    assert ask_to_enable(run_job(job()).info, yes=False) is (answer in ("y", " YES "))


def test_a_real_drive_cannot_be_run_on_simulated_time():
    with pytest.raises(ValueError, match="simulated time"):
        replace(job_for(None, {"drive.profile": "native-serial", "drive.serial": "loop://"}), realtime=False)
