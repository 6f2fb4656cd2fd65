"""The emulated motor and its bad habits, against closed forms."""

import cmath
import math
from contextlib import ExitStack

import numpy as np
import pytest

import hilbench
from hilbench.bench.envelope import bench_envelope
from hilbench.bench.wiring import wiring_of
from hilbench.clock import SimulatedClock
from hilbench.drives.servo import CONTROL_STEP, Servo, Shaft
from hilbench.rig.connecting import connect
from hilbench.rig.emulated_motor import load_settings, servo_settings
from hilbench.units import REV, RPM

IDEAL = {"torque_noise_percent": 0, "bearing_friction_percent": 0}


def bench(other=None, **keys):
    return hilbench.load_bench(
        None, {f"emulator.{key}": value for key, value in keys.items()} | (other or {})
    )


def running(shaft=None, other=None, **keys):
    servo = Servo(servo_settings(bench(other, **IDEAL | keys)), shaft)
    servo.shaft.advance(0.0)
    servo.power(True)
    return servo


class Held(Shaft):
    """Turned at a steady speed by something much stronger."""

    def move(self, torque, step):
        self.angle += self.speed * step


@pytest.mark.parametrize(("speed_filter", "torque_filter"), [(0, 0), (2e-3, 0), (1e-3, 4e-3)])
def test_the_speed_filter_is_inside_the_loop_and_the_torque_filter_outside(speed_filter, torque_filter):
    servo = running(
        speed_gain_nm_s=0.3,
        speed_integral_gain_nm=9,
        speed_filter_ms=speed_filter * 1e3,
        torque_filter_ms=torque_filter * 1e3,
        encoder_bits=30,
    )
    s, times, samples = 2j * math.pi * 25, np.arange(1, 4801) * CONTROL_STEP, []
    for time in times:
        servo.torque_offset = math.cos(s.imag * (time - CONTROL_STEP / 2))
        servo.shaft.advance(time)
        samples.append((servo.measured_speed(), servo.measured_torque()))
    speed, torque = 2 * np.exp(-s * times[-1600:]) @ np.array(samples[-1600:]) / 1600
    current, rotor, sensed = 1 / (1 + 0.25e-3 * s), 1 / (0.0015 * s), 1 / (1 + speed_filter * s)
    made = current / (1 + (0.3 + 9 / s) * current * rotor * sensed)
    for found, wanted in ((speed, made * rotor * sensed), (torque, made / (1 + torque_filter * s))):
        assert abs(cmath.log(found / wanted)) < 0.03


def test_the_speed_comes_in_whole_counts_however_time_is_cut_up():
    servo = running(Held(), encoder_bits=12)
    servo.shaft.speed, step, speeds = 40.0, REV / 4096 / CONTROL_STEP, []
    for time in np.cumsum(np.random.default_rng(1).uniform(1e-6, 9e-4, 2000)) + 1e-3:
        servo.shaft.advance(time)
        speeds.append(servo.measured_speed())
    assert set(np.round(np.array(speeds) / step, 6)) == {3, 4}
    assert np.mean(speeds) == pytest.approx(40, rel=0.01)
    assert 0 <= servo.shaft.angle - servo.measured_angle() < REV / 4096


@pytest.mark.parametrize(
    ("keys", "torque"),
    [({}, -8), ({"offset_gain": 0.5}, -4), ({"offset_limit_percent": 25}, -3), ({"offset_gain": -1}, 8)],
)
def test_the_offset_may_be_cut_or_weakened(keys, torque):
    servo = running(Held(), **keys)
    servo.torque_offset = -8.0
    servo.shaft.advance(0.01)
    assert servo.torque == pytest.approx(torque)


@pytest.mark.parametrize(("profile", "torque"), [("odrive-0.5", 0.3), ("odrive-0.6", 0.3), ("cia402", 0.9)])
def test_an_odrive_cuts_the_offset_to_its_limit_before_adding_it(profile, torque):
    """Firmware 0.5.6, Controller::update: torque_setpoint_ is clamped ahead of the speed loop's sum."""
    keys = {"peak_torque_percent": 3, "speed_gain_nm_s": 0.6, "speed_integral_gain_nm": 0}
    made = bench({"drive.profile": profile, "drive.emulate": True}, **keys)
    (drive,) = connect(made, wiring_of(made).endpoints, SimulatedClock(), ExitStack(), shaft=Held())
    servo = drive.emulator.servo
    servo.shaft.advance(0.0)
    servo.power(True)
    servo.target_speed, servo.torque_offset = -1.0, 9.0
    servo.shaft.advance(0.01)
    assert servo.torque == pytest.approx(torque)


@pytest.mark.parametrize("rpm", [0, 200, -777, 1999])
@pytest.mark.parametrize("from_file", [False, True])
def test_the_torque_falls_with_speed_as_size_has_it(tmp_path, rpm, from_file):
    curves = tmp_path / "motor.csv"
    curves.write_text("speed_rpm,peak_torque_nm,rated_torque_nm\n0,28,12\n1000,25,12\n4000,5,4\n")
    sizing = {"sizing.envelope_file": str(curves)} if from_file else {"sizing.corner_rpm": 500}
    servo = running(Held(), sizing | {"drive.torque_scale": 0.1, "drive.speed_scale": 0.5})
    servo.shaft.speed, servo.target_speed = rpm * RPM, 1e4
    servo.shaft.advance(0.01)
    peak, _ = bench_envelope(bench(sizing)).torques_at(2 * rpm * RPM)
    assert servo.torque == pytest.approx(0.1 * peak, rel=1e-4)


def test_a_motor_of_its_own_owes_nothing_to_the_machine_or_to_what_the_user_believes():
    own = {"rated_torque_nm": 1.27, "corner_rpm": 2000, "encoder_bits": 17}
    beliefs = {"torque_scale": 0.02, "speed_scale": 0.5, "rotor_inertia_kg_m2": 1, "rated_torque_nm": 5}
    other = {f"drive.{key}": value for key, value in beliefs.items()} | {"sizing.corner_rpm": 100}
    motor = servo_settings(bench(**own))
    assert motor == servo_settings(bench(other, **own))
    assert motor.rotor_inertia == pytest.approx(3e-5, rel=0.01)
    assert motor.curve.at(3000 * RPM) == pytest.approx(3 * 1.27 * 2 / 3)


def test_the_load_drive_has_none_of_the_tested_drives_habits():
    habits = {"speed_gain_nm_s": 0.01, "speed_filter_ms": 5, "offset_gain": 0, "peak_torque_percent": 3}
    assert load_settings(bench(**habits)) == load_settings(bench())


@pytest.mark.parametrize("profile", ["odrive-0.6", "native-can"])
def test_a_drive_with_its_own_gains_is_never_tuned(profile):
    made = bench({"drive.profile": profile, "drive.emulate": True}, speed_gain_nm_s=0.4)
    (drive,) = connect(made, wiring_of(made).endpoints, SimulatedClock(), ExitStack())
    drive.emulator.servo.tune(3.0, 50.0)
    assert drive.emulator.servo.speed_gain == 0.4


@pytest.mark.parametrize(
    ("keys", "blamed"),
    [
        ({"speed_integral_gain_nm": 1}, "emulator.speed_gain_nm_s"),
        ({"rated_torque_nm": 2, "peak_torque_nm": 1}, "emulator.peak_torque_nm"),
    ],
)
def test_keys_that_do_not_hang_together_are_refused(keys, blamed):
    with pytest.raises(hilbench.InputError, match=blamed):
        bench(**keys)
