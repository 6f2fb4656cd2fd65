"""The messages of the native protocol, whatever carries them."""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

from hilbench.units import REV

VERSION = 1
SEQUENCE_MASK = 0xFFFF
COUNTS_PER_RADIAN = 2**20 / REV
MIN_WATCHDOG_US = 100
MAX_WATCHDOG_US = 60_000_000

# Kinds of message. Plain numbers, as they are compared in every tick.
CONTROL = 1
COMMAND = 2
STATUS = 4
SETUP = 5
IDENTITY = 9
HELLO = 13

COMMAND_BODY = struct.Struct("<ffI")
"""Target speed, encoder speed, encoder count."""
STATUS_BODY = struct.Struct("<Hf")
"""Status word, torque."""
SETUP_BODY = struct.Struct("<fffffI")
IDENTITY_BODY = struct.Struct("<B3sIf12s")

BODY_SIZES = {
    CONTROL: 1,
    COMMAND: COMMAND_BODY.size,
    STATUS: STATUS_BODY.size,
    SETUP: SETUP_BODY.size,
    IDENTITY: IDENTITY_BODY.size,
    HELLO: 1,
}

Packet = tuple[int, int, bytes]
"""Kind, sequence number, body."""


class Action(IntEnum):
    """The body of CONTROL. No flipped bit turns one into another: slcan has no checksum."""

    QUERY = 0x00
    DISABLE = 0x0F
    ENABLE = 0x33
    RESET = 0x55


class State(IntEnum):
    DISABLED = 0
    READY = 1
    ENABLED = 2
    FAULT = 3


# The status word.
STATE_MASK = 0x0003
REFUSED = 0x0004
WATCHDOG = 0x0100
BAD_COMMAND = 0x0200
OVER_TEMPERATURE = 0x0400

_FAULTS = {
    WATCHDOG: "watchdog expired",
    BAD_COMMAND: "a value that is not a number",
    OVER_TEMPERATURE: "over-temperature",
    0x0800: "over-current",
    0x1000: "supply voltage out of range",
    0x2000: "overspeed",
    0x4000: "emergency stop",
    0x8000: "a fault of the firmware's own",
}


class Setup(NamedTuple):
    """The fields of SETUP_BODY."""

    speed_gain: float
    speed_integral_gain: float
    max_torque: float
    max_speed: float
    cycle_time: float
    watchdog_us: int


class Nameplate(NamedTuple):
    """The fields of IDENTITY_BODY."""

    version: int
    firmware: bytes
    serial_number: int
    peak_torque: float
    name: bytes

    @property
    def torque_limit(self) -> float | None:
        return self.peak_torque if 0 < self.peak_torque < math.inf else None


def state_of(word: int) -> State:
    return State(word & STATE_MASK)


def fault_words(word: int) -> str:
    """Empty unless the drive is in its fault state."""
    if state_of(word) != State.FAULT:
        return ""
    return ", ".join(words for bit, words in _FAULTS.items() if word & bit) or "no cause given"


def is_newer(sequence: int, than: int) -> bool:
    return 0 < (sequence - than) & SEQUENCE_MASK <= SEQUENCE_MASK // 2
