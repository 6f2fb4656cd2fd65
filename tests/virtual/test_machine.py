"""What the machine does behind a virtual axis, and how that is judged. On simulated time."""

import math
import tomllib

import numpy as np
import pytest

import hilbench
from hilbench.bench.template import starting_file
from hilbench.drives.base import Command, DriveSetup
from hilbench.drives.cia402 import objects
from hilbench.drives.cia402.codec import State
from hilbench.drives.registry import profile_names, protocol_named
from hilbench.errors import InputError
from hilbench.links.base import CanFrame
from hilbench.units import RPM
from tests.virtual.stand import COUNTS, LIFT, WEIGHT_NM, Master, Stand, counts

PP, PV, CSV = 1, 3, 9
BRAKE = {"brake": {"torque_nm": 2, "set_delay_ms": 30, "release_delay_ms": 0}}
FALL = WEIGHT_NM / (1e-4 + 40 * (0.01 / math.tau) ** 2) * 10 / math.tau
"""mm/s²"""


def failed_checks(session):
    return [check.name for check in session.result.checks if check.outcome == "fail"]


def fault(**keys):
    return {"fault": [keys]}


@pytest.mark.parametrize("profile", profile_names())
def test_the_benchs_own_driver_lifts_the_load_through_every_stock_profile(profile):
    stand = Stand(profile, keys={"emulator.watchdog_s": 0.25})
    driver = protocol_named(stand.profile.protocol).driver(stand.profile, stand.link, stand.clock)
    cycle, gains = 1 / (stand.profile.rate_hz or 200), stand.installed.gains
    coupling = stand.profile.couplings[-1]
    motor = stand.installed.settings.facts
    driver.identify()
    driver.configure(
        DriveSetup(coupling, cycle, 1e-3, 3000 * RPM, 3.8, gains.speed, gains.speed_integral, 1.0, motor)
    )
    driver.enable()
    samples = []
    for _ in range(round(0.6 / cycle)):
        driver.send(Command(300 * RPM))
        for _ in range(round(cycle / 1e-3)):
            stand.clock.sleep(1e-3)
            samples.append(driver.receive())
    last = [sample for sample in samples if sample][-1]
    assert last.torque == pytest.approx(WEIGHT_NM, rel=0.03)
    assert stand.servo.shaft.speed == pytest.approx(300 * RPM, rel=0.01) and stand.place > 40
    driver.disable()
    assert stand.finish().verdict == "pass"


def test_the_load_is_held_and_handed_over_without_a_jolt():
    master = Master()
    master.idle(0.3)
    assert master.place == pytest.approx(20, abs=1e-9)
    master.enable(PV).idle(0.3)
    assert master.place == pytest.approx(20, abs=1e-3)
    master.set(target_speed=1000)
    master.idle(0.3)
    master.set(controlword=0)
    master.idle(0.1)
    rested = master.place
    master.idle(0.2)
    assert master.place == pytest.approx(rested, abs=1e-9)


def test_with_no_brake_the_load_falls_onto_its_stop_which_is_an_event_and_a_failure():
    master = Master(keys={"emulator.brake": False})
    master.idle(0.05)
    assert 20 - master.place == pytest.approx(FALL * 0.05**2 / 2, rel=0.02)
    master.idle(0.6)
    session = master.finish()
    hit = next(event for event in session.events if "end stop" in event.text)
    assert hit.time_s == pytest.approx(math.sqrt(2 * 28 / FALL), abs=0.002)
    assert session.verdict == "fail" and "hit the lower end stop" in session.result.reason
    with pytest.raises(InputError, match=r"emulator\.brake"):
        hilbench.load_bench(LIFT | BRAKE, {"emulator.brake": False})


def test_a_stated_brake_lets_the_load_drop_for_its_delay():
    master = Master(bench=LIFT | BRAKE).enable(PP)
    master.idle(0.6)
    master.set(controlword=0)
    master.idle(0.3)
    slowing = (2 - WEIGHT_NM) / WEIGHT_NM
    assert 20 - master.place == pytest.approx(FALL * 0.03**2 / 2 * (1 + 1 / slowing), rel=0.05)


def test_a_machine_with_no_stops_fails_when_it_leaves_its_travel():
    keys = {"train.overtravel_mm": None, "emulator.limit_switches": False}
    master = Master(keys=keys).enable(PV, target_speed=-1000)
    master.idle(0.4)
    assert "left the lower end of its travel" in master.finish().result.reason


def test_an_elastic_machine_starts_wound_up_and_rings():
    keys = {"train.model": "two-mass", "train.part[2].stiffness_n_m": 4e5}
    master = Master(keys=keys)
    master.idle(0.2)
    assert master.place == pytest.approx(20, abs=1e-6)
    master.enable(CSV, target_speed=200).idle(0.05)
    master.set(controlword=0)
    master.idle(0.7)
    ringing = master.finish()["position_mm"][-600:]
    crossings = np.count_nonzero(np.diff(ringing > np.median(ringing)))
    assert crossings / 2 / 0.6 == pytest.approx(math.sqrt(4e5 / 40) / math.tau, rel=0.1)


def test_a_model_of_the_users_own_is_served():
    master = Master(bench="examples/own-model/pendulum.toml", allow_code=True)
    master.idle(0.2)
    assert master.place == pytest.approx(-30, abs=1e-3)
    master.enable(PP).move(round(master.installed.plan.bench.plant.gear_ratio * COUNTS * 20 / 360))
    master.idle(0.2)
    assert master.place == pytest.approx(-10, abs=0.01) and master.finish().verdict == "pass"


def test_stated_gains_are_the_drives():
    assert Stand().recorder.info.tuned_by_bench
    stand = Stand(keys={"emulator.speed_gain_nm_s": 0.011, "emulator.speed_integral_gain_nm": 0.2})
    assert (stand.servo.speed_gain, stand.servo.speed_integral_gain) == pytest.approx((0.011, 0.2))
    assert not stand.recorder.info.tuned_by_bench
    stand = Stand(keys={"loop.speed_gain_nm_s": 0.02, "loop.position_gain_per_s": 5})
    assert (stand.servo.speed_gain, stand.servo.position_gain) == pytest.approx((0.02, 5))


def test_a_scaled_motor_moves_the_machine_alike():
    master = Master(keys={"drive.torque_scale": 0.1, "drive.speed_scale": 2}).enable(PP)
    master.move(4 * COUNTS)
    master.idle(0.2)
    assert master.servo.torque == pytest.approx(0.1 * WEIGHT_NM, rel=0.01)
    session = master.finish()
    assert (session["position_ref_mm"][-1], session["position_mm"][-1]) == pytest.approx((40, 40), abs=0.01)
    assert session["model_torque_nm"][-1] == pytest.approx(WEIGHT_NM, rel=0.01)


def test_a_drive_that_nobody_enables_is_no_pass():
    stand = Stand()
    stand.idle(0.05)
    session = stand.finish()
    assert session.verdict == "incomplete" and session.proved == []


def test_limits_are_judged_against_the_masters_set_point():
    limit = {"limit": [{"metric": "max_error_mm", "max": 0.01}]}
    for acceleration, verdict in ((500, "pass"), (20_000, "fail")):
        master = Master(bench=LIFT | limit).enable(PP, acceleration=acceleration, deceleration=acceleration)
        master.move(counts(35))
        session = master.finish()
        assert session.verdict == verdict and session["position_ref_mm"][-1] == pytest.approx(35)


def test_a_speed_set_point_is_integrated_and_its_step_is_no_failure():
    master = Master().enable(CSV, target_speed=1200)
    master.idle(0.5)
    session = master.finish()
    assert session["position_ref_mm"][-1] == pytest.approx(20 + 200 * 0.502, abs=0.3)
    assert session.verdict == "pass"


def test_a_ramp_that_needs_more_than_the_motor_has_fails_the_torque_check():
    master = Master(keys={"train.motor.peak_torque_nm": 1.3}).enable(PV, acceleration=0)
    master.set(max_torque=560, acceleration=6000, target_speed=1000)
    master.idle(0.5)
    assert failed_checks(master.finish()) == ["torque"]


def test_an_overloaded_motor_heats_until_its_drive_trips():
    master = Master(keys={"train.motor.rated_torque_nm": 0.4, "train.motor.thermal_time_s": 0.5}).enable(PP)
    master.idle(0.5)
    session = master.finish()
    (tripped,) = [event for event in session.events if "temperature" in event.text]
    assert tripped.time_s == pytest.approx(-0.5 * math.log(1 - 1.2 * (0.4 / WEIGHT_NM) ** 2), abs=0.01)
    assert failed_checks(session) == ["heating"] and master.state is State.FAULT


def test_gains_that_are_too_high_fail_the_stability_check():
    master = Master(keys={"emulator.speed_gain_nm_s": 2, "emulator.speed_filter_ms": 2}).enable(
        PV, target_speed=100
    )
    master.idle(1.0)
    assert "stability" in failed_checks(master.finish())


def test_a_jam_trips_the_drive_which_is_no_failure_of_the_masters():
    master = Master(bench=LIFT | fault(kind="jam", when="position_mm > 30", duration_s=0.2)).enable(PP)
    master.start(counts(100))
    master.idle(0.6)
    assert master.read(objects.ERROR_CODE) == 0x8611 and master.place == pytest.approx(30, abs=0.5)
    session = master.finish()
    assert "faulted at" not in session.result.reason and [e.kind for e in session.events].count("fault") == 2


@pytest.mark.parametrize(
    ("keys", "place", "torque"),
    [
        ({"kind": "disturbance", "value_n": 200}, 20, WEIGHT_NM + 200 * 0.01 / math.tau),
        ({"kind": "offset", "sensor": "position", "value_mm": 1}, 19, WEIGHT_NM),
        ({"kind": "offset", "sensor": "torque", "value_nm": 0.2}, 20, WEIGHT_NM + 0.2),
    ],
)
def test_faults_of_the_machine_and_its_sensors_act(keys, place, torque):
    master = Master(bench=LIFT | fault(at_s=0.05, **keys)).enable(PP)
    master.idle(0.7)
    assert master.place == pytest.approx(place, abs=0.01)
    assert master.read(objects.TORQUE) * 1.3e-3 == pytest.approx(torque, abs=0.01)


def test_a_derated_drive_drops_the_load():
    master = Master(bench=LIFT | fault(kind="derate", at_s=0.05, remaining_percent=10)).enable(PV)
    master.idle(0.15)
    assert master.place < 17


@pytest.mark.parametrize(("direction", "obeyed"), [("to-drive", False), ("from-drive", True)])
def test_a_cut_link_loses_one_direction(direction, obeyed):
    master = Master(bench=LIFT | fault(kind="cut", at_s=0.01, direction=direction))
    master.idle(0.02)
    with pytest.raises(hilbench.DriveError):
        master.set(mode=PV)
    assert (master.axis.emulator.dictionary.value(objects.MODE) == PV) == obeyed


def test_a_fault_that_never_began_fails_and_what_does_not_apply_is_said():
    master = Master(bench=LIFT | fault(kind="jam", at_s=99) | {"expect": {"trip": "any"}}).enable(PV)
    session = master.finish()
    assert session.result.reason == "Not met: fault[1], jam, never began."
    assert session.info.warnings == ["[expect] does not apply to a virtual axis, and is not used."]


def test_the_commands_work_on_its_log(cli, tmp_path):
    for name, speed in (("a.mcap", 900), ("b.mcap", 600)):
        master = Master(log=tmp_path / name, keys={"session.record_traffic": True})
        master.enable(PP, profile_speed=speed).move(counts(40))
        master.finish()
    shown = cli("show", "a.mcap", "--json").json
    assert (shown["verdict"], shown["virtual_axis"], shown["proved"]) == ("pass", True, [])
    assert "no hardware" in cli("show", "a.mcap").out
    for command in (
        "report a.mcap a.html",
        "compare a.mcap a.mcap",
        "export a.mcap a.csv",
        "export a.mcap a.asc",
    ):
        done = cli(*command.split())
        assert done.status == 0, (command, done.err)
    assert "motor_rpm" in cli("compare", "a.mcap", "b.mcap").out
    assert "virtual axis" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "601" in (tmp_path / "a.asc").read_text()
    refused = cli("run", "--like", "a.mcap")
    assert refused.status == 2 and "virtual axis" in refused.err


@pytest.mark.parametrize(
    "mild", [{"kind": "noise", "sensor": "torque", "value_nm": 0.01}, {"kind": "friction", "value_n": 1}]
)
@pytest.mark.parametrize("mistake", ["jump", "silence"])
def test_a_standing_fault_does_not_excuse_the_masters_own_mistake(mild, mistake):
    master = Master(keys={"fault": [mild | {"at_s": 0}]}).enable(8)
    master.idle(1.1)
    if mistake == "jump":
        master.set(target_position=15 * COUNTS)
    else:
        master.set(watch=0x7F0000 | 50)
        master.link.send(CanFrame(0x77F, b"\x05"))
    master.idle(0.5)
    result = master.finish().result
    assert result.verdict == "fail" and "the drive faulted" in result.reason


def test_a_fit_leaves_out_the_time_in_which_the_brake_holds():
    master = Master().enable(1)
    for target in (4, 0):
        master.move(target * COUNTS)
    master.set(controlword=0x06)
    master.idle(1)
    found = hilbench.fit(master.finish(), LIFT, {"train.part[3].mass_kg": 30}, keys=["train.part[3].mass_kg"])
    assert found.values["train.part[3].mass_kg"] == pytest.approx(40, rel=0.01)


@pytest.mark.parametrize("kind", ["hoist", "robot-joint", "belt", "antenna"])
def test_an_elastic_starter_meets_its_own_limits_on_the_drives_ramps(kind):
    master = Master(bench=tomllib.loads(starting_file(kind))).enable(1)
    master.move(COUNTS)
    result = master.finish().result
    assert result.verdict == "pass", result.reason
