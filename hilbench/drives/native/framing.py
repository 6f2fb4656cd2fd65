"""How native messages travel: in COBS frames with a CRC, or in one to four CAN frames."""

import struct
from binascii import crc_hqx
from typing import Any, Protocol

from cobs import cobs

from hilbench.drives.native.codec import BODY_SIZES, COMMAND, STATUS, Packet
from hilbench.drives.profile import DriveProfile
from hilbench.links.base import CanFrame, Message, SerialSettings, can_frame_bits

_HEADER = struct.Struct("<BH")
_CRC_START = 0xFFFF
_CRC_SIZE = 2
_LONGEST_FRAME = 1 + _HEADER.size + max(BODY_SIZES.values()) + _CRC_SIZE

_SEQUENCE_SIZE = 2
_PART_SIZE = 6
_NODE_BITS = 7


class Framing(Protocol[Message]):
    damaged: int
    """Frames dropped so far."""
    busy_time: float
    """How long one cycle occupies the wire."""

    def encode(self, kind: int, sequence: int, body: bytes) -> list[Message]: ...

    def decode(self, message: Message) -> list[Packet]: ...

    def wire_time(self, kind: int) -> float: ...


class SerialFraming:
    def __init__(self, settings: SerialSettings) -> None:
        self.damaged = 0
        self._character_time = settings.character_time
        self._rest = b""
        self.busy_time = max(self.wire_time(COMMAND), self.wire_time(STATUS))

    def encode(self, kind: int, sequence: int, body: bytes) -> list[bytes]:
        content = _HEADER.pack(kind, sequence) + body
        # The zero in front parts the frame from any noise on the idle line.
        return [b"\0%b\0" % cobs.encode(content + crc_hqx(content, _CRC_START).to_bytes(_CRC_SIZE))]

    def decode(self, message: bytes) -> list[Packet]:
        frames = (self._rest + message).split(b"\0")
        self._rest = frames.pop()[: _LONGEST_FRAME + 1]
        packets = []
        for frame in frames:
            if not frame:
                continue
            try:
                content = cobs.decode(frame)
            except cobs.DecodeError:
                content = b""
            body = content[_HEADER.size : -_CRC_SIZE]
            if body and BODY_SIZES.get(content[0]) == len(body) and not crc_hqx(content, _CRC_START):
                packets.append((content[0], content[1] | content[2] << 8, body))
            else:
                self.damaged += 1
        return packets

    def wire_time(self, kind: int) -> float:
        return len(self.encode(kind, 0, bytes(BODY_SIZES[kind]))[0]) * self._character_time


class CanFraming:
    def __init__(self, node: int, bitrate: int) -> None:
        self.damaged = 0
        self._bitrate = bitrate
        self._parts = {
            kind: [
                ((kind + part) << _NODE_BITS | node, start)
                for part, start in enumerate(range(0, size, _PART_SIZE))
            ]
            for kind, size in BODY_SIZES.items()
        }
        self._places = {
            identifier: (kind, start, min(BODY_SIZES[kind] - start, _PART_SIZE))
            for kind, parts in self._parts.items()
            for identifier, start in parts
        }
        self._unfinished: dict[int, bytes] = {}
        self.busy_time = self.wire_time(COMMAND) + self.wire_time(STATUS)

    def encode(self, kind: int, sequence: int, body: bytes) -> list[CanFrame]:
        head = sequence.to_bytes(_SEQUENCE_SIZE, "little")
        return [
            CanFrame(identifier, head + body[start : start + _PART_SIZE])
            for identifier, start in self._parts[kind]
        ]

    def decode(self, message: CanFrame) -> list[Packet]:
        identifier, data, remote = message
        place = self._places.get(identifier)
        if place is None or remote:
            return []
        kind, start, size = place
        if len(data) != _SEQUENCE_SIZE + size:
            self.damaged += 1
            return []
        if start:
            earlier = self._unfinished.get(kind, b"")
            if len(earlier) != _SEQUENCE_SIZE + start or not earlier.startswith(data[:_SEQUENCE_SIZE]):
                self.damaged += 1
                return []
            data = earlier + data[_SEQUENCE_SIZE:]
        self._unfinished[kind] = data
        if start + size < BODY_SIZES[kind]:
            return []
        return [(kind, data[0] | data[1] << 8, data[_SEQUENCE_SIZE:])]

    def wire_time(self, kind: int) -> float:
        frames = self.encode(kind, 0, bytes(BODY_SIZES[kind]))
        return sum(can_frame_bits(len(frame.data)) for frame in frames) / self._bitrate


def framing_for(profile: DriveProfile) -> Framing[Any]:
    if profile.can:
        return CanFraming(profile.can.node, profile.can.bitrate)
    assert profile.serial
    return SerialFraming(profile.serial.settings)
