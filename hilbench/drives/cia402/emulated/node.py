"""The emulated drive as a CANopen node: NMT, heartbeats, SYNC, emergencies, and access to its objects."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Literal

from hilbench.drives.cia402 import codec, objects
from hilbench.drives.cia402.codec import FAULTED, Nmt, NodeState
from hilbench.drives.cia402.codes import Abort, Emergency
from hilbench.drives.cia402.dictionary import Dictionary, Variable
from hilbench.drives.cia402.eds import read_eds
from hilbench.drives.cia402.emulated.axis import LIMITS, Axis
from hilbench.drives.cia402.emulated.factory import built_in_dictionary, commission
from hilbench.drives.cia402.emulated.pdos import PDO_OBJECTS, LivePdo, check_pdo_write, live_pdos
from hilbench.drives.cia402.emulated.sdo import Refused, SdoServer
from hilbench.drives.cia402.objects import Address
from hilbench.drives.cia402.profile import Cia402Profile
from hilbench.drives.cia402.scales import find_scales
from hilbench.drives.emulator import Emulator
from hilbench.drives.profile import DriveProfile
from hilbench.drives.servo import Servo
from hilbench.errors import InputError
from hilbench.links.base import CanFrame
from hilbench.units import MS

RpdoTiming = Literal["at_sync", "at_once", "one_sync_late"]

_COMMUNICATION = range(0x1000, 0x2000)
_SAVE = int.from_bytes(b"save", "little")
_GENERIC, _TEMPERATURE, _COMMUNICATION_ERROR = 0x01, 0x08, 0x10
_SYNC_WATCH = -1
"""Stands among the watched nodes for the producer of SYNC."""
_SYNC_PATIENCE = 1.5
_NMT_STATES: dict[int, NodeState] = {
    Nmt.START: NodeState.OPERATIONAL,
    Nmt.STOP: NodeState.STOPPED,
    Nmt.PRE_OPERATIONAL: NodeState.PRE_OPERATIONAL,
}


class Cia402Emulator(Emulator[CanFrame]):
    """`rpdo_timing` is when a synchronous RPDO acts. Not every drive waits for exactly the next SYNC."""

    def __init__(
        self,
        profile: Cia402Profile,
        servo: Servo,
        dictionary: Dictionary | None = None,
        rpdo_timing: RpdoTiming = "at_sync",
    ) -> None:
        super().__init__(servo)
        self.node = profile.bus.node
        self.dictionary = built_in_dictionary(profile) if dictionary is None else dictionary
        self._profile = profile
        self._rpdo_timing = rpdo_timing
        self._scales = find_scales(profile, servo.settings.facts, lambda entry: None)
        commission(self.dictionary, profile, servo.settings, self._scales)
        self._stored = {address: replace(variable) for address, variable in self.dictionary.items()}
        self._outbox: list[CanFrame] = []
        self._time = self.wake_at = -math.inf
        self._power_up()

    def receive(self, message: CanFrame, now: float) -> list[CanFrame]:
        self._catch_up(now)
        can_id, data, remote = message
        if remote:
            pass
        elif can_id == codec.NMT_ID:
            self._on_nmt(data)
        elif can_id > codec.HEARTBEAT_BASE:
            self._on_heartbeat(can_id - codec.HEARTBEAT_BASE, data)
        elif can_id == codec.SDO_REQUEST_BASE + self.node:
            self._on_sdo(data)
        elif can_id in self._rpdos:
            self._on_rpdo(self._rpdos[can_id], data)
        elif can_id == self._sync_id:
            self._on_sync()
        return self._finish()

    def advance(self, now: float) -> list[CanFrame]:
        self._catch_up(now)
        return self._finish()

    def trip(self, now: float) -> None:
        self._catch_up(now)
        self.axis.fault(at_once=True)
        self._announce(Emergency.DRIVE_TOO_HOT, _TEMPERATURE)
        self.wake_at = now

    def restart(self, now: float) -> None:
        self._catch_up(now)
        self._outbox.clear()
        self._power_up()
        self.wake_at = now

    def _power_up(self) -> None:
        self._load(range(0x10000))
        self.axis = Axis(self.dictionary, self.servo, self._scales, self._profile.torque_entry)
        self._reported_state = self.axis.state
        self._reset_communication()

    def _reset_communication(self) -> None:
        self._load(_COMMUNICATION)
        self._server = SdoServer(self._read, self._write)
        self._deadlines: dict[int, float] = {}
        self._heartbeat_at = -math.inf
        self._enter(NodeState.PRE_OPERATIONAL)
        self._outbox.append(codec.heartbeat(self.node, NodeState.BOOT_UP))

    def _load(self, indices: range) -> None:
        for address, variable in self.dictionary.items():
            if address[0] in indices and address in self._stored:
                variable.value, variable.text = self._stored[address].value, self._stored[address].text

    def _enter(self, state: NodeState) -> None:
        """Also called when a communication object has changed."""
        self.nmt_state = state
        found, operational = self.dictionary, state is NodeState.OPERATIONAL
        self._sync_id = found.value(objects.SYNC_ID, codec.SYNC_ID) & codec.ID_MASK if operational else None
        self._rpdos = {pdo.can_id: pdo for pdo in live_pdos(found, True)} if operational else {}
        tpdos = live_pdos(found, False) if operational else []
        self._sync_tpdos = [pdo for pdo in tpdos if pdo.synchronous]
        self._event_tpdos = [pdo for pdo in tpdos if not pdo.synchronous]
        for pdo in self._event_tpdos:
            pdo.event_at = -math.inf
        self._waiting: dict[int, bytes] = {}
        self._latched: dict[int, bytes] = {}
        watches = (found.value(objects.WATCH.at(sub + 1)) for sub in range(found.value(objects.WATCH_COUNT)))
        self._watched = {value >> 16 & 0xFF: (value & 0xFFFF) * MS for value in watches if value & 0xFFFF}

        period = found.value(objects.SYNC_PERIOD) * 1e-6
        watching = operational and period > 0 and self.servo.settings.sync_timeout
        self._sync_patience = _SYNC_PATIENCE * period if watching else 0.0
        self._deadlines.pop(_SYNC_WATCH, None)
        if watching:
            self._deadlines[_SYNC_WATCH] = self._time + self._sync_patience

    def _catch_up(self, now: float) -> None:
        """Play ramps and watchdogs at their own times, however late the call is."""
        while now >= self.wake_at and (due := min([self.axis.wake_at, *self._deadlines.values()])) <= now:
            self._time = due
            self.axis.advance(due)
            if late := [watch for watch, deadline in self._deadlines.items() if deadline <= due]:
                self._deadlines = {node: at for node, at in self._deadlines.items() if at > due}
                self._lose_master(
                    Emergency.SYNC_TIMEOUT if late == [_SYNC_WATCH] else Emergency.HEARTBEAT_LOST
                )
        self._time = now
        self.axis.advance(now)

    def _finish(self) -> list[CanFrame]:
        """Add what has fallen due to the outbox, and hand it over."""
        now, outbox = self._time, self._outbox
        changed = self.axis.state is not self._reported_state
        if changed and self._reported_state in FAULTED and self.axis.state not in FAULTED:
            self._announce(Emergency.CLEARED, 0)
        self._reported_state = self.axis.state
        if now >= self._heartbeat_at:
            period = max(self.dictionary.value(objects.HEARTBEAT_PERIOD), 0) * MS
            if period and self._heartbeat_at > -math.inf:
                outbox.append(codec.heartbeat(self.node, self.nmt_state))
            self._heartbeat_at = now + (period or math.inf)
        wake_at = min(self._heartbeat_at, self.axis.wake_at, *self._deadlines.values())
        for pdo in self._event_tpdos:
            if changed or now >= pdo.event_at:
                self.axis.sample()
                outbox += pdo.on_event(now)
            wake_at = min(wake_at, pdo.event_at)
        self.wake_at = wake_at
        self._outbox = []
        return outbox

    def _announce(self, code: Emergency, register: int) -> None:
        register |= _GENERIC if code else 0
        self.dictionary.put(objects.ERROR_REGISTER, register)
        # A later complaint must not hide what caused the fault.
        if self._reported_state not in FAULTED or self.axis.state not in FAULTED:
            self.dictionary.put(objects.ERROR_CODE, code)
        if self.nmt_state is not NodeState.STOPPED:
            self._outbox.append(codec.emergency(self.node, code, register))

    def _lose_master(self, code: Emergency) -> None:
        self.axis.lose_master()
        self._announce(code, _COMMUNICATION_ERROR)
        behaviour = self.dictionary.value(objects.ERROR_BEHAVIOUR)
        if behaviour == 2:
            self._enter(NodeState.STOPPED)
        elif behaviour == 0 and self.nmt_state is NodeState.OPERATIONAL:
            self._enter(NodeState.PRE_OPERATIONAL)

    def _on_nmt(self, data: bytes) -> None:
        if len(data) != 2 or data[1] not in (0, self.node):
            return
        if data[0] == Nmt.RESET_NODE:
            self._power_up()
        elif data[0] == Nmt.RESET_COMMUNICATION:
            self._reset_communication()
        elif _NMT_STATES.get(data[0], self.nmt_state) is not self.nmt_state:
            self._enter(_NMT_STATES[data[0]])

    def _on_heartbeat(self, node: int, data: bytes) -> None:
        if node in self._watched and len(data) == 1 and data[0] != NodeState.BOOT_UP:
            self._deadlines[node] = self._time + self._watched[node]

    def _on_sdo(self, data: bytes) -> None:
        heard = len(data) == codec.FRAME_BYTES and self.nmt_state is not NodeState.STOPPED
        if heard and (reply := self._server.answer(data)):
            self._outbox.append(CanFrame(codec.SDO_REPLY_BASE + self.node, reply))

    def _on_rpdo(self, pdo: LivePdo, data: bytes) -> None:
        if len(data) < pdo.size:
            self._announce(Emergency.PDO_TOO_SHORT, _COMMUNICATION_ERROR)
            return
        if len(data) > pdo.size:
            self._announce(Emergency.PDO_TOO_LONG, _COMMUNICATION_ERROR)
        if pdo.synchronous and self._rpdo_timing != "at_once":
            self._waiting[pdo.can_id] = data
        else:
            self._act({pdo.can_id: data})

    def _on_sync(self) -> None:
        if self._sync_patience:
            self._deadlines[_SYNC_WATCH] = self._time + self._sync_patience
        self.axis.sample()
        for pdo in self._sync_tpdos:
            self._outbox += pdo.on_sync(self._time)
        due, self._waiting = self._waiting, {}
        if self._rpdo_timing == "one_sync_late":
            due, self._latched = self._latched, due
        self._act(due)

    def _act(self, frames: dict[int, bytes]) -> None:
        for can_id, data in frames.items():
            pdo = self._rpdos[can_id]
            pdo.store(data)
            if not LIMITS.isdisjoint(pdo.addresses):
                self.axis.read_limits()
            self.axis.obey(objects.CONTROLWORD.address in pdo.addresses)

    def _variable(self, address: Address) -> Variable:
        if address not in self.dictionary:
            known = any(index == address[0] for index, _ in self.dictionary)
            raise Refused(Abort.NO_SUB_INDEX if known else Abort.NO_INDEX)
        return self.dictionary[address]

    def _read(self, address: Address) -> bytes:
        variable = self._variable(address)
        if variable.access == "wo":
            raise Refused(Abort.WRITE_ONLY)
        self.axis.sample()
        return variable.data

    def _write(self, address: Address, data: bytes) -> None:
        variable = self._variable(address)
        if not variable.writable:
            raise Refused(Abort.READ_ONLY)
        if not variable.size:
            variable.text = data
            return
        if len(data) != variable.size:
            raise Refused(Abort.DATA_TOO_LONG if len(data) > variable.size else Abort.DATA_TOO_SHORT)
        value = variable.decode(data)
        if address[0] == objects.STORE.address[0]:
            self._store(value)
            return
        self._check(address, variable, value)
        variable.value = value
        if address[0] not in _COMMUNICATION:
            self.axis.read_limits()
            self.axis.obey(address == objects.CONTROLWORD.address)
            return
        if address == objects.HEARTBEAT_PERIOD.address:
            self._heartbeat_at = self._time
        elif address[0] == objects.WATCH.address[0]:
            self._deadlines.clear()
        waiting, latched = self._waiting, self._latched
        self._enter(self.nmt_state)
        if address[0] not in PDO_OBJECTS:
            self._waiting, self._latched = waiting, latched

    def _check(self, address: Address, variable: Variable, value: int) -> None:
        if address[0] in PDO_OBJECTS:
            check_pdo_write(self.dictionary, address, value)
        elif address == objects.MODE.address and value and value not in self.axis.modes:
            raise Refused(Abort.INVALID_VALUE)
        # Vendors' limits for communication objects often forbid what CiA 301 requires of them.
        elif address[0] not in _COMMUNICATION:
            if variable.high is not None and value > variable.high:
                raise Refused(Abort.TOO_HIGH)
            if variable.low is not None and value < variable.low:
                raise Refused(Abort.TOO_LOW)

    def _store(self, signature: int) -> None:
        if signature != _SAVE:
            raise Refused(Abort.NOT_STORED)
        self.eeprom_writes += 1
        for address, variable in self.dictionary.items():
            if variable.writable and not variable.mappable:
                self._stored[address] = replace(variable)


def emulator_from_eds(path: Path, profile: DriveProfile, servo: Servo) -> Cia402Emulator:
    """A drive with the objects, defaults and limits of a vendor's file, and the profile's units."""
    if not isinstance(profile, Cia402Profile):
        raise InputError(f"An EDS file describes a CANopen drive, and {profile.name} is not one. Use cia402.")
    return Cia402Emulator(profile, servo, read_eds(path, profile.bus.node).dictionary)
