"""The ODrive on a machine, on simulated time. cantools builds and reads the frames, from the vendor's DBC."""

import math

import cantools
import pytest

from hilbench.links.base import CanFrame
from tests.virtual.stand import WEIGHT_NM, Stand


class Odrive(Stand):
    def __init__(self, dbc, profile="odrive-0.5", **options):
        super().__init__(profile, **options)
        self.dbc = dbc

    def send(self, name, **signals):
        message = self.dbc.get_message_by_name(f"Axis0_{name}")
        self.link.send(CanFrame(message.frame_id, message.encode(signals)))
        self.idle(0.001)

    def last(self, name):
        message = self.dbc.get_message_by_name(f"Axis0_{name}")
        return message.decode([frame for frame in self.heard if frame.id == message.frame_id][-1].data)

    def enable(self, control, mode):
        self.send("Set_Controller_Mode", Control_Mode=control, Input_Mode=mode)
        self.send("Set_Axis_State", Axis_Requested_State="CLOSED_LOOP_CONTROL")
        return self

    def go_to(self, turns):
        self.send("Set_Input_Pos", Input_Pos=turns, Vel_FF=0, Torque_FF=0)


@pytest.fixture(scope="module")
def dbc(vendor_dir):
    return cantools.database.load_file(vendor_dir / "odrive-cansimple-0.5.6.dbc")


@pytest.mark.parametrize("profile", ["odrive-0.5", "odrive-0.6"])
@pytest.mark.parametrize("mode", ["PASSTHROUGH", "TRAP_TRAJ"])
def test_frames_from_the_vendors_dbc_move_the_axis_to_a_position(dbc, profile, mode):
    drive = Odrive(dbc, profile).enable("POSITION_CONTROL", mode)
    drive.go_to(5.5)
    drive.idle(1.0)
    assert drive.last("Get_Encoder_Estimates")["Pos_Estimate"] == pytest.approx(5.5, abs=1e-3)
    assert drive.place == pytest.approx(75, abs=0.01) and drive.finish().verdict == "pass"


def test_a_trajectory_takes_the_time_of_its_limits_and_says_when_it_is_done(dbc):
    drive = Odrive(dbc).enable("POSITION_CONTROL", "TRAP_TRAJ")
    drive.send("Set_Traj_Vel_Limit", Traj_Vel_Limit=10)
    drive.send("Set_Traj_Accel_Limits", Traj_Accel_Limit=50, Traj_Decel_Limit=25)
    drive.go_to(5)
    drive.idle(0.79)
    assert not drive.last("Heartbeat")["Trajectory_Done_Flag"]
    drive.idle(0.035)
    assert drive.last("Heartbeat")["Trajectory_Done_Flag"]


def test_the_position_filter_is_critically_damped(dbc):
    drive = Odrive(dbc).enable("POSITION_CONTROL", "POS_FILTER")
    drive.go_to(4)
    drive.idle(0.5)
    assert drive.place - 20 == pytest.approx(40 * (1 - 2 / math.e), rel=0.02)


def test_torque_control_accelerates_the_load_up_to_the_speed_limit(dbc):
    drive = Odrive(dbc)
    drive.send("Set_Limits", Velocity_Limit=20, Current_Limit=60)
    drive.send("Set_Input_Torque", Input_Torque=WEIGHT_NM + 0.2)
    drive.enable("TORQUE_CONTROL", "PASSTHROUGH").idle(0.05)
    speed = drive.servo.shaft.speed
    assert speed == pytest.approx(0.2 / (1e-4 + 40 * (0.01 / math.tau) ** 2) * 0.051, rel=0.03)
    drive.idle(0.4)
    droop = WEIGHT_NM / drive.servo.speed_gain
    assert drive.servo.shaft.speed == pytest.approx(20 * math.tau - droop, rel=0.01)


def test_position_control_begins_where_the_motor_is_and_the_count_can_be_set(dbc):
    drive = Odrive(dbc).enable("VELOCITY_CONTROL", "VEL_RAMP")
    drive.send("Set_Input_Vel", Input_Vel=5, Input_Torque_FF=0)
    drive.idle(0.3)
    drive.send("Set_Axis_State", Axis_Requested_State="IDLE")
    drive.send("Set_Input_Vel", Input_Vel=0, Input_Torque_FF=0)
    drive.idle(0.05)
    drive.send("Set_Linear_Count", Position=0)
    place = drive.place
    drive.enable("POSITION_CONTROL", "PASSTHROUGH").idle(0.1)
    assert place > 30 and drive.place == pytest.approx(place, abs=1e-3)
    drive.go_to(1)
    drive.idle(0.6)
    assert drive.place == pytest.approx(place + 10, abs=0.01)


def test_a_saved_watchdog_stops_the_axis_of_a_silent_master(dbc):
    drive = Odrive(dbc, keys={"emulator.watchdog_s": 0.1})
    drive.send("Clear_Errors")
    drive.enable("POSITION_CONTROL", "TRAP_TRAJ").go_to(15)
    drive.idle(0.3)
    assert drive.last("Heartbeat")["Axis_Error"] == "WATCHDOG_TIMER_EXPIRED" and drive.place < 60
    session = drive.finish()
    assert session.verdict == "fail" and "watchdog expired" in session.result.reason


def test_a_masters_gains_last_until_a_restart(dbc):
    drive = Odrive(dbc)
    tuned = drive.servo.speed_gain, drive.servo.position_gain
    drive.send("Set_Vel_Gains", Vel_Gain=0.05 * math.tau, Vel_Integrator_Gain=0)
    drive.send("Set_Pos_Gain", Pos_Gain=3)
    assert (drive.servo.speed_gain, drive.servo.position_gain) == pytest.approx((0.05, 3))
    drive.axis.emulator.restart(drive.axis.now())
    assert (drive.servo.speed_gain, drive.servo.position_gain) == pytest.approx(tuned)


@pytest.mark.parametrize(
    "lines", ["p 0 3", "q 0 3 20 2", "t 0 3", "w axis0.controller.input_pos 3", "c 0 0.7\np 0 3 0 0"]
)
def test_the_ascii_protocol_moves_it_too(lines):
    drive = Stand("odrive-ascii")
    drive.link.send(f"w axis0.requested_state 8\n{lines}\n".encode())
    drive.idle(0.8)
    drive.link.send(b"f 0\n")
    drive.idle(0.01)
    assert float(b"".join(drive.heard).split()[0]) == pytest.approx(3, abs=1e-3)
    assert drive.place == pytest.approx(50, abs=0.01)


def test_a_drive_that_faults_as_it_is_enabled_fails(dbc):
    drive = Odrive(dbc).enable("POSITION_CONTROL", "PASSTHROUGH")
    drive.send("Set_Axis_State", Axis_Requested_State="IDLE")
    drive.idle(0.05)
    drive.send("Set_Controller_Mode", Control_Mode="POSITION_CONTROL", Input_Mode=4)
    drive.send("Set_Axis_State", Axis_Requested_State="CLOSED_LOOP_CONTROL")
    drive.idle(0.05)
    assert "invalid input mode" in drive.finish().result.reason
