"""What every emulated drive offers: messages in, messages out, and time that is given to it."""

import math
from abc import ABC, abstractmethod
from typing import Generic

from hilbench.drives.servo import Servo
from hilbench.links.base import Message


class Emulator(ABC, Generic[Message]):
    """Built as `Emulator(profile, servo)`. It is a `links.base.Device`, and its clock may start anywhere."""

    def __init__(self, servo: Servo) -> None:
        self.servo = servo
        self.wake_at = math.inf
        """The next watchdog expiry, periodic message or delayed reply."""
        self.eeprom_writes = 0
        self.complaint = ""
        """The last thing that it reported without faulting, for the virtual axis's log."""

    @property
    def fault(self) -> str:
        """A latched fault in words, for the virtual axis's log; empty if there is none."""
        return ""

    @abstractmethod
    def receive(self, message: Message, now: float) -> list[Message]: ...

    @abstractmethod
    def advance(self, now: float) -> list[Message]: ...

    @abstractmethod
    def trip(self, now: float) -> None:
        """Latch an over-temperature fault and switch the power stage off."""

    @abstractmethod
    def restart(self, now: float) -> None:
        """Lose power for an instant: all that is not stored returns to its power-up value."""
