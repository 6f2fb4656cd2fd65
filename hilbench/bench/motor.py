"""The ratings of a motor, as every kind of machine states them."""

from typing import Self

from pydantic import Field, model_validator

from hilbench.files.schema import BadKey, Table


class MotorRating(Table):
    rated_torque_nm: float = Field(12.0, ge=1e-6, le=1e7)
    """Continuous torque."""
    peak_torque_nm: float = Field(30.0, ge=1e-6, le=1e7)
    """The drive's torque limit."""
    max_rpm: float = Field(4000.0, ge=1e-3, le=200_000)
    """Highest speed."""
    thermal_time_s: float = Field(60.0, ge=0.1, le=1e6)
    """The time constant with which it warms up and cools down."""

    @model_validator(mode="after")
    def _peak_covers_rated(self) -> Self:
        if self.peak_torque_nm < self.rated_torque_nm:
            raise BadKey(
                "peak_torque_nm",
                f"{self.peak_torque_nm:g} is below rated_torque_nm, {self.rated_torque_nm:g}. "
                "Raise it, or lower the rated torque.",
            )
        return self
