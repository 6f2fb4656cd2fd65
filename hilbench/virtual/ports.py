"""Where a virtual axis meets its master: a port of its own, a real adapter, or the bus of another axis."""

import math
import select
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Protocol

from hilbench.drives.profile import DriveProfile
from hilbench.errors import LinkError
from hilbench.links.base import CanFrame, Link
from hilbench.links.lock import claim
from hilbench.links.server import open_end
from hilbench.links.slcan import SlcanAdapter
from hilbench.rig.connecting import open_link

_ADAPTER_POLL_S = 0.2e-3


class Port(Protocol):
    name: str
    """What a master opens."""

    def read(self, timeout: float, others: list[socket.socket]) -> list[Any]:
        """Returns early if there is something, here or on one of `others`."""

    def write(self, messages: list[Any]) -> None: ...


class _Mailbox:
    """Stands for the bus behind an emulated slcan adapter."""

    wake_at = math.inf

    def __init__(self) -> None:
        self.arrived: list[CanFrame] = []
        self.leaving: list[CanFrame] = []

    def receive(self, message: CanFrame, now: float) -> list[CanFrame]:
        self.arrived.append(message)
        return []

    def advance(self, now: float) -> list[CanFrame]:
        return self.leaving


class OwnPort:
    """A pseudo-terminal or a loopback socket. For a CAN drive it is an slcan adapter."""

    def __init__(self, is_can: bool, tcp: bool, stack: ExitStack) -> None:
        self._end, self._bus = open_end(tcp), _Mailbox()
        stack.callback(self._end.close)
        self.name = self._end.port
        self._adapter = SlcanAdapter(self._bus) if is_can else None
        self._answers: list[bytes] = []

    def read(self, timeout: float, others: list[socket.socket]) -> list[Any]:
        if not (data := self._end.read(timeout, others)):
            return []
        if self._adapter is None:
            return [data]
        self._answers += self._adapter.receive(data, 0.0)
        frames, self._bus.arrived = self._bus.arrived, []
        return frames

    def write(self, messages: list[Any]) -> None:
        if self._adapter:
            self._bus.leaving = messages
            messages, self._answers = self._answers + self._adapter.advance(0.0), []
        if messages:
            self._end.write(b"".join(messages))


class AdapterPort:
    """Its master may be switched on later, so frames that nobody takes are only lost."""

    def __init__(
        self, address: str, profile: DriveProfile, stack: ExitStack, warn: Callable[[str], None]
    ) -> None:
        self.name, self._warn, self._refusing = address, warn, False
        # Not as the node's master, so that a run on this computer can still claim that.
        stack.callback(
            claim(address, f"{profile.can.node} as a virtual axis" if profile.can else None).release
        )
        self._link: Link[Any] = open_link(address, profile)
        stack.callback(self._link.close)

    def read(self, timeout: float, others: list[socket.socket]) -> list[Any]:
        if not (messages := self._link.receive()) and timeout > 0:
            if others:
                select.select(others, [], [], min(timeout, _ADAPTER_POLL_S))
            else:
                time.sleep(min(timeout, _ADAPTER_POLL_S))
            messages = self._link.receive()
        self._refusing &= not messages
        return messages

    def write(self, messages: list[Any]) -> None:
        try:
            for message in messages:
                self._link.send(message)
        except LinkError:
            if not self._refusing:
                self._warn(f"{self.name} takes no more messages: nobody seems to listen")
            self._refusing = True
