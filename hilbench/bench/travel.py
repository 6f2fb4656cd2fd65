"""The keys that bound a load's travel, in whichever unit suits it."""

import math

from pydantic import Field

from hilbench.files.schema import BadKey, Table
from hilbench.units import DEG, MM


class Travelling(Table):
    min_deg: float | None = Field(None, ge=-1e9, le=1e9)
    """Lower end of a turning load's travel. None if left out."""
    max_deg: float | None = Field(None, ge=-1e9, le=1e9)
    """Upper end of a turning load's travel."""
    min_mm: float | None = Field(None, ge=-1e9, le=1e9)
    """Lower end of a sliding load's travel. None if left out."""
    max_mm: float | None = Field(None, ge=-1e9, le=1e9)
    """Upper end of a sliding load's travel."""

    def travel_of(self, load: str) -> tuple[float, float]:
        """In radians or metres; infinite where there is no end."""
        linear = load == "linear"
        low, high, unit = (self.min_mm, self.max_mm, MM) if linear else (self.min_deg, self.max_deg, DEG)
        return -math.inf if low is None else low * unit, math.inf if high is None else high * unit

    def check_travel(self, load: str, *more_stems: str) -> None:
        unit, other = ("mm", "deg") if load == "linear" else ("deg", "mm")
        for stem in ("min", "max", *more_stems):
            if getattr(self, f"{stem}_{other}") is not None:
                raise BadKey(f"{stem}_{other}", f"this machine's load is {load}. Use {stem}_{unit}.")
        low, high = self.travel_of(load)
        if low >= high:
            raise BadKey(f"max_{unit}", f"it must be above min_{unit}.")
