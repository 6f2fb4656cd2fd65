"""Ports, shared buses, stalls and bad input, in this process."""

import io
import socket
import threading
from contextlib import ExitStack

import can
import canopen
import pytest

import hilbench
from hilbench.bench.drive import Connection
from hilbench.bench.wiring import with_link_keys
from hilbench.clock import SimulatedClock
from hilbench.control.halt import Halt
from hilbench.drives.cia402.eds import read_eds
from hilbench.drives.registry import load_profile, profile_names
from hilbench.links.base import CanFrame
from hilbench.runs.virtual_axis import serving_job
from hilbench.virtual.bus import Bus, Guest
from hilbench.virtual.ports import AdapterPort
from tests.virtual.stand import LIFT, Master, Stand

BEAT = CanFrame(0x77F, b"\x05")


def drive(name="cia402", **keys):
    return with_link_keys(load_profile(name), Connection(**keys))


def read(end, count=1, also=None):
    messages = []
    while len(messages) < count:
        if also:
            also.read(0.001)
        messages += end.read(0.001)
    return messages


def join(bus, profile, stack, name=None):
    """The first axis must be reading meanwhile."""
    done = threading.Event()

    def admit():
        while not done.is_set():
            bus.read(0.001)

    thread = threading.Thread(target=admit)
    thread.start()
    try:
        return Guest(name or bus.name, profile, stack)
    finally:
        done.set()
        thread.join()


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


def test_axes_on_one_can_bus_hear_the_master_and_each_other(stack):
    master = stack.enter_context(can.Bus("shared", "virtual", ignore_config=True))
    with ExitStack() as own:
        first = Bus(AdapterPort("virtual:shared", drive(), own, print), drive(), own)
        second, third = (join(first, drive(node=node), stack) for node in (2, 3))
        assert second.port_name == "virtual:shared" and first._listener.getsockname()[0] == "127.0.0.1"
        master.send(can.Message(arbitration_id=0x80, is_extended_id=False))
        assert read(first) == read(second) == read(third) == [CanFrame(0x80)]
        second.write([CanFrame(0x182, b"\2")])
        assert read(first) == read(third) == [CanFrame(0x182, b"\2")]
        first.write([CanFrame(0x181, b"\1")])
        assert read(second) == read(third) == [CanFrame(0x181, b"\1")]
        assert [master.recv(60).arbitration_id for _ in range(2)] == [0x182, 0x181]
        for profile, words in (
            (drive(node=2), "node 2 is on this bus already"),
            (drive("a6-rs"), "that bus is CAN"),
            (drive("native-serial"), "one drive on each line"),
        ):
            with pytest.raises(hilbench.InputError, match=words):
                join(first, profile, stack)
        with pytest.raises(hilbench.InputError, match="no virtual axis"):
            join(first, drive(node=4), stack, first.name[:-8] + "0" * 8)
    with pytest.raises(Halt, match="has ended"):
        read(second)


def test_a_bus_that_is_not_there_is_refused(stack):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for name in ("can0", "bus:99999-01234567", f"bus:{unused.getsockname()[1]}-01234567"):
            with pytest.raises(hilbench.InputError, match="--join"):
                Guest(name, drive(), stack)


class Scripted:
    """A bus on simulated time. The master beats every 10 ms, except while it is `silent`."""

    def __init__(self, stand, stall, silent=(0, 0)):
        self.stand, self.clock, self.stall, self.silent, self.beats = (
            stand,
            SimulatedClock(),
            stall,
            silent,
            0,
        )
        stand.attend = self.attend

    def attend(self, time):
        self.stand.recorder.add_rows(self.stand.ring.take())
        if self.clock.now() > self.stall[1] + 0.1:
            raise Halt("operator", "interrupted", interrupted=True)
        return []

    def read(self, timeout):
        began, ended = self.stall
        self.clock.sleep(ended - began if began <= self.clock.now() < ended else max(timeout, 1e-6))
        due = range(self.beats, int(self.clock.now() / 0.01))
        self.beats = due.stop
        return [BEAT for beat in due if not self.silent[0] <= (beat + 1) * 0.01 < self.silent[1]]

    def write(self, messages):
        pass


def watched(stall, silent=(0, 0)):
    master = Master(keys={"loop.rate_hz": 500}).enable(3, watch=0x7F0032)
    bus = Scripted(master, stall, silent)
    return master.recorder.finish(master.server.run(bus, bus.clock))


@pytest.mark.parametrize("silent", [(0, 0), (0.3, 0.6)], ids=["the axis alone", "the whole computer"])
def test_a_stall_is_logged_and_not_blamed_on_the_master(silent):
    session = watched((0.3, 0.6), silent)
    assert session.verdict == "pass" and "deadlines were missed" in session.result.reason
    (warning,) = [event.text for event in session.events if event.kind == "warning"]
    assert "stalled" in warning and int(warning.split()[-2]) == pytest.approx(300, abs=2)


def test_a_master_that_is_really_silent_is_still_found_out():
    assert "heartbeat was lost" in watched((0.3, 0.3), silent=(0.2, 0.3)).result.reason


def test_a_machine_that_falls_far_behind_the_clock_makes_the_run_not_valid():
    session = watched((0.1, 10), silent=(0.1, 10))
    assert (session.verdict, session.result.ending.cause) == ("aborted", "overruns")


@pytest.mark.parametrize("profile", [name for name in profile_names() if name.startswith("cia402")])
def test_the_eds_describes_the_drive_at_any_node(profile, tmp_path):
    text = hilbench.eds_text(profile, LIFT)
    file = io.StringIO(text)
    file.name = "axis.eds"
    described, found = (
        canopen.import_od(file, 9),
        Stand(profile, keys={"drive.node": 9}).axis.emulator.dictionary,
    )
    members = {
        (variable.index, variable.subindex): variable
        for each in described.values()
        for variable in (each.values() if hasattr(each, "values") else [each])
    }
    assert set(members) == set(found) and described.device_information.nr_of_RXPDO == 4
    for address, variable in members.items():
        assert variable.encode_raw(variable.default) == found[address].data, address
        assert (variable.writable, variable.pdo_mappable) == (
            found[address].writable,
            found[address].mappable,
        )
    (tmp_path / "axis.eds").write_text(text)
    assert set(read_eds(tmp_path / "axis.eds").dictionary) == set(found)


def test_the_eds_command_prints_or_writes_and_never_overwrites(cli, tmp_path):
    assert cli("profiles", "eds", "cia402", "--out", "a.eds").status == 0
    assert cli("profiles", "eds", "cia402").out == (tmp_path / "a.eds").read_text()
    for arguments, words in ((["cia402", "--out", "a.eds"], "exists"), (["a6-rs"], "CANopen")):
        refused = cli("profiles", "eds", *arguments)
        assert refused.status == 2 and words in refused.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("cia402 --out a.mcap", "Add --machine"),
        ("cia402 --machine --serial loop://", "is a CAN drive"),
        ("a6-rs --machine --can virtual:x", "is a serial drive"),
        ("cia402 --machine --tcp --join bus:1", "exclude each other"),
        ("cia402 --machine --out old.mcap", "never overwritten"),
        ("cia402 --machine --node 0", "1 to 127"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_log(cli, tmp_path, arguments, words):
    (tmp_path / "old.mcap").write_text("kept")
    refused = cli("emulate", *arguments.split())
    assert (refused.status, refused.out) == (2, "") and words in " ".join(refused.err.split())
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.mcap", "kept")]


def test_the_port_of_the_benchs_real_drive_is_never_served():
    job = serving_job(
        "cia402", hilbench.load_bench(None, {"drive.profile": "cia402", "drive.can": "virtual:real"})
    )
    assert job.serving.address is None and not job.real
