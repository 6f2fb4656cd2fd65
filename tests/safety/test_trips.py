"""Each trip fires at its limit, with its own cause, and the drive is braked and disabled."""

import time
from dataclasses import replace

import numpy as np
import pytest

from hilbench.runs.run import run_job
from hilbench.sessions.channels import Phase
from hilbench.units import RPM
from tests.safety.watched import Drives, events, job, scripted

GEAR_RATIO = 10
# With its sensor reading low, the loop drives the load past the upper limit.
LOW_READING = {"kind": "offset", "sensor": "position", "value_deg": -1.0, "at_s": 0}

TRIPS = {
    "following-error": (
        {"safety.following_error_deg": 0.2, "fault": [{"kind": "stuck", "sensor": "position", "at_s": 0.0}]},
        lambda session: session["angle_ref_deg"] - session["angle_deg"][session["time_s"] > 0][0] > 0.2,
        "following_error_deg = 0.2",
    ),
    "overspeed": (
        {"safety.overspeed_rpm": 1500.5},
        lambda session: np.maximum(session["screw_rpm"], session["screw_rpm_drive"]) * GEAR_RATIO > 1500.5,
        "overspeed_rpm = 1500",
    ),
    "over-torque": (
        {"safety.over_torque_nm": 7},
        lambda session: session["motor_torque_nm"] > 7,
        "over_torque_nm = 7",
    ),
    "travel": (
        {"move.from_deg": 72, "move.to_deg": 75, "fault": [LOW_READING]},
        lambda session: session["angle_deg"] > 75.25,
        "reached 75.25 deg",
    ),
    "stale-feedback": (
        {"safety.stale_feedback_s": 0.0305, "fault": [{"kind": "cut", "at_s": 0.7, "duration_s": 0.035}]},
        lambda session: session["feedback_age_ms"] > 30.5,
        "stale_feedback_s = 0.0305",
    ),
}


@pytest.mark.parametrize("target", [None, "native-can", "cia402 offset", "odrive-0.6 dyno"])
@pytest.mark.parametrize("cause", TRIPS)
def test_a_trip_fires_on_the_first_tick_past_its_limit(cause, target):
    keys, beyond, words = TRIPS[cause]
    drives = Drives()
    session = run_job(job(target, {"safety.divergence_rpm": 4000, **keys}, drives=drives))
    ending = session.result.ending
    assert (session.verdict, ending.cause) == ("aborted", cause)
    assert np.argmax(beyond(session)) == np.count_nonzero(session["phase"] != Phase.STOP) - 1
    assert words in session.result.reason
    assert events(session, "trip") == [(round(ending.time_s, 6), ending.reason)]
    assert ending.drive_disabled is (True if target else None)
    for drive in drives:
        assert [switch.on for switch in drive.switches] == [True, False]
        assert abs(drive.switches[-1].shaft_speed) < 200 * RPM


@pytest.mark.parametrize("target", ["cia402 offset", "cia402 dyno", "a6-rs shadow"])
def test_a_model_that_parts_from_the_real_rotor_is_divergence(target):
    session = run_job(job(target, {"safety.divergence_rpm": 100, "fault": [{"kind": "jam", "at_s": 0.7}]}))
    assert session.result.ending.cause == "divergence"
    assert "divergence_rpm = 100" in session.result.reason
    assert 0.7 < session.result.ending.time_s < 0.71


def test_feedback_that_went_stale_during_a_stall_is_blamed_on_the_computer():
    keys = {
        "loop.rate_hz": 200,
        "loop.overrun_budget_percent": 100,
        "safety.watchdog_s": 5,
        "safety.divergence_rpm": 1e6,
        "safety.stale_feedback_s": 0.2,
        "fault": [{"kind": "cut", "at_s": 0, "duration_s": 0.4}],
    }
    session = scripted(replace(job("cia402 shadow", keys), realtime=True), (0.02, lambda: time.sleep(0.3)))
    assert session.result.ending.cause == "overruns"
    assert "the computer stalled the loop" in session.result.reason


def test_without_braking_time_the_motor_is_disabled_at_speed():
    drives = Drives()
    run_job(job("odrive-0.6", {"safety.overspeed_rpm": 1500, "safety.brake_s": 0}, drives=drives))
    assert drives[0].switches[-1].shaft_speed > 1000 * RPM
    assert not drives[0].servo.enabled


def test_a_silent_load_drive_is_stale_feedback_and_is_named_in_the_warning():
    drives = Drives()

    def unplug(share):
        if share > 0.1:
            load = drives[1].emulator
            load.receive = lambda message, now: []

    session = run_job(job("cia402 dyno", {"safety.divergence_rpm": 4000}, drives=drives), progress=unplug)
    ending = session.result.ending
    assert (ending.cause, ending.drive_disabled) == ("stale-feedback", False)
    assert "load drive" in ending.reason
    assert ["THE LOAD DRIVE" in warning for warning in ending.warnings] == [True]
    drives.wait(1.0)
    assert not any(drive.servo.enabled for drive in drives)


def test_a_trip_just_after_a_stall_is_blamed_on_the_computer():
    keys = {
        "loop.rate_hz": 200,
        "loop.overrun_budget_percent": 100,
        "safety.watchdog_s": 5,
        "safety.stale_feedback_s": 1,
        # The stall jumps over the fault's start, so the trip follows it at once.
        "fault": [{"kind": "offset", "sensor": "position", "value_deg": 30, "at_s": 0.25}],
    }
    session = scripted(replace(job(None, keys), realtime=True), (0.0, lambda: time.sleep(0.3)))
    assert session.result.ending.cause == "overruns"
    assert "stalled the loop" in session.result.reason and "then tripped" in session.result.reason
