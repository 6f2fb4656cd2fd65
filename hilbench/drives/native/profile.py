"""A native profile has no keys of its own: the bench sends the drive all its settings."""

from typing import Self

from pydantic import model_validator

from hilbench.drives.profile import DriveProfile
from hilbench.files.schema import BadKey


class NativeProfile(DriveProfile):
    @model_validator(mode="after")
    def _suits_the_protocol(self) -> Self:
        if self.couplings != ["feedback"]:
            raise BadKey("couplings", 'the native protocol has one coupling. Write ["feedback"].')
        if self.can and self.can.node == 0:
            raise BadKey("can.node", "the native protocol has no node 0. Choose from 1 to 127.")
        return self
