"""The ring of rows between the loop and whoever logs it. One writes, one reads, and neither waits."""

import mmap
import os
import sys
import tempfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hilbench.sessions.channels import Column

WRITTEN, TAKEN, STOP, SUPERVISOR_BEATS, LOOP_BEATS, DROPPED = range(6)
_HEADER_BYTES = 64

Handle = int | str
"""A file descriptor, or on Windows the name of a mapping."""


class Ring:
    """`counters` is shared too, so that a stop request or a sign of life needs no pipe."""

    def __init__(self, capacity: int, memory: Any = None, handle: Handle = "") -> None:
        self.handle = handle
        if memory is None:
            memory = np.empty(self._size(capacity), np.uint8)
            memory[:_HEADER_BYTES] = 0
        self.counters = memoryview(memory)[:_HEADER_BYTES].cast("q")
        self._values = np.frombuffer(memory, np.float64, offset=_HEADER_BYTES)
        self.lay_out(len(Column))

    def lay_out(self, width: int) -> None:
        """Both sides call it before the first row. The memory stays, so a wider ring holds fewer rows."""
        self.capacity = len(self._values) // width - 1
        self.rows = self._values[: (self.capacity + 1) * width].reshape(-1, width)
        """The last row is a spare, for a tick that finds the ring full."""

    @classmethod
    def shared(cls, capacity: int, handle: Handle | None = None) -> "Ring":
        """A new ring that a child process can open by its `handle`, or that ring."""
        size = cls._size(capacity)
        if sys.platform == "win32":
            name = str(handle or f"hilbench-{os.urandom(8).hex()}")
            return cls(capacity, mmap.mmap(-1, size, tagname=name), name)
        descriptor = _nameless_file(size) if handle is None else int(handle)
        return cls(capacity, mmap.mmap(descriptor, size), descriptor)

    @property
    def descriptors(self) -> tuple[int, ...]:
        """What the child must inherit. The parent closes its own afterwards."""
        return (self.handle,) if isinstance(self.handle, int) else ()

    @property
    def waiting(self) -> int:
        return self.counters[WRITTEN] - self.counters[TAKEN]

    def put(self, rows: NDArray[np.float64]) -> int:
        """As many as there is room for, outside the loop. Returns how many."""
        count, written = min(len(rows), self.capacity - self.waiting), self.counters[WRITTEN]
        self.rows[np.arange(written, written + count) % self.capacity] = rows[:count]
        self.counters[WRITTEN] += count
        return count

    def take(self) -> NDArray[np.float64]:
        """A copy of the rows written since the last call."""
        taken, written = self.counters[TAKEN], self.counters[WRITTEN]
        rows = self.rows[: self.capacity].take(np.arange(taken, written), axis=0, mode="wrap")
        self.counters[TAKEN] = written
        return rows

    @staticmethod
    def _size(capacity: int) -> int:
        return _HEADER_BYTES + (capacity + 1) * len(Column) * 8


def _nameless_file(size: int) -> int:
    """It has no name at any moment, so nothing is left behind however the processes end."""
    in_memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryFile(prefix="hilbench-", dir=in_memory) as file:
        # Real zeros, so that a full file system fails here and not as a fault inside the loop.
        file.write(bytes(size))
        file.flush()
        return os.dup(file.fileno())
