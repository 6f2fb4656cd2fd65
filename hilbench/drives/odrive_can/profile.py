"""The keys of an ODrive CAN profile."""

from typing import Literal

from hilbench.drives.odrive.status import Family
from hilbench.drives.profile import CanDefaults, DriveProfile


class OdriveCanProfile(DriveProfile):
    can: CanDefaults
    firmware: Family
    """The firmware family. Several commands mean different things in the two."""
    encoder_direction: Literal[-1, 1] | None = None
    """0.5.x only: the drive's encoder.config.direction. Left out, it is measured on enabling."""
