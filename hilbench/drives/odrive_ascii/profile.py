"""The keys of an ODrive ASCII profile."""

from hilbench.drives.profile import DriveProfile, SerialDefaults


class OdriveAsciiProfile(DriveProfile):
    serial: SerialDefaults
