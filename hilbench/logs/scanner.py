"""Finds the intact parts of an MCAP file that may be cut short or damaged anywhere.

No length in the file is trusted until a CRC has vouched for it, so the scan looks for the
next thing shaped like a chunk or an attachment and does not walk from record to record.
"""

import os
import re
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from mcap.opcode import Opcode

from hilbench.files.text import MIB
from hilbench.logs.container import (
    CHUNK_HEAD,
    DATA_END,
    FOOTER,
    MAGIC,
    MESSAGE_HEAD,
    RECORD_HEAD,
    TAIL_BYTES,
)

MAX_RECORD_BYTES = 256 * MIB
_START = re.compile(
    rb"\x06.{4}\x00{4}.{16}(.{4}\x00{4}).{4}\x00{4}\1|\x09.{4}\x00{4}.{16}.\x00{3}hilbench/", re.DOTALL
)
_WINDOW = 8192
_OVERLAP = 64


class Chunk(NamedTuple):
    channel: int
    data: bytes


class Attachment(NamedTuple):
    name: str
    data: bytes


class Scanner:
    """Sees the file as long as it was at the start, even if a run is still adding to it."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = os.fstat(file.fileno()).st_size
        self.rejected: list[int] = []
        """The offsets of the records that failed their CRC in the last scan."""

    def read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(max(min(size, self.size - offset), 0))

    def has_end(self) -> bool:
        return self.size > TAIL_BYTES + len(MAGIC) and self.read(self.size - len(MAGIC), len(MAGIC)) == MAGIC

    def is_whole(self) -> bool:
        """Whether every byte is as it was written."""
        if not self.has_end():
            return False
        tail = self.read(self.size - TAIL_BYTES, TAIL_BYTES)
        summary_start = FOOTER.unpack_from(tail)[2]
        data_end = summary_start - DATA_END.size
        if not 0 < data_end < summary_start <= self.size - TAIL_BYTES:
            return False
        summary_crc = self._crc(summary_start, self.size - TAIL_BYTES + FOOTER.size)
        if tail[FOOTER.size : -len(MAGIC)] != struct.pack("<I", summary_crc):
            return False
        return self.read(data_end, DATA_END.size) == DATA_END.pack(Opcode.DATA_END, 4, self._crc(0, data_end))

    def scan(self, skip: tuple[int, ...] = ()) -> Iterator[Chunk | Attachment]:
        """`skip` names channels to pass over unread, which is safe only in a whole file."""
        self.rejected = []
        # A file full of false starts must not cost more than a few readings of it.
        allowance = 4 * self.size + MIB
        offset = self._find(0)
        while offset is not None and allowance > 0:
            head = self.read(offset, CHUNK_HEAD.size + MESSAGE_HEAD.itemsize)
            opcode, length = RECORD_HEAD.unpack_from(head)
            end = offset + RECORD_HEAD.size + length
            if end > self.size or length > MAX_RECORD_BYTES:
                end = offset + 1
                allowance -= _WINDOW // 8
            elif opcode != Opcode.CHUNK or _channel(head[CHUNK_HEAD.size :]) not in skip:
                record = self.read(offset, end - offset)
                found = _chunk(record) if opcode == Opcode.CHUNK else _attachment(record)
                if found is None:
                    self.rejected.append(offset)
                    allowance -= length + _WINDOW // 8
                    end = offset + 1
                else:
                    yield found
            offset = self._find(end)

    def _find(self, offset: int) -> int | None:
        while offset < self.size:
            if found := _START.search(self.read(offset, _WINDOW)):
                return offset + found.start()
            offset += _WINDOW - _OVERLAP
        return None

    def _crc(self, start: int, end: int) -> int:
        crc = 0
        for offset in range(start, end, MIB):
            crc = zlib.crc32(self.read(offset, min(MIB, end - offset)), crc)
        return crc


def payloads(chunk: Chunk) -> Iterator[bytes]:
    offset = 0
    while offset < len(chunk.data):
        end = offset + RECORD_HEAD.size + RECORD_HEAD.unpack_from(chunk.data, offset)[1]
        yield chunk.data[offset + MESSAGE_HEAD.itemsize : end]
        offset = end


def _channel(messages: bytes) -> int:
    return int.from_bytes(messages[RECORD_HEAD.size : RECORD_HEAD.size + 2], "little")


def _chunk(record: bytes) -> Chunk | None:
    data = record[CHUNK_HEAD.size :]
    if not data or CHUNK_HEAD.unpack_from(record)[4:6] != (len(data), zlib.crc32(data)):
        return None
    return Chunk(_channel(data), data)


def _attachment(record: bytes) -> Attachment | None:
    body = record[RECORD_HEAD.size : -4]
    if not body or struct.pack("<I", zlib.crc32(body)) != record[-4:]:
        return None
    name_end = 20 + int.from_bytes(body[16:20], "little")
    type_end = name_end + 4 + int.from_bytes(body[name_end : name_end + 4], "little")
    return Attachment(body[20:name_end].decode(errors="replace"), body[type_end + 8 :])
