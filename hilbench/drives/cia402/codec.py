"""CANopen frames, and the CiA 402 state machine's words. No I/O."""

import struct
from enum import Enum, IntEnum

from hilbench.drives.cia402.objects import Address
from hilbench.links.base import CanFrame

NMT_ID = 0x000
SYNC_ID = 0x080
EMCY_BASE = 0x080
SDO_REPLY_BASE = 0x580
SDO_REQUEST_BASE = 0x600
HEARTBEAT_BASE = 0x700
ID_MASK = 0x7FF
FRAME_BYTES = 8

SYNC = CanFrame(SYNC_ID)
DRIVE_PROFILE = 402

PDO_OFF = 1 << 31
PDO_NO_RTR = 1 << 30
EVERY_SYNC = 1
LAST_SYNCHRONOUS_TYPE = 240

# The top three bits of an SDO frame's first byte.
SDO_KIND = 0xE0
SDO_WRITE = 0x20
SDO_WRITTEN = 0x60
SDO_READ = 0x40
SDO_WRITE_SEGMENT = 0x00
SDO_SEGMENT_WRITTEN = 0x20
SDO_READ_SEGMENT = 0x60
SDO_SEGMENT = 0x00
SDO_ABORT = 0x80
SDO_TOGGLE = 0x10
SDO_EXPEDITED = 0x02
SDO_SIZED = 0x01
SDO_LAST_SEGMENT = 0x01
SEGMENT_BYTES = 7

HALT = 0x0100
_SDO = struct.Struct("<BHB4s")


class Nmt(IntEnum):
    START = 0x01
    STOP = 0x02
    PRE_OPERATIONAL = 0x80
    RESET_NODE = 0x81
    RESET_COMMUNICATION = 0x82


class NodeState(IntEnum):
    BOOT_UP = 0x00
    STOPPED = 0x04
    OPERATIONAL = 0x05
    PRE_OPERATIONAL = 0x7F


class Control(IntEnum):
    DISABLE_VOLTAGE = 0x00
    QUICK_STOP = 0x02
    SHUTDOWN = 0x06
    SWITCH_ON = 0x07
    ENABLE_OPERATION = 0x0F
    FAULT_RESET = 0x80


class Mode(IntEnum):
    PROFILE_POSITION = 1
    PROFILE_VELOCITY = 3
    HOMING = 6
    CYCLIC_SYNCHRONOUS_POSITION = 8
    CYCLIC_SYNCHRONOUS_VELOCITY = 9
    CYCLIC_SYNCHRONOUS_TORQUE = 10

    @property
    def bit(self) -> int:
        """In 6502."""
        return 1 << self - 1

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


VELOCITY_MODES = (Mode.PROFILE_VELOCITY, Mode.CYCLIC_SYNCHRONOUS_VELOCITY)
"""Those in which the bench can run a drive."""


class State(Enum):
    """The mask and the value of each state in the statusword."""

    NOT_READY_TO_SWITCH_ON = 0x4F, 0x00
    SWITCH_ON_DISABLED = 0x4F, 0x40
    READY_TO_SWITCH_ON = 0x6F, 0x21
    SWITCHED_ON = 0x6F, 0x23
    OPERATION_ENABLED = 0x6F, 0x27
    QUICK_STOP_ACTIVE = 0x6F, 0x07
    FAULT_REACTION_ACTIVE = 0x4F, 0x0F
    FAULT = 0x4F, 0x08
    UNDEFINED = 0x00, 0x00

    def __str__(self) -> str:
        return self.name.capitalize().replace("_", " ")


POWERED = (State.OPERATION_ENABLED, State.QUICK_STOP_ACTIVE, State.FAULT_REACTION_ACTIVE)
FAULTED = (State.FAULT, State.FAULT_REACTION_ACTIVE)

_STATES = [next(state for state in State if word & state.value[0] == state.value[1]) for word in range(0x80)]


def state_of(statusword: int) -> State:
    return _STATES[statusword & 0x7F]


def nmt(command: Nmt, node: int) -> CanFrame:
    return CanFrame(NMT_ID, bytes((command, node)))


def heartbeat(node: int, state: NodeState) -> CanFrame:
    return CanFrame(HEARTBEAT_BASE + node, bytes((state,)))


def emergency(node: int, code: int, register: int) -> CanFrame:
    return CanFrame(EMCY_BASE + node, struct.pack("<HB5x", code, register))


def sdo(command: int, address: Address, data: bytes = b"") -> bytes:
    return _SDO.pack(command, *address, data)


def sdo_address(payload: bytes) -> Address:
    return payload[1] | payload[2] << 8, payload[3]


def sdo_abort(address: Address, code: int) -> bytes:
    return sdo(SDO_ABORT, address, code.to_bytes(4, "little"))


def sdo_expedited(kind: int, address: Address, data: bytes) -> bytes:
    """One to four bytes in a single frame."""
    return sdo(kind | (4 - len(data)) << 2 | SDO_EXPEDITED | SDO_SIZED, address, data)


def expedited_data(payload: bytes) -> bytes:
    unused = payload[0] >> 2 & 3 if payload[0] & SDO_SIZED else 0
    return payload[4 : FRAME_BYTES - unused]


def sdo_segment(command: int, data: bytes = b"") -> bytes:
    return bytes((command,)) + data.ljust(SEGMENT_BYTES, b"\0")


def segment_data(payload: bytes) -> bytes:
    return payload[1 : FRAME_BYTES - (payload[0] >> 1 & 7)]
