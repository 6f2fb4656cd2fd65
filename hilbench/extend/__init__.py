"""The public names for adding a drive protocol from another package. See docs/extending.md."""

from hilbench.clock import Clock
from hilbench.drives.base import (
    Command,
    Driver,
    DriveSetup,
    Feedback,
    Identity,
    LinkCapacity,
    Ratings,
    Readiness,
)
from hilbench.drives.emulator import Emulator
from hilbench.drives.profile import DriveProfile
from hilbench.drives.registry import DriveProtocol
from hilbench.drives.servo import Servo
from hilbench.links.base import CanFrame, Link

__all__ = [
    "CanFrame",
    "Clock",
    "Command",
    "DriveProfile",
    "DriveProtocol",
    "DriveSetup",
    "Driver",
    "Emulator",
    "Feedback",
    "Identity",
    "Link",
    "LinkCapacity",
    "Ratings",
    "Readiness",
    "Servo",
]
