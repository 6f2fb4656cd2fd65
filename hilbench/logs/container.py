"""Writes MCAP. The library's writer takes one message at a time; this one takes a whole chunk."""

import errno
import os
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from numpy.typing import NDArray

MAGIC = b"\x89MCAP0\r\n"
MESSAGE_HEAD = np.dtype(
    [
        ("opcode", "u1"),
        ("length", "<u8"),
        ("channel", "<u2"),
        ("sequence", "<u4"),
        ("log_time", "<u8"),
        ("publish_time", "<u8"),
    ]
)
RECORD_HEAD = struct.Struct("<BQ")
CHUNK_HEAD = struct.Struct("<BQQQQIIQ")
"""Opcode, length, first and last time, size, CRC, an empty compression name, and the size again."""
FOOTER = struct.Struct("<BQQQ")
"""Opcode, length, and where the summary and its offsets start. A CRC and the magic follow."""
TAIL_BYTES = FOOTER.size + 4 + len(MAGIC)
DATA_END = struct.Struct("<BQI")


class Topic(NamedTuple):
    id: int
    name: str
    type_name: str
    definition: str
    """The text of a ROS 2 message definition."""


def _encoded(record: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    record.write(builder)
    return builder.end()


class Container:
    """An uncompressed, indexed MCAP file with every CRC. Only the index is held in memory."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._offset = self._crc = self._chunks = self._attachments = 0
        self._counts: dict[int, int] = {}
        self._span_ns: list[int] = []
        groups = (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.CHUNK_INDEX, Opcode.ATTACHMENT_INDEX)
        self._summary = {opcode: bytearray() for opcode in groups}

    @classmethod
    def create(cls, path: Path, library: str) -> Self:
        if path.exists() and path.stat().st_size:
            raise FileExistsError(errno.EEXIST, "The file is not empty", str(path))
        container = cls(path.open("ab"))
        container._write(MAGIC + _encoded(records.Header(profile="", library=library)))
        return container

    @classmethod
    def resume(cls, file: BinaryIO) -> Self:
        """Cut the index off a whole, finished file, so that more can be added before a new one."""
        summary = SeekingReader(file).get_summary()
        if summary is None or summary.statistics is None:
            raise ValueError("the file has no index")
        container, statistics = cls(file), summary.statistics
        container._chunks, container._attachments = statistics.chunk_count, statistics.attachment_count
        container._counts = statistics.channel_message_counts
        container._span_ns = [statistics.message_start_time, statistics.message_end_time]
        groups: tuple[Iterable[records.McapRecord], ...] = (
            summary.schemas.values(),
            summary.channels.values(),
            summary.chunk_indexes,
            summary.attachment_indexes,
        )
        for encoded, group in zip(container._summary.values(), groups, strict=True):
            encoded += b"".join(map(_encoded, group))
        file.seek(-TAIL_BYTES, os.SEEK_END)
        container._offset = file.seek(FOOTER.unpack(file.read(FOOTER.size))[2] - DATA_END.size)
        container._crc = DATA_END.unpack(file.read(DATA_END.size))[2]
        file.truncate(file.seek(container._offset))
        return container

    def attach(self, name: str, data: bytes, time_ns: int) -> None:
        common: dict[str, Any] = {"create_time": time_ns, "log_time": time_ns, "name": name}
        common["media_type"] = "application/json"
        record = _encoded(records.Attachment(data=data, **common))
        index = records.AttachmentIndex(
            offset=self._offset, length=len(record), data_size=len(data), **common
        )
        self._summary[Opcode.ATTACHMENT_INDEX] += _encoded(index)
        self._attachments += 1
        self._write(record)

    def add_even(self, topic: Topic, times_ns: NDArray[np.uint64], payloads: NDArray[np.uint8]) -> None:
        """One chunk of messages of one size: a payload a row."""
        heads = self._heads(topic, times_ns, payloads.shape[1])
        messages = np.hstack([heads, payloads])
        self._chunk(topic, times_ns, np.arange(len(heads)) * messages.shape[1], messages.reshape(-1).data)

    def add_uneven(self, topic: Topic, times_ns: NDArray[np.uint64], payloads: list[bytes]) -> None:
        sizes = np.array([len(payload) for payload in payloads])
        heads = self._heads(topic, times_ns, sizes)
        data = b"".join(head.tobytes() + payload for head, payload in zip(heads, payloads, strict=True))
        sizes += MESSAGE_HEAD.itemsize
        self._chunk(topic, times_ns, sizes.cumsum() - sizes, memoryview(data))

    def flush(self) -> None:
        self._file.flush()

    def finish(self) -> None:
        self._write(_encoded(records.DataEnd(self._crc)))
        summary_start, self._crc = self._offset, 0
        statistics = records.Statistics(
            attachment_count=self._attachments,
            channel_count=len(self._counts),
            channel_message_counts=self._counts,
            chunk_count=self._chunks,
            message_count=sum(self._counts.values()),
            message_start_time=min(self._span_ns, default=0),
            message_end_time=max(self._span_ns, default=0),
            metadata_count=0,
            schema_count=len(self._counts),
        )
        offsets = b""
        for opcode, group in {**self._summary, Opcode.STATISTICS: bytearray(_encoded(statistics))}.items():
            if group:
                offsets += _encoded(records.SummaryOffset(opcode, self._offset, len(group)))
                self._write(group)
        self._write(offsets + FOOTER.pack(Opcode.FOOTER, 20, summary_start, self._offset))
        self._write(struct.pack("<I", self._crc) + MAGIC)
        self.flush()

    @property
    def closed(self) -> bool:
        return self._file.closed

    def close(self) -> None:
        self._file.close()

    def _heads(
        self, topic: Topic, times_ns: NDArray[np.uint64], sizes: int | NDArray[np.int64]
    ) -> NDArray[np.uint8]:
        heads = np.empty(len(times_ns), MESSAGE_HEAD)
        heads["opcode"], heads["channel"] = Opcode.MESSAGE, topic.id
        heads["length"] = sizes + MESSAGE_HEAD.itemsize - RECORD_HEAD.size
        heads["sequence"] = self._counts.get(topic.id, 0) + np.arange(len(heads))
        heads["log_time"] = heads["publish_time"] = times_ns
        return heads.view(np.uint8).reshape(len(heads), -1)

    def _declare(self, topic: Topic) -> None:
        schema = records.Schema(
            id=topic.id, name=topic.type_name, encoding="ros2msg", data=topic.definition.encode()
        )
        channel = records.Channel(
            id=topic.id, topic=topic.name, message_encoding="cdr", metadata={}, schema_id=topic.id
        )
        for opcode, record in ((Opcode.SCHEMA, _encoded(schema)), (Opcode.CHANNEL, _encoded(channel))):
            self._summary[opcode] += record
            self._write(record)
        self._counts[topic.id] = 0

    def _chunk(
        self, topic: Topic, times_ns: NDArray[np.uint64], offsets: NDArray[np.int64], data: memoryview
    ) -> None:
        if topic.id not in self._counts:
            self._declare(topic)
        first_ns, last_ns, size, start = int(times_ns.min()), int(times_ns.max()), len(data), self._offset
        length = CHUNK_HEAD.size - RECORD_HEAD.size + size
        self._write(CHUNK_HEAD.pack(Opcode.CHUNK, length, first_ns, last_ns, size, zlib.crc32(data), 0, size))
        self._write(data)
        index_start = self._offset
        entries = np.column_stack([times_ns, offsets.astype(np.uint64)]).astype("<u8").tobytes()
        self._write(
            struct.pack("<BQHI", Opcode.MESSAGE_INDEX, 6 + len(entries), topic.id, len(entries)) + entries
        )
        self._summary[Opcode.CHUNK_INDEX] += _encoded(
            records.ChunkIndex(
                chunk_start_offset=start,
                chunk_length=index_start - start,
                compression="",
                compressed_size=size,
                uncompressed_size=size,
                message_start_time=first_ns,
                message_end_time=last_ns,
                message_index_offsets={topic.id: index_start},
                message_index_length=self._offset - index_start,
            )
        )
        self._chunks += 1
        self._counts[topic.id] += len(times_ns)
        self._span_ns = [min([first_ns, *self._span_ns]), max([last_ns, *self._span_ns])]

    def _write(self, data: bytes | bytearray | memoryview) -> None:
        self._file.write(data)
        self._crc = zlib.crc32(data, self._crc)
        self._offset += len(data)
