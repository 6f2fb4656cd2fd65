import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hilbench.drives.cia402 import codec, objects
from hilbench.drives.cia402.codec import Nmt, State
from hilbench.drives.cia402.emulated.factory import built_in_dictionary
from hilbench.drives.cia402.objects import Pdo
from hilbench.drives.cia402.port import Refusal
from hilbench.drives.registry import load_profile
from hilbench.links.base import CanFrame
from hilbench.units import RPM
from tests.drives.cia402.rig import QUIET, Rig, frames


def exchange(drive, request):
    replies = drive.receive(CanFrame(0x601, bytes.fromhex(request)), 0.0)
    return b"".join(frame.data for frame in replies if frame.id == 0x581).hex()


@pytest.mark.parametrize(
    "dialogue",
    [
        ["40001000 00000000", "43001000 92010200"],
        ["2f606000 09000000", "60606000 00000000", "40616000 00000000", "4f616000 09000000"],
        ["22606000 03ffffff", "60606000 00000000", "40616000 00000000", "4f616000 03000000"],
        ["40003000 00000000", "80003000 00000206"],
        ["40181009 00000000", "80181009 11000906"],
        ["2b416000 00000000", "80416000 02000106"],
        ["23406000 00000000", "80406000 12000706"],
        ["2f406000 00000000", "80406000 13000706"],
        ["2b076000 04000000", "80076000 31000906"],
        ["2b076000 ffff0000", "80076000 32000906"],
        ["2f606000 07000000", "80606000 30000906"],
        ["e0001000 00000000", "80001000 01000405"],
        ["23101001 00000000", "80101001 20000008"],
        ["40081000 00000000", "41081000 18000000", "70000000 00000000", "80081000 00000305"],
        ["21ff6000 04000000", "60ff6000 00000000", "07d4feff ff000000", "20000000 00000000"],
        ["40001000", ""],
    ],
)
def test_sdo_dialogues(dialogue):
    drive = Rig().drive
    for request, reply in zip(dialogue[::2], dialogue[1::2], strict=True):
        assert exchange(drive, request) == reply.replace(" ", "")


def test_the_rules_for_changing_a_pdo():
    port, pdo = Rig().port, Pdo(True, 0)

    def abort_for(entry, value):
        with pytest.raises(Refusal) as refused:
            port.write(entry, value)
        return refused.value.code

    assert abort_for(pdo.length, 0) == 0x06010000
    assert abort_for(pdo.cob_id, 0x222) == 0x06090030
    port.write(pdo.cob_id, 0x80000201)
    assert abort_for(pdo.slot(1), 0x60FF0020) == 0x06010000
    port.write(pdo.length, 0)
    assert abort_for(pdo.slot(1), 0x60410010) == 0x06040041
    assert abort_for(pdo.slot(1), 0x60FF0010) == 0x06040041
    assert abort_for(pdo.slot(1), 0x30000010) == 0x06020000
    for sub in (1, 2, 3):
        port.write(pdo.slot(sub), 0x60FF0020)
    assert abort_for(pdo.length, 3) == 0x06040042
    assert abort_for(pdo.transmission, 245) == 0x06090030


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ([], 0x40),
        ([0x0F], 0x40),
        ([0x07], 0x40),
        ([6], 0x21),
        ([6, 7], 0x23),
        ([6, 7, 15], 0x27),
        ([6, 15], 0x27),
        ([6, 15, 7], 0x23),
        ([6, 7, 6], 0x21),
        ([6, 15, 6], 0x21),
        ([6, 0], 0x40),
        ([6, 2], 0x40),
        ([6, 7, 2], 0x40),
        ([6, 15, 0x0D], 0x40),
        ([6, 15, 0x0B], 0x07),
        ([6, 15, 2, 15], 0x27),
        ([6, 15, 2, 7], 0x07),
        ([6, 15, 2, 0], 0x40),
    ],
)
def test_the_state_machine(words, status):
    rig = Rig()
    rig.port.write(objects.QUICK_STOP_OPTION, 6)
    for word in words:
        rig.port.write(objects.CONTROLWORD, word)
    assert rig.port.read(objects.STATUSWORD) & 0x6F == status
    assert rig.servo.enabled == (status in (0x27, 0x07))


def turning(mode=9, rpm=1000):
    rig = Rig()
    rig.port.write(objects.MODE, mode)
    rig.port.write(objects.TARGET_SPEED, rpm)
    rig.port.write(objects.ACCELERATION, 2000)
    rig.port.write(objects.DECELERATION, 4000)
    rig.enable_by_sdo()
    return rig


def test_profile_velocity_ramps_halts_and_ignores_the_offset():
    rig = turning(mode=3)
    rig.port.write(objects.TORQUE_OFFSET, 500)
    rig.idle(0.25)
    assert rig.rpm == pytest.approx(500, abs=5) and rig.servo.torque_offset == 0
    assert rig.port.read(objects.STATUSWORD) & 0x1400 == 0
    rig.idle(0.5)
    assert rig.port.read(objects.STATUSWORD) & 0x1400 == 0x0400
    rig.port.write(objects.CONTROLWORD, 0x010F)
    rig.idle(0.125)
    assert rig.rpm == pytest.approx(500, abs=8)
    rig.idle(0.4)
    assert rig.port.read(objects.STATUSWORD) & 0x146F == 0x1427


@pytest.mark.parametrize(
    ("option", "state"),
    [
        (0, State.OPERATION_ENABLED),
        (1, State.FAULT),
        (2, State.SWITCH_ON_DISABLED),
        (3, State.SWITCH_ON_DISABLED),
    ],
)
def test_the_watchdog_waits_for_a_first_heartbeat_and_then_obeys_6007(option, state):
    rig = turning()
    rig.port.write(objects.ABORT_OPTION, option)
    rig.port.write(objects.WATCH, 0x007F0032)
    rig.link.send(CanFrame(0x77F, b"\x00"))
    rig.idle(0.3)
    assert rig.servo.enabled
    rig.link.send(CanFrame(0x77F, b"\x05"))
    rig.idle(0.3)
    assert rig.drive.axis.state is state
    assert CanFrame(0x081, bytes.fromhex("3081110000000000")) in rig.link.received


def test_a_fault_reaction_brakes_first_if_605e_says_so():
    rig = turning()
    for entry, value in ((objects.FAULT_OPTION, 1), (objects.ABORT_OPTION, 1), (objects.WATCH, 0x007F000A)):
        rig.port.write(entry, value)
    rig.link.send(CanFrame(0x77F, b"\x05"))
    rig.idle(0.1)
    assert rig.drive.axis.state is State.FAULT_REACTION_ACTIVE
    rig.idle(0.4)
    assert rig.drive.axis.state is State.FAULT and abs(rig.rpm) < 5


def test_a_late_call_plays_the_watchdog_at_its_own_time():
    rig = Rig()
    rig.start()
    rig.cycle(300, rpm=500)
    rig.drive.advance(rig.clock.now() + 2.0)
    coasting = 0.02 / 0.0015 * 1.91
    assert rig.servo.shaft.speed == pytest.approx(500 * RPM - coasting, abs=0.3)


def test_nmt_states_gate_the_services_and_show_in_the_heartbeat():
    rig = Rig()
    rig.port.write(objects.HEARTBEAT_PERIOD, 10)
    assert rig.link.received[0] == CanFrame(0x701, b"\x00")
    for command, state, sdo, pdo in ((0x80, 0x7F, True, False), (1, 5, True, True), (2, 4, False, False)):
        rig.link.send(CanFrame(0, bytes((command, 0))))
        rig.link.send(CanFrame(0, bytes((0x81, 2))))
        rig.link.send(CanFrame(0x601, bytes.fromhex("4000100000000000")))
        rig.link.received.clear()
        rig.idle(0.1)
        ids = [frame.id for frame in rig.link.received]
        assert (0x581 in ids, 0x181 in ids) == (sdo, pdo)
        assert rig.link.received.count(CanFrame(0x701, bytes((state,)))) in (9, 10, 11)


def test_resetting_communication_keeps_the_motion_and_resetting_the_node_does_not():
    rig = turning()
    rig.port.write(objects.WATCH, 0x007F0064)
    rig.port.command(Nmt.RESET_COMMUNICATION)
    assert (rig.port.read(objects.WATCH), rig.port.read(objects.TARGET_SPEED), rig.servo.enabled) == (
        0,
        1000,
        True,
    )
    rig.port.command(Nmt.RESET_NODE)
    assert (rig.port.read(objects.TARGET_SPEED), rig.servo.enabled) == (0, False)


def test_a_store_is_counted_and_survives_a_restart():
    rig = Rig()
    rig.port.write(objects.ABORT_OPTION, 2)
    rig.port.write(objects.ACCELERATION, 77)
    rig.port.write(objects.STORE, 0x65766173)
    rig.drive.restart(rig.clock.now())
    assert rig.port.read(objects.ACCELERATION) == 77
    assert (rig.drive.eeprom_writes, rig.port.read(objects.ABORT_OPTION)) == (1, 2)


@pytest.mark.parametrize(("transmission", "expected"), [(0, 1), (1, 12), (4, 3)])
def test_synchronous_transmission_types(transmission, expected):
    rig = Rig()
    rig.port.write(Pdo(False, 0).transmission, transmission)
    rig.port.command(Nmt.START)
    for _ in range(12):
        rig.link.send(codec.SYNC)
        rig.idle(1e-3)
    assert [frame.id for frame in rig.link.received].count(0x181) == expected


@pytest.mark.parametrize(("watches", "period_us", "stays"), [(1, 2000, False), (1, 0, True), (0, 2000, True)])
def test_a_pause_in_sync_ends_operational_if_the_drive_watches_1006(watches, period_us, stays):
    rig = Rig(settings=replace(QUIET, sync_timeout=watches))
    rig.port.write(objects.SYNC_PERIOD, period_us)
    rig.link.send(codec.nmt(Nmt.START, 1))
    for _ in range(10):
        rig.link.send(codec.SYNC)
        rig.idle(2.5e-3)
    assert rig.drive.nmt_state is codec.NodeState.OPERATIONAL
    rig.idle(2e-3)
    assert (rig.drive.nmt_state is codec.NodeState.OPERATIONAL) == stays
    assert (CanFrame(0x081, bytes.fromhex("0081110000000000")) in rig.link.received) != stays


@pytest.mark.parametrize(("cleared", "expected"), [(False, 3), (True, 30)])
def test_the_factorys_inhibit_time_holds_a_tpdo_back_until_it_is_cleared(cleared, expected):
    rig, pdo = Rig(settings=replace(QUIET, inhibit_time=0.01)), Pdo(False, 0)
    assert rig.port.read(pdo.inhibit_time) == 100
    rig.port.write(pdo.transmission, 1)
    with pytest.raises(Refusal):
        rig.port.write(pdo.inhibit_time, 0)
    if cleared:
        for entry, value in ((pdo.cob_id, 0xC0000181), (pdo.inhibit_time, 0), (pdo.cob_id, 0x40000181)):
            rig.port.write(entry, value)
    rig.port.command(Nmt.START)
    for _ in range(30):
        rig.link.send(codec.SYNC)
        rig.idle(1e-3)
    assert [frame.id for frame in rig.link.received].count(0x181) == expected


@pytest.mark.parametrize(
    ("entry", "rpm", "torque"),
    [
        (objects.MAX_CURRENT, 3000, 0.6),
        (objects.POSITIVE_TORQUE_LIMIT, 3000, 0.6),
        (objects.NEGATIVE_TORQUE_LIMIT, -3000, -0.6),
        (objects.POSITIVE_TORQUE_LIMIT, -3000, -3.0),
    ],
)
def test_torque_limits_act_and_a_weak_drive_does_not_own_up(entry, rpm, torque):
    rig = Rig(settings=replace(QUIET, peak_torque=3.0, plate_peak_torque=30.0))
    assert rig.port.read(entry) == rig.port.read(objects.MAX_TORQUE) == 2500
    for written, value in ((entry, 50), (objects.MODE, 9), (objects.TARGET_SPEED, rpm)):
        rig.port.write(written, value)
    rig.enable_by_sdo()
    rig.idle(0.02)
    assert rig.servo.torque == pytest.approx(torque)


def test_607f_limits_the_speed():
    rig = turning()
    assert rig.port.read(objects.MAX_PROFILE_SPEED) == 4000
    rig.port.write(objects.MAX_PROFILE_SPEED, 300)
    rig.idle(0.4)
    assert rig.rpm == pytest.approx(300, abs=2)


_VARIABLES = sorted(built_in_dictionary(load_profile("cia402")).items())
_writes = st.builds(
    lambda item, data: CanFrame(0x601, codec.sdo_expedited(0x20, item[0], data[: item[1].size or 4])),
    st.sampled_from([item for item in _VARIABLES if item[1].writable and item[0][1] < 3]),
    st.binary(min_size=4, max_size=4) | st.integers(0, 16).map(lambda small: small.to_bytes(4, "little")),
)


@settings(max_examples=150)
@given(st.lists(frames | _writes | st.just(codec.SYNC), max_size=40))
def test_arbitrary_frames_never_break_the_emulator(noise):
    rig = turning()
    now = rig.clock.now()
    for frame in [codec.nmt(Nmt.START, 1), *noise]:
        now += 0.7e-3
        replies = rig.drive.receive(frame, now)
        assert all(len(reply.data) <= 8 and reply.id <= 0x7FF for reply in replies)
        assert rig.drive.wake_at > now and math.isfinite(rig.rpm)
    rig.drive.receive(codec.nmt(Nmt.RESET_NODE, 0), now)
    assert not rig.servo.enabled
