"""Several virtual axes on one bus. The first has the master's port, and passes on all that the others hear.

Each has a process of its own. They meet on a loopback socket, in slcan's lines or in a serial line's bytes.
A bus's name ends in a password, so that no stray program reaches a real adapter through it.
"""

import re
import secrets
import select
import socket
from contextlib import ExitStack, suppress
from typing import Any

from hilbench.control.halt import Halt
from hilbench.drives.profile import DriveProfile
from hilbench.errors import InputError, LinkError
from hilbench.links.lock import claim
from hilbench.links.slcan import LineSplitter, decode_frame, encode_frame
from hilbench.virtual.ports import Port

_LOOPBACK = "127.0.0.1"
_GREETING = b"hilbench bus "
_GREETING_S = 10.0
_READ_LIMIT = 4096
_MOST_AXES = 32


def bus_kind(profile: DriveProfile) -> str | None:
    """Axes of one kind can share a bus. None for a protocol that has one drive on each line."""
    return "CAN" if profile.can else "Modbus" if profile.protocol == "modbus" else None


class _Peer:
    """Another axis."""

    def __init__(self, connection: socket.socket, is_can: bool) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection, self._lines = connection, LineSplitter() if is_can else None

    def receive(self) -> list[Any] | None:
        """None once it has gone."""
        try:
            data = self.connection.recv(_READ_LIMIT)
        except BlockingIOError:
            return []
        except OSError:
            return None
        if not data:
            return None
        return (
            [frame for line in self._lines.feed(data) if (frame := decode_frame(line))]
            if self._lines
            else [data]
        )

    def send(self, messages: list[Any]) -> None:
        if messages:
            with suppress(OSError):
                self.connection.send(b"".join(map(encode_frame, messages) if self._lines else messages))


class Bus:
    """The first axis's side. `name` is what the others join."""

    def __init__(self, port: Port, profile: DriveProfile, stack: ExitStack) -> None:
        self._port, self._kind = port, bus_kind(profile)
        self._peers: list[_Peer] = []
        self._callers: list[socket.socket] = []
        self._password = secrets.token_hex(4)
        self._listener = stack.enter_context(socket.create_server((_LOOPBACK, 0))) if self._kind else None
        self._sockets = [self._listener] if self._listener else []
        self.port_name, self.name = port.name, None
        if self._listener:
            self._listener.setblocking(False)
            self.name = f"bus:{self._listener.getsockname()[1]}-{self._password}"
            _take_place(self.name, profile, stack)
        stack.callback(self._see_off)

    def _see_off(self) -> None:
        for connection in self._sockets:
            connection.close()

    def read(self, timeout: float) -> list[Any]:
        messages = self._port.read(timeout, self._sockets)
        for peer in self._peers:
            peer.send(messages)
        # With no other axis yet, the master's reply does not wait for a look at the door.
        ready = (
            select.select(self._sockets, [], [], 0)[0]
            if self._peers or (self._sockets and not messages)
            else []
        )
        for peer in [peer for peer in self._peers if peer.connection in ready]:
            messages += self._hear(peer)
        for caller in [caller for caller in self._callers if caller in ready]:
            self._admit(caller)
        if self._listener in ready:
            self._answer_the_door()
        return messages

    def write(self, messages: list[Any]) -> None:
        self._port.write(messages)
        for peer in self._peers if self._kind == "CAN" else ():
            peer.send(messages)

    def _hear(self, peer: _Peer) -> list[Any]:
        """On CAN every node hears every other. A Modbus unit has no use for another's reply."""
        if (messages := peer.receive()) is None:
            self._peers.remove(peer)
            self._sockets.remove(peer.connection)
            peer.connection.close()
            return []
        self._port.write(messages)
        if self._kind != "CAN":
            return []
        for other in self._peers:
            if other is not peer:
                other.send(messages)
        return messages

    def _answer_the_door(self) -> None:
        assert self._listener
        with suppress(OSError):
            caller = self._listener.accept()[0]
            if len(self._sockets) >= _MOST_AXES:
                caller.close()
                return
            caller.setblocking(False)
            self._callers.append(caller)
            self._sockets.append(caller)

    def _admit(self, caller: socket.socket) -> None:
        self._callers.remove(caller)
        with suppress(OSError):
            if caller.recv(_READ_LIMIT) == self._password.encode():
                caller.send(_GREETING + f"{self._kind} {self.port_name}\n".encode())
                self._peers.append(_Peer(caller, self._kind == "CAN"))
                return
        self._sockets.remove(caller)
        caller.close()


class Guest:
    """The side of an axis that joins."""

    def __init__(self, name: str, profile: DriveProfile, stack: ExitStack) -> None:
        found, kind = re.fullmatch(r"bus:([1-9][0-9]{0,4})-([0-9a-f]{8})", name), bus_kind(profile)
        if not found or int(found[1]) > 0xFFFF:
            raise InputError(f"--join {name[:60]}: this is no bus. Give the name that the first axis prints.")
        if kind is None:
            raise InputError(f"--join: {profile.name} has one drive on each line. Give it a port of its own.")
        try:
            connection = stack.enter_context(
                socket.create_connection((_LOOPBACK, int(found[1])), _GREETING_S)
            )
            connection.sendall(found[2].encode())
            with connection.makefile("rb", buffering=0) as greeting:
                line = greeting.readline(_READ_LIMIT)
        except OSError:
            line = b""
        if not line.startswith(_GREETING):
            raise InputError(
                f"--join {name}: no virtual axis with room on its bus is there. Start the first one first."
            )
        theirs, _, self.port_name = (
            line.removeprefix(_GREETING).decode(errors="replace").strip().partition(" ")
        )
        if theirs != kind:
            raise InputError(
                f"--join {name}: that bus is {theirs}, and {profile.name} is a {kind} drive. Give it its own."
            )
        _take_place(name, profile, stack)
        self.name: str | None = name
        self._first = _Peer(connection, kind == "CAN")

    def read(self, timeout: float) -> list[Any]:
        select.select([self._first.connection], [], [], timeout)
        if (messages := self._first.receive()) is None:
            raise Halt("completed", "the axis that had the bus's port has ended")
        return messages

    def write(self, messages: list[Any]) -> None:
        self._first.send(messages)


def _take_place(bus: str, profile: DriveProfile, stack: ExitStack) -> None:
    key, number = ("node", profile.can.node) if profile.can else ("unit", getattr(profile.serial, "unit", 0))
    try:
        stack.callback(claim(bus, number).release)
    except LinkError:
        raise InputError(
            f"drive.{key}: {key} {number} is on this bus already. Give this axis another (--{key})."
        ) from None
