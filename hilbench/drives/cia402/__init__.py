"""CANopen drives with the CiA 402 profile: a master, an emulated drive, and vendors' EDS files."""

from hilbench.drives.cia402.draft import draft_profile
from hilbench.drives.cia402.driver import Cia402Driver
from hilbench.drives.cia402.emulated.node import Cia402Emulator, emulator_from_eds
from hilbench.drives.cia402.emulated.sheet import eds_of_emulator
from hilbench.drives.cia402.profile import Cia402Profile
from hilbench.drives.registry import DriveProtocol

PROTOCOL = DriveProtocol(Cia402Profile, Cia402Driver, Cia402Emulator)

__all__ = ["PROTOCOL", "Cia402Profile", "draft_profile", "eds_of_emulator", "emulator_from_eds"]
