"""Serves an emulated device to another process, on the wall clock."""

import os
import select
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from hilbench.clock import WallClock
from hilbench.links.base import Device

_READ_LIMIT = 4096
_STOP_POLL = 0.02


class _Terminal:
    """A pseudo-terminal. Holding the client's end open too keeps it alive between clients."""

    def __init__(self) -> None:
        self._ours: int
        self._theirs: int
        self.port: str
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals")
        import tty

        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.port = os.ttyname(self._theirs)

    def read(self, timeout: float, others: Sequence[Any] = ()) -> bytes:
        if self._ours in select.select([self._ours, *others], [], [], timeout)[0]:
            with suppress(BlockingIOError):
                return os.read(self._ours, _READ_LIMIT)
        return b""

    def write(self, data: bytes) -> None:
        # As on a wire, what nobody reads is lost.
        with suppress(BlockingIOError):
            os.write(self._ours, data)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


class _Socket:
    """A loopback port for one client at a time; a second one is turned away."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def read(self, timeout: float, others: Sequence[Any] = ()) -> bytes:
        client = self._client
        ready = select.select([self._listener, *([client] if client else []), *others], [], [], timeout)[0]
        if client and client in ready:
            with suppress(OSError):
                if data := client.recv(_READ_LIMIT):
                    return data
            client.close()
            self._client = None
        elif self._listener in ready:
            with suppress(OSError):
                self._admit(self._listener.accept()[0])
        return b""

    def write(self, data: bytes) -> None:
        if self._client:
            with suppress(OSError):
                self._client.send(data)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._listener.close()

    def _admit(self, client: socket.socket) -> None:
        if self._client:
            client.close()
            return
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client = client


def open_end(tcp: bool) -> _Socket | _Terminal:
    """Its `read` also returns, with nothing, as soon as one of `others` can be read."""
    # Windows has no pseudo-terminals, and those of macOS refuse the higher baud rates.
    return _Socket() if tcp or sys.platform != "linux" else _Terminal()


Listen = Callable[[Callable[[float], bytes], float], bytes]
"""Reads, waiting in its own way for at most this long."""


def _blocking(read: Callable[[float], bytes], timeout: float) -> bytes:
    return read(timeout)


class DeviceServer:
    """`port` is ready for `open_serial` at once. Wrap a CAN device in an `SlcanAdapter` first."""

    def __init__(self, device: Device[bytes], tcp: bool = False) -> None:
        self._device = device
        self._end = open_end(tcp)
        self._closed = False
        self.port = self._end.port

    def serve(self, stop: Callable[[], bool], listen: Listen = _blocking) -> None:
        device, end, now = self._device, self._end, WallClock.now
        while not stop():
            data = listen(end.read, min(max(device.wake_at - now(), 0.0), _STOP_POLL))
            arrival = now()
            replies = device.advance(arrival) if device.wake_at <= arrival else []
            if data:
                replies = replies + device.receive(data, arrival)
            if replies:
                end.write(b"".join(replies))

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._end.close()
